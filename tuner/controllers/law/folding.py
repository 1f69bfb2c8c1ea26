"""Moving work out of the simulated loop, so that a law can be written for its reader and still run fast."""

from dataclasses import replace

from tuner.controllers.law.terms import Term, varies
from tuner.kernel.symbolic.tree import walk

Combination = dict[Term, Term | None]
"""A sum of vectors, each times a constant matrix. None is the identity."""


def _product(matrix: Term, right: Term) -> Term:
    return Term("product", (matrix, right), (matrix.axes[0], *right.axes[1:]))


def _explicit(matrix: Term | None, vector: Term) -> Term:
    return matrix or Term("identity", axes=(vector.axis, vector.axis))


def _combination(term: Term) -> Combination:
    if term.op == "product":
        matrix, vector = term.args
        return {part: _product(matrix, inner) if inner else matrix for part, inner in _combination(vector).items()}
    if term.op not in ("add", "sub") or not all(arg.axes for arg in term.args):
        return {term: None}
    total = _combination(term.args[0])
    for part, factor in _combination(term.args[1]).items():
        if term.op == "sub":
            factor = -_explicit(factor, part)
        if part in total:
            factor = _explicit(total[part], part) + _explicit(factor, part)
        total[part] = factor
    return total


def _holds_product(term: Term) -> bool:
    return term.op == "product" or (term.op in ("add", "sub") and any(map(_holds_product, term.args)))


def _summands(term: Term) -> list[Term]:
    """K·(z + L·(y − C·z)) as [K·(I − L·C)·z, K·L·y]: products side by side, and not one waiting for another."""
    if term.op == "product" and _holds_product(term.args[1]):
        return [_product(_explicit(matrix, part), part) for part, matrix in _combination(term).items()]
    return [term]


def _total(op: str, first: Term, others: list[Term]) -> Term:
    for other in others:
        first = Term(op, (first, other), other.axes)
    return first


def fold(roots: list[Term]) -> list[Term]:
    """The same values, with constants gathered together wherever that saves work at each sample."""
    folded: dict[Term, Term] = {}
    summands: dict[Term, list[Term]] = {}
    for old in walk(roots):
        term = replace(old, args=tuple(folded[arg] for arg in old.args)) if old.args else old
        parts = _summands(term)
        if term.op == "product":
            term = _total("add", parts[0], parts[1:])
        elif term.op in ("add", "sub") and len(summands[old.args[1]]) > 1:
            term = _total(term.op, term.args[0], summands[old.args[1]])
        elif term.op == "div" and varies(term.args[0]) and not varies(term.args[1]):
            term = term.args[0] * (1 / term.args[1])
        elif term.op == "mul" and not term.args[0].axes and term.args[1].op == "product":
            factor, product = term.args
            term = _product(product.args[0] * factor, product.args[1])
        folded[old] = term
        summands[old] = parts
    return [folded[root] for root in roots]
