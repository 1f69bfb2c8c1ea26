"""A signal that is logged only when it changes, on lines of its own among a table's rows: `pwm: 120.0 1`."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from tuner.arrays import Ints
from tuner.estimate.logs.cells import numbers
from tuner.estimate.logs.grid import TEXT, CellGrid, Change, Column, check_size
from tuner.estimate.logs.records import named_column
from tuner.estimate.logs.shapes import known

_NUMBER = r"[-+]?\d{1,20}(?:\.\d{1,20})?(?:[eE][-+]?\d{1,3})?"
_CHANGE = re.compile(rf"([^\W\d][\w ]{{0,39}})[:=][ \t]{{0,9}}({_NUMBER})[ \t,;]{{1,9}}({_NUMBER})\s{{0,9}}")
_LEAST_CHANGES = 2
"""One such line alone is more likely a setting, such as `Range: 0 100`."""


def is_change(line: str) -> bool:
    return bool(_CHANGE.fullmatch(line))


def set_aside(lines: Iterable[str], changes: dict[str, list[Change]]) -> Iterator[str]:
    """The lines, with a blank one in place of each change. The changes are gathered by the signal's name."""
    count = 0
    for number, line in enumerate(lines, 1):
        if line[:1].isalpha() and (match := _CHANGE.fullmatch(line)):
            changes.setdefault(match[1].strip(), []).append(Change(number, match[2], match[3]))
            count += 1
            check_size(count, len(changes))
            line = "\n"
        yield line


def merge(grid: CellGrid, time: Column | None, decimal: str | None) -> Ints | None:
    """Give each such signal a column, and each change a row. Says whose each row is: 0 for the table's own."""
    signals = {name: changes for name, changes in grid.changes.items() if len(changes) >= _LEAST_CHANGES}
    if not signals:
        return None
    table_times = known(numbers(grid.scratch(), time, decimal)) if time else np.zeros(0)
    owners = np.zeros(len(grid.lines), np.int64)
    for owner, (name, changes) in enumerate(signals.items(), 1):
        times = np.array([float(change.time) for change in changes])
        if not table_times.size or times.min() > table_times.max() or times.max() < table_times.min():
            grid.warnings.append(
                f"The lines that begin with {name!r}, from line {changes[0].line}, are left out: "
                "their first numbers are not times of the table."
            )
            continue
        if times[0] > table_times.min():
            changes = [*_before_the_first(grid, name, changes, float(table_times.min())), *changes]
        check_size(len(grid.lines) + len(changes), len(grid.columns) + 1)
        for column in grid.columns:
            added = [change.time if column is time else "" for change in changes]
            column.cells = np.concatenate([column.cells, np.array(added, TEXT)])
        values = np.array([change.value for change in changes], TEXT)
        grid.columns.append(named_column(name, np.concatenate([np.full(len(grid.lines), "", TEXT), values])))
        grid.lines = np.r_[grid.lines, [change.line for change in changes]]
        owners = np.r_[owners, np.full(len(changes), owner)]
        grid.notes.append(f"The lines that begin with {name!r} are read as a time, and its value from then on.")
    return owners if owners.any() else None


def _before_the_first(grid: CellGrid, name: str, changes: list[Change], start: float) -> list[Change]:
    """What the signal was until its first line: off, if it is one that gets switched off."""
    first = changes[0]
    if any(float(change.value) == 0 for change in changes):
        grid.notes.append(f"{name!r} is taken to be 0 until its first line.")
        return [Change(first.line, repr(start), "0")]
    grid.warnings.append(
        f"The file does not say what {name!r} was before {first.time}, so it is taken to be {first.value} all along. "
        f"If it moved then, add a line such as '{name}: {start:g} 0' above line {first.line}."
    )
    return []
