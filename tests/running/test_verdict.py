"""Validation, uncertainty, trade-offs and sweeps, and what the verdict makes of them."""

import numpy as np
import pytest
from studies import fixed, run, single

import tuner

PLANT = {"parameters": {"K": 1.0, "T": 5.0, "L": 1.0}}
LOOP = single("K*exp(-L*s)/(T*s + 1)", plant=PLANT)


def uncertain(samples=500, **parameters):
    return {"samples": samples, "parameters": parameters}


@pytest.mark.parametrize("name", ["K", "u.gain"])
def test_the_unstable_share_is_what_the_gain_margin_implies(name):
    found = run(LOOP, fixed(kc=2, ti=5), uncertainty=uncertain(1000, **{name: [1, 6]}))["given"].record
    assert found["uncertainty"]["unstable_fraction"] == pytest.approx((6 - found["margins"]["u"]["gain"]) / 5, abs=2e-3)
    assert found["uncertainty"]["cost_p95"] is None


@pytest.mark.parametrize(("name", "ends"), [("L", [1, 7]), ("y.delay", [0, 6])])
def test_the_unstable_share_is_what_the_delay_margin_implies(name, ends):
    found = run(LOOP, fixed(kc=2, ti=5), uncertainty=uncertain(**{name: ends}))["given"].record
    assert found["uncertainty"]["unstable_fraction"] == pytest.approx(1 - found["margins"]["u"]["delay"] / 6, abs=4e-3)


def test_sampled_costs_are_those_of_each_plant_run_by_itself_from_its_own_rest():
    spread = uncertain(7, **{"a1": "15%", "h1.delay": [0.3, 6], "v2.lag": "50%", "v1.delay": [0, 2]})
    study = tuner.load_study("tank-minimum-phase", uncertainty=spread)
    found, costs = tuner.run(study, only="johansson", workers=1)["johansson"], []
    for a1, sensor, pump, lag in zip(*study._problem.draw(7).values(), strict=True):
        plant = {
            "parameters": {"a1": a1},
            "outputs": {"h1": {"delay": sensor}},
            "inputs": {"v1": {"delay": pump}, "v2": {"lag": lag}},
        }
        costs.append(tuner.load_study("tank-minimum-phase", plant=plant).cost(found.controller))
    figures = found.record["uncertainty"]
    assert [figures[key] for key in ("cost_median", "cost_p95", "cost_mean")] == pytest.approx(
        [np.median(costs), max(costs), np.mean(costs)], rel=1e-3
    )


def test_the_parameter_that_matters_is_named_and_the_envelope_holds_the_nominal_run():
    found = run(LOOP, fixed(kc=1, ti=5), uncertainty=uncertain(K="40%", T="2%", L="2%"))["given"]
    figures, trace = found.record["uncertainty"], found.trace("test")
    assert (figures["most_influential"], figures["influence"]["K"] > 0.9) == ("K", True)
    envelope = figures["envelope"]["test"]
    error = np.interp(envelope["time"][1:], trace["time"], trace["y.y"] - trace["r.y"])
    assert (np.array(envelope["low"]["y"]) - 1e-3 <= error).all()
    assert (error <= np.array(envelope["high"]["y"]) + 1e-3).all()


def test_tuning_for_the_sampled_plants_keeps_them_stable():
    spread = uncertain(200, K=[0.8, 5])
    results = [
        run(LOOP, {"kind": "optimal-pid"}, uncertainty=spread | {"tune": tune}, limits={"at": "start"})
        for tune in (False, True)
    ]
    nominal, robust = (result.best.record["uncertainty"]["unstable_fraction"] for result in results)
    assert (nominal > 0.2, robust) == (True, 0)
    assert ["unstable on" in " ".join(result.document["verdict"]["risks"]) for result in results] == [True, False]


def test_validation_and_noise_stay_out_of_tuning():
    limits = {"noise_gain": 20, "at": "start"}
    plain = run(LOOP, {"kind": "optimal-pid"}, limits=limits).best
    harder = {
        "name": "harder",
        "use": "validate",
        "duration": 60,
        "events": [{"at": 0, "step": {"y": 1}, "parameter": {"L": 2}}],
    }
    noisy = run(
        LOOP,
        {"kind": "optimal-pid"},
        scenario=[LOOP["scenario"][0] | {"noise": True}, harder],
        plant={"outputs": {"y": {"noise": 0.05}}},
        limits=limits,
    ).best
    assert noisy.record["controller"] == plain.record["controller"]
    assert noisy.cost == pytest.approx(plain.cost, rel=1e-3)
    assert noisy.record["scenarios"]["test"]["movement"]["u"] > 3 * plain.record["scenarios"]["test"]["movement"]["u"]


def test_sensor_noise_has_its_declared_size():
    found = run(single("1e-9/(s + 1)", duration=1000, plant={"outputs": {"y": {"noise": 0.3}}}), fixed(kc=2))["given"]
    assert found.trace("test-noise")["u.u"].std() == pytest.approx(0.6, rel=0.05)


