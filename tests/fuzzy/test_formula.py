"""Inference in closed form, against the engine that samples the output's range."""

import numpy as np
import pytest

from tuner.controllers.fuzzy import FuzzySystem, gain_supervisor, standard_pi
from tuner.controllers.fuzzy.formula import formula_of


def changed(system, **changes):
    return FuzzySystem.model_validate(system.model_dump() | changes)


def irregular(seed):
    """Uneven terms that overlap three deep and spill over their range, with weights, NOT and OR."""
    random = np.random.default_rng(seed)

    def variable(name, low, high):
        spots = np.sort(random.uniform(low - 1, high + 1, (3, 4)))
        terms = [
            {"name": "p", "shape": "trapmf", "parameters": spots[0].tolist()},
            {"name": "q", "parameters": spots[1, [0, 1, 3]].tolist()},
            {"name": "r", "shape": "linsmf", "parameters": [low, high - 0.5]},
            {"name": "s", "shape": "trapmf", "parameters": [-np.inf, -np.inf, low + 0.5, high]},
        ]
        return {"name": name, "range": (low, high), "terms": terms}

    rules = [
        {
            "when": [random.choice(["p", "q", "not r"]), second],
            "then": [then],
            "weight": random.uniform(0.3, 1),
            "connective": connective,
        }
        for second, then, connective in zip("rspq*r", "pqrsps", ["or", "or", "and", "and", "and", "and"], strict=True)
    ]
    inputs = [variable("x", -1, 3), variable("z", 2, 5)]
    return FuzzySystem(inputs=inputs, outputs=[variable("u", 1, 7)], rules=rules)


SYSTEMS = [
    standard_pi(),
    gain_supervisor(),
    *map(irregular, range(5)),
    changed(irregular(5), and_method="prod", or_method="probor"),
    changed(irregular(6), implication="prod", aggregation="sum"),
]


@pytest.mark.parametrize("system", SYSTEMS, ids=range(len(SYSTEMS)))
def test_the_formula_and_its_text_give_what_the_engine_gives(system):
    random = np.random.default_rng(0)
    a, b = (random.uniform(*variable.range, 300) for variable in system.inputs)
    formula = formula_of(system)
    assert formula(a, b) == pytest.approx(system(a, b), abs=2e-4)
    names = {"a": a, "b": b, "min": np.minimum, "max": np.maximum}
    for name, value in formula.lines():
        names[name] = eval(value, names)
    assert (names["output"] == formula(a, b)).all()


@pytest.mark.parametrize("size", [1e-3, 1e-6, 1e-9])
def test_the_corner_at_the_origin_is_there_at_every_scale(size):
    """A plane, which is a PI, would give twice as much for both inputs as for one."""
    f = formula_of(standard_pi())
    assert [f(size, 0.0), f(size, size), f(size, -size)] == pytest.approx([1.5 * size, 1.5 * size, 0], abs=0.01 * size)


@pytest.mark.parametrize(
    "changes", [{"defuzzifier": "mom"}, {"implication": "prod"}, {"and_method": "einstein_product"}]
)
def test_other_methods_have_no_formula(changes):
    assert formula_of(changed(standard_pi(), **changes)) is None
