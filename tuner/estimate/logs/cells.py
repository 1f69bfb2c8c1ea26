"""What a cell holds, and a column of text as numbers."""

import re
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from tuner.arrays import Bools, Floats
from tuner.errors import InputError
from tuner.estimate.logs.grid import CellGrid, Column

LONGEST_VALUE = 64
"""In characters. A longer cell is no number or stamp, and is kept from the patterns, which would be slow on it."""
_HUGE = 1e30
"""No sensor reads this much; it is a logger's code for a fault."""
# Garbled cells up to this count, or this share, are line noise. More are a spelling that is not understood, and
# dropping those would bias the fit.
_FEW_GARBLED = 2
_FEW_GARBLED_SHARE = 0.01
# Cells looked at for a decimal mark: of the column itself, and of each other one.
_OWN_SAMPLE = 2000
_OTHER_SAMPLE = 100
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\u200b": None})
_SPELLINGS |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # Full-width forms
_NUMBER = re.compile(
    r"""(?:'|=")?(?P<sign>[-+]?)\ ?
        (?P<digits>\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)? | \d+(?:[.,]\d+)*\.? | [.,]\d+)
        (?P<exponent>[eEdD][-+]?\d+)?"?
        \ ?(?P<unit>(?:[%°]|[^\W\d_])(?:[%°/²³]|[^\W\d_]|(?<=m)[23]){0,9})?""",
    re.VERBOSE,
)
# The spellings that make sense if the key is the decimal mark.
_READABLE = {
    ".": re.compile(r"\d*\.?\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"),
    ",": re.compile(r"\d*,?\d*|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_MONTH = r"[^\W\d_]{3,9}\.?"
DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2}(?:\d{2})?"
    rf"|\d\d?[-/. ]+{_MONTH}[-/, ]+\d{{2,4}}|{_MONTH} +\d\d?,? +\d{{4}})"
)
_STAMP = re.compile(
    rf"(?:{DATE})|[^;|\t,]*(?:, [^;|\t,]*){{0,2}}\d:\d\d(?::\d\d(?:[.,:;]\d+)?|[.,]\d+)?(?: ?[-+\w.:]+){{0,2}}"
)
UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°/].*|-|[mµunk]?(s|secs?|seconds?|v|a|w|m|l|g|pa|bar|hz|volts?)|milliseconds?|min(ute)?s?"
    r"|h|hrs?|hours?|days?|(deg ?)?[cfk]|deg|rad|cm|psi[ag]?|barg|rpm|ph|ppm|[lg]pm|pct|percent|counts?|units?"
    r"|[hms:]{5,}",
    re.IGNORECASE,
)
_SWITCH = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "open": 1.0, "closed": 0.0}
_MISSING = re.compile(r"|[-?.]+|#.*[!?]|#?n/?a|[-+]?(nan|inf)|null|none|bad.*|error|no data|i/o timeout", re.IGNORECASE)
# What loggers write for "no reading".
_SENTINELS = (-999.0, -999.25, -999.9, -9999.0, -9999.9, -99999.0, -32768.0)


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > LONGEST_VALUE:
        return None
    return _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_SPELLINGS))


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark, with or without a unit after it."""
    match = _match(cell)
    return bool(match and _marks(match["digits"])) or cell.lower() in _SWITCH


def is_stamp(cell: str) -> bool:
    """Whether a cell looks like a date, a clock time or both."""
    return len(cell) <= LONGEST_VALUE and bool(_STAMP.fullmatch(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def is_missing(cell: str) -> bool:
    return len(cell) <= LONGEST_VALUE and bool(_MISSING.fullmatch(cell))


def mostly(test: Callable[[str], bool], cells: Iterable[str]) -> bool:
    """Whether most cells pass, or most of the different ones do: one word such as "Shutdown" may fill half a column."""
    counts = Counter(cell for cell in cells if not is_missing(cell))
    passed = [count for cell, count in counts.items() if test(cell)]
    return 2 * sum(passed) > counts.total() or 2 * len(passed) > len(counts)


def holds_numbers(column: Column) -> bool:
    return not column.is_text or mostly(is_number, column.sample())


def holds_stamps(column: Column) -> bool:
    """Whether most of what a column holds is dates or clock times."""
    cells = column.sample()
    return 2 * sum(is_stamp(cell) and not is_number(cell) for cell in cells) > len(cells)


def _bare(digits: str) -> str:
    return digits.replace(" ", "").replace("'", "")


def _marks(digits: str) -> str:
    """The decimal marks under which these digits are a number."""
    return "".join(mark for mark, pattern in _READABLE.items() if pattern.fullmatch(_bare(digits)))


def _digits(cells: Iterable[str]) -> list[str]:
    return [match["digits"] for match in map(_match, cells) if match]


def _proven_mark(digits: Iterable[str]) -> str | None:
    """The decimal mark that most of the unambiguous numbers use."""
    votes = Counter(marks for marks in map(_marks, digits) if len(marks) == 1)
    return votes.most_common(1)[0][0] if votes else None


def _decimal_mark(grid: CellGrid, column: Column) -> str:
    """A column's decimal mark. `1,234` alone does not show it, so the other columns are asked."""
    digits = _digits(column.sample(_OWN_SAMPLE))
    doubtful = [number for number in digits if "." in number or "," in number]
    if not doubtful and not (np.strings.find(column.cells, ",") >= 0).any():
        return "."
    if proven := _proven_mark(digits):
        return proven
    used = "." if doubtful and "." in doubtful[0] else ","
    elsewhere = _proven_mark(number for other in grid.columns for number in _digits(other.sample(_OTHER_SAMPLE)))
    if elsewhere == used:
        return used
    # A thousands separator shows only on the large values; fixed decimals show on all.
    only_on_large = any(len(number) == 3 and number.isdigit() for number in digits)
    if elsewhere is not None and (only_on_large or grid.delimiter == elsewhere == ","):
        grid.notes.append(f"{used!r} in {column.name!r} is read as a thousands separator; --decimal overrides that.")
        return elsewhere
    if used == "." and elsewhere is None and not (only_on_large and grid.delimiter == ";"):
        return used
    if used == "," and elsewhere is None and grid.delimiter == ";":
        return used
    row = int(np.argmax(np.strings.find(column.cells, used) >= 0))
    raise InputError(
        f"{grid.place(column, row)} could have a decimal mark or a thousands separator; "
        "give --decimal point or --decimal comma."
    )


