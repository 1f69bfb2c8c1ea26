"""One integration step of a plant, as expressions: the states at its middle and at its end.

A step's weights (its length, or matrices that stand for it) are symbols, filled in for each lane.
"""

from math import ceil
from typing import Protocol

import numpy as np

from tuner import caps
from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.linear.system import hold
from tuner.plants.equations import Equations
from tuner.plants.plant import Plant
from tuner.simulation.course import Course
from tuner.symbolic.tree import ZERO, Expr, Exprs, apply, array, substitute, symbol, symbols

_STIFF = 12
"""Runge-Kutta steps a sample beyond which the exponential method is the cheaper."""


class Integrator(Protocol):
    weights: list[Expr]
    middle: Exprs
    end: Exprs
    tolerance: float
    """Its share of the roughness that a run may have before it is repeated with shorter steps."""

    def values(self, plant: Plant, step: Floats) -> Floats:
        """The weights (plants, weights) for steps of these lengths (plants,)."""

    @staticmethod
    def substeps(plant: Plant) -> float:
        """How many steps a sample needs at the least."""


def _limited(equations: Equations, x: Exprs) -> Exprs:
    def limit(value: Expr, low: float, high: float) -> Expr:
        value = apply("max", value, low) if low > -np.inf else value
        return apply("min", value, high) if high < np.inf else value

    return array(limit(value, *bounds) for value, bounds in zip(x, equations.bounds, strict=True))


def at(equations: Equations, expressions: list[Expr], x: Exprs) -> Exprs:
    """The expressions with other states in place of the plant's."""
    return array(substitute(expressions, dict(zip(equations.states, x, strict=True))))


class RungeKutta:
    """The classical fourth-order method, with every stage held within the states' limits."""

    tolerance = 1.0

    def __init__(self, equations: Equations) -> None:
        h = symbol("weight", 0)
        self.weights, x = [h], array(equations.states)
        k1 = array(equations.rates)
        first = _limited(equations, x + k1 * (h * 0.5))
        k2 = at(equations, equations.rates, first)
        second = _limited(equations, x + k2 * (h * 0.5))
        k3 = at(equations, equations.rates, second)
        k4 = at(equations, equations.rates, _limited(equations, x + k3 * h))
        self.middle = (first + second) * 0.5
        self.end = _limited(equations, x + (k1 + k4) * (h / 6) + (k2 + k3) * (h / 3))

    def values(self, plant: Plant, step: Floats) -> Floats:
        return step[:, None]

    @staticmethod
    def substeps(plant: Plant) -> float:
        # Errors in a mode that decays die with it; in one that rings or grows they add up.
        modes = np.linalg.eigvals(plant.scaled.a)
        return float(np.max([np.abs(modes), 4 * np.abs(modes.imag), 4 * modes.real], initial=0.0))


class Exponential:
    """Two half steps that are exact for the linearised plant, however stiff.

    For a nonlinear plant each has a second stage for what is left over (the ETD2RK method of Cox and Matthews).
    """

    def __init__(self, equations: Equations) -> None:
        self.exact = equations.linear
        self.tolerance = 1.0 if self.exact else 0.1
        n = len(equations.rates)
        self.pattern = np.eye(n, dtype=bool)
        for i, rate in enumerate(equations.rates):
            self.pattern[i, [node.value[1] for node in symbols([rate]) if node.value[0] == "state"]] = True
        for _ in range(n.bit_length()):
            self.pattern = self.pattern @ self.pattern
        matrices = np.full((1 if self.exact else 3, n, n), ZERO)
        self.weights = [symbol("weight", i) for i in range(len(matrices) * self.pattern.sum())]
        matrices[:, self.pattern] = array(self.weights).reshape(len(matrices), -1)

        def half(x: Exprs) -> Exprs:
            rates = at(equations, equations.rates, x)
            guess = _limited(equations, x + matrices[0] @ rates)
            if self.exact:
                return guess
            return _limited(equations, x + matrices[1] @ rates + matrices[2] @ at(equations, equations.rates, guess))

        self.middle = half(array(equations.states))
        self.end = half(self.middle)

    def values(self, plant: Plant, step: Floats) -> Floats:
        a, time = plant.scaled.a, step / plant.sample_time / 2
        n, unit = a.shape[-1], np.broadcast_to(np.eye(a.shape[-1]), a.shape)
        if self.exact:
            matrices = [hold(a, unit, time)[1]]
        else:
            ramp = np.block([[a, unit], [0 * unit, 0 * unit]])
            phi, gamma = hold(ramp, np.concatenate([0 * unit, unit], axis=1), time)
            first, second = phi[:, :n, n:], gamma[:, :n] / np.where(time > 0, time, 1.0)[:, None, None]
            matrices = [first, first - second - second @ a @ first, second]
        units = plant.sample_time * plant.state_units[:, None] / plant.state_units
        return np.hstack([(matrix * units)[:, self.pattern] for matrix in matrices])

    @staticmethod
    def substeps(plant: Plant) -> float:
        # Ringing must still be followed closely enough to integrate the error, and to notice when it is not.
        modes = np.linalg.eigvals(plant.scaled.a)
        return float(np.abs(modes.imag[modes.real > -3]).max(initial=0.0))


def choose(plant: Plant) -> type[RungeKutta | Exponential]:
    """By the nominal parameters, so that a batch of plants shares its kernel with the plant that it came from."""
    return Exponential if plant.equations.linear or RungeKutta.substeps(plant.origin or plant) > _STIFF else RungeKutta


def least_substeps(course: Course) -> int:
    if "substeps" not in course.prepared:
        needed = max(map(choose(course.regimes[0]).substeps, course.regimes))
        course.prepared["substeps"] = max(1, ceil(min(needed, 1e9) - 1e-6))
    return int(course.prepared["substeps"])


def can_refine(course: Course, level: int) -> bool:
    """Whether the steps can be halved this many times within the limits on their number."""
    steps = least_substeps(course) * 2**level
    return bool(steps <= caps.SUBSTEPS and steps * course.samples <= caps.INTEGRATION_STEPS)


def require_integrable(course: Course) -> None:
    if not can_refine(course, 1):
        modes, shapes = np.linalg.eig(course.regimes[-1].scaled.a[0])
        place = course.regimes[0].equations.names[np.abs(shapes[:, np.abs(modes).argmax()]).argmax()]
        raise InputError(
            f"{place}: this is too fast (stiff) beside the sample time to simulate within the limits of "
            f"{caps.SUBSTEPS} steps a sample and {caps.INTEGRATION_STEPS} a scenario; replace it by its steady "
            "value, or shorten `sample_time` or `duration`."
        )
