"""Workers, clusters, resuming, and what is left on disk."""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import optuna
import pytest
from studies import SMALL, command, fixed, run, single

import tuner
from tuner.runs import workers
from tuner.strategies import STRATEGIES

KINDS = ["simc", "fuzzy-pi", "lmi-pole-placement", "optimal-pid", "cohen-coon", "lqi", "amigo"]
BUSY = single(
    "K*exp(-s)/(5*s + 1)",
    sample_time=0.5,
    plant={"parameters": {"K": 2}},
    uncertainty={"samples": 40, "parameters": {"K": "30%"}},
    sweep={"parameters": {"K": [1, 3]}},
    strategy=[{"kind": kind} for kind in KINDS],
)


@pytest.fixture(scope="module")
def alone():
    return run(BUSY)


@pytest.fixture
def small(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("small.toml").write_text(SMALL, encoding="utf-8")
    return tmp_path / "reports" / "small"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and ".looptuner" not in path.parts}


def test_two_workers_give_the_same_result(alone, monkeypatch):
    here, delivered, caller = [], [], threading.current_thread()

    def finish(self, request, job, outcome, finish=workers.Workers._finish):
        if threading.current_thread() is caller:
            here.append(job)
            # Hold this process back until the other has done a job, however slowly it starts.
            deadline = time.monotonic() + 120
            while len(delivered) < len(here) and len(here) == 1 and time.monotonic() < deadline:
                time.sleep(0.05)
        delivered.append(job)
        finish(self, request, job, outcome)

    monkeypatch.setattr(workers.Workers, "_finish", finish)
    assert tuner.run(tuner.load_study(BUSY), workers=2).document == alone.document
    assert 0 < len(here) < len(delivered)


def test_a_cluster_gives_the_same_result_although_a_worker_is_killed(alone, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        killed = []

        def kill_one(done, total, name):
            busy = [worker.address for worker in list(cluster.scheduler.workers.values()) if worker.processing]
            if done and busy and not killed:
                killed.append(next(nanny.pid for nanny in cluster.workers.values() if nanny.worker_address == busy[0]))
                os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))

        result = tuner.run(tuner.load_study(BUSY), scheduler=cluster.scheduler_address, progress=kill_one)
    assert killed
    assert result.document == alone.document


def test_resume_redoes_nothing_and_refuses_a_changed_study(alone, tmp_path):
    study, finished = tuner.load_study(BUSY), []

    def stop(done, total, name):
        if done == 9:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tuner.run(study, workers=1, checkpoints=tmp_path, progress=stop)
    next(tmp_path.rglob("*.npz")).write_bytes(b"damaged")
    with pytest.raises(tuner.InputError, match="has changed"):
        tuner.run(tuner.load_study(BUSY, limits={"ms": 1.5}), checkpoints=tmp_path, resume=True)
    result = tuner.run(
        study, workers=1, checkpoints=tmp_path, resume=True, progress=lambda *step: finished.append(step[2])
    )
    assert len(list(filter(None, finished))) == 3 * len(KINDS) - 8
    assert result.document == alone.document
    assert np.array_equal(result.best.trace("test")["y.y"], alone.best.trace("test")["y.y"])


