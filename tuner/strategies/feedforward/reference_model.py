"""The models that set-point feedforward follows: the plant under a linear-quadratic regulator."""

import numpy as np

from tuner.arrays import Floats
from tuner.controllers import Controller, ModelFollowing
from tuner.controllers.closed_forms import diagonal
from tuner.judge.problem import Problem
from tuner.plants.linear.system import hold, minimal
from tuner.plants.plant import Plant
from tuner.strategies.search import Settings
from tuner.strategies.state_feedback.design_model import scaled_model
from tuner.strategies.state_feedback.reduction import reduced
from tuner.strategies.state_feedback.riccati import discrete_riccati

# What the model gets wrong is left to the feedback, so it is closer than a design model, and over a wider band.
_CHECKED_FREQUENCIES = np.geomspace(0.01, 6, 12)
_TOLERANCE = 0.005
_MOST_SHARED_STATES = 8
_MOST_STATES_PER_OUTPUT = 4
# The set-point filter is sized at this many frequencies, from this share of the crossover's up to Nyquist's.
_FILTER_FREQUENCIES = 20
_LOWEST_FILTER_FREQUENCY = 0.2


class ReferenceModels:
    """The family of them for one plant and its sensors. `frequency` is about the loops' crossover.

    Its settings are `output_weight`, `rate_weight`, `lead` and `lag`, each (batch, outputs), and `input_weight` and
    `share`, each (batch, inputs). `share` scales the nominal input, for a plant whose gain is not the start's.
    """

    def __init__(self, problem: Problem, plant: Plant, frequency: float, noise_gain: float | None) -> None:
        self._problem = problem
        self._noise_gain = noise_gain or np.inf
        self._step = step = frequency * problem.sample_time
        outputs = len(plant.outputs)
        system, self._input_units, self._sensor_units, _ = scaled_model(plant, step)
        self._output_units = self._sensor_units[:outputs]
        most_states = _MOST_SHARED_STATES + _MOST_STATES_PER_OUTPUT * outputs
        a, b, self._c, _ = reduced(minimal(system), _CHECKED_FREQUENCIES, _TOLERANCE, most_states)

        self._phi, self._gamma = hold(a, b, step)
        self._outputs = self._c[:outputs]
        self._rates = self._outputs @ a
        at_rest = np.block([[a, b], [self._outputs, np.zeros((outputs, b.shape[1]))]])
        self._steady_states, self._steady_inputs = np.split(np.linalg.pinv(at_rest)[:, len(a) :], [len(a)])
        angles = np.geomspace(_LOWEST_FILTER_FREQUENCY * min(step, 1.0), np.pi, _FILTER_FREQUENCIES)
        self._cosines = np.cos(angles)[:, None]
        self._state_response = np.linalg.solve(
            np.exp(1j * angles)[:, None, None] * np.eye(len(a)) - self._phi, self._gamma
        )

    def _regulator(self, settings: Settings) -> Floats:
        """K (batch, inputs, states) of u = −K·x."""
        q = self._outputs.T @ diagonal(settings["output_weight"]) @ self._outputs
        q = q + self._rates.T @ diagonal(settings["rate_weight"]) @ self._rates
        r = diagonal(settings["input_weight"])
        phi = self._phi
        gamma = self._gamma
        cost_to_go = discrete_riccati(phi, gamma @ diagonal(1 / settings["input_weight"]) @ gamma.T, q)
        return np.asarray(np.linalg.solve(r + gamma.T @ cost_to_go @ gamma, gamma.T @ cost_to_go @ phi))

    def _least_lag(self, gain: Floats, settings: Settings) -> Floats:
        """The lag (batch, outputs) that keeps the gain from set points to inputs within the noise-gain limit.

        A PI has that bound by its nature. Without it, a search would buy a fast step with a violent kick.
        """
        plant = self._problem.plant
        setpoint_gain = self._steady_inputs + gain @ self._steady_states
        loops = gain[:, None] @ self._state_response
        paths = np.linalg.solve(np.eye(gain.shape[1]) + loops, setpoint_gain[:, None].astype(complex))
        input_shares = settings["share"] * self._input_units / plant.input_scales
        scaled = paths * input_shares[:, None, :, None] * (plant.output_scales / self._output_units)
        # A lag of a samples divides the squared gain by 1 + 2a(1 + a)(1 − cos ω), and a lead multiplies it so.
        lead = settings["lead"][:, None] / plant.sample_time
        squared_gain = (np.abs(scaled) ** 2).sum(axis=-2) * (1 + 2 * lead * (1 + lead) * (1 - self._cosines))
        excess = np.maximum(squared_gain / self._noise_gain**2, 1)
        samples = (np.sqrt(1 + 2 * (excess - 1) / (1 - self._cosines)) - 1) / 2
        return np.asarray(samples.max(axis=1) * plant.sample_time)

    def around(self, feedback: Controller, settings: Settings) -> ModelFollowing:
        """A batch, in the user's units."""
        gain = np.nan_to_num(self._regulator(settings))
        input_units = settings["share"] * self._input_units
        return ModelFollowing(
            feedback,
            phi=self._phi,
            gamma=self._gamma / input_units[:, None, :],
            c=self._c * self._sensor_units[:, None],
            steady_states=self._steady_states / self._output_units,
            steady_inputs=self._steady_inputs * input_units[..., None] / self._output_units,
            model_gain=gain * input_units[..., None],
            lead=settings["lead"],
            lag=np.maximum(settings["lag"], self._least_lag(gain, settings)),
            model_inputs="free" if self._problem.analysis.unstable else "limited",
        )
