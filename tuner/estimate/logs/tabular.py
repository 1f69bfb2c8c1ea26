"""Finding the table among a file's rows: titles, header, units, data and footer."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import NamedTuple

import numpy as np

from tuner.errors import InputError
from tuner.estimate.logs.cells import UNIT, is_missing, is_number, is_stamp, is_value, mostly
from tuner.estimate.logs.grid import (
    CHUNK_CELLS,
    MAX_COLUMNS,
    MIN_ROWS,
    TEXT,
    CellGrid,
    Column,
    Row,
    check_size,
    printable,
    split_unit,
)

SPACES = " "
# How much of the start of a file is searched for its layout.
_HEAD_ROWS = 2000
_HEAD_CELLS = 2_000_000
# The data have begun where, of this many rows in a run, at most one is not data.
_RUN_ROWS = 6
_MOST_HEADER_ROWS = 6
_MOST_FOOTER_ROWS = 50
_JUDGED_ROWS = 200
# A file with a row a signal has fewer rows than this, at least as many columns, and is this much wider than long.
_FEWEST_TURNED = 2 * MIN_ROWS
_WIDER_THAN_LONG = 3
_JUDGED_CELLS = 50
# Rows of the wrong width up to this count, or this share, are glitches. More mean a wrong separator.
_FEW_BROKEN = 3
_FEW_BROKEN_SHARE = 0.05
_PARTED_STAMP = re.compile(r"\d:\d\d:\d\d \d{3}$")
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
    body = [cells for _, cells in head[len(head) // 2 :][-_JUDGED_ROWS:]]
    return [index for index, cells in enumerate(zip_longest(*body, fillvalue="")) if mostly(is_value, cells)]


def _at(cells: list[str], columns: list[int]) -> list[str]:
    """A row's cells in these columns, as far as the row reaches."""
    return [cells[index] for index in columns if index < len(cells)]


def _is_data(cells: list[str], valued: list[int]) -> bool:
    if cells[0].startswith(_COMMENT) and not is_missing(cells[0]):
        return False
    own = [cell for cell in _at(cells, valued) if not is_missing(cell)]
    return bool(own) and is_value(own[0])


