"""Compiling a function whose arguments are named tuples of arrays, by the types that their annotations give."""

import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types
from numba.extending import register_jitable

from tuner.arrays import Floats, Ints
from tuner.jit.cache import compile_cached

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "_nrt": False}
"""Without Numba's runtime, code cannot allocate. With it, each use of an array in a tuple would count a reference."""
_ELEMENTS: dict[Any, Any] = {Floats: np.float64, Ints: np.int64}


def _numba_type(annotation: Any, files: set[str]) -> Any:
    """For `int`, `Annotated[Floats or Ints, "its, axes"]` or a named tuple of those. Adds where tuples are defined."""
    if annotation is int:
        return types.intp
    if get_origin(annotation) is Annotated:
        array, axes = get_args(annotation)
        return types.Array(numba.from_dtype(_ELEMENTS[array]), len(axes.split(",")), "C")
    named_tuple = get_origin(annotation) or annotation
    files.add(inspect.getfile(named_tuple))
    type_arguments = dict(zip(getattr(named_tuple, "__parameters__", ()), get_args(annotation), strict=True))
    fields = get_type_hints(named_tuple, include_extras=True).values()
    field_types = [_numba_type(type_arguments.get(field, field), files) for field in fields]
    return types.BaseTuple.from_types(field_types, named_tuple)


def typed_jit(function: Function) -> Function:
    """A decorator that compiles a function at its first call. It returns nothing, and allocates nothing.

    The code is cached until the function's file changes, or one that defines a type of its arguments.
    """

    @cache
    def compiled() -> Any:
        annotations = get_type_hints(function, include_extras=True)
        del annotations["return"]
        files: set[str] = set()
        signature = types.void(*(_numba_type(annotation, files) for annotation in annotations.values()))
        sources = [Path(file).read_bytes() for file in sorted(files)]

        def build(copy: Callable[..., Any], cache: bool) -> Any:
            return numba.njit(signature, cache=cache, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(copy)

        return compile_cached(function, build, repr(sources))

    return cast(Function, lambda *args: compiled()(*args))


def inlined(function: Function) -> Function:
    """A decorator for a part of a `typed_jit` function. It must stand in the same file, for the cache's sake."""
    return cast(Function, register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
