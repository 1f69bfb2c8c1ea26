"""Exported controllers on the nonlinear plant, many runs side by side in one SciPy integration."""

import runpy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.integrate import RK45

from benchmarks.seeded.model import Demand, Floats, Model, Scenario
from benchmarks.seeded.steady import SAMPLE_DIGITS, Equations, SteadyState, column, resting_demand, resting_state
from benchmarks.seeded.variants import Variant
from tuner import Candidate, Result
from tuner.export import export, save

TOLERANCE = 1e-7
"""Of the integration, relative and absolute. SciPy averages the error over the runs."""


@dataclass(frozen=True, eq=False)
class Exported:
    candidate: Candidate
    controller: Callable[[], Any]
    """The class in its exported Python."""


def exported(result: Result, candidates: Iterable[Candidate]) -> list[Exported]:
    designs = []
    with TemporaryDirectory() as name:
        stored = Path(name) / "run"
        result.save(stored, report=False)
        for number, candidate in enumerate(candidates):
            folder = Path(name) / str(number)
            save(export(stored, candidate.name, "python").files, folder)
            (source,) = folder.glob("*.py")
            designs.append(Exported(candidate, runpy.run_path(str(source))["Controller"]))
    return designs


@dataclass(frozen=True, eq=False)
class Task:
    """One scenario on one plant, which starts from its own steady state."""

    model: Model
    variant: Variant
    scenario: Scenario

    @cached_property
    def start(self) -> SteadyState:
        return resting_state(self.model, self.variant.changes)

    @cached_property
    def demands(self) -> dict[int, Demand]:
        """By the sample from which each holds. Their parameters include the error in the actuators' gains."""
        demand = resting_demand(self.model, self.start)
        demands = {0: demand}
        for event in self.scenario.events:
            demand = demands[round(event.at / self.model.sample_time)] = demand.after(event, self.model)
        return {sample: self._with_gain_error(demand) for sample, demand in demands.items()}

    @property
    def last_demand(self) -> Demand:
        return self.demands[max(self.demands)]

    def _with_gain_error(self, demand: Demand) -> Demand:
        parameters = dict(demand.parameters)
        for signal, gain in zip(self.model.inputs, self.variant.gains, strict=False):
            parameters[f"{signal.name}.gain"] *= gain
        return replace(demand, parameters=parameters)

    def __str__(self) -> str:
        return f"'{self.scenario.name}' with {self.variant}"


@dataclass(frozen=True, eq=False)
class Run:
    design: Exported
    task: Task


