"""The study that a fit writes has the new values and ranges, keeps all else, and runs."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter
from studies import command
from tank_rig import save

import tuner
from tuner.plants.spec.reading import resolve_plant

PLANT = """\
[plant]
warnings = ["Mine."]  # Keep this.

[plant.parameters]
K = 1   # The gain
T = 10  # In seconds

[plant.states.x]
rate = "(K*u - x)/T"

[plant.inputs.u]
delay = 1

[plant.outputs.y]
value = "x"
"""
REST = """
[[scenario]]  # A step
name = "step"
duration = 200
events = [{ at = 1, step = { y = 1 } }]

[[strategy]]
kind = "simc"
"""
UNCERTAINTY = """
[uncertainty]
samples = 8  # Few
parameters = { K = "30%", u.gain = "5%", u.delay = [0, 4] }
"""
HEAD = "# My rig\nsample_time = 1\n"
STUDIES = {
    "own plant": HEAD + PLANT + REST,
    "uncertainty": HEAD + PLANT + UNCERTAINTY + REST,
    "plant file": HEAD + '[plant]\nfile = "plants/lag.toml"\n' + REST,
    "inline": HEAD + 'plant = { file = "plants/lag.toml", parameters.T = 12 }\n' + REST,
    "dotted keys": HEAD + 'plant.file = "plants/lag.toml"\nuncertainty.parameters.T = "5%"\n' + REST,
    "operating point": HEAD
    + PLANT.replace("[plant]\n", '[plant]\noperating_point = "hot"\n')
    + REST
    + "[plant.operating_points.hot]\nparameters = { K = 1.5 }",
    "transfer": HEAD + '[plant]\ntransfer.y.u = "K/(T*s + 1)"\n[plant.parameters]\nK = 1\nT = 10\n' + REST,
}
TRUTH = {"K": 2, "T": 25, "u.delay": 3}


@pytest.fixture
def log(tmp_path):
    (tmp_path / "plants").mkdir()
    (tmp_path / "plants" / "lag.toml").write_text(PLANT, encoding="utf-8")
    random = np.random.default_rng(0)
    u = np.r_[np.zeros(30), np.repeat(random.uniform(-1, 1, 9), 30)]
    pole = np.exp(-1 / 25)
    y = lfilter([0, 0, 0, 0, 2 * (1 - pole)], [1, -pole], u) + random.normal(0, 0.01, 300)
    return save(tmp_path / "log.csv", {"time": np.arange(300), "u": u, "y": y})


def assert_fitted(path, result):
    study = tuner.load_study(path)
    problem = study._problem
    for name, truth in TRUTH.items():
        assert problem.plant.parameters[name] == pytest.approx(truth, rel=0.05)
        assert problem.ranges[name] == pytest.approx(result.parameters[name].range, rel=1e-5)
    return study


@pytest.mark.parametrize("name", STUDIES)
def test_nothing_else_changes(tmp_path, log, name):
    source = tmp_path / "mine.toml"
    source.write_text(STUDIES[name], encoding="utf-8")
    result = tuner.fit(source, log, list(TRUTH), starts=1)
    target = tmp_path / "elsewhere" / "fitted.toml"
    result.write_study(target)
    assert_fitted(target, result)

    text = target.read_text(encoding="utf-8")
    for line in STUDIES[name].splitlines():
        assert line.partition("#")[2] in text
    old, new = tomllib.loads(STUDIES[name]), tomllib.loads(text)
    assert all(new[key] == old[key] for key in ("sample_time", "scenario", "strategy"))
    assert resolve_plant(new["plant"], target.parent).get("warnings") == resolve_plant(old["plant"], tmp_path).get(
        "warnings"
    )
    assert source.read_text(encoding="utf-8") == STUDIES[name]


def test_a_replaced_range_is_kept_in_a_comment_and_other_ranges_stay(tmp_path, log):
    source = tmp_path / "mine.toml"
    source.write_text(STUDIES["uncertainty"], encoding="utf-8")
    result = tuner.fit(source, log, list(TRUTH), starts=1)
    with pytest.raises(tuner.InputError, match="already exists"):
        result.write_study(source)
    with pytest.raises(tuner.InputError, match="one of the logs"):
        result.write_study(log, overwrite=True)
    (warning,) = result.write_study(source, overwrite=True)
    assert "replace yours for K, u.delay" in warning
    assert '# K was 1, with an uncertainty of "30%".' in source.read_text(encoding="utf-8")
    assert tuner.load_study(source)._problem.ranges["u.gain"] == (0.95, 1.05)


@pytest.mark.parametrize("load", [dict, tuner.load_study])
def test_a_study_from_python(tmp_path, log, load):
    result = tuner.fit(load(tomllib.loads(STUDIES["uncertainty"])), log, dict.fromkeys(TRUTH), starts=1)
    result.write_study(tmp_path / "fitted.toml")
    assert_fitted(tmp_path / "fitted.toml", result)


def test_a_new_fit_replaces_the_warnings_of_the_last(tmp_path, log):
    path = tmp_path / "fitted.toml"
    tuner.fit(tomllib.loads(STUDIES["own plant"]), log, "K=0.5:1.5,T", starts=1).write_study(path)
    assert any("K ends at a limit" in each for each in tuner.load_study(path)._problem.spec.plant.warnings)
    tuner.fit(path, log, list(TRUTH), starts=1).write_study(path, overwrite=True)
    assert tuner.load_study(path)._problem.spec.plant.warnings == ["Mine."]


def test_a_plant_that_integrates_gets_the_input_at_which_it_rests(tmp_path):
    random = np.random.default_rng(0)
    u = np.repeat(random.uniform(0, 4, 10), 20)
    level = np.r_[0, np.cumsum(0.04 * u - 0.1)][:-1] + random.normal(0, 0.01, 200)
    study = tomllib.loads(STUDIES["own plant"].replace("(K*u - x)/T", "K*u - T").replace("delay = 1", "nominal = 10"))
    study["plant"]["inputs"]["u"]["lag"] = 0.01
    result = tuner.fit(study, save(tmp_path / "log.csv", {"t": np.arange(200), "u": u, "y": level}), "K,T", starts=8)
    (warning,) = result.write_study(tmp_path / "fitted.toml")
    assert "`nominal` is now 2.5" in warning
    assert tuner.run(tuner.load_study(tmp_path / "fitted.toml"), workers=1)["simc"].status == "ok"


def test_a_study_that_cannot_be_tuned_is_written_with_the_reason(tmp_path, log):
    result = tuner.fit(tomllib.loads(HEAD + PLANT), log, list(TRUTH), starts=1)
    (warning,) = result.write_study(tmp_path / "fitted.toml")
    assert "scenario" in warning


def test_the_command_writes_a_plot_and_a_study_that_runs(tmp_path, log, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").write_text(STUDIES["uncertainty"], encoding="utf-8")
    words = "fit mine.toml log.csv --parameter K T --parameter u.delay=0:9 --validate log.csv --json --starts 4"
    status, text, _ = command(capsys, monkeypatch, *words.split(), "--write-study", "out/new.toml")
    printed = json.loads(text)
    assert status == 0
    assert printed["parameters"]["T"]["range"][0] < 25 < printed["parameters"]["T"]["range"][1]
    assert printed["validation_rmse"]["y"] == pytest.approx(0.01, rel=0.2) == printed["rmse"]["y"]
    assert Path("out/new-fit.png").read_bytes().startswith(b"\x89PNG")
    assert tuner.run(tuner.load_study("out/new.toml"), workers=1)["simc"].status == "ok"
    status, _, error = command(capsys, monkeypatch, *words.split(), "--write-study", "out/new.toml")
    assert (status, "--force" in error) == (2, True)
