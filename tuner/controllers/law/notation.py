"""Terms as text. This notation is for people, with whole vectors; those of exported code build on it."""

from tuner.controllers.law.steps import Step
from tuner.controllers.law.terms import Term

_SUM, _PRODUCT, _SIGNED, _ATOM = range(4)
"""How tightly each kind of text binds."""
_BINDING = {"add": _SUM, "sub": _SUM, "mul": _PRODUCT, "div": _PRODUCT, "neg": _SIGNED}


class Notation:
    """`at` is the text of the index of the element that is wanted. Whole vectors need none."""

    operators = {"add": " + ", "sub": " − ", "mul": "·", "div": "/", "neg": "−"}

    def number(self, value: float) -> str:
        return f"{value:g}"

    def leaf(self, term: Term, at: str) -> str:
        return term.name

    def product(self, matrix: Term, vector: Term, at: str) -> str:
        return f"{matrix.name}·{vector.name}"

    def pick(self, vector: Term, indices: Term, at: str) -> str:
        return f"{self._operand(vector, at, _ATOM)}[{indices.name}]"

    def call(self, function: str, args: list[str]) -> str:
        return f"{function}({', '.join(args)})"

    def text(self, term: Term, at: str = "") -> str:
        if term.op == "number":
            return self.number(term.value)
        if not term.args:
            return self.leaf(term, at)
        if term.op == "product":
            return self.product(term.args[0], term.args[1], at)
        if term.op == "pick":
            return self.pick(term.args[0], term.args[1], at)
        if term.op == "neg":
            return self.operators["neg"] + self._operand(term.args[0], at, _ATOM)
        if term.op in _BINDING:
            left = self._operand(term.args[0], at, _BINDING[term.op])
            right = self._operand(term.args[1], at, _BINDING[term.op] + 1)
            return left + self.operators[term.op] + right
        return self.call(term.op, [self.text(arg, at) for arg in term.args])

    def binding(self, term: Term) -> int:
        return _PRODUCT if term.op == "product" else _BINDING.get(term.op, _ATOM)

    def equation(self, step: Step) -> str:
        target = step.target[step.at] if step.at else step.target
        return f"{self.text(target)} = {self.text(step.value)}"

    def _operand(self, term: Term, at: str, least_binding: int) -> str:
        text = self.text(term, at)
        return f"({text})" if self.binding(term) < least_binding else text


class ElementNotation(Notation):
    """One element of a term, as a programming language spells it."""

    operators = {"add": " + ", "sub": " - ", "mul": " * ", "div": " / ", "neg": "-"}

    def pick(self, vector: Term, indices: Term, at: str) -> str:
        return self.text(vector, f"{indices.name}[{at}]")

    def binding(self, term: Term) -> int:
        return self.binding(term.args[0]) if term.op == "pick" else _BINDING.get(term.op, _ATOM)
