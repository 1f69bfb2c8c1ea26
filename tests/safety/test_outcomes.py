"""Every run has an outcome, and the verdict says only what they showed. The truth is SciPy's, or a closed form."""

import re
import tomllib
from functools import cache
from pathlib import Path

import control
import numpy as np
import pytest
from pytest import approx
from rig import Model, exported, play
from studies import command, fixed, run, single

import tuner
from tuner.plants.spec.reading import merge

CASES = Path(__file__).parent / "outcomes"
PI = {"kind": "optimal-pid", "terms": "pi"}


def tables(name, **changes):
    return merge(tomllib.loads((CASES / f"{name}.toml").read_text(encoding="utf-8")), changes)


@cache
def case(name):
    return run(tables(name))


def said(result, *keys):
    verdict = result.document["verdict"]
    return " ".join(text for key in keys or ("reasons", "risks", "checks") for text in verdict[key])


def first_risk(result):
    return result.document["verdict"]["risks"][0]


def late_outputs(name, model, result, design, folder, duration):
    """By SciPy, with the exported code: the first output over the last tenth of a longer run."""
    study = tables(name)
    study["scenario"][0]["duration"] = duration
    output = next(iter(study["plant"]["outputs"]))
    values = play(study, model, exported(result, design, folder), [output])[1][output]
    return values[-len(values) // 10 :]


def test_a_hidden_state_that_runs_away_is_named_and_the_study_is_blamed():
    result = case("hidden-state-overflows")
    assert result.best is None
    assert "casing runs away" in result["optimal-pid"].reason
    assert result.document["verdict"]["reasons"][0].startswith("The study is at fault, and no controller could hold")
    assert "either way" not in said(result)


def test_a_hidden_state_that_only_ramps_runs_away_too():
    """The drain takes at most 1.2, and the inflow that holds y at 1.5 is 1.5."""
    states = {"y": {"rate": "u - y", "initial": 1}, "sump": {"rate": "0.1*(u - 1.2*tanh(sump))", "initial": 1}}
    plant = {"states": states, "inputs": {"u": {"nominal": 1}}, "outputs": {"y": {}}}
    for step, status in ((0.1, "ok"), (0.5, "unstable")):
        scenario = {"name": "s", "duration": 20, "events": [{"at": 0, "step": {"y": step}}]}
        result = run({"sample_time": 0.1, "plant": plant, "scenario": [scenario]}, fixed(kc=1, ti=1))
        assert (result["given"].status, "sump runs away" in result["given"].reason) == (status, status != "ok")
        if result.best:  # Upwards, only sizes below 2 have a steady state.
            assert [test["tried"] for test in result.best.record["stress"]] == [approx(1.75, abs=0.3), 10]


def test_a_search_cannot_put_off_a_runaway_by_being_slow():
    states = {"y": {"rate": "(u - y)/20", "initial": 1}, "sump": {"rate": "0.1*(y - 1.4*tanh(sump))", "initial": 1}}
    plant = {"states": states, "inputs": {"u": {"nominal": 1, "delay": 3}}, "outputs": {"y": {}}}
    scenario = {"name": "s", "duration": 200, "events": [{"at": 0, "step": {"y": 0.5}}]}
    result = run({"sample_time": 1, "plant": plant, "scenario": [scenario]}, PI, fixed(kc=1e-3, ti=20))
    assert result.best is None
    assert "creeps towards a set point that it cannot hold" in result["given"].reason


def test_an_igniting_design_is_not_ok_and_each_sampled_plant_has_a_steady_state(tmp_path):
    result = run(tables("ignites-under-gain-error"), {"kind": "optimal-pid"})
    assert result.best.record["uncertainty"]["without_steady_state"] == 0
    assert "no steady state" not in said(result)
    rest = result.document["analysis"]["steady_state"]
    for gain in (0.9, 1.1):

        def rates(x, u, gain=gain):
            reaction = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
            jacket = 300 + gain * (u["Tc"] - 300)
            return [1 - x[0] - reaction, 350 - x[1] + 209.2 * reaction + 2.092 * (jacket - x[1])]

        model = Model([rest["c"], rest["T"]], rates, lambda x: {"T": x[1]})
        late = late_outputs("ignites-under-gain-error", model, result, "optimal-pid", tmp_path / str(gain), 15)
        assert late == approx(rest["T"] + 4, abs=0.01)


@pytest.mark.long
def test_the_search_finds_a_regulator_that_does_not_ignite():
    found = run(tables("ignites-under-gain-error"), {"kind": "lqi"})["lqi"]
    assert (found.status, [item["failed"] for item in found.record["outcomes"]]) == ("ok", [0, 0, 0])


def test_a_loop_that_latches_in_validation_breaks_a_limit():
    result = case("latched-in-validation")
    found = result["fixed"]
    assert (found.status, found.trace("feed dips for 15 min")["u.F"][-1]) == ("violates-limits", 200)
    assert "stays stuck at a limit: cb ends at 1.06, with F at 200" in found.reason
    assert "out of the inputs' reach" not in str(found.record["scenarios"])


def van_de_vusse(feed=lambda u: u["caf"], gain=1.0):
    def rates(x, u):
        flow = 50 + gain * (u["F"] - 50)
        return [flow * (feed(u) - x[0]) - 50 * x[0] - 10 * x[0] ** 2, -flow * x[1] + 50 * x[0] - 100 * x[1]]

    ca = (np.sqrt(100**2 + 40 * 500) - 100) / 20
    return Model([ca, ca / 3], rates, lambda x: {"cb": x[1]})


@pytest.mark.parametrize("gain", [1.0, 1.1])
def test_the_search_does_not_park_on_the_unstable_steady_state(gain, tmp_path):
    late = late_outputs("parked", van_de_vusse(gain=gain), case("parked"), "optimal-pid", tmp_path, 6)
    assert late == approx(1.255, abs=1e-4)


def test_a_run_that_rests_on_an_unstable_steady_state_has_not_settled():
    """Both u = 0.5 and u = 1.5 hold y at 0.75. The run starts at the second, where the gain has the other sign."""
    plant = {"states": {"y": {"rate": "u*(2 - u) - y"}}, "inputs": {"u": {"nominal": 0.5}}, "outputs": {"y": {}}}
    step = {"name": "step", "duration": 20, "events": [{"at": 0, "step": {"y": 0.05}}]}
    other = {"name": "other", "duration": 5, "initial": {"u": 1.5}, "use": "validate"}
    found = run({"sample_time": 0.1, "plant": plant, "scenario": [step, other]}, fixed(kc=0.5, ti=1))["given"]
    assert found.status == "violates-limits"
    assert "ends at an unstable steady state: y ends at 0.75, with u at 1.5" in found.reason


def test_a_steady_state_on_another_branch_counts_as_within_reach():
    """y = 0.5 needs u = 0.29, which is below the min, or u = 1.71."""
    plant = {"states": {"y": {"rate": "u*(2 - u) - y"}}, "outputs": {"y": {}}}
    scenario = {"name": "s", "duration": 20, "events": [{"at": 0, "setpoint": {"y": 0.5}}]}
    study = {"sample_time": 0.1, "plant": plant, "scenario": [scenario]}
    narrow, wide = (
        run(study, fixed(kc=0.5, ti=1), plant={"inputs": {"u": {"nominal": 0.5, "min": 0.4, "max": high}}})
        for high in (1.5, 2)
    )
    assert (narrow["given"].status, wide["given"].status) == ("ok", "unstable")
    assert "it is out of the inputs' reach" in said(narrow, "risks")


@pytest.mark.parametrize("delay", [1, 3])
def test_the_plants_that_no_controller_can_hold_are_the_first_risk(delay):
    result = run(tables("runs-away-on-some-plants", plant={"inputs": {"cool": {"delay": delay}}}))
    samples = result.best.record["outcomes"][-1]
    # The load acts alone for the dead time and a sample, and full cooling must then outweigh it and the temperature.
    least_gain = 8.5 * np.exp((delay + 0.5) / 50) / 10
    assert samples["impossible"] / 200 == approx((least_gain - 0.8) / 0.4, abs=0.006)
    share = result.best.record["uncertainty"]["failed_fraction"]
    onset = float(re.search(r"only with K below about ([\d.]+)\. No controller could hold", first_risk(result))[1])
    assert first_risk(result).startswith(f"On {100 * share:.3g} % of the 200 sampled plants")
    assert least_gain <= onset == approx(0.8 + 0.4 * share, abs=0.002)
    assert result.best.record["uncertainty"]["unstable_fraction"] == 0
    assert "all 200 sampled plants" not in said(result)


def test_a_sluggish_design_is_to_blame_for_plants_that_a_quicker_one_holds():
    study, sluggish = tables("runs-away-on-some-plants", limits={"ms": 5}), fixed(kc=-2, ti=100)
    study["scenario"][0]["events"][0]["load"]["heat"] = 5.5
    result = run(study, sluggish, PI)
    assert (result["given"].status, result["optimal-pid"].status) == ("violates-limits", "ok")
    assert re.search(r"with (K = 0\.8|cool 10 % low), the loop runs away in T\.", result["given"].reason)
    textbook = run(study, sluggish, limits={"at": "start"})
    assert textbook["given"].status == "ok"
    assert "where another controller need not" in said(textbook, "risks")


def test_the_design_settles_at_every_buffer(tmp_path):
    result = case("swings-on-some-plants")
    assert result.best.record["uncertainty"]["failed_fraction"] == 0
    for buffer in (0.2, 1.5):

        def ph(x, buffer=buffer):
            return 7 + 0.25 * x + 2 * x / np.hypot(x, buffer)

        def rates(x, u, ph=ph):
            return [(0.2 * (u["base"] - 50) - x[0]) / 60, (ph(x[0]) - x[1]) / 3]

        model = Model([-6, ph(-6)], rates, lambda x: {"pH": x[1]})
        late = late_outputs("swings-on-some-plants", model, result, "optimal-pid", tmp_path / str(buffer), 1500)
        assert late == approx(7, abs=0.01)


def test_the_reports_headline_counts_the_plants_that_are_lost(tmp_path):
    result = case("washes-out-on-some-plants")
    result.save(tmp_path)
    page = " ".join(re.sub(r"<[^>]*>", " ", (tmp_path / "report.html").read_text(encoding="utf-8")).split())
    assert f"Fails on {100 * result.best.record['uncertainty']['failed_fraction']:.3g} %" in page


def test_a_set_point_past_the_peak_yield_of_some_plants_is_the_first_risk():
    result = case("washes-out-on-some-plants")
    flows, feeds = np.linspace(1, 200, 400)[:, None], np.linspace(9, 11, 2001)
    ca = (np.sqrt((flows + 50) ** 2 + 40 * flows * feeds) - flows - 50) / 20
    least_feed = feeds[np.argmax((50 * ca / (flows + 100)).max(axis=0) > 1.2)]
    assert result.best.record["uncertainty"]["failed_fraction"] == approx((least_feed - 9) / 2, abs=0.011)
    onset = re.search(r"only with caf below about ([\d.]+)\. No controller could hold those", first_risk(result))
    assert float(onset[1]) == approx(least_feed, abs=0.03)


def test_inputs_that_work_against_each_other_are_the_first_risk():
    result = run(tables("actuators-fight"), PI | {"structure": "full"})
    trace = result.best.trace("cool then heat")
    assert min(trace["u.heat"][-1], trace["u.cool"][-1]) > 10
    assert result.best.record["opposition"]["enough"] == approx({"heat": 26, "cool": 0}, abs=0.01)
    assert first_risk(result).startswith("Its inputs work against each other")


def test_inputs_that_share_the_work_do_not_oppose_each_other():
    plant = {"transfer": {"y": {"a": "1/(5*s + 1)", "b": "2/(3*s + 1)"}}}
    plant["inputs"] = {name: {"nominal": 1, "min": 0, "max": 4, "delay": 1} for name in "ab"}
    study = {"sample_time": 0.25, "plant": plant, "scenario": [{"name": "s", "duration": 40}]}
    study["scenario"][0]["events"] = [{"at": 0, "step": {"y": 1}}]
    assert run(study, PI | {"structure": "full"}).best.record["opposition"] is None


def test_no_advice_is_to_set_what_is_set():
    result = case("advice-already-taken")
    assert "kicks v" in said(result, "risks")
    assert "rate_limit" not in said(result)


def test_the_cost_and_the_savings_are_given_with_the_declared_noise():
    result = case("noise-triples-the-cost")
    noisy = {item.name: item.record["scenarios"]["load-noise"]["cost"] for item in result}
    assert (result.best.cost, noisy["lqi"]) == (approx(3.7, rel=0.05), approx(12, rel=0.1))
    assert f"takes its cost from {result.best.cost:.3g} to {noisy['lqi']:.3g}" in said(result, "reasons")
    rung = result.document["verdict"]["ladder"][-1]
    assert rung["noisy_saving"] == approx(1 - noisy["lqi"] / min(noisy["pi"], noisy["optimal-pid"]), abs=2e-3)


def test_a_design_that_shakes_its_actuator_says_so():
    study = single(
        "exp(-s)/((5*s + 1)*(2*s + 1))", plant={"outputs": {"y": {"noise": 0.01}}}, limits={"noise_gain": 50}
    )
    result = run(study, fixed("pi", kc=1, ti=5), fixed("pid", kc=2.5, ti=6, td=1.3))
    moves = [result[name].record["scenarios"]["test-noise"]["movement"]["u"] for name in ("pid", "pi")]
    assert f"{moves[0] / moves[1]:.2g} times as far as the next simpler design, pi" in said(result, "risks")


def test_a_noisy_repeat_of_one_scenario_does_not_change_the_ranking_in_validation():
    """The weighted design is the better on the step, and the worse over both scenarios."""
    step = {"name": "step", "duration": 60, "events": [{"at": 0, "step": {"y": 1}}]}
    load = {"name": "load", "duration": 60, "events": [{"at": 0, "load": {"u": 5}}]}
    study = single("exp(-s)/(10*s + 1)", plant={"outputs": {"y": {"noise": 1e-4}}}, limits={"ms": 2})
    result = run(study, fixed("servo", kc=4, ti=10), fixed("load", kc=4, ti=4), scenario=[step, load])
    assert result.best.name == "load"
    assert result["servo"].record["validation_cost"] < 0.9 * result.best.record["validation_cost"]
    assert "ranking changes" not in said(result)


def test_what_the_start_does_is_not_called_a_steps_overshoot():
    states = {"upper": {"rate": "(u - upper)/5"}, "y": {"rate": "(upper - y)/5"}}
    study = {"sample_time": 0.25, "plant": {"states": states, "inputs": {"u": {}}, "outputs": {"y": {}}}}
    step = {"name": "s", "duration": 80, "events": [{"at": 0, "setpoint": {"y": 0.1}}]}
    moving, resting = (
        run(study, fixed(kc=2, ti=3), scenario=[step | {"initial": initial}], limits={"ms": 4})
        for initial in ({"upper": 2}, {"upper": -2, "y": -2, "u": -2})
    )
    assert moving.best.record["overshoot"] > 100
    assert ["It overshoots" in said(result, "risks") for result in (moving, resting)] == [False, True]


def test_the_stress_test_applies_the_limit_on_overshoot():
    """Behind a rate limit, the braking comes too late for a large step."""
    step = [{"at": 0, "step": {"y": 1}}]
    study = single("1/s", events=step, plant={"inputs": {"u": {"rate_limit": 0.5}}}, limits={"overshoot": 10})
    result = run(study, fixed(kc=0.6, ti=40))
    test = result.best.record["stress"][0]
    passing, failing = (
        run(study, fixed(kc=0.6, ti=40), scenario=[study["scenario"][0] | {"events": [{"at": 0, "step": {"y": size}}]}])
        for size in (test["recovers"], test["fails"])
    )
    assert passing["given"].record["overshoot"] <= 10 < failing["given"].record["overshoot"]
    assert f"breaks a limit after a step of {test['fails']:g} in y" in said(result, "risks")
    assert "recovers from" not in said(result, "checks")


def test_the_stress_test_applies_the_bounds():
    study = single("exp(-s)/(5*s + 1)", events=[{"at": 0, "load": {"u": 1}}], limits={"bounds": {"y": [-5, 0.8]}})
    result = run(study, fixed(kc=2, ti=5))
    peak = result.best.trace("test")["y.y"].max()
    upwards, downwards = result.best.record["stress"]
    assert upwards["recovers"] < 0.8 / peak < upwards["fails"]
    assert (upwards["how"].startswith("leaves a bound: y rises"), downwards["fails"]) == (True, None)


def test_either_way_needs_both_ways():
    events = [{"at": 0, "step": {"y": 1}}]
    one, both = (
        run(single("exp(-s)/(5*s + 1)", events=events, plant={"inputs": {"u": {"min": low}}}), fixed(kc=1, ti=5))
        for low in (0, -3)
    )
    assert ["either way" in said(result) for result in (one, both)] == [False, True]


def test_the_recommendation_is_a_design_that_the_studys_block_runs():
    study = single("exp(-s)/s", duration=100, block="simple-pid")
    result = run(study, PI, {"kind": "lqi"})
    saving = 100 * (1 - result["lqi"].cost / result["optimal-pid"].cost)
    assert result.best.name == "optimal-pid"
    assert f"lqi would cost {saving:.0f} % less, but simple-pid cannot run it" in said(result, "reasons")
    without = run(study, fixed(kc=5, ti=1), {"kind": "lqi"})
    assert (without.best, without["lqi"].status) == (None, "ok")


UNSTABLE = control.tf(12.1, [1, -0.83, 0.93])
SPECIFIED = {"limits": {"phase_margin": 61}, "strategy": [{"kind": "optimal-pid"}]}


def test_a_sample_time_that_we_chose_is_shortened():
    study = tuner.from_control(UNSTABLE, **SPECIFIED)
    result = tuner.run(study, workers=1)
    law = result.best.to_control(feedback_only=True)
    assert law.dt == result.document["study"]["sample_time"] < study.linearise(sampled=True).dt
    loop = control.frd(control.c2d(UNSTABLE, law.dt) * law, np.geomspace(0.01, 3 / law.dt, 2000))
    assert control.stability_margins(loop)[1] >= 61
    assert f"so it runs every {law.dt:g} s" in said(result, "risks")


def test_the_users_sample_time_is_named_as_the_obstacle():
    result = tuner.run(tuner.from_control(UNSTABLE, sample_time=0.05, **SPECIFIED), workers=1)
    assert (result.best, "conflict" in said(result)) == (None, False)
    shorter = float(re.search(r"The sample time is the obstacle: with `sample_time` = ([\d.]+)", said(result))[1])
    assert tuner.run(tuner.from_control(UNSTABLE, sample_time=shorter, **SPECIFIED), workers=1).best


def bounded(size):
    """A lag whose error grows to `size` above 1 rad/s, as it would with a resonance that the model lacks."""
    bound = {"frequencies": [0.5, 1], "size": {"y": {"u": [0.01, size]}}}
    return single("exp(-0.2*s)/(5*s + 1)", sample_time=0.1, plant={"error_bound": bound})


def test_every_ok_design_is_stable_for_every_error_within_the_bound():
    result = run(bounded(0.5), PI, fixed(kc=5, ti=3))
    assert result["given"].status == "violates-limits"
    assert "`plant.error_bound`" in result["given"].reason
    plant = tuner.load_study(bounded(0.5)).linearise(sampled=True)
    frequencies = np.geomspace(0.01, 31, 2000)
    bound = np.interp(np.log(frequencies), np.log([0.5, 1]), [0.01, 0.5])
    for found, low, high in ((result["optimal-pid"], 0.95, 1), (result["given"], 1, 9)):
        ks = control.feedback(found.to_control(feedback_only=True), plant)(np.exp(0.1j * frequencies))
        assert low < (np.abs(ks) * bound).max() == approx(found.record["error_bound"], rel=5e-3)
        assert found.record["error_bound"] < high


@pytest.mark.parametrize(
    ("bound", "message"),
    [
        ({"frequencies": [2, 1], "size": {"y": {"u": [1, 1]}}}, "must rise"),
        ({"frequencies": [1, 2], "size": {"y": {"u": [1]}}}, "one for each of the 2 frequencies"),
        ({"frequencies": [1], "size": {"y": {"v": [1]}}}, "input 'v'"),
    ],
)
def test_a_wrong_error_bound_is_refused(bound, message):
    with pytest.raises(tuner.InputError, match=message):
        tuner.load_study(single("1/(s + 1)", plant={"error_bound": bound}))


def test_an_unsupported_model_gets_no_design(tmp_path, capsys, monkeypatch):
    text = (CASES / "noise-triples-the-cost.toml").read_text(encoding="utf-8")
    unsupported = text.replace("[plant]", '[plant]\nsupported = false\nwarnings = ["Step the valve by 5."]')
    (tmp_path / "study.toml").write_text(unsupported, encoding="utf-8")
    options = "--strict", "--workers", 1, "--out", tmp_path / "out"
    status, printed, _ = command(capsys, monkeypatch, "run", tmp_path / "study.toml", *options)
    assert (status, "Step the valve by 5." in printed) == (3, True)
    assert [item.record["controller"] for item in tuner.load_result(tmp_path / "out")] == [None] * 3
