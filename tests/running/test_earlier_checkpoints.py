"""The first release saved the checkpoints under stored/. They are never regenerated."""

import shutil
import tomllib
from pathlib import Path

import control
import pytest
from block_studies import heater
from studies import fixed, single

import tuner
from tuner.plants.spec.block import read_block


def test_a_state_space_that_was_saved_as_equations_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "stored" / "state-space", tmp_path / "run")
    study = tuner.from_control(
        control.ss([[-1, 0.5], [0, -2]], [[0], [1.5]], [[1, 0]], 0),
        0.5,
        sample_time=0.5,
        plant={"states": {"x1": {"max": 3}}},
        scenario=[{"name": "step", "duration": 10, "events": [{"at": 0, "step": {"y": 1}}]}],
        strategy=[{"kind": "simc"}],
    )
    redone = []
    result = tuner.run(study, workers=1, checkpoints=folder, resume=True, progress=lambda *step: redone.append(step[2]))
    assert not any(redone)
    by_scipy = {"simc": 1.908835, "simc-textbook": 1.949359}
    assert {c.name: c.cost for c in result} == pytest.approx(by_scipy, rel=2e-4)


def test_a_study_that_now_says_at_start_resumes_as_it_was_judged(tmp_path):
    folder = shutil.copytree(Path(__file__).parent.parent / "stored" / "format-1", tmp_path / "run")
    study = tuner.load_study(folder / "study.toml", limits={"at": "start"})
    # The designs are judged again, with other integration steps than the first release took.
    stored = [(c.name, c.status, pytest.approx(c.cost, rel=1e-5)) for c in tuner.load_result(folder)]
    for _ in range(2):  # The first release's folder is cleared away after the first time.
        redone = []
        result = tuner.run(
            study, workers=1, checkpoints=folder, resume=True, progress=lambda *step, to=redone: to.append(step[2])
        )
        assert not any(redone)
        assert [(c.name, c.status, c.cost) for c in result] == stored


def test_adding_at_start_to_a_run_of_this_release_is_a_change(tmp_path):
    tables = single("exp(-s)/(5*s + 1)", strategy=[fixed(kc=1, ti=5)])
    tuner.run(tuner.load_study(tables), workers=1, checkpoints=tmp_path)
    with pytest.raises(tuner.InputError, match="has changed"):
        tuner.run(tuner.load_study(tables, limits={"at": "start"}), workers=1, checkpoints=tmp_path, resume=True)


def test_a_run_resumes_after_strategies_were_added_as_to_the_standard_comparison(tmp_path):
    folder = shutil.copytree(Path(__file__).parent.parent / "stored" / "format-1", tmp_path / "run")
    earlier = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))["strategy"]
    study = tuner.load_study(folder / "study.toml", strategy=[*earlier, {"kind": "amigo", "name": "added"}])
    for expected in (["added"], []):
        done = []
        tuner.run(study, workers=1, checkpoints=folder, resume=True, progress=lambda *step, to=done: to.append(step[2]))
        assert [name for name in done if name] == expected


def test_a_run_resumes_after_its_block_was_corrected_but_not_in_another_block(tmp_path):
    earlier = read_block("klipper", Path()).model_dump(exclude_defaults=True)
    del earlier["units"]["duty"]
    tables = heater(1.5, strategy=[fixed(kc=1.2, ti=50)])
    tuner.run(tuner.load_study(tables, block=earlier), workers=1, checkpoints=tmp_path)
    for block in (
        "esphome",
        {"like": "klipper", "spans": {"u": [0, 200]}},
        {"like": "klipper", "units": {"period": 1}},
    ):
        with pytest.raises(tuner.InputError, match="has changed"):
            tuner.run(tuner.load_study(tables, block=block), workers=1, checkpoints=tmp_path, resume=True)
    resumed = tuner.run(tuner.load_study(tables, block="klipper"), workers=1, checkpoints=tmp_path, resume=True)
    assert any("earlier description of klipper" in caution for caution in resumed["given"].controller.cautions)
