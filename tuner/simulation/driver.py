"""The loop over samples. It moves signals through the dead times and calls the kernels; it knows none of them.

All of it is compiled, and no index is checked. A name that ends in `_at` is the address of a row, or of the first
of several rows.
"""

from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.kernel.jit.banks import LANES, ROW_BYTES
from tuner.kernel.jit.cache import inlined, jit
from tuner.kernel.jit.intrinsics import add_rows, address_of, call_kernel, move_lane, move_row, value_of
from tuner.simulation.layout import Banks, Kernels, Records, Schedule, Wiring


@inlined
def _slot(history: Floats, signal: int, sample: int) -> Any:
    """The address of a signal's row in a ring."""
    slot = sample & (history.shape[1] - 1)
    return address_of(history, (signal,)) + slot * ROW_BYTES


@inlined
def _add(target_at: int, source_at: int, values: Floats, plant_block: int, time: int, signal: int) -> None:
    """Set a row to another plus one signal of `values` (plant blocks, times, signals, 1 or lanes)."""
    if time >= values.shape[1]:
        time = values.shape[1] - 1
    if values.shape[3] == 1:
        move_row(target_at, source_at, value_of(values, (0, time, signal, 0)))
    else:
        add_rows(target_at, source_at, address_of(values, (plant_block, time, signal)))


@inlined
def _record(record: Floats, time: int, block: int, rows_at: int) -> None:
    """Copy a block's rows into a record (times, signals, candidates), as far as it has room."""
    first = block * LANES
    for signal in range(record.shape[1]):
        target_at = address_of(record, (time, signal, first))
        for lane in range(min(LANES, record.shape[2] - first)):
            move_lane(target_at, rows_at + signal * ROW_BYTES, lane, 0.0)