def test_a_killed_command_resumes(small):
    Path("small.toml").write_text(
        SMALL + "".join(f'[[strategy]]\nkind = "{kind}"\n' for kind in KINDS[1:]), encoding="utf-8"
    )
    words = [sys.executable, "-m", "tuner", "run", "small.toml", "--workers", "1"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        first = process.stderr.readline().split()[-1]
        process.kill()
    assert not (small / "results.json").exists()
    resumed = subprocess.run([*words, "--resume"], capture_output=True, text=True, check=True, errors="replace")
    assert first not in resumed.stderr
    assert tuner.load_result(small)[first].status == "ok"


def test_one_strategy_failing_loses_no_other(monkeypatch):
    monkeypatch.setitem(STRATEGIES, "amigo", replace(STRATEGIES["amigo"], design=lambda *_: 1 / 0))
    result = run(single("exp(-s)/(s + 1)"), {"kind": "amigo"}, {"kind": "simc"})
    assert (result.best.kind, result.candidates[-1].status) == ("simc", "failed")
    assert "ZeroDivisionError" in result["amigo"].reason


def test_a_saved_run_opens_whole(alone, tmp_path):
    alone.save(tmp_path)
    text = (tmp_path / "results.json").read_text(encoding="utf-8")
    assert json.loads(text, parse_constant=pytest.fail) == alone.document
    again = tuner.load_result(tmp_path)
    assert again.best.trace("test")["u.u"] == pytest.approx(alone.best.trace("test")["u.u"], rel=1e-10)
    study = tuner.load_study(json.loads(text)["study"])
    for candidate in again.candidates:
        assert study.cost(candidate.controller) == pytest.approx(candidate.cost, rel=1e-3)
        assert candidate.name in str(candidate)
    assert (
        (tmp_path / "traces" / "simc" / "test.csv").read_text(encoding="utf-8").startswith("time,r.y,y.y,u.u\n0,1,0,")
    )


def test_optuna_opens_the_journal(alone, tmp_path):
    alone.save(tmp_path)
    path = str(tmp_path / "optuna.log")
    backend = optuna.storages.journal.JournalFileBackend(path, optuna.storages.journal.JournalFileOpenLock(path))
    storage = optuna.storages.JournalStorage(backend)
    assert sorted(optuna.get_all_study_names(storage)) == sorted(KINDS)
    study = optuna.load_study(study_name="fuzzy-pi", storage=storage)
    assert study.best_value == pytest.approx(alone["fuzzy-pi"].cost, rel=5e-3)
    assert len(study.trials) > 200


def test_a_full_disk_leaves_the_last_report(small, capsys, monkeypatch):
    assert command(capsys, monkeypatch, "run", "small.toml", "--workers", 1)[0] == 0
    before, write = contents(small), Path.write_bytes

    def fill(path, data):
        if data.startswith(b"time,"):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", fill)
    status, _, error = command(capsys, monkeypatch, "run", "small.toml", "--seed", 1, "--workers", 1)
    assert (status, "No space left" in error) == (1, True)
    assert contents(small) == before


def test_a_run_removes_only_its_own_unedited_files(small, capsys, monkeypatch):
    command(capsys, monkeypatch, "run", "small.toml", "--workers", 1)
    mine = [
        small / "notes.txt",
        small / "traces" / "simc" / "mine.csv",
        small / "traces" / "simc-textbook" / "servo.csv",
    ]
    for path in mine:
        path.write_text("mine", encoding="utf-8")
    assert command(capsys, monkeypatch, "run", "small.toml", "--only", "today")[0] == 0
    assert [path.read_text(encoding="utf-8") for path in mine] == ["mine"] * 3
    assert not (small / "traces" / "simc" / "servo.csv").exists()


def test_two_runs_at_once_leave_one_whole_result(tmp_path):
    results = [run(single("1/(s + 1)"), fixed(f"run{kc}", kc=kc, ti=1)) for kc in (1, 2)]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda result: result.save(tmp_path), results))
    name = tuner.load_result(tmp_path).candidates[0].name
    assert [path.name for path in (tmp_path / "traces").iterdir()] == [name]
    assert name in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_file_in_the_way_is_kept_and_saving_again_loses_nothing(alone, tmp_path):
    (tmp_path / "report.md").write_text("mine", encoding="utf-8")
    alone.save(tmp_path)
    before = contents(tmp_path)
    tuner.load_result(tmp_path).save(tmp_path)
    assert contents(tmp_path).keys() == before.keys()
    assert [path.read_text(encoding="utf-8") for path in tmp_path.rglob("*.bak")] == ["mine"]


def test_a_file_that_cannot_be_replaced_leaves_the_whole_last_report(tmp_path, monkeypatch):
    first, second = (run(single("1/(s + 1)"), fixed(kc=kc, ti=1)) for kc in (1, 2))
    first.save(tmp_path)
    before, move = contents(tmp_path), Path.replace

    def refuse(draft, target):
        if target.suffix == ".csv":
            raise PermissionError("it is open in a spreadsheet")
        return move(draft, target)

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(PermissionError):
        second.save(tmp_path)
    assert contents(tmp_path) == before
