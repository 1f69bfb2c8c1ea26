"""A Takagi-Sugeno blend of local PIDs, for a plant whose gain moves with its outputs."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.controllers.law import (
    LawWriter,
    Term,
    clip,
    filtered_slope,
    integrate,
    maximum,
    minimum,
    send_by_loop,
    trapezoid,
)
from tuner.controllers.layout import Gain
from tuner.controllers.pid import PID
from tuner.controllers.sheet import Channels, SettingsSheet, setting
from tuner.plants.linear.system import System
from tuner.text import Grid, quotient

_ENDLESS = 1e30
"""The width of a schedule's outer sides. It is finite, and fits a 32-bit float."""


def _sides(inner: Floats, outer: float) -> tuple[Floats, Floats]:
    """A value for each triangle's left side, and for its right, from those for the gaps between the points."""
    end = np.full((*inner.shape[:-1], 1), outer)
    return np.concatenate([end, inner], axis=-1), np.concatenate([inner, end], axis=-1)


def _widths(points: Floats) -> tuple[Floats, Floats]:
    return _sides(np.diff(points), _ENDLESS)


def _slopes(points: Floats) -> tuple[Floats, Floats]:
    """The outer sides are level, so the end rules hold beyond the ends."""
    return _sides(1 / np.diff(points), 0.0)


def _in_a_row(values: Floats) -> Floats:
    """(…, loops, points) as (…, rules)."""
    return values.reshape(*values.shape[:-2], -1)


def _by_loop(values: Floats) -> Floats:
    """(…, loops, points) as (…, loops, rules), with zeros for the other loops' rules."""
    loops = values.shape[-2]
    return _in_a_row(np.eye(loops)[:, :, None] * values[..., None, :, :])


