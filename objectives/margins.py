"""Gain, phase and delay margins of one loop, from its frequency response."""

from typing import NamedTuple

import numpy as np

from objectives.integrals import Floats
from objectives.robustness import Complexes

_ON_AXIS = 1e-3
"""A response is real if its imaginary part is below this share of its size."""
_LEVELLED_OFF = 1e-3
"""A response has reached its value at zero frequency if its first two points differ by less than this share."""


class Margins(NamedTuple):
    """How far a stable loop is from instability. A margin that no change uses up is inf."""

    gain: float
    """The factor by which the gain may rise."""
    gain_reduction: float
    """The factor by which it may fall."""
    phase: float
    """In degrees."""
    delay: float
    """The dead time that may be added, in the time unit of the frequencies."""


def _crossings(frequencies: Floats, loop: Complexes, height: Floats) -> tuple[Floats, Complexes]:
    """The frequencies and responses at which `height` changes sign, interpolated."""
    before = np.flatnonzero((height[:-1] > 0) != (height[1:] > 0))
    share = height[before] / (height[before] - height[before + 1])
    with np.errstate(all="ignore"):
        points = loop[before] * (loop[before + 1] / loop[before]) ** share
    return frequencies[before] + share * np.diff(frequencies)[before], points


def phase_crossings(frequencies: Floats, loop: Complexes) -> tuple[Floats, Floats]:
    """The frequencies at which the response lies on the negative real axis, and its sizes there.

    The last frequency counts if the response is real there, as it is at the Nyquist frequency.
    """
    where, points = _crossings(frequencies, loop, np.angle(-loop))
    where = np.append(where, frequencies[-1])
    points = np.append(points, loop[-1])
    negative = (points.real < 0) & (np.abs(points.imag) < _ON_AXIS * np.abs(points))
    return where[negative], np.abs(points[negative])


def loop_margins(frequencies: Floats, loop: Complexes) -> Margins:
    """`loop` is L at rising `frequencies` (rad per time unit, from near zero), for a stable closed loop 1/(1 + L)."""
    sizes = phase_crossings(frequencies, loop)[1]
    if loop[0].real < 0 and abs(loop[1] - loop[0]) < _LEVELLED_OFF * abs(loop[0]):
        sizes = np.append(sizes, abs(loop[0]))  # It starts on the negative real axis.
    log_gain = np.log(np.maximum(np.abs(loop), 1e-300))
    crossovers, points = _crossings(frequencies, loop, log_gain)
    spare_phase = np.angle(-points)
    return Margins(
        gain=float((1 / sizes[sizes < 1]).min(initial=np.inf)),
        gain_reduction=float(sizes[sizes > 1].min(initial=np.inf)),
        phase=float(np.degrees(np.abs(spare_phase).min(initial=np.inf))),
        delay=float((spare_phase % (2 * np.pi) / crossovers).min(initial=np.inf)),
    )
