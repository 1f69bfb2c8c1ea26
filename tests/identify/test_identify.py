"""Fits against plants simulated by SciPy, and against other people's logs with their published figures."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from typer.testing import CliRunner

import tuner
from tuner.cli import app
from tuner.errors import InputError
from tuner.estimate.identification.model_forms import ModelForm, Moves, Shape
from tuner.identify import identify

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
T = np.arange(400.0)
STEP = 10 + 5.0 * (T >= 30)
DOUBLET = STEP - 10 * (T >= 140) + 5 * (T >= 250)
RANDOM = np.repeat(np.random.default_rng(1).choice([0.0, 5.0], 20), 20)


def respond(numerator, denominator, delay, moved):
    """On a grid ten times finer than the log's, so that a dead time can be a fraction of a sample."""
    fine = np.repeat(moved - moved[0], 10)
    held = np.r_[np.zeros(round(10 * delay)), fine][: len(fine)]
    sampled = signal.cont2discrete((numerator, denominator), 0.1)
    return signal.lfilter(sampled[0].ravel(), sampled[1], held)[::10]


def noisy(values, share=0.003, seed=0):
    return 50 + values + share * np.ptp(values) * np.random.default_rng(seed).normal(size=len(values))


@pytest.fixture
def save(tmp_path):
    def saver(columns, time=T):
        path = tmp_path / "log.csv"
        header = ",".join('"' + name.replace('"', '""') + '"' for name in ("time (s)", *columns))
        np.savetxt(path, np.c_[time, *columns.values()], delimiter=",", header=header, comments="", encoding="utf-8")
        return path

    return saver


@pytest.mark.parametrize(
    ("shape", "denominator"),
    [
        (Shape(ModelForm.FOPDT, 3.7, 20), [20, 1]),
        (Shape(ModelForm.SOPDT, 3.7, 10, 0.3), [100, 6, 1]),
        (Shape(ModelForm.SOPDT, 3.7, 10, 1), [100, 20, 1]),
        (Shape(ModelForm.SOPDT, 3.7, 10, 2), [100, 40, 1]),
        (Shape(ModelForm.INTEGRATING, 3.7), [1, 0]),
        (Shape(ModelForm.INTEGRATING_LAG, 3.7, 20), [20, 1, 0]),
    ],
)
def test_response_is_exact(shape, denominator):
    moves = Moves(np.array([30.0, 30, 140, 250]), np.array([0.0, 5, -5, 0]))
    np.testing.assert_allclose(shape.forced(moves, T)[0], respond([1], denominator, 3.7, DOUBLET), atol=1e-5)


@pytest.mark.parametrize(
    ("form", "numerator", "denominator", "moved", "truth"),
    [
        ("fopdt", [-2], [30, 1], STEP, {"gain": -2, "time_constant": 30, "delay": 12.4}),
        ("fopdt", [3e-7], [5, 1], RANDOM, {"gain": 3e-7, "time_constant": 5, "delay": 70}),
        ("sopdt", [2], [400, 50, 1], DOUBLET, {"gain": 2, "time_constant": 40, "time_constant_2": 10, "delay": 8}),
        ("sopdt", [2], [100, 4, 1], STEP, {"gain": 2, "time_constant": 10, "damping": 0.2, "delay": 5}),
        ("sopdt-zero", [-40, 2], [300, 40, 1], DOUBLET, {"gain": 2, "time_constant": 30, "lead": -20, "delay": 6}),
        ("integrating", [0.02], [1, 0], STEP, {"gain": 0.02, "delay": 20}),
        ("integrating-lag", [0.02], [25, 1, 0], DOUBLET, {"gain": 0.02, "time_constant": 25, "delay": 10}),
    ],
)
def test_the_form_and_its_parameters_are_found(save, form, numerator, denominator, moved, truth):
    path = save({"u": moved, "y": noisy(respond(numerator, denominator, truth["delay"], moved))})
    for asked in ("auto", form) if moved is DOUBLET else ("auto",):
        model = identify(path, model=asked).models["y"]["u"]
        assert model.form == form
        assert {name: model.value(name) for name in truth} == pytest.approx(truth, rel=0.04)


def test_two_inputs_and_outputs_at_uneven_times(save):
    truth = {"y1": {"u1": (12.8, 16.7, 1), "u2": (-18.9, 21, 3)}, "y2": {"u1": (6.6, 10.9, 7), "u2": (-19.4, 14.4, 3)}}
    moved = {"u1": DOUBLET, "u2": RANDOM}
    outputs = {
        y: noisy(sum(respond([k], [t, 1], d, moved[u]) for u, (k, t, d) in row.items()), 0.001)
        for y, row in truth.items()
    }
    kept = (T % 10 == 0) | (np.random.default_rng(0).random(len(T)) < 0.5)
    result = identify(save({name: values[kept] for name, values in (moved | outputs).items()}, T[kept]), model="fopdt")
    assert not result.warnings
    for output, row in truth.items():
        for name, expected in row.items():
            model = result.models[output][name]
            assert (model.gain, model.time_constant, model.delay) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("denominator", "left_over"), [([30, 1], 8 * np.exp(-T / 30)), ([100, 0], -0.05 * T)])
