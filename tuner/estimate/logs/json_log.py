"""JSON, and JSON Lines: a list of records, a list of rows, or a list for each signal."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from tuner.errors import InputError
from tuner.estimate.logs.grid import MAX_CELLS, MAX_ROWS, MIN_ROWS, TEXT, CellGrid, Row, check_size, printable
from tuner.estimate.logs.records import Record, grid_of_records, named_column
from tuner.estimate.logs.tabular import find_grid, report_broken

# Remarks may stand above a document, and Markdown's fence around it.
_OPENING = re.compile(r'(?:\s*+(?://|#|```).*+)*+\s*+(?=\{\s*+"|\[\s*+[\[\]{])')
_SPACE = re.compile(r"\s*")
_NESTED = (dict, list)
_DEEPEST = 20
_MOST_CONTAINERS = 2 * MAX_ROWS
"""Lists and objects in one file. Each takes far more memory than its two characters."""
_MOST_SETTINGS = 2000
_HEADER_KEYS = ("columns", "header", "headers", "names", "fields")
_CURE = "a log is a list of records, a list of rows, or a list of values for each signal"


def _parsed(line: str) -> Any:
    """The object or list on a line; None if there is neither."""
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, _NESTED) else None


def is_json_lines(lines: list[str]) -> bool:
    return len(lines) > 1 and 2 * sum(_parsed(line) is not None for line in lines) > len(lines)


def opens_as_json(start: str) -> bool:
    return bool(_OPENING.match(start))


def _flat(value: Any, depth: int = 0) -> Mapping[str, object]:
    """A record's plain values, by their paths: `{"a": {"b": 1}, "c": [2]}` gives `a.b` and `c.1`."""
    if isinstance(value, list):
        check_size(0, len(value))
        value = {str(number) if depth else f"column {number}": each for number, each in enumerate(value, 1)}
    if not any(isinstance(each, _NESTED) for each in value.values()):
        return dict(value)
    if depth > _DEEPEST:
        raise InputError(f"nested more than the limit of {_DEEPEST} deep; {_CURE}.")
    flat: dict[str, object] = {}
    for name, each in value.items():
        if isinstance(each, _NESTED):
            flat.update((f"{name[:100]}.{inner}", cell) for inner, cell in _flat(each, depth + 1).items())
        else:
            flat[name] = each
        check_size(0, len(flat))
    return flat


def read_json_lines(lines: Iterable[str]) -> CellGrid:
    """A record on each line. A few lines that are cut off or garbled are left out."""
    broken = []

    def records() -> Iterator[Record]:
        for number, line in enumerate(lines, 1):
            if (value := _parsed(line)) is not None:
                yield number, _flat(value)
            elif line.lstrip().startswith(("{", "[")) or line.rstrip().endswith(("}", "]")):
                broken.append(number)

    grid = grid_of_records(records())
    report_broken(grid, broken, len(grid.lines), "that are not valid JSON", "write one whole record on each line")
    return grid


def _skip(pattern: re.Pattern[str], text: str, position: int) -> int:
    match = pattern.match(text, position)
    return match.end() if match else position


def _load(text: str) -> Any:
    """The document; several in a row as a list. None if other text follows, as when JSON only heads a table."""
    if text.count(",") > MAX_CELLS or text.count("{") + text.count("[") > _MOST_CONTAINERS:
        raise InputError(f"more than the limit of {MAX_CELLS:,} cells; export only the test and its signals.")
    decoder = json.JSONDecoder()
    documents = []
    position = _skip(_OPENING, text, 0)
    try:
        while text[position : position + 1] in ("{", "["):
            document, end = decoder.raw_decode(text, position)
            documents.append(document)
            position = _skip(_SPACE, text, end)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, character {error.colno}: not valid JSON ({error.msg}); mend the file there."
        ) from None
    except (ValueError, RecursionError):
        raise InputError(f"a number's length or the nesting of lists is past the limit; {_CURE}.") from None
    if text[position:].strip("\0\x1a`\n"):
        return None
    return documents[0] if len(documents) == 1 else documents


