"""Dynamic decoupling: G⁻¹ shaped to a diagonal target, and cut down to its PI or PID terms."""

from math import factorial
from typing import Any

import numpy as np

from tuner.arrays import Complexes, Floats
from tuner.controllers import PID
from tuner.controllers.pid import DERIVATIVE_RATIO
from tuner.errors import NotApplicableError
from tuner.judge.problem import Problem
from tuner.plants.analysis import rational
from tuner.plants.plant import Plant
from tuner.strategies.base import Terms
from tuner.strategies.pid.decoupling_matrices import RANK_TOLERANCE
from tuner.strategies.search import Settings

_ORDER = 4
"""Terms kept of each power series in s."""
_PADE_ORDER = 3
"""It matches a dead time's series beyond the terms that are kept."""
_SHORTEST_TARGET_SAMPLES = 4
"""The design ignores sampling, so its textbook time constants must stay well above the sample time."""


def _product(a: Floats, b: Floats) -> Floats:
    """Of two power series, whose first axis is the power."""
    return np.array([sum(a[i] * b[k - i] for i in range(k + 1)) for k in range(len(a))])


def _reciprocal(series: Floats) -> Floats:
    result = [1 / series[0]]
    for k in range(1, len(series)):
        result.append(-sum(series[i] * result[k - i] for i in range(1, k + 1)) / series[0])
    return np.array(result)


def _inverse_series(plant: Plant) -> Floats:
    """The power series of G⁻¹ (powers, inputs, outputs), in the user's units."""
    a, b, c, d = rational(plant, _PADE_ORDER)
    # G(s) = d − Σ c·a^−(k + 1)·b·s^k, with time in samples.
    moments: list[Floats] = []
    solved: Any = b
    for k in range(_ORDER):
        solved = np.linalg.solve(a, solved)
        direct = d if k == 0 else np.zeros_like(d)
        moments.append((direct - c @ solved) * plant.sample_time**k)
    inverse = [np.linalg.pinv(moments[0], rcond=RANK_TOLERANCE)]
    for k in range(1, _ORDER):
        inverse.append(-inverse[0] @ sum(moments[i] @ inverse[k - i] for i in range(1, k + 1)))
    return np.asarray(np.array(inverse) * plant.input_scales[:, None] / plant.output_scales)


def _shortest_delays(problem: Problem) -> Floats:
    """(outputs,). No output can answer sooner than its quickest path allows."""
    plant = problem.plant
    path_delays, sensor_delays = (delays[0] for delays in plant.delays)
    has_path = plant.scaled.item(0).at(1 / problem.wired_plant().horizon) != 0
    has_path &= plant.in_loop
    return np.asarray(np.where(has_path, path_delays, np.inf).min(axis=1) + sensor_delays)


def _kept_zeros(problem: Problem) -> Complexes:
    """The right-half-plane zeros; none where the paths' dead times differ, since those move the zeros."""
    zeros = problem.analysis.zeros
    path_delays = problem.plant.delays[0][0, problem.plant.in_loop]
    if path_delays.any() and np.ptp(path_delays) != 0:
        return zeros[:0]
    return zeros[zeros.real > 0]


def _all_pass_series(delays: Floats, zeros: Complexes) -> Floats:
    """The power series (powers, outputs) of e^(−delay·s), times (zero − s)/(zero + s) for each zero."""
    series = np.array([(-delays) ** k / factorial(k) for k in range(_ORDER)])
    for zero in zeros:
        higher_terms = 2 * (-1 / zero) ** np.arange(1, _ORDER)
        factor = np.array([1.0, *higher_terms])
        series = _product(series, factor[:, None])
    return series.real


class DynamicDecoupler:
    """C = G⁻¹·diag(q/(1 − q)) for the target closed loops q = (what cannot be inverted)/(Tᵢs + 1).

    C is cut down to its integral, proportional and derivative terms. Nothing is lost by that where every state is
    measured and there is no dead time: then C is a PI matrix.
    """

    def __init__(self, problem: Problem, terms: Terms) -> None:
        analysis, plant = problem.analysis, problem.plant
        if (analysis.poles.real >= 0).any():
            raise NotApplicableError("Dynamic decoupling would cancel a pole that is not stable.")
        self.terms = terms
        self.inverse = _inverse_series(plant)
        delays = _shortest_delays(problem)
        zeros = _kept_zeros(problem)
        self.all_pass = _all_pass_series(delays, zeros)

        kept = []
        if delays.any():
            kept.append("the dead time")
        if len(zeros):
            kept.append("the right-half-plane zero")
        self.notes = [f"Dynamic decoupling keeps {' and '.join(kept)} in its target response."] if kept else []

        fastest_pole = np.abs(analysis.poles).max(initial=1 / plant.sample_time)
        shortest_time = max(1 / fastest_pole, _SHORTEST_TARGET_SAMPLES * plant.sample_time)
        effective_delays = -self.all_pass[1]
        self.textbook_times = np.maximum(2 * effective_delays, shortest_time)

    def __call__(self, settings: Settings) -> PID:
        """The controllers for the targets' `time_constant` (batch, outputs)."""
        times = settings["time_constant"]
        lag = np.array([(-times) ** k for k in range(_ORDER)])  # 1/(T·s + 1)
        target = _product(self.all_pass[:, None], lag)
        loops = _product(target[:-1], _reciprocal(-target[1:]))  # s·q/(1 − q)
        ki, kp, kd = _product(self.inverse[:-1, None], loops[:, :, None, :])
        if self.terms == "pi":
            return PID(kp, ki)
        td = np.abs(kd).max(axis=1) / np.abs(kp).max(axis=1)
        return PID(kp, ki, kd, tf=td / DERIVATIVE_RATIO)
