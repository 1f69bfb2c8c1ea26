"""Workers on a Dask cluster."""

import asyncio
import logging
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from threading import Event, Thread
from typing import Any

from tuner.errors import InputError
from tuner.runs.workers import Task, Worker, WorkersLostError

_CONNECT_SECONDS = 15
"""How long a scheduler may take to answer."""
_RECOUNT_SECONDS = 2.0
"""Workers that join during a run are noticed within this time."""


@contextmanager
def _loss_reported(client: Any, scheduler: str) -> Iterator[None]:
    """Around calls to Dask. What they raise once the scheduler is gone depends on the call and on the moment."""
    from distributed.comm import CommClosedError

    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise WorkersLostError(
            f"--scheduler: lost the connection to {scheduler}; start it again, and add --resume to go on."
        ) from None


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback when it writes to a lost scheduler, and when closing cancels its attempt to reconnect.

    It also warns of a large task, as a run with long traces is when it goes to be drawn.
    """
    from distributed.comm import CommClosedError

    def is_news(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError | CommClosedError))

    with ExitStack() as restored, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        for logger in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            logger.addFilter(is_news)
            restored.callback(logger.removeFilter, is_news)
        yield


def _require_workers(client: Any, scheduler: str) -> None:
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


@contextmanager
def cluster_workers(add: Callable[[Callable[[], Worker]], None], scheduler: str) -> Iterator[None]:
    """`add` is given one worker for each of the cluster's threads.

    So no task queues at a worker. Dask would blame it too if the task ahead of it killed that worker.
    """
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler: Dask is not installed; install looptuner with its [cluster] extra.") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach {scheduler} ({error}); start `dask scheduler` there.") from None
    added = 0
    over = Event()

    def do(task: Task[Any]) -> Any:
        with _loss_reported(client, scheduler), suppress(KilledWorker):
            return client.submit(task, pure=False).result()
        return None

    def recount() -> None:
        nonlocal added
        threads = max(sum(client.nthreads().values()), 1)
        while added < threads:
            add(lambda: do)
            added += 1

    def watch() -> None:
        while not over.wait(_RECOUNT_SECONDS):
            with suppress(Exception):  # The tasks report a lost scheduler.
                recount()

    with _quiet(), client:
        _require_workers(client, scheduler)
        with _loss_reported(client, scheduler):
            recount()
        Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            over.set()
