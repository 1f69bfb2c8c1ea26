"""A table from records: samples that each name their own values, and need not all have the same ones."""

from collections.abc import Iterable, Mapping
from itertools import chain

import numpy as np

from tuner.errors import InputError
from tuner.estimate.logs.grid import (
    CHUNK_CELLS,
    MIN_ROWS,
    TEXT,
    CellGrid,
    Cells,
    Column,
    check_size,
    printable,
    split_unit,
)

Record = tuple[int, Mapping[str, object]]
"""A line number, and the values by name."""


def _chunks(records: Iterable[Record]) -> Iterable[list[Record]]:
    chunk = []
    cells = 0
    for record in records:
        chunk.append(record)
        cells += 1 + len(record[1])
        if cells > CHUNK_CELLS:
            yield chunk
            chunk = []
            cells = 0
    if chunk:
        yield chunk


def named_column(name: str, cells: Cells) -> Column:
    name = printable(name)
    # A nested value goes by its whole path, or by its last name alone.
    return Column(name, cells, split_unit(name)[1], (name, name.rpartition(".")[2]))


def grid_of_records(records: Iterable[Record]) -> CellGrid:
    """A column for each name, in the order that they first appear. A cell is empty where a record lacks the name."""
    parts: dict[str, list[Cells]] = {}
    lines = []
    rows = 0
    for chunk in _chunks(records):
        names = dict.fromkeys(chain(parts, chain.from_iterable(values for _, values in chunk)))
        check_size(rows + len(chunk), len(names))
        for name in names:
            if name not in parts:
                parts[name] = [np.full(rows, "", TEXT)]
            cells = np.array([str(values.get(name, "")) for _, values in chunk], TEXT)
            parts[name].append(np.strings.strip(cells))
        lines.append(np.array([line for line, _ in chunk]))
        rows += len(chunk)
    if rows < MIN_ROWS or not parts:
        raise InputError(f"only {rows} record(s) with values were found; a log needs at least {MIN_ROWS}.")
    columns = [named_column(name, np.concatenate(parts.pop(name))) for name in list(parts)]
    return CellGrid(columns, np.concatenate(lines))
