"""The expressions of a law. Each stands for a whole vector or matrix, so that code made from it has loops."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from tuner.kernel.symbolic.tree import Arithmetic, walk


class Axis(NamedTuple):
    """A length with a name, such as NU for the number of inputs."""

    name: str
    size: int


@dataclass(frozen=True, eq=False)
class Term(Arithmetic["Term"]):
    """An operation on `args`, or a leaf: a `number`, `constant`, `indices`, `signal`, `memory` or `step`.

    Arithmetic works element by element. `matrix @ vector` is a product, and `vector[indices]` picks elements.
    """

    op: str
    args: tuple[Term, ...] = ()
    axes: tuple[Axis, ...] = ()
    name: str = ""
    value: float = 0.0
    indices: tuple[int, ...] = ()

    @property
    def axis(self) -> Axis:
        """A vector's only axis."""
        if len(self.axes) != 1:
            raise TypeError(f"a law needs a vector here, not a term with {len(self.axes)} axes")
        return self.axes[0]

    def _operation(self, op: str, *operands: Operand) -> Term:
        return elementwise(op, *operands)

    def __matmul__(self, vector: Term) -> Term:
        if self.op != "constant" or len(self.axes) != 2:
            raise TypeError("the left of @ must be a matrix of gains; scale the product, as in dt * (KI @ e)")
        rows, columns = self.axes
        if columns.size != vector.axis.size:
            raise TypeError(f"{self.name} has {columns.size} columns, and the vector has {vector.axis.size} elements")
        return Term("product", (self, vector), (rows,))

    def __getitem__(self, indices: Term) -> Term:
        return Term("pick", (self, indices), indices.axes)


Operand = Term | float


def number(value: Operand) -> Term:
    return value if isinstance(value, Term) else Term("number", value=float(value))


def filled(axis: Axis, value: float) -> Term:
    """A vector whose elements are all this number."""
    return Term("number", axes=(axis,), value=value)


def elementwise(op: str, *operands: Operand) -> Term:
    args = tuple(map(number, operands))
    shaped = [arg.axes for arg in args if arg.axes]
    shapes = {tuple(axis.size for axis in axes) for axes in shaped}
    if len(shapes) > 1:
        raise TypeError(f"a law cannot {op} terms of the shapes {sorted(shapes)}")
    return Term(op, args, shaped[0] if shaped else ())


def clip(value: Operand, low: Operand, high: Operand) -> Term:
    return elementwise("clip", value, low, high)


def minimum(first: Operand, second: Operand) -> Term:
    return elementwise("min", first, second)


def maximum(first: Operand, second: Operand) -> Term:
    return elementwise("max", first, second)


def sign(value: Term) -> Term:
    return elementwise("sign", value)


def if_less(first: Operand, second: Operand, then: Operand, otherwise: Operand) -> Term:
    """`then` where first < second, else `otherwise`. Both must be finite."""
    return elementwise("if_less", first, second, then, otherwise)


def admitted(change: Term, v: Term, low: Term, high: Term) -> Term:
    """As much of an integral's change as takes v up to its limit and no further.

    Freezing the integral instead would make the cost jump with the gains, and a search would settle on that edge.
    """
    return elementwise("admitted", change, v, low, high)


def varies(term: Term) -> bool:
    """Whether it can change from one sample to the next."""
    return any(part.op in ("signal", "memory", "step") for part in walk([term]))
