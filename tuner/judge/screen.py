"""The quick assessment of a batch that a search steers by. Its winner is then judged exactly.

A screen starts with the start alone. Other places are added as the search's best design breaks a limit there, so
that a search pays only for the few that bind.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from tuner.arrays import Bools, Complexes, Floats
from tuner.controllers.base import Controller
from tuner.judge.frequency.nyquist import CURVES, Sweep, sweep
from tuner.judge.limits import Limit, limits_in_force
from tuner.judge.limits.base import MARGIN, QuickPeaks, Screening
from tuner.judge.limits.peaks import PEAK_LIMITS, ceilings
from tuner.judge.linear_figures import linear_figures
from tuner.judge.places import Ground, LawKey, Places, other_places, start_of
from tuner.judge.problem import TUNING_PLANTS, Problem
from tuner.judge.purposes import leaves_feedback_idle
from tuner.judge.status import Check
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.linear.frequency_response import Triangular
from tuner.plants.plant import Plant
from tuner.plants.spec.schema import Limits
from tuner.simulation.accuracy import EXACT, ROUGH, Accuracy

_HOPELESS = np.log(4.0)
"""A candidate this far beyond a limit on the loop is not simulated."""
_LARGEST_EXCESS = 50.0
_MOST_NAMESAKES = 3
_AROUND_A_PEAK = np.linspace(-1, 1, 9)
_PEAK_WIDTH = 0.04
"""As a share of its frequency."""


Equip = Callable[[Controller], Controller]
"""Adds to a feedback controller, or a batch, the paths that lie outside its loop, such as a feedforward."""


def feedback_alone(controller: Controller) -> Controller:
    return controller


class Scores(NamedTuple):
    cost: Floats
    """inf for a candidate that diverged or was not worth simulating."""
    excess: Floats
    """(candidates, limits in force): the logarithm of each figure over its limit where that is positive, else 0."""
    usage: Floats
    """Likewise: each figure over its limit."""
    unstable_poles: Floats
    """At the start; 0 for a stable loop."""
    unstable_places: Floats
    """At how many of the other places the loop is unstable."""


class _Batch(NamedTuple):
    """The watched places for one linear form of the controllers, on one grid."""

    places: list[Places]
    wired: WiredPlant
    points: Complexes
    """On the unit circle."""
    response: tuple[Complexes, Complexes]
    grounds: tuple[Ground, ...]
    wanted: Bools
    """(places, PEAKS): those that a limit holds."""


def _name(place: Places) -> tuple[Ground, int | None, str]:
    return place.ground, place.form, place.words(0)


class Screen:
    def __init__(self, problem: Problem, limits: Limits, equip: Equip = feedback_alone) -> None:
        self.problem = problem
        self.in_force = limits_in_force(problem, limits)
        self.limits = limits
        self._equip = equip
        self._angles: Floats = np.zeros(0)
        self._places: dict[WiredPlant, list[Places]] = {}
        self._batches: dict[tuple[WiredPlant, LawKey, bool], _Batch] = {}
        self._lessons: list[Hashable] = []

    @property
    def limits(self) -> Limits:
        """Their values may change, but not which of them there are."""
        return self._limits

    @limits.setter
    def limits(self, limits: Limits) -> None:
        self._limits = limits
        self._headroom = 1 + np.array([limit.margin(limits) for limit in self.in_force])

    # What it watches.

    def _watch(self, controller: Controller, place: Places) -> bool:
        """Whether the place is new."""
        if place.ground == Ground.START:
            return False
        watched = self._places.setdefault(self.problem.wired_plant(controller), [])
        # With spare inputs, each controller has its own steady state for one set point. The latest few are kept.
        namesakes = [other for other in watched if _name(other) == _name(place)]
        inputs = place.wired.plant.resting_inputs
        if any(np.array_equal(other.wired.plant.resting_inputs, inputs) for other in namesakes):
            return False
        if len(namesakes) == _MOST_NAMESAKES:
            watched.remove(namesakes[0])
        watched.append(place)
        self._batches.clear()
        return True

    def learn(self, controller: Controller, check: Check) -> None:
        """Watch what the exact check found and this screen missed: places, peaks between its frequencies, and runs.

        A run takes long to watch, so it waits until no new place explains the failure.
        """
        loop, explained = controller.feedback, False
        for breach in check.breaches:
            if breach.place:
                explained |= self._watch(loop, breach.place)
                figures = linear_figures(breach.place.wired, breach.place.law(loop))
                angle = figures.peak_angles[CURVES.index(breach.peak if breach.peak in CURVES else "ms_input")]
                width = min(_PEAK_WIDTH * angle, 1 / breach.place.wired.sampled.longest_delay)
                self._angles = np.union1d(self._angles, np.minimum(angle + width * _AROUND_A_PEAK, np.pi))
        self._batches.clear()
        if not explained:
            self._lessons = list(dict.fromkeys([*self._lessons, *(breach.lesson for breach in check.breaches)]))

    def widen(self, controller: Controller) -> bool:
        """For each limit that this one controller breaks, watch the worst place. Whether any of those is new."""
        loop = controller.feedback
        worst: dict[Limit, tuple[float, Places, int]] = {}
        laws: dict[LawKey, Triangular] = {}
        for places in other_places(self.problem, loop, thorough=False):
            if not places.ground.enforced(self.limits.at):
                continue
            wired, key = places.wired, places.law_key(loop)
            if key not in laws:
                laws[key] = Triangular(wired.feedback(places.law(loop)))
            law = laws[key].response(np.exp(1j * wired.coarse_angles))
            wanted = np.isfinite(ceilings((places.ground,), loop, self.limits))
            found = sweep(wired.coarse_response, law, len(wired.plant.outputs), wanted)
            for limit in PEAK_LIMITS:
                allowed = limit.ceilings((places.ground,), loop, self.limits)
                if np.isfinite(allowed).any():
                    # Among unstable loops, the lower the peak, the further the loop is from being stable.
                    usage = (found.peaks[0] / allowed).max(axis=1)
                    usage = np.where(found.stable[0], usage, 1e6 * (1 + 1 / (1 + usage)))
                    if usage.max() > worst.get(limit, (1 - MARGIN,))[0]:
                        worst[limit] = usage.max(), places, int(usage.argmax())
        added = [self._watch(loop, places.one(index)) for _, places, index in worst.values()]
        return any(added)

    def _watched(self, controller: Controller) -> list[Places]:
        """A strategy may search a PI on its way to a fuzzy controller, and a PI has no other form and no schedule."""
        places = self._places.get(self.problem.wired_plant(controller), [])
        if controller.schedule is None:
            places = [place for place in places if place.ground != Ground.SCHEDULE or place.levels is None]
        return [place for place in places if place.form is None or place.form < len(controller.equivalents)]

    def _batches_for(self, controller: Controller) -> list[_Batch]:
        """The start's comes first."""
        nominal, watched = self.problem.wired_plant(controller), self._watched(controller)
        batches = []
        for key in dict.fromkeys([LawKey(), *(place.law_key(controller) for place in watched)]):
            name = nominal, key, controller.schedule is None
            if name not in self._batches:
                places = [start_of(self.problem, controller)] if key == LawKey() else []
                places += [place for place in watched if place.law_key(controller) == key]
                wired = places[0].wired
                if len(places) > 1:
                    wired = nominal.on(Plant.together([place.wired.plant for place in places]))
                angles = np.union1d(wired.coarse_angles, self._angles)
                grounds = tuple(place.ground for place in places)
                enforced = np.array([[ground.enforced(self.limits.at)] for ground in grounds])
                wanted = np.isfinite(ceilings(grounds, controller, self.limits)) & enforced
                response = wired.sampled.response(angles)
                self._batches[name] = _Batch(places, wired, np.exp(1j * angles), response, grounds, wanted)
            batches.append(self._batches[name])
        return batches

    # The scores.

    def _sweep(self, loop: Controller, batch: _Batch) -> tuple[Sweep, Bools]:
        """With (candidates, places): whether the loop is stable."""
        law = batch.places[0].law(loop)
        response = Triangular(batch.wired.feedback(law)).response(batch.points)
        found = sweep(batch.response, response, len(batch.wired.plant.outputs), batch.wanted)
        stable, unsure = found.stable, found.unsure
        if unsure.any():  # The poles themselves must tell, unless the peaks rule the candidate out anyway.
            usage = (found.peaks / ceilings(batch.grounds, loop, self.limits)).max(axis=(1, 2))
            worthy = (usage < np.exp(_HOPELESS)) & (stable | unsure).all(axis=1)
            for candidate in np.flatnonzero(worthy & unsure.any(axis=1)):
                places = np.flatnonzero(unsure[candidate])
                stable[candidate, places] = batch.wired.stable(law.take(candidate), places)
        return found, stable

    def _estimate(self, screening: Screening, usage: Floats, on_the_loop: bool) -> None:
        for column, limit in enumerate(self.in_force):
            if limit.on_the_loop == on_the_loop:
                usage[:, column] = limit.estimate(screening)

    def _excess(self, usage: Floats) -> Floats:
        return np.asarray(np.minimum(np.log(np.fmax(usage * self._headroom, 1.0)), _LARGEST_EXCESS))

    def _cost(self, controller: Controller, nominal: Floats) -> Floats:
        """What the study tunes for, given the cost on the nominal plant."""
        problem = self.problem
        if not problem.tunes_for_samples:
            return nominal
        each = controller.take(np.arange(len(nominal)).repeat(TUNING_PLANTS))
        costs = problem.wired_plant(controller, for_tuning=True).totals(each, ROUGH).cost
        return np.asarray(costs.reshape(-1, TUNING_PLANTS).mean(axis=1))

    def _cost_of_idle_feedback(self, whole: Controller, accuracy: Accuracy) -> Floats | float:
        """Where a feedforward leaves the feedback with nothing to do, the cost without that feedforward; else 0.

        A search would otherwise be free to leave the feedback as weak as it likes.
        """
        if self._equip is feedback_alone or not leaves_feedback_idle(self.problem, whole):
            return 0.0
        feedback = whole.feedback
        return self._cost(feedback, self.problem.wired_plant(feedback).totals(feedback, accuracy).cost)

    def saving(self, controller: Controller, other: Controller) -> float | None:
        """The share of its cost that `other` saves. None where that is also the share of what a search minimises."""
        wholes = self._equip(controller), self._equip(other)
        if self._equip is feedback_alone or not leaves_feedback_idle(self.problem, wholes[0]):
            return None
        before, after = (
            float(self._cost(whole, self.problem.wired_plant(whole).totals(whole, EXACT).cost)[0])
            for whole in (whole.batched() for whole in wholes)
        )
        return max(1 - after / before, 0.0) if before > 0 else 0.0

    def exact_costs(self, controller: Controller) -> Floats:
        """What a search on the nominal plant minimises, to the judge's accuracy."""
        whole = self._equip(controller)
        return self.problem.wired_plant(whole).totals(whole, EXACT).cost + self._cost_of_idle_feedback(whole, EXACT)

    def _scores(self, controller: Controller) -> Scores:
        problem, loop = self.problem, controller.feedback
        batches = self._batches_for(loop)
        sweeps, stabilities = zip(*(self._sweep(loop, batch) for batch in batches), strict=True)
        peaks = [
            QuickPeaks(batch.grounds, np.where(stable[..., None], found.peaks, 0.0))
            for batch, found, stable in zip(batches, sweeps, stabilities, strict=True)
        ]
        usage = np.zeros((controller.batch_shape[0], len(self.in_force)))
        self._estimate(Screening(problem, loop, self.limits, ROUGH, peaks, self._lessons), usage, on_the_loop=True)
        stable = np.hstack([*stabilities, usage < np.inf])  # A loop that is unstable in some other way uses inf.
        usage[usage == np.inf] = 0.0
        if problem.tunes_for_samples:
            wired = problem.wired_plant(loop, for_tuning=True)
            law = Triangular(wired.feedback(loop)).response(np.exp(1j * wired.coarse_angles))
            stable = np.hstack([stable, sweep(wired.coarse_response, law).stable])
        poles = np.where(stable[:, 0], 0.0, np.maximum(np.round(2 * sweeps[0].unstable_poles[:, 0]) / 2, 0.5))

        cost = np.full(len(usage), np.inf)
        worthy = np.flatnonzero(stable.all(axis=1) & (self._excess(usage).max(axis=1) < _HOPELESS))
        if len(worthy):
            whole, simulated = self._equip(controller.take(worthy)), usage[worthy]
            screening = Screening(problem, whole, self.limits, ROUGH, (), self._lessons)
            self._estimate(screening, simulated, on_the_loop=False)
            cost[worthy] = self._cost(whole, screening.totals.cost) + self._cost_of_idle_feedback(whole, ROUGH)
            usage[worthy] = simulated
        return Scores(cost, self._excess(usage), usage, poles, (~stable[:, 1:]).sum(axis=1).astype(float))

    def __call__(self, controller: Controller) -> Scores:
        """Where the rig may run another law, each figure is the worst of any; the cost is the controller's own."""
        scores = self._scores(controller)
        for variant in controller.variants().values():
            other = self._scores(variant)
            cost = np.where(np.isfinite(other.cost), scores.cost, np.inf)
            scores = Scores(cost, *(np.maximum(*pair) for pair in zip(scores[1:], other[1:], strict=True)))
        return scores
