"""Who proposes a search's candidates, and how many: our own CMA-ES, or an Optuna sampler."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from tuner.arrays import Floats
from tuner.kernel.jit.vector import LANES
from tuner.strategies.search.descent import Descent
from tuner.strategies.search.evolution import Evolution
from tuner.strategies.search.merit import Standing
from tuner.strategies.search.optimisers import OptunaStudy
from tuner.strategies.search.samplers import Sampling

# The first moves of a search that goes on from a design, in steps of its knobs.
NARROW, MODERATE, WIDE = 0.05, 0.6, 3.0

_TRYOUT_SHARE = 0.4
"""Of the trials: these are spread over the forms, and the rest go to the best of them."""
_RESERVE_SHARE = 0.2
"""Of a given number of trials: these come after a first exact check, so that they can mend what it finds."""
_TRIALS_TO_MEND = 192
_NARROW_GENERATIONS = 25


class Explorer(Protocol):
    def explore(self, descents: list[Descent], check: Callable[[], object]) -> None:
        """The search proper. It may `check` the best candidate exactly on the way."""

    def mend(self, descent: Descent, start: Floats, spread: float) -> None:
        """Search on, after the exact check has refuted the best candidate."""


@dataclass
class Evolving:
    tolerance: float
    """It stops once the cost falls by less than this share."""
    generations: int | None
    seed: Callable[[], int]

    def _follow(self, descent: Descent, start: Floats, spread: float, generations: int | None) -> None:
        size = len(start)
        population = LANES * (1 + (size > 20) + 2 * (size > 60))
        generations = min(60 + 25 * size, 500) if generations is None else generations
        if generations:
            descent.follow(Evolution(start, spread, population, self.seed()), generations, self.tolerance)
        descent.audit()

    def explore(self, descents: list[Descent], check: Callable[[], object]) -> None:
        for descent in descents:
            self._follow(descent, descent.point, 1.0, self.generations)

    def mend(self, descent: Descent, start: Floats, spread: float) -> None:
        self._follow(descent, start, spread, _NARROW_GENERATIONS if spread == NARROW else None)


@dataclass
class Sampled:
    """Unless the number of trials is given, it stops once the cost falls by less than `tolerance`."""

    sampling: Sampling
    tolerance: float
    budget: int
    seed: Callable[[], int]
    _studies: dict[Descent, OptunaStudy] = field(default_factory=dict)

    @property
    def _open_ended(self) -> bool:
        return self.sampling.evolves and self.sampling.spec.trials is None

    def _whole_batches(self, trials: float) -> int:
        return int(trials) - int(trials) % self.sampling.batch(self.budget)

    def _sample(self, descent: Descent, trials: int, spread: float = 1.0) -> None:
        batch, evolves = self.sampling.batch(self.budget), self.sampling.evolves
        if descent not in self._studies:
            sampler, start = self.sampling.sampler(batch, self.seed()), (descent.point, descent.told)
            self._studies[descent] = OptunaStudy(descent.space, sampler, batch, *start, spread, evolves=evolves)
        self._studies[descent].allowed = trials
        tolerance = self.tolerance if self._open_ended else 0.0
        descent.follow(self._studies[descent], -(-trials // batch), tolerance, adapt=evolves)

    def explore(self, descents: list[Descent], check: Callable[[], object]) -> None:
        def remaining() -> int:
            return self.budget - sum(len(descent.trials) for descent in descents)

        if len(descents) > 1:
            tryout = self._whole_batches(_TRYOUT_SHARE * remaining() / len(descents))
            for descent in descents:
                self._sample(descent, tryout)
        leader = min(descents, key=lambda descent: descent.best.merit)
        self._sample(leader, self._whole_batches(remaining() * (1.0 if self._open_ended else 1 - _RESERVE_SHARE)))
        if not self._open_ended:
            check()
            self._sample(leader, remaining())
        elif Standing.WITHIN_LIMITS < leader.best.merit.standing < Standing.UNSTABLE:
            self.mend(leader, leader.point, WIDE)

    def mend(self, descent: Descent, start: Floats, spread: float) -> None:
        """It starts afresh from the best trial, since a sampler is told of no design but through its trials."""
        if self._open_ended:
            self._studies.pop(descent, None)
            trials = self._whole_batches(self.budget) if spread == WIDE else _TRIALS_TO_MEND
            self._sample(descent, trials, max(spread, MODERATE))
