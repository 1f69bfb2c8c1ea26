"""Loops, valves and disturbances simulated row by row, and the parts of a fit against plain linear algebra."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from typer.testing import CliRunner

from tuner.cli import app
from tuner.estimate.identification.drift import Drift, Whitener
from tuner.estimate.identification.model_forms import ModelForm, Moves, Shape
from tuner.estimate.identification.present_pid import present_pid
from tuner.estimate.identification.readings import readings_of
from tuner.estimate.logs import Signal
from tuner.identify import identify

TIME = np.arange(500.0)
SET_POINT = 5.0 * ((TIME >= 50) & (TIME < 300))
STAIRS = np.repeat([0, 1, 2, 3, 4, 2.5, 1.5, 0, -1, 2], 50)


def lagged(values, lag):
    pole = np.exp(-1 / lag)
    return signal.lfilter([0, 1 - pole], [1, -pole], values)


def run(control, actuator=lambda command, position: command, added=0 * TIME, walk=0.0, noise=0.05):
    """The input and output of 2·exp(−4s)/(20s + 1), with `added` on its output."""
    random = np.random.default_rng(0)
    added = added + np.cumsum(random.normal(0, walk, len(TIME))) + random.normal(0, noise, len(TIME))
    state, positions, rows = 0.0, [0.0] * 4, []
    for row in range(len(TIME)):
        reading = state + added[row]
        rows.append((control(row, reading), reading))
        positions.append(actuator(rows[-1][0], positions[-1]))
        state += -np.expm1(-1 / 20) * (2 * positions[-5] - state)
    return np.transpose(rows)


def pid(kc, ti, td=0.0, b=1.0, every=1, limit=np.inf, set_point=SET_POINT):
    integral = rate = last = sent = 0.0

    def control(row, reading):
        nonlocal integral, rate, last, sent
        if row % every == 0:
            rate += (reading - last - every * rate) / (every + td / 8)
            last = reading
            change = (set_point[row] - reading) * every / ti
            sent = kc * (b * set_point[row] - reading + integral + change - td * rate)
            integral += change if abs(sent) < limit else 0
        return np.clip(sent, -limit, limit)

    return control


def by_hand(moves):
    return lambda row, reading: moves[row]


def save(folder, **columns):
    header = ",".join(["time (s)", *columns])
    np.savetxt(folder / "log.csv", np.c_[TIME, *columns.values()], delimiter=",", header=header, comments="")
    return folder / "log.csv"


def logged(values):
    return Signal("x", "", TIME, values, values[0])


def test_the_filter_is_that_of_the_drifts_covariance():
    drift = Drift(wander=0.7, load=0.2, lag=6.0)
    steps = np.random.default_rng(0).choice([0.5, 1, 4], 39)
    # Each column is the response to one unit shock: first the white drive's, then the load's.
    spans = np.r_[drift.lag, steps]
    shocks = np.eye(80)
    state = load = np.zeros(80)
    responses = []
    for row, span in enumerate(spans):
        kept = np.exp(-span / drift.lag)
        load = load + drift.load * span**0.5 * shocks[40 + row]
        size = drift.wander * ((1 - kept**2) / (1 - np.exp(-2 / drift.lag))) ** 0.5
        state = kept * state + (1 - kept) * load + size * shocks[row]
        responses.append(state)
    covariance = np.eye(40) + np.array(responses) @ np.array(responses).T
    filtered = Whitener(drift, steps)(np.eye(40))
    np.testing.assert_allclose(filtered.T, np.linalg.inv(np.linalg.cholesky(covariance)), atol=1e-8)


@pytest.mark.parametrize(
    ("shape", "denominator"),
    [
        (Shape(ModelForm.DOUBLE_INTEGRATING, 0), [1, 0, 0]),
        (Shape(ModelForm.SOPDT, 0, 10, 2, third_lag=1.5), np.polymul([100, 40, 1], [1.5, 1])),
        (Shape(ModelForm.SOPDT, 0, 10, 0.4, third_lag=3), np.polymul([100, 8, 1], [3, 1])),
    ],
)
def test_response_is_exact(shape, denominator):
    _, expected, _ = signal.lsim(([1], denominator), STAIRS, TIME, interp=False)
    np.testing.assert_allclose(shape.forced(Moves.of(logged(STAIRS)), TIME)[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {"kc": 1, "ti": 20},
        {"kc": 1.5, "ti": np.inf},
        {"kc": 0.6, "ti": 25, "every": 5},
        {"kc": 1.5, "ti": 20, "td": 2, "b": 0.6, "limit": 4},
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_present_pid_is_read_off_the_log(settings, sign):
    moved, measured = run(pid(**settings), walk=0.02)
    found = present_pid(logged(sign * moved), logged(measured), logged(SET_POINT))
    expected = {"td": 0, "b": 1, "every": 1} | settings
    assert (sign * found.kc, found.ti or np.inf, found.td, found.b, found.period) == pytest.approx(
        [expected[key] for key in ("kc", "ti", "td", "b", "every")], rel=0.03
    )


def test_a_rounded_or_late_output_still_gives_the_pid():
    moved, measured = run(pid(1, 20), walk=0.02)
    for shown in (np.round(moved * 4) / 4, np.r_[0, moved[:-1]]):
        found = present_pid(logged(shown), logged(measured), logged(SET_POINT))
        assert (found.kc, found.ti) == pytest.approx((1, 20), rel=0.1)


def test_moves_by_hand_are_no_pid():
    moves = lagged(np.random.default_rng(1).normal(size=len(TIME)), 5)
    assert present_pid(*map(logged, (*run(by_hand(moves)), SET_POINT))) is None


@pytest.mark.parametrize("with_column", [True, False])
def test_a_loop_that_only_regulates_fixes_nothing(tmp_path, with_column):
    moved, measured = run(pid(1, 20, set_point=0 * TIME), walk=0.05)
    columns = {"SP": 0 * TIME} if with_column else {}
    result = identify(save(tmp_path, OP=moved, PV=measured, **columns), model="fopdt")
    model = result.models["PV"]["OP"]
    assert not model.usable
    assert model.parameters["delay"].low <= 4 <= model.parameters["delay"].high
    assert any("the set point never moves" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "moves", [3.0 * (TIME // 25 % 2), np.repeat(np.random.default_rng(1).choice([0.0, 3.0], 50), 10)]
)
def test_switching_by_the_clock_is_not_feedback(tmp_path, moves):
    moved, measured = run(by_hand(moves), walk=0.03)
    warnings = identify(save(tmp_path, OP=moved, PV=measured), model="fopdt").warnings
    assert not any("closed-loop" in warning for warning in warnings)


def fitted_to_cycles(folder, lags, delay, unlogged=0, walk=0.0):
    """A relay on a plant of gain 2, whose first `unlogged` rows are not in the log."""
    denominator = np.poly(-1 / np.array(lags)) * np.prod(lags)
    a, b, c, *_ = signal.cont2discrete(signal.tf2ss([2], denominator), 1)
    noise, steps = np.random.default_rng(0).normal(size=(2, unlogged + len(TIME)))
    state, moved, measured = np.zeros(len(lags)), [0.0] * delay, []
    sent = 5.0
    for added in 0.02 * noise + walk * np.cumsum(steps):
        measured.append(c[0] @ state + added)
        sent = -5 * np.sign(measured[-1]) if abs(measured[-1]) > 0.3 else sent
        moved.append(sent)
        state = a @ state + b[:, 0] * moved[-1 - delay]
    return identify(save(folder, OP=moved[-len(TIME) :], PV=measured[-len(TIME) :])).models["PV"]["OP"]


@pytest.mark.parametrize(("lags", "delay"), [((12, 12, 12), 3), ((7, 7, 7, 7), 0)])
def test_cycles_of_several_like_lags_give_the_gain(tmp_path, lags, delay):
    model = fitted_to_cycles(tmp_path, lags, delay)
    assert model.parameters["gain"].low < 2 < model.parameters["gain"].high
    assert model.gain == pytest.approx(2, rel=0.15)
    assert model.parameters["delay"].vagueness < 1


def test_settled_cycles_are_not_taken_for_a_plant_that_rings(tmp_path):
    gain = fitted_to_cycles(tmp_path, (15, 16, 20), 2, unlogged=170, walk=0.002).parameters["gain"]
    assert gain.low < 2 < gain.high


@pytest.mark.parametrize(("damping", "third_lag"), [(1.0, 10.0), (2.0, 1.5), (0.8, 30.0)])
def test_a_third_lag_is_folded_into_the_same_slow_response(damping, third_lag):
    two = Shape(ModelForm.SOPDT, 2, 10, damping, third_lag).without_third_lag()
    s = 0.002j
    exact = np.exp(-2 * s) / np.polyval([100, 20 * damping, 1], s) / (third_lag * s + 1)
    assert np.exp(-two.delay * s) / np.polyval([two.lag**2, 2 * two.damping * two.lag, 1], s) == pytest.approx(
        exact, abs=2e-7
    )


def test_a_quick_pair_that_rings_keeps_its_phase_lag():
    two = Shape(ModelForm.SOPDT, 2, 10, 0.6, third_lag=200).without_third_lag()
    s = 0.1j
    exact = np.exp(-2 * s) / np.polyval([100, 12, 1], s) / (200 * s + 1)
    folded = np.exp(-two.delay * s) / np.polyval([two.lag**2, 2 * two.damping * two.lag, 1], s)
    assert folded == pytest.approx(exact, rel=0.05)


def test_the_output_is_the_column_that_follows_the_set_point(tmp_path):
    feed = lagged(np.random.default_rng(1).normal(0, 20, len(TIME)), 30)
    moved, measured = run(pid(1, 20), added=-1.5 * lagged(feed, 10))
    result = identify(save(tmp_path, SP=SET_POINT, feed=feed, outlet=measured, valve=moved), model="fopdt")
    assert result.disturbances == ["feed"]
    assert not any("manual" in warning for warning in result.warnings)
    assert result.models["outlet"]["valve"].gain == pytest.approx(2, rel=0.03)


def test_stiction_is_found_under_control(tmp_path):
    moved, measured = run(pid(1, 12), lambda command, position: command if abs(command - position) > 1 else position)
    result = identify(save(tmp_path, OP=moved, PV=measured, SP=SET_POINT), model="fopdt")
    valve = result.valves["OP"]
    model = result.models["PV"]["OP"]
    assert valve.fault == "stiction"
    assert (valve.width.value, model.gain, model.time_constant, model.delay) == pytest.approx((1, 2, 20, 4), rel=0.05)


def test_a_gain_that_changes_with_the_level_is_no_valve_fault(tmp_path):
    moved, measured = run(by_hand(STAIRS), lambda command, position: command + 0.1 * command**2)
    assert not identify(save(tmp_path, OP=moved, PV=measured), model="fopdt").valves


def test_columns_that_only_follow_are_not_disturbances(tmp_path):
    moved, measured = run(by_hand(SET_POINT), walk=0.05)
    random = np.random.default_rng(1)
    others = {
        "twin": measured + random.normal(0, 0.05, len(TIME)),
        "downstream": lagged(measured, 10) + random.normal(0, 0.05, len(TIME)),
        "weather": np.cumsum(random.normal(size=len(TIME))),
    }
    result = identify(save(tmp_path, OP=moved, PV=measured, **others), outputs="PV", model="fopdt")
    assert len(result.log.others) == 3
    assert result.disturbances == []


def test_the_flags_give_the_roles(tmp_path):
    feed = lagged(np.random.default_rng(1).normal(0, 6, len(TIME)), 30)
    moved, measured = run(pid(1, 20), added=-1.5 * lagged(feed, 10))
    path = save(tmp_path, a=moved, b=measured, c=SET_POINT, d=feed)
    flags = ["--input", "a", "--output", "b", "--setpoint", "c", "--model", "fopdt", "--json", "--no-plot"]
    printed = json.loads(CliRunner().invoke(app, ["identify", str(path), *flags, "--disturbance", "d"]).stdout)
    assert printed["disturbances"] == ["d"]
    assert [model["gain"] for model in printed["models"]["b"].values()] == pytest.approx([2, -1.5], rel=0.03)
    assert (printed["current"]["b"]["kc"], printed["current"]["b"]["ti"]) == pytest.approx((1, 20), rel=0.01)


def test_a_slow_sensor_counts_once_for_each_reading():
    values = np.random.default_rng(0).normal(size=125)
    values[40] = values[39]
    readings = readings_of(logged(np.repeat(values, 4)))
    np.testing.assert_array_equal(readings.values, values)
    assert readings.hold == 1.5
    uneven = replace(logged(values), time=TIME[:125] ** 2)
    np.testing.assert_array_equal(readings_of(uneven).values, values)
