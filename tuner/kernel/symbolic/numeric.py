"""Values and exact derivatives of expressions, for many parameter sets at once."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.kernel.symbolic.tree import OPERATIONS, Expr, walk

Values = Mapping[Expr, Any]
"""A number, or an array of one number a plant, for each symbol. For a matrix: (1 or plants, rows, columns)."""

# The partial derivatives of each operation, from its result and its operands.
_SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda f, a, b: (1.0, 1.0),
    "sub": lambda f, a, b: (1.0, -1.0),
    "mul": lambda f, a, b: (b, a),
    "div": lambda f, a, b: (1 / b, -f / b),
    "pow": lambda f, a, b: (b * np.power(a, b - 1), f * np.log(a)),
    "neg": lambda f, a: (-1.0,),
    "sqrt": lambda f, a: (np.where(a < 0, 0.0, 0.5 / f),),
    "exp": lambda f, a: (f,),
    "log": lambda f, a: (1 / a,),
    "abs": lambda f, a: (np.where(a < 0, -1.0, 1.0),),
    "sign": lambda f, a: (np.where(a == 0, np.inf, 0.0),),
    "min": lambda f, a, b: (_share(b, a), _share(a, b)),
    "max": lambda f, a, b: (_share(a, b), _share(b, a)),
    "tanh": lambda f, a: (1 - f * f,),
    "sin": lambda f, a: (np.cos(a),),
    "cos": lambda f, a: (-np.sin(a),),
}


def _share(a: Any, b: Any) -> Any:
    """1 where a is the larger. At a tie both sides count in full, so that max(x, 0) keeps its slope at 0."""
    return np.where(a >= b, 1.0, 0.0)


def _value(node: Expr, operands: list[Any]) -> Any:
    """Of an operation. That of a matrix product is (1 or plants, rows)."""
    if node.op == "product":
        matrix, *vector = operands
        column = np.stack(np.broadcast_arrays(*vector), axis=-1)[..., None]
        return (matrix @ column)[..., 0]
    if node.op == "entry":
        whole, row = operands
        return whole[:, int(row)]
    return OPERATIONS[node.op](*operands)


def _slope(node: Expr, known: Values, slopes: Values, careful: bool) -> Any:
    """An operation's derivatives along a last axis, from the `slopes` of those operands that have any.

    If it is `careful`, an infinite partial derivative counts only in the directions that move its operand.
    """
    if node.op == "product":
        matrix, *vector = node.args
        rows = np.broadcast_arrays(*(slopes.get(item, 0.0) for item in vector))
        return known[matrix] @ np.stack(rows, axis=-2)
    if node.op == "entry":
        whole, row = node.args
        return slopes[whole][:, int(row.value)]
    if node.op in ("add", "sub"):
        return OPERATIONS[node.op](*(slopes.get(arg, 0.0) for arg in node.args))
    partials = _SLOPES[node.op](known[node], *(known[arg] for arg in node.args))
    terms = []
    for arg, partial in zip(node.args, partials, strict=True):
        if arg in slopes:
            term = np.asarray(partial)[..., None] * slopes[arg]
            terms.append(np.where(slopes[arg] == 0, 0.0, term) if careful else term)
    return sum(terms[1:], start=terms[0])


@lru_cache(maxsize=64)
def _in_order(roots: tuple[Expr, ...]) -> list[Expr]:
    """A search for a steady state asks for the same expressions hundreds of times."""
    return walk(roots)


def node_values(roots: Sequence[Expr], values: Values) -> dict[Expr, Any]:
    """Of every node under the roots."""
    known: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in _in_order(tuple(roots)):
            if node.args:
                known[node] = _value(node, [known[arg] for arg in node.args])
            else:
                known[node] = np.asarray(node.value if node.op == "number" else values[node], dtype=float)
    return known


def _stack(items: Sequence[Any], shape: tuple[int, ...]) -> Floats:
    result = np.empty((shape[0], len(items), *shape[1:]))
    for i, item in enumerate(items):
        result[:, i] = item
    return result


def evaluate(roots: Sequence[Expr], values: Values, count: int = 1) -> Floats:
    """Shape (count, roots)."""
    known = node_values(roots, values)
    return _stack([known[root] for root in roots], (count,))


def differentiate(roots: Sequence[Expr], values: Values, by: Sequence[Expr], count: int) -> tuple[Floats, Floats]:
    """The values (count, roots) and the Jacobian (count, roots, by). An infinite slope comes back as inf or nan."""
    known = node_values(roots, values)

    def jacobian(careful: bool) -> Floats:
        slopes: dict[Expr, Any] = dict(zip(by, np.eye(len(by)), strict=True))
        with np.errstate(all="ignore"):
            for node in known:
                if not slopes.keys().isdisjoint(node.args):
                    slopes[node] = _slope(node, known, slopes, careful)
        return _stack([slopes.get(root, 0.0) for root in roots], (count, len(by))) + 0.0  # That turns −0 into 0.

    quick = jacobian(careful=False)
    results = _stack([known[root] for root in roots], (count,))
    return results, quick if np.isfinite(quick).all() else jacobian(careful=True)
