"""The base of the models, and the ways in which strict JSON holds a number that may not be finite."""

from collections.abc import Iterable
from math import inf, isfinite, isnan
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    StrictFloat,
    ValidationError,
)

from tuner.text import visible

JsonObject = dict[str, Any]
"""JSON on its way to or from a file or a user's script. Code in between reads the models instead."""


def or_inf(value: float | None) -> float:
    """For comparing: a cost or a peak that is missing counts as an infinite one."""
    return inf if value is None else value


def _finite_or_none(value: float | None) -> float | None:
    return float(value) if value is not None and isfinite(value) else None


def _read_unbounded(value: object) -> object:
    if value is None or (isinstance(value, float) and not isfinite(value)):
        return inf
    return value


def _read_margin(value: object) -> object:
    if isinstance(value, float) and (isnan(value) or value == -inf):
        return None
    return inf if value == "inf" else value


def _write_margin(value: float | None) -> float | str | None:
    return "inf" if value == inf else value


Finite = Annotated[StrictFloat, Field(allow_inf_nan=False)]
FiniteOrNone = Annotated[StrictFloat | None, AfterValidator(_finite_or_none)]
"""None where the figure is missing, undefined or infinite."""
Series = list[FiniteOrNone]
Unbounded = Annotated[StrictFloat, BeforeValidator(_read_unbounded), PlainSerializer(_finite_or_none)]
"""A figure that is always worked out. It may be inf, which JSON holds as null."""
Margin = Annotated[StrictFloat | None, BeforeValidator(_read_margin), PlainSerializer(_write_margin)]
"""None where it was not worked out. So JSON cannot hold an infinite one as null, and has the text "inf"."""


class DamageError(ValueError):
    """Stored JSON is not as a run writes it. Whoever read it adds the name of the file, and the cure."""

    def __init__(self, place: Iterable[str | int], problem: str) -> None:
        path = "".join(f"[{part}]" if isinstance(part, int) else f".{part:.70}" for part in place).lstrip(".")
        super().__init__(visible(f"{path}: {problem}" if path else problem))


class JsonModel(BaseModel):
    """A part of results.json or of a checkpoint.

    It writes the keys that it was given, and no others. So a key that is added in a later release gets a default,
    which earlier runs are read with but never gain. Keys that this release does not know are kept.
    """

    model_config = ConfigDict(extra="allow", validate_assignment=True)

    @classmethod
    def from_json(cls, data: object) -> Self:
        """It raises DamageError, with the place of the first fault."""
        try:
            return cls.model_validate(data)
        except ValidationError as failure:
            error = failure.errors()[0]
        problem = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if error["type"] == "missing":
            problem = "it is missing"
        elif error["type"] == "model_type":
            problem = "should be an object"
        raise DamageError(error["loc"], problem)

    def to_json(self) -> JsonObject:
        return self.model_dump(mode="json", exclude_unset=True)


def plain(value: Any) -> Any:
    """As strict JSON values: arrays become lists, and NaN and infinities None."""
    if isinstance(value, JsonModel):
        return value.to_json()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return _finite_or_none(value)
    return str(value) if isinstance(value, str) else value
