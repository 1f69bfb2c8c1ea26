"""Reading a `skfuzzy.control.ControlSystem`."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from pydantic import ValidationError

from tuner.controllers.fuzzy.operators import CONJUNCTIONS, DISJUNCTIONS, Operator
from tuner.controllers.fuzzy.parts import ANY, Rule, Variable
from tuner.controllers.fuzzy.samples import term_through
from tuner.controllers.fuzzy.system import FuzzySystem
from tuner.errors import InputError, unknown

_PROBES = ((0.3, 0.8), (0.9, 0.4), (1.0, 0.6), (0.0, 0.7))
"""Pairs of degrees at which no two of the known operators agree throughout."""

_Condition = tuple[str, str]
"""An input, and a term of it or `not TERM`."""


def is_control_system(value: Any) -> bool:
    """Whether it comes from scikit-fuzzy, without importing that."""
    return any(kind.__module__.startswith("skfuzzy.") for kind in type(value).__mro__)


def _operator(function: Any, known: Mapping[str, Operator], what: str) -> str:
    """Its name, from what it does."""
    values = [float(function(*pair)) for pair in _PROBES]
    for name, operator in known.items():
        if np.allclose(operator(*np.array(_PROBES).T), values):
            return name
    raise ValueError(f"its {what} is none of {', '.join(known)}; use one of those")


def _shared_operator(functions: Sequence[Any], known: Mapping[str, Operator], what: str) -> str:
    names = {_operator(function, known, what) for function in functions}
    if len(names) > 1:
        raise ValueError(f"its rules differ in their {what} ({', '.join(sorted(names))}); give them all the same")
    return names.pop() if names else next(iter(known))


def _variable(variable: Any) -> Variable:
    universe = np.asarray(variable.universe, dtype=float)
    if universe.ndim != 1 or len(universe) < 2 or not (np.diff(universe) > 0).all():
        raise ValueError(f"the universe of {variable.label!r} does not rise; give its points in ascending order")
    terms = [term_through(str(name), universe, np.asarray(term.mf, float)) for name, term in variable.terms.items()]
    return Variable(name=str(variable.label), range=(universe[0], universe[-1]), terms=tuple(terms))


def _joins(clause: Any, negated: bool = False) -> set[str]:
    """Which of `and` and `or` it has, once each NOT is moved in to the terms."""
    kind = getattr(clause, "kind", None)
    if kind is None:
        return set()
    if kind == "not":
        return _joins(clause.term1, not negated)
    own = "and" if (kind == "and") != negated else "or"
    return {own} | _joins(clause.term1, negated) | _joins(clause.term2, negated)


def _negates_a_group(clause: Any) -> bool:
    kind = getattr(clause, "kind", None)
    if kind == "not":
        return bool(_joins(clause.term1))
    return kind is not None and (_negates_a_group(clause.term1) or _negates_a_group(clause.term2))


def _alternatives(clause: Any, negated: bool = False) -> list[list[_Condition]]:
    """The clause as an OR of ANDs."""
    kind = getattr(clause, "kind", None)
    if kind is None:
        return [[(str(clause.parent.label), f"not {clause.label}" if negated else str(clause.label))]]
    if kind == "not":
        return _alternatives(clause.term1, not negated)
    first = _alternatives(clause.term1, negated)
    second = _alternatives(clause.term2, negated)
    if (kind == "and") != negated:
        return [one + other for one, other in product(first, second)]
    return first + second


def _rules(rule: Any, inputs: list[str], outputs: list[str], methods: tuple[str, str]) -> list[Rule]:
    """One for each conclusion. A rule that mixes AND and OR is split at each OR, which max aggregation joins again."""
    alternatives = _alternatives(rule.antecedent)
    conditions = [condition for alternative in alternatives for condition in alternative]
    joins = _joins(rule.antecedent)
    connective = "and"
    if joins == {"or"} and len(dict(conditions)) == len(conditions):
        alternatives = [conditions]
        connective = "or"
    needs_max = len(alternatives) > 1 and methods[1] != "max"
    needs_duals = _negates_a_group(rule.antecedent) and methods not in (("min", "max"), ("prod", "probor"))
    if needs_max or needs_duals:
        raise ValueError(f"'IF {rule.antecedent}' can be read only with min and max; write it as simpler rules")
    rules = []
    for alternative, conclusion in product(alternatives, rule.consequent):
        words = dict(alternative)
        if len(words) < len(set(alternative) if methods[0] == "min" else alternative):
            raise ValueError(f"'IF {rule.antecedent}' joins terms of one input by AND; define their overlap as a term")
        term = conclusion.term
        when = tuple(words.get(name, ANY) for name in inputs)
        then = tuple(str(term.label) if str(term.parent.label) == name else ANY for name in outputs)
        rules.append(
            Rule.model_validate({"when": when, "then": then, "weight": conclusion.weight, "connective": connective})
        )
    return rules


def _in_order(antecedents: list[Any], order: Sequence[str] | None) -> list[Any]:
    by_name = {str(variable.label): variable for variable in antecedents}
    if len(by_name) < len(antecedents):
        raise ValueError("two of its antecedents have one label; give each its own")
    if order is None:
        return antecedents
    for name in order:
        if name not in by_name:
            raise ValueError(unknown("antecedent", str(name), by_name))
    if sorted(order) != sorted(by_name):
        raise ValueError(f"`inputs` must name each antecedent once; give {list(by_name)} in the order that you mean")
    return [by_name[name] for name in order]


def _converted(system: Any, order: Sequence[str] | None) -> FuzzySystem:
    from skfuzzy import control

    if isinstance(system, control.ControlSystemSimulation):
        system = system.ctrl
    if not isinstance(system, control.ControlSystem):
        raise ValueError(f"it is a {type(system).__name__}; give a skfuzzy.control.ControlSystem")
    rules = [node for node in system.graph.nodes() if isinstance(node, control.Rule)]
    if not rules:
        raise ValueError("it has no rules; add them")
    tested = [term.parent for rule in rules for term in rule.antecedent_terms]
    concluded = [conclusion.term.parent for rule in rules for conclusion in rule.consequent]
    for variables, kind in ((tested, control.Antecedent), (concluded, control.Consequent)):
        for variable in variables:
            if not isinstance(variable, kind):
                raise ValueError(
                    f"its rules pass through {variable.label!r}; write them straight from antecedents to consequents"
                )
    consequents = list(dict.fromkeys(concluded))
    for variable in consequents:
        if _operator(variable.accumulation_method, DISJUNCTIONS | CONJUNCTIONS, "accumulation_method") != "max":
            raise ValueError(f"{variable.label!r} does not accumulate by the maximum; leave its accumulation_method be")
    defuzzifiers = {variable.defuzzify_method for variable in consequents}
    if len(defuzzifiers) > 1:
        raise ValueError("its consequents differ in their defuzzify_method; give them all the same")

    def method(kind: str, known: Mapping[str, Operator]) -> str:
        using = [rule for rule in rules if kind in _joins(rule.antecedent) or _negates_a_group(rule.antecedent)]
        return _shared_operator([getattr(rule, f"{kind}_func") for rule in using], known, f"{kind}_func")

    methods = method("and", CONJUNCTIONS), method("or", DISJUNCTIONS)
    inputs = [_variable(variable) for variable in _in_order(list(dict.fromkeys(tested)), order)]
    outputs = [_variable(variable) for variable in consequents]
    names = [variable.name for variable in inputs], [variable.name for variable in outputs]
    return FuzzySystem(
        name="skfuzzy",
        inputs=tuple(inputs),
        outputs=tuple(outputs),
        rules=tuple(converted for rule in rules for converted in _rules(rule, *names, methods)),
        and_method=methods[0],
        or_method=methods[1],
        defuzzifier=defuzzifiers.pop(),
    )


def from_skfuzzy(system: Any, inputs: Sequence[str] | None = None) -> FuzzySystem:
    """A `skfuzzy.control.ControlSystem` as a fuzzy system that can be called, or tuned as a strategy's `fis`.

    `inputs` gives the antecedents' labels in order; a controller takes the first for the error. By default they are
    in the order in which the rules first name them. What cannot be converted raises an InputError that says why.
    """
    try:
        return _converted(system, inputs)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
    except ValueError as error:
        reason = str(error)
    raise InputError(f"cannot convert the scikit-fuzzy system: {reason}{'' if reason.endswith(('.', '?')) else '.'}")
