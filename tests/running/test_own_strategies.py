"""Whatever a user's strategy could yield in the first release still runs, saves and opens."""

import json

import control
import numpy as np
import pytest
from studies import fixed, run, single

import tuner
from tuner.strategies import STRATEGIES
from tuner.strategies.base import Design, Options, Strategy

SOUND = tuner.PID(kp=1.0, ki=0.2)


@pytest.fixture
def saved(monkeypatch, tmp_path):
    def save(*designs):
        monkeypatch.setitem(STRATEGIES, "own", Strategy("", "pid", Options, lambda *_: iter(designs)))
        run(single("exp(-s)/(5*s + 1)"), {"kind": "own"}, fixed(kc=0.5, ti=5)).save(tmp_path)
        return tuner.load_result(tmp_path)

    return save


def test_several_designs_are_numbered_and_a_stored_run_with_one_name_twice_opens(saved, tmp_path):
    result = saved(Design(SOUND), Design(tuner.PID(kp=0.8, ki=0.15)))
    assert [result[name].controller.kp.item() for name in ("own", "own-2")] == [1.0, 0.8]
    path = tmp_path / "results.json"
    path.write_text(json.dumps(result.document).replace('"own-2"', '"own"'), encoding="utf-8")
    assert [candidate.name for candidate in tuner.load_result(tmp_path)] == ["own", "own", "given"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("gain", [np.nan, np.inf])
def test_a_gain_that_is_not_finite_is_an_unstable_design(saved, gain):
    result = saved(Design(tuner.PID(kp=1.0, ki=gain)))
    assert (result["own"].status, result.best.name) == ("unstable", "given")
    assert "unstable" in str(result["own"])


def test_details_and_notes_need_not_be_text(saved):
    record = saved(Design(SOUND, details={0: 1.5}, notes=[2.5]))["own"].record
    assert (record["status"], record["design"], record["notes"]) == ("ok", {"0": 1.5}, ["2.5"])


def test_a_state_space_takes_an_input_that_it_does_not_use():
    system = control.ss([[-1, 0], [1, -0.5]], [[1], [0]], [[0, 1]], 0)
    assert tuner.from_control(system, plant={"inputs": {"spare": {}}}).inputs == ["u", "spare"]
