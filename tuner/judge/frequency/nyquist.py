"""Peaks and stability of many loops on one frequency grid: the fast counterpart of `objectives.robustness`."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tuner.arrays import Bools, Complexes, Floats
from tuner.judge.frequency.quick_margins import reciprocal_margins
from tuner.judge.frequency.sweep_kernel import GAIN_MARGIN, PHASE_MARGIN, POLE_COUNT, TURN, sweep_strips
from tuner.kernel.jit.banks import STRIP, aligned, strip_memory

CURVES = ("ms", "mt", "noise_gain", "ms_input")
MARGINS = ("gain_margin", "phase_margin")
PEAKS = (*CURVES, *MARGINS)
"""The figures of a loop. A margin stands as its reciprocal, so that for all of them less is safer."""
_STABLE_COUNT = 0.25
_UNSURE_TURN = 2.0
_UNSURE_FRACTION = 0.2
_NOT_A_NUMBER = 1e3
"""The count of unstable poles for a loop whose response is undefined."""


class Sweep(NamedTuple):
    peaks: Floats
    """(laws, plants, PEAKS), on the grid; 0 where not asked for."""
    unstable_poles: Floats
    """(laws, plants), by the argument principle. A pole on the unit circle, or slower than the grid, counts a half."""
    sharpest_turn: Floats
    """(laws, plants): the largest change of phase between two grid points, in radians. Near π the count is a guess."""

    @property
    def stable(self) -> Bools:
        return self.unstable_poles < _STABLE_COUNT

    @property
    def unsure(self) -> Bools:
        """Where only the poles themselves can tell whether the loop is stable."""
        fraction = np.abs(self.unstable_poles - np.round(self.unstable_poles))
        return np.asarray((self.sharpest_turn > _UNSURE_TURN) | (fraction > _UNSURE_FRACTION))


def from_driven_inputs(plants: Complexes, laws: Complexes, outputs: int) -> Complexes:
    """For laws that read extra sensors: the plants' responses, with 0 from each input that no law moves.

    Their Ms is limited at the plant input too. An idle input is no part of that loop, and must not count in it.
    """
    if laws.shape[2] <= outputs:
        return plants
    driven = np.asarray(laws.any(axis=(0, 2, 3)))
    return plants if driven.all() else plants * driven[:, None]


def _working_memory(inputs: int, sensors: int, points: int) -> tuple[NDArray[Any], ...]:
    if points < STRIP:
        raise ValueError(f"a sweep needs {STRIP} frequencies or more")
    strips = -(-points // STRIP)
    size = max(inputs, sensors)
    plant = strip_memory(sensors, inputs)
    law = strip_memory(inputs, sensors)
    tables = strip_memory(2, size, inputs + sensors)
    grams = strip_memory(len(CURVES), strips, size, size)
    return plant, law, tables, grams, aligned(len(CURVES), strips, STRIP), np.empty(points, complex)


def sweep(
    plants: tuple[Complexes, Complexes],
    laws: tuple[Complexes, Complexes],
    outputs: int = 0,
    wanted: Bools | bool = False,
) -> Sweep:
    """Every law on every plant. Each of the two is responses and winding factors up to the Nyquist frequency.

    `wanted` says which PEAKS to find, for all the plants or for each.
    """
    shape = len(laws[0]), len(plants[0])
    if outputs:
        plants = from_driven_inputs(plants[0], laws[0], outputs), plants[1]
    out = np.zeros((*shape, len(PEAKS) + 2))
    by_plant = np.broadcast_to(wanted, (shape[1], len(PEAKS))).copy()
    rows = out.reshape(-1, out.shape[-1])
    with_margins = by_plant[:, len(CURVES) :].any()
    at_inputs = np.ones((len(rows) if with_margins else 0, laws[0].shape[1], laws[0].shape[-1]), complex)
    memory = _working_memory(*laws[0].shape[1:])
    responses = (np.require(array, requirements=("C", "W")) for array in (*plants, *laws))
    sweep_strips(*responses, outputs, by_plant, rows, at_inputs, *memory)
    if with_margins:
        reciprocal_margins(at_inputs, rows[:, GAIN_MARGIN], rows[:, PHASE_MARGIN])
    return Sweep(out[..., :POLE_COUNT], np.fmin(out[..., POLE_COUNT], _NOT_A_NUMBER), out[..., TURN])
