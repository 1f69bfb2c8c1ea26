"""Running controllers through a course, at a given number of integration steps a sample."""

from dataclasses import dataclass
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from tuner.arrays import Bools, Floats, Ints
from tuner.controllers.base import Controller
from tuner.jit.vector import LANES, aligned, blocks, fill_bank
from tuner.plants.plant import Plant
from tuner.simulation import integrators
from tuner.simulation.course import Course
from tuner.simulation.driver import drive
from tuner.simulation.kernels import LENGTH, Loop, PlantKernel, controller_kernel, output_weight
from tuner.symbolic.numeric import evaluate


class Totals(NamedTuple):
    """One value a lane."""

    cost: Floats
    """The weighted error integral; inf for a lane that diverged."""
    roughness: Floats
    """What the integrand bends within steps, in the cost's units. It falls fourfold when the steps are halved."""
    movement: Floats
    """The sum of |Δu|/scale."""
    overshoot: Floats
    """The largest of any set-point step, in per cent."""


@dataclass(frozen=True)
class Trace:
    """One run in full. Rows are samples, from time 0 to the end inclusive."""

    time: Floats
    r: Floats
    y: Floats
    u: Floats
    x: Floats
    measured: Floats
    step_times: Floats
    """(steps + 1,): where the integration steps begin, then the end."""
    step_errors: Floats
    """(steps, 3, outputs): r − y at each step's start, middle and end."""
    epoch_steps: Ints
    """(epochs + 1,): each epoch's first integration step, then the number of steps."""


class _Schedule(NamedTuple):
    """The driver's arrays that depend on the course and the steps, but not on the controller."""

    constants: Floats
    substeps: Ints
    timing: tuple[Ints, Ints, Ints]
    lengths: Floats
    """(regimes, segments): the first plant's step lengths."""
    setpoints: Floats
    followed: Floats
    loads: Floats


class ErrorRanges(NamedTuple):
    highest: Floats
    """(lanes, epochs, outputs): of r − y; NaN for a lane that diverged."""
    lowest: Floats
    saturated: Bools
    """(lanes,): whether an input ends at its min or max."""


class _Output(NamedTuple):
    totals: Totals
    errors: Floats
    last_inputs: Floats
    """(blocks, inputs, LANES), less the nominal ones."""
    per_sample: Floats
    per_step: Floats