@dataclass(frozen=True, eq=False)
class ScheduledPID(Controller):
    """Output i drives `loop_inputs[i]`. Each of its rules reads "if the output is near this point, use these gains".

    The memberships are triangles that add up to 1. The rules' increments are blended, and not their outputs: each
    small move of y changes the input by the gains at that y. So a moving schedule gives no bump, and the loop's gain
    is everywhere that of the local PID. Summed from y to r, those increments are each rule's gain times its `span`,
    the area under its membership between the two. With the same gains in every rule, it is a plain PID.
    """

    input_count: int
    loop_inputs: tuple[int, ...]
    points: Annotated[Floats, Gain("NY POINTS", "The output, from rest, at which each rule holds fully.")]
    kp: Annotated[Floats, Gain("NY POINTS")]
    ki: Annotated[Floats, Gain("NY POINTS")]
    kd: Annotated[Floats, Gain("NY POINTS")]
    tf: Annotated[Floats, Gain("NY", "Time constants of the derivative's filter.", nonnegative=True)]

    family: ClassVar[str] = "fuzzy"
    type: ClassVar[str] = "scheduled-pid"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.input_count, len(self.loop_inputs)

    @property
    def structure(self) -> Hashable:
        return self.input_count, self.loop_inputs

    def validate(self) -> None:
        distinct = {source for source in self.loop_inputs if 0 <= source < self.input_count}
        if len(distinct) < len(self.loop_inputs):
            raise ValueError("bad loops")
        if not self.points.shape[-1] or not (np.diff(self.points) > 0).all():
            raise ValueError("the points of a schedule must rise")

    def _blend(self, law: LawWriter, e: Term) -> tuple[Term, Term]:
        """For each rule: its membership at the reading, and the area under it from there to the set point."""
        loops, count = self.points.shape[-2:]
        owners = np.arange(loops).repeat(count).tolist()
        owner = law.indices("owner", "RULES", "The loop that each rule belongs to.", owners)

        def by_rule(name: str, get: Callable[[Floats], Floats], meaning: str = "") -> Term:
            return law.constant(name, "RULES", meaning, lambda own, _: _in_a_row(get(own.points)))

        peak = by_rule("peak", np.asarray, "Each rule's triangle: its peak, from Y0; its sides' widths and slopes.")
        left = by_rule("left", lambda points: _widths(points)[0])
        right = by_rule("right", lambda points: _widths(points)[1])
        rise = by_rule("rise", lambda points: _slopes(points)[0])
        fall = by_rule("fall", lambda points: _slopes(points)[1])

        def area(name: str, distance: Term) -> Term:
            below = law.step(f"{name}_below", minimum(distance, 0.0))
            above = law.step(f"{name}_above", maximum(distance, 0.0))
            return distance + (rise * below * below - fall * above * above) / 2

        here = law.step("here", clip(law.level[owner] - peak, -left, right), "How far y and r are from each peak.")
        there = law.step("there", clip(law.level[owner] + e[owner] - peak, -left, right))
        membership = law.step("membership", 1 + minimum(rise * here, -fall * here))
        return membership, law.step("span", area("there", there) - area("here", here))

    def define(self, law: LawWriter) -> None:
        law.explain(
            "Each loop is u = RULE_KP span + integral(RULE_KI span) - kd slope, by the trapezoid rule.",
            "A rule's span is the area under its membership from y to r; a loop's spans add up to r - y.",
            "kd is RULE_KD, weighted by the memberships at y. slope is dy/dt through the filter 1/(TF s + 1).",
        )

        def rule_gains(name: str, meaning: str = "") -> Term:
            return law.constant(f"rule_{name}", "NY RULES", meaning, lambda own, _: _by_loop(getattr(own, name)))

        membership, span = self._blend(law, law.step("e", law.r - law.y))
        proportional = law.step("proportional", rule_gains("kp", "The rules' gains, with a row for each loop.") @ span)
        change = law.dt / 2 * trapezoid(law, law.step("pull", rule_gains("ki") @ span))
        kd = law.step("kd", rule_gains("kd") @ membership)
        slope = filtered_slope(law, law.y, law.gain("tf"))
        drives = law.indices("drives", "NY", "The input that each loop drives.", self.loop_inputs)
        integral = law.memory("integral", drives.axis, "the integral term, in the input's unit", law.last[drives])
        send_by_loop(law, integrate(law, integral, proportional - kd * slope + integral, change, at=drives), drives)

    @property
    def schedule(self) -> Floats:
        return self.points

    def at(self, levels: Floats) -> PID:
        rise, fall = _slopes(self.points)
        distance = levels[:, None] - self.points
        membership = np.clip(1 + np.minimum(rise * distance, -fall * distance), 0.0, 1.0)
        routing = np.eye(self.input_count)[:, self.loop_inputs]
        kp, ki, kd = (routing * (gain * membership).sum(axis=-1)[..., None, :] for gain in (self.kp, self.ki, self.kd))
        return PID(kp, ki, kd, self.tf)

    def linear(self, sample_time: float) -> System:
        return self.at(np.zeros(self.shape[1])).linear(sample_time)

    def settings(self, channels: Channels) -> SettingsSheet:
        time = channels.time_unit
        rows = []
        for i, j in enumerate(self.loop_inputs):
            output = channels.outputs[i]
            u_unit = channels.inputs[j].unit
            for point, kp, ki, kd in zip(self.points[i], self.kp[i], self.ki[i], self.kd[i], strict=True):
                gains = [
                    setting(kp, quotient(u_unit, output.unit)),
                    setting(ki, quotient(u_unit, output.unit, time)),
                    setting(kd, quotient("·".join(filter(None, (u_unit, time))), output.unit)),
                ]
                level = setting(output.rest + point, output.unit)
                rows.append([channels.loop_name(i, j), level, *gains, setting(self.tf[i], time)])
        equations = [
            "u = u0 + Kp·e + ∫Ki·e dt − Kd·dy/dt,  e = r − y; dy/dt passes a filter 1/(Tf·s + 1).",
            "The gains run in straight lines between the rows, and stay level beyond the ends.",
            "Kd is taken at y. Kp and Ki are their means from y to r, so that a change of gain gives no bump.",
        ]
        form = f"Takagi-Sugeno blend of {self.points.shape[-1]} PIDs a loop, {channels.schedule}"
        return SettingsSheet(form, equations, [Grid("Schedule", ["Loop", "At y", "Kp", "Ki", "Kd", "Tf"], rows)])
