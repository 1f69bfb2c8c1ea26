"""Finding the table among a file's rows: titles, header, units, data and footer."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import NamedTuple

import numpy as np

from tuner.errors import InputError
from tuner.logs.cells import is_missing, is_number, is_stamp, is_value, mostly
from tuner.logs.grid import MAX_COLUMNS, MIN_ROWS, TEXT, CellGrid, Column, check_size, printable, split_unit

Row = tuple[int, list[str]]
"""A line number and its cells."""

SPACES = " "
# How much of the start of a file is searched for its layout.
_HEAD_ROWS = 2000
_HEAD_CELLS = 2_000_000
# The data have begun where, of this many rows in a run, at most one is not data.
_RUN_ROWS = 6
_MOST_HEADER_ROWS = 6
_MOST_FOOTER_ROWS = 50
_CHUNK_CELLS = 100_000
"""Cells held as Python's strings at a time, which bounds the memory."""
# Rows of the wrong width up to this count, or this share, are glitches. More mean a wrong separator.
_FEW_BROKEN = 3
_FEW_BROKEN_SHARE = 0.05
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°/].*|-|[mµunk]?(s|secs?|seconds?|v|a|w|m|l|g|pa|bar|hz|volts?)|milliseconds?|min(ute)?s?"
    r"|h|hrs?|hours?|days?|(deg ?)?[cfk]|deg|rad|cm|psi[ag]?|barg|rpm|ph|ppm|[lg]pm|pct|percent|counts?|units?"
    r"|[hms:]{5,}",
    re.IGNORECASE,
)
_COMMENT = ("#", "%", "//")


def _head(rows: Iterator[Row]) -> list[Row]:
    head = []
    size = 0
    for line, cells in islice(rows, _HEAD_ROWS):
        head.append((line, [cell.strip() for cell in cells]))
        size += len(cells)
        if size > _HEAD_CELLS:
            raise InputError(
                f"line {line}: more than the limit of {MAX_COLUMNS:,} columns; export only the signals needed."
            )
    return head


