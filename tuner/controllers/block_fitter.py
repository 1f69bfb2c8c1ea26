"""Puts a PID into a block, on one plant."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.controllers.block_pid import SHARE_AT_ONCE, BlockPID
from tuner.controllers.blocks import NO_LIMIT, Installation, Loop, Translator, Tuning
from tuner.controllers.blocks.scales import setpoints_of
from tuner.controllers.blocks.translation import direction_of
from tuner.controllers.pid import PID
from tuner.errors import InputError, NotApplicableError
from tuner.plants.spec.block import BlockSpec
from tuner.plants.spec.plant import PlantSpec
from tuner.plants.spec.schema import Scenario, cold_scenario

Ends = tuple[int, int]
"""The positions of a loop's input and output."""


class BlockFitter:
    """Building one checks the block against the plant, and raises InputError where they do not fit."""

    def __init__(
        self,
        block: BlockSpec,
        plant: PlantSpec,
        sample_time: float,
        readings: Floats,
        scenarios: Sequence[Scenario] = (),
    ) -> None:
        """`readings` (outputs,) are those at rest. A block that watches its reading is set to allow the `scenarios`."""
        self.block = block
        self._unwired = Installation.unwired(block, plant, sample_time)
        inputs = plant.manipulated.values()
        self._shape = len(inputs), len(plant.controlled)
        self._room = np.clip([np.subtract(item.bounds, item.nominal) for item in inputs], -NO_LIMIT, NO_LIMIT)
        self._setpoints = [
            list(setpoints_of(name, float(reading), scenarios))
            for name, reading in zip(plant.controlled, readings, strict=False)
        ]
        can_seed = block.law.start == "rest" and block.setting_for("input_at_rest", "integral_at_rest")
        cold = cold_scenario(plant, scenarios) if can_seed else None
        starts = [cold.initial.get(name, item.nominal) if cold else None for name, item in plant.manipulated.items()]
        self._translators = {
            (row, column): Translator(
                self._unwired, Loop.of(block, plant, row, column, self._setpoints[column]).starting(starts[row])
            )
            for row, column in np.ndindex(self._shape)
        }
        self._translators[0, 0].check_period()
        for column, setpoints in enumerate(self._setpoints):
            self._translators[0, column].check_setpoints(setpoints)

    def __call__(self, controller: Controller) -> BlockPID:
        """The same numbers in the block, as far as it takes them. Raises NotApplicableError where it cannot run them.

        A batch may hold designs that the block cannot run, for a search to pass through. A single design may not.
        """
        if isinstance(controller, BlockPID) and controller.block.definition is self.block:
            return controller if controller.batch_shape else self._checked(controller)
        if not isinstance(controller, PID):
            raise self.refusal("this design is more than that")
        tunings = {ends: self._translators[ends].nearest(tuning) for ends, tuning in self._loops(controller)}
        return self._assembled(tunings, [self._translators[ends].loop for ends in tunings], controller.batch_shape)

    def refusal(self, reason: str) -> NotApplicableError:
        return NotApplicableError(
            f"The block {self.block.name} is one PID for each loop, and {reason}. "
            "To tune this strategy for exported code instead, give it block = false."
        )

    def matching(self, controller: PID) -> BlockPID:
        """For one design: the nearest response, and not the same numbers.

        Integrals differ in how much of a sample's error acts at once, and proportional action makes up for that.
        """
        theirs = controller.block.definition.law.integral if isinstance(controller, BlockPID) else "trapezoid"
        share = SHARE_AT_ONCE[theirs] - SHARE_AT_ONCE[self.block.law.integral]
        shift = share * self._unwired.sample_time * controller.ki
        shift = np.where(np.abs(shift) < np.abs(controller.kp), shift, 0.0)
        kp = controller.kp + shift
        from_setpoint = (controller.kp * controller.b + shift).sum(axis=0)
        b = np.divide(from_setpoint, kp.sum(axis=0), out=np.ones(self._shape[1]), where=kp.sum(axis=0) != 0)
        return self(PID(kp, controller.ki, controller.kd, controller.tf, b))

    def given(self, settings: Mapping[Ends, Mapping[str, Any]], places: list[str]) -> BlockPID:
        """From a user's settings in the block's own terms. `places` name the loops in a message."""
        tunings = {}
        loops = []
        for (ends, given), place in zip(settings.items(), places, strict=True):
            try:
                idle = self._tuning(ends[0], 0.0, 0.0, 0.0, 0.0, 1.0)
                translator = self._translators[ends].trusting(given).seeded_by(given, idle)
                translator.check_setpoints(self._setpoints[ends[1]])
                tunings[ends] = translator.tuning(given, idle)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            loops.append(translator.loop)
        return self._assembled(tunings, loops, ())

    def _tuning(self, row: int, kp: Any, ki: Any, kd: Any, tf: Any, b: Any) -> Tuning:
        """With the input's limits for the output and the integral."""
        low, high = self._room[row]
        return Tuning(kp, ki, kd, tf, b, low, high, low, high)

    def _loops(self, pid: PID) -> Iterator[tuple[Ends, Tuning]]:
        used = np.reshape([pid.kp, pid.ki, pid.kd], (-1, *self._shape)).any(axis=0)
        for column, row in np.argwhere(used.T).tolist():
            kp, ki, kd = (gain[..., row, column] for gain in (pid.kp, pid.ki, pid.kd))
            yield (row, column), self._tuning(row, kp, ki, kd, pid.tf[..., column], pid.b[..., column])

    def _assembled(self, tunings: Mapping[Ends, Tuning], loops: list[Loop], batch: tuple[int, ...]) -> BlockPID:
        if any(len(set(positions)) < len(tunings) for positions in zip(*tunings, strict=True)):
            raise self.refusal("this design has cross terms between the loops")
        inputs, outputs = self._shape
        kp, ki, kd = np.zeros((3, *batch, inputs, outputs))
        tf = np.zeros((*batch, outputs))
        b = np.ones((*batch, outputs))
        low, high, integral_low, integral_high = (np.full((*batch, inputs), sign * NO_LIMIT) for sign in (-1, 1, -1, 1))
        for (row, column), tuning in tunings.items():
            kp[..., row, column] = tuning.kp
            ki[..., row, column] = tuning.ki
            kd[..., row, column] = tuning.kd
            tf[..., column] = tuning.tf
            b[..., column] = tuning.b
            low[..., row] = tuning.low
            high[..., row] = tuning.high
            integral_low[..., row] = tuning.integral_low
            integral_high[..., row] = tuning.integral_high
        block = self._unwired.model_copy(update={"loops": loops})
        controller = BlockPID(
            kp, ki, kd, tf, b, low=low, high=high, integral_low=integral_low, integral_high=integral_high, block=block
        )
        return controller if batch else self._checked(controller)

    def _checked(self, controller: BlockPID) -> BlockPID:
        for loop in controller.block.loops:
            if obstacle := self._obstacle(loop, controller.tuning(loop)):
                raise NotApplicableError(f"The block {self.block.name} cannot run the loop {loop.name}: {obstacle}.")
        return controller

    def _obstacle(self, loop: Loop, tuning: Tuning) -> str | None:
        block = self.block
        reset_time = block.setting_for("ti")
        if block.units.cooler == "never" and direction_of(tuning) < 0:
            return "it only runs loops in which more input raises the output"
        if not (tuning.kp or tuning.ki or tuning.kd) or (tuning.kp == 0 and (reset_time or block.setting_for("td"))):
            return "its gain multiplies every term, so it needs proportional action"
        if tuning.ki == 0 and reset_time and reset_time.off is None:
            return "its integral cannot be turned off"
        needs_bias = loop.input_at_rest != loop.zero or (tuning.b != 1 and loop.reading_at_rest != loop.reading_zero)
        if tuning.ki == 0 and block.law.start == "zero" and needs_bias:
            return f"it has no bias, so it needs integral action to hold {loop.input} at its value at rest"
        return None
