"""The shipped plants against their sources' figures and closed forms."""

import control
import numpy as np
import pytest
from pytest import approx

import tuner
from tuner.plants.spec.reading import read_toml, shipped

PLANTS = [
    "quadruple-tank",
    "small-quadruple-tank",
    "cross-coupled-tank",
    "level-temperature-tank",
    "heated-quadruple-tank",
]
BARE = {"inputs": {"v1": {"lag": 0}, "v2": {"lag": 0}}, "outputs": {"h1": {"delay": 0}, "h2": {"delay": 0}}}


def plant(name, **overrides):
    return tuner.load_study({"sample_time": 1, "plant": {"builtin": name, **overrides}})


def levels(analysis):
    return np.array(list(analysis["steady_state"].values()))


def real(roots):
    assert all(imaginary == 0 for _, imaginary in roots)
    return sorted(part for part, _ in roots)


@pytest.mark.parametrize("name", shipped("studies"))
def test_every_shipped_study_loads_and_has_a_title(name):
    assert tuner.load_study(name).title


def label(strategy):
    return strategy.get("name", strategy["kind"])


@pytest.mark.parametrize("name", PLANTS)
def test_each_plant_states_its_assumptions_and_has_the_standard_comparison(name):
    table = read_toml(shipped("plants")[name])["plant"]
    assert table["assumptions"]
    suffixes = ["", *["-non-minimum-phase"] * ("non-minimum-phase" in table.get("operating_points", {}))]
    for suffix in suffixes:
        data = read_toml(shipped("studies")[name + suffix])
        tuned = [item for item in data.get("strategy", []) if item["kind"] != "fixed"]
        standard = tuner.load_study(name + suffix, strategy=[])._problem.spec.strategy
        expected = [item.model_dump(exclude_none=True) for item in standard]
        assert "strategy" not in data or sorted(tuned, key=label) == sorted(expected, key=label)
        assert (max(real(tuner.load_study(name + suffix).analyze()["zeros"]), default=-1) > 0) == bool(suffix)


@pytest.mark.parametrize(
    ("point", "printed", "steady", "times", "gain", "zeros", "relative_gain"),
    [
        (
            "minimum-phase",
            [12.4, 12.7, 1.8, 1.4],
            [12.2630, 12.7832, 1.6339, 1.4090],
            [62.36, 90.63, 22.76, 30.09],
            [[2.596, 1.492], [1.415, 2.846]],
            [-0.0597, -0.01747],
            1.400,
        ),
        (
            "non-minimum-phase",
            [12.6, 13.0, 4.8, 4.9],
            [12.4419, 13.1668, 4.7303, 4.9863],
            [62.81, 91.98, 38.73, 56.60],
            [[1.514, 2.435], [2.572, 1.608]],
            [-0.05625, 0.01276],
            -0.6357,
        ),
    ],
)
def test_quadruple_tank(point, printed, steady, times, gain, zeros, relative_gain):
    study = plant("quadruple-tank", operating_point=point, **BARE)
    analysis = study.analyze()
    assert levels(analysis) == approx(steady, abs=5e-5)
    assert levels(analysis) == approx(printed, abs=0.17)
    assert -1 / np.diag(study.linearise().A) == approx(times, abs=5e-3)
    assert 0.5 * np.array(analysis["dc_gain"]) == approx(np.array(gain), abs=5e-4)  # The sensor gives 0.5 V/cm.
    assert real(analysis["zeros"]) == approx(zeros, rel=4e-4)
    assert analysis["rga"][0][0] == approx(relative_gain, abs=5e-5)
    assert analysis["pairing"]["h1"] == ("v1" if relative_gain > 0 else "v2")


def test_quadruple_tank_has_the_papers_b_matrix_but_not_its_h1_u2_numerator():
    system = plant("quadruple-tank", **BARE).linearise()
    assert approx(np.array([[0.083, 0], [0, 0.062], [0, 0.047], [0.031, 0]]), abs=1e-3) == system.B
    printed = np.array([[6.176e-7, 8.88e-6], [3.355e-7, 6.71e-7]]) / 2.38e-7
    assert printed / (0.5 * system.dcgain()) == approx(np.array([[1, 25], [1, 1]]), rel=0.015)


@pytest.mark.parametrize(
    ("name", "kc", "ti", "cost"),
    [
        ("quadruple-tank", [1.5, 1.35], [30, 40], 113.06),
        ("quadruple-tank-non-minimum-phase", [0.75, -0.06], [110, 220], 4194.5),
    ],
)
def test_johanssons_settings_cost_the_reference_figure(name, kc, ti, cost):
    assert tuner.load_study(name).cost(tuner.PID(np.diag(kc), np.diag(kc) / ti)) == approx(cost, rel=3e-3)


