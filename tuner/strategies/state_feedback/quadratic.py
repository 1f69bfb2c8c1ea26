"""State feedback with integral action that minimises a quadratic cost, and its observer. Also the LQI strategy."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from pydantic import StrictBool

from tuner.arrays import Complexes, Floats
from tuner.controllers import StateFeedback
from tuner.controllers.closed_forms import diagonal
from tuner.judge.problem import Problem
from tuner.plants.linear.system import System, hold, mean_transition
from tuner.strategies.base import Design, Paired, Strategy, WithFeedforward
from tuner.strategies.search import Found, Knob, Search, Settings
from tuner.strategies.search.knobs import near
from tuner.strategies.starting import LoopSearch, mean_crossover
from tuner.strategies.state_feedback.design_model import design_model
from tuner.strategies.state_feedback.riccati import discrete_riccati, riccati

_WEIGHTS = ("output_weight", "integral_weight", "input_weight")
"""The knobs that set the feedback gain. The others, the observer's, are cheap to change."""

_ROUNDING = 1e-11
"""A gain below this share of the largest in its row is rounding, and becomes zero."""

# Where no PI keeps the limits, the design frequency must outrun any unstable pole, and settle within the horizon.
_FREQUENCY_OVER_POLE = 3
_RADIANS_PER_HORIZON = 20

# The model has a gain of about 1, so weights and noises lie about 1, and these ends are far away.
_LOWEST_WEIGHT = 1e-6
_HIGHEST_WEIGHT = 1e6
_FIRST_STATE_NOISE = 0.01
"""As a share of the load noise: at first the observer puts errors down to loads."""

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
_RETUNE_STEP_SHARE = 1 / 8


class QuadraticOptions(WithFeedforward):
    setpoint_feedforward: StrictBool = True
    """Follow set points through a model of the plant, which is the same for every family."""
    measure: Literal["outputs", "states"] = "outputs"
    """`outputs` uses an observer on all the sensors. `states` assumes an ideal sensor on every other state."""


def _design_frequency(problem: Problem, search: Search) -> float:
    """About where the loops will cross over, in radians per time unit."""
    scan = LoopSearch.paired(search, Paired().inputs(problem)).scan()
    if scan.within_limits:
        return mean_crossover(scan)
    # The loops give no hint, so go by what the plant demands.
    to_stabilise: float = _FREQUENCY_OVER_POLE * problem.analysis.poles.real.max(initial=0.0)
    to_settle = _RADIANS_PER_HORIZON / problem.wired_plant().horizon / problem.sample_time
    return max(to_stabilise, to_settle)


def with_integrators(system: System) -> tuple[Floats, Floats]:
    """The matrices a and b for the system's states, followed by the integral of each output's error."""
    a, b, c, d = system
    return np.hstack([np.vstack([a, -c]), np.zeros((len(a) + len(c), len(c)))]), np.vstack([b, -d])


def pole_pairs(poles: Complexes) -> list[tuple[float, float]]:
    """Sorted, each as (real, imaginary)."""
    return [(pole.real, pole.imag) for pole in np.sort_complex(poles).tolist()]


