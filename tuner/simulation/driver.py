"""The loop over samples. It moves signals through the dead times and calls the two kernels; it knows neither.

Arrays end in an axis of LANES. Those of the plant have as many blocks as there are plants to fill them, and are used
in turn. The loads and the timing arrays end in an axis of 1 where they are the same in every lane, and whole rows then
move at once.
"""

from typing import Any

import numpy as np

from tuner.jit.cache import jit
from tuner.jit.vector import LANES, call_kernel, move_row

_ROW = 8 * LANES


@jit(
    "void(UniTuple(intp, 2), intp, f8[:,:,::1], f8[:,:,::1], f8[:,:,::1], f8[:,:,::1], f8[:,:,:,:,::1],"
    "i8[::1], i8[::1], f8[:,:,:,::1], f8[:,:,:,::1], f8[:,::1], f8[:,::1], f8[::1],"
    "i8[::1], i8[:,::1], i8[:,:,:,:,::1], i8[:,:,:,::1], i8[:,:,:,::1],"
    "f8[:,:,::1], f8[:,:,::1], f8[:,:,:,::1], f8[:,::1], f8[:,::1])"
)
def drive(
    kernels: Any,  # the addresses of the controller's and the plant's
    table_at: Any,  # the address of the controller's table
    signals: Any,  # (blocks, rows): the three banks that change, updated in place
    memory: Any,
    states: Any,
    gains: Any,  # (blocks, rows)
    constants: Any,  # (plant blocks, regimes, segments, rows)
    starts: Any,  # (epochs + 1)
    regimes: Any,  # (epochs)
    setpoints: Any,  # (plant blocks, epochs, outputs)
    loads: Any,  # (plant blocks, epochs, inputs), with the nominal inputs added
    offsets: Any,  # (epochs, sensors)
    noise: Any,  # (samples or 1, sensors)
    before: Any,  # (inputs): their values before the start
    tap_inputs: Any,  # (taps)
    substeps: Any,  # (regimes, segments)
    tap_ages: Any,  # (plant blocks, regimes, segments, taps)
    read_after: Any,  # (plant blocks, regimes, sensors)
    read_ages: Any,
    sent: Any,  # (inputs, a power of two): scratch rings for the dead times
    read: Any,  # (sensors, a power of two)
    extremes: Any,  # out: (blocks, epochs, the highest then the lowest errors)
    per_sample: Any,  # out, for the first lane, unless empty: (samples, readings and inputs and states)
    per_step: Any,  # likewise: (steps, the outputs at the start, middle and end)
) -> None:
    p, m, sensors, taps = setpoints.shape[2], loads.shape[2], offsets.shape[1], len(tap_inputs)
    y_row, u_row = p, p + sensors
    output_row = 3 + 2 * p
    sensed_row = output_row + 3 * p
    tap_row = sensed_row + sensors
    x_row, looped = tap_row + taps, sensors + m
    sent_mask, read_mask = sent.shape[1] - 1, read.shape[1] - 1
    sent_at, read_at = np.intp(sent.ctypes.data), np.intp(read.ctypes.data)
    uniform, recording, step = tap_ages.shape[4] == 1, len(per_sample) > 0, 0
    shared_loads = loads.shape[3] == 1

    for block in range(len(signals)):
        plant = block % len(constants)
        signals_at, states_at = np.intp(signals[block].ctypes.data), np.intp(states[block].ctypes.data)
        memory_at, gains_at = np.intp(memory[block].ctypes.data), np.intp(gains[block].ctypes.data)
        for j in range(m):
            sent[j] = before[j]
        for i in range(sensors):
            for slot in range(read_mask + 1):
                move_row(read_at + (i * (read_mask + 1) + slot) * _ROW, signals_at + (y_row + i) * _ROW, 0.0)

        for epoch in range(len(regimes)):
            regime = regimes[epoch]
            constants_at = np.intp(constants[plant, regime].ctypes.data)
            for i in range(p):
                for lane in range(LANES):
                    signals[block, i, lane] = setpoints[plant, epoch, i, lane]
                    states[block, 3 + i, lane], states[block, 3 + p + i, lane] = -np.inf, np.inf

            for k in range(starts[epoch], starts[epoch + 1]):
                for i in range(sensors):
                    error = offsets[epoch, i] + noise[min(k, len(noise) - 1), i]
                    if uniform:
                        slot = i * (read_mask + 1) + ((k - read_ages[plant, regime, i, 0]) & read_mask)
                        move_row(signals_at + (y_row + i) * _ROW, read_at + slot * _ROW, error)
                    else:
                        for lane in range(LANES):
                            slot = (k - read_ages[plant, regime, i, lane]) & read_mask
                            signals[block, y_row + i, lane] = read[i, slot, lane] + error
                call_kernel(kernels[0], signals_at, memory_at, gains_at, table_at)
                for j in range(m):
                    if shared_loads:
                        slot = j * (sent_mask + 1) + (k & sent_mask)
                        move_row(sent_at + slot * _ROW, signals_at + (u_row + j) * _ROW, loads[0, epoch, j, 0])
                    else:
                        for lane in range(LANES):
                            load = loads[plant, epoch, j, lane]
                            sent[j, k & sent_mask, lane] = signals[block, u_row + j, lane] + load
                if recording:
                    for j in range(per_sample.shape[1]):
                        per_sample[k, j] = signals[0, y_row + j, 0] if j < looped else states[0, x_row + j - looped, 0]

                for segment in range(substeps.shape[1]):
                    for t in range(taps):
                        if uniform:
                            slot = (k - tap_ages[plant, regime, segment, t, 0]) & sent_mask
                            slot += tap_inputs[t] * (sent_mask + 1)
                            move_row(states_at + (tap_row + t) * _ROW, sent_at + slot * _ROW, 0.0)
                        else:
                            for lane in range(LANES):
                                slot = (k - tap_ages[plant, regime, segment, t, lane]) & sent_mask
                                states[block, tap_row + t, lane] = sent[tap_inputs[t], slot, lane]
                    segment_at = constants_at + segment * constants.shape[3] * _ROW
                    for _ in range(substeps[regime, segment]):
                        call_kernel(kernels[1], signals_at, states_at, segment_at, table_at)
                        if recording:
                            for i in range(3 * p):
                                per_step[step, i] = states[0, output_row + i, 0]
                            step += 1
                    for i in range(sensors):
                        if not uniform:
                            for lane in range(LANES):
                                if read_after[plant, regime, i, lane] == segment:
                                    read[i, k & read_mask, lane] = states[block, sensed_row + i, lane]
                        elif read_after[plant, regime, i, 0] == segment:
                            slot = i * (read_mask + 1) + (k & read_mask)
                            move_row(read_at + slot * _ROW, states_at + (sensed_row + i) * _ROW, 0.0)

            for i in range(2 * p):
                for lane in range(LANES):
                    extremes[block, epoch, i, lane] = states[block, 3 + i, lane]
