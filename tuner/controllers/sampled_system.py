"""A fuzzy controller's system, sampled for people to look at."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.fuzzy import FuzzySystem

_POINTS = 41
"""Along each axis."""


@dataclass(frozen=True, eq=False)
class SampledSystem:
    """Its output over its inputs' ranges, before the scaling factors."""

    name: str
    labels: list[str]
    """The names of its one or two inputs, and then of its output."""
    axes: list[Floats]
    """The values of each input."""
    heights: Floats
    """(first input,), or (second input, first input)."""


@lru_cache(maxsize=64)
def sampled(system: FuzzySystem) -> SampledSystem:
    """Equal systems give the same object."""
    axes = [np.linspace(*variable.range, _POINTS) for variable in system.inputs]
    labels = [variable.name for variable in (*system.inputs, *system.outputs)]
    return SampledSystem(system.name, labels, axes, system(*np.meshgrid(*axes)))
