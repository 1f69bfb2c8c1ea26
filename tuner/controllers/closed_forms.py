"""Pieces of the linear forms that types write out for speed. All work on batches."""

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.law.linear import RANK_TOLERANCE
from tuner.plants.linear.system import System, transpose, unit_sizes

_CLEARLY_NOT_ZERO = 1e-10
"""For the square of a singular value, of a matrix whose largest entries are 1."""


def diagonal(values: Floats) -> Floats:
    """(batch, n) as (batch, n, n)."""
    return values[..., None] * np.eye(values.shape[-1])


def _clearly_independent(matrices: Floats) -> bool:
    """Whether each of a batch has independent columns, by a test that is far quicker than the singular values."""
    gram = transpose(matrices) @ matrices
    count = gram.shape[-1]
    # The other eigenvalues add up to less than the trace, which bounds their product, and so the smallest.
    others = (np.trace(gram, axis1=1, axis2=2) / max(count - 1, 1)) ** (count - 1)
    return bool((np.linalg.det(gram) > _CLEARLY_NOT_ZERO * others).all())


def integrator(ki: Floats, sample_time: float) -> System:
    """The trapezoid integral from errors to inputs, with no more states than the rank of ki (batch, inputs, outputs).

    A spare state would be a pole at 1 that no feedback moves, and would make a sound loop look unstable.
    """
    if not np.isfinite(ki).all():
        ki = np.nan_to_num(ki)
    columns = unit_sizes(ki, axis=1)
    scaled = ki / columns
    balanced = scaled / unit_sizes(scaled, axis=2)
    if _clearly_independent(balanced):
        each_error = diagonal(np.ones_like(columns[:, 0]))
        return System(each_error, sample_time * each_error * columns, scaled, ki * sample_time / 2)
    _, values, directions = np.linalg.svd(balanced, full_matrices=False)
    live = values > RANK_TOLERANCE
    rank = int(live.sum(axis=1).max())
    live = live[:, :rank]
    directions = directions[:, :rank] * live[..., None]
    return System(
        diagonal(live.astype(float)),
        sample_time * directions * columns,
        scaled @ transpose(directions),
        ki * sample_time / 2,
    )


def lead_lag_rows(r: Floats, lagged: Floats, lead: Floats, lag: Floats, sample_time: float) -> tuple[Floats, Floats]:
    """The filtered set point and the filter's next state, from the matrices of the set point and of that state."""
    gap = r - lagged
    target = lagged + diagonal((lead + sample_time) / (lag + sample_time)) @ gap
    return target, lagged + diagonal(sample_time / (lag + sample_time)) @ gap


def parallel(*parts: System) -> System:
    """Systems that share their inputs, with their outputs added."""
    sizes = np.cumsum([0] + [part.a.shape[-1] for part in parts])
    a = np.zeros((len(parts[0].a), sizes[-1], sizes[-1]))
    for part, start, stop in zip(parts, sizes, sizes[1:], strict=False):
        a[:, start:stop, start:stop] = part.a
    return System(
        a,
        np.concatenate([part.b for part in parts], axis=1),
        np.concatenate([part.c for part in parts], axis=2),
        np.sum([part.d for part in parts], axis=0),
    )
