"""The LMI's region: where it comes from, at which operating points it holds, and what the notes say of it."""

from pathlib import Path

import control
import numpy as np
import pytest
from studies import run, single

from tuner.strategies.state_feedback import lmi
from tuner.strategies.state_feedback.lmi_region import Edges, Region, specified_edges
from tuner.strategies.state_feedback.lmi_solver import NoGain, Plants, blend, solve

CONICAL_TANK = Path(__file__).parents[1] / "safety" / "cases" / "conical-tank.toml"
LMI = {"kind": "lmi-pole-placement", "setpoint_feedforward": False}
MEASURED = LMI | {"measure": "states"}
LAGS = "1.5*exp(-s)/((6*s + 1)*(s + 1))"


def tuned(study, strategy, **overrides):
    return run(study, strategy, **overrides)["lmi-pole-placement"]


def notes(candidate):
    return " ".join(candidate.record["notes"])


def inside(poles, decay, damping, radius):
    return bool(((-poles.real >= decay) & (-poles.real >= damping * abs(poles)) & (abs(poles) <= radius)).all())


def poles_by_hand(candidate, a, b, c):
    """Of dx/dt = a·x + b·u under the recorded gains, u = −k·x + ki·∫(−c·x). The sensors read the states in order."""
    gains = candidate.record["controller"]
    k = np.array(gains["k"]) @ np.array(gains["correction"])
    a, b, c = map(np.atleast_2d, (a, b, c))
    return np.linalg.eigvals(np.block([[a - b @ k, b @ np.array(gains["ki"])], [-c, np.zeros((len(c), len(c)))]]))


def conical_tank(level):
    area = 0.05 + level**2
    return -0.5 / np.sqrt(level) / area, 1 / area, 1.0


@pytest.mark.parametrize("edges", [{}, {"decay": 0.5, "damping": 0.7}], ids=["free", "given"])
def test_one_gain_places_the_conical_tanks_poles_at_both_its_levels(edges):
    found = tuned(CONICAL_TANK, MEASURED | edges | {"setpoint_feedforward": not edges})
    design = found.record["design"]
    assert found.status == "ok"
    assert design["region"] == pytest.approx(design["region"] | edges)
    for level in (1.0, 0.5):
        assert inside(poles_by_hand(found, *conical_tank(level)), **design["region"])
    places = [(point["where"], point["placed"]) for point in design["operating_points"]]
    assert places == [("at level 0.5", True), ("at the start", True)]
    assert np.array(design["operating_points"][0]["poles"]) == pytest.approx(np.array(design["poles"]))
    assert "places the poles at all 2 operating points." in notes(found)


def test_a_region_that_fits_one_level_alone_is_kept_there_and_the_notes_say_so():
    found = tuned(CONICAL_TANK, MEASURED | {"decay": 1, "radius": 3})
    design = found.record["design"]
    holds = [inside(poles_by_hand(found, *conical_tank(level)), **design["region"]) for level in (0.5, 1.0)]
    assert holds == [point["placed"] for point in design["operating_points"]] == [True, False]
    assert "placed at level 0.5 only, and not at all 2 operating points: the LMI is infeasible" in notes(found)


def test_one_gain_places_a_pendulums_poles_below_and_above_the_horizontal():
    angles = (0.0, 0.8, 1.6, 2.0, 2.4)
    study = {
        "sample_time": 0.01,
        "plant": {
            "states": {"angle": {"rate": "speed"}, "speed": {"rate": "-4*sin(angle) - 0.3*speed + 2*torque"}},
            "inputs": {"torque": {}},
            "outputs": {"angle": {}},
        },
        "scenario": [
            {
                "name": "lift",
                "duration": 20,
                "events": [{"at": 5 * i, "setpoint": {"angle": angle}} for i, angle in enumerate(angles[1:])],
            }
        ],
        "limits": {"noise_gain": 60},
    }
    found = tuned(study, MEASURED | {"decay": 1.5, "damping": 0.8})
    design = found.record["design"]
    assert found.status == "ok"
    assert [point["placed"] for point in design["operating_points"]] == [True] * 5
    for angle in angles:
        poles = poles_by_hand(found, [[0, 1], [-4 * np.cos(angle), -0.3]], [[0], [2]], [1, 0])
        assert inside(poles, 1.5, 0.8, design["region"]["radius"])


def test_with_an_observer_the_notes_give_the_whole_loops_decay():
    found = tuned(CONICAL_TANK, LMI)
    assert "as if the states were known. The observer's model is the one at level 0.5" in notes(found)
    a, b, c = conical_tank(1.0)
    plant = control.c2d(control.ss(a, b, c, 0), 0.05) * control.tf(1, [1, 0, 0, 0, 0], 0.05)
    slowest = np.abs(control.feedback(plant, found.to_control(feedback_only=True)).poles()).max()
    assert f"a decay of {-np.log(slowest) / 0.05:.3g} at the start" in notes(found)


