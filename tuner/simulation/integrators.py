"""One integration step of a plant, as expressions: the states at its middle and at its end.

A step's weights (its length, or matrices that stand for it) are symbols, filled in for each lane.
"""

from math import ceil
from typing import Protocol

import numpy as np

from tuner import caps
from tuner.arrays import Bools, Floats
from tuner.errors import InputError
from tuner.kernel.symbolic.tree import (
    ZERO,
    Expr,
    Exprs,
    apply,
    array,
    dependents,
    matrix_symbol,
    product,
    substitute,
    symbol,
    symbols,
    walk,
)
from tuner.plants.equations import Equations
from tuner.plants.linear.system import hold
from tuner.plants.plant import Plant
from tuner.simulation.experiment import Experiment

COUNT_SLACK = 1e-6
"""Taken off a number of steps before it is rounded up, so that a rounding error does not add a step."""
_ENDLESS = 1e9
"""Stands for an infinite number of steps."""
_STIFF = 12
"""Runge-Kutta steps a sample beyond which the exponential method is the cheaper."""
_LASTING_MODE_STEPS = 4
"""Runge-Kutta steps for each radian that a mode rings, or each factor e that it grows. One that decays needs one."""
_SLOW_MODE = 0.1
"""In radians or factors e a sample. The third-order method gets the rate of such a mode right to 0.004 %."""
_QUICK_DECAY = 3
"""A mode that decays by this many factors e in a sample is gone before its ringing matters."""
_NONLINEAR_TOLERANCE = 0.1
"""The exponential method is only of second order in what is not linear, so it may be less rough."""


class Integrator(Protocol):
    middle: Exprs
    end: Exprs
    before_end: Exprs
    """Where the states stand until the step ends. Only a discrete plant then jumps."""
    doubt: Exprs
    """For each state, `end` less a cruder estimate of it; ZERO where the step is exact."""
    tolerance: float
    """Its share of the roughness that a run may have before it is repeated with shorter steps."""

    def weights(self, plant: Plant, step: Floats) -> dict[Expr, Floats]:
        """The value (plants, ...) of each weight, for steps of these lengths (plants,) in the plant's time unit."""

    @staticmethod
    def substeps(plant: Plant) -> float:
        """How many steps a sample needs at the least."""


def _limited(equations: Equations, x: Exprs) -> Exprs:
    limited = []
    for value, (low, high) in zip(x, equations.bounds, strict=True):
        if high < np.inf:
            value = apply("min", value, high)
        if low > -np.inf:
            value = apply("max", value, low)
        limited.append(value)
    return array(limited)


def with_states(equations: Equations, expressions: list[Expr], x: Exprs) -> Exprs:
    """The expressions with other states in place of the plant's."""
    return array(substitute(expressions, dict(zip(equations.states, x, strict=True))))


def _actuator_lags(equations: Equations) -> dict[int, tuple[Expr, Expr]]:
    """By state: the signal and the time constant of each lag whose signal stays the same throughout a step."""
    lags = zip(equations.lags.items(), equations.time_constants, strict=True)
    return {
        index: (signal, time_constant)
        for (index, signal), time_constant in lags
        if all(node.kind != "state" for node in symbols([signal]))
    }


def _with_roots_apart(equations: Equations) -> list[Expr]:
    """The rates with √c·√x for √(c·x), where x is a state that cannot be negative. √c then joins other constants."""
    never_negative = {x for x, (low, _) in zip(equations.states, equations.bounds, strict=True) if low >= 0}
    products = [node.args[0] for node in walk(equations.rates) if node.op == "sqrt" and node.args[0].op == "mul"]
    apart = {
        apply("sqrt", term): apply("sqrt", term.args[0]) * apply("sqrt", term.args[1])
        for term in products
        if len(never_negative & set(term.args)) == 1
        and len(dependents([term], equations.variables) & set(term.args)) == 1
    }
    return substitute(equations.rates, apart)


