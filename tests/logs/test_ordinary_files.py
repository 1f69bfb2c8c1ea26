"""Tags, late rows, stamps, angles, switches and roles: a logger's own file of each kind, and others like it."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter, sawtooth

from tuner.errors import InputError
from tuner.estimate.logs import LogOptions, read_log
from tuner.identify import identify

CASES = Path(__file__).with_name("cases")
T = np.arange(300.0)
SWITCH = (T // 40 % 2).astype(int)


def lagged(signal, lag, delay=3):
    pole = np.exp(-1 / lag)
    return lfilter([0] * delay + [0, 1 - pole], [1, -pole], signal)


def noise(size, seed=0, rows=T.size):
    return np.random.default_rng(seed).normal(0, size, rows)


LEVEL = np.round(20 + 5 * lagged(SWITCH, 30) + noise(0.02), 2)


@pytest.fixture
def read(tmp_path):
    def reader(header, rows, separator=",", **options):
        lines = [header, *(separator.join(map(str, row)) for row in rows)]
        (tmp_path / "log.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_log(tmp_path / "log.csv", LogOptions(**options))

    return reader


def assert_is_the_test(log, interval=1):
    (u,), (y,) = log.inputs, log.outputs
    np.testing.assert_allclose(y.time - y.time[0], interval * T, atol=1e-5)
    np.testing.assert_array_equal(y.values, LEVEL)
    np.testing.assert_array_equal(u.values[np.searchsorted(u.time, y.time, "right") - 1], SWITCH)


@pytest.mark.parametrize(
    ("name", "roles", "slope", "delay"),
    [
        ("home-assistant-history.csv", ("switch.floor_valve", "sensor.room_temperature"), 0.000467, 900),
        ("logix-trend.csv", ("FIC1.CV", "FIC1.PV"), 1.4 / 6, 0.8),
        ("gap-filled-late.csv", ("Heater.Output", "Heater.Temperature"), 2 / 60, 10),
        ("garbled-switch-cell.csv", ("Heater", "Temperature"), 0.02, 60),
    ],
)
def test_a_loggers_file_gives_the_true_model(name, roles, slope, delay):
    model = identify(CASES / name).models[roles[1]][roles[0]]
    assert model.gain / model.time_constant == pytest.approx(slope, rel=0.15)
    assert model.delay == pytest.approx(delay, rel=0.15)


def test_a_wrapped_angle_gives_the_true_model():
    found = identify(CASES / "wrapped-angle.csv")
    model = found.models["angle_deg"]["volts"]
    assert (model.gain, model.time_constant, model.delay) == pytest.approx((90, 0.12, 0.02), rel=0.05)
    assert any("wrap round every 360" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("name", "options", "roles", "end"),
    [
        ("humidity-beside-target.csv", {}, ("Heater", "Temperature"), 5990),
        ("sine-test.csv", {}, ("ch1", "ch2"), 799.8),
        ("oven.txt", {}, ("pwm", "temp"), 2429),
        ("first-row-late.csv", {"step": 200}, ("pwm", "rpm"), 2.98),
    ],
)
def test_a_loggers_file_gives_the_roles_and_the_seconds(name, options, roles, end):
    log = read_log(CASES / name, LogOptions(**options))
    assert (log.inputs[0].name, log.outputs[0].name) == roles
    assert log.in_seconds and log.outputs[0].time[-1] == pytest.approx(end)


def test_a_step_may_come_before_the_first_row():
    log = read_log(CASES / "first-row-late.csv", LogOptions(step=200, step_at=470))
    assert (log.inputs[0].before, *log.inputs[0].values, *log.inputs[0].time) == pytest.approx((0, 200, -0.03))


READINGS = [(t + 0.5, "room", level, "°C") for t, level in zip(T, LEVEL, strict=True)]
SWITCHINGS = [(t + 0.25, "relay", "on" if SWITCH[int(t)] else "off", "") for t in T[::40]]
REMARKS = [(100.1, "thermostat", "heat", ""), (200.1, "thermostat", "v2.1 idle", "")]
ORDERS = {
    "tag after tag": READINGS + SWITCHINGS + REMARKS,
    "by time": sorted(READINGS + SWITCHINGS + REMARKS),
    "newest first": sorted(READINGS + SWITCHINGS, reverse=True),
    "each tag newest first": SWITCHINGS[::-1] + READINGS[::-1],
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("header", ["time,Messstelle,Zustand", "time,topic,payload"])
def test_the_column_of_tags_may_have_any_name(read, header, order):
    assert_is_the_test(read(header, [row[:3] for row in ORDERS[order]]))


def test_the_tags_are_found_among_other_labels(read):
    rows = [
        (number, "day" if t < 150 else "night", unit or "-", tag, value, t)
        for number, (t, tag, value, unit) in enumerate(sorted(READINGS + SWITCHINGS))
    ]
    log = read("id,shift,unit,source,state,time", rows)
    assert_is_the_test(log)
    assert log.outputs[0].unit == "°C"


@pytest.mark.parametrize("order", [list, sorted])
def test_tags_may_be_numbers_beside_a_constant_code(read, order):
    rows = [(t, tag, value, 192) for tag, values in ((7, LEVEL), (3, SWITCH)) for t, value in enumerate(values)]
    log = read("time,channel,x,code", order(rows))
    assert_is_the_test(log)
    assert log.inputs[0].name == "channel 3"


@pytest.mark.parametrize("tick", [1, 4])
def test_a_signal_that_is_named_like_a_tag_stays_a_signal(read, tick):
    log = read("time,signal,level", zip(T // tick * tick, SWITCH, LEVEL, strict=True))
    assert_is_the_test(log)


def test_each_tag_may_have_its_own_unit_in_its_cells(read):
    rows = [(t, "a", f"{u} V") for t, u in zip(T, SWITCH, strict=True)]
    rows += [(t, "b", f"{y} cm") for t, y in zip(T, LEVEL, strict=True)]
    log = read("time,what,x", rows)
    assert_is_the_test(log)
    assert (log.inputs[0].unit, log.outputs[0].unit) == ("V", "cm")


@pytest.mark.parametrize("tick", [1, 4])
def test_a_mode_is_no_tag(read, tick):
    rows = [(t // tick * tick, "AUTO" if 100 < t < 200 else "MAN", y) for t, y in zip(T, LEVEL, strict=True)]
    np.testing.assert_array_equal(read("time,mode,level", rows, step=1).outputs[0].values, LEVEL)


def rows_in(order, time=T):
    return [(time[row], SWITCH[row], LEVEL[row]) for row in order]


LATE = {
    "a block": np.r_[:100, 130:200, 100:130, 200:300],
    "a block at the end": np.r_[:50, 200:300, 50:200],
    "two blocks": np.r_[:20, 40:100, 130:300, 100:130, 20:40],
    "single rows": np.r_[np.delete(np.arange(300), [30, 90, 91, 250]), 30, 90, 91, 250],
    "the first half": np.r_[150:300, :150],
    "a block, with rows that were there": np.r_[:100, 130:300, 90:140],
}


@pytest.mark.parametrize("name", LATE)
def test_rows_that_were_written_late_are_put_in_place(read, name):
    log = read("time,u,y", rows_in(LATE[name]))
    assert_is_the_test(log)
    assert "out of order" in log.warnings[0]


RESET = {
    "a second test": T % 150,
    "a second test between the first one's stamps": T % 150.5,
    "a clock set back": T - 30 * (T >= 150),
    "a restart long before": T + 5000 * (T < 150),
    "a clock that was ahead for a while": T + 3600 * ((T >= 100) & (T < 150)),
    "uneven stamps": np.r_[np.cumsum(np.abs(noise(1))[:150]), np.cumsum(np.abs(noise(1))[150:])],
}


@pytest.mark.parametrize("name", RESET)
def test_a_clock_that_was_reset_is_not_sorted(read, name):
    with pytest.raises(InputError, match=r"line 15[23]: the time goes back"):
        read("time,u,y", rows_in(range(300), RESET[name]))


@pytest.mark.parametrize("mark", ";,:.")
@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("date", ["", "2025-03-14 ", "3/14/2025{}"])
def test_any_mark_may_stand_before_the_milliseconds(read, mark, separator, date):
    stamps = [f"{date.format(separator)}09:15:{row // 10:02}{mark}{row % 10}00" for row in range(300)]
    header = separator.join(["Date"] * ("{" in date) + ["Time", "u", "y"])
    assert_is_the_test(read(header, rows_in(range(300), stamps), separator), interval=0.1)


VOLTS = np.select([T < 20, T < 120, T < 200], [0, 2, -3], 1)
SURGE = lagged(T > 50, 0.01) - 0.8 * lagged(T > 50, 20)
SURGE /= SURGE.max()
TURNS = 0.3 + np.cumsum(lagged(VOLTS, 8)) / 70 + noise(1e-4)


@pytest.mark.parametrize(
    ("turn", "lowest", "digits"),
    [(360, 0, 1), (360, -180, 1), (2 * np.pi, 0, 3), (2 * np.pi, -np.pi, 3), (4096, 0, 0), (2000, 0, 0), (1, 0, 4)],
)
def test_an_angle_is_unwrapped(read, turn, lowest, digits):
    wrapped = np.round((turn * TURNS - lowest) % turn + lowest, digits)
    log = read("time,a,b", zip(T, VOLTS, wrapped, strict=True))
    np.testing.assert_allclose(log.outputs[0].values, turn * TURNS, atol=10.0**-digits)
    assert f"every {turn:g}" in log.warnings[0]


def test_a_heading_that_is_held_at_north_keeps_its_set_point(read):
    wanted = np.select([T < 50, T < 170], [350, 360], 375)
    heading = 350 + lagged(wanted - 350, 10) + noise(0.1)
    log = read("time,u,y,SP", zip(T, wanted - heading, heading % 360, wanted % 360, strict=True))
    np.testing.assert_allclose(log.outputs[0].values, heading)
    np.testing.assert_allclose(log.setpoints["y"].values, wanted)


@pytest.mark.parametrize(
    "output",
    [
        360 * lagged(SWITCH, 0.01) * (1 - np.abs(noise(0.001))),
        255 * lagged(SWITCH, 0.3),
        300 * SURGE,
        np.where(T == 100, 359, LEVEL),
    ],
    ids=["an instant plant", "a quick plant", "a surge of current", "a spike"],
)
def test_other_leaps_are_no_wraps(read, output):
    log = read("time,u,y", zip(T, SWITCH, output, strict=True))
    np.testing.assert_array_equal(log.outputs[0].values, output)


def test_only_its_unit_tells_a_surge_to_350_from_an_angle_that_turns_back(read):
    rows = list(zip(T, T > 50, 350 * SURGE, strict=True))
    assert read("time,u,y (A)", rows).outputs[0].values.max() == 350
    assert read("time,u,y (deg)", rows).outputs[0].values.max() == 0


@pytest.mark.parametrize("words", [("OFF", "ON"), ("false", "true"), ("closed", "open"), (0, 1), (0, 10)])
@pytest.mark.parametrize("stray", ["40", "-35", "255 V"])
def test_a_stray_value_among_a_switchs_is_left_out(read, words, stray):
    cells = [stray if row in (50, 130) else words[state] for row, state in enumerate(SWITCH)]
    log = read("time,heater,temp", zip(T, cells, LEVEL, strict=True))
    on = words[1] if isinstance(words[1], int) else 1
    np.testing.assert_array_equal(log.inputs[0].values, np.delete(on * SWITCH, [50, 130]))
    assert "line 52" in log.warnings[0]


def test_a_stray_on_among_levels_is_left_out_and_off_is_zero(read):
    cells = ["ON" if row == 50 else ("OFF", 40)[state] for row, state in enumerate(SWITCH)]
    log = read("time,heater,temp", zip(T, cells, LEVEL, strict=True))
    np.testing.assert_array_equal(log.inputs[0].values, np.delete(40 * SWITCH, 50))


def test_a_column_of_both_words_and_levels_is_refused(read):
    cells = [("closed", 30, "open")[row // 100] for row in range(300)]
    with pytest.raises(InputError, match="write them all as numbers"):
        read("time,valve,temp", zip(T, cells, LEVEL, strict=True))


def thermostat():
    heater, temperature = np.ones(300, int), np.full(300, 39.0)
    for row in range(1, 300):
        temperature[row] = temperature[row - 1] + 0.2 * heater[max(row - 3, 0)] - 0.1
        heater[row] = temperature[row] < 40 if abs(temperature[row] - 40) > 0.4 else heater[row - 1]
    return heater, temperature + noise(0.02)


@pytest.mark.parametrize("fault", [None, -127, 850])
@pytest.mark.parametrize("resolution", [0.01, 0.5])
@pytest.mark.parametrize("actuator", ["heater", "relay"])
def test_the_output_is_the_one_at_the_set_point(read, fault, resolution, actuator):
    heater, temperature = thermostat()
    humidity = 55 - 0.5 * temperature + noise(0.1, seed=1)
    temperature = resolution * np.round(temperature / resolution)
    temperature[[0, 100]] = fault or temperature[[0, 100]]
    rows = zip(T, humidity, temperature, [40] * 300, heater, strict=True)
    log = read(f"time,humidity,temperature,target,{actuator}", rows)
    assert (log.inputs[0].name, log.outputs[0].name) == (actuator, "temperature")


def test_a_set_point_that_is_not_in_use_chooses_no_output(read):
    rows = zip(T, T > 20, 25 + noise(0.1), 25 + 30 * lagged(T > 20, 40), [25] * 300, strict=True)
    with pytest.raises(InputError, match="several columns could be the output"):
        read("time,heater,room,oven,target", rows)


@pytest.mark.parametrize("wave", [np.sin, lambda phase: sawtooth(phase, 0.5)], ids=["sine", "triangle"])
def test_a_periodic_test_signal_is_never_taken_for_the_response(read, wave):
    time = np.arange(1000)
    decided = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        period = random.uniform(100, 400)
        u = np.round(25 + 12 * wave(2 * np.pi * time / period), 1)
        y = 21 + lagged(u - random.uniform(10, 25), period / 4) / 2 + np.cumsum(noise(0.01, seed, 1000))
        try:
            log = read("time,a,b", zip(time, np.round(y + noise(0.05, seed + 10, 1000), 1), u, strict=True))
        except InputError:
            continue
        decided += 1
        assert log.inputs[0].name == "b"
    assert decided >= 8
