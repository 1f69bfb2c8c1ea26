"""Sensitivity functions and stability of a sampled loop u = −K·y."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from objectives.integrals import Floats

Complexes = NDArray[np.complex128]

ON_CIRCLE = 1e-10
"""A pole this near the unit circle is on it, but for rounding."""


class Sensitivities(NamedTuple):
    """Largest singular values at each frequency. Their peaks are Ms, Mt, the noise gain and Ms at the plant input."""

    s: Floats
    """S = (I + GK)⁻¹. A peak Ms guarantees a gain margin of Ms/(Ms − 1); 1.2 to 2 is usual."""
    t: Floats
    """I − S."""
    ks: Floats
    """KS: from sensor noise to the inputs."""
    s_input: Floats
    """(I + KG)⁻¹. Where its peak is far above Ms, errors in the actuators' gains are the danger."""


def _largest_singular_values(matrices: Any) -> Floats:
    if min(matrices.shape[-2:]) == 1:
        return np.asarray(np.linalg.norm(matrices, axis=(-2, -1)))
    if matrices.shape[-2:] == (2, 2):  # From the Gram matrix in closed form: many times faster than LAPACK.
        first, second = (np.abs(matrices) ** 2).sum(axis=-1).T
        cross = np.abs((matrices[:, 0] * matrices[:, 1].conj()).sum(axis=-1))
        return np.asarray(np.sqrt((first + second) / 2 + np.hypot((first - second) / 2, cross)))
    return np.asarray(np.linalg.svd(matrices, compute_uv=False)[..., 0])


def sensitivities(plant: Complexes, controller: Complexes, outputs: int | None = None) -> Sensitivities:
    """From the frequency responses G (frequencies, sensors, inputs) and K (frequencies, inputs, sensors).

    Where only the first `outputs` sensors are controlled, S and T are theirs, with the other sensors' loops closed.
    """
    s_input = np.linalg.inv(np.eye(plant.shape[-1]) + controller @ plant)
    ks = s_input @ controller
    t = plant[:, :outputs] @ ks[..., :outputs]
    s = np.eye(t.shape[-1]) - t
    return Sensitivities(*map(_largest_singular_values, (s, t, ks, s_input)))


def outside(poles: Complexes) -> NDArray[np.bool_]:
    """Those beyond the unit circle, and not merely on it."""
    return np.abs(poles) > 1 + ON_CIRCLE


def inside(poles: Complexes) -> NDArray[np.bool_]:
    return np.abs(poles) < 1 - ON_CIRCLE


def integrators(poles: Any) -> int:
    """How many are at 1."""
    return int((np.abs(poles - 1) <= ON_CIRCLE).sum())


def loop_poles(plant: Any, controller: Any) -> Complexes:
    """Of the loop that `is_stable` describes; infinite ones if its matrices are not finite."""
    a, b, c, _ = plant
    ak, bk, ck, dk = controller
    closed = np.block([[a + b @ dk @ c, b @ ck], [bk @ c, ak]])
    return np.linalg.eigvals(closed).astype(complex) if np.isfinite(closed).all() else np.full(len(closed), np.inf + 0j)


def is_stable(plant: Any, controller: Any) -> bool:
    """Whether every pole of the loop is inside the unit circle. Neither a small Ms nor a small cost shows this.

    Both are (a, b, c, d) of a sampled system, the controller from y to u with its sign, and the plant's d is zero.
    """
    return bool(inside(loop_poles(plant, controller)).all())
