"""Where each row's time comes from: a column, an interval that the file states, or the user's."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.estimate.logs import shapes
from tuner.estimate.logs.cells import holds_numbers, holds_stamps, numbers
from tuner.estimate.logs.clock import Clock, read_clock, stated_unit
from tuner.estimate.logs.grid import CellGrid, Column
from tuner.estimate.logs.interval import Interval, stated_interval
from tuner.estimate.logs.names import find, named_counter, named_time
from tuner.estimate.logs.options import LogOptions

_SAME_CLOCK = 0.02
"""Two columns tell the same time if they agree to this share of the record."""


class TimeSource(NamedTuple):
    """The column that tells the time, the file's own interval, or an interval and the column that counts it."""

    column: Column | None = None
    interval: Interval | None = None


def choose(grid: CellGrid, options: LogOptions) -> TimeSource:
    """A column with stamps or named as the time; else an interval that the file states; else one that ticks."""
    if options.sample_time is not None:
        return TimeSource()
    if options.time is not None:
        return TimeSource(find(grid, "--time", options.time))
    taken = _taken(grid, options)
    free = [column for column in grid.columns if column not in taken]
    found = list(filter(_looks_like_time, free))
    if len(found) > 1:
        found = _one_clock(grid, found, options)
    if len(found) == 1 and not _may_be_no_clock(grid, found[0], options):
        return _guessed(grid, found[0])
    if len(found) > 1:
        raise _unknown_time(grid, "several columns could be the time")

    values = {column: numbers(grid.scratch(), column, options.decimal) for column in free if holds_numbers(column)}
    ticking = [column for column in values if _is_nameless_clock(grid, column, values[column])]
    counters = [column for column in ticking if shapes.counts_rows(values[column])]
    clocks = [column for column in ticking if column not in counters]
    if len(clocks) == 1:
        return _guessed(grid, clocks[0])
    if interval := stated_interval(grid, options.decimal, taken):
        # A counter shows where rows were lost, unless it wraps round.
        rising = [column for column in counters if (np.diff(values[column]) > 0).all()]
        return TimeSource(rising[0] if rising else None, interval)
    if found:
        return _guessed(grid, found[0])
    counters = [column for column in counters if not named_counter(column)]
    if clocks or len(counters) != 1:
        raise _unknown_time(grid, "several columns could be the time" if clocks else "no column looks like the time")
    # Stamps such as 100.000, 101.000 are no count of rows.
    if values[counters[0]][0] <= 1 or all(map(str.isdecimal, counters[0].sample())):
        grid.warnings.append(
            f"{counters[0].name!r} goes up by one a row, so it may count rows, and then so does every time in the "
            "result. Give the time between rows with --sample-time, or confirm the column with --time."
        )
    return _guessed(grid, counters[0])


def read(grid: CellGrid, source: TimeSource, options: LogOptions) -> Clock:
    """Each row's time."""
    rows = np.arange(len(grid.lines), dtype=np.float64)
    column, interval = source
    if options.sample_time is not None:
        unit = stated_unit(options) or 1.0
        _compare_with_clocks(grid, options.sample_time * unit, options)
        return Clock(rows * options.sample_time, unit)
    if interval is None:
        assert column is not None
        clock = read_clock(grid, _with_date(grid, column), options)
        if clock.unit is None and shapes.counts_rows(clock.values):
            _compare_with_interval(grid, column, options)
        return clock
    if column is not None:
        rows = numbers(grid, column, options.decimal)
    messages = grid.notes if interval.sure else grid.warnings
    length = f"{interval.value * interval.unit:g} s" if interval.unit else f"{interval.value:g}"
    messages.append(
        f"The time between rows is taken as {length}, from {interval.source}; --sample-time overrides that."
    )
    if interval.unit is None:
        return Clock(rows * interval.value, stated_unit(options))
    return Clock(rows * interval.value * interval.unit, 1.0)


def _looks_like_time(column: Column) -> bool:
    return holds_stamps(column) or (named_time(column) and holds_numbers(column))


