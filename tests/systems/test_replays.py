"""The papers' own controllers on their own tests."""

from functools import cache

import control
import numpy as np
import pytest
from pytest import approx

import tuner
from objectives import step_figures
from tuner.controllers.fuzzy import standard_pi
from tuner.plants.spec.reading import read_toml, shipped


@cache
def replay(name):
    return tuner.run(tuner.load_study(f"{name}-paper"), only="fixed", workers=1)


def filling(candidate, output):
    """Rise and settling time of the small tank's first step."""
    trace = candidate.trace("case-1")
    first, target = trace["time"] < 250, trace[f"r.{output}"][0]
    return step_figures(trace["time"][first], target - trace[f"y.{output}"][first], target)[:2]


@pytest.mark.parametrize(
    "name",
    [
        "quadruple-tank",
        "small-quadruple-tank",
        "cross-coupled-tank",
        "cross-coupled-tank-non-minimum-phase",
        "level-temperature-tank",
    ],
)
def test_the_limits_are_those_of_the_papers_controller(name):
    data = read_toml(shipped("studies")[f"{name}-paper"])
    paper = replay(name)[data["strategy"][0]["name"]]
    assert paper.status == "ok"
    assert (paper.ms, paper.noise_gain) == approx((data["limits"]["ms"], data["limits"]["noise_gain"]), rel=5e-4)


def test_a_study_adds_its_assumptions_to_the_plants():
    own, plants = (
        read_toml(path)["plant"]["assumptions"]
        for path in (shipped("studies")["cross-coupled-tank-paper"], shipped("plants")["cross-coupled-tank"])
    )
    assert replay("cross-coupled-tank").document["study"]["plant"]["assumptions"] == plants + own


def test_the_built_in_rules_are_the_papers_table():
    table = ["VS VS VS S M", "VS VS S M L", "VS S M L VL", "S M L VL VL", "M L VL VL VL"]
    system = standard_pi()
    names = [term.name for term in system.outputs[0].terms]
    ours = dict(zip(["VS", "S", "M", "L", "VL"], names, strict=True))
    assert {rule.when: rule.then[0] for rule in system.rules} == {
        (names[i], names[j]): ours[term] for j, row in enumerate(table) for i, term in enumerate(row.split())
    }


@pytest.mark.parametrize("name", ["paper-fuzzy", "paper-fuzzy-incremental"])
def test_the_fuzzy_pi_reaches_each_set_point_and_follows_a_sensor_offset(name):
    candidate, ends = replay("quadruple-tank")[name], np.arange(1, 6)
    for output in ("y.h1", "y.h2"):
        assert candidate.trace("servo")[output][500 * ends] == approx([10, 15, 11, 14, 9], abs=0.02)
        levels = candidate.trace("regulatory")[output]
        assert levels[250 * ends] - levels[0] == approx([-0.625, 0.625, -0.3125, 0.3125, 0], abs=0.02)


def test_the_small_tanks_pi_fills_it_in_the_recomputed_times():
    nearly_continuous = tuner.load_study("small-quadruple-tank-paper", sample_time=0.02)
    pi = tuner.run(nearly_continuous, only="paper-pi", workers=1)["paper-pi"]
    assert (*filling(pi, "h1"), *filling(pi, "h2")) == approx((4, 19, 31, 86), abs=0.5)


def test_the_small_tank_starts_empty_and_settles_at_the_steady_inputs():
    trace = replay("small-quadruple-tank")["paper-pi"].trace("case-1")
    assert [trace[f"x.h{tank}"][0] for tank in range(1, 5)] == [0, 0, 0, 0]
    assert (trace["u.v1"][999], trace["u.v2"][999]) == approx((0.101, 0.286), abs=1e-3)


def test_without_anti_windup_the_first_tank_settles_sooner():
    # With the pumps' limits inside the equations, the controller does not know of them.
    states = read_toml(shipped("plants")["small-quadruple-tank"])["plant"]["states"]
    for state in states.values():
        state["rate"] = state["rate"].replace("v1", "min(max(v1, 0), 1)").replace("v2", "min(max(v2, 0), 1)")
    wide = {"min": -100, "max": 100}
    study = tuner.load_study("small-quadruple-tank-paper", plant={"states": states, "inputs": {"v1": wide, "v2": wide}})
    assert filling(tuner.run(study, only="paper-pi", workers=1)["paper-pi"], "h1")[1] == approx(6, abs=1)