def test_small_tank_rests_at_the_first_set_points():
    study = plant("small-quadruple-tank")
    area, outlet = np.pi * 3.5**2, np.pi * 0.25**2
    inputs = np.linalg.solve(500 * np.array([[0.9, 0.5], [0.1, 0.5]]), np.sqrt(2 * 980 * np.array([7, 3])))
    assert inputs == approx([0.101, 0.286], abs=5e-4)
    steady = np.append([7, 3], (500 * inputs[::-1] * [0.5, 0.1]) ** 2 / (2 * 980))
    assert levels(study.analyze()) == approx(steady, rel=1e-5)
    system = study.linearise()
    assert -1 / np.diag(system.A) == approx(area / outlet * np.sqrt(2 * steady / 980), rel=1e-5)
    assert area * system.B.sum(axis=0) == approx([98.17, 98.17], abs=5e-3)


@pytest.mark.parametrize("betax", [0.1, 0.2])
@pytest.mark.parametrize(("point", "gamma"), [("minimum-phase", (0.7, 0.6)), ("non-minimum-phase", (0.3, 0.3))])
def test_cross_valve_relative_gain_is_the_papers_formula(point, gamma, betax):
    analysis = plant("cross-coupled-tank", operating_point=point, parameters={"betax": betax}).analyze()
    h1, h2 = levels(analysis)[:2]
    t1, t2, tx = 30 / (0.071 * np.array([1, 0.6, betax])) * np.sqrt(2 * np.array([h1, h2, abs(h1 - h2)]) / 981)
    formula = (tx * gamma[1] + t1) * (tx * gamma[0] + t2) / ((tx + t1 + t2) * (sum(gamma) - 1) * tx)
    assert analysis["rga"][0][0] == approx(formula, rel=1e-4)


def test_cross_coupled_tank_as_printed_could_not_be_non_minimum_phase():
    rates = {
        "h3": {"rate": "((1 - gamma1)*k1*v1 - beta3*a3*sqrt(2*g*h3)) / A"},
        "h4": {"rate": "((1 - gamma2)*k2*v2 - beta4*a4*sqrt(2*g*h4)) / A"},
    }
    assert (
        max(real(plant("cross-coupled-tank", operating_point="non-minimum-phase", states=rates).analyze()["zeros"])) < 0
    )


def test_level_temperature_tank_rests_at_the_papers_point_on_1485_watts():
    assert levels(plant("level-temperature-tank").analyze()) == approx([0.19, 31], rel=1e-4)
    exact = plant("level-temperature-tank", inputs={"Qi": {"nominal": 0.16 / 3600}, "Phi": {"nominal": 1485}})
    assert levels(exact.analyze())[1] == approx(31, abs=1e-3)


def test_level_temperature_tank_with_the_printed_discharge_factor_is_nearly_empty():
    assert levels(plant("level-temperature-tank", parameters={"a": 0.00028}).analyze())[0] == approx(0.025, abs=5e-4)


def test_heated_tank_has_the_papers_matrices_but_for_their_misprints():
    study = plant("heated-quadruple-tank")
    assert levels(study.analyze()) == approx([0.4, 0.4, 0.064, 0.064, 313, 313], rel=1e-5)
    system, one, swap = study.linearise(), np.eye(2), np.eye(2)[::-1]
    a = np.kron([[-0.021843, 0.054608, 0], [0, -0.054608, 0], [0, -1.365218, -0.043687]], one)
    heat = 1 / (4.2e6 * 0.0314286 * 0.4)
    b = np.block([[19.09091 * one, 0 * one], [12.72727 * swap, 0 * one], [-477.2727 * one, heat * one]])
    assert approx(a, rel=3e-5, abs=1e-9) == system.A  # So 0, where 0.014918 is printed.
    assert approx(b, rel=3e-5, abs=1e-12) == system.B
    assert heat == approx(1.89e-5, abs=5e-8)
    assert control.dcgain(system)[2, 2] * 23.07e3 == approx(10, rel=3e-4)


@pytest.mark.parametrize(
    ("point", "relative_gain", "pump"), [("minimum-phase", 1.8, "u1"), ("non-minimum-phase", -0.8, "u2")]
)
def test_heated_tank_is_paired_across_eight_orders_of_magnitude(point, relative_gain, pump):
    analysis = plant("heated-quadruple-tank", operating_point=point).analyze()
    assert np.diag(analysis["rga"]) == approx([relative_gain, relative_gain, 1, 1])
    assert [analysis["pairing"][name] for name in ("h1", "T9", "T10")] == [pump, "Q1", "Q2"]
    assert not np.array(analysis["dc_gain"])[:2, 2:].any()
