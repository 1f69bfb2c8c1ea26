"""Settling time, margins, bounds and rates; P, I and PD; and defaults that give way."""

import re
import tomllib
from pathlib import Path

import control
import numpy as np
import pytest
from rig import Model, replayed
from studies import fixed, run, single

import tuner
from tuner.judge.frequency.nyquist import MARGINS, PEAKS, sweep
from tuner.judge.linear_figures import linear_figures
from tuner.plants.linear.frequency_response import Triangular

CASES = Path(__file__).parent / "cases"
SURGE = tomllib.loads((CASES / "surge-tank.toml").read_text(encoding="utf-8"))
LAG = single("2*exp(-s)/((5*s + 1)*(s + 1))")
PID = {"kind": "optimal-pid", "name": "pid"}
PI = PID | {"terms": "pi"}


def loop_of(tables, candidate):
    return tuner.load_study(tables).linearise(sampled=True) * candidate.to_control(feedback_only=True)


def said(result):
    verdict = result.document["verdict"]
    return " ".join(verdict["reasons"] + verdict["risks"])


def test_the_default_noise_limit_gives_way_to_a_settling_time():
    result = run(CASES / "specification.toml", PID)
    found = result["pid"]
    step = found.trace("step")
    assert found.status == "ok"
    assert np.abs(step["y.y"][step["time"] >= 0.01] - 1).max() <= 0.02 and step["y.y"].max() <= 1.05
    assert found.record["margins"]["u"]["phase"] >= 45
    assert re.search(r"default limit on noise gain, 41.4, gave way to your `settling_time`", said(result))
    assert result.document["study"]["limits"]["noise_gain"] is None
    # No further than it must: a PID that settles in 2 ms has twenty times this gain.
    assert found.noise_gain <= result.document["limits"]["noise_gain"] < 6e5


@pytest.mark.parametrize(("key", "limit"), [("phase_margin", 70), ("gain_margin", 6)])
def test_a_margin_that_binds_is_met_and_no_more(key, limit):
    found = run(LAG, PID, limits={key: limit})["pid"]
    frequencies = np.geomspace(1e-3, np.pi / 0.25 * 0.999, 3000)
    gain, phase, *_ = control.stability_margins(control.frd(loop_of(LAG, found), frequencies))
    margin = {"phase_margin": phase, "gain_margin": gain}[key]
    assert found.status == "ok"
    assert limit <= margin < 1.03 * limit
    assert found.record[key] == pytest.approx(margin, rel=2e-3)


@pytest.mark.parametrize("transfer", ["2*exp(-s)/(5*s + 1)", "exp(-0.3*s)/(s - 0.3)", "1/(s*s*(0.2*s + 1))"])
def test_the_searchs_margins_are_the_judges(transfer):
    wired = tuner.load_study(single(transfer), limits={"gain_margin": 2})._problem.wired_plant()
    pid = tuner.PID(0.9, 0.1, 0.9 if "s*s" in transfer else 0.1, 0.1)
    law = Triangular(wired.feedback(pid)).response(np.exp(1j * wired.coarse_angles))
    quick = sweep(wired.coarse_response, law, 1, True).peaks[0, 0]
    exact = linear_figures(wired, pid).peaks
    assert [quick[PEAKS.index(name)] for name in MARGINS] == pytest.approx([exact[name] for name in MARGINS], rel=4e-3)


def test_a_margin_holds_at_the_other_steady_states():
    conical = Path(__file__).parents[1] / "safety" / "cases" / "conical-tank.toml"
    found = run(conical, fixed(kc=1.5, ti=3), limits={"phase_margin": 70, "ms": 4})["given"]
    assert found.record["margins"]["inflow"]["phase"] > 70
    assert re.search(r"Phase margin \(°\) [\d.]+ is below the limit of 70 at level 0.5", found.reason)


def test_a_settling_time_is_met_where_the_cheapest_design_misses_it():
    free = run(LAG, PI)["pid"]
    limit = 0.8 * free.record["scenarios"]["test"]["settling_time_alone"]["y"]
    found = run(LAG, PI, limits={"settling_time": limit})["pid"]
    trace = found.trace("test")
    assert found.status == "ok" and found.cost > free.cost
    assert np.abs(trace["y.y"][(trace["time"] >= limit) & (trace["time"] < 30)] - 1).max() <= 0.02


