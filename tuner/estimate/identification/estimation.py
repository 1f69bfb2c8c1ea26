"""Choosing how to fit a record: by the error of the simulated output or with a drift, and through which actuators."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from tuner.estimate.echo import echo, moves_by_row
from tuner.estimate.identification import feedback
from tuner.estimate.identification.abridging import abridged, in_a_row, liveliest, opening
from tuner.estimate.identification.feedback import Control, Feedback
from tuner.estimate.identification.form_search import FIRST_DRIFT, fit_form, with_drift
from tuner.estimate.identification.gain_curve import GainCurve, find_curve, fit_pieces
from tuner.estimate.identification.model_forms import InitialState, ModelForm, Moves
from tuner.estimate.identification.regression import NEGLIGIBLE_ERROR, FitData, Regression
from tuner.estimate.identification.rivals import CREDIBLE, contest
from tuner.estimate.identification.selection import choose, is_close
from tuner.estimate.identification.valves import Valve, ValveFault, find_valve
from tuner.estimate.residuals import is_white

_CREDIBLE_AFTER_MANY_MOVES = 1.3
"""A true drift cannot mimic the response to many moves, so allowing for it then hardly raises the RMSE."""
_MANY_MOVES = 20
_CLEARLY_EARLY = 4
"""In standard errors."""
_POLISHING_STEPS = 15


@dataclass(frozen=True)
class Estimation:
    """The chosen fit, on the whole record or on as much of it as a fit with a drift can use."""

    trial: Regression
    feedback: dict[int, Feedback]
    """By the index of the input, for those that a controller moved."""
    rivals: tuple[Regression, ...] = ()
    """Other fits that the record allows, for the ranges to take in."""
    extremes: tuple[Regression, ...] = ()
    """Fits that it only just allows, for the ranges to reach."""
    valves: dict[int, Valve] = field(default_factory=dict)
    """By the index of the input. The trial's inputs are what those actuators did."""
    moves: tuple[Moves, ...] = ()
    """What drove the plant, in full. On a long record the trial has them only where it has readings."""
    curves: dict[int, GainCurve] = field(default_factory=dict)
    """Likewise, for the inputs whose gain follows their level."""
    objections: dict[int, str] = field(default_factory=dict)
    """By the index of the input: why the log does not decide its model."""
    steps_differ: bool = False
    """Whether the steps, each fitted by itself, give clearly different models."""
    inputs_logged_late: bool = False
    """Whether the output answers within the same row, so that the inputs were moved one row back."""


Detector = Callable[[Regression], dict[int, Feedback]]


def _polished(trial: Regression, record: FitData) -> Regression:
    if len(trial.record.time) == len(record.time):
        return trial
    if trial.drift is None:
        return replace(trial, record=record).refined(_POLISHING_STEPS)
    return with_drift(replace(trial, record=liveliest(record))).refined(_POLISHING_STEPS)


def _richness(trial: Regression) -> int:
    return sum(shape.form.order + shape.form.terms for shape in trial.shapes)


def _answers_within_the_row(trial: Regression, index: int) -> bool:
    """Whether the output moves with an input in the same row, and the way that the plant would move it.

    A controller also ties the two together within a row, but the other way.
    """
    if trial.shapes[index].delay >= trial.record.interval / 2:
        return False
    held = trial.record.inputs[index].at(trial.record.time)
    if moves_by_row(held):
        return echo(held, trial.errors, lag=0) * trial.gain(index) > 0
    jumps = np.diff(held, prepend=held[0]) * np.sign(trial.gain(index))
    early = jumps @ trial.errors / (np.linalg.norm(jumps) or 1)
    return bool(np.count_nonzero(jumps) > 1 and early > _CLEARLY_EARLY * trial.misfit)


def _under_control(form: ModelForm | None, rough: Regression, detected: dict[int, Feedback]) -> Estimation:
    """Only a fit with a drift is right under control. `rough` is an earlier fit."""
    return Estimation(choose(Regression(rough.record, rough.shapes, drift=FIRST_DRIFT), form), detected)


