"""Taking turns at a folder, also on a file system that has no locks, as some network shares have not."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

_LONGEST_TURN = 30.0
"""Seconds. A turn only moves finished files, so a marker that stays for this long was left by a killed run."""


def _marker(path: Path) -> AbstractContextManager[object]:
    """A lock that is only the presence of a file. Unlike the system's lock, it outlives a process that is killed."""
    lock = SoftFileLock(path)
    try:
        return lock.acquire(timeout=_LONGEST_TURN)
    except Timeout:
        path.unlink(missing_ok=True)
        return lock.acquire(timeout=_LONGEST_TURN)


@contextmanager
def taking_turns(folder: Path) -> Iterator[None]:
    """Wait until no other thread or process is in this block for the same folder."""
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(folder / "lock"))
        except OSError:
            held.enter_context(_marker(folder / "turn"))
        yield
