"""The exact linear figures of one controller."""

from dataclasses import dataclass

import numpy as np

from objectives import Margins, Sensitivities, loop_margins, sensitivities
from objectives.robustness import integrators
from tuner.arrays import Complexes, Floats
from tuner.controllers.base import Controller
from tuner.judge.frequency.nyquist import CURVES, from_driven_inputs
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.linear.frequency_response import Triangular


@dataclass(frozen=True)
class LinearFigures:
    angles: Floats
    """Frequencies, in radians a sample."""
    curves: Sensitivities
    peaks: dict[str, float]
    """Each of the PEAKS."""
    peak_angles: Floats
    """For each of the CURVES."""
    loop_at_input: Complexes
    """KG, (frequencies, inputs, inputs)."""

    def margins(self, sample_time: float) -> dict[int, Margins]:
        return _margins(self.angles / sample_time, self.loop_at_input)


def _margins(frequencies: Floats, loop_at_input: Complexes) -> dict[int, Margins]:
    """By input: those of the loop broken there, with the other loops closed. Unused inputs have none."""
    closed = np.linalg.inv(np.eye(loop_at_input.shape[-1]) + loop_at_input)
    used = np.flatnonzero(loop_at_input.any(axis=(0, 2)))
    # At a very high gain 1/S − 1 is rounding error, whose crossings mean nothing.
    trusted = {j: np.abs(closed[:, j, j]) > 1e-9 for j in used}
    return {int(j): loop_margins(frequencies[keep], 1 / closed[keep, j, j] - 1) for j, keep in trusted.items()}


def _reciprocal_margins(wired: WiredPlant, angles: Floats, loop_at_input: Complexes) -> dict[str, float]:
    """Of the input with the least; 0 where the study has no limit on either."""
    limits = wired.spec.limits
    limited = (limits.gain_margin or limits.phase_margin) and np.isfinite(loop_at_input).all()
    loops = _margins(angles, loop_at_input).values() if limited else []
    return {
        "gain_margin": max((1 / min(loop.gain, loop.gain_reduction) for loop in loops), default=0.0),
        "phase_margin": max((1 / max(loop.phase, 1e-9) for loop in loops), default=0.0),
    }


def leaves_no_offset(controller: Controller, sample_time: float) -> bool:
    """Whether it integrates every error; for a batch, whether the first one does."""
    poles = np.linalg.eigvals(np.nan_to_num(controller.batched().linear(sample_time).a[0]))
    return integrators(poles) >= controller.shape[1]


def resting_noise_gain(wired: WiredPlant, controller: Controller, response: Complexes) -> Floats:
    """For each plant, the least that the noise gain is at zero frequency, from its `response` on a grid.

    Integral action must undo the plant's gain there, even if it is so slow that no frequency of the grid shows it.
    """
    at_rest = response[:, : len(wired.plant.outputs), :, 0]
    if not leaves_no_offset(controller, wired.plant.sample_time) or not np.isfinite(at_rest).all():
        return np.zeros(len(response))
    return np.asarray(1 / np.maximum(np.linalg.svd(at_rest, compute_uv=False)[:, -1], 1e-300))


def linear_figures(wired: WiredPlant, controller: Controller) -> LinearFigures:
    law, outputs = Triangular(wired.feedback(controller)), len(wired.plant.outputs)

    def responses(angles: Floats, plant: Complexes) -> tuple[Complexes, Complexes]:
        laws = law.response(np.exp(1j * angles))[0]
        return np.moveaxis(from_driven_inputs(plant, laws, outputs)[0], -1, 0), -np.moveaxis(laws[0], -1, 0)

    angles = wired.fine_angles
    g, k = responses(angles, wired.fine_response[0])
    curves = sensitivities(g, k, outputs)
    # Zoom in on each curve's highest point, twice.
    around, heights = np.tile(angles, (len(CURVES), 1)), np.array(curves)
    rows = np.arange(len(CURVES))
    for _ in range(2):
        top = heights.argmax(axis=1)
        ends = around[rows, np.maximum(top - 1, 0)], around[rows, np.minimum(top + 1, around.shape[1] - 1)]
        around = np.linspace(*ends, 17).T
        closer = sensitivities(*responses(around.ravel(), wired.sampled.response(around.ravel())[0]), outputs)
        heights = np.reshape(closer, (len(CURVES), *around.shape))[rows, rows]
    peaks = np.maximum(heights.max(axis=1), np.max(curves, axis=1))
    named = dict(zip(CURVES, peaks.tolist(), strict=True))
    named["noise_gain"] = max(named["noise_gain"], resting_noise_gain(wired, controller, wired.fine_response[0]).item())
    named |= _reciprocal_margins(wired, angles, k @ g)
    return LinearFigures(angles, curves, named, around[rows, heights.argmax(axis=1)], k @ g)
