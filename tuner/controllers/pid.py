"""The PID controller, with gain matrices."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.controllers.closed_forms import diagonal, integrator, parallel
from tuner.controllers.law import LawWriter, filtered_slope, integrate, trapezoid
from tuner.controllers.layout import Gain
from tuner.controllers.pid_forms import Parallel
from tuner.controllers.pid_sheet import Style, pid_sheet
from tuner.controllers.sheet import Channels, SettingsSheet
from tuner.errors import InputError
from tuner.plants.linear.system import System

DERIVATIVE_RATIO = 10.0
"""The usual N: the derivative's filter time is Td/N."""


def _common_shape(gains: list[Floats]) -> tuple[int, ...]:
    """(inputs, outputs). A plain number stands for a single loop, or if it is zero, for a matrix of any shape."""
    shapes = {gain.shape[-2:] if gain.ndim else (1, 1) for gain in gains if gain.ndim or gain != 0}
    if len(shapes) > 1 or any(gain.ndim == 1 for gain in gains):
        raise ValueError("the gains differ in shape")
    return shapes.pop() if shapes else (1, 1)


@dataclass(frozen=True, eq=False)
class PID(Controller):
    """u = u0 + kp·(b·r − y) + ki·∫(r − y) − kd·(dy/dt, filtered with time constant tf), in deviations from rest.

    `kp`, `ki` and `kd` have the shape (inputs, outputs), or (batch, inputs, outputs) for many controllers at once.
    `tf` and `b` have one value for each output, or one for all. A single loop may give plain numbers.
    """

    kp: Annotated[Any, Gain("NU NY", "Proportional gains: a row for each input, a column for each output.")]
    ki: Annotated[Any, Gain("NU NY", "Integral gains.")] = 0.0
    kd: Annotated[Any, Gain("NU NY", "Derivative gains.")] = 0.0
    tf: Annotated[Any, Gain("NY", "Time constants of the derivative's filter.", nonnegative=True)] = 0.0
    b: Annotated[Any, Gain("NY", "Set-point weights, b.", symbol="WEIGHT")] = 1.0

    family: ClassVar[str] = "pid"
    type: ClassVar[str] = "pid"

    def __post_init__(self) -> None:
        try:
            shape = _common_shape([np.asarray(gain, dtype=float) for gain in (self.kp, self.ki, self.kd)])
            for name, rank in self.layout().ranks.items():
                value = np.asarray(getattr(self, name), dtype=float)
                if value.shape[-rank:] != shape[-rank:]:
                    object.__setattr__(self, name, np.broadcast_to(value, (*value.shape[:-rank], *shape[-rank:])))
            super().__post_init__()
        except (ValueError, TypeError):
            raise InputError(
                "PID: give kp, ki and kd as numbers in one shape, (inputs, outputs) or (batch, inputs, outputs), "
                "and tf and b with one value for each output."
            ) from None
        if (self.tf < 0).any():
            raise InputError("PID: tf is a filter's time constant; give zero or a positive time.")

    @classmethod
    def of_loops(
        cls, inputs: Sequence[int], input_count: int, kc: Floats, ti: Any, td: Any = 0.0, n: Any = None
    ) -> PID:
        """Decentralised, in standard form: output i drives `inputs[i]`. Settings are (outputs,) or (batch, outputs)."""
        routing = np.eye(input_count)[:, list(inputs)]

        def matrix(gain: Any) -> Any:
            return routing * np.asarray(gain)[..., None, :] + 0.0  # Adding zero turns −0 into 0.

        tf = td / (DERIVATIVE_RATIO if n is None else n) + np.zeros_like(kc)
        return cls(matrix(kc), matrix(kc / ti), matrix(kc * td), tf)

    @cached_property
    def has_derivative(self) -> bool:
        return bool(self.kd.any())

    @property
    def has_cross_terms(self) -> bool:
        """Of one design: whether some input or output is in more than one loop."""
        used = np.any([self.kp, self.ki, self.kd], axis=0)
        return bool((used.sum(axis=0) > 1).any() or (used.sum(axis=1) > 1).any())

    @property
    def structure(self) -> Hashable:
        return self.has_derivative

    def define(self, law: LawWriter) -> None:
        kp = law.gain("kp")
        ki = law.gain("ki")
        if self.has_derivative:
            law.explain("u = KP (WEIGHT r - y) + KI integral(r - y) - KD slope, by the trapezoid rule.")
            law.explain("slope is dy/dt through the filter 1/(TF s + 1).")
        else:
            law.explain("u = KP (WEIGHT r - y) + KI integral(r - y), by the trapezoid rule.")
        integral = law.memory("integral", law.last.axis, "the integral term, in the input's unit", start=law.last)
        e_sum = trapezoid(law, law.step("e", law.r - law.y))
        weighted = law.step("weighted", law.gain("b") * law.r - law.y)
        demand = kp @ weighted + integral
        if self.has_derivative:
            demand = demand - law.gain("kd") @ filtered_slope(law, law.y, law.gain("tf"))
        law.send(integrate(law, integral, demand, change=law.dt / 2 * (ki @ e_sum)))

    def linear(self, sample_time: float) -> System:
        sums = integrator(self.ki, sample_time)
        proportional_integral = System(
            sums.a,
            np.concatenate([sums.b, -sums.b], axis=2),
            sums.c,
            np.concatenate([sums.d + self.kp * self.b[:, None], -sums.d - self.kp], axis=2),
        )
        if not self.has_derivative:
            return proportional_integral
        used = self.kd.any(axis=(0, 1))
        smoothing = 1 / (self.tf + sample_time)
        pole = self.tf * smoothing
        y_to_state = diagonal((pole - 1) * smoothing)[:, used]
        y_to_u = -self.kd * smoothing[:, None]
        derivative = System(
            diagonal(pole[:, used]),
            np.concatenate([0 * y_to_state, y_to_state], axis=2),
            -self.kd[..., used],
            np.concatenate([0 * y_to_u, y_to_u], axis=2),
        )
        return parallel(proportional_integral, derivative)

    def loop(self, output: int, source: int) -> Parallel:
        """Of one design: the gains from an output to an input, given by their positions."""
        kp, ki, kd = (float(gain[source, output]) for gain in (self.kp, self.ki, self.kd))
        return Parallel(kp, ki, kd, float(self.tf[output]), float(self.b[output]))

    def settings(self, channels: Channels) -> SettingsSheet:
        return pid_sheet(self, channels, Style())
