"""A plant, or a batch, wired for one kind of controller: its simulator, its experiments and its linear model."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from objectives import is_stable
from objectives.robustness import loop_poles, outside
from tuner.arrays import Bools, Complexes, Floats, Ints
from tuner.controllers.base import Controller
from tuner.judge.frequency.grids import frequency_grid, with_every_ripple
from tuner.judge.frequency.nyquist import sweep
from tuner.plants.linear.frequency_response import Triangular
from tuner.plants.linear.system import System
from tuner.plants.plant import Plant
from tuner.plants.sampled import SampledPlant
from tuner.plants.spec.schema import StudySpec
from tuner.simulation.accuracy import Accuracy, integrate
from tuner.simulation.experiment import Experiment, lay_out
from tuner.simulation.simulator import Simulator, Totals

_LARGEST_EIGENPROBLEM = 400
"""In states, with one for each sample of dead time."""
_REFINEMENTS = 4
_SURE_TURN = 1.5
"""In radians: if the phase never turns further between two frequencies, the count of unstable poles is sure."""
_ONE_POLE = 0.75
"""A pole outside the unit circle counts 1, and one on it a half."""
_SHORTEST_HORIZON = 10.0
_LARGEST_KEPT_BYTES = 40_000_000


class WiredPlant:
    def __init__(self, spec: StudySpec, plant: Plant, nominal: WiredPlant | None = None) -> None:
        self.spec = spec
        self.plant = plant
        self._nominal = nominal
        weights = np.array([spec.objective.weights.get(name, 1.0) for name in plant.outputs])
        power = 2 if spec.objective.metric in ("ise", "itse") else 1
        self.weights = weights / plant.output_scales**power
        """What each output's unscaled error integral counts in the cost."""
        self._survey_response: tuple[Complexes, Complexes] | None = None

    def varied(self, changes: dict[str, Floats]) -> WiredPlant:
        return self.on(self.plant.varied(changes))

    def on(self, plant: Plant) -> WiredPlant:
        """The same wiring, on variations of the plant."""
        nominal = self._nominal or self
        return WiredPlant(self.spec, plant.with_sensors_of(nominal.plant), nominal)

    @cached_property
    def simulator(self) -> Simulator:
        if self._nominal:
            return self._nominal.simulator
        objective = self.spec.objective
        return Simulator(self.plant, objective.metric, self.weights, peak_rates=bool(objective.rate))

    @cached_property
    def experiments(self) -> list[Experiment]:
        """The tuning scenarios, without noise."""
        numbered = enumerate(self.spec.scenario, 1)
        return [lay_out(item, self.plant, f"scenario[{i}]") for i, item in numbered if item.use == "tune"]

    @cached_property
    def all_experiments(self) -> list[Experiment]:
        """Every scenario, without noise."""
        tuning = {experiment.name: experiment for experiment in self.experiments}
        return [tuning.get(item.name) or lay_out(item, self.plant, "") for item in self.spec.scenario]

    @cached_property
    def noisy_experiments(self) -> list[Experiment]:
        """The tuning scenarios, each with the noise of its reported noisy run."""
        noisy = [item if item.noise else item.with_noise() for item in self.spec.scenario if item.use == "tune"]
        return [lay_out(item, self.plant, "", self.spec.seed) for item in noisy]

    def totals(
        self, controller: Controller, accuracy: Accuracy, wanted: Bools | bool = True, *, noisy: bool = False
    ) -> Totals:
        """Over the tuning scenarios. The cost includes the weighted movement and rates of the inputs."""
        experiments = self.noisy_experiments if noisy else self.experiments
        runs = [integrate(self.simulator, controller, experiment, accuracy, wanted) for experiment in experiments]
        cost = np.sum([run.cost for run in runs], axis=0)
        roughness = np.sum([run.roughness for run in runs], axis=0)
        movement = np.sum([run.movement for run in runs], axis=0)
        overshoot = np.max([run.overshoot for run in runs], axis=0)
        rate = np.sum([run.rate for run in runs], axis=0)
        if self.spec.objective.effort:
            cost = cost + self.spec.objective.effort * movement
        if self.spec.objective.rate:
            cost = cost + self.spec.objective.rate * rate
        return Totals(cost, roughness, movement, overshoot, rate)

    @cached_property
    def sampled(self) -> SampledPlant:
        return SampledPlant(self.plant)

    @property
    def horizon(self) -> float:
        """The longest tuning scenario, in samples."""
        durations = [item.duration for item in self.spec.scenario if item.use == "tune"]
        return max(max(durations, default=0.0) / self.spec.sample_time, _SHORTEST_HORIZON)

    def _angles(self, per_decade: int, extra_decades: int) -> Floats:
        poles = self.sampled.poles.ravel()
        return frequency_grid(self.horizon, self.sampled.longest_delay, poles, per_decade, extra_decades)

    @cached_property
    def coarse_angles(self) -> Floats:
        """For a search."""
        return self._angles(per_decade=24, extra_decades=2)

    @cached_property
    def coarse_response(self) -> tuple[Complexes, Complexes]:
        return self.sampled.response(self.coarse_angles)

    @cached_property
    def survey_angles(self) -> Floats:
        """For judging many plants at once: close enough for peaks to about 0.2 %, and bounded in number."""
        return self._angles(per_decade=80, extra_decades=3)

    @property
    def survey_response(self) -> tuple[Complexes, Complexes]:
        """It is kept only where it is small."""
        if self._survey_response:
            return self._survey_response
        response = self.sampled.response(self.survey_angles)
        if response[0].nbytes <= _LARGEST_KEPT_BYTES:
            self._survey_response = response
        return response

    @cached_property
    def fine_angles(self) -> Floats:
        """For the exact figures of one plant."""
        return with_every_ripple(self._angles(per_decade=120, extra_decades=4), self.sampled.longest_delay)

    @cached_property
    def fine_response(self) -> tuple[Complexes, Complexes]:
        return self.sampled.response(self.fine_angles)

    def feedback(self, controller: Controller) -> System:
        """A batch of linear forms from the sensors to the inputs, scaled as `sampled` is."""
        a, b, c, d = controller.batched().linear(self.spec.sample_time)
        p = len(self.plant.outputs)
        return System(a, b[..., p:], c, d[..., p:]).scaled(self.plant.sensor_scales, self.plant.input_scales)

    def stable(self, controller: Controller, which: Ints | None = None) -> Bools:
        """For one controller on each of the plants, or on those chosen: from the poles themselves."""
        law = self.feedback(controller)
        plants = range(len(self.plant)) if which is None else which
        return np.array([self._stable(law, int(index)) for index in plants], dtype=bool)

    def grows(self, controller: Controller) -> Bools:
        """For controller i on plant i, where either may be single: whether a pole lies outside the unit circle.

        One on the circle does not count, since it comes from a gain of zero, as at the edge of a dead band.
        """
        law = self.feedback(controller)
        count = sweep(self.coarse_response, Triangular(law).response(np.exp(1j * self.coarse_angles)))
        lanes = np.arange(max(len(law.a), len(self.plant)))
        laws, plants = lanes % len(law.a), lanes % len(self.plant)
        growing = count.unstable_poles[laws, plants] > _ONE_POLE
        for lane in np.flatnonzero(count.unsure[laws, plants]):
            if self.sampled.order(plants[lane]) <= _LARGEST_EIGENPROBLEM:
                growing[lane] = outside(loop_poles(self.sampled.system(plants[lane]), law.item(laws[lane]))).any()
        return np.asarray(growing)

    def _stable(self, law: System, index: int) -> bool:
        if self.sampled.order(index) <= _LARGEST_EIGENPROBLEM:
            return is_stable(self.sampled.system(index), law.item(0))
        # Too many samples of dead time for eigenvalues: count the poles outside, on a grid refined until it is sure.
        plant = self.sampled if len(self.plant) == 1 else SampledPlant(self.plant.take(slice(index, index + 1)))
        angles = self.fine_angles
        for _ in range(_REFINEMENTS):
            count = sweep(plant.response(angles), Triangular(law).response(np.exp(1j * angles)))
            if count.sharpest_turn.item() < _SURE_TURN:
                break
            angles = np.union1d(angles, (angles[1:] + angles[:-1]) / 2)
        return bool(count.stable.item())