def test_moving_the_valves_moves_the_steady_inputs():
    trace = replay("small-quadruple-tank")["paper-pi"].trace("case-2")
    inputs = np.linalg.solve(500 * np.array([[0.8, 0.4], [0.2, 0.6]]), np.sqrt(2 * 980 * np.array([6, 4])))
    assert [trace["u.v1"][-1], trace["u.v2"][-1]] == approx(inputs, abs=1e-3)


def test_the_one_input_fuzzy_controller_is_a_ramp_on_the_error():
    trace = replay("small-quadruple-tank")["paper-fuzzy"].trace("case-1")
    errors = trace["r.h1"] - trace["y.h1"]
    assert errors.min() < -0.5 and errors.max() > 4
    assert trace["u.v1"] == approx(np.clip(1.6 * errors, 0, 0.8), abs=5e-3)


def test_i_p_gives_no_kick_and_its_crosswise_loops_settle():
    result = replay("cross-coupled-tank-non-minimum-phase")
    i_p, pi = (result[name].trace("servo") for name in ("paper-i-p", "paper-pi"))
    assert (i_p["u.v1"][0], i_p["u.v2"][0], pi["u.v2"][0]) == approx((2.7, 2.7 + 0.005, 2.7 + 0.455))
    assert (i_p["y.h1"][-1], i_p["y.h2"][-1]) == approx((i_p["r.h1"][-1], i_p["r.h2"][-1]), abs=0.01)


@pytest.mark.parametrize("name", ["paper-three-pi", "decoupling-textbook"])
def test_three_pis_in_a_lower_triangle_make_the_closed_loop_diagonal(name):
    study = tuner.load_study("level-temperature-tank-paper")
    pid = tuner.run(study, only=name.removesuffix("-textbook"), workers=1)[name].controller
    assert abs(pid.kp[0, 1]) + abs(pid.ki[0, 1]) < 1e-15
    assert pid.kp[[0, 1, 1], [0, 0, 1]].all() and not pid.kd.any()
    scales = np.array([0.02, 1])
    for s in 1j * np.geomspace(1e-4, 1, 9):
        loop = control.evalfr(study.linearise(), s) @ (pid.kp + pid.ki / s)
        closed = np.linalg.solve(np.eye(2) + loop, loop) * scales / scales[:, None]
        assert closed * (100 * s + 1) == approx(np.eye(2), abs=1e-4)


def test_the_heated_tanks_state_feedback_has_its_closed_form_iae():
    result = replay("heated-quadruple-tank")
    plain, lead_lag = (result[name].record["scenarios"] for name in ("paper-state-feedback", "paper-lead-lag"))
    capacity, flow = 4.2e6 * 0.0314286 * 0.4, 4.2e6 * 5.49208e-4
    for heated in ("T9", "T10"):
        iae = {"h1": 0, "h2": 0, "T9": 0, "T10": 0, heated: 10 * capacity / (flow + 5)}
        assert plain[f"{heated}-step"]["iae"] == approx(iae, rel=1e-3, abs=1e-9)
    for output in ("h1", "h2", "T9", "T10"):
        assert lead_lag[f"{output}-step"]["iae"][output] < plain[f"{output}-step"]["iae"][output]


def test_a_heater_that_is_off_is_not_blamed_for_a_levels_offset():
    run = replay("heated-quadruple-tank")["paper-state-feedback"].record["scenarios"]["h1-step"]
    assert run["saturation"]["Q1"] == 1 and abs(run["offset"]["h1"]) > 1e-3
    assert run["warnings"] == []


@pytest.mark.parametrize("name", ["paper-ziegler-nichols", "paper-mcavoy"])
def test_the_heated_tanks_printed_pids_are_unstable(name):
    assert replay("heated-quadruple-tank")[name].status == "unstable"


def test_mcavoys_rule_detunes_the_heated_tank_by_0_6_where_the_paper_has_0_706():
    result = tuner.run(tuner.load_study("heated-quadruple-tank-paper"), only=["ziegler-nichols", "mcavoy"], workers=1)
    rule, detuned = (result[f"{name}-textbook"] for name in ("ziegler-nichols", "mcavoy"))
    assert detuned.controller.kp[0, 0] / rule.controller.kp[0, 0] == approx(0.6)
    assert "Sampling alone sets the dead time" in " ".join(rule.record["notes"])
    assert result["mcavoy"].status == "ok"
