"""The sampled linear plants at each place, and the peaks of a loop around one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, floor
from typing import Any

import control
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, schur

from benchmarks.seeded.limits import Group, Limits
from benchmarks.seeded.model import Floats, Model, Plant
from benchmarks.seeded.steady import (
    Equations,
    SteadyState,
    column,
    in_samples,
    jacobian,
    resting_demand,
    resting_state,
    steady_states,
)
from benchmarks.seeded.variants import corners, model_errors
from tuner import Candidate

Complexes = NDArray[np.complex128]
ANGLES = np.union1d(np.geomspace(1e-6, np.pi, 400), np.linspace(0.01, np.pi, 200))
"""Frequencies, in radians a sample."""
LIGHT_DAMPING = 0.1
AROUND_A_POLE = np.linspace(-3, 3, 13)
"""Frequencies added around a lightly damped pole, in multiples of its distance from the unit circle."""
ZOOM_POINTS = 21


@dataclass(frozen=True)
class Linear:
    """A continuous plant in deviations, with its lags, and with its signals divided by their scales."""

    a: Floats
    b: Floats
    c: Floats
    input_delays: Floats
    output_delays: Floats

    def with_error(self, gains: Sequence[float], time_scale: float) -> "Linear":
        """G(s) becomes G(time_scale·s)·diag(gains)."""
        return replace(
            self,
            a=self.a / time_scale,
            b=self.b * np.array(gains) / time_scale,
            input_delays=self.input_delays * time_scale,
            output_delays=self.output_delays * time_scale,
        )


def linearise(model: Model, steady: SteadyState) -> Linear:
    equations = Equations(model, steady.parameters)
    whole = equations.with_lags(steady)
    a = jacobian(lambda states: equations.rates(states, steady.inputs), whole)
    b = jacobian(lambda inputs: equations.rates(whole, inputs), steady.inputs)
    c = jacobian(equations.readings, whole)
    scaled_b = b * column(model.inputs, "scale")
    scaled_c = c / column(model.outputs, "scale")[:, None]
    return Linear(a, scaled_b, scaled_c, equations.input_delays, equations.output_delays)


def sample(plant: Linear, sample_time: float) -> control.StateSpace:
    """The exact sampled plant, with held inputs and any dead times.

    Its state is the plant's, then each input's past values, then each output's readings that are still on their way.
    Every signal below is a matrix over [that state; the inputs now].
    """
    order, input_count = plant.b.shape
    input_delays = [in_samples(delay, sample_time) for delay in plant.input_delays]
    output_delays = [in_samples(delay, sample_time) for delay in plant.output_delays]
    sizes = [order, *(ceil(delay) for delay in input_delays + output_delays)]
    states, *queues, inputs = np.split(np.eye(sum(sizes) + input_count), np.cumsum(sizes))
    histories = [np.vstack([inputs[j], queues[j]]) for j in range(input_count)]
    generator = sample_time * np.block([[plant.a, plant.b], [np.zeros((input_count, order + input_count))]])

    def states_after(share: float) -> Floats:
        """The plant's state, this share of a sample from now."""
        switches = {delay % 1 for delay in input_delays if delay % 1 < share}
        moved = states
        for begin, end in pairwise(sorted({0.0, share, *switches})):
            ages = [-floor((begin + end) / 2 - delay) for delay in input_delays]
            held = [history[age] for history, age in zip(histories, ages, strict=True)]
            moved = expm(generator * (end - begin))[:order] @ np.vstack([moved, *held])
        return moved

    updates = [states_after(1.0), *(history[:-1] for history in histories)]
    readings = []
    for row, delay, queue in zip(plant.c, output_delays, queues[input_count:], strict=True):
        # A reading that is 2.3 samples old was taken 0.7 of a sample after the instant 3 samples ago.
        line = np.vstack([row @ states_after(ceil(delay) - delay), queue])
        updates.append(line[:-1])
        readings.append(line[-1])
    a, b = np.hsplit(np.vstack(updates), [sum(sizes)])
    c, d = np.hsplit(np.vstack(readings), [sum(sizes)])
    return control.ss(a, b, c, d, sample_time)


class Response:
    """A sampled system and its frequency response. python-control's own solves for one frequency at a time."""

    def __init__(self, system: control.StateSpace) -> None:
        self.system = system
        self.triangle, basis = schur(system.A, output="complex")
        self.b = basis.conj().T @ system.B
        self.c = system.C @ basis
        self.on_grid = self.at(ANGLES)

    def at(self, angles: Floats) -> Complexes:
        """(angles, outputs, inputs)."""
        z = np.exp(1j * angles)[:, None]
        order, input_count = self.b.shape
        states = np.zeros((order, len(angles) * input_count), dtype=complex)
        for row in reversed(range(order)):
            coupled = (self.triangle[row, row + 1 :] @ states[row + 1 :]).reshape(len(angles), input_count)
            states[row] = ((self.b[row] + coupled) / (z - self.triangle[row, row])).ravel()
        outputs = (self.c @ states).reshape(len(self.c), len(angles), input_count)
        return outputs.transpose(1, 0, 2) + self.system.D


