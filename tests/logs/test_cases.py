"""Simulated logs in the shapes that real loggers give. The true plant must explain what is read from each."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from tuner.errors import InputError
from tuner.estimate.logs import LogOptions, read_log

CASES = Path(__file__).with_name("cases")
HISTORIAN_TAGS = ("PLC.Loop1.OUTPUT.Clamped_Output", "PLC.Loop1.Temp.Scaled_Out")
# The input's and the output's names, the interval, and the true gain, time constant and dead time.
TRUTH = {
    "arduino-names.csv": ("Output", "Input", 1, 2, 60, 10),
    "arduino-plotter.txt": ("pwm", "temp", 1, 2, 60, 10),
    "historian-overlap.csv": (*HISTORIAN_TAGS, 1, 2, 60, 10),
    "klipper-heattest.txt": ("pwm", "column 2", 1, 400, 170, 10),
    "labview.lvm": ("valve", "level", 1, 2, 60, 10),
    "marlin.log": ("@", "T", 1, 2, 60, 10),
    "oscilloscope.csv": ("CH1", "CH2", 0.001, 2, 0.06, 0.01),
    "records.jsonl": ("pwm", "temp", 1, 2, 60, 10),
    "row-counter.csv": ("u", "theta", 0.002, 1, 0.08, 0),
    "sample-time-column.csv": ("u", "y", 4, 2, 240, 0),
}
WITHOUT_TIME = ("arduino-plotter.txt", "marlin.log")


@pytest.mark.parametrize("name", TRUTH)
def test_the_true_plant_explains_what_is_read(name):
    input_name, output_name, interval, gain, lag, delay = TRUTH[name]
    log = read_log(CASES / name, LogOptions(sample_time=1 if name in WITHOUT_TIME else None))
    (u,), (y,) = log.inputs, log.outputs
    assert (u.name, y.name, log.warnings) == (input_name, output_name, ())
    np.testing.assert_allclose(np.diff(y.time), interval)

    held = np.r_[u.before, u.values][np.searchsorted(u.time, y.time - delay + interval / 2)]
    pole = np.exp(-interval / lag)
    response = lfilter([0, gain * (1 - pole)], [1, -pole], held - u.before)
    left = y.values - response
    noise = np.std(np.diff(left)) / np.sqrt(2)
    assert np.std(left) < max(1.2 * noise, 0.01 * np.std(y.values))


@pytest.mark.parametrize("name", WITHOUT_TIME)
def test_a_capture_without_times_asks_for_the_interval(name):
    with pytest.raises(InputError, match="--sample-time"):
        read_log(CASES / name, LogOptions())


def test_a_random_input_is_told_from_its_response_without_names():
    log = read_log(CASES / "open-loop-random.csv", LogOptions())
    assert (log.inputs[0].name, log.outputs[0].name) == ("q", "th")
