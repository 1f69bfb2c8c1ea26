"""Finding the best fit of a given form. Dead time has many local minima, so each search starts from a grid."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from tuner.estimate.identification.drift import Drift
from tuner.estimate.identification.model_forms import ModelForm, Shape
from tuner.estimate.identification.regression import Regression, best, evidence

FIRST_DRIFT = Drift(wander=0.3, load=0.3, lag=1.0)
"""Where a search starts: a mild random walk. A strong one leaves the true dead time too narrow a dip to find."""

# The grid of starts. Dead times are spaced both by ratio, for short ones, and evenly, for long ones.
_SCAN_SHORT_DELAYS = 16
_SCAN_EVEN_DELAYS = 20
_SCAN_LAGS = 9
_SCAN_SAMPLES = 1000
_SCAN_STARTS = 3
_RINGING_LAGS = 30
_RINGING_DAMPINGS = (0.15, 0.6)
_SECOND_LAG_SHARES = (0.9, 0.3)
"""Of the dead time of a first-order fit."""
_THIRD_LAG_SHARES = (0.3, 0.8)
_TWO_LAGS = 1.1
"""A damping with which they are just apart."""
_DRIFT_SIZES = (0.02, 0.2, 2.0, 20.0)
_DRIFT_LAGS = (3.0, 30.0, 300.0)
_RANKING_STEPS = 12
"""Least-squares steps that are enough to rank the starts."""
_TIE = 6.0
"""Evidence below this does not favour a longer dead time."""


def with_drift(trial: Regression) -> Regression:
    """The same shapes, with the drift on a grid that suits them best."""
    drifts = [Drift(size, size, lag=1.0) for size in _DRIFT_SIZES]
    for size, lag in product(_DRIFT_SIZES, _DRIFT_LAGS):
        drifts.append(Drift(wander=size, load=size / 10, lag=lag))
        drifts.append(Drift(wander=size / 100, load=size, lag=lag))
    return best(replace(trial, drift=drift) for drift in [*drifts, *filter(None, [trial.drift])])


def _grid(trial: Regression, index: int, form: ModelForm) -> Iterator[list[Regression]]:
    """For each dead time of one input, a fit at each lag, with the others' shapes held."""
    record = trial.record
    longest = record.longest_delay(index)
    short_delays = np.geomspace(min(record.interval, longest), longest, _SCAN_SHORT_DELAYS)
    delays = np.union1d(short_delays, np.linspace(0, longest, _SCAN_EVEN_DELAYS))
    lags = np.geomspace(record.interval, 2 * record.span, _SCAN_LAGS) if form.order else [1.0]
    if trial.drift is None:
        stride = 1 + len(record.time) // _SCAN_SAMPLES
        trial = replace(trial, record=record.part(slice(None, None, stride)))
    for delay in delays:
        yield [trial.changed(index, Shape(form, delay, lag)) for lag in lags]


def either_sign(trial: Regression, index: int, form: ModelForm) -> Iterator[Regression]:
    """For each sign of one input's gain, the fit that starts from the best place on the grid with that sign."""
    places = [(fit.gain(index) > 0, fit.misfit, fit.shapes[index]) for row in _grid(trial, index, form) for fit in row]
    for sign in {sign for sign, *_ in places}:
        *_, shape = min((place for place in places if place[0] == sign), key=lambda place: place[1])
        yield trial.changed(index, shape).refined(_RANKING_STEPS)


def _scan(trial: Regression, index: int, form: ModelForm) -> list[Shape]:
    """The best few starts for one input."""
    by_delay = list(map(best, _grid(trial, index, form)))
    misfits = np.array([each.misfit for each in by_delay])
    places = np.argsort(misfits)[:_SCAN_STARTS].tolist()
    # In a steady cycle, half a period more of dead time and the other sign fit as well. The first dip is the true one.
    first_dip = int(np.argmax(np.diff(misfits) > 0))
    return [by_delay[place].shapes[index] for place in dict.fromkeys([*places, first_dip])]


def _overdamped_starts(first_order: Shape, form: ModelForm, interval: float) -> list[Shape]:
    """Part of the dead time may be a second lag."""
    starts = []
    for share in _SECOND_LAG_SHARES:
        second = max(share * first_order.delay, min(first_order.lag / 50, first_order.delay + interval))
        lag = (first_order.lag * second) ** 0.5
        starts.append(Shape(form, (1 - share) * first_order.delay, lag, (first_order.lag + second) / (2 * lag)))
    return starts


