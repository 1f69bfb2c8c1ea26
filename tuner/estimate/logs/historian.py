"""A historian's export: a row for each reading of each tag, and a quality beside each value."""

import re
import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd

from tuner.arrays import Bools, Floats, Ints
from tuner.errors import InputError
from tuner.estimate.logs.cells import holds_numbers, holds_stamps, numbers
from tuner.estimate.logs.grid import TEXT, CellGrid, Cells, Column, check_size, printable, words
from tuner.estimate.logs.names import find, named_time
from tuner.estimate.logs.options import LogOptions
from tuner.estimate.logs.shapes import counts_rows, known

_TAG = {"tag", "tagname", "name", "point", "signal", "variable", "item", "channel", "sensor", "parameter", "field"}
_VALUE = {"value", "val", "wert", "valor", "valeur", "reading"}
_UNIT = {"unit", "units", "uom", "eu"}
_MOST_NUMBERED = 16
"""A column with more different numbers than this holds readings, and not the numbers of tags."""
_OPC_GOOD = 192
"""OPC counts this code and those above it as good."""
_MOST_UNTAGGED = 0.2
"""The share of rows that may be empty in a column of tags."""
# A mode changes on at most this share of the rows, and the reading then moves by at most this many usual steps.
_SELDOM = 0.2
_CARRIES_ON = 10
_QUALITY = re.compile(r"(good|ok|bad|uncertain|questionable)(\b|(?-i:[A-Z_])).*", re.IGNORECASE)


def _is_quality(column: Column) -> bool:
    cells = column.sample()
    good = any(cell.lower().startswith(("good", "ok")) for cell in cells)
    coded = "quality" in words(column.name) and str(_OPC_GOOD) in cells
    return coded or (good and 2 * sum(bool(_QUALITY.fullmatch(cell)) for cell in cells) > len(cells))


def _is_good(quality: str) -> bool:
    if quality.isdecimal():
        return int(quality[:9]) >= _OPC_GOOD
    return not quality or quality.lower().startswith(("good", "ok"))


def apply_quality(grid: CellGrid, time: Column | None) -> list[Column]:
    """Blank each value that the quality column after it condemns, and give the quality columns."""
    found = []
    value = None
    for column in grid.columns:
        if value is not None and _is_quality(column):
            found.append(column)
            codes, labels = pd.factorize(column.cells.astype(object))
            good = [_is_good(label) for label in labels]
            bad = ~np.array(good)[codes]
            if bad.any():
                value.cells = np.where(bad, "", value.cells)
                grid.notes.append(f"Left out {bad.sum()} reading(s) of {value.name!r}: not good by {column.name!r}.")
        elif column is not time and column.is_text and holds_numbers(column):
            value = column
    return found


def stack_pairs(grid: CellGrid, options: LogOptions) -> LogOptions:
    """If each signal has its own time column ahead of it, put the pairs under each other as time, tag, value.

    Gives the options with their columns by name, since the numbers then change.
    """
    columns = [column for column in grid.columns if not column.is_text or (column.cells != "").any()]
    times, values = columns[::2], columns[1::2]
    if len(values) < 2 or len(times) != len(values) or not all(column.is_text for column in columns):
        return options
    if any(map(_is_time, values)) or not all(map(_is_time, times)) or not all(map(holds_numbers, values)):
        return options
    # Clocks in different units are not one a signal, and identical ones need no sorting out.
    if len({(column.unit, holds_stamps(column)) for column in times}) > 1:
        return options
    if all(np.array_equal(column.cells, times[0].cells) for column in times):
        return options
    by_name = replace(
        options,
        time=1,
        inputs=[find(grid, "--input", wanted).name for wanted in options.inputs],
        outputs=[find(grid, "--output", wanted).name for wanted in options.outputs],
        disturbances=[find(grid, "--disturbance", wanted).name for wanted in options.disturbances],
        setpoints=[find(grid, "--setpoint", wanted).name for wanted in options.setpoints],
    )
    kept = np.concatenate([column.cells != "" for column in times])

    def stacked(parts: list[Cells]) -> Cells:
        return np.compress(kept, np.concatenate(parts))

    count = len(grid.lines)
    grid.lines = stacked([grid.lines] * len(times))
    grid.columns = [
        Column(times[0].name, stacked([column.cells for column in times]), times[0].unit, times[0].aliases),
        Column("tag", stacked([np.full(count, column.name, TEXT) for column in values])),
        Column("value", stacked([column.cells for column in values])),
        Column("unit", stacked([np.full(count, column.unit, TEXT) for column in values])),
    ]
    grid.notes.append("Each signal is read against the time column to its left.")
    return by_name


def _is_time(column: Column) -> bool:
    return holds_stamps(column) or named_time(column)


