"""The parts of expressions that depend on no variable, so that they can be worked out once, outside a loop."""

from collections.abc import Mapping

from tuner.kernel.symbolic.tree import ONE, ZERO, Expr, apply, dependents, walk

_TAKES_A_COUNT = ("pow", "entry", "lookup")
"""A plain number as the second operand of these shapes the code, and is no mere value."""


def with_constants_gathered(roots: list[Expr], variables: list[Expr]) -> list[Expr]:
    """With one constant factor for each run of products and quotients. Multiplying is quicker than dividing."""
    varying = dependents(roots, variables)
    factored: dict[Expr, tuple[Expr, Expr]] = {}
    """Each node as a constant times the rest."""
    rewritten: dict[Expr, Expr] = {}
    for node in walk(roots):
        if node not in varying:
            factor, rest = node, ONE
        elif node.op == "neg":
            factor, rest = factored[node.args[0]]
            factor = -factor
        elif node.op == "div" and node.args[1] not in varying:
            factor, rest = factored[node.args[0]]
            factor = factor / node.args[1]
        elif node.op == "mul" and not varying.issuperset(node.args):
            (first_factor, first_rest), (second_factor, second_rest) = (factored[arg] for arg in node.args)
            factor, rest = first_factor * second_factor, first_rest * second_rest
        else:
            factor, rest = ONE, apply(node.op, *(rewritten[arg] for arg in node.args)) if node.args else node
        factored[node] = factor, rest
        rewritten[node] = rest * factor
    return [rewritten[root] for root in roots]


def _values(node: Expr) -> tuple[Expr, ...]:
    """Its operands, without one that shapes the code."""
    return node.args[:1] if node.op in _TAKES_A_COUNT and node.args[1].op == "number" else node.args


def constant_parts(roots: list[Expr], variables: list[Expr]) -> list[Expr]:
    """The largest parts that depend on no variable. Numbers count, so equations that differ only in them look alike."""
    varying = dependents(roots, variables)
    operands = [arg for node in walk(roots) if node in varying for arg in _values(node)]
    parts = [part for part in operands + roots if part not in varying and part is not ZERO]
    return list(dict.fromkeys(parts))


def with_constants_as(stand_ins: Mapping[Expr, Expr], roots: list[Expr]) -> list[Expr]:
    """As `substitute`, but a number stays where it shapes the code."""
    new = dict(stand_ins)
    for node in walk(roots):
        if node not in new:
            values = _values(node)
            new[node] = apply(node.op, *(new[arg] for arg in values), *node.args[len(values) :]) if values else node
    return [new[root] for root in roots]
