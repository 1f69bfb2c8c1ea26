"""Plants given as matrices."""

import re

import control
import jsonschema
import numpy as np
import pytest
from reference import pid_law, simulate
from scipy import signal
from studies import fixed, run, single

import tuner
from tuner.errors import InputError
from tuner.kernel.symbolic.tree import walk
from tuner.plants.plant import Plant
from tuner.plants.spec.schema import PlantSpec, Scenario
from tuner.runs.json_schema import study_schema
from tuner.simulation.experiment import lay_out
from tuner.simulation.simulator import Simulator

SMALL = {"a": [[-1, 0], [0.5, -0.25]], "b": [[1], [0]], "c": [[0, 1]]}


def dense(states, inputs=1, outputs=1):
    random = np.random.default_rng(states)
    return {
        "a": -np.eye(states) + 0.6 * random.normal(size=(states, states)) / np.sqrt(states),
        "b": random.uniform(0, 1, (states, inputs)),
        "c": random.uniform(0, 2, (outputs, states)) / states,
        "d": random.uniform(0, 0.2, (outputs, inputs)),
    }


def tables(matrices, **keys):
    return single("") | {"plant": {"state_space": matrices, **keys}}


def replayed(table, inputs, changes=None):
    plant = Plant.from_spec(PlantSpec.model_validate(table), 0.25)
    scenario = Scenario(name="s", duration=0.25 * (len(inputs) - 1))
    experiment = lay_out(scenario, plant.varied(changes) if changes else plant, "")
    return Simulator(plant, "iae", np.ones(len(plant.outputs))).replay(inputs, experiment).y


@pytest.mark.parametrize("states", [3, 7, 16, 200])
def test_a_dense_plant_matches_scipy(states):
    matrices, inputs = dense(states, 2, 3), np.random.default_rng(0).normal(size=(40, 2))
    _, expected, _ = signal.lsim(tuple(matrices.values()), inputs, 0.25 * np.arange(40), interp=False)
    assert replayed({"state_space": matrices}, inputs)[0] == pytest.approx(expected, abs=1e-9)


def test_the_expressions_grow_with_the_states_and_not_with_their_square():
    plant = Plant.from_spec(PlantSpec.model_validate({"state_space": dense(200)}), 0.25)
    assert len(walk(Simulator(plant, "iae", np.ones(1)).integrator.end)) < 15 * 200


