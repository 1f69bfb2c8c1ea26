"""Logs that mislead or say too little. Each gives its truth within the printed range, or a refusal with the cause."""

import json
import re
import tomllib
from functools import cache
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import signal
from typer.testing import CliRunner

import tuner
from tuner.cli import app
from tuner.estimate.identification.model import Estimate, Model
from tuner.estimate.identification.model_forms import ModelForm
from tuner.estimate.identification.model_plant import ModelPlant
from tuner.identify import identify

LOGS = Path(__file__).with_name("evidence")
FIRST_ORDER = {"model": "fopdt"}
"""For speed, where the choice of form is not what the case is about."""
OPTIONS = {
    "first-row-late": {"step": 200},
    "healthy-loop": FIRST_ORDER,
    "sticky-valve": FIRST_ORDER,
    "flow-with-trip": FIRST_ORDER,
}
TIME = np.arange(400.0)
STEP = 40 + 10.0 * (TIME >= 40)
THERE_AND_BACK = STEP - 10 * (TIME >= 220)


@cache
def fitted(name):
    return identify(next(LOGS.glob(f"{name}.*")), **OPTIONS.get(name, {}))


def model_of(result):
    (model,) = result.fits[0].models.values()
    return model


def study_of(result, folder):
    result.write_study(folder / "study.toml", overwrite=True)
    tuner.load_study(folder / "study.toml")
    return tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))


def bound_of(study):
    bound = study["plant"]["error_bound"]
    (row,) = bound["size"].values()
    return np.array(bound["frequencies"]), np.array(*row.values())


def response(denominator, moved, delay=5):
    held = np.r_[np.zeros(delay), moved - moved[0]][: len(moved)]
    return signal.lsim(([2], denominator), held, TIME, interp=False)[1]


def fit_to(moved, values, **options):
    noise = np.random.default_rng(0).normal(0, 0.05, len(TIME))
    return identify({"time": TIME, "u": moved, "y": 50 + values + noise}, **options)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("sluggish-loop", "too gently"),
        ("healthy-loop", "the set point never moves"),
        ("flow-once-a-minute", "logged too slowly"),
        ("flow-with-trip", "logged too slowly"),
        ("first-row-late", "already moving at the first row"),
    ],
)
def test_a_refusal_gives_the_cause_and_the_next_test_and_claims_nothing(name, cause, tmp_path):
    result = fitted(name)
    assert not result.supported
    assert not result.valves
    assert re.search(r"step '.+' by about \d.* Hold it for \d", result.next_test)
    study = study_of(result, tmp_path)
    assert study["plant"]["supported"] is False
    assert cause in " ".join(study["plant"]["warnings"])
    assert result.next_test in " ".join(study["plant"]["warnings"])
    assert "strategy" not in study


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("sluggish-loop", {"gain": 1.79, "time_constant": 197, "delay": 35}),
        ("sluggish-loop-2", {"gain": 1.46, "time_constant": 158, "delay": 25}),
        ("sticky-valve", {"gain": 1.27, "time_constant": 121, "delay": 30}),
        ("heater-restarted", {"gain": 0.85}),
        ("bad-first-reading", {"slope": 0.020, "delay": 60}),
    ],
)
def test_the_ranges_hold_the_truth(name, truth):
    model = model_of(fitted(name))
    for key, value in truth.items():
        estimate = model.slope if key == "slope" else model.parameters[key]
        assert estimate.low <= value <= estimate.high
        assert estimate.value == pytest.approx(value, rel=0.5)
    assert fitted(name).supported == (name != "sluggish-loop")


def test_a_sticking_valve_is_measured():
    (valve,) = fitted("sticky-valve").valves.values()
    assert (valve.fault, valve.width.value) == ("stiction", pytest.approx(3, rel=0.02))


def test_the_next_test_suits_the_true_plant():
    """K is 1.55, T is 61 and L is 20; the noise is 0.08."""
    step, hold = map(float, re.search(r"about ([\d.]+).* Hold it for (\d+)", fitted("healthy-loop").next_test).groups())
    assert 20 * 0.08 < 1.55 * step < 100 * 0.08
    assert 20 + 3 * 61 < hold < 10 * 61


def test_the_command_says_that_a_log_is_not_enough(tmp_path):
    flags = ["--step", "200", "--json", "--no-plot", "--write-study", str(tmp_path / "study.toml")]
    printed = CliRunner().invoke(app, ["identify", str(LOGS / "first-row-late.csv"), *flags])
    assert json.loads(printed.stdout)["supported"] is False
    assert json.loads(printed.stdout)["next_test"] in printed.stderr
    assert "tuner run" not in printed.stderr


