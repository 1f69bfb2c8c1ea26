"""The one search loop: an optimiser's generations go to the screen, which widens as their best breaks a limit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.judge.document import Trial
from tuner.judge.screen import Scores, Screen
from tuner.strategies.search.knobs import Knob, Settings, Space
from tuner.strategies.search.merit import Merit, Merits, Standing, steering
from tuner.strategies.search.optimisers import Optimiser

Build = Callable[[Settings], Controller]
"""From a batch of settings to a batch of controllers."""

_AUDIT_EVERY = 6
"""Generations between two checks of the best candidate at the places that the screen does not watch."""
_GENERATIONS_TO_RECOVER = 12
"""The least that a search still gets once a new place has been added."""
_GENERATIONS_WITHOUT_HOPE = 30
"""After this many without a gain, a search whose best is still unstable at some place is given up."""
_MOST_WIDENINGS = 20
REFUTED = Merit(Standing.OUTSIDE_LIMITS, 0.05)
"""Of a candidate that the screen passes and the exact check does not."""
_PULL_BACK = 0.02
"""The penalty on the squared distance outside the knobs' ranges."""
# A candidate outside a limit pays a penalty. It grows while most of the better candidates are outside, and shrinks
# while most are inside. So they straddle the limit, which keeps the valley along it wide and the search fast.
_FIRST_PENALTY, _LEAST_PENALTY, _LARGEST_PENALTY = 2.0, 0.05, 1e3
_MOSTLY_OUTSIDE, _MOSTLY_INSIDE, _PENALTY_GROWTH, _PENALTY_DECAY = 0.6, 0.4, 1.4, 0.9


@dataclass(frozen=True)
class Form:
    """One way to build a strategy's controller."""

    knobs: Mapping[str, Knob]
    build: Build
    parameters: Callable[[Settings], Settings] | None = None
    """From the knobs to what the journal shows in their place. Each has the axes of the first knob."""
    added: tuple[str, ...] = ()
    """The knobs of the paths outside the loop, which the journal shows as they are."""


@dataclass(frozen=True)
class Found:
    controller: Controller
    settings: Settings
    merit: Merit

    @classmethod
    def among(cls, controllers: Controller, settings: Settings, index: int, merit: Merit) -> "Found":
        return cls(controllers.take(index), {name: value[index] for name, value in settings.items()}, merit)

    @property
    def within_limits(self) -> bool:
        return self.merit.within_limits

    def lead_over(self, other: "Found") -> float:
        return self.merit.lead_over(other.merit)

    def __lt__(self, other: "Found") -> bool:
        return self.merit < other.merit


def assess(screen: Screen, build: Build, settings: Settings) -> tuple[Controller, Scores, Merits]:
    with np.errstate(all="ignore"):
        controllers = build(settings)
        scores = screen(controllers)
        return controllers, scores, Merits.of(scores)


@dataclass
class Tried:
    point: Floats
    evaluations: int
    """How many candidates the search had seen by then."""
    cost: float = np.inf
    excess: float = np.inf
    merit: Merit = REFUTED
    refuted: bool = False
    """Whether the exact check has shown it to be outside the limits, whatever the screen says."""

    def rate(self, scores: Scores, merits: Merits, index: int) -> None:
        instability = scores.unstable_poles[index] + scores.unstable_places[index]
        self.cost, self.excess = float(scores.cost[index]), float(scores.excess[index].sum() + instability)
        self.merit = merits.at(index)
        if self.refuted and self.merit.within_limits:
            self.excess, self.merit = REFUTED.value, REFUTED


def best_everywhere(screen: Screen, build: Build, settings: Settings, trials: list[Tried]) -> tuple[int, Found]:
    """Rate a batch's trials, until the screen watches the places where the best of them is at its worst."""
    for _ in range(_MOST_WIDENINGS):
        controllers, scores, merits = assess(screen, build, settings)
        for index, trial in enumerate(trials):
            trial.rate(scores, merits, index)
        best = min(range(len(trials)), key=lambda index: trials[index].merit) if trials else merits.best
        found = Found.among(controllers, settings, best, trials[best].merit if trials else merits.at(best))
        if found.merit.standing == Standing.UNSTABLE or not screen.widen(found.controller):
            break
    return best, found


