"""A law's steps as lines of code: one loop for each run of steps along the same axis."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from tuner.controllers.law.steps import Step
from tuner.controllers.law.terms import Term
from tuner.kernel.symbolic.tree import walk
from tuner.present.export.languages import INDENT, Language
from tuner.present.export.text import comment


def _across(step: Step) -> set[Term]:
    """The vectors that it reads or sets at other elements than the loop's own."""
    vectors = [term.args[1] for term in step.terms if term.op == "product"]
    vectors += [term.args[0] for term in step.terms if term.op == "pick"]
    if step.at:
        vectors.append(step.target)
    return set(walk(vectors))


def _can_join(loop: list[Step], step: Step) -> bool:
    if step.axis != loop[0].axis:
        return False
    return not any(other.target in _across(step) or step.target in _across(other) for other in loop)


def _loops(steps: list[Step]) -> list[list[Step]]:
    loops: list[list[Step]] = []
    for step in steps:
        if loops and _can_join(loops[-1], step):
            loops[-1].append(step)
        elif loops and any(clause.kind == "repeat" and clause in loops[-1][-1].clauses for clause in step.clauses):
            raise TypeError("repeated steps must run along one axis, and not read each other as whole vectors")
        else:
            loops.append([step])
    return loops


def _arrays(loops: list[list[Step]]) -> list[Term]:
    """The steps that are used outside the loop, or the clause, that first sets them."""
    homes: dict[Term, tuple[list[Step], Step]] = {}
    arrays: dict[Term, None] = {}
    for loop in loops:
        for step in loop:
            if step.target.op == "step":
                homes.setdefault(step.target, (loop, step))
            for term in homes.keys() & {step.target, *step.terms}:
                home, first = homes[term]
                if home is not loop or step.clauses[: len(first.clauses)] != first.clauses:
                    arrays[term] = None
    return [term for term in homes if term in arrays or term.name == "u"]


class _Printer:
    def __init__(self, language: Language, steps: list[Step]) -> None:
        self.language = language
        self.assignments = Counter(step.target.name for step in steps)
        self.undeclared = set(language.scalars)

    def block(self, ends: tuple[str, str], steps: list[Step], index: str, depth: int) -> Iterator[str]:
        """`steps` all stand under their first `depth` clauses."""
        opening, closing = ends
        margin = INDENT if opening else ""
        if opening:
            yield opening
        for clauses, run in groupby(steps, key=lambda step: step.clauses[depth : depth + 1]):
            if clauses:
                lines = list(self.block(self.language.clause(clauses[0]), list(run), index, depth + 1))
            else:
                lines = [line for step in run for line in self.statement(step, index)]
            yield from (margin + line for line in lines)
        if closing:
            yield closing

    def statement(self, step: Step, index: str) -> Iterator[str]:
        language = self.language
        if step.comment:
            yield language.comment(comment(step.comment))
        text = language.assignment(step, index)
        name = step.target.name
        if name in self.undeclared:
            self.undeclared.remove(name)
            statement = language.first_statement(text, final=self.assignments[name] == 1)
        else:
            statement = language.statement(text)
        yield from statement.splitlines()


def scalar_steps(steps: list[Step]) -> set[str]:
    """The names of the steps that live within one loop, and so need no array."""
    arrays = _arrays(_loops(steps))
    return {step.target.name for step in steps if step.target.op == "step" and step.target not in arrays}


def code_lines(steps: list[Step], language: Language) -> list[str]:
    """The body of a function that runs `steps`. The array `u` is its caller's."""
    loops = _loops(steps)
    language = replace(language, scalars=scalar_steps(steps))
    printer = _Printer(language, steps)
    lines = [line for term in _arrays(loops) if term.name != "u" for line in language.array(term)]
    for loop in loops:
        axis = loop[0].axis
        index = language.index(axis)
        lines += printer.block(language.loop(index, axis), loop, index, depth=0)
    return lines
