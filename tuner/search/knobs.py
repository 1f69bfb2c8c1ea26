"""The numbers that a search may turn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from tuner.arrays import Floats

Settings = dict[str, Floats]
"""A value for each knob; in a batch, with a leading axis."""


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


class Space:
    """The knobs as one vector that is 0 at the start, and in which 1 is a step.

    Its entries are sorted by name, so that a search does not depend on the order of the plant's signals.
    """

    def __init__(self, knobs: Mapping[str, Knob]) -> None:
        self.knobs = knobs
        names = [".".join((name, *at)) for name, knob in knobs.items() for at in product(*knob.axes)]
        self._order = np.argsort(names)
        self.names = sorted(names)
        self._start, self._step = self._flat("start"), self._flat("step")
        self._log = self._flat("log") > 0
        with np.errstate(all="ignore"):
            ends = [
                np.where(self._log, np.log(end / np.abs(self._start)), end - self._start) / self._step
                for end in (self._flat("low"), self._flat("high"))
            ]
        reach = np.where(self._log, 12 / self._step, 1e3)
        self.low = np.where(np.isnan(ends[0]), -reach, np.minimum(ends[0], 0))
        self.high = np.where(np.isnan(ends[1]), reach, np.maximum(ends[1], 0))

    def _flat(self, field: str) -> Floats:
        parts = [np.broadcast_to(np.array(getattr(k, field), dtype=float), k.shape) for k in self.knobs.values()]
        return np.concatenate([part.ravel() for part in parts])[self._order]

    def values(self, points: Floats) -> Floats:
        """(batch, names)."""
        moves = np.clip(points, self.low, self.high) * self._step
        return np.where(self._log, self._start * np.exp(np.where(self._log, moves, 0.0)), self._start + moves)

    def settings(self, points: Floats) -> Settings:
        values = self.values(points)[:, np.argsort(self._order)]
        parts = np.split(values, np.cumsum([int(np.prod(knob.shape)) for knob in self.knobs.values()])[:-1], axis=1)
        return {
            name: part.reshape(-1, *knob.shape) for (name, knob), part in zip(self.knobs.items(), parts, strict=True)
        }
