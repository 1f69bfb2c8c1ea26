"""Smaller models of a system whose gain is about 1 at the frequency 1."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from tuner.arrays import Floats
from tuner.plants.linear.system import System

_STABILITY_MARGIN = 0.2
"""How far left of the axis the poles are shifted for balancing, since only a stable system has Gramians."""
_NEGLIGIBLE_STATE = 1e-8
"""A Hankel singular value below this share of the largest is rounding."""


def _balanced(system: System) -> System:
    """In coordinates whose first states matter most. The poles are shifted left meanwhile, so any plant will do."""
    rightmost_pole = np.linalg.eigvals(system.a).real.max()
    shift = max(rightmost_pole + _STABILITY_MARGIN, 0.0)
    shifted = system.a - shift * np.eye(len(system.a))

    def gramian_root(a: Floats, b: Floats) -> Floats:
        values, vectors = np.linalg.eigh(linalg.solve_continuous_lyapunov(a, -b @ b.T))
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)))

    controllability = gramian_root(shifted, system.b)
    observability = gramian_root(shifted.T, system.c.T)
    left, hankel_values, right = np.linalg.svd(observability.T @ controllability)
    keep = hankel_values > _NEGLIGIBLE_STATE * hankel_values[0]
    roots = np.sqrt(hankel_values[keep])
    into = (observability @ left[:, keep] / roots).T
    back = controllability @ right[keep].T / roots
    return System(into @ system.a @ back, into @ system.b, system.c @ back, system.d)


def relative_error(model: System, exact: System, points: ArrayLike) -> float:
    """The largest, over these values of s and over all directions."""
    s = np.asarray(points)[:, None, None]
    truth = exact.at(s)
    errors = (model.at(s) - truth) @ np.linalg.pinv(truth)
    return float(np.linalg.norm(errors, 2, axis=(1, 2)).max())


def reduced(system: System, frequencies: Floats, tolerance: float, most_states: int) -> System:
    """The smallest balanced truncation whose relative error at the frequencies is within the tolerance.

    Where none is, the largest allowed.
    """
    balanced = _balanced(system)
    smaller = balanced
    for order in range(min(system.d.shape), min(len(balanced.a), most_states) + 1):
        smaller = System(balanced.a[:order, :order], balanced.b[:order], balanced.c[:, :order], balanced.d)
        if relative_error(smaller, system, 1j * frequencies) < tolerance:
            break
    return smaller
