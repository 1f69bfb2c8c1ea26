"""Reasons not to trust a fit, in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from tuner.arrays import Bools, Floats
from tuner.estimate.identification.estimation import Estimation
from tuner.estimate.identification.feedback import Control
from tuner.estimate.identification.model import Model
from tuner.estimate.identification.model_error import ModelError
from tuner.estimate.identification.present_pid import PresentPid
from tuner.estimate.identification.regression import FitData
from tuner.estimate.logs import Log, Signal
from tuner.estimate.residuals import POOR_FIT, misses, poor_fit

# An input wanders like a measurement if it changes on this share of the rows, beside one that does on at most that.
_WANDERING_SHARE = 0.5
_STEPPED_SHARE = 0.05
_MOVED_TOGETHER = 0.95
"""The correlation above which two inputs' effects cannot be told apart."""
_SINGLE_STEP = 0.2
"""An input that stays within this share of its swing after its first move made just one step."""

_POOR_FIT_UNDER_CONTROL = 0.1
# A sensor may be saturated if it sits at an extreme for this share of the record, while the model is this share of the
# swing away. One with few levels sits there anyway.
_STUCK_SHARE = 0.1
_STUCK_MISS = 0.05
_COARSE_LEVELS = 20


def about_left_out(column: Signal, output: Signal) -> str:
    return (
        f"{column.name!r} seems to move {output.name!r} too, and the fit leaves it out. Give it as --disturbance, or "
        "as --input if a controller may move it."
    )


def about_faults(output: Signal, faulty: Bools) -> str:
    first = int(np.argmax(faulty))
    return (
        f"{faulty.sum()} reading(s) of {output.name!r} lie far from the rest, such as {output.values[first]:g} at "
        f"{output.time[first]:g} from the start. They are taken for a fault or a trip, and left out."
    )


def about_ringing(output: Signal, errors: Mapping[str, ModelError], in_seconds: bool) -> Iterator[str]:
    for name, error in errors.items():
        if error.resonance:
            yield (
                f"{name!r} → {output.name!r} has a resonance at {error.resonance / (2 * np.pi):.3g} "
                f"{'Hz' if in_seconds else 'cycles per unit of time'}, which the model lacks. The study holds every "
                "design clear of it, so the settings will be cautious."
            )


def _about_control(log: Log, output: Signal, found: Estimation, pid: PresentPid | None) -> Iterator[str]:
    controls = {log.inputs[index].name: feedback.control for index, feedback in found.feedback.items()}
    for name, control in controls.items():
        if control is Control.SWITCHING:
            yield (
                f"This is closed-loop data: {name!r} switches as {output.name!r} reaches a threshold. The fit allows "
                "for that, and holds for swings of about this size and speed."
            )
        else:
            yield (
                f"This is closed-loop data: a controller moves {name!r}. The fit allows for that, unless a load "
                "changed together with the set point."
            )
    if Control.MODULATING in controls.values() and output.name in log.setpoints and pid is None:
        yield (
            f"No PID law explains the moves from {log.setpoints[output.name].name!r} and {output.name!r}, so the "
            "present settings are not estimated."
        )


def about_inputs(log: Log, output: Signal, found: Estimation, pid: PresentPid | None) -> Iterator[str]:
    yield from _about_control(log, output, found, pid)
    for index, valve in found.valves.items():
        yield (
            f"{log.inputs[index].name!r} has {valve.fault} of {valve.width.value:.3g} (95 % range "
            f"{valve.width.low:.3g} to {valve.width.high:.3g}). The model is from the actuator's true position. No "
            "tuning cures it, and integral action may make the loop hunt; have the actuator seen to."
        )
    record = found.trial.record
    held = [moves.at(record.time) for moves in record.inputs[: len(log.inputs)]]
    busy = [np.mean(np.diff(moved) != 0) for moved in held]
    for index, signal in enumerate(log.inputs):
        jumps = np.abs(np.diff(held[index])).max() > _SINGLE_STEP * np.ptp(held[index])
        wanders = busy[index] > _WANDERING_SHARE and not jumps and index not in found.feedback
        if wanders and min(busy) < _STEPPED_SHARE:
            yield (
                f"{signal.name!r} wanders as a measurement does. If no controller can move it, give it as "
                "--disturbance, or the study will take it for an actuator."
            )
    for (first, one), (second, other) in combinations(zip(log.inputs, held, strict=True), 2):
        if np.ptp(one) and np.ptp(other) and abs(np.corrcoef(one, other)[0, 1]) > _MOVED_TOGETHER:
            yield (
                f"{first.name!r} and {second.name!r} moved together, so their effects cannot be told apart. Move "
                "one at a time."
            )


