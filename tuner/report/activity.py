"""The stretches of a run in which something happens.

Each event starts a transient, which lasts until every signal stays near the level at which the next event finds it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, floor, log, log10

import numpy as np

from tuner.arrays import Floats
from tuner.report.blocks import Stretch

_SETTLED = 0.02
"""A signal is level within this share of its range; within less, after an event that moves every signal less."""
_UNSEEN = 0.002
"""A move of this share of a signal's range is thinner than its line."""
_ROUNDING = 1e-8
"""A range of this share of a signal's size is rounding error."""
_DYING = 0.8
"""A motion is dying out if it shrinks to this share from one quarter of the time to the next."""
_NOISE_BAND = 5
"""In standard deviations."""
_LONGEST_TAIL = 1.5
"""A transient that sinks into the noise is taken to last at most this many times as long as it is seen."""
_GROUP, _FEWEST_AVERAGES = 4, 30
"""A noisy signal is also judged by its averages over 4, 16, 64 … samples, which show a drift under the noise."""
_FEWEST_SAMPLES = 8
"""Fewer between two events say nothing about settling, and fewer in a stretch make no picture."""
_BEFORE, _AFTER = 0.1, 0.25
"""The margins, as shares of a transient's length."""
_SHORTEST = 0.25
"""Every event gets at least this share of the room of the longest transient."""
_WORTH_CUTTING = 0.15
"""A quiet time is cut out only if it is this long, as a share of all the time that is kept."""
_WORTH_SKIPPING = 0.3
"""The same for the quiet time before the first event, as an axis reads best from the start."""
_MOST_STRETCHES = 8
_MOST_KEPT = 0.8
"""With more of the run than this left, the whole is clearer."""


@dataclass(frozen=True)
class Signal:
    """One output or input, under each design."""

    values: Floats
    """(designs, samples)"""
    most_noise: float = 0.0
    """The largest standard deviation that noise can explain. Anything larger is the loop's own motion."""


def _scatter(values: Floats) -> float:
    """The standard deviation about a straight line, over the second half."""
    tail = values[len(values) // 2 :]
    along = np.linspace(-1, 1, len(tail))
    slope = (along @ tail) / (along @ along)
    return float(np.std(tail - slope * along))


def _last_move(values: Floats, band: float, most_noise: float) -> int:
    """How many samples pass before the values stay within `band` of their last level, noise apart."""
    scatter = _scatter(values) if most_noise else 0.0
    noise = _NOISE_BAND * scatter if scatter <= most_noise else 0.0
    quarter = len(values) // 4
    earlier, last = values[-2 * quarter : -quarter], values[-quarter:]
    if np.ptp(last) > max(_UNSEEN + 2 * noise, _DYING * np.ptp(earlier)):
        return len(values)  # It keeps swinging or drifting, however little.
    level = last.mean() if noise else last[-1]
    distances = np.abs(values - level)
    outside = np.flatnonzero(distances > max(band, noise))
    if not len(outside):
        return 0
    samples = int(outside[-1]) + 1
    if noise <= band:
        return samples
    # The tail goes on under the noise. An exponential decay from the peak says for how long.
    peak = distances.max()
    longer = min(log(peak / band) / log(peak / noise), _LONGEST_TAIL)
    return min(ceil(longer * samples), len(values))


def _settling(values: Floats, band: float, most_noise: float) -> int:
    """In samples."""
    samples = _last_move(values, band, most_noise)
    size = _GROUP
    while most_noise and len(values) >= size * _FEWEST_AVERAGES:
        spare = len(values) % size
        averages = values[spare:].reshape(-1, size).mean(axis=1)
        if moving := _last_move(averages, band, most_noise):
            samples = max(samples, spare + size * moving)
        size *= _GROUP
    return samples


def _scaled(signals: Sequence[Signal]) -> list[Signal]:
    """Those that move, each as a share of its range."""
    moving = []
    for signal in signals:
        span = float(np.ptp(signal.values))
        if span > _ROUNDING * np.abs(signal.values).max():
            moving.append(Signal((signal.values - signal.values.min()) / span, signal.most_noise / span))
    return moving


def _transient(signals: list[Signal], start: int, end: int) -> int:
    """How many of the samples between two events pass before everything is level."""
    largest = max(float(np.ptp(signal.values[:, start:end], axis=1).max()) for signal in signals)
    if largest <= _UNSEEN:
        return 0
    if end - start < _FEWEST_SAMPLES:
        return end - start
    band = max(_SETTLED * largest, _UNSEEN)
    return max(_settling(row[start:end], band, signal.most_noise) for signal in signals for row in signal.values)


def _with_margins(start: float, length: float) -> Stretch:
    """Widened to round times."""
    step = 10.0 ** floor(log10(length / 10))
    low = floor((start - _BEFORE * length) / step)
    high = ceil((start + (1 + _AFTER) * length) / step)
    return low * step, high * step


def _length(stretches: Sequence[Stretch]) -> float:
    return sum(high - low for low, high in stretches)


def _joined(stretches: list[Stretch], first: float, last: float) -> list[Stretch]:
    """Within the run, and with the quiet times put back that are too short, or too many, to cut out."""
    joined = sorted((max(low, first), min(high, last)) for low, high in stretches)
    while len(joined) > 1:
        gaps = [after[0] - before[1] for before, after in pairwise(joined)]
        place = int(np.argmin(gaps))
        if gaps[place] > _WORTH_CUTTING * _length(joined) and len(joined) <= _MOST_STRETCHES:
            break
        before, after = joined[place : place + 2]
        joined[place : place + 2] = [(before[0], max(before[1], after[1]))]
    kept = _length(joined)
    if joined[0][0] - first < _WORTH_SKIPPING * kept:
        joined[0] = (first, joined[0][1])
    if last - joined[-1][1] < _WORTH_CUTTING * kept:
        joined[-1] = (joined[-1][0], last)
    return joined


def active_stretches(time: Floats, signals: Sequence[Signal], events: Sequence[float]) -> list[Stretch]:
    """In order and apart; none, where the whole run should show. `events` are their times."""
    if len(time) < _FEWEST_SAMPLES or not (np.diff(time) > 0).all():
        return []
    with np.errstate(all="ignore"):
        diverges = not all(np.isfinite(np.ptp(signal.values)) for signal in signals)
    if diverges or not (moving := _scaled(signals)):
        return []
    first, last = float(time[0]), float(time[-1])
    sample_time = (last - first) / (len(time) - 1)
    # An event between two samples is counted from the earlier, so that none of its effect comes before it.
    marked = {int(np.searchsorted(time, at + sample_time / 100)) - 1 for at in events if first <= at <= last}

    lengths = {}
    for start, end in pairwise(sorted({0, *marked, len(time)})):
        samples = _transient(moving, start, end)
        if samples or start in marked:
            lengths[float(time[start])] = samples * sample_time
    if not any(lengths.values()):
        return []
    shortest = max(_SHORTEST * max(lengths.values()), _FEWEST_SAMPLES * sample_time)
    stretches = [_with_margins(start, max(length, shortest)) for start, length in lengths.items()]
    stretches = _joined(stretches, first, last)
    return stretches if _length(stretches) <= _MOST_KEPT * (last - first) else []
