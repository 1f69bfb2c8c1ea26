"""A fuzzy inference system as a plain value."""

from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, ValidationInfo, field_validator, model_validator

from tuner.controllers.fuzzy.inference import Engine
from tuner.controllers.fuzzy.operators import CONJUNCTIONS, DEFUZZIFIERS, DISJUNCTIONS, SPELLINGS
from tuner.controllers.fuzzy.parts import MAX_RULES, MAX_TERMS, MAX_VARIABLES, Name, Rule, Value, Variable
from tuner.errors import InputError, unknown

_OPERATORS = {
    "and_method": CONJUNCTIONS,
    "or_method": DISJUNCTIONS,
    "implication": CONJUNCTIONS,
    "aggregation": DISJUNCTIONS,
}


def method_name(field: str, spelling: str, kind: str) -> str:
    """MATLAB's name for the operator or defuzzifier given for a field of FuzzySystem; ValueError if there is none."""
    known = _OPERATORS.get(field) or DEFUZZIFIERS[kind]
    name = SPELLINGS.get(spelling.lower(), spelling.lower())
    if name not in known:
        raise ValueError(unknown(f"{kind.title()} {field.replace('_', ' ')}", spelling, known))
    return name


class FuzzySystem(Value):
    """A type-1 Mamdani or Sugeno system. Call it with one argument for each input.

    In TOML, under any table name:

        [system]
        name = "valve"
        rules = [
          { when = ["low"], then = ["shut"] },
          { when = ["not low"], then = ["open"], weight = 0.5 },
        ]

        [[system.inputs]]
        name = "error"
        range = [-10, 10]
        terms = [{ name = "low", shape = "zmf", parameters = [-2, 6] }]

        [[system.outputs]]
        name = "opening"
        range = [0, 1]
        terms = [{ name = "shut", parameters = [0, 0, 0.5] }, { name = "open", parameters = [0.5, 1, 1] }]

    A range is [-1, 1] and a shape is `trimf` unless given. In a rule, `*` stands for any value, and
    `connective = "or"` joins the conditions by OR. `kind = "sugeno"` takes `constant` and `linear` output terms,
    and defuzzifies by `wtaver` unless told otherwise. As in MATLAB, its implication is always `prod` and its
    aggregation `sum`; Octave instead merges rules with equal outputs by the stated aggregation.

    Limits: 32 inputs, 32 outputs, 2,000 rules, 100 terms a variable (2,000 for a Sugeno output) and 200 characters
    a name.
    """

    name: Name = "fuzzy"
    kind: Literal["mamdani", "sugeno"] = "mamdani"
    inputs: tuple[Variable, ...] = Field(min_length=1, max_length=MAX_VARIABLES)
    outputs: tuple[Variable, ...] = Field(min_length=1, max_length=MAX_VARIABLES)
    rules: tuple[Rule, ...] = Field(min_length=1, max_length=MAX_RULES)
    and_method: str = "min"
    or_method: str = "max"
    implication: str = "min"
    aggregation: str = "max"
    defuzzifier: str = "centroid"

    @model_validator(mode="before")
    @classmethod
    def _sugeno_methods(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("kind") == "sugeno":
            return {"defuzzifier": "wtaver", **data, "implication": "prod", "aggregation": "sum"}
        return data

    @field_validator(*_OPERATORS, "defuzzifier")
    @classmethod
    def _known_method(cls, spelling: str, info: ValidationInfo) -> str:
        return method_name(str(info.field_name), spelling, info.data.get("kind", "mamdani"))

    @model_validator(mode="after")
    def _check(self) -> Self:
        for variables, defuzzifier in ((self.inputs, None), (self.outputs, self.defuzzifier)):
            for variable in variables:
                if len(variable.terms) > MAX_TERMS and defuzzifier not in DEFUZZIFIERS["sugeno"]:
                    raise ValueError(f"{variable.name!r} has more than the limit of {MAX_TERMS} terms; use fewer")
                for term in variable.terms:
                    term.check_role(len(self.inputs), defuzzifier)
        inputs = [variable.indices() for variable in self.inputs]
        outputs = [variable.indices() for variable in self.outputs]
        for number, rule in enumerate(self.rules, 1):
            try:
                rule.check_words(inputs, outputs, self.kind)
            except ValueError as error:
                raise ValueError(f"rule {number}: {error}") from None
        return self

    def __call__(self, *values: ArrayLike) -> Any:
        """The output: a float for scalars, an array for arrays (which broadcast), a tuple for several outputs.

        It is nan where no rule fires or an input is nan. As in MATLAB, inputs are not held within their ranges.
        A Mamdani output is integrated over 400 cells or more, and its maxima are placed to 0.1 % of its range;
        MATLAB samples 101 points, so its figures can differ from these by up to about 1 % of the range.
        """
        if len(values) != len(self.inputs):
            names = ", ".join(repr(variable.name) for variable in self.inputs)
            raise InputError(f"{self.name!r} was given {len(values)} arguments; give one for each input: {names}.")
        try:
            arrays = np.broadcast_arrays(*(np.asarray(value, dtype=np.float64) for value in values))
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.name!r} takes numbers, or arrays whose shapes broadcast ({error}).") from None
        results = tuple(result if result.ndim else float(result) for result in _prepared(self)(*arrays))
        return results if len(results) > 1 else results[0]


@lru_cache(maxsize=16)
def _prepared(system: FuzzySystem) -> Engine:
    return Engine(
        system.inputs,
        system.outputs,
        system.rules,
        connectives={"and": CONJUNCTIONS[system.and_method], "or": DISJUNCTIONS[system.or_method]},
        implication=CONJUNCTIONS[system.implication],
        aggregation=DISJUNCTIONS[system.aggregation],
        defuzzifier=system.defuzzifier,
    )
