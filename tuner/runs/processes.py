"""Local worker processes. Nothing heavy is imported here, so they can start while this process still imports."""

import gc
import os
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from threading import Lock, Thread
from typing import Any

import psutil

from tuner.runs.workers import GARBAGE_THRESHOLDS, Task, Worker, WorkersLostError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IDLE_SECONDS = 60.0
"""A worker with nothing to do ends after this long. The next task starts another."""
_ATTEMPTS = 2
"""A task whose worker dies is given to this many."""


def _end_with(client: int) -> None:
    """On Windows a process keeps its parent's number after that one has ended, so the client itself is watched."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(client)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    os._exit(1)


def _set_up(client: int) -> None:
    """Ctrl-C is the client's to handle. If the client is killed instead, its workers must not linger."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(*GARBAGE_THRESHOLDS)
    Thread(target=_end_with, args=(client,), daemon=True).start()


def _import_jobs() -> None:
    import_module("tuner.runs.jobs")


class _Process:
    """It starts at once, and is replaced if it dies."""

    def __init__(self) -> None:
        self._guard = Lock()
        self._stopped = False
        self._pool: Any = None
        self._started: Any = None
        self._start()

    def _start(self) -> None:
        # loky starts fresh interpreters on every platform, and does not import the user's script into them.
        from loky import ProcessPoolExecutor

        with self._guard, suppress(OSError, RuntimeError):  # Where no process can start, its tasks are done here.
            self._pool = self._started = None
            if self._stopped:
                return
            # loky replaces a worker that was idle or has grown, and only an initializer runs in the new one too.
            self._pool = ProcessPoolExecutor(
                max_workers=1, timeout=_IDLE_SECONDS, env=_ONE_THREAD, initializer=_set_up, initargs=(os.getpid(),)
            )
            self._started = self._pool.submit(_import_jobs)

    def _is_usable(self) -> bool:
        """It waits for the start."""
        try:
            self._started.result()
        except Exception:
            return False
        return True

    def when_ready(self) -> Worker:
        self._is_usable()
        return self._do

    def _do(self, task: Task[Any]) -> Any:
        for _ in range(_ATTEMPTS):
            if not self._is_usable():
                return self._do_here(task)
            try:
                return self._pool.submit(task).result()
            except BrokenExecutor:
                self._start()
            except Exception:  # Such as a strategy that is registered in this process alone.
                return self._do_here(task)
        return None

    def _do_here(self, task: Task[Any]) -> Any:
        if self._stopped:
            raise WorkersLostError("the run is over.")
        with _ONE_HERE:
            return task()

    def stop(self) -> None:
        with self._guard:
            self._stopped = True
        if self._pool:
            self._pool.shutdown(wait=True, kill_workers=True)


_ONE_HERE = Lock()
"""Held while a task that a worker could not do is done in this process."""
_early: list[_Process] = []


def worker_count(asked: int | None, tasks: int) -> int:
    if asked is None and tasks > 1:
        from loky import cpu_count

        asked = cpu_count()
    return min(asked or 1, tasks)


@contextmanager
def started_early(count: int) -> Iterator[None]:
    """Start processes now, for the runs within this block to use."""
    try:
        _early.extend(_Process() for _ in range(count))
        yield
    finally:
        while _early:
            _early.pop().stop()


@contextmanager
def local_workers(add: Callable[[Callable[[], Worker]], None], count: int) -> Iterator[None]:
    """`add` is given the start of each. Those that were started early go on afterwards."""
    processes = _early[:count]
    with ExitStack() as own:
        while len(processes) < count:
            processes.append(_Process())
            own.callback(processes[-1].stop)
        for process in processes:
            add(process.when_ready)
        yield