def test_every_blend_of_solutions_keeps_every_plants_poles_in_the_region():
    a = np.array([[[0, 1], [stiffness, -0.3]] for stiffness in (0.0, -3, -1, 1, 2, 3)])
    b = np.array([[[0], [gain]] for gain in (1.0, 1.0, 0.6, 1.8, 0.7, 1.0)])
    edges = {"decay": 1.0, "damping": 0.7, "radius": 30.0}
    regulators = {r: control.lqr(a[0], b[0], np.eye(2), r)[0] for r in (0.01, 1.0, 100.0)}
    assert not inside(np.linalg.eigvals(a - b @ regulators[1.0]), **edges)
    solutions = [solve(Plants(a, b), Region(**edges), gain, np.array([r])) for r, gain in regulators.items()]
    for gain in blend(solutions, np.random.default_rng(0).dirichlet(np.full(3, 0.3), 50)):
        assert inside(np.linalg.eigvals(a - b @ gain), **edges)
    for gain, lyapunov in solutions:
        moved = (a - b @ gain) @ lyapunov
        assert np.linalg.eigvalsh(moved + moved.swapaxes(1, 2) + 2 * edges["decay"] * lyapunov).max() < 0


def test_no_gain_serves_two_plants_of_opposite_sign():
    plants = Plants(np.zeros((2, 1, 1)), np.array([[[1.0]], [[-1.0]]]))
    assert solve(plants, Region(0.1, 0.1, 10), np.ones((1, 1)), np.ones(1)) is NoGain.INFEASIBLE


@pytest.mark.parametrize("overshoot", [1, 5, 30])
def test_a_pair_of_poles_on_the_specified_edges_just_meets_the_specification(overshoot):
    decay, damping, radius = specified_edges(overshoot, settling_time=8.0)
    speed = decay / damping
    step = control.step_info(control.tf(speed**2, [1, 2 * decay, speed**2]), np.linspace(0, 30, 3001))
    assert step["Overshoot"] == pytest.approx(overshoot, rel=0.01)
    assert 0.5 * 8 < step["SettlingTime"] < 1.1 * 8
    assert radius is None


def test_the_ends_of_a_specification():
    assert specified_edges(None, None) == specified_edges(150, None) == Edges()
    assert specified_edges(None, 2.0) == Edges(decay=2.0)
    assert specified_edges(0, None) == specified_edges(1e-9, None) == Edges(damping=0.95)


def test_the_limit_on_overshoot_gives_the_cone_unless_the_strategy_has_its_own():
    study = single(LAGS, sample_time=0.5, limits={"overshoot": 5})
    found = tuned(study, LMI)
    assert (found.status, found.record["design"]["region"]["damping"]) == ("ok", pytest.approx(0.6901, abs=1e-4))
    assert "The region has a damping of 0.69 for the limit on overshoot" in notes(found)
    own = tuned(study, LMI | {"damping": 0.3})
    assert own.record["design"]["region"]["damping"] == 0.3
    assert "overshoot" not in notes(own)


def test_a_slow_mode_that_no_input_reaches_costs_the_region_its_specified_decay(monkeypatch):
    monkeypatch.setattr(lmi, "specified_edges", lambda *_, **__: specified_edges(10, settling_time=8.0))
    plant = {
        "states": {"x": {"rate": "-x + u + 0.1*w"}, "w": {"rate": "-0.01*w"}},
        "inputs": {"u": {}},
        "outputs": {"y": {"value": "x"}},
    }
    found = tuned(single("") | {"plant": plant}, MEASURED)
    region = found.record["design"]["region"]
    assert (found.status, region["damping"]) == ("ok", pytest.approx(0.5912, abs=1e-4))
    assert region["decay"] < 0.01
    assert "The region goes without a decay of 0.5 for the settling time" in notes(found)


def test_the_notes_compare_the_lmi_with_lqi_as_a_run_of_lqi_does():
    result = run(CONICAL_TANK, MEASURED | {"kind": "lqi"}, MEASURED, MEASURED | {"name": "damped", "damping": 0.75})
    lqi = result["lqi"].cost
    assert result["lmi-pole-placement"].cost == pytest.approx(lqi, rel=0.02)
    assert "no more than lqi: their costs are within 2 %" in notes(result["lmi-pole-placement"])
    price = float(notes(result["damped"]).split("its region costs ")[1].split()[0])
    assert price == pytest.approx(100 * (result["damped"].cost / lqi - 1), abs=1.5)
