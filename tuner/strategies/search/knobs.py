"""The numbers that a search may turn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from tuner.arrays import Floats

Settings = dict[str, Floats]
"""A value for each knob; in a batch, with a leading axis."""

# How far a knob may go where its range has no end.
_FARTHEST_LOG = 12
"""In its natural logarithm: a factor of about 160,000."""
_FARTHEST_STEPS = 1e3
"""For a knob that is not logarithmic."""


@dataclass(frozen=True)
class Knob:
    """One number, or an array of them with a name for each position along each axis."""

    start: Any
    axes: Sequence[Sequence[str]] = ()
    step: Any = 0.5
    """A sensible first move: of the logarithm, or with `log=False` of the value itself."""
    log: bool = True
    """On a logarithmic knob the value keeps its sign."""
    low: Any = None
    """The ends of the range; for a logarithmic knob, of the value's size. By default they are far away."""
    high: Any = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    def names(self, name: str) -> list[str]:
        """Of its entries, as in `kc.level`."""
        return [".".join((name, *at)) for at in product(*self.axes)]


def near(knobs: Mapping[str, Knob], settings: Settings, reach: float) -> dict[str, Knob]:
    """The knobs, starting at these settings where there are any, with `reach` times their steps."""
    return {
        name: replace(knob, start=settings.get(name, knob.start), step=knob.step * reach)
        for name, knob in knobs.items()
    }


class Space:
    """The knobs as one vector that is 0 at the start, and in which 1 is a step.

    Its entries are sorted by name, so that a search does not depend on the order of the plant's signals.
    """

    def __init__(self, knobs: Mapping[str, Knob]) -> None:
        self.knobs = knobs
        names = [entry for name, knob in knobs.items() for entry in knob.names(name)]
        self._order = np.argsort(names)
        self.names = sorted(names)
        self._start = self._flat("start")
        self._step = self._flat("step")
        self._log = self._flat("log") > 0
        low = self._steps_to(self._flat("low"))
        high = self._steps_to(self._flat("high"))
        farthest = np.where(self._log, _FARTHEST_LOG / self._step, _FARTHEST_STEPS)
        # The range always takes in the start.
        self.low = np.where(np.isnan(low), -farthest, np.minimum(low, 0))
        self.high = np.where(np.isnan(high), farthest, np.maximum(high, 0))

    def _flat(self, field: str) -> Floats:
        """One field of every knob (names,). None becomes nan."""
        parts = []
        for knob in self.knobs.values():
            value = np.array(getattr(knob, field), dtype=float)
            parts.append(np.broadcast_to(value, knob.shape).ravel())
        return np.concatenate(parts)[self._order]

    def _steps_to(self, end: Floats) -> Floats:
        with np.errstate(all="ignore"):
            distance = np.where(self._log, np.log(end / np.abs(self._start)), end - self._start)
            return distance / self._step

    def values(self, points: Floats) -> Floats:
        """The knobs' values at `points`. Both are (batch, names)."""
        moves = np.clip(points, self.low, self.high) * self._step
        factors = np.exp(np.where(self._log, moves, 0.0))
        return np.where(self._log, self._start * factors, self._start + moves)

    def settings(self, points: Floats) -> Settings:
        """The values at `points` (batch, names), by knob, each as (batch, *its shape)."""
        in_knob_order = self.values(points)[:, np.argsort(self._order)]
        settings = {}
        first = 0
        for name, knob in self.knobs.items():
            end = first + prod(knob.shape)
            settings[name] = in_knob_order[:, first:end].reshape(-1, *knob.shape)
            first = end
        return settings
