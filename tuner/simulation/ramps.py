"""Set points and loads that change gradually: ramps, and staircases of small steps that stand for ramps."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from tuner.arrays import Floats, Ints
from tuner.plants.analysis import loop_modes
from tuner.plants.plant import Plant

_FEWEST_STAIRS = 5
_LONGEST_TREAD = 0.05
"""As a share of the scenario. A step that is held for longer is meant to be judged by itself."""
_SETTLING = 4
"""In time constants."""
_AT_ORIGIN = 1e-9
"""A mode below this share of the fastest is an integrator."""


class Ramp(NamedTuple):
    """The epochs hold its final value from its first sample on. It takes off what is still to come."""

    kind: Literal["step", "load"]
    position: int
    """Of its output, or its input."""
    sizes: Floats
    """(1 or plants,): the whole change."""
    start: float
    """In samples, as is its `length`. Either may have a fraction."""
    length: float
    first: int
    """The first sample at or after its start."""
    end: int
    """The first sample at its final value."""

    def to_come(self, samples: Ints | int) -> Floats:
        """The share of the change that has not yet happened; 0 outside the ramp."""
        underway = (self.first <= samples) & (samples < self.end)
        return np.where(underway, 1 - (samples - self.start) / self.length, 0.0)


def ramp_profile(ramps: Sequence[Ramp], signals: int) -> Floats | None:
    """(1 or plants, samples, signals): minus what is still to come of these ramps. None if there are none."""
    if not ramps:
        return None
    samples = np.arange(max(ramp.end for ramp in ramps) + 1)
    total = np.zeros((max(len(ramp.sizes) for ramp in ramps), len(samples), signals))
    for ramp in ramps:
        during = samples[ramp.first : ramp.end]
        total[:, during, ramp.position] -= np.outer(ramp.sizes, ramp.to_come(during))
    return total


class GradualChange(NamedTuple):
    """A ramp or a staircase in one set point. Its response is judged as a whole, once the set point has arrived."""

    output: int
    steps: range
    """The epochs whose steps add up to it."""
    arrival: int
    """The first epoch with the final set point; the number of epochs, if the scenario ends first."""


def ramped_changes(ramps: Sequence[Ramp], starts: Ints) -> Iterator[GradualChange]:
    for ramp in ramps:
        if ramp.kind == "step":
            first, arrival = np.searchsorted(starts, [ramp.first, ramp.end]).tolist()
            yield GradualChange(ramp.position, range(first, first + 1), arrival)


def _response_samples(plant: Plant) -> float:
    """How long the plant takes to settle by itself; inf if it never does."""
    decays = -loop_modes(plant).real
    slowest = decays.min(initial=np.inf)
    if slowest <= _AT_ORIGIN * np.abs(decays).max(initial=0.0):
        return np.inf
    return float(_SETTLING / slowest + plant.loop_dead_time / plant.sample_time)


def staircases(steps: Floats, starts: Ints, plant: Plant) -> Iterator[GradualChange]:
    """Runs of steps (epochs, outputs) in one direction, too close together to be meant one by one."""
    if len(steps) < _FEWEST_STAIRS:
        return
    longest = min(_LONGEST_TREAD * starts[-1], _response_samples(plant.origin or plant))
    for output, sizes in enumerate(steps.T):
        epochs = np.flatnonzero(sizes)
        continues = (np.diff(starts[epochs]) <= longest) & (np.diff(np.sign(sizes[epochs])) == 0)
        for linked, group in groupby(range(len(continues)), key=continues.__getitem__):
            links = list(group)
            if linked and len(links) + 1 >= _FEWEST_STAIRS:
                first, last = epochs[[links[0], links[-1] + 1]].tolist()
                yield GradualChange(output, range(first, last + 1), last)