class Simulation:
    """Its records are (samples, runs, signals), and are filled in as far as each run has gone.

    Dead times are exact. Each run's sample is cut wherever an input arrives or a sensor is read, and SciPy integrates
    over each piece in a time that goes from 0 to 1 for all of them.
    """

    def __init__(self, model: Model, runs: Sequence[Run], samples: int) -> None:
        self.model, self.runs, self.now = model, runs, 0
        self._controllers = [run.design.controller() for run in runs]
        self._demands = [run.task.demands[0] for run in runs]
        self._event_samples = {sample for run in runs for sample in run.task.demands}
        starts = [(Equations(model, run.task.start.parameters), run.task.start) for run in runs]
        at_rest = np.array([equations.with_lags(start) for equations, start in starts])
        self._first_readings = np.array([equations.true_outputs(start.states) for equations, start in starts])
        # On a plant that rests elsewhere than the model, a controller counts from there, so that it starts at rest too.
        self._shifts = np.array([run.design.candidate.record["controller"]["y0"] for run in runs], dtype=float)
        self._shifts -= self._first_readings

        lags = at_rest.shape[1] - len(model.states)
        self._lowest = np.append(column(model.states, "min"), [-np.inf] * lags)
        self._highest = np.append(column(model.states, "max"), [np.inf] * lags)
        self.far = np.append(column(model.states, "far"), [np.inf] * lags)
        self._nominal = column(model.inputs, "nominal")

        self.states = np.zeros((samples + 1, *at_rest.shape))
        """The plant's, and then the lags'."""
        self.states[0] = at_rest
        self.commands = np.zeros((samples, len(runs), len(model.inputs)))
        self.errors = np.zeros((samples, len(runs), len(model.outputs)))
        """As the controller sees them."""
        self._sent = np.zeros_like(self.commands)
        self._read = np.zeros_like(self.errors)

    def advance(self, live: Sequence[int], samples: int) -> None:
        """Takes these runs on. The others must not be taken on again."""
        self._live = np.array(live)
        self._prepare()
        for _ in range(samples):
            if self.now in self._event_samples:
                for run in live:
                    self._demands[run] = self.runs[run].task.demands.get(self.now, self._demands[run])
                self._prepare()
            self._control()
            self._integrate()
            self.now += 1

    def _prepare(self) -> None:
        """Works out what stays the same until the next event."""
        demands = [self._demands[run] for run in self._live]
        names = demands[0].parameters
        parameters = {name: np.array([demand.parameters[name] for demand in demands]) for name in names}
        self._equations = Equations(self.model, parameters)
        self._setpoints = np.array([demand.setpoints for demand in demands])
        self._loads = np.array([demand.loads for demand in demands])
        self._offsets = np.array([demand.offsets for demand in demands])

        time_scales = np.array([[self.runs[run].task.variant.time_scale] for run in self._live])
        self._paces = self.model.sample_time / time_scales
        input_delays = np.round(self._equations.input_delays / self._paces, SAMPLE_DIGITS)
        output_delays = np.round(self._equations.output_delays / self._paces, SAMPLE_DIGITS)
        arrivals, readings = input_delays % 1, 1 - output_delays % 1
        self._reading_ages = output_delays.astype(int) + 1
        ends = np.sort(np.hstack([arrivals, readings, np.ones_like(time_scales)]))
        lengths = np.diff(ends, prepend=0.0)
        self._pieces = [
            (length, input_delays.astype(int) + (end <= arrivals), end == readings)
            for length, end in zip(lengths.T[..., None], ends.T[..., None], strict=True)
            if length.any()
        ]

    def _earlier(self, record: Floats, ages: Any, before_start: Floats) -> Floats:
        rows = self.now - ages
        return np.where(rows < 0, before_start, record[rows, self._live[:, None], np.arange(record.shape[2])])

    def _control(self) -> None:
        live = self._live
        readings = self._earlier(self._read, self._reading_ages, self._first_readings[live]) + self._offsets
        shifts = self._shifts[live]
        signals = zip(live.tolist(), (self._setpoints + shifts).tolist(), (readings + shifts).tolist(), strict=True)
        commands = np.array([self._controllers[run].step(r, y) for run, r, y in signals])
        self.errors[self.now, live] = self._setpoints - readings
        self.commands[self.now, live] = commands
        self._sent[self.now, live] = commands + self._loads

    def _integrate(self) -> None:
        live = self._live
        states = self.states[self.now, live]
        # A run that has gone too far stands still, or its overflow would stop the solver for all.
        start = self.states[0, live]
        bounds = np.maximum(self._lowest, start - 2 * self.far), np.minimum(self._highest, start + 2 * self.far)
        paces = self._paces * (np.abs(states - start) < self.far).all(axis=1, keepdims=True)
        readings = np.zeros_like(self._setpoints)
        for length, input_ages, is_read in self._pieces:
            inputs = self._earlier(self._sent, input_ages, self._nominal)
            states = self._solved(states, inputs, paces * length, *bounds)
            if is_read.any():
                readings = np.where(is_read, self._equations.readings(states), readings)
        self._read[self.now, live] = readings
        self.states[self.now + 1, live] = states

    def _solved(self, states: Floats, inputs: Floats, times: Floats, low: Floats, high: Floats) -> Floats:
        def stopped(flat: Floats) -> Floats:
            return np.minimum(np.maximum(flat.reshape(states.shape), low), high)

        def slopes(_share: float, flat: Floats) -> Floats:
            return (times * self._equations.rates(stopped(flat), inputs)).ravel()

        solver = RK45(slopes, 0.0, states.ravel(), 1.0, first_step=1.0, rtol=TOLERANCE, atol=TOLERANCE)
        while solver.status == "running":
            if failure := solver.step():
                raise ArithmeticError(failure)
        return stopped(solver.y)
