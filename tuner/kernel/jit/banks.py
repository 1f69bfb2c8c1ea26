"""The memory that kernels work on.

A *bank* has a row for each variable and a column, or *lane*, for each candidate. LANES candidates make a *block*, so
a bank of any number of candidates has the shape (blocks, rows, LANES).
"""

from math import prod
from typing import NamedTuple

import numpy as np

from tuner.arrays import Complexes, Floats
from tuner.kernel.symbolic.tree import Expr, Exprs, array, symbol

LANES = 32
"""Candidates in a block: few enough that a small plant's rows stay in the first-level cache."""
NUMBER_BYTES = 8
ROW_BYTES = NUMBER_BYTES * LANES
_CACHE_LINE_BYTES = 64
STRIP = 16
"""Numbers that the functions in `strips` work on at once. Those need no bank."""


class Span(NamedTuple):
    """The rows of a bank that hold one array of variables."""

    rows: slice
    symbols: Exprs
    """What stands for those rows in a kernel's expressions, in the array's shape."""


class Bank:
    """Hands out the rows of a kernel's first (0), second (1) or third (2) bank."""

    def __init__(self, position: int) -> None:
        self.position = position
        self.size = 0

    def span(self, *shape: int) -> Span:
        first = self.size
        self.size += prod(shape)
        symbols = array(symbol("row", (self.position, row)) for row in range(first, self.size))
        return Span(slice(first, self.size), symbols.reshape(shape))

    def rows(self, *shape: int) -> Exprs:
        return self.span(*shape).symbols

    def shared(self, count: int) -> Exprs:
        """For a bank whose rows each hold a single number, which all the lanes read."""
        return array(symbol("shared row", row.key) for row in self.rows(count))


class StoredMatrix(NamedTuple):
    """Where a matrix lies in a kernel's table, row by row."""

    start: int
    rows: int
    columns: int
    width: int
    """Numbers for each entry: 1 where all lanes share the matrix, or else LANES."""

    @property
    def stop(self) -> int:
        return self.start + self.rows * self.columns * self.width

    @property
    def symbol(self) -> Expr:
        return symbol("stored matrix", self)


def block_count(candidates: int) -> int:
    return (candidates + LANES - 1) // LANES


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    size = prod(shape)
    memory = np.zeros(size + _CACHE_LINE_BYTES // NUMBER_BYTES)
    bytes_to_next_line = -memory.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_next_line // NUMBER_BYTES
    return memory[start : start + size].reshape(shape)


def strip_memory(*shape: int) -> Complexes:
    """Working memory for an array of complex strips."""
    return aligned(*shape, 2 * STRIP).view(complex)


def fill(rows: Floats, values: Floats) -> None:
    """Set rows (blocks, n, LANES) to values (candidates, ...). Candidates that run out start again from the first."""
    values = values.reshape(len(values), -1)
    if len(values) == 1:
        rows[:] = values.T
        return
    lanes = len(rows) * LANES
    if len(values) != lanes:
        values = values[np.arange(lanes) % len(values)]
    rows[:] = values.reshape(len(rows), LANES, -1).swapaxes(1, 2)


def fill_bank(candidates: int, *parts: Floats) -> Floats:
    """A bank whose rows are these arrays (candidates or fewer, ...), one after another."""
    sizes = [part[0].size for part in parts]
    bank = aligned(block_count(candidates), sum(sizes), LANES)
    first = 0
    for part, size in zip(parts, sizes, strict=True):
        fill(bank[:, first : first + size], part)
        first += size
    return bank


def blocks(values: Floats) -> Floats:
    """(candidates, ...) as (blocks, ..., LANES). The last block is filled by starting again from the first."""
    bank = fill_bank(len(values), values)
    return bank.reshape(len(bank), *values.shape[1:], LANES)


def shared_or_blocks(values: Floats) -> Floats:
    """As `blocks`, but the values of a single candidate stay single: (1, ..., 1)."""
    if len(values) == 1:
        return np.array(values[..., None], dtype=float, order="C")
    return blocks(values)


def by_candidate(values: Floats, candidates: int) -> Floats:
    """(blocks, ..., LANES) as (candidates, ...)."""
    return np.moveaxis(values, -1, 1).reshape(-1, *values.shape[1:-1])[:candidates]