def test_the_calmest_outflow_beats_the_averaging_rule(tmp_path):
    result = run(SURGE, PI, fixed("rule", kc=-0.56, ti=86))
    assert result["rule"].cost == pytest.approx(0.70, abs=0.005)
    assert result["pid"].status == "ok" and result["pid"].cost < 0.5
    trace = result["pid"].trace("surge")
    assert np.abs(np.diff(trace["u.outflow"])).max() / 0.1 == pytest.approx(result["pid"].cost, rel=1e-3)
    tank = Model(
        [50, 50], lambda x, u: [(u["inflow"] - x[1]) / 12, (u["outflow"] - x[1]) / 0.1], lambda x: {"level": x[0]}
    )
    _, outputs = replayed(SURGE, tank, result, "pid", tmp_path)
    assert 69.5 < outputs["level"].max() <= 70


def test_bounds_hold_after_the_scenario_ends():
    """Over 10 minutes the level cannot reach its bound, so doing nothing would be the cheapest."""
    found = run(SURGE, PI, scenario=[SURGE["scenario"][0] | {"duration": 10}])["pid"]
    longer = run(SURGE, fixed(kc=found.controller.kp.item(), ti=(found.controller.kp / found.controller.ki).item()))
    assert found.status == "ok"
    assert longer["given"].trace("surge")["y.level"].max() < 70.5


def test_a_sensor_may_have_bounds():
    tables = tomllib.loads((CASES / "cascade.toml").read_text(encoding="utf-8"))
    tables["scenario"] = [{"name": "s", "duration": 300, "events": [{"at": 0, "step": {"temperature": 6}}]}]
    free, held = (run(tables, PI, limits=limits)["pid"] for limits in ({}, {"bounds": {"flow": [-np.inf, 56]}}))
    assert held.status == "ok"
    assert held.trace("s")["y.flow"].max() <= 56 < free.trace("s")["y.flow"].max()


def test_limits_that_conflict_are_named_with_how_close_the_best_came():
    upset = [{"name": "a", "duration": 40, "events": [{"at": 0, "load": {"u": 0.5}}]}]
    result = run(LAG, PI, scenario=upset, limits={"ms": 1.3, "noise_gain": 5, "bounds": {"y": [-1, 0.4]}})
    assert result.best is None
    assert re.search(r"y rises to 0\.\d+, above its bound of 0.4", said(result))
    assert re.search(r"`limits.bounds.y` = \[-1, 0\.\d+\]", said(result))
    assert re.search(r"The limits `bounds` and `ms` conflict", said(result))


@pytest.mark.parametrize("terms", ["p", "i", "pd"])
def test_a_controller_has_only_the_terms_asked_for(terms):
    found = run(LAG, PID | {"terms": terms})["pid"]
    pid = found.controller
    assert found.status == "ok"
    assert [bool(gain.any()) for gain in (pid.kp, pid.ki, pid.kd)] == [letter in terms for letter in "pid"]
    if len(terms) == 1:  # With one gain, the best within the limit on Ms can be found by trying them all.
        gains = np.geomspace(0.5, 2, 9) * (pid.kp + pid.ki).item()
        loops = [{"kc": gain} if terms == "p" else {"kc": 1e-9, "ti": 1e-9 / gain} for gain in gains]
        tried = run(LAG, *(fixed(f"k{number}", **loop) for number, loop in enumerate(loops)))
        assert found.cost <= 1.002 * tried.best.cost


def test_fewer_terms_work_as_full_matrices_too():
    found = run("wood-berry", PID | {"terms": "p", "structure": "full"})["pid"]
    assert found.status == "ok" and found.controller.kp.all() and not found.controller.ki.any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limits": {"gain_margin": 0.5}}, "limits.gain_margin: .* 2 for 6 dB"),
        ({"limits": {"bounds": {"y": [2, 1]}}}, "limits.bounds.y: .* lower end first"),
        ({"limits": {"bounds": {"y": 2}}}, r"limits.bounds.y: give \[low, high\]"),
        ({"limits": {"bounds": {"u": [-1, 1]}}}, "limits.bounds.u: .* plant.inputs.u.min"),
        ({"limits": {"bounds": {"z": [-1, 1]}}}, "limits.bounds: .*'z'"),
        ({"limits": {"bounds": {"y": [-1, 0.5]}}}, "limits.bounds.y: .* asked to go to, 1,"),
        ({"objective": {"weights": {"y": 0}, "rate": 1}}, "objective.weights: .* `limits.bounds`"),
        (
            {
                "limits": {"settling_time": 5},
                "scenario": [{"name": "a", "duration": 9, "events": [{"at": 0, "load": {"u": 1}}]}],
            },
            "limits.settling_time: it is for set-point steps",
        ),
    ],
)
def test_a_wrong_specification_gets_its_place_and_its_cure(changes, message):
    with pytest.raises(tuner.InputError, match=message):
        run(LAG, PI, **changes)


@pytest.mark.parametrize("name", ["single-loop", "cascade", "motor"])
def test_a_starter_gives_a_design(name):
    assert tuner.run(tuner.load_study(name), only="cascade" if name == "cascade" else "simc", workers=1).best
