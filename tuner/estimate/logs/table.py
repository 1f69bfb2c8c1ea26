"""A log as rows in order of time, from which any column can be taken as a signal."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from tuner.arrays import Floats, Ints
from tuner.errors import InputError, unknown
from tuner.estimate.logs import angles, changes, dropouts, historian, names, shapes, time_column, timeline
from tuner.estimate.logs.cells import holds_numbers, holds_stamps, numbers
from tuner.estimate.logs.clock import Clock
from tuner.estimate.logs.grid import MAX_BYTES, MIN_ROWS, CellGrid, Column
from tuner.estimate.logs.in_memory import read_in_memory
from tuner.estimate.logs.matlab import read_matlab
from tuner.estimate.logs.options import LogOptions
from tuner.estimate.logs.sources import InMemory, Source
from tuner.estimate.logs.text import read_text
from tuner.estimate.logs.workbook import read_workbook

_SNIFFED_BYTES = 1_000_000
"""The start of a file, from which its format and encoding are told."""
_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_WINDOW_SLACK = 1e-6
"""In samples, so that rounding does not drop the row at `--from` or `--to`."""
_LARGE_MOVE = 0.2
"""As a share of an input's whole swing."""
_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}


@dataclass(frozen=True)
class Signal:
    """The readings of one signal. An input holds each value until its next."""

    name: str
    unit: str
    time: Floats
    values: Floats
    before: float
    """The value ahead of the first sample."""


@contextmanager
def open_table(source: Source, options: LogOptions) -> Iterator["LogTable"]:
    """The table in a log. An InputError from reading it, or from the block that uses it, names the log."""
    try:
        options = _checked(options)
        with np.errstate(all="ignore"):
            if isinstance(source, InMemory):
                yield LogTable(*read_in_memory(source.data, options))
            else:
                yield LogTable(_read_grid(source, options), options)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror or error}); check the path.") from None
    except UnicodeError:
        raise InputError(
            f"{source}: not text in that encoding; give another --encoding, or save it as UTF-8."
        ) from None


def _checked(options: LogOptions) -> LogOptions:
    for column in (*options.signals, *([] if options.time is None else [options.time])):
        if not isinstance(column, str | Integral):
            raise InputError("choose each column by its name or its number; the values themselves go in the log.")
    if not all(isinstance(value, Real | None) for value in (options.sample_time, options.step)):
        raise InputError("--sample-time and --step take plain numbers.")
    if options.time is not None and options.sample_time is not None:
        raise InputError("give --time or --sample-time, not both.")
    if options.sample_time is not None and not 1e-12 <= options.sample_time <= 1e12:
        raise InputError("--sample-time must be a positive number: the time between rows, in seconds.")
    if options.step is not None and not 1e-30 < abs(options.step) < 1e30:
        raise InputError("--step must be a number other than 0: the input's new value less its old one.")
    if options.decimal is not None and options.decimal.lower() not in _MARKS:
        raise InputError(f"--decimal: {unknown('mark', options.decimal, ['point', 'comma'])}")
    return replace(options, decimal=_MARKS.get((options.decimal or "").lower()))


def _read_grid(path: Path, options: LogOptions) -> CellGrid:
    """The format is told from the first bytes, since exports are often misnamed."""
    if path.exists() and not path.is_file():
        raise InputError("this is not a file; give the path of a log.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES / 1e6:g} MB; export only the test and its signals.")
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    if start.startswith(_ZIP_SIGNATURE):
        return read_workbook(path, options.sheet)
    if start.startswith(_OLD_OFFICE_SIGNATURE):
        raise InputError("an old or password-protected Excel workbook; save it as .xlsx or CSV.")
    if start.startswith(b"MATLAB 7.3"):
        raise InputError("a version 7.3 .mat file, which cannot be read; in MATLAB, save it again with '-v7'.")
    if start.startswith(b"MATLAB 5") or (path.suffix.lower() == ".mat" and b"\0" in start[:20]):
        return read_matlab(path)
    return read_text(path, start, options.encoding, options.decimal)