class RungeKutta:
    """The classical fourth-order method. Every stage is held within the states' limits; actuators' lags are exact."""

    tolerance = 1.0
    middle: Exprs
    end: Exprs
    doubt: Exprs

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._length = symbol("weight", 0)
        self._lags = _actuator_lags(equations)
        self._rate_forms = _with_roots_apart(equations)
        self._take_step(array(self._rate_forms))
        self.before_end = self.end
        self.doubt[list(self._lags)] = ZERO

    def _take_step(self, k1: Exprs) -> None:
        k2 = self._rates(self._stage(1 / 2, (1 / 2, k1)))
        k3 = self._rates(self._stage(1 / 2, (1 / 2, k2)))
        k4 = self._rates(self._stage(1, (1, k3)))
        self.middle = self._stage(1 / 2, (5 / 24, k1), (1 / 6, k2), (1 / 6, k3), (-1 / 24, k4))
        whole_step = (1 / 6, k1), (1 / 3, k2), (1 / 3, k3), (1 / 6, k4)
        self.end = self._stage(1, *whole_step)
        self.doubt = self._moved(*whole_step) - self._moved((1, k3))

    def _rates(self, x: Exprs) -> Exprs:
        return with_states(self._equations, self._rate_forms, x)

    def _moved(self, *weighted_rates: tuple[float, Exprs]) -> Exprs:
        x = array(self._equations.states)
        for weight, rates in weighted_rates:
            x = x + rates * (self._length * weight)
        return x

    def _stage(self, share: float, *weighted_rates: tuple[float, Exprs]) -> Exprs:
        """The states after this share of the step."""
        start = self._equations.states
        x = _limited(self._equations, self._moved(*weighted_rates))
        for index, (signal, time_constant) in self._lags.items():
            covered = 1 - apply("exp", -share * self._length / time_constant)
            x[index] = start[index] + (signal - start[index]) * covered
        return x

    def weights(self, plant: Plant, step: Floats) -> dict[Expr, Floats]:
        return {self._length: step / plant.slowness}

    @staticmethod
    def substeps(plant: Plant) -> float:
        # Errors in a mode that decays die with it; in one that rings or grows they add up.
        modes = np.linalg.eigvals(plant.scaled.a)
        lasting = np.maximum(np.abs(modes.imag), modes.real)
        return float(np.max([np.abs(modes), _LASTING_MODE_STEPS * lasting], initial=0.0))


class ThirdOrder(RungeKutta):
    """Kutta's method, which needs the rates three times and not four. It serves for the costs of a slow plant."""

    def _take_step(self, k1: Exprs) -> None:
        k2 = self._rates(self._stage(1 / 2, (1 / 2, k1)))
        k3 = self._rates(self._stage(1, (-1, k1), (2, k2)))
        self.middle = self._stage(1 / 2, (5 / 24, k1), (1 / 3, k2), (-1 / 24, k3))
        whole_step = (1 / 6, k1), (2 / 3, k2), (1 / 6, k3)
        self.end = self._stage(1, *whole_step)
        self.doubt = self._moved(*whole_step) - self._moved((1, k2))

    @staticmethod
    def suits(plant: Plant) -> bool:
        """By the nominal parameters, as in `choose`."""
        stepped = np.setdiff1d(range(len(plant.equations.rates)), list(_actuator_lags(plant.equations))).astype(int)
        modes = np.linalg.eigvals((plant.origin or plant).scaled.a[:, stepped][:, :, stepped])
        return choose(plant) is RungeKutta and bool(np.abs(modes).max(initial=0.0) <= _SLOW_MODE)


def _influences(equations: Equations) -> Bools:
    """(states, states): whether the column's state reaches the row's, directly or through others."""
    count = len(equations.rates)
    reaches = np.eye(count, dtype=bool)
    for row, rate in enumerate(equations.rates):
        columns = [node.key for node in symbols([rate]) if node.kind == "state"]
        reaches[row, columns] = True
    for _ in range(count.bit_length()):  # Each squaring doubles the length of the paths that are covered.
        reaches = reaches @ reaches
    return reaches


class _SparseWeights:
    """A matrix of weights with a symbol for each entry that can be other than zero."""

    def __init__(self, name: int, pattern: Bools) -> None:
        self._pattern = pattern
        self._symbols = [symbol("weight", (name, i)) for i in range(pattern.sum())]
        self._matrix = np.full(pattern.shape, ZERO)
        self._matrix[pattern] = self._symbols

    def times(self, vector: Exprs) -> Exprs:
        return np.asarray(self._matrix @ vector)

    def values(self, matrices: Floats) -> dict[Expr, Floats]:
        return dict(zip(self._symbols, matrices[:, self._pattern].T, strict=True))


class _DenseWeights:
    """A matrix of weights that reaches the kernel whole."""

    def __init__(self, name: int, size: int) -> None:
        self._symbol = matrix_symbol(("weight", name), size, size)

    def times(self, vector: Exprs) -> Exprs:
        return product(self._symbol, vector)

    def values(self, matrices: Floats) -> dict[Expr, Floats]:
        return {self._symbol: matrices}


