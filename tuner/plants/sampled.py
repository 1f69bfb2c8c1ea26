"""The linear plant as the controller sees it: held inputs, exact dead times, signals divided by their scales."""

from typing import NamedTuple

import numpy as np

from tuner.arrays import Complexes, Floats, Ints
from tuner.plants.linear.frequency_response import Triangular
from tuner.plants.linear.system import System, hold, series, shift, side_by_side
from tuner.plants.plant import Plant
from tuner.plants.signals import positions_of
from tuner.plants.timing import SAMPLE_DIGITS


class _Sample(NamedTuple):
    """One sample of a batch. The matrices act on its first states, and then on the columns."""

    states: Floats
    """(plants, states, states + columns): at its end."""
    readings: Floats
    """(plants, sensors, states + columns)."""
    newer_ages: Ints
    """(plants, delayed inputs), in samples."""
    read_ages: Ints
    """(plants, sensors)."""


def _held(plant: Plant) -> _Sample:
    timing = plant.timing
    newer_ages = timing.input_ages[:, -1]
    a, b, c, d = plant.scaled
    n, delayed_inputs = b.shape[1:]
    width = n + 2 * delayed_inputs
    states = np.broadcast_to(np.eye(n, width), (len(plant), n, width))
    readings = np.zeros((len(plant), c.shape[1], width))
    for segment, length in enumerate(timing.lengths.T):
        is_older = timing.input_ages[:, segment] > newer_ages
        columns = np.arange(delayed_inputs) + np.where(is_older, delayed_inputs, 0)
        held = np.eye(width)[n + columns]
        phi, gamma = hold(a, b, length)
        states = phi @ states + gamma @ held
        is_read = timing.read_after == segment
        readings = np.where(is_read[..., None], c @ states + d @ held, readings)
    return _Sample(states, readings, newer_ages, timing.read_ages)


def _stepped(plant: Plant) -> _Sample:
    """Of a discrete plant. Model error can leave a dead time between two periods, and each then takes its share."""
    plant.check()
    periods = plant.periods
    input_delays, sensor_delays = (
        np.round(delays / plant.sample_time * periods, SAMPLE_DIGITS) for delays in plant.delays
    )
    newer_ages, switches = np.divmod(input_delays, periods)
    sensor_ages, early = np.divmod(sensor_delays, periods)
    a, b, c, d = plant.scaled
    n, delayed_inputs = b.shape[1:]
    width = n + 2 * delayed_inputs
    states = np.broadcast_to(np.eye(n, width), (len(plant), n, width))
    newer, older = np.split(np.eye(width)[n:], 2)

    def held(step: int) -> Floats:
        return np.asarray(newer + np.clip(switches - step, 0, 1)[..., None] * (older - newer))

    def share_read(steps: int) -> Floats:
        return np.asarray(np.maximum(1 - np.abs(periods - early - steps), 0)[..., None])

    readings = share_read(0) * (c @ states + d @ older)
    for step in range(periods):
        states = states + (a @ states + b @ held(step)) / periods
        readings = readings + share_read(step + 1) * (c @ states + d @ held(step))
    return _Sample(states, readings, newer_ages.astype(np.int64), sensor_ages.astype(np.int64) + 1)


class SampledPlant:
    """One for each plant of a batch.

    Within a sample a delayed input holds first an older value and then a newer one. The core system has all the newer
    ones and then all the older ones as its *columns*, and whole samples of delay stand before and after it.
    """

    def __init__(self, plant: Plant) -> None:
        self._signals = plant.signals
        self._sources = np.tile(plant.equations.input_sources, 2)
        """(columns,): the input behind each."""
        states, readings, newer_ages, self._read_ages = _stepped(plant) if plant.periods else _held(plant)
        self._ages = np.hstack([newer_ages, newer_ages + 1])
        """(plants, columns), in samples."""
        n = states.shape[1]
        self.core = System(states[..., :n], states[..., n:], readings[..., :n], readings[..., n:])
        self._triangular = Triangular(self.core)
        self._used_columns = np.flatnonzero(self.core.b.any(axis=(0, 1)) | self.core.d.any(axis=(0, 1)))

    @property
    def poles(self) -> Complexes:
        """(plants, states)."""
        return self._triangular.poles

    @property
    def longest_delay(self) -> int:
        """In samples, around the loop."""
        in_loop = np.isin(self._sources, positions_of(self._signals.manipulated))
        return int(self._ages[:, in_loop].max() + self._read_ages.max())

    def response(self, angles: Floats) -> tuple[Complexes, Complexes]:
        """At z = exp(j·angle): the responses (plants, readings, manipulated inputs, points) and the winding factors."""
        return self._response(angles, positions_of(self._signals.manipulated))

    def disturbance_response(self, angles: Floats) -> Complexes:
        """Likewise from the disturbances: (plants, readings, disturbances, points)."""
        return self._response(angles, positions_of(self._signals.disturbances))[0]

    def _response(self, angles: Floats, inputs: list[int]) -> tuple[Complexes, Complexes]:
        core, winding = self._triangular.response(np.exp(1j * angles))

        def delayed(ages: Ints) -> Complexes:
            distinct, which = np.unique(ages, return_inverse=True)
            return np.asarray(np.exp(-1j * distinct[:, None] * angles)[which])

        response = np.zeros((*core.shape[:2], len(inputs), len(angles)), complex)
        for column in self._used_columns:
            if self._sources[column] in inputs:
                path = core[:, :, column] * delayed(self._ages[:, column])[:, None]
                response[:, :, inputs.index(self._sources[column])] += path
        response = response * delayed(self._read_ages)[:, :, None]
        if self._signals.read_disturbances:
            direct = self._read_directly(inputs)
            everywhere = np.broadcast_to(direct[..., None], (len(core), *direct.shape, len(angles)))
            response = np.concatenate([response, everywhere], axis=1)
        return response, winding

    def _read_directly(self, inputs: list[int]) -> Floats:
        """(read disturbances, inputs): 1 where the reading is that input."""
        read = positions_of(self._signals.read_disturbances)
        return np.equal.outer(read, inputs).astype(float)

    def order(self, index: int = 0) -> int:
        """The number of states of `system(index)`."""
        depths = self._depths(index)[positions_of(self._signals.manipulated)]
        return int(self.core.a.shape[1] + depths.sum() + self._read_ages[index].sum())

    def _depths(self, index: int) -> Ints:
        """For each input, how many samples back the plant needs it."""
        depths = np.zeros(len(self._signals.inputs), dtype=int)
        np.maximum.at(depths, self._sources[self._used_columns], self._ages[index, self._used_columns])
        return depths

    def system(self, index: int = 0) -> System:
        """One of the plants, with a state for each sample of delay."""
        inputs = positions_of(self._signals.manipulated)
        depths = self._depths(index)
        lines = []
        for source in inputs:
            line = shift(int(depths[source]))
            has_age = self._ages[index, :, None] == np.arange(depths[source] + 1)
            picks = ((self._sources == source)[:, None] & has_age).astype(float)
            lines.append(System(line.a, line.b, picks[:, 1:], picks[:, :1]))
        a, b, _, _ = side_by_side(lines)
        before = System(a, b, np.hstack([line.c for line in lines]), np.hstack([line.d for line in lines]))
        after = side_by_side([shift(int(age)) for age in self._read_ages[index]])
        a, b, c, d = series(series(before, self.core.item(index)), after)
        direct = self._read_directly(inputs)
        return System(a, b, np.vstack([c, np.zeros((len(direct), len(a)))]), np.vstack([d, direct]))
