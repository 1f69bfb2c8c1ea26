"""Running controllers through an experiment, at a given number of integration steps a sample."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tuner.arrays import Bools, Floats, Ints
from tuner.controllers.base import Controller
from tuner.kernel.jit.banks import LANES, aligned, block_count, by_candidate, fill_bank, shared_or_blocks
from tuner.plants.plant import Plant
from tuner.simulation import integrators
from tuner.simulation.driver import drive
from tuner.simulation.experiment import Experiment
from tuner.simulation.kernels import PlantKernel, controller_kernel
from tuner.simulation.layout import NO_RECORDS, STAGES, Banks, InputLimits, Kernels, Layout, Records
from tuner.simulation.planning import Plan, make_plan

_AT_LIMIT = 1e-9
"""An input is at its limit when it is this close, as a share of its own size."""
_NO_MOVE = 1e-9
"""A state stands still if it moves by less than this share of its size."""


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
    rate: Floats
    """The sum over the inputs of the peak |du/dt|/scale; 0 unless the simulator keeps the `peak_rates`."""


class Doubts(NamedTuple):
    """Signs of integration error besides the roughness, with one value a lane. Both are 0 where the steps are exact."""

    state_error: Floats
    """An estimate of the relative error in the movement of the worst state.

    It is the sum of the squared doubts of the steps, over that of their squared moves. For a smooth run that falls
    sixteenfold when the steps are halved. Where a rate jumps, it is about the share of the steps in which it does.
    """
    swings: Floats
    """How often the errors cross their own range. A loop that keeps swinging can magnify the least error."""


@dataclass(frozen=True)
class Trace:
    """One run in full, in the user's units. Rows are samples, from time 0 to the end inclusive."""

    time: Floats
    r: Floats
    """The set points."""
    y: Floats
    """The true controlled outputs."""
    u: Floats
    """The manipulated inputs, without their loads."""
    x: Floats
    """The states that the study names."""
    measured: Floats
    """The controller's readings."""
    step_times: Floats
    """(steps + 1,): where the integration steps begin, then the end."""
    step_errors: Floats
    """(steps, 3, outputs): r − y at each step's start, middle and end."""
    epoch_steps: Ints
    """(epochs + 1,): each epoch's first integration step, then the number of steps."""
    extra_outputs: Floats
    """The true values of the outputs that are only sensors."""
    disturbances: Floats
    level: int
    """How often its steps were halved."""

    @property
    def table(self) -> Floats:
        """As a run stores it."""
        return np.column_stack([self.time, self.r, self.y, self.u, self.x, self.extra_outputs, self.disturbances])


class Recording(NamedTuple):
    """Every lane at every sample, from time 0 to the end inclusive. Each is (lanes, samples + 1, signals)."""

    y: Floats
    """The true controlled outputs."""
    u: Floats
    """The manipulated inputs, without their loads."""
    measured: Floats
    """The readings: after the sensors' lags and dead times."""
    extra_outputs: Floats
    """The true values of the outputs that are only sensors."""


class EpochRanges(NamedTuple):
    """Runs, epoch by epoch."""

    highest: Floats
    """(lanes, epochs, outputs): of r − y; NaN for a lane that diverged."""
    lowest: Floats
    states: Floats
    """(lanes, epochs, states or none): at each epoch's end."""
    commands: Floats
    """(lanes, manipulated inputs): at the end of the run, less their nominal values."""
    saturated: Bools
    """Likewise: whether each is then at its min or max."""


def _lane_count(controller: Controller, experiment: Experiment) -> int:
    controllers = controller.batch_shape[0] if controller.batch_shape else 1
    return max(controllers, len(experiment.states))


def _to_the_end(plan: Plan) -> Plan:
    """With one more sample, which gives a record its row at the end time."""
    starts = plan.schedule.starts.copy()
    starts[-1] += 1
    return plan._replace(schedule=plan.schedule._replace(starts=starts))


