"""The one way to follow a run to its end: after an event it is left alone, for longer and longer, until it is quiet."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from tuner.arrays import Bools, Floats, Ints
from tuner.controllers.base import Controller
from tuner.judge.frequency.nyquist import PEAKS, sweep
from tuner.judge.linear_figures import leaves_no_offset
from tuner.judge.outcomes.hunting import allowance
from tuner.judge.outcomes.naming import WINDOWS, Course, Ending, Expectation, Outcome, name_outcome
from tuner.judge.problem import Problem
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.continuation import SteadyStates
from tuner.plants.linear.frequency_response import Triangular
from tuner.plants.plant import Plant
from tuner.simulation.experiment import Experiment
from tuner.simulation.integrators import can_refine, least_substeps
from tuner.simulation.simulator import EpochRanges

_FIRST_HOLD, _LAST_HOLD, _GROWTH = 2, 32, 4
"""How long a hold lasts, in lengths of its scenario, and the factor from one to the next."""
_SHORTEST_LAST_HOLD = 16_000
"""In samples, so that a scenario which is too short for its plant does not make a slow loop look lost."""
_MOST_STEPS = 250_000
"""Of integration in one hold, unless the scenario itself takes more."""
_QUICK_STAGES = 2
_REFINEMENTS = 4
_MOST_REFINED_STEPS = 1_000_000
_SAME_SWING = 0.7
"""Chatter from the integration at least halves with its steps."""
_SIDES = 0.99, 1.01
_SAME_INPUT = 0.05
"""As a share of its scale and its move together."""
_ROUNDING, _ROUNDING_OF_ZERO = 1e-6, 1e-12
"""An error is mere rounding below the first share of its set point, or the second of its scale."""


@lru_cache(maxsize=128)
def stages(experiment: Experiment, epoch: int) -> list[Experiment]:
    """The experiment up to this epoch, which goes on for longer in each. That time is cut into WINDOWS epochs."""
    own = int(experiment.starts[epoch + 1] - experiment.starts[epoch])
    longest = min(max(_LAST_HOLD * experiment.samples, _SHORTEST_LAST_HOLD), _MOST_STEPS // least_substeps(experiment))
    lengths = [min(_FIRST_HOLD * experiment.samples, longest)]
    while lengths[-1] < longest:
        lengths.append(min(_GROWTH * lengths[-1], longest))
    return [experiment.held(epoch, length, WINDOWS) for length in sorted({max(n, own, WINDOWS) for n in lengths})]


class Followed(NamedTuple):
    ending: Ending
    stage: Experiment
    """The run that showed it."""
    ranges: EpochRanges


def _affordable(stage: Experiment, level: int) -> bool:
    return stage.samples * least_substeps(stage) * 2**level <= _MOST_REFINED_STEPS and can_refine(stage, level)


def _agree(coarse: Ending, fine: Ending) -> Bools:
    """Steps that are too long can make a sound loop chatter or overflow. That changes with the steps."""
    with np.errstate(invalid="ignore"):
        same_swing = fine.swing.max(axis=1) > _SAME_SWING * coarse.swing.max(axis=1)
    finite = np.isfinite(fine.swing).all(axis=1)
    return np.asarray((coarse.outcome == fine.outcome) & finite & (same_swing | (fine.outcome != Outcome.SWINGS)))


@dataclass(frozen=True, eq=False)
class Hold:
    """An experiment up to one of its epochs, which then goes on. It has many plants, or is run by many controllers."""

    problem: Problem
    wired: WiredPlant
    experiment: Experiment
    epoch: int
    asked: SteadyStates
    """Where each of the experiment's plants should come to rest."""
    _linear: dict[WiredPlant, WiredPlant] = field(default_factory=dict, init=False)

    @cached_property
    def within_reach(self) -> Bools:
        return self.asked.reachable_with_reserve

    @cached_property
    def idealised(self) -> "Hold":
        """With ideal actuators and sensors."""
        return replace(self, experiment=self.experiment.idealised)

    @cached_property
    def on_either_side(self) -> list["Hold"]:
        """With the actuators a little weaker, and a little stronger, so that no search ends on a knife edge."""

        def with_gain(plant: Plant, factor: float) -> Plant:
            gains = {f"{name}.gain": factor * plant.parameters[f"{name}.gain"] for name in plant.inputs}
            return replace(plant, parameters={**plant.parameters, **gains})

        sides = ([with_gain(plant, factor) for plant in self.experiment.regimes] for factor in _SIDES)
        return [replace(self, experiment=replace(self.experiment, regimes=regimes)) for regimes in sides]

    def _named(self, ranges: EpochRanges, stage: Experiment, expected: Expectation) -> Ending:
        plant = self.wired.simulator.plant
        offsets = stage.offsets[:, : len(plant.outputs)]  # A sensor's offset is no fault of the controller's.
        states = np.insert(ranges.states, 0, stage.states, axis=1)
        rest = np.where(self.asked.reachable[:, None], self.asked.plant.states, stage.states)
        with np.errstate(all="ignore"):
            course = Course(
                highest=(ranges.highest - offsets) / plant.output_scales,
                lowest=(ranges.lowest - offsets) / plant.output_scales,
                states=(states - rest[:, None]) / self.problem.plant.state_units,
                saturated=ranges.saturated,
            )
        ending = name_outcome(course, expected)
        # Where the states do not show it, other inputs may hold the same steady state.
        moves = np.stack(np.broadcast_arrays(ranges.commands, self.asked.commands - plant.nominal_inputs))
        other_inputs = np.ptp(moves, axis=0) > _SAME_INPUT * (np.abs(moves).max(axis=0) + plant.input_scales)
        return ending._replace(as_asked=ending.as_asked & ~(ending.quiet & other_inputs.any(axis=1)))

    def follow(self, controller: Controller, level: int = 0, *, thorough: bool = True) -> Followed:
        """By simulation alone, with the steps halved `level` times.

        If `thorough`, a bad end must last through the longest hold, and through still shorter steps.
        """
        plant = self.wired.simulator.plant
        rounding = _ROUNDING * np.abs(self.experiment.setpoints[:, self.epoch]) / plant.output_scales
        offset_free = leaves_no_offset(controller, plant.sample_time)
        expected = Expectation(
            self.within_reach, offset_free, rounding=rounding + _ROUNDING_OF_ZERO, beyond_reach=~self.asked.reachable
        )
        to_run = stages(self.experiment, self.epoch)[: None if thorough else _QUICK_STAGES]
        if self.experiment.imperfect:
            # A loop that does not settle even with ideal actuators and sensors has no excuse.
            sound = ~self.idealised.follow(controller, level, thorough=thorough).ending.wrong
            expected = expected._replace(hunting=sound[:, None] * allowance(self.wired, controller))
            to_run = to_run[-1:]  # A stuck actuator keeps a loop quiet for as long as the integral takes to free it.

        while level and not _affordable(to_run[0], level):
            level -= 1
        earlier = None
        for halvings in range(level, level + _REFINEMENTS + 1):
            for stage in to_run:
                ranges = self.wired.simulator.ranges(controller, stage, halvings, with_states=True)
                ending = self._named(ranges, stage, expected)
                if ending.quiet.all() or not can_refine(stage, halvings + 2):  # The next is four times as long.
                    break
            in_doubt = ending.wrong & (self.within_reach | (len(self.within_reach) == 1))
            if plant.equations.linear or not thorough or not in_doubt.any():
                return Followed(ending, stage, ranges)
            confirmed = np.zeros_like(in_doubt) if earlier is None else _agree(earlier, ending)
            if confirmed[in_doubt].all() or not _affordable(stage, halvings + 1):
                break
            earlier, to_run = ending, to_run[to_run.index(stage) :]
        chatter = (ending.outcome == Outcome.SWINGS) & ending.slight & ~confirmed
        return Followed(ending._replace(outcome=np.where(chatter, Outcome.SETTLES, ending.outcome)), stage, ranges)

    def reached(self, followed: Followed, lanes: Ints) -> SteadyStates:
        """Where these lanes are at the end of their runs."""
        asked = self.asked.take(lanes % len(self.within_reach))
        ranges, plant = followed.ranges, asked.plant
        states = ranges.states[lanes, -1]
        inputs = plant.nominal_values + asked.loads
        inputs[:, : len(plant.inputs)] += ranges.commands[lanes]
        at_a_limit = (states[:, None] == plant.balance.bounds).any(axis=1)
        there = replace(
            plant, states=states, resting_inputs=inputs, pinned=at_a_limit, at_rest=np.ones(len(lanes), bool)
        )
        return SteadyStates(there, there.rest[:, : len(plant.outputs)], asked.loads)

    def levels(self) -> Floats:
        """(plants, outputs): the set points, counted from rest as a controller counts them."""
        setpoints = self.experiment.setpoints[:, self.epoch]
        return np.asarray(setpoints - self.experiment.regimes[0].rest[:, : setpoints.shape[1]])

    def as_asked(self, controller: Controller) -> WiredPlant:
        """The plants at the steady states asked for, wired for this controller's feedback."""
        wired = self.problem.wired_plant(controller.feedback)
        if wired not in self._linear:
            self._linear[wired] = wired.on(self.asked.plant)
        return self._linear[wired]

    def resting_elsewhere(self, followed: Followed) -> Bools:
        """(lanes,): those that have come to rest, with every loop closed, away from the steady state asked for."""
        ending = followed.ending
        return ~ending.wrong & ending.quiet & ~ending.as_asked & ~followed.ranges.saturated.any(axis=1)

    def highest_ms(self, controller: Controller) -> tuple[float, int]:
        """On the search's grid, over the steady states asked for at which the loop is stable; and the plant with it."""
        wired = self.as_asked(controller)
        law = Triangular(wired.feedback(self._law(controller))).response(np.exp(1j * wired.coarse_angles))
        found = sweep(wired.coarse_response, law, len(wired.plant.outputs), np.equal(PEAKS, "ms"))
        peaks = np.where(found.stable[0] & self.within_reach, found.peaks[0, :, PEAKS.index("ms")], 0.0)
        return float(peaks.max()), int(peaks.argmax())

    def _law(self, controller: Controller) -> Controller:
        return controller.feedback.at(np.median(self.levels(), axis=0))

    @property
    def has_one_loop(self) -> bool:
        """Whether the loop is at every steady state what it is at the start."""
        return self.wired.plant.equations.wholly_linear and len(self.experiment.regimes) == 1

    def end(self, controller: Controller, level: int = 0, *, thorough: bool = True) -> Followed:
        """As `follow`; but a run has settled only at a steady state where the loop is stable."""
        followed = self.follow(controller, level, thorough=thorough)
        if self.has_one_loop:
            return followed
        ideal = self.idealised.follow(controller, level, thorough=thorough) if self.experiment.imperfect else followed
        law = self._law(controller)
        parked = ideal.ending.as_asked & self.asked.reachable & self.asked.plant.smooth
        if parked.any():
            parked &= self.as_asked(controller).grows(law)
        if len(lanes := np.flatnonzero(self.resting_elsewhere(ideal))):
            there = self.problem.wired_plant(law).on(self.reached(ideal, lanes).plant)
            parked[lanes] = there.plant.smooth & there.grows(law.take(lanes) if law.batch_shape else law)
        outcome = np.where(parked & ~followed.ending.wrong, Outcome.PARKS, followed.ending.outcome)
        return followed._replace(ending=followed.ending._replace(outcome=outcome))
