"""From a user's text to an expression tree. The text is never evaluated, and none of it is kept."""

import math
import re
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple, NoReturn

from tuner import caps
from tuner.errors import InputError, unknown
from tuner.kernel.symbolic.tree import Expr, apply, number, walk

_FUNCTIONS = ("sqrt", "exp", "log", "abs", "sign", "min", "max", "tanh", "sin", "cos")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|(?P<mark>\*\*|\S))"
)
_TYPESET = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "²": "^2", "³": "^3"})
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_QUOTED = 25
"""Characters on each side of a mistake that its message shows."""


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str | float, names: Mapping[str, Expr], place: str) -> Expr:
    """Read an expression in which `names` may be used. `place` says where it stands, for the error message."""
    if not isinstance(text, str):
        return number(text)
    if len(text) > caps.EXPRESSION_LENGTH:
        raise InputError(f"{place}: longer than the limit of {caps.EXPRESSION_LENGTH} characters; shorten it.")
    tree = _Parser(text.translate(_TYPESET).strip(), names, place).whole()
    if any(node.op == "number" and not abs(node.value) <= caps.MAGNITUDE for node in walk([tree])):
        raise InputError(f"{place}: a constant in it is infinite or undefined; look for a division by zero or a power.")
    return tree


class _Parser:
    """Recursive descent. A product may be written without `*`, as textbooks do, where that has one reading."""

    def __init__(self, text: str, names: Mapping[str, Expr], place: str) -> None:
        self.text = text
        self.names = names
        self.place = place
        found = ((match, str(match.lastgroup)) for match in _TOKEN.finditer(text))
        self.tokens = [_Token(kind, match[kind], match.start(kind)) for match, kind in found]
        self.tokens.append(_Token("end", "", len(text)))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *marks: str) -> str | None:
        if self.next.kind != "mark" or self.next.text not in marks:
            return None
        self.position += 1
        return self.tokens[self.position - 1].text

    def fail(self, problem: str, token: _Token | None = None) -> NoReturn:
        at = (token or self.next).start
        near = self.text[max(0, at - _QUOTED) : at + _QUOTED]
        raise InputError(f"{self.place}: at character {at + 1}, near {near!r}: {problem}")

    def unexpected(self, wanted: str) -> NoReturn:
        if self.next.text == ",":
            self.fail("a comma cannot stand here; write decimals with a point, as in 16.7.")
        found = repr(self.next.text[:20]) if self.next.text else "the end"
        self.fail(f"expected {wanted} but found {found}; write it like 12.8*exp(-3*s)/(16.7*s + 1) or k*sqrt(h).")

    def whole(self) -> Expr:
        tree = self.sum()
        if self.next.kind != "end":
            self.unexpected("an operator (+ - * / ^)")
        return tree

    def sum(self) -> Expr:
        tree = self.product()
        while mark := self.take("+", "-"):
            tree = apply("add" if mark == "+" else "sub", tree, self.product())
        return tree

    def product(self) -> Expr:
        tree = self.signed()
        divided = False
        while True:
            if mark := self.take("*", "/"):
                divided = mark == "/"
                tree = apply("div" if divided else "mul", tree, self.signed())
            elif self.next.kind == "name" or self.next.text in _BRACKETS:
                if divided:
                    self.fail("a/b c has two readings; bracket the whole denominator, a/(b*c), or write a/b*c.")
                tree = apply("mul", tree, self.power())
            else:
                return tree

    def signed(self) -> Expr:
        self.depth += 1
        if self.depth > caps.EXPRESSION_NESTING:
            self.fail(f"nested deeper than the limit of {caps.EXPRESSION_NESTING} levels; flatten it.")
        mark = self.take("+", "-")
        tree = self.signed() if mark else self.power()
        self.depth -= 1
        return apply("neg", tree) if mark == "-" else tree

    def power(self) -> Expr:
        following = self.tokens[min(self.position + 1, len(self.tokens) - 1)].text
        if self.next.text == "e" and "e" not in self.names and following in ("^", "**"):
            self.position += 2
            return apply("exp", self.exponent(textbook=True))
        base = self.atom()
        if not self.take("^", "**"):
            return base
        exponent = self.exponent(textbook=False)
        return apply("sqrt", base) if exponent is number(0.5) else apply("pow", base, exponent)

    def exponent(self, textbook: bool) -> Expr:
        bracketed = self.next.text in _BRACKETS
        tree = self.signed()
        if textbook and not bracketed and self.next.kind == "name":
            self.fail("bracket the exponent, as in e^(-3s) or exp(-3*s).")
        return tree

    def atom(self) -> Expr:
        token = self.next
        if opening := self.take(*_BRACKETS):
            return self.closed(self.sum(), _BRACKETS[opening])
        if token.kind not in ("number", "name"):
            self.unexpected("a number, a name or a bracket")
        self.position += 1
        if token.kind == "number":
            return number(float(token.text))
        if token.text in self.names:
            if token.text in _FUNCTIONS and self.next.text == "(":
                self.fail(f"{token.text!r} is one of your own names, so it is no function here; rename it.", token)
            return self.names[token.text]
        if token.text in _FUNCTIONS:
            return self.call(token)
        if token.text == "pi":
            return number(math.pi)
        if token.text[:-1] in self.names and token.text[-1] == "s" and "s" in self.names:
            self.fail(f"unknown name {token.text!r}; write {token.text[:-1]}*s.", token)
        self.fail(unknown("name", token.text, [*self.names, *_FUNCTIONS, "pi"]), token)

    def closed(self, tree: Expr, closing: str) -> Expr:
        if not self.take(closing):
            self.unexpected(repr(closing))
        return tree

    def call(self, token: _Token) -> Expr:
        if not self.take("("):
            self.fail(f"{token.text} needs brackets, as in {token.text}(x).", token)
        args = [self.sum()]
        if token.text not in ("min", "max"):
            return self.closed(apply(token.text, args[0]), ")")
        while self.take(","):
            args.append(self.sum())
        if len(args) < 2:
            self.fail(f"{token.text} takes two or more values, as in {token.text}(x, 0).", token)
        return self.closed(reduce(lambda a, b: apply(token.text, a, b), args), ")")
