"""Algebraic Riccati equations, solved for a whole batch at once."""

import numpy as np

from tuner.arrays import Floats
from tuner.plants.linear.system import transpose

_DOUBLINGS = 30
"""At the most. Each doubles the horizon, so these cover 10⁹ steps."""
_DIED_AWAY = 1e-5
"""The size of the transition matrix at which doubling stops. What is left of the solution goes with its square."""


def _inverses(matrices: Floats) -> Floats:
    """Of (..., n, n). A singular matrix gets NaN, and leaves the others as they are."""
    try:
        return np.asarray(np.linalg.inv(matrices), dtype=float)
    except np.linalg.LinAlgError:
        return np.array([*map(_inverses, matrices)]) if matrices.ndim > 2 else np.full_like(matrices, np.nan)


def discrete_riccati(a: Floats, g: Floats, h: Floats) -> Floats:
    """The stabilising X = aᵀX(I + gX)⁻¹a + h for a whole batch, by the structure-preserving doubling algorithm."""
    shape = np.broadcast_shapes(a.shape, g.shape, h.shape)
    a, g, h = (np.broadcast_to(matrix, shape).reshape(-1, *shape[-2:]) for matrix in (a, g, h))
    identity = np.eye(shape[-1])
    solutions = np.array(h)
    unfinished = np.arange(len(h))
    for _ in range(_DOUBLINGS):
        inverse = _inverses(identity + g @ h)
        ahead = inverse @ a
        solutions[unfinished] = h = h + transpose(a) @ h @ ahead
        next_a = a @ ahead
        alive = np.abs(next_a).max(axis=(1, 2), initial=0.0) > _DIED_AWAY
        if not alive.any():
            break
        g = g + a @ inverse @ g @ transpose(a)
        a = next_a
        if not alive.all():
            a, g, h, unfinished = a[alive], g[alive], h[alive], unfinished[alive]
    return solutions.reshape(shape)


def riccati(a: Floats, g: Floats, q: Floats) -> Floats:
    """The stabilising solutions of aᵀX + Xa − XgX + q = 0. SciPy solves one at a time, twenty times more slowly."""
    # A Cayley transform, about a point to the right of every pole, turns it into the discrete equation.
    shift = 2 + 2 * max(np.linalg.eigvals(a).real.max(), 0.0)
    identity = np.eye(len(a))
    shifted = a - shift * identity
    inverse = np.linalg.inv(shifted)
    mixed = _inverses(shifted + g @ inverse.T @ q)
    discrete_a = identity + 2 * shift * mixed
    discrete_g = 2 * shift * mixed @ g @ inverse.T
    discrete_h = 2 * shift * transpose(mixed) @ q @ inverse
    return discrete_riccati(discrete_a, discrete_g, discrete_h)
