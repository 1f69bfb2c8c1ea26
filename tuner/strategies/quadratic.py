"""State feedback with integral action that minimises a quadratic cost, and its observer. Also the LQI strategy."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.assessment.problem import Problem
from tuner.controllers import StateFeedback
from tuner.controllers.closed_forms import diagonal
from tuner.linear.system import hold
from tuner.search import Found, Knob, Search, Settings
from tuner.strategies.base import Design, Options, Paired, Strategy
from tuner.strategies.design_model import design_model
from tuner.strategies.riccati import discrete_riccati, riccati
from tuner.strategies.starting import paired, scan_loops

WEIGHTS = ("output_weight", "integral_weight", "input_weight")
"""The knobs that set the feedback gain. The others, the observer's and the feedforward, are cheap to change."""

_ROUNDING = 1e-11
"""A gain below this share of the largest in its row is rounding, and becomes zero."""

# Where no PI keeps the limits, the design frequency must outrun any unstable pole, and settle within the horizon.
_FREQUENCY_OVER_POLE = 3
_RADIANS_PER_HORIZON = 20

# The set-point filter is sized at this many frequencies, from this share of the design frequency up to Nyquist's.
_FILTER_FREQUENCIES = 20
_LOWEST_FILTER_FREQUENCY = 0.2

# The model has a gain of about 1, so weights and noises lie about 1, and these ends are far away.
_LOWEST_WEIGHT = 1e-6
_HIGHEST_WEIGHT = 1e6
_FIRST_STATE_NOISE = 0.01
"""As a share of the load noise: at first the observer puts errors down to loads."""
# Feedforward is a share of what would hold the set point. It starts below 1, since the integral adds to it.
_FIRST_FEEDFORWARD = 0.7
_FEEDFORWARD_STEP = 0.12
_LARGEST_FEEDFORWARD = 10.0

# The cost has two valleys: a fast regulator behind a slow observer, and the reverse. Each has its grid of starts.
_FAST_INPUT_WEIGHTS = np.geomspace(3e-4, 0.1, 4)
_SLOW_LOAD_NOISES = np.geomspace(0.003, 10, 4)
_SLOW_INPUT_WEIGHTS = np.geomspace(0.1, 1e3, 5)
_FAST_LOAD_NOISES = np.geomspace(1, 3e3, 3)
_INTEGRAL_WEIGHTS = np.geomspace(1e-3, 10, 4)
# A short search tells which valley is lower. The later ones start near their end, so they take shorter steps.
_EXPLORE_TOLERANCE = 0.02
_EXPLORE_GENERATIONS = 18
_TUNE_TOLERANCE = 3e-3
_TUNE_GENERATIONS = 70
_TUNE_STEP_SHARE = 1 / 2
_RETUNE_TOLERANCE = 2e-3
_RETUNE_STEP_SHARE = 1 / 8


class QuadraticOptions(Options):
    measure: Literal["outputs", "states"] = "outputs"
    """`outputs` uses the PID's sensors and an observer. `states` assumes an ideal sensor on every other state."""


def _design_frequency(problem: Problem, search: Search) -> float:
    """About where the loops will cross over, in radians per time unit."""
    routing, loops = paired(problem, Paired().inputs(problem))
    scan = scan_loops(problem, search, routing, loops)
    if scan.within_limits:
        return float(np.exp(np.log(scan.settings["crossover"]).mean()))
    # The loops give no hint, so go by what the plant demands.
    to_stabilise: float = _FREQUENCY_OVER_POLE * problem.analysis.poles.real.max(initial=0.0)
    to_settle = _RADIANS_PER_HORIZON / problem.wired_plant().horizon / problem.sample_time
    return max(to_stabilise, to_settle)


class _Observer(NamedTuple):
    """The fields of `StateFeedback` that estimate the states."""

    phi: Floats
    gamma: Floats
    c: Floats
    correction: Floats


