"""State feedback with integral action that minimises a quadratic cost, and its observer. Also the LQI strategy."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from tuner.arrays import Floats
from tuner.assessment.problem import Problem
from tuner.controllers import StateFeedback
from tuner.controllers.closed_forms import diagonal
from tuner.linear.system import hold, transpose
from tuner.search import Found, Knob, Search, Settings
from tuner.strategies.base import Design, Options, Paired, Strategy
from tuner.strategies.design_model import design_model
from tuner.strategies.starting import paired, scan_loops

WEIGHTS = ("output_weight", "integral_weight", "input_weight")
"""The knobs that set the feedback gain. The others, the observer's and the feedforward, are cheap to change."""


class QuadraticOptions(Options):
    measure: Literal["outputs", "states"] = "outputs"
    """`outputs` uses the PID's sensors and an observer. `states` assumes an ideal sensor on every other state."""


def _doubling(a: Floats, g: Floats, h: Floats) -> Floats:
    """The stabilising X = aᵀX(I + gX)⁻¹a + h for a whole batch, by the structure-preserving doubling algorithm."""
    n = a.shape[-1]
    with suppress(np.linalg.LinAlgError):
        for _ in range(30):
            inverse = np.linalg.inv(np.eye(n) + g @ h)
            ahead = inverse @ a
            a, g, h = a @ ahead, g + a @ inverse @ g @ transpose(a), h + transpose(a) @ h @ ahead
            if not (np.abs(a) > 1e-5).any():
                break
    return h


def riccati(a: Floats, g: Floats, q: Floats) -> Floats:
    """The stabilising solutions of aᵀX + Xa − XgX + q = 0. SciPy solves one at a time, twenty times more slowly."""
    shift, unit = 2 + 2 * max(np.linalg.eigvals(a).real.max(), 0.0), np.eye(len(a))
    inverse = np.linalg.inv(a - shift * unit)
    mixed = np.linalg.inv(a - shift * unit + g @ inverse.T @ q)
    return _doubling(
        unit + 2 * shift * mixed, 2 * shift * mixed @ g @ inverse.T, 2 * shift * transpose(mixed) @ q @ inverse
    )


