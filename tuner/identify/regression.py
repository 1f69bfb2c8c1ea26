"""Output-error least squares for one output. Gains, offset and initial state are linear, and are solved outright."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import correlate

from tuner.arrays import Floats
from tuner.identify.model_forms import Moves, Shape

# From a swing that hardly decays, to two lags so far apart that the shorter does not show.
_LOWEST_DAMPING = 0.02
_HIGHEST_DAMPING = 50.0
# Beyond these, a lag looks like none at all, or like an integrator.
_SHORTEST_LAGS_PER_SAMPLE = 20
_LONGEST_LAG_RECORDS = 100
_LONGEST_DELAY_SHARE = 0.95
"""Of the time after an input's first move, so that some of the response is left in the record."""
_RIDGE = 1e-12
"""It keeps twin columns solvable."""
_TOLERANCE = 1e-6
"""A refinement ends when a step saves less than this share of the squared error."""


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
        return self.interval / _SHORTEST_LAGS_PER_SAMPLE, _LONGEST_LAG_RECORDS * self.span

    @cached_property
    def forced(self) -> Callable[[int, Shape], list[Floats]]:
        """An input's terms for a shape. The search changes one input's shape at a time, so the others are kept."""
        time = self.time
        inputs = self.inputs

        @lru_cache(maxsize=2 * len(inputs))
        def terms(index: int, shape: Shape) -> list[Floats]:
            return shape.forced(inputs[index], time)

        return terms

    def longest_delay(self, index: int) -> float:
        return max(_LONGEST_DELAY_SHARE * (self.span - self.inputs[index].first), self.interval)


def solve(columns: list[Floats], target: Floats) -> tuple[Floats, Floats]:
    """The coefficients of the columns that best give `target`, and the residual."""
    basis = np.array(columns)
    gram = basis @ basis.T
    norms = np.sqrt(gram.diagonal())
    norms[norms < 1e-100] = 1  # A response that falls wholly outside the record.
    scales = norms[:, None] * norms
    inverse = np.linalg.inv(gram / scales + _RIDGE * np.eye(len(norms))) / scales
    coefficients = inverse @ (basis @ target)
    # A second pass takes out the error of the normal equations.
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
        integrating = [shape for shape in self.shapes if shape.form.integrates]
        settling = [shape for shape in self.shapes if not shape.form.integrates]
        sources = integrating[:1] + settling  # Several integrators share one drift.
        free = [] if self.at_rest else [term for shape in sources for term in shape.free(time)]
        return [*forced, np.ones(len(time)), *free]

    @cached_property
    def solution(self) -> tuple[Floats, Floats]:
        return solve(self.columns(), self.record.output)

    @property
    def coefficients(self) -> Floats:
        return self.solution[0]

    @property
    def residual(self) -> Floats:
        return self.solution[1]

    @cached_property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.residual**2)))

    @property
    def unknowns(self) -> int:
        return len(self.coefficients) + len(self.nonlinear())

    def term(self, index: int) -> int:
        """Where an input's gain stands among the coefficients. One past the last input is the offset."""
        return sum(shape.form.terms for shape in self.shapes[:index])

    def effect(self, index: int) -> float:
        """How far an input moves the output, peak to peak."""
        terms = self.record.forced(index, self.shapes[index])
        return float(np.ptp(self.coefficients[self.term(index) : self.term(index + 1)] @ np.array(terms)))

    def changed(self, index: int, shape: Shape) -> "Trial":
        return replace(self, shapes=(*self.shapes[:index], shape, *self.shapes[index + 1 :]))

    def nonlinear(self) -> Floats:
        """The nonlinear unknowns, free of units: per input, its dead time in samples and the logarithms of the rest."""
        unit = self.record.interval
        values = []
        for shape in self.shapes:
            # Counting from 1 keeps the optimiser's first trust region open when the dead time starts at 0.
            values.append(1 + shape.delay / unit)
            if shape.form.order >= 1:
                values.append(np.log(shape.lag / unit))
            if shape.form.order == 2:
                values.append(np.log(shape.damping))
        return np.array(values)

    def with_nonlinear(self, values: Floats) -> "Trial":
        """The inverse of `nonlinear`."""
        unit = self.record.interval
        remaining = iter(values.tolist())
        shapes = []
        for shape in self.shapes:
            delay = (next(remaining) - 1) * unit
            lag = unit * float(np.exp(next(remaining))) if shape.form.order >= 1 else 1.0
            damping = float(np.exp(next(remaining))) if shape.form.order == 2 else 1.0
            shapes.append(Shape(shape.form, delay, lag, damping))
        return replace(self, shapes=tuple(shapes))

    def bounds(self) -> tuple[Floats, Floats]:
        """Of the nonlinear unknowns."""
        shortest_lag, longest_lag = self.record.lag_range
        low = []
        high = []
        for index, shape in enumerate(self.shapes):
            low.append(Shape(shape.form, 0.0, shortest_lag, _LOWEST_DAMPING))
            high.append(Shape(shape.form, self.record.longest_delay(index), longest_lag, _HIGHEST_DAMPING))
        return replace(self, shapes=tuple(low)).nonlinear(), replace(self, shapes=tuple(high)).nonlinear()

    def _nonlinear_scales(self) -> list[float]:
        """A telling change in each nonlinear unknown. A dead time matters in proportion to the lag that follows it."""
        scales = []
        for shape in self.shapes:
            telling_delay = min(shape.lag, shape.delay + shape.lag / 10)
            scales.append(1 + telling_delay / self.record.interval)
            scales.extend(1.0 for _ in range(shape.form.order))
        return scales

    def refined(self, steps: int = 40) -> "Trial":
        """The nearest minimum."""
        low, high = self.bounds()
        start = np.clip(self.nonlinear(), low, high)
        scale = max(self.rmse, 1e-9 * float(np.ptp(self.record.output)))
        found = least_squares(
            lambda values: self.with_nonlinear(values).residual / scale,
            start.copy(),
            bounds=(low, high),
            x_scale=self._nonlinear_scales(),
            ftol=_TOLERANCE,
            max_nfev=steps,
        )
        return best([self.with_nonlinear(found.x), self.with_nonlinear(start)])


def best(trials: Iterable[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.rmse)
