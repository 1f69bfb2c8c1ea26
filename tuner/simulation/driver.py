"""The loop over samples. It moves signals through the dead times and calls the two kernels; it knows neither.

All of it is compiled, and no index is checked. A name that ends in `_at` is an address.
"""

from typing import Any, NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.jit.banks import LANES, ROW_BYTES
from tuner.jit.typed import inlined, typed_jit
from tuner.jit.vector import add_rows, call_kernel, move_row
from tuner.simulation.layout import Banks, Kernels, Records, Schedule, Wiring


class _Now(NamedTuple):
    """Where the run has got to."""

    block: int
    plant_block: int
    epoch: int
    regime: int
    sample: int


@inlined
def _start_of(array: Any, index: int) -> Any:
    """The address of array[index]."""
    return np.intp(array.ctypes.data) + index * array.strides[0]


@inlined
def _slot(history: Floats, signal: int, sample: int) -> Any:
    """The address of a signal's row in a ring."""
    return _start_of(history, signal) + (sample & (history.shape[1] - 1)) * ROW_BYTES


@inlined
def _add(target_at: int, source_at: int, values: Floats, plant_block: int, time: int, signal: int) -> None:
    """Set a row to another plus one signal of `values` (plant blocks, times, signals, 1 or lanes)."""
    time = min(time, values.shape[1] - 1)
    if values.shape[3] == 1:
        move_row(target_at, source_at, values[0, time, signal, 0])
    else:
        add_rows(target_at, source_at, _start_of(values[plant_block, time], signal))


@inlined
def _send(schedule: Schedule, history: Floats, now: _Now, source: int, command_at: int) -> None:
    """Put a command, with the input's nominal value and its load, into the input's dead time."""
    slot_at = _slot(history, source, now.sample)
    _add(slot_at, command_at, schedule.loads, now.plant_block, now.epoch, source)
    if schedule.load_profile.shape[1]:
        _add(slot_at, slot_at, schedule.load_profile, now.plant_block, now.sample, source)


@inlined
def _read_sensors(schedule: Schedule, history: Floats, now: _Now, readings: Floats) -> None:
    """Take the readings (rows, lanes) out of the sensors' dead times, with their offsets and noise."""
    ages = schedule.read_ages[now.plant_block, now.regime]
    noise = schedule.noise[min(now.sample, len(schedule.noise) - 1)]
    for sensor in range(len(history)):
        error = schedule.offsets[now.epoch, sensor] + noise[sensor]
        if ages.shape[1] == 1:
            move_row(_start_of(readings, sensor), _slot(history, sensor, now.sample - ages[sensor, 0]), error)
        else:
            for lane in range(LANES):
                slot = (now.sample - ages[sensor, lane]) & (history.shape[1] - 1)
                readings[sensor, lane] = history[sensor, slot, lane] + error


@inlined
def _deliver_inputs(ages: Any, sources: Any, history: Floats, sample: int, delayed: Floats) -> None:
    """Take the delayed inputs (rows, lanes) out of their dead times, by ages (delayed inputs, 1 or lanes)."""
    for i in range(len(sources)):
        if ages.shape[1] == 1:
            move_row(_start_of(delayed, i), _slot(history, sources[i], sample - ages[i, 0]), 0.0)
        else:
            for lane in range(LANES):
                slot = (sample - ages[i, lane]) & (history.shape[1] - 1)
                delayed[i, lane] = history[sources[i], slot, lane]


@inlined
def _sample_sensors(read_after: Any, segment: int, history: Floats, sample: int, sensed: Floats) -> None:
    """Put the sensed signals (rows, lanes) that are due after this segment into their dead times."""
    for sensor in range(len(history)):
        if read_after.shape[1] > 1:
            for lane in range(LANES):
                if read_after[sensor, lane] == segment:
                    history[sensor, sample & (history.shape[1] - 1), lane] = sensed[sensor, lane]
        elif read_after[sensor, 0] == segment:
            move_row(_slot(history, sensor, sample), _start_of(sensed, sensor), 0.0)


@inlined
def _record(record: Floats, time: int, block: int, rows: Floats) -> None:
    """Copy the first rows of a block into a record (times, signals, candidates), as far as it has room."""
    first = block * LANES
    for signal in range(record.shape[1]):
        for lane in range(min(LANES, record.shape[2] - first)):
            record[time, signal, first + lane] = rows[signal, lane]


@inlined
def _record_outputs(records: Records, now: _Now, segment: int, outputs: Floats) -> None:
    """After a segment's first step: the outputs at its start, for the candidates whose sample starts with it."""
    first = now.block * LANES
    for lane in range(min(LANES, records.outputs.shape[2] - first)):
        if records.first_segments[now.regime, first + lane] == segment:
            for output in range(records.outputs.shape[1]):
                records.outputs[now.sample, output, first + lane] = outputs[output, lane]


