"""Strips: `STRIP` neighbouring numbers of an array, real or complex, that a Numba function treats as one number.

LLVM vectorises only a function's innermost loops. With strips, a whole algorithm on small matrices runs on many
frequencies or candidates at once, and its sums stay in registers.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from tuner.kernel.jit.banks import NUMBER_BYTES, STRIP

_VECTOR = ir.VectorType(ir.DoubleType(), STRIP)
_POSITION = ir.IntType(32)
_MAY_FUSE = ("contract",)


class _Real(types.Type):  # type: ignore[misc]
    pass


class _Complex(types.Type):  # type: ignore[misc]
    pass


_REAL = _Real("real strip")
_COMPLEX = _Complex("complex strip")
register_model(_Real)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_Complex)(lambda manager, kind: models.StructModel(manager, kind, [("real", _REAL), ("imag", _REAL)]))
make_attribute_wrapper(_Complex, "real", "real")
make_attribute_wrapper(_Complex, "imag", "imag")

Parts = tuple[Any, Any]
"""Vectors of the real and the imaginary parts. The second is None for a real strip."""


def _picked(builder: Any, first: Any, second: Any, positions: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_POSITION, len(positions))(positions))


def _repeated(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(_VECTOR(ir.Undefined), number, _POSITION(0))
    return _picked(builder, vector, vector, [0] * STRIP)


def _parts(builder: Any, kind: Any, value: Any) -> Parts:
    """Of a strip, or of a float or a complex number, which then stands for itself in every place."""
    if kind in (_COMPLEX, types.complex128):
        real, imag = (builder.extract_value(value, part) for part in range(2))
        return (real, imag) if kind == _COMPLEX else (_repeated(builder, real), _repeated(builder, imag))
    return (value if kind == _REAL else _repeated(builder, value)), None


def _strip(builder: Any, parts: Parts) -> Any:
    return parts[0] if parts[1] is None else cgutils.make_anonymous_struct(builder, parts)


def _kind_of(*kinds: Any) -> Any:
    return _COMPLEX if _COMPLEX in kinds or types.complex128 in kinds else _REAL


def _sum(builder: Any, left: Parts, right: Parts) -> Parts:
    real, imag = (
        (a if b is None else b) if a is None or b is None else builder.fadd(a, b, flags=_MAY_FUSE)
        for a, b in zip(left, right, strict=True)
    )
    return real, imag


def _negated(builder: Any, vector: Any) -> Any:
    return None if vector is None else builder.fneg(vector)


def _difference(builder: Any, left: Parts, right: Parts) -> Parts:
    return _sum(builder, left, (_negated(builder, right[0]), _negated(builder, right[1])))


def _product(builder: Any, left: Parts, right: Parts) -> Parts:
    def times(a: Any, b: Any) -> Any:
        return None if a is None or b is None else builder.fmul(a, b, flags=_MAY_FUSE)

    by_real = times(left[0], right[0]), times(left[0], right[1])
    by_imag = _negated(builder, times(left[1], right[1])), times(left[1], right[0])
    return _sum(builder, by_real, by_imag)


def _quotient(builder: Any, left: Parts, right: Parts) -> Parts:
    """The divisor is real."""
    return _product(builder, left, (builder.fdiv(_VECTOR([1.0] * STRIP), right[0]), None))


def _define(
    symbols: tuple[Any, ...], write: Callable[[Any, Parts, Parts], Parts], right_kinds: tuple[Any, ...]
) -> None:
    """An operator between two strips, or between a strip and a number."""
    operands = [pair for pair in product(_OPERANDS, right_kinds) if _REAL in pair or _COMPLEX in pair]

    def result(left: Any, right: Any) -> Any:
        return _kind_of(left, right) if (left, right) in operands else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (_parts(builder, kind, value) for kind, value in zip(signature.args, values, strict=True))
        return _strip(builder, write(builder, left, right))

    for symbol in symbols:
        type_callable(symbol)(lambda context: result)
        for pair in operands:
            lower_builtin(symbol, *pair)(lower)


_OPERANDS = (_REAL, _COMPLEX, types.float64, types.complex128)
_define((operator.add, operator.iadd), _sum, _OPERANDS)
_define((operator.sub, operator.isub), _difference, _OPERANDS)
_define((operator.mul, operator.imul), _product, _OPERANDS)
_define((operator.truediv,), _quotient, (_REAL,))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Of the strip that starts at an index of an array. An index that lacks the last axis starts at 0 there."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    items = cgutils.unpack_tuple(builder, values[1])
    index = [context.cast(builder, item, kind, types.intp) for item, kind in zip(items, kinds[1], strict=True)]
    if len(index) < kinds[0].ndim:
        index.append(context.get_constant(types.intp, 0))
    numbers = STRIP * (2 if kinds[0].dtype == types.complex128 else 1)
    start = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(start, ir.VectorType(ir.DoubleType(), numbers).as_pointer())


def _places(array: Any, index: Any) -> list[list[int]]:
    """Where in memory a complex strip has its real parts, and where its imaginary parts."""
    if len(index) < array.ndim:
        return [list(range(STRIP)), list(range(STRIP, 2 * STRIP))]
    return [list(range(0, 2 * STRIP, 2)), list(range(1, 2 * STRIP, 2))]


@intrinsic  # type: ignore[untyped-decorator]
def _load(typing: Any, array: Any, index: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = builder.load(_address(context, builder, signature.args, values), align=NUMBER_BYTES)
        if signature.return_type == _REAL:
            return numbers
        real, imag = (_picked(builder, numbers, numbers, places) for places in _places(array, index))
        return _strip(builder, (real, imag))

    return _kind_of(array.dtype)(array, index), write


@intrinsic  # type: ignore[untyped-decorator]
def _store(typing: Any, array: Any, index: Any, strip: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        numbers, imag = _parts(builder, strip, values[2])
        if imag is not None:
            real_places, imag_places = _places(array, index)
            places = real_places + imag_places
            numbers = _picked(builder, numbers, imag, [places.index(place) for place in range(2 * STRIP)])
        builder.store(numbers, _address(context, builder, signature.args, values), align=NUMBER_BYTES)

    return (types.void(array, index, strip), write) if _kind_of(strip) == _kind_of(array.dtype) else None


def _function(write: Callable[[Any, Parts], Parts], returns: Any = None) -> Any:
    """Of one strip or number. By default it returns a strip of the same kind."""

    def typed(typing: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _strip(builder, write(builder, _parts(builder, value, values[0])))

        return (returns or _kind_of(value))(value), lower

    return intrinsic(typed)


def _call(builder: Any, name: str, vector: Any) -> Any:
    function = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, function, f"llvm.{name}.v{STRIP}f64"), [vector])


def _squared_size(builder: Any, parts: Parts) -> Parts:
    real, imag = ((None if part is None else builder.fmul(part, part, flags=_MAY_FUSE), None) for part in parts)
    return _sum(builder, real, imag)


def _rough_size(builder: Any, parts: Parts) -> Parts:
    real, imag = ((None if part is None else _call(builder, "fabs", part), None) for part in parts)
    return _sum(builder, real, imag)


@intrinsic  # type: ignore[untyped-decorator]
def _all_above(typing: Any, left: Any, right: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_parts(builder, kind, value)[0] for kind, value in zip(signature.args, values, strict=True))
        bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(STRIP))
        return builder.icmp_unsigned("==", bits, bits.type(2**STRIP - 1))

    return (types.boolean(left, right), write) if {left, right} <= {_REAL, types.float64} else None


load: Any = _load
"""`load(array, index)`: the strip from that index onwards, along the last axis. Nothing checks that it is inside.

An array from `strip_memory` is indexed without its last axis. It keeps real and imaginary parts apart, for speed.
"""
store: Any = _store
"""`store(array, index, strip)`."""
filled = _function(lambda builder, parts: parts)
"""The strip of one float or complex number."""
conjugate = _function(lambda builder, parts: (parts[0], _negated(builder, parts[1])))
root = _function(lambda builder, parts: (_call(builder, "sqrt", parts[0]), None), _REAL)
squared_size = _function(_squared_size, _REAL)
rough_size = _function(_rough_size, _REAL)
"""|real| + |imaginary|."""
all_above: Any = _all_above
"""`all_above(a, b)`: whether a > b in every place. NaN is above nothing."""
