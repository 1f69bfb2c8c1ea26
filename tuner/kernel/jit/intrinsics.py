"""What a function that Numba compiles needs in order to move rows and to call kernels."""

from typing import Any

from llvmlite import ir
from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic

from tuner.kernel.jit.banks import LANES, NUMBER_BYTES
from tuner.kernel.jit.cache import inlined
from tuner.kernel.jit.instructions import DOUBLE, KERNEL_TYPE, POINTER, spread

_ROW = ir.VectorType(DOUBLE, LANES)
_ZEROS_ALIKE = ("nsz",)
"""With −0 as good as 0, adding 0 needs no instruction."""


def _call_kernel(context: Any, address: Any, first: Any, second: Any, third: Any, table: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> Any:
        kernel = builder.inttoptr(args[0], KERNEL_TYPE.as_pointer())
        builder.call(kernel, [builder.inttoptr(arg, POINTER) for arg in args[1:]])
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, types.intp, types.intp, types.intp), generate


def _load_row(builder: Any, address: Any) -> Any:
    return builder.load(builder.inttoptr(address, POINTER), align=NUMBER_BYTES, typ=_ROW)


def _store_row(builder: Any, row: Any, address: Any) -> None:
    builder.store(row, builder.inttoptr(address, POINTER), align=NUMBER_BYTES)


def _move_row(context: Any, target: Any, source: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> Any:
        target, source, addend = args
        total = builder.fadd(_load_row(builder, source), spread(builder, addend, LANES), flags=_ZEROS_ALIKE)
        _store_row(builder, total, target)
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, types.float64), generate


def _add_rows(context: Any, target: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> Any:
        target, first, second = args
        total = builder.fadd(_load_row(builder, first), _load_row(builder, second))
        _store_row(builder, total, target)
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, types.intp), generate


def _move_lane(context: Any, target: Any, source: Any, lane: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> Any:
        *rows, lane, addend = args
        target, source = (builder.gep(builder.inttoptr(row, POINTER), [lane], source_etype=DOUBLE) for row in rows)
        builder.store(builder.fadd(builder.load(source, typ=DOUBLE), addend), target)
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, types.intp, types.float64), generate


def _element_address(context: Any, builder: Any, array_type: Any, array: Any, indices: Any) -> Any:
    fields = context.make_array(array_type)(context, builder, array)
    address = builder.ptrtoint(fields.data, context.get_value_type(types.intp))
    for axis, index in enumerate(cgutils.unpack_tuple(builder, indices)):
        address = builder.add(address, builder.mul(index, builder.extract_value(fields.strides, axis)))
    return address


def _address_of(context: Any, array: Any, indices: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> Any:
        return _element_address(context, builder, array, *args)

    return types.intp(array, types.UniTuple(types.intp, len(indices))), generate


def _value_of(context: Any, array: Any, indices: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> Any:
        pointer = builder.inttoptr(_element_address(context, builder, array, *args), POINTER)
        return builder.load(pointer, typ=context.get_value_type(array.dtype))

    return array.dtype(array, types.UniTuple(types.intp, array.ndim)), generate


def _as_pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.intp), generate


_pointer = intrinsic(_as_pointer)


@inlined
def uncounted(array: Any) -> Any:
    """A view of a contiguous argument, whose references Numba does not count. That can halve a loop's time."""
    return carray(_pointer(array.ctypes.data), array.shape, array.dtype)


address_of = intrinsic(_address_of)
"""In compiled code: address_of(array, (i, j)) is where array[i, j] starts. It compiles far quicker than a view."""
value_of = intrinsic(_value_of)
"""In compiled code: value_of(array, (i, j)) is the number array[i, j], without the tests for negative indices."""
call_kernel = intrinsic(_call_kernel)
"""In compiled code: call_kernel(kernel, bank, bank, bank, table), all given as addresses."""
move_row = intrinsic(_move_row)
"""In compiled code: move_row(target, source, addend) sets the row at one address to that at another, plus a number."""
move_lane = intrinsic(_move_lane)
"""In compiled code: move_lane(target, source, lane, addend) does that for one lane."""
add_rows = intrinsic(_add_rows)
"""In compiled code: add_rows(target, first, second) sets the row at one address to the sum of those at two others."""