@typed_jit
def drive(kernels: Kernels, wiring: Wiring, schedule: Schedule, banks: Banks, records: Records) -> None:
    """Run every block from the first sample to the last."""
    output_count = schedule.setpoints.shape[2]
    sensor_count = len(banks.sensor_history)
    recording = len(records.readings) > 0

    for block in range(len(banks.loop)):
        plant_block = block % len(schedule.constants)
        matrices = schedule.matrices[block % len(schedule.matrices)]
        loop = banks.loop[block]
        plant = banks.plant[block]
        loop_at = _start_of(banks.loop, block)
        plant_at = _start_of(banks.plant, block)
        memory_at = _start_of(banks.memory, block)
        gains_at = _start_of(banks.gains, block)
        zero_at = _start_of(loop, wiring.loop.zero)
        readings = loop[wiring.loop.readings :]
        commands = loop[wiring.loop.commands :]
        outputs = plant[wiring.plant.outputs :]
        sensed = plant[wiring.plant.sensed :]
        delayed = plant[wiring.plant.delayed_inputs :]
        states = plant[wiring.plant.states :]
        step = 0

        # Before the start, the dead times are full of the values that the signals had then.
        for source in range(len(banks.input_history)):
            for slot in range(banks.input_history.shape[1]):
                move_row(_slot(banks.input_history, source, slot), zero_at, schedule.earlier_inputs[source])
        for sensor in range(sensor_count):
            for slot in range(banks.sensor_history.shape[1]):
                move_row(_slot(banks.sensor_history, sensor, slot), _start_of(readings, sensor), 0.0)

        for epoch in range(len(schedule.regimes)):
            regime = schedule.regimes[epoch]
            setpoints = schedule.setpoints[plant_block, epoch]
            constants = schedule.constants[plant_block, regime]
            input_ages = schedule.input_ages[plant_block, regime]
            read_after = schedule.read_after[plant_block, regime]
            for i in range(output_count):
                move_row(_start_of(loop, wiring.loop.setpoints + i), _start_of(setpoints, i), 0.0)
                move_row(_start_of(plant, wiring.plant.highest_errors + i), zero_at, -np.inf)
                move_row(_start_of(plant, wiring.plant.lowest_errors + i), zero_at, np.inf)

            for sample in range(schedule.starts[epoch], schedule.starts[epoch + 1]):
                now = _Now(block, plant_block, epoch, regime, sample)

                # What the controller is given.
                for i in range(schedule.setpoint_profile.shape[2]):
                    setpoint_at = _start_of(loop, wiring.loop.setpoints + i)
                    _add(setpoint_at, _start_of(setpoints, i), schedule.setpoint_profile, plant_block, sample, i)
                _read_sensors(schedule, banks.sensor_history, now, readings)
                for source in range(wiring.manipulated, len(banks.input_history)):
                    _send(schedule, banks.input_history, now, source, zero_at)
                for i in range(len(wiring.read_disturbances)):
                    disturbance_at = _slot(banks.input_history, wiring.read_disturbances[i], sample)
                    move_row(_start_of(readings, sensor_count + i), disturbance_at, 0.0)

                # What it sends.
                if schedule.command_profile.shape[1]:
                    for i in range(wiring.manipulated):
                        _add(_start_of(commands, i), zero_at, schedule.command_profile, plant_block, sample, i)
                else:
                    call_kernel(kernels.controller, loop_at, memory_at, gains_at, kernels.controller_table)
                for source in range(wiring.manipulated):
                    _send(schedule, banks.input_history, now, source, _start_of(commands, source))
                if recording:
                    _record(records.readings, sample, block, readings)
                    _record(records.commands, sample, block, commands)
                    _record(records.states, sample, block, states)

                # The plant, up to the next sample.
                for segment in range(schedule.substeps.shape[1]):
                    _deliver_inputs(input_ages[segment], wiring.input_sources, banks.input_history, sample, delayed)
                    constants_at = _start_of(constants, segment)
                    matrices_at = _start_of(matrices[regime], segment)
                    for substep in range(schedule.substeps[regime, segment]):
                        call_kernel(kernels.plant, loop_at, plant_at, constants_at, matrices_at)
                        if recording:
                            _record(records.stages, step, block, outputs)
                            step += 1
                            if substep == 0:
                                _record_outputs(records, now, segment, outputs)
                    _sample_sensors(read_after, segment, banks.sensor_history, sample, sensed)

            highest = banks.highest_errors[block, epoch]
            lowest = banks.lowest_errors[block, epoch]
            for i in range(output_count):
                move_row(_start_of(highest, i), _start_of(plant, wiring.plant.highest_errors + i), 0.0)
                move_row(_start_of(lowest, i), _start_of(plant, wiring.plant.lowest_errors + i), 0.0)