@dataclass(frozen=True)
class Place:
    """A linear plant on which a design must hold."""

    group: Group
    name: str
    plant: Response
    levels: Floats | None = None
    """The set points there, counted from the start's. None at the start."""


def places_of(plant: Plant, limits: Limits) -> list[Place]:
    model = plant.model
    start = resting_state(model, {})
    at_start = linearise(model, start)
    places = []

    def add(group: Group, name: str, linear: Linear, levels: Floats | None = None) -> None:
        places.append(Place(group, name, Response(sample(linear, model.sample_time)), levels))

    add(Group.START, "the start", at_start)
    for scenario in plant.scenarios:
        group = Group.TUNING if scenario.use == "tune" else Group.VALIDATION
        for event, steady in steady_states(model, start, scenario):
            at_rest = demand = resting_demand(model, start)
            for earlier in scenario.events[: scenario.events.index(event) + 1]:
                demand = demand.after(earlier, model)
            name = f"the steady state of '{scenario.name}' after t = {event.at:g}"
            add(group, name, linearise(model, steady), demand.setpoints - at_rest.setpoints)
    for variant in model_errors(model, limits):
        add(Group.MODEL_ERROR, str(variant), at_start.with_error(variant.gains, variant.time_scale))
    for variant in corners(plant):
        add(Group.UNCERTAINTY, str(variant), linearise(model, resting_state(model, variant.changes)))
    return places


def scheduled_pid(settings: Mapping[str, Any], levels: Floats) -> control.StateSpace:
    """K of u = −K·y, from a schedule's table at these levels."""
    step = settings["sample_time"]
    z = control.tf([1, 0], [1], step)
    loops = []
    for output, (level, points) in enumerate(zip(levels, settings["points"], strict=True)):
        kp, ki, kd = (np.interp(level, points, settings[gain][output]) for gain in ("kp", "ki", "kd"))
        tf = settings["tf"][output]
        loops.append(control.ss(kp + ki * step / 2 * (z + 1) / (z - 1) + kd * (z - 1) / ((tf + step) * z - tf)))
    law = control.append(*loops)
    routing = np.eye(settings["input_count"])[:, settings["loop_inputs"]]
    return control.ss(law.A, law.B, routing @ law.C, routing @ law.D, step)


def feedback_of(candidate: Candidate, model: Model, levels: Floats | None = None) -> control.StateSpace:
    """K of u = −K·y, with the signals divided by their scales; for a schedule, at these `levels`."""
    settings = candidate.record["controller"]
    if levels is not None and settings["type"] == "scheduled-pid":
        law = scheduled_pid(settings, levels)
    else:
        law = candidate.to_control(feedback_only=True)
    inputs = column(model.inputs, "scale")[:, None]
    outputs = column(model.outputs, "scale")
    return control.ss(law.A, law.B * outputs, law.C / inputs, law.D * outputs / inputs, model.sample_time)


def gain_curve(name: str, plant: Complexes, feedback: Complexes) -> Floats:
    """The largest singular value of S for "ms", of I − S for "mt", or of KS for "noise_gain"."""
    identity = np.eye(plant.shape[1])
    matrices = np.linalg.inv(identity + plant @ feedback)
    if name == "mt":
        matrices = identity - matrices
    elif name == "noise_gain":
        matrices = feedback @ matrices
    return np.linalg.norm(matrices, 2, axis=(1, 2))


class Loop:
    def __init__(self, plant: Response, feedback: Response) -> None:
        self.plant = plant
        self.feedback = feedback
        self.poles = control.feedback(plant.system, feedback.system).poles()
        self.stable = bool(np.abs(self.poles).max() < 1)

    def resonant_angles(self) -> Floats:
        """A peak beside a lightly damped pole can be narrower than the grid's spacing."""
        centres = np.angle(self.poles)
        widths = 1 - np.abs(self.poles)
        light = (centres > 0) & (widths < LIGHT_DAMPING * centres)
        angles = centres[light, None] + widths[light, None] * AROUND_A_POLE
        return np.clip(angles.ravel(), ANGLES[0], np.pi)

    def peak(self, name: str) -> float:
        """Of "ms", "mt" or "noise_gain". It is infinite if the loop is unstable."""
        if not self.stable:
            return np.inf

        def curve(angles: Floats) -> Floats:
            return gain_curve(name, self.plant.at(angles), self.feedback.at(angles))

        angles = ANGLES
        heights = gain_curve(name, self.plant.on_grid, self.feedback.on_grid)
        resonant = self.resonant_angles()
        if resonant.size:
            angles, kept = np.unique(np.concatenate([angles, resonant]), return_index=True)
            heights = np.concatenate([heights, curve(resonant)])[kept]
        top = heights.argmax()
        below = angles[max(top - 1, 0)]
        above = angles[min(top + 1, len(angles) - 1)]
        return float(max(heights[top], curve(np.linspace(below, above, ZOOM_POINTS)).max()))
