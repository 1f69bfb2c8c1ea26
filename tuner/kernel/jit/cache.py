"""Python functions, compiled by Numba at their first call.

Numba does not check its own cache, and damaged machine code crashes the process. So Numba gets a temporary folder for
each function, and that folder is kept in our store, under a checksum.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints
from zipfile import ZipFile

import numba
from numba.extending import register_jitable

from tuner.arrays import Floats, Ints
from tuner.kernel.jit.store import StoredCode

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "nogil": True}
_ELEMENTS = {Floats: numba.float64, Ints: numba.int64}
_SETTINGS_IN_USE = Lock()
"""Numba has one set of settings for all threads."""


def _numba_type(annotation: Any, field_names: list[str]) -> Any:
    """Of `int`, `Annotated[Floats or Ints, "its, axes"]` or a named tuple of those. It adds to `field_names`."""
    if annotation is int:
        return numba.int64
    if get_origin(annotation) is Annotated:
        array, axes = get_args(annotation)
        return numba.types.Array(_ELEMENTS[array], len(axes.split(",")), "C")
    named_tuple = get_origin(annotation) or annotation
    type_arguments = dict(zip(getattr(named_tuple, "__parameters__", ()), get_args(annotation), strict=True))
    fields = get_type_hints(named_tuple, include_extras=True)
    field_names += fields
    types = [_numba_type(type_arguments.get(field, field), field_names) for field in fields.values()]
    return numba.types.BaseTuple.from_types(types, named_tuple)


@contextmanager
def _numba_settings(cache_folder: str) -> Iterator[None]:
    """These functions call machine code by its address, so they are compiled even under NUMBA_DISABLE_JIT."""
    with _SETTINGS_IN_USE:
        before = numba.config.CACHE_DIR, numba.config.DISABLE_JIT
        numba.config.CACHE_DIR, numba.config.DISABLE_JIT = cache_folder, False
        try:
            yield
        finally:
            numba.config.CACHE_DIR, numba.config.DISABLE_JIT = before


def _zipped(folder: Path) -> bytes:
    content = io.BytesIO()
    with ZipFile(content, "w") as archive:
        for path in sorted(folder.rglob("*")):
            archive.write(path, path.relative_to(folder))
    return content.getvalue()


class _Compiled:
    def __init__(self, function: Callable[..., Any], signature: str | None) -> None:
        self._function = function
        self._field_names: list[str] = []
        self._signature = signature or tuple(
            _numba_type(annotation, self._field_names)
            for name, annotation in get_type_hints(function, include_extras=True).items()
            if name != "return"
        )

    def _compile(self, cache_folder: str = "") -> Any:
        with _numba_settings(cache_folder):
            return numba.njit([self._signature], cache=bool(cache_folder), **_OPTIONS)(self._function)

    @cached_property
    def _dispatcher(self) -> Any:
        source = Path(self._function.__code__.co_filename)
        try:
            recipe = numba.__version__, source, source.read_bytes(), self._signature, self._field_names
            stored = StoredCode(self._function.__name__, repr(recipe))
            with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                if archive := stored.read():
                    ZipFile(io.BytesIO(archive)).extractall(folder)
                dispatcher = self._compile(folder)
                if dispatcher.stats.cache_misses:
                    stored.write(_zipped(Path(folder)))
                return dispatcher
        except OSError:
            return self._compile()

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)


def jit(signature: str | None = None) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator. The types are written as for Numba, or else are those of the annotations (see `_numba_type`).

    The function runs without the interpreter's lock, and checks no index. Division by zero gives inf or NaN.
    It is compiled again when its own file changes, or one of this package's.
    """
    return lambda function: _Compiled(function, signature)


def inlined(function: Function) -> Function:
    """A decorator for a function that compiled ones call. It is written out in place."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))