def test_a_record_that_does_not_start_at_rest(save, denominator, left_over):
    result = identify(save({"u": STEP, "y": noisy(respond([2], denominator, 6, STEP) + left_over, 0.001)}))
    model = result.models["y"]["u"]
    assert model.at(0.05j) == pytest.approx(2 * np.exp(-0.3j) / np.polyval(denominator, 0.05j), rel=0.03)
    assert any("does not start at rest" in note for note in result.notes)


def test_the_output_alone(save):
    path = save({"y": noisy(respond([2], [30, 1], 6, STEP))})
    told = identify(path, step=5, step_at=30)
    assert (told.models["y"]["input"].gain, told.models["y"]["input"].delay) == pytest.approx((2, 6), rel=0.03)
    assert not told.warnings
    assert "--step" in identify(path).warnings[0]


def test_a_long_record_of_a_quick_plant(save):
    time = np.arange(30_000.0)
    moved = np.repeat(np.random.default_rng(2).normal(size=10_000), 3)
    model = identify(save({"u": moved, "y": noisy(respond([2], [8, 1], 4.5, moved))}, time), model="fopdt").models["y"][
        "u"
    ]
    assert (model.gain, model.time_constant, model.delay) == pytest.approx((2, 8, 4.5), rel=0.002)


def test_ranges_allow_for_correlated_noise(save):
    random, hits = np.random.default_rng(0), 0
    for _ in range(20):
        drift = signal.lfilter([0.1], [1, -0.9], random.normal(size=800))[400:]
        path = save({"u": STEP, "y": respond([2], [30, 1], 6, STEP) + drift})
        gain = identify(path, model="fopdt").models["y"]["u"].parameters["gain"]
        hits += gain.low < 2 < gain.high
        assert gain.high - gain.low < 0.3
    assert hits >= 16  # Taking the noise as white would hold the truth about 7 times.


def closed_loop(noise):
    random, state, integral, moved, measured = np.random.default_rng(0), 0.0, 0.0, [0.0] * 3, []
    for time in T:
        state += (2 * moved[-3] - state) / 30
        measured.append(state + noise * random.normal())
        error = 5.0 * (time >= 30) - 4.0 * (time >= 200) - measured[-1]
        integral += error / 30
        moved.append(error + integral)
    return {"u": np.array(moved[3:]), "y": np.array(measured)}


GOOD = noisy(respond([2], [30, 1], 6, STEP))


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"u1": STEP, "u2": 0 * T, "y": GOOD}, "'u2' never moved"),
        ({"u": STEP, "y": noisy(respond([2], [300, 1], 6, STEP))}, "too short"),
        ({"u": STEP, "y": noisy(respond([2], [30_000, 1], 6, STEP))}, "too short"),
        (closed_loop(0.05), "closed-loop"),
        (closed_loop(0), "closed-loop"),
        ({"u": DOUBLET, "y": noisy(respond([2], [30, 1], 6, DOUBLET) + 4 * np.sin(T / 7))}, "Poor fit"),
        ({"u": STEP, "y": noisy(np.sin(T**2), 1)}, "does not determine"),
        ({"u1": STEP, "u2": 2 * STEP, "y": GOOD}, "moved together"),
        ({"u": STEP, "y": np.where(T == 300, 1, GOOD)}, "far from the rest"),
    ],
)
def test_warning(save, columns, expected):
    result = identify(save(columns), inputs=list(columns)[:-1], outputs="y", model="fopdt")
    assert any(expected in warning for warning in result.warnings), result.warnings


@pytest.mark.parametrize("moved", [STEP, np.sin(T / 20), np.clip(T - 30, 0, 100), noisy(STEP, seed=1)])
def test_a_sound_open_loop_test_draws_no_warning(save, moved):
    assert identify(save({"u": moved, "y": noisy(respond([2], [30, 1], 6, moved))})).warnings == []


PUBLIC = {
    "airflow_step.csv": ({"time": 1, "inputs": 2, "outputs": 3, "start": 199.94}, 0.9204, 1.051, 0.137, 0.328),
    "tclab_dual_apmonitor.txt": ({"time": 1, "inputs": [2, 3], "outputs": 4}, 0.641, 222.4, 8.26, 0.432),
    "tclab_single_apmonitor.xlsx": ({}, 0.3607, 138.1, 14.2, 0.381),
    "kiln_step.tsv": ({}, 0.7144, 5114, 86.4, 0.798),
    "water_flow_decimal_comma.csv": ({}, 9.583, 0.537, 0.225, 0.076),
    "pypidtune_prc.csv": ({"sample_time": 0.1}, 1.998, 34.9, 4.77, 0.285),
}


