"""The choices that turn fitted models into a tuning problem: operating point, scales, steps, limits and timing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import structural_rank

from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.estimate.draft import rounded
from tuner.estimate.identification.model import Model
from tuner.estimate.identification.output_fit import Fit, valves_of
from tuner.estimate.identification.valves import Valve
from tuner.estimate.logs import Log, Signal
from tuner.estimate.logs.grid import words

_SAMPLES = 1500
"""The most samples in a tuning scenario."""
_DELAY_SAMPLES = 20
"""The most samples in a dead time. Each is a state of the simulation."""
_FEWEST_SAMPLES = 100
_SAMPLES_ROUNDED_TO = 50
_ROUND_SAMPLE_TIMES = (1, 2, 2.5, 5, 10)
"""Times a power of ten."""
# How long a tuned loop takes to settle, in multiples of the lag that it cannot undo.
_SETTLING_LAGS = 12
_INTEGRATOR_SETTLING_LAGS = 40
_LONGEST_SETTLING_RECORDS = 3
"""A settling time beyond this many lengths of the record is a guess."""
_RADIANS_PER_SCENARIO = 5
"""The slowest motion that a scenario has time for."""

_ROUNDING = 1e-6
"""A scaled noise or gain below this is rounding."""
_NEAR_END = 2
"""In per cent of an actuator's travel."""
_LARGEST_STEP = 0.25
"""As a share of how far the output moved in the test."""
_ROOM_USED = 0.4
"""The share of an input's room that a step may take at rest. The remainder is for the transient."""
_INPUT_JITTER = 0.05
"""The share of its scale by which noise may shake an input."""
# The limit on noise gain, in multiples of what integral action alone needs.
_LEAST_NOISE_GAIN = 3
_MOST_NOISE_GAIN = 30
_COLD = 0.05
"""An output starts cold if it is within this share of its swing of where it rests with the input off."""
_WITHIN_REACH = 0.9
_PWM_SCALES = (1, 100, 255, 1023, 4095, 65535)
_PER_CENT = ("%", "pct", "percent", "per cent")


@dataclass(frozen=True)
class PlannedInput:
    """An input as the study will declare it, in the log's units."""

    signal: Signal
    nominal: float
    tested: tuple[float, float]
    limits: tuple[float, float] | None
    valve: Valve | None

    @property
    def scale(self) -> float:
        return rounded(self.tested[1] - self.tested[0], 3)

    @property
    def room(self) -> float:
        """How far a scenario may ask it to move, either way."""
        low, high = self.limits or (-np.inf, np.inf)
        return min(self.scale, self.nominal - low, high - self.nominal)


@dataclass(frozen=True)
class PlannedDisturbance:
    """A measured disturbance as the study will declare it. It rests at its first value."""

    signal: Signal
    scale: float
    load: float
    """The step that a scenario gives it."""


@dataclass(frozen=True)
class PlannedOutput:
    """An output as the study will declare it, in the log's units."""

    fit: Fit
    models: dict[str, Model]
    """By the name of the input or disturbance; those that go into the study."""
    nominal: float
    scale: float

    @property
    def noise(self) -> float:
        """0 where all that is left is rounding."""
        return rounded(self.fit.noise) if self.fit.noise > _ROUNDING * self.scale else 0.0


class ColdStart(NamedTuple):
    """From rest with the one input off."""

    output: float
    set_point: float


@dataclass(frozen=True)
class TuningPlan:
    inputs: list[PlannedInput]
    disturbances: list[PlannedDisturbance]
    outputs: list[PlannedOutput]
    sample_time: float
    duration: float
    steps: list[float]
    """A set-point step for each output."""
    noise_gain: float
    assumptions: list[str]
    cold_start: ColdStart | None
    tour: list[float]
    """Where the gain follows the input's level: the set points that take it over the range of the test."""

    @property
    def needs_states(self) -> bool:
        """A transfer function has one gain, and starts at nominal. States allow each input only one dead time."""
        curved = any(model.gains for model in self.outputs[0].models.values())
        return len(self.outputs) == 1 and (curved or self.cold_start is not None)


