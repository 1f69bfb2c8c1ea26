"""Output-error least squares for one output. Gains, offset and initial state are linear, and are solved outright."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import correlate

from tuner.arrays import Floats
from tuner.identify.model_forms import Moves, Shape

_DAMPING = (0.02, 50.0)


@dataclass(frozen=True)
class FitData:
    """The readings of one output, and the inputs behind them."""

    time: Floats
    output: Floats
    inputs: tuple[Moves, ...]
    interval: float

    @property
    def span(self) -> float:
        return float(self.time[-1])

    @property
    def lag_range(self) -> tuple[float, float]:
        return self.interval / 20, 100 * self.span

    @cached_property
    def forced(self) -> Callable[[int, Shape], list[Floats]]:
        """An input's terms for a shape. The search changes one input's shape at a time, so the others are kept."""
        time, inputs = self.time, self.inputs
        return lru_cache(2 * len(inputs))(lambda index, shape: shape.forced(inputs[index], time))

    def longest_delay(self, index: int) -> float:
        return max(0.95 * (self.span - self.inputs[index].first), self.interval)


def solve(columns: list[Floats], target: Floats) -> tuple[Floats, Floats]:
    """The coefficients of the columns that best give `target`, and the residual."""
    basis = np.array(columns)
    gram = basis @ basis.T
    norms = np.sqrt(gram.diagonal())
    norms[norms < 1e-100] = 1  # A response that falls wholly outside the record.
    scales = norms[:, None] * norms
    # The ridge keeps twin columns solvable; the second pass takes out the error of the normal equations.
    inverse = np.linalg.inv(gram / scales + 1e-12 * np.eye(len(norms))) / scales
    coefficients = inverse @ (basis @ target)
    coefficients += inverse @ (basis @ (target - coefficients @ basis))
    return coefficients, target - coefficients @ basis


def noise_level(residual: Floats) -> float:
    """The standard deviation of the quick part of the residual. A filtered sensor shows it only over a few samples."""
    return max(float(np.std(residual[lag:] - residual[:-lag])) for lag in (1, 2, 4)) / float(np.sqrt(2))


def correlation_length(residual: Floats) -> float:
    """How many samples in a row make one independent one: the autocorrelation, summed until it first turns negative."""
    covariance = correlate(residual, residual, method="fft")[len(residual) - 1 :]
    if covariance[0] <= 0:
        return 1.0
    end = int(np.argmax(covariance <= 0)) or len(covariance)
    return float(2 * covariance[:end].sum() / covariance[0] - 1)


@dataclass(frozen=True)
class Trial:
    """A shape for each input, with the linear coefficients that suit them best."""

    record: FitData
    shapes: tuple[Shape, ...]
    at_rest: bool = True

    def columns(self) -> list[Floats]:
        """Each input's terms in turn, then the offset, then any motion left from before the record."""
        time = self.record.time
        forced = [term for index, shape in enumerate(self.shapes) for term in self.record.forced(index, shape)]
        # Several integrators share one drift.
        sources = [shape for shape in self.shapes if not shape.form.integrates]
        sources = [shape for shape in self.shapes if shape.form.integrates][:1] + sources
        free = [] if self.at_rest else [term for shape in sources for term in shape.free(time)]
        return [*forced, np.ones(len(time)), *free]

    @cached_property
    def solution(self) -> tuple[Floats, Floats]:
        return solve(self.columns(), self.record.output)

    @property
    def residual(self) -> Floats:
        return self.solution[1]

    @cached_property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.residual**2)))

    @property
    def unknowns(self) -> int:
        return len(self.solution[0]) + len(self.knobs())

    def term(self, index: int) -> int:
        """Where an input's gain stands among the coefficients. One past the last input is the offset."""
        return sum(shape.form.terms for shape in self.shapes[:index])

    def effect(self, index: int) -> float:
        """How far an input moves the output, peak to peak."""
        terms = self.record.forced(index, self.shapes[index])
        return float(np.ptp(self.solution[0][self.term(index) : self.term(index + 1)] @ np.array(terms)))

    def changed(self, index: int, shape: Shape) -> "Trial":
        return replace(self, shapes=(*self.shapes[:index], shape, *self.shapes[index + 1 :]))

    def knobs(self) -> Floats:
        """The nonlinear unknowns, free of units: per input, its dead time in samples and the logarithms of the rest."""
        unit = self.record.interval
        # Counting from 1 keeps the optimiser's first trust region open when the dead time starts at 0.
        rows = [(1 + s.delay / unit, np.log(s.lag / unit), np.log(s.damping))[: 1 + s.form.order] for s in self.shapes]
        return np.array([knob for row in rows for knob in row])

    def turned(self, knobs: Floats) -> "Trial":
        unit, rest = self.record.interval, iter(knobs.tolist())
        shapes = []
        for shape in self.shapes:
            delay = (next(rest) - 1) * unit
            lag = unit * float(np.exp(next(rest))) if shape.form.order else 1.0
            shapes.append(Shape(shape.form, delay, lag, float(np.exp(next(rest))) if shape.form.order == 2 else 1.0))
        return replace(self, shapes=tuple(shapes))

    def bounds(self) -> tuple[Floats, Floats]:
        lags = self.record.lag_range
        low = [Shape(shape.form, 0.0, lags[0], _DAMPING[0]) for shape in self.shapes]
        high = [Shape(s.form, self.record.longest_delay(i), lags[1], _DAMPING[1]) for i, s in enumerate(self.shapes)]
        return replace(self, shapes=tuple(low)).knobs(), replace(self, shapes=tuple(high)).knobs()

    def refined(self, steps: int = 40) -> "Trial":
        """The nearest minimum."""
        low, high = self.bounds()
        scale = max(self.rmse, 1e-9 * float(np.ptp(self.record.output)))
        # A dead time matters in proportion to the lag that follows it.
        reach = [
            (1 + min(s.lag, s.delay + s.lag / 10) / self.record.interval, 1, 1)[: 1 + s.form.order] for s in self.shapes
        ]
        found = least_squares(
            lambda knobs: self.turned(knobs).residual / scale,
            np.clip(self.knobs(), low, high),
            bounds=(low, high),
            x_scale=[each for row in reach for each in row],
            ftol=1e-6,
            max_nfev=steps,
        )
        return best([self.turned(found.x), self.turned(np.clip(self.knobs(), low, high))])


def best(trials: Iterable[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.rmse)
