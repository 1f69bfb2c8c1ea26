"""Decoupling by constant matrices, which come from the plant alone. Behind them is one PI or PID a loop."""

import numpy as np

from tuner.arrays import Complexes, Floats
from tuner.controllers import PID
from tuner.judge.problem import Problem
from tuner.strategies.search import Search, Settings
from tuner.strategies.starting import LoopSearch

RANK_TOLERANCE = 1e-14
"""Only rounding counts as a lost direction, so that an ill-conditioned plant is still inverted."""


def _inverse_gain(problem: Problem) -> Floats:
    """G(0)⁻¹ (inputs, outputs), in the user's units."""
    plant = problem.plant
    scaled = problem.analysis.gain * plant.input_scales / plant.output_scales[:, None]
    row_sizes = np.abs(scaled).max(axis=1)
    scaled_inverse = np.linalg.pinv(scaled / row_sizes[:, None], rcond=RANK_TOLERANCE) / row_sizes
    return np.asarray(scaled_inverse * plant.input_scales[:, None] / plant.output_scales)


def _loops_behind(proportional: Floats, integral: Floats, settings: Settings) -> PID:
    """The loops' proportional and derivative terms pass one matrix (inputs, outputs), and their integrals the other."""
    kc = settings["kc"]
    td = settings.get("td", 0.0)
    kp = proportional * kc[:, None]
    ki = integral * (kc / settings["ti"])[:, None]
    kd = proportional * (kc * td)[:, None]
    return PID(kp, ki, kd, tf=td / settings.get("n", 1.0))


def static_decoupler(search: Search) -> LoopSearch:
    """One PI or PID a loop, behind G(0)⁻¹."""
    inverse = _inverse_gain(search.problem)
    return LoopSearch(search, inverse, lambda settings: _loops_behind(inverse, inverse, settings))


def integral_decoupler(search: Search, inputs: list[int]) -> LoopSearch:
    """The loops in which output i drives `inputs[i]`, with G(0)⁻¹ on their integral terms alone."""
    problem = search.problem
    routing = np.eye(len(problem.plant.inputs))[:, inputs]
    own_gains = np.diag(problem.analysis.gain @ routing)
    inverse = _inverse_gain(problem) * own_gains  # Each loop keeps its steady-state gain, and so Ti its meaning.
    return LoopSearch(search, routing, lambda settings: _loops_behind(routing, inverse, settings))


def real_inverse_column(response: Complexes, output: int) -> Floats:
    """The real inputs (batch, inputs) that come nearest to moving one output alone, by 1 and at any phase.

    `response` is (batch, outputs, inputs). This is a column of Kouvaritakis's ALIGN approximation of the inverse.
    Its sign is arbitrary.
    """
    parts = np.concatenate([response.real, response.imag], axis=1)
    own_rows = [output, response.shape[1] + output]
    # The least-squares inputs for a real answer and for an imaginary one. Any phase is a mixture of the two.
    fits = np.linalg.pinv(parts, rcond=RANK_TOLERANCE)[..., own_rows]
    _, phases = np.linalg.eigh(parts[:, own_rows] @ fits)
    best_phase = phases[..., -1:]
    return np.asarray((fits @ best_phase)[..., 0])


class CrossoverDecoupler:
    """G(0)⁻¹ on the integral terms; on the others, a real approximation of G⁻¹ at each loop's crossover frequency.

    That frequency is the knob, and the loop's gain follows from it. So the matrix is always the one for the frequency
    at which the loop does cross over.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.inverse_gain = _inverse_gain(problem)

    def _response(self, frequencies: Floats) -> Complexes:
        """G(jω)·G(0)⁻¹ (frequencies, outputs, outputs), between scaled outputs."""
        plant = self.problem.plant
        responses = self.problem.wired_plant().sampled.response(frequencies * self.problem.sample_time)[0][0]
        scaled_inverse = self.inverse_gain / plant.input_scales[:, None] * plant.output_scales
        return np.asarray(np.moveaxis(responses, -1, 0) @ scaled_inverse)

    def _columns(self, output: int, frequencies: Floats) -> tuple[Floats, Complexes, Complexes]:
        """One loop's column (batch, inputs) of the matrix; and what its output answers to that, and to G(0)⁻¹'s."""
        scales = self.problem.plant.output_scales
        response = self._response(frequencies)
        mixture = real_inverse_column(response, output)
        mixture *= np.where(mixture[:, [output]] < 0, -1, 1)  # At rest it must push the same way as the integral.
        column = (mixture * scales / scales[output]) @ self.inverse_gain.T
        return column, (response[:, output] * mixture).sum(axis=1), response[:, output, output]

    def __call__(self, settings: Settings, signs: Floats) -> PID:
        """The controllers for `crossover`, `ti` and perhaps `td` and `n`, each (batch, outputs), with these signs."""
        frequencies = settings["crossover"]
        loops = [self._columns(output, frequencies[:, output]) for output in range(frequencies.shape[1])]
        proportional, own_proportional, own_integral = (np.stack(part, axis=-1) for part in zip(*loops, strict=True))
        # Both matrices give the loop's own output a gain of 1 at the crossover, so that Ti has its usual meaning.
        proportional = proportional / np.abs(own_proportional)[:, None]
        integral = self.inverse_gain / np.abs(own_integral)[:, None]
        s = 1j * frequencies
        td = settings.get("td", 0.0)
        lead = 1 + td * s / (1 + td * s / settings.get("n", 1.0))
        phase_between = np.exp(1j * np.angle(own_integral / own_proportional))
        loop_gain_over_kc = np.abs(lead + phase_between / (settings["ti"] * s))
        return _loops_behind(proportional, integral, settings | {"kc": signs / loop_gain_over_kc})
