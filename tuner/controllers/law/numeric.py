"""A law's terms as NumPy arrays, for a batch: a vector is (batch or 1, size), and a matrix has one more axis."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from tuner.controllers.law.terms import Term
from tuner.kernel.symbolic.tree import OPERATIONS

_ELEMENTWISE: dict[str, Callable[..., Any]] = OPERATIONS | {
    "clip": np.clip,
    "if_less": lambda first, second, then, otherwise: np.where(first < second, then, otherwise),
    "admitted": lambda change, v, low, high: np.clip(change, np.minimum(low - v, 0), np.maximum(high - v, 0)),
}


def placed(base: Any, indices: Any, values: Any) -> Any:
    """A copy of `base`, with `values` at these indices of the axis after the batch's."""
    result = np.repeat(base, max(len(values) // len(base), 1), axis=0)
    result[:, indices] = values
    return result


def value_of(term: Term, args: list[Any], leaves: Mapping[str, Any]) -> Any:
    """From the values of its operands, and those of the named leaves."""
    if term.op in _ELEMENTWISE:
        return _ELEMENTWISE[term.op](*args)
    match term.op:
        case "constant" | "memory":
            return leaves[term.name]
        case "signal":
            return leaves[term.name][:, : term.axis.size]
        case "number":
            return np.full((1, term.axis.size), term.value) if term.axes else term.value
        case "spread":
            return np.full((1, term.axis.size), args[0])
        case "indices":
            return list(term.indices)
        case "identity":
            return np.eye(term.axes[0].size)[None]
        case "product":
            return args[0] @ args[1] if len(term.axes) == 2 else (args[0] @ args[1][..., None])[..., 0]
        case "pick":
            return args[0][:, args[1]]
        case "place":
            return placed(*args)
    raise TypeError(f"{term.op} has no value outside a simulation")


def values_of(terms: Iterable[Term], leaves: Mapping[str, Any]) -> dict[Term, Any]:
    """For terms that each come after their operands."""
    values: dict[Term, Any] = {}
    for term in terms:
        values[term] = value_of(term, [values[arg] for arg in term.args], leaves)
    return values
