"""Searching for each form's best fit, and choosing the simplest that the record supports."""

from dataclasses import replace

import numpy as np

from tuner.arrays import Floats
from tuner.identify.abridging import abridged
from tuner.identify.model import describe
from tuner.identify.model_forms import ModelForm, Shape
from tuner.identify.regression import FitData, Trial, best, correlation_length, noise_level, solve

# The share of the simpler model's RMSE that a richer one must get below.
_RICHER = 0.9
# A zero can mimic much that is not linear, so more is asked of it, most of all where little is amiss.
_RICHER_BY_ZERO = 0.7
_RICHER_BY_ZERO_WHEN_CLOSE = 0.3
_RICHER_BY_UNSEEN_MOTION = 0.7
"""For initial motion that the start of the record does not show as a drift."""
_SIMPLER = 1.02
"""The factor by which a simpler model may raise the RMSE."""
_CLOSE_FIT = 0.01
"""An RMSE below this share of the output's range leaves little to explain."""
_NEGLIGIBLE_ERROR = 1e-4
"""As a share of the output's standard deviation. It keeps fits to noiseless data from being ranked by rounding."""
_FEWEST_INDEPENDENT = 10
"""However correlated the residual, it counts as this many independent samples."""
_HARDLY_RINGS = 0.7
"""With more damping than this there is no swing to see."""

# The grid of starts. Dead times are spaced both by ratio, for short ones, and evenly, for long ones.
_SCAN_SHORT_DELAYS = 16
_SCAN_EVEN_DELAYS = 20
_SCAN_LAGS = 9
_SCAN_SAMPLES = 1000
_SCAN_STARTS = 3
_RINGING_LAGS = 30
_RINGING_DAMPINGS = (0.15, 0.6)
# Least-squares steps: enough to rank the starts, and to polish a fit of the abridged record on the whole one.
_RANKING_STEPS = 12
_POLISHING_STEPS = 15

_FEWEST_QUIET_SAMPLES = 6
"""Fewer readings ahead of the first move cannot show a trend."""
_CLEAR_SIGMAS = 3
"""A trend is clear at this many standard deviations."""
_WORSE_AT_START = 1.5
"""Initial motion is refuted if it makes the error ahead of the first move this many times larger."""


def _scan(trial: Trial, index: int, form: ModelForm) -> list[Shape]:
    """The best few starts for one input on a grid, with the others' shapes held. Dead time has many local minima."""
    record = trial.record
    columns = trial.columns()
    earlier_inputs = columns[: trial.term(index)]
    later_inputs_and_offset = columns[trial.term(index + 1) : trial.term(len(trial.shapes)) + 1]
    longest = record.longest_delay(index)
    short_delays = np.geomspace(min(record.interval, longest), longest, _SCAN_SHORT_DELAYS)
    delays = np.union1d(short_delays, np.linspace(0, longest, _SCAN_EVEN_DELAYS))
    lags = np.geomspace(record.interval, 2 * record.span, _SCAN_LAGS) if form.order else [1.0]
    stride = 1 + len(record.time) // _SCAN_SAMPLES
    time = record.time[::stride]
    output = record.output[::stride]
    others = [column[::stride] for column in earlier_inputs + later_inputs_and_offset]

    def error(shape: Shape) -> float:
        free = [] if trial.at_rest else shape.free(time)
        forced = shape.forced(record.inputs[index], time)
        _, residual = solve([*forced, *others, *free], output)
        return float(np.sum(residual**2))

    by_delay = [min((Shape(form, delay, lag) for lag in lags), key=error) for delay in delays]
    return sorted(by_delay, key=error)[:_SCAN_STARTS]


def _starts(trial: Trial, index: int, form: ModelForm) -> list[Shape]:
    """Where to start a fit of `form` for one input, given the present fit."""
    old = trial.shapes[index]
    if form is ModelForm.FOPDT or form is ModelForm.INTEGRATING:
        return _scan(trial, index, form)
    if form is ModelForm.INTEGRATING_LAG:
        delay = max(old.delay, trial.record.interval)
        return [Shape(form, share * old.delay, (1 - share) * delay) for share in (0.2, 0.8)]
    if old.form.order == 2:
        return [replace(old, form=form), replace(old, form=form, delay=old.delay / 4), Shape(form, 0.0, old.lag, 1.2)]
    # Part of the dead time may be a second lag; or the response may ring, faster or slower than it seems to rise.
    starts = []
    for share in (0.1, 0.7):
        second = max((1 - share) * old.delay, old.lag / 50)
        lag = (old.lag * second) ** 0.5
        starts.append(Shape(form, share * old.delay, lag, (old.lag + second) / (2 * lag)))
    lags = np.geomspace(trial.record.interval, trial.record.span / 2, _RINGING_LAGS)
    ringing = (Shape(form, old.delay / 2, lag, damping) for lag in lags for damping in _RINGING_DAMPINGS)
    return [*starts, min(ringing, key=lambda shape: trial.changed(index, shape).rmse)]


def _refit(trial: Trial, index: int, form: ModelForm) -> Trial:
    rough_fits = (trial.changed(index, start).refined(_RANKING_STEPS) for start in _starts(trial, index, form))
    return best(rough_fits).refined()


def _fit_all(record: FitData, form: ModelForm, at_rest: bool) -> Trial:
    """One form for every input, reached by way of the simpler forms that it grows from."""
    root = ModelForm.INTEGRATING if form.integrates else ModelForm.FOPDT
    count = len(record.inputs)
    trial = Trial(record, (Shape(root, 0.0, record.span / 10),) * count, at_rest)
    for _ in range(min(count, 2)):
        for index in range(count):
            trial = best([_refit(trial, index, root), trial])
    route = [] if form is root else [form]
    if form is ModelForm.SOPDT_ZERO:
        route.insert(0, ModelForm.SOPDT)
    for step in route:
        for index in range(count):
            trial = _refit(trial, index, step)
    return trial


