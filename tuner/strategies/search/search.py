"""One strategy's search: batches go to the screen, and the winner must then pass the exact check."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import inf

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.controllers.block_fitter import BlockFitter
from tuner.judge.default_limits import changed_limits
from tuner.judge.document import Loosening, Trial
from tuner.judge.document.design import TOO_CLOSE
from tuner.judge.limits.peaks import MS, MS_WORST, MT
from tuner.judge.problem import Problem
from tuner.judge.screen import Screen, feedback_alone
from tuner.judge.status import Check, Status, check
from tuner.plants.spec.schema import Limits
from tuner.strategies.search.descent import REFUTED, Build, Descent, Form, Found, assess, best_everywhere
from tuner.strategies.search.explorers import MODERATE, NARROW, WIDE, Evolving, Explorer, Sampled
from tuner.strategies.search.knobs import Knob, Settings, Space, near
from tuner.strategies.search.merit import Merit
from tuner.strategies.search.outer_paths import OuterPaths, at_their_starts, joined
from tuner.strategies.search.samplers import Sampling

_TOLERANCE = 5e-4
_CHECKS = 8
_FIRST_DOUBT, _DOUBT_GROWTH = 2e-4, 3.0
"""A trial that fails the exact check takes those with it that cost this share more. The share grows at each failure."""
_REACH_TO_JOIN = 0.3
"""A factor on the steps of feedback that is already tuned, when a feedforward's knobs join them."""
_SLIGHT_BREACH = 1.02
"""A design that misses a limit by less than this factor has a sound neighbour close by."""
_NOTABLE_GAIN = 1e-4
_SHORT_GENERATIONS = 14
_SHORT_TOLERANCE = 0.005


@dataclass
class SearchLog:
    evaluations: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    """The lowest cost within the limits, against the number of evaluations."""
    trials: list[Trial] = field(default_factory=list)
    """For the journal, from the searches that are not Optuna's: each candidate that was the best so far."""

    def count(self, evaluations: int) -> int:
        self.evaluations += evaluations
        return self.evaluations

    def improve(self, evaluations: int, merit: Merit) -> None:
        if merit.cost < (self.history[-1][1] * (1 - _NOTABLE_GAIN) if self.history else inf):
            self.history.append((evaluations, merit.cost))

    def withdraw(self, cost: float) -> None:
        """The stages before the last never met the exact check, so their lower costs fall with a refuted design."""
        self.history = [entry for entry in self.history if entry[1] >= cost]
        for trial in self.trials:
            if not trial.excess and trial.cost < cost:
                trial.excess = REFUTED.value


@dataclass(frozen=True)
class Optimum:
    """Where a search ended, with what it takes to search on from there."""

    found: Found
    form: Form
    trials: list[Trial] | None
    """All of them, if an Optuna sampler made the search."""


