"""Expression trees as explicit vector instructions, over a block of candidates side by side.

Data lie in *banks*: flat arrays with a row for each variable and a column, or *lane*, for each candidate. A *kernel*
reads and writes rows of three banks, and may look values up in a table. Because the instructions are written as
vectors, nothing depends on a compiler choosing to vectorise a loop, and lanes never mix.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tuner.arrays import Floats
from tuner.jit.cache import compile_cached
from tuner.symbolic.tree import Expr, Exprs, array, symbol, walk

LANES = 32
"""Candidates in a block: few enough that a small plant's rows stay in the first-level cache."""
_WIDTH = 8
"""Lanes in one instruction of the generated code. LLVM splits it where the processor's registers are narrower."""

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR, _ROW = ir.VectorType(_DOUBLE, _WIDTH), ir.VectorType(_DOUBLE, LANES)
_POINTER = ir.PointerType()
"""It does not say what it points to, so each load and each offset names its own type."""
_ADDRESS = ir.IntType(types.intp.bitwidth)
_KERNEL_TYPE = ir.FunctionType(ir.VoidType(), [_POINTER] * 4)
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}


class Bank:
    """Hands out the rows of one of a kernel's three banks."""

    def __init__(self, position: int) -> None:
        self.position, self.size = position, 0

    def rows(self, *shape: int) -> Exprs:
        first, self.size = self.size, self.size + int(np.prod(shape))
        return array(symbol("row", (self.position, row)) for row in range(first, self.size)).reshape(shape)


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


