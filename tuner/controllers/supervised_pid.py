"""PID loops whose gains a fuzzy system moves at each sample."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

from tuner.arrays import Floats
from tuner.controllers.base import Equivalent
from tuner.controllers.fuzzy_base import FuzzyLoops
from tuner.controllers.law import LawWriter, filtered_slope, integrate, send_by_loop, trapezoid
from tuner.controllers.layout import Gain
from tuner.controllers.pid import PID
from tuner.controllers.sheet import Channels, SettingsSheet, setting
from tuner.text import Grid


@dataclass(frozen=True, eq=False)
class SupervisedPID(FuzzyLoops):
    """With slope the filtered rate of change of y, and advice = g(ge·e, −gd·slope),

    kp, ki and kd are multiplied by 1 + depth_p·advice, 1 + depth_i·advice and 1 + depth_d·advice.
    """

    kp: Annotated[Floats, Gain("LOOPS", "The gains at rest, and the time constant of the derivative's filter.")]
    ki: Annotated[Floats, Gain("LOOPS")]
    kd: Annotated[Floats, Gain("LOOPS")]
    tf: Annotated[Floats, Gain("LOOPS", nonnegative=True)]
    ge: Annotated[Floats, Gain("LOOPS", "The supervisor's scaling factors, on the error and on the slope.")]
    gd: Annotated[Floats, Gain("LOOPS")]
    depth_p: Annotated[Floats, Gain("LOOPS", "How far the supervisor moves each gain.")]
    depth_i: Annotated[Floats, Gain("LOOPS")]
    depth_d: Annotated[Floats, Gain("LOOPS")]

    type: ClassVar[str] = "supervised-pid"

    def define(self, law: LawWriter) -> None:
        law.explain(
            "Each loop is u = kp e + integral(ki e) - kd slope, with e = r - y, by the trapezoid rule.",
            "slope is dy/dt through the filter 1/(TF s + 1). Each gain is its value at rest times",
            "1 + DEPTH g(GE e, -GD slope).",
        )
        reads, drives = self._wiring(law)
        gain = {name: law.gain(name) for name in self.layout().gains}
        integral = law.memory("integral", drives.axis, "the integral term, in the input's unit", law.last[drives])
        e = law.step("e", law.r[reads] - law.y[reads])
        slope = filtered_slope(law, law.y[reads], gain["tf"])
        advice = law.step("advice", law.surface(gain["ge"] * e, -gain["gd"] * slope))
        kp = law.step("kp", gain["kp"] * (1 + gain["depth_p"] * advice))
        kd = law.step("kd", gain["kd"] * (1 + gain["depth_d"] * advice))
        change = gain["ki"] * law.dt / 2 * (1 + gain["depth_i"] * advice) * trapezoid(law, e)
        send_by_loop(law, integrate(law, integral, kp * e - kd * slope + integral, change, at=drives), drives)

    def equivalent(self, advice: float = 0.0) -> PID:
        kp = self.kp * (1 + self.depth_p * advice)
        ki = self.ki * (1 + self.depth_i * advice)
        kd = self.kd * (1 + self.depth_d * advice)
        return self._pid(kp, ki, kd, self.tf)

    @cached_property
    def equivalents(self) -> list[Equivalent]:
        """Unless it keeps every limit at both ends, a search would break them whenever the error is large."""
        ends = {"low": self.table.min(), "high": self.table.max()}
        return [
            Equivalent(self.equivalent(advice), f"at the {end} end of its gain schedule", everyday=True)
            for end, advice in ends.items()
        ]

    def settings(self, channels: Channels) -> SettingsSheet:
        at_rest = self.equivalent().settings(channels)
        rows = []
        for loop, (i, j) in enumerate(zip(self.loop_outputs, self.loop_inputs, strict=True)):
            factors = self.ge, self.gd, self.depth_p, self.depth_i, self.depth_d
            rows.append([channels.loop_name(i, j), *(setting(factor[loop]) for factor in factors)])
        supervision = [
            "At each sample, the proportional, integral and derivative gains are multiplied by 1 + Dp·a, 1 + Di·a "
            "and 1 + Dd·a. The integral gain acts before the integral.",
            "a = g(Ge·e, −Gd·dy/dt), and dy/dt passes a filter 1/(Tf·s + 1).",
            self._surface_sentence(),
        ]
        return SettingsSheet(
            f"With a fuzzy supervisor: {at_rest.form}",
            at_rest.equations + supervision,
            [
                at_rest.grids[0]._replace(title="Loops at rest"),
                Grid("Supervisor", ["Loop", "Ge", "Gd", "Dp", "Di", "Dd"], rows),
            ],
        )
