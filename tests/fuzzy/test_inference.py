import json
import math
import pickle
import textwrap
import tomllib

import numpy as np
import pytest
from pydantic import ValidationError

from tuner.controllers.fuzzy import FuzzySystem, standard_pi
from tuner.errors import InputError


def variable(limits, **terms):
    listed = [{"name": name, "shape": shape, "parameters": values} for name, (shape, *values) in terms.items()]
    return {"name": "v", "range": limits, "terms": listed}


# An input whose one term has the input itself as its degree.
DEGREE = variable((0, 1), on=("linsmf", 0, 1))
ONE = variable((0, 1), one=("constant", 1))


def strength(inputs, when, rule=None, **methods):
    """A system whose output is its only rule's firing strength."""
    rules = [{"when": when, "then": ["one"], **(rule or {})}]
    return FuzzySystem(kind="sugeno", defuzzifier="wtsum", inputs=inputs, outputs=[ONE], rules=rules, **methods)


def two_sets(first, second, limits=(0, 10), **methods):
    """A system whose two inputs are the levels at which two output sets fire."""
    return FuzzySystem(
        inputs=[DEGREE, DEGREE],
        outputs=[variable(limits, a=first, b=second)],
        rules=[{"when": ["on", "*"], "then": ["a"]}, {"when": ["*", "on"], "then": ["b"]}],
        **methods,
    )


def logistic(z):
    return 1 / (1 + math.exp(-z))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (("trimf", 1, 3, 7), {0: 0, 2: 0.5, 3: 1, 6: 0.25, 8: 0}),
        (("trimf", 1, 1, 3), {0.999: 0, 1: 1, 2: 0.5}),
        (("trapmf", 1, 3, 5, 5), {1.5: 0.25, 4: 1, 5: 1, 5.001: 0}),
        (("linzmf", 1, 5), {0: 1, 2: 0.75, 6: 0}),
        (("gaussmf", 2, 5), {5: 1, 7: math.exp(-0.5), 1: math.exp(-2)}),
        (("gauss2mf", 1, 3, 2, 6), {2: math.exp(-0.5), 4: 1, 10: math.exp(-2)}),
        (("gauss2mf", 1, 6, 2, 3), {5: math.exp(-1)}),
        (("gbellmf", 2, 3, 6), {6: 1, 4: 0.5, 10: 1 / 65}),
        (("sigmf", 2, 4), {4: 0.5, 5: logistic(2), -1e6: 0}),
        (("dsigmf", 5, 2, 3, 7), {3: logistic(5) - logistic(-12)}),
        (("dsigmf", 3, 7, 5, 2), {3: logistic(5) - logistic(-12)}),
        (("psigmf", 2, 3, -5, 8), {7: logistic(8) * logistic(5)}),
        (("smf", 1, 5), {0: 0, 2: 0.125, 3: 0.5, 4: 0.875, 6: 1}),
        (("smf", 2, 2), {1: 0, 2: 1}),
        (("zmf", 1, 5), {0: 1, 2: 0.875, 4: 0.125, 6: 0}),
        (("pimf", 1, 5, 6, 10), {2: 0.125, 5.5: 1, 7: 0.875, 11: 0}),
        (("pimf", 1, 5, 2, 6), {3: 0.5 * 0.875}),
    ],
)
def test_membership_functions(term, expected):
    system = strength([variable((0, 10), t=term)], ["t"])
    assert np.nan_to_num(system(list(expected))) == pytest.approx(list(expected.values()))


@pytest.mark.parametrize(
    ("connective", "method", "expected"),
    [
        ("and", "min", 0.5),
        ("and", "algebraic_product", 0.4),
        ("and", "bounded_difference", 0.3),
        ("and", "einstein_product", 4 / 11),
        ("and", "hamacher_product", 4 / 9),
        ("and", "drastic_product", math.nan),
        ("or", "Maximum", 0.8),
        ("or", "algebraic_sum", 0.9),
        ("or", "sum", 1.3),
        ("or", "bounded_sum", 1),
        ("or", "einstein_sum", 13 / 14),
        ("or", "hamacher_sum", 5 / 6),
        ("or", "drastic_sum", 1),
    ],
)
def test_operators(connective, method, expected):
    system = strength([DEGREE] * 2, ["on", "on"], {"connective": connective}, **{f"{connective}_method": method})
    assert system(0.5, 0.8) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("connective", ["and", "or"])
def test_weight_negation_and_any(connective):
    system = strength([DEGREE] * 2, ["not on", "*"], {"weight": 0.5, "connective": connective})
    assert system(0.2, 0.9) == pytest.approx(0.4)


