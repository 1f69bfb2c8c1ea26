"""What a column's values look like: a clock, a counter, a staircase. NaN stands where a row has no reading."""

import numpy as np

from tuner.arrays import Floats

_LEAST_STEPS = 4
# A clock rises on this share of the rows, and its long steps are within this factor of its short ones.
_RISING_SHARE = 0.95
_UNEVEN_STEPS = 4
_EVEN_STEPS = 0.05
"""The spread of an even clock's steps, over their mean."""
_COUNTING_SHARE = 0.9
"""A counter goes up by one on this share of the rows. On the rest it wraps round, or rows were lost."""
# A column keeps going one way if it does so on this many more steps, and this many times as often as the other way.
_SPARE_STEPS = 3
_ONE_WAY = 10
# A staircase jumps by this share of its swing, on less than this share of the rows, and is level to this share between.
_LARGE_JUMP = 0.2
_FEW_JUMPS = 0.05
_LEVEL = 0.1


def known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def ticks(values: Floats) -> bool:
    """Whether numbers advance as a clock does. A ramping output may too, so this alone settles little."""
    steps = np.diff(known(values))
    if len(steps) < _LEAST_STEPS or np.mean(steps > 0) < _RISING_SHARE:
        return False
    short, long = np.quantile(steps, [0.1, 0.9])
    return bool(long < _UNEVEN_STEPS * short)


def ticks_evenly(values: Floats) -> bool:
    steps = np.diff(known(values))
    return ticks(values) and bool(np.std(steps) < _EVEN_STEPS * np.mean(steps))


def advances(values: Floats) -> bool:
    """Whether numbers keep going one way, as a clock does and a heater's "on time" does not."""
    steps = np.diff(known(values))
    fewer, more = sorted((int((steps > 0).sum()), int((steps < 0).sum())))
    return more > _SPARE_STEPS + _ONE_WAY * fewer


def counts_rows(values: Floats) -> bool:
    """Whether they are whole numbers that go up by one a row, or down in a file that has its newest row first."""
    values = known(values)
    if len(values) <= _LEAST_STEPS or (values % 1).any():
        return False
    steps = np.diff(values)
    return bool(max(np.mean(steps == 1), np.mean(steps == -1)) >= _COUNTING_SHARE)


def stairs(values: Floats) -> int:
    """The number of jumps in a signal that is level between a few large ones; 0 for any other signal."""
    values = known(values)
    swing = np.ptp(values)
    jumps = np.flatnonzero(np.abs(np.diff(values)) > _LARGE_JUMP * swing)
    if not 0 < len(jumps) < _FEW_JUMPS * len(values):
        return 0
    starts = np.r_[0, jumps + 1]
    unevenness = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
    return len(jumps) if unevenness.max() < _LEVEL * swing else 0


def moves(values: Floats) -> int:
    """How often a signal moves by more than the jitter of a measured valve position or voltage."""
    if np.isnan(values).all():
        return 0
    return stairs(values) or int(np.count_nonzero(np.diff(known(values))))
