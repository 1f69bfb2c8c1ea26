"""From a log to the signals of one test."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from tuner.errors import InputError
from tuner.estimate.logs import names, roles
from tuner.estimate.logs.grid import CellGrid, Column
from tuner.estimate.logs.options import LogOptions
from tuner.estimate.logs.roles import MAX_SIGNALS
from tuner.estimate.logs.sources import Source
from tuner.estimate.logs.table import LogTable, Signal, open_table


@dataclass(frozen=True)
class Log:
    """One test. Time runs from 0 at its first row: in seconds if `in_seconds`, else in the file's own unit."""

    source: Source
    in_seconds: bool
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    set_point_moves: bool
    notes: tuple[str, ...]
    """What was guessed."""
    warnings: tuple[str, ...]
    disturbances: tuple[Signal, ...] = ()
    """The columns that the user called disturbances, if they moved."""
    setpoints: Mapping[str, Signal] = field(default_factory=dict)
    """By the name of the output, for the outputs that have one. It may be constant."""
    others: tuple[Signal, ...] = ()
    """Columns of numbers that move and have no role. One of them may move an output, or only follow it."""


def read_log(source: Source, options: LogOptions) -> Log:
    """Read a test. Raises InputError, naming the place and the cure, rather than guess what is ambiguous."""
    with open_table(source, options) as table:
        grid = table.grid
        chosen = roles.choose(table)
        outputs = table.outputs(chosen.outputs)
        step_at = 0.0 if options.step_at is None else table.elapsed("--step-at", options.step_at)
        if not -table.time[-1] <= step_at < table.time[-1]:
            raise InputError("--step-at lies outside the record; give a value of the time column.")
        inputs = _moving_inputs(grid, list(map(table.held, chosen.inputs)), step_at, options)
        disturbances = _moving_disturbances(grid, list(map(table.held, chosen.disturbances)))

        spare = [column for column in grid.columns if column not in chosen.all and not names.named_error(column)]
        set_points = _spare_signals(table, list(filter(names.named_set_point, spare)), moving=False)
        others = _spare_signals(table, [column for column in spare if not names.named_set_point(column)], moving=True)
        if chosen.setpoints:
            named = zip(outputs, map(table.held, chosen.setpoints), strict=True)
            paired = {output.name: table.on_the_same_turn(set_point, output) for output, set_point in named}
        else:
            paired = _pair_set_points(table, set_points, outputs)
        return Log(
            source,
            in_seconds=table.clock.unit is not None,
            inputs=inputs,
            outputs=outputs,
            set_point_moves=any(map(_moves, (*paired.values(), *set_points))),
            notes=tuple(dict.fromkeys(grid.notes)),
            warnings=tuple(dict.fromkeys(grid.warnings)),
            disturbances=disturbances,
            setpoints=paired,
            others=tuple(others),
        )


def _spare_signals(table: LogTable, columns: list[Column], moving: bool) -> list[Signal]:
    """The first few of these columns that are signals, and that move if `moving`."""
    found = []
    for column in columns:
        signal = table.spare(column)
        if signal is not None and (not moving or np.ptp(signal.values) > 0):
            found.append(signal)
        if len(found) == MAX_SIGNALS:
            break
    return found


def _moves(signal: Signal) -> bool:
    return bool((signal.values != signal.before).any())


def _moving_disturbances(grid: CellGrid, disturbances: list[Signal]) -> tuple[Signal, ...]:
    for signal in disturbances:
        if not _moves(signal):
            grid.warnings.append(f"The disturbance {signal.name!r} never moved, so it is left out.")
    return tuple(filter(_moves, disturbances))


def _pair_set_points(table: LogTable, set_points: list[Signal], outputs: tuple[Signal, ...]) -> dict[str, Signal]:
    """Each output's set point, among the columns that are named like one: the nearest, if it is near at all."""
    pairs = []
    for (position, output), (place, logged) in product(enumerate(outputs), enumerate(set_points)):
        set_point = table.on_the_same_turn(logged, output)
        gap = np.abs(np.interp(output.time, set_point.time, set_point.values) - output.values).mean()
        if gap <= np.ptp(output.values) + np.ptp(set_point.values):
            # Of equal set points, the first goes to the first output.
            pairs.append((float(gap), abs(position - place), position, place))
    paired: dict[str, Signal] = {}
    taken = set()
    for *_, position, place in sorted(pairs):
        name = outputs[position].name
        if name not in paired and place not in taken:
            paired[name] = table.on_the_same_turn(set_points[place], outputs[position])
            taken.add(place)
            table.grid.notes.append(f"Guessed --setpoint {set_points[place].name!r} for {name!r}.")
    return paired


def _moving_inputs(grid: CellGrid, inputs: list[Signal], step_at: float, options: LogOptions) -> tuple[Signal, ...]:
    """The inputs that moved; or, where none did or none was logged, the step that the user describes."""
    moved = [signal for signal in inputs if _moves(signal)]
    if moved:
        if options.step is not None or options.step_at is not None:
            raise InputError(
                f"--step and --step-at are for a step that was not logged, but {moved[0].name!r} moves; leave them out."
            )
        for signal in inputs:
            if not any(signal is each for each in moved):
                grid.warnings.append(
                    f"The input {signal.name!r} never moved, so its effect is unknown and it is left out."
                )
        return tuple(moved)
    if inputs and (options.step is None or len(inputs) > 1):
        raise InputError(
            f"the input {inputs[0].name!r} never moved (it stays at {inputs[0].before:g}), so no gain can be found. "
            "Choose another --input or a wider window; or, if the log starts at the step, give its size with --step."
        )
    size = 1.0 if options.step is None else options.step
    if options.step is None:
        grid.warnings.append(
            "No input is logged, so a step of +1 is assumed, and the gain is the output's whole change. "
            "Give the true size with --step before using any settings."
        )
    if options.step_at is None:
        grid.notes.append(
            "The step is taken to be at the first row; if it came later, give --step-at, or the wait counts as "
            "dead time."
        )
    logged = inputs[0] if inputs else None
    name = logged.name if logged else "input"
    unit = logged.unit if logged else ""
    after = logged.before if logged else size
    return (Signal(name, unit, np.array([step_at]), np.array([after]), before=after - size),)
