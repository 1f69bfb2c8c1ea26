"""MATLAB .mat files: vectors, matrices, and structures of them such as Simulink's."""

import os
import struct
import subprocess
import sys
import zlib
from collections import Counter
from io import BytesIO
from pathlib import Path

import numpy as np

from tuner.errors import InputError
from tuner.estimate.logs.grid import MAX_BYTES, MIN_ROWS, CellGrid, Cells, Column, check_size, printable

_HEADER_BYTES = 128
"""Its last two give the byte order."""
_TAG_BYTES = 8
"""Ahead of each variable: its type and its size."""
_COMPRESSED = 15
"""The type of a compressed variable."""
_LEAST_VARIABLE_BYTES = 1000
"""What a variable counts for at the least, so that a file of countless empty ones is refused too."""
_TIMEOUT_SECONDS = 60
_CURE = "in MATLAB, save plain vectors with save('test.mat', 't', 'u', 'y', '-v7'), or use writetable."


def _unpacked_size(path: Path) -> int:
    """What the variables of a version 5 file say that they unpack to, so that it is known before SciPy allocates."""
    total = 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[_HEADER_BYTES - 2 :])
        while order and len(tag := file.read(_TAG_BYTES)) == _TAG_BYTES and total <= MAX_BYTES:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                packed_start = file.read(min(size, 1024))
                inner_tag = zlib.decompressobj().decompress(packed_start, _TAG_BYTES)
                _, size = struct.unpack(f"{order}II", inner_tag)
            total += max(size, _LEAST_VARIABLE_BYTES)
            file.seek(end)
    return total


def _load(path: Path) -> list[tuple[str, Cells]]:
    # -P keeps the script's folder, and so anything but installed packages, off the import path.
    command = [sys.executable, "-P", str(Path(__file__).with_name("matlab_child.py")), str(path), str(MIN_ROWS)]
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    child = subprocess.run(command, capture_output=True, check=True, timeout=_TIMEOUT_SECONDS, env=os.environ | threads)
    with np.load(BytesIO(child.stdout), allow_pickle=False) as stored:
        names, *arrays = stored.values()
    return [(printable(str(name)), array) for name, array in zip(names, arrays, strict=True)]


def read_matlab(path: Path) -> CellGrid:
    """The arrays of the most common length, as columns. A matrix `data` gives `data.1`, `data.2` and so on."""
    try:
        if _unpacked_size(path) > MAX_BYTES:
            raise InputError(f"damaged, or unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB; {_CURE}")
        arrays = _load(path)
    except (subprocess.SubprocessError, zlib.error, struct.error):
        raise InputError(f"not a readable .mat file; {_CURE}") from None
    if not arrays:
        raise InputError(f"holds no vector of numbers (tables and timeseries objects cannot be read); {_CURE}")
    widths: Counter[int] = Counter()
    for _, array in arrays:
        widths[len(array)] += array.shape[1]
    length = max(widths, key=lambda rows: (widths[rows], rows))
    check_size(length, widths[length])
    grid = CellGrid([], np.arange(1, length + 1))
    for name, array in arrays:
        if len(array) != length:
            grid.notes.append(f"{name!r} is left out: it has {len(array)} samples, and the others {length}.")
            continue
        for index in range(array.shape[1]):
            label = name if array.shape[1] == 1 else f"{name}.{index + 1}"
            grid.columns.append(Column(label, array[:, index].astype(float), aliases=(label.rpartition(".")[2],)))
    return grid
