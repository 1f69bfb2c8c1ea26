"""The vector instructions for each kind of node in an expression tree."""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from tuner.kernel.jit import elementary
from tuner.kernel.jit.banks import LANES, NUMBER_BYTES, StoredMatrix
from tuner.kernel.jit.lanes import Lanes
from tuner.kernel.jit.machine import ENTRY, processor
from tuner.kernel.symbolic.tree import ZERO, Expr

_WIDTH = 8
"""The fewest lanes in one instruction. LLVM splits it where the processor's registers are narrower."""
_SMALL_KERNEL = 150
"""In operations. Such a kernel mostly waits for its own results, and has registers to spare for more lanes."""
_LONG_CHAINS = {"exp", "log", "pow", "sin", "cos", "tanh"}
_ROWS_AT_ONCE = 8
"""Rows of a matrix product that are summed side by side, so that no addition waits for the one before it."""

DOUBLE = ir.DoubleType()
INDEX = ir.IntType(32)
POINTER = ir.PointerType()
"""It does not say what it points to, so each load and each offset names its own type."""
KERNEL_TYPE = ir.FunctionType(ir.VoidType(), [POINTER] * 4)
_OPERATIONS: dict[str, Callable[..., Lanes]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "min": Lanes.at_most,
    "max": Lanes.at_least,
    "sqrt": lambda x: x.at_least(0).call("sqrt"),
    "sign": lambda x: x.unless(abs(x) > 0, x.like(1).call("copysign", x)),
    "floor": lambda x: x.call("floor"),
    "pow": elementary.power,
    "exp": elementary.exp,
    "log": elementary.log,
    "tanh": elementary.tanh,
    "sin": elementary.sin,
    "cos": elementary.cos,
}


def spread(builder: Any, number: Any, lanes: int) -> Any:
    """A vector with this number in every lane."""
    in_first_lane = builder.insert_element(ir.Constant(ir.VectorType(DOUBLE, lanes), None), number, INDEX(0))
    all_from_first = ir.Constant(ir.VectorType(INDEX, lanes), None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first)


@contextmanager
def _loop(builder: Any, stop: int, step: int = 1) -> Iterator[Any]:
    """Repeat the instructions that are written inside, for each index from 0 to below `stop`: once at the least."""
    before = builder.block
    body = builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.phi(INDEX)
    index.add_incoming(INDEX(0), before)
    yield index
    following = builder.add(index, INDEX(step))
    index.add_incoming(following, builder.block)
    after = builder.append_basic_block()
    builder.cbranch(builder.icmp_signed("<", following, INDEX(stop)), body, after)
    builder.position_at_end(after)


