"""The Levenberg-Marquardt method within limits, from many points at once.

Each round is two batches of simulations: one for every point's slopes, and one for its steps at several dampings.
"""

from typing import NamedTuple

import numpy as np

from tuner.arrays import Bools, Floats, Ints
from tuner.estimate.fitting.mismatch import Mismatch

_NUDGE = 1e-5
"""The change in a coordinate that gives a slope."""
_FIRST_DAMPING = 1e-3
"""Dampings are shares of the mean curvature."""
_DAMPINGS_TRIED = np.array([0.01, 0.1, 1.0, 10.0, 100.0])
"""As multiples of the one that did best in the round before."""
_LEAST_DAMPING = 1e-14
_MOST_DAMPING = 1e3
_LONGEST_STEP = 1.0
_SETTLED = 1e-3
"""A point has settled once a round lowers its cost by less than this. A fall of 4 would be statistically clear."""


class Iterates(NamedTuple):
    coordinates: Floats
    """(points, unknowns)."""
    cost: Floats
    """The deviance, plus the pull towards the first guess."""
    damping: Floats
    settled: Bools

    def take(self, which: Ints | slice) -> "Iterates":
        return Iterates(self.coordinates[which], self.cost[which], self.damping[which], self.settled[which])

    def best_first(self) -> "Iterates":
        return self.take(np.argsort(self.cost, kind="stable"))

    def joined(self, other: "Iterates") -> "Iterates":
        return Iterates(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


class Marquardt:
    """`pull` is the weight on each squared coordinate. It keeps what the logs do not determine near its guess."""

    def __init__(self, mismatch: Mismatch, pull: float) -> None:
        self.mismatch = mismatch
        self.pull = pull

    def cost(self, coordinates: Floats) -> Floats:
        return np.asarray(
            self.mismatch.deviance(self.mismatch.errors(coordinates)) + self.pull * (coordinates**2).sum(1)
        )

    def begin(self, coordinates: Floats) -> Iterates:
        cost = self.cost(coordinates)
        return Iterates(coordinates, cost, np.full(len(cost), _FIRST_DAMPING), settled=~np.isfinite(cost))

    def run(self, points: Iterates, rounds: int) -> Iterates:
        """The points after this many rounds, or once all have settled; the best first."""
        points = points.take(np.arange(len(points.cost)))
        at_once = max(1, self.mismatch.lanes_at_once // (1 + points.coordinates.shape[1]))
        for _ in range(rounds):
            moving = np.flatnonzero(~points.settled)
            for first in range(0, len(moving), at_once):
                batch = moving[first : first + at_once]
                for field, improved in zip(points, self._round(points.take(batch)), strict=True):
                    field[batch] = improved
        return points.best_first()

    def _round(self, points: Iterates) -> Iterates:
        count, size = points.coordinates.shape
        dampings = np.maximum(points.damping[:, None] * _DAMPINGS_TRIED, _LEAST_DAMPING)
        trials = points.coordinates[:, None] + self._steps(points.coordinates, dampings)
        trials = np.clip(trials, self.mismatch.low, self.mismatch.high)
        costs = self.cost(trials.reshape(-1, size)).reshape(count, -1)

        best = np.arange(count), costs.argmin(axis=1)
        gain = points.cost - costs[best]
        improved = gain > 0
        damping = np.where(improved, dampings[best], dampings[:, -1] * _DAMPINGS_TRIED[-1])
        # A small gain at the least damping tried may only mean that the damping is still too high.
        could_go_further = (best[1] == 0) & (damping > _LEAST_DAMPING)
        return Iterates(
            coordinates=np.where(improved[:, None], trials[best], points.coordinates),
            cost=np.where(improved, costs[best], points.cost),
            damping=damping,
            settled=np.where(improved, (gain < _SETTLED) & ~could_go_further, damping > _MOST_DAMPING),
        )

    def _steps(self, coordinates: Floats, dampings: Floats) -> Floats:
        """(points, dampings, unknowns)."""
        errors, slopes = self._weighted_slopes(coordinates)
        size = coordinates.shape[1]
        gradient = (slopes @ errors[..., None])[..., 0] + self.pull * coordinates
        curvature = slopes @ slopes.swapaxes(1, 2) + self.pull * np.eye(size)
        # An unknown that presses against its limit stays there.
        free = np.where(gradient > 0, coordinates > self.mismatch.low, coordinates < self.mismatch.high)
        eigenvalues, vectors = np.linalg.eigh(curvature * free[:, None] * free[..., None])
        eigenvalues = np.maximum(eigenvalues, self.pull)[:, None]
        along_vectors = (gradient * free)[:, None] @ vectors
        damped = eigenvalues + dampings[..., None] * eigenvalues.mean(axis=2, keepdims=True)
        steps = -(along_vectors / damped) @ vectors.swapaxes(1, 2)
        return np.asarray(steps / np.maximum(np.abs(steps).max(axis=2, keepdims=True) / _LONGEST_STEP, 1))

    def _weighted_slopes(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """The errors (points, readings) and their slopes (points, unknowns, readings), in units of their RMS."""
        count, size = coordinates.shape
        nudges = np.where(coordinates + _NUDGE > self.mismatch.high, -_NUDGE, _NUDGE)
        lanes = np.repeat(coordinates[:, None], 1 + size, axis=1)
        lanes[:, 1:] += nudges[..., None] * np.eye(size)
        errors = self.mismatch.errors(lanes.reshape(-1, size)).reshape(count, 1 + size, -1)
        errors *= self.mismatch.weights(errors[:, 0])[:, None]
        slopes = (errors[:, 1:] - errors[:, :1]) / nudges[..., None]
        # A nudge that makes the plant diverge says nothing of its slope.
        slopes[~np.isfinite((slopes**2).sum(axis=2))] = 0.0
        return np.nan_to_num(errors[:, 0]), slopes
