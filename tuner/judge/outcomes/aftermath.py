"""What follows each event of a scenario if nothing else happens: on the model, and on plants that differ from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from tuner.arrays import Bools
from tuner.controllers.base import Controller
from tuner.judge.operating_points import (
    Steering,
    directions,
    operating_points,
    place_words,
    steady_states_in_turn,
    why_unreachable,
)
from tuner.judge.outcomes.hold import Followed, Hold
from tuner.judge.outcomes.holdable import holdable
from tuner.judge.outcomes.hunting import causes
from tuner.judge.outcomes.naming import Ending, Outcome
from tuner.judge.places import Ground, Places
from tuner.judge.problem import Problem
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.continuation import RESERVE, SteadyStates
from tuner.simulation.experiment import Experiment
from tuner.text import listed, quantity

_MOST_HOLDS = 6
"""In one scenario. Of more events, the last is followed up, and those after which the error swings the most."""


@dataclass(frozen=True, eq=False)
class Aftermath:
    """One event's, on a batch of plants."""

    hold: Hold
    ground: Ground
    """TUNING or VALIDATION on the model; otherwise why these other plants count."""
    where: str
    """As in "in scenario step, at level 0.5"."""
    plants: Places | None
    """None for the model."""
    possible: Bools
    """(plants,): whether any controller could hold it."""
    practical: Bools
    """Likewise, with a little of the inputs' travel to spare."""
    _singles: dict[int, "Aftermath"] = field(default_factory=dict, init=False)

    @property
    def scenario(self) -> str:
        return self.hold.experiment.name

    @property
    def is_last(self) -> bool:
        return self.hold.epoch == len(self.hold.experiment.regime_of_epoch) - 1

    def faulty(self, ending: Ending) -> Bools:
        """(lanes,): the runs that rule a design out.

        Those are the ones that go wrong where another controller could hold the plant. On the model no swing is
        excused, nor a runaway that the scenario itself does not end; a slow controller only puts that off. That leaves
        a set point that is out of reach.
        """
        never_excused = [Outcome.SWINGS, Outcome.PARKS]
        if self.is_last:
            never_excused += [Outcome.RUNS_AWAY, *([] if self.hold.asked.plant.at_rest[0] else [Outcome.CREEPS])]
        on_the_model = np.isin(ending.outcome, never_excused) & (self.plants is None)
        return np.asarray(ending.wrong & (self.practical | on_the_model))

    def one(self, index: int) -> "Aftermath":
        """On one of its plants, for a search to run a batch of controllers on."""
        if self.plants is None:
            return self
        if index not in self._singles:
            plant, which, hold = self.plants.one(index), np.array([index]), self.hold
            experiment = next(item for item in plant.wired.experiments if item.name == self.scenario)
            single = Hold(hold.problem, plant.wired, experiment, hold.epoch, hold.asked.take(which))
            holds = self.possible[which], self.practical[which]
            self._singles[index] = Aftermath(single, self.ground, self.where, plant, *holds)
        return self._singles[index]

    def sentence(self, controller: Controller, followed: Followed, lane: int = 0) -> str:
        """On a run that goes wrong. It has no capital and no full stop."""
        ending, hold, plant = followed.ending, self.hold, self.hold.wired.plant
        outcome, signal = Outcome(ending.outcome[lane]), int(ending.signal[lane])
        opening = f"{self.where}, {self.plants.words(lane)}" if self.plants else self.where
        if signal >= len(plant.outputs):
            state = plant.equations.names[signal - len(plant.outputs)].removeprefix("plant.states.")
            text = f"{opening}, {state} {outcome.words}"
        else:
            text = f"{opening}, the loop {outcome.words}{self._detail(controller, followed, lane)}"
        if self.possible[lane]:
            return text
        asked = hold.asked.take(np.array([lane]))
        if asked.reachable[0]:
            return f"{text} (by its linear model no controller could hold it: it gets beyond the inputs' pull)"
        return f"{text} (no controller could hold that steady state: {why_unreachable(asked)})"

    def _detail(self, controller: Controller, followed: Followed, lane: int) -> str:
        ending, hold, plant = followed.ending, self.hold, self.hold.wired.plant
        outcome, signal = ending.outcome[lane], int(ending.signal[lane])
        name, unit = plant.outputs[signal], plant.spec.outputs[plant.outputs[signal]].unit
        if outcome == Outcome.RUNS_AWAY:
            return f" in {name}"
        if outcome == Outcome.SWINGS:
            text = f": {name} by {quantity(ending.swing[lane, signal] * plant.output_scales[signal], unit, 3)}"
            if hold.experiment.imperfect and not hold.idealised.follow(controller).ending.wrong[lane]:
                text += f", from {causes(plant)}, which is too much to pass as hunting"
            return text
        rest = hold.reached(followed, np.array([lane]))
        commands = plant.nominal_inputs + followed.ranges.commands[lane]
        inputs = zip(plant.spec.manipulated.items(), commands, followed.ranges.saturated[lane], strict=True)
        values = [
            f"{source} at {quantity(command, item.unit, 3)}"
            for (source, item), command, at_limit in inputs
            if at_limit or outcome != Outcome.STUCK
        ]
        return f": {name} ends at {quantity(rest.outputs[0, signal], unit, 3)}, with {listed(values)}"


