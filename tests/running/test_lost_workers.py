"""Workers that are replaced, and a scheduler that goes away."""

import logging
import os
import signal
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest
from studies import single

import tuner
from tuner.runs import cluster, pool, processes
from tuner.runs.jobs import Job, work

DEADLINE = 60


def wait_until(condition, seconds=DEADLINE):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_replaced_worker_is_set_up_like_the_first(monkeypatch):
    monkeypatch.setattr(processes, "_IDLE_SECONDS", 0.5)
    results = []
    with pool.start_workers(1, None, 1, takes_part=False) as run_tasks:
        run_tasks([os.getpid], lambda _, result: results.append(result))
        wait_until(lambda: not psutil.pid_exists(results[0]))
        run_tasks([partial(signal.getsignal, signal.SIGINT)], lambda _, result: results.append(result))
    assert results[1] == signal.SIG_IGN


CLIENT = """
import os, time
from tuner.runs import pool
with pool.start_workers(1, None, 1, takes_part=False) as run_tasks:
    run_tasks([os.getpid], lambda _, worker: print(worker, flush=True))
    time.sleep(600)
"""


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_worker_ends_with_its_killed_client_although_its_parents_number_stays(tmp_path):
    """As on Windows."""
    (tmp_path / "sitecustomize.py").write_text("import os; os.getppid = lambda at=os.getppid(): at", encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    with subprocess.Popen([sys.executable, "-c", CLIENT], env=environment, stdout=subprocess.PIPE) as client:
        worker = int(client.stdout.readline())
        client.kill()
        wait_until(lambda: has_ended(worker), seconds=processes._IDLE_SECONDS / 2)


@pytest.fixture
def scheduler(tmp_path, monkeypatch):
    """The process of a scheduler that has one worker, and its address."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 3)
    file = tmp_path / "scheduler.json"
    dask = [sys.executable, "-m", "dask"]
    options = ["--host", "127.0.0.1", "--scheduler-file", str(file), "--no-dashboard"]
    options += ["--dashboard-address", "127.0.0.1:0"]
    with (
        subprocess.Popen([*dask, "scheduler", "--port", "0", *options], cwd=tmp_path) as process,
        subprocess.Popen([*dask, "worker", "--nthreads", "1", "--no-nanny", *options]) as worker,
    ):
        try:
            with distributed.Client(scheduler_file=str(file), timeout=DEADLINE, set_as_default=False) as client:
                address = client.scheduler.address
            yield process, address
        finally:
            worker.kill()
            process.kill()


@pytest.mark.parametrize("moment", ["during a batch", "between batches"])
def test_a_lost_scheduler_gives_one_message(scheduler, moment, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
    process, address = scheduler
    spec = tuner.load_study(single("exp(-s)/(5*s + 1)", strategy=[{"kind": "simc"}]))._problem.spec
    jobs = [partial(work, Job.of(spec, spec.strategy[0]))] * 20

    def kill(*_):
        process.kill()
        process.wait()

    lost = pytest.raises(tuner.TunerError, match=r"lost the connection to tcp://127\.0\.0\.1.*--resume")
    with lost, pool.start_workers(None, address, len(jobs)) as run_jobs:
        if moment == "between batches":
            kill()
            time.sleep(1)
        run_jobs(jobs, kill)
    assert "Traceback" not in caplog.text
