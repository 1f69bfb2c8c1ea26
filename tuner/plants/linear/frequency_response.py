"""Frequency responses of batches of sampled systems. Frequency is the last axis, so that loops over it vectorise."""

import numpy as np
from scipy.linalg import lapack

from tuner.arrays import Complexes, Floats
from tuner.kernel.jit.banks import STRIP, strip_memory
from tuner.plants.linear.response_kernel import substitute
from tuner.plants.linear.system import System, transpose


def _schur(a: Floats) -> tuple[Complexes, Complexes]:
    """Upper triangular T and unitary U, with a = U·T·Uᴴ, for a batch. LAPACK's real form takes a third of the time."""
    blocks = np.empty_like(a)
    bases = np.empty_like(a)
    for item, matrix in enumerate(a):
        # LAPACK wants a function by which to sort the poles, even though they are not sorted.
        blocks[item], _, _, _, bases[item], *_ = lapack.dgees(max, matrix)

    # A pair of poles has a block [[x, above], [below, x]]. A rotation onto its eigenvector makes that triangular.
    items, firsts = np.nonzero(np.diagonal(blocks, -1, 1, 2))
    seconds = firsts + 1
    above = blocks[items, firsts, seconds]
    below = blocks[items, seconds, firsts]
    size = np.abs(above) + np.abs(below)
    cosine = np.sign(above) * np.sqrt(np.abs(above) / size)
    sine = np.sqrt(np.abs(below) / size)
    rotations = np.tile(np.eye(a.shape[1], dtype=complex), (len(a), 1, 1))
    rotations[items, firsts, firsts] = rotations[items, seconds, seconds] = cosine
    rotations[items, firsts, seconds] = rotations[items, seconds, firsts] = 1j * sine
    return np.triu(transpose(rotations).conj() @ blocks @ rotations), bases @ rotations


class Triangular:
    """A batch of sampled systems in Schur form, in which a frequency costs no factorisation."""

    def __init__(self, systems: System) -> None:
        a, b, c = (np.array(matrix, dtype=complex, order="C") for matrix in systems[:3])
        below_diagonal = systems.a[:, np.tri(a.shape[1], k=-1, dtype=bool)]
        if below_diagonal.any():
            full = np.flatnonzero(below_diagonal.any(axis=1) & np.isfinite(systems.a).all(axis=(1, 2)))
            a[full], bases = _schur(np.asarray(systems.a[full], dtype=float))
            b[full] = transpose(bases).conj() @ b[full]
            c[full] = c[full] @ bases
        self._matrices = a, b, c, np.array(systems.d, order="C")

    @property
    def poles(self) -> Complexes:
        return np.diagonal(self._matrices[0], axis1=1, axis2=2)

    def response(self, z: Complexes) -> tuple[Complexes, Complexes]:
        """The responses (batch, outputs, inputs, points), and the winding factors (batch, points).

        A winding factor has the phase of Π(1 − p/z) over the poles p that are outside the unit circle, on it, or
        close enough to turn the phase sharply. Times a return difference, it takes those poles out of it.
        """
        a, _, _, d = self._matrices
        points = np.array(z if len(z) >= STRIP else np.resize(z, STRIP))
        response = np.empty((*d.shape, len(points)), complex)
        winding = np.empty((len(d), len(points)), complex)
        substitute(*self._matrices, points, response, winding, strip_memory(2, a.shape[1]))
        return response[..., : len(z)], winding[:, : len(z)]