@pytest.mark.parametrize("name", ["servo-chirp", "servo-chirp-motor-side"])
def test_the_bound_covers_a_resonance_that_the_model_lacks(name, tmp_path):
    result = fitted(name)
    assert not any("reading(s)" in warning for warning in result.warnings)
    hertz = float(re.search(r"resonance at ([\d.]+) Hz", " ".join(result.warnings))[1])
    assert hertz == pytest.approx(75.5, rel=0.01)
    # The log's own frequency response, from its start at rest to its end, where the chirp has passed.
    _, torque, speed = np.loadtxt(LOGS / f"{name}.csv", delimiter=",", skiprows=1).T
    frequencies = 2 * np.pi * np.fft.rfftfreq(len(speed), 0.0005)
    swept = (frequencies > 200) & (frequencies < 700)
    s = 1j * frequencies[swept]
    measured = np.fft.rfft(speed - speed[0])[swept] / np.fft.rfft(torque - torque[0])[swept] * np.exp(s * 0.00025)
    error = np.abs(measured - [model_of(result).at(each) for each in s])
    listed, sizes = bound_of(study_of(result, tmp_path))
    bound = np.interp(np.log(s.imag), np.log(listed), sizes)
    assert np.all(error < bound)
    assert bound.max() < 2 * error.max()


@pytest.mark.parametrize("denominator", [[30, 1], [160, 28, 1], np.polymul([30, 1], [4, 0.08, 1])])
def test_the_bound_holds_the_true_error_of_a_step_test_and_leaves_room_to_control(denominator, tmp_path):
    result = fit_to(THERE_AND_BACK, response(denominator, THERE_AND_BACK))
    frequencies, bound = bound_of(study_of(result, tmp_path))
    truth = control.tf([2], denominator)(1j * frequencies) * np.exp(-5j * frequencies)
    assert np.all(np.abs(truth - [model_of(result).at(1j * each) for each in frequencies]) < bound)
    assert np.all((bound < 0.15 * np.abs(truth))[frequencies < 0.07])


@pytest.mark.parametrize(
    ("name", "levels", "gains"),
    [
        ("equal-percentage-valve", [50, 55, 60, 65, 70], [1.54, 1.85, 2.21, 2.63]),
        ("heats-faster-than-it-cools", [35, 50, 60], [0.5, 1.6]),
    ],
)
def test_a_gain_that_follows_the_level_is_fitted_and_tuned_over(name, levels, gains, tmp_path):
    result = fitted(name)
    model = model_of(result)
    assert model.levels == pytest.approx(levels)
    assert all(each.low < gain < each.high for each, gain in zip(model.gains, gains, strict=True))
    study = study_of(result, tmp_path)
    (actuator,) = study["plant"]["inputs"]
    for low, gain in zip(levels, model.gains, strict=False):
        study["plant"]["inputs"][actuator]["nominal"] = low + 1
        assert tuner.load_study(study).analyze()["dc_gain"] == [[pytest.approx(gain.value, rel=1e-3)]]
    (tour,) = (each for each in study["scenario"] if each["name"] == "range")
    set_points = [value for event in tour["events"] for value in event["setpoint"].values()]
    assert np.ptp(set_points) > 0.5 * np.ptp(result.fits[0].predicted)


def test_a_gain_that_vanishes_is_refused():
    stairs = np.repeat([40.0, 50, 60, 70], 100)
    result = fit_to(stairs, response([15, 1], np.minimum(stairs, 60)), **FIRST_ORDER)
    assert not result.supported
    assert "vanishes or changes sign with the input between 60 and 70" in " ".join(result.warnings)


def test_the_ranges_hold_a_plant_that_rises_faster_than_it_falls():
    rise = response([12, 1], STEP)
    fall = response([30, 1], THERE_AND_BACK - STEP)
    result = fit_to(THERE_AND_BACK, rise + fall, **FIRST_ORDER)
    lag = model_of(result).parameters["time_constant"]
    assert result.supported
    assert (lag.low, lag.high) == pytest.approx((12, 30), rel=0.1)


@pytest.mark.parametrize("rows", [[0], [399], [45, 170, 171], range(100, 115)])
def test_faulty_readings_are_left_out(rows):
    values = response([30, 1], STEP)
    values[list(rows)] -= 35
    result = fit_to(STEP, values)
    model = model_of(result)
    assert (model.gain, model.time_constant, model.delay) == pytest.approx((2, 30, 5), rel=0.03)
    assert result.warnings[0].startswith(f"{len(rows)} reading(s)")


def test_a_frozen_sensor_is_left_out():
    values = response([30, 1], STEP) + np.random.default_rng(0).normal(0, 0.05, len(TIME))
    values[55:90] = values[55]
    result = identify({"time": TIME, "u": STEP, "y": values})
    model = model_of(result)
    assert (model.gain, model.time_constant, model.delay) == pytest.approx((2, 30, 5), rel=0.05)
    assert result.warnings[0].startswith("34 reading(s)")


