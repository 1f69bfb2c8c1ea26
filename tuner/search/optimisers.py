"""CMA-ES, driven directly or through Optuna. Both ask for a generation of points, and are told a score for each."""

import warnings
from typing import Protocol

import numpy as np

from tuner.arrays import Floats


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
    def __init__(self, names: list[str], low: Floats, high: Floats, population: int, seed: int) -> None:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self._population = population
        # Optuna has one step size for the unit cube, so every side is given the same length; `Space` clips.
        reach = float(min(np.maximum(-low, high).max(), 8.0))
        self._box = {name: optuna.distributions.FloatDistribution(-reach, reach) for name in names}
        start = dict.fromkeys(names, 0.0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Optuna calls some of these arguments experimental or deprecated.
            sampler = optuna.samplers.CmaEsSampler(x0=start, sigma0=0.5 / reach, popsize=population, seed=seed)
        self._study = optuna.create_study(sampler=sampler)
        # Without one finished trial the sampler does not know the space, and draws a generation at random.
        self._study.add_trial(optuna.create_trial(params=start, distributions=dict(self._box), value=1e9))
        self._trials: list[optuna.Trial] = []

    def ask(self) -> Floats:
        self._trials = [self._study.ask(dict(self._box)) for _ in range(self._population)]
        return np.array([[params[name] for name in self._box] for params in (t.params for t in self._trials)])

    def tell(self, scores: Floats) -> None:
        for trial, score in zip(self._trials, scores.tolist(), strict=True):
            self._study.tell(trial, score)
