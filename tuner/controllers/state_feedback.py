"""State feedback with integral action, from an observer or from measured states."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.controllers.closed_forms import integrator, lead_lag_rows
from tuner.controllers.law import LawWriter, integrate, lead_lag, trapezoid
from tuner.controllers.layout import Gain
from tuner.controllers.sheet import Channels, SettingsSheet, lead_lag_grid, matrix_grid, names, setting
from tuner.plants.linear.system import System, stacked_signals
from tuner.text import Grid, quotient


@dataclass(frozen=True, eq=False)
class StateFeedback(Controller):
    """u = feedforward·r − k·x + ki·∫(r − y), with r after a lead-lag, and x from an observer.

    Where every state is measured, phi and gamma are zero and `correction` picks the states out of the sensors.
    """

    k: Annotated[Floats, Gain("NU NX", "State feedback gains.")]
    ki: Annotated[Floats, Gain("NU NY", "Integral gains.")]
    feedforward: Annotated[Floats, Gain("NU NY", "Gains on the set points.")]
    phi: Annotated[Floats, Gain("NX NX", "The observer's model: x(k+1) = PHI x(k) + GAMMA u(k), y = SENSED x.")]
    gamma: Annotated[Floats, Gain("NX NU")]
    c: Annotated[Floats, Gain("NS NX", symbol="SENSED")]
    correction: Annotated[Floats, Gain("NX NS", "Gains from the sensors to the states.")]
    lead: Annotated[Floats, Gain("NY", "The set point passes (LEAD s + 1)/(LAG s + 1).")]
    lag: Annotated[Floats, Gain("NY", nonnegative=True)]
    measured: tuple[str, ...] = ()
    """The states, beyond the outputs, that need a sensor of their own."""
    acts_on: Literal["readings", "errors"] = "readings"
    """With `errors`, the states are worked out from y − r. So it answers a set point at once, as a PID does."""

    family: ClassVar[str] = "state-feedback"
    type: ClassVar[str] = "state-feedback"

    @property
    def extra_sensors(self) -> tuple[str, ...]:
        return self.measured

    @cached_property
    def has_observer(self) -> bool:
        return bool(self.phi.any() or self.gamma.any())

    @cached_property
    def has_setpoint_filter(self) -> bool:
        return bool(self.lead.any() or self.lag.any())

    @property
    def feeds_setpoint_forward(self) -> bool:
        return bool(self.feedforward.any())

    @property
    def structure(self) -> Hashable:
        return self.has_observer, self.has_setpoint_filter, self.acts_on, self.feeds_setpoint_forward

    @property
    def takeover_advice(self) -> str:
        return "To take over away from the operating point, stay in manual until its filters have settled."

    def to_json(self) -> dict[str, Any]:
        """The usual `acts_on` is left out, as the releases without that key wrote it."""
        record = super().to_json()
        if self.acts_on == "readings":
            del record["acts_on"]
        return record

    def _integrates(self, sample_time: float) -> Floats:
        return np.asarray(self.ki.any(axis=-1), dtype=float)

    def define(self, law: LawWriter) -> None:
        k = law.gain("k")
        ki = law.gain("ki")
        correction = law.gain("correction")
        integrates = law.constant("integrates", "NU", "1 for an input with integral action.", StateFeedback._integrates)
        start = integrates * law.last
        integral = law.memory("integral", law.last.axis, "the integral term, in the input's unit", start)
        first_term = "FEEDFORWARD r " if self.feeds_setpoint_forward else ""
        law.explain(f"u = {first_term}- K x + KI integral(r - y), by the trapezoid rule.")

        r = law.r
        if self.has_setpoint_filter:
            r = lead_lag(law, r, law.gain("lead"), law.gain("lag"))
        e_sum = trapezoid(law, law.step("e", r - law.y))
        sensors = law.sensors
        if self.acts_on == "errors":
            outputs = law.indices("outputs", "NY", "The outputs among the readings.", range(law.y.axis.size))
            sensors = law.scatter("deviations", law.y - r, at=outputs, elsewhere=sensors)
        if self.has_observer:
            law.explain("x comes from an observer, which is told the input after its limits.")
            phi = law.gain("phi")
            gamma = law.gain("gamma")
            predicted = law.memory("predicted", correction.axes[0], "the states expected at this sample")
            innovation = law.step("innovation", sensors - law.gain("c") @ predicted)
            x = law.step("x", predicted + correction @ innovation, "The estimate of the states.")
        else:
            x = law.step("x", correction @ sensors, "The measured states.")
        demand = law.gain("feedforward") @ r - k @ x + integral if self.feeds_setpoint_forward else integral - k @ x
        u = law.send(integrate(law, integral, demand, change=law.dt / 2 * (ki @ e_sum)))
        if self.has_observer:
            law.set(predicted, phi @ x + gamma @ u)

    def linear(self, sample_time: float) -> System:
        sums = integrator(self.ki, sample_time)
        outputs = self.ki.shape[-1]
        states = self.k.shape[-1]
        filters = outputs if self.has_setpoint_filter else 0
        # Every signal as a matrix over [predicted states; integrals; lead-lag; r; y].
        sizes = [states, sums.a.shape[-1], filters, outputs, self.c.shape[-2]]
        predicted, integrals, lagged, r, y = stacked_signals(*sizes)
        next_lagged = np.zeros((len(self.k), *lagged.shape))
        if self.has_setpoint_filter:
            r, next_lagged = lead_lag_rows(r, lagged, self.lead, self.lag, sample_time)
        e = r - y[:outputs]
        if self.acts_on == "errors":
            y = y - np.eye(len(y), outputs) @ r
        kept = np.eye(states) - self.correction @ self.c
        u = self.feedforward @ r + -self.k @ kept @ predicted + -self.k @ self.correction @ y
        u = u + sums.c @ integrals + sums.d @ e
        next_predicted = self.phi @ kept @ predicted + self.phi @ self.correction @ y + self.gamma @ u
        step = np.concatenate([next_predicted, sums.a @ integrals + sums.b @ e, next_lagged], axis=1)
        return System.of_rows(step, u)

    def _gain_grid(self, channels: Channels) -> Grid:
        columns = [("Ki", self.ki, channels.time_unit)]
        if self.feeds_setpoint_forward:
            columns.append(("N", self.feedforward, ""))
        header = ["Input", *(f"{symbol} ({output.name})" for symbol, _, _ in columns for output in channels.outputs)]
        rows = []
        for j, source in enumerate(channels.inputs):
            row = [source.name]
            for _, gains, per in columns:
                for i, output in enumerate(channels.outputs):
                    row.append(setting(gains[j, i], quotient(source.unit, output.unit, per)))
            rows.append(row)
        return Grid("Integral and feedforward gains" if self.feeds_setpoint_forward else "Integral gains", header, rows)

    def settings(self, channels: Channels) -> SettingsSheet:
        inputs = names(channels.inputs)
        sensors = names(channels.sensors)
        states = [f"x{n + 1}" for n in range(len(self.phi))] if self.has_observer else channels.states
        feedforward = " + N·r" if self.feeds_setpoint_forward else ""
        equations = [f"u = u0{feedforward} − K·x + Ki·∫(r − y) dt, in deviations from the operating point"]
        if self.acts_on == "errors":
            equations.append("x is worked out with y − r in place of each output's reading y.")
        grids = [self._gain_grid(channels), matrix_grid("K", self.k, inputs, states)]
        if self.has_observer:
            equations.append("Observer, at each sample: x = z + L·(y − C·z), and then z = Φ·x + Γ·(u − u0).")
            grids += [
                matrix_grid("L", self.correction, states, sensors),
                matrix_grid("Φ", self.phi, states, states),
                matrix_grid("Γ", self.gamma, states, inputs),
                matrix_grid("C", self.c, sensors, states),
            ]
        if self.has_setpoint_filter:
            equations.append("r first passes (lead·s + 1)/(lag·s + 1).")
            grids.append(lead_lag_grid("Set-point filter", self.lead, self.lag, channels))
        source = f"an observer of {len(states)} states" if self.has_observer else "measured states"
        return SettingsSheet(f"State feedback from {source}, {channels.schedule}", equations, grids)
