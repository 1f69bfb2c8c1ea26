"""Expression trees compiled to explicit vector instructions, over a block of candidates side by side.

A *kernel* reads and writes rows of three banks, and may read values and matrices from a table. Because the
instructions are written as vectors, nothing depends on a compiler choosing to vectorise a loop, and lanes never mix.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tuner.kernel.jit import machine
from tuner.kernel.jit.banks import LANES, Bank
from tuner.kernel.jit.store import StoredCode
from tuner.kernel.symbolic.tree import Expr, walk

__all__ = ["LANES", "Bank", "compile_kernel"]

_kernels: dict[str, machine.Loaded] = {}


def _level_by_level(roots: Iterable[Expr]) -> list[Expr]:
    """The nodes, ordered so that independent operations stand together and their latencies overlap."""
    depth: dict[Expr, int] = {}
    for node in walk(roots):
        depth[node] = 1 + max((depth[arg] for arg in node.args), default=0)
    return sorted(depth, key=lambda node: depth[node])


def _recipe(nodes: list[Expr], pairs: list[tuple[Expr, Expr]]) -> str:
    """A text that is the same for two kernels only if their code is."""
    index = {node: i for i, node in enumerate(nodes)}
    operations = [(node.op, node.value, [index[arg] for arg in node.args]) for node in nodes]
    stores = [(index[row], index[value]) for row, value in pairs]
    return repr((operations, stores))


def _build(nodes: list[Expr], pairs: list[tuple[Expr, Expr]]) -> bytes:
    from tuner.kernel.jit.instructions import write_kernel

    module = machine.parse(write_kernel(nodes, pairs))
    machine.optimise(module)
    return machine.assemble(module)


def compile_kernel(assignments: Iterable[tuple[Any, Any]]) -> machine.Loaded:
    """A C function that sets rows to expressions, all from the values before the call. It lasts as long as the process.

    Each assignment is a row and an expression, or arrays of them.
    """
    pairs: list[tuple[Expr, Expr]] = []
    for rows, expressions in assignments:
        pairs += zip(np.ravel(rows), np.ravel(expressions), strict=True)
    nodes = _level_by_level(node for row, value in pairs for node in (value, row))
    recipe = _recipe(nodes, pairs)
    if recipe not in _kernels:
        stored = StoredCode("kernel", recipe)
        code = stored.read()
        if code is None:
            code = _build(nodes, pairs)
            stored.write(code)
        _kernels.setdefault(recipe, machine.Loaded(code))  # Another thread may be running the one that it stored.
    return _kernels[recipe]
