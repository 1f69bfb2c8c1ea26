"""A fuzzy system as a controller uses it: a table around its point of rest."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.fuzzy import FuzzySystem, tabulate
from tuner.symbolic.tree import Exprs, clip, elementwise


@dataclass(frozen=True, eq=False)
class Surface:
    """g(a, b) = f(origin + (a, b)) − f(origin), interpolated bilinearly, with the inputs held within their ranges."""

    values: Floats
    """g on an even square grid over `low` to `high`."""
    low: Floats
    """(2,), relative to the origin."""
    high: Floats
    origin: Floats
    """(2,): 0 where an input's range has 0 inside it, else the middle of the range."""
    rest: float
    """f(origin)."""
    slopes: Floats
    """(2,): of g along each input at the origin, on the steeper side; or its steepest chord where it is flat there."""

    def rows(self, count: int) -> dict[str, Floats]:
        """The numbers that `lookup` needs, for a batch."""
        cells = (len(self.values) - 1) / (self.high - self.low)
        return {"cells": np.tile(cells, (count, 1)), "centre": np.tile(-self.low * cells, (count, 1))}

    def lookup(self, gain: dict[str, Exprs], a: Exprs, b: Exprs) -> Any:
        size = len(self.values)
        at = [clip(x * gain["cells"][i] + gain["centre"][i], 0.0, size - 1.0) for i, x in enumerate((a, b))]
        cell = [elementwise("min", elementwise("floor", position), size - 2.0) for position in at]
        corners = [elementwise("lookup", cell[0] * size + cell[1], shift) for shift in (0, 1, size, size + 1)]
        near, far = (corners[i] + (at[1] - cell[1]) * (corners[i + 1] - corners[i]) for i in (0, 2))
        return near + (at[0] - cell[0]) * (far - near)


@lru_cache(maxsize=16)
def surface(system: FuzzySystem) -> Surface:
    table = tabulate(system)
    low, high = np.array([*(variable.range for variable in system.inputs), (-1.0, 1.0)][:2]).T
    origin = np.where((low < 0) & (high > 0), 0.0, (low + high) / 2)
    axes = np.linspace(low - origin, high - origin, len(table)).T
    cuts = [np.array([np.interp(0.0, axes[1 - i], line) for line in lines]) for i, lines in enumerate((table, table.T))]
    rest = float(np.interp(0.0, axes[0], cuts[0]))
    slopes = []
    for axis, cut in zip(axes, cuts, strict=True):
        away = np.abs(axis) > 1e-9 * np.ptp(axis)
        chords = (cut[away] - rest) / axis[away]
        side = np.searchsorted(axis[away], 0.0)
        nearest, steepest = (max(options, key=abs) for options in (chords[max(side - 1, 0) : side + 1], chords))
        slopes.append(nearest if abs(nearest) > 0.1 * abs(steepest) else steepest)
    return Surface(table - rest, low - origin, high - origin, origin, rest, np.array(slopes))
