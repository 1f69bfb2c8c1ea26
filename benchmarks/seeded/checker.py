"""The check of a plant's designs: their limits on linear plants, and the outcomes of their exported Python."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from benchmarks.seeded.limits import Group, Limits
from benchmarks.seeded.linear import Loop, Place, Response, feedback_of, places_of
from benchmarks.seeded.model import Plant
from benchmarks.seeded.outcomes import Outcome
from benchmarks.seeded.simulation import Task
from benchmarks.seeded.variants import MODEL, Variant, grid, grid_shares, model_errors
from tuner import Candidate

ALLOWANCE = 1.005
"""A figure may be this many times its limit."""
BORDERLINE = 0.05
"""With a reserve below this, it would take a nearly perfect controller to hold a plant, and none is expected to."""
MOST_MODEL_ERRORS = 12
"""So many are simulated, drawn by the seed. That is all of them for up to two inputs."""


class Fault(Enum):
    """Why a design should not be `ok`, the gravest first."""

    ON_THE_MODEL = "goes wrong on the model"
    AVOIDABLE = "goes wrong on a plant that could be held"
    LIMIT = "breaks a limit"
    UNTOLD = "hopeless plants are not the first risk"


@dataclass(frozen=True)
class Breach:
    """Of a limit, on a linear plant."""

    figure: str
    """"ms", "mt", "noise_gain" or "unstable"."""
    value: float
    limit: float
    place: str

    def __str__(self) -> str:
        if self.figure == "unstable":
            return f"unstable at {self.place}"
        return f"{self.figure} {self.value:.4g} > {self.limit:.4g} at {self.place}"


class Checker:
    """Checks any number of one plant's candidates. The plant's responses are worked out once."""

    def __init__(self, plant: Plant, limits: Mapping[str, Any]) -> None:
        self.plant = plant
        self.limits = Limits.of(limits)
        self.places = places_of(plant, self.limits)
        errors = list(model_errors(plant.model, self.limits))
        drawn = np.random.default_rng(plant.seed).permutation(len(errors))[:MOST_MODEL_ERRORS]
        self.on_grid = [self.tuning_tasks(variant) for variant in grid(plant, grid_shares(plant))]
        """For each plant of the grid over `[uncertainty]`."""
        self.tasks = [Task(plant.model, MODEL, scenario) for scenario in plant.scenarios]
        self.tasks += [task for index in sorted(drawn) for task in self.tuning_tasks(errors[index])]
        self.tasks += [task for tasks in self.on_grid for task in tasks]

    def tuning_tasks(self, variant: Variant) -> list[Task]:
        return [Task(self.plant.model, variant, item) for item in self.plant.scenarios if item.use == "tune"]

    def highest(self, candidate: Candidate, name: str, *groups: Group) -> float:
        """The highest "ms", "mt" or "noise_gain" over the places of these groups."""
        return max(loop.peak(name) for place, loop in self.loops(candidate) if place.group in groups)

    def loops(self, candidate: Candidate) -> Iterator[tuple[Place, Loop]]:
        """A nonlinear controller has its linear estimate at rest, and a schedule its gains at each place."""
        model = self.plant.model
        at_start = Response(feedback_of(candidate, model))
        scheduled = candidate.record["controller"]["type"] == "scheduled-pid"
        for place in self.places:
            feedback = Response(feedback_of(candidate, model, place.levels)) if scheduled else at_start
            yield place, Loop(place.plant, feedback)

    def breaches(self, candidate: Candidate) -> list[Breach]:
        """Worst first."""
        found = []
        for place, loop in self.loops(candidate):
            if not loop.stable:
                found.append(Breach("unstable", np.inf, 1.0, place.name))
                continue
            for name, limit in self.limits.on(place.group).items():
                peak = loop.peak(name)
                if not peak <= ALLOWANCE * limit:
                    found.append(Breach(name, peak, limit, place.name))
        return sorted(found, key=lambda breach: breach.value / breach.limit, reverse=True)

    def faults(self, candidate: Candidate, outcomes: Mapping[Task, Outcome], told: bool) -> dict[Fault, str]:
        """The first instance of each, the gravest first. `told`: the first risk says what no controller can do."""
        breaches = self.breaches(candidate)
        found = {Fault.LIMIT: str(breaches[0])} if breaches else {}
        for task in self.tasks:
            if outcomes[task].is_bad and (fault := self.blame(task, told)):
                found.setdefault(fault, f"{outcomes[task].value} in {task}")
        return {fault: found[fault] for fault in Fault if fault in found}

    def blame(self, task: Task, told: bool) -> Fault | None:
        """For a run that has gone wrong. No seeded model has a set point that is merely out of reach."""
        if task.variant is MODEL:
            return Fault.ON_THE_MODEL
        if self.plant.reserve(task.last_demand) >= BORDERLINE:
            return Fault.AVOIDABLE
        return None if told else Fault.UNTOLD

    def least_reserve(self, tasks: Sequence[Task]) -> float:
        """After any of their events."""
        return min(self.plant.reserve(demand) for task in tasks for demand in task.demands.values())
