"""One set-point feedforward for a study, which every family can have.

Its reference model is tuned once, around a roughly tuned feedback controller. Each family then tunes its own feedback
inside that same model, so that what is compared is the feedback alone.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from tuner.controllers import Controller, ModelFollowing
from tuner.judge.limits.peaks import PEAK_LIMITS
from tuner.judge.problem import TUNING_PLANTS, Problem
from tuner.judge.purposes import moves_setpoints, setpoints_alone
from tuner.plants.spec.schema import Limits, Uncertainty
from tuner.strategies.base import Paired
from tuner.strategies.feedforward.reference_model import ReferenceModels
from tuner.strategies.search import Found, Knob, Search, Settings
from tuner.strategies.starting import LoopSearch, mean_crossover
from tuner.strategies.state_feedback.quadratic import Quadratic, QuadraticOptions, single

_LOOP_LIMITS = tuple(limit.key for limit in PEAK_LIMITS)
_ERRORS_OF_THE_MODEL = ("gain_error", "time_error", "at")
_WORTHWHILE = 0.005
"""The share of the cost that the feedforward must save."""

_FIRST_INPUT_WEIGHTS = np.geomspace(1e-5, 10, 8)
_FIRST_RATE_WEIGHTS = (1e-3, 0.1)
_FIRST_LAGS = (0.02, 1.0)
"""This and the next three are times the crossover frequency."""
_FIRST_LEAD = 0.02
_SLOW_LAG = 8.0
_FIRST_HEAD_START = 0.4
_FIRST_SHARES = (0.25, 0.5, 1.0, 2.0)
_LOWEST_WEIGHT = 1e-7
_HIGHEST_WEIGHT = 1e5
_LONGEST_FILTER = 30.0
_SHARE_STEP = 0.15
_TOLERANCE = 3e-3
_GENERATIONS = 40
_GENERATIONS_TO_RETUNE = 8


def _with_wrong_models(problem: Problem) -> Problem:
    """The set-point changes alone, with the cost averaged over the actuators' gain errors and [uncertainty].

    Feedforward inverts the model. Tuned on the model alone, it would overshoot sixfold on an ill-conditioned plant
    whose gains are 10 % off.
    """
    spec = setpoints_alone(problem.spec)
    limits = problem.limits
    ranges: dict[str, object] = {}
    if limits.at == "everywhere":
        ends = [1 - limits.gain_error, 1 + limits.gain_error]
        ranges = {f"{name}.gain": ends for name in problem.plant.inputs if limits.gain_error}
        ranges |= spec.uncertainty.parameters if spec.uncertainty else {}
    uncertainty = Uncertainty(parameters=ranges, tune=True, samples=TUNING_PLANTS) if ranges else None
    return Problem(spec.model_copy(update={"uncertainty": uncertainty}))


class SetpointFeedforward:
    """Call it on a feedback controller, or a batch, for the whole controller. It is tuned at the first call."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._limits = problem.limits
        self._original: SetpointFeedforward | None = None
        """Of one for other limits: the one for the study's."""
        self._by_sensors: dict[tuple[str, ...], ModelFollowing] = {}
        self._under_others: dict[str, SetpointFeedforward] = {}

    def under(self, limits: Limits) -> "SetpointFeedforward":
        """After a short search under other limits. Of those on the loop, only the noise gain's shapes it."""
        differing = {name for name, value in limits if value != getattr(self._limits, name)}
        if differing <= set(_LOOP_LIMITS) - {"noise_gain"}:
            return self
        key = limits.model_dump_json()
        if key not in self._under_others:
            other = self._under_others[key] = SetpointFeedforward(self._problem)
            other._limits = limits
            other._original = self
        return self._under_others[key]

    @cached_property
    def _stand_in(self) -> tuple[Controller, float]:
        """Sound feedback, quickly found, and its crossover frequency: a PID for each loop where one will do."""
        problem = self._problem
        if self._original:
            return self._original._stand_in
        kept = {*_LOOP_LIMITS, *_ERRORS_OF_THE_MODEL}
        limits = Limits(**{name: getattr(problem.limits, name) for name in kept})
        search = Search(problem, limits=limits)
        pid = LoopSearch.paired(search, Paired().inputs(problem)).tuned(derivative=True)
        if pid.within_limits:
            return pid.controller, mean_crossover(pid)
        family = Quadratic(problem, QuadraticOptions(), search)
        return min(pid, family.explore()).controller, family.model.frequency

    def _models(self, feedback: Controller) -> ReferenceModels:
        plant = self._problem.wired_plant(feedback).plant
        return ReferenceModels(self._problem, plant, self._stand_in[1], self._limits.noise_gain)

    def _first_grid(self) -> Settings:
        plant = self._problem.plant
        shares = (1.0,) if plant.equations.linear else _FIRST_SHARES
        grid = np.array(list(product(_FIRST_INPUT_WEIGHTS, _FIRST_RATE_WEIGHTS, _FIRST_LAGS, shares)))
        input_weight, rate_weight, lag, share = grid.T[..., None]
        every_output = np.ones((len(grid), len(plant.outputs)))
        every_input = np.ones(len(plant.inputs))
        frequency = self._stand_in[1]
        return {
            "output_weight": every_output,
            "rate_weight": rate_weight * every_output,
            "input_weight": input_weight * every_input,
            "lead": _FIRST_LEAD / frequency * every_output,
            "lag": lag / frequency * every_output,
            "share": share * every_input,
        }

    def _knobs(self, start: Settings) -> dict[str, Knob]:
        plant = self._problem.plant
        weights = {"output_weight": plant.outputs, "rate_weight": plant.outputs, "input_weight": plant.inputs}
        knobs = {
            name: Knob(start[name], [signals], step=1.0, low=_LOWEST_WEIGHT, high=_HIGHEST_WEIGHT)
            for name, signals in weights.items()
        }
        for name in ("lead", "lag"):
            knobs[name] = Knob(start[name], [plant.outputs], step=1.0, high=_LONGEST_FILTER / self._stand_in[1])
        if not plant.equations.linear:
            knobs["share"] = Knob(start["share"], [plant.inputs], step=_SHARE_STEP)
        return knobs

    @cached_property
    def _settings(self) -> Settings | None:
        """Those of the best reference model; None where feedforward has nothing to give."""
        problem = self._problem
        if not moves_setpoints(problem.spec):
            return None
        feedback = self._stand_in[0]
        models = self._models(feedback)
        search = Search(_with_wrong_models(problem), limits=self._limits.model_copy(update=dict.fromkeys(_LOOP_LIMITS)))

        def build(settings: Settings) -> Controller:
            return models.around(feedback, {"share": np.ones_like(settings["input_weight"])} | settings)

        first = search.best_of(self._first_grid(), build)
        generations = _GENERATIONS
        if self._original and self._original._settings:
            first = min(first, search.best_of(single(self._original._settings), build))
            generations = _GENERATIONS_TO_RETUNE
        start = first.settings
        best = search.improve(self._knobs(start), build, tolerance=_TOLERANCE, generations=generations)
        best = replace(best, settings=start | best.settings)
        if any(experiment.gradual for experiment in problem.wired_plant().experiments):
            best = min(best, self._catching_up(search, build))
        without = search.best_of({"none": np.zeros(1)}, lambda _: feedback.batched())
        return best.settings if best.lead_over(without) > _WORTHWHILE else None

    def _catching_up(self, search: Search, build: Callable[[Settings], Controller]) -> Found:
        """A model trails a ramp. A slow lead-lag makes that up, by a head start of its lead less its lag."""
        outputs = self._problem.plant.outputs
        loop_time = 1 / self._stand_in[1]

        def with_lead(settings: Settings) -> Settings:
            return settings | {"lead": settings["lag"] + settings["head_start"]}

        grid = self._first_grid()
        grid["head_start"] = np.where(grid["lag"] < loop_time, 0.0, _FIRST_HEAD_START * loop_time)
        grid["lag"] = np.full_like(grid["lag"], _SLOW_LAG * loop_time)
        start = search.best_of(grid, lambda settings: build(with_lead(settings))).settings
        knobs = self._knobs(start)
        del knobs["lead"]
        knobs["head_start"] = Knob(start["head_start"], [outputs], _FIRST_HEAD_START * loop_time, log=False, low=0.0)
        found = search.improve(
            knobs, lambda settings: build(with_lead(settings)), tolerance=_TOLERANCE, generations=_GENERATIONS
        )
        return replace(found, settings=with_lead(start | found.settings))

    def __call__(self, feedback: Controller) -> Controller:
        if self._settings is None:
            return feedback
        sensors = feedback.extra_sensors
        if sensors not in self._by_sensors:
            one = feedback.batched().take([0])
            self._by_sensors[sensors] = self._models(feedback).around(one, single(self._settings)).take(0)
        return replace(self._by_sensors[sensors], main=feedback)

    @property
    def notes(self) -> list[str]:
        if not moves_setpoints(self._problem.spec):
            return ["No tuning scenario moves a set point, so it has no set-point feedforward."]
        if self._settings is None:
            return ["Set-point feedforward, from a linear model of the plant, lowers no cost here, so it is left out."]
        return []


setpoint_feedforward = lru_cache(maxsize=2)(SetpointFeedforward)
"""One for each problem, so that a process tunes it once for all its strategies."""
