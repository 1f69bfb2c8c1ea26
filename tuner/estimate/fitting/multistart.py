"""The best fit from many starts: the better half goes on, again and again, and then new starts surround the best."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.estimate.fitting.marquardt import Iterates, Marquardt
from tuner.estimate.fitting.mismatch import Mismatch
from tuner.estimate.fitting.replay import Replay
from tuner.estimate.fitting.unknowns import Unknown

PULL = 0.1
"""A parameter that moves by a factor of 20 from the study's value costs as much as one standard error does."""
_FIRST_REACH = np.log(10)
"""How far the first starts lie from the study's values, at most."""
_LATER_REACH = 1.0
"""How far the later ones lie from the best point so far."""
_MOST_RESTARTS = 4
_ROUNDS_A_STAGE = 12
_FINALISTS = 8
_LAST_ROUNDS = 100
_CLEARLY_BETTER = 4.0
"""A fall in the cost."""
_ACCURACY = 0.01
"""The share of a signal's RMSE by which halving the integration steps may change it."""
_FINEST_ACCURACY = 1e-4
"""As a share of its spread."""


_VANISHED = -np.log(10)
"""The coordinate below which a parameter is on its way to 0."""
_WORTH_A_SIGN = 0.9
"""A parameter may change its sign only if that brings the RMSE below this share."""


class Finalists(NamedTuple):
    mismatch: Mismatch
    """It gives the points their meaning."""
    points: Iterates
    """The finalists, the best first."""
    still_improving: bool
    """Whether the last restart found a clearly better point, so that one more might too."""
    accurate: bool
    """Whether the integration error is small beside the misfit."""


def search(replays: list[Replay], parameters: list[Unknown], starts: int, seed: int) -> Finalists:
    """Parameters keep their signs at first. Those that then vanish are tried again, free to pass through 0."""
    outcome = _search(Mismatch(replays, parameters), starts, seed)
    while vanished := _vanished(outcome):
        parameters = [
            replace(each, low=-np.inf, high=np.inf, scale=1.0) if each.name in vanished else each for each in parameters
        ]
        freed = _search(Mismatch(replays, parameters), starts, seed)
        needed_gain = -2 * np.log(_WORTH_A_SIGN) * len(freed.mismatch.values)
        if freed.points.cost[0] > outcome.points.cost[0] - needed_gain:
            break
        outcome = freed
    return outcome


def _vanished(outcome: Finalists) -> list[str]:
    """The parameters that are far below their guesses, or that could be at little cost, and that may change sign."""
    mismatch = outcome.mismatch
    best = outcome.points.coordinates[0]
    at_least = np.where(np.eye(len(best), dtype=bool), mismatch.low, best)[: mismatch.parameter_count]
    at_least = np.where(np.isfinite(at_least), at_least, best)
    deviances = mismatch.deviance(mismatch.errors(np.vstack([best, at_least])))
    return [
        unknown.name
        for unknown, coordinate, deviance in zip(mismatch.unknowns, best, deviances[1:], strict=False)
        if unknown.may_change_sign and (coordinate < _VANISHED or deviance < deviances[0] + _CLEARLY_BETTER)
    ]


def _search(mismatch: Mismatch, starts: int, seed: int) -> Finalists:
    descent = Marquardt(mismatch, PULL)
    random = np.random.default_rng(seed)
    points = _race(descent, _first_starts(mismatch, starts, random))
    if not np.isfinite(points.cost[0]):
        raise InputError(
            "the plant diverges from every start. Give its parameters better values in the study, and check the logs' "
            "units; a plant that is unstable without its controller cannot be fitted this way."
        )
    points, accurate = _refined(descent, points)
    improving = False
    for _ in range(_MOST_RESTARTS if starts > 1 else 0):
        before = points.cost[0]
        around = points.coordinates[0] + _LATER_REACH * _scatter(starts // 2 + 1, len(mismatch.unknowns), random)[1:]
        points = points.joined(_race(descent, np.clip(around, mismatch.low, mismatch.high))).best_first()
        improving = bool(points.cost[0] < before - _CLEARLY_BETTER)
        points, accurate = _refined(descent, points)
        if not improving:
            break
    return Finalists(mismatch, points, improving, accurate)


def _scatter(count: int, size: int, random: np.random.Generator) -> Floats:
    """(count, size), within ±1: the first at 0, and each next one further out."""
    cube = 2 * qmc.LatinHypercube(size, rng=random).random(count) - 1
    return np.asarray(cube * np.sqrt(np.linspace(0, 1, count))[:, None])


def _first_starts(mismatch: Mismatch, count: int, random: np.random.Generator) -> Floats:
    starts = _scatter(count, len(mismatch.unknowns), random)
    for column, unknown in zip(starts.T, mismatch.unknowns, strict=True):
        low, high = unknown.ends
        if unknown.limits_given:
            column *= np.where(column > 0, high, -low)
        elif unknown.scale is None:
            column *= _FIRST_REACH
        elif low == 0:
            np.abs(column, out=column)
    return mismatch.at_rest(starts)


def _race(descent: Marquardt, starts: Floats) -> Iterates:
    points = descent.begin(starts)
    while len(points.cost) > _FINALISTS:
        points = descent.run(points, _ROUNDS_A_STAGE)
        points = points.take(slice(max(_FINALISTS, len(points.cost) // 2)))
    return descent.run(points, _LAST_ROUNDS)


def _refined(descent: Marquardt, points: Iterates) -> tuple[Iterates, bool]:
    """Halve the integration steps until that changes nothing at the best point: a search can exploit their error."""
    mismatch = descent.mismatch
    while all(replay.can_refine() for replay in mismatch.replays):
        coarse = mismatch.errors(points.coordinates[:1])
        for replay in mismatch.replays:
            replay.substeps *= 2
        change = mismatch.errors(points.coordinates[:1]) - coarse
        allowed = _ACCURACY**2 * mismatch.variances(coarse) + (_FINEST_ACCURACY * mismatch.spreads) ** 2
        if (mismatch.variances(change) <= allowed).all():
            for replay in mismatch.replays:
                replay.substeps //= 2
            return points, True
        points = descent.run(descent.begin(points.coordinates[:_FINALISTS]), _LAST_ROUNDS)
    return points, False
