"""Searching for each form's best fit, and choosing the simplest that the record supports."""

from dataclasses import replace

import numpy as np

from tuner.arrays import Floats
from tuner.identify.model import describe
from tuner.identify.model_forms import ModelForm, Moves, Shape
from tuner.identify.regression import FitData, Trial, best, correlation_length, noise_level, solve

_SEARCH_SAMPLES = 3000
_SEARCH_MOVES = 4000
# A richer model must cut the RMSE to this share of the simpler one's; a simpler one may add this much to it.
_RICHER = 0.9
_SIMPLER = 1.02


def _coarse(moves: Moves) -> Moves:
    """An input averaged between its largest moves and an even grid."""
    if len(moves.time) <= _SEARCH_MOVES:
        return moves
    largest = np.argsort(np.abs(np.diff(moves.level)))[-_SEARCH_MOVES // 2 :] + 1
    kept = np.union1d(largest, np.linspace(1, len(moves.time) - 1, _SEARCH_MOVES // 2).astype(int))
    spans = np.diff(moves.time[kept])
    level = np.divide(np.diff(moves.area[kept]), spans, out=moves.level[kept[:-1]], where=spans > 0)
    return Moves(np.r_[moves.time[0], moves.time[kept]], np.r_[0.0, level, moves.level[-1]])


def _abridged(record: FitData) -> FitData:
    """A record of bounded size to search on, so that only the last refinement grows with the log."""
    count = len(record.time)
    inputs = []
    for moves in record.inputs:
        coarse = _coarse(moves)
        if np.std(coarse.at(moves.time[1:]) - moves.level[1:]) > 0.2 * np.std(moves.level) and coarse is not moves:
            # Averaging would wipe out so lively an input, but then the record's start alone says enough.
            coarse = Moves(moves.time[:_SEARCH_MOVES], moves.level[:_SEARCH_MOVES])
            count = min(count, max(100, int(np.searchsorted(record.time, coarse.time[-1]))))
        inputs.append(coarse)
    if any(moves.first >= record.time[count - 1] for moves in record.inputs):
        count, inputs = len(record.time), list(record.inputs)
    rows = np.arange(count)
    if count > _SEARCH_SAMPLES:
        rows = np.linspace(0, count - 1, _SEARCH_SAMPLES).astype(int)
        # A quick response in a long record would fall between evenly spaced samples.
        after = np.geomspace(1, max(2, 10 * count / _SEARCH_SAMPLES), 40).astype(int)
        for moves in inputs:
            largest = moves.time[np.argsort(np.abs(np.diff(moves.level)))[-5:] + 1]
            rows = np.union1d(rows, np.minimum(np.searchsorted(record.time, largest)[:, None] + after, count - 1))
    return FitData(record.time[rows], record.output[rows], tuple(inputs), record.interval)


def _scan(trial: Trial, index: int, form: ModelForm) -> list[Shape]:
    """The best few starts for one input on a grid, with the others' shapes held. Dead time has many local minima."""
    record = trial.record
    columns = trial.columns()
    others = columns[: trial.term(index)] + columns[trial.term(index + 1) : trial.term(len(trial.shapes)) + 1]
    longest = record.longest_delay(index)
    delays = np.unique(np.r_[np.geomspace(min(record.interval, longest), longest, 16), np.linspace(0, longest, 20)])
    lags = np.geomspace(record.interval, 2 * record.span, 9) if form.order else [1.0]
    rows = slice(None, None, 1 + len(record.time) // 1000)
    time, output, others = record.time[rows], record.output[rows], [column[rows] for column in others]

    def error(shape: Shape) -> float:
        free = [] if trial.at_rest else shape.free(time)
        return float(np.sum(solve([*shape.forced(record.inputs[index], time), *others, *free], output)[1] ** 2))

    by_delay = [min((Shape(form, delay, lag) for lag in lags), key=error) for delay in delays]
    return sorted(by_delay, key=error)[:3]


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
    lags = np.geomspace(trial.record.interval, trial.record.span / 2, 30)
    ringing = (Shape(form, old.delay / 2, lag, damping) for lag in lags for damping in (0.15, 0.6))
    return [*starts, min(ringing, key=lambda shape: trial.changed(index, shape).rmse)]


def _refit(trial: Trial, index: int, form: ModelForm) -> Trial:
    return best(trial.changed(index, start).refined(12) for start in _starts(trial, index, form)).refined()


def _fit_all(record: FitData, form: ModelForm, at_rest: bool) -> Trial:
    """One form for every input, reached by way of the simpler forms that it grows from."""
    root = ModelForm.INTEGRATING if form.integrates else ModelForm.FOPDT
    count = len(record.inputs)
    trial = Trial(record, (Shape(root, 0.0, record.span / 10),) * count, at_rest)
    for _ in range(min(count, 2)):
        for index in range(count):
            trial = best([_refit(trial, index, root), trial])
    route = {ModelForm.SOPDT_ZERO: [ModelForm.SOPDT, form], root: []}.get(form, [form])
    for step in route:
        for index in range(count):
            trial = _refit(trial, index, step)
    return trial


def _earns(rich: Trial, simple: Trial, share: float = _RICHER) -> bool:
    """Whether a richer model fits enough better to matter, and by more than chance among correlated residuals."""
    floor = 1e-4 * float(np.std(simple.record.output))
    ratio = (rich.rmse + floor) / (simple.rmse + floor)
    count = len(rich.residual)
    independent = max(count / correlation_length(rich.residual), min(count, 10))
    extra = max(1, rich.unknowns - simple.unknowns)
    return (
        ratio < share and count > 2 * rich.unknowns and -2 * independent * np.log(ratio) > extra * np.log(independent)
    )


def _fit_freely(record: FitData, at_rest: bool) -> Trial:
    """Each input's form in turn, the strongest input first, from first order upwards."""
    trial = _fit_all(record, ModelForm.FOPDT, at_rest)
    for rank, index in enumerate(sorted(range(len(trial.shapes)), key=trial.effect, reverse=True)):
        second = _refit(trial, index, ModelForm.SOPDT)
        chosen = trial
        for richer in (second, _refit(second, index, ModelForm.SOPDT_ZERO)):
            # A zero can mimic much that is not linear, so more is asked of it, most of all where little is amiss.
            close = chosen.rmse < 0.01 * np.ptp(record.output)
            share = _RICHER if richer is second else 0.3 if close else 0.7
            # Ringing is believed only if the record is long enough to show a swing.
            shape = richer.shapes[index]
            seen = shape.damping > 0.7 or 2 * np.pi * shape.lag < record.span
            if seen and _earns(richer, chosen, share) and (rank == 0 or not describe(richer)[index].doubt):
                chosen = richer
        # A weak input that seems to integrate is more often soaking up drift.
        if rank == 0 or any(shape.form.integrates for shape in trial.shapes):
            ramp = _refit(trial, index, ModelForm.INTEGRATING)
            lagged = _refit(ramp, index, ModelForm.INTEGRATING_LAG)
            floor = 1e-4 * float(np.std(record.output))
            options = [each for each in (ramp, lagged) if each.rmse <= _SIMPLER * trial.rmse + floor]
            if len(options) == 2 and not _earns(lagged, ramp):
                options.pop()
            if options and not _earns(chosen, options[-1], 1 / _SIMPLER):
                chosen = options[-1]
        trial = chosen
    return trial


def _drifts(time: Floats, output: Floats) -> bool:
    """Whether readings taken before any input moved show a clear trend."""
    if len(time) < 6 or np.ptp(time) == 0:
        return False
    trend = (time - time.mean()) / np.std(time)
    (slope, _), residual = solve([trend, np.ones(len(time))], output)
    independent = max(len(time) / correlation_length(residual), 10) if len(time) > 10 else len(time)
    floor = 1e-9 * np.abs(output).max()
    return bool(
        abs(slope) > 3 * np.std(residual) / independent**0.5 + floor or np.std(output) > 3 * noise_level(output) + floor
    )


def choose(record: FitData, form: ModelForm | None) -> Trial:
    """The fit of `form` to a record, or with None, of the simplest forms that do it justice."""
    short = _abridged(record)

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
        denied = early.sum() > 5 and np.std(moving.residual[early]) > 1.5 * np.std(trial.residual[early])
        if not denied and _earns(moving, trial, _RICHER if drifts else 0.7):
            trial = moving
    return replace(trial, record=record).refined(15)
