"""The design model at each operating point that the tuning scenarios visit, in one set of state coordinates."""

from typing import NamedTuple

import numpy as np

from tuner.arrays import Complexes, Floats
from tuner.controllers import PID
from tuner.controllers.base import Controller
from tuner.judge.places import Ground, same_linear_model, steady_states
from tuner.judge.problem import Problem
from tuner.plants.linear.system import System, transpose
from tuner.plants.plant import Plant
from tuner.strategies.state_feedback.design_model import DesignModel, design_point, whole_model, with_every_sensor
from tuner.strategies.state_feedback.reduction import relative_error

_FITTED_AT = np.geomspace(0.02, 20, 31) * (1j + 0.1)
"""Values of s in the model's time, off the imaginary axis, where an undamped pole could lie."""
_CHECKED_AT = np.geomspace(0.1, 2, 7) * (1j + 0.1)
_TOLERANCE = 0.1
"""The relative error, around the crossover, with which a reduced model may stand for another operating point."""
_LARGEST_LOOP = 400
"""In states, with one for each sample of dead time. A larger loop's poles would take too long."""


class Point(NamedTuple):
    words: str
    """As in "at level 0.5"."""
    plant: Plant


def points(problem: Problem, model: DesignModel) -> list[Point]:
    """The design model's own point first; then the start, and the tuning scenarios' other steady states."""
    every_input = np.linalg.pinv(problem.analysis.gain)
    everyday = [Point("at the start", problem.plant)]
    others: list[Point] = []
    if problem.limits.at == "everywhere":
        for places in steady_states(problem, PID(every_input, every_input)):
            found = [Point(places.words(i), places.wired.plant.take(slice(i, i + 1))) for i in range(len(places))]
            (everyday if places.ground == Ground.TUNING else others).extend(found)
    designed_on = design_point(problem, model.step)
    own = next(point for point in everyday + others if same_linear_model(point.plant, designed_on))
    return [own, *(point for point in everyday if point is not own)]


def _state_map(source: System, target: System) -> Floats:
    """The matrix that best gives the target's states from the source's, when the same inputs drive both."""

    def motions(system: System) -> Floats:
        states = np.linalg.solve(_FITTED_AT[:, None, None] * np.eye(len(system.a)) - system.a, system.b[None])
        rows = transpose(states).reshape(-1, len(system.a))
        return np.vstack([rows.real, rows.imag])

    known, wanted = motions(source), motions(target)
    sizes = np.linalg.norm(known, axis=1, keepdims=True).clip(1e-300)  # Every frequency counts alike.
    return np.asarray(np.linalg.lstsq(known / sizes, wanted / sizes, rcond=None)[0].T)


def _projected(reduced: System, wholes: list[System]) -> list[System] | None:
    """The reduced model of the first system, plus each system's change from that one, in the reduced coordinates.

    None if that is a poor model of any of them.
    """
    own = wholes[0]
    if any(whole.a.shape != own.a.shape for whole in wholes):
        return None
    back = _state_map(reduced, own)
    into = _state_map(reduced.dual(), own.dual()).T
    projected = [reduced]
    for whole in wholes[1:]:
        a, b, c, _ = (there - here for there, here in zip(whole, own, strict=True))
        model = System(reduced.a + into @ a @ back, reduced.b + into @ b, reduced.c + c @ back, reduced.d)
        if not relative_error(model, whole, _CHECKED_AT) < _TOLERANCE:
            return None
        projected.append(model)
    return projected


def models_at(problem: Problem, model: DesignModel, points: list[Point]) -> list[System] | None:
    """The design model at each point, or None if its states cannot describe them all."""
    if len(points) == 1:
        return [model.system]

    def whole(plant: Plant) -> System:
        """In the model's units of time, inputs and outputs, and the user's units of the states."""
        system = whole_model(plant, model.step, own_states=True)
        return system.scaled(model.inputs / plant.input_scales, model.sensors / plant.sensor_scales)

    if model.reader is None:
        return _projected(model.system, [whole(with_every_sensor(problem, point.plant)) for point in points])
    wholes = [whole(point.plant.without_instruments()) for point in points]
    if any(len(system.a) != len(model.system.a) for system in wholes):
        return None
    state_units = 1 / model.reader.max(axis=1)
    return [system.in_units(state_units) for system in wholes]


def loop_poles(problem: Problem, controller: Controller, point: Point) -> Complexes | None:
    """Of the whole sampled loop, with the exact dead times, in radians per time unit. None if it is too large."""
    wired = problem.wired_plant(controller).on(point.plant)
    if wired.sampled.order() > _LARGEST_LOOP:
        return None
    plant = wired.sampled.system()
    law = wired.feedback(controller).item(0)
    closed = np.block([[plant.a + plant.b @ law.d @ plant.c, plant.b @ law.c], [law.b @ plant.c, law.a]])
    poles = np.linalg.eigvals(closed).astype(complex)
    return np.asarray(np.log(poles[poles != 0]) / problem.sample_time)
