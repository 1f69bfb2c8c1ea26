"""An experiment, turned into the arrays that the driver reads."""

from typing import Any, NamedTuple

import numpy as np

from tuner.arrays import Floats, Ints
from tuner.kernel.jit.banks import LANES, StoredMatrix, aligned, block_count, blocks, shared_or_blocks
from tuner.kernel.symbolic.numeric import evaluate
from tuner.kernel.symbolic.tree import Expr
from tuner.simulation.experiment import Experiment, earlier_inputs
from tuner.simulation.integrators import COUNT_SLACK
from tuner.simulation.kernels import PlantAddresses, PlantKernel
from tuner.simulation.layout import NO_PROFILE, Schedule
from tuner.simulation.start import Start, start_of
from tuner.simulation.step import STEP_LENGTH, output_weight


class Plan(NamedTuple):
    """All that a run needs which depends on the experiment and the steps, but not on the controller."""

    schedule: Schedule
    start: Start
    kernels: PlantAddresses
    """Compiled for the way that the schedule stores its constants and matrices."""
    step_lengths: Floats
    """(regimes, segments): the first plant's, in its time unit."""
    followed: Floats
    """(plant blocks, epochs, outputs, lanes): as in the experiment."""
    input_slots: int
    """The length of the inputs' rings."""
    sensor_slots: int


def _ring_length(ages: Ints) -> int:
    """The first power of two above the greatest age."""
    return 1 << int(ages.max()).bit_length()


def _step_counts(shares: Floats, per_sample: int, level: int) -> Ints:
    """For segments that take these shares of a sample. Each level halves the longest step, however short it began."""

    def counts(longest_step: float) -> Ints:
        return np.asarray(np.maximum(1, np.ceil(shares / longest_step - COUNT_SLACK)), dtype=np.int64)

    return counts((shares / counts(1 / per_sample)).max() / 2**level)


def _profile(values: Floats | None) -> Floats:
    return NO_PROFILE if values is None else shared_or_blocks(values)


def _timing_blocks(*parts: Any) -> list[Ints]:
    """Arrays (plants, ...) as (plant blocks, ..., 1 or lanes)."""
    shared = all((part == part[0]).all() for part in parts)
    width = 1 if shared else LANES
    return [np.ascontiguousarray(blocks(part)[..., :width], dtype=np.int64) for part in parts]


def _matrix_table(
    matrices: dict[Expr, dict[tuple[int, int], Floats]], plants: int, regimes: int, segments: int
) -> tuple[Floats, list[StoredMatrix]]:
    """The kernel's table, and where each matrix lies in it. One that all the plants share is stored once.

    `matrices` gives each one's values, (1 or plants, rows, columns), by regime and segment.
    """
    places = []
    size = 0
    for values in matrices.values():
        shared = all((value == value[0]).all() for value in values.values())
        _, rows, columns = values[0, 0].shape
        places.append(StoredMatrix(size, rows, columns, width=1 if shared else LANES))
        size = places[-1].stop
    all_shared = all(place.width == 1 for place in places)
    table = aligned(1 if all_shared else block_count(plants), regimes, segments, size)
    for place, values in zip(places, matrices.values(), strict=True):
        for (regime, segment), value in values.items():
            stored = value[:1] if place.width == 1 else blocks(value)
            table[:, regime, segment, place.start : place.stop] = stored.reshape(len(stored), -1)
    return table, places


def make_plan(experiment: Experiment, kernel: PlantKernel, weights: Floats, per_sample: int, level: int) -> Plan:
    """For at least `per_sample` integration steps a sample, halved `level` times. `weights` are the cost's."""
    timings = [regime.timing for regime in experiment.regimes]
    plants = len(experiment.states)
    regimes = len(timings)
    segments = max(timing.lengths.shape[1] for timing in timings)
    substeps = np.zeros((regimes, segments), dtype=np.int64)
    step_lengths = np.zeros((regimes, segments))
    constants = np.zeros((plants, regimes, segments, len(kernel.constants)))
    input_ages = np.zeros((plants, regimes, segments, timings[0].input_ages.shape[2]))
    matrices: dict[Expr, dict[tuple[int, int], Floats]] = {matrix: {} for matrix in kernel.matrices}

    for regime, (plant, timing) in enumerate(zip(experiment.regimes, timings, strict=True)):
        counts = _step_counts(timing.lengths.max(axis=0), per_sample, level)
        for segment, shares in enumerate(timing.lengths.T):
            substeps[regime, segment] = counts[segment]
            lengths = shares * plant.sample_time / substeps[regime, segment]
            values = {**plant.balance.parameters, **kernel.integrator.weights(plant, lengths), STEP_LENGTH: lengths}
            values |= {output_weight(i): weight for i, weight in enumerate(weights)}
            constants[:, regime, segment] = evaluate(kernel.constants, values, plants)
            step_lengths[regime, segment] = lengths[0]
            input_ages[:, regime, segment] = timing.input_ages[:, segment]
            for matrix in kernel.matrices:
                matrices[matrix][regime, segment] = values[matrix]

    read_after = np.stack([timing.read_after for timing in timings], axis=1)
    read_ages = np.stack([timing.read_ages for timing in timings], axis=1)
    ages, read_after, read_ages = _timing_blocks(input_ages, read_after, read_ages)
    table, places = _matrix_table(matrices, plants, regimes, segments)
    start = experiment.regimes[0]
    schedule = Schedule(
        starts=experiment.starts,
        regimes=experiment.regime_of_epoch,
        setpoints=blocks(experiment.setpoints),
        loads=shared_or_blocks(experiment.loads + start.nominal_values),
        offsets=experiment.offsets,
        noise=experiment.noise,
        setpoint_profile=_profile(experiment.added_setpoints),
        load_profile=_profile(experiment.added_loads),
        command_profile=NO_PROFILE,
        earlier_inputs=earlier_inputs(start, experiment.inputs),
        substeps=substeps,
        constants=shared_or_blocks(constants),
        matrices=table,
        input_ages=ages,
        read_after=read_after,
        read_ages=read_ages,
    )
    return Plan(
        schedule=schedule,
        start=start_of(experiment, kernel.layout),
        kernels=kernel.compiled(places, one_plant=plants == 1),
        step_lengths=step_lengths,
        followed=blocks(experiment.followed),
        input_slots=_ring_length(ages),
        sensor_slots=_ring_length(read_ages),
    )