def _linear(record: FitData, form: ModelForm | None, detect: Detector) -> Estimation:
    """On the abridged record. In open loop, output error is best where the fit is close or misses only white noise."""
    short = abridged(record)
    if any(feedback.could_be_controlled(moves, record.time) for moves in record.inputs):
        rough = fit_form(Regression(short, (), InitialState.MOVING), ModelForm.FOPDT)
        if detected := detect(with_drift(rough).refined()):
            return _under_control(form, rough, detected)

    plain = choose(Regression(short, ()), form)
    if is_white(plain.errors) or plain.rmse < NEGLIGIBLE_ERROR * np.std(short.output):
        return Estimation(plain, detect(plain))
    drifting = with_drift(plain).refined()
    close = is_close(plain)
    nothing_to_simplify = form is not None or all(shape.form is ModelForm.FOPDT for shape in plain.shapes)
    if not (close and nothing_to_simplify):
        drifting = choose(Regression(short, plain.shapes, drift=FIRST_DRIFT), form)
    if detected := detect(drifting):
        return _under_control(form, drifting, detected)
    many_moves = max(len(moves.level) for moves in short.inputs) > _MANY_MOVES
    least_rmse = replace(drifting, drift=None).refined().rmse
    if many_moves:
        least_rmse = min(least_rmse, _CREDIBLE_AFTER_MANY_MOVES * plain.rmse)
    credible = drifting.rmse < (_CREDIBLE_AFTER_MANY_MOVES if many_moves else CREDIBLE) * least_rmse
    # Without a drift of its own, a fit takes one for a slow pole and a zero.
    overfitted = _richness(drifting) < _richness(plain)
    return Estimation(drifting if credible and (overfitted or not close) else plain, {})


def _through_actuators(found: Estimation, record: FitData, form: ModelForm | None, actuators: int) -> Estimation:
    """`found`, or the fit to what the actuators did, if some have a curve or do not follow their commands."""
    found = replace(found, moves=record.inputs)
    if is_white(found.trial.residual):
        return found
    start = InitialState.MOVING if found.trial.start is InitialState.SWITCHED_ON else found.trial.start
    valves = {}
    curves = {}
    inputs = list(record.inputs)
    for index, command in enumerate(record.inputs[:actuators]):
        moved_by = found.feedback.get(index)
        if not command.varied or (moved_by and moved_by.control is Control.SWITCHING):
            continue
        sound = with_drift(replace(found.trial, record=opening(record), start=start)).refined()
        curve, curved = find_curve(sound, index)
        if valve := find_valve(sound, curved, index, under_control=bool(moved_by)):
            valves[index] = valve
            inputs[index] = valve.position(command)
        elif curve:
            curves[index] = curve
            inputs[index] = curve.bend(command)
    if not (valves or curves):
        return found

    def refitted() -> Estimation:
        return _linear(replace(record, inputs=tuple(inputs)), form, lambda _: dict(found.feedback))

    mended = refitted()
    for index in curves:
        # The first curve had a drift, and the form that suited one gain.
        inputs[index] = record.inputs[index]
        unbent = replace(mended.trial, record=opening(replace(record, inputs=tuple(inputs))))
        curves[index] = fit_pieces(unbent, index, curves[index].levels.tolist())[0]
        inputs[index] = curves[index].bend(record.inputs[index])
        mended = refitted()
    at_other_widths = [
        mended.trial.driven_by(index, valve.position(record.inputs[index], width)).refined(_POLISHING_STEPS)
        for index, valve in valves.items()
        for width in (valve.width.low, valve.width.high)
        if valve.fault is ValveFault.BACKLASH
    ]
    return replace(mended, rivals=tuple(at_other_widths), valves=valves, curves=curves, moves=tuple(inputs))


def estimate(record: FitData, form: ModelForm | None, actuators: int, set_point_moves: bool) -> Estimation:
    """Fit `form`, or with None the forms that suit. The first `actuators` inputs are those a controller may move."""

    def detect(trial: Regression) -> dict[int, Feedback]:
        if len(trial.record.time) < len(record.time):
            # Abridging drops the readings that a controller answered.
            trial = with_drift(replace(trial, record=in_a_row(record)))
        found = {index: feedback.detect(trial, index, set_point_moves) for index in range(actuators)}
        return {index: each for index, each in found.items() if each}

    found = _linear(record, form, detect)
    late = not set_point_moves and any(_answers_within_the_row(found.trial, index) for index in range(actuators))
    if late:
        record = replace(record, inputs=tuple(Moves(each.time - record.interval, each.level) for each in record.inputs))
        found = _linear(record, form, lambda _: {})
    found = _through_actuators(found, record, form, actuators)
    judged = contest(found.trial, form, found.feedback, actuators)
    return replace(
        found,
        trial=_polished(judged.winner, replace(record, inputs=found.moves)),
        rivals=(*found.rivals, *judged.rivals),
        extremes=judged.extremes,
        objections=judged.objections,
        steps_differ=judged.steps_differ,
        inputs_logged_late=late,
    )
