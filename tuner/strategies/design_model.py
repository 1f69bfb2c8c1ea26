"""The small, well-scaled rational model on which state feedback is designed. The judge still uses the exact plant."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tuner.arrays import Floats
from tuner.assessment.places import visited_plants
from tuner.assessment.problem import Problem
from tuner.controllers import PID
from tuner.errors import NotApplicableError
from tuner.linear.system import System, minimal, pade, series, side_by_side, state_units
from tuner.plants.analysis import equilibrated, rational
from tuner.plants.equations import sensed_names, unsensed_states
from tuner.plants.plant import Plant

_PADE_ORDER = 4
_FAR_HIGHER = 2.0
_TOLERANCE = 0.02
"""The relative error of the reduced model, up to four times the crossover frequency."""


@dataclass(frozen=True)
class DesignModel:
    system: System
    """Strictly proper, with a gain of about 1 at the frequency 1."""
    frequency: float
    """That frequency, in radians per time unit."""
    step: float
    """The sample time, in the model's time."""
    inputs: Floats
    """One unit of each of the model's inputs, in the user's units."""
    outputs: Floats
    reader: Floats | None = None
    """Where states are measured: the matrix from the sensors, in the user's units, to the model's states."""
    measured: tuple[str, ...] = ()


def _balanced(system: System) -> System:
    """In coordinates whose first states matter most. The poles are shifted left meanwhile, so any plant will do."""
    shifted = system.a - max(np.linalg.eigvals(system.a).real.max() + 0.2, 0.0) * np.eye(len(system.a))

    def root(a: Floats, b: Floats) -> Floats:
        values, vectors = np.linalg.eigh(linalg.solve_continuous_lyapunov(a, -b @ b.T))
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)))

    reach, show = root(shifted, system.b), root(shifted.T, system.c.T)
    left, values, right = np.linalg.svd(show.T @ reach)
    keep = values > 1e-8 * values[0]
    into, back = (show @ left[:, keep] / np.sqrt(values[keep])).T, reach @ right[keep].T / np.sqrt(values[keep])
    return System(into @ system.a @ back, into @ system.b, system.c @ back, system.d)


def _reduced(system: System) -> System:
    balanced, outputs = _balanced(system), len(system.c)
    points = 1j * np.geomspace(0.02, 4, 9)
    exact = np.array([system.at(s) for s in points])
    inverse, smaller = np.linalg.pinv(exact), balanced
    for order in range(outputs, min(len(balanced.a), 8 + 2 * outputs) + 1):
        smaller = System(balanced.a[:order, :order], balanced.b[:order], balanced.c[:, :order], balanced.d)
        errors = (np.array([smaller.at(s) for s in points]) - exact) @ inverse
        if np.linalg.norm(errors, 2, axis=(1, 2)).max() < _TOLERANCE:
            break
    return smaller


def _design_point(problem: Problem, angle: float) -> Plant:
    """The start; or the steady state with the highest gain at this frequency, if the gain there is far higher."""
    every_input = np.linalg.pinv(problem.analysis.gain)
    rig = visited_plants(problem, PID(every_input, every_input))
    gains = np.linalg.norm(rig.sampled.response(np.array([angle]))[0][..., 0], 2, axis=(1, 2))
    highest = int(gains.argmax())
    return rig.plant.take(slice(highest, highest + 1)) if gains[highest] > _FAR_HIGHER * gains[0] else problem.plant


def design_model(problem: Problem, frequency: float, measure_states: bool) -> DesignModel:
    """Dead times become Padé approximants. With measured states, the actuators and sensors are left out instead."""
    step = frequency * problem.sample_time
    plant = _design_point(problem, step)
    if measure_states:
        if not plant.spec.states:
            raise NotApplicableError('A transfer plant has no states to measure; use measure = "outputs".')
        plant = plant.without_instruments()
    system = rational(plant, _PADE_ORDER)
    if system.d.any():
        if measure_states:
            raise NotApplicableError('An input reaches an output directly; use measure = "outputs".')
        system = series(system, side_by_side([pade(0.5, 1)] * len(system.c)))  # A reading is half a sample old.
    system = System(system.a / step, system.b / step, system.c, system.d)
    _, rows, columns = equilibrated(np.abs(system.at(1j + 0.1)))
    system = system.scaled(1 / columns[0], rows[:, 0])
    units = state_units(system)
    system = system.in_units(units)
    model = frequency, step, plant.input_scales / columns[0], plant.output_scales * rows[:, 0]
    if not measure_states:
        return DesignModel(_reduced(minimal(system)), *model)
    return DesignModel(system, *model, state_reader(plant) / (units * plant.state_units)[:, None], measured(plant))


def measured(plant: Plant) -> tuple[str, ...]:
    return tuple(unsensed_states(plant.spec))


def state_reader(plant: Plant) -> Floats:
    """(states, sensors): picks each of the user's states from the output that reads it, or from its own sensor."""
    sensors = sensed_names(plant.spec)
    return np.eye(len(sensors))[[sensors.index(name) for name in plant.spec.states]]
