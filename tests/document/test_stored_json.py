"""results.json is validated once, when it is read, and is written again with the keys that it had."""

import io
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from studies import SMALL, command

import tuner
from tuner.present.report import comparison
from tuner.runs import checkpoints

FIRST_RELEASE = Path(__file__).parents[1] / "stored" / "format-1"
GONE = object()


def stored_json(folder):
    return json.loads((folder / "results.json").read_bytes())


def rewrite(folder, changes):
    """`changes` has the new values by their dotted paths."""
    document = stored_json(folder)
    for path, value in changes.items():
        *parents, key = (int(part) if part.isdigit() else part for part in path.split("."))
        holder = document
        for parent in parents:
            holder = holder[parent]
        if value is GONE:
            del holder[key]
        else:
            holder[key] = value
    (folder / "results.json").write_text(json.dumps(document), encoding="utf-8")
    return document


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "study.toml").write_text(SMALL, encoding="utf-8")
    study = tuner.load_study(
        folder / "study.toml",
        uncertainty={"samples": 8, "parameters": {"K": "5%"}},
        tradeoff={"ms": [1.5], "movement": []},
        sweep={"parameters": {"K": [2.5]}},
    )
    tuner.run(study, workers=1).save(folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


@pytest.fixture
def old_folder(tmp_path):
    return shutil.copytree(FIRST_RELEASE, tmp_path / "old")


def test_a_run_of_the_first_release_neither_loses_nor_gains_a_key(tmp_path):
    result = tuner.load_result(FIRST_RELEASE)
    assert result.document == stored_json(FIRST_RELEASE)
    assert "ms_worst" not in result.best.record
    result.document["title"] = "Saved again"
    result.save(tmp_path)
    assert stored_json(tmp_path) == stored_json(FIRST_RELEASE) | {"title": "Saved again"}


def test_a_run_of_the_first_release_is_said_to_hold_at_the_start_alone(old_folder, capsys, monkeypatch):
    assert "noise_gain ≤ 2.004, at the start alone" in command(capsys, monkeypatch, "report", old_folder)[1]


def test_a_run_of_the_first_release_is_drawn_with_a_stable_design_that_breaks_a_limit(old_folder, capsys, monkeypatch):
    rewrite(old_folder, {"candidates.2.status": "violates-limits"})
    assert command(capsys, monkeypatch, "report", old_folder)[0] == 0
    report = (old_folder / "report.md").read_text(encoding="utf-8")
    assert "breaks a limit" in report and "Worst Ms" not in report


def test_a_result_that_was_drawn_can_still_be_pickled(tmp_path):
    result = tuner.load_result(FIRST_RELEASE)
    result.save(tmp_path)
    assert pickle.loads(pickle.dumps(result)).document == stored_json(FIRST_RELEASE)


def test_keys_of_a_later_release_are_kept(folder, tmp_path):
    holders = ["", "study.", "study.plant.inputs.u.", "study.scenario.0.events.0.", "limits.", "analysis.", "verdict."]
    holders += ["tradeoff.ms.pid.0.", "sweep.points.0.", "candidates.0."]
    parts = ["scenarios.servo", "margins.u", "uncertainty", "stress.0", "places.0", "design", "search", "controller"]
    holders += [f"candidates.0.{part}." for part in parts]
    document = rewrite(folder, {f"{holder}later": {"a": [1, None]} for holder in holders})
    result = tuner.load_result(folder)
    result.save(tmp_path / "again")
    assert result.document == stored_json(tmp_path / "again") == document


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("verdict", GONE, "verdict: it is missing"),
        ("verdict.recommended", "nobody", "verdict.recommended: there is no candidate 'nobody'"),
        ("verdict.current", "nobody", "verdict.current: there is no candidate"),
        ("candidates.0.status", "unstable", "verdict.recommended: the status of 'simc' is not ok"),
        ("candidates.0.cost", "1.5", "candidates[0].cost: should be a valid number"),
        ("candidates.0.controller", None, "candidates[0].controller: a design whose status is ok"),
        ("candidates.0.controller.kp", GONE, "candidates[0].controller: 'kp' is missing"),
        ("candidates.0.controller.inputs", ["v"], "candidates[0].controller.inputs: the input 'u' is missing"),
        ("candidates.0.controller.type", "mine", "candidates[0].controller: the type 'mine' is unknown here"),
        ("candidates.0.controller.kp", [[None]], "candidates[0].controller: a stable design has finite gains"),
        ("candidates.1.name", "../up", "candidates[1].name: '../up' cannot be a name"),
        ("candidates.1.scenarios.servo", GONE, "candidates[1].scenarios: the scenario 'servo' is missing"),
        ("candidates.0.scenarios.servo.iae.y", GONE, "candidates[0].scenarios.servo.iae: the output 'y' is missing"),
        ("candidates.0.scenarios.servo.peak.u", GONE, "servo.peak: the input 'u' is missing"),
        ("candidates.0.curves.t.0", GONE, "candidates[0].curves: every curve"),
        ("candidates.0.stress.0", GONE, "candidates[0].stress: each step or load"),
        ("candidates.0.stress.0.sizes", {"z": 1}, "stress[0].sizes: there is no signal 'z'"),
        ("candidates.0.uncertainty.most_influential", "L", "candidates[0].uncertainty: `most_influential`"),
        ("candidates.0.uncertainty.envelope.servo.low.y", GONE, "envelope.servo: the output 'y' is missing"),
        ("candidates.0.uncertainty.envelope.servo.time.0", GONE, "envelope.servo: `low` and `high`"),
        ("study.uncertainty", None, "candidates[0].uncertainty: the study has no sampled plants"),
        ("study.sample_time", "fast", "study.sample_time: expected a number"),
        ("study.scenario.0.name", "other", "candidates[0].scenarios: there is no scenario 'servo'"),
        ("study.scenario.0.events.0.step", {"z": 1}, "study.scenario[0].events[0]: there is no output 'z'"),
        ("analysis.dc_gain", [], "analysis: `dc_gain` and `rga`"),
        ("tradeoff.ms.pid.0.name", "nobody", "tradeoff.ms.pid: there is no design 'nobody'"),
        ("sweep.points.0.candidates.0.status", "fine", "sweep.points[0].candidates[0].status: should be 'ok'"),
    ],
)
def test_damage_is_found_on_reading_with_its_place(folder, path, value, message):
    rewrite(folder, {path: value})
    with pytest.raises(tuner.InputError, match=r"results\.json: damaged") as refusal:
        tuner.load_result(folder)
    assert message in str(refusal.value)


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"format": "1"}', "[" * 100_000], ids=lambda text: text[:20])
def test_a_file_that_is_no_results_file_is_refused(tmp_path, text):
    (tmp_path / "results.json").write_text(text, encoding="utf-8")
    with pytest.raises(tuner.InputError, match="not a looptuner results file"):
        tuner.load_result(tmp_path)


