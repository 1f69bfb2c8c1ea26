"""How closely the logs fix each parameter, and which ones they fix only together. All is in coordinates."""

from collections.abc import Collection
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from tuner.arrays import Bools, Floats
from tuner.estimate.fitting.marquardt import Iterates
from tuner.estimate.fitting.mismatch import Mismatch
from tuner.estimate.fitting.multistart import PULL
from tuner.estimate.fitting.unknowns import Unknown
from tuner.estimate.sandwich import STANDARD_ERRORS, Linearised, Sandwich

_NUDGE = 1e-4
_NO_EFFECT = 1e-6
"""A direction whose slope is below this share of the steepest has only the error of the differences."""
_UNDETERMINED = np.log(2)
"""A range that reaches a factor of 2 either side is no longer an estimate."""
_LINKED = 0.1
"""The correlation at which two undetermined parameters belong to one group."""
_ANOTHER_OPTIMUM = 2
"""In half widths of the range."""


class Ranges(NamedTuple):
    """Each array has a row for each parameter."""

    ends: Floats
    """(parameters, 2): the 95 % ranges."""
    determined: Bools
    groups: list[list[int]]
    """Undetermined parameters that make up for each other. One that is in no group barely moves the readings."""
    held: list[int]
    """A few undetermined parameters. With these at their fitted values, the logs determine the rest."""
    ends_when_held: Floats
    """(parameters, 2)."""
    correlation: Floats
    """(parameters, parameters), when those are held."""
    rival: Floats | None
    """A point well outside the ranges' linear estimate that fits about as well. The ranges include it."""


def _sandwich(mismatch: Mismatch, point: Floats) -> Sandwich:
    errors, slopes = _weighted_slopes(mismatch, point)
    signals = (
        Linearised(series.time, errors[part], slopes[part])
        for series, part in zip(mismatch.series, mismatch.parts, strict=True)
    )
    logs = [list(islice(signals, len(replay.record.series))) for replay in mismatch.replays]
    return Sandwich(logs, np.full(len(point), PULL))


def _weighted_slopes(mismatch: Mismatch, point: Floats) -> tuple[Floats, Floats]:
    """The errors (readings,) and their slopes (readings, unknowns), in units of their RMS, by central differences."""
    nudges = _NUDGE * np.eye(len(point))
    above = np.minimum(point + nudges, mismatch.high)
    below = np.maximum(point - nudges, mismatch.low)
    errors = mismatch.errors(np.vstack([point, above, below]))
    errors *= mismatch.weights(errors[:1])
    higher, lower = np.split(errors[1:], 2)
    slopes = np.nan_to_num((higher - lower).T / np.diag(above - below), posinf=0.0, neginf=0.0)
    left, singular_values, right = np.linalg.svd(slopes, full_matrices=False)
    singular_values[singular_values < _NO_EFFECT * singular_values[0]] = 0.0
    return errors[0], left * singular_values @ right


def estimate(mismatch: Mismatch, finalists: Iterates) -> Ranges:
    """Around the first of the finalists."""
    best = finalists.coordinates[0]
    sandwich = _sandwich(mismatch, best)
    parameters = range(mismatch.parameter_count)
    widest = np.array(
        [_widest(unknown, coordinate) for unknown, coordinate in zip(mismatch.unknowns, best, strict=True)]
    )

    def vagueness(held: Collection[int] = ()) -> Floats:
        """(parameters,): above 1 for one that is undetermined."""
        return np.asarray((sandwich.half_widths(held) / widest)[parameters])

    held: list[int] = []
    while vagueness(held).max() > 1:
        held.append(int(vagueness(held).argmax()))
    determined = vagueness() <= 1
    has_an_effect = np.array([vagueness(set(parameters) - {index})[index] <= 1 for index in parameters])
    correlation = sandwich.correlation()[np.ix_(parameters, parameters)]

    # The linear estimate knows only this optimum. Any other point that fits as well belongs in the ranges too.
    as_good = finalists.coordinates[finalists.cost <= finalists.cost[0] + STANDARD_ERRORS**2 * sandwich.inflation]
    distances = (np.abs(as_good - best) / sandwich.half_widths())[:, parameters].max(axis=1)

    def ends(held: Collection[int], others: Floats) -> Floats:
        half_widths = sandwich.half_widths(held)
        points = np.clip(np.vstack([best - half_widths, best + half_widths, others]), mismatch.low, mismatch.high)
        return np.column_stack([points.min(axis=0), points.max(axis=0)])[parameters]

    overall = ends((), as_good)
    when_held = np.clip(ends(held, as_good[:1]), overall[:, :1], overall[:, 1:]) if held else overall
    return Ranges(
        ends=overall,
        determined=determined,
        groups=_groups(correlation, has_an_effect & ~determined),
        held=held,
        ends_when_held=when_held,
        correlation=sandwich.correlation(held)[np.ix_(parameters, parameters)],
        rival=as_good[distances.argmax()] if distances.max() > _ANOTHER_OPTIMUM else None,
    )


def _widest(unknown: Unknown, coordinate: Floats) -> float:
    """The half width beyond which its range is no estimate."""
    widest = _UNDETERMINED
    if unknown.scale is not None:
        widest *= max(1.0, abs(float(unknown.value(coordinate))) / unknown.scale)
    return float(min(widest, np.ptp(unknown.ends) / 2))


def _groups(correlation: Floats, entangled: Bools) -> list[list[int]]:
    """Each such parameter, with the others that are linked to it, and in any case with its closest partner."""
    strength = np.abs(correlation) - np.eye(len(correlation))
    linked = (strength > _LINKED) & entangled & entangled[:, None]
    for index in np.flatnonzero(entangled):
        linked[index, strength[index].argmax()] = True
    _, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels[entangled])]