def _read_cell(cell: str, mark: str) -> tuple[float, str]:
    """Its value, or NaN, and its unit."""
    match = _match(cell)
    if not (match and _READABLE[mark].fullmatch(digits := _bare(match["digits"]))):
        return _SWITCH.get(cell.lower(), np.nan), ""
    grouping = "," if mark == "." else "."
    exponent = "e" + match["exponent"][1:] if match["exponent"] else ""
    return float(match["sign"] + digits.replace(grouping, "").replace(mark, ".") + exponent), match["unit"] or ""


def _read_cells(grid: CellGrid, column: Column, mark: str) -> Floats:
    """The slow way, each different cell by itself: units, groups of thousands, switches and words."""
    codes, cells = pd.factorize(column.cells.astype(object))
    read, units = map(np.array, zip(*(_read_cell(cell, mark) for cell in cells), strict=True))
    has_digit = np.array([any(map(str.isdigit, cell)) for cell in cells])
    is_garbled = np.isnan(read) & has_digit
    is_garbled[is_garbled] = [not is_missing(cell) for cell in cells[is_garbled]]
    values: Floats = read[codes]
    fault = f"is not a number with {mark!r} as its decimal mark"
    _leave_out(grid, column, is_garbled[codes], fault, "write them as plain numbers, or give --decimal")

    # ON stands for 1, which means nothing beside 40. Of the two kinds of cell, the rarer are faults.
    switched_on = ((read == 1) & ~has_digit)[codes]
    levels = ~np.isin(values, (0, 1)) & ~np.isnan(values)
    rarer, usual = sorted((levels, switched_on), key=np.count_nonzero)
    fault = f"is of another kind than {column.cells[usual.argmax()]!r}"
    _leave_out(grid, column, rarer, fault, "write them all as numbers")
    values[rarer] = np.nan

    with_unit = np.flatnonzero((units != "")[codes] & ~rarer)
    if with_unit.size:
        unit = str(units[codes[with_unit[0]]])
        if (other := with_unit[(units != unit)[codes[with_unit]]]).size:
            raise InputError(f"{grid.place(column, other[0])} is not in {unit!r} as before; use one unit a column.")
        column.unit = column.unit or unit
    return values


def _leave_out(grid: CellGrid, column: Column, faulty: Bools, fault: str, cure: str) -> None:
    """Warn of a few faulty cells, and refuse more."""
    count = faulty.sum()
    first = f"{grid.place(column, int(faulty.argmax()))} {fault}"
    if count > max(_FEW_GARBLED, _FEW_GARBLED_SHARE * len(faulty)):
        raise InputError(f"{first}, and {count - 1} more cells are like it; {cure}.")
    if count:
        grid.warnings.append(f"{first}; {count} such left out.")


def numbers(grid: CellGrid, column: Column, decimal: str | None) -> Floats:
    """A column's values, with NaN wherever there is no reading."""
    if not column.is_text:
        values = column.cells.astype(float)
    else:
        mark = decimal or _decimal_mark(grid, column)
        plain = column.cells
        if mark == ",":
            plain = np.strings.replace(plain, ".", "?")  # A point groups thousands, which takes the slow way.
            plain = np.strings.replace(plain, ",", ".")
        try:
            empty = plain == ""
            values = (np.where(empty, "nan", plain) if empty.any() else plain).astype(float)
        except ValueError:
            values = _read_cells(grid, column, mark)
    values[~(np.abs(values) < _HUGE)] = np.nan
    flagged = np.isin(values, _SENTINELS)
    rest = values[~flagged & ~np.isnan(values)]
    if flagged.any() and rest.size and values[flagged].max() < rest.min() - 2 * np.ptp(rest):
        grid.warnings.append(f"{grid.place(column, int(flagged.argmax()))} is taken to mean that there is no reading.")
        values[flagged] = np.nan
    return values
