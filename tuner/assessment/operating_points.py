"""The steady states that the scenarios ask for: one after each event."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tuner.arrays import Floats
from tuner.assessment.problem import Problem
from tuner.controllers.base import Controller
from tuner.plants.continuation import SteadyStates, follow
from tuner.plants.plant import Plant
from tuner.simulation.course import Course
from tuner.text import listed, quantity

Steering = tuple[tuple[float, ...], ...]
"""The directions in which a controller moves the scaled inputs to hold its set points, as a projection matrix."""

_NEARLY_STEADY = 1e-8
"""A frequency, in radians a sample, at which a controller's integral outweighs its other terms."""


@dataclass(frozen=True)
class OperatingPoint:
    scenario: str
    tuning: bool
    epoch: int
    words: str
    """As in "at level 0.5"."""
    steady: SteadyStates

    @property
    def obstacle(self) -> str | None:
        """Why no limit can be checked here, if that is so."""
        plant = self.steady.plant
        if not plant.at_rest[0]:
            return "the plant has none"
        if not self.steady.reachable[0]:
            needs = []
            for (name, item), command in zip(plant.spec.inputs.items(), self.steady.commands[0], strict=True):
                nearest = np.clip(command, *item.bounds)
                if nearest != command:
                    end = "max" if command > nearest else "min"
                    needs.append(f"{name} at {quantity(command, item.unit, 3)} (its {end} is {quantity(nearest)})")
            return f"it needs {listed(needs)}"
        return None if plant.smooth[0] else "the equations have an infinite slope there"


def steering(problem: Problem, controller: Controller) -> Steering:
    """With more inputs than outputs, a set point has many steady states, and the controller picks one of them."""
    inputs, outputs = len(problem.plant.inputs), len(problem.plant.outputs)
    projection = np.eye(inputs)
    if inputs > outputs:
        law = problem.rig(controller).feedback(controller).item(0)
        if all(np.isfinite(matrix).all() for matrix in law):
            gain = law.at(np.exp(1j * _NEARLY_STEADY))[:, :outputs]
            columns = gain / np.maximum(np.abs(gain).max(axis=0), 1e-300)
            projection = (columns @ np.linalg.pinv(columns, rcond=1e-9)).real
    # Rounded, so that controllers which are much alike share their steady states.
    return tuple(map(tuple, (np.round(projection, 2) + 0.0).tolist()))


def directions(steering: Steering) -> Floats:
    """As orthonormal columns."""
    values, vectors = np.linalg.eigh(np.array(steering))
    return np.asarray(vectors[:, values > 0.5])


def _words(nominal: Plant, steady: SteadyStates) -> str:
    spec, outputs, loads = nominal.spec, steady.outputs[0], steady.loads[0]
    moved = ~np.isclose(outputs, nominal.rest[0, : len(outputs)], rtol=1e-9, atol=0)
    levels = [
        f"{name} {quantity(value, item.unit)}"
        for (name, item), value, is_new in zip(spec.outputs.items(), outputs, moved, strict=True)
        if is_new
    ]
    conditions = [
        f"a load of {quantity(load, item.unit)} on {name}"
        for (name, item), load in zip(spec.inputs.items(), loads, strict=True)
        if load
    ]
    conditions += [
        f"{name} = {quantity(float(value))}"
        for name, value in steady.plant.parameters.items()
        if value != nominal.parameters[name]
    ]
    place = f"at {listed(levels)}" if levels else "at the start"
    return f"{place} with {listed(conditions)}" if conditions else place


def _along(course: Course, plant: Plant, moves: Floats) -> Iterator[SteadyStates]:
    """For each epoch of a course, from the last steady state before it that exists."""
    last = SteadyStates.at_start(plant)
    known = {(last.outputs.tobytes(), last.loads.tobytes(), 0): last}
    for epoch, regime in enumerate(course.regime_of_epoch.tolist()):
        # The controller holds what the sensor reads, so a sensor's offset moves the true output the other way.
        outputs = course.setpoints[:, epoch] - course.offsets[epoch, : len(plant.outputs)]
        loads = course.loads[:, epoch]
        key = outputs.tobytes(), loads.tobytes(), regime
        if key not in known:
            known[key] = follow(last, outputs, loads, course.regimes[regime].parameters, moves)
        yield known[key]
        if known[key].plant.at_rest[0]:
            last = known[key]


@lru_cache(maxsize=16)
def operating_points(problem: Problem, steering: Steering) -> list[OperatingPoint]:
    """In the order of the scenarios and their epochs."""
    plant, points = problem.plant, []
    for scenario, course in zip(problem.spec.scenario, problem.rig().all_courses, strict=True):
        for epoch, steady in enumerate(_along(course, plant, directions(steering))):
            points.append(OperatingPoint(scenario.name, scenario.use == "tune", epoch, _words(plant, steady), steady))
    return points
