"""A PID as someone else's block computes it. One law covers them all; a block file picks among its parts."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import isclose, isfinite
from typing import Annotated, Any, ClassVar

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.controllers.block_sheet import OTHER_FORMS, block_sheet
from tuner.controllers.blocks import NO_LIMIT, Installation, Loop, Translator, Tuning, Value
from tuner.controllers.blocks.quantities import samples_averaged, tracking_time
from tuner.controllers.closed_forms import integrator, parallel
from tuner.controllers.law import LawWriter, trapezoid
from tuner.controllers.law.terms import Term, clip, if_less, minimum
from tuner.controllers.layout import Gain
from tuner.controllers.pid import PID
from tuner.controllers.sheet import Channels, SettingsSheet
from tuner.plants.linear.system import System
from tuner.plants.spec.block import FILTERS, BlockLaw, is_outdated
from tuner.text import listed

SHARE_AT_ONCE = {"backward": 1.0, "trapezoid": 0.5, "forward": 0.0}
"""By kind of integral: how much of a sample's error acts within that sample."""
_FOUR_POINT = np.array([0.3, 0.4, 0.3])
"""The weights that this derivative gives to the last three changes."""
_OFF = 1e-9
"""An output is at its lower limit within this share of its range."""
_SAME_WEIGHT = 1e-6
_ON_TIME = 0.02
"""A sample time within this share of a block's own is that one."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockPID(PID):
    """One block for each loop. The gains are a `PID`'s, in the study's units; `block_settings` gives the block's own.

    It starts as if it had been at rest, and the set point had then moved to where it is.
    """

    low: Annotated[Any, Gain("NU", "The block's own output limits, from U0. It knows no rate limit.", "BLOCK_LOW")]
    high: Annotated[Any, Gain("NU", symbol="BLOCK_HIGH")]
    integral_low: Annotated[Any, Gain("NU", "The limits of its integral term, from U0.")]
    integral_high: Annotated[Any, Gain("NU")]
    block: Installation

    type: ClassVar[str] = "block-pid"

    @property
    def _law(self) -> BlockLaw:
        return self.block.other_law or self.block.definition.law

    @property
    def _is_four_point(self) -> bool:
        return self._law.derivative == "four-point" and not self.block.definition.setting_for(*FILTERS)

    @property
    def _taps(self) -> int:
        """The most changes that its slope is a weighted mean of; 0 if it has a first-order filter, or none."""
        if self._is_four_point:
            return len(_FOUR_POINT)
        setting = self.block.definition.setting_for("samples")
        return int(setting.max or 0) if setting else 0

    @property
    def structure(self) -> Hashable:
        return self.has_derivative, self._law, self._taps

    def validate(self) -> None:
        inputs, outputs = self.shape
        if any(loop.row >= inputs or loop.column >= outputs for loop in self.block.loops):
            raise ValueError("bad loops")

    # The law.

    def define(self, law: LawWriter) -> None:
        kind = self._law
        law.explain(
            f"A PID block's law: a {kind.integral} integral, the derivative on the {kind.derivative_on}, "
            f"and anti-windup: {kind.anti_windup}."
        )
        inputs = law.last.axis
        preset = law.constant("preset", "NU", "1 where the integral starts at the input.", lambda own, _: own._preset)
        integral = law.memory("integral", inputs, "the integral term, in the input's unit", start=preset * law.last)
        e = law.step("e", law.r - law.y)
        moved = self._movement(law)
        kp = law.gain("kp")
        errors = trapezoid(law, e) / 2 if kind.integral == "trapezoid" else e
        change = law.step("change", law.dt * (law.gain("ki") @ errors))

        # kp·(b·r − y) is b·kp·e, less (1 − b)·kp times how far the measurement has moved.
        weight = law.gain("b")
        if kind.measurement_in_integral:
            law.set(integral, integral + kp @ ((weight - 1) * moved), "Proportional action on the measurement.")
            others = law.step("others", kp @ (weight * e))
        else:
            travelled = law.memory("travelled", e.axis, "how far the readings have moved since the start")
            law.set(travelled, travelled + moved)
            others = law.step("others", kp @ (weight * e + (weight - 1) * travelled))
        if self.has_derivative:
            law.set(others, others + law.gain("kd") @ self._slope(law, e, moved))
        with law.after_manual():
            law.set(integral, law.last - others, "Bumpless: the integral takes up the difference.")

        limits = (law.gain("integral_low"), law.gain("integral_high")) if kind.clamps_integral else None

        def clamped(term: Term) -> Term:
            return clip(term, *limits) if limits else term

        v = law.step("v", others + clamped(integral if kind.integral == "forward" else integral + change))
        low, high = law.gain("low"), law.gain("high")
        output = law.step("block_output", clip(v, low, high))
        if kind.anti_windup != "none":
            law.set(change, self._unwound(law, change, v, output), "Anti-windup.")
        law.set(integral, clamped(integral + change))
        if kind.least_start:
            started = if_less(output, low + kind.least_start * (high - low), low, high)
            ceiling = if_less(law.last, low + _OFF * (high - low), started, high)
            law.set(output, clip(output, low, ceiling), "Once it is off, a small demand does not turn it on.")
        law.send(output)

    def _movement(self, law: LawWriter) -> Term:
        """The readings' change in this sample. At the first there is none, as there is no earlier reading."""
        axis = law.y.axis
        last_y = law.memory("last_y", axis, "the last usable readings, from Y0")
        reach = law.memory("reach", axis, "0 until there is an earlier reading")
        with law.after_gap():
            law.set(last_y, law.y, "What changed during a gap is no slope.")
        moved = law.step("moved", clip(law.y - last_y, -reach, reach))
        law.set(last_y, law.y)
        law.set(reach, NO_LIMIT)
        return moved

    def _slope(self, law: LawWriter, e: Term, moved: Term) -> Term:
        """The filtered rate of change of the error, or of minus the measurement."""
        difference = -moved
        if self._law.derivative_on == "error":
            earlier_e = law.memory("earlier_e", e.axis, "the error a sample ago")
            with law.after_gap():
                law.set(earlier_e, e)
            difference = law.step("difference", e - earlier_e)
            law.set(earlier_e, e)
        if self._taps:
            return self._averaged(law, difference)
        tf = law.gain("tf")
        slope = law.memory("slope", e.axis, "the filtered rate of change", decays=True)
        law.set(slope, (tf * slope + difference) / (tf + law.dt))
        return slope

    def _averaged(self, law: LawWriter, difference: Term) -> Term:
        def tap(age: int) -> Term:
            meaning = "" if age else "The moving average's weights, over the sample time."
            return law.constant(f"tap{age}", "NY", meaning, lambda own, period: own._tap_weights(period)[..., age])

        ages = range(1, self._taps)
        earlier = [law.memory(f"aged{age}", difference.axis, f"the change {age} sample(s) ago") for age in ages]
        differences = [difference, *earlier]
        slope = law.step("slope", tap(0) * difference)
        for age in ages:
            law.set(slope, slope + tap(age) * differences[age])
        for age in reversed(ages):
            law.set(differences[age], differences[age - 1])
        return slope

    def _unwound(self, law: LawWriter, change: Term, v: Term, output: Term) -> Term:
        """The integral's change, given the output before its limits, v, and after them."""
        kind = self._law.anti_windup
        if kind == "incremental":
            return change + (output - v)
        if kind == "back-calculation":
            meaning = "The sample time over the tracking time."
            return change + law.constant("tracking", "NU", meaning, BlockPID._tracking) * (output - v)
        # As bounds, so that the law counts as linear within its limits.
        rise = if_less(output, v, 0.0, NO_LIMIT)
        fall = if_less(v, output, 0.0, NO_LIMIT)
        if kind == "freeze":
            rise = fall = law.step("allowed", minimum(rise, fall))
        return clip(change, -fall, rise)

    @property
    def _preset(self) -> Floats:
        """(inputs,). An integral that starts at zero has reached the input by the time that a scenario begins."""
        if self._law.start == "zero":
            return np.asarray(self.ki.any(axis=-1), dtype=float)
        seeded = [loop.row for loop in self.block.loops if loop.input_at_start is not None]
        starts_cold = np.isin(np.arange(self.shape[0]), seeded) & self.ki.any(axis=-1)
        return np.asarray(starts_cold | (self._law.start == "input"), dtype=float)

    def _tracking(self, sample_time: float) -> Floats:
        kp, ki = self.kp.sum(axis=-1), self.ki.sum(axis=-1)
        return np.where(ki == 0, 0.0, sample_time / tracking_time(kp, ki, sample_time))

    def _tap_weights(self, sample_time: float) -> Floats:
        """(outputs, taps)."""
        if self._is_four_point:
            return np.broadcast_to(_FOUR_POINT / sample_time, (*self.tf.shape, len(_FOUR_POINT)))
        count = np.clip(np.round(samples_averaged(self.tf, sample_time)), 1, self._taps)[..., None]
        return np.asarray((np.arange(self._taps) < count) / (count * sample_time))

    # The other laws that it may have.

    @property
    def doubts(self) -> dict[str, list[str]]:
        """By part of the law that is not confirmed: its other likely forms, where they would change this design."""
        has_integral = bool(self.ki.any())
        has_limits = bool((np.minimum(-self.low, self.high) < NO_LIMIT).any())
        matters = {
            "integral": has_integral,
            "derivative": self.has_derivative,
            "anti_windup": has_integral and has_limits,
        }
        others = {
            part: [form for form in dict.fromkeys(forms) if form != getattr(self._law, part)]
            for part, forms in self.block.definition.other_laws
            if matters[part] and not self.block.other_law
        }
        return {part: forms for part, forms in others.items() if forms}

    def variants(self) -> Mapping[str, Controller]:
        """One for each combination of its `doubts`."""
        choices = ([None, *((part, form) for form in forms)] for part, forms in self.doubts.items())
        variants = {}
        for combination in product(*choices):
            if changes := dict(filter(None, combination)):
                block = self.block.model_copy(update={"other_law": self._law.model_copy(update=changes)})
                condition = listed([OTHER_FORMS[form] for form in changes.values()])
                variants[f"if the block {condition}"] = replace(self, block=block)
        return variants

    # Its linear form.

    def linear(self, sample_time: float) -> System:
        sums = integrator(self.ki, sample_time)
        at_once = SHARE_AT_ONCE[self._law.integral] * sample_time * self.ki
        direct = np.concatenate([at_once + self.kp * self.b[:, None], -at_once - self.kp], axis=2)
        parts = [System(sums.a, np.concatenate([sums.b, -sums.b], axis=2), sums.c, direct)]
        outputs = self.shape[1]
        for output in np.flatnonzero(self.kd.any(axis=(0, 1))).tolist():
            signal = np.eye(outputs)[output]
            source = np.concatenate([signal * (self._law.derivative_on == "error"), -signal])
            a, b, c, d = self._differentiator(output, sample_time)
            gain = self.kd[:, :, output, None]
            parts.append(System(a, b * source, gain * c, gain * d * source))
        return parallel(*parts)

    def _differentiator(self, output: int, sample_time: float) -> System:
        """From one signal to its slope."""
        if self._taps:
            weights = self._tap_weights(sample_time)[:, None, output]
            weights = weights[..., : max(int(weights.any(axis=(0, 1)).sum()), 1)]
            batch, _, order = weights.shape
            shift = np.broadcast_to(np.eye(order, k=-1), (batch, order, order))
            newest = np.broadcast_to(np.eye(order, 1), (batch, order, 1))
            return System(shift, newest, np.diff(weights, append=0.0), weights[..., :1])
        smoothing = 1 / (self.tf[:, output, None, None] + sample_time)
        pole = 1 - sample_time * smoothing
        return System(pole, (pole - 1) * smoothing, np.ones_like(pole), smoothing)

    # Its settings.

    def tuning(self, loop: Loop) -> Tuning:
        kp, ki, kd = (gain[..., loop.row, loop.column] for gain in (self.kp, self.ki, self.kd))
        limits = (limit[..., loop.row] for limit in (self.low, self.high, self.integral_low, self.integral_high))
        return Tuning(kp, ki, kd, self.tf[..., loop.column], self.b[..., loop.column], *limits)

    @property
    def block_settings(self) -> list[dict[str, Value]]:
        """For each of `block.loops`, by the block's own names and in its units."""
        return [Translator(self.block, loop).settings(self.tuning(loop)) for loop in self.block.loops]

    def differences(self, wanted: PID) -> list[str]:
        """In words: the settings of `wanted`, one design, that the block could not take."""
        changes = []
        for loop in self.block.loops:
            where = f" on {loop.output}" if len(self.block.loops) > 1 else ""
            own = self.tuning(loop)
            kp, ki, kd = (gain[loop.row, loop.column] for gain in (wanted.kp, wanted.ki, wanted.kd))
            # Up to a sample of integral action in kp only makes up for another kind of integral.
            slack = abs(ki) * self.block.sample_time
            gains = ("proportional", own.kp, kp, slack), ("integral", own.ki, ki, 0), ("derivative", own.kd, kd, 0)
            for term, taken, asked, allowed in gains:
                if not np.isclose(taken, asked, atol=allowed):
                    changes.append((f"{term} gain {taken:.4g} for {asked:.4g}" if taken else f"no {term} term") + where)
            tf, b = wanted.tf[loop.column], wanted.b[loop.column]
            if own.kd and not np.isclose(own.tf, tf, atol=0):
                before = f"{tf:.3g}" if tf else "none"
                filtered = f"a derivative filter of {own.tf:.3g} for {before}" if own.tf else "no derivative filter"
                changes.append(filtered + where)
            if abs(own.b - b) > _SAME_WEIGHT:
                changes.append(f"a set-point weight of {own.b:.3g} for {b:.3g}{where}")
        return changes

    def to_json(self) -> dict[str, Any]:
        block = self.block.model_dump(mode="json", exclude_defaults=True)
        for loop, settings in zip(block["loops"], self.block_settings, strict=True):
            loop["settings"] = {name: _as_json(value) for name, value in settings.items()}
        return super().to_json() | {"block": block}

    def settings(self, channels: Channels) -> SettingsSheet:
        return block_sheet(self, channels)

    @property
    def cautions(self) -> list[str]:
        block = self.block.definition
        cautions = list(dict.fromkeys(guess for loop in self.block.loops for guess in loop.guesses))
        if is_outdated(block):
            cautions.append(
                f"These settings rest on an earlier description of {block.name}, which has since been corrected. Run "
                f"the study again without --resume, or export them with --block {block.name}."
            )
        usual = block.units.period
        if usual is not None and not isclose(usual, self.block.period, rel_tol=_ON_TIME):
            cautions.append(
                f"It was judged at a sample time of {self.block.period:g} s, and {block.name} usually runs every "
                f"{usual:g} s; set sample_time to what yours does."
            )
        return cautions

    @property
    def takeover_advice(self) -> str:
        if not self._law.clamps_integral:
            return ""
        return "The block's integral has limits, so going to automatic with a large error can still bump the input."


def _as_json(value: Value) -> Any:
    """With null for an absent limit."""
    if isinstance(value, list):
        return [_as_json(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value
