"""Text files: telling their kind, and reading those that are delimited or aligned by spaces."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO

from tuner.errors import InputError
from tuner.estimate.logs import changes, json_log, labelled
from tuner.estimate.logs.cells import is_value
from tuner.estimate.logs.grid import CellGrid, Change, Row
from tuner.estimate.logs.tabular import SPACES, find_grid
from tuner.files import detect_encoding

MAX_LINE = 2_000_000
_MOST_LINES_PER_ROW = 10
"""A quoted cell may span lines; one that spans more has lost its closing quote."""
# The delimiter is judged on the last few lines of the file's head, well below any titles, and on their starts only.
_HEAD_LINES = 2000
_JUDGED_LINES = 100
_JUDGED_CHARACTERS = 2000
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_COLOUR = re.compile(r"\x1b\[[0-9;]{0,20}[mK]")
"""A terminal's code, as in a capture of coloured output."""
_WORD = re.compile(r'"([^"]*)"|([^ \t\n]+(?: [AaPp][Mm]\b)?)')


def _lines(file: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE), ""), 1):
        if len(line) == MAX_LINE:
            raise InputError(f"line {number} is longer than the limit of {MAX_LINE:,} characters; is this a log?")
        # A logger that lost power pads with NUL; DOS ends with Ctrl-Z; joined files repeat their byte-order mark.
        line = line.strip("\0\x1a\ufeff")
        yield _COLOUR.sub("", line) if "\x1b" in line else line


def _words(lines: Iterable[str]) -> Iterator[Row]:
    width = 0
    for number, line in enumerate(lines, 1):
        cells = [quoted or bare for quoted, bare in _WORD.findall(line)]
        # Until the data begin, wide gaps may be what parts names that have spaces in them.
        if not width and cells and is_value(cells[0]):
            width = len(cells)
        elif not width and len(spaced := re.split(r"\s{2,}|\t", line.strip().lstrip("#").strip())) > 1:
            cells = [cell.strip('"') for cell in spaced]
        yield number, cells


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == SPACES:
        yield from _words(lines)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            if reader.line_num - last > _MOST_LINES_PER_ROW:
                raise csv.Error
            # Arduino's serial monitor puts "12:00:01.250 -> " ahead of each line.
            if cells and cells[0][2:3] == ":":
                cells = [*cells[0].split(" -> ", 1), *cells[1:]]
            yield last + 1, cells
            last = reader.line_num
    except csv.Error:
        raise InputError(f'line {last + 1}: a cell is too long, or its " is never closed; mend that line.') from None


def _score(lines: list[str], delimiter: str) -> float:
    """The share of the digits that land in well-formed cells when `delimiter` parts the lines."""
    good = total = parted = 0
    for line in lines:
        try:
            cells = next(_rows([line], delimiter))[1]
        except (InputError, StopIteration):
            continue
        if len(cells) > 1:
            parted += 1
        for cell in cells:
            digits = sum(map(str.isdigit, cell))
            total += digits
            if is_value(cell.strip()):
                good += digits
    return round(good / total, 1) if total and 2 * parted > len(lines) else 0.0


def _filled(head: list[str]) -> list[str]:
    return [line[:_JUDGED_CHARACTERS] for line in head if line.strip()]


def _judged(head: list[str]) -> list[str]:
    filled = _filled(head)
    return filled[len(filled) // 2 :][-_JUDGED_LINES:]


def _delimiter(head: list[str], decimal: str | None) -> str:
    lines = _judged(head)
    best = max(_DELIMITERS, key=lambda delimiter: _score(lines, delimiter))
    if _score(lines, best) == 0:
        return ";"
    # "12,5" alone on each line is one number if the user says so, if one name stands above it, or if "12,05" occurs.
    if best == "," and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in lines):
        names = [line for line in _filled(head)[:5] if re.search(r"[^\W\d]", line)]
        single = "," not in names[-1] if names else any(re.search(r",0\d", line) for line in lines)
        if decimal == "," or (single and decimal is None):
            return ";"
    return best


def _head(lines: Iterator[str]) -> list[str]:
    head = []
    size = 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) >= _HEAD_LINES or size > MAX_LINE:
            break
    return head


def _read_json(file: TextIO) -> CellGrid | None:
    """The table in a file that is one JSON document, which may be one line of any length."""
    start = file.read(MAX_LINE).lstrip("\ufeff")
    if not json_log.opens_as_json(start):
        return None
    whole_lines = [line for line in start.split("\n", _HEAD_LINES)[:_HEAD_LINES] if line.strip()]
    if json_log.is_json_lines(whole_lines):
        return None
    return json_log.read_json(start + file.read())


def _read_lines(file: TextIO, decimal: str | None) -> CellGrid:
    rest = _lines(file)
    head = _head(rest)
    lines = chain(head, rest)
    if json_log.is_json_lines([line for line in head if line.strip()][-_JUDGED_LINES:]):
        return json_log.read_json_lines(lines)
    table_head = [line for line in head if not changes.is_change(line)]
    if labelled.is_labelled(_judged(table_head)):
        return labelled.read_labelled(lines)
    delimiter = _delimiter(table_head, decimal)
    found: dict[str, list[Change]] = {}
    grid = find_grid(_rows(changes.set_aside(lines, found), delimiter), delimiter)
    grid.changes = found
    return grid


def read_text(path: Path, start: bytes, encoding: str | None, decimal: str | None) -> CellGrid:
    """The table in a text file that begins with the bytes `start`."""
    guessed = detect_encoding(start)
    try:
        "".encode(encoding or guessed)
        chosen = codecs.lookup(encoding or guessed).name
    except (LookupError, ValueError):
        raise InputError(f"--encoding {encoding!r} is not known; try utf-8, utf-16, cp1252 or cp1251.") from None
    with path.open(encoding=chosen, errors="replace") as file:
        grid = _read_json(file)
        if grid is None:
            file.seek(0)
            grid = _read_lines(file, decimal)
    if encoding is None and guessed == "cp1252":
        grid.notes.append("The file is not UTF-8 and is read as Windows-1252; if names look wrong, give --encoding.")
    return grid
