"""The small, well-scaled rational model on which state feedback is designed. The judge still uses the exact plant."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.controllers import PID
from tuner.errors import NotApplicableError
from tuner.judge.places import visited_plants
from tuner.judge.problem import Problem
from tuner.plants.analysis import rational
from tuner.plants.linear.system import (
    System,
    equilibrated,
    minimal,
    pade,
    series,
    side_by_side,
    state_units,
    unit_sizes,
)
from tuner.plants.plant import Plant
from tuner.plants.signals import sensed_names
from tuner.strategies.state_feedback.reduction import reduced

_PADE_ORDER = 4
_FAR_HIGHER = 2.0
"""A gain this many times the start's would use up a usual gain margin."""
_SAMPLING_DELAY = 0.5
"""In samples: a reading's mean age."""
_NEAR_CROSSOVER = 1j + 0.1
"""The s at which the model is scaled. It is off the imaginary axis, where an undamped pole could lie."""
_CHECKED_FREQUENCIES = np.geomspace(0.02, 4, 9)
"""As multiples of the crossover frequency."""
_TOLERANCE = 0.02
"""The relative error of the reduced model at those frequencies."""
# The most states in a reduced model. More would slow every candidate of the search.
_MOST_SHARED_STATES = 8
_MOST_STATES_PER_OUTPUT = 2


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
    """The same for the controlled outputs, which are the system's first."""
    sensors: Floats
    """The same for all the system's outputs: the controlled ones, and then any others that an observer reads."""
    reader: Floats | None = None
    """Where states are measured: the matrix from the sensors, in the user's units, to the model's states."""
    measured: tuple[str, ...] = ()
    """What the controller reads after the controlled outputs."""

    @property
    def controlled(self) -> System:
        """The system, to the controlled outputs alone."""
        a, b, c, d = self.system
        return System(a, b, c[: len(self.outputs)], d[: len(self.outputs)])


def design_point(problem: Problem, angle: float) -> Plant:
    """The start; or the steady state with the highest gain at `angle` (radians per sample), if it is far higher."""
    every_input = np.linalg.pinv(problem.analysis.gain)
    wired = visited_plants(problem, PID(every_input, every_input))
    responses = wired.sampled.response(np.array([angle]))[0][..., 0]  # (plants, outputs, inputs)
    gains = np.linalg.norm(responses, 2, axis=(1, 2))
    highest = int(gains.argmax())
    if gains[highest] > _FAR_HIGHER * gains[0]:
        return wired.plant.take(slice(highest, highest + 1))
    return problem.plant


def whole_model(plant: Plant, step: float, *, own_states: bool = False) -> System:
    """The scaled plant as a strictly proper rational model, in a time of which one sample is `step`."""
    system = rational(plant, _PADE_ORDER, own_states=own_states)
    if system.d.any():
        sampling_delays = side_by_side([pade(_SAMPLING_DELAY, 1)] * len(system.c))
        system = series(system, sampling_delays)
    return System(system.a / step, system.b / step, system.c, system.d)


def with_every_sensor(problem: Problem, plant: Plant) -> Plant:
    """One of the problem's plants, as an observer reads it."""
    sensors = tuple(plant.spec.sensors)
    return plant.with_sensors_of(problem.plant_reading(sensors)) if sensors else plant


class Scaled(NamedTuple):
    system: System
    """With a gain of about 1 at the frequency 1, and balanced states."""
    input_units: Floats
    """One unit of each of its inputs, in the user's units."""
    sensor_units: Floats
    state_units: Floats
    """In those of the plant's scaled states."""


def scaled_model(plant: Plant, step: float) -> Scaled:
    """The controlled outputs alone size the inputs, so that further sensors do not change what a weight means."""
    system = whole_model(plant, step)
    outputs = len(plant.outputs)
    gains = np.abs(system.at(_NEAR_CROSSOVER))
    _, output_rows, columns = equilibrated(gains[:outputs])
    further_rows = unit_sizes(gains[outputs:] / columns, axis=1)
    rows = np.concatenate([output_rows, further_rows])[:, 0]
    system = system.scaled(1 / columns[0], rows)
    units = state_units(system)
    return Scaled(system.in_units(units), plant.input_scales / columns[0], plant.sensor_scales * rows, units)


def design_model(problem: Problem, frequency: float, measure_states: bool) -> DesignModel:
    """Dead times become Padé approximants. With measured states, the actuators and sensors are left out instead."""
    step = frequency * problem.sample_time
    plant = design_point(problem, step)
    if measure_states:
        if not plant.spec.states:
            raise NotApplicableError('A transfer plant has no states to measure; use measure = "outputs".')
        plant = plant.without_instruments()
        if rational(plant, _PADE_ORDER).d.any():
            raise NotApplicableError('An input reaches an output directly; use measure = "outputs".')
    else:
        plant = with_every_sensor(problem, plant)
    system, input_units, sensor_units, units = scaled_model(plant, step)
    signal_units = input_units, sensor_units[: len(plant.outputs)], sensor_units
    if not measure_states:
        most_states = _MOST_SHARED_STATES + _MOST_STATES_PER_OUTPUT * len(system.c)
        smaller = reduced(minimal(system), _CHECKED_FREQUENCIES, _TOLERANCE, most_states)
        return DesignModel(smaller, frequency, step, *signal_units, measured=tuple(plant.spec.sensors))
    reader = state_reader(plant) / (units * plant.state_units)[:, None]
    return DesignModel(system, frequency, step, *signal_units, reader, measured(plant))


def _sensed(plant: Plant) -> list[str]:
    """What each reading is, where states are measured: the controlled outputs, the other sensors, the other states."""
    return sensed_names(plant.spec, [*plant.outputs, *plant.spec.sensors])


def measured(plant: Plant) -> tuple[str, ...]:
    return (*plant.spec.sensors, *_sensed(plant)[len(plant.spec.outputs) :])


def state_reader(plant: Plant) -> Floats:
    """(states, sensors): picks each of the user's states from the output that reads it, or from its own sensor."""
    sensors = _sensed(plant)
    positions = [sensors.index(name) for name in plant.spec.states]
    return np.eye(len(sensors))[positions]