class Simulator:
    """The closed loop around one plant, for experiments laid out on it or on a batch of its variations.

    Lane i has controller i and plant i, each list starting again where it is the shorter. There are as many lanes as
    the longer list has items. A list of plants that repeats must divide LANES or be a multiple of it.
    Each `level` halves the integration steps.
    """

    def __init__(self, plant: Plant, metric: str, weights: Floats, *, peak_rates: bool = False) -> None:
        """Keeping the `peak_rates` takes a few per cent more time."""
        self._peak_rates = peak_rates
        self.plant = plant
        self.weights = weights
        self._layout = Layout(plant.equations)
        self.has_switches = integrators.has_switches(plant.equations)
        self._metric = metric
        inputs = [plant.spec.inputs[name] for name in plant.inputs]
        self._low, self._high = plant.input_bounds
        self._limits = InputLimits(
            low=self._low - plant.nominal_inputs,
            high=self._high - plant.nominal_inputs,
            largest_move=np.array([item.rate_limit or np.inf for item in inputs]) * plant.sample_time,
            per_scale=1 / plant.input_scales,
        )
        self._limit_rows = np.array([self._limits])

    @cached_property
    def integrator(self) -> integrators.Integrator:
        return integrators.choose(self.plant)(self.plant.equations)

    @property
    def tolerance(self) -> float:
        """The share of the usual roughness that a cost may have."""
        return self._cost_kernel.integrator.tolerance

    @cached_property
    def _kernel(self) -> PlantKernel:
        return PlantKernel(self.plant.equations, self.integrator, self._metric, self._layout)

    @cached_property
    def _cost_kernel(self) -> PlantKernel:
        """A cost is needed only to 0.1 %, so it may come from a cheaper method than a trajectory does."""
        if not integrators.ThirdOrder.suits(self.plant):
            return self._kernel
        equations = self.plant.equations
        return PlantKernel(equations, integrators.ThirdOrder(equations), self._metric, self._layout, recorded=False)

    def run(self, controller: Controller, experiment: Experiment, level: int = 0) -> Totals:
        """No trajectory is kept."""
        return self.run_with_doubts(controller, experiment, level)[0]

    def run_with_doubts(self, controller: Controller, experiment: Experiment, level: int = 0) -> tuple[Totals, Doubts]:
        plan = self._plan(experiment, level, self._cost_kernel)
        lanes = _lane_count(controller, experiment)
        banks = self._drive(controller, experiment, plan, lanes)
        return self._totals(banks, plan, lanes), self._doubts(banks, lanes)

    def ranges(
        self, controller: Controller, experiment: Experiment, level: int = 0, with_states: bool = False
    ) -> EpochRanges:
        """How far the errors go in each epoch. No trajectory is kept."""
        plan = self._plan(experiment, level)
        lanes = _lane_count(controller, experiment)
        banks = self._drive(controller, experiment, plan, lanes, with_states=with_states)
        finite = np.isfinite(self._totals(banks, plan, lanes).cost)[:, None, None]
        highest = np.where(finite, by_candidate(banks.highest_errors, lanes), np.nan)
        lowest = np.where(finite, by_candidate(banks.lowest_errors, lanes), np.nan)
        commands = by_candidate(banks.loop[:, self._layout.loop.commands.rows], lanes)
        slack = _AT_LIMIT * np.abs(commands)
        with np.errstate(invalid="ignore"):
            at_limit = (commands <= self._limits.low + slack) | (commands >= self._limits.high - slack)
        states = by_candidate(banks.last_states, lanes) if with_states else highest[..., :0]
        return EpochRanges(highest, lowest, states, commands, np.asarray(at_limit))

    def record(self, controller: Controller, experiment: Experiment, level: int = 0) -> Recording:
        """Every lane, at every sample."""
        lanes = _lane_count(controller, experiment)
        records = self._records(experiment, lanes)
        self._drive(controller, experiment, _to_the_end(self._plan(experiment, level)), lanes, records)
        recording = self._recording(records)
        np.clip(recording.u, self._low, self._high, out=recording.u)  # Adding the nominal value may round past a limit.
        return recording

    def replay(self, inputs: Floats, experiment: Experiment, level: int = 0) -> Recording:
        """Every plant in open loop, with the manipulated inputs given as a profile (see `Experiment.as_profile`).

        They are in the user's units, and act as they are: the limits are the controller's to keep.
        """
        commands = experiment.as_profile(inputs, len(self.plant.inputs)) - self.plant.nominal_inputs
        plan = _to_the_end(self._plan(experiment, level))
        plan = plan._replace(schedule=plan.schedule._replace(command_profile=shared_or_blocks(commands)))
        lanes = len(experiment.states)
        records = self._records(experiment, lanes)
        self._drive(None, experiment, plan, lanes, records)
        return self._recording(records)

    def trace(self, controller: Controller, experiment: Experiment, level: int = 0) -> Trace:
        """The first lane in full."""
        plan = _to_the_end(self._plan(experiment, level))
        substeps = plan.schedule.substeps
        epoch_of_sample = np.repeat(np.arange(len(experiment.regime_of_epoch)), np.diff(plan.schedule.starts))
        steps_of_sample = substeps.sum(axis=1)[experiment.regime_of_epoch[epoch_of_sample]]
        first_steps = np.cumsum(steps_of_sample) - steps_of_sample
        outputs = len(self.plant.outputs)
        records = self._records(experiment, lanes=1)._replace(
            states=np.empty((experiment.samples + 1, len(self.plant.spec.states), 1)),
            stages=np.empty((steps_of_sample.sum(), STAGES * outputs, 1)),
        )
        self._drive(controller, experiment, plan, _lane_count(controller, experiment), records)

        step_lengths = []
        for regime, samples in zip(experiment.regime_of_epoch, np.diff(experiment.starts), strict=True):
            in_one_sample = np.repeat(plan.step_lengths[regime], substeps[regime])
            step_lengths.append(np.tile(in_one_sample, samples))
        sample_numbers = np.arange(experiment.samples + 1)
        setpoints = experiment.setpoints[0, epoch_of_sample]
        if experiment.added_setpoints is not None:
            setpoints = setpoints + experiment.added_setpoints[0].take(sample_numbers, axis=0, mode="clip")
        loads = experiment.loads[0, epoch_of_sample]
        if experiment.added_loads is not None:
            loads = loads + experiment.added_loads[0].take(sample_numbers, axis=0, mode="clip")
        setpoints_of_step = np.repeat(setpoints, steps_of_sample, axis=0)
        step_errors = setpoints_of_step[:, None] - records.stages.reshape(-1, STAGES, outputs)
        recording = self._recording(records)
        return Trace(
            time=sample_numbers.astype(float) * experiment.regimes[0].sample_time,
            r=setpoints,
            y=recording.y[0],
            u=np.clip(recording.u[0], self._low, self._high),
            x=records.states[..., 0],
            measured=recording.measured[0],
            step_times=np.cumsum(np.concatenate([[0.0], *step_lengths])),
            step_errors=step_errors[: first_steps[-1]],
            epoch_steps=first_steps[experiment.starts],
            extra_outputs=recording.extra_outputs[0],
            disturbances=loads[:, len(self.plant.inputs) :] + self.plant.nominal_disturbances,
            level=level,
        )

    def _plan(self, experiment: Experiment, level: int, kernel: PlantKernel | None = None) -> Plan:
        kernel = kernel or self._kernel
        key = level, kernel.recorded
        if key not in experiment.prepared:
            integrators.require_integrable(experiment)
            per_sample = self.plant.periods or integrators.least_substeps(experiment)
            halvings = 0 if self.plant.periods else level
            experiment.prepared[key] = make_plan(experiment, kernel, self.weights, per_sample, halvings)
        plan: Plan = experiment.prepared[key]
        return plan

    def _drive(
        self,
        controller: Controller | None,
        experiment: Experiment,
        plan: Plan,
        lanes: int,
        records: Records = NO_RECORDS,
        with_states: bool = False,
    ) -> Banks:
        """The banks at the end of the run. Without a controller, the schedule has the commands."""
        plant = experiment.regimes[0]
        layout = self._layout
        start = plan.start
        if controller is None:
            gains, memory = {}, {}
            kernels = Kernels(plan.kernels.step, controller=0, controller_table=0)
        else:
            controller = controller.batched()
            gains = controller.gains(plant.sample_time)
            memory = controller.memory(start.readings, start.commands)
            law = controller_kernel(controller, gains, memory, layout, self._peak_rates)
            table = controller.table  # The name keeps it alive while the driver uses its address.
            kernels = Kernels(plan.kernels.step, law.address, table.ctypes.data)

        blocks = block_count(lanes)
        signals = plant.signals
        by_epoch = (blocks, len(experiment.regime_of_epoch), len(signals.controlled), LANES)
        banks = Banks(
            loop=fill_bank(lanes, start.loop),
            plant=fill_bank(lanes, start.plant),
            memory=fill_bank(lanes, *memory.values()),
            gains=fill_bank(lanes, self._limit_rows, *gains.values()),
            input_history=aligned(len(signals.inputs), plan.input_slots, LANES),
            sensor_history=aligned(len(signals.sensors), plan.sensor_slots, LANES),
            highest_errors=np.empty(by_epoch),
            lowest_errors=np.empty(by_epoch),
            last_states=np.empty((*by_epoch[:2], len(layout.plant.states.symbols) * with_states, LANES)),
        )
        if experiment.imperfect:
            kernels = kernels._replace(sensors=plan.kernels.sensors, actuators=plan.kernels.actuators)
        drive(kernels, layout.wiring, plan.schedule, banks, records)
        return banks

    def _totals(self, banks: Banks, plan: Plan, lanes: int) -> Totals:
        cost = banks.plant[:, self._layout.plant.cost.rows.start]
        roughness = banks.plant[:, self._layout.plant.roughness.rows.start]
        movement = banks.loop[:, self._layout.loop.movement.rows.start]
        steps = plan.followed
        if len(steps) > 1:
            steps = steps[np.arange(len(cost)) % len(steps)]
        with np.errstate(all="ignore"):
            rate = banks.loop[:, self._layout.loop.largest_moves.rows].sum(axis=1) / self.plant.sample_time
            furthest_errors = np.where(steps > 0, banks.lowest_errors, banks.highest_errors)
            beyond = np.where(steps == 0, 0.0, -furthest_errors / steps)
            overshoot = 100 * beyond.max(axis=(1, 2), initial=0.0)
            diverged = ~np.isfinite(cost + movement)
        totals = np.where(diverged, np.inf, [cost, roughness, movement, overshoot, rate])
        return Totals(*totals.reshape(len(totals), -1)[:, :lanes])

    def _doubts(self, banks: Banks, lanes: int) -> Doubts:
        if self.plant.equations.linear:
            return Doubts(np.zeros(lanes), np.zeros(lanes))
        rows = self._layout.plant
        with np.errstate(all="ignore"):
            moves = banks.plant[:, rows.squared_moves.rows] + self._no_moves
            state_error = (banks.plant[:, rows.squared_doubts.rows] / moves).max(axis=1, initial=0.0)
            ranges = self.weights @ (banks.highest_errors - banks.lowest_errors).sum(axis=1)
            swings = banks.plant[:, rows.error_travel.rows.start] / ranges
        return Doubts(state_error.ravel()[:lanes], swings.ravel()[:lanes])

    @cached_property
    def _no_moves(self) -> Floats:
        """(states, 1): a sum of squared moves that may be mere rounding."""
        sizes: Floats = np.maximum(np.abs(self.plant.states[0]), self.plant.state_units)
        return (_NO_MOVE * sizes[:, None]) ** 2

    def _records(self, experiment: Experiment, lanes: int) -> Records:
        """Room for the readings, the commands and the outputs of the first lanes."""
        signals = self.plant.signals
        rows = experiment.samples + 1
        first_segments = np.array([(plant.timing.lengths > 0).argmax(axis=1) for plant in experiment.regimes])
        plant_of_lane = np.arange(lanes) % len(experiment.states)
        return NO_RECORDS._replace(
            readings=np.empty((rows, len(signals.readings), lanes)),
            commands=np.empty((rows, len(signals.manipulated), lanes)),
            outputs=np.empty((rows, len(signals.controlled), lanes)),
            extra_outputs=np.empty((rows, len(self.plant.equations.extra_outputs), lanes)),
            first_segments=np.ascontiguousarray(first_segments[:, plant_of_lane], dtype=np.int64),
        )

    def _recording(self, records: Records) -> Recording:
        return Recording(
            y=np.moveaxis(records.outputs, -1, 0),
            u=np.moveaxis(records.commands, -1, 0) + self.plant.nominal_inputs,
            measured=np.moveaxis(records.readings, -1, 0),
            extra_outputs=np.moveaxis(records.extra_outputs, -1, 0),
        )