class Search:
    """A strategy finds its start with `best_of` and `improve`, and ends with `optimise` or `sample`."""

    def __init__(
        self,
        problem: Problem,
        paths: OuterPaths | None = None,
        *,
        limits: Limits | None = None,
        sampling: Sampling | None = None,
        block: BlockFitter | None = None,
    ) -> None:
        """It keeps the study's limits, unless it is given others. With `sampling`, only Optuna moves the knobs.

        With `block`, every PID that a strategy builds is put into that block first. It takes the place of `paths`.
        """
        self.block = block
        self._sampling = sampling
        self.problem, self.log = problem, SearchLog()
        self._paths = paths
        equip = at_their_starts(paths) if paths else feedback_alone
        self.equipped = lru_cache(maxsize=4)(block or equip)
        """The whole controller, from the feedback that a strategy builds. Every cost is that of the whole."""
        self._screen = Screen(problem, limits or problem.limits, equip)
        self._random = np.random.default_rng(problem.spec.seed)
        self._optima: list[Optimum] = []
        self._adopted: Controller | None = None

    @property
    def limits(self) -> Limits:
        """Those that the search is now keeping."""
        return self._screen.limits

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Around searches that only give a start or a comparison. They are not counted, and no sampler makes them."""
        log, sampling = self.log, self._sampling
        self.log, self._sampling = SearchLog(), None
        try:
            yield
        finally:
            self.log, self._sampling = log, sampling

    def _in_block(self, build: Build) -> Build:
        block = self.block
        return (lambda settings: block(build(settings))) if block else build

    def best_of(self, settings: Settings, build: Build) -> Found:
        """The best of a given batch."""
        _, found = best_everywhere(self._screen, self._in_block(build), settings, [])
        self.log.improve(self.log.count(len(next(iter(settings.values())))), found.merit)
        return found

    def improve(
        self, knobs: Mapping[str, Knob], build: Build, *, tolerance: float = _TOLERANCE, generations: int | None = None
    ) -> Found:
        """A stage on the way, which meets no exact check. It stops once the cost falls by less than `tolerance`.

        A sampler that the user has chosen is left to do all the improving, so the start then stays as it is.
        """
        descent = Descent(self._screen, Form(knobs, self._in_block(build)), self.log.count)
        Evolving(tolerance, 0 if self._sampling else generations, self._seed).explore([descent], lambda: None)
        self.log.trials += self._recorded({"": descent})
        return descent.best

    def optimise(
        self,
        knobs: Mapping[str, Knob],
        build: Build,
        *,
        tolerance: float = _TOLERANCE,
        generations: int | None = None,
        optuna: bool = False,
    ) -> Found:
        """The best design that passes the exact check: by our CMA-ES, unless Optuna is asked for here or by the user.

        With 0 `generations`, the knobs start at their best, and move only to mend what the check finds.
        """
        if optuna or self._sampling:
            return self.sample({"": Form(knobs, build)}, tolerance)
        if generations == 0 and self._paths and self._paths.knobs:
            knobs, generations = near(knobs, {}, _REACH_TO_JOIN), None
        descent = Descent(self._screen, self._whole(Form(knobs, build)), self.log.count)
        return self._solve({"": descent}, Evolving(tolerance, generations, self._seed))

    def sample(self, forms: Mapping[str, Form], tolerance: float = _TOLERANCE) -> Found:
        """An Optuna search of one or more forms. The result is its best trial that passes the exact check."""
        sampling = self._sampling or Sampling()
        wholes = {name: self._whole(form) for name, form in forms.items()}
        budget = sampling.budget(max(len(Space(form.knobs).names) for form in wholes.values()))
        descents = {name: Descent(self._screen, wholes[name], self.log.count, True) for name in list(forms)[:budget]}
        return self._solve(descents, Sampled(sampling, tolerance, budget, self._seed))

    def _whole(self, form: Form) -> Form:
        knobs, build = joined(self._paths, form.knobs, self._in_block(form.build))
        return replace(form, knobs=knobs, build=build, added=tuple(name for name in knobs if name not in form.knobs))

    def _solve(self, by_form: Mapping[str, Descent], explorer: Explorer) -> Found:
        """Explore; then check the best exactly, and mend it, until it passes or no candidate is within the limits."""
        descents, doubt, failed = list(by_form.values()), _FIRST_DOUBT, False

        def leader() -> Descent:
            return min(descents, key=lambda descent: descent.best.merit)

        def refutation() -> tuple[Floats, Check] | None:
            """What the exact check finds joins the screen."""
            nonlocal doubt, failed
            for descent in (descent for descent in descents if descent.keeps_all):
                descent.rate_exactly()  # So that the journal's best trial is the design.
            point, found = leader().point, leader().best
            if not found.within_limits or found.controller.defect:
                return None
            exact = check(self.problem, self.equipped(found.controller))
            if exact.status == Status.OK:
                return None
            self._screen.learn(found.controller, exact)
            for descent in descents:
                descent.refute(found.merit._replace(value=found.merit.value + doubt))
            doubt, failed = doubt * _DOUBT_GROWTH, True
            return point, exact

        explorer.explore(descents, refutation)
        for _ in range(_CHECKS):
            if not (refuted := refutation()):
                break
            point, exact = refuted
            if exact.breaches and all(breach.factor < _SLIGHT_BREACH for breach in exact.breaches):
                explorer.mend(leader(), point, NARROW)
            else:
                explorer.mend(leader(), leader().point, MODERATE if leader().best.within_limits else WIDE)
        else:
            if refutation():  # None has passed, so none may be shown as within the limits.
                for descent in descents:
                    descent.refute(REFUTED)

        found, sampled = leader().best, leader().keeps_all
        if failed:
            self.log.withdraw(found.merit.cost)
        trials = self._recorded(by_form)
        self.log.trials += [] if sampled else trials
        self._optima.append(Optimum(found, leader().form, trials if sampled else None))
        return found

    def _recorded(self, by_form: Mapping[str, Descent]) -> list[Trial]:
        """The trials, in the order in which they were made. Only now is it known which kept the limits."""
        labels = {name: {"form": name} if len(by_form) > 1 else {} for name in by_form}
        made = [pair for name, descent in by_form.items() for pair in descent.journal(**labels[name])]
        made.sort(key=lambda pair: pair[0].evaluations)
        for tried, _ in made:
            self.log.improve(tried.evaluations, tried.merit)
        return [trial for _, trial in made]

    def adopt(self, controller: Controller) -> None:
        """Say which controller the strategy has proposed, for `trials`."""
        self._adopted = controller

    @property
    def sampler(self) -> str | None:
        """The class of the Optuna sampler, if one has searched."""
        sampled = any(optimum.trials for optimum in self._optima)
        return (self._sampling or Sampling()).name if sampled else None

    @property
    def trials(self) -> list[Trial]:
        """For the journal. Of several Optuna searches, all but the one that gave the design are numbered from 1."""
        sampled = [optimum for optimum in reversed(self._optima) if optimum.trials]
        if not sampled:
            return list(self.log.trials)
        sampled.sort(key=lambda optimum: optimum.found.controller is not self._adopted)
        return [
            trial.model_copy(update={"search": number}) if number else trial
            for number, optimum in enumerate(sampled)
            for trial in optimum.trials or []
        ]

    # Searching on from a design, under other limits.

    def _optimum(self, found: Found) -> Optimum | None:
        return next((optimum for optimum in self._optima if optimum.found.controller is found.controller), None)

    def _search_on(self, optimum: Optimum, changes: dict[str, float]) -> Found:
        """It is short, and stays out of the log, which is for the study's limits."""
        limits, form = self.limits, optimum.form
        self._screen.limits = changed_limits(self.problem.spec.limits, limits, **changes)
        # With many knobs the valley along the limits is narrow, and long first steps would all leave it.
        knobs = near(form.knobs, optimum.found.settings, min(0.5, 1.5 / len(Space(form.knobs).names)))
        try:
            with self.aside():
                return self.improve(knobs, form.build, generations=_SHORT_GENERATIONS, tolerance=_SHORT_TOLERANCE)
        finally:
            self._screen.limits = limits

    def with_room(self, found: Found, share: float) -> Found:
        """A neighbour of a checked design that keeps this share of room under each limit on a peak."""
        optimum = self._optimum(found)
        peaks = {limit.key: value for limit in (MS, MT, MS_WORST) if (value := limit.allowed(self.limits))}
        tighter = {name: 1 + (value - 1) * (1 - share) for name, value in peaks.items()}
        if self.limits.noise_gain:
            tighter["noise_gain"] = self.limits.noise_gain * (1 - share)
        return found if optimum is None else self._search_on(optimum, tighter)

    def _saving(self, found: Found, better: Found) -> float:
        """As a share of the cost that is reported."""
        if not better < found:
            return 0.0
        saving = self._screen.saving(found.controller, better.controller)
        return 1 - better.merit.cost / found.merit.cost if saving is None else saving

    def _saving_by(self, optimum: Optimum, within: Found, changes: dict[str, float]) -> float:
        """A feedforward that was tuned beforehand may be what the limit holds back, so it gets its turn too."""
        saving = self._saving(within, self._search_on(optimum, changes))
        if self._paths is None or saving >= TOO_CLOSE:
            return saving
        whole = replace(within, controller=self.equipped(within.controller))
        with self._paths.under(changed_limits(self.problem.spec.limits, self.limits, **changes)) as differ:
            return max(saving, self._saving(whole, self._search_on(optimum, changes))) if differ else saving

    def loosenings(self, found: Found) -> list[Loosening]:
        """For each limit that holds back a checked design, what loosening it would save."""
        optimum = self._optimum(found)
        if optimum is None or not found.within_limits:
            return []
        batch = {name: np.asarray(found.settings[name])[None] for name in optimum.form.knobs}
        usage = assess(self._screen, optimum.form.build, batch)[1].usage[0]
        binding = [limit for limit, used in zip(self._screen.in_force, usage, strict=True) if used > limit.binding]
        looser = {limit.key: limit.looser(self.limits) for limit in binding}
        # What a sampler has left to gain within the limits is not the limits' doing.
        within = min(found, self._search_on(optimum, {})) if optimum.trials and binding else found
        return [
            Loosening(limit=key, to=value, saving=self._saving_by(optimum, within, {key: value}))
            for key, value in looser.items()
            if value is not None
        ]

    def _seed(self) -> int:
        return int(self._random.integers(2**31))
