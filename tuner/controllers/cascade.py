"""One controller that sets another's set points."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller, InnerLoops
from tuner.controllers.composite import Composite
from tuner.controllers.law import LawWriter, clip, maximum, minimum
from tuner.controllers.layout import Gain, Part
from tuner.controllers.sheet import Channels, SettingsSheet, setting
from tuner.plants.linear.system import System, stacked_signals

UNLIMITED = 1e30
"""For an inner set point without limits. It is finite, and fits a 32-bit float."""


@dataclass(frozen=True, eq=False)
class Cascade(Composite):
    """`outer` controls the outputs through the set points of `inner`, which drives the inputs.

    The outer part may ask only for set points that keep the inputs within their limits, so its anti-windup acts when
    an input saturates, as well as at the set points' own limits.
    """

    outer: Annotated[Controller, Part]
    inner: Annotated[Controller, Part]
    inner_sensors: tuple[int, ...]
    """What each inner loop controls, as a position among the outputs and then the `measured` ones."""
    setpoint_min: Annotated[Floats, Gain("INNER", "The limits of the inner set points, from their values at rest.")]
    setpoint_max: Annotated[Floats, Gain("INNER")]
    measured: tuple[str, ...] = ()
    """The sensors and states that it reads after the outputs."""

    type: ClassVar[str] = "cascade"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inner.shape[0], self.outer.shape[1]

    @property
    def extra_sensors(self) -> tuple[str, ...]:
        return self.measured

    def validate(self) -> None:
        limits = self.setpoint_min, self.setpoint_max
        counts = {self.outer.shape[0], self.inner.shape[1], *(limit.shape[-1] for limit in limits)}
        if counts != {len(self.inner_sensors)}:
            raise ValueError("each inner loop needs one sensor, one set point from the outer part, and its limits")
        if not all(0 <= sensor < self.shape[1] + len(self.measured) for sensor in self.inner_sensors):
            raise ValueError("an inner loop reads a sensor that there is not")
        if self.inner.extra_sensors or self.outer.extra_sensors not in ((), self.measured):
            raise ValueError("a part reads states that the cascade does not give it")
        if not (np.isfinite(limits).all() and (self.setpoint_min <= 0).all() and (self.setpoint_max >= 0).all()):
            raise ValueError("the limits of an inner set point count from rest; give finite ones either side of 0")

    @property
    def inner_loops(self) -> InnerLoops:
        return InnerLoops(self.inner, self.inner_sensors)

    def sees_the_outputs(self, part: str) -> bool:
        return part == "outer"

    def _direct_gains(self, sample_time: float) -> Floats:
        """(…, inputs, inner loops): how far a change of an inner set point moves the inputs at once."""
        gains = self.inner.batched().linear(sample_time).d[..., : len(self.inner_sensors)]
        return gains if self.batch_shape else gains[0]

    @cached_property
    def _drives(self) -> tuple[int, ...]:
        """The input that each inner loop moves the most."""
        sizes = np.abs(np.nan_to_num(self.batched()._direct_gains(sample_time=1.0))).max(axis=0)
        return tuple(sizes.argmax(axis=0).tolist())

    @property
    def structure(self) -> Hashable:
        return super().structure, self._drives

    def _setpoint_per_input(self, sample_time: float) -> Floats:
        gains = self._direct_gains(sample_time)[..., self._drives, range(len(self._drives))]
        return np.asarray(1 / np.where(gains != 0, gains, 1 / UNLIMITED))

    def define(self, law: LawWriter) -> None:
        law.explain("The outer part gives the inner part its set points, within what the inputs' limits let it follow.")
        reads = law.indices("inner_sensors", "INNER", "The sensor that each inner loop reads.", self.inner_sensors)
        drives = law.indices("inner_inputs", "INNER", "The input that it drives.", self._drives)
        meaning = "The change of an inner set point that moves that input by 1."
        per_input = law.constant("setpoint_per_input", "INNER", meaning, Cascade._setpoint_per_input)
        inner_y = law.sensors[reads]
        last_setpoint = law.memory("last_setpoint", reads.axis, "the inner set points a sample ago", start=inner_y)
        last_reading = law.memory("last_reading", reads.axis, "the inner readings a sample ago", start=inner_y)
        with law.after_manual():
            law.set(last_setpoint, inner_y, "Bumpless: the inner loops start with no error.")
            law.set(last_reading, inner_y)
        holding = law.step("holding", last_setpoint + inner_y - last_reading, "It would leave the input where it is.")
        to_low = law.step("to_low", per_input * (law.low - law.last)[drives])
        to_high = law.step("to_high", per_input * (law.high - law.last)[drives])
        ends = law.gain("setpoint_min"), law.gain("setpoint_max")
        lowest = law.step("lowest", clip(holding + minimum(to_low, to_high), *ends))
        highest = law.step("highest", clip(holding + maximum(to_low, to_high), *ends))
        setpoint = law.include("outer", last=last_setpoint, low=lowest, high=highest)
        law.set(last_setpoint, setpoint)
        law.set(last_reading, inner_y)
        law.send(law.include("inner", r=setpoint, y=inner_y, level=inner_y, sensors=inner_y))

    def linear(self, sample_time: float) -> System:
        outer = self.outer.linear(sample_time)
        inner = self.inner.linear(sample_time)
        loops = len(self.inner_sensors)
        # Every signal as a matrix over [the outer part's states; the inner part's; r; y].
        sizes = [outer.a.shape[-1], inner.a.shape[-1], self.shape[1], self.shape[1] + len(self.measured)]
        outer_states, inner_states, r, y = stacked_signals(*sizes)
        into_outer = np.vstack([r, y])[: outer.b.shape[-1]]
        setpoints = outer.c @ outer_states + outer.d @ into_outer
        readings = y[list(self.inner_sensors)]
        u = inner.c @ inner_states + inner.d[..., :loops] @ setpoints + inner.d[..., loops:] @ readings
        steps = [
            outer.a @ outer_states + outer.b @ into_outer,
            inner.a @ inner_states + inner.b[..., :loops] @ setpoints + inner.b[..., loops:] @ readings,
        ]
        return System.of_rows(np.concatenate(steps, axis=1), u)

    def channels_of(self, part: str, channels: Channels) -> Channels:
        inner = [channels.sensors[position] for position in self.inner_sensors]
        if part == "inner":
            return replace(channels, outputs=inner, sensors=inner)
        return replace(super().channels_of(part, channels), inputs=inner)

    def settings(self, channels: Channels) -> SettingsSheet:
        outer = self.outer.settings(self.channels_of("outer", channels))
        inner = self.inner.settings(self.channels_of("inner", channels))
        equations = [
            "The outer loop's u is the inner loop's set point. Run the outer loop first.",
            "Stop the outer integral while the input is at a limit: connect the inner block's windup signal to it.",
        ]
        for position, low, high in zip(self.inner_sensors, self.setpoint_min, self.setpoint_max, strict=True):
            sensor = channels.sensors[position]
            ends = (("at least", low), ("at most", high))
            held = [f"{words} {setting(sensor.rest + end, sensor.unit)}" for words, end in ends if abs(end) < UNLIMITED]
            if held:
                equations.append(f"The set point of {sensor.name} is {' and '.join(held)}.")
        equations += [f"Outer: {outer.equations[0]}", f"Inner: {inner.equations[0]}"]
        equations += dict.fromkeys(outer.equations[1:] + inner.equations[1:])
        grids = [grid._replace(title=f"Outer {grid.title.lower()}") for grid in outer.grids]
        grids += [grid._replace(title=f"Inner {grid.title.lower()}") for grid in inner.grids]
        form = f"Cascade: outer {outer.form.removesuffix(f', {channels.schedule}')}; inner {inner.form}"
        return SettingsSheet(form, equations, grids, essential=len(grids))