class LogTable:
    """The rows from `--from` to `--to`, earliest first. Take the outputs first, and then the other signals."""

    def __init__(self, grid: CellGrid, options: LogOptions) -> None:
        self.grid = grid
        self.options = options if options.sample_time is not None else historian.stack_pairs(grid, options)
        self._parsed: dict[Column, tuple[Floats, CellGrid]] = {}
        self._lost_times = np.zeros(0)
        self._turns: dict[str, float] = {}
        """By the name of each output that wraps round."""

        source = time_column.choose(grid, self.options)
        self._owners = changes.merge(grid, None if source.interval else source.column, options.decimal)
        """Whose each row is, where signals have rows of their own."""
        self.clock: Clock = time_column.read(grid, source, self.options)
        self.reserved = historian.apply_quality(grid, source.column)
        """The columns that tell the time or a quality, and so are no signals."""
        if source.column is not None and self._owners is None:
            self._spread_tags(source.column)
        self.reserved += filter(None, [source.column, source.interval and source.interval.column])
        if self.clock.unit is None:
            grid.notes.append("The log does not give its unit of time, so times are in its own; --time-unit states it.")

        ordered = timeline.in_order(grid, self.clock.values, self._owners, cache(self._all_readings))
        self.rows, self._earlier = _window(ordered, self.clock, self.options)
        self._origin = float(self.clock.values[self.rows[0]])
        self.time: Floats = (self.clock.values[self.rows] - self._origin) * (self.clock.unit or 1.0)
        """Of each row, from 0: in seconds if the clock has a unit."""

    def _spread_tags(self, time: Column) -> None:
        self._owners = historian.spread_tags(self.grid, time, self.clock.values, self.reserved, self.options.decimal)
        if self._owners is not None and any(str(each).strip().isdecimal() for each in self.options.signals):
            tags = ", ".join(repr(column.name) for column in self.grid.columns[1:21])
            raise InputError(f"each signal here has its own times, so choose them by name: {tags}.")

    def _all_readings(self) -> list[Floats]:
        found = (self.spare_readings(column) for column in self.grid.columns if column not in self.reserved)
        return [values for values in found if values is not None]

    def find(self, flag: str, wanted: str | int) -> Column:
        """The column of numbers that the user names."""
        column = names.find(self.grid, flag, wanted)
        if column in self.reserved:
            raise InputError(f"{column.name!r} is chosen twice; give each column one role. {self.grid.listing()}")
        if holds_stamps(column) or not holds_numbers(column):
            place = self.grid.place(column, 0)
            raise InputError(f"{place} is not a number; choose a column of numbers. {self.grid.listing()}")
        return column

    def readings(self, column: Column) -> Floats:
        """A column's values in the file's order, with NaN for no reading. Its oddities are reported once it is used."""
        if column not in self._parsed:
            remarks = self.grid.scratch()
            self._parsed[column] = numbers(remarks, column, self.options.decimal), remarks
        return self._parsed[column][0]

    def is_signal(self, column: Column) -> bool:
        """Whether a column holds numbers, and neither counts the rows nor is a second clock."""
        if column in self.reserved or not holds_numbers(column):
            return False
        values = self.readings(column)
        if np.isnan(values).all() or (shapes.counts_rows(values) and not names.named_output(column)):
            return False
        return not (names.named_time(column) and shapes.advances(values))

    def spare_readings(self, column: Column) -> Floats | None:
        """The values of a column that nobody asked for; None if it is no signal, or cannot be read."""
        try:
            return self.readings(column) if self.is_signal(column) else None
        except InputError:
            return None

    def elapsed(self, flag: str, value: str | float) -> float:
        """A time that the user typed, in the terms of `time`."""
        return (self.clock.locate(flag, value) - self._origin) * (self.clock.unit or 1.0)

    def outputs(self, columns: list[Column]) -> tuple[Signal, ...]:
        """Measurements, each without the rows where it has no reading. This settles `time`."""
        if self._owners is None:
            time = timeline.spread_repeats(self.grid, self.time, self.readings(columns[0])[self.rows])
            self._origin += time[0] / (self.clock.unit or 1.0)
            self.time = time - time[0]
            timeline.warn_of_gaps(self.grid, self.time, self.grid.lines[self.rows])
        return tuple(map(self._output, columns))

    def _output(self, column: Column) -> Signal:
        rows = self._with_readings(column, held=False)
        values = self.readings(column)[self.rows[rows]]
        if len(rows) < MIN_ROWS or np.ptp(self.time[rows]) == 0:
            raise _too_few(column, len(rows))
        lost = dropouts.in_measurement(values)
        if lost.any():
            self._lost_times = np.union1d(self._lost_times, self.time[rows[lost]])
            self.grid.warnings.append(
                f"{column.name!r} is exactly 0, far from the rest, on {lost.sum()} row(s), the first at line "
                f"{self._line(rows[lost][0])}. These are taken for drop-outs, and left out."
            )
        if shapes.counts_rows(values):
            self.grid.warnings.append(f"{column.name!r} changes by one a row, so it may count rows and be no output.")
        return self._unwrapped(self._signal(column, rows[~lost]))

    def _unwrapped(self, output: Signal) -> Signal:
        turn = angles.full_turn(output.values, output.unit)
        if turn is None:
            return output
        self._turns[output.name] = turn
        self.grid.warnings.append(f"{output.name!r} is taken to wrap round every {turn:g}, and was unwrapped.")
        return replace(output, values=np.unwrap(output.values, period=turn))

    def on_the_same_turn(self, set_point: Signal, output: Signal) -> Signal:
        """The set point of an output that was unwrapped, moved by whole turns to be nearest to it."""
        turn = self._turns.get(output.name)
        if turn is None:
            return set_point
        gaps = np.interp(set_point.time, output.time, output.values) - set_point.values
        shifts = turn * np.round(gaps / turn)
        return replace(set_point, values=set_point.values + shifts, before=set_point.before + shifts[0])

    def held(self, column: Column) -> Signal:
        """An input, a disturbance or a set point: it keeps each value until its next."""
        rows = self._with_readings(column, held=True)
        if not rows.size and np.isnan(self.readings(column)[self._earlier]).all():
            raise _too_few(column, 0)
        kept = self._without_drop_outs(column, rows)
        if len(kept) < len(rows):
            self.grid.notes.append(f"{column.name!r} drops to 0 with the output, and holds its last value there.")
        return self._signal(column, self._without_strays(column, kept))

    def _without_strays(self, column: Column, rows: Ints) -> Ints:
        """A switch has no third value. Any other input may really have made a brief move."""
        values = self.readings(column)[self.rows[rows]]
        stray = dropouts.strays(values)
        if not stray.any():
            return rows
        levels = np.unique(values[~stray])
        is_switch = len(levels) == 2 and 0 in levels
        fate = (
            "left out, as it is otherwise on or off" if is_switch else "taken as real; if they are faults, blank them"
        )
        self.grid.warnings.append(
            f"{column.name!r} is far from its other values on {stray.sum()} row(s), the first at line "
            f"{self._line(rows[stray][0])}. These are {fate}."
        )
        return rows[~stray] if is_switch else rows

    def spare(self, column: Column) -> Signal | None:
        """A column that nobody asked for, without remarks on it; None if it is no signal here."""
        values = self.spare_readings(column)
        if values is None:
            return None
        rows = self._without_drop_outs(column, np.flatnonzero(~np.isnan(values[self.rows])))
        return self._signal(column, rows) if rows.size else None

    def _without_drop_outs(self, column: Column, rows: Ints) -> Ints:
        if not self._lost_times.size:
            return rows
        values = self.readings(column)[self.rows[rows]]
        lost = dropouts.at_the_same_times(self.time[rows], values, self._lost_times)
        return rows if lost.all() else rows[~lost]

    def _line(self, row: int) -> int:
        return int(self.grid.lines[self.rows[row]])

    def _signal(self, column: Column, rows: Ints) -> Signal:
        values = self.readings(column)[self.rows[rows]]
        past = shapes.known(self.readings(column)[self._earlier])
        return Signal(column.name, column.unit, self.time[rows], values, float(past[-1] if past.size else values[0]))

    def _with_readings(self, column: Column, held: bool) -> Ints:
        """Where in `rows` the column has a reading. What is odd about it is reported."""
        values = self.readings(column)[self.rows]
        _, remarks = self._parsed[column]
        self.grid.notes += remarks.notes
        self.grid.warnings += remarks.warnings
        missing = np.isnan(values)
        rows = np.flatnonzero(~missing)
        if self._owners is not None or not missing.any():
            return rows
        self.grid.notes.append(
            f"{column.name!r} has no reading on {missing.sum()} row(s), the first at line "
            f"{self._line(int(missing.argmax()))}; "
            + ("it holds its last value there." if held else "the fit skips them.")
        )
        # An input that is logged only when it changes is empty nearly everywhere, and that hides nothing.
        if held and missing.mean() < 0.5:
            long_gap = np.diff(rows) > 2
            large_move = np.abs(np.diff(values[rows])) > _LARGE_MOVE * np.ptp(values[rows])
            if (hidden := np.flatnonzero(long_gap & large_move)).size:
                self.grid.warnings.append(
                    f"{column.name!r} moved while it had no reading, before line {self._line(rows[hidden[0] + 1])}; "
                    "the dead time may come out too short."
                )
        return rows


