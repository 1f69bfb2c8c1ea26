"""A study made ready to be worked on: what every strategy is given, and what every candidate is judged by."""

from functools import cached_property
from zlib import crc32

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.errors import InputError, naming, unknown
from tuner.judge.default_limits import weakest_gain, with_defaults
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.analysis import Analysis, analyse
from tuner.plants.plant import Plant
from tuner.plants.signals import names_of
from tuner.plants.spec.schema import Limits, Scenario, StudySpec, per_cent
from tuner.simulation.experiment import Experiment, lay_out

TUNING_PLANTS = 16
"""How many of the sampled plants a search runs each candidate on. It divides the lanes of a block."""
_AT_REST = 1e-6
_UPSET_FREQUENCY = 30
"""Both in radians over the longest scenario. A load's effect is taken as the plant's gain at the second."""


def _is_eventful(experiment: Experiment) -> bool:
    changes = experiment.steps, experiment.loads, experiment.offsets
    return len(experiment.regimes) > 1 or any(change.any() for change in changes)


class Problem:
    """Building one checks the study against its plant, and raises InputError where they do not fit."""

    def __init__(self, spec: StudySpec) -> None:
        self.spec = spec
        self.sample_time = spec.sample_time
        self.chose_sample_time = False
        """Whether we did, and not the user. A run may then shorten it."""
        self.plant = Plant.from_spec(spec.plant, spec.sample_time)
        self.plant.check()
        self._wired_plants: dict[tuple[tuple[str, ...], bool], WiredPlant] = {}
        for name in spec.objective.weights:
            if name in spec.plant.sensors:
                raise InputError(f"objective.weights.{name}: a sensor has no cost; remove this weight, or its `role`.")
            if name not in self.plant.outputs:
                raise InputError(f"objective.weights: {unknown('output', name, self.plant.outputs)}")
        for i, scenario in enumerate(spec.scenario, 1):
            for regime in lay_out(scenario, self.plant, f"scenario[{i}]").regimes:
                with naming(f"scenario[{i}].events"):
                    regime.check()
            if scenario.noise and not spec.plant.noisy:
                raise InputError(f"scenario[{i}].noise: no sensor has any; give plant.outputs.NAME.noise.")
        self.ranges = self._ranges()

    def _ranges(self) -> dict[str, tuple[float, float]]:
        """The uncertain parameters' ends."""
        ranges = {}
        for name, given in sorted(self.spec.uncertainty.parameters.items() if self.spec.uncertainty else []):
            self.plant.equations.require_parameter(name, "uncertainty.parameters")
            if isinstance(given, str):
                nominal = self.plant.equations.parameters[name]
                if nominal == 0:
                    raise InputError(f"uncertainty.parameters.{name}: a share of 0 is 0; give [low, high].")
                given = sorted(nominal * (1 + sign * per_cent(given) / 100) for sign in (-1, 1))
            with naming(f"uncertainty.parameters.{name}, at an end of its range"):
                self.plant.varied({name: np.array(given, dtype=float)}).check()
            ranges[name] = float(given[0]), float(given[1])
        return ranges

    def require_reachable_limits(self) -> None:
        """Integral action makes the noise gain at zero frequency that of G(0)⁻¹, whatever the tuning."""
        if self.analysis.obstacle or self.spec.limits.noise_gain is None:
            return
        least = 1 / weakest_gain(self.wired_plant(), _AT_REST / self.wired_plant().horizon)
        if least > self.spec.limits.noise_gain:
            raise InputError(
                f"limits.noise_gain: no controller with integral action can be below {least:.4g} on this plant; "
                "raise the limit, or give the inputs and outputs a `scale` (a typical change)."
            )

    def require_tuning_scenario(self) -> None:
        wired = self.wired_plant()
        if not wired.experiments:
            raise InputError('scenario: there is none to tune on; add a [[scenario]] without use = "validate".')
        if not wired.weights.any() and not self.spec.objective.rate:
            raise InputError("objective.weights: all are zero, so every controller would cost nothing; raise one.")
        unbounded = [name for name in self.plant.outputs if name not in self.spec.limits.bounded]
        if not wired.weights.any() and unbounded and self.spec.limits.settling_time is None:
            raise InputError(
                f"objective.weights: all are zero, so the cheapest controller would do nothing; give {unbounded[0]} "
                "a weight, or `limits.bounds`."
            )
        starts_away = any(scenario.initial for scenario in self.spec.scenario if scenario.use == "tune")
        if not starts_away and not any(map(_is_eventful, wired.experiments)):
            raise InputError("scenario: nothing happens in the tuning scenarios; add an event with a step or a load.")

    @cached_property
    def analysis(self) -> Analysis:
        return analyse(self.spec.plant, self.sample_time)

    def wired_plant(self, controller: Controller | None = None, *, for_tuning: bool = False) -> WiredPlant:
        """The plant with the sensors that this controller reads; `for_tuning` gives a few of the sampled plants."""
        extra_sensors = tuple(controller.extra_sensors) if controller else ()
        key = extra_sensors, for_tuning
        if key not in self._wired_plants:
            if for_tuning:
                wired = self.wired_plant(controller).varied(self.draw(TUNING_PLANTS, to_the_ends=True))
            else:
                wired = WiredPlant(self.spec, self.plant_reading(extra_sensors))
            self._wired_plants[key] = wired
        return self._wired_plants[key]

    def plant_reading(self, extra_sensors: tuple[str, ...]) -> Plant:
        """The plant whose readings are the controlled outputs and then these, in the order of `PlantSpec.readable`."""
        if not extra_sensors:
            return self.plant
        plant = Plant.from_spec(self.spec.plant, self.sample_time, uses=extra_sensors)
        wired = names_of(plant.signals.readings)[len(plant.outputs) :]
        if wired != list(extra_sensors):
            raise InputError(
                f"controller: it reads {', '.join(extra_sensors)}; name sensors, then states, then disturbances, each "
                f"once and in the study's order: {', '.join(wired)}."
            )
        return plant

    @property
    def tunes_for_samples(self) -> bool:
        return bool(self.spec.uncertainty and self.spec.uncertainty.tune)

    def draw(self, count: int, to_the_ends: bool = False) -> dict[str, Floats]:
        """A Latin hypercube of the uncertain parameters: each range is covered evenly, however few the samples."""
        values = {}
        for name, (low, high) in self.ranges.items():
            random = np.random.default_rng([self.spec.seed, crc32(name.encode())])
            strata = random.permutation(count)
            values[name] = low + (high - low) * (strata / (count - 1) if to_the_ends else (strata + 0.5) / count)
        return values

    @cached_property
    def limits(self) -> Limits:
        """The study's limits, with the defaults filled in."""
        return with_defaults(self.spec.limits, self.wired_plant(), self.analysis)

    @cached_property
    def reported_scenarios(self) -> list[Scenario]:
        """The study's, and a noisy repeat of the first tuning scenario if sensors have noise that none of them uses."""
        scenarios = list(self.spec.scenario)
        if self.spec.plant.noisy and not any(scenario.noise for scenario in scenarios):
            repeat = next(scenario for scenario in scenarios if scenario.use == "tune").with_noise()
            if repeat.name.casefold() not in {scenario.name.casefold() for scenario in scenarios}:
                scenarios.append(repeat)
        return scenarios

    @cached_property
    def typical_errors(self) -> Floats:
        """For each output, the size of the errors that the tuning scenarios cause."""
        wired = self.wired_plant()
        steps = np.max([np.abs(experiment.steps[0]).max(axis=0) for experiment in wired.experiments], axis=0)
        offsets = np.max([np.abs(experiment.offsets).max(axis=0) for experiment in wired.experiments], axis=0)
        loads = np.max([np.abs(experiment.loads[0]).max(axis=0) for experiment in wired.experiments], axis=0)
        loads = loads / self.plant.load_scales
        angle = np.array([_UPSET_FREQUENCY / wired.horizon])
        responses = wired.sampled.response(angle)[0], wired.sampled.disturbance_response(angle)
        gains = np.abs(np.concatenate(responses, axis=2)[0, ..., 0])
        upsets = np.maximum(offsets, gains @ loads * self.plant.output_scales)
        return np.where(steps > 0, steps, np.where(upsets > 0, upsets, self.plant.output_scales))