@pytest.mark.skipif(not DATA.is_dir(), reason="the public logs are not beside the checkout")
@pytest.mark.parametrize("name", PUBLIC)
def test_public_log(name, tmp_path):
    options, *parameters, rmse = PUBLIC[name]
    result = identify(DATA / name, **options)
    assert result.supported
    free = result.fits[0]
    simplest = all(model.form == "fopdt" for model in free.models.values())
    first_order = free if simplest else identify(DATA / name, model="fopdt", **options).fits[0]
    model, *weak = first_order.models.values()
    assert [model.gain, model.time_constant, model.delay] == pytest.approx(parameters, rel=0.01)
    assert max(first_order.rmse, free.rmse) < 1.03 * rmse
    assert all(each.doubt for each in weak)
    result.write_study(tmp_path / "study.toml")
    assert tuner.run(tuner.load_study(tmp_path / "study.toml"), only=["simc"], workers=1).candidates[0].status == "ok"


def written(result, folder):
    result.write_study(folder / "study.toml")
    tuner.load_study(folder / "study.toml")
    return tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))


def test_study_is_taken_from_the_data(save, tmp_path):
    moved = 100.0 * (T >= 30)
    study = written(
        identify(save({"Valve (%)": moved, "Level (cm)": noisy(respond([-0.4], [30, 1], 6, moved), 0.005)})), tmp_path
    )
    plant = study["plant"]
    assert plant["parameters"] == pytest.approx({"K": -0.4, "T": 30, "L": 6}, rel=0.04)
    assert plant["inputs"]["Valve"] == {"nominal": 50, "scale": 100, "min": 0, "max": 100, "unit": "%", "delay": "L"}
    level = plant["outputs"]["Level"]
    at_rest = float(level["value"].split(" + ")[0])
    assert (at_rest, level["scale"], level["noise"]) == pytest.approx((30, 40, 0.2), rel=0.1)
    assert abs(study["scenario"][0]["events"][0]["step"]["Level"]) < 0.4 * 50
    assert all(scenario["duration"] / study["sample_time"] <= 3100 for scenario in study["scenario"])
    assert all(
        low < plant["parameters"][name] < high for name, (low, high) in study["uncertainty"]["parameters"].items()
    )


def test_an_integrator_is_studied_where_it_stands_still(save, tmp_path):
    result = identify(save({"u": DOUBLET, "y": noisy(respond([0.02], [1, 0], 6, DOUBLET) - 0.04 * T)}))
    assert written(result, tmp_path)["plant"]["inputs"]["u"]["nominal"] == pytest.approx(12, rel=0.01)


def test_a_log_without_noise_gives_a_study_too(save, tmp_path):
    study = written(identify(save({"u": STEP, "y": respond([2], [30, 1], 6, STEP)}), model="fopdt"), tmp_path)
    assert study["plant"]["outputs"]["y"]["noise"] == 0


def test_more_outputs_than_inputs_give_no_study(save, tmp_path):
    result = identify(save({"u": STEP, "y1": GOOD, "y2": -GOOD}), model="fopdt")
    with pytest.raises(InputError, match="--output"):
        written(result, tmp_path)


@pytest.mark.parametrize(
    "names", [('a"]\n[x] \\ $\\frac$ ("\'\x1b[2J)', "=1+[red]é<b>"), ("s", "S"), ("K", "温度"), ("9 ²", "_")]
)
def test_names_stay_text(save, tmp_path, names):
    result = identify(save(dict(zip(names, (STEP, GOOD), strict=True))), inputs=2, outputs=3, model="fopdt")
    result.write_plot(tmp_path / "fit.svg")
    plant = written(result, tmp_path)["plant"]
    declared = [*plant["inputs"], *plant["outputs"], *plant["parameters"], "s"]
    assert all(map(str.isidentifier, declared))
    assert len(set(declared)) == 6
    assert "\x1b" not in result.summary()
    assert "<b>" not in (tmp_path / "fit.svg").read_text(encoding="utf-8")


def test_a_users_file_is_never_replaced_unasked(save, tmp_path):
    path = save({"u": STEP, "y": GOOD})
    result = identify(path)
    for write, own in ((result.write_study, tmp_path / "own.toml"), (result.write_plot, tmp_path / "own.png")):
        own.write_bytes(b"mine")
        with pytest.raises(InputError, match="--force"):
            write(own)
        assert own.read_bytes() == b"mine"
        write(own, overwrite=True)
        write(own)
    with pytest.raises(InputError, match="the log itself"):
        result.write_study(path, overwrite=True)


def test_command(save, tmp_path):
    arguments = [
        "identify",
        str(save({"u": STEP, "y": GOOD})),
        "--from",
        "10",
        "--write-study",
        str(tmp_path / "tank.toml"),
    ]
    printed = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    model = printed["models"]["y"]["u"]
    assert (model["gain"], model["time_constant"], model["delay"]) == pytest.approx((2, 30, 6), rel=0.02)
    assert printed["rmse"]["y"] == pytest.approx(0.03, rel=0.1)
    assert printed["warnings"] == []
    assert (tmp_path / "tank-fit.png").read_bytes().startswith(b"\x89PNG")
    assert "95 % range" in CliRunner().invoke(app, [*arguments, "--no-plot"]).stdout
