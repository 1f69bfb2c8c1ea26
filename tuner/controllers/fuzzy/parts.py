"""The terms, variables and rules that a fuzzy system is made of."""

from collections.abc import Sequence
from math import inf, isinf
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from tuner.arrays import Floats
from tuner.controllers.fuzzy.membership import SHAPES, SUGENO_SHAPES
from tuner.controllers.fuzzy.operators import BY_AREA, DEFUZZIFIERS
from tuner.errors import unknown

MAX_NAME = 200
MAX_VARIABLES = 32
MAX_TERMS = 100
MAX_RULES = 2000
ANY = "*"
INFINITIES = {-inf: "-Inf", inf: "Inf"}
"""JSON has no number for these, so they are stored as text, which pydantic reads back as numbers."""


def _printable(name: str) -> str:
    if len(name) > MAX_NAME or not name.isprintable():
        raise ValueError(f"a name is at most {MAX_NAME} printable characters on one line; rename {name[:40]!r}")
    return name


def _moderate(value: float) -> float:
    if not abs(value) <= 1e100:
        raise ValueError(f"{value} cannot be used; give a finite number between -1e100 and 1e100")
    return value


def _moderate_or_infinite(value: float) -> float:
    return value if isinf(value) else _moderate(value)


def _storable(value: float) -> float | str:
    return INFINITIES.get(value, value)


Name = Annotated[str, AfterValidator(_printable)]
Number = Annotated[float, AfterValidator(_moderate)]
Parameter = Annotated[
    float,
    AfterValidator(_moderate_or_infinite),
    PlainSerializer(_storable),
    WithJsonSchema({"anyOf": [{"type": "number"}, {"enum": list(INFINITIES.values())}]}),
]


class Value(BaseModel):
    """An immutable record that refuses unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class FuzzyTerm(Value):
    """A named membership function, with its parameters in MATLAB's order; or a Sugeno output's value.

    A `constant` has one parameter. A `linear` has a coefficient for each input and then a constant.
    The outer corners of a `trimf`, `trapmf` or `pimf` may be -Inf or Inf, for a shoulder that never falls.
    """

    name: Name
    shape: str = "trimf"
    parameters: tuple[Parameter, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shape in SHAPES:
            try:
                SHAPES[self.shape].check(self.parameters)
            except ValueError as error:
                raise ValueError(f"{self.shape} {error}") from None
        elif self.shape not in SUGENO_SHAPES:
            raise ValueError(unknown("membership function", self.shape, [*SHAPES, *SUGENO_SHAPES]))
        elif any(map(isinf, self.parameters)):
            raise ValueError(f"a {self.shape} term cannot be infinite; give finite numbers")
        return self

    def degree(self, x: Floats) -> Floats:
        """The membership of each element of the vector `x`."""
        return SHAPES[self.shape].degree(x, *self.parameters)

    @property
    def landmarks(self) -> Sequence[float]:
        return SHAPES[self.shape].landmarks(*self.parameters)

    def check_role(self, inputs: int, defuzzifier: str | None) -> None:
        """Raise ValueError unless this suits an output with that defuzzifier, or an input if there is none."""
        what = f"the term {self.name!r}"
        if defuzzifier in DEFUZZIFIERS["sugeno"]:
            count = {"constant": 1, "linear": inputs + 1}.get(self.shape)
            if count is None:
                raise ValueError(f"{what} is a {self.shape}; a Sugeno output's terms must be constant or linear")
            if len(self.parameters) != count:
                raise ValueError(f"{what} has {len(self.parameters)} parameters; give this {self.shape} term {count}")
        elif self.shape in SUGENO_SHAPES:
            raise ValueError(f"{what} is {self.shape}, which only a Sugeno output can be; use a shape such as trimf")
        elif defuzzifier in BY_AREA and self.shape in ("trimf", "trapmf", "pimf") and len(set(self.parameters)) == 1:
            raise ValueError(f"{what} has no area; widen it, or use a Sugeno system with constant terms")


class Variable(Value):
    """An input or an output: its range (low, high) and its terms."""

    name: Name
    range: tuple[Number, Number] = (-1.0, 1.0)
    terms: tuple[FuzzyTerm, ...] = Field(max_length=MAX_RULES)

    @field_validator("range")
    @classmethod
    def _check_range(cls, limits: tuple[float, float]) -> tuple[float, float]:
        low, high = limits
        if high - low <= max(1e-9 * abs(low), 1e-100):
            raise ValueError(f"the range [{low:g} {high:g}] is empty or reversed; give the low end, then the high end")
        return limits

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if len(self.indices()) != 2 * len(self.terms) + 1:
            raise ValueError(f"rules could not tell the terms of {self.name!r} apart; give each a name of its own")
        return self

    def indices(self) -> dict[str, int]:
        """What a rule may say of this variable, with MATLAB's number for it: from 1, negative for NOT, 0 for any."""
        words = {ANY: 0}
        for number, term in enumerate(self.terms, 1):
            words |= {term.name: number, f"not {term.name}": -number}
        return words


class Rule(Value):
    """`when` has an entry for each input and `then` for each output: a term's name, `not NAME`, or `*` for any."""

    when: tuple[str, ...]
    then: tuple[str, ...]
    weight: float = 1.0
    connective: Literal["and", "or"] = "and"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 <= self.weight <= 1:
            raise ValueError(f"the rule's weight is {self.weight:g}; give one from 0 to 1")
        if set(self.when) <= {ANY}:
            raise ValueError("the rule tests no input; name a term of at least one")
        return self

    def check_words(self, inputs: Sequence[dict[str, int]], outputs: Sequence[dict[str, int]], kind: str) -> None:
        """Raise ValueError unless the rule fits variables with these `Variable.indices`."""
        for side, words, variables in (("input", self.when, inputs), ("output", self.then, outputs)):
            if len(words) != len(variables):
                raise ValueError(f"{len(words)} terms for {len(variables)} {side}s; give one each, or {ANY!r} for any")
            for word, indices in zip(words, variables, strict=True):
                if word not in indices:
                    raise ValueError(unknown(f"{side} term", word, indices))
                if indices[word] < 0 and (side, kind) == ("output", "sugeno"):
                    raise ValueError("a Sugeno output cannot be negated; name the term that it should take")
