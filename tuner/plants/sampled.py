"""The linear plant as the controller sees it: held inputs, exact dead times, signals divided by their scales."""

import numpy as np

from tuner.arrays import Complexes, Floats, Ints
from tuner.linear.response import Triangular
from tuner.linear.system import System, hold, series, shift, side_by_side
from tuner.plants.plant import Plant


class SampledPlant:
    """One for each plant of a batch.

    Within a sample a tap holds first an older value and then a newer one. The core system has both as inputs, and
    whole samples of delay stand before and after it.
    """

    def __init__(self, plant: Plant) -> None:
        timing, (a, b, c, d) = plant.timing, plant.scaled
        n, taps = b.shape[1:]
        newer = timing.tap_ages[:, -1]
        self.input_count = len(plant.inputs)
        self.sources = np.tile(plant.equations.tap_inputs, 2)
        self.ages, self.read_ages = np.hstack([newer, newer + 1]), timing.read_ages
        states = np.broadcast_to(np.eye(n, n + 2 * taps), (len(plant), n, n + 2 * taps))
        readings = np.zeros((len(plant), c.shape[1], n + 2 * taps))
        for segment, length in enumerate(timing.lengths.T):
            held = np.eye(n + 2 * taps)[n + np.arange(taps) + taps * (timing.tap_ages[:, segment] - newer)]
            phi, gamma = hold(a, b, length)
            states = phi @ states + gamma @ held
            readings = np.where((timing.read_after == segment)[..., None], c @ states + d @ held, readings)
        self.core = System(states[..., :n], states[..., n:], readings[..., :n], readings[..., n:])
        self._triangular = Triangular(self.core)
        self._used = np.flatnonzero(self.core.b.any(axis=(0, 1)) | self.core.d.any(axis=(0, 1)))

    @property
    def poles(self) -> Complexes:
        """(plants, states)."""
        return self._triangular.poles

    @property
    def longest_delay(self) -> int:
        """In samples."""
        return int(self.ages.max() + self.read_ages.max())

    def response(self, angles: Floats) -> tuple[Complexes, Complexes]:
        """At z = exp(j·angle): the responses (plants, sensors, inputs, points) and the winding factors."""
        core, winding = self._triangular.response(np.exp(1j * angles))

        def delayed(ages: Ints) -> Complexes:
            distinct, which = np.unique(ages, return_inverse=True)
            return np.asarray(np.exp(-1j * distinct[:, None] * angles)[which])

        response = np.zeros((*core.shape[:2], self.input_count, len(angles)), complex)
        for column in self._used:
            response[:, :, self.sources[column]] += core[:, :, column] * delayed(self.ages[:, column])[:, None]
        return response * delayed(self.read_ages)[:, :, None], winding

    def order(self, index: int = 0) -> int:
        return int(self.core.a.shape[1] + self._depths(index).sum() + self.read_ages[index].sum())

    def _depths(self, index: int) -> Ints:
        depths = np.zeros(self.input_count, dtype=int)
        np.maximum.at(depths, self.sources[self._used], self.ages[index, self._used])
        return depths

    def system(self, index: int = 0) -> System:
        """One of the plants, with a state for each sample of delay."""
        lines = []
        for source, depth in enumerate(self._depths(index)):
            line = shift(int(depth))
            picks = (self.sources == source)[:, None] & (self.ages[index, :, None] == np.arange(depth + 1))
            lines.append(System(line.a, line.b, 1.0 * picks[:, 1:], 1.0 * picks[:, :1]))
        a, b, _, _ = side_by_side(lines)
        before = System(a, b, np.hstack([line.c for line in lines]), np.hstack([line.d for line in lines]))
        after = side_by_side([shift(int(age)) for age in self.read_ages[index]])
        return series(series(before, self.core.item(index)), after)
