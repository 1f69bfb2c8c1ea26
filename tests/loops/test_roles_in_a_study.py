"""Disturbances and extra sensors, from the study file to the exported code."""

import re
from dataclasses import dataclass
from typing import Annotated
from unittest.mock import patch

import pytest
from rig import Model, replayed
from studies import command, run, single

import tuner
from tuner.arrays import Floats
from tuner.controllers import TYPES, Controller, Gain
from tuner.errors import InputError
from tuner.plants.spec.reading import merge
from tuner.strategies import STRATEGIES
from tuner.strategies.base import Design, Paired, Strategy

# The disturbance and the sensor come first, so that the study's order is not the arrays'.
HEATER = {
    "sample_time": 0.5,
    "plant": {
        "states": {"q": {"rate": "(valve - q)/2"}, "T": {"rate": "(3*q - feed*sqrt(T) - T)/10", "initial": 4}},
        "inputs": {
            "feed": {"role": "disturbance", "measured": True, "nominal": 1, "min": 0.5, "max": 2, "delay": 1},
            "valve": {"nominal": 2, "min": 0, "max": 6, "delay": 0.5},
        },
        "outputs": {"flow": {"role": "sensor", "value": "2*q", "delay": 0.5, "unit": "l/s"}, "T": {"delay": 1}},
    },
    "scenario": [
        {"name": "s", "duration": 80, "events": [{"at": 0, "step": {"T": 1}}, {"at": 40, "load": {"feed": 0.5}}]}
    ],
    "uncertainty": {"samples": 8, "parameters": {"feed.gain": "10%", "flow.delay": [0.5, 1]}},
}
MODEL = Model(
    [2, 4],
    lambda x, u: [(u["valve"] - x[0]) / 2, (3 * x[0] - u["feed"] * x[1] ** 0.5 - x[1]) / 10],
    lambda x: {"flow": 2 * x[0], "T": x[1]},
)


@dataclass(frozen=True, eq=False)
class Reader(Controller):
    n: Annotated[Floats, Gain("NU NY")]
    k: Annotated[Floats, Gain("NU NS")]
    type = "reader"
    family = "state-feedback"

    @property
    def extra_sensors(self):
        return ("flow", "feed")

    def define(self, law):
        law.send(law.gain("n") @ law.r - law.gain("k") @ law.sensors)


@pytest.fixture(scope="module")
def result():
    def design(problem, options, search):
        yield Design(Reader([[1.0]], [[0.4, 0.05, -0.7]]))

    reader = Strategy("It reads everything", "state-feedback", Paired, design)
    with patch.dict(STRATEGIES, reader=reader), patch.dict(TYPES, reader=Reader):
        yield run(HEATER, {"kind": "simc"}, {"kind": "reader"})


@pytest.mark.parametrize("name", ["simc", "reader"])
def test_the_exported_code_gets_the_reported_cost_and_traces(result, name, tmp_path):
    cost, outputs = replayed(HEATER, MODEL, result, name, tmp_path)
    candidate = tuner.load_result(tmp_path / "run")[name]
    assert candidate.status == "ok"
    assert candidate.cost == pytest.approx(cost, rel=2e-3)
    assert candidate.record["controller"]["inputs"] == ["valve"]
    trace = candidate.trace("s")
    assert trace["y.flow"][:-1] == pytest.approx(outputs["flow"], abs=1e-3)
    assert trace["u.feed"][[79, 80]].tolist() == [1, 1.5]
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "Sensor flow (l/s)" in page
    assert "Disturbance feed" in page


def test_the_limits_hold_where_the_disturbance_takes_the_plant(result):
    record = result["simc"].record
    assert "at T 5 with a load of 0.5 on feed" in [place["place"] for place in record["places"]]
    # The feed can rise by 1 and fall by 0.5.
    assert [(item["sizes"], item["tried"]) for item in record["stress"][2:]] == [
        ({"feed": 0.5}, 2),
        ({"feed": -0.5}, 1),
    ]


