"""One output's fit: its models, how well they do, and what to beware of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.estimate.echo import moves_by_row
from tuner.estimate.identification import cautions
from tuner.estimate.identification.abridging import liveliest
from tuner.estimate.identification.disturbances import moves_output
from tuner.estimate.identification.estimation import Estimation, estimate
from tuner.estimate.identification.feedback import Control
from tuner.estimate.identification.model import SYMBOLS, Estimate, Model, meaning
from tuner.estimate.identification.model_error import ModelError, model_error
from tuner.estimate.identification.model_forms import InitialState, ModelForm, Moves
from tuner.estimate.identification.model_ranges import describe, not_determined, with_curve
from tuner.estimate.identification.present_pid import PresentPid, present_pid
from tuner.estimate.identification.readings import Readings, faulty_rows, readings_of
from tuner.estimate.identification.regression import FitData
from tuner.estimate.identification.support import objection
from tuner.estimate.identification.valves import Valve
from tuner.estimate.logs import Log, Signal
from tuner.estimate.logs.timeline import interval
from tuner.estimate.residuals import noise_level, rms, solve

_FEWEST_RESPONSE_SAMPLES = 4
"""One for each of gain, lag, dead time and offset."""
_SLOW_SHARE = 0.1
_SLOW_DELAYS = 30
"""The slow part of a residual is its mean over that share of the record, or this many dead times if that is less."""


@dataclass(frozen=True)
class Fit:
    """The models of one output, by the name of the input or the measured disturbance."""

    output: Signal
    models: dict[str, Model]
    predicted: Floats
    rmse: float
    noise: float
    interval: float
    offset: float
    """Where the output rests with every input at its first value."""
    drift: float
    """The slope of an integrating output with every input at its first value; of a double one, its acceleration."""
    at_rest: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    disturbances: tuple[Signal, ...] = ()
    wander: Floats | None = None
    """The slow part of the residual, if the fit allowed for a drift."""
    cycles_about: dict[str, float] = field(default_factory=dict)
    """The mean of each input that a relay or a thermostat switched."""
    valves: dict[str, Valve] = field(default_factory=dict)
    present_pid: PresentPid | None = None
    errors: dict[str, ModelError] = field(default_factory=dict)
    """By input, for the models that can be tuned on."""

    @property
    def heading(self) -> str:
        return f"{self.output.name}: RMSE {self.rmse:.4g}, noise {self.noise:.2g}, {len(self.predicted)} samples"

    def estimates(self, source: str) -> dict[str, Estimate]:
        """All that was fitted for one input or disturbance, by its name in words."""
        model = self.models[source]
        estimates = {f"{meaning(key)} {SYMBOLS[key]}": each for key, each in model.parameters.items()}
        if model.slope and model.only_slope_known:
            estimates[meaning("slope")] = model.slope
        for (low, high), gain in zip(pairwise(model.levels), model.gains, strict=True):
            estimates[f"K, {low:.4g} to {high:.4g}"] = gain
        if valve := self.valves.get(source):
            estimates[valve.fault] = valve.width
        return estimates


@dataclass(frozen=True)
class _Simulation:
    """A fit's output at every logged row, which may be more than the fit used."""

    residual: Floats
    offset: float
    drift: float


def _simulate(found: Estimation, output: Signal, hold: float) -> _Simulation:
    trial = found.trial
    shapes = tuple(replace(shape, delay=shape.delay + hold) for shape in trial.shapes)
    record = replace(trial.record, time=output.time, output=output.values, inputs=found.moves)
    columns = replace(trial, record=record, shapes=shapes).plant_columns()
    forced = trial.term(len(shapes))
    integrators = max(shape.form.integrators for shape in shapes)
    coefficients = trial.coefficients[: len(columns)].copy()
    centre = float(output.values.mean())
    residual = output.values - centre - coefficients @ np.array(columns)
    # A drift takes over the offset and the slowest motion. They are chosen again, to bring the model alone closest.
    ramps = slice(forced, forced + 1 + (0 if trial.start is InitialState.AT_REST else integrators))
    modes = [mode for shape in shapes for mode in shape.left_over(trial.start, output.time, varied=False)]
    correction, residual = solve([*columns[ramps], *(modes if trial.drift else [])], residual)
    coefficients[ramps] += correction[: ramps.stop - ramps.start]
    offset, *motion = coefficients[forced:]
    # The terms after the offset are t and t², whose first and second derivatives are 1 and 2.
    drift = integrators * float(motion[integrators - 1]) if integrators and motion else 0.0
    return _Simulation(residual, centre + float(offset), drift)


