"""Each shipped block: its settings, and its law against a plain loop that is written from those settings alone."""

import re
from pathlib import Path

import numpy as np
import pytest
from block_studies import PERIOD, heater, simulated
from examples import in_block

import tuner
from tuner.controllers import PID, BlockFitter, from_json
from tuner.controllers.block_sheet import paste_lines
from tuner.plants.spec.block import read_block
from tuner.plants.spec.reading import shipped

SPANS = {"y": [0, 250], "u": [0, 200]}


def fitted(name, gain=1.5, time_unit="s", b=1.0):
    """Kp = 2, Ki = 0.05/s, Kd = 6 s and Tf = 2 s, with the plant's sign."""
    study = tuner.load_study(heater(gain, time_unit, strategy=[{"kind": "simc"}]))
    problem = study._problem
    block = read_block({"like": name, "spans": SPANS}, Path())
    fitter = BlockFitter(block, problem.spec.plant, problem.sample_time, problem.plant.rest[0])
    unit = {"s": 1, "min": 60}[time_unit]
    kp = 2 * np.sign(gain)
    return study, fitter, fitter(PID(kp, kp * unit / 40, kp * 3 / unit, 2 / unit, b))


# By block: some settings for a heater, and those that differ for a cooler. 200 of the input are 100 %.
EXPECTED = {
    "simple-pid": ({"Kp": 2, "Ki": 0.05, "Kd": 6, "output_limits": [5, 100], "starting_output": 30}, {"Kp": -2}),
    "arduino-pid": (
        {"Ki": 0.05, "ControllerDirection": "DIRECT", "SampleTime": 1000},
        {"Kp": 2, "ControllerDirection": "REVERSE"},
    ),
    "quickpid": ({"Kd": 6, "Action": "direct", "SampleTimeUs": 1_000_000}, {"Kp": 2, "Action": "reverse"}),
    "wpilib": (
        {"minimumIntegral": -25, "maximumIntegral": 70, "bias": 30},
        {"Kp": 2, "sign": "-", "minimumIntegral": -70, "maximumIntegral": 25},
    ),
    "control-toolbox": ({"i": 0.05, "tracking_time_constant": 40}, {"p": -2, "tracking_time_constant": 40}),
    "klipper": ({"pid_Kp": 2.55, "pid_Ki": 0.06375, "pid_Kd": 7.65, "smooth_time": 3, "max_power": 0.5}, None),
    "esphome": (
        {"kp": 0.01, "derivative_averaging_samples": 5, "drives": "heat_output", "max_integral": 0.5},
        {"kp": 0.01, "drives": "cool_output", "min_integral": -0.5, "starting_integral_term": -0.15},
    ),
    "simulink": ({"I": 0.05, "D": 6, "N": 1 / 3, "InitialConditionForFilter": -390}, {"P": -2}),
    "siemens-pid-compact": (
        {"Gain": 1, "Ti": 40, "Td": 3, "TdFiltRatio": 2 / 3, "InvertControl": False, "OutputUpperLimit": 50},
        {"Gain": 1, "Ti": 40, "InvertControl": True},
    ),
    "logix-pid": ({"KP": 2.5, "KI": 0.0625, "KD": 7.5, "CA": "SP - PV"}, {"KP": 2.5, "CA": "PV - SP"}),
    "logix-pide": ({"PGain": 2.5, "IGain": 3.75, "DGain": 0.125, "CVLLimit": 2.5}, {"ControlAction": True}),
    "deltav": (
        {"GAIN": 2.5, "RESET": 40, "RATE": 3, "ALPHA": 2 / 3, "Direct_Acting": False, "OUT_HI_LIM": 50},
        {"GAIN": 2.5, "RESET": 40, "Direct_Acting": True},
    ),
    "codesys": ({"KP": 2, "TN": 40, "TV": 3, "Y_OFFSET": 30}, {"KP": -2, "TN": 40, "TV": 3}),
}


