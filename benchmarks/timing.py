"""What the benchmarks share."""

from collections.abc import Callable
from time import perf_counter


def fastest(task: Callable[[], object], repeats: int = 5) -> float:
    """Seconds for the quickest of several runs: anything else on the machine only ever adds time."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        task()
        times.append(perf_counter() - start)
    return min(times)
