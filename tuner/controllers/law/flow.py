"""A law in automatic, without its steps' names: each result as one expression in the signals and the old memories."""

from dataclasses import replace
from typing import NamedTuple

from tuner.controllers.law.steps import Law, Step
from tuner.controllers.law.terms import Term, filled, varies
from tuner.kernel.symbolic.tree import walk

_NEGLIGIBLE = 1e-200
"""Added to a memory that dies away, to keep it from turning subnormal, which is slow on some processors."""
_NONLINEAR = ("g", "abs", "sign", "min", "max", "if_less")


class Flow(NamedTuple):
    u: Term
    updates: dict[str, Term]
    """By memory: its value after the sample."""
    start: dict[str, Term]
    """By memory: its value before the first sample."""

    @property
    def terms(self) -> list[Term]:
        return walk([self.u, *self.updates.values()])

    @property
    def nonlinear(self) -> bool:
        """Apart from limits, which `clip` and `admitted` are taken to be, however their bounds are worked out."""
        return any(map(_is_nonlinear, walk([self.u, *self.updates.values()], _unless_a_bound)))


def _unless_a_bound(term: Term) -> tuple[Term, ...]:
    return term.args[:1] if term.op in ("clip", "admitted") else term.args


def _is_nonlinear(term: Term) -> bool:
    if term.op == "mul":
        return all(map(varies, term.args))
    if term.op == "div":
        return varies(term.args[1])
    return term.op in _NONLINEAR and varies(term)


def _run(steps: list[Step], before: dict[str, Term], frozen: set[str], decaying: set[str]) -> dict[str, Term]:
    """The value of each memory and step after `steps`."""
    values = dict(before)
    for step in steps:
        name = step.target.name
        if step.clauses or name in frozen:
            continue
        resolved: dict[Term, Term] = {}
        for term in walk([step.value]):
            if term.op in ("memory", "step"):
                resolved[term] = values[term.name]
            else:
                resolved[term] = replace(term, args=tuple(resolved[arg] for arg in term.args)) if term.args else term
        value = resolved[step.value]
        if step.at:
            value = Term("place", (values[name], step.at, value), step.target.axes)
        elif not value.axes:
            value = Term("spread", (value,), step.target.axes)
        values[name] = value + _NEGLIGIBLE if name in decaying else value
    return values


def flow_of(law: Law) -> Flow:
    zeros = {name: filled(memory.term.axis, 0.0) for name, memory in law.memories.items()}
    simulated = {name: memory.term for name, memory in law.memories.items() if memory.simulated}
    frozen = law.memories.keys() - simulated.keys()
    decaying = {name for name, memory in law.memories.items() if memory.decays}
    after = _run(law.steps, zeros | simulated, frozen, decaying)
    start = _run(law.start, zeros, frozen, set())
    return Flow(after["u"], {name: after[name] for name in simulated}, {name: start[name] for name in simulated})
