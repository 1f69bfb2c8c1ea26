"""CMA-ES on whole generations at once, with the default parameters of Hansen's tutorial (arXiv:1604.00772).

The `cmaes` library draws one candidate at a time, which takes as long as simulating it, and its import takes longer
than a PI's whole search. A test holds the two to the same steps.
"""

from math import exp, sqrt

import numpy as np

from tuner.arrays import Floats

_TINY = 1e-8
_LARGEST_SPREAD = 1e32


class _Rates:
    """How much of each generation the distribution learns. They depend on the sizes of the problem alone."""

    def __init__(self, size: int, population: int) -> None:
        self.parents = population // 2
        preference = np.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
        better = preference[: self.parents]
        worse = preference[self.parents :]
        self.effective_parents = effective = float(better.sum() ** 2 / (better**2).sum())
        effective_worse = worse.sum() ** 2 / (worse**2).sum()

        self.rank_one = 2 / ((size + 1.3) ** 2 + effective)
        unbounded = 2 * (effective - 2 + 1 / effective) / ((size + 2) ** 2 + effective)
        self.rank_mu = min(unbounded, 1 - self.rank_one - _TINY)
        self.spread_path = (effective + 2) / (size + effective + 5)
        self.spread_damping = 1 + self.spread_path + 2 * max(0.0, sqrt((effective - 1) / (size + 1)) - 1)
        self.shape_path = (4 + effective / size) / (size + 4 + 2 * effective / size)

        # The worse half has negative weights, which narrow the distribution in their directions.
        without_decay = 1 + self.rank_one / self.rank_mu
        by_count = 1 + 2 * effective_worse / (effective + 2)
        still_positive = (1 - self.rank_one - self.rank_mu) / (size * self.rank_mu)
        negative_total = min(without_decay, by_count, still_positive)
        self.weights: Floats = np.concatenate([better / better.sum(), negative_total * worse / np.abs(worse).sum()])
        self.typical_length = sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))
        """Of a vector of standard normal numbers."""


class Evolution:
    """It draws points from a normal distribution, and moves and reshapes that towards those with the lower scores."""

    def __init__(self, start: Floats, spread: float, population: int, seed: int) -> None:
        self._given = len(start)
        size = max(self._given, 2)  # The rates are made for two dimensions or more; a spare one does no harm.
        self._rates = _Rates(size, population)
        self._random = np.random.RandomState(seed)
        self._generation = 0
        self._mean = np.resize(start, size)
        self._spread = spread
        self._covariance = np.eye(size)
        self._spread_path = np.zeros(size)
        self._shape_path = np.zeros(size)
        self._normal = np.zeros((population, size))

    def ask(self) -> Floats:
        """(population, dimensions)."""
        variances, self._axes = np.linalg.eigh(self._covariance)
        lengths = np.sqrt(np.where(variances < 0, _TINY, variances))
        stretched_axes = self._axes * lengths
        self._covariance = stretched_axes @ stretched_axes.T
        self._normal = self._random.standard_normal(self._normal.shape)
        self._moves = self._normal @ stretched_axes.T
        return np.asarray(self._mean + self._spread * self._moves)[:, : self._given]

    def tell(self, scores: Floats) -> None:
        """Of the points last asked for."""
        rates = self._rates
        ranking = np.argsort(scores, kind="stable")
        moves = self._moves[ranking]
        normal = self._normal[ranking]
        parent_weights = rates.weights[: rates.parents]
        mean_move = parent_weights @ moves[: rates.parents]
        self._generation += 1
        self._mean = self._mean + self._spread * mean_move
        path_length = self._adapt_spread(self._axes @ (parent_weights @ normal[: rates.parents]))
        self._adapt_shape(moves, normal, mean_move, path_length)

    def _followed(self, path: Floats, move: Floats, rate: float) -> Floats:
        """A fading sum of the mean's moves, scaled so that random moves keep it standard normal."""
        return np.asarray((1 - rate) * path + sqrt(rate * (2 - rate) * self._rates.effective_parents) * move)

    def _adapt_spread(self, whitened_move: Floats) -> float:
        """Longer steps while the moves line up, shorter while they cancel. Returns their length over a typical one."""
        rates = self._rates
        self._spread_path = self._followed(self._spread_path, whitened_move, rates.spread_path)
        length = sqrt(self._spread_path @ self._spread_path) / rates.typical_length
        self._spread = min(self._spread * exp(rates.spread_path / rates.spread_damping * (length - 1)), _LARGEST_SPREAD)
        return length

    def _adapt_shape(self, moves: Floats, normal: Floats, mean_move: Floats, path_length: float) -> None:
        rates = self._rates
        size = len(mean_move)
        # While the spread is still growing fast, the shape's path would grow too long, so it waits.
        filled = sqrt(1 - (1 - rates.spread_path) ** (2 * (self._generation + 1)))
        waits = path_length / filled >= 1.4 + 2 / (size + 1)
        self._shape_path = self._followed(self._shape_path, 0 * mean_move if waits else mean_move, rates.shape_path)
        lost_by_waiting = rates.shape_path * (2 - rates.shape_path) if waits else 0.0

        weights = np.where(rates.weights >= 0, rates.weights, rates.weights * size / ((normal**2).sum(axis=1) + _TINY))
        kept = 1 + rates.rank_one * (lost_by_waiting - 1) - rates.rank_mu * rates.weights.sum()
        from_path = rates.rank_one * np.outer(self._shape_path, self._shape_path)
        from_generation = rates.rank_mu * (moves.T * weights) @ moves
        self._covariance = kept * self._covariance + from_path + from_generation
