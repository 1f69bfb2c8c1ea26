"""Least squares for one output, with or without a drift. Gains, offset and initial state are solved outright."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from tuner.arrays import Floats, Ints
from tuner.estimate.identification.drift import Drift, Whitener
from tuner.estimate.identification.model_forms import InitialState, Moves, Shape
from tuner.estimate.residuals import independent_samples, solve

# From a swing that hardly decays, to two lags so far apart that the shorter does not show.
_LOWEST_DAMPING = 0.02
_HIGHEST_DAMPING = 50.0
# Beyond these, a lag looks like none at all, or like an integrator.
_SHORTEST_LAGS_PER_SAMPLE = 20
_LONGEST_LAG_RECORDS = 100
_LEAST_DRIFT = Drift(wander=1e-4, load=1e-5, lag=0.3)
_MOST_DRIFT = 1e5
"""Against the white noise, of which there is then next to none."""
_LONGEST_DELAY_SHARE = 0.95
"""Of the time after an input's first move, so that some of the response is left in the record."""
NEGLIGIBLE_ERROR = 1e-4
"""As a share of the output's standard deviation. It keeps fits to noiseless data from being ranked by rounding."""
HIGHEST_DEGREE = 8
_TOLERANCE = 1e-6
"""A refinement ends when a step saves less than this share of the squared error."""
_DRIFT_TOLERANCE = 0.01
"""With a drift, when it saves less than this share of one reading's. The drift's own optimum is often very flat."""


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

    @cached_property
    def left_over(self) -> Callable[[int, Shape, InitialState], list[Floats]]:
        """Likewise for the motion that an input left from before the record."""
        time = self.time
        inputs = self.inputs

        @lru_cache(maxsize=len(inputs) + 1)
        def terms(index: int, shape: Shape, start: InitialState) -> list[Floats]:
            return shape.left_over(start, time, inputs[index].varied)

        return terms

    @cached_property
    def whitener(self) -> Callable[[Drift], Whitener]:
        """The filter for a drift. The search often changes a shape and leaves the drift, so the last few are kept."""
        steps = np.diff(self.time) / self.interval
        return lru_cache(maxsize=4)(lambda drift: Whitener(drift, steps))

    @cached_property
    def polynomials(self) -> list[Floats]:
        """Legendre's, over the record, from the first degree."""
        return list(np.polynomial.legendre.legvander(2 * self.time / self.span - 1, HIGHEST_DEGREE).T[1:])

    def part(self, rows: Ints | slice) -> "FitData":
        """Some of the readings, with the whole of the inputs."""
        return replace(self, time=self.time[rows], output=self.output[rows])

    def longest_delay(self, index: int) -> float:
        return max(_LONGEST_DELAY_SHARE * (self.span - self.inputs[index].first), self.interval)


