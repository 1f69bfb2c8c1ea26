"""An optimiser gives a batch of points, and is told a score for each. Any Optuna sampler can be one."""

from typing import Any, Protocol

import numpy as np

from tuner.arrays import Floats
from tuner.strategies.search.knobs import Space
from tuner.strategies.search.optuna_log import create_study_quietly

_HALF_SIDE = 3.0
"""Optuna's CMA-ES starts in the middle of its box, with a spread of a sixth of a side. Here that is one step."""
_FARTHEST = 8.0
"""In steps: how far from the start it may explore."""
_STRETCH_POWER = 4
"""High enough that the first step from the middle of the box is stretched by only 2 %."""


class Optimiser(Protocol):
    def ask(self) -> Floats: ...

    def tell(self, scores: Floats) -> None: ...


class OptunaStudy:
    """Explores around `start`, whose `score` is known. It gives no more points than are `allowed`.

    A sampler that `evolves` gets a first spread of `spread` steps, and its points may lie outside the knobs' ranges,
    where `Space` clips them. Any other gets a box of three times that on each side, within the ranges.
    """

    def __init__(
        self, space: Space, sampler: Any, batch: int, start: Floats, score: float, spread: float, *, evolves: bool
    ) -> None:
        import optuna

        self.allowed = 0
        self._batch = batch
        self._start = start
        self._spread = spread
        low = (space.low - start) / spread
        high = (space.high - start) / spread
        self._reach = _HALF_SIDE
        if evolves:
            self._reach = float(np.clip(np.maximum(-low, high).max(), _HALF_SIDE, _FARTHEST))
            low, high = np.full_like(low, -np.inf), np.full_like(high, np.inf)
        sides = np.clip([low, high], -_HALF_SIDE, _HALF_SIDE).T.tolist()
        interval = optuna.distributions.FloatDistribution
        self._box = {name: interval(*side) for name, side in zip(space.names, sides, strict=True)}
        self._study = create_study_quietly(sampler=sampler)
        # Without one finished trial the sampler does not know the space, and draws a generation at random.
        middle = dict.fromkeys(space.names, 0.0)
        self._study.add_trial(optuna.create_trial(params=middle, distributions=dict(self._box), value=float(score)))
        self._trials: list[optuna.Trial] = []

    def _stretched(self, points: Floats) -> Floats:
        """Points of the box, in steps: unchanged near its middle, and moved outwards so that its faces are at reach."""
        outwards = np.abs(points / _HALF_SIDE) ** _STRETCH_POWER
        stretch: Floats = 1 + outwards * (self._reach / _HALF_SIDE - 1)
        return points * stretch

    def ask(self) -> Floats:
        self._trials = [self._study.ask(dict(self._box)) for _ in range(min(self._batch, self.allowed))]
        self.allowed -= len(self._trials)
        drawn = [trial.params for trial in self._trials]
        points = np.array([[params[name] for name in self._box] for params in drawn]).reshape(-1, len(self._box))
        return self._start + self._spread * self._stretched(points)

    def tell(self, scores: Floats) -> None:
        for trial, score in zip(self._trials, scores.tolist(), strict=True):
            self._study.tell(trial, score)
