"""Run as a script, this writes the signals of a .mat file to standard output in NumPy's own format.

A damaged file can crash SciPy's compiled reader outright, so it reads in a process of its own.
"""

import contextlib
import sys
from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat

_MEMORY = 3_000_000_000


def _arrays(name: str, value: Any, least: int) -> Iterator[tuple[str, NDArray[Any]]]:
    """Every real array in a variable that has at least `least` samples, as (samples, columns)."""
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from _arrays(f"{name}.{key}" if name else key, item, least)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1):
        for number, item in enumerate(value, 1):
            yield from _arrays(f"{name}{number}", item, least)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and 1 <= value.ndim <= 2:
        matrix = np.atleast_2d(value)
        if max(matrix.shape) >= least and matrix.size:
            yield name[:100], matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T


def main(path: str, least: int) -> None:
    if sys.platform == "linux":
        import resource

        # A damaged cell array can claim any size.
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
    found = list(_arrays("", loadmat(path, appendmat=False, simplify_cells=True), least))
    packed = BytesIO()
    np.savez(packed, np.array([name for name, _ in found], str), *(array for _, array in found))
    sys.stdout.buffer.write(packed.getbuffer())


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
