"""One number for each candidate, by which a search ranks them. Lower is better."""

import numpy as np

from tuner.arrays import Floats
from tuner.assessment.screen import Scores

OUTSIDE, UNSIMULATED, UNSTABLE_ELSEWHERE, UNSTABLE = 1e3, 1e4, 5e4, 1e5
"""Scores are logarithms of costs. These are added to keep the worse kinds of candidate behind the better."""


def score(scores: Scores, penalties: Floats | None = None) -> Floats:
    """With `penalties`, a smooth trade of cost against excess, to steer by; without, the merit."""
    total = scores.excess.sum(axis=1)
    cost = np.log(np.clip(scores.cost, 1e-300, 1e300))
    simulated = np.where(total > 0, OUTSIDE + total, cost) if penalties is None else cost + scores.excess @ penalties
    stable = np.where(np.isfinite(scores.cost), np.minimum(simulated, UNSIMULATED), UNSIMULATED + total)
    # An unstable loop with a high peak is close to being stable, so its peaks are no guide. Those at the places where
    # it is stable are: they choose among loops that are unstable equally often.
    usage = scores.usage.sum(axis=1)
    elsewhere = UNSTABLE_ELSEWHERE + scores.unstable_places + 1 - 1 / (1 + usage)
    nominally_stable = np.where(scores.unstable_places > 0, elsewhere, stable)
    return np.asarray(np.where(scores.unstable_poles > 0, UNSTABLE + scores.unstable_poles, nominally_stable))
