"""A vector in a kernel that is being written, with Python's operators."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir

_BITS = ir.IntType(64)
_MAY_FUSE = ("contract",)
"""A product and a sum may fuse, which only rounds less. Nothing else of fast-math is allowed."""


class Lanes:
    """Numbers, integers or truths, one for each lane. Each operator writes one instruction.

    A comparison with NaN is false. A plain Python number stands for itself in every lane.
    """

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = value

    @property
    def _is_integer(self) -> bool:
        return isinstance(self.value.type.element, ir.IntType)

    def like(self, other: Lanes | float) -> Lanes:
        if isinstance(other, Lanes):
            return other
        kind = self.value.type
        return Lanes(self.builder, ir.Constant(kind, [other if self._is_integer else float(other)] * kind.count))

    def _write(self, instruction: str, *operands: Lanes | float, **options: Any) -> Lanes:
        values = [self.like(operand).value for operand in operands]
        return Lanes(self.builder, getattr(self.builder, instruction)(*values, **options))

    def _arithmetic(self, instruction: str, *operands: Lanes | float) -> Lanes:
        if self._is_integer:
            return self._write(instruction, *operands)
        return self._write(f"f{instruction}", *operands, flags=_MAY_FUSE)

    def __add__(self, other: Lanes | float) -> Lanes:
        return self._arithmetic("add", self, other)

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self._arithmetic("sub", self, other)

    def __mul__(self, other: Lanes | float) -> Lanes:
        return self._arithmetic("mul", self, other)

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return self._arithmetic("div", self, other)

    def __rtruediv__(self, other: float) -> Lanes:
        return self._arithmetic("div", other, self)

    def __neg__(self) -> Lanes:
        return self._write("fneg", self)

    def __abs__(self) -> Lanes:
        return self.call("fabs")

    def __and__(self, other: Lanes | int) -> Lanes:
        return self._write("and_", self, other)

    def __or__(self, other: Lanes | int) -> Lanes:
        return self._write("or_", self, other)

    def __xor__(self, other: Lanes | int) -> Lanes:
        return self._write("xor", self, other)

    def __invert__(self) -> Lanes:
        return self ^ 1

    def __lshift__(self, places: int) -> Lanes:
        return self._write("shl", self, places)

    def __rshift__(self, places: int) -> Lanes:
        return self._write("lshr", self, places)

    def _compare(self, relation: str, other: Lanes | float) -> Lanes:
        compare = self.builder.icmp_unsigned if self._is_integer else self.builder.fcmp_ordered
        return Lanes(self.builder, compare(relation, self.value, self.like(other).value))

    def __lt__(self, other: Lanes | float) -> Lanes:
        return self._compare("<", other)

    def __gt__(self, other: Lanes | float) -> Lanes:
        return self._compare(">", other)

    def equals(self, other: Lanes | float) -> Lanes:
        return self._compare("==", other)

    def unless(self, condition: Lanes, other: Lanes | float) -> Lanes:
        """`other` in the lanes where the condition holds."""
        return self._write("select", condition, other, self)

    def at_most(self, limit: Lanes | float) -> Lanes:
        """A NaN stays one, so a diverged lane cannot hide behind a limit."""
        return self.unless(self > limit, limit)

    def at_least(self, limit: Lanes | float) -> Lanes:
        return self.unless(self < limit, limit)

    def _as(self, element: Any) -> Lanes:
        return Lanes(self.builder, self.builder.bitcast(self.value, ir.VectorType(element, self.value.type.count)))

    def as_bits(self) -> Lanes:
        return self._as(_BITS)

    def as_number(self) -> Lanes:
        return self._as(ir.DoubleType())

    def call(self, name: str, *others: Lanes | float) -> Lanes:
        """One of LLVM's own functions."""
        kind = self.value.type
        signature = ir.FunctionType(kind, [kind] * (1 + len(others)))
        function = self.builder.module.declare_intrinsic(f"llvm.{name}.v{kind.count}f64", fnty=signature)
        operands = [self.value, *(self.like(other).value for other in others)]
        return Lanes(self.builder, self.builder.call(function, operands))

    def unless_rarely(self, condition: Lanes, other: Callable[[], Lanes]) -> Lanes:
        """As `unless`, but `other` is worked out only if some lane needs it."""
        builder = self.builder
        flags = builder.bitcast(condition.value, ir.IntType(condition.value.type.count))
        usual_block = builder.block
        with builder.if_then(builder.icmp_unsigned("!=", flags, flags.type(0)), likely=False):
            mended = self.unless(condition, other())
            rare_block = builder.block
        result = builder.phi(self.value.type)
        result.add_incoming(self.value, usual_block)
        result.add_incoming(mended.value, rare_block)
        return Lanes(builder, result)