def test_a_sweep_through_a_resonance_is_not_taken_for_feedback():
    sweep = 50 + 10 * signal.chirp(TIME, 1 / 300, len(TIME), 0.15, method="logarithmic", phi=-90)
    result = fit_to(sweep, response(np.polymul([30, 1], [4, 0.12, 1]), sweep, delay=1), **FIRST_ORDER)
    assert not any("closed-loop" in warning for warning in result.warnings)
    assert any("resonance" in warning for warning in result.warnings)


def test_a_short_pulse_of_a_quick_plant_is_no_fault():
    pulse = 40 + 10.0 * ((TIME >= 100) & (TIME < 115))
    result = fit_to(pulse, response([0.1, 1], pulse, delay=0), **FIRST_ORDER)
    assert model_of(result).gain == pytest.approx(2, rel=0.02)


def test_a_model_that_one_stretch_decides_is_refused():
    """The plant hardly answers, but an upset happens to follow one of the steps."""
    moved = 40 + 10.0 * (TIME // 50 % 2)
    upset = 5 * response([3, 1], 1.0 * ((TIME >= 150) & (TIME < 185)), delay=2)
    result = fit_to(moved, upset - 0.02 * response([5, 1], moved), **FIRST_ORDER)
    assert not result.supported
    assert "without the readings from 149.6 to 199.5" in " ".join(result.warnings)


def test_the_studys_ranges_are_the_printed_ones(tmp_path):
    ranges = study_of(fitted("oven"), tmp_path)["uncertainty"]["parameters"]
    printed = re.findall(r" (\w+) +\S+ +95 % range (\S+) to (\S+)", fitted("oven").summary())
    assert ranges == {symbol: [float(low), float(high)] for symbol, low, high in printed}
    assert len(ranges) == 4


def test_a_heater_that_is_on_at_the_first_row_starts_cold_too(tmp_path):
    assert "cold-start" in [each["name"] for each in study_of(fitted("heater-restarted"), tmp_path)["scenario"]]


def test_a_cold_oven_does_not_overshoot_up_to_the_highest_set_point_that_is_named(tmp_path):
    study = study_of(fitted("oven"), tmp_path)
    assert (study["plant"]["inputs"]["pwm"]["min"], study["plant"]["inputs"]["pwm"]["max"]) == (0, 255)
    (cold,) = (each for each in study["scenario"] if each["name"] == "cold-start")
    cold["events"][0]["setpoint"]["temp"] = 250
    study["limits"]["overshoot"] = 0
    del study["uncertainty"]
    result = tuner.run(tuner.load_study(study), only=["optimal-pi"], workers=1)
    result.save(tmp_path / "run")
    trace = np.genfromtxt(tmp_path / "run" / "traces" / "optimal-pi" / "cold-start.csv", delimiter=",", names=True)
    assert result.best.name == "optimal-pi"
    assert trace["ytemp"][0] == pytest.approx(22, abs=0.5)
    assert 245 < trace["ytemp"].max() < 250.05
    others = (40, 60, 100, 170)
    study["scenario"] = [cold | {"name": f"to-{y}", "events": [{"at": 0, "setpoint": {"temp": y}}]} for y in others]
    kp, ki, b = (np.ravel(result.best.record["controller"][key])[0].item() for key in ("kp", "ki", "b"))
    study["strategy"] = [
        {"kind": "fixed", "loops": [{"output": "temp", "input": "pwm", "kc": kp, "ti": kp / ki, "b": b}]}
    ]
    again = tuner.run(tuner.load_study(study), workers=1)["fixed"]
    assert [y for y in others if not 0.98 * y < again.trace(f"to-{y}")["y.temp"].max() < y + 0.05] == []


@pytest.mark.parametrize(
    ("form", "values"),
    [
        ("sopdt-zero", {"time_constant": 30, "time_constant_2": 8, "lead": -5}),
        ("sopdt-zero", {"time_constant": 10, "damping": 0.3, "lead": 4}),
        ("integrating-lag", {"time_constant": 10}),
        ("integrating", {}),
        ("double-integrating", {}),
    ],
)
def test_the_states_are_the_same_plant_as_the_formula(form, values):
    values = {"gain": 2, **values, "delay": 0}
    model = Model(ModelForm(form), {name: Estimate(value, value, value) for name, value in values.items()}, None)
    plant = ModelPlant(taken=set())
    plant.add_states("u", 0, model, suffix="")
    s = 0.07j
    parameters = tomllib.loads("\n".join(plant.parameters))
    units = np.eye(len(plant.rates) + 1)
    rows = [
        eval(text, parameters | dict(zip([*plant.rates, "u"], units, strict=True)))
        for text in [*plant.rates.values(), *plant.effects]
    ]
    *rates, output = rows
    system = control.ss(np.array(rates)[:, :-1], np.array(rates)[:, -1:], output[:-1], output[-1])
    assert system(s) == pytest.approx(model.at(s))
