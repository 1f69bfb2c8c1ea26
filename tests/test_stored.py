"""What a released version wrote still opens. The folders under stored/ are never regenerated."""

import shutil
from pathlib import Path

import pytest
from studies import command

import tuner

STORED = Path(__file__).parent / "stored"
TYPES = {
    "format-1": {"pid", "state-feedback", "fuzzy-pi", "supervised-pid"},
    "release-2": {"pid", "block-pid", "cascade", "fuzzy-pi"},
}


def flattened(value, place=""):
    """Each float by its place. Any other value is part of its key, and so must match exactly."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {key: leaf for name, item in items for key, leaf in flattened(item, f"{place}.{name}").items()}
    return {place: value} if isinstance(value, float) else {f"{place} = {value!r}": 0.0}


@pytest.mark.parametrize("stored", sorted(STORED.iterdir()), ids=lambda path: path.name)
def test_a_stored_run_opens_redraws_exports_and_resumes(stored, tmp_path, capsys, monkeypatch):
    folder = shutil.copytree(stored, tmp_path / "run")
    result, study = tuner.load_result(folder), tuner.load_study(folder / "study.toml")
    assert {candidate.record["controller"]["type"] for candidate in result} == TYPES[stored.name]
    for candidate in result:
        assert study.cost(candidate.controller) == pytest.approx(candidate.cost, rel=1e-3)
        assert len(candidate.trace("step")["y.h"]) == 31
        assert command(capsys, monkeypatch, "export", folder, candidate.name, "--format", "c")[0] == 0
    assert command(capsys, monkeypatch, "report", folder)[0] == 0

    redone = []
    resumed = tuner.run(
        study, workers=1, checkpoints=folder, resume=True, progress=lambda *step: redone.append(step[2])
    )
    assert not any(redone)
    # The designs are judged again, with other integration steps than the first release took.
    assert {c.name: c.cost for c in resumed} == pytest.approx({c.name: c.cost for c in result}, rel=1e-5)
    for candidate in resumed:  # What follows from the gains is worked out again, with this machine's rounding.
        now, then = (flattened(item.record["controller"]) for item in (candidate, result[candidate.name]))
        assert now == pytest.approx(then, rel=1e-9, abs=1e-12)


def test_resuming_a_run_that_was_judged_at_the_start_alone_judges_it_again(tmp_path):
    folder = shutil.copytree(STORED / "format-1", tmp_path / "run")
    stored = tuner.load_result(folder)
    resumed = tuner.run(tuner.load_study(folder / "study.toml"), workers=1, checkpoints=folder, resume=True)
    assert (stored.best.name, resumed[stored.best.name].status) == ("lmi-pole-placement", "violates-limits")
    assert "at h 1.2 m" in resumed[stored.best.name].reason
    assert resumed.best.record["ms_range"] <= 1.7
    resumed.save(folder)
    assert tuner.load_result(folder).best.name == resumed.best.name
