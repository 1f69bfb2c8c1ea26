"""The first release saved the checkpoints under stored/. They are never regenerated."""

import shutil
from pathlib import Path

import control
import pytest

import tuner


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
    assert {c.name: c.cost for c in result} == pytest.approx({"simc": 1.9088138, "simc-textbook": 1.9493629})