class Exponential:
    """Two half steps that are exact for the linearised plant, however stiff.

    For a nonlinear plant each has a second stage for what is left over (the ETD2RK method of Cox and Matthews).
    """

    def __init__(self, equations: Equations) -> None:
        self.exact = equations.linear
        self.tolerance = 1.0 if self.exact else _NONLINEAR_TOLERANCE
        names = range(1 if self.exact else 3)
        self._matrices: list[_DenseWeights | _SparseWeights]
        if equations.matrices:
            self._matrices = [_DenseWeights(name, len(equations.rates)) for name in names]
        else:
            pattern = _influences(equations)
            self._matrices = [_SparseWeights(name, pattern) for name in names]
        self.middle, first_doubt = self._half_step(equations, array(equations.states))
        self.end, second_doubt = self._half_step(equations, self.middle)
        self.before_end = self.end
        self.doubt = first_doubt + second_doubt

    def _half_step(self, equations: Equations, x: Exprs) -> tuple[Exprs, Exprs]:
        """The states after it, and what its second stage changed in them."""
        rates = with_states(equations, equations.rates, x)
        guess = _limited(equations, x + self._matrices[0].times(rates))
        if self.exact:
            return guess, np.full(len(x), ZERO)
        _, at_start, at_guess = self._matrices
        rates_at_guess = with_states(equations, equations.rates, guess)
        end = _limited(equations, x + at_start.times(rates) + at_guess.times(rates_at_guess))
        return end, end - guess

    def weights(self, plant: Plant, step: Floats) -> dict[Expr, Floats]:
        a = plant.scaled.a
        half_step = step / plant.sample_time / 2
        count = a.shape[-1]
        identity = np.broadcast_to(np.eye(count), a.shape)
        if self.exact:
            _, held = hold(a, identity, half_step)
            matrices = [held]
        else:
            # What a rate adds to the states if it is held, and if it rises from 0 to that value over the half step.
            zeros = np.zeros(a.shape)
            with_ramp = np.block([[a, identity], [zeros, zeros]])
            phi, gamma = hold(with_ramp, np.concatenate([zeros, identity], axis=1), half_step)
            held = phi[:, :count, count:]
            ramped = gamma[:, :count] / np.where(half_step > 0, half_step, 1.0)[:, None, None]
            matrices = [held, held - ramped - ramped @ a @ held, ramped]
        units = plant.sample_time * plant.state_units[:, None] / plant.state_units
        values: dict[Expr, Floats] = {}
        for weights, matrix in zip(self._matrices, matrices, strict=True):
            values |= weights.values(matrix * units / plant.slowness[:, None, None])
        return values

    @staticmethod
    def substeps(plant: Plant) -> float:
        # Ringing must still be followed closely enough to integrate the error, and to notice when it is not.
        modes = np.linalg.eigvals(plant.scaled.a)
        lasting = modes[modes.real > -_QUICK_DECAY]
        return float(np.abs(lasting.imag).max(initial=0.0))


class Discrete:
    """One period of a discrete plant. It is exact, and cannot be halved."""

    tolerance = 1.0

    def __init__(self, equations: Equations) -> None:
        self.middle = self.before_end = array(equations.states)
        self.end = _limited(equations, self.middle + array(equations.rates) * equations.period)
        self.doubt = np.full(len(self.end), ZERO)

    def weights(self, plant: Plant, step: Floats) -> dict[Expr, Floats]:
        return {}

    @staticmethod
    def substeps(plant: Plant) -> float:
        return plant.periods


def has_switches(equations: Equations) -> bool:
    """Whether a rate can jump, or nearly so. The one step that meets the jump is wrong, and little else shows it."""
    varying = dependents(equations.rates, equations.states)
    return any(node.op in ("sign", "tanh") for node in varying)


def choose(plant: Plant) -> type[RungeKutta | Exponential | Discrete]:
    """By the nominal parameters, so that a batch of plants shares its kernel with the plant that it came from."""
    if plant.periods:
        return Discrete
    if plant.equations.linear or RungeKutta.substeps(plant.origin or plant) > _STIFF:
        return Exponential
    return RungeKutta


def least_substeps(experiment: Experiment) -> int:
    """The integration steps a sample at level 0."""
    if experiment.substeps:
        return experiment.substeps
    if "substeps" not in experiment.prepared:
        method = choose(experiment.regimes[0])
        needed = max(method.substeps(regime) for regime in experiment.regimes)
        experiment.prepared["substeps"] = max(1, ceil(min(needed, _ENDLESS) - COUNT_SLACK))
    return int(experiment.prepared["substeps"])


def can_refine(experiment: Experiment, level: int) -> bool:
    """Whether the steps can be halved this many times within the limits on their number."""
    steps = least_substeps(experiment) * 2**level
    return bool(steps <= caps.SUBSTEPS and steps * experiment.samples <= caps.INTEGRATION_STEPS)


def require_integrable(experiment: Experiment) -> None:
    if not can_refine(experiment, 1):
        modes, shapes = np.linalg.eig(experiment.regimes[-1].scaled.a[0])
        fastest_shape = shapes[:, np.abs(modes).argmax()]
        place = experiment.regimes[0].equations.names[np.abs(fastest_shape).argmax()]
        raise InputError(
            f"{place}: this is too fast (stiff) beside the sample time to simulate within the limits of "
            f"{caps.SUBSTEPS} steps a sample and {caps.INTEGRATION_STEPS} a scenario; replace it by its steady "
            "value, or shorten `sample_time` or `duration`."
        )
