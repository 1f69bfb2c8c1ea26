"""One strategy's search: batches go to the screen, and the winner must then pass the exact check."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.assessment.problem import Problem
from tuner.assessment.screen import LIMITS, Scores, Screen
from tuner.assessment.status import Status, check
from tuner.controllers.base import Controller
from tuner.jit.vector import LANES
from tuner.search.knobs import Knob, Settings, Space
from tuner.search.optimisers import Evolution, Optimiser, OptunaStudy

Build = Callable[[Settings], Controller]
"""From a batch of settings to a batch of controllers."""

_OUTSIDE, _UNSIMULATED, _UNSTABLE = 1e3, 1e4, 1e5
"""Scores are logarithms of costs. These are added to keep the worse kinds of candidate behind the better."""
_OPTUNA_GENERATIONS = 10


@dataclass(frozen=True)
class Found:
    controller: Controller
    settings: Settings
    merit: float
    """Lower is better: any candidate within the limits, by cost; then the others, by how far outside they are."""

    @property
    def within_limits(self) -> bool:
        return self.merit < _OUTSIDE / 2

    def __lt__(self, other: "Found") -> bool:
        return self.merit < other.merit


@dataclass
class Log:
    evaluations: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    """The lowest cost within the limits, against the number of evaluations."""
    trials: list[dict[str, Any]] = field(default_factory=list)
    """For the journal: every trial of Optuna's, and the best of each other generation."""


def _score(scores: Scores, penalties: Floats | None = None) -> Floats:
    """With `penalties`, a smooth trade of cost against excess, to steer by; without, the merit."""
    total = scores.excess.sum(axis=1)
    cost = np.log(np.clip(scores.cost, 1e-300, 1e300))
    simulated = np.where(total > 0, _OUTSIDE + total, cost) if penalties is None else cost + scores.excess @ penalties
    stable = np.where(np.isfinite(scores.cost), np.minimum(simulated, _UNSIMULATED), _UNSIMULATED + total)
    # An unstable loop with a high peak is close to being stable, so nothing but the count of poles is a guide.
    return np.where(scores.unstable_poles > 0, _UNSTABLE + scores.unstable_poles, stable)


class Search:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.log = problem, Log()
        self._screen = Screen(problem)
        self._random = np.random.default_rng(problem.spec.seed)

    def _assess(self, controllers: Controller) -> Scores:
        with np.errstate(all="ignore"):
            scores = self._screen(controllers)
        log = self.log
        log.evaluations += len(scores.cost)
        lowest = float(scores.cost[~scores.excess.any(axis=1)].min(initial=np.inf))
        if lowest < (log.history[-1][1] * (1 - 1e-4) if log.history else np.inf):
            log.history.append((log.evaluations, lowest))
        return scores

    def best_of(self, settings: Settings, build: Build) -> Found:
        """The best of a given batch."""
        with np.errstate(all="ignore"):
            controllers = build(settings)
        merits = _score(self._assess(controllers))
        best = int(merits.argmin())
        return Found(controllers.take(best), {name: value[best] for name, value in settings.items()}, merits[best])

    def minimise(
        self,
        knobs: Mapping[str, Knob],
        build: Build,
        *,
        tolerance: float = 5e-4,
        generations: int | None = None,
        optuna: bool = False,
    ) -> Found:
        """Search from the knobs' start until the cost stops falling by `tolerance`, a share of it.

        With `optuna`, Optuna explores before the refinement.
        """
        run = _Run(self, Space(knobs), build)
        size = len(run.space.names)
        run.evaluate(np.zeros((1, size)))
        population = LANES * (1 + (size > 20) + 2 * (size > 60))
        if optuna:
            study = OptunaStudy(run.space.names, run.space.low, run.space.high, population, self._seed())
            run.follow(study, _OPTUNA_GENERATIONS, tolerance, log_all=True)
        limit = generations or min(60 + 25 * size, 500)
        run.follow(Evolution(run.point, 0.5 if optuna else 1.0, population, self._seed()), limit, tolerance)
        return run.found()

    def confirm(self, found: Found, knobs: Mapping[str, Knob], build: Build) -> Found:
        """`found` if the exact check agrees that it is within the limits; else the nearest that is."""
        for _ in range(4):
            verdict = check(self.problem, found.controller) if found.within_limits else None
            if verdict is None or verdict.status == Status.OK:
                return found
            self._screen.watch(verdict.peak_angles)
            nearby = {name: replace(k, start=found.settings[name], step=k.step / 20) for name, k in knobs.items()}
            found = self.minimise(nearby, build, generations=25)
        return found

    def optimise(self, knobs: Mapping[str, Knob], build: Build, **options: Any) -> Found:
        """`minimise`, then `confirm`."""
        return self.confirm(self.minimise(knobs, build, **options), knobs, build)

    def _seed(self) -> int:
        return int(self._random.integers(2**31))


class _Run:
    """The state of one minimisation."""

    def __init__(self, search: Search, space: Space, build: Build) -> None:
        self.search, self.space, self.build = search, space, build
        self.point, self.merit = np.zeros(len(space.names)), np.inf

    def evaluate(self, points: Floats, log_all: bool = False) -> Scores:
        with np.errstate(all="ignore"):
            controllers = self.build(self.space.settings(points))
        scores = self.search._assess(controllers)
        merits = _score(scores)
        best = int(merits.argmin())
        logged = range(len(points)) if log_all else [best] if merits[best] < self.merit - 1e-4 else []
        for i in logged:
            settings = dict(zip(self.space.names, self.space.values(points[i]).tolist(), strict=True))
            excess = float(scores.excess[i].sum() + scores.unstable_poles[i])
            self.search.log.trials.append({"settings": settings, "cost": float(scores.cost[i]), "excess": excess})
        if merits[best] < self.merit:
            self.point, self.merit = np.clip(points[best], self.space.low, self.space.high), float(merits[best])
            self.controller = controllers.take(best)
        return scores

    def follow(self, optimiser: Optimiser, generations: int, tolerance: float, log_all: bool = False) -> None:
        penalties, merits = np.full(len(LIMITS), 2.0), []
        patience = 6 + len(self.point)
        for _ in range(generations):
            points = optimiser.ask()
            scores = self.evaluate(points, log_all)
            outside = ((points - np.clip(points, self.space.low, self.space.high)) ** 2).sum(axis=1)
            steering = _score(scores, penalties) + 0.02 * outside
            optimiser.tell(steering)
            # The best candidates should straddle an active limit. A penalty just large enough for that keeps the
            # valley along the limit wide, and the search fast.
            elite = np.argsort(steering)[: len(points) // 2]
            beyond = (scores.excess[elite] > 0).mean(axis=0)
            penalties = np.clip(penalties * np.where(beyond > 0.6, 1.4, np.where(beyond < 0.4, 0.9, 1.0)), 0.05, 1e3)
            merits.append(self.merit)
            stalled = len(merits) > patience and merits[-1 - patience] - merits[-1] < tolerance
            settled = np.ptp(steering[elite]) < 4 * tolerance and (self.merit < _OUTSIDE / 2 or penalties.max() > 500)
            if settled and (stalled or np.ptp(steering[elite]) < tolerance / 4) and self.merit < _UNSTABLE:
                break

    def found(self) -> Found:
        settings = {name: value[0] for name, value in self.space.settings(self.point[None]).items()}
        return Found(self.controller, settings, self.merit)
