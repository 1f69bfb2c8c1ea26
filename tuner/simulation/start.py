"""What a run starts from, whatever its controller."""

from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.kernel.symbolic.numeric import evaluate
from tuner.kernel.symbolic.tree import symbol
from tuner.plants.imperfections import rounded
from tuner.simulation.experiment import Experiment
from tuner.simulation.layout import Layout


class Start(NamedTuple):
    loop: Floats
    """(plants, rows): the loop's bank."""
    plant: Floats
    """Likewise the plant's."""
    readings: Floats
    """(plants, readings): what the controller is started with, from rest."""
    commands: Floats
    """(1, manipulated inputs): what it sent last, less the nominal values."""


def _first_readings(experiment: Experiment) -> Floats:
    """(plants, readings): what the controller is started with."""
    if not experiment.imperfect:
        return experiment.readings
    plant = experiment.regimes[0]
    resolutions = plant.equations.resolutions
    stand_ins = [symbol("reading", i) for i in range(len(resolutions))]
    values = {**plant.balance.parameters, **dict(zip(stand_ins, experiment.readings.T, strict=False))}
    sensed = evaluate(list(map(rounded, stand_ins, resolutions)), values, len(plant))
    return np.hstack([sensed, experiment.readings[:, len(resolutions) :]])


def start_of(experiment: Experiment, layout: Layout) -> Start:
    plant = experiment.regimes[0]
    commands = (experiment.inputs - plant.nominal_inputs)[None]
    loop_rows = np.zeros((len(experiment.states), layout.loop_size))
    loop_rows[:, layout.loop.readings.rows] = experiment.readings
    loop_rows[:, layout.loop.commands.rows] = commands
    loop_rows[:, layout.loop.resting_readings.rows] = plant.rest
    plant_rows = np.zeros((len(experiment.states), layout.plant_size))
    plant_rows[:, layout.plant.states.rows] = experiment.states
    if experiment.imperfect and plant.equations.actuator_widths:
        positions = plant.positions(experiment.inputs)
        plant_rows[:, layout.plant.slack_sides.rows] = positions
        plant_rows[:, layout.plant.positions.rows] = positions - plant.nominal_inputs
    return Start(loop_rows, plant_rows, _first_readings(experiment) - plant.rest, commands)
