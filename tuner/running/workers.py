"""Where jobs are done: in this process, in local worker processes beside it, or on a Dask cluster."""

import asyncio
import logging
import os
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager, suppress
from importlib.metadata import version
from threading import Condition, Thread
from typing import Any

from tuner.assessment.status import Status
from tuner.errors import InputError, TunerError
from tuner.running.jobs import Job, Outcome, without_design, work

Deliver = Callable[[Job, Outcome], None]
Workers = Callable[[list[Job], Deliver], None]
"""They do the jobs, starting them in order, and deliver each outcome as it comes, one at a time."""

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IDLE_SECONDS = 60.0
"""A local worker with nothing to do ends after this long. The next job starts another."""
_CONNECT_SECONDS = 15
"""How long a Dask scheduler may take to answer."""
_ATTEMPTS = 2
"""A job whose local worker dies is given to this many."""


def _ready(client: int) -> None:
    """Ctrl-C is the client's to handle. If the client is killed instead, its workers must not linger."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        while os.getppid() == client:
            time.sleep(1)
        os._exit(1)

    if os.getppid() == client:  # Not so behind Windows' launcher; there the pool's idle time-out ends the worker.
        Thread(target=follow, daemon=True).start()


def _lost(job: Job) -> Outcome:
    return Outcome([without_design(job, Status.FAILED, "Its worker died each time; it may have run out of memory.")])


class _Local:
    """This process works too, and a helper takes a job only once it has started, so a short run never waits for one."""

    def __init__(self, workers: int) -> None:
        self._waiting: deque[tuple[Job, Deliver]] = deque()
        self._changed = Condition()
        self._busy = 0
        self._closed = False
        self._error: BaseException | None = None
        self._pools: list[Any] = []
        for _ in range(workers - 1):
            Thread(target=self._help, daemon=True).start()

    def _start(self) -> Any:
        # loky starts fresh interpreters on every platform, and does not import the user's script into them.
        from loky import ProcessPoolExecutor

        with self._changed:
            if self._closed:
                raise TunerError("the run is over")
            # loky replaces a worker that was idle or has grown, and only an initializer runs in the new one too.
            pool = ProcessPoolExecutor(
                max_workers=1, timeout=_IDLE_SECONDS, env=_ONE_THREAD, initializer=_ready, initargs=(os.getpid(),)
            )
            self._pools.append(pool)
            started = pool.submit(os.getpid)
        started.result()
        return pool

    def _help(self) -> None:
        with suppress(Exception):  # Without its helper, a run only takes longer.
            pool = self._start()
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._waiting or self._closed)
                    if self._closed:
                        return
                    job, deliver = self._waiting.popleft()
                    self._busy += 1
                outcome = _lost(job)
                try:
                    for _ in range(_ATTEMPTS):
                        try:
                            outcome = pool.submit(work, job).result()
                            break
                        except BrokenExecutor:
                            pool = self._start()
                        except Exception:  # Such as a strategy that is registered in this process alone.
                            if not self._closed:
                                outcome = work(job)
                            break
                finally:
                    self._finish(job, outcome, deliver)

    def _finish(self, job: Job, outcome: Outcome, deliver: Deliver) -> None:
        with self._changed:
            try:
                if not self._closed:
                    deliver(job, outcome)
            except Exception as error:
                self._error = error
            self._busy -= 1
            self._changed.notify_all()

    def __call__(self, jobs: list[Job], deliver: Deliver) -> None:
        with self._changed:
            self._waiting.extend((job, deliver) for job in jobs)
        while True:
            with self._changed:
                if self._error:
                    raise self._error
                if not self._waiting:
                    if not self._busy:
                        return
                    self._changed.wait(0.2)  # With a time-out, so that Ctrl-C gets through on Windows.
                    continue
                job, _ = self._waiting.popleft()
                self._busy += 1
                self._changed.notify_all()
            self._finish(job, work(job), deliver)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        for pool in self._pools:
            pool.shutdown(wait=True, kill_workers=True)


@contextmanager
def _loss_reported(client: Any, scheduler: str) -> Iterator[None]:
    """Around calls to Dask. What they raise once the scheduler is gone depends on the call and on the moment."""
    from distributed.comm import CommClosedError

    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise TunerError(
            f"--scheduler: lost the connection to {scheduler}; start it again, and add --resume to go on."
        ) from None


@contextmanager
def _quiet_closing() -> Iterator[None]:
    """Closing a Dask client cancels its attempt to reconnect, and Dask logs that as an error, with a traceback."""

    def is_news(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_news)
    try:
        yield
    finally:
        logger.removeFilter(is_news)


@contextmanager
def _cluster(scheduler: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler: Dask is not installed; install looptuner with its [cluster] extra.") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach {scheduler} ({error}); start `dask scheduler` there.") from None

    def outcomes(jobs: list[Job]) -> Iterator[tuple[Job, Outcome]]:
        with _loss_reported(client, scheduler):
            futures = {client.submit(work, job, pure=False, priority=-i): job for i, job in enumerate(jobs)}
            for future in as_completed(futures, loop=client.loop):
                job = futures.pop(future)
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = _lost(job)
                yield job, outcome

    def run_jobs(jobs: list[Job], deliver: Deliver) -> None:
        for job, outcome in outcomes(jobs):
            deliver(job, outcome)

    with _quiet_closing(), client:
        try:
            with _loss_reported(client, scheduler):
                client.wait_for_workers(1, timeout=60)
                versions = set(client.run(version, "looptuner").values())
        except TimeoutError:
            raise InputError(f"--scheduler: no worker joined in a minute; start `dask worker {scheduler}`.") from None
        except ImportError:
            versions = set()
        if versions != {version("looptuner")}:
            raise InputError(f"--scheduler: install looptuner {version('looptuner')} on every worker.")
        yield run_jobs


@contextmanager
def start_workers(workers: int | None, scheduler: str | None, jobs: int) -> Iterator[Workers]:
    """No more local workers than there are `jobs`; by default, one for each core."""
    if scheduler:
        with _cluster(scheduler) as cluster:
            yield cluster
        return
    if workers is None:
        from loky import cpu_count

        workers = cpu_count()
    local = _Local(min(workers, jobs))
    try:
        yield local
    finally:
        local.close()
