"""The plants that a design must hold besides the model: those with model error, and those of `[uncertainty]`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from benchmarks.seeded.limits import Limits
from benchmarks.seeded.model import Floats, Model, Plant, Values

GRID_INSIDE = {1: 8, 2: 1}
"""By the number of uncertain parameters: into how many parts each range is cut. The grid has the middle of each."""


@dataclass(frozen=True)
class Variant:
    """By default, the model itself."""

    changes: Values = field(default_factory=dict)
    """Of parameters."""
    gains: Sequence[float] = ()
    """A factor on each actuator's gain."""
    time_scale: float = 1.0

    def __str__(self) -> str:
        if self.gains:
            return f"gains × {'/'.join(f'{gain:g}' for gain in self.gains)} and times × {self.time_scale:g}"
        return " and ".join(f"{name} = {value:.4g}" for name, value in self.changes.items()) or "the model"


MODEL = Variant()


def error_factors(error: float) -> tuple[float, ...]:
    return (1 - error, 1 + error) if error else (1.0,)


def model_errors(model: Model, limits: Limits) -> Iterator[Variant]:
    for time_scale in sorted({1.0, *error_factors(limits.time_error)}):
        for gains in product(error_factors(limits.gain_error), repeat=len(model.inputs)):
            yield Variant(gains=gains, time_scale=time_scale)


def grid(plant: Plant, shares: Floats) -> list[Variant]:
    """Every combination of these shares of the uncertain ranges, with the last parameter changing first."""
    axes = [(low + shares * (high - low)).tolist() for low, high in plant.ranges.values()]
    return [Variant(dict(zip(plant.ranges, point, strict=True))) for point in product(*axes)] if axes else []


def corners(plant: Plant) -> list[Variant]:
    return grid(plant, np.array([0.0, 1.0]))


def middles(parts: int) -> Floats:
    return (np.arange(parts) + 0.5) / parts


def grid_shares(plant: Plant) -> Floats:
    """Where each range is simulated: at its ends, and evenly in between."""
    return np.concatenate([[0.0], middles(GRID_INSIDE.get(len(plant.ranges), 0)), [1.0]])


def covered(plant: Plant, marked: Sequence[bool]) -> float:
    """The share of the uncertain ranges in cells of the simulated grid whose corners are all marked."""
    shares = grid_shares(plant)
    cells = np.reshape(marked, [len(shares)] * len(plant.ranges)).astype(float)
    for _ in plant.ranges:
        cells = np.minimum(cells[:-1], cells[1:])
        cells = np.moveaxis(cells, 0, -1)
    for _ in plant.ranges:
        cells = cells @ np.diff(shares)
    return float(cells)
