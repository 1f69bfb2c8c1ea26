"""A stored controller with all that puts it to work."""

import json
from pathlib import Path

import numpy as np
import pytest

from tuner.controllers import PID, Deployment
from tuner.plants.spec.schema import PlantSpec

STORED = json.loads((Path(__file__).parent.parent / "stored/format-1/results.json").read_text(encoding="utf-8"))
RECORDS = {candidate["name"]: candidate["controller"] for candidate in STORED["candidates"]}
PLANT = PlantSpec(transfer={"y": {"u": "1/(s + 1)"}}, inputs={"u": {"nominal": 1, "min": 0}})


def deployed(controller):
    return Deployment.on(PLANT, controller, 0.5, np.zeros(1))


@pytest.mark.parametrize("name", RECORDS)
def test_a_released_record_comes_back_key_for_key(name):
    assert json.dumps(Deployment.from_json(RECORDS[name]).to_json()) == json.dumps(RECORDS[name])


def test_no_limit_is_null_and_a_linear_form_may_have_no_states():
    record = deployed(PID(2.0)).to_json()
    assert (record["u_min"], record["u_max"], record["rate_limit"]) == ([0.0], [None], [None])
    loaded = Deployment.from_json(record)
    assert loaded.u_max.tolist() == loaded.rate_limit.tolist() == [np.inf]
    assert [matrix.shape for matrix in loaded.linear] == [(0, 0), (0, 2), (1, 0), (1, 2)]


def test_a_pid_with_no_gains_has_a_sheet_with_no_loops():
    assert deployed(PID(0.0)).settings(PLANT).grids[0].rows == []


@pytest.mark.parametrize(
    "key", ["sample_time", "inputs", "outputs", "u0", "y0", "u_min", "u_max", "rate_limit", "linear"]
)
@pytest.mark.parametrize("bad", [None, "u", -1, [], [[1.0]], [1.0, 2.0], ["u", "u"], {"a": []}])
def test_damage_is_refused(key, bad):
    with pytest.raises((ValueError, KeyError, TypeError)):
        Deployment.from_json(deployed(PID(2.0, 1.0)).to_json() | {key: bad})