def untested(log: Log, fits: Sequence[Fit]) -> list[tuple[Signal, Fit]]:
    """The doubtful paths that control of these outputs cannot do without. The log supports tuning if there are none."""
    if len(fits) > len(log.inputs):
        return [path for fit in fits for path in untested(log, [fit])]
    rows = zip(fits, _kept(log, fits), strict=True)
    return [(u, fit) for fit, row in rows for u in log.inputs if u.name in row and not row[u.name].usable]


def _kept(log: Log, fits: Sequence[Fit]) -> list[dict[str, Model]]:
    """The models that the record determines, and the least doubtful others until each output has an input."""
    grid = [[fit.models[signal.name] for signal in log.inputs] for fit in fits]
    kept = np.array([[model.usable for model in row] for row in grid])

    def vagueness(place: tuple[int, ...]) -> float:
        return grid[place[0]][place[1]].parameters["gain"].vagueness

    for place in sorted(np.ndindex(kept.shape), key=vagueness):
        with_it = kept.copy()
        with_it[place] = True
        if structural_rank(csr_array(with_it)) > structural_rank(csr_array(kept)):
            kept = with_it
    rows = []
    for fit, row in zip(fits, kept, strict=True):
        needed = [signal.name for signal, keep in zip(log.inputs, row, strict=True) if keep]
        rows.append({name: model for name, model in fit.models.items() if model.usable or name in needed})
    return rows


def _input(signal: Signal, balance: float | None, fits: Sequence[Fit]) -> PlannedInput:
    """An input at its first value; at the mean of its cycles; or at `balance`, where an integrator stands still."""
    low = min(signal.before, float(signal.values.min()))
    high = max(signal.before, float(signal.values.max()))
    in_per_cent = signal.unit.lower() in _PER_CENT and low >= 0 and high <= 100
    cycle_mean = next((fit.cycles_about[signal.name] for fit in fits if signal.name in fit.cycles_about), None)
    balance = balance if cycle_mean is None else cycle_mean
    nominal = signal.before if balance is None else balance
    # A loop cannot work about an input that is fully off or fully on.
    switched_off = nominal == low == 0
    near_end = in_per_cent and not _NEAR_END <= nominal <= 100 - _NEAR_END
    if (switched_off or near_end) and balance is None:
        nominal = (low + high) / 2
    model = fits[0].models[signal.name]
    if model.gains and len(fits) == 1 and balance is None:
        # Model error and the ranges are tried at nominal, so that goes where the gain is highest.
        steepest = int(np.argmax([abs(each.value) for each in model.gains]))
        nominal = (model.levels[steepest] + model.levels[steepest + 1]) / 2
    limits = (0.0, 100.0) if in_per_cent and 0 < nominal < 100 else None
    if limits is None and low == 0 < nominal and "pwm" in words(signal.name):
        limits = next(((0.0, float(full)) for full in _PWM_SCALES if high <= full and high.is_integer()), None)
    if limits is None and cycle_mean is not None and low == 0 and low < nominal < high:
        limits = (low, high)  # Off and on.
    return PlannedInput(signal, nominal, (low, high), limits, valves_of(fits).get(signal.name))


def _balances(inputs: list[Signal], fits: Sequence[Fit], rows: list[dict[str, Model]]) -> list[float | None]:
    """For each input that feeds an integrator, the value at which the integrators stand still."""

    def slope(model: Model | None) -> float:
        return model.gain if model is not None and model.form.integrates else 0

    slopes = np.array([[slope(row.get(u.name)) for u in inputs] for row in rows])
    shifts = np.linalg.pinv(slopes) @ [-fit.drift for fit in fits]
    return [
        u.before + float(shift) if feeds else None
        for u, shift, feeds in zip(inputs, shifts, np.count_nonzero(slopes, axis=0), strict=True)
    ]


def _output(fit: Fit, models: dict[str, Model], inputs: list[PlannedInput]) -> PlannedOutput:
    settled = [(u, models[u.signal.name]) for u in inputs if u.signal.name in models]
    nominal = fit.offset + sum(m.effect(u.signal.before, u.nominal) for u, m in settled if not m.form.integrates)
    swing = float(np.ptp(fit.predicted)) or float(np.ptp(fit.output.values))
    if fit.wander is not None:
        swing = min(swing, float(np.ptp(fit.output.values)))
    return PlannedOutput(fit, models, nominal, scale=rounded(swing, 3))


