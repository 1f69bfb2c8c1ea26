"""Choosing the simplest forms that a record supports, and whether it starts at rest."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from tuner.arrays import Floats
from tuner.estimate.identification.form_search import fit_form, refit
from tuner.estimate.identification.model_forms import InitialState, ModelForm
from tuner.estimate.identification.model_ranges import describe
from tuner.estimate.identification.regression import NEGLIGIBLE_ERROR, Regression, evidence
from tuner.estimate.residuals import independent_samples, is_white, noise_level, solve

# The share of the simpler fit's misfit that a richer one must get below.
_FOR_SECOND_LAG = 0.9
_FOR_SEEN_MOTION = 0.9
_FOR_UNSEEN_MOTION = 0.7
"""For initial motion that the start of the record does not show as a trend."""
# A zero can mimic much that is not linear, so more is asked of it, most of all where little is amiss.
_FOR_ZERO = 0.7
_FOR_ZERO_WHEN_CLOSE = 0.3
_CLOSE_FIT = 0.02
_VERY_CLOSE_FIT = 0.01
"""The RMSE, as a share of the output's range."""
_AS_GOOD = 1.02
"""The factor by which a simpler model may raise the RMSE."""

_CLEAR_EVIDENCE = 15.0
"""For each added unknown. Among white errors this decides, however little the misfit falls."""
_CLEAR_EVIDENCE_FOR_ZERO = 100.0
_NOT_REFUTED = 6.0
_LAG_LIKE_INTEGRATOR = 30
"""To a controller, a lag this many times the dead time and the shorter lag is an integrator."""
_SIMULATES_AS_WELL = 1.5
"""A double integrator with more than this times the RMSE of a single one is leaning on its drift."""
_HARDLY_RINGS = 0.7
"""With more damping than this there is no swing to see."""

_FEWEST_QUIET_SAMPLES = 6
"""Fewer readings ahead of the first move cannot show a trend."""
_CLEAR_SIGMAS = 3
"""A trend is clear at this many standard deviations."""
_WORSE_AT_START = 1.5
"""Initial motion is refuted if it makes the error ahead of the first move this many times larger."""


def is_close(trial: Regression) -> bool:
    """Whether a fit misses so little that the cause is as likely its form as a drift or an unseen start."""
    return bool(trial.rmse < _CLOSE_FIT * np.ptp(trial.record.output))


def earns(rich: Regression, simple: Regression, share: float = _FOR_SECOND_LAG, clear: float = _CLEAR_EVIDENCE) -> bool:
    """Whether a richer fit is worth its added unknowns.

    It is where it leaves white noise and the evidence is `clear`. Otherwise it must cut the misfit to `share`, and by
    more than chance.
    """
    count = len(rich.errors)
    if count <= 2 * rich.unknowns:
        return False
    added = max(1, rich.unknowns - simple.unknowns)
    for_each = evidence(rich, simple) / added
    if for_each > clear and (rich.drift is not None or is_white(rich.errors)):
        return True
    floor = NEGLIGIBLE_ERROR * float(np.std(simple.record.output))
    matters = rich.misfit + floor < share * (simple.misfit + floor)
    # The Bayesian information criterion.
    return bool(matters and for_each > np.log(independent_samples(rich.errors)))


def _settling_form(first_order: Regression, index: int, strongest: bool) -> Regression:
    """`first_order`, or a fit with a second lag, and perhaps a zero, for one input."""
    record = first_order.record

    def plausible(richer: Regression) -> bool:
        shape = richer.shapes[index]
        swing_in_record = shape.damping > _HARDLY_RINGS or 2 * np.pi * shape.lag < record.span
        return swing_in_record and (strongest or describe(richer)[index].usable)

    second_order = refit(first_order, index, ModelForm.SOPDT)
    chosen = second_order if earns(second_order, first_order) and plausible(second_order) else first_order
    with_zero = refit(second_order, index, ModelForm.SOPDT_ZERO)
    close = chosen.rmse < _VERY_CLOSE_FIT * np.ptp(record.output)
    share = _FOR_ZERO_WHEN_CLOSE if close else _FOR_ZERO
    return with_zero if earns(with_zero, chosen, share, _CLEAR_EVIDENCE_FOR_ZERO) and plausible(with_zero) else chosen


def _as_good(simple: Regression, rich: Regression) -> bool:
    if simple.drift is not None:
        return evidence(rich, simple) < _NOT_REFUTED
    near = simple.rmse <= _AS_GOOD * rich.rmse + NEGLIGIBLE_ERROR * float(np.std(rich.record.output))
    return near and not earns(rich, simple, 1 / _AS_GOOD)


