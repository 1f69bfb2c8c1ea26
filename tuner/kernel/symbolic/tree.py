"""The expression tree. Equal subtrees are one object, so whatever is written twice is computed once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from operator import attrgetter
from threading import Lock
from typing import Any, Generic, TypeVar
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "sqrt": lambda x: np.sqrt(np.maximum(x, 0.0)),
    "exp": np.exp,
    "log": np.log,
    "abs": np.abs,
    "sign": np.sign,
    "min": np.minimum,
    "max": np.maximum,
    "tanh": np.tanh,
    "sin": np.sin,
    "cos": np.cos,
    "floor": np.floor,
}

Node = TypeVar("Node")


class Arithmetic(Generic[Node]):
    """Python's operators, for the nodes of a tree. Each builds the node of that operation."""

    __slots__ = ()

    def _operation(self, op: str, *operands: Any) -> Node:
        raise NotImplementedError

    def __add__(self, other: Any) -> Node:
        return self._operation("add", self, other)

    def __radd__(self, other: Any) -> Node:
        return self._operation("add", other, self)

    def __sub__(self, other: Any) -> Node:
        return self._operation("sub", self, other)

    def __rsub__(self, other: Any) -> Node:
        return self._operation("sub", other, self)

    def __mul__(self, other: Any) -> Node:
        return self._operation("mul", self, other)

    def __rmul__(self, other: Any) -> Node:
        return self._operation("mul", other, self)

    def __truediv__(self, other: Any) -> Node:
        return self._operation("div", self, other)

    def __rtruediv__(self, other: Any) -> Node:
        return self._operation("div", other, self)

    def __neg__(self) -> Node:
        return self._operation("neg", self)

    def __abs__(self) -> Node:
        return self._operation("abs", self)


class Expr(Arithmetic[Any]):
    """A node: a `number` or `symbol` with a `value`, or an operation on `args`. The functions below build them."""

    __slots__ = ("__weakref__", "args", "op", "value")

    def __init__(self, op: str, args: tuple[Expr, ...], value: Any) -> None:
        self.op = op
        self.args = args
        self.value = value

    @property
    def kind(self) -> str:
        """Of a symbol."""
        return str(self.value[0])

    @property
    def key(self) -> Any:
        """What tells a symbol from the others of its kind."""
        return self.value[1]

    def _operation(self, op: str, *operands: Any) -> Any:
        if isinstance(operands[0], np.ndarray) or isinstance(operands[-1], np.ndarray):
            return NotImplemented  # NumPy then applies the operation to each element.
        return apply(op, *operands)


Exprs = NDArray[Any]
"""An array of `Expr`, on which NumPy's arithmetic and `@` work."""

_nodes: WeakValueDictionary[Hashable, Expr] = WeakValueDictionary()
_lock = Lock()


def _node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    key = op, args, value
    known = _nodes.get(key)
    if known is not None:
        return known
    with _lock:
        return _nodes.setdefault(key, Expr(op, args, value))


def number(value: float | Expr) -> Expr:
    if isinstance(value, Expr):
        return value
    return _node("number", value=float(value) + 0.0)  # Adding 0 turns −0 into 0.


def symbol(kind: str, key: Hashable) -> Expr:
    """A named unknown, such as ("state", 0) or ("parameter", "g")."""
    return _node("symbol", value=(kind, key))


ZERO, ONE = number(0), number(1)


def apply(op: str, *operands: float | Expr) -> Expr:
    """An operation, with constants folded and zeros and ones dropped."""
    args = tuple(map(number, operands))
    first, last = args[0], args[-1]
    if op in OPERATIONS and first.op == last.op == "number":  # These take one operand or two.
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(arg.value for arg in args)))
    if (op in ("add", "sub") and last is ZERO) or (op in ("mul", "div", "pow") and last is ONE):
        return first
    if (op == "add" and first is ZERO) or (op == "mul" and first is ONE):
        return last
    if (op == "mul" and ZERO in args) or (op == "div" and first is ZERO and last is not ZERO):
        return ZERO
    return _node(op, args)


def elementwise(op: str, *operands: Any) -> Any:
    """`apply` over arrays."""
    return np.frompyfunc(lambda *args: apply(op, *args), len(operands), 1)(*operands)


def matrix_symbol(name: Hashable, rows: int, columns: int) -> Expr:
    """An unknown that stands for a whole matrix. Its value has the shape (1 or plants, rows, columns)."""
    return symbol("matrix", (name, rows, columns))


def is_matrix(node: Expr) -> bool:
    return node.op == "symbol" and node.kind == "matrix"


def product(matrix: Expr, vector: Iterable[Expr]) -> Exprs:
    """matrix·vector, as one `product` node and an `entry` node for each row, however many entries the matrix has."""
    _, rows, _ = matrix.key
    whole = apply("product", matrix, *vector)
    return array(apply("entry", whole, row) for row in range(rows))


def clip(value: Any, low: Any, high: Any) -> Any:
    return elementwise("min", elementwise("max", value, low), high)


def array(items: Iterable[Any]) -> Exprs:
    return np.array(list(items), dtype=object)


def walk(roots: Iterable[Node], operands: Callable[[Node], Iterable[Node]] = attrgetter("args")) -> list[Node]:
    """Every node under `roots` once, operands first. No recursion: a long sum is a deep tree.

    `operands` gives those of a node that are to be followed.
    """
    order: dict[Node, None] = {}
    stack = list(roots)[::-1]
    while stack:
        for arg in operands(stack[-1]):
            if arg not in order:
                stack.append(arg)
                break
        else:
            order[stack.pop()] = None
    return list(order)


def symbols(roots: Iterable[Expr]) -> list[Expr]:
    return [node for node in walk(roots) if node.op == "symbol"]


def substitute(roots: Iterable[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    roots = list(roots)
    new = dict(replacements)
    for node in walk(roots):
        if node not in new:
            new[node] = apply(node.op, *(new[arg] for arg in node.args)) if node.args else node
    return [new[root] for root in roots]


def dependents(roots: Iterable[Expr], variables: Iterable[Expr]) -> set[Expr]:
    """The variables, and the nodes under `roots` that depend on any of them."""
    found = set(variables)
    for node in walk(roots):
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def is_affine(roots: Iterable[Expr], variables: Iterable[Expr]) -> bool:
    """Whether every root is, as written, linear in the variables plus a constant."""
    roots = list(roots)
    varying = dependents(roots, variables)
    for node in walk(roots):
        moves = [arg in varying for arg in node.args]
        scaled = (node.op == "mul" and not all(moves)) or (node.op == "div" and not moves[1])
        if any(moves) and not (scaled or node.op in ("add", "sub", "neg", "product", "entry")):
            return False
    return True
