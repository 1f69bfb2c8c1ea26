import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from skfuzzy import control, trimf

from tuner.controllers.fuzzy import FuzzySystem, gain_supervisor, standard_pi, tabulate
from tuner.errors import InputError


def test_standard_pi_check_values():
    assert standard_pi()([1, 0.1, 0.25], [1, 0, 0.25]) == pytest.approx([0.8333, 0.1207, 0.3106], abs=5e-5)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_standard_pi_agrees_with_scikit_fuzzy():
    universe = np.linspace(-1, 1, 401)
    a, b, out = control.Antecedent(universe, "a"), control.Antecedent(universe, "b"), control.Consequent(universe, "u")
    for variable in (a, b, out):
        for i, peak in enumerate(np.linspace(-1, 1, 5)):
            variable[str(i)] = trimf(universe, [peak - 0.5, peak, peak + 0.5])
    rules = [control.Rule(a[str(i)] & b[str(j)], out[str(np.clip(i + j - 2, 0, 4))]) for i, j in np.ndindex(5, 5)]
    reference = control.ControlSystemSimulation(control.ControlSystem(rules))
    for x, y in [*np.random.default_rng(0).uniform(-1, 1, (12, 2)), (1e-3, 0)]:
        reference.inputs({"a": x, "b": y})
        reference.compute()
        assert standard_pi()(x, y) == pytest.approx(reference.output["u"], abs=5e-5)


def test_standard_pi_is_odd_and_zero_at_the_origin():
    table = tabulate(standard_pi(), False).values
    assert table[len(table) // 2, len(table) // 2] == 0
    assert np.abs(table + table[::-1, ::-1]).max() < 1e-13


def test_gain_supervisor():
    f = gain_supervisor()
    table = tabulate(f, False).values
    assert np.abs(table - table[::-1, ::-1]).max() < 1e-13
    assert not f(np.linspace(-0.25, 0.25, 21)[:, None], np.linspace(-0.125, 0.125, 21)).any()
    assert (f(0.8, np.linspace(-1, 1, 9)) > 0.5).all()
    assert f(0.2, 0.8) > 0.5
    assert f(0.2, -0.8) < -0.5


@pytest.mark.parametrize("system", [standard_pi(), gain_supervisor()], ids=lambda system: system.name)
@pytest.mark.parametrize("crowded", [False, True])
def test_a_table_interpolates_within_half_a_per_cent(system, crowded):
    surface = tabulate(system, crowded)
    axis = np.linspace(-1, 1, len(surface.values))
    interpolate = RegularGridInterpolator([axis * np.abs(axis) ** crowded] * 2, surface.values)
    points = np.random.default_rng(1).uniform(-1, 1, (20_000, 2))
    assert np.abs(interpolate(points) - system(*points.T)).max() < 0.005 * 2
    assert surface.accurate
    assert tabulate(FuzzySystem.model_validate(system.model_dump()), crowded) is surface
    assert not surface.values.flags.writeable


def plane(coefficients, support=(-9, -9, 9, 9), outputs=1):
    count = len(coefficients) - 1
    term = {"name": "t", "shape": "trapmf", "parameters": support}
    value = {"name": "p", "shape": "linear", "parameters": coefficients}
    return FuzzySystem(
        kind="sugeno",
        inputs=[{"name": "x", "range": (0, n + 1), "terms": [term]} for n in range(count)],
        outputs=[{"name": "y", "range": (10, 20), "terms": [value]}] * outputs,
        rules=[{"when": ["t"] * count, "then": ["p"] * outputs}],
    )


def test_axes_units_and_the_smallest_size():
    surface = tabulate(plane([1, 3, 10]), False)
    np.testing.assert_allclose(
        surface.values + surface.rest, np.linspace(0, 1, 129)[:, None] + 3 * np.linspace(0, 2, 129) + 10
    )
    np.testing.assert_allclose([surface.origin, surface.slopes], [[0.5, 1], [1, 3]])


def test_one_input_with_a_gap():
    surface = tabulate(plane([2, 10], support=(0, 0, 0.3, 0.3)), False)
    x = np.linspace(0, 1, 513)[:, None]
    np.testing.assert_allclose(surface.values + surface.rest, np.where(x <= 0.3, 10 + 2 * x, 15) * np.ones(513))
    assert not surface.accurate


@pytest.mark.parametrize("system", [plane([1, 1, 1, 0]), plane([1, 0], outputs=2)])
def test_other_shapes_are_refused(system):
    with pytest.raises(InputError, match="one or two inputs and one output"):
        tabulate(system, False)
