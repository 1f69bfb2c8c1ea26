"""What the languages of exported code share, and how C and Python spell the parts of a law."""

from abc import ABC, abstractmethod
from collections.abc import Set
from dataclasses import dataclass
from math import isinf
from textwrap import fill
from typing import Any, ClassVar

import numpy as np

from tuner.controllers.law.notation import ElementNotation
from tuner.controllers.law.steps import Clause, Step
from tuner.controllers.law.terms import Axis, Term
from tuner.present.export.text import literal

LINE_WIDTH = 110
INDENT = "    "
_LONGEST_ROW = 80
"""Of the numbers that stay on the line of their name."""
_INDICES = {"NU": "j", "NY": "i", "NS": "i"}
_OTHER_INDEX = "n"


@dataclass
class Language(ElementNotation, ABC):
    scalars: Set[str] = frozenset()
    """The steps that live within one loop, and so need no array."""

    brackets: ClassVar[tuple[str, str]]
    state: ClassVar[str] = ""
    """What comes before the name of a memory."""

    def number(self, value: float) -> str:
        if isinf(value):
            return "NO_LIMIT" if value > 0 else "-NO_LIMIT"
        return literal(value)

    def name(self, term: Term) -> str:
        return self.state + term.name if term.op == "memory" else term.name

    def leaf(self, term: Term, at: str) -> str:
        if not term.axes or (term.op == "step" and term.name in self.scalars):
            return self.name(term)
        return f"{self.name(term)}[{at}]"

    def index(self, axis: Axis) -> str:
        """What a loop along it counts with."""
        return _INDICES.get(axis.name, _OTHER_INDEX)

    def pick(self, vector: Term, indices: Term, at: str) -> str:
        return self.text(vector, self.leaf(indices, at))

    def target(self, step: Step, at: str) -> str:
        return self.text(step.target[step.at] if step.at else step.target, at)

    def assignment(self, step: Step, at: str) -> str:
        target = self.target(step, at)
        value = step.value
        if value.op in ("add", "mul") and value.args[0] is step.target and not step.at:
            return f"{target} {self.operators[value.op].strip()}= {self.text(value.args[1], at)}"
        return f"{target} = {self.text(value, at)}"

    def initialiser(self, value: Any, indent: str = "") -> str:
        """A number or nested lists of them, over as many lines as it needs."""
        array = np.asarray(value)
        if array.ndim == 0:
            return str(array) if array.dtype.kind == "i" else self.number(float(array))
        opening, closing = self.brackets
        inner = indent + INDENT
        items = [self.initialiser(item, inner) for item in array]
        row = ", ".join(items)
        if array.ndim > 1:
            body = ",\n".join(inner + item for item in items)
        elif len(row) < _LONGEST_ROW:
            return opening + row + closing
        else:
            body = fill(row, LINE_WIDTH, initial_indent=inner, subsequent_indent=inner, break_on_hyphens=False)
        return f"{opening}\n{body}\n{indent}{closing}"

    @abstractmethod
    def comment(self, text: str) -> str: ...

    @abstractmethod
    def array(self, term: Term) -> list[str]:
        """The lines that make room for a step."""

    @abstractmethod
    def loop(self, index: str, axis: Axis) -> tuple[str, str]:
        """The line that opens it, and the one that closes it. Either may be empty."""

    @abstractmethod
    def clause(self, clause: Clause) -> tuple[str, str]:
        """As for a loop."""

    @abstractmethod
    def statement(self, text: str) -> str: ...

    def first_statement(self, text: str, final: bool) -> str:
        """The one that first sets a scalar. It is `final` if no other does."""
        return self.statement(text)


def running_sum(step: Step) -> Term | None:
    """The sum, where a step adds to a memory at every sample, with or without clipping it then."""
    total = step.value.args[0] if step.value.op == "clip" else step.value
    adds_to_itself = total.op == "add" and total.args[0] is step.target
    return total if adds_to_itself and step.target.op == "memory" and not step.clauses else None


class C(Language):
    brackets = ("{", "}")
    state = "s->"
    math_functions = {"abs": "fabs", "min": "fmin", "max": "fmax"}

    def product(self, matrix: Term, vector: Term, at: str) -> str:
        return f"dot({matrix.name}[{at}], {self.name(vector)}, {matrix.axes[1].name})"

    def call(self, function: str, args: list[str]) -> str:
        if function == "if_less":
            return "({} < {} ? {} : {})".format(*args)
        return super().call(self.math_functions.get(function, function), args)

    def assignment(self, step: Step, at: str) -> str:
        """A running sum is compensated, as `double` has only 32 bits on some chips."""
        total = running_sum(step)
        if total is None:
            return super().assignment(step, at)
        target = self.target(step, at)
        remainder = f"{self.name(step.target)}_remainder[{at}]"
        value = f"add_up({target}, {self.text(total.args[1], at)}, &{remainder})"
        if total is not step.value:
            value = self.call("clip", [value, *(self.text(limit, at) for limit in step.value.args[1:])])
        return f"{target} = {value}"

    def comment(self, text: str) -> str:
        return f"/* {text} */"

    def array(self, term: Term) -> list[str]:
        return [f"double {term.name}[{term.axis.name}];"]

    def loop(self, index: str, axis: Axis) -> tuple[str, str]:
        return f"for (int {index} = 0; {index} < {axis.name}; {index}++) {{", "}"

    def clause(self, clause: Clause) -> tuple[str, str]:
        if clause.kind == "repeat":
            return f"for (int repeat = 0; repeat < {clause.count}; repeat++) {{", "}"
        return "if (s->transfer) {" if clause.kind == "after_manual" else "if (s->stale) {", "}"

    def statement(self, text: str) -> str:
        return f"{text};"

    def first_statement(self, text: str, final: bool) -> str:
        return f"const double {text};" if final else f"double {text};"


class Python(Language):
    brackets = ("[", "]")
    state = "self."

    def product(self, matrix: Term, vector: Term, at: str) -> str:
        return f"dot({matrix.name}[{at}], {self.name(vector)})"

    def call(self, function: str, args: list[str]) -> str:
        if function == "if_less":
            return "({2} if {0} < {1} else {3})".format(*args)
        return super().call(function, args)

    def comment(self, text: str) -> str:
        return f"# {text}"

    def array(self, term: Term) -> list[str]:
        return [f"{term.name} = [0.0] * {term.axis.name}"]

    def loop(self, index: str, axis: Axis) -> tuple[str, str]:
        return f"for {index} in range({axis.name}):", ""

    def clause(self, clause: Clause) -> tuple[str, str]:
        if clause.kind == "repeat":
            return f"for _ in range({clause.count}):", ""
        return "if self.transfer:" if clause.kind == "after_manual" else "if self.fault:", ""

    def statement(self, text: str) -> str:
        return text