def _in_scenario(
    problem: Problem,
    wired: WiredPlant,
    experiment: Experiment,
    asked: Sequence[SteadyStates],
    ground: Ground,
    words: Sequence[str],
    plants: Places | None = None,
) -> dict[int, Aftermath]:
    """By epoch. A ramp is followed up from its end, and a start at rest not at all."""
    possible, practical = (holdable(experiment, asked, problem.analysis.unstable, share) for share in (1, 1 - RESERVE))
    found = {}
    for epoch, steady in enumerate(asked):
        goes_on = epoch + 1 < len(asked)
        at_rest = not epoch and np.allclose(steady.plant.states, experiment.states, rtol=1e-12, atol=0)
        at_rest &= not (experiment.loads[:, 0].any() or experiment.regime_of_epoch[0] or experiment.steps[:, 0].any())
        if not (goes_on and (at_rest or experiment.ramps_in(epoch))):
            hold = Hold(problem, wired, experiment, epoch, steady)
            where = f"in scenario {experiment.name}, {words[epoch]}"
            found[epoch] = Aftermath(
                hold, ground, where, plants, possible[epoch], practical[epoch] & steady.plant.smooth
            )
    return found


@lru_cache(maxsize=16)
def _on_the_model(problem: Problem, wired: WiredPlant, steering: Steering) -> list[dict[int, Aftermath]]:
    """By scenario, with the tuning scenarios first."""
    points = [point for point in operating_points(problem.wired_plant(), steering) if not point.on_the_way]
    found: dict[Ground, list[dict[int, Aftermath]]] = {Ground.TUNING: [], Ground.VALIDATION: []}
    for experiment in wired.all_experiments:
        own = [point for point in points if point.scenario == experiment.name]
        ground = Ground.TUNING if own[0].tuning else Ground.VALIDATION
        asked, words = [point.steady for point in own], [point.words for point in own]
        found[ground].append(_in_scenario(problem, wired, experiment, asked, ground, words))
    return found[Ground.TUNING] + found[Ground.VALIDATION]


@lru_cache(maxsize=8)
def on_other_plants(problem: Problem, plants: Places, steering: Steering) -> dict[str, dict[int, Aftermath]]:
    """By tuning scenario, and by epoch."""
    points = [point for point in operating_points(problem.wired_plant(), steering) if not point.on_the_way]
    found = {}
    for experiment in plants.wired.experiments:
        asked = list(steady_states_in_turn(experiment, directions(steering)))
        words = [point.words for point in points if point.scenario == experiment.name]
        found[experiment.name] = _in_scenario(problem, plants.wired, experiment, asked, plants.ground, words, plants)
    return found


def on_the_model(problem: Problem, controller: Controller, steering: Steering) -> Iterator[Aftermath]:
    """Those worth following, in the order of time."""
    wired = problem.wired_plant(controller)
    for by_epoch in _on_the_model(problem, wired, steering):
        *earlier, last = by_epoch.values()
        if len(earlier) >= _MOST_HOLDS:
            ranges = wired.simulator.ranges(controller, last.hold.experiment)
            both_ways = np.minimum(ranges.highest, -ranges.lowest)[0, list(by_epoch)[:-1]] / wired.plant.output_scales
            chosen = np.argsort(-both_ways.max(axis=1), kind="stable")[: _MOST_HOLDS - 1]
            earlier = [earlier[index] for index in np.sort(chosen)]
        yield from (*earlier, last)


def resting_place(aftermath: Aftermath, controller: Controller, followed: Followed) -> Places | None:
    """Where a run on the model has come to rest, if that is not the steady state asked for.

    Without integral action it rests short of its set points. With spare inputs, or on another branch, it may hold them
    with other inputs.
    """
    hold, problem = aftermath.hold, aftermath.hold.problem
    if problem.plant.equations.wholly_linear or followed.ending.wrong[0]:
        return None
    ideal = hold.idealised.follow(controller) if hold.experiment.imperfect else followed
    if not hold.resting_elsewhere(ideal)[0]:
        return None
    rest = hold.reached(ideal, np.zeros(1, dtype=np.int64))
    words = f"where it rests, {place_words(problem.plant, rest)}"
    wired = problem.wired_plant(controller.feedback).on(rest.plant)
    levels = rest.outputs - problem.plant.rest[:, : rest.outputs.shape[1]]
    return Places(aftermath.ground, wired, [words].__getitem__, levels=levels) if rest.plant.smooth[0] else None