def _about_model(name: str, model: Model, record: FitData, index: int, control: Control | None) -> Iterator[str]:
    moves = record.inputs[index]
    watched = record.span - moves.first - model.delay
    if model.slope and model.only_slope_known:
        gain = model.parameters["gain"]
        yield (
            f"The record fixes K/T ({model.slope.value:.3g}) and the dead time of {name}, but not K and T apart: K may "
            f"be {gain.low:.3g} to {gain.high:.3g}. That is enough to tune a tight loop. To fix the rest, hold the "
            "output at a second level."
        )
    elif model.doubt:
        yield f"The record does not determine {name}: {model.doubt}."
        return
    if model.gains:
        low, *_, high = sorted(abs(each.value) for each in model.gains)
        yield (
            f"The gain of {name} follows the input's level, by a factor of {high / low:.2g} between "
            f"{model.levels[0]:.4g} and {model.levels[-1]:.4g}. Beyond those levels it is unknown."
        )
    if model.form.integrates and control:
        yield (
            f"{name} is fitted as integrating. Under control a long lag looks the same, so the slope holds, and "
            "whether the process levels off is unknown."
        )
    elif model.form.integrates:
        after_first_move = moves.at(record.time[record.time >= moves.first])
        if np.ptp(after_first_move) < _SINGLE_STEP * moves.size:
            yield (
                f"{name} is still ramping when the record ends, and is fitted as integrating. If the process does "
                "level off in the end, the record is too short to settle: the slope holds, the final value is unknown."
            )
    elif watched < model.settling and not control:
        yield (
            f"The record is too short for {name} to settle: it covers {max(watched, 0) / model.settling:.0%} of the "
            "settling time, so the gain and time constant are extrapolated. Log for longer."
        )
    elif model.time_constant < record.interval:
        yield f"{name} responds within one sample, so its time constant is not resolved. Log faster."


def about_models(signals: Sequence[Signal], output: Signal, found: Estimation, models: list[Model]) -> Iterator[str]:
    for index, (signal, model) in enumerate(zip(signals, models, strict=True)):
        control = found.feedback[index].control if index in found.feedback else None
        yield from _about_model(f"{signal.name!r} → {output.name!r}", model, found.trial.record, index, control)
    if found.steps_differ and models[0].usable:
        yield (
            f"{output.name!r} answers the steps differently, as when it rises faster than it falls. The ranges take "
            "in each step's own model."
        )


def about_residual(output: Signal, residual: Floats, excused: Floats | None) -> Iterator[str]:
    """`excused` is the slow drift that a controller was answering, which is no fault of the model."""
    residual = residual if excused is None else residual - excused
    swing = float(np.ptp(output.values - residual))
    if misses(output.values, residual, POOR_FIT if excused is None else _POOR_FIT_UNDER_CONTROL):
        yield poor_fit(repr(output.name), output.values, residual)
    for limit in (output.values.min(), output.values.max()):
        stuck = output.values == limit
        beyond = np.abs(residual[stuck]).max() > _STUCK_MISS * swing
        fine_grained = len(np.unique(output.values)) > _COARSE_LEVELS
        if stuck.mean() > _STUCK_SHARE and beyond and limit != output.values[0] and fine_grained:
            yield (
                f"{output.name!r} sits at {limit:g} for {stuck.mean():.0%} of the record. If it is at the end of "
                "its range, the gain is wrong."
            )