@jit()
def drive(kernels: Kernels, wiring: Wiring, schedule: Schedule, banks: Banks, records: Records) -> None:
    """Run every block from the first sample to the last.

    Its steps are inner functions, which Numba writes out in place. That compiles quicker than passing them the tuples.
    """
    input_history = banks.input_history
    sensor_history = banks.sensor_history
    input_count = input_history.shape[0]
    sensor_count = sensor_history.shape[0]
    output_count = schedule.setpoints.shape[2]
    shared_timing = schedule.read_ages.shape[3] == 1
    open_loop = schedule.command_profile.shape[1] > 0
    has_profiles = schedule.setpoint_profile.shape[1] > 0 or schedule.load_profile.shape[1] > 0
    has_disturbances = input_count > wiring.manipulated
    recording = records.readings.shape[0] > 0

    def loop_row(block: int, row: int) -> Any:
        return address_of(banks.loop, (block,)) + row * ROW_BYTES

    def plant_row(block: int, row: int) -> Any:
        return address_of(banks.plant, (block,)) + row * ROW_BYTES

    def fill_dead_times(block: int) -> None:
        """With the values that the signals had before the start."""
        zero_at = loop_row(block, wiring.loop.zero)
        for source in range(input_count):
            for slot in range(input_history.shape[1]):
                move_row(address_of(input_history, (source, slot)), zero_at, schedule.earlier_inputs[source])
        for sensor in range(sensor_count):
            for slot in range(sensor_history.shape[1]):
                move_row(
                    address_of(sensor_history, (sensor, slot)), loop_row(block, wiring.loop.readings + sensor), 0.0
                )

    def start_epoch(block: int) -> None:
        zero_at = loop_row(block, wiring.loop.zero)
        for output in range(output_count):
            move_row(plant_row(block, wiring.plant.highest_errors + output), zero_at, -np.inf)
            move_row(plant_row(block, wiring.plant.lowest_errors + output), zero_at, np.inf)

    def end_epoch(block: int, epoch: int) -> None:
        for output in range(output_count):
            highest_at = plant_row(block, wiring.plant.highest_errors + output)
            lowest_at = plant_row(block, wiring.plant.lowest_errors + output)
            move_row(address_of(banks.highest_errors, (block, epoch, output)), highest_at, 0.0)
            move_row(address_of(banks.lowest_errors, (block, epoch, output)), lowest_at, 0.0)
        for state in range(banks.last_states.shape[2]):
            move_row(
                address_of(banks.last_states, (block, epoch, state)), plant_row(block, wiring.plant.states + state), 0.0
            )

    def set_setpoints_and_loads(block: int, plant_block: int, epoch: int, sample: int) -> None:
        """Each is the epoch's, plus any profile's."""
        zero_at = loop_row(block, wiring.loop.zero)
        for output in range(output_count):
            setpoint_at = loop_row(block, wiring.loop.setpoints + output)
            move_row(setpoint_at, address_of(schedule.setpoints, (plant_block, epoch, output)), 0.0)
            if schedule.setpoint_profile.shape[1]:
                _add(setpoint_at, setpoint_at, schedule.setpoint_profile, plant_block, sample, output)
        for source in range(input_count):
            load_at = loop_row(block, wiring.loop.loads + source)
            _add(load_at, zero_at, schedule.loads, plant_block, epoch, source)
            if schedule.load_profile.shape[1]:
                _add(load_at, load_at, schedule.load_profile, plant_block, sample, source)

    def follow_command_profile(block: int, plant_block: int, sample: int) -> None:
        zero_at = loop_row(block, wiring.loop.zero)
        for source in range(wiring.manipulated):
            command_at = loop_row(block, wiring.loop.commands + source)
            _add(command_at, zero_at, schedule.command_profile, plant_block, sample, source)

    def read_sensors(block: int, plant_block: int, epoch: int, regime: int, sample: int) -> None:
        """Take the readings out of the sensors' dead times, and add their offsets and noise."""
        noise_row = min(sample, schedule.noise.shape[0] - 1)
        for sensor in range(sensor_count):
            reading_at = loop_row(block, wiring.loop.readings + sensor)
            error = value_of(schedule.offsets, (epoch, sensor)) + value_of(schedule.noise, (noise_row, sensor))
            if shared_timing:
                age = value_of(schedule.read_ages, (plant_block, regime, sensor, 0))
                move_row(reading_at, _slot(sensor_history, sensor, sample - age), error)
            else:
                for lane in range(LANES):
                    age = value_of(schedule.read_ages, (plant_block, regime, sensor, lane))
                    move_lane(reading_at, _slot(sensor_history, sensor, sample - age), lane, error)

    def send_commands(block: int, sample: int) -> None:
        """Put the commands, or the positions of imperfect actuators, into the inputs' dead times with their loads."""
        first_at = (
            plant_row(block, wiring.plant.positions) if kernels.actuators else loop_row(block, wiring.loop.commands)
        )
        for source in range(wiring.manipulated):
            command_at = first_at + source * ROW_BYTES
            add_rows(_slot(input_history, source, sample), command_at, loop_row(block, wiring.loop.loads + source))

    def send_disturbances(block: int, sample: int) -> None:
        """Put the disturbances into their dead times, and give the controller those that it reads."""
        for source in range(wiring.manipulated, input_count):
            move_row(_slot(input_history, source, sample), loop_row(block, wiring.loop.loads + source), 0.0)
        for i in range(wiring.read_disturbances.shape[0]):
            disturbance_at = loop_row(block, wiring.loop.loads + value_of(wiring.read_disturbances, (i,)))
            move_row(loop_row(block, wiring.loop.readings + sensor_count + i), disturbance_at, 0.0)

    def deliver_inputs(block: int, plant_block: int, regime: int, sample: int, segment: int) -> None:
        """Take the delayed inputs out of their dead times."""
        for i in range(wiring.input_sources.shape[0]):
            delayed_at = plant_row(block, wiring.plant.delayed_inputs + i)
            source = value_of(wiring.input_sources, (i,))
            if shared_timing:
                age = value_of(schedule.input_ages, (plant_block, regime, segment, i, 0))
                move_row(delayed_at, _slot(input_history, source, sample - age), 0.0)
            else:
                for lane in range(LANES):
                    age = value_of(schedule.input_ages, (plant_block, regime, segment, i, lane))
                    move_lane(delayed_at, _slot(input_history, source, sample - age), lane, 0.0)

    def sample_sensors(block: int, plant_block: int, regime: int, sample: int, segment: int) -> None:
        """Put the sensed signals that are due after this segment into their dead times."""
        for sensor in range(sensor_count):
            sensed_at = plant_row(block, wiring.plant.sensed + sensor)
            slot_at = _slot(sensor_history, sensor, sample)
            if not shared_timing:
                for lane in range(LANES):
                    if value_of(schedule.read_after, (plant_block, regime, sensor, lane)) == segment:
                        move_lane(slot_at, sensed_at, lane, 0.0)
            elif value_of(schedule.read_after, (plant_block, regime, sensor, 0)) == segment:
                move_row(slot_at, sensed_at, 0.0)

    def record_outputs(record: Floats, row: int, block: int, regime: int, sample: int, segment: int) -> None:
        """After a segment's first step: the outputs at its start, for the candidates whose sample starts with it."""
        first = block * LANES
        for output in range(record.shape[1]):
            target_at = address_of(record, (sample, output, first))
            for lane in range(min(LANES, record.shape[2] - first)):
                if value_of(records.first_segments, (regime, first + lane)) == segment:
                    move_lane(target_at, plant_row(block, row + output), lane, 0.0)

    for block in range(banks.loop.shape[0]):
        plant_block = block % schedule.constants.shape[0]
        matrix_block = block % schedule.matrices.shape[0]
        loop_at = loop_row(block, 0)
        plant_at = plant_row(block, 0)
        memory_at = address_of(banks.memory, (block,))
        gains_at = address_of(banks.gains, (block,))
        step = 0
        fill_dead_times(block)
        for epoch in range(schedule.regimes.shape[0]):
            regime = schedule.regimes[epoch]
            first_sample = schedule.starts[epoch]
            widths_at = address_of(schedule.constants, (plant_block, regime, 0))
            start_epoch(block)
            for sample in range(first_sample, schedule.starts[epoch + 1]):
                if has_profiles or sample == first_sample:
                    set_setpoints_and_loads(block, plant_block, epoch, sample)
                read_sensors(block, plant_block, epoch, regime, sample)
                if kernels.sensors:
                    call_kernel(kernels.sensors, loop_at, plant_at, widths_at, 0)
                if has_disturbances:
                    send_disturbances(block, sample)
                if open_loop:
                    follow_command_profile(block, plant_block, sample)
                else:
                    call_kernel(kernels.controller, loop_at, memory_at, gains_at, kernels.controller_table)
                if kernels.actuators:
                    call_kernel(kernels.actuators, loop_at, plant_at, widths_at, 0)
                send_commands(block, sample)
                if recording:
                    _record(records.readings, sample, block, loop_row(block, wiring.loop.readings))
                    _record(records.commands, sample, block, loop_row(block, wiring.loop.commands))
                    _record(records.states, sample, block, plant_row(block, wiring.plant.states))
                for segment in range(schedule.substeps.shape[1]):
                    deliver_inputs(block, plant_block, regime, sample, segment)
                    constants_at = address_of(schedule.constants, (plant_block, regime, segment))
                    matrices_at = address_of(schedule.matrices, (matrix_block, regime, segment))
                    for substep in range(value_of(schedule.substeps, (regime, segment))):
                        call_kernel(kernels.plant, loop_at, plant_at, constants_at, matrices_at)
                        if recording:
                            _record(records.stages, step, block, plant_row(block, wiring.plant.outputs))
                            step += 1
                            if substep == 0:
                                rows = wiring.plant
                                record_outputs(records.outputs, rows.outputs, block, regime, sample, segment)
                                record_outputs(
                                    records.extra_outputs, rows.extra_outputs, block, regime, sample, segment
                                )
                    sample_sensors(block, plant_block, regime, sample, segment)
            end_epoch(block, epoch)
