"""Which columns are inputs and which outputs: as the user says, or guessed where that is safe."""

from dataclasses import dataclass

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.estimate.logs import direction, dropouts, names, shapes
from tuner.estimate.logs.grid import Column
from tuner.estimate.logs.table import LogTable

MAX_SIGNALS = 8
_QUIETER = 4
"""A stepped input moves at least this many times less often than the busiest signal."""
_STAIRCASE_MOVES = 3
"""A signal that moves no more often than this is never a response, even when nothing else moves."""
_COPIED_STEPS = 8
"""A column at the set point that moves no more often than this is only a copy of it, such as a valve's position."""


@dataclass
class ColumnRoles:
    inputs: list[Column]
    outputs: list[Column]
    disturbances: list[Column]
    setpoints: list[Column]

    @property
    def all(self) -> list[Column]:
        return [*self.inputs, *self.outputs, *self.disturbances, *self.setpoints]


def choose(table: LogTable) -> ColumnRoles:
    """The columns that the user names, and the inputs and outputs that they left out."""
    grid = table.grid
    options = table.options
    roles = ColumnRoles(
        inputs=[table.find("--input", wanted) for wanted in options.inputs],
        outputs=[table.find("--output", wanted) for wanted in options.outputs],
        disturbances=[table.find("--disturbance", wanted) for wanted in options.disturbances],
        setpoints=[table.find("--setpoint", wanted) for wanted in options.setpoints],
    )
    for column in roles.all:
        if roles.all.count(column) > 1:
            raise InputError(f"{column.name!r} is chosen twice; give each column one role. {grid.listing()}")
    if not (roles.inputs and roles.outputs):
        _Guess(table, roles).complete()
    if len(roles.inputs) == len(roles.outputs) == 1:
        _check_direction(table, roles)
    if not options.outputs:
        _note_guess(table, "--output", roles.outputs)
    if not options.inputs and roles.inputs:
        _note_guess(table, "--input", roles.inputs)

    if roles.setpoints and len(roles.setpoints) != len(roles.outputs):
        raise InputError(f"give one --setpoint for each of the {len(roles.outputs)} output(s), in their order.")
    if max(len(roles.inputs) + len(roles.disturbances), len(roles.outputs)) > MAX_SIGNALS:
        raise InputError(
            f"the limit is {MAX_SIGNALS} inputs and {MAX_SIGNALS} outputs; choose with --input and --output."
        )
    for column in filter(names.named_set_point, roles.inputs):
        grid.warnings.append(
            f"{column.name!r} sounds like a set point. If it is, this is a model of the closed loop and not of the "
            "plant, and is no basis for tuning; give the controller's output as --input."
        )
    return roles


def _note_guess(table: LogTable, flag: str, columns: list[Column]) -> None:
    flags = " ".join(f"{flag} {column.name!r}" for column in columns)
    table.grid.notes.append(f"Guessed {flags}.")


