"""Studies and logs from arrays and DataFrames, without files."""

import numpy as np
import pandas as pd
import pytest
from studies import fixed

import tuner
from tuner.estimate.logs import LogOptions, read_log
from tuner.estimate.logs.sources import source_of
from tuner.identify import identify

TIME = 2.0 * np.arange(150)
VALVE = np.where(TIME >= 20, 50, 40)
LEVEL = 30 + 15 * (1 - np.exp(-np.maximum(TIME - 26, 0) / 40)) + np.random.default_rng(0).normal(0, 0.05, 150)
SIGNALS = pd.DataFrame({"valve": VALVE, "level": LEVEL})
FRAME = SIGNALS.assign(time=TIME)
DURATIONS = pd.to_timedelta(TIME, unit="s")
OVER_A_CLOCK_CHANGE = (pd.Timestamp("2024-03-31 00:58", tz="UTC") + DURATIONS).tz_convert("Europe/Paris")

LOGS = {
    "time column": (FRAME, {}),
    "filtered index": (FRAME.set_axis(np.arange(150) * 3), {}),
    "nullable": (FRAME.convert_dtypes(), {}),
    "objects": (FRAME.astype(object), {}),
    "float index": (SIGNALS.set_axis(TIME), {}),
    "confirmed index": (SIGNALS.set_axis(TIME.astype(int)), {"time": "index"}),
    "durations": (SIGNALS.set_axis(DURATIONS), {}),
    "zoned dates": (SIGNALS.set_axis(OVER_A_CLOCK_CHANGE), {}),
    "date column": (SIGNALS.assign(when=OVER_A_CLOCK_CHANGE), {}),
    "sample time": (SIGNALS, {"sample_time": np.int64(2)}),
    "sample time and dates": (SIGNALS.set_axis(OVER_A_CLOCK_CHANGE), {"sample_time": 2}),
    "sample time and coarse dates": (SIGNALS.assign(when=DURATIONS.floor("min")), {"sample_time": 2}),
    "a row a reading": (FRAME.melt("time", var_name="tag"), {}),
    "dictionary": ({"t": list(TIME), "valve": VALVE[:, None], "level": LEVEL}, {}),
    "records": (FRAME.to_records(index=False), {}),
    "array": (np.c_[TIME, VALVE, LEVEL], {"time": 1, "inputs": [2], "outputs": [3]}),
    "wide array": (np.array([TIME, VALVE, LEVEL]), {}),
    "tuple": ((TIME, VALVE, LEVEL), {}),
    "integer labels": (pd.DataFrame(np.c_[TIME, VALVE, LEVEL]), {"time": 0, "inputs": [1], "outputs": [2]}),
}


def read(data, **options):
    return read_log(source_of(data), LogOptions(**options))


@pytest.mark.parametrize(("data", "options"), LOGS.values(), ids=LOGS)
def test_every_form_of_a_log_gives_the_same_signals(data, options):
    log = read(data, **options)
    [valve], [level] = log.inputs, log.outputs
    np.testing.assert_allclose(level.time, TIME, atol=1e-6)
    np.testing.assert_array_equal(level.values, LEVEL)
    np.testing.assert_array_equal(valve.values, VALVE)
    assert not log.warnings


@pytest.mark.parametrize(
    ("index", "end"),
    [
        (DURATIONS, pd.Timedelta(seconds=200)),
        (DURATIONS, 200),
        (OVER_A_CLOCK_CHANGE, OVER_A_CLOCK_CHANGE[100].tz_convert("Asia/Tokyo")),
        (OVER_A_CLOCK_CHANGE, OVER_A_CLOCK_CHANGE.to_numpy("datetime64[s]")[100]),
        (OVER_A_CLOCK_CHANGE, "2024-03-31 03:01:20"),
    ],
)
def test_a_window_is_given_in_the_terms_of_the_index(index, end):
    assert read(SIGNALS.set_axis(index), end=end).outputs[0].time[-1] == pytest.approx(200)


def test_nan_and_masked_values_are_missing_readings():
    lost = TIME == 100
    for level in (np.where(lost, np.nan, LEVEL), np.ma.masked_where(lost, LEVEL)):
        [output] = read({"t": TIME, "valve": VALVE, "level": level}).outputs
        np.testing.assert_array_equal(output.values, LEVEL[~lost])


def test_an_index_that_may_count_rows_brings_a_warning():
    assert "may only count rows" in read(SIGNALS[TIME != 100]).warnings[0]


@pytest.mark.parametrize(
    ("data", "sample_time", "warning"),
    [
        (SIGNALS.set_axis(DURATIONS), 1, "298 s after the first, but --sample-time makes that 149 s"),
        (SIGNALS.set_axis(DURATIONS)[::-1], 2, "-298 s after the first"),
        (SIGNALS.assign(**{"time (min)": TIME}), 2, "17880 s after the first"),
        (SIGNALS.drop(range(30, 60)), 2, "rows may have been dropped"),
    ],
)
def test_a_sample_time_that_the_log_contradicts_brings_a_warning(data, sample_time, warning):
    assert warning in read(data, sample_time=sample_time, inputs=["valve"], outputs=["level"]).warnings[0]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (SIGNALS, {}, "give the time between rows with `sample_time`"),
        ({"t": TIME, "u": VALVE[1:]}, {}, "'t' has 150, 'u' has 149"),
        ({"t": TIME, "u": np.c_[VALVE, VALVE]}, {}, r"'u' has the shape \(150, 2\)"),
        ({"t": TIME, "y": 1j * LEVEL}, {}, "'y' holds complex numbers"),
        (np.zeros((9, 9, 9)), {}, r"shape \(9, 9, 9\) is no log"),
        (None, {}, "NoneType is no log"),
        (pd.DataFrame(), {}, "there are no values"),
        ([FRAME, FRAME], {}, "one log is read at a time"),
        (FRAME.to_dict("records"), {}, "a DataFrame, a dictionary of columns"),
        (pd.DataFrame(np.c_[TIME, VALVE, LEVEL]), {"outputs": 3}, r"the label 3; the labels are \[0, 1, 2\]"),
        (FRAME, {"outputs": LEVEL}, "by its name or its number"),
        (np.c_[TIME, VALVE, LEVEL], {"time": 0}, "they count from 1"),
    ],
)
def test_bad_data_gets_a_clear_error(data, options, message):
    with pytest.raises(tuner.InputError, match=f"^the data: .*{message}"):
        identify(data, **options)


