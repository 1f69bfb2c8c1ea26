"""A PID for each part of the operating range, blended by Takagi-Sugeno rules.

It starts from the best fixed PID, whose gains are safe where the plant's gain is highest, and raises them elsewhere.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.controllers import PID, ScheduledPID
from tuner.errors import NotApplicableError
from tuner.judge.document.design import TOO_CLOSE
from tuner.judge.operating_points import steering
from tuner.judge.operating_range import gains_at, stations_along
from tuner.judge.problem import Problem
from tuner.strategies.base import Design, Paired, Strategy, WithFeedforward
from tuner.strategies.search import Knob, Search, Settings
from tuner.strategies.starting import loop_knobs, starting_pid

_SURVEYED_LEVELS = 33
"""Steady states along each output's range, at which the plant's gain is found."""
_STILL = 1.02
"""A gain that moves by less than this factor gives a schedule nothing to do."""
_STEP_BETWEEN_POINTS = 1.7
"""The factor by which the plant's gain moves from one point of a schedule to the next, unless that takes too many."""
_FEWEST_POINTS = 3
_MOST_POINTS = 16
_EVEN_SHARE = 0.1
"""The points crowd where the gain moves, but this share of their spacing goes by the level alone."""
_ENDS = ("highest_gain", "lowest_gain")
"""The search moves the settings at these two points alone. With settings of its own, a point at which no scenario
rests would be left without integral action, to save a little on the way past."""

