"""The fuzzy counterpart of a PID: a fuzzy PD with an integral beside it."""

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
from tuner.text import Grid, quotient


@dataclass(frozen=True, eq=False)
class FuzzyPID(FuzzyLoops):
    """With g the system's `Surface`, and slope the filtered rate of change of y, each loop is

    u = gu·(g(ge·e, −gd·slope) + gi·∫e).

    The derivative, the anti-windup and the transfer from manual are the PID's. Where g is a plane, it is a PID.
    """

    ge: Annotated[Floats, Gain("LOOPS", "The scaling factors.")]
    gi: Annotated[Floats, Gain("LOOPS")]
    gd: Annotated[Floats, Gain("LOOPS")]
    gu: Annotated[Floats, Gain("LOOPS")]
    tf: Annotated[Floats, Gain("LOOPS", "Time constants of the derivative's filter.", nonnegative=True)]

    type: ClassVar[str] = "fuzzy-pid"

    def define(self, law: LawWriter) -> None:
        law.explain(
            "Each loop is u = GU (g(GE e, -GD slope) + GI integral(e)), with e = r - y, by the trapezoid rule.",
            "slope is dy/dt through the filter 1/(TF s + 1).",
        )
        reads, drives = self._wiring(law)
        gain = {name: law.gain(name) for name in self.layout().gains}
        integral = law.memory("integral", drives.axis, "the integral term, in the input's unit", law.last[drives])
        e = law.step("e", law.r[reads] - law.y[reads])
        slope = filtered_slope(law, law.y[reads], gain["tf"])
        inferred = law.step("inferred", law.surface(gain["ge"] * e, -gain["gd"] * slope))
        change = gain["gu"] * gain["gi"] * law.dt / 2 * trapezoid(law, e)
        send_by_loop(law, integrate(law, integral, gain["gu"] * inferred + integral, change, at=drives), drives)

    def equivalent(self) -> PID:
        along_error, along_slope = self.surface.slopes
        return self._pid(self.gu * self.ge * along_error, self.gu * self.gi, self.gu * self.gd * along_slope, self.tf)

    @cached_property
    def equivalents(self) -> list[Equivalent]:
        return self._at_extreme_gains("ge", "gd")

    def settings(self, channels: Channels) -> SettingsSheet:
        time = channels.time_unit
        rows = []
        for loop, (i, j) in enumerate(zip(self.loop_outputs, self.loop_inputs, strict=True)):
            source = channels.inputs[j]
            y_unit = channels.outputs[i].unit
            rows.append(
                [
                    channels.loop_name(i, j),
                    setting(self.ge[loop], quotient("", y_unit)),
                    setting(self.gi[loop], quotient("", y_unit, time)),
                    setting(self.gd[loop], quotient(time, y_unit)),
                    setting(self.gu[loop], source.unit),
                    setting(self.tf[loop], time),
                    setting(source.rest, source.unit),
                ]
            )
        equations = [
            "u = u0 + Gu·(g(Ge·e, −Gd·dy/dt) + Gi·∫e dt),  e = r − y",
            "dy/dt passes a filter 1/(Tf·s + 1).",
            self._surface_sentence(),
        ]
        return SettingsSheet(
            f"Fuzzy PID, {channels.schedule}",
            equations,
            [Grid("Scaling factors", ["Loop", "Ge", "Gi", "Gd", "Gu", "Tf", "u0"], rows)],
        )