def _integrating_form(trial: Regression, index: int) -> Regression:
    """The best fit in which one input integrates: once, with or without a lag, or twice."""
    ramp = refit(trial, index, ModelForm.INTEGRATING)
    lagged = refit(ramp, index, ModelForm.INTEGRATING_LAG)
    needs_lag = earns(lagged, ramp) or (_as_good(lagged, trial) and not _as_good(ramp, trial))
    once = lagged if needs_lag else ramp
    # A second integrator looks like a lag that outlasts the record.
    if lagged.shapes[index].lag < trial.record.span / _LAG_LIKE_INTEGRATOR and not earns(trial, lagged):
        return once
    twice = refit(trial, index, ModelForm.DOUBLE_INTEGRATING)
    simulates = twice.rmse <= _SIMULATES_AS_WELL * once.rmse
    return twice if simulates and _as_good(twice, lagged) and earns(twice, ramp) else once


def _may_level_off_soon(settling: Regression, index: int) -> bool:
    """Whether a lag that matters to a controller is a fair reading of the record.

    A drift can hide the difference between a lag and an integrator. The lag's range then says more than an
    integrator would, since it holds both.
    """
    model = describe(settling)[index]
    shortest = model.parameters["time_constant"].low
    quick_part = model.delay + model.value("time_constant_2") + settling.record.interval
    return model.time_constant < settling.record.span and shortest < _LAG_LIKE_INTEGRATOR * quick_part


def _fit_freely(blank: Regression) -> Regression:
    """Each input's form in turn, the strongest input first, from first order upwards."""
    trial = fit_form(blank, ModelForm.FOPDT)
    by_effect = sorted(range(len(trial.shapes)), key=trial.effect, reverse=True)
    for index in by_effect:
        strongest = index == by_effect[0]
        settling = _settling_form(trial, index, strongest)
        # A weak input that seems to integrate is more often soaking up drift.
        if not (strongest or any(shape.form.integrates for shape in trial.shapes)):
            trial = settling
            continue
        trial = _integrating_form(settling, index)
        undecided = trial.drift is not None and not earns(trial, settling)
        if not _as_good(trial, settling) or (undecided and _may_level_off_soon(settling, index)):
            trial = settling
    return trial


def _has_trend(time: Floats, output: Floats) -> bool:
    """Whether readings taken before any input moved show a clear trend."""
    count = len(time)
    if count < _FEWEST_QUIET_SAMPLES or np.ptp(time) == 0:
        return False
    trend = (time - time.mean()) / np.std(time)
    (slope, _), residual = solve([trend, np.ones(count)], output)
    rounding = 1e-9 * np.abs(output).max()
    slopes = abs(slope) > _CLEAR_SIGMAS * np.std(residual) / independent_samples(residual) ** 0.5 + rounding
    wanders = np.std(output) > _CLEAR_SIGMAS * noise_level(output) + rounding
    return bool(slopes or wanders)


def simplest_start(moving: Regression) -> Regression:
    """The same forms from the simplest start that fits as well."""
    for start in takewhile(lambda each: each is not moving.start, InitialState):
        simpler = replace(moving, start=start).refined()
        if evidence(moving, simpler) < _CLEAR_EVIDENCE and simpler.misfit <= _AS_GOOD * moving.misfit:
            return simpler
    return moving


def choose(blank: Regression, form: ModelForm | None) -> Regression:
    """The fit of `form`, or with None of the simplest forms that do, to the record of `blank` and with its drift."""
    record = blank.record

    def search(start: InitialState) -> Regression:
        return _fit_freely(replace(blank, start=start)) if form is None else fit_form(replace(blank, start=start), form)

    # After a single step, leftover motion looks just like the response itself. So the start is set free only if the
    # output is seen to move before the input does, or if later moves tell the two apart.
    quiet = record.time <= min(moves.first for moves in record.inputs)
    trend = _has_trend(record.time[quiet], record.output[quiet])
    if not (trend or any(moves.varied for moves in record.inputs)):
        return search(InitialState.AT_REST)
    if blank.drift is not None:
        return simplest_start(search(InitialState.MOVING))
    resting = search(InitialState.AT_REST)
    shown = quiet.sum() >= _FEWEST_QUIET_SAMPLES
    if not trend and (is_white(resting.errors) or (shown and is_close(resting))):
        return resting
    moving = simplest_start(search(InitialState.MOVING))
    # Motion that the quiet start of the record does not show is only covering for another fault of the model.
    denied = shown and np.std(moving.residual[quiet]) > _WORSE_AT_START * np.std(resting.residual[quiet])
    share = _FOR_SEEN_MOTION if trend else _FOR_UNSEEN_MOTION
    return moving if not denied and earns(moving, resting, share) else resting
