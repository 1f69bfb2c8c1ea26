"""Control of the integration error: steps are halved, candidate by candidate, until the result can be trusted."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from objectives import error_integrals
from tuner.arrays import Bools, Floats, Ints
from tuner.controllers.base import Controller
from tuner.simulation.experiment import Experiment
from tuner.simulation.integrators import can_refine
from tuner.simulation.simulator import Doubts, Simulator, Totals, Trace


class Accuracy(NamedTuple):
    roughness: float
    """A run stands as it is if its roughness is at most this share of its cost, and its `Doubts` keep the next two."""
    state_error: float
    swings: float
    agreement: float
    """Any other is doubtful. It stands once its cost is within this share of the run with steps twice as long."""
    levels: int
    """How often the steps may be halved."""
    strict: bool
    """Whether a nonlinear run needs two agreements in a row after a disagreement: erratic runs can agree by chance."""


EXACT = Accuracy(roughness=0.02, state_error=3e-4, swings=4, agreement=2e-4, levels=8, strict=True)
"""Within 0.1 %."""
ROUGH = Accuracy(roughness=0.05, state_error=3e-3, swings=np.inf, agreement=1e-3, levels=4, strict=False)
"""Enough to steer a search, whose result is then judged exactly."""

_RETRIES = 4
"""How often a nonlinear plant's diverged run is repeated, in case the steps and not the loop were at fault."""
_LEVELS_WITH_JUMPS = 2
"""A rounding or a slip can turn the least change into another, equally true run, so that no two ever agree. From this
many halvings on, it is enough that the runs agree with ideal actuators and sensors."""
_NO_ROUGHNESS = 1e-12
"""What rounding alone leaves in a run that costs nothing."""
_NO_ERROR = 1e-9
"""An error below this share of the set point is a rounding error."""
_BARELY_MOVES = 1e-4
"""An output is held to at least this share of the largest scaled figure, and not to its own rounding errors."""


def _is_doubtful(simulator: Simulator, totals: Totals, doubts: Doubts, accuracy: Accuracy) -> Bools:
    too_rough = totals.roughness > accuracy.roughness * simulator.tolerance * totals.cost
    unsure = too_rough | (doubts.state_error > accuracy.state_error) | (doubts.swings > accuracy.swings)
    return np.asarray((unsure | simulator.has_switches) & (totals.roughness > _NO_ROUGHNESS))


def _agree(coarse: Floats, fine: Floats, accuracy: Accuracy) -> Bools:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.isfinite(fine) & (np.abs(fine - coarse) <= accuracy.agreement * fine))


def integrate(
    simulator: Simulator,
    controller: Controller,
    experiment: Experiment,
    accuracy: Accuracy,
    wanted: Bools | bool = True,
) -> Totals:
    """A lane's result depends on that lane alone, whatever else is in the batch. Only `wanted` lanes are refined."""
    controller = controller.batched()
    first, doubts = simulator.run_with_doubts(controller, experiment, 0)
    doubtful = _is_doubtful(simulator, first, doubts, accuracy)
    if not doubtful.any() and np.isfinite(first.cost).all():
        return first

    def run(experiment: Experiment, level: int, lanes: Ints) -> tuple[Floats, Bools]:
        """Their totals as (figures, lanes), and whether each is doubtful."""
        one_plant = len(experiment.states) == 1
        found, doubts = simulator.run_with_doubts(
            controller.take(lanes) if one_plant else controller, experiment, level
        )
        kept = slice(None) if one_plant else lanes
        return np.array(found)[:, kept], _is_doubtful(simulator, found, doubts, accuracy)[kept]

    totals = np.array(first)
    cost = Totals(*totals).cost
    nonlinear = not simulator.plant.equations.linear
    wary = accuracy.strict and nonlinear
    agreed, disagreed = np.zeros((2, len(cost)), dtype=bool)
    for level in range(1, accuracy.levels + 1):
        retry_diverged = nonlinear and level <= _RETRIES
        lanes = np.flatnonzero(np.where(np.isfinite(cost), doubtful & ~agreed, retry_diverged) & wanted)
        if not len(lanes) or not can_refine(experiment, level):
            break
        finer, still_doubtful = run(experiment, level, lanes)
        finer_cost = Totals(*finer).cost
        close = _agree(cost[lanes], finer_cost, accuracy)
        if experiment.imperfect and level >= _LEVELS_WITH_JUMPS and not close.all():
            coarse, fine = (Totals(*run(experiment.idealised, n, lanes)[0]).cost for n in (level - 1, level))
            close |= _agree(coarse, fine, accuracy)
        agreed[lanes] = np.isfinite(finer_cost) & close & ~(wary & disagreed[lanes])
        disagreed[lanes] = ~close
        # A nonlinear run stays doubtful: it can magnify a small error, as a reactor does near ignition.
        doubtful[lanes] = still_doubtful | nonlinear
        totals[:, lanes] = finer  # `cost` is a view of it.
    return Totals(*totals)


@lru_cache(maxsize=4)
def converged_trace(simulator: Simulator, controller: Controller, experiment: Experiment) -> tuple[Trace, bool]:
    """A run in which every output's IAE and ISE stay the same as the steps are halved; and whether they did."""
    previous: Floats | None = None
    scales = simulator.plant.output_scales
    floor = _NO_ERROR * np.abs(experiment.setpoints[0]).max(axis=0) * experiment.samples * simulator.plant.sample_time
    for level in range(EXACT.levels + 1):
        trace = simulator.trace(controller, experiment, level)
        integrals = error_integrals(trace.step_times, trace.step_errors)
        figures = np.array([integrals["iae"], np.sqrt(integrals["ise"])])
        finite = bool(np.isfinite(figures).all())
        if previous is not None and finite:
            largest = (figures / scales).max(axis=1, keepdims=True)
            sizes = np.maximum(figures, _BARELY_MOVES * scales * largest)
            if (np.abs(figures - previous) <= EXACT.agreement * sizes + floor).all():
                return trace, True
            if experiment.imperfect and level >= _LEVELS_WITH_JUMPS:
                ideal, converged = converged_trace(simulator, controller, experiment.idealised)
                if converged and len(trace.step_times) >= len(ideal.step_times):
                    return trace, True
        if not can_refine(experiment, level + 1) or (level >= _RETRIES and not finite):
            break
        previous = figures
    return trace, False