def test_the_analysis_keeps_the_disturbance_apart():
    found = tuner.load_study(HEATER).analyze()
    assert (found["inputs"], found["outputs"], found["pairing"]) == (["valve"], ["T"], {"T": "valve"})
    assert found["dc_gain"][0] == pytest.approx([3 / 1.25])
    assert found["disturbance_gain"]["feed"] == pytest.approx([-2 / 1.25])
    assert found["steady_sensors"] == pytest.approx({"flow": 4})


def test_analyze_prints_the_disturbances(tmp_path, capsys, monkeypatch):
    study = tmp_path / "study.toml"
    text = 'sample_time = 1\n[plant]\ntransfer.y = { d = "1/s", u = "2/s" }\ninputs.d.role = "disturbance"'
    study.write_text(text, encoding="utf-8")
    status, out, _ = command(capsys, monkeypatch, "analyze", study)
    assert status == 0
    assert re.search(r"from the disturbances\s+d\s+y\s+integrates", out)


def test_a_mode_that_only_a_disturbance_moves_cannot_be_controlled():
    plant = {"states": {"y": {"rate": "u + w - y"}, "w": {"rate": "w + d"}}, "outputs": {"y": {}}}
    plant["inputs"] = {"u": {}, "d": {"role": "disturbance"}}
    assert "cannot move" in tuner.load_study({"sample_time": 1, "plant": plant}).analyze()["notes"][-1]


def test_a_disturbance_and_a_sensor_that_play_no_part_change_no_design():
    plain = single("2 e^(-s)/(10s + 1)")
    more = {
        "transfer": {"y": {"d": "e^(-30s)/(5000s + 1)"}, "far": {"u": "1/(9000s + 1)"}},
        "inputs": {"d": {"role": "disturbance"}},
        "outputs": {"far": {"role": "sensor"}},
    }
    first, second = (run(tables, {"kind": "simc"}) for tables in (plain, merge(plain, {"plant": more})))
    assert second.document["limits"] == pytest.approx(first.document["limits"])
    assert second["simc-textbook"].cost == pytest.approx(first["simc-textbook"].cost)


def test_a_drift_that_only_a_sensor_shows_is_noted():
    plant = {"transfer": {"angle": {"u": "1/s"}}, "outputs": {"angle": {"role": "sensor"}}}
    study = tuner.load_study(single("1/(s + 1)"), plant=plant)
    assert "shows only in the sensors" in study.analyze()["notes"][-1]


def test_a_state_is_read_through_a_sensor_of_the_same_name_and_only_in_the_study_s_order():
    problem = tuner.load_study(HEATER, plant={"outputs": {"q": {"role": "sensor", "delay": 2}}})._problem
    assert problem.plant_reading(("flow", "q", "feed")).delays[1][0].tolist() == [1, 0.5, 2]
    with pytest.raises(InputError, match="in the study's order: flow, feed"):
        problem.plant_reading(("feed", "flow"))


def event(**keys):
    return {"scenario": [{"name": "s", "duration": 9, "events": [{"at": 0, **keys}]}]}


def table(kind, name, **keys):
    return {"plant": {kind: {name: keys}}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (event(step={"flow": 1}), "scenario[1].events[1].step: flow is a sensor, and has no set point"),
        (event(load={"feed": 2}), "scenario[1].events[1].load.feed: added to `nominal`, this makes 3"),
        ({"scenario": [{"name": "s", "duration": 9, "initial": {"feed": 2}}]}, "initial.feed: a disturbance starts"),
        ({"objective": {"weights": {"flow": 1}}}, "objective.weights.flow: a sensor has no cost"),
        (table("inputs", "valve", measured=True), "plant.inputs.valve: `measured` is for a disturbance"),
        (table("inputs", "feed", rate_limit=1), "plant.inputs.feed: `rate_limit` is for an actuator"),
        (table("inputs", "valve", role="disturbance"), "plant: every input is a disturbance"),
        (table("inputs", "valve", role="sensor"), "plant.inputs.valve.role: should be 'manipulated' or 'disturbance'"),
        (table("outputs", "T", role="sensor"), "plant: every output is a sensor"),
        (table("outputs", "q", role="sensor", value="2*q"), "the sensor 'q' has the name of a state"),
    ],
)
def test_a_wrong_combination_gets_one_message(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        tuner.load_study(HEATER, **change)
