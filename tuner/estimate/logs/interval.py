"""The time between rows, where a file states it above its table or in a column of its own."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tuner.errors import InputError
from tuner.estimate.logs.cells import LONGEST_VALUE, holds_numbers, numbers
from tuner.estimate.logs.clock import unit_in_seconds
from tuner.estimate.logs.grid import TEXT, CellGrid, Column, Row, printable, split_unit, words
from tuner.estimate.logs.shapes import known

# Names, without their spaces and in lower case.
_SAMPLING = "(?:sample|sampling|scan|log|logging|record|recording|acquisition)"
_INTERVAL = re.compile(
    rf"{_SAMPLING}(?:time|period|interval)|(?:x|time)?(?:interval|increment)|timestep|delta(?:x|time)|abtastzeit|xincr?"
)
_RATE = re.compile(rf"{_SAMPLING}(?:rate|freq|frequency)|abtastrate|fs")
_SHORT_NAME = re.compile("ts|dt|deltat")
"""These may also be a temperature, or a difference of two."""
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "sps": 1.0, "s/s": 1.0, "sa/s": 1.0, "samples/s": 1.0}
_HERTZ |= {"ks/s": 1e3, "ksa/s": 1e3, "ms/s": 1e6, "msa/s": 1e6}
_SETTING = re.compile(r"([^\W\d][^\d:=,;#]{0,40})[:=\s]\s*(?=(\d[\d.,]*(?:[eE][-+]?\d+)?(?: ?[^\W\d][\w/]{0,11})?))")
_STEADY = 0.2
"""Intervals that are logged on every row are mostly within this share of their median."""
_SAME = 1e-3
"""Two statements agree to this share."""
_SHORTEST = 1e-12
_LONGEST = 1e12


class Interval(NamedTuple):
    """One statement of the time between rows."""

    value: float
    unit: float | None
    """Seconds in one unit of `value`; None where the file does not say."""
    source: str
    """Where it stands, for a message."""
    sure: bool = True
    """False where the name may mean something else."""
    column: Column | None = None


def _interval(name: str, unit: str, value: float, source: str) -> Interval | None:
    """What a named number says of the time between rows, if anything."""
    name, bracketed = split_unit(name.strip(":= "))
    parts = words(name.rpartition(".")[2])
    if len(parts) > 1 and (parts[-1] in _HERTZ or unit_in_seconds(parts[-1])):
        bracketed = parts.pop()
    unit = unit or bracketed
    bare = "".join(parts)
    is_rate = bool(_RATE.fullmatch(bare))
    if not (is_rate or _INTERVAL.fullmatch(bare) or _SHORT_NAME.fullmatch(bare)) or not _SHORTEST < value < _LONGEST:
        return None
    # Some loggers call the interval a rate, and only its unit tells.
    if seconds := unit_in_seconds(unit):
        return Interval(value, seconds, source)
    if is_rate and (not unit or unit.lower() in _HERTZ):
        hertz = 1e-3 if unit == "mHz" else _HERTZ.get(unit.lower(), 1.0)
        return Interval(1 / (value * hertz), 1.0, source, sure=bool(unit))
    return None if unit else Interval(value, None, source)


def _may_name_it(name: str) -> bool:
    return len(name) <= LONGEST_VALUE and _interval(name, "", 1.0, "") is not None


def _settings(rows: list[Row]) -> Iterator[tuple[int, str, str]]:
    """The line, name and value of what may be a setting: in one cell, side by side, or one above the other."""
    for index, (line, cells) in enumerate(rows):
        below = rows[index + 1][1] if index + 1 < len(rows) else []
        for position, cell in enumerate(cells):
            if _may_name_it(cell):
                beside = " ".join(cells[position + 1 : position + 3]).lstrip(":= ")
                under = "".join(below[position : position + 1])
                yield line, cell, beside if beside[:1].isdigit() else under
        for name, value in _SETTING.findall(printable(" ".join(cells), length=400)):
            last_two_words = " ".join(name.split()[-2:])
            if named := next(filter(_may_name_it, (name, last_two_words)), None):
                yield line, named, value.rstrip(".,")


def _in_preamble(grid: CellGrid, decimal: str | None) -> Iterator[Interval | None]:
    for line, name, text in _settings(grid.preamble):
        first, second, *_ = [*text.split(), "", ""]
        cell = Column(name, np.array([first], TEXT))
        if not holds_numbers(cell):
            continue
        # The table's own numbers settle whether a comma is a decimal mark.
        context = CellGrid(grid.columns, np.array([line]), grid.delimiter)
        value = float(numbers(context, cell, decimal)[0])
        unit = cell.unit or (second if second.lower() in _HERTZ or unit_in_seconds(second) else "")
        yield _interval(name, unit, value, f"{printable(name).strip(':= ')!r} on line {line}")


def _in_columns(grid: CellGrid, decimal: str | None, taken: list[Column]) -> Iterator[Interval | None]:
    for column in grid.columns:
        if column in taken or not _may_name_it(column.name) or not holds_numbers(column):
            continue
        values = known(numbers(grid.scratch(), column, decimal))
        if not values.size:
            continue
        steady = np.abs(values - np.median(values)) <= _STEADY * np.median(values)
        if steady.mean() < 1 - _STEADY:
            continue
        found = _interval(column.name, column.unit, float(values[steady].mean()), f"the column {column.name!r}")
        if found is not None:
            has_short_name = bool(_SHORT_NAME.fullmatch("".join(words(column.name))))
            could_be_a_signal = has_short_name and len(values) > 1 and found.unit is None
            yield found._replace(sure=found.sure and not could_be_a_signal, column=column)


def stated_interval(grid: CellGrid, decimal: str | None, taken: list[Column]) -> Interval | None:
    """What the file says of the time between rows. `taken` are the columns that the user calls signals."""
    found = [each for each in (*_in_preamble(grid, decimal), *_in_columns(grid, decimal, taken)) if each]
    if not found:
        return None
    best = max(found, key=lambda each: (each.sure, each.unit is not None))
    for other in found:
        ratio = other.value * (other.unit or best.unit or 1.0) / (best.value * (best.unit or 1.0))
        if other.sure and abs(ratio - 1) > _SAME:
            raise InputError(
                f"{best.source} and {other.source} give different times between rows; give it with --sample-time."
            )
    return best
