"""What a column's rows really say: a slow sensor repeats itself, some loggers write only changes, some rows lie."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tuner.arrays import Bools, Floats, Ints
from tuner.estimate.identification.model_forms import Moves
from tuner.estimate.logs import Signal

_FEWEST_CHANGES = 20
_ODD_HOLDS = 0.02
"""The share of the holds that may be shorter than the usual one."""
_REGULAR = 0.6
"""The share of them that must be the usual one, or a row longer."""
_ONE_LEVEL_MOVES = 0.8
"""In a log of changes, at least this share of the rows are one level from the last."""
_SAME_SIZE = 0.01
_UNEVEN = 1.5
"""And its long waits are at least this many times its short ones."""
_ABRUPT = 4
"""A fault starts and ends with a jump of this many times the change just outside it."""
_OVER_USUAL = 10
"""That jump is also this many times the usual change from row to row."""
_QUANTA_A_CHANGE = 3
"""A coarse sensor mostly does not change at all. It counts as usually changing by one level in this many rows."""
_LEAST_FAULT = 0.05
"""As a share of the signal's range."""
_LARGE_STEP = 0.3
_ROWS_TO_ANSWER = np.arange(-1, 3)
_LIVELY = 0.7
_FROZEN_ROWS = 4
"""A sensor that changes on that share of the rows is frozen if it stands for this many, and then jumps."""
_LONGEST_FAULT = 0.05
_MOST_FAULTS = 0.1
"""As shares of the rows."""


class Readings(NamedTuple):
    time: Floats
    values: Floats
    hold: float
    """The mean age of the value that a row shows. A controller that reads those rows feels it as dead time."""


def fresh_rows(values: Floats) -> Ints:
    """The rows at which a signal was renewed: all of them, unless it regularly holds for several."""
    every_row = np.arange(len(values))
    changes = np.flatnonzero(np.diff(values)) + 1
    if len(changes) < _FEWEST_CHANGES:
        return every_row
    holds = np.diff(changes)
    usual = int(np.quantile(holds, _ODD_HOLDS, method="lower"))
    if usual < 2 or np.mean(holds <= usual + 1) < _REGULAR:
        return every_row
    # A renewal may give the same value again, so a long hold is several.
    starts = np.r_[0, changes]
    lengths = np.diff(starts, append=len(values))
    age = every_row - np.repeat(starts, lengths)
    left = np.repeat(lengths, lengths) - age
    return np.flatnonzero((age == 0) | ((age % usual == 0) & (left >= usual)))


def _crossings(signal: Signal) -> Readings | None:
    """For a rounded signal that is logged only when it changes: the moments at which it was halfway between levels."""
    moves = np.diff(signal.values)
    waits = np.diff(signal.time)
    if len(moves) < _FEWEST_CHANGES or not moves.all():
        return None
    level = float(np.abs(moves).min())
    short, long = np.quantile(waits, [0.1, 0.9])
    if np.mean(np.abs(moves) < (1 + _SAME_SIZE) * level) < _ONE_LEVEL_MOVES or long < _UNEVEN * short:
        return None
    return Readings(signal.time, signal.values - np.r_[0, np.sign(moves)] * level / 2, 0.0)


def readings_of(signal: Signal) -> Readings:
    """The independent readings of an output."""
    if crossings := _crossings(signal):
        return crossings
    rows = fresh_rows(signal.values)
    if len(rows) == len(signal.values):
        return Readings(signal.time, signal.values, 0.0)
    renewed = np.repeat(signal.time[rows], np.diff(rows, append=len(signal.time)))
    return Readings(signal.time[rows], signal.values[rows], float(np.mean(signal.time - renewed)))


def faulty_rows(readings: Readings, inputs: Sequence[Moves]) -> Bools:
    """Runs of readings that jump away from their neighbours and back: spikes, drop-outs, a trip.

    A quick plant does so too, but only just after an input has.
    """
    time, values, _ = readings
    changes = np.diff(values)
    sizes = np.abs(changes)
    suspects = np.zeros(len(values), dtype=bool)
    if not sizes.any():
        return suspects
    usual = max(float(np.median(sizes)), float(sizes[sizes > 0].min()) / _QUANTA_A_CHANGE)
    large = sizes > max(_OVER_USUAL * usual, _LEAST_FAULT * float(np.ptp(np.quantile(values, [0.05, 0.95]))))
    steps = np.concatenate([moves.steps(_LARGE_STEP) for moves in inputs])
    answers = np.zeros(len(sizes), dtype=bool)
    answers[np.clip(np.searchsorted(time, steps)[:, None] + _ROWS_TO_ANSWER, 0, len(sizes) - 1)] = True
    padded = np.pad(sizes, 1)
    leaves = np.flatnonzero(large & (sizes > _ABRUPT * padded[:-2]))
    returns = np.flatnonzero(large & (sizes > _ABRUPT * padded[2:]))
    longest = max(1, int(_LONGEST_FAULT * len(values)))
    done = -1
    for first in leaves.tolist():
        ends = returns[np.searchsorted(returns, first, "right") : np.searchsorted(returns, first + longest, "right")]
        back = ends[np.abs(values[ends + 1] - values[first]) < np.minimum(sizes[ends], sizes[first]) / 2]
        if first > done and len(back) and not (answers[first] and answers[back[0]]):
            done = int(back[0])
            suspects[first + 1 : done + 1] = True
    if suspects.mean() > _MOST_FAULTS:
        return np.zeros_like(suspects)
    # A frozen sensor leaves with no jump: it stands quite still, where it otherwise never does.
    moved = np.flatnonzero(sizes)
    for last in returns[returns > moved[0]].tolist() if len(moved) > _LIVELY * len(sizes) else ():
        first = int(moved[np.searchsorted(moved, last) - 1]) + 1
        suspects[first + 1 : last + 1] |= last - first >= _FROZEN_ROWS
    # The first reading and the last have a neighbour on one side only.
    suspects[0] = 0 in returns and not suspects[1] and (sizes[0] > np.ptp(values[1:]) or not answers[0])
    suspects[-1] = len(sizes) - 1 in leaves and not suspects[-2]
    return suspects
