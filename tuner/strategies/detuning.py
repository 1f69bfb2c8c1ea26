"""Single-loop settings, detuned for the interaction between loops: McAvoy's rule and Luyben's BLT."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tuner.assessment.problem import Problem
from tuner.errors import NotApplicableError
from tuner.linear.response import Triangular
from tuner.search import Search
from tuner.strategies.base import Design, Paired, Strategy
from tuner.strategies.experiments import ultimate_point
from tuner.strategies.rules import ZieglerNicholsOptions, apply_rule


def _mcavoy(problem: Problem, options: ZieglerNicholsOptions, search: Search) -> Iterator[Design]:
    loops = options.loops(problem)
    gain = problem.analysis.gain[:, loops.inputs]
    # For two loops this is λ − √(λ² − λ) where the relative gain λ is above 1, and √λ where it is below.
    factor = float(1 / np.abs(np.linalg.eigvals(gain / np.diag(gain))).max())
    detuned = replace(loops, kc=loops.kc * factor, details=loops.details | {"detuning": factor})
    return detuned.designs(search, gain_per_loop=True)


def _blt(problem: Problem, options: Paired, search: Search) -> Iterator[Design]:
    loops = apply_rule(problem, options, ultimate_point, lambda point: (point.gain / 2.2, point.period / 1.2, 0.0))
    rig, count = problem.rig(), len(loops.inputs)
    plant = np.moveaxis(rig.fine_response[0], -1, 1)
    factors = np.geomspace(1, 200, 33)
    # The smallest F from which on the biggest log modulus stays below 2 dB a loop; each pass narrows it 32-fold.
    for _ in range(3):
        law = Triangular(rig.feedback(loops.pid(1 / factors[:, None], factors[:, None])))
        response = np.moveaxis(law.response(np.exp(1j * rig.fine_angles))[0], -1, 1)
        difference = np.linalg.det(np.eye(count) - plant @ response)
        above = np.flatnonzero(20 * np.log10(np.abs(1 - 1 / difference).max(axis=1)) > 2 * count)
        if not len(above):
            break
        if above[-1] == len(factors) - 1:
            raise NotApplicableError(f"No detuning brings the biggest log modulus down to {2 * count} dB.")
        factors = np.geomspace(factors[above[-1]], factors[above[-1] + 1], 33)
    factor = float(factors[0])
    details = loops.details | {"detuning": factor}
    return replace(loops, kc=loops.kc / factor, ti=loops.ti * factor, details=details).designs(search)


MCAVOY = Strategy("Ziegler-Nichols, detuned by McAvoy's rule for interaction", "pid", ZieglerNicholsOptions, _mcavoy)
BLT = Strategy("Luyben's biggest log modulus tuning, as PI", "pid", Paired, _blt)
