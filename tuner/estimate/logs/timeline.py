"""Putting rows in order of time, and saying what is odd about their stamps."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tuner.arrays import Bools, Floats, Ints
from tuner.errors import InputError
from tuner.estimate.logs.grid import CellGrid

_NEWEST_FIRST = 4
"""Rows run backwards if the time falls this many times as often as it rises."""
# A clock may have started again if it goes back by more than the sum of these, and seldom goes back at all.
_RESTART_SORTED_INTERVALS = 5
_RESTART_LOGGED_INTERVALS = 2
_SELDOM = 0.2
# A hole in the record is this many times as long as the steps of this quantile.
_HOLE_STEPS = 1.5
_LONG_STEP = 0.8
_COARSE_CLOCK = 0.25
"""The share of rows that repeat a stamp, above which the clock is coarser than the logger."""
# A gap is worth a warning if it is longer than both of these.
_GAP_INTERVALS = 10
_GAP_SHARE = 0.02


def interval(time: Floats) -> float:
    """The usual time between samples."""
    steps = np.diff(time)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _without_repeats(time: Floats, rows: Ints, readings: Callable[[], list[Floats]]) -> Ints:
    """The rows, less those that come after the time has gone back and only say again what an earlier row said."""
    times = time[rows]
    went_back = np.r_[False, np.diff(times) < 0]
    if not went_back.any():
        return rows
    is_new = np.r_[True, np.diff(np.maximum.accumulate(times)) > 0]
    position = np.arange(len(rows))
    is_behind = np.maximum.accumulate(position * went_back) > np.maximum.accumulate(position * is_new)
    shared = np.flatnonzero(np.isin(times, times[is_behind]))
    compared = pd.DataFrame({index: values[rows[shared]] for index, values in enumerate([time, *readings()])})
    is_copy = np.zeros(len(rows), bool)
    is_copy[shared] = compared.duplicated()
    return rows[~(is_copy & is_behind)]


def _restart(time: Floats, is_behind: Bools) -> int | None:
    """The row at which the time goes far back, unless the rows from there on were just written late.

    A late row fills a hole in the record, so that sorting leaves it neither crowded nor far from its neighbours.
    """
    if np.mean(np.diff(time) < 0) >= _SELDOM:  # The rows are in no order at all.
        return None
    jitter = _RESTART_SORTED_INTERVALS * interval(np.sort(time)) + _RESTART_LOGGED_INTERVALS * interval(time)
    is_far = time < np.maximum.accumulate(time) - jitter
    on_time = np.unique(time[~is_behind])
    usual = np.quantile(np.diff(on_time), _LONG_STEP, method="lower") if len(on_time) > 1 else 0.0
    is_crowded = _widest_gap(on_time, time, ends=np.inf) < _HOLE_STEPS * usual
    is_stranded = _widest_gap(np.unique(time), time, ends=0.0) > _GAP_INTERVALS * usual
    misplaced = np.flatnonzero(is_far & (is_crowded | is_stranded))
    return int(np.flatnonzero(~is_behind[: misplaced[0]])[-1]) + 1 if misplaced.size else None


def _widest_gap(stamps: Floats, time: Floats, ends: float) -> Floats:
    """At each time, the gap between the rising `stamps` that it lies in or beside. Beyond them the gap is `ends`."""
    gaps = np.r_[ends, np.diff(stamps), ends]
    before, after = np.searchsorted(stamps, time, "left"), np.searchsorted(stamps, time, "right")
    return np.asarray(np.maximum(gaps[before], gaps[after]))


def in_order(grid: CellGrid, time: Floats, tags: Ints | None, readings: Callable[[], list[Floats]]) -> Ints:
    """The rows that have a time, earliest first, and without a stretch that was exported twice.

    A clock that starts again is refused: sorting would mix two tests. `tags` says whose each row is, where signals
    have rows of their own, and `readings` gives every signal's values.
    """
    rows = np.flatnonzero(~np.isnan(time))
    if len(rows) < len(time):
        line = grid.lines[np.isnan(time).argmax()]
        grid.notes.append(f"Left out {len(time) - len(rows)} row(s) without a time, the first at line {line}.")
    steps = np.diff(time[rows])
    if (steps < 0).sum() > _NEWEST_FIRST * (steps > 0).sum():
        rows = rows[::-1]
        grid.notes.append("The rows run from newest to oldest, and were turned round.")
    rows_by_tag = [rows] if tags is None else [rows[tags[rows] == tag] for tag in np.unique(tags)]
    rows_by_tag = [_without_repeats(time, own, readings) for own in rows_by_tag]
    is_kept = np.isin(rows, np.concatenate(rows_by_tag))
    if not is_kept.all():
        line = grid.lines[rows[is_kept.argmin()]]
        grid.notes.append(f"Left out {(~is_kept).sum()} row(s) that repeat earlier ones, the first at line {line}.")
        rows = rows[is_kept]
    is_behind = np.zeros(len(time), bool)
    for own in rows_by_tag:
        is_behind[own] = time[own] < np.maximum.accumulate(time[own])
        if is_behind[own].any() and (restart := _restart(time[own], is_behind[own])) is not None:
            raise InputError(
                f"line {grid.lines[own[restart]]}: the time goes back. If a second test starts there, keep "
                "one test a file; if the clock was reset or changed, mend the stamps or give --sample-time instead."
            )
    if is_behind.any():
        line = grid.lines[is_behind.argmax()]
        grid.warnings.append(f"Rows are out of order, first at line {line}; they were sorted by time.")
    return np.asarray(rows[np.argsort(time[rows], kind="stable")], np.int64)


def spread_repeats(grid: CellGrid, time: Floats, output: Floats) -> Floats:
    """Where the clock is coarser than the logger, the rows that share a stamp are spaced evenly up to the next."""
    repeats = np.diff(time) == 0
    stamps, first, counts = np.unique(time, return_index=True, return_counts=True)
    if len(stamps) < 3 or repeats.mean() < _COARSE_CLOCK or not (np.abs(np.diff(output))[repeats] > 0).any():
        return time
    tick = interval(stamps)
    usual = float(np.median(counts[1:-1]))
    lengths = np.minimum(np.diff(stamps, append=np.inf), tick)
    spacing = lengths / counts
    starts = stamps.copy()
    # The record began and ended part of the way through a tick.
    spacing[[0, -1]] = lengths[[0, -1]] / np.maximum(counts[[0, -1]], usual)
    starts[0] += lengths[0] - spacing[0] * counts[0]
    grid.notes.append(f"About {usual:g} rows share each time stamp; they were spaced evenly between stamps.")
    within = np.arange(len(time)) - np.repeat(first, counts)
    return np.asarray(np.repeat(starts, counts) + within * np.repeat(spacing, counts))


def warn_of_gaps(grid: CellGrid, time: Floats, lines: Ints) -> None:
    steps = np.diff(time)
    widest = int(steps.argmax())
    if steps[widest] > max(_GAP_INTERVALS * interval(time), _GAP_SHARE * (time[-1] - time[0])):
        grid.warnings.append(
            f"There is a gap of {steps[widest] / interval(time):.0f} sample intervals before line {lines[widest + 1]}. "
            "Inputs are taken to hold across it; if they did not, or the clock jumped, fit one side with --from "
            "or --to."
        )
