"""Sensors, feedforwards, specifications and real actuators, used together."""

import pytest
from studies import fixed, run, single

import tuner
from tuner.controllers import Cascade
from tuner.strategies.feedforward.paths import Feedforwards
from tuner.strategies.search.outer_paths import at_their_starts

PI = {"kind": "optimal-pid", "terms": "pi"}
CASCADE = {"kind": "cascade", "terms": "pi"}
MEASURED = {"role": "disturbance", "measured": True}


def with_flow(gain=1.0, sensor=None, output=None, **keys):
    plant = {
        "transfer": {"y": {"u": "exp(-2*s)/((20*s + 1)*(2*s + 1))"}, "f": {"u": f"{gain}/(2*s + 1)"}},
        "inputs": {"u": {"min": -50, "max": 50}},
        "outputs": {"y": output or {}, "f": {"role": "sensor", **(sensor or {})}},
    }
    return single("", sample_time=0.5, duration=120, plant=plant, **keys)


def with_disturbance(transfer, path, **keys):
    plant = {"transfer": {"y": {"u": transfer, "d": path}}, "inputs": {"d": MEASURED}}
    return single("", sample_time=0.5, plant=plant, **keys)


def scale_of_flow(tables):
    return tuner.load_study(tables)._problem.spec.plant.outputs["f"].scale


def test_a_sensors_unit_does_not_change_a_cascade():
    usual, tiny = (run(with_flow(gain), CASCADE) for gain in (1.0, 1e-4))
    assert tiny.best.cost == pytest.approx(usual.best.cost, rel=0.01)
    assert "divides f by 0.0001" in str(tiny) and "divides" not in str(usual)


def test_a_sensors_noise_sets_its_scale():
    assert scale_of_flow(with_flow(sensor={"noise": 0.3}, output={"noise": 0.1})) == pytest.approx(3)


def test_a_stated_scale_or_noise_gain_keeps_its_meaning():
    assert scale_of_flow(with_flow(1e-4, sensor={"scale": 1})) == 1
    assert scale_of_flow(with_flow(1e-4, limits={"noise_gain": 20})) == 1


def test_a_cascade_takes_the_spare_input_that_moves_its_sensor():
    plant = {
        "transfer": {"y": {"u": "exp(-2*s)/(20*s + 1)", "v": "0.5*exp(-s)/(8*s + 1)"}, "f": {"v": "1/(s + 1)"}},
        "outputs": {"y": {}, "f": {"role": "sensor"}},
    }
    result = run(single("", sample_time=0.5, plant=plant), CASCADE)
    assert "f → v" in str(result.best)
    assert result.best.record["ms_input"] <= 1.7  # Were the idle u counted, it could not be below √5.


@pytest.mark.parametrize("inside", [True, False])
def test_a_cascade_says_when_its_inner_loop_fights_the_feedforward(inside):
    tables = with_flow(events=[{"at": 0, "load": {"d": 1}}])
    plant = tables["plant"]
    plant["inputs"]["d"] = MEASURED
    plant["transfer"]["y"]["d"] = "exp(-2*s)/((20*s + 1)*(3*s + 1))"
    if inside:
        plant["transfer"]["f"]["d"] = "1/(3*s + 1)"
    paths = Feedforwards(tuner.load_study(tables)._problem, for_setpoints=False, for_disturbances=True)
    loop = tuner.PID(kp=[[1.0]], ki=[[0.1]])
    cascade = Cascade(loop, loop, (1,), [-9.0], [9.0], measured=("f",))
    notes = " ".join(paths.notes(at_their_starts(paths)(cascade)))
    assert ("inner loop undoes" in notes) != inside


def test_a_settling_time_out_of_reach_gets_the_quickest_design():
    tables = single("2*exp(-2*s)/(20*s + 1)", sample_time=0.5, duration=200)
    tables["plant"]["inputs"] = {"u": {"min": -1, "max": 1}}
    result = run(tables, PI, limits={"settling_time": 5, "ms": 2, "noise_gain": 10})
    # At full power y reaches 0.98 after 2 − 20·ln(1 − 0.49) = 15.5.
    assert 15.4 < result.candidates[0].record["settling_time"] < 20


def test_a_swing_that_starts_only_when_the_valve_breaks_free_is_seen():
    """The error of 0.3 passes as small until the integral has moved the command by 1.5, after 120."""
    tables = single("exp(-0.1*s)/s", sample_time=0.1, duration=5, events=[{"at": 0, "step": {"y": 0.3}}])
    found = run(tables, fixed(kc=1, ti=30), plant={"inputs": {"u": {"stiction": 1.5}}})["given"]
    assert "keeps swinging" in found.reason


def test_a_signals_name_keeps_its_case_in_a_reason():
    result = run(single("1/(5*s + 1)"), fixed(kc=1, ti=1), limits={"bounds": {"y": [0, 1.05]}, "ms": 3})
    assert result["given"].reason.startswith("y rises to")


def test_the_offset_of_a_p_controller_is_a_risk():
    result = run(single("0.05*exp(-2*s)/s", sample_time=0.5, duration=160), fixed(kc=5), limits={"ms": 2})
    assert "leaves an offset: y ends 0.1 from" in " ".join(result.document["verdict"]["risks"])  # The load over Kc.


def test_a_limit_that_holds_back_the_feedforward_is_not_called_free():
    ramp = [{"at": 0, "setpoint": {"y": 180}, "over": 3600}]
    tables = single("12*exp(-30*s)/((2400*s + 1)*(60*s + 1))", sample_time=10, duration=6000, events=ramp)
    strategy = PI | {"setpoint_feedforward": True}
    limits = {"noise_gain": 1.7, "overshoot": 1}
    best = run(tables, strategy, limits=limits).best
    assert best.record["loosening"]
    for item in best.record["loosening"]:
        saved = 1 - run(tables, strategy, limits=limits | {item["limit"]: item["to"]}).best.cost / best.cost
        assert item["saving"] == pytest.approx(saved, abs=0.1)


def test_a_looser_limit_saves_only_what_is_reported():
    """With no load, the search also counts the cost without feedforward. Ms holds back only that one."""
    tables = single("2*exp(-2*s)/(20*s + 1)", sample_time=0.5, events=[{"at": 0, "step": {"y": 1}}])
    loosening = run(tables, PI | {"setpoint_feedforward": True}).best.record["loosening"]
    assert [item["limit"] for item in loosening] == ["ms"] and loosening[0]["saving"] < 0.01


def test_a_disturbance_that_dies_away_is_not_fed_forward():
    tables = with_disturbance("exp(-s)/(10*s + 1)", "8*s/((10*s + 1)*(5*s + 1))", events=[{"at": 0, "load": {"d": 1}}])
    best = run(tables, PI).best
    assert not best.controller.disturbances_read and "no lasting move" in best.record["notes"][0]


def test_a_feedforward_that_leaves_the_bounds_with_a_weak_valve_is_a_risk():
    tables = with_disturbance("-0.08/s", "0.08/s", duration=240, events=[{"at": 0, "load": {"d": 15}}])
    result = run(tables, PI, objective={"weights": {"y": 0}, "rate": 1}, limits={"bounds": {"y": [-20, 20]}})
    assert any("10 % off" in risk and "its bound" in risk for risk in result.document["verdict"]["risks"])


def test_a_step_shares_the_credit_with_those_that_came_with_it():
    result = run(with_flow(), PI, {"kind": "cascade"})
    assert "with a cascade plus derivative action" in str(result)
