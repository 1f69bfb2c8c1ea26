"""Control of the integration error: steps are halved, candidate by candidate, until the result can be trusted."""

from typing import NamedTuple

import numpy as np

from objectives import error_integrals
from tuner.arrays import Bools
from tuner.controllers.base import Controller
from tuner.simulation.course import Course
from tuner.simulation.integrators import can_refine
from tuner.simulation.simulator import Simulator, Totals, Trace


class Accuracy(NamedTuple):
    roughness: float
    """A run whose roughness is at most this share of its cost stands as it is."""
    agreement: float
    """A rougher one stands once its cost is within this share of the run with steps twice as long."""
    levels: int
    strict: bool


EXACT = Accuracy(0.015, 2e-4, 8, strict=True)
"""Within 0.1 %."""
ROUGH = Accuracy(0.1, 3e-3, 4, strict=False)
"""Enough to steer a search, whose result is then judged exactly."""

_RETRIES = 4
"""How often a nonlinear plant's diverged run is repeated, in case the steps and not the loop were at fault."""


def integrate(
    simulator: Simulator, controller: Controller, course: Course, accuracy: Accuracy, wanted: Bools | bool = True
) -> Totals:
    """A lane's result depends on that lane alone, whatever else is in the batch. Only `wanted` lanes are refined."""
    controller = controller.batched()
    totals = np.array(simulator.run(controller, course))
    agreed, rough = np.zeros((2, totals.shape[1]), dtype=bool)
    for level in range(1, accuracy.levels + 1):
        cost, roughness = totals[:2]
        retry = level <= _RETRIES and not simulator.plant.equations.linear
        # Once rough, a nonlinear run needs agreement: it can magnify a small error, as a reactor does near ignition.
        suspect = (rough | ~np.isfinite(cost)) & accuracy.strict & (not simulator.plant.equations.linear)
        rough = suspect | (roughness > accuracy.roughness * simulator.integrator.tolerance * cost + 1e-12)
        lanes = np.flatnonzero(np.where(np.isfinite(cost), rough & ~agreed, retry) & wanted)
        if not len(lanes) or not can_refine(course, level):
            break
        if len(course.states) == 1:
            finer = np.array(simulator.run(controller.take(lanes), course, level))
        else:
            finer = np.array(simulator.run(controller, course, level))[:, lanes]
        with np.errstate(invalid="ignore"):
            agreed[lanes] = np.isfinite(finer[0]) & (np.abs(finer[0] - cost[lanes]) <= accuracy.agreement * finer[0])
        totals[:, lanes] = finer
    return Totals(*totals)


def converged_trace(simulator: Simulator, controller: Controller, course: Course) -> tuple[Trace, bool]:
    """A run in which every output's IAE and ISE stay the same as the steps are halved; and whether they did."""
    previous = None
    floor = 1e-9 * np.abs(course.setpoints[0]).max(axis=0) * course.samples * simulator.plant.sample_time
    for level in range(EXACT.levels + 1):
        trace = simulator.trace(controller, course, level)
        integrals = error_integrals(trace.step_times, trace.step_errors)
        figures = np.array([integrals["iae"], np.sqrt(integrals["ise"])])
        finite = bool(np.isfinite(figures).all())
        if previous is not None and finite:
            # An output that barely moves is held to the size of the others, not to its own rounding errors.
            scales = simulator.plant.output_scales
            sizes = np.maximum(figures, 1e-4 * scales * (figures / scales).max(axis=1, keepdims=True))
            if (np.abs(figures - previous) <= EXACT.agreement * sizes + floor).all():
                return trace, True
        if not can_refine(course, level + 1) or (level >= _RETRIES and not finite):
            break
        previous = figures
    return trace, False