def _first_data_row(head: list[Row], valued: list[int]) -> int:
    is_data = [_is_data(cells, valued) for _, cells in head]
    value_counts = [sum(map(is_value, _at(cells, valued))) for _, cells in head]
    usual_count = int(np.median(value_counts[len(head) // 2 :]))

    def begins_the_data(row: int) -> bool:
        """Settings above a header ("Gain, 2") can look like data, so the data begin with a full row and keep on."""
        run = is_data[row : row + _RUN_ROWS]
        return value_counts[row] >= usual_count and sum(run) >= _RUN_ROWS - 1 and run[0] and run[1]

    start = next(filter(begins_the_data, range(len(head))), None)
    if start is None:
        raise InputError(f"no table of numbers was found; a log needs a row a sample, and at least {MIN_ROWS} rows.")
    while start and (is_data[start - 1] or all(map(is_missing, head[start - 1][1]))):
        start -= 1
    first = head[start][1]
    is_row_of_no_units = set(first) <= {"-", ""}
    return start + 1 if is_row_of_no_units or _numbers_the_columns(first) else start


def _numbers_the_columns(cells: list[str]) -> bool:
    """Whether a row that looks like data is a header of 0, 1, 2, … or 1, 2, 3, …."""
    from_zero = [str(number) for number in range(len(cells))]
    from_one = [str(number + 1) for number in range(len(cells))]
    return len(cells) > 2 and cells in (from_zero, from_one)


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


def _lined_up(cells: list[str], data: list[list[str]], delimiter: str) -> list[str]:
    """A row above the data, with a cell for each of their columns where that can be made out."""
    width = len(data[0])
    filled = [cell for cell in cells if cell]
    if delimiter == SPACES:
        return _align_words(cells, data[0])
    if len(cells) > width and len(filled) == width:
        return filled  # Extra tabs line the names up by eye.
    if len(cells) == width - 1 and [row[0] for row in data[:3]] == ["1", "2", "3"]:
        return ["row", *cells]  # R leaves its row numbers without a name.
    return cells


def _header(above: list[Row], data: list[list[str]], valued: list[int], delimiter: str) -> list[list[str]]:
    """The rows above the data that label its columns, the nearest first."""
    commas_may_be_decimal = delimiter == "," and not any("." in cell for cell in chain(*data))
    block: list[list[str]] = []
    for line, raw in reversed(above[-_MOST_HEADER_ROWS:]):
        cells = _lined_up(_uncommented(raw), data, delimiter)
        if commas_may_be_decimal and not block and 1 < len(cells) <= valued[-1]:
            raise InputError(
                f"line {line} names {len(cells)} columns, but the rows below have more. If commas are both decimal "
                "marks and separators, save the file with semicolons; otherwise name every column."
            )
        labels = [cell for cell in _at(cells, valued) if cell.strip("-=_ ")]
        labels_most = 2 * len(labels) > len(valued)
        if block and (not labels_most or any(map(is_value, labels))):
            break
        only_units = bool(labels) and all(map(UNIT.fullmatch, labels))
        if labels_most or only_units:
            block.append(cells)
    return block


class _Label(NamedTuple):
    name: str
    unit: str
    aliases: tuple[str, ...]


def _labels(block: list[list[str]], width: int, valued: list[int]) -> list[_Label]:
    rows = [(row + [""] * width)[:width] for row in block]
    units = [""] * width
    for row in rows[:-1]:
        filled = [cell for cell in _at(row, valued) if cell]
        if 2 * sum(bool(UNIT.fullmatch(cell)) for cell in filled) >= len(filled):
            units = ["" if is_number(cell) else cell.strip("()[]-") for cell in row]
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
    if len(head) >= _FEWEST_TURNED or longest < max(_FEWEST_TURNED, _WIDER_THAN_LONG * len(head)):
        return None
    long_rows = [cells for _, cells in head if 2 * len(cells) > longest]
    signals = [cells for cells in long_rows if sum(map(is_value, cells[:_JUDGED_CELLS])) >= MIN_ROWS - 1]
    if not signals:
        return None
    samples = zip_longest(*signals, fillvalue="")
    return [(number, list(cells)) for number, cells in enumerate(samples, 1) if any(cells)]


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
    grid.preamble = head[:start]
    usual = Counter(map(len, data)).most_common(1)[0][0]
    block = _header(head[:start], [cells for cells in data if len(cells) == usual][:50], valued, delimiter)
    if start and not block:
        grid.notes.append(f"No line above line {head[start][0]} names each column, so the columns go by number.")
    width = max([usual, *map(len, block[:2])])
    headers = [cells for _, cells in head[max(0, start - 3) : start]]
    body = _body(chain(head[start:], rows), grid, width, usual, valued, headers)
    chunks = []
    lines = []
    while chunk := list(islice(body, max(1, CHUNK_CELLS // width))):
        lines.append(np.array([line for line, _ in chunk]))
        chunks.append(np.strings.strip(np.array([cells for _, cells in chunk], dtype=TEXT)))
        check_size(sum(map(len, lines)), width)
    if not chunks:
        raise InputError("no table of numbers was found; a log needs a row a sample.")
    grid.lines = np.concatenate(lines)
    columns = [np.concatenate([chunk[:, index] for chunk in chunks]) for index in range(width)]
    if block and len(block[0]) == usual - 1 and (parted := _parted_fraction(data[:_JUDGED_ROWS], usual)):
        fraction = columns.pop(parted)
        columns[parted - 1] = np.where(fraction == "", "", columns[parted - 1] + "." + fraction)
        valued = [index - (index > parted) for index in valued if index != parted]
    for cells, (name, unit, aliases) in zip(columns, _labels(block, len(columns), valued), strict=True):
        grid.columns.append(Column(name, cells, unit, aliases))
    _drop_footer(grid, valued)
    return grid


def _parted_fraction(data: list[list[str]], width: int) -> int | None:
    """The column of milliseconds that a stamp such as 09:15:00;100 leaves, where that mark parts the cells too."""
    rows = [cells for cells in data if len(cells) == width]
    for index in range(1, width):
        if all(_PARTED_STAMP.search(f"{cells[index - 1]} {cells[index]}") for cells in rows):
            return index
    return None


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
            is_shifted = len(cells) < usual or any(is_value(cell.strip()) for cell in cells[width:])
            # A spreadsheet's cells cannot shift.
            if is_shifted and grid.delimiter:
                broken.append(line)
                cells = []
            cells = (cells + [""] * width)[:width]
        yield line, cells
    cure = "the columns do not line up, so save the file with one separator between cells, such as a semicolon"
    report_broken(grid, broken, count, f"without {usual} cells like the rest", cure)


def report_broken(grid: CellGrid, lines: list[int], rows: int, fault: str, cure: str) -> None:
    """A few rows that cannot be read are glitches, and get a warning. More mean that the file is misunderstood."""
    if len(lines) > max(_FEW_BROKEN, _FEW_BROKEN_SHARE * rows):
        raise InputError(f"line {lines[0]} and {len(lines) - 1} more are rows {fault}; {cure}.")
    if lines:
        grid.warnings.append(f"Left out {len(lines)} row(s) {fault}, the first at line {lines[0]}.")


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
