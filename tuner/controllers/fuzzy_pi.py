"""The fuzzy PI controller, in three forms."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Equivalent
from tuner.controllers.fuzzy_base import FuzzyLoops
from tuner.controllers.law import LawWriter, Term, admitted, clip, if_less, integrate, send_by_loop, trapezoid
from tuner.controllers.layout import Gain
from tuner.controllers.pid import PID
from tuner.controllers.sheet import Channels, SettingsSheet, setting
from tuner.plants.linear.system import System
from tuner.text import Grid, quotient

PiForm = Literal["integral", "incremental", "proportional"]

_EQUATIONS = {
    "integral": "u = u0 + Gu·g(Ge·e, Gi·∫e dt)",
    "incremental": "du/dt = Gu·g(Gi·e, Ge·de/dt), starting from u0",
    "proportional": "u = u0 + Gu·(g(Ge·e) + Gi·∫e dt)",
}
_SCALED_BY = {"integral": ("ge", "gi"), "incremental": ("gi", "ge"), "proportional": ("ge",)}
"""The factor on each argument of g."""
_HALVINGS = 50
"""Of a bisection: enough for nearly all the digits of a double."""
_SHORTEST_FADE = 10
"""In samples. A faster fade of a transfer's offset would itself be a bump."""


@dataclass(frozen=True, eq=False)
class FuzzyPI(FuzzyLoops):
    """With g the system's `Surface`, and ge, gi, gu the three scaling factors, each loop is one of:

    integral      u = bias + gu·g(ge·e, gi·∫e)
    incremental   u = u(k−1) + T·gu·g(gi·e, ge·Δe/T)
    proportional  u = bias + gu·g(ge·e) + gu·gi·∫e          for a system of one input

    In each, gu·ge sets the proportional gain and gu·gi the integral gain.
    """

    form: PiForm
    ge: Annotated[Floats, Gain("LOOPS", "The scaling factors.")]
    gi: Annotated[Floats, Gain("LOOPS")]
    gu: Annotated[Floats, Gain("LOOPS")]
    bias: Annotated[Floats, Gain("LOOPS", "Added to U0.")]

    type: ClassVar[str] = "fuzzy-pi"

    @property
    def structure(self) -> Hashable:
        return super().structure, self.form

    def define(self, law: LawWriter) -> None:
        reads, drives = self._wiring(law)
        factors = law.gain("ge"), law.gain("gi"), law.gain("gu")
        e = law.step("e", law.r[reads] - law.y[reads])
        forms = {"integral": self._integral, "incremental": self._incremental, "proportional": self._proportional}
        send_by_loop(law, forms[self.form](law, e, drives, *factors), drives)

    def _incremental(self, law: LawWriter, e: Term, drives: Term, ge: Term, gi: Term, gu: Term) -> Term:
        law.explain("Each loop is du/dt = GU g(GI e, GE de/dt), with e = r - y.")
        law.explain("It moves on from the last input, after its limits, so it cannot wind up.")
        last_e = law.memory("last_e", e.axis, "the error a sample ago")
        with law.after_manual():
            law.set(last_e, e, "Bumpless: the first sample has no rate.")
        move = law.step("move", gu * law.dt * law.surface(gi * e, ge / law.dt * (e - last_e)))
        law.set(last_e, e)
        return law.last[drives] + move

    def _integral_memory(self, law: LawWriter, drives: Term, gi: Term, bias: Term) -> Term:
        start = if_less(0, abs(gi), law.last[drives] - bias, 0)
        return law.memory("integral", drives.axis, "the integral term, in the input's unit", start)

    def _proportional(self, law: LawWriter, e: Term, drives: Term, ge: Term, gi: Term, gu: Term) -> Term:
        law.explain("Each loop is u = BIAS + GU (g(GE e) + GI integral(e)), with e = r - y, by the trapezoid rule.")
        bias = law.gain("bias")
        integral = self._integral_memory(law, drives, gi, bias)
        change = gu * gi * law.dt / 2 * trapezoid(law, e)
        return integrate(law, integral, bias + gu * law.surface(ge * e) + integral, change, at=drives)

    def _integral(self, law: LawWriter, e: Term, drives: Term, ge: Term, gi: Term, gu: Term) -> Term:
        """The integral is kept in the input's unit, so that the PID's anti-windup applies to it as it is."""
        law.explain(
            "Each loop is u = BIAS + GU g(GE e, GI integral(e)), with e = r - y.",
            "The integral is trapezoidal, and is kept in the input's unit. It stops where the previous sample's",
            "input met a limit or a rate limit, and at the ends of g's range.",
        )
        bias = law.gain("bias")
        ki = law.constant("ki", "LOOPS", "The integral gain for small errors.", lambda c, _: c._worth * c.gi)
        to_argument = law.constant(
            "to_argument", "LOOPS", "From the integral term to g's second argument.", FuzzyPI._to_argument
        )
        least = law.constant(
            "least", "LOOPS", "The integral term at the ends of that argument's range.", FuzzyPI._least_integral
        )
        most = law.constant("most", "LOOPS", "", FuzzyPI._most_integral)
        fade = law.constant("fade", "LOOPS", "What a sample leaves of a transfer's offset.", FuzzyPI._fade)
        last = law.last[drives]
        integral = self._integral_memory(law, drives, gi, bias)
        wanted = law.memory("wanted", e.axis, "the input a sample ago, before its limits", start=last)
        offset = law.memory(
            "offset", e.axis, "the part of a manual input that the surface could not give", simulated=False
        )

        def from_surface(integral_term: Term) -> Term:
            return bias + gu * law.surface(ge * e, to_argument * integral_term)

        with law.after_manual():
            below = law.step("below", least, "Bumpless: find by bisection the integral that gives the last input.")
            above = law.step("above", most)
            with law.repeat(_HALVINGS):
                middle = law.step("middle", (below + above) / 2)
                reached = law.step("reached", from_surface(middle))
                law.set(below, if_less(reached, last, middle, below))
                law.set(above, if_less(reached, last, above, middle))
            law.set(integral, if_less(0, abs(ki), (below + above) / 2, integral))
            law.set(offset, last - from_surface(integral), "What the surface cannot give fades as the integral grows.")
            law.set(wanted, last)
        change = ki * law.dt / 2 * trapezoid(law, e)
        change = law.step("change", admitted(change, wanted, law.low[drives], law.high[drives]))
        law.set(integral, clip(integral + change, least, most))
        law.set(wanted, from_surface(integral) + offset)
        law.set(offset, fade * offset)
        return wanted

    @property
    def _worth(self) -> Floats:
        """What one unit of g's second argument adds to the input, near rest."""
        return self.gu * self.slopes[1]

    def _to_argument(self, sample_time: float) -> Floats:
        worth = self._worth
        return np.divide(1.0, worth, out=np.zeros_like(worth), where=worth != 0)

    def _least_integral(self, sample_time: float) -> Floats:
        worth = self._worth
        return np.asarray(np.minimum(self.surface.low[1] * worth, self.surface.high[1] * worth))

    def _most_integral(self, sample_time: float) -> Floats:
        worth = self._worth
        return np.asarray(np.maximum(self.surface.low[1] * worth, self.surface.high[1] * worth))

    def _fade(self, sample_time: float) -> Floats:
        """A sample's decay over each loop's integral time. Without integral action the offset must stay."""
        kp = self.ge * self.slopes[0]
        ki = self.gi * self.slopes[1]
        integral_time = np.divide(kp, ki, out=np.full_like(kp, np.inf), where=ki != 0)
        return np.asarray(np.exp(-sample_time / np.maximum(np.abs(integral_time), _SHORTEST_FADE * sample_time)))

    @property
    def slopes(self) -> tuple[float, float]:
        """The surface's share in the proportional and the integral gain."""
        first, second = self.surface.slopes
        return {"integral": (first, second), "incremental": (second, first), "proportional": (first, 1.0)}[self.form]

    def equivalent(self) -> PID:
        return self._pid(self.gu * self.ge * self.slopes[0], self.gu * self.gi * self.slopes[1])

    @cached_property
    def equivalents(self) -> list[Equivalent]:
        return self._at_extreme_gains(*_SCALED_BY[self.form])

    def linear(self, sample_time: float) -> System:
        pid = self.equivalent()
        if self.form == "incremental":  # It sums rectangles, which is a trapezoid and half a sample of each error.
            pid = replace(pid, kp=pid.kp + pid.ki * sample_time / 2)
        return pid.linear(sample_time)

    def settings(self, channels: Channels) -> SettingsSheet:
        time = channels.time_unit
        rows = []
        for loop, (i, j) in enumerate(zip(self.loop_outputs, self.loop_inputs, strict=True)):
            source = channels.inputs[j]
            y_unit = channels.outputs[i].unit
            if self.form == "incremental":
                units = quotient(time, y_unit), quotient("", y_unit), quotient(source.unit, time)
            else:
                units = quotient("", y_unit), quotient("", y_unit, time), source.unit
            factors = map(setting, (self.ge[loop], self.gi[loop], self.gu[loop]), units)
            rows.append([channels.loop_name(i, j), *factors, setting(source.rest + self.bias[loop], source.unit)])
        return SettingsSheet(
            f"Fuzzy PI, {self.form} form, {channels.schedule}",
            [f"{_EQUATIONS[self.form]},  e = r − y", self._surface_sentence()],
            [Grid("Scaling factors", ["Loop", "Ge", "Gi", "Gu", "u0"], rows)],
        )
