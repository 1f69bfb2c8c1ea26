"""The places where the limits must hold: other steady states, wrong models, and a nonlinear law's other gains."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats, Ints
from tuner.controllers.base import Controller
from tuner.judge.operating_points import Steering, steering
from tuner.judge.operating_range import Station, stations_along, visited_stations
from tuner.judge.problem import Problem
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.plant import Plant
from tuner.text import listed, percentage, quantity

_MOST_CORNERS = 64
"""Up to this many corners are all tried. Of more, half this many are, and the judge searches on from the worst."""
_SAMPLES_IN_A_SEARCH = 16
_SAME_MODEL = 1e-5
"""Linear models whose numbers agree to this share count as one."""
_MOST_KEPT = 16
"""Single places, with their frequency responses, in the memory of one batch."""
_CHECKS_BETWEEN_POINTS = 3
"""Steady states between two points of a schedule, at which the blend of their gains is checked."""
_CHUNK = 512
"""Sampled plants held in memory at once."""
_MOST_NAMED = 8
"""Uncertain parameters in the words for one plant."""


class Ground(StrEnum):
    """Why the limits must hold at a place."""

    START = "start"
    TUNING = "tuning"
    SCHEDULE = "schedule"
    VALIDATION = "validation"
    MODEL_ERROR = "model-error"
    UNCERTAINTY = "uncertainty"
    AMPLITUDE = "amplitude"

    @property
    def everyday(self) -> bool:
        """Whether the loop is meant to work here, so that every limit holds. Elsewhere only `ms_worst` does."""
        return self in (Ground.START, Ground.TUNING, Ground.SCHEDULE)

    def enforced(self, at: str) -> bool:
        """Under this value of `limits.at`."""
        return at == "everywhere" or self in (Ground.START, Ground.SCHEDULE)


class OtherPlants(StrEnum):
    """The sets of plants, besides the model, on which the tuning scenarios are run."""

    MODEL_ERROR = "model-error"
    CORNERS = "corners"
    SAMPLES = "samples"


class LawKey(NamedTuple):
    """Names one linear form of a controller. By default, the one at the start."""

    form: int | None = None
    levels: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Places:
    """A batch of plants, on which one linear form of a controller must keep the limits."""

    ground: Ground
    wired: WiredPlant
    words: Callable[[int], str]
    """Names one of the plants, as in "at level 0.5"."""
    form: int | None = None
    """Which of the controller's `equivalents` is meant; None for the controller at rest."""
    neighbours: Callable[[int], Places] | None = None
    """Where these are only some of the corners: those next to one of them."""
    levels: Floats | None = None
    """(plants, outputs), from rest: what a controller reads at each. None where it is the start's."""
    _singles: dict[int, Places] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.wired.plant)

    def some(self, indices: Ints) -> Places:
        words = [self.words(index) for index in indices.tolist()]
        wired = self.wired.on(self.wired.plant.take(indices))
        levels = None if self.levels is None else self.levels[indices]
        return Places(self.ground, wired, words.__getitem__, self.form, levels=levels)

    def one(self, index: int) -> Places:
        if len(self) == 1:
            return self
        if index not in self._singles:
            if len(self._singles) == _MOST_KEPT:
                del self._singles[next(iter(self._singles))]
            self._singles[index] = self.some(np.array([index]))
        return self._singles[index]

    def law_key(self, controller: Controller) -> LawKey:
        """Equal for places at which this controller has the same linear form."""
        if controller.schedule is None or self.levels is None:
            return LawKey(self.form)
        return LawKey(self.form, tuple(self.levels[0].tolist()))

    def law(self, controller: Controller) -> Controller:
        """For a controller with a schedule, each steady state must be a `Places` of its own."""
        form, levels = self.law_key(controller)
        if levels is not None:
            return controller.at(np.array(levels))
        return controller if form is None else controller.equivalents[form].controller


