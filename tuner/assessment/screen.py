"""The quick assessment of a batch that a search steers by. Its winner is then judged exactly."""

from typing import NamedTuple

import numpy as np

from tuner.arrays import Complexes, Floats
from tuner.assessment.nyquist import Sweep, sweep
from tuner.assessment.problem import TUNING_PLANTS, Problem
from tuner.assessment.rig import Rig
from tuner.controllers.base import Controller
from tuner.linear.response import Triangular
from tuner.simulation.accuracy import ROUGH

LIMITS = ("ms", "mt", "noise_gain", "overshoot", "movement")
_HOPELESS = np.log(4.0)
"""A candidate this far beyond a frequency limit is not simulated."""
_MARGIN = 1e-3
"""Searches stay this far inside the limits, since a peak can lie between two frequencies of the grid.
The margin shrinks as a limit nears the least that its figure can be."""


class Scores(NamedTuple):
    cost: Floats
    """inf for a candidate that diverged or was not worth simulating."""
    excess: Floats
    """(candidates, LIMITS): the logarithm of each figure over its limit where that is positive, else 0."""
    unstable_poles: Floats
    """0 for a stable loop."""


class Screen:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._watched: Floats = np.zeros(0)
        self._responses: dict[Rig, tuple[Floats, tuple[Complexes, Complexes]]] = {}

    def watch(self, angles: Floats) -> None:
        """Add frequencies around those at which the exact check found its peaks: this grid missed one of them."""
        width = np.minimum(0.04 * angles, 1 / self.problem.rig().sampled.longest_delay)
        around = angles[:, None] + width[:, None] * np.linspace(-1, 1, 9)
        self._watched = np.union1d(self._watched, np.minimum(around, np.pi))
        self._responses.clear()

    def _sweep(self, rig: Rig, controller: Controller, wanted: tuple[bool, ...]) -> Sweep:
        if rig not in self._responses:
            angles = np.union1d(rig.coarse_angles, self._watched)
            self._responses[rig] = angles, rig.sampled.response(angles)
        angles, plants = self._responses[rig]
        response, winding = Triangular(rig.feedback(controller)).response(np.exp(1j * angles))
        if len(rig.plant) > 1:
            response, winding = response.repeat(len(rig.plant), axis=0), winding.repeat(len(rig.plant), axis=0)
        return sweep(plants, (response, winding), len(rig.plant.outputs), wanted)

    def __call__(self, controller: Controller) -> Scores:
        problem, rig = self.problem, self.problem.rig(controller)
        limits = np.array([getattr(problem.limits, name) for name in LIMITS], dtype=float)
        limits = np.nan_to_num(limits, nan=np.inf)
        wanted = tuple(np.isfinite(limits[:3]))
        sweeps = [self._sweep(rig, form, wanted) for form in (controller, *controller.extremes())]
        unstable = np.max([item.unstable_poles for item in sweeps], axis=0)
        figures = np.zeros((len(unstable), len(LIMITS)))
        figures[:, :3] = np.max([item.peaks for item in sweeps], axis=0)
        if problem.tunes_for_samples:
            sampled = self._sweep(problem.rig(controller, for_tuning=True), controller, (False,) * 3)
            unstable = np.maximum(unstable, sampled.unstable_poles.reshape(-1, TUNING_PLANTS).max(axis=1))
        unstable = np.where(unstable < 0.25, 0.0, np.maximum(np.round(2 * unstable) / 2, 0.5))

        def excess() -> Floats:
            # Overshoot can be zero, so it is compared as the peak of the response: 100 % and more.
            shift = np.array([0, 0, 0, 100.0, 0])
            margins = _MARGIN * np.minimum([2 * (limits[0] - 1), 2 * (limits[1] - 1), 1, limits[3] / 10, 1], 1)
            with np.errstate(all="ignore"):
                ratio = (figures + shift) / (limits + shift) * (1 + margins)
                return np.asarray(np.minimum(np.log(np.fmax(ratio, 1.0)), 50.0))

        cost = np.full(len(unstable), np.inf)
        worthy = np.flatnonzero((unstable == 0) & (excess().max(axis=1) < _HOPELESS))
        if len(worthy):
            totals = rig.totals(controller.take(worthy), ROUGH)
            cost[worthy], figures[worthy, 3], figures[worthy, 4] = totals.cost, totals.overshoot, totals.movement
            if problem.tunes_for_samples:
                each = controller.take(worthy.repeat(TUNING_PLANTS))
                costs = problem.rig(controller, for_tuning=True).totals(each, ROUGH).cost
                cost[worthy] = costs.reshape(-1, TUNING_PLANTS).mean(axis=1)
        return Scores(cost, excess(), unstable)
