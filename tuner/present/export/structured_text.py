"""How IEC 61131-3 Structured Text spells the parts of a law.

Any number of these blocks can share a PLC's project: each calls only standard functions, and one named after itself.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from textwrap import wrap
from typing import Any

import numpy as np

from tuner.controllers.fuzzy.formula import Formula
from tuner.controllers.law.steps import Clause, Law, Step
from tuner.controllers.law.terms import Axis, Term, clip, if_less, maximum, minimum
from tuner.present.export.languages import INDENT, LINE_WIDTH, Language
from tuner.present.export.text import literal, symbols

NO_LIMIT = 1e30
"""It stands for infinity. matiec refuses a literal that a 32-bit real cannot hold, even for an LREAL."""
_SMALLEST = 1.2e-38
"""Of the sizes that a 32-bit real holds in full, rounded up."""
_SIGNALS = ("r", "y", "last", "low", "high")
_PREFIXES = {"constant": "c_", "indices": "c_", "memory": "mem_", "signal": "v_", "step": "v_"}
_FUNCTIONS = {"abs": "ABS", "min": "MIN", "max": "MAX"}
_NUMBER_OR_FUNCTION = re.compile(r"\b(?:\d[\d.]*(?:e[-+]?\d+)?|min|max)\b")


def identifiers(law: Law) -> dict[str, str]:
    """By each name in the law. The language ignores case, and reserves such words as DT, so all get a prefix."""
    leaves = [Term("signal", name=name) for name in _SIGNALS]
    leaves.append(Term("step", name="u"))
    leaves += [constant.term for constant in law.constants.values()]
    leaves += [memory.term for memory in law.memories.values()]
    leaves += [step.target for step in law.start + law.steps]
    prefixed = {term.name: _PREFIXES[term.op] + term.name for term in leaves}
    return dict(zip(prefixed, symbols(prefixed.values()), strict=True))


def real(value: float) -> str:
    """A number outside an array. One that is too small for matiec is rounded away from zero, as it may be a divisor."""
    return literal(np.sign(value) * max(abs(value), _SMALLEST))


def inference_steps(formula: Formula) -> list[tuple[str, str]]:
    """Each step's name and value. They differ from Python's only in how numbers and functions are spelt."""

    def respelt(found: re.Match[str]) -> str:
        return _FUNCTIONS.get(found[0]) or real(float(found[0]))

    return [(name, _NUMBER_OR_FUNCTION.sub(respelt, value)) for name, value in formula.lines()]


def array_type(shape: tuple[int, ...], element: str = "LREAL") -> str:
    ranges = ", ".join(f"0..{size - 1}" for size in shape)
    return f"ARRAY[{ranges}] OF {element}" if shape else element


def _for_loop(counter: str, passes: int) -> tuple[str, str]:
    """A single pass gets no loop: matiec compiles one from 0 to 0 without a word, and never runs its body."""
    return (f"FOR {counter} := 0 TO {passes - 1} DO", "END_FOR;") if passes > 1 else ("", "")


@dataclass
class StructuredText(Language):
    names: Mapping[str, str] = field(default_factory=dict)
    """See `identifiers`."""
    surface_function: str = ""
    """The name of the fuzzy system's function."""

    brackets = ("[", "]")

    def number(self, value: float) -> str:
        return literal(np.sign(value) * NO_LIMIT if np.isinf(value) else value)

    def name(self, term: Term) -> str:
        return self.names[term.name]

    def text(self, term: Term, at: str = "") -> str:
        if term.op == "admitted":
            change, v, low, high = term.args
            term = clip(change, minimum(low - v, 0.0), maximum(high - v, 0.0))
        elif term.op == "sign":
            (x,) = term.args
            term = if_less(0.0, x, 1.0, if_less(x, 0.0, -1.0, 0.0))
        return super().text(term, at)

    def product(self, matrix: Term, vector: Term, at: str) -> str:
        columns = range(vector.axis.size)
        products = [f"{self.name(matrix)}[{at}, {column}] * {self.name(vector)}[{column}]" for column in columns]
        return f"({' + '.join(products)})"

    def call(self, function: str, args: list[str]) -> str:
        if function == "clip":
            return "LIMIT({1}, {0}, {2})".format(*args)
        if function == "if_less":
            return "SEL({0} < {1}, {3}, {2})".format(*args)
        return super().call(self.surface_function if function == "g" else _FUNCTIONS[function], args)

    def initialiser(self, value: Any, indent: str = "") -> str:
        """A matrix is one list, row after row."""
        array = np.asarray(value)
        return super().initialiser(array.ravel() if array.ndim else array, indent)

    def comment(self, text: str) -> str:
        return f"(* {text} *)"

    def array(self, term: Term) -> list[str]:
        return []  # All are declared at the top of the block.

    def index(self, axis: Axis) -> str:
        return super().index(axis) if axis.size > 1 else "0"

    def loop(self, index: str, axis: Axis) -> tuple[str, str]:
        return _for_loop(index, axis.size)

    def clause(self, clause: Clause) -> tuple[str, str]:
        if clause.kind == "repeat":
            return _for_loop("Pass", clause.count)
        return "IF Transfer THEN" if clause.kind == "after_manual" else "IF Stale THEN", "END_IF;"

    def assignment(self, step: Step, at: str) -> str:
        return f"{self.target(step, at)} := {self.text(step.value, at)}"

    def statement(self, text: str) -> str:
        lines = wrap(f"{text};", LINE_WIDTH, subsequent_indent=INDENT, break_long_words=False, break_on_hyphens=False)
        return "\n".join(lines)
