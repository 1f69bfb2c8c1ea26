"""Where a log comes from: a file, or a table that a program holds in memory."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from tuner.errors import InputError

LogData: TypeAlias = Any
"""A file's path, a DataFrame, a dictionary of columns, a list of columns, or an array with a column a signal."""

_KEYWORDS = {
    "input": "inputs",
    "output": "outputs",
    "disturbance": "disturbances",
    "setpoint": "setpoints",
    "column": "columns",
    "validate-column": "validate_columns",
    "parameter": "parameters",
    "from": "start",
    "to": "end",
    "month-first": "day_first=False",
}
"""By flag, where the keyword is not the flag with underscores."""
_FLAG = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)")


@dataclass(frozen=True, eq=False)
class InMemory:
    name: str
    """For messages, as a file's name is."""
    data: LogData = field(repr=False)

    def __str__(self) -> str:
        return self.name


Source = Path | InMemory


def source_of(given: LogData, name: str = "the data") -> Source:
    return Path(given) if isinstance(given, str | PathLike) else InMemory(name, given)


def _is_whole_log(given: LogData) -> bool:
    """And not just one column of a log."""
    is_table = getattr(given, "ndim", 1) > 1 or getattr(getattr(given, "dtype", None), "names", None)
    is_list_of_columns = isinstance(given, list | tuple) and any(hasattr(each, "__len__") for each in given[:1])
    return isinstance(given, str | PathLike | Mapping) or bool(is_table) or is_list_of_columns


def sources_of(given: LogData, name: str) -> list[Source]:
    """From one log, several, or None. Those in memory are called `name`, with a number if there are several."""
    if given is None:
        return []
    if isinstance(given, Iterator | set):
        given = list(given)
    are_several = isinstance(given, Sequence) and not isinstance(given, str) and all(map(_is_whole_log, given))
    logs = given if are_several else [given]
    return [source_of(log, f"{name} {number}" if len(logs) > 1 else name) for number, log in enumerate(logs, 1)]


def files_among(sources: Iterable[Source]) -> list[Path]:
    return [source for source in sources if isinstance(source, Path)]


def reworded(text: str, sources: Iterable[Source]) -> str:
    """Messages speak of the command's flags and a file's lines. For data in memory, those are keywords and rows."""
    if files_among(sources):
        return text
    text = re.sub(r"--((?:validate-)?column) (\w+)=COLUMN", r"--\1 as {'\2': COLUMN}", text)
    text = _FLAG.sub(lambda flag: f"`{_KEYWORDS.get(flag[1], flag[1].replace('-', '_'))}`", text)
    return re.sub(r"\bline (?=\d)", "row ", text)


@contextmanager
def rewording(sources: Sequence[Source]) -> Iterator[None]:
    """Reword any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(reworded(str(error), sources)) from None
