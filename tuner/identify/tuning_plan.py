"""The choices that turn fitted models into a tuning problem: operating point, scales, steps, limits and timing."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import structural_rank

from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.identify.fit import Fit
from tuner.identify.model import Model
from tuner.logs import Log, Signal

_SAMPLES = 1500
"""The most samples in a tuning scenario."""
_DELAY_SAMPLES = 20
_PER_CENT = ("%", "pct", "percent", "per cent")


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True)
class PlannedInput:
    signal: Signal
    nominal: float
    tested: tuple[float, float]
    limits: tuple[float, float] | None

    @property
    def scale(self) -> float:
        return rounded(self.tested[1] - self.tested[0], 3)

    @property
    def room(self) -> float:
        """How far a scenario may ask it to move, either way."""
        low, high = self.limits or (-np.inf, np.inf)
        return min(self.scale, self.nominal - low, high - self.nominal)


@dataclass(frozen=True)
class PlannedOutput:
    fit: Fit
    models: dict[str, Model]
    """By input name; those that go into the study."""
    nominal: float
    scale: float

    @property
    def noise(self) -> float:
        """0 where all that is left is rounding."""
        return rounded(self.fit.noise) if self.fit.noise > 1e-6 * self.scale else 0.0


@dataclass(frozen=True)
class TuningPlan:
    inputs: list[PlannedInput]
    outputs: list[PlannedOutput]
    sample_time: float
    duration: float
    steps: list[float]
    """A set-point step for each output."""
    noise_gain: float
    assumptions: list[str]


def _kept(fits: Sequence[Fit]) -> list[dict[str, Model]]:
    """The models that the record determines, and the least doubtful others until each output has an input."""
    grid = [list(fit.models.values()) for fit in fits]
    kept = np.array([[not model.doubt for model in row] for row in grid])

    def vagueness(place: tuple[int, ...]) -> float:
        gain = grid[place[0]][place[1]].parameters["gain"]
        return (gain.high - gain.low) / (abs(gain.value) or 1e-300)

    for place in sorted(np.ndindex(kept.shape), key=vagueness):
        if structural_rank(csr_array(kept)) < len(fits):
            kept[place] = True
    return [dict(compress(fit.models.items(), row)) for fit, row in zip(fits, kept, strict=True)]


def _input(signal: Signal, balance: float | None) -> PlannedInput:
    """An input at its first value, or at `balance` if an integrator needs that to stand still."""
    low, high = min(signal.before, float(signal.values.min())), max(signal.before, float(signal.values.max()))
    limits = (0.0, 100.0) if signal.unit.lower() in _PER_CENT and low >= 0 and high <= 100 else None
    nominal = signal.before if balance is None else balance
    # A loop cannot work about an input that is fully off or fully on.
    at_end = nominal == low == 0 or (limits is not None and not 2 <= nominal <= 98)
    if at_end and balance is None:
        nominal = (low + high) / 2
    return PlannedInput(signal, nominal, (low, high), limits if limits and 0 < nominal < 100 else None)


def _balances(inputs: list[Signal], fits: Sequence[Fit], rows: list[dict[str, Model]]) -> list[float | None]:
    """For each input that feeds an integrator, the value at which the integrators stand still."""
    slopes = np.array(
        [[row[u.name].gain if u.name in row and row[u.name].form.integrates else 0 for u in inputs] for row in rows]
    )
    shifts = np.linalg.pinv(slopes) @ [-fit.drift for fit in fits]
    return [
        u.before + float(shift) if feeds else None
        for u, shift, feeds in zip(inputs, shifts, np.count_nonzero(slopes, axis=0), strict=True)
    ]


def _output(fit: Fit, models: dict[str, Model], inputs: list[PlannedInput]) -> PlannedOutput:
    settled = [(u, models[u.signal.name]) for u in inputs if u.signal.name in models]
    nominal = fit.offset + sum(m.gain * (u.nominal - u.signal.before) for u, m in settled if not m.form.integrates)
    low, high = float(fit.output.values.min()), float(fit.output.values.max())
    return PlannedOutput(fit, models, nominal, rounded(float(np.ptp(fit.predicted)) or high - low, 3))


def _timing(outputs: list[PlannedOutput]) -> tuple[float, float]:
    """The sample time, and a duration in which a tuned loop settles."""
    duration = longest_delay = 0.0
    for output in outputs:
        span = float(output.fit.output.time[-1])
        for model in output.models.values():
            sluggish = model.delay + model.value("time_constant_2") + max(0, -model.value("lead")) + output.fit.interval
            if model.form.integrates:
                needed = max(40 * (sluggish + model.time_constant), span / 2)
            else:
                needed = min(model.settling, 3 * span) + 12 * sluggish
            duration, longest_delay = max(duration, needed), max(longest_delay, model.delay)
    logged = min(output.fit.interval for output in outputs)
    finest = max(duration / _SAMPLES, longest_delay / _DELAY_SAMPLES)
    decade = 10 ** np.floor(np.log10(finest))
    sample_time = (
        rounded(logged, 3)
        if logged >= finest
        else next(rounded(k * decade) for k in (1, 2, 2.5, 5, 10) if k * decade >= finest)
    )
    return sample_time, sample_time * 50 * float(np.ceil(max(duration / sample_time, 100) / 50))


def _scaled_gain(inputs: list[PlannedInput], outputs: list[PlannedOutput], duration: float) -> Floats:
    """The scaled gain (outputs, inputs) that a loop can draw on: the steady one, unless a scenario ends first."""

    def gain(model: Model | None) -> float:
        if model is None:
            return 0.0
        slow = model.form.integrates or model.settling > duration
        return float(np.sign(model.gain)) * abs(model.at(5j / duration)) if slow else model.gain

    return np.array([[gain(y.models.get(u.signal.name)) * u.scale / y.scale for u in inputs] for y in outputs])


def plan_tuning(log: Log, fits: Sequence[Fit]) -> TuningPlan:
    """A tuning problem that stays within what the test covered."""
    if len(fits) > len(log.inputs):
        raise InputError(
            f"{log.path}: {len(log.inputs)} input(s) cannot hold {len(fits)} outputs at their set points, so no study "
            "is written; choose the outputs to control with --output."
        )
    rows = _kept(fits)
    signals = [signal for signal in log.inputs if any(signal.name in row for row in rows)]
    inputs = [_input(signal, balance) for signal, balance in zip(signals, _balances(signals, fits, rows), strict=True)]
    outputs = [_output(fit, row, inputs) for fit, row in zip(fits, rows, strict=True)]
    sample_time, duration = _timing(outputs)
    gain = _scaled_gain(inputs, outputs, duration)
    weakest = float(np.linalg.svd(gain, compute_uv=False)[-1])
    if weakest < 1e-6:
        raise InputError(
            f"{log.path}: the inputs cannot move the outputs independently, so no study is written; choose fewer "
            "with --output."
        )
    rooms = np.array([u.room / u.scale for u in inputs])
    demands = (np.abs(np.linalg.pinv(gain)) / rooms[:, None]).max(axis=0)
    steps = [rounded(y.scale * min(0.25, 0.4 / demand)) for y, demand in zip(outputs, demands.tolist(), strict=True)]
    # Integral action alone needs a noise gain of 1/weakest. Above that, allow what keeps the inputs' jitter near 5 %.
    noise = max(y.fit.noise / y.scale for y in outputs)
    noise_gain = rounded(max(3 / weakest, min(0.05 / max(noise, 1e-9), 30 * max(1, 1 / weakest))))
    assumptions = [
        f"The effect of {name!r} on {fit.output.name!r} is taken as zero, because the record does not determine it."
        for fit, row in zip(fits, rows, strict=True)
        for name in fit.models
        if name not in row
    ]
    if not log.in_seconds:
        assumptions.append("The log does not give its unit of time; seconds are assumed.")
    return TuningPlan(inputs, outputs, sample_time, duration, steps, noise_gain, assumptions)
