"""The steady states along the outputs' range, for a controller whose gains follow its readings."""

from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.judge.operating_points import OperatingPoint, Steering, any_input, operating_points
from tuner.judge.problem import Problem
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.plant import Plant
from tuner.plants.spec.schema import Event, Scenario

_LOWEST_ANGLE = 3.0
"""In radians over the longest scenario. Slower changes of the plant's gain hardly show in a run."""
_HIGHEST_ANGLE = 0.5
"""In radians a sample. No loop crosses over above this."""
_ANGLES = 8


class Station(NamedTuple):
    """A steady state, and what the controller reads there."""

    levels: Floats
    """(outputs,), from rest."""
    plant: Plant
    words: str
    tuning: bool


def _stations(wired: WiredPlant, points: list[OperatingPoint]) -> list[Station]:
    rest = wired.plant.rest[0, : len(wired.plant.outputs)]
    setpoints = {experiment.name: experiment.setpoints[0] for experiment in wired.all_experiments}
    return [
        Station(setpoints[point.scenario][point.epoch] - rest, point.linear, point.words, point.tuning)
        for point in points
        if point.linear
    ]


def visited_stations(problem: Problem, steering: Steering | None = None) -> list[Station]:
    """Those that the scenarios ask for, and that the inputs can reach."""
    wired = problem.wired_plant()
    return _stations(wired, operating_points(wired, steering or any_input(wired)))


def stations_along(problem: Problem, path: Floats, steering: Steering) -> list[Station]:
    """Those that can be reached of the levels (stations, outputs), which lie in order on a line, or nearly so.

    They are reached one from the other, outwards from the one nearest to the start, so as to stay on its branch.
    """
    plant = problem.plant
    rest = plant.rest[0, : len(plant.outputs)]
    nearest = int(np.linalg.norm(path / plant.output_scales, axis=1).argmin())
    found = []
    for side in (path[:nearest][::-1], path[nearest:]):
        events = [
            Event(at=(count + 1) * problem.sample_time, setpoint=dict(zip(plant.outputs, levels.tolist(), strict=True)))
            for count, levels in enumerate(rest + side)
        ]
        walk = Scenario(name="range", duration=(len(events) + 2) * problem.sample_time, events=events)
        wired = WiredPlant(problem.spec.model_copy(update={"scenario": [walk]}), plant)
        after_events = operating_points.__wrapped__(wired, steering)[1:]  # Not worth a place in its cache.
        found.append(_stations(wired, after_events))
    return [*reversed(found[0]), *found[1]]


def gains_at(problem: Problem, stations: list[Station], angles: Floats) -> Floats:
    """The scaled plant's gains (stations, outputs, inputs, angles), at frequencies in radians a sample."""
    wired = problem.wired_plant().on(Plant.together([station.plant for station in stations]))
    return np.abs(wired.sampled.response(angles)[0][:, : len(problem.plant.outputs)])


def gain_ratio(problem: Problem) -> float:
    """The most that an output's gain moves with the set points of the tuning scenarios, at a frequency that matters."""
    if problem.plant.equations.linear:
        return 1.0
    start = Station(np.zeros(len(problem.plant.outputs)), problem.plant, "", tuning=True)
    moved = [station for station in visited_stations(problem) if station.tuning and station.levels.any()]
    angles = np.geomspace(_LOWEST_ANGLE / problem.wired_plant().horizon, _HIGHEST_ANGLE, _ANGLES)
    gains = gains_at(problem, [start, *moved], angles).max(axis=2)
    lowest = gains.min(axis=0)
    return float((gains.max(axis=0) / np.where(lowest > 0, lowest, np.inf)).max())
