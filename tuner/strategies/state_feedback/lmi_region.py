"""The part of the complex plane in which an LMI puts the poles, and the edges that a specification gives it."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from tuner.arrays import Complexes

_TIME_CONSTANTS_TO_SETTLE = 4.0
"""exp(−4) is 1.8 %, just within a band of 2 %."""
_HIGHEST_DAMPING = 0.95
"""A cone must have some width. A pair of poles on this one overshoots by less than 0.01 %."""
_LEAST_RADIUS = 4
"""In multiples of the decay. A radius that nobody asked for leaves the poles this much room."""
_LEAST_SPAN = 10
"""A decay that nobody asked for is at most the radius over this."""


class Region(NamedTuple):
    decay: float
    damping: float
    radius: float

    @classmethod
    def around(cls, poles: Complexes, room: float) -> Self:
        """With each edge a factor of `room` beyond the nearest of these stable poles."""
        sizes = np.abs(poles)
        return cls(-poles.real.max() / room, (-poles.real / sizes).min() / room, sizes.max() * room)

    def holds(self, poles: Complexes) -> bool:
        sizes = np.abs(poles)
        return bool(((-poles.real >= np.maximum(self.decay, self.damping * sizes)) & (sizes <= self.radius)).all())

    def shrunk(self, share: float) -> "Region":
        """With each edge moved inwards. The cone's damping gains this share of itself, or of what it lacks of 1."""
        damping = self.damping + share * min(self.damping, 1 - self.damping)
        return Region(self.decay * (1 + share), damping, self.radius * (1 - share))

    def scaled(self, factor: float) -> "Region":
        """For poles that are this many times larger, as in another unit of time."""
        return Region(self.decay * factor, self.damping, self.radius * factor)


class Edges(NamedTuple):
    """The edges of a region that were asked for, in radians per time unit. None leaves an edge free."""

    decay: float | None = None
    damping: float | None = None
    radius: float | None = None

    def before(self, others: "Edges") -> "Edges":
        """These edges, and the others where these are free."""
        return Edges(*(own or other for own, other in zip(self, others, strict=True)))

    def without(self, others: "Edges") -> "Edges":
        """Those of these edges that the others leave free."""
        return Edges(*(None if other else own for own, other in zip(self, others, strict=True)))

    def subsets(self) -> Iterator["Edges"]:
        """These edges, then fewer, then none. The decay goes first, since a zero may cancel a slow pole."""
        yield self
        if self.decay and self.damping:
            yield self._replace(decay=None)
            yield self._replace(damping=None)
        if any(self):
            yield Edges()

    def completed(self, free: Region) -> Region:
        """The region with these edges. The others are those of `free`, moved if they would leave too little room."""
        radius = self.radius or max(free.radius, _LEAST_RADIUS * (self.decay or free.decay))
        decay = self.decay or min(free.decay, radius / _LEAST_SPAN)
        return Region(decay, self.damping or free.damping, radius)


def specified_edges(overshoot: float | None, settling_time: float | None) -> Edges:
    """The edges within which a pair of poles, with no zero, meets a specification. `overshoot` is in per cent."""
    decay = _TIME_CONSTANTS_TO_SETTLE / settling_time if settling_time else None
    if overshoot is None or overshoot >= 100:
        return Edges(decay)
    if overshoot == 0:
        return Edges(decay, _HIGHEST_DAMPING)
    decrement = -np.log(overshoot / 100)
    return Edges(decay, min(float(decrement / np.hypot(np.pi, decrement)), _HIGHEST_DAMPING))
