"""The stretches of a run in which something happens.

Each event starts a transient, which lasts until every signal stays near the level at which the next event finds it.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import ceil, floor, log10

import numpy as np

from tuner.arrays import Floats
from tuner.present.report.blocks import Stretch

_SETTLED = 0.02
"""A signal is level within this share of its range; within less, after an event that moves every signal less."""
_UNSEEN = 0.002
"""A move of this share of a signal's range is thinner than its line."""
_ROUNDING = 1e-8
"""A range of this share of a signal's size is rounding error."""
_DYING = 0.8
"""A motion is dying out if it shrinks to this share from one quarter of the time to the next."""
_FEWEST_SAMPLES = 8
"""Fewer between two events say nothing about settling, and fewer in a stretch make no picture."""
_BEFORE, _AFTER = 0.1, 0.25
"""The margins, as shares of a transient's length."""
_SHORTEST = 0.25
"""Every event gets at least this share of the room of the longest transient."""
_WORTH_SQUEEZING = 0.15
"""A quiet time is squeezed only if it is this long, as a share of all the time that is kept."""
_WORTH_SKIPPING = 0.3
"""The same for the quiet time before the first event, as an axis reads best from the start."""
_MOST_STRETCHES = 8
_MOST_KEPT = 0.8
"""With more of the run than this left, the whole is clearer."""


def _transient(signals: Floats) -> int:
    """How many of the samples between two events pass before everything is level. `signals` is (signals, samples)."""
    samples = len(signals.T)
    largest = np.ptp(signals, axis=1).max()
    if largest <= _UNSEEN:
        return 0
    if samples < _FEWEST_SAMPLES:
        return samples
    quarter = samples // 4
    earlier, last = np.ptp(signals[:, -2 * quarter : -quarter], axis=1), np.ptp(signals[:, -quarter:], axis=1)
    if (last > np.maximum(_UNSEEN, _DYING * earlier)).any():
        return samples  # It keeps swinging or drifting, however little.
    away = np.abs(signals - signals[:, -1:]) > max(_SETTLED * largest, _UNSEEN)
    return int(np.flatnonzero(away.any(axis=0)).max(initial=-1)) + 1


def _with_margins(start: float, length: float) -> Stretch:
    """Widened to round times."""
    step = 10.0 ** floor(log10(length / 10))
    low = floor((start - _BEFORE * length) / step)
    high = ceil((start + (1 + _AFTER) * length) / step)
    return low * step, high * step


def _length(stretches: Sequence[Stretch]) -> float:
    return sum(high - low for low, high in stretches)


def _joined(stretches: list[Stretch], first: float, last: float) -> list[Stretch]:
    """Within the run, and with the quiet times put back that are too short, or too many, to squeeze."""
    joined = sorted((max(low, first), min(high, last)) for low, high in stretches)
    while len(joined) > 1:
        gaps = [after[0] - before[1] for before, after in pairwise(joined)]
        place = int(np.argmin(gaps))
        if gaps[place] > _WORTH_SQUEEZING * _length(joined) and len(joined) <= _MOST_STRETCHES:
            break
        before, after = joined[place : place + 2]
        joined[place : place + 2] = [(before[0], max(before[1], after[1]))]
    kept = _length(joined)
    if joined[0][0] - first < _WORTH_SKIPPING * kept:
        joined[0] = (first, joined[0][1])
    if last - joined[-1][1] < _WORTH_SQUEEZING * kept:
        joined[-1] = (joined[-1][0], last)
    return joined


def active_stretches(time: Floats, signals: Sequence[Floats], events: Sequence[float]) -> list[Stretch]:
    """In order and apart; none, where nothing is worth squeezing.

    Each signal is (designs, samples), and `events` are times.
    """
    if len(time) < _FEWEST_SAMPLES or not (np.diff(time) > 0).all():
        return []
    with np.errstate(all="ignore"):
        spans = [np.ptp(signal) for signal in signals]
        moving = [
            signal / span
            for signal, span in zip(signals, spans, strict=True)
            if span > _ROUNDING * np.abs(signal).max()
        ]
    if not np.isfinite(spans).all() or not moving:
        return []
    scaled = np.vstack(moving)
    first, last = float(time[0]), float(time[-1])
    sample_time = (last - first) / (len(time) - 1)
    # An event between two samples is counted from the earlier, so that none of its effect comes before it.
    marked = {int(np.searchsorted(time, at + sample_time / 100)) - 1 for at in events if first <= at <= last}

    lengths = {}
    for start, end in pairwise(sorted({0, *marked, len(time)})):
        samples = _transient(scaled[:, start:end])
        if samples or start in marked:
            lengths[float(time[start])] = samples * sample_time
    if not any(lengths.values()):
        return []
    shortest = max(_SHORTEST * max(lengths.values()), _FEWEST_SAMPLES * sample_time)
    stretches = [_with_margins(start, max(length, shortest)) for start, length in lengths.items()]
    stretches = _joined(stretches, first, last)
    return stretches if _length(stretches) <= _MOST_KEPT * (last - first) else []