class _Contents:
    """The lists in a document that are long enough to hold samples, and the plain values beside them."""

    def __init__(self, document: Any) -> None:
        self.series: dict[str, list[Any]] = {}
        self.settings: list[Row] = []
        self.header: list[str] = []
        self._gather("", document, 0)

    def _gather(self, path: str, value: Any, depth: int) -> None:
        if depth > _DEEPEST:
            raise InputError(f"nested more than the limit of {_DEEPEST} deep; {_CURE}.")
        if isinstance(value, dict) and len(value) >= MIN_ROWS and all(key[:1].isdecimal() for key in value):
            self._add_indexed(path, value)
        elif isinstance(value, dict):
            for key, each in value.items():
                self._gather(f"{path}.{key[:100]}" if path else key[:100], each, depth + 1)
        elif not isinstance(value, list):
            if len(self.settings) < _MOST_SETTINGS:
                self.settings.append((0, [printable(path), printable(str(value))]))
        elif path.rpartition(".")[2] in _HEADER_KEYS and all(isinstance(each, str) for each in value):
            self.header = value
        elif _are_lists_of_records(value):
            self._add(path, [record for records in value for record in records])
        elif len(value) >= MIN_ROWS:
            self._add(path, value)
        else:
            for number, each in enumerate(value, 1):
                label = each.get("name") if isinstance(each, dict) else None
                self._gather(f"{path}.{str(label or number)[:100]}".lstrip("."), each, depth + 1)

    def _add(self, path: str, samples: list[Any]) -> None:
        self.series[path] = samples
        check_size(len(samples), 0)
        check_size(0, len(self.series))

    def _add_indexed(self, path: str, samples: dict[str, Any]) -> None:
        """Samples that are keyed by their row or their time, as pandas writes them."""
        if all(isinstance(each, dict) for each in samples.values()):
            self._add(path, [{"key": key, **record} for key, record in samples.items()])
            return
        if self.series.setdefault("key", list(samples)) != list(samples):
            raise InputError(f"{printable(path)!r} has other keys than the signals before it; {_CURE}.")
        self._add(path, list(samples.values()))


def _are_lists_of_records(value: list[Any]) -> bool:
    return bool(value) and all(isinstance(each, list) and each and isinstance(each[0], dict) for each in value)


def _table(samples: list[Any], header: list[str]) -> CellGrid:
    if all(isinstance(each, list) for each in samples):
        rows = ((number, list(map(str, _flat(row).values()))) for number, row in enumerate(samples, 1))
        return find_grid(_headed(header, rows))
    return grid_of_records((number, _flat(each)) for number, each in enumerate(samples, 1) if isinstance(each, dict))


def _headed(header: list[str], rows: Iterable[Row]) -> Iterator[Row]:
    yield 0, header
    yield from rows


def _side_by_side(series: dict[str, list[Any]]) -> CellGrid:
    """The lists of the most common length, as columns."""
    lengths = [len(samples) for samples in series.values()]
    length = max(lengths, key=lambda each: (lengths.count(each), each))
    check_size(length, lengths.count(length))
    grid = CellGrid([], np.arange(1, length + 1))
    for name, samples in series.items():
        if len(samples) == length:
            grid.columns.append(named_column(name or "values", np.array(list(map(str, samples)), TEXT)))
        else:
            grid.notes.append(f"{printable(name)!r} is left out: it has {len(samples)} samples, the others {length}.")
    return grid


def read_json(text: str) -> CellGrid | None:
    """The table in a JSON document, wherever it is nested. None if the text is more than JSON."""
    document = _load(text)
    if document is None:
        return None
    contents = _Contents(document)
    tables = {name: each for name, each in contents.series.items() if isinstance(each[0], _NESTED)}
    if len(tables) > 1:
        names = ", ".join(repr(printable(name)) for name in list(tables)[:20])
        raise InputError(f"holds several tables ({names}); save the one with the test, or all its signals in one.")
    if tables:
        (samples,) = tables.values()
        grid = _table(samples, contents.header)
        # pandas keeps a table's index, which is often its time, in a list of its own.
        if len(index := contents.series.get("index", [])) == len(grid.lines):
            grid.columns.insert(0, named_column("index", np.array(list(map(str, index)), TEXT)))
    elif contents.series:
        grid = _side_by_side(contents.series)
    else:
        raise InputError(f"this JSON holds no list of {MIN_ROWS} or more samples; {_CURE}.")
    grid.preamble = contents.settings
    grid.notes.append("The file is read as JSON; 'line' in a message counts its samples.")
    return grid