def _earns(rich: Trial, simple: Trial, share: float = _RICHER) -> bool:
    """Whether a richer model fits enough better to matter, and by more than chance among correlated residuals."""
    floor = _NEGLIGIBLE_ERROR * float(np.std(simple.record.output))
    ratio = (rich.rmse + floor) / (simple.rmse + floor)
    count = len(rich.residual)
    independent = max(count / correlation_length(rich.residual), min(count, _FEWEST_INDEPENDENT))
    extra = max(1, rich.unknowns - simple.unknowns)
    if not (ratio < share and count > 2 * rich.unknowns):
        return False
    # The Bayesian information criterion.
    return bool(-2 * independent * np.log(ratio) > extra * np.log(independent))


def _second_order_if_earned(trial: Trial, index: int, strongest: bool) -> Trial:
    """`trial`, or a fit with a second lag, and perhaps a zero, for one input."""
    record = trial.record

    def believed(richer: Trial, simpler: Trial, share: float) -> bool:
        # Ringing is believed only if the record is long enough to show a swing.
        shape = richer.shapes[index]
        seen = shape.damping > _HARDLY_RINGS or 2 * np.pi * shape.lag < record.span
        return seen and _earns(richer, simpler, share) and (strongest or not describe(richer)[index].doubt)

    second_order = _refit(trial, index, ModelForm.SOPDT)
    with_zero = _refit(second_order, index, ModelForm.SOPDT_ZERO)
    chosen = second_order if believed(second_order, trial, _RICHER) else trial
    close = chosen.rmse < _CLOSE_FIT * np.ptp(record.output)
    share = _RICHER_BY_ZERO_WHEN_CLOSE if close else _RICHER_BY_ZERO
    return with_zero if believed(with_zero, chosen, share) else chosen


def _integrating_rival(trial: Trial, index: int) -> Trial | None:
    """A fit in which one input integrates, if there is one about as good as `trial`."""
    ramp = _refit(trial, index, ModelForm.INTEGRATING)
    lagged = _refit(ramp, index, ModelForm.INTEGRATING_LAG)
    allowed = _SIMPLER * trial.rmse + _NEGLIGIBLE_ERROR * float(np.std(trial.record.output))
    ramp_fits = ramp.rmse <= allowed
    lagged_fits = lagged.rmse <= allowed
    if ramp_fits and lagged_fits:
        return lagged if _earns(lagged, ramp) else ramp
    if lagged_fits:
        return lagged
    return ramp if ramp_fits else None


def _fit_freely(record: FitData, at_rest: bool) -> Trial:
    """Each input's form in turn, the strongest input first, from first order upwards."""
    trial = _fit_all(record, ModelForm.FOPDT, at_rest)
    by_effect = sorted(range(len(trial.shapes)), key=trial.effect, reverse=True)
    for index in by_effect:
        strongest = index == by_effect[0]
        chosen = _second_order_if_earned(trial, index, strongest)
        # A weak input that seems to integrate is more often soaking up drift.
        if strongest or any(shape.form.integrates for shape in trial.shapes):
            rival = _integrating_rival(trial, index)
            if rival is not None and not _earns(chosen, rival, 1 / _SIMPLER):
                chosen = rival
        trial = chosen
    return trial


def _drifts(time: Floats, output: Floats) -> bool:
    """Whether readings taken before any input moved show a clear trend."""
    count = len(time)
    if count < _FEWEST_QUIET_SAMPLES or np.ptp(time) == 0:
        return False
    trend = (time - time.mean()) / np.std(time)
    (slope, _), residual = solve([trend, np.ones(count)], output)
    independent: float = count
    if count > _FEWEST_INDEPENDENT:
        independent = max(count / correlation_length(residual), _FEWEST_INDEPENDENT)
    rounding = 1e-9 * np.abs(output).max()
    slopes = abs(slope) > _CLEAR_SIGMAS * np.std(residual) / independent**0.5 + rounding
    wanders = np.std(output) > _CLEAR_SIGMAS * noise_level(output) + rounding
    return bool(slopes or wanders)


def choose(record: FitData, form: ModelForm | None) -> Trial:
    """The fit of `form` to a record, or with None, of the simplest forms that do it justice."""
    short = abridged(record)

    def search(at_rest: bool) -> Trial:
        return _fit_freely(short, at_rest) if form is None else _fit_all(short, form, at_rest)

    trial = search(at_rest=True)
    # After a single step, leftover motion looks just like the response itself. So the start is set free only if the
    # output is seen to move before the input does, or if later moves tell the two apart.
    quiet_until = min(moves.first for moves in record.inputs)
    quiet = record.time <= quiet_until
    drifts = _drifts(record.time[quiet], record.output[quiet])
    varied = any(len(moves.level) > 2 for moves in record.inputs)
    if drifts or varied:
        moving = search(at_rest=False)
        # Motion that the quiet start of the record does not show is only covering for another fault of the model.
        early = short.time <= quiet_until
        denied = early.sum() >= _FEWEST_QUIET_SAMPLES and np.std(moving.residual[early]) > _WORSE_AT_START * np.std(
            trial.residual[early]
        )
        if not denied and _earns(moving, trial, _RICHER if drifts else _RICHER_BY_UNSEEN_MOTION):
            trial = moving
    return replace(trial, record=record).refined(_POLISHING_STEPS)