def test_lanes_whose_matrices_differ_match_scipy():
    matrices, inputs, lags = dense(11), np.random.default_rng(0).normal(size=(40, 1)), np.linspace(0.1, 3, 45)
    found = replayed({"state_space": matrices, "inputs": {"u": {"lag": 1}}}, inputs, {"u.lag": lags})
    for lane in (0, 9, 31, 44):
        whole = control.ss(*matrices.values()) * control.ss(control.tf(1, [lags[lane], 1]))
        _, expected, _ = signal.lsim((whole.A, whole.B, whole.C, whole.D), inputs, 0.25 * np.arange(40), interp=False)
        assert found[lane, :, 0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("speed", [1, 500], ids=["runge-kutta", "stiff"])
def test_a_state_with_its_own_rate_makes_a_nonlinear_plant_that_matches_scipy(speed):
    a, b, c, _ = dense(9).values()
    own = {"x1": {"rate": f"{speed}*(tanh(2*u) - x1)"}}
    study = tuner.load_study(tables({"a": a, "b": b, "c": c}, states=own))
    expected, _ = simulate(
        lambda t, x, u: [speed * (np.tanh(2 * u[0]) - x[0]), *(a @ x + b @ u)[1:]],
        lambda x: c @ x,
        np.zeros(9),
        [0],
        pid_law(1, 0.5, step=0.25, u0=0, y0=0),
        step=0.25,
        samples=240,
        r=lambda t: [1],
        load=lambda t: 0.5 * (t >= 30),
    )
    assert study.cost(tuner.PID(1, 0.5)) == pytest.approx(expected["iae"][0], rel=1e-3)


def test_signals_take_default_names_or_the_order_of_their_tables():
    matrices = dense(8, 2, 2)
    study = tuner.load_study({"sample_time": 1, "plant": {"state_space": matrices, "inputs": {"u2": {"max": 1}}}})
    assert (study.inputs, study.outputs) == (["u1", "u2"], ["y1", "y2"])
    named = {"state_space": matrices, "inputs": {"steam flow": {}, "air": {}}}
    study = tuner.load_study({"sample_time": 1, "plant": named})
    assert study.inputs == ["steam flow", "air"]
    assert study.linearise()(0.4j) == pytest.approx(control.ss(*matrices.values())(0.4j))


@pytest.mark.parametrize("states", [2, 14])
def test_the_states_of_a_python_control_model_keep_their_names_and_take_overrides(states, tmp_path):
    a, b, c, _ = dense(states).values()
    study = tuner.from_control(
        control.ss(a, b, c, 0),
        sample_time=0.25,
        plant={"states": {"x1": {"max": 0.05, "unit": "bar"}}, "inputs": {"u": {"max": 1.5}}},
        scenario=[{"name": "s", "duration": 30, "initial": {"x2": -1}, "events": [{"at": 0, "step": {"y": 3}}]}],
        strategy=[fixed(kc=1, ti=2), {"kind": "lqi", "measure": "states"}],
        limits={"at": "start"},
    )
    result = tuner.run(study, workers=1)
    trace = result["given"].trace("s")
    assert (trace["x.x1"].max(), trace["x.x2"][0], trace["u.u"].max()) == (0.05, -1, 1.5)
    assert result["lqi"].record["controller"]["measured"] == [f"x{i + 1}" for i in range(states)]
    result.save(tmp_path)
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "dx/dt = A·x + B·u" in report
    assert "dt = None" not in report
    assert ("A is 14 × 14" in report) == (states == 14)


def test_matrices_and_a_transfer_function_are_judged_alike():
    matrices, transfer = (run(t, fixed(kc=0.8, ti=4))["given"] for t in (tables(SMALL), single("2/((s+1)*(4*s+1))")))
    assert (matrices.cost, matrices.ms) == pytest.approx((transfer.cost, transfer.ms), rel=1e-6)


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"a": [[1, 2]]}, {}, "plant.state_space: a is 1 × 2, but must be 1 × 1"),
        ({"b": [[1, 0]]}, {}, "plant.state_space: b is 1 × 2, but must be 2 × 2: a row for each state"),
        ({"c": [[0], [1]]}, {}, "c is 2 × 1, but must be 2 × 2: a row for each output, a column for each state"),
        ({"d": [[0, 0]]}, {}, "d is 1 × 2, but must be 1 × 1"),
        ({"b": [1, 0]}, {}, "plant.state_space.b: write a matrix as a list of rows"),
        ({"b": [[], []]}, {}, "plant.state_space.b: row 1 is empty"),
        ({"a": [[1, 2], [3]]}, {}, "plant.state_space.a: row 2 has 1 number(s) and row 1 has 2"),
        ({"a": [[1, "k"], [0, 1]]}, {}, "plant.state_space.a[1][2]: expected a number"),
        ({"a": np.eye(201)}, {}, "plant.state_space.a: it has more rows or columns than the limit of 200"),
        ({"b": np.ones((2, 21))}, {}, "more than the limit of 20 inputs or outputs"),
        ({"A": [[1]]}, {}, "plant.state_space: unknown key 'A'"),
        ({}, {"inputs": {"p": {}, "q": {}}}, "state_space.b has 1 column(s), but `inputs` has 2 table(s)"),
        ({"c": np.eye(2)}, {"outputs": {"p": {}}}, "state_space.c has 2 row(s), but `outputs` has 1 table(s)"),
        ({}, {"states": {"x3": {"max": 1}}}, "the states of `state_space` are named x1 to x2, not 'x3'"),
        ({}, {"transfer": {"y": {"u": "1/s"}}}, "and only one of them"),
    ],
)
def test_a_wrong_shape_is_named(change, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        tuner.load_study(tables(SMALL | change, **keys))


def test_without_matrices_a_state_still_needs_its_rate():
    plant = {"states": {"y": {"max": 1}}, "inputs": {"u": {}}, "outputs": {"y": {}}}
    with pytest.raises(InputError, match=re.escape("plant.states.y: the key 'rate' is missing")):
        tuner.load_study({"sample_time": 1, "plant": plant})


def test_the_json_schema_knows_the_matrices():
    jsonschema.validate(tables(SMALL, states={"x1": {"max": 3}}), study_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tables(SMALL | {"b": [1, 0]}), study_schema())
