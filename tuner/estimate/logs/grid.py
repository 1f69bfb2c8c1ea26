"""A file's cells, by column, before anything is decided about their meaning."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tuner.arrays import Ints
from tuner.errors import InputError
from tuner.text import visible

MAX_BYTES = 300_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1000
MAX_CELLS = 30_000_000
MIN_ROWS = 8
CHUNK_CELLS = 100_000
"""Cells held as Python's strings at a time, which bounds the memory."""

# NumPy's own strings take 16 bytes a cell, where Python's take 60.
TEXT = np.dtypes.StringDType()
Cells = NDArray[Any]
Row = tuple[int, list[str]]
"""A line number and its cells."""

_SEARCHED_CELLS = 100_000
"""A longer column is searched for its filled cells only if a sample of it has empty ones."""
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]{1,20})[)\]]")


def printable(text: str, length: int = 120) -> str:
    """One short line without control characters, safe to show on a terminal or in a comment."""
    kept = visible(text[: 4 * length].replace("\u200b", "").replace("\ufeff", ""))
    return " ".join(kept.split())[:length]


def words(name: str) -> list[str]:
    """The lower-case words of a header: `TimeMs_2` gives time, ms."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def split_unit(header: str) -> tuple[str, str]:
    """`Level (cm)` as its name and its unit."""
    match = _BRACKETED.fullmatch(header)
    return (match[1], match[2].strip()) if match else (header, "")


def check_size(rows: int, columns: int) -> None:
    """Refuse a table past the stated limits."""
    for count, limit, what in (
        (columns, MAX_COLUMNS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"more than the limit of {limit:,} {what}; export only the test and its signals.")


@dataclass(eq=False)
class Column:
    """One column: text as it stands in the file, or floats where the format holds numbers."""

    name: str
    cells: Cells
    unit: str = ""
    aliases: tuple[str, ...] = ()

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind != "f"

    def sample(self, count: int = 400) -> list[str]:
        """Some of the cells that hold text, from all along the column."""
        if not self.is_text:
            return []
        # An even stride could fall in step with rows that take turns, as a historian's do.
        if len(self.cells) > _SEARCHED_CELLS:
            cells = self.cells[np.sort(np.random.default_rng(0).integers(len(self.cells), size=count))]
            if (cells != "").all():
                return [str(cell) for cell in cells]
        filled = np.flatnonzero(self.cells != "")
        picks = filled if len(filled) <= count else np.sort(np.random.default_rng(0).choice(filled, count))
        return [str(cell) for cell in self.cells[picks]]


class Change(NamedTuple):
    """A line that gives one signal's new value, and the time from which it holds."""

    line: int
    time: str
    value: str


@dataclass
class CellGrid:
    """Columns of one length, the file's line of each row, and what reading them has had to guess or skip."""

    columns: list[Column]
    lines: Ints
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    preamble: list[Row] = field(default_factory=list)
    """The rows above the data: titles, settings and the header."""
    changes: dict[str, list[Change]] = field(default_factory=dict)
    """By the signal's name."""

    def scratch(self) -> "CellGrid":
        """The same cells with notes and warnings of their own, to try a reading that may not be used."""
        return CellGrid(self.columns, self.lines, self.delimiter)

    def place(self, column: Column, row: int) -> str:
        """Where a cell is and what it holds, to begin a message."""
        return f"line {self.lines[row]}, {column.name!r}: {printable(str(column.cells[row]), 40)!r}"

    def listing(self) -> str:
        """The columns with their numbers, to end a message."""
        shown = [f"{number} {column.name!r}" for number, column in enumerate(self.columns[:20], 1)]
        return f"The columns are {', '.join(shown)}{', …' if len(self.columns) > 20 else ''}."
