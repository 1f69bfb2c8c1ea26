"""Resolution, dead zone, backlash and stiction."""

import re

import numpy as np
import pytest
from rig import Model, exported, play, replayed
from studies import fixed, run

import tuner
from tuner.errors import InputError
from tuner.plants.spec.reading import merge

LAG = Model([0], lambda x, u: [(2 * u["u"] - x[0]) / 5], lambda x: {"y": x[0]})
PI = fixed(kc=0.8, ti=5)


def loop(u, y=None, *, step=1.03, **keys):
    events = [{"at": 0, "step": {"y": step}}, {"at": 40, "load": {"u": 0.213}}]
    return {
        "sample_time": 0.25,
        "plant": {
            "transfer": {"y": {"u": "2/(5s + 1)"}},
            "inputs": {"u": {"delay": 1, "min": -3, "max": 3} | u},
            "outputs": {"y": y or {}},
        },
        "scenario": [{"name": "s", "duration": 80, "events": events}],
        **keys,
    }


@pytest.mark.parametrize(
    ("u", "y"),
    [
        ({"resolution": 0.1}, {}),
        ({"dead_zone": 0.3}, {}),
        ({"backlash": 0.2}, {}),
        ({"stiction": 0.08}, {}),
        ({}, {"resolution": 0.2}),
        ({"resolution": 0.01, "dead_zone": 0.3, "backlash": 0.1, "stiction": 0.035}, {"resolution": 0.05}),
    ],
    ids=str,
)
def test_the_exported_code_gets_the_reported_cost_and_the_linear_figures_stay(u, y, tmp_path):
    result, ideal = run(loop(u, y), PI), run(loop({}), PI)["given"]
    found = result["given"]
    assert (found.status, found.ms) == ("ok", pytest.approx(ideal.ms))
    assert found.cost == pytest.approx(replayed(loop(u, y), LAG, result, "given", tmp_path)[0], rel=2e-3)
    assert found.cost != pytest.approx(ideal.cost, rel=0.02)
    assert not any(test["fails"] for test in found.record["stress"])


def test_a_nonlinear_plant_rests_under_its_nominal_command_beyond_the_dead_zone(tmp_path):
    tables = loop({"nominal": 2.5, "dead_zone": 0.5, "stiction": 0.02, "max": 4}, {"resolution": 0.03})
    tables["plant"] |= {"transfer": {}, "states": {"y": {"rate": "(u - sqrt(y))/2", "initial": 3}}}
    result = run(tables, PI)
    assert result.document["analysis"]["steady_state"] == pytest.approx({"y": 4})
    tank = Model([4], lambda x, u: [(u["u"] - x[0] ** 0.5) / 2], LAG.outputs)
    assert result["given"].cost == pytest.approx(replayed(tables, tank, result, "given", tmp_path)[0], rel=2e-3)


def test_hunting_is_reported_with_the_size_and_period_of_a_long_run(tmp_path):
    tables = loop({"stiction": 0.08})
    tables["scenario"][0]["events"].pop()
    result = run(tables, PI)
    hunting = result.best.record["scenarios"]["s"]["hunting"]["y"]
    tables["scenario"][0]["duration"] = 600
    y = play(tables, LAG, exported(result, "given", tmp_path), ["y"])[1]["y"][1200:]
    rises = np.flatnonzero(np.diff(np.sign(y - y.mean())) > 0)
    assert hunting == pytest.approx({"size": np.ptp(y), "period": 0.25 * np.diff(rises).mean()}, rel=0.05)
    assert re.search(
        r"y hunts by 0\.1\d* peak to peak, with a period of about \d+ s, from the stiction of u", str(result)
    )


def test_a_loop_that_comes_to_rest_does_not_hunt():
    assert run(loop({"dead_zone": 0.3, "backlash": 0.1}), PI).best.record["scenarios"]["s"]["hunting"] == {}


def test_a_swing_as_large_as_the_step_is_not_passed_as_hunting():
    found = run(loop({"stiction": 0.7}), PI)["given"]
    assert found.status == "unstable"
    assert "from the stiction of u, which is too much to pass as hunting" in found.reason


def test_a_wide_dead_zone_does_not_excuse_a_limit_cycle_that_it_does_not_cause():
    """The plant is a Van der Pol oscillator near y = 3, and well damped at the start."""
    states = {"y": {"rate": "v"}, "v": {"rate": "u - y - (2 - 2.5*exp(-400*(y - 3)^2))*v"}}
    tables = loop({"dead_zone": 1, "delay": 0, "max": 9}, step=3, limits={"at": "start"})
    tables["plant"] |= {"transfer": {}, "states": states}
    found = run(tables, fixed(kc=0.1, ti=1))["given"]
    assert found.status == "unstable"
    assert "keeps swinging" in found.reason
    assert "hunting" not in found.reason


def test_a_chaotic_run_is_not_a_failure_of_the_integration():
    tables = loop({"delay": 0, "resolution": 0.05}, {"resolution": 0.01}, step=0.5, sample_time=0.1)
    tables["plant"] |= {"transfer": {}, "states": {"y": {"rate": "sin(y) + u"}}}
    found = run(tables, fixed(kc=4, ti=2))["given"]
    assert found.status == "ok"
    [warning] = found.record["scenarios"]["s"]["warnings"]
    assert warning.startswith("y hunts")


def test_a_set_point_that_only_the_dead_zone_puts_out_of_reach_is_left_out():
    [point, *_] = run(loop({"dead_zone": 1}, step=5), PI)["given"].record["left_out"]
    assert "it needs u at 3.5 (its max is 3)" in point["why"]


def test_each_sampled_plant_has_its_own_widths():
    ranges = {"u.dead_zone": [0, 0.6], "y.resolution": [0, 0.1]}
    tables = loop({"dead_zone": 0.3}, {"resolution": 0}, uncertainty={"samples": 3, "parameters": ranges})
    study = tuner.load_study(tables, strategy=[PI])
    found = tuner.run(study, workers=1).best
    values = study._problem.draw(3)
    costs = [
        tuner.load_study(loop({"dead_zone": zone}, {"resolution": quantum})).cost(found.controller)
        for zone, quantum in zip(values["u.dead_zone"], values["y.resolution"], strict=True)
    ]
    assert found.record["uncertainty"]["cost_mean"] == pytest.approx(np.mean(costs), rel=2e-3)


def test_the_rules_test_the_plant_with_an_ideal_sensor():
    coarse, ideal = (run(loop({}, y), {"kind": "simc"})["simc-textbook"] for y in ({"resolution": 0.1}, {}))
    assert coarse.controller.kp == pytest.approx(ideal.controller.kp)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (loop({"backlash": -1}), "plant.inputs.u.backlash: must be zero or a positive width"),
        (loop({"dead_zone": 30}), "plant.inputs.u.dead_zone: 30 takes up all the range"),
        (loop({}, {"stiction": 1}), "plant.outputs.y: unknown key 'stiction'"),
        (loop({}, uncertainty={"parameters": {"u.stiction": [0, 1]}}), "'u' has no `stiction` that is a number"),
        (loop({"stiction": 1}, uncertainty={"parameters": {"u.stiction": [-1, 1]}}), "stiction becomes negative"),
        (
            merge(loop({}), {"plant": {"inputs": {"d": {"role": "disturbance", "dead_zone": 1}}}}),
            "plant.inputs.d: `dead_zone` is for an actuator",
        ),
    ],
)
def test_a_wrong_width_gets_one_message(tables, message):
    with pytest.raises(InputError, match=re.escape(message)):
        tuner.load_study(tables)
