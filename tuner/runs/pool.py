"""Starting the workers that a run asks for."""

from collections.abc import Iterator
from contextlib import contextmanager

from tuner.runs.processes import local_workers, worker_count
from tuner.runs.workers import Workers


@contextmanager
def start_workers(
    count: int | None, scheduler: str | None, tasks: int, *, takes_part: bool = True
) -> Iterator[Workers]:
    """No more local workers than there are `tasks`; by default, one for each core.

    This process is one of them if it `takes_part`. If not, it outlives a task that kills its worker.
    """
    if scheduler:
        from tuner.runs.cluster import cluster_workers

        workers = Workers(takes_part=False)
        source = cluster_workers(workers.add, scheduler)
    else:
        workers = Workers(takes_part)
        source = local_workers(workers.add, worker_count(count, tasks) - workers.count)
    with source:
        try:
            yield workers
        finally:
            workers.close()