def test_a_later_format_asks_for_an_upgrade_whatever_else_has_changed(folder):
    rewrite(folder, {"format": 2, "candidates": GONE})
    with pytest.raises(tuner.InputError, match="upgrade"):
        tuner.load_result(folder)


def bug(*_, **__):
    raise KeyError("a slip")


def test_a_bug_in_the_report_surfaces_as_itself(folder, capsys, monkeypatch):
    monkeypatch.setattr(comparison, "number_cell", bug)
    with pytest.raises(KeyError, match="a slip"):
        command(capsys, monkeypatch, "report", folder)


def test_a_bug_in_the_export_surfaces_as_itself(folder, capsys, monkeypatch):
    monkeypatch.setattr("tuner.present.export.formats.c_files", bug)
    with pytest.raises(KeyError, match="a slip"):
        command(capsys, monkeypatch, "export", folder, "simc", "--format", "c")


def resume(folder):
    """The names of the strategies that had to be tuned again."""
    tuned = []
    study = tuner.load_study(folder / "study.toml")
    tuner.run(
        study, only="fixed", workers=1, checkpoints=folder, resume=True, progress=lambda *step: tuned.append(step[2])
    )
    return [name for name in tuned if name]


def test_a_bug_in_judging_a_checkpoint_again_surfaces_as_itself(old_folder, monkeypatch):
    monkeypatch.setattr(checkpoints, "judge_again", bug)
    with pytest.raises(KeyError, match="a slip"):
        resume(old_folder)


def test_a_checkpoint_that_does_not_fit_the_study_is_done_again(old_folder):
    assert resume(old_folder) == []
    for path in old_folder.rglob("*.npz"):
        arrays = dict(np.load(io.BytesIO(path.read_bytes())))
        head = json.loads(arrays["head"].tobytes())
        del head["candidates"][0]["scenarios"]["step"]["iae"]["h"]
        np.savez(path, **arrays | {"head": np.frombuffer(json.dumps(head).encode(), np.uint8)})
    assert resume(old_folder) == ["fixed"]


def test_changes_to_the_document_are_saved_and_drawn(folder):
    result = tuner.load_result(folder)
    result.document["title"] = "Line 2"
    result.document["ticket"] = np.int64(7)
    result.best.record["notes"].append("Checked on the rig.")
    result.save(folder)
    report = (folder / "report.md").read_text(encoding="utf-8")
    assert report.startswith("# Line 2")
    assert "Checked on the rig." in report
    assert stored_json(folder)["ticket"] == 7


def test_a_change_that_would_damage_the_document_is_refused(folder, finished):
    result = tuner.load_result(folder)
    result.document["verdict"]["recommended"] = "nobody"
    with pytest.raises(tuner.InputError, match=r"verdict\.recommended"):
        result.save(folder)
    assert stored_json(folder) == stored_json(finished)