def spread_tags(grid: CellGrid, time: Column, clock: Floats, ignored: list[Column], decimal: str | None) -> Ints | None:
    """If the table has a row a reading, give each tag a column, empty on others' rows, and say whose each row is."""
    others = [column for column in grid.columns if column is not time and column not in ignored]
    others = [column for column in others if not _is_time(column) and (column.cells != column.cells[0]).any()]
    numeric = [column for column in others if holds_numbers(column) and not _numbers_the_tags(column, clock)]
    units = next((column for column in grid.columns if column is not time and _has_word(column, _UNIT)), None)
    labels = [column for column in others if column not in (*numeric, units) and _is_mostly_filled(column)]
    value = _value_column(grid, numeric, decimal) if labels else None
    if value is None:
        return None
    for label in sorted(labels, key=lambda column: not _has_word(column, _TAG)):
        owners, names = _tags(label)
        remarks = grid.scratch()
        columns = [
            _own_column(remarks, name, owners == owner, value, units, decimal) for owner, name in enumerate(names)
        ]
        readings = np.fmax.reduce([column.cells for column in columns])
        is_named = _has_word(label, _TAG) and not holds_numbers(label)
        if is_named or not _notes_a_mode(owners, clock, readings):
            grid.columns = [time, *(column for column in columns if column.name and known(column.cells).size)]
            grid.warnings += remarks.warnings
            grid.notes += remarks.notes
            grid.notes.append(
                f"Signals are told apart by {label.name!r}, each with its own times; choose them by name."
            )
            return owners
    return None


def _has_word(column: Column, among: set[str]) -> bool:
    return not among.isdisjoint(words(column.name))


def _is_mostly_filled(column: Column) -> bool:
    return column.is_text and bool((column.cells == "").mean() <= _MOST_UNTAGGED)


def _numbers_the_tags(column: Column, clock: Floats) -> bool:
    """As `channel` does. If the time moved on at every row, it could as well be a signal."""
    if not (column.is_text and _has_word(column, _TAG) and all(map(str.isdecimal, column.sample()))):
        return False
    directions = np.sign(np.diff(known(clock)))
    return len(set(column.sample())) <= _MOST_NUMBERED and bool(abs(directions.sum()) < len(directions))


def _value_column(grid: CellGrid, numeric: list[Column], decimal: str | None) -> Column | None:
    """The one that is named so, or the only one that does not just count the rows."""
    found = [column for column in numeric if _has_word(column, _VALUE)] or numeric
    if len(found) == 2 and all(map(str.isdecimal, found[0].sample())):
        found = found[1:] if counts_rows(numbers(grid.scratch(), found[0], decimal)) else found
    return found[0] if len(found) == 1 else None


def _tags(label: Column) -> tuple[Ints, list[str]]:
    """Each row's tag as a number, and the tags' names. Historians ignore letter case in them."""
    codes, spellings = pd.factorize(label.cells.astype(object))
    keys = [unicodedata.normalize("NFKC", name).casefold() for name in spellings]
    _, first, merged = np.unique(np.array(keys, object), return_index=True, return_inverse=True)
    try:
        check_size(len(codes), len(first))
    except InputError as error:
        raise InputError(f"with a column for each of the {len(first)} tags in {label.name!r}, {error}") from None
    # A bare number would choose a column by its place.
    names = [printable(f"{label.name} {name}" if name.isdecimal() else name) for name in spellings[first]]
    return np.asarray(merged[codes], np.int64), names


def _own_column(
    grid: CellGrid, name: str, own: Bools, value: Column, units: Column | None, decimal: str | None
) -> Column:
    """One tag's readings. Each is read by itself, as one may be a switch, and another have a unit in its cells."""
    cells = Column(name, value.cells[own], printable(str(units.cells[own.argmax()])) if units else "")
    readings = np.full(len(own), np.nan)
    if holds_numbers(cells):
        readings[own] = numbers(replace(grid, lines=grid.lines[own]), cells, decimal)
    return Column(name, readings, cells.unit, (name,))


def _notes_a_mode(labels: Ints, clock: Floats, readings: Floats) -> bool:
    """Whether the rows are one signal for all their labels: those seldom change, and time and reading carry on."""
    rows = ~np.isnan(clock) & ~np.isnan(readings)
    changes = np.diff(labels[rows]) != 0
    directions = np.sign(np.diff(clock[rows]))
    if not changes.any():
        return True
    if changes.mean() > _SELDOM or (directions[changes] * directions.sum() < 0).any():
        return False
    steps = np.abs(np.diff(readings[rows]))
    none_comes_back = changes.sum() < len(np.unique(labels[rows]))
    return bool(none_comes_back or np.median(steps[changes]) <= _CARRIES_ON * steps[~changes].mean())