# At (0.5, 0.25): a trapezoid on [0, 4], flat from 0.5 to 2.5, of area 1.5 and moment 8/3; and a block on [6, 8].
@pytest.mark.parametrize(
    ("defuzzifier", "expected"),
    [("centroid", (8 / 3 + 0.5 * 7) / 2), ("bisector", 2.25), ("mom", 1.5), ("som", 0.5), ("lom", 2.5)],
)
def test_defuzzifiers(defuzzifier, expected):
    system = two_sets(("trimf", 0, 1, 4), ("trapmf", 6, 6, 8, 8), defuzzifier=defuzzifier)
    assert system(0.5, 0.25) == pytest.approx(expected, abs=0.01 if defuzzifier.endswith("om") else 1e-4)
    assert math.isnan(system(0, 0))


@pytest.mark.parametrize(("defuzzifier", "expected"), [("bisector", 4), ("mom", 4), ("som", 1), ("lom", 7)])
def test_two_equal_peaks(defuzzifier, expected):
    system = two_sets(("trimf", 0, 1, 2), ("trimf", 6, 7, 8), defuzzifier=defuzzifier)
    assert system(1, 1) == pytest.approx(expected)


@pytest.mark.parametrize(("aggregation", "overlap"), [("max", 0.5), ("sum", 0.9), ("probor", 0.7)])
def test_aggregation(aggregation, overlap):
    system = two_sets(("trapmf", 0, 0, 2, 2), ("trapmf", 1, 1, 3, 3), aggregation=aggregation)
    assert system(0.5, 0.4) == pytest.approx((0.5 * 0.5 + overlap * 1.5 + 0.4 * 2.5) / (0.9 + overlap))


def test_terms_far_narrower_than_the_range_are_resolved():
    system = two_sets(("trimf", 1, 1.001, 1.002), ("gaussmf", 0.001, 7), implication="prod")
    first, second = 0.001, 0.5 * 0.001 * math.sqrt(2 * math.pi)
    assert system(1, 0.5) == pytest.approx((first * 1.001 + second * 7) / (first + second), abs=0.005)


def test_a_negated_conclusion():
    output = variable((0, 3), up=("linsmf", 0, 3))
    system = FuzzySystem(inputs=[DEGREE], outputs=[output], rules=[{"when": ["on"], "then": ["not up"]}])
    assert system(1) == pytest.approx(1, abs=1e-4)


def test_sugeno_with_two_outputs():
    system = FuzzySystem(
        kind="sugeno",
        inputs=[DEGREE, DEGREE],
        outputs=[variable((0, 9), plane=("linear", 2, 3, 4), flat=("constant", -1)), ONE],
        rules=[{"when": ["on", "*"], "then": ["plane", "one"]}, {"when": ["*", "on"], "then": ["flat", "*"]}],
    )
    assert system(0.5, 0.25) == pytest.approx(((0.5 * 5.75 - 0.25) / 0.75, 1))
    assert system(0, 0.25) == pytest.approx((-1, math.nan), nan_ok=True)


def test_scalars_arrays_and_bad_arguments():
    system = standard_pi()
    x, y = np.linspace(-1, 1, 150)[:, None], np.linspace(-0.9, 0.7, 120)
    values = system(x, y)
    assert type(system(0, 1)) is float
    assert values.shape == (150, 120)
    assert values[149, 7] == pytest.approx(system(1, y[7]))
    assert system([], 0).shape == (0,)
    assert math.isnan(system(math.nan, 0))
    for arguments in [(1,), ("a", 1), ([1, 2], [1, 2, 3])]:
        with pytest.raises(InputError):
            system(*arguments)


def test_a_system_is_a_value():
    system = standard_pi()
    stored = json.loads(json.dumps(system.model_dump(mode="json")))
    assert len({system, FuzzySystem.model_validate(stored), pickle.loads(pickle.dumps(system))}) == 1
    with pytest.raises(ValidationError):
        system.name = "other"


def test_the_documented_toml_form():
    text = FuzzySystem.__doc__.split("table name:")[1].split("A range is")[0]
    system = FuzzySystem.model_validate(tomllib.loads(textwrap.dedent(text))["system"])
    assert system(-5) == pytest.approx(1 / 6, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rules": [{"when": ["NB", "PBB"], "then": ["Z"]}]}, "rule 1: unknown input term 'PBB'; did you mean 'PB'"),
        ({"rules": [{"when": ["NB"], "then": ["Z"]}]}, "1 terms for 2 inputs"),
        ({"defuzzifier": "wtaver"}, "unknown Mamdani defuzzifier"),
        ({"kind": "sugeno", "defuzzifier": "wtaver"}, "must be constant or linear"),
        ({"outputs": [variable((0, 1), Z=("trimf", 1, 1, 1))]}, "no area"),
        ({"outputs": [variable((0, math.inf))]}, "finite"),
        ({"outputs": [variable((0, 1), **{"*": ("smf", 0, 1)})]}, "a name of its own"),
        ({"name": "a\n[Rules]"}, "one line"),
    ],
)
def test_bad_systems_are_refused(change, message):
    with pytest.raises(ValidationError, match=message):
        FuzzySystem.model_validate(standard_pi().model_dump() | change)
