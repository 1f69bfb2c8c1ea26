"""A fuzzy system as a `skfuzzy.control.ControlSystem`."""

import operator
from functools import reduce
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.fuzzy.operators import CONJUNCTIONS, DISJUNCTIONS, midpoints
from tuner.controllers.fuzzy.parts import ANY, FuzzyTerm, Rule, Variable
from tuner.controllers.fuzzy.system import FuzzySystem
from tuner.errors import InputError

_POINTS = 401
"""Of a universe, besides the terms' corners."""
_BESIDE_A_CORNER = np.geomspace(1e-6, 1e-3, 7)
"""A weakly fired term meets its neighbour close to that one's foot, and scikit-fuzzy sees only the universe."""
_APART = 1e-9
"""As a share of the range: points of a universe that are closer than this are one, and a jump is ten times as wide."""
_BAR_WIDTH = 1e-3
"""Likewise."""
_CELLS = 20_000
"""Over which a term's area and centre are found."""


def _universe(variable: Variable, beside: Floats) -> Floats:
    """It has every corner, the points at these shares of the range `beside` it, and one on each side of a jump."""
    low, high = variable.range
    apart = _APART * (high - low)
    marks = [low, high]
    for term in variable.terms:
        for mark in term.landmarks:
            if low <= mark <= high:
                around = mark + 10 * apart * np.array([-1, 0, 1])
                marks += list(around) if np.ptp(term.degree(around)) > _BAR_WIDTH else [mark]
    corners = np.unique(np.clip(marks, low, high))
    nearby = np.add.outer(corners, (high - low) * np.concatenate([-beside, beside])).ravel()
    others = np.concatenate([np.linspace(low, high, _POINTS), nearby[(low < nearby) & (nearby < high)]])
    return np.union1d(corners, others[np.abs(others[:, None] - corners).min(axis=1) > apart])


def _sampled(kind: Any, variable: Variable, words: set[str]) -> Any:
    """`words` are what the rules conclude of an output. Each `not NAME` among them gets a term of its own."""
    universe = _universe(variable, _BESIDE_A_CORNER if words else np.zeros(0))
    made = kind(universe, variable.name)
    for term in variable.terms:
        made[term.name] = term.degree(universe)
        if f"not {term.name}" in words:
            made[f"not {term.name}"] = 1 - term.degree(universe)
    return made


def _weight_and_centre(term: FuzzyTerm, negated: bool, variable: Variable) -> tuple[float, float]:
    if term.shape == "linear" and any(term.parameters[:-1]):
        raise InputError("scikit-fuzzy has no linear Sugeno terms; export this design with --format fis instead.")
    if term.shape in ("linear", "constant"):
        return 1.0, term.parameters[-1]
    x = midpoints(np.linspace(*variable.range, _CELLS + 1))
    degree = 1 - term.degree(x) if negated else term.degree(x)
    return (float(degree.mean()), float(x @ degree / degree.sum())) if degree.any() else (0.0, x[0])


def _bars(kind: Any, variable: Variable, words: list[str]) -> tuple[Any, dict[str, tuple[str, float]]]:
    """An output whose centroid is a weighted average of its terms' centres; and each word's term and weight there.

    scikit-fuzzy only cuts terms off, and cannot scale them. For a narrow bar the two are the same.
    """
    indices = variable.indices()
    found = {
        word: _weight_and_centre(variable.terms[abs(indices[word]) - 1], indices[word] < 0, variable) for word in words
    }
    span = variable.range[1] - variable.range[0]
    centres = {word: round(centre / span, 6) * span for word, (_, centre) in found.items()}
    labels = {centre: word for word, centre in reversed(centres.items())}
    half = min([_BAR_WIDTH * span, *np.diff(sorted(labels)) / 2]) / 2
    edge = 10 * _APART * span
    universe = np.sort(np.add.outer(list(labels), [-half - edge, -half, half, half + edge]), axis=None)
    made = kind(universe, variable.name)
    made.accumulation_method = np.add
    for centre, label in sorted(labels.items()):
        made[label] = (np.abs(universe - centre) < half + edge / 2).astype(float)
    total = sum(found[word][0] for word in words)  # So that no bar is cut above its top.
    return made, {word: (labels[centres[word]], found[word][0] / total) for word in found}


def _condition(rule: Rule, inputs: list[Any]) -> Any:
    tests = [
        variable[word] if word in variable else ~variable[word.removeprefix("not ")]
        for variable, word in zip(inputs, rule.when, strict=True)
        if word != ANY
    ]
    return reduce(operator.and_ if rule.connective == "and" else operator.or_, tests)


def to_skfuzzy(system: FuzzySystem) -> Any:
    """The same inference for a system of one output, with the same names. InputError where scikit-fuzzy has none."""
    from skfuzzy import control

    (variable,) = system.outputs
    rules = [rule for rule in system.rules if rule.then[0] != ANY]
    words = [rule.then[0] for rule in rules]
    methods = system.implication, system.aggregation, system.defuzzifier
    if methods[:2] == ("min", "max"):
        output = _sampled(control.Consequent, variable, set(words))
        output.defuzzify_method = system.defuzzifier
        conclusions = {word: (word, 1.0) for word in words}
    elif methods in (("prod", "sum", "centroid"), ("prod", "sum", "wtaver")):
        output, conclusions = _bars(control.Consequent, variable, words)
    else:
        raise InputError(
            "scikit-fuzzy cannot infer by {} implication, {} aggregation and {}; ".format(*methods)
            + "export this design with --format fis instead."
        )
    inputs = [_sampled(control.Antecedent, item, set()) for item in system.inputs]
    functions = {"and_func": CONJUNCTIONS[system.and_method], "or_func": DISJUNCTIONS[system.or_method]}
    made = []
    for number, rule in enumerate(rules, 1):
        label, weight = conclusions[rule.then[0]]
        made.append(control.Rule(_condition(rule, inputs), output[label] % (rule.weight * weight), number, **functions))
    return control.ControlSystem(made)