def test_the_verdict_says_when_the_ranking_changes_or_is_close():
    late = {
        "name": "late",
        "use": "validate",
        "duration": 90,
        "events": [{"at": 0, "step": {"y": 1}, "parameter": {"L": 3.4}}],
    }
    loops = [
        fixed("calm", kc=0.8, ti=5),
        fixed("brisk", kc=2, ti=5),
        fixed("twin", kc=1.99, ti=5),
        fixed("wild", kc=4, ti=4),
    ]
    result = run(LOOP, *loops, scenario=[*LOOP["scenario"], late], limits={"at": "start"})
    verdict = result.document["verdict"]
    assert result["wild"].cost < result["brisk"].cost
    assert (verdict["recommended"], verdict["current"], verdict["too_close"]) == ("brisk", "calm", ["twin"])
    assert verdict["improvement"] == pytest.approx(1 - result["brisk"].cost / result["calm"].cost)
    assert "ranking changes in validation: there calm" in " ".join(verdict["risks"])


def test_simulated_margins_of_a_linear_fuzzy_system_are_the_linear_ones():
    found = run(
        LOOP, {"kind": "fixed", "fuzzy": {"inference": "table", "loops": [{"ge": 0.002, "gi": 0.0004, "gu": 700}]}}
    )["fixed"]
    margins = found.record["margins"]["u"]
    assert margins["simulated"] == pytest.approx({key: margins[key] for key in ("gain", "delay")}, rel=0.05)


def test_the_trade_off_falls_as_each_limit_is_loosened():
    result = run(
        LOOP, {"kind": "optimal-pid", "terms": "pi"}, tradeoff={"ms": [1.2, 1.4, 1.7], "movement": [0.5, 0.75, 1]}
    )
    for axis, curves in result.document["tradeoff"].items():
        points = curves["pid"]
        assert all(point["status"] == "ok" and point[axis] <= point["limit"] for point in points)
        assert points[0]["cost"] > points[1]["cost"] > points[2]["cost"] == pytest.approx(result.best.cost, rel=0.01)


def test_a_sweep_retunes_at_each_value_and_explains_those_it_cannot():
    result = run(
        LOOP,
        {"kind": "simc"},
        limits={"noise_gain": 50},
        sweep={"parameters": {"K": [2, 0], "y.delay": [1, 0]}, "label": "10*K"},
    )
    first, second = result.document["sweep"]["points"]
    direct = run(
        LOOP,
        {"kind": "simc"},
        limits={"noise_gain": 50},
        plant={"parameters": {"K": 2}, "outputs": {"y": {"delay": 1}}},
    )
    assert (first["value"], first["candidates"][0]["controller"]) == (20, direct["simc"].record["controller"])
    assert "No input has a lasting effect" in second["obstacle"]


@pytest.mark.parametrize("event", [{"at": 1, "load": {"u": 1e-6}}, {"at": 45, "load": {"u": 9}}])
def test_another_event_neither_hides_overshoot_nor_counts_as_it(event):
    step = {"at": 0, "step": {"y": 1}}
    alone, followed = (
        run(single("exp(-s)/(5*s + 1)", events=events), fixed(kc=2, ti=2), limits={"ms": 3, "overshoot": 5})["given"]
        for events in ([step], [step, event])
    )
    peak = 100 * (alone.trace("test")["y.y"].max() - 1)
    assert followed.status == "violates-limits"
    assert [followed.record["overshoot"], followed.record["scenarios"]["test"]["overshoot"]["y"]] == pytest.approx(
        [peak] * 2, rel=1e-3
    )


def test_only_does_not_change_which_controller_is_the_current_one():
    study = tuner.load_study(LOOP, strategy=[fixed("today", kc=1, ti=5), fixed("paper", kc=2, ti=5)])
    assert tuner.run(study, only="paper", workers=1).document["verdict"]["current"] is None


def test_an_error_left_at_the_end_is_a_risk_but_a_sensor_offset_is_not():
    events = [{"at": 0, "step": {"y": 1}, "offset": {"y": 0.6}}]
    tables = single("1/(s + 1)", events=events)
    lasting, biased = (run(tables, fixed(kc=0.5, **loop)).document["verdict"]["risks"] for loop in ({}, {"ti": 1}))
    assert ("y ends 0.267 from its set point" in lasting[0], biased) == (True, [])


@pytest.mark.parametrize(("limits", "warned"), [({}, True), ({"max": 9}, False)])
def test_a_large_move_of_an_input_without_limits_is_a_risk(limits, warned):
    result = run(LOOP, fixed(kc=2, ti=5), plant={"inputs": {"u": {"scale": 0.5, **limits}}})
    assert any("It moves u by 2.4" in risk for risk in result.document["verdict"]["risks"]) == warned
