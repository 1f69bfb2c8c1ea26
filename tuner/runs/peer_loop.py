"""A design's loop as python-control sees it. It shares the sampled plant with the judge, and none of its analysis.

Frequencies are *angles*, in radians a sample, and signals are divided by their scales.
"""

from functools import cached_property
from typing import Any, NamedTuple

import control
import numpy as np

from tuner.arrays import Bools, Complexes, Floats
from tuner.controllers import Controller
from tuner.judge.document import LoopMargins
from tuner.judge.problem import Problem
from tuner.plants.timing import SAMPLE_DIGITS

_LOWEST_IN_HORIZONS = 1e-5
"""The lowest frequency, in radians over the longest tuning scenario."""
_POINTS_A_DECADE = 16
_RESONANT = 0.3
"""A pole gets frequencies of its own if its distance from the unit circle is below this share of its angle."""
_FLANKS = np.array([-2, -0.4, 0.7, 2])
"""Those frequencies, in multiples of that distance from the pole's angle. No halving then lands on the pole."""
_NARROWEST = 1e-5
"""An undamped pole counts as this share of its angle away."""
_LARGEST_CHANGE = 0.12
"""A frequency is added between two whose responses differ by more than this share."""
_HALVINGS = 12
_FAINT, _HUGE = 2e-3, 1e3
"""Loop gains outside these give no margin that anyone could use up."""
_MOST_WORK = 3e10
"""Frequencies × states³, about ten seconds: python-control solves a dense system at each frequency."""
_MOST_POLES = 500
"""Above this many states, with one for each sample of dead time, stability comes from Nyquist's criterion."""
_NEAREST_CROSSINGS = 3
_STRETCH = 4
"""python-control gets this many frequencies on either side of a crossing, to interpolate between."""
_LEVELLED_OFF = 1e-3
"""A loop is at its value at rest if its first two responses differ by less than this share."""


class TooLargeError(Exception):
    """The check would take longer than it is worth."""


class LoopResponse(NamedTuple):
    angles: Floats
    sensitivity: Complexes
    """(angles, outputs, outputs)."""
    broken: Complexes
    """(angles, inputs): the loop broken at each input, with the others closed."""
    determinant: Complexes
    """(angles,): of I + KG."""

    def joined(self, other: "LoopResponse") -> "LoopResponse":
        order = np.argsort(np.concatenate([self.angles, other.angles]))
        return LoopResponse(*(np.concatenate(parts)[order] for parts in zip(self, other, strict=True)))

    @property
    def jumps(self) -> Bools:
        """(angles − 1,): where a peak, a crossing or a turn around −1 could hide between two frequencies."""

        def changes_fast(values: Complexes, floor: float) -> Bools:
            values = values.reshape(len(values), -1)
            sizes = np.linalg.norm(values, axis=1)
            changes = np.linalg.norm(np.diff(values, axis=0), axis=1)
            return np.asarray(changes > _LARGEST_CHANGE * np.maximum(sizes[1:], floor))

        turns = self.determinant / np.abs(self.determinant)
        loops = [changes_fast(loop, _FAINT) & (np.abs(loop[1:]) < _HUGE) for loop in self.broken.T]
        return np.asarray(np.any([changes_fast(self.sensitivity, 1.0), changes_fast(turns, 1.0), *loops], axis=0))