def _value_columns(head: list[Row]) -> list[int]:
    """The columns that hold numbers or stamps, judged well below any titles."""
    body = [cells for _, cells in head[len(head) // 2 :][-200:]]
    return [index for index, cells in enumerate(zip_longest(*body, fillvalue="")) if mostly(is_value, cells)]


def _is_data(cells: list[str], valued: list[int]) -> bool:
    if cells[0].startswith(_COMMENT) and not is_missing(cells[0]):
        return False
    own = [cells[index] for index in valued if index < len(cells) and not is_missing(cells[index])]
    return bool(own) and is_value(own[0])


def _first_data_row(head: list[Row], valued: list[int]) -> int:
    data = [_is_data(cells, valued) for _, cells in head]
    # Settings above a header ("Gain, 2") can look like data, so the data begin with a full row and keep on.
    counts = [sum(index < len(cells) and is_value(cells[index]) for index in valued) for _, cells in head]
    usual = int(np.median(counts[len(counts) // 2 :]))
    for start in range(len(head)):
        keeps_on = sum(data[start : start + _RUN_ROWS]) >= _RUN_ROWS - 1 and data[start + 1]
        if data[start] and counts[start] >= usual and keeps_on:
            break
    else:
        raise InputError(f"no table of numbers was found; a log needs a row a sample, and at least {MIN_ROWS} rows.")
    while start and (data[start - 1] or all(map(is_missing, head[start - 1][1]))):
        start -= 1
    first = head[start][1]
    # A header that only numbers the columns looks like data.
    from_zero = [str(n) for n in range(len(first))]
    from_one = [str(n + 1) for n in range(len(first))]
    if len(first) > 2 and first in (from_zero, from_one):
        return start + 1
    return start


def _uncommented(cells: list[str]) -> list[str]:
    first = re.sub(r"^(#|//|%(?=\s*\w))\s*", "", cells[0])
    return [printable(cell) for cell in (first, *cells[1:])]


def _align_words(cells: list[str], data: list[str]) -> list[str]:
    """The header of a table parted by spaces, where a name may hold spaces too. Empty if it does not line up."""
    names: list[str] = []
    if cells[0] in ("", "%") and len(cells) > len(data):
        cells = cells[1:]  # What is left of a comment mark.
    for cell in cells:
        if names and cell.startswith(("(", "[")) and not names[-1].endswith((")", "]")):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    if len(names) == len(data) - 1 > 0 and is_stamp(data[0]) and is_stamp(data[1]):
        names.insert(0, "date")
    return names if len(names) == len(data) else []


def _header(above: list[Row], data: list[list[str]], valued: list[int], delimiter: str) -> list[list[str]]:
    """The rows above the data that label its columns, the nearest first."""
    block: list[list[str]] = []
    for line, raw in reversed(above[-_MOST_HEADER_ROWS:]):
        cells = _uncommented(raw)
        if delimiter == SPACES:
            cells = _align_words(cells, data[0])
        elif len(cells) > len(data[0]) == sum(map(bool, cells)):
            cells = [cell for cell in cells if cell]  # Extra tabs that line the names up by eye.
        elif len(cells) == len(data[0]) - 1 and [row[0] for row in data[:3]] == ["1", "2", "3"]:
            cells = ["row", *cells]  # R leaves its row numbers without a name.
        elif not block and 1 < len(cells) <= valued[-1] and delimiter == "," and "." not in "".join(chain(*data)):
            raise InputError(
                f"line {line} names {len(cells)} columns, but the rows below have more. If commas are both decimal "
                "marks and separators, save the file with semicolons; otherwise name every column."
            )
        own = [cells[index] for index in valued if index < len(cells) and cells[index].strip("-=_ ")]
        if 2 * len(own) > len(valued) or (not block and own and all(map(_UNIT.fullmatch, own))):
            if block and any(map(is_value, own)):
                break
            block.append(cells)
        elif block:
            break
    return block


class _Label(NamedTuple):
    name: str
    unit: str
    aliases: tuple[str, ...]


def _labels(block: list[list[str]], width: int) -> list[_Label]:
    rows = [(row + [""] * width)[:width] for row in block]
    units = [""] * width
    for row in rows[:-1]:
        filled = [cell for cell in row if cell]
        if 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= len(filled):
            units = [cell.strip("()[]-") for cell in row]
            rows.remove(row)
            break
    labels: list[_Label] = []
    for index in range(width):
        names = [row[index] for row in rows if row[index] and not is_number(row[index])]
        name = names[0] if names else f"column {index + 1}"
        unit = units[index] or split_unit(name)[1]
        if any(name == label.name for label in labels):
            name = f"{name} #{index + 1}"
        labels.append(_Label(name, unit, tuple(names)))
    return labels


def _turned(head: list[Row]) -> list[Row] | None:
    """The rows of a file that has a row a signal and a column a sample, the usual way up."""
    longest = max(len(cells) for _, cells in head)
    signals = [cells for _, cells in head if 2 * len(cells) > longest and 2 * sum(map(is_value, cells[:50])) > 12]
    if longest < max(2 * MIN_ROWS, 3 * len(head)) or not signals or (len(head) >= 2 * MIN_ROWS):
        return None
    return [(n, list(cells)) for n, cells in enumerate(zip_longest(*signals, fillvalue=""), 1) if any(cells)]


def find_grid(source: Iterable[Row], delimiter: str = "") -> CellGrid:
    """The table in a file's rows. `delimiter` is what parted the cells, if the file is text."""
    rows = (row for row in source if "".join(row[1]).strip())
    head = _head(rows)
    if not head:
        raise InputError("the file is empty; give a log with a row a sample.")
    grid = CellGrid([], np.zeros(0, np.int64), delimiter)
    if turned := _turned(head):
        grid.notes.append("Each row of the file is read as one signal; 'line' in a message counts along the row.")
        head = turned[:_HEAD_ROWS]
        rows = (row for row in turned[_HEAD_ROWS:])
    check_size(0, max(len(cells) for _, cells in head))
    valued = _value_columns(head)
    start = _first_data_row(head, valued)
    data = [cells for _, cells in head[start:] if _is_data(cells, valued)]
    if not data:
        raise InputError("no table of numbers was found; a log needs a row a sample.")
    usual = Counter(map(len, data)).most_common(1)[0][0]
    block = _header(head[:start], [cells for cells in data if len(cells) == usual][:50], valued, delimiter)
    if start and not block:
        grid.notes.append(f"No line above line {head[start][0]} names each column, so the columns go by number.")
    width = max([usual, *map(len, block[:2])])
    headers = [cells for _, cells in head[max(0, start - 3) : start]]
    body = _body(chain(head[start:], rows), grid, width, usual, valued, headers)
    chunks = []
    lines = []
    while chunk := list(islice(body, max(1, _CHUNK_CELLS // width))):
        lines.append(np.array([line for line, _ in chunk]))
        chunks.append(np.strings.strip(np.array([cells for _, cells in chunk], dtype=TEXT)))
        check_size(sum(map(len, lines)), width)
    if not chunks:
        raise InputError("no table of numbers was found; a log needs a row a sample.")
    grid.lines = np.concatenate(lines)
    for index, (name, unit, aliases) in enumerate(_labels(block, width)):
        grid.columns.append(Column(name, np.concatenate([chunk[:, index] for chunk in chunks]), unit, aliases))
    _drop_footer(grid, valued)
    return grid


def _body(
    rows: Iterable[Row], grid: CellGrid, width: int, usual: int, valued: list[int], headers: list[list[str]]
) -> Iterator[Row]:
    """The data rows, all of one width. A row whose cells may have shifted is blanked, and so keeps its place."""
    broken = []
    count = 0
    for line, cells in rows:
        if cells in headers or (cells[0].startswith(_COMMENT) and not is_missing(cells[0].strip())):
            continue
        count += 1
        if len(cells) != width:
            if len(cells) < usual and not _is_data([cell.strip() for cell in cells], valued):
                continue
            short = len(cells) < usual and grid.delimiter != ""
            if short or (grid.delimiter != "" and any(is_value(cell.strip()) for cell in cells[width:])):
                broken.append(line)
                cells = []
            cells = (cells + [""] * width)[:width]
        yield line, cells
    if len(broken) > max(_FEW_BROKEN, _FEW_BROKEN_SHARE * count):
        raise InputError(
            f"line {broken[0]} and {len(broken) - 1} more do not have {usual} cells like the rest, so the columns "
            "do not line up; save the file with one separator between cells, such as a semicolon."
        )
    if broken:
        grid.warnings.append(f"Left out {len(broken)} row(s) without {usual} cells, the first at line {broken[0]}.")


def _drop_footer(grid: CellGrid, valued: list[int]) -> None:
    """Totals and remarks under the data."""
    end = len(grid.lines)
    for _ in range(min(end - 1, _MOST_FOOTER_ROWS)):
        if _is_data([column.cells[end - 1] for column in grid.columns], valued):
            break
        end -= 1
    grid.lines = grid.lines[:end]
    for column in grid.columns:
        column.cells = column.cells[:end]