@pytest.mark.parametrize("time_unit", ["s", "min"])
@pytest.mark.parametrize("name", shipped("blocks"))
def test_settings_are_in_the_blocks_own_terms_and_read_back(name, time_unit):
    for gain, expected in zip((1.5, -1.5), EXPECTED[name], strict=True):
        if expected is None:
            with pytest.raises(tuner.errors.NotApplicableError, match="more input raises"):
                fitted(name, gain, time_unit)
            continue
        _, fitter, controller = fitted(name, gain, time_unit)
        (settings,) = controller.block_settings
        for key, value in expected.items():
            assert settings[key] == pytest.approx(value), key
        entered = fitter.given({(0, 0): settings}, ["loop"])
        for given, back in zip(controller.all_gains(), entered.all_gains(), strict=True):
            np.testing.assert_allclose(back, given, rtol=1e-10, atol=1e-12)
        assert from_json(controller.to_json()).to_json() == controller.to_json()


@pytest.mark.parametrize("name", shipped("blocks"))
def test_the_closed_linear_form_is_the_derived_one(name):
    batch = fitted(name, b=0.4)[2].batched()
    assert not batch.estimated
    closed, derived = batch.linear(PERIOD).item(0), batch.derived_linear(PERIOD).item(0)
    for z in np.exp(1j * np.geomspace(1e-3, 3, 7)):
        np.testing.assert_allclose(closed.at(z), derived.at(z), rtol=1e-8)


def klipper(s, signals):
    held, slope = 30 / 200, 0.0
    for r, y, moved in signals:
        slope += (moved - slope * PERIOD) / s["smooth_time"]
        ahead = np.clip(held + s["pid_Ki"] / 255 * (r - y) * PERIOD, 0, s["max_power"])
        power = ahead + (s["pid_Kp"] * (r - y) - s["pid_Kd"] * slope) / 255
        held = ahead if 0 <= power <= s["max_power"] else held
        yield max(200 * min(power, s["max_power"]), 5)


def control_toolbox(s, signals):
    held, earlier = 30.0, 0.0
    for r, y, _ in signals:
        wanted = s["p"] * (r - y) + held + s["d"] * (r - y - earlier) / PERIOD
        u = np.clip(wanted, s["u_clamp_min"], s["u_clamp_max"])
        held += PERIOD * (s["i"] * (r - y) + (u - wanted) / s["tracking_time_constant"])
        earlier = r - y
        yield u


def simulink(s, signals):
    """On the absolute signals."""
    held, filtered = s["InitialConditionForIntegrator"], s["InitialConditionForFilter"]
    for r, y, _ in signals:
        derivative = s["N"] * (s["D"] * (s["c"] * r - y) - filtered)
        wanted = s["P"] * (s["b"] * r - y) + held + derivative
        u = np.clip(wanted, s["LowerSaturationLimit"], s["UpperSaturationLimit"])
        held += 0 if (wanted - u) * s["I"] * (r - y) > 0 else PERIOD * s["I"] * (r - y)
        filtered += PERIOD * derivative
        yield u


def logix_pide(s, signals):
    """In velocity form, in per cent, and in minutes."""
    cv, earlier_e, earlier_move, minutes = 15.0, 0.0, 0.0, PERIOD / 60
    for r, y, moved in signals:
        e, move = (r - y) / 2.5, moved / 2.5
        cv += s["PGain"] * (e - earlier_e) + s["IGain"] * e * minutes - s["DGain"] * (move - earlier_move) / minutes
        cv, earlier_e, earlier_move = np.clip(cv, s["CVLLimit"], s["CVHLimit"]), e, move
        yield 2 * cv


@pytest.mark.parametrize(("law", "b"), [(klipper, 1), (control_toolbox, 1), (simulink, 0.7), (logix_pide, 1)])
def test_each_kind_of_anti_windup_through_saturation(law, b):
    study, _, controller = fitted(law.__name__.replace("_", "-"), b=b)
    trace = simulated(study, controller)
    y = trace.measured[:, 0]
    sent = list(law(controller.block_settings[0], zip(trace.r[:, 0], y, np.diff(y, prepend=y[0]), strict=True)))
    assert (min(sent), max(sent)) == pytest.approx((5, 100))
    np.testing.assert_allclose(sent, trace.u[:, 0], rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", ["simple-pid", "wpilib", "arduino-pid", "quickpid", "siemens-pid-compact", "codesys"])
def test_the_code_for_a_second_loop_does_not_overwrite_the_first(name):
    lines = paste_lines(in_block(name, PID(np.eye(2), 0.1 * np.eye(2))))
    assert {"1", "2"} == set(re.findall(r"(?:pid|PID_Compact_)(\d)", "\n".join(lines)))
