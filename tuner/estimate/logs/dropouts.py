"""Readings that are not the signal's: the zeros that a historian writes when it loses one, and strays."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tuner.arrays import Bools, Floats, Ints

_SUDDEN = 4
"""A drop-out begins and ends with a jump that is this many times the signal's own large steps."""
_LARGE_STEP = 0.995
"""The quantile of its steps that counts as large. The very largest may be other faults."""
_MOST_LOST = 0.2
"""The share of a signal that may be drop-outs. More zeros than that are how the signal behaves."""
_BLIP_READINGS = 3
_MOST_STRAYS = 0.05
"""As a share of the readings. Brief excursions that come more often than this are how the signal behaves."""


def _runs_of_zeros(values: Floats) -> tuple[Ints, Ints]:
    """Each run's first reading, and the one after its last."""
    edges = np.flatnonzero(np.diff(np.r_[False, values == 0, False]))
    return edges[::2], edges[1::2]


def _marked(length: int, starts: Ints, ends: Ints) -> Bools:
    edges = np.zeros(length + 1, np.int8)
    edges[starts] = 1
    edges[ends] = -1
    return np.asarray(np.cumsum(edges[:-1]) > 0)


def in_measurement(values: Floats) -> Bools:
    """The zeros that a measurement jumps to, and back from, far faster than it ever moves otherwise."""
    none = np.zeros(len(values), bool)
    starts, ends = _runs_of_zeros(values)
    if not starts.size:
        return none
    steps = np.abs(np.diff(values))
    own_steps = steps[(values[:-1] != 0) & (values[1:] != 0) & (steps > 0)]
    if not own_steps.size:
        return none
    # At either end of the record there is only one jump to judge by.
    sizes = np.r_[np.inf, np.abs(values), np.inf]
    smaller_jump = np.minimum(sizes[starts], sizes[ends + 1])
    sudden = smaller_jump > _SUDDEN * np.quantile(own_steps, _LARGE_STEP)
    # A quick plant that starts from rest also leaves zero with a jump, but then the zeros before it are many.
    sudden &= (starts > 0) | (ends <= _BLIP_READINGS)
    lost = _marked(len(values), starts[sudden], ends[sudden])
    return lost if lost.mean() <= _MOST_LOST else none


def at_the_same_times(time: Floats, values: Floats, lost_times: Floats) -> Bools:
    """The runs of zeros that lie wholly within another signal's drop-outs. An input may be zero for good reason."""
    starts, ends = _runs_of_zeros(values)
    lost_so_far = np.r_[0, np.cumsum(np.isin(time, lost_times))]
    within = lost_so_far[ends] - lost_so_far[starts] == ends - starts
    return _marked(len(values), starts[within], ends[within])


def strays(values: Floats) -> Bools:
    """Brief readings that lie outside the range of the lasting ones by more than its width."""
    if not values.size:
        return np.zeros(0, bool)
    # Not SciPy's median_filter, which corrupts memory in its 1.15 releases (scipy/scipy#22250).
    windows = sliding_window_view(np.pad(values, _BLIP_READINGS, mode="wrap"), 2 * _BLIP_READINGS + 1)
    lasting = np.sort(windows, axis=1)[:, _BLIP_READINGS]
    low, high = lasting.min(), lasting.max()
    far = (values < 2 * low - high) | (values > 2 * high - low)
    return np.asarray(far & (low < high) & (far.mean() <= _MOST_STRAYS))


def faults(values: Floats) -> Bools:
    """What a guess at a column's role must not rest on."""
    return in_measurement(values) | strays(values)
