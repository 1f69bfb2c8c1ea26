"""One queue of tasks, and the workers that take from it: this process, local processes beside it, or a Dask cluster."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from threading import Condition, Thread
from typing import Any, Protocol, TypeVar

from tuner.errors import TunerError

T = TypeVar("T")
Task = Callable[[], T]
"""It can be pickled, and does not give None."""
Worker = Callable[[Task[Any]], Any]
"""Does a task somewhere, and waits for it. It gives None if its process died each time that it tried."""

MANY_JOBS = 1000
"""Stands for jobs that are not yet counted when the workers start, such as a sweep's."""
GARBAGE_THRESHOLDS = 100_000, 2, 2
"""For a process that is ours alone. At Python's own, it searches the libraries' objects again and again."""
GLANCE_SECONDS = 0.2
"""No wait is longer, so that Ctrl-C gets through on Windows."""


class WorkersLostError(TunerError):
    """No more tasks can be done, of any study."""


class RunTasks(Protocol):
    def __call__(
        self, tasks: Sequence[Task[T]], deliver: Callable[[int, T | None], None], *, urgent: bool = False
    ) -> None:
        """Do the tasks, starting them in order, and after those already waiting unless they are `urgent`.

        `deliver` gets each task's position and result as it comes, one at a time and perhaps in another thread. The
        result is None if the task killed its workers.
        """


@dataclass
class _Request:
    """The tasks of one call."""

    deliver: Callable[[int, Any], None]
    unfinished: int
    error: Exception | None = None


class Workers:
    """Several threads may hand in tasks at once. If the caller `takes_part`, it does tasks too instead of waiting."""

    def __init__(self, takes_part: bool) -> None:
        self.count = int(takes_part)
        self.meanwhile: list[Callable[[], object]] = []
        """What the next caller does first, once it has handed in its tasks."""
        self._takes_part = takes_part
        self._waiting: deque[tuple[_Request, int, Task[Any]]] = deque()
        self._changed = Condition()
        self._closed = False

    def add(self, start: Callable[[], Worker]) -> None:
        """A worker takes a task only once `start` has returned, so a short run never waits for one."""
        self.count += 1
        Thread(target=lambda: self._serve(start()), daemon=True).start()

    def _serve(self, worker: Worker) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                request, position, task = self._waiting.popleft()
            try:
                self._finish(request, position, worker(task))
            except Exception as error:
                with self._changed:
                    request.error = error
                    self._changed.notify_all()

    def _finish(self, request: _Request, position: int, result: Any) -> None:
        with self._changed:
            if not self._closed and not request.error:
                request.deliver(position, result)
                request.unfinished -= 1
            self._changed.notify_all()

    def __call__(
        self, tasks: Sequence[Task[T]], deliver: Callable[[int, T | None], None], *, urgent: bool = False
    ) -> None:
        request = _Request(deliver, len(tasks))
        entries = [(request, position, task) for position, task in enumerate(tasks)]
        with self._changed:
            self._waiting = deque([*entries, *self._waiting] if urgent else [*self._waiting, *entries])
            self._changed.notify_all()
        try:
            while self.meanwhile:
                self.meanwhile.pop()()
            while entry := self._next_for_caller(request):
                owner, position, task = entry
                self._finish(owner, position, task())
        finally:
            with self._changed:
                self._waiting = deque(entry for entry in self._waiting if entry[0] is not request)

    def _next_for_caller(self, request: _Request) -> tuple[_Request, int, Task[Any]] | None:
        """Waits until the caller has a task to do, or until its request is met."""
        with self._changed:
            while request.unfinished:
                if request.error:
                    raise request.error
                if self._closed:
                    raise WorkersLostError("the run is over.")
                if self._takes_part and self._waiting:
                    return self._waiting.popleft()
                self._changed.wait(GLANCE_SECONDS)
        return None

    def close(self) -> None:
        """Nothing is delivered after this."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
