"""Does the log decide the model? The best fit is set against other explanations, and against parts of its own record.

One rule serves them all. A rival that fits clearly better takes over. One that the record does not refute goes into
the ranges; and if it has the other sign, or quite another dead time, the log does not decide.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tuner.arrays import Bools
from tuner.estimate.identification.feedback import Control, Feedback
from tuner.estimate.identification.form_search import either_sign, refit, with_drift, with_one_more_lag
from tuner.estimate.identification.model_forms import InitialState, ModelForm, Shape
from tuner.estimate.identification.regression import HIGHEST_DEGREE, Regression, evidence
from tuner.estimate.identification.selection import earns, simplest_start
from tuner.estimate.residuals import is_white

_UNREFUTED = 7.0
"""Evidence below this does not rule a rival out."""
_TAKES_OVER = 0.5
"""The share of the misfit that a rival must get below, unless it leaves white noise and the evidence is clear."""
CREDIBLE = 3
"""In open loop, a drift that makes the RMSE this many times larger is standing in for a part of the plant."""
_ROUNDS = 3
_STEPS = 12
_DAMPINGS = (1.06, 1.15, 1.3, 1.6, 2.2)
_SWITCHES_PER_DEGREE = 4
_STRETCHES = 8
_MOST_STEPS = 12
"""A test with more is not fitted step by step."""
_FEWEST_READINGS = 20
_PART_DISAGREES = 20.0
"""The evidence, from a part of the record alone, against the fit to the whole."""
# Two models' responses where a loop would cross over, as the size of the logarithm of their ratio.
_ALIKE = 0.1
_CONTRADICTS = 0.7
"""A factor of 2, or 40°."""


@dataclass(frozen=True)
class Contest:
    winner: Regression
    rivals: tuple[Regression, ...]
    """They fit somewhat better, or from another starting state, so the ranges take in theirs."""
    extremes: tuple[Regression, ...]
    """They are not ruled out, so the ranges reach their values."""
    objections: dict[int, str]
    """By the index of the input: why the log does not decide its model."""
    steps_differ: bool


def _disagreement(trial: Regression, other: Regression, index: int) -> float:
    s = 1j / trial.shapes[index].quick_part(trial.record.interval)
    return float(np.abs(np.log((other.response(index, s) + 1e-300) / (trial.response(index, s) + 1e-300))))


def _other_signs(trial: Regression, index: int, form: ModelForm | None) -> Iterator[Regression]:
    """A fresh search for each sign, from a free start if the input's moves can tell that from their own response."""
    # Among several inputs, one's free start could stand in for another's first step.
    if trial.start is InitialState.AT_REST and len(trial.shapes) == 1 and len(trial.record.inputs[0].steps()) != 1:
        trial = replace(trial, start=InitialState.SWITCHED_ON)
    for rival in either_sign(trial, index, ModelForm.INTEGRATING if form and form.integrates else ModelForm.FOPDT):
        if form in (None, rival.shapes[index].form):
            yield rival
        if form is None and trial.shapes[index].form is not ModelForm.FOPDT:
            yield with_one_more_lag(rival, index)
        elif form and form is not rival.shapes[index].form:
            yield refit(rival, index, form)


def _other_lags(trial: Regression, index: int, switched: bool) -> Iterator[Regression]:
    """One more lag, which would bend the gain of a fit that leans on the quick motion; and other ratios of lags.

    Cycles fix the product of lags and hardly their ratio, along a curve that a covariance cannot follow. Three lags
    that cycle even look like two that ring, with a much lower gain.
    """
    shape = trial.shapes[index]
    if trial.drift is not None and shape.form in (ModelForm.FOPDT, ModelForm.SOPDT) and not shape.third_lag:
        richer = with_one_more_lag(trial, index)
        if not richer.shapes[index].hides_ringing:
            yield richer
    if not switched or shape.form.order < 2:
        return
    if shape.damping < 1:
        delay = max(shape.delay + min(shape.third_lag, shape.lag), trial.record.interval)
        apart = trial.changed(index, Shape(ModelForm.SOPDT, delay / 2, shape.lag, third_lag=delay / 2))
        for damping in _DAMPINGS:
            apart = apart.changed(index, replace(apart.shapes[index], damping=damping)).refined(hold_dampings=True)
            yield apart
            if evidence(trial, apart) >= _UNREFUTED:
                return
    for damping in (each for each in _DAMPINGS if each < shape.damping):
        closer = replace(shape, lag=shape.lag * damping / shape.damping, damping=damping)  # The sum of the rates stays.
        yield (rival := trial.changed(index, closer).refined(hold_dampings=True))
        if evidence(trial, rival) < _UNREFUTED:
            return