def _second_order_starts(trial: Regression, index: int, form: ModelForm) -> list[Shape]:
    """Two lags; or a response that rings, faster or slower than it seems to rise."""
    old = trial.shapes[index]
    starts = _overdamped_starts(old, form, trial.record.interval)
    lags = np.geomspace(trial.record.interval, trial.record.span / 2, _RINGING_LAGS)
    ringing = (Shape(form, old.delay / 2, lag, damping) for lag, damping in product(lags, _RINGING_DAMPINGS))
    return [*starts, min(ringing, key=lambda shape: trial.changed(index, shape).misfit)]


def _starts(trial: Regression, index: int, form: ModelForm) -> list[Shape]:
    """Where to start a fit of `form` for one input, given the present fit."""
    old = trial.shapes[index]
    if form is ModelForm.FOPDT or form.order == 0:
        return _scan(trial, index, form)
    if form is ModelForm.INTEGRATING_LAG:
        delay = max(old.delay, trial.record.interval)
        return [Shape(form, share * old.delay, (1 - share) * delay) for share in (0.2, 0.8)]
    if old.form.order == 2:
        return [replace(old, form=form), replace(old, form=form, delay=old.delay / 4), Shape(form, 0.0, old.lag, 1.2)]
    return _second_order_starts(trial, index, form)


def _least_delayed(fits: list[Regression], index: int) -> Regression:
    """The best fit; or one of the other sign that is as good, with a shorter dead time."""
    leader = best(fits)
    echoes = [fit for fit in fits if fit.gain(index) * leader.gain(index) < 0 and evidence(leader, fit) < _TIE]
    return min([leader, *echoes], key=lambda fit: fit.shapes[index].delay)


def refit(trial: Regression, index: int, form: ModelForm) -> Regression:
    """The best fit in which one input has `form`, starting from a fit of the form that it grows from."""
    rough_fits = [trial.changed(index, start).refined(_RANKING_STEPS) for start in _starts(trial, index, form)]
    chosen = _least_delayed(rough_fits, index)
    return (chosen if chosen.drift is None else with_drift(chosen)).refined()


def fit_form(blank: Regression, form: ModelForm) -> Regression:
    """One form for every input, reached by way of the simpler forms that it grows from.

    Any shapes of `blank` are an earlier fit's, and give one more start.
    """
    route = {
        ModelForm.SOPDT: [ModelForm.FOPDT, form],
        ModelForm.SOPDT_ZERO: [ModelForm.FOPDT, ModelForm.SOPDT, form],
        ModelForm.INTEGRATING_LAG: [ModelForm.INTEGRATING, form],
    }
    root, *growth = route.get(form, [form])
    inputs = range(len(blank.record.inputs))
    trial = replace(blank, shapes=tuple(Shape(root, 0.0, blank.record.span / 10) for _ in inputs))
    # With several inputs, the first round fits each against poor shapes for the others.
    for _ in range(min(len(inputs), 2)):
        for index in inputs:
            trial = best([refit(trial, index, root), trial])
    if blank.shapes:
        earlier = tuple(Shape(root, shape.delay, shape.lag) for shape in blank.shapes)
        trial = _least_delayed([trial, with_drift(replace(blank, shapes=earlier)).refined()], index=0)
    for step, index in product(growth, inputs):
        trial = refit(trial, index, step)
    return trial


def with_one_more_lag(trial: Regression, index: int) -> Regression:
    """The best fit in which part of one input's dead time is a further lag. Its form must be first or second order."""
    old = trial.shapes[index]
    if old.form is ModelForm.FOPDT:
        starts = _overdamped_starts(old, ModelForm.SOPDT, trial.record.interval)
    else:
        delay = max(old.delay, trial.record.interval)
        damping = max(old.damping, _TWO_LAGS)
        starts = [
            Shape(old.form, (1 - share) * old.delay, old.lag, damping, share * delay) for share in _THIRD_LAG_SHARES
        ]
    return best(trial.changed(index, start).refined(_RANKING_STEPS) for start in starts).refined()
