"""A historian's export: a row for each reading of each tag, and a quality beside each value."""

import re

import numpy as np
import pandas as pd

from tuner.arrays import Ints
from tuner.errors import InputError
from tuner.logs.cells import holds_numbers, holds_stamps, numbers
from tuner.logs.options import Options
from tuner.logs.roles import named_time
from tuner.logs.table import Column, Table, check_size, printable, words

_TAG = {"tag", "tagname", "name", "point", "signal", "variable", "item", "channel", "sensor", "parameter", "field"}
_VALUE = {"value", "val", "wert", "valor", "valeur", "reading"}
_QUALITY = re.compile(r"(good|ok|bad|uncertain|questionable)(\b|(?-i:[A-Z_])).*", re.IGNORECASE)


def _is_quality(column: Column) -> bool:
    cells = column.sample()
    good = any(cell.lower().startswith(("good", "ok")) for cell in cells)
    coded = "quality" in words(column.name) and "192" in cells
    return coded or (good and 2 * sum(bool(_QUALITY.fullmatch(cell)) for cell in cells) > len(cells))


def apply_quality(table: Table, time: Column | None) -> list[Column]:
    """Blank each value that the quality column after it condemns, and give the quality columns."""
    found = []
    value = None
    for column in table.columns:
        if value is not None and _is_quality(column):
            found.append(column)
            codes, labels = pd.factorize(column.cells.astype(object))
            # OPC counts 192 and above as good.
            good = [
                int(x[:9]) >= 192 if x.isdecimal() else x.lower().startswith(("good", "ok")) or not x for x in labels
            ]
            bad = ~np.array(good)[codes]
            if bad.any():
                value.cells = np.where(bad, "", value.cells)
                table.notes.append(
                    f"Left out {bad.sum()} reading(s) of {value.name!r} that {column.name!r} marks as not good."
                )
        elif column is not time and column.is_text and holds_numbers(column):
            value = column
    return found


def spread_tags(table: Table, time: Column, ignored: list[Column], options: Options) -> Ints | None:
    """If the table has a row a reading, give each tag a column, empty on other tags' rows, and say whose each row is."""
    others = [column for column in table.columns if column is not time and column not in ignored]
    others = [column for column in others if not holds_stamps(column) and not named_time(column)]
    numeric = [column for column in others if holds_numbers(column)]
    values = [column for column in numeric if not _VALUE.isdisjoint(words(column.name))] or numeric
    labels = [column for column in others if column not in numeric and 1 < len(set(column.sample()))]
    named = [column for column in labels if not _TAG.isdisjoint(words(column.name))]
    if len(values) != 1 or not labels:
        return None
    tag, value = (named or labels)[0], values[0]
    codes, names = pd.factorize(tag.cells.astype(object))
    # A column that only notes the mode, or a remark, changes seldom and leaves the stamps distinct.
    repeated = len(pd.unique(time.cells.astype(object))) < len(codes)
    if (tag.cells == "").mean() > 0.2 or not (named or repeated or np.mean(np.diff(codes) != 0) > 0.2):
        return None
    try:
        check_size(len(codes), len(names))
    except InputError as error:
        raise InputError(f"with a column for each of the {len(names)} tags in {tag.name!r}, {error}") from None
    readings = numbers(table, value, options.decimal)
    units = next((column for column in others if {"unit", "units", "uom", "eu"} & set(words(column.name))), None)
    table.columns = [time]
    for code, name in enumerate(map(printable, names)):
        own = codes == code
        if name and not np.isnan(readings[own]).all():
            unit = printable(str(units.cells[own.argmax()])) if units else ""
            table.columns.append(Column(name, np.where(own, readings, np.nan), unit, (name,)))
    table.notes.append(f"Each row is read as one value of the tag in {tag.name!r}; choose signals by tag name.")
    return np.asarray(codes, np.int64)
