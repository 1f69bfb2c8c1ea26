"""Every registered type, through the judge, saving, loading, the report and the export."""

import json
import pickle
from dataclasses import replace
from html import unescape
from unittest.mock import patch

import numpy as np
import pytest
from examples import EXAMPLES, STUDY, T, simulate
from exported import PLAYERS

import tuner
from tuner.controllers import PID, TYPES, Controller, Deployment, from_json
from tuner.export import export, save
from tuner.plants.spec.schema import PlantSpec
from tuner.strategies import STRATEGIES
from tuner.strategies.base import Design, Paired, Strategy

FIRST_OF_TYPE = {controller.type: controller for controller in reversed(EXAMPLES.values())}


def response(system):
    return np.array([system.at(z) for z in np.exp(1j * np.geomspace(1e-4, 3, 9))])


def integrators(system):
    return int((np.abs(np.linalg.eigvals(system.a) - 1) < 1e-6).sum())


@pytest.mark.parametrize("kind", TYPES)
def test_a_type_is_judged_saved_loaded_reported_and_exported(kind, tmp_path):
    assert kind in FIRST_OF_TYPE, "give it an example in tests/examples.py"
    controller = FIRST_OF_TYPE[kind]
    strategy = Strategy("An example", controller.family, Paired, lambda *_: iter([Design(controller)]))
    with patch.dict(STRATEGIES, example=strategy):
        study = tuner.load_study(STUDY, strategy=[{"kind": "example"}])
        tuner.run(study, workers=1).save(tmp_path)

    loaded = tuner.load_result(tmp_path)["example"]
    assert loaded.status in ("ok", "violates-limits"), loaded.reason
    assert loaded.controller.to_json() == controller.to_json()
    assert study.cost(loaded.controller) == pytest.approx(loaded.cost, rel=2e-3)
    assert loaded.to_control().ninputs == 4 + len(controller.extra_sensors)
    stored = loaded.record["controller"]
    deployment = Deployment.from_json(stored)
    assert json.dumps(deployment.to_json(), allow_nan=False) == json.dumps(stored)

    sheet = deployment.settings(PlantSpec(**STUDY["plant"]))
    report = unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    for text in (report, str(loaded), export(tmp_path, "example").text):
        assert all(line in text for line in [sheet.form, *sheet.equations])
        assert all(cell in text for grid in sheet.grids for row in grid.rows for cell in row)

    rows, expected = simulate(study._problem, controller)
    for language in ("python", "c"):
        save(export(tmp_path, "example", language, name="loop").files, tmp_path / language)
        np.testing.assert_allclose(PLAYERS[language](tmp_path / language)(rows)[0], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", [name for name, controller in EXAMPLES.items() if not controller.estimated])
def test_the_linear_form_gives_the_simulated_inputs_within_the_limits(name):
    events = [{"at": 1, "step": {"a": 0.02, "b": -0.01}}, {"at": 20, "load": {"q": 0.01}}]
    problem = tuner.load_study(STUDY, scenario=[{"name": "small", "duration": 40, "events": events}])._problem
    ((_, r0, y0, u0), *rows), sent = simulate(problem, EXAMPLES[name])
    a, b, c, d = EXAMPLES[name].batched().linear(T).item(0)
    state = np.zeros(len(a))
    for (_, r, y, _), u in zip(rows, sent, strict=True):
        signals = np.concatenate([r - r0, y - y0])
        np.testing.assert_allclose(c @ state + d @ signals, u - u0, atol=1e-12)
        state = a @ state + b @ signals


AWKWARD = {
    "three-inputs": PID(np.ones((3, 2)), [[1.0, 0.2], [0.3, 1.0], [0.5, 0.5]]),
    "singular": PID(np.eye(2), [[1.0, 2.0], [2.0, 4.0]]),
    "mixed-units": PID([[1e9, 1.0], [1.0, 2e-9]], [[1e8, 0.1], [0.2, 1e-10]]),
    "proportional": PID(np.eye(2)),
    "mixed-batch": PID(np.eye(2), [np.eye(2), np.diag([1.0, 0.0]), np.zeros((2, 2))]),
}
CLOSED = {name: c for name, c in (EXAMPLES | AWKWARD).items() if type(c).linear is not Controller.linear}


@pytest.mark.parametrize("name", CLOSED)
def test_a_closed_linear_form_is_the_derived_one(name):
    batch = CLOSED[name].batched()
    for lane in range(batch.batch_shape[0]):
        closed = batch.linear(T).item(lane)
        derived = batch.derived_linear(T).item(lane)
        np.testing.assert_allclose(response(derived), response(closed), rtol=1e-8, atol=1e-11)
        assert integrators(derived) == integrators(closed)


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_of_a_batch_costs_what_it_does_alone(name):
    def spread(controller):
        layout = controller.layout()
        gains = {key: np.multiply.outer([1.0, 0.9], getattr(controller, key)) for key in layout.gains}
        return replace(controller, **gains, **{key: spread(getattr(controller, key)) for key in layout.parts})

    study = tuner.load_study(STUDY)
    batch = spread(EXAMPLES[name])
    alone = [study.cost(batch.take(lane)) for lane in range(2)]
    assert alone[0] != alone[1]
    assert study.cost(pickle.loads(pickle.dumps(batch))) == pytest.approx(alone, rel=2e-3)
    np.testing.assert_allclose(
        response(batch.linear(T).item(1)), response(batch.take([1]).linear(T).item(0)), atol=1e-7
    )


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("bad", [None, "1", True, [[[1.0]]], [0.5] * 7, {}])
def test_any_damaged_field_is_refused(kind, bad):
    record = FIRST_OF_TYPE[kind].to_json()
    for key in record:
        with pytest.raises((ValueError, KeyError, TypeError)) as refusal:
            from_json(record | {key: bad})
        assert not isinstance(refusal.value, tuner.InputError), key