def _slow_part(residual: Floats, model: Model, span: float) -> Floats:
    sluggish = (
        model.delay + model.value("time_constant_2") + max(span / len(residual), model.time_constant / _SLOW_DELAYS)
    )
    share = min(_SLOW_SHARE, _SLOW_DELAYS * sluggish / span)
    return np.asarray(uniform_filter1d(residual, 1 + int(share * len(residual))))


def _late_mean(moves: Moves, span: float) -> float:
    """Over the whole cycles in the second half of a record."""
    first = min(int(np.searchsorted(moves.time, span / 2)), len(moves.time) - 3)
    last = first + (len(moves.time) - 1 - first) // 2 * 2
    return float((moves.area[last] - moves.area[first]) / (moves.time[last] - moves.time[first]))


def _errors(found: Estimation, actuators: int) -> list[ModelError]:
    trial = replace(found.trial, record=liveliest(found.trial.record), held=tuple(found.trial.gains))
    slopes = [found.curves[index].slopes if index in found.curves else np.ones(1) for index in range(actuators)]
    return [model_error(trial, index, (abs(each.min()), each.max())) for index, each in enumerate(slopes)]


def _models(
    log: Log, output: Signal, found: Estimation, hold: float, pid: PresentPid | None, errors: list[ModelError]
) -> Iterator[Model]:
    for index, model in enumerate(describe(found.trial, found.rivals, found.extremes)):
        doubt = objection(log, output, found, index, model, pid, errors[index]) if index < len(errors) else None
        delay = model.parameters["delay"]
        delay = Estimate(delay.value + hold, delay.low + hold, delay.high + hold)
        model = replace(model, parameters=model.parameters | {"delay": delay})
        if doubt:
            yield not_determined(model, doubt, found.trial.record.span)
        elif index in found.curves and model.usable:
            yield with_curve(model, found.curves[index], log.inputs[index].before)
        else:
            yield model


def _without_faults(output: Signal, sources: Sequence[Signal]) -> tuple[Signal, Readings, list[str]]:
    readings = readings_of(output)
    faulty = faulty_rows(readings, list(map(Moves.of, sources)))
    if not faulty.any():
        return output, readings, []
    kept = ~faulty[np.maximum(np.searchsorted(readings.time, output.time, "right") - 1, 0)]
    return (
        replace(output, time=output.time[kept], values=output.values[kept]),
        Readings(readings.time[~faulty], readings.values[~faulty], readings.hold),
        [cautions.about_faults(output, ~kept)],
    )


def _check_responds(log: Log, output: Signal, signals: Sequence[Signal]) -> None:
    if np.ptp(output.values) == 0:
        raise InputError(
            f"{log.source}: the output {output.name!r} never moved; choose another --output, or test with a larger "
            "step."
        )
    for signal in signals:
        if np.count_nonzero(output.time > Moves.of(signal).first) < _FEWEST_RESPONSE_SAMPLES:
            raise InputError(
                f"{log.source}: the record of {output.name!r} ends as {signal.name!r} first moves, so it shows no "
                "response; log for longer, widen --to, or choose another --input."
            )


def _pid_in_control(log: Log, output: Signal, found: Estimation) -> PresentPid | None:
    set_point = log.setpoints.get(output.name)
    if set_point is None:
        return None
    switched = [index for index, feedback in found.feedback.items() if feedback.control is Control.SWITCHING]
    modulated = [each for index, each in enumerate(log.inputs) if index not in switched and moves_by_row(each.values)]
    laws = [present_pid(signal, output, set_point) for signal in modulated]
    return min(filter(None, laws), key=lambda law: law.misfit, default=None)


