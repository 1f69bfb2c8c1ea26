"""How a search ranks its candidates: by their standing first, and then by one number."""

from enum import IntEnum
from math import copysign, exp, inf
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats, Ints
from tuner.judge.screen import Scores

_STEERING_OFFSETS = np.array([0.0, 0.0, 1e4, 5e4, 1e5])
"""By `Standing`. An optimiser is told one number, so these keep the worse kinds of candidate behind the better."""
_LEAST_COST, _LARGEST_COST = 1e-300, 1e300


class Standing(IntEnum):
    WITHIN_LIMITS = 0
    OUTSIDE_LIMITS = 1
    UNSIMULATED = 2
    """It diverged, or is too far outside a limit to be worth simulating."""
    UNSTABLE_ELSEWHERE = 3
    UNSTABLE = 4


class Merit(NamedTuple):
    """Lower is better."""

    standing: Standing
    value: float
    """Within the limits, the logarithm of the cost; otherwise, how far the candidate is from the next standing."""

    @classmethod
    def of_cost(cls, cost: float) -> "Merit":
        if not np.isfinite(cost):
            return cls(Standing.UNSIMULATED, 0.0)
        return cls(Standing.WITHIN_LIMITS, float(np.log(max(cost, _LEAST_COST))))

    @property
    def within_limits(self) -> bool:
        return self.standing == Standing.WITHIN_LIMITS

    @property
    def cost(self) -> float:
        """inf outside the limits."""
        return exp(self.value) if self.within_limits else inf

    def lead_over(self, other: "Merit") -> float:
        """About the share of its cost that it saves; infinite, either way, between two standings."""
        if self.standing != other.standing:
            return copysign(inf, other.standing - self.standing)
        return other.value - self.value


class Merits(NamedTuple):
    """Of a batch."""

    standings: Ints
    values: Floats

    @classmethod
    def of(cls, scores: Scores) -> "Merits":
        excess = scores.excess.sum(axis=1)
        # An unstable loop with a high peak is close to being stable, so its peaks are no guide. Those at the places
        # where it is stable are: they choose among loops that are unstable equally often.
        elsewhere = scores.unstable_places + 1 - 1 / (1 + scores.usage.sum(axis=1))
        standings = np.where(excess > 0, Standing.OUTSIDE_LIMITS, Standing.WITHIN_LIMITS)
        standings[~np.isfinite(scores.cost)] = Standing.UNSIMULATED
        standings[scores.unstable_places > 0] = Standing.UNSTABLE_ELSEWHERE
        standings[scores.unstable_poles > 0] = Standing.UNSTABLE
        return cls(
            standings, np.choose(standings, [_log(scores.cost), excess, excess, elsewhere, scores.unstable_poles])
        )

    def at(self, index: int) -> Merit:
        return Merit(Standing(self.standings[index]), float(self.values[index]))

    @property
    def best(self) -> int:
        return int(np.lexsort((self.values, self.standings))[0])


def _log(costs: Floats) -> Floats:
    return np.asarray(np.log(np.clip(costs, _LEAST_COST, _LARGEST_COST)))


def steering(scores: Scores, merits: Merits, penalties: Floats) -> Floats:
    """What an optimiser is told. Among the simulated candidates, it is a smooth trade of cost against excess."""
    traded = np.minimum(_log(scores.cost) + scores.excess @ penalties, _STEERING_OFFSETS[Standing.UNSIMULATED])
    simulated = merits.standings <= Standing.OUTSIDE_LIMITS
    return np.asarray(np.where(simulated, traded, merits.values) + _STEERING_OFFSETS[merits.standings])
