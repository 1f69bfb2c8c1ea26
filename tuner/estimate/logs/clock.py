"""A time column as seconds, whether it holds numbers, Unix stamps, clock times or dates."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tuner.arrays import Floats
from tuner.errors import InputError, unknown
from tuner.estimate.logs.cells import holds_stamps, is_number, numbers
from tuner.estimate.logs.grid import TEXT, CellGrid, Cells, Column, words
from tuner.estimate.logs.options import LogOptions
from tuner.estimate.logs.stamps import DAY, midnight, split_stamp

_MINUTE = 60.0
_HOUR = 3600.0
_MOST_DATES = 20_000
"""Over fifty years of days. With more, something else is being taken for the date."""
_MOST_UNREAD = 0.2
"""The share of a time column's cells that may be no time."""
# The values that recent dates have.
_UNIX_SECONDS = (0.9e9, 4e9)
_EXCEL_DAYS = (30_000, 60_000)
_MATLAB_DAYS = (720_000, 750_000)
_DIGITS_WITH_DATE = (1.97e13, 2.1e13)
_LONGEST_TEST_DAYS = 60
_MIDNIGHT_DIGITS = 240_000
_LEAST_SKIP = 39
"""From 59 to 00, digits without colons jump by 40 more than the usual step. This allows a second of jitter."""
_UNITS = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nanos nanosecond",
        1e-6: "us µs μs usec micros microsecond",
        1e-3: "ms msec millis millisec millisecond milisegundo millisekunden",
        1.0: "s sec second sek sekunde sekunden seg segundo seconde",
        60.0: "min minute minuten minuto",
        3600.0: "h hr hour std stunden hora heure",
        DAY: "d day",
    }.items()
    for name in names.split()
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?")


def unit_in_seconds(word: str) -> float | None:
    """The length of the unit of time with this name, which may be a multiple such as `100ms`."""
    word = word.strip(". ").lower()
    if multiple := re.fullmatch(r"[x×]? ?([0-9]{1,6}(?:\.[0-9]{1,6})?) ?([^\W\d]+)", word):
        count = float(multiple[1])
        unit = unit_in_seconds(multiple[2])
        return count * unit if count and unit else None
    if word not in _UNITS and len(word) > 2:
        word = word.removesuffix("s")
    return _UNITS.get(word)


def stated_unit(options: LogOptions) -> float | None:
    """The unit that the user gave, in seconds."""
    if options.time_unit is None:
        return None
    if (seconds := unit_in_seconds(options.time_unit)) is None:
        raise InputError(f"--time-unit: {unknown('unit', options.time_unit, ['ns', 'us', 'ms', 's', 'min', 'h', 'd'])}")
    return seconds


@dataclass(frozen=True)
class Clock:
    """Each row's time, NaN where it has none, and the way to read `--from` and its like in the same terms."""

    values: Floats
    """In the column's own unit; in seconds for clock times and dates."""
    unit: float | None
    """Seconds in one unit of `values`; None where the file does not say."""
    stamped: bool = False
    day_first: bool = False
    last_field: float = 1.0

    def locate(self, flag: str, value: str | float) -> float:
        """A time that the user typed, in the terms of `values`. Among stamps, a plain number is seconds elapsed."""
        text = str(value).strip()
        first = float(np.nanmin(self.values))
        try:
            if not self.stamped or is_number(text):
                found = float(text.replace(",", ".")) + (first if self.stamped else 0)
            else:
                date, seconds, fields = split_stamp(text)
                if fields == 2:
                    seconds *= self.last_field
                if date:
                    found = midnight(date, self.day_first) + np.nan_to_num(seconds)
                else:
                    found = self._nearest_reading(seconds)
        except ValueError:
            found = np.nan
        if not np.isfinite(found):
            raise InputError(f"{flag} {text[:40]!r} is not a time; write it as the time column does.")
        return float(found)

    def _nearest_reading(self, time_of_day: float) -> float:
        """The moment with that clock time which is nearest to the record; in one of over a day, the first in it."""
        first = float(np.nanmin(self.values))
        middle = (first + float(np.nanmax(self.values))) / 2
        if middle - first > DAY / 2:
            days = np.ceil((first - time_of_day) / DAY)
        else:
            days = np.round((middle - time_of_day) / DAY)
        return float(time_of_day + DAY * days)