def _compare_with_clocks(grid: CellGrid, seconds: float, options: LogOptions) -> None:
    """The user's time between rows overrides the log's own times, but not in silence where they disagree."""
    length = seconds * (len(grid.lines) - 1)
    for column in filter(_looks_like_time, grid.columns):
        try:
            clock = read_clock(grid.scratch(), _with_date(grid, column), replace(options, time_unit=None))
        except InputError:
            continue
        times = shapes.known(clock.values) * (clock.unit or 0.0)
        ticks = np.diff(np.unique(times))
        if not ticks.size:  # It has no unit, or it stands still.
            continue
        elapsed = times[-1] - times[0]
        if abs(elapsed - length) > _SAME_CLOCK * length + ticks.min():
            grid.warnings.append(
                f"By {column.name!r} the last row is {elapsed:g} s after the first, but --sample-time makes that "
                f"{length:g} s. Leave it out, unless those times are wrong."
            )
            return


def _guessed(grid: CellGrid, column: Column) -> TimeSource:
    grid.notes.append(f"Guessed --time {column.name!r}.")
    return TimeSource(column)


def _unknown_time(grid: CellGrid, cause: str) -> InputError:
    return InputError(
        f"{cause}; name it with --time, or give the time between rows with --sample-time. {grid.listing()}"
    )


def _taken(grid: CellGrid, options: LogOptions) -> list[Column]:
    taken = []
    for wanted in options.signals:
        try:
            taken.append(find(grid, "", wanted))
        except InputError:
            continue  # It may be a tag; if not, it is reported when the signals are chosen.
    return taken


def _may_be_no_clock(grid: CellGrid, column: Column, options: LogOptions) -> bool:
    """Whether a column with "time" in its name fails to advance, as one called "sample time" does."""
    return not holds_stamps(column) and not shapes.advances(numbers(grid.scratch(), column, options.decimal))


def _is_nameless_clock(grid: CellGrid, column: Column, values: Floats) -> bool:
    return shapes.ticks(values) if column is grid.columns[0] else shapes.ticks_evenly(values)


def _compare_with_interval(grid: CellGrid, column: Column, options: LogOptions) -> None:
    try:
        interval = stated_interval(grid, options.decimal, _taken(grid, options))
    except InputError:
        return
    if interval is not None and interval.sure and interval.value != 1:
        grid.warnings.append(
            f"{column.name!r} goes up by one a row, but {interval.source} gives {interval.value:g} between rows. "
            "If the column counts rows, give --sample-time instead."
        )


def _with_date(grid: CellGrid, column: Column) -> Column:
    """A column of clock times joined to the column of dates beside it, or the other way round."""
    if not holds_stamps(column):
        return column
    index = grid.columns.index(column)
    for other in filter(holds_stamps, grid.columns[max(0, index - 1) : index + 2]):
        date, time = (other, column) if ":" in _first_cell(column) else (column, other)
        if ":" not in _first_cell(date) and re.fullmatch(r"\d+:[\d:;., apm]+", _first_cell(time).lower()):
            return Column(time.name, np.strings.add(np.strings.add(date.cells, " "), time.cells), time.unit)
    return column


def _first_cell(column: Column) -> str:
    return column.sample(5)[0]


def _one_clock(grid: CellGrid, found: list[Column], options: LogOptions) -> list[Column]:
    """The best of several columns that tell the same time; all of them if they differ."""
    clocks = {column: read_clock(grid.scratch(), _with_date(grid, column), options) for column in found}
    moving = [column for column in found if shapes.advances(clocks[column].values)]
    if not moving:
        return found

    def merit(column: Column) -> tuple[bool, int]:
        """A clock with a unit comes first, and then the one with the finest ticks."""
        return clocks[column].unit is not None, len(np.unique(clocks[column].values))

    def progress(column: Column) -> Floats:
        values = clocks[column].values
        return np.asarray((values - np.nanmin(values)) / (np.nanmax(values) - np.nanmin(values)))

    best = max(moving, key=merit)
    gaps = [np.nan_to_num(np.abs(progress(column) - progress(best))).max() for column in moving]
    return [best] if max(gaps) < _SAME_CLOCK else moving