def _too_few(column: Column, count: int) -> InputError:
    return InputError(f"{column.name!r} has only {count} reading(s) here; choose another column or window.")


def _window(ordered: Ints, clock: Clock, options: LogOptions) -> tuple[Ints, Ints]:
    """The rows from `--from` to `--to`, and those before them."""
    times = clock.values[ordered]
    slack = _WINDOW_SLACK * timeline.interval(times)
    start = -np.inf if options.start is None else clock.locate("--from", options.start) - slack
    end = np.inf if options.end is None else clock.locate("--to", options.end) + slack
    rows = ordered[(times >= start) & (times <= end)]
    if len(rows) < MIN_ROWS and (options.start is not None or options.end is not None):
        span = f"{times[-1] - times[0]:g} s" if clock.stamped else f"from {times[0]:.12g} to {times[-1]:.12g}"
        raise InputError(
            f"--from and --to leave {len(rows)} rows; they are values of the time column, which runs {span}."
        )
    if len(rows) < MIN_ROWS:
        raise InputError(f"only {len(rows)} rows of data; a fit needs at least {MIN_ROWS}.")
    if clock.values[rows[0]] == clock.values[rows[-1]]:
        raise InputError("the time never advances; choose another column with --time, or give --sample-time.")
    return rows, ordered[times < start]