def test_a_frame_is_identified_and_tuned_without_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = FRAME.rename(columns={"level": "<level>"})
    found = identify(frame, model="fopdt")
    model = found.models["<level>"]["valve"]
    assert (model.gain, model.time_constant, model.delay) == pytest.approx((1.5, 40, 6), rel=0.03)
    assert "&lt;level&gt;" in found._repr_html_()
    assert f"{model.gain:.4g}" in repr(found)
    np.testing.assert_array_equal(found.plot().axes[0].get_lines()[0].get_ydata(), LEVEL)
    study = found.to_study(strategy=[fixed(kc=1, ti=40)], uncertainty=None)
    assert study.analyze()["dc_gain"] == [[pytest.approx(1.5, rel=0.01)]]
    assert tuner.run(study, workers=1).best.name == "given"
    assert not list(tmp_path.iterdir())
    found.write_study("loop.toml")
    found.write_study("loop.toml")
    assert tuner.load_study("loop.toml").analyze() == study.analyze()


def test_several_frames_are_fitted_and_give_a_study():
    plant = {
        "parameters": pd.Series({"gain": 1.0, "lag": 20.0}),
        "states": {"level": {"rate": "(gain*valve - 30 - level)/lag", "initial": np.int64(10)}},
        "inputs": {"valve": {"nominal": np.float32(40), "delay": 6}},
        "outputs": {"level": {}},
    }
    scenario = {"name": "step", "duration": 300, "events": [{"at": 0, "step": {"level": 1}}]}
    study = {"sample_time": 2, "plant": plant, "scenario": [scenario]}
    logs = [FRAME[:100], SIGNALS.set_axis(DURATIONS)]
    fit = tuner.fit(study, logs, ["gain", "lag"], validate=FRAME[5:], starts=4)
    assert [each.value for each in fit.parameters.values()] == pytest.approx([1.5, 40], rel=0.02)
    assert [log["file"] for log in fit.as_dict()["logs"]] == ["the data 1", "the data 2", "the validation data"]
    assert "in validation" in fit._repr_html_()
    assert len(fit.plot().subfigs) == 4
    fitted = fit.to_study(title="Fitted")
    assert fitted.title == "Fitted"
    assert fitted.analyze()["poles"] == [[pytest.approx(-1 / 40, rel=0.02), 0]]
    with pytest.raises(tuner.InputError, match=r"say which with `columns` as {'valve': COLUMN}"):
        tuner.fit(study, (TIME, VALVE, LEVEL), "gain")


def state_space(**matrices):
    given = {"a": np.array([[-1, 0], [1, -0.5]]), "b": pd.DataFrame([[1], [0]]), "c": np.array([[0, 1.0]])}
    step = {"name": np.str_("step"), "duration": np.int32(30), "events": ({"at": 0, "step": {"y": np.array(1.0)}},)}
    return {"sample_time": np.float64(0.1), "plant": {"state_space": given | matrices}, "scenario": [step]}


def test_a_study_takes_arrays_and_numpy_numbers():
    study = tuner.load_study(state_space(), seed=np.int64(3), strategy=[fixed(kc=np.float32(0.5), ti=np.int64(2))])
    assert study.analyze()["dc_gain"] == [[pytest.approx(2)]]
    assert tuner.run(study, workers=1).document["study"]["plant"]["state_space"]["b"] == [[1], [0]]


@pytest.mark.parametrize(
    ("a", "message"),
    [
        (np.full((2, 2), np.nan), r"a\[1\]\[1\]: expected a finite number"),
        (1j * np.eye(2), r"a\[1\]\[1\]: should be a valid number"),
        (np.ones(2), "a: write a matrix as a list of rows"),
        (np.eye(3), "b is 2 × 1, but must be 3 × 1"),
    ],
)
def test_a_bad_matrix_gets_a_clear_error(a, message):
    with pytest.raises(tuner.InputError, match=message):
        tuner.load_study(state_space(a=a))


def test_a_matrix_whose_labels_are_out_of_order_is_refused():
    a = pd.DataFrame([[-1, 0], [1, -0.5]], index=["x", "z"], columns=["x", "z"])
    b = pd.DataFrame([[1, 3], [0, 0]], index=["x", "z"], columns=["u1", "u2"])
    assert tuner.load_study(state_space(a=a, b=b)).analyze()["dc_gain"] == [pytest.approx([2, 6])]
    with pytest.raises(tuner.InputError, match=r"state_space.b: its columns are u2, u1, .* the order u1, u2"):
        tuner.load_study(state_space(a=a, b=b[["u2", "u1"]]))
    with pytest.raises(tuner.InputError, match=r"state_space.b: its rows are z, x, .* the order x, z"):
        tuner.load_study(state_space(a=a, b=b[::-1]))
