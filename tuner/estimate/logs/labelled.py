"""Lines that name their values, as a serial port gives them: `pwm:40, temp:30.1` or `T = 30.1 C`."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from tuner.estimate.logs.cells import UNIT, is_value
from tuner.estimate.logs.grid import MAX_COLUMNS, MIN_ROWS, CellGrid, check_size
from tuner.estimate.logs.records import Record, grid_of_records

_NUMBER = r"[-+−]?(?:\d{1,30}(?:[.,]\d{1,30})?|\.\d{1,30})(?:[eE][-+]?\d{1,3})?"
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_STAMP = rf"(?:{_DATE}[T\x20])?\d\d?:\d\d:\d\d(?:\.\d{{1,9}}|,\d{{3}}(?=\s))?(?:Z|[-+]\d\d:?\d\d|\x20?[AP]M\b)?"
_PAIR = re.compile(
    rf"""(?P<name>(?:[^\W\d]|@)[\w@.%°/()\[\] -]{{0,39}})["']?\s{{0,9}}[:=]\s{{0,20}}["']?
        (?P<value>{_STAMP}|{_NUMBER}|(?i:on|off|true|false|nan|inf|ovf)\b)
        (?:[ ]?(?P<unit>(?:[%°]|[^\W\d])[\w%°/]{{0,9}}+)(?![\w@]|\s{{0,9}}[:=]))?
        (?:[ ]?/[ ]?(?P<target>{_NUMBER}))?""",
    re.VERBOSE,
)
_LEADING = re.compile(rf"[\s\[(]{{0,20}}(?:(?P<stamp>{_STAMP})|(?P<number>\d{{1,20}}(?:\.\d{{1,20}})?)(?=[\s\]),;:]))")
_ACKNOWLEDGED = "ok "
"""What firmware puts ahead of an answer."""
_LEAST_SHARE = 0.2
"""Of the lines that have a digit, the share with a name and a value. A capture may be mostly other chatter."""


def is_labelled(lines: list[str]) -> bool:
    """Whether lines hold `name: value` pairs, and not a table that has such remarks in a cell or between its rows."""
    with_digits = [line for line in lines if any(map(str.isdigit, line))]
    labelled = [line for line in with_digits if _PAIR.search(line)]
    if len(labelled) <= _LEAST_SHARE * len(with_digits):
        return False
    return 2 * sum(map(_has_bare_values, with_digits)) < len(with_digits)


def _has_bare_values(line: str) -> bool:
    """Whether it has values without names, besides its time, as a table's row does."""
    unnamed = _PAIR.sub("", _without_time(line))
    return any(map(is_value, re.split(r'[\s,;|"]+', unnamed)))


def _without_time(line: str) -> str:
    leading = _LEADING.match(line)
    if leading and (leading["stamp"] or _PAIR.search(line)):
        return line[leading.end() :]
    return line


def _values(line: str) -> dict[str, str]:
    """A line's values by name. `T:200 /210` gives `T` and `T target`."""
    values: dict[str, str] = {}
    start = 0
    if leading := _LEADING.match(line):
        values["stamp" if leading["stamp"] else "leading number"] = leading["stamp"] or leading["number"]
        start = leading.end()
    unnamed = len(values)
    while pair := _PAIR.search(line, start):
        name, value, unit, target = pair.groups()
        name = name.strip().removeprefix(_ACKNOWLEDGED).strip()
        start = pair.end()
        if unit and UNIT.fullmatch(unit):
            value = f"{value} {unit}"
        elif unit:
            start = pair.start("unit")  # It is the first word of the next name.
        if name in values:
            name = f"{name} #{len(values) + 1}"
        values[name] = value
        if target:
            values[f"{name} target"] = target
        if len(values) > MAX_COLUMNS:
            check_size(0, len(values))
    return values if len(values) > unnamed else {}


def _records(lines: Iterable[str]) -> Iterator[Record]:
    """A sample may take several lines. The next one starts where a name comes again."""
    record: dict[str, str] = {}
    first_line = 0
    for number, line in enumerate(lines, 1):
        values = _values(line) if ":" in line or "=" in line else {}
        if not record.keys().isdisjoint(values):
            yield first_line, record
            record = {}
        if not record:
            first_line = number
        record.update(values)
        if len(record) > MAX_COLUMNS:
            check_size(0, len(record))
    if record:
        yield first_line, record


def read_labelled(lines: Iterable[str]) -> CellGrid:
    """A column for each name. Lines without a named value are skipped."""
    grid = grid_of_records(_records(lines))
    grid.notes.append("The lines are read as `name: value` pairs, with a column for each name.")
    _warn_of_stray_spellings(grid)
    return grid


def _warn_of_stray_spellings(grid: CellGrid) -> None:
    """`T` and `t` may well be two signals, but not if one of them hardly appears."""
    spellings = Counter(column.name.casefold() for column in grid.columns)
    for column in grid.columns:
        if spellings[column.name.casefold()] > 1 and (filled := column.cells != "").sum() < MIN_ROWS:
            grid.warnings.append(
                f"{column.name!r} appears only {filled.sum()} time(s), from line {grid.lines[filled.argmax()]}, and is "
                "kept apart from the same name in other letters. If they are one signal, spell them alike."
            )
