"""python-control's second check: it agrees with sound figures, and catches wrong ones."""

import json
from functools import cache

import numpy as np
import pytest
from studies import fixed, run, single

import tuner
from tuner.controllers import PID
from tuner.runs import jobs, peer_loop
from tuner.runs.peer_loop import PeerLoop
from tuner.runs.second_check import check_again

LAG = single("2*exp(-1.3*s)/(10*s + 1)")
PI = fixed(kc=1.2, ti=8)
COLUMN = {
    "sample_time": 0.5,
    "plant": {
        "transfer": {
            "top": {"reflux": "12.8*exp(-s)/(16.7*s + 1)", "steam": "-18.9*exp(-3.2*s)/(21*s + 1)"},
            "bottom": {"reflux": "6.6*exp(-7*s)/(10.9*s + 1)", "steam": "-19.4*exp(-3*s)/(14.4*s + 1)"},
        },
        "inputs": {"steam": {"scale": 0.1}},
        "outputs": {"top": {"scale": 3}},
    },
    "scenario": [{"name": "step", "duration": 200, "events": [{"at": 0, "step": {"top": 1}}]}],
}


@cache
def lag():
    return tuner.load_study(LAG)._problem, run(LAG, PI)._run.document.candidate("given")


def peer(transfer, kp, ki=0.0, **keys):
    problem = tuner.load_study(single(transfer, **keys))._problem
    return PeerLoop(problem, PID(kp=[[kp]], ki=[[ki]], kd=[[0.0]], tf=[0.0], b=[1.0]))


def test_a_run_stores_the_check_and_says_that_it_agrees(tmp_path):
    run(LAG, PI).save(tmp_path, report=False)
    document = tuner.load_result(tmp_path).document
    check, [candidate] = document["second_check"], document["candidates"]
    assert (check["candidate"], check["stable"], check["disagreements"], check["obstacle"]) == ("given", True, [], None)
    assert check["ms"] == pytest.approx(candidate["ms"], rel=3e-3)
    assert "python-control finds the same" in document["verdict"]["checks"][-1]
    # Well below the Nyquist frequency the loop is the continuous one, with half a sample more of dead time.
    curve = {key: np.array(check["loops"]["u"][key]) for key in ("frequency", "magnitude", "phase")}
    slow = curve["frequency"] < 1
    s = 1j * curve["frequency"][slow]
    loop = 1.2 * (1 + 1 / (8 * s)) * 2 * np.exp(-(1.3 + 0.125) * s) / (10 * s + 1)
    assert curve["magnitude"][slow] == pytest.approx(np.abs(loop), rel=0.01)
    assert curve["phase"][slow] == pytest.approx(np.degrees(np.unwrap(np.angle(loop))), abs=0.3)


def test_a_fault_in_the_judge_becomes_the_first_risk(monkeypatch):
    judge = jobs.judge

    def flattering(*arguments):
        candidate, traces = judge(*arguments)
        candidate.ms *= 0.95
        return candidate, traces

    monkeypatch.setattr(jobs, "judge", flattering)
    verdict = run(LAG, PI).document["verdict"]
    assert verdict["risks"][0].startswith("python-control disagrees about given: it finds that Ms is ")
    assert not any("python-control" in text for text in verdict["checks"])


@pytest.mark.parametrize("margin", ["gain", "phase", "delay", "gain_reduction"])
def test_a_wrong_margin_is_caught(margin):
    problem, candidate = lag()
    true = getattr(candidate.margins["u"], margin)
    wrong = candidate.margins["u"].model_copy(update={margin: min(1.03 * true, 90)})
    [words] = check_again(problem, candidate.model_copy(update={"margins": {"u": wrong}})).disagreements
    assert words.startswith(f"the {margin.replace('_', ' ')} margin at u is ")


def test_an_unstable_loop_is_caught():
    stronger = tuner.load_study(single("20*exp(-1.3*s)/(10*s + 1)"))._problem
    check = check_again(stronger, lag()[1])
    assert (check.stable, check.disagreements) == (False, ["the loop is unstable"])


def test_a_check_that_cannot_be_made_is_no_agreement(monkeypatch):
    monkeypatch.setattr(peer_loop, "_MOST_WORK", 10)
    document = run(LAG, PI).document
    assert document["second_check"]["stable"] is None
    assert "python-control could not check given" in document["verdict"]["risks"][-1]
    assert not any("python-control" in text for text in document["verdict"]["checks"])


def test_there_is_no_check_where_nothing_is_recommended():
    assert run(LAG, fixed(kc=30, ti=8)).document["second_check"] is None


@pytest.mark.parametrize(("gain", "stable"), [(0.98, True), (1.02, False)])
@pytest.mark.parametrize("sample_time", [0.5, 0.0125])
def test_stability_is_right_at_its_edge_with_few_and_with_many_samples_of_dead_time(gain, stable, sample_time):
    """A delayed integrator under P control is stable below a gain of 2·sin(π/(4d + 2)) a sample, for d samples."""
    edge = 2 * np.sin(np.pi / (4 * 10 / sample_time + 2)) / sample_time
    loop = peer("exp(-10*s)/s", gain * edge, sample_time=sample_time)
    assert loop.stable == stable
    if stable:
        assert loop.margins(0).gain == pytest.approx(1 / gain, rel=1e-3)


def test_margins_at_rest_and_at_the_nyquist_frequency_are_found():
    """The pole of 1/(s − 1) under a gain k is at a − k·(a − 1), for a = exp(T)."""
    a = np.exp(0.25)
    margins = peer("1/(s - 1)", 3.0).margins(0)
    assert margins.gain_reduction == pytest.approx(3, rel=1e-3)
    assert margins.gain == pytest.approx((a + 1) / (a - 1) / 3, rel=1e-3)


@pytest.mark.parametrize(
    ("study", "strategy"),
    [
        (COLUMN, {"kind": "lqi"}),
        (single("1/(s*s + 1)", sample_time=0.05, duration=30), {"kind": "lqi"}),
        (single("0.1*z^-3/(z - 0.9)", sample_time=1, duration=200, plant={"period": 0.5}), fixed(kc=0.5, ti=5)),
        ("cascade", {"kind": "cascade"}),
    ],
    ids=["two scaled loops", "undamped", "discrete", "cascade"],
)
def test_it_agrees_on_other_kinds_of_loop(study, strategy):
    check = run(study, strategy).document["second_check"]
    assert (check["stable"], check["disagreements"], check["obstacle"]) == (True, [], None)


def test_a_damaged_curve_is_refused(tmp_path):
    run(LAG, PI).save(tmp_path, report=False)
    file = tmp_path / "results.json"
    document = json.loads(file.read_bytes())
    document["second_check"]["loops"]["u"]["phase"].pop()
    file.write_text(json.dumps(document), encoding="utf-8")
    with pytest.raises(tuner.InputError, match=r"second_check\.loops\.u"):
        tuner.load_result(tmp_path)