def _last_field(grid: CellGrid, column: Column, options: LogOptions) -> float:
    """Seconds in the last field of a time such as 12:30, which may be minutes and seconds or hours and minutes."""
    label = f"{column.name} {column.unit}".lower()
    stated = stated_unit(options)
    if stated is not None and stated in (1.0, _MINUTE):
        return stated
    if "m:s" in label or "min:s" in label or any(re.search(r"[.,]\d", cell) for cell in column.sample()):
        return 1.0
    if "h:m" in label:
        return _MINUTE
    raise InputError(
        f"{grid.place(column, 0)} could be minutes:seconds or hours:minutes; "
        "give --time-unit s for the first, or --time-unit min for the second."
    )


def _unwrapped(seconds: Floats, period: float) -> Floats:
    """Clock times that pass midnight, or the hour, in either direction."""
    known = ~np.isnan(seconds)
    if known.any() and seconds[known].max() < period:
        seconds[known] = np.unwrap(seconds[known], period=period)
    return seconds


def _read_stamps(grid: CellGrid, column: Column, options: LogOptions) -> Clock:
    if all(map(_ISO.fullmatch, column.sample())):
        stamps = pd.to_datetime(pd.Series(column.cells.astype(object)), format="ISO8601", utc=True, errors="coerce")
        elapsed = (stamps - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
        return Clock(np.array(elapsed, float), 1.0, stamped=True, last_field=_MINUTE)

    # Each different date gets a code, so that it is parsed only once.
    code_of: dict[str, int] = {}

    def split(cell: str) -> tuple[int, float, int]:
        date, time_of_day, field_count = split_stamp(cell)
        return code_of.setdefault(date, len(code_of)), time_of_day, field_count

    codes, seconds, fields = np.fromiter(map(split, column.cells), np.dtype((float, 3)), len(column.cells)).T
    if len(code_of) > _MOST_DATES:
        raise InputError(f"{grid.place(column, 0)}: the dates are not understood; write them as 2024-03-01 14:05:00.")
    has_no_date = codes == code_of.get("", -1)
    if has_no_date.mean() > 0.5:
        return _times_of_day(grid, column, options, np.where(has_no_date, seconds, np.nan), fields)
    readings = {}
    for order in (False, True) if options.day_first is None else (options.day_first,):
        midnights = np.array([midnight(date, day_first=order) if date else np.nan for date in code_of])
        readings[order] = midnights[codes.astype(int)] + seconds
    day_first = _date_order(grid, column, readings)
    return Clock(readings[day_first], 1.0, stamped=True, day_first=day_first, last_field=_MINUTE)


def _times_of_day(grid: CellGrid, column: Column, options: LogOptions, seconds: Floats, fields: Floats) -> Clock:
    """Stamps without dates. `fields` counts each one's fields, and `seconds` takes two for minutes and seconds."""
    if (fields == 3).any():
        return Clock(_unwrapped(seconds, DAY), 1.0, stamped=True, last_field=_MINUTE)
    last_field = _last_field(grid, column, options) if (fields == 2).any() else 1.0
    period = DAY if last_field == _MINUTE else _HOUR
    return Clock(_unwrapped(seconds * last_field, period), 1.0, stamped=True, last_field=last_field)


def _date_order(grid: CellGrid, column: Column, readings: dict[bool, Floats]) -> bool:
    """Whether the day comes first, where 01/02 could be either and that changes the time between rows."""
    unread = {order: int(np.isnan(times).sum()) for order, times in readings.items()}
    best = [order for order in readings if unread[order] == min(unread.values())]
    if len(best) == 1 or unread[best[0]] == len(column.cells):
        return best[0]
    spans = {order: np.nanmax(times) - np.nanmin(times) for order, times in readings.items()}
    shorter = min(spans, key=lambda order: spans[order])
    if abs(spans[True] - spans[False]) < 1:
        return shorter
    steps = np.diff(np.unique(readings[shorter]))
    if np.nanmax(steps) > DAY / 2:
        raise InputError(
            f"{grid.place(column, 0)} could have its day or its month first; give --day-first or --month-first."
        )
    grid.notes.append(
        f"Dates are read with the {'day' if shorter else 'month'} first; the other way leaves a gap of weeks."
    )
    return shorter


def _is_round(value: float) -> bool:
    """Whether it is within 0.1 % of a number with one digit, or of 15."""
    return abs(float(f"{value:.1g}") - value) < 1e-3 * value or abs(value - 15) < 0.015


def _implied_unit(grid: CellGrid, column: Column, values: Floats) -> float | None:
    """The unit that a header, or the sheer size of the numbers, gives away."""
    counted = re.search(r"(?<![^\W_])[0-9]+ ?[^\W\d_]+", column.name)
    if counted and unit_in_seconds(counted[0]) and not unit_in_seconds(column.unit):
        raise InputError(
            f"{column.name!r} may count in steps of {counted[0]}; state its unit, as in --time-unit "
            f"{counted[0].replace(' ', '')}."
        )
    named = [unit_in_seconds(word) for word in (column.unit, *reversed(words(column.name)))]
    if unit := next((seconds for seconds in named if seconds), None):
        return unit
    if column.unit and not re.search(r"unix|epoch|utc|posix", column.unit, re.IGNORECASE):
        return None
    low, high = np.nanmin(values), np.nanmax(values)

    def within(ends: tuple[float, float], unit: float = 1.0) -> bool:
        return bool(low * unit > ends[0] and high * unit < ends[1])

    for unit, name in ((1.0, "seconds"), (1e-3, "milliseconds"), (1e-6, "microseconds"), (1e-9, "nanoseconds")):
        if within(_UNIX_SECONDS, unit):
            grid.notes.append(f"{column.name!r} is read as Unix time in {name}; --time-unit overrides that.")
            return unit
    if (within(_EXCEL_DAYS) or within(_MATLAB_DAYS)) and high - low < _LONGEST_TEST_DAYS:
        # Steps that are round in seconds, and not as they stand, are fractions of a day.
        step = float(np.nanmedian(np.abs(np.diff(np.unique(values))))) if high > low else 0.0
        round_only_as_days = _is_round(step * DAY) and not _is_round(step)
        if re.search("date|stamp", column.name, re.IGNORECASE) or round_only_as_days:
            grid.notes.append(f"{column.name!r} is read as a serial date, in days; --time-unit overrides that.")
            return DAY
        grid.warnings.append(f"{column.name!r} may be a spreadsheet's serial date; if so, give --time-unit d.")
    return None


def _skips_at_sixty(values: Floats) -> bool:
    """Whether numbers skip from 59 to 00, as no count of seconds would."""
    steps = np.diff(values)
    carries = np.diff(values // 100) != 0
    if carries.all() or not carries.any():
        return False  # As with counts that are 100 apart.
    return bool(np.all(np.abs(steps[carries]) >= np.median(steps[~carries]) + _LEAST_SKIP))


def _spelt_out(values: Floats) -> Cells | None:
    """Numbers such as 140559 or 20240301140559 as stamps, if that is what they are."""
    seconds = values % 100
    minutes = values // 100 % 100
    if len(values) < 2 or not np.all((values >= 0) & (seconds < 60) & (minutes < 60)):
        return None
    dated = values.min() > _DIGITS_WITH_DATE[0] and values.max() < _DIGITS_WITH_DATE[1]
    within_a_day = values.max() < _MIDNIGHT_DIGITS and np.all(values % 1 == 0)
    if not (dated or (within_a_day and _skips_at_sixty(values))):
        return None
    stamps = []
    for value in values.tolist():
        digits = f"{value:014.0f}"
        date = f"{digits[:4]}-{digits[4:6]}-{digits[6:8]}"
        time = f"{digits[8:10]}:{digits[10:12]}:{digits[12:]}"
        stamps.append(f"{date} {time}" if dated else time)
    return np.array(stamps, TEXT)


def read_clock(grid: CellGrid, column: Column, options: LogOptions) -> Clock:
    """The times in a column."""
    if holds_stamps(column):
        clock = _read_stamps(grid, column, options)
    else:
        values = numbers(grid, column, options.decimal)
        if options.time_unit is None and (spelt := _spelt_out(values)) is not None:
            grid.notes.append(f"{column.name!r} is read as clock times without colons; --time-unit overrides that.")
            return _read_stamps(grid, Column(column.name, spelt), options)
        known = not np.isnan(values).all()
        clock = Clock(values, stated_unit(options) or (_implied_unit(grid, column, values) if known else None))
    unread = np.isnan(clock.values)
    if unread.mean() > _MOST_UNREAD:
        raise InputError(
            f"{grid.place(column, int(unread.argmax()))} is not a time, nor are {unread.sum() - 1} more cells; choose "
            "another column with --time, give --sample-time, or write times as numbers or as 2024-03-01 14:05:00."
        )
    return clock