def _notes(output: Signal, found: Estimation, hold: float) -> Iterator[str]:
    if found.trial.start is not InitialState.AT_REST:
        yield f"{output.name!r} does not start at rest; its initial motion was fitted too."
    if found.trial.drift is not None and not found.feedback:
        yield f"{output.name!r} also drifts by itself; the fit and its ranges allow for that."
    for shape in found.trial.shapes:
        if shape.third_lag:
            yield f"{output.name!r} shows a third lag. The model has two, and a longer dead time that stands in for it."
    if hold:
        yield f"{output.name!r} is renewed only every few rows. That adds {hold:.3g} to the dead time."
    if found.inputs_logged_late:
        yield f"{output.name!r} answers within the same row, so each input is taken to have moved one row earlier."


def fit_output(log: Log, logged: Signal, form: ModelForm | None, guess_disturbances: bool) -> Fit:
    """Fit `form`, or with None the forms that suit, from every input and disturbance to one output."""
    _check_responds(log, logged, (*log.inputs, *log.disturbances))
    output, readings, warnings = _without_faults(logged, (*log.inputs, *log.disturbances))
    _check_responds(log, output, ())
    sample_interval = max(interval(readings.time), 1e-9 * output.time[-1])

    def estimate_with(disturbances: Sequence[Signal]) -> Estimation:
        inputs = tuple(map(Moves.of, (*log.inputs, *disturbances)))
        record = FitData(readings.time, readings.values - readings.values.mean(), inputs, sample_interval)
        return estimate(record, form, len(log.inputs), log.set_point_moves)

    found = estimate_with(log.disturbances)
    suspects = [column for column in log.others if moves_output(found.trial, output, column)]
    disturbances = log.disturbances
    notes = []
    if suspects and guess_disturbances:
        disturbances += tuple(suspects)
        found = estimate_with(disturbances)
        notes += [f"Guessed --disturbance {column.name!r}: it moves {output.name!r}." for column in suspects]
    else:
        warnings += [cautions.about_left_out(column, output) for column in suspects]

    signals = (*log.inputs, *disturbances)
    trial = found.trial
    pid = _pid_in_control(log, logged, found)
    errors = _errors(found, len(log.inputs))
    models = list(_models(log, output, found, readings.hold, pid, errors))
    # What a doubtful model says of its valve is as doubtful.
    found = replace(found, valves={index: valve for index, valve in found.valves.items() if models[index].usable})
    bounded = {
        signal.name: error for signal, error, model in zip(signals, errors, models, strict=False) if model.usable
    }
    simulation = _simulate(found, output, readings.hold)
    residual = simulation.residual
    wander = None if trial.drift is None else _slow_part(residual, models[0], float(output.time[-1]))
    warnings += cautions.about_inputs(log, output, found, pid)
    warnings += cautions.about_models(signals, output, found, models)
    warnings += cautions.about_ringing(output, bounded, log.in_seconds)
    warnings += cautions.about_residual(output, residual, wander if found.feedback else None)

    offset = simulation.offset
    drift = simulation.drift
    cycling = {
        index: _late_mean(found.moves[index], float(output.time[-1]))
        for index, feedback in found.feedback.items()
        if feedback.control is Control.SWITCHING
    }
    if cycling and len(signals) == 1:
        # A cycle shows where the plant balances far better than its gain would.
        effect = models[0].gain * cycling[0]
        level = float(output.values[output.time >= output.time[-1] / 2].mean())
        offset, drift = (level, -effect) if models[0].form.integrates else (level - effect, 0.0)
    return Fit(
        output=output,
        models={signal.name: model for signal, model in zip(signals, models, strict=True)},
        predicted=output.values - residual,
        rmse=rms(residual),
        noise=noise_level(residual),
        interval=max(interval(output.time), 1e-9 * output.time[-1]),
        offset=offset,
        drift=drift,
        at_rest=trial.start is InitialState.AT_REST,
        warnings=tuple(warnings),
        notes=(*notes, *_notes(output, found, readings.hold)),
        disturbances=disturbances,
        wander=wander,
        cycles_about={signals[index].name: signals[index].before + mean for index, mean in cycling.items()},
        valves={signals[index].name: valve for index, valve in found.valves.items()},
        present_pid=pid,
        errors=bounded,
    )


def valves_of(fits: Sequence[Fit]) -> dict[str, Valve]:
    """By input: its fault, as the output that shows it most sharply has it."""
    found = sorted((item for fit in fits for item in fit.valves.items()), key=lambda item: -item[1].width.vagueness)
    return dict(found)
