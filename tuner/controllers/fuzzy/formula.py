"""A system's inference in closed form: memberships, rules and centroid, with nothing sampled or interpolated.

The simulator compiles it, and exported code spells it out.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from math import inf

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.fuzzy.cuts import Band, Corners, bands, overlaps
from tuner.controllers.fuzzy.parts import ANY, FuzzyTerm, Rule, Variable
from tuner.controllers.fuzzy.system import FuzzySystem
from tuner.kernel.symbolic.numeric import node_values
from tuner.kernel.symbolic.tree import ONE, ZERO, Expr, apply, substitute, symbol, walk

# Beyond these a table is far quicker, to compile and to run.
_MOST_RULES = 125
_MOST_BANDS = 80
_NO_AREA = 1e-30
"""Where no rule fires, a moment of zero over this leaves the output at mid-range. It fits a 32-bit float."""
_ARGUMENTS = symbol("argument", "a"), symbol("argument", "b")
_OPERATORS = {
    "min": lambda a, b: apply("min", a, b),
    "prod": lambda a, b: a * b,
    "max": lambda a, b: apply("max", a, b),
    "probor": lambda a, b: a + b - a * b,
}
_INFIX = {"add": ("+", 1), "sub": ("-", 1), "mul": ("*", 2), "div": ("/", 2)}
"""The sign of each, and how tightly it binds."""


class _NoFormulaError(Exception):
    """The system has a part with no closed form."""


@dataclass(frozen=True, eq=False)
class Formula:
    inputs: int
    """How many it has."""
    output: Expr
    names: dict[Expr, str]
    """Of the steps on the way to it."""

    def of(self, *arguments: Expr) -> Expr:
        """The output, for inputs within their ranges."""
        return substitute([self.output], dict(zip(_ARGUMENTS, arguments, strict=False)))[0]

    def __call__(self, *arguments: Floats) -> Floats:
        """The same for arrays, which broadcast."""
        values = node_values([self.output], dict(zip(_ARGUMENTS, arguments, strict=False)))
        return np.asarray(values[self.output])

    def lines(self, prefix: str = "") -> Iterator[tuple[str, str]]:
        """Each step's name and value, from `a` and `b` to `output`, as C and Python write them.

        `prefix` goes before `min` and `max`.
        """
        written: dict[Expr, tuple[str, float]] = {}

        def operand(node: Expr, binding: float) -> str:
            text, own = written[node]
            return text if own >= binding else f"({text})"

        for node in walk([*self._steps, self.output]):
            if node.op in _INFIX:
                sign, binding = _INFIX[node.op]
                left, right = node.args
                written[node] = f"{operand(left, binding)} {sign} {operand(right, binding + 1)}", binding
            elif node.args:
                written[node] = f"{prefix}{node.op}({', '.join(operand(arg, 0) for arg in node.args)})", inf
            else:
                written[node] = (node.key if node.op == "symbol" else repr(node.value)), inf
            if node in self.names and node is not self.output:
                yield self.names[node], written[node][0]
                written[node] = self.names[node], inf
        yield "output", written[self.output][0]

    @property
    def _steps(self) -> list[Expr]:
        """Those that the output needs, in the order in which they were named."""
        needed = set(walk([self.output]))
        return [node for node in self.names if node in needed]


def _corners(term: FuzzyTerm) -> Corners:
    """Of a term with straight sides. An open shoulder's are infinite."""
    match term.shape, term.parameters:
        case "trimf", (a, b, c):
            return a, b, b, c
        case "trapmf", (a, b, c, d) if b <= c:
            return a, b, c, d
        case "linsmf", (a, b):
            return a, b, inf, inf
        case "linzmf", (c, d):
            return -inf, -inf, c, d
    raise _NoFormulaError


def _shifted(x: Expr, by: float) -> Expr:
    shifted: Expr = x + by if by >= 0 else x - -by
    return shifted


def _membership(term: FuzzyTerm, x: Expr, limits: tuple[float, float]) -> Expr:
    a, b, c, d = _corners(term)
    low, high = limits
    rises = a > -inf and b > low
    falls = d < inf and c < high
    if (rises and a == b) or (falls and c == d):
        raise _NoFormulaError
    sides = []
    if rises:
        sides.append(_shifted(x, -a) * (1 / (b - a)))
    if falls:
        sides.append((d - x) * (1 / (d - c)))
    if b < c or len(sides) < 2:
        sides.append(ONE)
    return apply("max", reduce(_OPERATORS["min"], sides), ZERO)


def _polynomial(factors: Sequence[float], t: Expr) -> Expr:
    """t·(factors[0] + t·(factors[1] + …))."""
    return reduce(lambda inner, factor: t * (factor + inner), reversed(factors), ZERO)