def _timing(outputs: list[PlannedOutput]) -> tuple[float, float]:
    """The sample time, and a duration in which a tuned loop settles."""
    duration = longest_delay = 0.0
    for output in outputs:
        span = float(output.fit.output.time[-1])
        for model in output.models.values():
            sluggish = model.delay + model.value("time_constant_2") + max(0, -model.value("lead")) + output.fit.interval
            if model.form.integrates:
                needed = max(_INTEGRATOR_SETTLING_LAGS * (sluggish + model.time_constant), span / 2)
            else:
                needed = min(model.settling, _LONGEST_SETTLING_RECORDS * span) + _SETTLING_LAGS * sluggish
            duration = max(duration, needed)
            longest_delay = max(longest_delay, model.delay)
    periods = [output.fit.present_pid.period for output in outputs if output.fit.present_pid]
    logged = min(periods or [output.fit.interval for output in outputs])
    finest = max(duration / _SAMPLES, longest_delay / _DELAY_SAMPLES)
    sample_time = rounded(logged, 3) if logged >= finest else _round_up(finest)
    samples = max(duration / sample_time, _FEWEST_SAMPLES)
    blocks = float(np.ceil(samples / _SAMPLES_ROUNDED_TO))
    return sample_time, sample_time * _SAMPLES_ROUNDED_TO * blocks


def _round_up(sample_time: float) -> float:
    decade = 10 ** np.floor(np.log10(sample_time))
    candidates = [factor * decade for factor in _ROUND_SAMPLE_TIMES]
    return rounded(min(candidate for candidate in candidates if candidate >= sample_time))


def _usable_gain(model: Model | None, duration: float) -> float:
    """The gain that a loop can draw on: the steady one, unless a scenario ends first."""
    if model is None:
        return 0.0
    if model.form.integrates or model.settling > duration:
        return float(np.sign(model.gain)) * abs(model.at(1j * _RADIANS_PER_SCENARIO / duration))
    return model.gain


def _scaled_gain(inputs: list[PlannedInput], outputs: list[PlannedOutput], duration: float) -> Floats:
    """(outputs, inputs)."""
    return np.array(
        [[_usable_gain(y.models.get(u.signal.name), duration) * u.scale / y.scale for u in inputs] for y in outputs]
    )


def _noise_gain_limit(outputs: list[PlannedOutput], weakest: float) -> float:
    """Integral action alone needs 1/`weakest`, the smallest scaled gain. Above that, allow what the noise permits."""
    noise = max(y.fit.noise / y.scale for y in outputs)
    within_jitter = _INPUT_JITTER / max(noise, 1e-9)
    least = _LEAST_NOISE_GAIN / weakest
    most = _MOST_NOISE_GAIN * max(1, 1 / weakest)
    return rounded(max(least, min(within_jitter, most)))


def _disturbances(outputs: list[PlannedOutput], room_per_step: Floats, duration: float) -> list[PlannedDisturbance]:
    """`room_per_step` is (inputs, outputs): the share of each input's room that undoes one scale of an output."""
    signals = {signal.name: signal for y in outputs for signal in y.fit.disturbances if signal.name in y.models}
    planned = []
    for name, signal in signals.items():
        scale = rounded(float(np.ptp(np.r_[signal.before, signal.values])), 3)
        effects = np.array([_usable_gain(y.models.get(name), duration) * scale / y.scale for y in outputs])
        demand = float(np.abs(room_per_step @ effects).max())
        planned.append(PlannedDisturbance(signal, scale, rounded(scale * min(_LARGEST_STEP, _ROOM_USED / demand))))
    return planned