class Quadratic:
    """The family of designs on one plant. `a` and `b` are the design model with an integrator on each error.

    The design model itself has `n` states and `p` outputs; `phi` and `gamma` are its sampled form.
    """

    def __init__(self, problem: Problem, options: QuadraticOptions, search: Search) -> None:
        self.problem = problem
        self.search = search
        frequency = _design_frequency(problem, search)
        self.model = model = design_model(problem, frequency, options.measure == "states")
        a, b, c, d = model.system
        self.n = len(a)
        self.p = len(c)
        self.a = np.block([[a, np.zeros((self.n, self.p))], [-c, np.zeros((self.p, self.p))]])
        self.b = np.vstack([b, 0 * d])
        self.phi, self.gamma = hold(a, b, model.step)
        angles = np.geomspace(_LOWEST_FILTER_FREQUENCY * min(model.step, 1.0), np.pi, _FILTER_FREQUENCIES)
        self._z = np.exp(1j * angles)[:, None, None]
        self._state_response = np.linalg.solve(self._z * np.eye(self.n) - self.phi, self.gamma)
        # The states and inputs that hold each output at 1.
        self.steady = np.linalg.pinv(np.block([[a, b], [c, d]]))[:, self.n :]
        # The cost cannot see the feedforward of a set point that no tuning scenario moves, so that stays at zero.
        self.stepped = np.any(
            [experiment.steps[0].any(axis=0) for experiment in problem.wired_plant().experiments], axis=0
        )
        self.notes: list[str] = []
        if model.measured:
            self.notes.append("It assumes an ideal sensor on every state, which the other designs do not have.")

    def weights(self, settings: Settings) -> tuple[Floats, Floats]:
        """Q (batch, states, states) and the diagonal of R (batch, inputs)."""
        c = self.model.system.c
        batch = len(settings["input_weight"])
        q = np.zeros((batch, *self.a.shape))
        q[:, : self.n, : self.n] = c.T @ diagonal(settings["output_weight"]) @ c
        q[:, self.n :, self.n :] = diagonal(settings["integral_weight"])
        return q, settings["input_weight"]

    def optimal_gain(self, settings: Settings, decay: float = 0.0) -> Floats:
        """K of u = −K·[x; ∫e], with every pole left of −decay."""
        q, r = self.weights(settings)
        weighted_b = self.b.T / r[..., None]  # R⁻¹·Bᵀ
        shifted = self.a + decay * np.eye(len(self.a))
        return np.asarray(weighted_b @ riccati(shifted, self.b @ weighted_b, q))

    def controller(self, gain: Floats, settings: Settings) -> StateFeedback:
        """The sampled controller, in the user's units, for continuous gains (batch or 1, inputs, states)."""
        model = self.model
        n = self.n
        sampled = self._sampled_gain(gain)
        k = sampled[..., :n]
        ki = -sampled[..., n:] * model.frequency
        feedforward = (k @ self.steady[:n] + self.steady[n:]) @ settings["feedforward"]
        to_user = model.inputs[:, None] / model.outputs
        observer = self._observer(settings)
        lag = self._setpoint_lag(k, ki, feedforward)
        return StateFeedback(
            k * model.inputs[:, None], ki * to_user, feedforward * to_user, *observer, 0 * lag, lag, model.measured
        )

    def _sampled_gain(self, gain: Floats) -> Floats:
        """A held input stands in for the continuous one with its mean over the sample."""
        closed = self.a - self.b @ np.nan_to_num(gain)
        identity = np.broadcast_to(np.eye(self.n + self.p), closed.shape)
        _, state_integral = hold(closed, identity, self.model.step)
        sampled = gain @ state_integral / self.model.step
        largest = np.abs(sampled).max(axis=-1, keepdims=True)
        return np.where(np.abs(sampled) > _ROUNDING * largest, sampled, 0.0)

    def _observer(self, settings: Settings) -> _Observer:
        """A steady-state Kalman filter; or, where the states are measured, just their readings."""
        model = self.model
        if model.reader is not None:
            return _Observer(0 * self.phi, 0 * self.gamma, 0 * model.reader.T, model.reader)
        c = model.system.c
        load_noise = self.gamma @ diagonal(settings["load_noise"]) @ self.gamma.T
        state_noise = settings["state_noise"][:, None, None] * model.step**2 * np.eye(self.n)
        process_noise = load_noise + state_noise
        information = c.T @ diagonal(1 / settings["sensor_noise"]) @ c
        covariance = discrete_riccati(np.broadcast_to(self.phi.T, process_noise.shape), information, process_noise)
        innovation_covariance = c @ covariance @ c.T + diagonal(settings["sensor_noise"])
        correction = covariance @ c.T @ np.linalg.inv(innovation_covariance)
        return _Observer(self.phi, self.gamma / model.inputs, c * model.outputs[:, None], correction / model.outputs)

    def _setpoint_lag(self, k: Floats, ki: Floats, feedforward: Floats) -> Floats:
        """The least filter (batch, outputs) that keeps the gain from set points to inputs within the noise-gain limit.

        A PI has that bound by its nature. Without it, a search would buy a fast step with a violent kick.
        """
        model = self.model
        plant = self.problem.plant
        z = self._z
        integral = ki[:, None] * plant.sample_time / 2 * (z + 1) / (z - 1)
        loops = (k[:, None] + integral @ model.system.c) @ self._state_response
        paths = np.linalg.solve(np.eye(k.shape[1]) + loops, feedforward[:, None] + integral)
        scaled = paths * (model.inputs / plant.input_scales)[:, None] * (plant.output_scales / model.outputs)
        squared_gain = (np.abs(scaled) ** 2).sum(axis=-2)
        limit = self.search.limits.noise_gain or np.inf
        excess = np.maximum(squared_gain / limit**2, 1)
        # A filter of a samples divides the squared gain by 1 + 2a(1 + a)(1 − cos ω).
        samples = (np.sqrt(1 + 2 * (excess - 1) / (1 - z.real[:, 0])) - 1) / 2
        return np.asarray(samples.max(axis=1) * plant.sample_time)

    def knobs(self, start: Settings) -> dict[str, Knob]:
        outputs, inputs = self.problem.plant.outputs, self.problem.plant.inputs
        axes = {"output_weight": [outputs], "integral_weight": [outputs], "input_weight": [inputs]}
        if self.model.reader is None:
            axes |= {"load_noise": [inputs], "sensor_noise": [outputs], "state_noise": []}
        knobs = {
            name: Knob(start[name], names, step=1.0, low=_LOWEST_WEIGHT, high=_HIGHEST_WEIGHT)
            for name, names in axes.items()
        }
        largest = np.where(self.stepped, _LARGEST_FEEDFORWARD, 0.0)
        knobs["feedforward"] = Knob(
            start["feedforward"], [outputs, outputs], _FEEDFORWARD_STEP, log=False, low=-largest, high=largest
        )
        return knobs

    def uniform(self, effort: Floats, integral: Floats, observer: Floats) -> Settings:
        """Settings that treat all signals alike, from an input weight, an integral weight and a load noise (batch,)."""
        outputs = np.ones(self.p)
        inputs = np.ones(self.b.shape[1])
        feedforward = np.diag(np.where(self.stepped, _FIRST_FEEDFORWARD, 0.0))
        return {
            "output_weight": np.outer(np.ones_like(effort), outputs),
            "integral_weight": np.outer(integral, outputs),
            "input_weight": np.outer(effort, inputs),
            "load_noise": np.outer(observer, inputs),
            "sensor_noise": np.outer(np.ones_like(effort), outputs),
            "state_noise": _FIRST_STATE_NOISE * observer,
            "feedforward": np.tile(feedforward, (len(effort), 1, 1)),
        }

    def tune(self, decay: float = 0.0) -> Found:
        """Search the weights, the observer and the feedforward together."""

        def build(settings: Settings) -> StateFeedback:
            return self.controller(self.optimal_gain(settings, decay), settings)

        def explore(input_weights: Floats, load_noises: Floats) -> Found:
            effort, integral, observer = np.meshgrid(input_weights, _INTEGRAL_WEIGHTS, load_noises)
            grid = self.uniform(effort.ravel(), integral.ravel(), observer.ravel())
            knobs = self.knobs(self.search.best_of(grid, build).settings)
            return self.search.minimise(knobs, build, tolerance=_EXPLORE_TOLERANCE, generations=_EXPLORE_GENERATIONS)

        fast_regulator = explore(_FAST_INPUT_WEIGHTS, _SLOW_LOAD_NOISES)
        fast_observer = explore(_SLOW_INPUT_WEIGHTS, _FAST_LOAD_NOISES)
        start = min(fast_regulator, fast_observer).settings
        knobs = {name: replace(knob, step=knob.step * _TUNE_STEP_SHARE) for name, knob in self.knobs(start).items()}
        return self.search.optimise(knobs, build, tolerance=_TUNE_TOLERANCE, generations=_TUNE_GENERATIONS)

    def retune(self, gain: Floats, start: Settings, generations: int) -> Found:
        """Search the observer and the feedforward around one feedback gain (inputs, states)."""

        def build(settings: Settings) -> StateFeedback:
            return self.controller(gain[None], settings)

        knobs = {
            name: replace(knob, step=knob.step * _RETUNE_STEP_SHARE)
            for name, knob in self.knobs(start).items()
            if name not in WEIGHTS
        }
        found = self.search.optimise(knobs, build, generations=generations, tolerance=_RETUNE_TOLERANCE)
        return replace(found, settings=start | found.settings)

    def poles(self, gain: Floats) -> list[list[float]]:
        """Of the design model under this gain, in radians per time unit."""
        poles = np.sort_complex(np.linalg.eigvals(self.a - self.b @ gain)) * self.model.frequency
        return [[pole.real, pole.imag] for pole in poles.tolist()]


def single(settings: Settings) -> Settings:
    """One set of settings as a batch."""
    return {name: np.asarray(value)[None] for name, value in settings.items()}


def _lqi(problem: Problem, options: QuadraticOptions, search: Search) -> Iterator[Design]:
    family = Quadratic(problem, options, search)
    found = family.tune()
    gain = family.optimal_gain(single(found.settings))[0]
    yield Design.of(found, family.notes, poles=family.poles(gain))


LQI = Strategy(
    "Linear-quadratic state feedback with integral action", "state-feedback", QuadraticOptions, _lqi, effort=6
)