def _explanations(
    trial: Regression, form: ModelForm | None, feedback: dict[int, Feedback], actuators: Collection[int]
) -> Iterator[Regression]:
    inputs = trial.record.inputs
    if trial.start is InitialState.AT_REST and any(moves.varied for moves in inputs):
        yield replace(trial, start=InitialState.SWITCHED_ON).refined(_STEPS)
    if trial.drift is None and not is_white(trial.errors):
        # A fit with a drift leans on the quick motion, so it shows how far the form's faults move the parameters.
        drifting = with_drift(trial).refined()
        if drifting.rmse < CREDIBLE * trial.rmse:
            yield drifting
    for index in actuators:
        yield from _other_signs(trial, index, form)
        relay = index in feedback and feedback[index].control is Control.SWITCHING
        yield from _other_lags(trial, index, relay or inputs[index].is_switched)
        if relay and not is_white(trial.residual):
            # A smooth drift, such as the day's, passes in part for a shorter lag.
            degree = min(len(inputs[index].level) // _SWITCHES_PER_DEGREE, HIGHEST_DEGREE)
            yield with_drift(replace(trial, smooth_degree=degree)).refined()


def _without_each_stretch(trial: Regression, index: int) -> Iterator[tuple[Bools, str]]:
    """The first row, and each stretch of the record but one that holds the whole test."""
    time = trial.record.time
    shape = trial.shapes[index]
    steps = trial.record.inputs[index].steps()
    answered = steps + 2 * shape.quick_part(trial.record.interval)
    edges = np.linspace(0, trial.record.span, _STRETCHES + 1).tolist()
    for first, last in ((0.0, 0.0), *pairwise(edges)):
        if not len(steps) or np.any((answered < first) | (steps > last)):
            stretch = f"the readings from {first:.4g} to {last:.4g} after the start" if last else "the first reading"
            yield (time < first) | (time > last), stretch


def _each_step(trial: Regression, index: int) -> Iterator[Bools]:
    """The readings around each step that was held for long enough to be fitted by itself."""
    time = trial.record.time
    shape = trial.shapes[index]
    steps = trial.record.inputs[index].steps()
    quick_part = shape.quick_part(trial.record.interval)
    needed = 4 * quick_part if shape.form.integrates else quick_part + 2 / abs(shape.rates()[0].real)
    if len(trial.shapes) == 1 and 1 < len(steps) <= _MOST_STEPS:
        for first, last in pairwise([*steps, trial.record.span]):
            if last - first > needed:
                yield (time > first - needed / 2) & (time <= last)


def _dissent(trial: Regression, index: int, rows: Bools) -> Regression | None:
    """The fit to some of the readings, if those refute the fit to all."""
    if rows.sum() < max(_FEWEST_READINGS, 3 * trial.unknowns):
        return None
    part = replace(trial, record=trial.record.part(np.flatnonzero(rows)))
    held = replace(part, held=tuple(trial.gains))
    alone = part.refined(_STEPS)
    changes_gain = abs(alone.gain(index) - trial.gain(index)) > _ALIKE * abs(trial.gain(index))
    differs = changes_gain or _disagreement(trial, alone, index) > _ALIKE
    return alone if differs and evidence(alone, held) > _PART_DISAGREES else None


def contest(trial: Regression, form: ModelForm | None, feedback: dict[int, Feedback], actuators: int) -> Contest:
    """`form` is the one that the user asked for, if any. The first `actuators` inputs are questioned."""
    effects = list(map(trial.effect, range(actuators)))
    # A weak path beside a strong one is judged by its ranges alone.
    questioned = [index for index, effect in enumerate(effects) if effect >= max(effects) / 4]

    def possible(fit: Regression) -> bool:
        """A loop that works shows the sign of its plant."""
        return all(each.action * fit.gain(index) >= 0 for index, each in feedback.items())

    def takes_over(rival: Regression) -> bool:
        allowed = form is None or all(shape.form is form for shape in rival.shapes)
        allowed &= (rival.drift is None) == (trial.drift is None)
        return allowed and (earns(rival, trial, _TAKES_OVER, clear=_UNREFUTED) or not possible(trial))

    for attempt in range(_ROUNDS):
        others = list(filter(possible, _explanations(trial, form, feedback, questioned)))
        better = list(filter(takes_over, others))
        if not better or attempt == _ROUNDS - 1:
            break
        leader = max(better, key=lambda rival: evidence(rival, trial) - _UNREFUTED * rival.unknowns)
        trial = simplest_start(leader.refined())

    rivals: list[Regression] = []
    extremes: list[Regression] = []
    objections = {}
    for other in (each for each in others if evidence(trial, each) < _UNREFUTED):
        contradicted = [index for index in questioned if _disagreement(trial, other, index) > _CONTRADICTS]
        for index in contradicted:
            how = "of the other sign" if other.gain(index) * trial.gain(index) < 0 else "with another dead time or gain"
            start = "" if other.start is trial.start else ", from another starting state,"
            objections[index] = f"a model {how}{start} fits as well"
        beats_chance = evidence(other, trial) > max(1, other.unknowns - trial.unknowns)
        # The winner's own ranges allow for slow noise already.
        widens = other.start is not trial.start or (beats_chance and (other.drift is None) == (trial.drift is None))
        (rivals if widens and not contradicted else extremes).append(other)

    index = int(np.argmax(effects))
    for rows, stretch in _without_each_stretch(trial, index):
        if rest := _dissent(trial, index, rows):
            extremes.append(rest)
            if _disagreement(trial, rest, index) > _CONTRADICTS:
                objections[index] = f"it is quite another without {stretch}, where a fault or an upset may lie"
    by_step = list(filter(None, (_dissent(trial, index, rows) for rows in _each_step(trial, index))))
    return Contest(trial, tuple(rivals), (*extremes, *by_step), objections, steps_differ=bool(by_step))
