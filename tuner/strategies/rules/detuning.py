"""Single-loop settings, detuned for the interaction between loops: McAvoy's rule and Luyben's BLT."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tuner.arrays import Floats
from tuner.errors import NotApplicableError
from tuner.judge.problem import Problem
from tuner.plants.linear.frequency_response import Triangular
from tuner.strategies.base import Design, Paired, Strategy
from tuner.strategies.rules.formulas import LoopSettings
from tuner.strategies.rules.loop_tests import Ultimate, ultimate_point
from tuner.strategies.rules.tested import Loops, ZieglerNicholsOptions, apply_rule
from tuner.strategies.search import Search

_DECIBELS_PER_LOOP = 2
"""Luyben's limit on the biggest log modulus."""
_LARGEST_DETUNING = 200
# Each pass narrows the range of the detuning factor 32-fold, so three find it to about 0.02 %.
_FACTORS_PER_PASS = 33
_PASSES = 3


def _mcavoy(problem: Problem, options: ZieglerNicholsOptions, search: Search) -> Iterator[Design]:
    loops = options.loops(problem)
    gain = problem.analysis.gain[:, loops.inputs]
    # For two loops this is λ − √(λ² − λ) where the relative gain λ is above 1, and √λ where it is below.
    spectral_radius = np.abs(np.linalg.eigvals(gain / np.diag(gain))).max()
    factor = float(1 / spectral_radius)
    detuned = replace(loops, kc=loops.kc * factor, details=loops.details | {"detuning": factor})
    return detuned.designs(search, gain_per_loop=True)


def _luyben_pi(point: Ultimate) -> LoopSettings:
    """Ziegler and Nichols' PI as Luyben writes it: Ku/2.2 in place of 0.45·Ku."""
    return point.gain / 2.2, point.period / 1.2, 0.0


def _biggest_log_modulus(loops: Loops, factors: Floats) -> Floats:
    """In dB, for each detuning factor (batch,): the peak of W/(1 + W), where 1 + W is the return difference."""
    wired = loops.problem.wired_plant()
    detuned = loops.pid(gain=1 / factors[:, None], time=factors[:, None])
    law = Triangular(wired.feedback(detuned))
    # Frequency moves ahead of the matrices' axes. The controller's response includes the feedback's minus sign.
    plant = np.moveaxis(wired.fine_response[0], -1, 1)
    controller = np.moveaxis(law.response(np.exp(1j * wired.fine_angles))[0], -1, 1)
    return_difference = np.linalg.det(np.eye(len(loops.inputs)) - plant @ controller)
    peaks = np.abs(1 - 1 / return_difference).max(axis=1)
    return np.asarray(20 * np.log10(peaks))


def _blt_factor(loops: Loops) -> float:
    """The smallest detuning factor from which on the biggest log modulus stays within its limit."""
    limit = _DECIBELS_PER_LOOP * len(loops.inputs)
    factors = np.geomspace(1, _LARGEST_DETUNING, _FACTORS_PER_PASS)
    for _ in range(_PASSES):
        above = np.flatnonzero(_biggest_log_modulus(loops, factors) > limit)
        if not len(above):
            break
        last_above = above[-1]
        if last_above == len(factors) - 1:
            raise NotApplicableError(f"No detuning brings the biggest log modulus down to {limit} dB.")
        factors = np.geomspace(factors[last_above], factors[last_above + 1], _FACTORS_PER_PASS)
    return float(factors[0])


def _blt(problem: Problem, options: Paired, search: Search) -> Iterator[Design]:
    loops = apply_rule(problem, options, ultimate_point, _luyben_pi)
    factor = _blt_factor(loops)
    details = loops.details | {"detuning": factor}
    return replace(loops, kc=loops.kc / factor, ti=loops.ti * factor, details=details).designs(search)


MCAVOY = Strategy("Ziegler-Nichols, detuned by McAvoy's rule for interaction", "pid", ZieglerNicholsOptions, _mcavoy)
BLT = Strategy("Luyben's biggest log modulus tuning, as PI", "pid", Paired, _blt)
