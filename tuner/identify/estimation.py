"""Choosing how to fit a record: by the error of the simulated output or with a drift, and through which actuators."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from tuner.estimate.echo import echo
from tuner.estimate.residuals import is_white
from tuner.identify import feedback
from tuner.identify.abridging import abridged, in_a_row, liveliest, opening
from tuner.identify.feedback import Control, Feedback
from tuner.identify.form_search import FIRST_DRIFT, fit_form, with_drift, with_one_more_lag
from tuner.identify.model_forms import InitialState, ModelForm, Moves, Shape
from tuner.identify.regression import HIGHEST_DEGREE, NEGLIGIBLE_ERROR, FitData, Regression, evidence
from tuner.identify.selection import choose, earns, is_close
from tuner.identify.valves import Fault, Valve, driven_by, find_valve

_CREDIBLE = 3
"""In open loop, a drift that makes the RMSE this many times larger is standing in for a part of the plant."""
_CREDIBLE_AFTER_MANY_MOVES = 1.3
"""A true drift cannot mimic the response to many moves, so allowing for it then hardly raises the RMSE."""
_MANY_MOVES = 20
_FEWEST_SWITCHES = 5
_SWITCHES_PER_DEGREE = 4
_EVIDENCE_PER_DEGREE = 5
_HINT = 1.0
"""Evidence for one more lag that is too weak to take it, and enough to widen the ranges."""
_RIVAL_DAMPINGS = (1.06, 1.15, 1.3, 1.6, 2.2)
_UNREFUTED = 7.0
_LONG_RECORD = 50_000
"""In readings. The start of a longer one no longer sways the fit."""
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
    inputs_logged_late: bool = False
    """Whether the output answers within the same row, so that the inputs were moved one row back."""


Detector = Callable[[Regression], dict[int, Feedback]]


def _polished(trial: Regression, record: FitData) -> Regression:
    if trial.drift is None:
        return replace(trial, record=record).refined(_POLISHING_STEPS)
    if len(trial.record.time) == len(record.time):
        return trial
    return with_drift(replace(trial, record=liveliest(record))).refined(_POLISHING_STEPS)


def _richness(trial: Regression) -> int:
    return sum(shape.form.order + shape.form.terms for shape in trial.shapes)


def _answers_within_the_row(trial: Regression) -> bool:
    """Whether the output moves with an input in the same row, and the way that the plant would move it.

    A controller also ties the two together within a row, but the other way.
    """
    record = trial.record
    return any(
        shape.delay < record.interval / 2
        and echo(record.inputs[index].at(record.time), trial.errors, lag=0) * trial.gain(index) > 0
        for index, shape in enumerate(trial.shapes)
    )


def _with_smooth_drift(found: Estimation) -> Estimation:
    """A smooth drift, such as the day's, passes in part for a shorter lag. So cycles are also fitted beside one.

    That errs the other way where the drift is random, so the ranges take in both.
    """
    trial = found.trial
    switches = min(len(trial.record.inputs[index].level) for index in found.feedback)
    degree = min(switches // _SWITCHES_PER_DEGREE, HIGHEST_DEGREE)
    smooth = with_drift(replace(trial, smooth_degree=degree)).refined()
    if evidence(smooth, trial) > _EVIDENCE_PER_DEGREE * degree:
        return replace(found, trial=smooth, rivals=(*found.rivals, trial))
    return replace(found, rivals=(*found.rivals, smooth))


def _with_hidden_lag(found: Estimation, index: int) -> Estimation:
    """A lag that the form lacks bends the gain of a fit with a drift, since that leans on the quick motion."""
    form = found.trial.shapes[index].form
    if form not in (ModelForm.FOPDT, ModelForm.SOPDT):
        return found
    richer = with_one_more_lag(found.trial, index)
    if form is ModelForm.SOPDT and earns(richer, found.trial) and not richer.shapes[index].hides_ringing:
        return replace(found, trial=richer)
    if evidence(richer, found.trial) > _HINT:
        return replace(found, rivals=(*found.rivals, richer))
    return found


def _with_closer_lags(found: Estimation, index: int) -> Estimation:
    """Cycles fix the product of two lags and hardly their ratio, along a curve that a covariance cannot follow."""
    shape = found.trial.shapes[index]
    if shape.form is not ModelForm.SOPDT:
        return found
    for damping in _RIVAL_DAMPINGS:
        if damping < shape.damping:
            # The sum of the two rates stays.
            closer = replace(shape, lag=shape.lag * damping / shape.damping, damping=damping)
            rival = found.trial.changed(index, closer).refined(hold_dampings=True)
            if evidence(found.trial, rival) < _UNREFUTED:
                return replace(found, extremes=(*found.extremes, rival))
    return found


def _with_lags_apart(found: Estimation, index: int, any_form: bool) -> Estimation:
    """Three lags that cycle look like two that ring, with a much lower gain, and the search may stop there."""
    ringing = found.trial
    shape = ringing.shapes[index]
    if shape.form.order < 2 or shape.damping >= 1:
        return found
    delay = max(shape.delay + min(shape.third_lag, shape.lag), ringing.record.interval)
    apart = ringing.changed(index, Shape(ModelForm.SOPDT, delay / 2, shape.lag, third_lag=delay / 2))
    for damping in _RIVAL_DAMPINGS:
        apart = apart.changed(index, replace(apart.shapes[index], damping=damping)).refined(hold_dampings=True)
        if evidence(apart, ringing) > _UNREFUTED and (any_form or shape.form is ModelForm.SOPDT):
            return replace(found, trial=apart.refined(), rivals=(), extremes=())
        if evidence(ringing, apart) >= _UNREFUTED:
            break
        found = replace(found, extremes=(*found.extremes, apart))
    return found


def _is_switched(moves: Moves) -> bool:
    return len(moves.level) > _FEWEST_SWITCHES and len(np.unique(moves.level)) == 2


def _under_control(
    record: FitData, form: ModelForm | None, rough: Regression, detected: dict[int, Feedback]
) -> Estimation:
    """Only a fit with a drift is right under control. `rough` is an earlier fit of the abridged record."""
    drifting = choose(Regression(rough.record, rough.shapes, drift=FIRST_DRIFT), form)
    found = Estimation(_polished(drifting, record), detected)
    for index in detected:
        found = _with_hidden_lag(found, index)
    switched = [index for index, each in detected.items() if each.control is Control.SWITCHING]
    for index in switched:
        found = _with_closer_lags(_with_lags_apart(found, index, form is None), index)
    if switched and not is_white(drifting.residual):
        found = _with_smooth_drift(found)
    return found


def _linear(record: FitData, form: ModelForm | None, detect: Detector) -> Estimation:
    """In open loop, a fit of the simulated output is the best where it is close or misses only white noise."""
    short = abridged(record)
    if any(feedback.could_be_controlled(moves, record.time) for moves in record.inputs):
        rough = fit_form(Regression(short, (), InitialState.MOVING), ModelForm.FOPDT)
        if detected := detect(with_drift(rough).refined()):
            return _under_control(record, form, rough, detected)

    plain = choose(Regression(short, ()), form)
    if is_white(plain.errors) or plain.rmse < NEGLIGIBLE_ERROR * np.std(short.output):
        return Estimation(_polished(plain, record), detect(plain))
    drifting = probe = with_drift(plain).refined()
    close = is_close(plain)
    nothing_to_simplify = form is not None or all(shape.form is ModelForm.FOPDT for shape in plain.shapes)
    if not (close and nothing_to_simplify):
        drifting = choose(Regression(short, plain.shapes, drift=FIRST_DRIFT), form)
    if detected := detect(drifting):
        return _under_control(record, form, drifting, detected)
    many_moves = max(len(moves.level) for moves in short.inputs) > _MANY_MOVES
    credible = drifting.rmse < (_CREDIBLE_AFTER_MANY_MOVES if many_moves else _CREDIBLE) * _least_rmse(drifting)
    # Without a drift of its own, a fit takes one for a slow pole and a zero.
    overfitted = _richness(drifting) < _richness(plain)
    if credible and (overfitted or not close):
        return Estimation(_polished(drifting, record), {})
    rivals = (probe,) if probe.rmse < _CREDIBLE * plain.rmse else ()
    return Estimation(_polished(plain, record), {}, rivals)


def _least_rmse(trial: Regression) -> float:
    return replace(trial, drift=None).refined().rmse


def _with_valves(found: Estimation, record: FitData, form: ModelForm | None, actuators: int) -> Estimation:
    """`found`, or the fit to what the actuators did, if some did not follow their commands."""
    if is_white(found.trial.residual):
        return found
    valves = {}
    for index in range(actuators):
        moved_by = found.feedback.get(index)
        if moved_by and moved_by.control is Control.SWITCHING:
            continue
        if valve := find_valve(replace(found.trial, record=opening(record)), index, under_control=bool(moved_by)):
            valves[index] = valve
    if not valves:
        return found
    inputs = [valves[index].position(moves) if index in valves else moves for index, moves in enumerate(record.inputs)]
    mended = _linear(replace(record, inputs=tuple(inputs)), form, lambda _: dict(found.feedback))
    at_other_widths = [
        driven_by(mended.trial, index, valve.position(record.inputs[index], width)).refined(_POLISHING_STEPS)
        for index, valve in valves.items()
        for width in (valve.width.low, valve.width.high)
        if valve.fault is Fault.BACKLASH
    ]
    return replace(mended, rivals=(*mended.rivals, *at_other_widths), valves=valves, moves=tuple(inputs))


def _with_jittery_start(found: Estimation) -> Estimation:
    """An input that jitters was not quite at its first value before the record, even if the plant was at rest."""
    trial = found.trial
    if trial.start is not InitialState.AT_REST or all(moves.time[1] == moves.first for moves in trial.record.inputs):
        return found
    if len(trial.errors) > _LONG_RECORD:
        return found
    return replace(
        found, rivals=(*found.rivals, replace(trial, start=InitialState.SWITCHED_ON).refined(_POLISHING_STEPS))
    )


def estimate(record: FitData, form: ModelForm | None, actuators: int, set_point_moves: bool) -> Estimation:
    """Fit `form`, or with None the forms that suit. The first `actuators` inputs are those a controller may move."""

    def detect(trial: Regression) -> dict[int, Feedback]:
        if len(trial.record.time) < len(record.time):
            # Abridging drops the readings that a controller answered.
            trial = with_drift(replace(trial, record=in_a_row(record)))
        found = {index: feedback.detect(trial, index, set_point_moves) for index in range(actuators)}
        return {index: each for index, each in found.items() if each}

    found = replace(_linear(record, form, detect), moves=record.inputs)
    if found.feedback and not set_point_moves and _answers_within_the_row(found.trial):
        earlier = tuple(Moves(moves.time - record.interval, moves.level) for moves in record.inputs)
        shifted = _linear(replace(record, inputs=earlier), form, lambda _: {})
        return replace(shifted, moves=earlier, inputs_logged_late=True)
    for index in range(actuators):
        # Cycles of even timing are not recognised as a relay's, and mislead in the same way.
        if index not in found.feedback and _is_switched(record.inputs[index]) and len(record.time) <= _LONG_RECORD:
            found = _with_lags_apart(found, index, form is None)
    return _with_jittery_start(_with_valves(found, record, form, actuators))
