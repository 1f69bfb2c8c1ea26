"""MATLAB .mat files: vectors, matrices, and structures of them such as Simulink's."""

import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tuner.errors import InputError
from tuner.logs.table import MAX_BYTES, MIN_ROWS, Cells, Column, Table, check_size, printable

_COMPRESSED = 15
_CURE = "in MATLAB, save plain vectors with save('test.mat', 't', 'u', 'y', '-v7'), or use writetable."


def _unpacked_size(path: Path) -> int:
    """What the variables of a version 5 file say that they unpack to, so that it is known before SciPy allocates."""
    total = 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8 and total <= MAX_BYTES:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(min(size, 1024)), 8))[1]
            total += max(size, 1000)
            file.seek(end)
    return total


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Cells]]:
    """Every real array in a variable that is long enough to be a signal, as (samples, columns)."""
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from _arrays(f"{name}.{key}" if name else key, item)
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _arrays(f"{name}{number}", item)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and 1 <= value.ndim <= 2:
        matrix = np.atleast_2d(value)
        if max(matrix.shape) >= MIN_ROWS and matrix.size:
            yield printable(name), matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T


def read_matlab(path: Path) -> Table:
    """The arrays of the most common length, as columns. A matrix `data` gives `data.1`, `data.2` and so on."""
    from scipy.io import loadmat

    try:
        if _unpacked_size(path) > MAX_BYTES:
            raise InputError(f"damaged, or unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB; {_CURE}")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            arrays = list(_arrays("", loadmat(file, simplify_cells=True)))
    except InputError:
        raise
    except Exception:  # SciPy raises many kinds on a damaged file.
        raise InputError(f"not a readable .mat file; {_CURE}") from None
    if not arrays:
        raise InputError(f"holds no vector of numbers (tables and timeseries objects cannot be read); {_CURE}")
    widths: Counter[int] = Counter()
    for _, array in arrays:
        widths[len(array)] += array.shape[1]
    length = max(widths, key=lambda rows: (widths[rows], rows))
    check_size(length, widths[length])
    table = Table([], np.arange(1, length + 1))
    for name, array in arrays:
        if len(array) != length:
            table.notes.append(f"{name!r} is left out: it has {len(array)} samples, and the others {length}.")
            continue
        for index in range(array.shape[1]):
            label = name if array.shape[1] == 1 else f"{name}.{index + 1}"
            table.columns.append(Column(label, array[:, index].astype(float), aliases=(label.rpartition(".")[2],)))
    return table
