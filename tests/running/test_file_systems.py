"""Writing a run's folder on file systems that differ from the usual, or that refuse."""

import errno
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from studies import SMALL, command

import tuner
from tuner.runs.results import locking
from tuner.runs.results.folder import PRIVATE, write_folder


@pytest.fixture(params=[errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


def test_drafts_lie_in_a_folder_with_ordinary_rights(tmp_path, monkeypatch):
    """On Windows the mode 0o700 gives a folder an owner-only access list, which the files made in it keep."""
    modes, make = [], os.mkdir

    def record(path, mode=0o777):
        modes.append(mode)
        make(path, mode)

    monkeypatch.setattr(os, "mkdir", record)
    write_folder(tmp_path, [("report.md", "text")])
    assert set(modes) == {0o777}
    assert list((tmp_path / PRIVATE).glob("draft-*")) == []


def test_writers_take_turns_without_locks(no_locks, tmp_path):
    steps = []

    def take_turn(_):
        with locking.taking_turns(tmp_path):
            steps.append("in")
            time.sleep(0.1)
            steps.append("out")

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(take_turn, range(3)))
    assert steps == ["in", "out"] * 3


def test_without_locks_a_killed_runs_marker_does_not_stop_the_next(no_locks, tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "_LONGEST_TURN", 0.2)
    marker = tmp_path / PRIVATE / "turn"
    marker.parent.mkdir()
    marker.touch()
    write_folder(tmp_path, [("report.md", "text")])
    assert (tmp_path / "report.md").read_bytes() == b"text"
    assert not marker.exists()


@pytest.mark.parametrize(
    ("number", "names", "expected"),
    [
        (errno.ENOSPC, (), "cannot write to out (why); make room"),
        (errno.EACCES, ("out/draft", None, "out/a.csv"), "a.csv (why); close any program"),
        (errno.EROFS, ("out/a.csv",), "choose a folder that can be written"),
        (errno.EIO, ("out/a.csv",), "check the disk"),
        (errno.EMFILE, (), "the system reported an error"),
        (errno.ENOSPC, ("elsewhere",), "'elsewhere'"),
    ],
)
def test_an_error_of_the_system_gets_its_own_cure(number, names, expected, tmp_path, capsys, monkeypatch):
    def fail(*_, **__):
        raise OSError(number, "why", *names)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tuner, "run", fail)
    Path("small.toml").write_text(SMALL, encoding="utf-8")
    status, _, error = command(capsys, monkeypatch, "run", "small.toml", "--out", "out")
    assert status == 1
    assert expected in error
    assert ("make room" in error) == ("make room" in expected)
