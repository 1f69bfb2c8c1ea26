"""The fields of a controller type, sorted by what is done with them."""

from dataclasses import fields
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints


class Gain(NamedTuple):
    """Marks an array field, as in `kp: Annotated[Floats, Gain("NU NY", "Proportional gains.")]`."""

    axes: str
    """The names of its one or two axes. NU, NY and NS count the inputs, outputs and sensors; others are its own."""
    meaning: str = ""
    """In ASCII, for exported code. Without one, it stands under the comment of the gain before it."""
    symbol: str = ""
    """Its name in exported code, if not the field's in capitals."""
    nonnegative: bool = False


class Part:
    """Marks a field that holds another controller, as in `inner: Annotated[Controller, Part]`."""


class TypeFields(NamedTuple):
    gains: dict[str, Gain]
    ranks: dict[str, int]
    """How many axes each gain has in a single controller."""
    parts: list[str]
    options: dict[str, Any]
    """The other fields, with their types. They are the same for a whole batch."""


@cache
def layout_of(kind: Any) -> TypeFields:
    hints = get_type_hints(kind, include_extras=True)
    layout = TypeFields({}, {}, [], {})
    for field in fields(kind):
        hint = hints[field.name]
        mark = get_args(hint)[1] if get_origin(hint) is Annotated else None
        if isinstance(mark, Gain):
            layout.gains[field.name] = mark
            layout.ranks[field.name] = len(mark.axes.split())
        elif mark is Part:
            layout.parts.append(field.name)
        else:
            layout.options[field.name] = hint
    return layout
