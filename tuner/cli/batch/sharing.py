"""Several studies on one set of workers.

Each study under way has a thread, which loads it, hands its jobs and its drawing to the workers, and writes its
folder. The threads take turns: one runs while the others wait for workers.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Lock, Thread

from tuner.cli.batch.entry import Entry
from tuner.runs.workers import GLANCE_SECONDS, RunTasks, T, Task, Workers, WorkersLostError

Errand = Callable[[RunTasks], Entry]
"""All that is to be done for one study."""

_STUDIES_A_WORKER = 2
"""Under way at once. So a worker always finds a job waiting, and memory does not grow with the batch."""


class _Turns:
    def __init__(self, workers: Workers) -> None:
        self.finished = SimpleQueue[Entry | BaseException]()
        self._workers = workers
        self._turn = Lock()
        self._stopped = False

    def start(self, errand: Errand) -> None:
        Thread(target=self._do, args=(errand,), daemon=True).start()

    def _do(self, errand: Errand) -> None:
        with self._turn:
            try:
                if not self._stopped:
                    self.finished.put(errand(self._run_tasks))
            except BaseException as error:
                self.finished.put(error)

    def _run_tasks(
        self, tasks: Sequence[Task[T]], deliver: Callable[[int, T | None], None], *, urgent: bool = False
    ) -> None:
        self._turn.release()
        try:
            self._workers(tasks, deliver, urgent=urgent)
        finally:
            self._turn.acquire()
        if self._stopped:
            raise WorkersLostError("the run is over.")

    def stop(self) -> None:
        """The thread whose turn it is goes on to its end, so that no folder is left half written."""
        self._stopped = True
        with self._turn:
            pass


def share(workers: Workers, errands: Iterable[Errand], deliver: Callable[[Entry], None]) -> None:
    """Start the errands in order, and deliver each entry in this thread as it comes."""
    turns = _Turns(workers)
    waiting = deque(errands)
    under_way = 0
    try:
        while waiting or under_way:
            while waiting and under_way < _STUDIES_A_WORKER * workers.count:
                turns.start(waiting.popleft())
                under_way += 1
            with suppress(Empty):
                entry = turns.finished.get(timeout=GLANCE_SECONDS)
                if isinstance(entry, BaseException):
                    raise entry
                under_way -= 1
                deliver(entry)
    finally:
        turns.stop()