class _Guess:
    """Fills in the inputs or outputs that the user left out, by the columns' names and by how often they move."""

    def __init__(self, table: LogTable, roles: ColumnRoles) -> None:
        self.table = table
        self.roles = roles
        self.free = [column for column in table.grid.columns if column not in roles.all]
        self.signals = [
            column
            for column in self.free
            if not names.named_set_point(column) and not names.named_error(column) and table.is_signal(column)
        ]
        self.moves = {column: self._moves(column) for column in (*self.signals, *roles.outputs)}
        self.moving = [column for column in self.signals if self.moves[column]]
        busiest = max(self.moves.values(), default=0)
        self.stepped = [
            column
            for column in self.moving
            if _QUIETER * self.moves[column] <= busiest and not names.named_output(column)
        ]
        self.wants_inputs = not roles.inputs and table.options.step is None

    def _moves(self, column: Column) -> int:
        values = shapes.known(self.table.readings(column))
        return shapes.moves(values[~dropouts.faults(values)])

    def _is_a_clock(self, column: Column) -> bool:
        return shapes.ticks_evenly(self.table.readings(column))

    def complete(self) -> None:
        roles = self.roles
        if not roles.outputs:
            roles.outputs = self._outputs()
        if self.wants_inputs:
            roles.inputs = self._inputs()
        elif not roles.inputs:
            # With --step, a column that is plainly the input gives the level after it, or shows that it was logged.
            roles.inputs = [c for c in self.signals if names.named_input(c) and c not in roles.outputs]

    def _outputs(self) -> list[Column]:
        if named := list(filter(names.named_output, self.moving)):
            return named
        if controlled := self._controlled():
            return [controlled]
        smooth = [column for column in self.moving if not (self.wants_inputs and column in self.stepped)]
        # A column that rises evenly from the first row to the last is a second clock, unless nothing else responds.
        smooth = [column for column in smooth if not self._is_a_clock(column)] or smooth
        unnamed = [column for column in smooth if not names.named_input(column)]
        found = [column for column in unnamed or smooth if self.moves[column] > _STAIRCASE_MOVES]
        if self.wants_inputs and len(found) == 2 and not self.stepped and len(smooth) == 2:
            verdict = _judge(self.table, self.roles, found[0], found[1], only_plain=False)
            if verdict is not None:
                found = [found[1] if verdict.first_drives else found[0]]
        if not found or len(found) > max(1, len(self.roles.inputs or self.stepped)):
            cause = "several columns could be the output" if found else "no column moves as an output does"
            raise InputError(f"{cause}; name the columns with --input and --output. {self.table.grid.listing()}")
        for column in filter(self._is_a_clock, found):
            self.table.grid.warnings.append(
                f"{column.name!r} rises evenly on every row, so it may be a clock; if not, confirm it with --output."
            )
        return found

    def _controlled(self) -> Column | None:
        """In the log of one loop, the only column that is kept at the set point."""
        set_points = _set_points(self.table, self.roles, [])
        if len(set_points) != 1:
            return None
        found = [column for column in self.moving if self._is_kept_at(column, set_points[0])]
        others = [column for column in self.moving if column not in found]
        inputs = self.roles.inputs or list(filter(names.named_input, others))
        inputs = inputs or [column for column in others if column in self.stepped]
        # A set point that stands still beside a few steps in manual is not in use.
        in_use = self._moves(set_points[0]) or all(self._moves(column) > _STAIRCASE_MOVES for column in inputs)
        return found[0] if in_use and len(found) == 1 and len(inputs) <= 1 else None

    def _is_kept_at(self, column: Column, set_point: Column) -> bool:
        if names.surely_named_input(column) or self.moves[column] <= _COPIED_STEPS:
            return False
        signals = _at_common_times(self.table, [column, set_point])
        return signals is not None and direction.is_at_set_point(*signals)

    def _inputs(self) -> list[Column]:
        outputs = self.roles.outputs
        rest = [column for column in self.moving if column not in outputs and not names.named_output(column)]
        if named := list(filter(names.named_input, rest)):
            return named
        rest = [column for column in rest if not self._is_a_clock(column)] or rest
        stepped = [column for column in rest if column in self.stepped]
        if stepped and len(stepped) <= len(outputs):
            return stepped
        if len(rest) == 1:
            return rest
        if rest or any(map(names.named_set_point, self.free)):
            raise InputError(
                "cannot tell which column is the input; name it with --input, or give the size of a step that was "
                f"not logged with --step. {self.table.grid.listing()}"
            )
        # A level column may be an input that never moved; choosing it brings the message that says so.
        return [column for column in self.signals if not self.moves[column]][:1]


def _check_direction(table: LogTable, roles: ColumnRoles) -> None:
    """Turn a guessed pair round if the values say so. A pair that the user named is only questioned."""
    (actuator,), (measurement,) = roles.inputs, roles.outputs
    clearly_named = names.surely_named_input(actuator) or names.named_output(measurement)
    verdict = _judge(table, roles, actuator, measurement, only_plain=clearly_named)
    guessed = not (table.options.inputs or table.options.outputs)
    if verdict is None:
        if guessed and (actuator.name.casefold(), measurement.name.casefold()) == ("input", "output"):
            _doubt_the_names(table, actuator, measurement)
        return
    if verdict.first_drives:
        return
    reason = verdict.reason.format(actuator=repr(measurement.name), measurement=repr(actuator.name))
    if not guessed:
        table.grid.warnings.append(f"--input and --output may be the wrong way round: {reason}.")
        return
    roles.inputs, roles.outputs = [measurement], [actuator]
    messages = table.grid.warnings if clearly_named else table.grid.notes
    messages.append(f"Whatever the names suggest, {measurement.name!r} is taken as the plant's input: {reason}.")


def _doubt_the_names(table: LogTable, actuator: Column, measurement: Column) -> None:
    if not shapes.stairs(table.readings(actuator)):
        table.grid.warnings.append(
            f"The values do not show whether {actuator.name!r} drives {measurement.name!r}. A controller calls its "
            "measurement the input; say which is which with --input and --output."
        )


def _set_points(table: LogTable, roles: ColumnRoles, besides: list[Column]) -> list[Column]:
    return roles.setpoints or [
        column
        for column in table.grid.columns
        if names.named_set_point(column) and column not in besides and table.spare_readings(column) is not None
    ]


def _judge(
    table: LogTable, roles: ColumnRoles, first: Column, second: Column, only_plain: bool
) -> direction.Causality | None:
    set_points = _set_points(table, roles, [first, second])
    columns = [first, second, *set_points] if len(set_points) == 1 else [first, second]
    signals = _at_common_times(table, columns)
    if signals is None:
        return None
    return direction.judge(signals[0], signals[1], signals[2] if signals[2:] else None, only_plain=only_plain)


def _at_common_times(table: LogTable, columns: list[Column]) -> list[Floats] | None:
    """Each column's latest reading, at the times of the one that is read most often."""
    signals = []
    for column in columns:
        values = table.readings(column)[table.rows]
        rows = np.flatnonzero(~np.isnan(values))
        if not rows.size:
            return None
        rows = rows[~dropouts.faults(values[rows])]
        signals.append((table.time[rows], values[rows]))
    times = max((time for time, _ in signals), key=len)
    return [
        values if len(time) == len(times) else values[np.maximum(np.searchsorted(time, times, "right") - 1, 0)]
        for time, values in signals
    ]