def _cold_start(log: Log, u: PlannedInput, y: PlannedOutput) -> ColdStart | None:
    """Up to the highest set point of the log, or as far as its output went."""
    model = y.models[u.signal.name]
    cold = y.nominal + model.effect(u.nominal, 0)
    was_logged = len(u.signal.time) > 1
    # An input that is on at the first row leaves the cold level as uncertain as the gain.
    doubt = 0 if y.fit.at_rest or y.fit.cycles_about else model.parameters["gain"].vagueness / 2
    near = _COLD * y.scale + doubt * abs(model.effect(0, u.signal.before))
    if model.form.integrates or not was_logged or u.tested[0] != 0 or abs(y.fit.predicted[0] - cold) > near:
        return None
    set_point = log.setpoints.get(y.fit.output.name)
    rise = float(np.max(np.sign(model.gain) * ((y.fit.predicted if set_point is None else set_point.values) - cold)))
    reach = abs(model.effect(0, (u.limits or u.tested)[1]))
    return ColdStart(cold, cold + float(np.sign(model.gain)) * min(rise, _WITHIN_REACH * reach))


def _tour(u: PlannedInput, y: PlannedOutput) -> list[float]:
    """The set points in the middle of the curve's two end pieces, and of its flattest."""
    model = y.models[u.signal.name]
    if not model.gains or model.form.integrates:
        return []
    flattest = int(np.argmin([abs(each.value) for each in model.gains]))
    middles = [
        (model.levels[piece] + model.levels[piece + 1]) / 2 for piece in sorted({0, flattest, len(model.gains) - 1})
    ]
    away = sorted((level for level in middles if level != u.nominal), key=lambda level: abs(level - u.nominal))
    return [y.nominal + model.effect(u.nominal, level) for level in (*away, u.nominal)]


def plan_tuning(log: Log, fits: Sequence[Fit]) -> TuningPlan:
    """A tuning problem that stays within what the test covered."""
    if len(fits) > len(log.inputs):
        raise InputError(
            f"{log.source}: {len(log.inputs)} input(s) cannot hold {len(fits)} outputs at their set points, so no "
            "study is written; choose the outputs to control with --output."
        )
    rows = _kept(log, fits)
    signals = [signal for signal in log.inputs if any(signal.name in row for row in rows)]
    balances = _balances(signals, fits, rows)
    inputs = [_input(signal, balance, fits) for signal, balance in zip(signals, balances, strict=True)]
    outputs = [_output(fit, row, inputs) for fit, row in zip(fits, rows, strict=True)]
    sample_time, duration = _timing(outputs)
    gain = _scaled_gain(inputs, outputs, duration)
    weakest = float(np.linalg.svd(gain, compute_uv=False)[-1])
    if weakest < _ROUNDING:
        raise InputError(
            f"{log.source}: the inputs cannot move the outputs independently, so no study is written; choose fewer "
            "with --output."
        )
    rooms = np.array([u.room / u.scale for u in inputs])
    room_per_step = np.linalg.pinv(gain) / rooms[:, None]
    demands = np.abs(room_per_step).max(axis=0)
    steps = [
        rounded(y.scale * min(_LARGEST_STEP, _ROOM_USED / demand))
        for y, demand in zip(outputs, demands.tolist(), strict=True)
    ]
    noise_gain = _noise_gain_limit(outputs, weakest)
    assumptions = [
        f"The effect of {name!r} on {fit.output.name!r} is taken as zero, because the record does not determine it."
        for fit, row in zip(fits, rows, strict=True)
        for name in fit.models
        if name not in row
    ]
    assumptions += [
        f"{name!r} was switched in the test, and the study moves it smoothly. If it can only be on or off, drive it by "
        "a duty cycle whose period is well under the dead time."
        for name in dict.fromkeys(name for fit in fits for name in fit.cycles_about)
    ]
    if not log.in_seconds:
        assumptions.append("The log does not give its unit of time; seconds are assumed.")
    disturbances = _disturbances(outputs, room_per_step, duration)
    first = outputs[0]
    cold_start = _cold_start(log, inputs[0], first) if len(inputs) == 1 else None
    if cold_start and inputs[0].limits is None:
        assumptions.append(
            f"The log does not show how far {inputs[0].signal.name!r} can go. A cold start depends on that, so put "
            "its `max` into the study."
        )
    tour = _tour(inputs[0], first) if len(inputs) == 1 else []
    return TuningPlan(
        inputs, disturbances, outputs, sample_time, duration, steps, noise_gain, assumptions, cold_start, tour
    )
