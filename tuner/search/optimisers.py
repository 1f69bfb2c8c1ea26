"""CMA-ES, driven directly or through Optuna. Both ask for a generation of points, and are told a score for each."""

from typing import Protocol

import numpy as np

from tuner.arrays import Floats
from tuner.search.optuna_log import create_study_quietly

_HALF_SIDE = 3.0
"""Optuna's sampler starts in the middle of its box, with a spread of a sixth of a side. Here that is one step."""
_FARTHEST = 8.0
"""In steps: how far from the start Optuna may explore."""
_STRETCH_POWER = 4
"""High enough that the first step from the middle of the box is stretched by only 2 %."""
_PLACEHOLDER_SCORE = 1e9


class Optimiser(Protocol):
    def ask(self) -> Floats: ...

    def tell(self, scores: Floats) -> None: ...


class Evolution:
    """The library that Optuna's CMA-ES sampler uses, without Optuna's millisecond of bookkeeping a trial."""

    def __init__(self, start: Floats, spread: float, population: int, seed: int) -> None:
        from cmaes import CMA

        self._size = len(start)
        # The library needs two dimensions; a spare one does no harm.
        self._cma = CMA(np.resize(start, max(self._size, 2)), spread, seed=seed, population_size=population)
        self._points: list[Floats] = []

    def ask(self) -> Floats:
        self._points = [self._cma.ask() for _ in range(self._cma.population_size)]
        return np.array(self._points)[:, : self._size]

    def tell(self, scores: Floats) -> None:
        self._cma.tell(list(zip(self._points, scores.tolist(), strict=True)))


class OptunaStudy:
    """Explores around 0 with a first spread of 1. Points may lie outside `low` and `high`; `Space` clips them."""

    def __init__(self, names: list[str], low: Floats, high: Floats, population: int, seed: int) -> None:
        import optuna

        self._population = population
        widest = float(np.maximum(-low, high).max())
        self._reach = float(np.clip(widest, _HALF_SIDE, _FARTHEST))
        self._box = {name: optuna.distributions.FloatDistribution(-_HALF_SIDE, _HALF_SIDE) for name in names}
        self._study = create_study_quietly(sampler=optuna.samplers.CmaEsSampler(popsize=population, seed=seed))
        # Without one finished trial the sampler does not know the space, and draws a generation at random.
        start = dict.fromkeys(names, 0.0)
        self._study.add_trial(
            optuna.create_trial(params=start, distributions=dict(self._box), value=_PLACEHOLDER_SCORE)
        )
        self._trials: list[optuna.Trial] = []

    def _stretched(self, points: Floats) -> Floats:
        """Points of the box, in steps: unchanged near its middle, and moved outwards so that its faces are at reach."""
        outwards = np.abs(points / _HALF_SIDE) ** _STRETCH_POWER
        stretch: Floats = 1 + outwards * (self._reach / _HALF_SIDE - 1)
        return points * stretch

    def ask(self) -> Floats:
        self._trials = [self._study.ask(dict(self._box)) for _ in range(self._population)]
        drawn = [trial.params for trial in self._trials]
        return self._stretched(np.array([[params[name] for name in self._box] for params in drawn]))

    def tell(self, scores: Floats) -> None:
        for trial, score in zip(self._trials, scores.tolist(), strict=True):
            self._study.tell(trial, score)
