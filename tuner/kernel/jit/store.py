"""Machine code, kept on disk. Each function has a file, named by a hash of all that goes into it."""

import hashlib
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
from llvmlite import binding

from tuner.files import cache_folder, write_atomic
from tuner.kernel.jit.machine import processor

_KEY_LENGTH = 24
"""Hexadecimal digits of the hash that names a file."""
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def _toolchain() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    versions = llvmlite.__version__, sys.version, binding.get_process_triple(), processor()
    return hashlib.sha256(sources + repr(versions).encode()).hexdigest()


class StoredCode:
    """One function's file. A cache that is damaged, full or read-only costs a compilation and nothing else."""

    def __init__(self, name: str, recipe: str) -> None:
        """`recipe` is whatever tells this code from any other of that name."""
        key = hashlib.sha256((_toolchain() + recipe).encode()).hexdigest()[:_KEY_LENGTH]
        self._path = cache_folder() / f"{name}-{key}.bin"

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._path.name.encode() + content).digest()

    def read(self) -> bytes | None:
        """Damaged machine code would crash the process instead of raising, so it counts as missing."""
        try:
            stored = self._path.read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return content if checksum == self._checksum(content) else None

    def write(self, content: bytes) -> None:
        with suppress(OSError):
            write_atomic(self._path, self._checksum(content) + content)