def _corner_signs(count: int) -> Floats:
    """(corners, count), of ±1."""
    if 2**count <= _MOST_CORNERS:
        return np.array(list(product((1.0, -1.0), repeat=count))).reshape(2**count, count)
    signs = np.random.default_rng(count).choice((1.0, -1.0), (_MOST_CORNERS // 4, count))
    signs[0] = 1.0
    return np.vstack([signs, -signs])


def _corners(make: Callable[[Floats], Places], signs: Floats, count: int) -> Places:
    """The plants at these signs. The first `count` columns are the ones to flip in a search for a worse corner."""
    if 2**count <= _MOST_CORNERS:
        return make(signs)
    flips = 1 - 2 * np.eye(count, signs.shape[1])
    return replace(make(signs), neighbours=lambda index: _corners(make, signs[index] * flips, count))


def model_errors(wired: WiredPlant, gain_error: float, time_error: float) -> Places:
    """The start, with each actuator's gain high or low, and with the plant faster, as it is, and slower."""
    plant = wired.plant
    inputs = sorted(plant.inputs) if gain_error else []

    def make(signs: Floats) -> Places:
        gains = {f"{name}.gain": 1 + gain_error * signs[:, j] for j, name in enumerate(inputs)}
        batch = replace(
            plant.repeated(len(signs)), parameters={**plant.parameters, **gains}, slowness=1 + time_error * signs[:, -1]
        )

        def words(index: int) -> str:
            *gain_signs, time_sign = signs[index]
            errors = [
                f"{name} {percentage(gain_error)} {'high' if sign > 0 else 'low'}"
                for name, sign in zip(inputs, gain_signs, strict=True)
            ]
            parts = [listed(errors)] if errors else []
            if time_sign:
                parts.append(f"the plant {percentage(time_error)} {'slower' if time_sign > 0 else 'faster'}")
            return f"with {', and '.join(parts)}" if parts else "at the start"

        return Places(Ground.MODEL_ERROR, wired.on(batch), words)

    times = (0.0, 1.0, -1.0) if time_error else (0.0,)
    signs = np.array([[*gains, time] for time in times for gains in _corner_signs(len(inputs))])
    return _corners(make, signs, len(inputs))


def _uncertain(wired: WiredPlant, names: list[str]) -> Places:
    def words(index: int) -> str:
        values = [f"{name} = {quantity(np.asarray(wired.plant.parameters[name])[index])}" for name in names]
        if len(values) > _MOST_NAMED:
            values[_MOST_NAMED - 1 :] = [f"{len(values) - _MOST_NAMED + 1} more parameters off their nominal values"]
        return f"with {listed(values)}"

    return Places(Ground.UNCERTAINTY, wired, words)


def uncertain_corners(wired: WiredPlant, ranges: dict[str, tuple[float, float]]) -> Places:
    def make(signs: Floats) -> Places:
        values = {name: np.where(signs[:, i] > 0, high, low) for i, (name, (low, high)) in enumerate(ranges.items())}
        return _uncertain(wired.varied(values), list(ranges))

    return _corners(make, _corner_signs(len(ranges)), len(ranges))


@lru_cache(maxsize=4)
def some_samples(problem: Problem, nominal: WiredPlant, start: int, size: int) -> WiredPlant:
    assert problem.spec.uncertainty
    values = problem.draw(problem.spec.uncertainty.samples)
    return nominal.varied({name: column[start : start + size] for name, column in values.items()})


def sampled_wired_plants(problem: Problem, nominal: WiredPlant) -> Iterator[WiredPlant]:
    """The sampled plants, a part at a time."""
    for start in range(0, problem.spec.uncertainty.samples if problem.spec.uncertainty else 0, _CHUNK):
        yield some_samples(problem, nominal, start, _CHUNK)


class _Atlas:
    """The places that depend on the plant and its sensors alone. Each batch is made once, at its first use."""

    def __init__(self, problem: Problem, wired: WiredPlant) -> None:
        self.problem, self.wired = problem, wired
        self.start = Places(Ground.START, wired, lambda _: "at the start")

    @cached_property
    def wrong_models(self) -> dict[OtherPlants, Places]:
        limits, found = self.problem.limits, {}
        if limits.gain_error or limits.time_error:
            found[OtherPlants.MODEL_ERROR] = model_errors(self.wired, limits.gain_error, limits.time_error)
        if self.problem.ranges:
            found[OtherPlants.CORNERS] = uncertain_corners(self.wired, self.problem.ranges)
        return found

    @cached_property
    def simulated_wrong_models(self) -> dict[OtherPlants, Places]:
        """A discrete plant steps in whole periods, so it cannot be simulated a little faster or slower."""
        if not self.wired.plant.periods:
            return self.wrong_models
        found = dict(self.wrong_models)
        found.pop(OtherPlants.MODEL_ERROR, None)
        if gain_error := self.problem.limits.gain_error:
            found[OtherPlants.MODEL_ERROR] = model_errors(self.wired, gain_error, time_error=0.0)
        return found

    @cached_property
    def few_samples(self) -> Places:
        first = next(sampled_wired_plants(self.problem, self.wired))
        return _uncertain(self.wired.on(first.plant.take(slice(_SAMPLES_IN_A_SEARCH))), list(self.problem.ranges))


_atlas = lru_cache(maxsize=8)(_Atlas)


def _linear_model(plant: Plant) -> Floats:
    return np.concatenate([part.ravel() for part in (*plant.slopes, *plant.delays)])


def same_linear_model(plant: Plant, other: Plant) -> bool:
    return bool(np.allclose(_linear_model(plant), _linear_model(other), rtol=_SAME_MODEL, atol=0))


def _places_at(ground: Ground, wired: WiredPlant, stations: list[Station]) -> Places:
    plants = Plant.together([station.plant for station in stations])
    words = [station.words for station in stations]
    return Places(ground, wired.on(plants), words.__getitem__, levels=np.array([item.levels for item in stations]))


@lru_cache(maxsize=16)
def _steady_states(problem: Problem, wired: WiredPlant, steering: Steering, scheduled: bool) -> list[Places]:
    """One place for each different loop. A linear plant has only the start's, unless a parameter or a gain changes."""

    def loop_at(plant: Plant, levels: Floats) -> Floats:
        return np.concatenate([_linear_model(plant), levels if scheduled else []])

    seen = loop_at(problem.plant, np.zeros(len(problem.plant.outputs)))[None]
    found = []
    for ground in (Ground.TUNING, Ground.VALIDATION):
        stations = []
        for station in visited_stations(problem, steering):
            loop = loop_at(station.plant, station.levels)
            is_new = not np.isclose(seen, loop, rtol=_SAME_MODEL, atol=0).all(axis=1).any()
            if is_new and station.tuning == (ground == Ground.TUNING):
                seen = np.vstack([seen, loop])
                stations.append(station)
        if scheduled:
            found += [_places_at(ground, wired, [station]) for station in stations]
        elif stations:
            found.append(_places_at(ground, wired, stations))
    return found


@lru_cache(maxsize=4)
def _along_schedule(
    problem: Problem, wired: WiredPlant, steering: Steering, points: tuple[tuple[float, ...], ...]
) -> list[Places]:
    """At and between the points: with each output moving by itself, and with all of them moving together."""
    count = len(points[0])
    positions = np.linspace(0, count - 1, (count - 1) * (_CHECKS_BETWEEN_POINTS + 1) + 1)
    together = np.column_stack([np.interp(positions, range(count), row) for row in points])
    paths = [together * alone for alone in np.eye(len(points))] if len(points) > 1 else []
    stations = [station for path in (together, *paths) for station in stations_along(problem, path, steering)]
    return [_places_at(Ground.SCHEDULE, wired, [station]) for station in stations]


def start_of(problem: Problem, controller: Controller) -> Places:
    return _atlas(problem, problem.wired_plant(controller)).start


def steady_states(problem: Problem, controller: Controller) -> list[Places]:
    """For a single controller: those that the scenarios ask for, and any along its schedule."""
    wired = problem.wired_plant(controller)
    moves = steering(wired, controller)
    schedule = controller.schedule
    asked = _steady_states(problem, wired, moves, scheduled=schedule is not None)
    if schedule is None:
        return asked
    return asked + _along_schedule(problem, wired, moves, tuple(map(tuple, schedule.tolist())))


def visited_plants(problem: Problem, controller: Controller) -> WiredPlant:
    """The start, and each other steady state at which this controller would have to keep the limits."""
    wired = problem.wired_plant(controller)
    others = [places.wired.plant for places in steady_states(problem, controller)]
    return wired.on(Plant.together([wired.plant, *others])) if others and problem.limits.at == "everywhere" else wired


@lru_cache(maxsize=4)
def _sampled(problem: Problem, part: WiredPlant) -> Places:
    return _uncertain(part, list(problem.ranges))


def other_plants(problem: Problem, controller: Controller) -> Iterator[tuple[OtherPlants, Places]]:
    """Those on which the tuning scenarios are run. The samples come a part at a time."""
    wired = problem.wired_plant(controller)
    yield from _atlas(problem, wired).simulated_wrong_models.items()
    yield from ((OtherPlants.SAMPLES, _sampled(problem, part)) for part in sampled_wired_plants(problem, wired))


def other_places(problem: Problem, controller: Controller, *, thorough: bool) -> Iterator[Places]:
    """All but the start, for a single controller. Unless it is `thorough`, most sampled plants are left out."""
    wired = problem.wired_plant(controller)
    atlas = _atlas(problem, wired)
    yield from steady_states(problem, controller)
    yield from atlas.wrong_models.values()
    if thorough:
        yield from (_sampled(problem, part) for part in sampled_wired_plants(problem, wired))
    elif problem.ranges:
        yield atlas.few_samples
    yield from amplitude_places(problem, controller)


def amplitude_places(problem: Problem, controller: Controller) -> Iterator[Places]:
    """The start, with each linear form that a nonlinear controller takes away from rest."""
    wired = problem.wired_plant(controller)
    for form, equivalent in enumerate(controller.equivalents):
        ground = Ground.SCHEDULE if equivalent.everyday else Ground.AMPLITUDE
        yield Places(ground, wired, [equivalent.words].__getitem__, form)