# The first grid: how fully the gains make up for the plant's, and factors on the fixed PID's settings. A fixed PID
# that has to crawl through a low gain has far too short a Ti for a schedule.
_FIRST_POWERS = (0.0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_FIRST_KC_FACTORS = (0.25, 0.5, 0.75, 0.97)
_FIRST_TI_FACTORS = (0.5, 0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0)
_STEP = 0.4
_SHORTEST_FILTER = 0.01
"""In samples: as good as none."""
_TOLERANCE = 2e-3


class ScheduledOptions(Paired, WithFeedforward):
    pass


class _Profile(NamedTuple):
    """One loop's plant along its output's range."""

    levels: Floats
    """From rest, rising."""
    log_gains: Floats
    """Of the gain at the loop's crossover."""

    @property
    def travel(self) -> Floats:
        """How far the gain's logarithm has moved, up or down, by each level."""
        return np.concatenate([[0.0], np.cumsum(np.abs(np.diff(self.log_gains)))])

    def at_points(self, count: int) -> "_Profile":
        """With the gain moving by about the same factor from each point to the next."""
        evenly = (self.levels - self.levels[0]) * max(self.travel[-1], 1.0) / np.ptp(self.levels)
        distance = self.travel + _EVEN_SHARE * evenly
        points = np.interp(np.linspace(0, distance[-1], count), distance, self.levels)
        return _Profile(points, np.interp(points, self.levels, self.log_gains))


def _profile(problem: Problem, pid: PID, output: int, source: int, crossover: float) -> _Profile:
    """Over the set points of all the scenarios; for an output whose set point stays, over its usual errors."""
    setpoints = [experiment.setpoints[0, :, output] for experiment in problem.wired_plant().all_experiments]
    asked = np.concatenate(setpoints) - problem.plant.rest[0, output]
    ends = np.array([asked.min(initial=0.0), asked.max(initial=0.0)])
    if not np.ptp(ends):
        ends = np.array([-0.5, 0.5]) * problem.typical_errors[output]
    path = np.outer(np.linspace(ends[0], ends[1], _SURVEYED_LEVELS), np.eye(pid.shape[1])[output])
    stations = stations_along(problem, path, steering(problem.wired_plant(), pid))
    if len(stations) < 2:
        return _Profile(ends, np.zeros(2))
    gains = gains_at(problem, stations, np.array([crossover * problem.sample_time]))[:, output, source, 0]
    log_gains = np.log(np.maximum(gains, np.finfo(float).tiny))
    return _Profile(np.array([station.levels[output] for station in stations]), log_gains)


class _Schedules:
    """The family of them on one plant, in which each setting is a power of the plant's gain.

    The settings `kc`, `ti` and `td` are (batch, outputs, ends), and `tf` is (batch, outputs).
    """

    def __init__(self, problem: Problem, inputs: list[int], profiles: list[_Profile]) -> None:
        steps = max(profile.travel[-1] for profile in profiles) / np.log(_STEP_BETWEEN_POINTS)
        count = int(np.clip(np.ceil(steps) + 1, _FEWEST_POINTS, _MOST_POINTS))
        self._wiring = len(problem.plant.inputs), tuple(inputs)
        self._points, log_gains = np.stack([profile.at_points(count) for profile in profiles], axis=1)
        drops = log_gains.max(axis=1, keepdims=True) - log_gains
        self._largest_drop = drops.max(axis=1, keepdims=True)
        self._towards_lowest = drops / np.where(self._largest_drop > 0, self._largest_drop, 1.0)

    def first_grid(self, fixed: Settings) -> Settings:
        grid = np.array(list(product(_FIRST_POWERS, _FIRST_KC_FACTORS, _FIRST_TI_FACTORS)))
        power, kc_factor, ti_factor = grid.T[..., None, None]
        raised = np.exp(power * self._largest_drop * [0.0, 1.0])
        each = np.ones_like(raised)
        return {
            "kc": fixed["kc"][:, None] * kc_factor * raised,
            "ti": fixed["ti"][:, None] * ti_factor * each,
            "td": fixed["td"][:, None] * each,
            "tf": fixed["td"] / fixed["n"] * each[..., 0],
        }

    def build(self, settings: Settings) -> ScheduledPID:
        def at_points(name: str) -> Floats:
            at_highest, at_lowest = np.split(settings[name], len(_ENDS), axis=-1)
            return np.asarray(at_highest * (at_lowest / at_highest) ** self._towards_lowest)

        kc = at_points("kc")
        return ScheduledPID(
            *self._wiring, self._points, kp=kc, ki=kc / at_points("ti"), kd=kc * at_points("td"), tf=settings["tf"]
        )


def _design(problem: Problem, options: ScheduledOptions, search: Search) -> Iterator[Design]:
    inputs = options.inputs(problem)
    outputs = problem.plant.outputs
    nothing_to_do = NotApplicableError(
        "The plant's gain does not move with its outputs, so there is nothing to schedule; use optimal-pid."
    )
    if problem.plant.equations.linear:
        raise nothing_to_do
    fixed = starting_pid(search, inputs, derivative=True)
    routing = np.eye(len(problem.plant.inputs))[:, inputs]
    pid = PID(routing, routing)
    profiles = [_profile(problem, pid, i, j, fixed.settings["crossover"][i]) for i, j in enumerate(inputs)]
    if max(profile.travel[-1] for profile in profiles) < np.log(_STILL):
        raise nothing_to_do

    schedules = _Schedules(problem, inputs, profiles)
    with search.aside():
        first = search.best_of(schedules.first_grid(fixed.settings), schedules.build).settings
    axes = [outputs, _ENDS]
    by_loop = {name: first[name] for name in ("kc", "ti", "td")}
    knobs = {name: replace(knob, axes=axes, step=_STEP) for name, knob in loop_knobs(problem, by_loop).items()}
    knobs["tf"] = Knob(first["tf"], [outputs], low=_SHORTEST_FILTER * problem.sample_time)
    found = search.optimise(knobs, schedules.build, tolerance=_TOLERANCE, optuna=True)
    notes = []
    if fixed.within_limits and found.lead_over(fixed) < TOO_CLOSE:
        notes.append(
            f"Scheduling saves under {100 * TOO_CLOSE:g} % over a fixed PID here. But it keeps the limits at "
            "every level between the set points, where a fixed PID is not checked."
        )
    yield Design.of(found, notes)


FUZZY_SCHEDULED = Strategy(
    "Takagi-Sugeno blend of local PIDs, for a plant whose gain moves", "fuzzy", ScheduledOptions, _design, effort=8
)