def fill_bank(count: int, *parts: Floats) -> Floats:
    """Arrays (n, ...) as the rows of one bank; one that has fewer than `count` items repeats."""
    ends = np.cumsum([0, *(part[0].size for part in parts)]).tolist()
    bank = aligned(-(-count // LANES), ends[-1], LANES)
    for part, start, stop in zip(parts, ends, ends[1:], strict=False):
        rows, lanes = part.reshape(len(part), -1), len(bank) * LANES
        if len(rows) == 1:
            bank[:, start:stop] = rows.T
        else:
            rows = rows if len(rows) == lanes else rows[np.arange(lanes) % len(rows)]
            bank[:, start:stop] = rows.reshape(len(bank), LANES, -1).swapaxes(1, 2)
    return bank


def blocks(values: Floats) -> Floats:
    """(candidates, ...) as (blocks, ..., LANES). The last block is filled by starting again from the first."""
    return fill_bank(len(values), values).reshape(-1, *values.shape[1:], LANES)


class _Emitter:
    def __init__(self, builder: Any, pointers: list[Any], first_lane: Any) -> None:
        self.builder = builder
        # Numba's pointers may still be typed, and llvmlite skips a direct cast of those. LLVM removes the detour.
        *banks, self.table = (builder.inttoptr(builder.ptrtoint(pointer, _ADDRESS), _POINTER) for pointer in pointers)
        self.banks = [self.offset(bank, first_lane) for bank in banks]

    def offset(self, pointer: Any, doubles: Any) -> Any:
        return self.builder.gep(pointer, [doubles], source_etype=_DOUBLE)

    def address(self, row: Expr) -> Any:
        bank, index = row.value[1]
        return self.offset(self.banks[bank], _INDEX(index * LANES))

    def constant(self, value: float) -> Any:
        return ir.Constant(_VECTOR, [float(value)] * _WIDTH)

    def call(self, name: str, *args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}.v{_WIDTH}f64")
        return self.builder.call(function, args)

    def choose(self, relation: str, a: Any, b: Any) -> Any:
        """b where `a relation b`, else a. So a NaN in `a` stays one, and a diverged lane cannot hide behind a limit."""
        return self.builder.select(self.builder.fcmp_ordered(relation, a, b), b, a)

    def emit(self, node: Expr, args: list[Any]) -> Any:
        builder, zero, one = self.builder, self.constant(0), self.constant(1)
        match node.op:
            case "number":
                return self.constant(node.value)
            case "symbol":
                return builder.load(self.address(node), align=8, typ=_VECTOR)
            case "add" | "sub" | "mul" | "div":
                # A product and a sum may fuse, which only rounds less. Nothing else of fast-math is allowed.
                return getattr(builder, _ARITHMETIC[node.op])(*args, flags=("contract",))
            case "neg":
                return builder.fneg(args[0])
            case "min" | "max":
                return self.choose(">" if node.op == "min" else "<", *args)
            case "sqrt":
                return self.call("sqrt", self.choose("<", args[0], zero))
            case "abs":
                return self.call("fabs", args[0])
            case "sign":
                return builder.select(
                    builder.fcmp_ordered("!=", args[0], zero), self.call("copysign", one, *args), *args
                )
            case "tanh":
                growth = self.call("exp", builder.fadd(args[0], args[0]))
                return builder.fsub(one, builder.fdiv(self.constant(2), builder.fadd(growth, one)))
            case "pow" if node.args[1].value in (2, 3, 4):
                square = builder.fmul(args[0], args[0])
                return builder.fmul(square, {2: one, 3: args[0], 4: square}[node.args[1].value])
            case "lookup":
                return self.lookup(args[0], int(node.args[1].value))
        return self.call(node.op, *args)

    def lookup(self, position: Any, shift: int) -> Any:
        """table[position + shift]. A lane whose position is NaN reads the start of the table."""
        builder, zero = self.builder, self.constant(0)
        safe = builder.select(builder.fcmp_ordered(">", position, zero), position, zero)
        indices, result = builder.fptosi(safe, ir.VectorType(_INDEX, _WIDTH)), zero
        for lane in map(_INDEX, range(_WIDTH)):
            cell = self.offset(self.table, builder.extract_element(indices, lane))
            value = builder.load(self.offset(cell, _INDEX(shift)), typ=_DOUBLE)
            result = builder.insert_element(result, value, lane)
        return result


_body: Any = None


def _kernel(first: Any, second: Any, third: Any, table: Any) -> None:
    _body(first, second, third, table)


def _build(function: Callable[..., Any], cache: bool) -> Any:
    return numba.cfunc(types.void(*[types.CPointer(types.float64)] * 4), cache=cache)(function)


_kernels: dict[str, Any] = {}


def compile_kernel(assignments: Iterable[tuple[Any, Any]]) -> Any:
    """A C function that sets rows to expressions, all from the values before the call. It has an `address`.

    Each assignment is a row and an expression, or arrays of them.
    """
    pairs = [pair for rows, values in assignments for pair in zip(np.ravel(rows), np.ravel(values), strict=True)]
    nodes = walk(node for pair in pairs for node in reversed(pair))
    # Level by level, so that independent operations stand together and their latencies overlap.
    depth: dict[Expr, int] = {}
    for node in nodes:
        depth[node] = 1 + max((depth[arg] for arg in node.args), default=0)
    nodes.sort(key=depth.__getitem__)
    index = {node: i for i, node in enumerate(nodes)}
    listing = [(node.op, node.value, [index[arg] for arg in node.args]) for node in nodes]
    recipe = repr((listing, [(index[row], index[value]) for row, value in pairs]))

    def generate(context: Any, builder: Any, signature: Any, pointers: list[Any]) -> Any:
        with cgutils.for_range_slice(builder, _INDEX(0), _INDEX(LANES), _INDEX(_WIDTH), _INDEX) as (lane, _):
            emitter, values = _Emitter(builder, pointers, lane), dict[Expr, Any]()
            for node in nodes:
                values[node] = emitter.emit(node, [values[arg] for arg in node.args])
            for row, value in pairs:
                builder.store(values[value], emitter.address(row), align=8)
        return context.get_dummy_value()

    def body(context: Any, first: Any, second: Any, third: Any, table: Any) -> Any:
        return types.void(first, second, third, table), generate

    if recipe not in _kernels:
        _kernels[recipe] = compile_cached(_kernel, _build, recipe, _body=intrinsic(body))
    return _kernels[recipe]


class _KernelPointer:
    """A kernel to call. llvmlite asks a callee for its function type, which a pointer does not hold."""

    type, function_type = _POINTER, _KERNEL_TYPE

    def __init__(self, pointer: Any) -> None:
        self.get_reference = pointer.get_reference


def _call_kernel(context: Any, address: Any, first: Any, second: Any, third: Any, table: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> Any:
        kernel, *pointers = (builder.inttoptr(arg, _POINTER) for arg in args)
        builder.call(_KernelPointer(kernel), pointers)
        return context.get_dummy_value()

    return types.void(*[types.intp] * 5), generate


def _move_row(context: Any, target: Any, source: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> Any:
        first = builder.insert_element(ir.Constant(_ROW, None), args[2], _INDEX(0))
        spread = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, LANES), None))
        row = builder.load(builder.inttoptr(args[1], _POINTER), align=8, typ=_ROW)
        builder.store(builder.fadd(row, spread), builder.inttoptr(args[0], _POINTER), align=8)
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, types.float64), generate


call_kernel = intrinsic(_call_kernel)
"""In compiled code: call_kernel(kernel, bank, bank, bank, table), all given as addresses."""
move_row = intrinsic(_move_row)
"""In compiled code: move_row(target, source, addend) sets the row at one address to that at another, plus a number."""
