"""Compiled code, kept on disk. Each function has a folder named by a hash of all that goes into it."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import platformdirs
from llvmlite import binding

from tuner.files import write_atomic


def cache_folder() -> Path:
    return Path(os.environ.get("LOOPTUNER_CACHE") or platformdirs.user_cache_dir("looptuner", appauthor=False))


@cache
def _toolchain() -> str:
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    processor = numba.config.CPU_NAME, numba.config.CPU_FEATURES, binding.get_host_cpu_name()
    features = binding.get_host_cpu_features().flatten()
    return hashlib.sha256(repr((sources, numba.__version__, sys.version, processor, features)).encode()).hexdigest()


def _stored(folder: Path) -> list[Path]:
    return sorted(folder.glob("__pycache__/*.nb[ic]"))


def _checksum(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(path.read_bytes() for path in _stored(folder))).hexdigest().encode()


def compile_cached(function: Callable[..., Any], build: Callable[..., Any], recipe: str = "", **names: Any) -> Any:
    """`build(function, cache=...)`, from the cache where that is possible.

    `names` are further globals of the function, and `recipe` is whatever tells one set of them from another.
    A cache that is damaged, full or read-only costs a compilation and nothing else.
    """
    source = Path(function.__code__.co_filename).read_bytes()
    key = hashlib.sha256(repr((_toolchain(), source, function.__name__, recipe)).encode()).hexdigest()[:24]
    folder, name = cache_folder() / key, f"{function.__name__.strip('_')}_{key}"

    def copy(**changes: Any) -> Any:
        code = function.__code__.replace(co_name=name, co_qualname=name, **changes)
        return FunctionType(code, {**function.__globals__, **names})

    # Numba files compiled code beside the function's source, so the copy claims to come from this folder.
    anchor, seal = folder / "kernel.py", folder / "sha256"
    with suppress(Exception):
        if not anchor.is_file():
            write_atomic(anchor, "# Numba keeps one compiled looptuner kernel beside this file.\n")
        # Damaged machine code would crash the process instead of raising, so it is never loaded.
        if not (seal.is_file() and seal.read_bytes() == _checksum(folder)):
            for path in _stored(folder):
                path.unlink(missing_ok=True)
        compiled = build(copy(co_filename=str(anchor)), cache=True)
        with suppress(OSError):
            if not (seal.is_file() and seal.read_bytes() == _checksum(folder)):
                write_atomic(seal, _checksum(folder))
        return compiled
    return build(copy(), cache=False)


def jit(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator that compiles a function at its first call."""

    def build(function: Callable[..., Any], cache: bool) -> Any:
        return numba.njit(signature, cache=cache, nogil=True, error_model="numpy")(function)

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = cache(lambda: compile_cached(function, build))
        return lambda *args: compiled()(*args)

    return decorate