class Simulator:
    """The closed loop around one plant, for courses laid out on it or on a batch of its variations.

    Lane i has controller i and plant i, each list starting again where it is the shorter. There are as many lanes as
    the longer list has items. A list of plants that repeats must divide LANES or be a multiple of it.
    """

    def __init__(self, plant: Plant, metric: str, weights: Floats) -> None:
        self.plant, self.weights = plant, weights
        self.integrator: integrators.Integrator = integrators.choose(plant)(plant.equations)
        self._loop = Loop(len(plant.inputs), len(plant.outputs), plant.rest.shape[1])
        self._kernel = PlantKernel(plant.equations, self.integrator, metric, self._loop)
        inputs = plant.spec.inputs.values()
        self._bounds = np.array([item.bounds for item in inputs]).T
        moves = [(item.rate_limit or np.inf) * plant.sample_time for item in inputs]
        self._limits = np.array([[*(self._bounds - plant.nominal_inputs), moves, 1 / plant.input_scales]])

    def _schedule(self, course: Course, level: int) -> _Schedule:
        if level not in course.prepared:
            integrators.require_integrable(course)
            course.prepared[level] = self._plan(course, integrators.least_substeps(course) * 2**level)
        schedule: _Schedule = course.prepared[level]
        return schedule

    def _plan(self, course: Course, per_sample: int) -> _Schedule:
        timings, count = [regime.timing for regime in course.regimes], len(course.states)
        segments = max(timing.lengths.shape[1] for timing in timings)
        substeps, lengths = np.zeros((len(timings), segments), dtype=np.int64), np.zeros((len(timings), segments))
        constants = np.zeros((count, len(timings), segments, len(self._kernel.constants)))
        tap_ages = np.zeros((count, len(timings), segments, timings[0].tap_ages.shape[2]))
        for i, (regime, timing) in enumerate(zip(course.regimes, timings, strict=True)):
            tap_ages[:, i, : timing.lengths.shape[1]] = timing.tap_ages
            for segment, share in enumerate(timing.lengths.T):
                substeps[i, segment] = max(1, ceil(per_sample * share.max() - 1e-6))
                step = share * regime.sample_time / substeps[i, segment]
                values: dict[Any, Any] = {**regime.balance.parameters, LENGTH: step}
                values |= zip(self.integrator.weights, self.integrator.values(regime, step).T, strict=True)
                values |= {output_weight(j): weight for j, weight in enumerate(self.weights)}
                constants[:, i, segment], lengths[i, segment] = evaluate(self._kernel.constants, values, count), step[0]
        parts = [tap_ages, *(np.stack([timing[part] for timing in timings], axis=1) for part in (2, 3))]
        width = 1 if all((part == part[0]).all() for part in parts) else LANES
        ages, after, read_ages = (np.ascontiguousarray(blocks(part)[..., :width], dtype=np.int64) for part in parts)
        loads = course.loads + self.plant.nominal_inputs
        return _Schedule(
            blocks(constants),
            substeps,
            (ages, after, read_ages),
            lengths,
            blocks(course.setpoints),
            blocks(course.followed),
            blocks(loads) if len(loads) > 1 else np.ascontiguousarray(loads[..., None]),
        )

    def _drive(self, controller: Controller, course: Course, level: int, record: bool) -> _Output:
        plant, schedule, controller = course.regimes[0], self._schedule(course, level), controller.batched()
        count = max(controller.batch_shape[0], len(plant))
        m, (epochs, sensors), p = len(plant.inputs), course.offsets.shape, len(plant.outputs)
        before = (course.inputs - plant.nominal_inputs)[None]
        gains, memory = controller.gains(plant.sample_time), controller.memory(course.readings - plant.rest, before)
        kernel = controller_kernel(controller, gains, memory, self._loop)

        signals = fill_bank(count, np.zeros((1, p)), course.readings, before, np.zeros((1, 1)), plant.rest)
        states = fill_bank(count, np.zeros((1, self._kernel.size - course.states.shape[1])), course.states)
        extremes = np.empty((len(signals), epochs, 2 * p, LANES))
        starts, per_sample, per_step = course.starts.copy(), np.empty((0, 0)), np.empty((0, 0))
        if record:
            starts[-1] += 1  # One more sample gives the row at the end time.
            steps = np.diff(starts) @ schedule.substeps.sum(axis=1)[course.regime_of_epoch]
            per_sample, per_step = (
                np.empty((starts[-1], sensors + m + len(plant.spec.states))),
                np.empty((steps, 3 * p)),
            )
        sent_depth, read_depth = (1 << int(schedule.timing[part].max()).bit_length() for part in (0, 2))
        table = controller.table
        drive(
            (kernel.address, self._kernel.compiled.address),
            table.ctypes.data,
            signals,
            fill_bank(count, *memory.values()),
            states,
            fill_bank(count, self._limits, *gains.values()),
            schedule.constants,
            starts,
            course.regime_of_epoch,
            schedule.setpoints,
            schedule.loads,
            course.offsets,
            course.noise,
            course.inputs,
            np.array(plant.equations.tap_inputs, dtype=np.int64),
            schedule.substeps,
            *schedule.timing,
            aligned(m, sent_depth, LANES),
            aligned(sensors, read_depth, LANES),
            extremes,
            per_sample,
            per_step,
        )
        moves = schedule.followed[np.arange(len(signals)) % len(schedule.followed)]
        with np.errstate(all="ignore"):
            beyond = np.where(moves == 0, 0.0, -np.where(moves > 0, extremes[:, :, p:], extremes[:, :, :p]) / moves)
            overshoot = 100 * beyond.max(axis=(1, 2), initial=0.0)
            totals = np.array([states[:, 0], states[:, 1], signals[:, p + sensors + m], overshoot]).reshape(4, -1)
            totals[:, ~np.isfinite(totals[0] + totals[2])] = np.inf
        last_inputs = signals[:, p + sensors : p + sensors + m]
        return _Output(Totals(*totals[:, :count]), extremes, last_inputs, per_sample, per_step)

    def run(self, controller: Controller, course: Course, level: int = 0) -> Totals:
        """Each level halves the integration steps. No trajectory is kept."""
        return self._drive(controller, course, level, record=False).totals

    def error_ranges(self, controller: Controller, course: Course, level: int = 0) -> ErrorRanges:
        """How far the errors go in each epoch. No trajectory is kept."""
        totals, errors, inputs, _, _ = self._drive(controller, course, level, record=False)
        errors = np.moveaxis(errors, -1, 1).reshape(-1, *errors.shape[1:-1])[: len(totals.cost)]
        highest, lowest = np.split(np.where(np.isfinite(totals.cost)[:, None, None], errors, np.nan), 2, axis=2)
        inputs = np.moveaxis(inputs, -1, 1).reshape(-1, inputs.shape[1])[: len(totals.cost)]
        low, high = self._bounds - self.plant.nominal_inputs
        slack = 1e-9 * np.abs(inputs)
        with np.errstate(invalid="ignore"):
            saturated = ((inputs <= low + slack) | (inputs >= high - slack)).any(axis=1)
        return ErrorRanges(highest, lowest, saturated)

    def trace(self, controller: Controller, course: Course, level: int = 0) -> Trace:
        """The first lane in full."""
        *_, per_sample, per_step = self._drive(controller, course, level, record=True)
        plant, schedule = course.regimes[0], self._schedule(course, level)
        p = len(plant.outputs)
        measured, u, x = np.split(per_sample, np.cumsum([plant.rest.shape[1], len(plant.inputs)]), axis=1)
        counts = np.diff(course.starts)
        epoch = np.append(np.repeat(np.arange(len(counts)), counts), len(counts) - 1)
        steps = schedule.substeps.sum(axis=1)[course.regime_of_epoch[epoch]]
        first = np.cumsum(steps) - steps
        lengths = [
            np.tile(np.repeat(schedule.lengths[regime], schedule.substeps[regime]), samples)
            for regime, samples in zip(course.regime_of_epoch, counts, strict=True)
        ]
        r, outputs = course.setpoints[0, epoch], per_step.reshape(-1, 3, p)
        return Trace(
            time=np.arange(len(epoch), dtype=float) * plant.sample_time,
            r=r,
            y=outputs[first, 0],
            u=np.clip(u + plant.nominal_inputs, *self._bounds),
            x=x,
            measured=measured,
            step_times=np.cumsum(np.concatenate([[0.0], *lengths])),
            step_errors=(np.repeat(r, steps, axis=0)[:, None] - outputs)[: first[-1]],
            epoch_steps=first[course.starts],
        )
