"""The small lasting swing that resolution, a dead zone, backlash or stiction causes in a sound loop."""

from collections.abc import Iterator

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.judge.document import Hunting
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.linear.frequency_response import Triangular
from tuner.plants.plant import Plant
from tuner.plants.spec.plant import IMPERFECTIONS
from tuner.simulation.experiment import Experiment
from tuner.text import listed, quantity

_BEYOND_A_SINE = 1.5
"""An error of any shape moves an output up to about this many times as far as a sine of the same size does."""
_LARGE = 0.5
"""A swing above this share of an output's largest set-point step is not small, whatever causes it."""
_NEGLIGIBLE = 1e-3
"""An output's swing is not reported below this share of the widest."""


def allowance(wired: WiredPlant, controller: Controller) -> Floats:
    """(lanes, outputs): the widest swing that counts as hunting, from peak to peak and divided by the output's scale.

    Each imperfection adds a bounded error to its signal. The linear loop's peak gain says how far that moves an output.
    """
    plant = wired.plant
    outputs = len(plant.outputs)
    response = np.moveaxis(wired.coarse_response[0], -1, 1)  # (plants, points, readings, inputs)
    law = np.moveaxis(Triangular(wired.feedback(controller)).response(np.exp(1j * wired.coarse_angles))[0], -1, 1)
    law = np.nan_to_num(law, posinf=0.0, neginf=0.0)
    from_inputs = response[..., :outputs, :] @ np.linalg.inv(np.eye(len(plant.inputs)) - law @ response)
    from_sensors = (from_inputs @ law)[..., : len(plant.signals.sensors)]

    # A scenario may change the widths.
    regimes = [regime for experiment in wired.all_experiments for regime in experiment.regimes] or [plant]
    plays = np.max([item.evaluate([part.play for part in plant.equations.actuators]) for item in regimes], axis=0)
    quanta = np.max([item.evaluate(plant.equations.resolutions) for item in regimes], axis=0)
    quanta = quanta / plant.sensor_scales[: quanta.shape[1]]
    by_actuators = np.abs(from_inputs).max(axis=1) @ (plays / plant.input_scales)[..., None]
    by_sensors = np.abs(from_sensors).max(axis=1) @ quanta[..., None]

    steps = [np.abs(experiment.steps[0]).max(axis=0) for experiment in wired.experiments]
    largest_steps = np.max([np.zeros(outputs), *steps], axis=0) / plant.output_scales
    # No loop holds an output closer than its sensor can read it, however small the steps.
    small = np.where(largest_steps > 0, np.maximum(_LARGE * largest_steps, 2 * quanta[:, :outputs]), np.inf)
    return np.asarray(np.minimum(_BEYOND_A_SINE * (by_actuators + by_sensors)[..., 0], small))


def _rises(values: Floats) -> Floats:
    """The samples at which a signal enters the top third of its range, having been in the bottom third."""
    third = np.ptp(values) / 3
    sides = np.select([values > values.max() - third, values < values.min() + third], [1, -1])
    outside = np.flatnonzero(sides)
    return np.asarray(outside[1:][np.diff(sides[outside]) > 0], dtype=float)


def measure_hunting(wired: WiredPlant, controller: Controller, held: Experiment) -> dict[str, Hunting]:
    """By output: its swing in the last two windows of a run that hunts."""
    plant = wired.plant
    outputs = wired.simulator.record(controller, held).y[0, held.starts[-3] :]
    widest = (np.ptp(outputs, axis=0) / plant.output_scales).max()
    found = {}
    for name, values, scale in zip(plant.outputs, outputs.T, plant.output_scales, strict=True):
        if np.ptp(values) > _NEGLIGIBLE * widest * scale and len(rises := _rises(values)) > 1:
            found[name] = Hunting(size=np.ptp(values), period=np.diff(rises).mean() * plant.sample_time)
    return found


def causes(plant: Plant) -> str:
    """As in "the dead zone of pwm and the resolution of rpm"."""
    spec = plant.spec
    read = [signal.name for signal in plant.signals.controlled + plant.signals.measured_outputs]
    parts = []
    for name, item in spec.manipulated.items():
        if keys := [key.replace("_", " ") for key in IMPERFECTIONS if getattr(item, key)]:
            parts.append(f"the {listed(keys)} of {name}")
    parts += [f"the resolution of {name}" for name in read if spec.outputs[name].resolution]
    return listed(parts) if parts else "the actuators and sensors"


def hunting_warnings(plant: Plant, found: dict[str, Hunting]) -> Iterator[str]:
    for name, hunting in found.items():
        size = quantity(hunting.size, plant.spec.outputs[name].unit, 2)
        period = quantity(hunting.period, plant.spec.time_unit, 2)
        yield f"{name} hunts by {size} peak to peak, with a period of about {period}, from {causes(plant)}."
