"""Finding a column by its name, and what a name says of the column's role."""

import re
from collections.abc import Callable

from tuner.errors import InputError, unknown
from tuner.estimate.logs.clock import unit_in_seconds
from tuner.estimate.logs.grid import CellGrid, Column, split_unit, words

_TIME = re.compile(
    r"(date)?time(stamp)?s?|date|stamp|elapsed|epoch|unix|tout|zeit\w*|temps|tiempo|tempo|tijd|czas|время"
)
_SET_POINT = re.compile(r"\b(r?sp|sv|set ?point|ref|reference|target|soll\w*|consigne)\b")
_COUNTER = {"index", "idx", "row", "sample", "samples", "no", "nr", "scan", "record", "id", "count", "step"}
_ERROR = {"error", "err"}
_OUTPUT = {"y", "pv", "measured", "measurement", "response", "istwert"}
_SURE_INPUT = {"u", "op", "co", "pwm", "duty", "command"}
# A controller's "input" is the measurement, CV and MV each stand for both signals, and a heater has a temperature.
_LIKELY_INPUT = {"cv", "mv", "input", "heater", "valve", "control", "controller"}
_HEATER_POWER = "@"
"""What 3D printers call it."""


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).strip().casefold()


def matching(grid: CellGrid, text: str) -> list[Column]:
    """The columns with this name: as it is written, else in any letter case, else with or without its unit."""
    bare, unit = split_unit(text)

    def spellings(column: Column) -> tuple[str, ...]:
        return (column.name, *column.aliases)

    tests: tuple[Callable[[Column], bool], ...] = (
        lambda column: text in spellings(column),
        lambda column: any(_folded(name) == _folded(text) for name in spellings(column)),
        lambda column: any(_folded(split_unit(name)[0]) == _folded(text) for name in spellings(column)),
        lambda column: _folded(column.name) == _folded(bare) and column.unit == unit,
    )
    for test in tests:
        if found := list(filter(test, grid.columns)):
            return found
    return []


def find(grid: CellGrid, flag: str, wanted: str | int) -> Column:
    """The column with this name, or this number from 1."""
    text = str(wanted).strip()
    if re.fullmatch(r"[0-9]{1,9}", text):
        if not 1 <= int(text) <= len(grid.columns):
            raise InputError(f"{flag} {text}: there is no such column; they count from 1. {grid.listing()}")
        return grid.columns[int(text) - 1]
    found = matching(grid, text)
    if len(found) > 1:
        raise InputError(f"{flag} {text!r} matches {len(found)} columns; give its number. {grid.listing()}")
    if not found:
        names = [column.name for column in grid.columns]
        raise InputError(f"{flag}: {unknown('column', text, names)} {grid.listing()}")
    return found[0]


def bare(column: Column) -> str:
    """Its name without its unit."""
    return split_unit(column.name)[0]


def _called(column: Column, names: set[str]) -> bool:
    has_header = bool(column.aliases)
    return has_header and not names.isdisjoint(words(bare(column)))


def named_time(column: Column) -> bool:
    parts = words(bare(column))
    if column.name in ("t", "ms") or any(map(_TIME.fullmatch, parts)):
        return True
    if parts[:1] == ["t"]:
        return any(map(unit_in_seconds, (column.unit, *parts[1:])))
    return len(parts) == 1 and len(parts[0]) > 2 and unit_in_seconds(parts[0]) is not None


def named_counter(column: Column) -> bool:
    return _called(column, _COUNTER)


def named_set_point(column: Column) -> bool:
    """A set point is neither an input nor an output of the plant."""
    return bool(_SET_POINT.search(" ".join(words(column.name))))


def named_error(column: Column) -> bool:
    """A controller's error only repeats the output and its set point."""
    return _called(column, _ERROR)


def named_output(column: Column) -> bool:
    return _called(column, _OUTPUT)


def named_input(column: Column) -> bool:
    return surely_named_input(column) or _called(column, _LIKELY_INPUT)


def surely_named_input(column: Column) -> bool:
    """Whether it has a name that nobody gives to a measurement."""
    return _called(column, _SURE_INPUT) or column.name == _HEATER_POWER