@dataclass(frozen=True)
class Regression:
    """A shape for each input, with the linear coefficients that suit them best."""

    record: FitData
    shapes: tuple[Shape, ...]
    start: InitialState = InitialState.AT_REST
    drift: Drift | None = None
    """None takes all that the model misses as white noise: the output-error method."""
    smooth_degree: int = 0
    """Of a polynomial in time that is fitted too, for a drift that is smoother than any random one."""
    held: tuple[float, ...] = ()
    """The inputs' coefficients, if they are given instead of solved for."""

    def columns(self) -> list[Floats]:
        """Each input's terms in turn, then the offset, any motion left from before the record, and any polynomial."""
        smooth = self.record.polynomials[: self.smooth_degree] if self.smooth_degree else []
        return [*self.plant_columns(), *smooth]

    def plant_columns(self) -> list[Floats]:
        time = self.record.time
        columns = [term for index, shape in enumerate(self.shapes) for term in self.record.forced(index, shape)]
        columns.append(np.ones(len(time)))
        if self.start is InitialState.AT_REST:
            return columns
        integrators = max((shape.form.integrators for shape in self.shapes), default=0)
        columns += [time**power for power in range(1, integrators + 1)]  # The inputs share these.
        for index, shape in enumerate(self.shapes):
            columns += self.record.left_over(index, shape, self.start)
        return columns

    def weighed(self, signals: Floats) -> Floats:
        """(signals, readings) as the fit weighs them."""
        if self.drift is None:
            return signals
        whitener = self.record.whitener(self.drift)
        return whitener.price * whitener(signals)

    @cached_property
    def _solution(self) -> tuple[Floats, Floats]:
        signals = self.weighed(np.array([*self.columns(), self.record.output]))
        given = len(self.held)
        target = signals[-1] - np.array(self.held) @ signals[:given] if given else signals[-1]
        coefficients, errors = solve(signals[given:-1], target)
        return np.concatenate([self.held, coefficients]), errors

    @property
    def coefficients(self) -> Floats:
        return self._solution[0]

    @property
    def errors(self) -> Floats:
        """What the fit makes small: the residual or, with a drift, the error in predicting each reading."""
        return self._solution[1]

    @cached_property
    def misfit(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @cached_property
    def residual(self) -> Floats:
        """The readings less the simulated output, from the start that brings that closest."""
        if self.drift is None:
            return self.errors
        forced = self.term(len(self.shapes))
        columns = self.plant_columns()
        return solve(columns[forced:], self.record.output - self.coefficients[:forced] @ np.array(columns[:forced]))[1]

    @cached_property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.residual**2)))

    @property
    def unknowns(self) -> int:
        return len(self.coefficients) + len(self.nonlinear())

    def term(self, index: int) -> int:
        """Where an input's gain stands among the coefficients. One past the last input is the offset."""
        return sum(shape.form.terms for shape in self.shapes[:index])

    def gain(self, index: int) -> float:
        return float(self.coefficients[self.term(index)])

    @property
    def gains(self) -> Floats:
        """All the inputs' coefficients."""
        return self.coefficients[: self.term(len(self.shapes))]

    def response(self, index: int, s: NDArray[Any] | complex) -> NDArray[Any]:
        """The values of an input's transfer function."""
        numerator = self.coefficients[self.term(index) : self.term(index + 1)]
        return np.asarray(np.polyval(numerator[::-1], s) * self.shapes[index].at(s))

    def driven_by(self, index: int, moves: Moves) -> "Regression":
        """The same fit, with other moves for one input."""
        inputs = (*self.record.inputs[:index], moves, *self.record.inputs[index + 1 :])
        return replace(self, record=replace(self.record, inputs=inputs))

    def effect(self, index: int) -> float:
        """How far an input moves the output, peak to peak."""
        terms = self.record.forced(index, self.shapes[index])
        return float(np.ptp(self.coefficients[self.term(index) : self.term(index + 1)] @ np.array(terms)))

    def changed(self, index: int, shape: Shape) -> "Regression":
        return replace(self, shapes=(*self.shapes[:index], shape, *self.shapes[index + 1 :]))

    def nonlinear(self) -> Floats:
        """The nonlinear unknowns, free of units: each dead time in samples, and the logarithms of the rest."""
        unit = self.record.interval
        values = []
        for shape in self.shapes:
            # Counting from 1 keeps the optimiser's first trust region open when the dead time starts at 0.
            values.append(1 + shape.delay / unit)
            if shape.form.order >= 1:
                values.append(np.log(shape.lag / unit))
            if shape.form.order == 2:
                values.append(np.log(shape.damping))
            if shape.third_lag:
                values.append(np.log(shape.third_lag / unit))
        if self.drift is not None:
            values.extend(np.log([self.drift.wander, self.drift.load, self.drift.lag]))
        return np.array(values)

    def with_nonlinear(self, values: Floats) -> "Regression":
        """The inverse of `nonlinear`."""
        unit = self.record.interval
        remaining = iter(values.tolist())
        shapes = []
        for shape in self.shapes:
            delay = (next(remaining) - 1) * unit
            lag = unit * float(np.exp(next(remaining))) if shape.form.order >= 1 else 1.0
            damping = float(np.exp(next(remaining))) if shape.form.order == 2 else 1.0
            third_lag = unit * float(np.exp(next(remaining))) if shape.third_lag else 0.0
            shapes.append(Shape(shape.form, delay, lag, damping, third_lag))
        drift = None if self.drift is None else Drift(*np.exp(list(remaining)).tolist())
        return replace(self, shapes=tuple(shapes), drift=drift)

    def bounds(self) -> tuple[Floats, Floats]:
        """Of the nonlinear unknowns."""
        shortest_lag, longest_lag = self.record.lag_range
        low = []
        high = []
        for index, shape in enumerate(self.shapes):
            low.append(Shape(shape.form, 0.0, shortest_lag, _LOWEST_DAMPING, shape.third_lag and shortest_lag))
            longest_delay = self.record.longest_delay(index)
            high.append(
                Shape(shape.form, longest_delay, longest_lag, _HIGHEST_DAMPING, shape.third_lag and longest_lag)
            )
        most_drift = Drift(_MOST_DRIFT, _MOST_DRIFT, lag=1 + self.record.span / self.record.interval)
        lowest = replace(self, shapes=tuple(low), drift=self.drift and _LEAST_DRIFT)
        highest = replace(self, shapes=tuple(high), drift=self.drift and most_drift)
        return lowest.nonlinear(), highest.nonlinear()

    def _nonlinear_scales(self) -> list[float]:
        """A telling change in each nonlinear unknown. A dead time matters in proportion to the lag that follows it."""
        scales = []
        for shape in self.shapes:
            telling_delay = min(shape.lag, shape.delay + shape.lag / 10)
            scales.append(1 + telling_delay / self.record.interval)
            scales.extend(1.0 for _ in range(shape.form.order + bool(shape.third_lag)))
        return scales + [1.0] * (len(self.nonlinear()) - len(scales))

    def refined(self, steps: int = 40, hold_dampings: bool = False) -> "Regression":
        """The nearest minimum."""
        low, high = self.bounds()
        if hold_dampings:
            nudged = tuple(replace(shape, damping=shape.damping * (1 + _TOLERANCE)) for shape in self.shapes)
            above = replace(self, shapes=nudged).nonlinear()
            held = above != self.nonlinear()
            low[held] = self.nonlinear()[held]
            high[held] = above[held]
        start = np.clip(self.nonlinear(), low, high)
        scale = max(self.misfit, 1e-9 * float(np.ptp(self.record.output)))
        found = least_squares(
            lambda values: self.with_nonlinear(values).errors / scale,
            start.copy(),
            bounds=(low, high),
            x_scale=self._nonlinear_scales(),
            ftol=_TOLERANCE if self.drift is None else _DRIFT_TOLERANCE / len(self.errors),
            max_nfev=steps,
        )
        return best([self.with_nonlinear(found.x), self.with_nonlinear(start)])


def best(trials: Iterable[Regression]) -> Regression:
    return min(trials, key=lambda trial: trial.misfit)


def evidence(better: Regression, worse: Regression) -> float:
    """Twice the log of the likelihood ratio, discounted where the errors are correlated. Chance gives 1 an unknown."""
    floor = NEGLIGIBLE_ERROR * float(np.std(better.record.output))
    independent = independent_samples(better.errors)
    return float(2 * independent * np.log((worse.misfit + floor) / (better.misfit + floor)))
