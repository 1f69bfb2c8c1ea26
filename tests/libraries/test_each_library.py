"""One short use of every library that we require. `make test-lowest` runs this file on their lowest versions."""

import json
import runpy
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from studies import SMALL, command, run, single

import tuner
from tuner.cli import app
from tuner.controllers.fuzzy.parts import FuzzyTerm
from tuner.identify import identify

COMMANDS = [item.name for item in app.registered_commands]


@pytest.mark.parametrize("name", COMMANDS)
def test_help(name, capsys, monkeypatch):
    status, text, _ = command(capsys, monkeypatch, name, "--help")
    assert status == 0
    assert f"Usage: tuner {name}" in text


@pytest.mark.parametrize("words", [["run"], ["export"], ["run", "wood-berry", "--seed", "x"]], ids=" ".join)
def test_a_wrong_command_line_is_explained(words, capsys, monkeypatch):
    status, _, error = command(capsys, monkeypatch, *words)
    assert status == 2
    assert "Usage: tuner" in error


def test_a_study_is_tuned_reported_and_exported(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    strategies = "".join(f'[[strategy]]\nkind = "{kind}"\n' for kind in ("lmi-pole-placement", "fuzzy-pi"))
    Path("small.toml").write_text(SMALL + strategies, encoding="utf-8")
    assert command(capsys, monkeypatch, "run", "small.toml", "--out", "run", "--workers", 2)[0] == 0
    result = tuner.load_result("run")
    for name in ("simc", "lmi-pole-placement", "fuzzy-pi"):
        assert result[name].status == "ok", result[name].reason
    assert result["simc"].to_control().dt == 0.5
    assert "<svg" in Path("run/report.html").read_text(encoding="utf-8")
    assert command(capsys, monkeypatch, "export", "run", "simc", "--format", "python", "--out", "code")[0] == 0
    assert "Controller" in runpy.run_path("code/simc_controller.py")


def test_the_schema_is_printed(capsys, monkeypatch):
    assert "plant" in json.loads(command(capsys, monkeypatch, "schema")[1])["properties"]


def test_a_curved_fuzzy_term():
    term = FuzzyTerm(name="near", shape="gaussmf", parameters=(2, 1))
    assert term.degree(np.array([1.0, 3.0])) == pytest.approx([1, np.exp(-0.5)])


def test_a_workbook_with_dates_is_identified(tmp_path):
    seconds = np.arange(120)
    noise = np.random.default_rng(0).normal(0, 0.005, len(seconds))
    response = 2 * (1 - np.exp(-np.maximum(seconds - 23, 0) / 15)) + noise
    book = openpyxl.Workbook()
    book.active.append(["time", "u", "y"])
    for second, value in zip(seconds, response, strict=True):
        book.active.append([str(np.datetime64("2024-03-01T10:00:00") + second), float(second >= 20), value])
    book.save(tmp_path / "log.xlsx")
    fitted = identify(tmp_path / "log.xlsx", model="fopdt")
    assert fitted.models["y"]["u"].parameters["gain"].value == pytest.approx(2, rel=0.02)


def test_a_fitted_study_is_written_back(tmp_path):
    u = np.repeat([0.0, 1, 3, 2], 10)
    np.savetxt(tmp_path / "log.csv", np.c_[np.arange(40), u, 2 * np.r_[0, u[:-1]]], delimiter=",", header="time,u,y")
    plant = 'plant = { transfer.y.u = "K", parameters = { K = 1 } }'
    (tmp_path / "old.toml").write_text(
        f'sample_time = 1\n{plant}\nuncertainty.parameters = {{ u.gain = "5%" }}', "utf-8"
    )
    tuner.fit(tmp_path / "old.toml", tmp_path / "log.csv", "K", starts=2).write_study(tmp_path / "new.toml")
    written = tomllib.loads((tmp_path / "new.toml").read_text(encoding="utf-8"))
    assert written["uncertainty"]["parameters"]["K"] == pytest.approx([2, 2], rel=1e-3)


def test_a_cluster_does_a_job(tmp_path):
    distributed = pytest.importorskip("distributed")
    tables = single("exp(-s)/(5*s + 1)", strategy=[{"kind": "simc"}])
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options
    ) as cluster:
        result = tuner.run(tuner.load_study(tables), scheduler=cluster.scheduler_address)
    assert result["simc"].cost == run(tables)["simc"].cost
