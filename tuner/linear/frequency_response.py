"""Frequency responses of batches of sampled systems. Frequency is the last axis, so that loops over it vectorise."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from tuner.arrays import Complexes
from tuner.jit.cache import jit
from tuner.linear.system import System, transpose

_ON_CIRCLE = 1e-9
"""A pole this close to the unit circle is on it."""
_SHARP_DAMPING = 0.2
"""A pole whose distance from the circle is below this share of its imaginary part turns the phase sharply."""


@jit("void(c16[:,:,::1], c16[:,:,::1], c16[:,:,::1], f8[:,:,::1], c16[::1], c16[:,:,:,::1], c16[:,::1])")
def _substitute(a: Any, b: Any, c: Any, d: Any, z: Any, response: Any, winding: Any) -> None:
    """c·(zI − a)⁻¹·b + d for upper triangular a, by back substitution."""
    n = a.shape[1]
    points = len(z)
    inverse = np.empty((n, points), np.complex128)  # 1/(z − pole)
    x = np.empty((n, points), np.complex128)
    for item in range(len(a)):
        winding[item] = 1.0
        for i in range(n):
            pole = a[item, i, i]
            for w in range(points):
                gap = z[w] - pole
                inverse[i, w] = gap.conjugate() * (1.0 / (gap.real * gap.real + gap.imag * gap.imag))
            if 1 - abs(pole) < _ON_CIRCLE + _SHARP_DAMPING * abs(pole.imag):
                for w in range(points):
                    gap = 1 - pole * z[w].conjugate()
                    winding[item, w] *= gap * (1.0 / (abs(gap.real) + abs(gap.imag)))
        for j in range(b.shape[2]):
            for i in range(n - 1, -1, -1):
                x[i] = b[item, i, j]
                for k in range(i + 1, n):
                    factor = a[item, i, k]
                    if factor != 0:
                        for w in range(points):
                            x[i, w] += factor * x[k, w]
                for w in range(points):
                    x[i, w] *= inverse[i, w]
            for i in range(c.shape[1]):
                response[item, i, j] = d[item, i, j]
                for k in range(n):
                    factor = c[item, i, k]
                    if factor != 0:
                        for w in range(points):
                            response[item, i, j, w] += factor * x[k, w]


class Triangular:
    """A batch of sampled systems in Schur form, in which a frequency costs no factorisation."""

    def __init__(self, systems: System) -> None:
        a, b, c = (np.array(matrix, dtype=complex, order="C") for matrix in systems[:3])
        is_full = np.tril(a, -1).any(axis=(1, 2))
        is_finite = np.isfinite(a).all(axis=(1, 2))
        full = np.flatnonzero(is_full & is_finite)
        bases = np.empty_like(a[full])
        for position, item in enumerate(full):
            # LAPACK wants a function by which to sort the poles, even though they are not sorted.
            triangle, _, _, basis, *_ = lapack.zgees(bool, a[item])
            a[item] = triangle
            bases[position] = basis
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
        d = self._matrices[3]
        response = np.empty((*d.shape, len(z)), complex)
        winding = np.empty((len(d), len(z)), complex)
        _substitute(*self._matrices, np.ascontiguousarray(z), response, winding)
        return response, winding
