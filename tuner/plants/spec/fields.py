"""The kinds of value that a study file holds, and validation that ends in one clear message."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from tuner import caps
from tuner.errors import InputError, unknown
from tuner.text import visible

_SMALLEST_POSITIVE = 1 / caps.MAGNITUDE
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def _number(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError(f"expected a number, without quotes and with a decimal point (1.5), not {value!r:.60}")
    if isinstance(value, int | float) and not abs(value) <= caps.MAGNITUDE:
        raise ValueError(f"expected a finite number below {caps.MAGNITUDE:g}; leave the key out for no limit")
    return value


def _identifier(name: str) -> str:
    if len(name) > caps.NAME_LENGTH or not re.fullmatch(r"[^\W\d]\w*", name):
        raise ValueError(f"use letters, digits and _ in a name, start with a letter, and keep to {caps.NAME_LENGTH}")
    return name


def _label(name: str) -> str:
    if len(name) > caps.NAME_LENGTH or not re.fullmatch(r"\w([\w .+()%-]*[\w)%+])?", name):
        raise ValueError(
            f"{name!r:.70} cannot be a name; use up to {caps.NAME_LENGTH} letters, digits, spaces and _ . + - ( ) %, "
            "starting and ending with a letter or digit"
        )
    return name


def _file_label(name: str) -> str:
    if _DEVICES.fullmatch(name):
        raise ValueError(f"Windows cannot name a file {name!r}; choose another name")
    return name


def _one_line(text: str) -> str:
    return " ".join(visible(text).split())


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(ge=_SMALLEST_POSITIVE), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
Formula = Annotated[str | float, BeforeValidator(lambda value: value if isinstance(value, str) else _number(value))]
"""A number, or an expression."""
Identifier = Annotated[str, AfterValidator(_identifier)]
Label = Annotated[str, AfterValidator(_label)]
FileLabel = Annotated[Label, AfterValidator(_file_label)]
Text = Annotated[str, Field(max_length=caps.TEXT_LENGTH), AfterValidator(_one_line)]


class Table(BaseModel):
    """A table of the study file. Attribute docstrings become the descriptions in the JSON Schema."""

    model_config = ConfigDict(extra="forbid", frozen=True)


T = TypeVar("T", bound=BaseModel)


def validate(table: type[T], data: Mapping[str, Any], place: str = "") -> T:
    """`data` as a `table`, or an InputError about the first thing wrong with it."""
    try:
        return table.model_validate(data)
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    path = [part for part in error["loc"] if part not in ("[key]", "str", "float")]
    if error["type"] == "extra_forbidden":
        key = str(path.pop())
        problem = unknown("key", key, _keys(table, path))
        if key in table.model_fields:
            problem = f"the key {key!r} does not belong in this table; move it to the top, above any [table]."
    elif error["type"] == "missing":
        problem = f"the key {path.pop()!r} is missing; add it."
    elif error["type"] == "greater_than_equal" and error["ctx"]["ge"] == _SMALLEST_POSITIVE:
        problem = f"must be greater than 0, not {error['input']!r:.40}."
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"expected a table, such as {{ key = value }}, not {error['input']!r:.60}."
    elif error["type"] == "list_type" and isinstance(error["input"], dict):
        problem = f"expected a list of tables; write [[{path[-1]}]] with double brackets, or [{{ ... }}]."
    elif error["type"] == "value_error":
        problem = error["msg"].removeprefix("Value error, ").rstrip(".") + "."
    else:
        problem = f"{error['msg'].replace('Input should', 'should')}, not {error['input']!r:.60}."
    where = place + "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part:.70}" for part in path)
    raise InputError(f"{_one_line(where).lstrip('.')}: {problem}" if where else problem)


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _tables(inner)


def _keys(table: type[BaseModel], path: list[Any]) -> list[str]:
    """The keys allowed in the table at `path`."""
    parts = iter(path)
    for part in parts:
        if part in table.model_fields:
            annotation = table.model_fields[part].annotation
            table = next(_tables(annotation), table)
            if getattr(annotation, "__origin__", None) is dict:
                next(parts, None)  # The user's own name for the entry.
    return list(table.model_fields)
