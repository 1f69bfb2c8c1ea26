"""Gain and phase margins of many loops on one frequency grid: the fast counterpart of `objectives.margins`."""

from typing import Any

import numpy as np

from tuner.kernel.jit.cache import jit

_TRUSTED = 1e-9
"""Where the sensitivity is below this, the loop gain that comes from it is rounding error."""
_ON_AXIS = 0.05
"""In radians: at either end of the grid, a response this near the negative real axis is on it."""


@jit("void(c16[:,:,::1], f8[:], f8[:])")
def reciprocal_margins(sensitivities: Any, gains: Any, phases: Any) -> None:
    """From the sensitivity at each input (loops, inputs, frequencies), for the input with the least margin.

    It raises `gains` (loops,) to 1 over the gain margin, up or down, and `phases` to 1 over that in degrees.
    """
    loops, inputs, points = sensitivities.shape
    for item in range(loops * inputs):
        loop = item // inputs
        last_size = last_spare = np.nan
        for w in range(points):
            sensitivity = sensitivities[loop, item % inputs, w]
            if not abs(sensitivity) > _TRUSTED or sensitivity == 1:
                continue
            opposite = 1 - 1 / sensitivity  # −L, whose angle is the phase to spare.
            size = np.log(abs(opposite))
            spare = np.angle(opposite)
            is_first = np.isnan(last_size)
            turn = (spare - last_spare + np.pi) % (2 * np.pi) - np.pi
            if not is_first and (size > 0) != (last_size > 0):
                at_crossover = (last_spare + turn * last_size / (last_size - size) + np.pi) % (2 * np.pi) - np.pi
                phases[loop] = max(phases[loop], 1 / max(np.degrees(abs(at_crossover)), _TRUSTED))
            if (spare > 0) != (last_spare > 0) and abs(spare - last_spare) < np.pi and turn != 0:
                on_the_axis = last_size - (size - last_size) * last_spare / turn
                gains[loop] = max(gains[loop], np.exp(-abs(on_the_axis)))
            if (is_first or w == points - 1) and abs(spare) < _ON_AXIS:
                gains[loop] = max(gains[loop], np.exp(-abs(size)))
            last_size = size
            last_spare = spare
