"""Pieces of the linear forms that types write out for speed. All work on batches."""

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.law.linear import RANK_TOLERANCE, unit_sizes
from tuner.linear.system import System, transpose


def diagonal(values: Floats) -> Floats:
    """(batch, n) as (batch, n, n)."""
    return values[..., None] * np.eye(values.shape[-1])


def integrator(ki: Floats, sample_time: float) -> System:
    """The trapezoid integral from errors to inputs, with no more states than the rank of ki (batch, inputs, outputs).

    A spare state would be a pole at 1 that no feedback moves, and would make a sound loop look unstable.
    """
    ki = np.nan_to_num(ki)
    columns = unit_sizes(ki, axis=1)
    scaled = ki / columns
    _, values, directions = np.linalg.svd(scaled / unit_sizes(scaled, axis=2), full_matrices=False)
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