class Quadratic:
    """The family of designs on one plant. `a` and `b` are the design model with an integrator on each error.

    The design model itself has `n` states and `p` outputs; `phi` and `gamma` are its sampled form.
    """

    def __init__(self, problem: Problem, options: QuadraticOptions, search: Search) -> None:
        self.problem = problem
        self.search = search
        frequency = _design_frequency(problem, search)
        self.model = model = design_model(problem, frequency, options.measure == "states")
        a, b, c, _ = model.controlled
        self.n = len(a)
        self.p = len(c)
        self.a, self.b = with_integrators(model.controlled)
        self.phi, self.gamma = hold(a, b, model.step)
        self.notes: list[str] = []
        if set(model.measured) - set(problem.plant.spec.sensors):
            self.notes.append("It assumes an ideal sensor on every state, which the other designs do not have.")

    def optimal_gain(self, settings: Settings, decay: float = 0.0) -> Floats:
        """K (batch, inputs, states) of u = −K·[x; ∫e], with every pole left of −decay."""
        c = self.model.controlled.c
        r = settings["input_weight"]  # The diagonal of R, (batch, inputs).
        q = np.zeros((len(r), *self.a.shape))
        q[:, : self.n, : self.n] = c.T @ diagonal(settings["output_weight"]) @ c
        q[:, self.n :, self.n :] = diagonal(settings["integral_weight"])
        weighted_b = self.b.T / r[..., None]  # R⁻¹·Bᵀ
        shifted = self.a + decay * np.eye(len(self.a))
        return np.asarray(weighted_b @ riccati(shifted, self.b @ weighted_b, q))

    def controller(self, gain: Floats, settings: Settings) -> StateFeedback:
        """The sampled controller, in the user's units, for continuous gains (batch or 1, inputs, states)."""
        model = self.model
        n = self.n
        sampled = self.sampled_gain(gain)
        k = sampled[..., :n]
        ki = -sampled[..., n:] * model.frequency
        to_user = model.inputs[:, None] / model.outputs
        no_filter = np.zeros(self.p)
        return StateFeedback(
            k * model.inputs[:, None],
            ki * to_user,
            0 * to_user,
            *self._observer(settings),
            lead=no_filter,
            lag=no_filter,
            measured=model.measured,
            acts_on="errors",
        )

    def sampled_gain(self, gain: Floats) -> Floats:
        """A held input stands in for the continuous one with its mean over the sample."""
        closed = self.a - self.b @ np.nan_to_num(gain)
        sampled = gain @ mean_transition(closed * self.model.step)
        largest = np.abs(sampled).max(axis=-1, keepdims=True)
        return np.where(np.abs(sampled) > _ROUNDING * largest, sampled, 0.0)

    def _observer(self, settings: Settings) -> tuple[Floats, Floats, Floats, Floats]:
        """`phi`, `gamma`, `c` and `correction`: a steady-state Kalman filter, or just the readings of the states."""
        model = self.model
        if model.reader is not None:
            return 0 * self.phi, 0 * self.gamma, 0 * model.reader.T, model.reader
        c = model.system.c
        load_noise = self.gamma @ diagonal(settings["load_noise"]) @ self.gamma.T
        state_noise = settings["state_noise"][:, None, None] * model.step**2 * np.eye(self.n)
        process_noise = load_noise + state_noise
        information = c.T @ diagonal(1 / settings["sensor_noise"]) @ c
        covariance = discrete_riccati(self.phi.T, information, process_noise)
        innovation_covariance = c @ covariance @ c.T + diagonal(settings["sensor_noise"])
        correction = covariance @ c.T @ np.linalg.inv(innovation_covariance)
        return self.phi, self.gamma / model.inputs, c * model.sensors[:, None], correction / model.sensors

    def knobs(self, start: Settings) -> dict[str, Knob]:
        outputs, inputs = self.problem.plant.outputs, self.problem.plant.inputs
        axes = {"output_weight": [outputs], "integral_weight": [outputs], "input_weight": [inputs]}
        if self.model.reader is None:
            axes |= {"load_noise": [inputs], "sensor_noise": [[*outputs, *self.model.measured]], "state_noise": []}
        return {
            name: Knob(start[name], names, step=1.0, low=_LOWEST_WEIGHT, high=_HIGHEST_WEIGHT)
            for name, names in axes.items()
        }

    def uniform(self, effort: Floats, integral: Floats, observer: Floats) -> Settings:
        """Settings that treat all signals alike, from an input weight, an integral weight and a load noise (batch,)."""
        outputs = np.ones(self.p)
        inputs = np.ones(self.b.shape[1])
        return {
            "output_weight": np.outer(np.ones_like(effort), outputs),
            "integral_weight": np.outer(integral, outputs),
            "input_weight": np.outer(effort, inputs),
            "load_noise": np.outer(observer, inputs),
            "sensor_noise": np.ones((len(effort), len(self.model.sensors))),
            "state_noise": _FIRST_STATE_NOISE * observer,
        }

    def _regulators(self, decay: float) -> Callable[[Settings], StateFeedback]:
        return lambda settings: self.controller(self.optimal_gain(settings, decay), settings)

    def explore(self, decay: float = 0.0) -> Found:
        """A rough design: the better of a short search in each valley."""
        build = self._regulators(decay)

        def in_valley(input_weights: Floats, load_noises: Floats) -> Found:
            effort, integral, observer = np.meshgrid(input_weights, _INTEGRAL_WEIGHTS, load_noises)
            grid = self.uniform(effort.ravel(), integral.ravel(), observer.ravel())
            knobs = self.knobs(self.search.best_of(grid, build).settings)
            return self.search.improve(knobs, build, tolerance=_EXPLORE_TOLERANCE, generations=_EXPLORE_GENERATIONS)

        fast_regulator = in_valley(_FAST_INPUT_WEIGHTS, _SLOW_LOAD_NOISES)
        fast_observer = in_valley(_SLOW_INPUT_WEIGHTS, _FAST_LOAD_NOISES)
        return min(fast_regulator, fast_observer)

    def tune(self, decay: float = 0.0) -> Found:
        """Search the weights and the observer together."""
        start = self.explore(decay).settings
        knobs = near(self.knobs(start), start, _TUNE_STEP_SHARE)
        build = self._regulators(decay)
        return self.search.optimise(knobs, build, tolerance=_TUNE_TOLERANCE, generations=_TUNE_GENERATIONS)

    def observer_knobs(self, start: Settings) -> dict[str, Knob]:
        """For a search close to `start`, around a given feedback gain. With measured states there are none."""
        knobs = near(self.knobs(start), start, _RETUNE_STEP_SHARE)
        return {name: knob for name, knob in knobs.items() if name not in _WEIGHTS}

    def poles(self, gain: Floats) -> list[tuple[float, float]]:
        """Of the design model under this gain, in radians per time unit."""
        return pole_pairs(np.linalg.eigvals(self.a - self.b @ gain).astype(complex) * self.model.frequency)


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