class Descent:
    """The trials of one form. `count` is told how many candidates have been tried, and gives the total."""

    def __init__(self, screen: Screen, form: Form, count: Callable[[int], int], keeps_all: bool = False) -> None:
        self.screen, self.form, self.space = screen, form, Space(form.knobs)
        self._count, self.keeps_all = count, keeps_all
        self.trials: list[Tried] = []
        """Unless it keeps them all, each candidate that was the best so far."""
        self._audited: Found | None = None
        self._penalties: Floats = np.full(len(screen.in_force), _FIRST_PENALTY)
        self.best: Found
        self.point = np.zeros(len(self.space.names))
        self.told: float = self._evaluate(self.point[None])[1].item()
        """What an optimiser is told of the best candidate."""

    def _evaluate(self, points: Floats) -> tuple[Scores, Floats]:
        settings, inside = self.space.settings(points), np.clip(points, self.space.low, self.space.high)
        controllers, scores, merits = assess(self.screen, self.form.build, settings)
        evaluations, best = self._count(len(points)), merits.best
        told = steering(scores, merits, self._penalties) + _PULL_BACK * ((points - inside) ** 2).sum(axis=1)
        improved = not self.trials or merits.at(best) < self.best.merit
        for index in range(len(points)) if self.keeps_all else [best] if improved else []:
            self.trials.append(Tried(inside[index], evaluations))
            self.trials[-1].rate(scores, merits, index)
        if improved:
            self.point, self.told = inside[best], float(told[best])
            self.best = Found.among(controllers, settings, best, merits.at(best))
        return scores, told

    def audit(self) -> bool:
        """Try the best at the other places. If one must be watched, rate the trials again, and return True."""
        if self.best is self._audited or self.best.merit.standing == Standing.UNSTABLE:
            return False
        widened = self.screen.widen(self.best.controller)
        if widened:
            self.rate_again()
        self._audited = self.best
        return widened

    def _settings(self, trials: list[Tried]) -> Settings:
        return self.space.settings(np.array([trial.point for trial in trials]))

    def rate_again(self) -> None:
        best, self.best = best_everywhere(self.screen, self.form.build, self._settings(self.trials), self.trials)
        self.point, self._audited = self.trials[best].point, self.best

    def rate_exactly(self) -> None:
        """Give each trial within the limits the cost that the judge would give it."""
        self.rate_again()
        sound = [trial for trial in self.trials if trial.merit.within_limits]
        if not sound or self.screen.problem.tunes_for_samples:
            return
        settings = self._settings(sound)
        with np.errstate(all="ignore"):
            controllers = self.form.build(settings)
        for trial, cost in zip(sound, self.screen.exact_costs(controllers).tolist(), strict=True):
            trial.cost, trial.merit = cost, Merit.of_cost(cost)
        best = min(range(len(sound)), key=lambda index: sound[index].merit)
        self.point, self.best = sound[best].point, Found.among(controllers, settings, best, sound[best].merit)

    def refute(self, up_to: Merit) -> None:
        """The trials that look at least this good do not pass the exact check, or are too like one that does not."""
        for trial in self.trials:
            trial.refuted |= trial.merit <= up_to
        self.rate_again()

    def follow(self, optimiser: Optimiser, generations: int, tolerance: float, adapt: bool = True) -> None:
        """Unless it may `adapt` them, the penalties stay as they are, so that scores of all generations compare."""
        merits: list[Merit] = []
        patience, generation, most = 6 + len(self.point), 0, 2 * generations
        while generation < generations:
            generation += 1
            points = optimiser.ask()
            if not len(points):
                break
            scores, told = self._evaluate(points)
            optimiser.tell(told)
            elite = np.argsort(told)[: max(len(points) // 2, 1)]
            beyond = (scores.excess[elite] > 0).mean(axis=0)
            change = np.where(beyond > _MOSTLY_OUTSIDE, _PENALTY_GROWTH, 1.0)
            change[beyond < _MOSTLY_INSIDE] = _PENALTY_DECAY
            if adapt:
                self._penalties = np.clip(self._penalties * change, _LEAST_PENALTY, _LARGEST_PENALTY)
            merits.append(merit := self.best.merit)

            spread = np.ptp(told[elite])
            wait = _GENERATIONS_WITHOUT_HOPE - 1 if merit.standing == Standing.UNSTABLE_ELSEWHERE else patience
            stalled = len(merits) > wait and merit.lead_over(merits[-1 - wait]) < tolerance
            out_of_reach = self._penalties.max() > _LARGEST_PENALTY / 2
            settled = spread < 4 * tolerance and (merit.within_limits or out_of_reach)
            finished = settled and (stalled or spread < tolerance / 4)
            if merit.standing >= Standing.UNSTABLE_ELSEWHERE:
                finished = stalled and merit.standing == Standing.UNSTABLE_ELSEWHERE
            if (finished or generation == generations or generation % _AUDIT_EVERY == 0) and self.audit():
                merits.clear()
                generations = min(max(generations, generation + _GENERATIONS_TO_RECOVER), most)
            elif finished:
                break

    def journal(self, **labels: str) -> list[tuple[Tried, Trial]]:
        """Each trial, and what the journal shows of it."""
        names = self.space.names
        values: Floats = self.space.values(np.array([trial.point for trial in self.trials]))
        if self.form.parameters:
            settings = self._settings(self.trials)
            shown = self.form.parameters(settings)
            knob = next(iter(self.form.knobs.values()))
            names = [full for name in shown for full in knob.names(name)]
            names += [full for name in self.form.added for full in self.form.knobs[name].names(name)]
            shown = {**shown, **{name: settings[name] for name in self.form.added}}
            values = np.hstack([value.reshape(len(values), -1) for value in shown.values()])
        return [
            (trial, Trial(settings=labels | dict(zip(names, row, strict=True)), cost=trial.cost, excess=trial.excess))
            for trial, row in zip(self.trials, values.tolist(), strict=True)
        ]
