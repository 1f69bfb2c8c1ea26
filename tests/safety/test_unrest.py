"""Loops that keep swinging or run away though every linear figure is sound, and the stress test."""

from pathlib import Path

import numpy as np
import pytest
from reference import pid_law, simulate
from studies import fixed, run, single

LOOSE = {"ms": 20, "noise_gain": 1000}


def sticky(size, *, use="tune", duration=10, more=()):
    """A double integrator that friction damps at rest alone. Under PI it is stable there, but a big step upsets it."""
    plant = {
        "states": {"y": {"rate": "v"}, "v": {"rate": "u - 0.02*v - tanh(4*v)"}},
        "inputs": {"u": {"min": -8, "max": 8, "lag": 0.2}},
        "outputs": {"y": {}},
    }
    small = {"name": "small", "duration": 10, "events": [{"at": 0, "step": {"y": 0.1}}]}
    large = {"name": "large", "use": use, "duration": duration, "events": [{"at": 0, "step": {"y": size}}, *more]}
    return {"sample_time": 0.05, "plant": plant, "scenario": [small, large], "limits": LOOSE}


def late_swing(size):
    """By SciPy: the range of the output over the last 20 s of 80."""
    law, readings = pid_law(4.0, 2.0, step=0.05, u0=0, y0=0, low=-8, high=8), []

    def recorded(r, y):
        readings.append(y[0])
        return law(r, y)

    def rates(_, x, delayed_inputs):
        return [x[1], x[2] - 0.02 * x[1] - np.tanh(4 * x[1]), (delayed_inputs[0] - x[2]) / 0.2]

    simulate(rates, lambda x: x[:1], [0, 0, 0], [0], recorded, step=0.05, samples=1600, r=lambda _: [size])
    return np.ptp(readings[1200:])


PI = fixed(kc=4, ti=2)


@pytest.mark.parametrize(("use", "status"), [("tune", "unstable"), ("validate", "violates-limits")])
def test_a_lasting_swing_in_any_scenario_is_not_ok(use, status):
    found = run(sticky(3, use=use), PI)["given"]
    assert found.record["ms_worst"] < 5
    assert found.status == status
    assert found.reason.startswith("In scenario large, at y 3, the loop ")


def test_a_swing_counts_though_it_is_small_beside_the_step_that_set_it_off():
    cases = Path(__file__).parent / "cases"
    scenario = {"name": "far", "duration": 2, "events": [{"at": 0, "step": {"pos": 20}}]}
    loop = fixed(kc=123.6, ti=10, td=0.016, n=100)
    found = run(cases / "friction-position.toml", loop, scenario=[scenario], limits={"ms": 3})["given"]
    assert found.status == "unstable"
    assert found.reason.endswith("keeps swinging: pos by 0.0313.")


def test_a_long_move_at_full_speed_is_slow_and_not_stuck():
    plant = {"inputs": {"u": {"min": -0.1, "max": 0.1}}}
    tables = single("1/s", sample_time=0.001, duration=1, events=[{"at": 0, "step": {"y": 50}}], plant=plant)
    result = run(tables, fixed(kc=20, ti=1))
    assert result["given"].status == "ok"
    assert not any(test["fails"] for test in result["given"].record["stress"])


def test_a_swing_is_found_though_the_scenario_ends_before_it_shows():
    assert run(sticky(3, duration=0.5), PI)["given"].status == "unstable"


def test_a_swing_is_found_among_many_events():
    more = [{"at": 10 + time, "step": {"y": 1e-3}} for time in range(9)]
    assert run(sticky(3, duration=20, more=more), PI)["given"].status == "unstable"


def test_a_swing_is_not_ok_even_where_the_limits_hold_at_the_start_alone():
    assert run(sticky(3), PI, limits={"at": "start"})["given"].status == "unstable"


def test_the_stress_test_finds_the_size_from_which_a_loop_does_not_recover():
    result = run(sticky(0.3), PI)
    forward, reverse = result["given"].record["stress"]
    assert (result["given"].status, reverse["reversed"], reverse["sizes"]) == ("ok", True, {"y": -0.3})
    assert forward["fails"] == reverse["fails"] > forward["recovers"] >= 1
    assert late_swing(0.3 * forward["recovers"]) < 1e-3
    assert late_swing(0.3 * forward["fails"]) > 1
    assert (
        f"does not recover from a step of {0.3 * forward['fails']:.3g} in y" in result.document["verdict"]["risks"][0]
    )


def test_a_search_leaves_designs_that_swing_in_a_validation_scenario():
    pi = {"kind": "optimal-pid", "terms": "pi"}
    unaware = run(sticky(0.1, use="validate"), pi).best.controller
    loop = fixed(kc=unaware.kp.item(), ti=(unaware.kp / unaware.ki).item())
    result = run(sticky(1.5, use="validate"), pi, loop)
    assert (result["given"].status, result["optimal-pid"].status) == ("violates-limits", "ok")


def test_the_stress_test_goes_only_as_far_as_the_actuators_could_follow():
    events = [{"at": 0, "step": {"y": 1}}, {"at": 30, "load": {"u": 0.5}}]
    tables = single("exp(-s)/(5*s + 1)", events=events, plant={"inputs": {"u": {"min": -1.2, "max": 6}}})
    result = run(tables, fixed(kc=1, ti=5))
    tests = [(test["kind"], test["tried"], test["recovers"]) for test in result["given"].record["stress"]]
    assert tests == [("step", 5, 5), ("step", 1, 1), ("load", 2, 2), ("load", 10, 10)]
    assert "1 to 5 times the tuning steps and 2 to 10 times" in " ".join(result.document["verdict"]["checks"])


def test_an_unstable_plant_is_lost_after_a_load_that_its_actuator_could_hold_at_rest():
    tables = single("exp(-0.2*s)/(s - 1)", sample_time=0.05, duration=20, events=[{"at": 0, "load": {"u": 0.09}}])
    tables["plant"]["inputs"] = {"u": {"min": -1, "max": 1}}
    test = run(tables, fixed(kc=2.2, ti=4), limits=LOOSE)["given"].record["stress"][0]
    # Before the controller can answer, the output passes the point from which the input left over can pull it back.
    assert (test["tried"], test["how"]) == (10, "runs away")
    assert 0.5 < 0.09 * test["fails"] <= 0.9


@pytest.mark.parametrize(
    ("transfer", "loop"),
    [("1/(s^2 + 0.004*s + 1)", {"kc": 1e-4, "ti": 1}), ("1/(500*s + 1)", {"kc": 0.01, "ti": 500})],
    ids=["rings for long", "creeps"],
)
def test_a_slow_but_decaying_response_is_not_a_swing(transfer, loop):
    tables = single(transfer, duration=20, plant={"inputs": {"u": {"min": -5, "max": 5}}})
    assert run(tables, fixed(**loop))["given"].status == "ok"


@pytest.mark.parametrize(("until", "status"), [(None, "unstable"), (12, "ok")])
def test_an_overload_is_a_runaway_only_if_the_scenario_leaves_it_on(until, status):
    events = [{"at": 10, "load": {"u": 0.5}}, *([{"at": until, "load": {"u": 0}}] if until else [])]
    tables = single("exp(-s)/s", events=events, plant={"inputs": {"u": {"min": -0.3, "max": 0.3}}})
    found = run(tables, fixed(kc=0.3, ti=12))["given"]
    assert found.status == status
    assert ("runs away" in found.reason) == (status != "ok")