class _FormulaBuilder:
    def __init__(self, system: FuzzySystem) -> None:
        self.system = system
        self.variable: Variable = system.outputs[0]
        self.middle = sum(self.variable.range) / 2
        self.names: dict[Expr, str] = {}
        self.degrees = [self._degrees(x, variable) for x, variable in zip(_ARGUMENTS, system.inputs, strict=False)]
        self.rules = [(rule.then[0], self._strength(rule)) for rule in system.rules if rule.then[0] != ANY]
        self.terms = {term.name: term for term in self.variable.terms}
        self.area: Expr = ZERO
        self.moment: Expr = ZERO
        self.pieces = 0

    def _named(self, name: str, value: Expr) -> Expr:
        """The terms' own names may be any text, so steps are numbered as a .fis file numbers the terms."""
        if value.args and value not in self.names:
            taken = sum(other.rpartition("_")[0] == name for other in self.names.values())
            self.names[value] = f"{name}_{taken + 1}"
        return value

    def _degrees(self, x: Expr, variable: Variable) -> dict[str, Expr]:
        degrees = {}
        for term in variable.terms:
            degrees[term.name] = self._named(f"{x.key}_in", _membership(term, x, variable.range))
            degrees[f"not {term.name}"] = 1 - degrees[term.name]
        return degrees

    def _strength(self, rule: Rule) -> Expr:
        method = self.system.and_method if rule.connective == "and" else self.system.or_method
        if method not in _OPERATORS or rule.then[0].startswith("not "):
            raise _NoFormulaError
        conditions = [degrees[word] for degrees, word in zip(self.degrees, rule.when, strict=True) if word != ANY]
        return self._named("rule", rule.weight * reduce(_OPERATORS[method], conditions))

    def _add(self, area: Expr, moment: Expr, positive: bool = True) -> None:
        self.area = self._named("area", self.area + area if positive else self.area - area)
        self.moment = self._named("moment", self.moment + moment if positive else self.moment - moment)

    def _add_cut(self, level: Expr, shape: Iterable[Band], positive: bool = True) -> None:
        for band in shape:
            self.pieces += 1
            if self.pieces > _MOST_BANDS:
                raise _NoFormulaError
            cut = apply("min", level, band.top) if band.top < 1 else level
            if band.bottom:
                cut = apply("max", cut - band.bottom, ZERO)
            cut = self._named("cut", cut)
            self._add(_polynomial(band.area, cut), _polynomial(band.moment, cut), positive)

    def _union_of_cuts(self) -> None:
        """The union is the terms, less what each two share, plus what each three share, and so on."""
        words = [name for name in self.terms if any(word == name for word, _ in self.rules)]
        levels = []
        for name in words:
            strengths = [strength for word, strength in self.rules if word == name]
            levels.append(self._named("level", reduce(_OPERATORS["max"], strengths)))
        for group, shape in overlaps([_corners(self.terms[name]) for name in words], self.variable.range):
            lowest = reduce(_OPERATORS["min"], [levels[index] for index in group])
            self._add_cut(self._named("cut", lowest), shape, positive=len(group) % 2 == 1)

    def _sum_of_scaled_terms(self) -> None:
        for word, strength in self.rules:
            wholes = [band.whole for band in bands([_corners(self.terms[word])], self.variable.range)]
            self._add(strength * sum(area for area, _ in wholes), strength * sum(moment for _, moment in wholes))

    def _weighted_average(self) -> None:
        for word, strength in self.rules:
            *slopes, constant = self.terms[word].parameters
            linear = sum((slope * x for slope, x in zip(slopes, _ARGUMENTS, strict=False)), ZERO)
            self._add(strength, strength * _shifted(linear, constant - self.middle))

    def formula(self) -> Formula:
        match self.system.implication, self.system.aggregation, self.system.defuzzifier:
            case "min", "max", "centroid":
                self._union_of_cuts()
            case "prod", "sum", "centroid":
                self._sum_of_scaled_terms()
            case _, _, "wtaver":
                self._weighted_average()
            case _:
                raise _NoFormulaError
        centroid = self.moment / apply("max", self.area, _NO_AREA)
        return Formula(len(self.system.inputs), _shifted(centroid, self.middle), self.names)


@lru_cache(maxsize=16)
def formula_of(system: FuzzySystem) -> Formula | None:
    """For a system of one or two inputs and one output; None where it has no closed form.

    It has one if its terms have straight, sloping sides, and it takes the centroid after min and max or after
    product and sum, or is a Sugeno system that takes the weighted average.
    """
    if len(system.rules) > _MOST_RULES:
        return None
    try:
        return _FormulaBuilder(system).formula()
    except _NoFormulaError:
        return None