class Emitter:
    """Writes the instructions for `width` lanes, from `first_lane` on. `pointers` are the three banks and the table."""

    def __init__(self, builder: Any, pointers: list[Any], first_lane: Any, width: int) -> None:
        self.builder = builder
        self.width = width
        self.vector = ir.VectorType(DOUBLE, width)
        self.first_lane = first_lane
        *self.first_numbers, self.table = pointers
        self.banks = [self.offset(bank, first_lane) for bank in self.first_numbers]

    def offset(self, pointer: Any, numbers: Any) -> Any:
        return self.builder.gep(pointer, [numbers], source_etype=DOUBLE)

    def item(self, pointer: Any, index: Any, size: int) -> Any:
        """The address of one item in an array whose items each have `size` numbers."""
        return self.offset(pointer, self.builder.mul(index, INDEX(size)))

    def address(self, row: Expr) -> Any:
        bank, index = row.key
        return self.offset(self.banks[bank], INDEX(index * LANES))

    def load(self, address: Any) -> Any:
        return self.builder.load(address, align=NUMBER_BYTES, typ=self.vector)

    def store(self, vector: Any, address: Any) -> None:
        self.builder.store(vector, address, align=NUMBER_BYTES)

    def constant(self, value: float) -> Any:
        return ir.Constant(self.vector, [float(value)] * self.width)

    def emit(self, node: Expr, args: list[Any]) -> Any:
        """The value of a node, given those of its operands."""
        match node.op:
            case "number":
                return self.constant(node.value)
            case "symbol" if isinstance(node.key, StoredMatrix):
                return node.key
            case "symbol" if node.kind == "shared row":
                bank, index = node.key
                number = self.builder.load(self.offset(self.first_numbers[bank], INDEX(index)), typ=DOUBLE)
                return spread(self.builder, number, self.width)
            case "symbol":
                return self.load(self.address(node))
            case "lookup":
                return self.lookup(args[0], int(node.args[1].value))
            case "product":
                return self.product(args[0], args[1:])
            case "entry":
                return self.load(self.item(args[0], INDEX(int(node.args[1].value)), self.width))
        operands = [Lanes(self.builder, arg) for arg in args]
        if node.op == "sqrt" and node.args[0].op == "max" and node.args[0].args[1] is ZERO:
            return operands[0].call("sqrt").value
        if node.op == "pow" and node.args[1].op == "number":
            return elementary.power(operands[0], operands[1], known_exponent=node.args[1].value).value
        return _OPERATIONS[node.op](*operands).value

    def lookup(self, position: Any, shift: int) -> Any:
        """table[position + shift]. A lane whose position is NaN reads the start of the table."""
        builder = self.builder
        zero = self.constant(0)
        safe = builder.select(builder.fcmp_ordered(">", position, zero), position, zero)
        indices = builder.fptosi(safe, ir.VectorType(INDEX, self.width))
        result = zero
        for lane in map(INDEX, range(self.width)):
            cell = self.offset(self.table, builder.extract_element(indices, lane))
            value = builder.load(self.offset(cell, INDEX(shift)), typ=DOUBLE)
            result = builder.insert_element(result, value, lane)
        return result

    def scratch(self, vectors: int) -> Any:
        """Room on the stack."""
        with self.builder.goto_entry_block():
            room = self.builder.alloca(ir.ArrayType(self.vector, vectors))
        room.type = POINTER
        return room

    def product(self, matrix: StoredMatrix, vector: list[Any]) -> Any:
        """The address of matrix·vector. It is a loop, so the code does not grow with the matrix's entries."""
        factors = self.scratch(matrix.columns)
        for column, value in enumerate(vector):
            self.store(value, self.item(factors, INDEX(column), self.width))
        result = self.scratch(matrix.rows)
        left_over = matrix.rows % _ROWS_AT_ONCE
        in_groups = matrix.rows - left_over
        if in_groups:
            with _loop(self.builder, in_groups, _ROWS_AT_ONCE) as row:
                self._sum_rows(matrix, row, _ROWS_AT_ONCE, factors, result)
        if left_over:
            self._sum_rows(matrix, INDEX(in_groups), left_over, factors, result)
        return result

    def _sum_rows(self, matrix: StoredMatrix, first_row: Any, count: int, factors: Any, result: Any) -> None:
        """Store `count` rows of a product in `result`."""
        builder = self.builder
        rows = [builder.add(first_row, INDEX(i)) for i in range(count)]
        sums = [self.scratch(1) for _ in rows]
        for total in sums:
            self.store(self.constant(0), total)
        with _loop(builder, matrix.columns) as column:
            factor = Lanes(builder, self.load(self.item(factors, column, self.width)))
            for row, total in zip(rows, sums, strict=True):
                entry = Lanes(builder, self._matrix_entry(matrix, row, column))
                self.store((entry * factor + Lanes(builder, self.load(total))).value, total)
        for row, total in zip(rows, sums, strict=True):
            self.store(self.load(total), self.item(result, row, self.width))

    def _matrix_entry(self, matrix: StoredMatrix, row: Any, column: Any) -> Any:
        start = self.offset(self.table, INDEX(matrix.start))
        row_start = self.item(start, row, matrix.columns * matrix.width)
        entry = self.item(row_start, column, matrix.width)
        if matrix.width == 1:
            return spread(self.builder, self.builder.load(entry, typ=DOUBLE), self.width)
        return self.load(self.offset(entry, self.first_lane))


def _width(nodes: list[Expr]) -> int:
    """The lanes in one instruction."""
    operations = [node.op for node in nodes if node.args]
    if len(operations) > _SMALL_KERNEL:
        return _WIDTH
    features = processor().features.split(",")
    lanes_in_a_register = 8 if "+avx512f" in features else 4 if "+avx" in features else 2
    registers = 2 if _LONG_CHAINS.isdisjoint(operations) else 4
    return max(_WIDTH, registers * lanes_in_a_register)


def write_kernel(nodes: list[Expr], pairs: list[tuple[Expr, Expr]]) -> str:
    """An LLVM module that works out the nodes in this order, and then stores each pair's value in its row."""
    function = ir.Function(ir.Module(), KERNEL_TYPE, ENTRY)
    function.attributes.add("nounwind")
    builder = ir.IRBuilder(function.append_basic_block())
    width = _width(nodes)
    with _loop(builder, LANES, width) as lane:
        emitter = Emitter(builder, list(function.args), lane, width)
        values: dict[Expr, Any] = {}
        for node in nodes:
            values[node] = emitter.emit(node, [values[arg] for arg in node.args])
        for row, value in pairs:
            emitter.store(values[value], emitter.address(row))
    builder.ret_void()
    return str(function.module)