class Quadratic:
    """The family of designs on one plant. `a` and `b` are the design model with an integrator on each error."""

    def __init__(self, problem: Problem, options: QuadraticOptions, search: Search) -> None:
        self.problem, self.search = problem, search
        scan = scan_loops(problem, search, *paired(problem, Paired().inputs(problem)))
        frequency = float(np.exp(np.log(scan.settings["crossover"]).mean()))
        if not scan.within_limits:  # The loops give no hint, so go by what the plant demands.
            frequency = max(
                3 * problem.analysis.poles.real.max(initial=0.0), 20 / problem.rig().horizon / problem.sample_time
            )
        self.model = model = design_model(problem, frequency, options.measure == "states")
        a, b, c, d = model.system
        self.n, self.p = len(a), len(c)
        self.a = np.block([[a, np.zeros((self.n, self.p))], [-c, np.zeros((self.p, self.p))]])
        self.b = np.vstack([b, 0 * d])
        self.phi, self.gamma = hold(a, b, model.step)
        self._angles = np.geomspace(0.2 * min(model.step, 1.0), np.pi, 20)
        self._reach = np.linalg.solve(np.exp(1j * self._angles)[:, None, None] * np.eye(self.n) - self.phi, self.gamma)
        # The states and inputs that hold each output at 1.
        self.steady = np.linalg.pinv(np.block([[a, b], [c, d]]))[:, self.n :]
        # The cost cannot see the feedforward of a set point that no tuning scenario moves, so that stays at zero.
        self.stepped = np.any([course.steps[0].any(axis=0) for course in problem.rig().courses], axis=0)
        self.notes = ["It assumes an ideal sensor on every state, which the other designs do not have."] * bool(
            model.measured
        )

    def weights(self, settings: Settings) -> tuple[Floats, Floats]:
        """Q (batch, states, states) and the diagonal of R (batch, inputs)."""
        c, q = self.model.system.c, np.zeros((len(settings["input_weight"]), *self.a.shape))
        q[:, : self.n, : self.n] = c.T @ diagonal(settings["output_weight"]) @ c
        q[:, self.n :, self.n :] = diagonal(settings["integral_weight"])
        return q, settings["input_weight"]

    def optimal_gain(self, settings: Settings, decay: float = 0.0) -> Floats:
        """K of u = −K·[x; ∫e], with every pole left of −decay."""
        q, r = self.weights(settings)
        reach = self.b.T / r[..., None]
        return np.asarray(reach @ riccati(self.a + decay * np.eye(len(self.a)), self.b @ reach, q))

    def controller(self, gain: Floats, settings: Settings) -> StateFeedback:
        """The sampled controller, in the user's units, for continuous gains (batch or 1, inputs, states)."""
        model, n, c = self.model, self.n, self.model.system.c
        # A held input stands in for the continuous one with its mean over the sample.
        closed = self.a - self.b @ np.nan_to_num(gain)
        gain = gain @ hold(closed, np.broadcast_to(np.eye(n + self.p), closed.shape), model.step)[1] / model.step
        gain = np.where(np.abs(gain) > 1e-11 * np.abs(gain).max(axis=-1, keepdims=True), gain, 0.0)  # Not rounding.
        k, ki = gain[..., :n], -gain[..., n:] * model.frequency
        feedforward = (k @ self.steady[:n] + self.steady[n:]) @ settings["feedforward"]
        to_user = model.inputs[:, None] / model.outputs
        observer: tuple[Floats, Floats, Floats, Floats]
        if model.reader is None:
            noise = self.gamma @ diagonal(settings["load_noise"]) @ self.gamma.T
            noise = noise + settings["state_noise"][:, None, None] * model.step**2 * np.eye(n)
            trust = diagonal(1 / settings["sensor_noise"])
            spread = _doubling(np.broadcast_to(self.phi.T, noise.shape), c.T @ trust @ c, noise)
            correction = spread @ c.T @ np.linalg.inv(c @ spread @ c.T + diagonal(settings["sensor_noise"]))
            observer = self.phi, self.gamma / model.inputs, c * model.outputs[:, None], correction / model.outputs
        else:
            observer = 0 * self.phi, 0 * self.gamma, 0 * model.reader.T, model.reader
        lag = self._setpoint_lag(k, ki, feedforward)
        return StateFeedback(
            k * model.inputs[:, None], ki * to_user, feedforward * to_user, *observer, 0 * lag, lag, model.measured
        )

    def _setpoint_lag(self, k: Floats, ki: Floats, feedforward: Floats) -> Floats:
        """The least filter (batch, outputs) that keeps the gain from set points to inputs within the noise-gain limit.

        A PI has that bound by its nature. Without it, a search would buy a fast step with a violent kick.
        """
        model, plant, z = self.model, self.problem.plant, np.exp(1j * self._angles)[:, None, None]
        integral = ki[:, None] * plant.sample_time / 2 * (z + 1) / (z - 1)
        loops = (k[:, None] + integral @ model.system.c) @ self._reach
        paths = np.linalg.solve(np.eye(k.shape[1]) + loops, feedforward[:, None] + integral)
        scaled = paths * (model.inputs / plant.input_scales)[:, None] * (plant.output_scales / model.outputs)
        excess = np.maximum((np.abs(scaled) ** 2).sum(axis=-2) / (self.search.limits.noise_gain or np.inf) ** 2, 1)
        # A filter of a samples divides the squared gain by 1 + 2a(1 + a)(1 − cos ω).
        samples = (np.sqrt(1 + 2 * (excess - 1) / (1 - z.real[:, 0])) - 1) / 2
        return np.asarray(samples.max(axis=1) * plant.sample_time)

    def knobs(self, start: Settings) -> dict[str, Knob]:
        outputs, inputs = self.problem.plant.outputs, self.problem.plant.inputs
        axes = {"output_weight": [outputs], "integral_weight": [outputs], "input_weight": [inputs]}
        if self.model.reader is None:
            axes |= {"load_noise": [inputs], "sensor_noise": [outputs], "state_noise": []}
        knobs = {name: Knob(start[name], axis, 1.0, low=1e-6, high=1e6) for name, axis in axes.items()}
        reach = 10.0 * self.stepped
        return knobs | {"feedforward": Knob(start["feedforward"], [outputs, outputs], 0.12, False, -reach, reach)}

    def uniform(self, effort: Floats, integral: Floats, observer: Floats) -> Settings:
        """A batch of settings that treat all signals alike."""
        outputs, inputs = np.ones(self.p), np.ones(self.b.shape[1])
        return {
            "output_weight": np.outer(np.ones_like(effort), outputs),
            "integral_weight": np.outer(integral, outputs),
            "input_weight": np.outer(effort, inputs),
            "load_noise": np.outer(observer, inputs),
            "sensor_noise": np.outer(np.ones_like(effort), outputs),
            "state_noise": 0.01 * observer,
            "feedforward": np.tile(0.7 * np.diag(self.stepped), (len(effort), 1, 1)),
        }

    def tune(self, decay: float = 0.0) -> Found:
        """Search the weights, the observer and the feedforward together."""

        def build(settings: Settings) -> StateFeedback:
            return self.controller(self.optimal_gain(settings, decay), settings)

        def explore(efforts: Floats, observers: Floats) -> Found:
            grid = np.meshgrid(efforts, np.geomspace(1e-3, 10, 4), observers)
            start = self.search.best_of(self.uniform(*map(np.ravel, grid)), build).settings
            return self.search.minimise(self.knobs(start), build, tolerance=0.02, generations=18)

        # The cost has two valleys: a fast regulator behind a slow observer, and the reverse.
        fast, slow = np.geomspace(3e-4, 0.1, 4), np.geomspace(0.1, 1e3, 5)
        best = min(explore(fast, np.geomspace(0.003, 10, 4)), explore(slow, np.geomspace(1, 3e3, 3)))
        knobs = {name: replace(knob, step=knob.step / 2) for name, knob in self.knobs(best.settings).items()}
        return self.search.optimise(knobs, build, tolerance=3e-3, generations=70)

    def retune(self, gain: Floats, start: Settings, generations: int) -> Found:
        """Search the observer and the feedforward around one feedback gain."""
        knobs = {
            name: replace(knob, step=knob.step / 8) for name, knob in self.knobs(start).items() if name not in WEIGHTS
        }
        found = self.search.optimise(
            knobs, lambda s: self.controller(gain[None], s), generations=generations, tolerance=2e-3
        )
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
    yield Design.of(found, family.notes, poles=family.poles(family.optimal_gain(single(found.settings))[0]))


LQI = Strategy(
    "Linear-quadratic state feedback with integral action", "state-feedback", QuadraticOptions, _lqi, effort=6
)
