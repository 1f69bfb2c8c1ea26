"""The best design whose poles are in one region, from a few solves.

A solve costs as much as thousands of simulations. So the weights come from a regulator that was tuned on the Riccati
equation, and where that is not enough, the search moves between the solutions for a few other weights.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.controllers import StateFeedback
from tuner.judge.document.design import TOO_CLOSE
from tuner.strategies.search import Found, Knob, Settings
from tuner.strategies.state_feedback.lmi_region import Edges, Region
from tuner.strategies.state_feedback.lmi_solver import NoGain, Plants, Solution, blend, solve
from tuner.strategies.state_feedback.quadratic import Quadratic, single

# How far a free edge lies beyond the regulator's poles, as a factor. One Lyapunov matrix for several plants needs more.
_ROOMS_FOR_ONE = (1.05, 3.0)
_ROOMS_FOR_SEVERAL = (1.5, 5.0)
_SMALL_CHANGE = 0.02
"""A free edge gets more room if the LMI moves the regulator's gain by more than this share."""
_NOTABLY_LESS = 0.7
"""It keeps that room only if the gain then moves by less than this share of what it did."""
_MARGINS = (0.06, 0.2)
"""By which the region shrinks, in turn, until the gain as it is adjusted for sampling keeps the poles inside too."""
_LIMITS_LEFT_FREE = 0.05
"""The share of the limits that a second regulator leaves free, since the LMI's gain is not quite its regulator's."""
_OTHER_WEIGHTS = ((5.0, 1.0), (100.0, 1.0), (1.0, 0.2), (0.3, 2.0))
"""Factors on the weights of the inputs and of the integrals, for further solutions."""
_LARGE = 16
"""States beyond which a solve takes seconds, so that only the first two of those are tried."""
_SHARE_STEP = 0.15
_LEAST_SHARE = 1e-9
_QUICK_GENERATIONS = 12
_GENERATIONS = 50
_TOLERANCE = 2e-3


class Placed(NamedTuple):
    found: Found
    gain: Floats
    """Continuous, on the design model's states and the errors' integrals."""
    region: Region
    """In the design model's time."""


class Placement:
    """One region's designs, for some plants. `shift` is the regulators' least decay, in the model's time."""

    def __init__(self, family: Quadratic, plants: Plants, edges: Edges, shift: float) -> None:
        self.family = family
        self.plants = plants
        self.edges = edges
        self.shift = shift

    def _regulator(self, settings: Settings) -> Floats:
        with np.errstate(all="ignore"):  # It overflows where no gain gives that decay.
            return np.asarray(self.family.optimal_gain(single(settings), self.shift)[0])

    def _stabilises(self, regulator: Floats) -> bool:
        return bool(np.isfinite(regulator).all() and self.plants.poles(regulator)[0].real.max() < 0)

    def _region(self, regulator: Floats, room: float) -> Region:
        unit = self.family.model.frequency
        poles = self.plants.poles(regulator)
        free = Region.around(poles[poles.real < 0], room)
        return self.edges.completed(free.scaled(unit)).scaled(1 / unit)

    def _holds_as_installed(self, gain: Floats, region: Region) -> bool:
        """Measured states' gains can be checked by hand against the plant's equations, and must stand that check."""
        return self.family.model.reader is None or region.holds(self.plants.poles(self.family.sampled_gain(gain)))

    def solution(self, settings: Settings, region: Region) -> Solution | NoGain:
        regulator = self._regulator(settings)
        if not self._stabilises(regulator):
            return NoGain.INFEASIBLE
        outcome = solve(self.plants, region, regulator, settings["input_weight"])
        if isinstance(outcome, NoGain) or self._holds_as_installed(outcome.gain, region):
            return outcome
        for margin in _MARGINS:
            inner = solve(self.plants, region, regulator, settings["input_weight"], margin)
            if isinstance(inner, Solution) and self._holds_as_installed(inner.gain, region):
                return inner
        return outcome

    def first(self, settings: Settings) -> tuple[Solution, Region] | NoGain:
        """The solution for these weights, and its region. Free edges lie near the poles without pushing them."""
        regulator = self._regulator(settings)
        if not self._stabilises(regulator):
            return NoGain.INFEASIBLE  # A mode that no input reaches is slower than the decay.
        rooms = _ROOMS_FOR_SEVERAL if len(self.plants.a) > 1 else _ROOMS_FOR_ONE
        best: tuple[Solution, Region] | None = None
        failure = NoGain.INFEASIBLE
        least_change = np.inf
        for region in dict.fromkeys(self._region(regulator, room) for room in rooms):
            outcome = self.solution(settings, region) if region.decay < region.radius else NoGain.INFEASIBLE
            if isinstance(outcome, NoGain):
                failure = outcome
                continue
            change = float(np.linalg.norm(outcome.gain - regulator) / np.linalg.norm(regulator))
            if change < _NOTABLY_LESS * least_change:
                best = outcome, region
                least_change = change
            if change < _SMALL_CHANGE:
                break
        return best or failure

    def _other_weights(self, regulator: Found) -> Iterator[Settings]:
        start = regulator.settings
        if regulator.within_limits:
            yield self.family.search.with_room(regulator, _LIMITS_LEFT_FREE).settings
        for inputs, integrals in _OTHER_WEIGHTS[: 2 if len(self.family.a) > _LARGE else None]:
            yield start | {
                "input_weight": start["input_weight"] * inputs,
                "integral_weight": start["integral_weight"] * integrals,
            }

    def _search(self, solutions: list[Solution], region: Region, start: Settings, generations: int) -> Placed:
        """Over the observer, and over the solutions' shares in the gain."""
        family = self.family
        as_installed = [self._holds_as_installed(solution.gain, region) for solution in solutions]

        def gains(shares: Floats) -> Floats:
            """A blend is checked as a solution is. If it fails, the solution with the largest share stands in."""
            blends = blend(solutions, shares + _LEAST_SHARE)
            for index, (gain, poles) in enumerate(zip(blends, self.plants.poles(blends), strict=True)):
                if not region.holds(poles) or (any(as_installed) and not self._holds_as_installed(gain, region)):
                    blends[index] = solutions[(shares[index] + as_installed).argmax()].gain
            return blends

        def build(settings: Settings) -> StateFeedback:
            return family.controller(gains(settings["blend"]), settings)

        count = len(solutions)
        each_alone = {name: np.repeat(value, count, axis=0) for name, value in single(start).items()}
        shares = family.search.best_of(each_alone | {"blend": np.eye(count)}, build).settings["blend"]
        knobs = family.observer_knobs(start)
        knobs["blend"] = Knob(shares, [[str(i + 1) for i in range(count)]], _SHARE_STEP, log=False, low=0.0, high=1.0)
        found = family.search.optimise(knobs, build, generations=generations, tolerance=_TOLERANCE)
        return Placed(replace(found, settings=start | found.settings), gains(found.settings["blend"][None])[0], region)

    def tune(self, regulator: Found) -> Placed | NoGain:
        first = self.first(regulator.settings)
        if isinstance(first, NoGain):
            return first
        solution, region = first
        quick = self._search([solution], region, regulator.settings, _QUICK_GENERATIONS)
        if quick.found.within_limits and regulator.lead_over(quick.found) < TOO_CLOSE:
            return quick
        others = (self.solution(settings, region) for settings in self._other_weights(regulator))
        solutions = [solution, *(outcome for outcome in others if isinstance(outcome, Solution))]
        thorough = self._search(solutions, region, quick.found.settings, _GENERATIONS)
        return min(quick, thorough, key=lambda placed: placed.found.merit)
