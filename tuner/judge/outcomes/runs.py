"""Every run of one controller, followed to its end: each scenario on the model, and the tuning ones on other plants."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from tuner.arrays import Bools
from tuner.controllers.base import Controller
from tuner.judge.operating_points import Steering, steering
from tuner.judge.outcomes.aftermath import Aftermath, on_other_plants, on_the_model
from tuner.judge.outcomes.hold import Followed
from tuner.judge.places import Ground, OtherPlants, Places, other_plants
from tuner.judge.problem import Problem
from tuner.simulation.accuracy import converged_trace

_MOST_KEPT = 2
"""Faulty runs of one batch, which a search may learn from."""
_MOST_HALVINGS = 2
"""Of the integration steps on the other plants, before any run is seen to go wrong."""


class FaultyRun(NamedTuple):
    """A run that rules a design out."""

    aftermath: Aftermath
    """On that run's plant alone."""
    sentence: str


@dataclass
class Tally:
    """The tuning scenarios on one batch of other plants. Each array has a value for each plant."""

    kind: OtherPlants
    plants: Places
    wrong: Bools
    """Whether a run goes wrong, for whatever cause."""
    impossible: Bools
    """Whether one does that no controller could hold."""
    faulty: Bools
    """Whether one does that another controller could hold, with travel to spare."""
    faults: list[FaultyRun] = field(default_factory=list)
    excused: str | None = None
    """A sentence on one run that goes wrong through no fault of the controller's."""
    highest_ms: tuple[float, str] | None = None
    """Among corners: at the steady states that the runs are asked to reach, and where that is."""


@dataclass
class Runs:
    on_the_model: list[tuple[Aftermath, Followed]] = field(default_factory=list)
    faults: list[FaultyRun] = field(default_factory=list)
    """Those on the model."""
    batches: list[Callable[[], Tally]] = field(default_factory=list)
    """Each is run when it is first asked for, since one fault is enough to send a search on."""

    @property
    def tallies(self) -> Iterator[Tally]:
        return (batch() for batch in self.batches)


def _hardest(problem: Problem, plants: Places, among: Bools) -> list[int]:
    """A few of these plants: those farthest from the model, since a design that holds them may well hold the rest."""
    distance = np.zeros(len(among))
    for name, (low, high) in problem.ranges.items() if plants.ground == Ground.UNCERTAINTY else ():
        offset = plants.wired.plant.parameters[name] - problem.plant.parameters[name]
        distance += (offset / (high - low or 1.0)) ** 2
    chosen = np.flatnonzero(among)
    return list(chosen[np.argsort(-distance[chosen], kind="stable")][:_MOST_KEPT].tolist())


def _level(aftermath: Aftermath, controller: Controller) -> int:
    """How often the steps must be halved for the model's run to be right. Near an edge, an error tips it either way."""
    hold = aftermath.hold
    if hold.wired.plant.equations.linear:
        return 0
    return max(converged_trace(hold.wired.simulator, controller, hold.experiment)[0].level - 1, 0)


def _tally(
    problem: Problem,
    controller: Controller,
    moves: Steering,
    events: dict[Aftermath, int],
    kind: OtherPlants,
    plants: Places,
) -> Tally:
    tally = Tally(kind, plants, *np.zeros((3, len(plants)), dtype=bool))
    aftermaths = on_other_plants(problem, plants, moves)
    for event, level in events.items():
        if (aftermath := aftermaths[event.scenario].get(event.hold.epoch)) is None:
            continue
        followed = aftermath.hold.end(controller, min(level, _MOST_HALVINGS))
        if kind != OtherPlants.SAMPLES and not aftermath.hold.has_one_loop:
            ms, lane = aftermath.hold.highest_ms(controller)
            tally.highest_ms = max(tally.highest_ms or (0.0, ""), (ms, f"{aftermath.where}, {plants.words(lane)}"))
        faulty = aftermath.faulty(followed.ending)
        # What no controller could hold, but the scenario itself ends, is not the run's outcome.
        excused = followed.ending.wrong & ~faulty & aftermath.is_last
        tally.wrong |= faulty | excused
        tally.faulty |= faulty
        tally.impossible |= excused & ~aftermath.possible
        if not tally.faults:
            lanes = _hardest(problem, plants, faulty)
            tally.faults = [FaultyRun(aftermath.one(i), aftermath.sentence(controller, followed, i)) for i in lanes]
        if not tally.excused and excused.any():
            tally.excused = aftermath.sentence(controller, followed, _hardest(problem, plants, excused)[0])
    return tally


def follow_runs(problem: Problem, controller: Controller) -> Runs:
    moves = steering(problem.wired_plant(controller), controller)
    levels = {aftermath: _level(aftermath, controller) for aftermath in on_the_model(problem, controller, moves)}
    ends = [(aftermath, aftermath.hold.end(controller, level)) for aftermath, level in levels.items()]
    faults = [
        FaultyRun(aftermath, aftermath.sentence(controller, followed))
        for aftermath, followed in ends
        if aftermath.faulty(followed.ending)[0]
    ]
    tuning = {aftermath: level for aftermath, level in levels.items() if aftermath.ground == Ground.TUNING}
    tally = partial(_tally, problem, controller, moves, tuning)
    batches: list[Callable[[], Tally]] = [
        cache(partial(tally, *others)) for others in other_plants(problem, controller)
    ]
    return Runs(ends, faults, batches)
