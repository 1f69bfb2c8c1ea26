"""Set-point feedforward: a model of the plant follows the set points, and feedback holds the plant to that model."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.attached import Attached
from tuner.controllers.closed_forms import lead_lag_rows
from tuner.controllers.law import LawWriter, clip, filled, lead_lag
from tuner.controllers.layout import Gain
from tuner.controllers.sheet import Channels, SettingsSheet, lead_lag_grid, matrix_grid, names
from tuner.plants.linear.system import System, stacked_signals


@dataclass(frozen=True, eq=False)
class ModelFollowing(Attached):
    """The model runs under fast state feedback. It gives a nominal input, and the readings to expect.

    `main` acts on the readings less the expected ones, so with a true model a set-point step leaves it idle.
    """

    phi: Annotated[Floats, Gain("NM NM")]
    gamma: Annotated[Floats, Gain("NM NU")]
    c: Annotated[Floats, Gain("NS NM", "The readings that the model's states give.", symbol="SENSED")]
    steady_states: Annotated[Floats, Gain("NM NY", "The model's states and inputs that hold each output at 1.")]
    steady_inputs: Annotated[Floats, Gain("NU NY")]
    model_gain: Annotated[Floats, Gain("NU NM", "The model's own state feedback.")]
    lead: Annotated[Floats, Gain("NY", "The set point passes (LEAD s + 1)/(LAG s + 1).")]
    lag: Annotated[Floats, Gain("NY", nonnegative=True)]
    model_inputs: Literal["limited", "free"] = "limited"
    """Whether the model meets the inputs' limits. An unstable model must not, as it could run away for good."""

    type: ClassVar[str] = "model-following"
    key: ClassVar[str] = "setpoint_feedforward"

    @property
    def feeds_setpoint_forward(self) -> bool:
        return True

    @property
    def setpoint_gain(self) -> Floats:
        return np.asarray(self.steady_inputs + self.model_gain @ self.steady_states)

    @property
    def drift(self) -> Floats:
        """Exported code adds each sample's change to the model, since Φ itself is too near 1 for a 32-bit float."""
        return np.asarray(self.phi - np.eye(self.phi.shape[-1]))

    def define(self, law: LawWriter) -> None:
        law.explain(
            "Set-point feedforward: a model of the plant follows the set points under fast state feedback.",
            "u is the model's input, plus what the main part makes of the readings less the model's.",
        )
        c = law.gain("c")
        steady_states = law.gain("steady_states")
        steady_inputs = law.gain("steady_inputs")
        setpoint_gain = law.constant(
            "setpoint_gain", "NU NY", "From the set points to the model's inputs.", lambda own, _: own.setpoint_gain
        )
        model = law.memory("model", c.axes[1], "the model's states", start=steady_states @ law.y)
        last_nominal = law.memory(
            "last_nominal", law.last.axis, "the model's inputs a sample ago", start=steady_inputs @ law.y
        )
        surprise = law.memory(
            "surprise", law.sensors.axis, "the readings less the model's", start=law.sensors - c @ model
        )
        with law.after_manual():
            law.set(
                model, steady_states @ law.r, "Bumpless: the model rests at the set point, and feedback closes the gap."
            )
            law.set(last_nominal, steady_inputs @ law.r)
        target = lead_lag(law, law.r, law.gain("lead"), law.gain("lag"), start=law.y)

        last_feedback = law.last - last_nominal
        wanted = setpoint_gain @ target - law.gain("model_gain") @ model
        if self.model_inputs == "limited":
            # Within the room that feedback leaves, so that the model is held back only when the real input is.
            wanted = clip(wanted, law.low - last_feedback, law.high - last_feedback)
        nominal = law.step("nominal", wanted, "The model's inputs.")
        law.set(surprise, law.sensors - c @ model)
        outputs = law.indices("outputs", "NY", "The outputs among the readings.", range(law.y.axis.size))
        feedback = law.include(
            "main",
            r=law.step("no_setpoint", filled(law.r.axis, 0.0)),
            y=surprise[outputs] if self.extra_sensors else surprise,
            sensors=surprise,
            last=last_feedback,
            low=law.low - nominal,
            high=law.high - nominal,
        )
        meaning = "The model: at each sample its states change by DRIFT x + GAMMA u."
        drift = law.constant("drift", "NM NM", meaning, lambda own, _: own.drift)
        law.set(model, model + law.step("model_change", drift @ model + law.gain("gamma") @ nominal))
        law.set(last_nominal, nominal)
        law.send(nominal + feedback)

    def linear(self, sample_time: float) -> System:
        main = self.main.linear(sample_time)
        outputs = self.lag.shape[-1]
        # Every signal as a matrix over [main's states; the model's; the lead-lag's; r; y].
        sizes = [main.a.shape[-1], self.phi.shape[-1], outputs, outputs, self.c.shape[-2]]
        inner, model, lagged, r, y = stacked_signals(*sizes)
        target, next_lagged = lead_lag_rows(r, lagged, self.lead, self.lag, sample_time)
        nominal = self.setpoint_gain @ target - self.model_gain @ model
        surprise = y - self.c @ model
        u = nominal + main.c @ inner + main.d[..., outputs:] @ surprise
        next_inner = main.a @ inner + main.b[..., outputs:] @ surprise
        next_model = self.phi @ model + self.gamma @ nominal
        return System.of_rows(np.concatenate([next_inner, next_model, next_lagged], axis=1), u)

    def settings(self, channels: Channels) -> SettingsSheet:
        inputs = names(channels.inputs)
        states = [f"m{n + 1}" for n in range(len(self.phi))]
        limits = ", within the inputs' limits" if self.model_inputs == "limited" else ""
        equations = [
            "Feedforward: the law above is given a set point of 0 and the readings y − Cm·m, and v is added to its u.",
            f"v = Nm·t − Km·m{limits}; then m = Φm·m + Γm·v. t is r after (lead·s + 1)/(lag·s + 1).",
            "These count from the operating point. A PID block alone cannot run this: use the exported code.",
        ]
        grids = [
            lead_lag_grid("Feedforward: set-point filter", self.lead, self.lag, channels),
            matrix_grid("Nm", self.setpoint_gain, inputs, names(channels.outputs)),
            matrix_grid("Km", self.model_gain, inputs, states),
            matrix_grid("Φm", self.phi, states, states),
            matrix_grid("Γm", self.gamma, states, inputs),
            matrix_grid("Cm", self.c, names(channels.sensors), states),
        ]
        form = f"with set-point feedforward from a model of {len(states)} states"
        return self._joined(SettingsSheet(form, equations, grids, essential=0), channels)
