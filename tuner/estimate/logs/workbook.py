"""Excel workbooks. Formulas are never evaluated: a cell gives the value that Excel last saved."""

import datetime as dt
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from tuner.errors import InputError, unknown
from tuner.estimate.logs.cells import is_value
from tuner.estimate.logs.grid import MAX_BYTES, MAX_COLUMNS, MIN_ROWS, CellGrid, Row, check_size
from tuner.estimate.logs.tabular import find_grid


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # With an exponent and 16 decimals it cannot be mistaken for a group of thousands.
        return f"{value:.16e}"
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)


def _rows(sheet: Any) -> Iterator[Row]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        check_size(number, 0)
        cells = [_text(value) for value in values]
        while len(cells) > MAX_COLUMNS and not cells[-1]:
            cells.pop()
        yield number, cells


def _has_data(sheet: Any) -> bool:
    counts = [sum(map(is_value, cells)) for _, cells in islice(_rows(sheet), 200)]
    rows_with_values = sum(count > 0 for count in counts)
    return rows_with_values >= MIN_ROWS or sum(counts) >= 4 * MIN_ROWS


def _choose(sheets: dict[str, Any], wanted: str | None) -> Any:
    if wanted is not None:
        for number, (name, sheet) in enumerate(sheets.items(), 1):
            if wanted.casefold() in (name.casefold(), str(number)):
                return sheet
        raise InputError(f"--sheet: {unknown('sheet', wanted, map(ascii, sheets))}")
    filled = [name for name, sheet in sheets.items() if _has_data(sheet)]
    if len(filled) > 1:
        raise InputError(f"several sheets hold numbers ({', '.join(map(repr, filled[:20]))}); choose with --sheet.")
    return sheets[filled[0]] if filled else next(iter(sheets.values()))


def read_workbook(path: Path, sheet: str | None) -> CellGrid:
    """The table on the named sheet, or on the only one that holds numbers."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore", category=UserWarning):
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_BYTES:
                raise InputError(f"unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB; save the test as CSV.")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            chosen = _choose({page.title: page for page in book.worksheets}, sheet)
            grid = find_grid(_rows(chosen))
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever the zip and XML readers raise.
        raise InputError("not a readable .xlsx workbook; open it and save it again as .xlsx or CSV.") from None
    if sheet is None and len(book.worksheets) > 1:
        grid.notes.append(f"Read the sheet {chosen.title!r}, the only one with a table of numbers.")
    return grid