class PeerLoop:
    def __init__(self, problem: Problem, controller: Controller) -> None:
        self._wired = wired = problem.wired_plant(controller.feedback)
        plant = wired.plant
        self._outputs = len(plant.outputs)
        self._work = 0
        self._core = control.ss(*wired.sampled.core.item(0), dt=1)
        a, b, c, d = controller.feedback.batched().linear(problem.sample_time).item(0)
        # The law takes [r; y]. With u = −K·y, K is minus its part from y. No input moves a measured disturbance.
        sensors = self._core.noutputs
        read = slice(self._outputs, self._outputs + sensors)
        from_sensors = -plant.sensor_scales[:sensors]
        to_inputs = 1 / plant.input_scales[:, None]
        self._law = control.ss(a, b[:, read] * from_sensors, to_inputs * c, to_inputs * d[:, read] * from_sensors, dt=1)
        self._input_delays, self._sensor_delays = (
            np.floor(np.round(delays[0] / problem.sample_time, SAMPLE_DIGITS)) for delays in plant.delays
        )

    def _plant_response(self, z: Complexes) -> Complexes:
        """(sensors, inputs, angles): the core of the `SampledPlant`, between its whole samples of delay."""
        plant = self._wired.plant
        ages = np.concatenate([self._input_delays, self._input_delays + 1])
        feeds = np.equal.outer(np.tile(plant.equations.input_sources, 2), range(len(plant.inputs)))
        columns = self._core(z, squeeze=False) * z ** -ages[:, None]
        return np.asarray(np.einsum("scz,ci->siz", columns, feeds) * z ** -(self._sensor_delays[:, None, None] + 1))

    def _respond(self, angles: Floats) -> LoopResponse:
        self._work += len(angles) * (self._core.nstates**3 + self._law.nstates**3)
        if self._work > _MOST_WORK:
            raise TooLargeError(f"the plant has {self._core.nstates} states and the controller {self._law.nstates}")
        z = np.exp(1j * angles)
        plant = control.frd(self._plant_response(z), angles)
        law = control.frd(self._law(z, squeeze=False), angles)

        def sensitivity(loop: Any) -> Complexes:
            identity = control.frd(np.repeat(np.eye(loop.ninputs)[..., None], len(angles), axis=2), angles)
            return np.asarray(control.feedback(identity, loop).eval(angles, squeeze=False)).transpose(2, 0, 1)

        at_inputs = sensitivity(law * plant)
        at_outputs = sensitivity(plant * law)[:, : self._outputs, : self._outputs]
        broken = 1 / np.diagonal(at_inputs, axis1=1, axis2=2) - 1
        return LoopResponse(angles, at_outputs, broken, 1 / np.linalg.det(at_inputs))

    @cached_property
    def _open_poles(self) -> Complexes:
        return np.asarray(np.concatenate([self._core.poles(), self._law.poles()]))

    def _first_angles(self) -> Floats:
        """Logarithmic; never further apart than the dead time turns by a radian; and around each resonance."""
        lowest = _LOWEST_IN_HORIZONS / self._wired.horizon
        logarithmic = np.geomspace(lowest, np.pi, round(_POINTS_A_DECADE * np.log10(np.pi / lowest)))
        even = np.arange(0, np.pi, 1 / (self._wired.sampled.longest_delay + self._law.nstates))
        centres = np.angle(self._open_poles)
        widths = np.maximum(np.abs(1 - np.abs(self._open_poles)), _NARROWEST * centres)
        flanks = (centres[:, None] + widths[:, None] * _FLANKS)[widths < _RESONANT * centres]
        angles = np.sort(np.concatenate([logarithmic, even, flanks.ravel()]).clip(lowest, np.pi))
        return np.asarray(angles[np.diff(np.log(angles), append=np.inf) > _NARROWEST / 2])

    @cached_property
    def response(self) -> LoopResponse:
        """Up to the Nyquist frequency, with more frequencies wherever it changes fast."""
        response = self._respond(self._first_angles())
        for _ in range(_HALVINGS):
            middles = ((response.angles[:-1] + response.angles[1:]) / 2)[response.jumps]
            if not len(middles):
                break
            response = response.joined(self._respond(middles))
        return response

    @property
    def ms(self) -> float:
        return float(np.linalg.norm(self.response.sensitivity, ord=2, axis=(1, 2)).max())

    @property
    def stable(self) -> bool:
        sampled = self._wired.sampled
        if sampled.order() <= _MOST_POLES:
            plant = control.ss(*sampled.system(), dt=1)[: self._core.noutputs, :]
            return bool(np.abs(control.feedback(plant, self._law).poles()).max() < 1)
        # This is the phase of Π(1 − p/z) over the closed loop's poles p. Each unstable one takes π from it.
        z = np.exp(1j * self.response.angles)
        phases = np.angle(self.response.determinant) + sum(np.angle(1 - pole / z) for pole in self._open_poles)
        unwrapped = np.unwrap(phases)
        return bool(unwrapped[0] - unwrapped[-1] < np.pi / 4)

    @property
    def driven_inputs(self) -> list[int]:
        return np.flatnonzero(self.response.broken.any(axis=0)).tolist()

    def margins(self, source: int) -> LoopMargins:
        """Of the loop broken at one input."""
        # Past the Nyquist frequency the response is its own mirror image. That makes a crossing there an ordinary one.
        mirrored = slice(-2, -2 - _STRETCH, -1)
        angles, loop = self.response.angles, self.response.broken[:, source]
        angles = np.concatenate([angles, 2 * np.pi - angles[mirrored]])
        loop = np.concatenate([loop, loop[mirrored].conj()])
        factors, phases, delays = [], [], []
        if loop[0].real < 0 and abs(loop[1] - loop[0]) < _LEVELLED_OFF * abs(loop[0]):
            factors.append(1 / abs(loop[0]))
        for stretch in _stretches_with_crossings(loop):
            found = control.stability_margins(control.frd(loop[stretch], angles[stretch]), returnall=True)
            gain_margins, phase_margins, _, _, crossovers, _ = found
            sampled = crossovers <= np.pi
            factors += [*gain_margins]
            phases += [*np.abs(phase_margins[sampled])]
            delays += [*(np.radians(phase_margins % 360) / crossovers)[sampled]]
        return LoopMargins(
            gain=min((factor for factor in factors if factor > 1), default=np.inf),
            gain_reduction=min((1 / factor for factor in factors if factor < 1), default=np.inf),
            phase=min(phases, default=np.inf),
            delay=min(delays, default=np.inf) * self._wired.plant.sample_time,
        )


def _stretches_with_crossings(loop: Complexes) -> list[slice]:
    """Around each crossing of the unit circle, and those of the negative real axis that are nearest to −1.

    A long dead time makes thousands of the second kind, and python-control would refine them one by one.
    """
    sizes = np.abs(loop)
    on_circle = np.flatnonzero(np.diff(sizes > 1))
    on_axis = np.flatnonzero(np.diff(loop.imag > 0) & (loop.real[1:] < 0) & (sizes[1:] > _FAINT) & (sizes[1:] < _HUGE))
    by_size = on_axis[np.argsort(sizes[on_axis])]
    inside = np.searchsorted(sizes[by_size], 1)
    nearest = by_size[max(inside - _NEAREST_CROSSINGS, 0) : inside + _NEAREST_CROSSINGS]
    return [slice(max(index + 1 - _STRETCH, 0), index + 1 + _STRETCH) for index in (*on_circle, *nearest)]
