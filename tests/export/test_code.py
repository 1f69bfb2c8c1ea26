"""Exported code against the simulator, sample by sample."""

import json
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import control
import numpy as np
import pytest
from exported import PLAYERS
from studies import run

import tuner
from tuner.assessment.judge import summarise
from tuner.assessment.status import check
from tuner.controllers import PID, FuzzyPI, StateFeedback, SupervisedPID
from tuner.export import export, save
from tuner.fuzzy import FuzzySystem, gain_supervisor, standard_pi
from tuner.simulation.course import lay_out

T, U0, LOW, HIGH, MOVE = 0.5, np.array([3.0, 2.0]), np.array([2.0, 0.5]), np.array([4.5, 2.6]), np.array([0.15, np.inf])
A, B = np.array([[-0.2, 0, 0.1], [0, -0.25, 0.05], [0, 0, -0.5]]), np.array([[0.3, 0.02], [0.02, 0.4], [0.1, 0.2]])
# The first input cannot reach the first set point, and the second has no rate limit.
EVENTS = [
    {"at": 1, "step": {"a": 4, "b": 0.5}},
    {"at": 40, "step": {"a": -4, "b": -3}},
    {"at": 70, "step": {"b": 2.5}, "load": {"p": 0.3}},
    {"at": 100, "step": {"a": 0.01}},
]
STUDY = {
    "sample_time": T,
    "plant": {
        "states": {
            name: {"rate": " + ".join(f"({x})*{v}" for x, v in zip([*A[i], *B[i]], "abcpq", strict=True))}
            for i, name in enumerate("abc")
        },
        "inputs": {
            "p": {"nominal": 3.0, "min": 2.0, "max": 4.5, "rate_limit": 0.3},
            "q": {"nominal": 2.0, "min": 0.5, "max": 2.6},
        },
        "outputs": {"a": {"value": "a", "noise": 0.002, "delay": 0.7}, "b": {"value": "b", "noise": 0.002}},
    },
    "scenario": [
        {"name": "steps", "duration": 140, "events": EVENTS},
        {"name": "noisy", "duration": 140, "events": EVENTS, "noise": True, "initial": {"a": 5, "p": 3.4, "q": 2.2}},
    ],
}


def controllers():
    pair, wiring = np.ones(2), ((2, 2), (0, 1), (0, 1))
    fuzzy = FuzzyPI(standard_pi(), "table", *wiring, "integral", 0.3 * pair, 0.06 * pair, 3 * pair, 0.1 * pair)
    bells = [{"name": name, "shape": "gaussmf", "parameters": [1.5, at]} for name, at in (("low", -2), ("high", 3))]
    levels = [{"name": name, "shape": "constant", "parameters": [at]} for name, at in (("low", -1), ("high", 1))]
    one_input = FuzzySystem(
        kind="sugeno",
        inputs=[{"name": "e", "range": [-2, 3], "terms": bells}],
        outputs=[{"name": "u", "terms": levels}],
        rules=[{"when": [name], "then": [name]} for name in ("low", "high")],
    )
    k, ki = np.array([[0.9, 0.1, 0.2], [0.05, 0.8, 0.1]]), np.array([[0.25, -0.02], [0.01, 0.2]])
    model = control.c2d(control.ss(A, B, np.eye(3)[:2], 0), T)
    correction = np.array([[0.5, 0.02], [0.03, 0.4], [0.1, 0.1]])
    measured = StateFeedback(k, ki, k[:, :2], 0 * A, 0 * B, 0 * A, np.eye(3), 0 * pair, 0 * pair, ("c",))
    supervised = [0.8, 0.7], [0.2, 0.15], [0.3, 0.1], [0.2, 0.1], [0.5, 2], [1, 3], [0.4, -0.3], [-0.5, 0.3], [0.2, 0.6]
    return {
        "pi": PID(np.diag([1.0, 0.8]), np.diag([0.2, 0.2])),
        "pid-full": PID([[1, -0.2], [0.1, 0.8]], ki, [[0.5, 0.1], [0, 0.3]], tf=[0.4, 0], b=[0.6, 0]),
        "fuzzy-integral": fuzzy,
        "fuzzy-integral-exact": replace(fuzzy, inference="exact"),
        "fuzzy-incremental": replace(fuzzy, form="incremental", ge=pair, gi=0.2 * pair, gu=pair, bias=0 * pair),
        "fuzzy-proportional": replace(fuzzy, system=one_input, inference="exact", form="proportional", ge=pair),
        "fuzzy-one-loop": FuzzyPI(standard_pi(), "table", (2, 2), (0,), (1,), "integral", [0.3], [0.1], [3], [0]),
        "supervised": SupervisedPID(gain_supervisor(), "table", *wiring, *supervised),
        "measured-states": measured,
        "observer": StateFeedback(k, ki, k[:, :2], model.A, model.B, model.C, correction, [1, 0], [3, 2]),
    }


CONTROLLERS = controllers()
CASES = [(name, language) for name in CONTROLLERS for language in PLAYERS if language != "st" or name.startswith("pi")]
CONTROLLERS["narrow"] = replace(CONTROLLERS["fuzzy-integral"], gu=[0.5, 0.5])


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder, problem = tmp_path_factory.mktemp("run"), tuner.load_study(STUDY)._problem
    document = run(STUDY, {"kind": "fixed", "loops": [{"output": "a", "input": "p", "kc": 1}]}).document
    records = [summarise(problem, c, check(problem, c), name, "fixed").to_json() for name, c in CONTROLLERS.items()]
    verdict = document["verdict"] | {"recommended": None, "current": None, "best_pid": None}
    stored = document | {"candidates": records, "verdict": verdict}
    (folder / "results.json").write_text(json.dumps(stored), encoding="utf-8")

    @cache
    def player(name, language):
        save(export(folder, name, language, name="loop").files, folder / name)
        return PLAYERS[language](folder / name)

    @cache
    def simulated(name, scenario=0):
        """The rows that replay a simulation, and the inputs that the simulated controller sent."""
        rig = problem.rig(CONTROLLERS[name])
        course = lay_out(problem.spec.scenario[scenario], rig.plant, "", noise_seed=1)
        trace = rig.simulator.trace(CONTROLLERS[name], course)
        rows = [(0, r, y, 0 * U0) for r, y in zip(trace.r, trace.measured, strict=True)]
        return [(0, trace.r[0], course.readings[0], course.inputs), *rows], trace.u

    return SimpleNamespace(player=player, simulated=simulated)


@pytest.mark.parametrize(("name", "language"), CASES)
def test_code_reproduces_the_simulated_controller(bench, name, language):
    # The function block has no call to start it elsewhere than at the operating point.
    for scenario in range(1 if language == "st" else 2):
        rows, expected = bench.simulated(name, scenario)
        assert np.isclose(expected[:, 0], [[LOW[0]], [HIGH[0]]]).sum() > 10, "it should saturate"
        assert np.isclose(abs(np.diff(expected[:, 0])), MOVE[0]).sum() > 3, "it should meet the rate limit"
        sent, good = bench.player(name, language)(rows)
        np.testing.assert_allclose(sent, expected, rtol=0, atol=1e-9)
        assert good.all()


@pytest.mark.parametrize(("name", "language"), CASES)
def test_manual_to_automatic_is_bumpless(bench, name, language):
    rows, _ = bench.simulated(name)
    play, (_, r, y, _), manual = bench.player(name, language), rows[0], np.array([3.7, 1.1])
    # After a spell in saturation, with no error, the operator's value is simply kept.
    sent, _ = play([*rows[:60], *[(1, r + 0.5, y + 0.5, manual)] * 200, *[(0, r + 0.5, y + 0.5, U0)] * 20])
    np.testing.assert_allclose(sent[-20:], np.tile(manual, (20, 1)), atol=1e-7)

    # With an error, the first move is one sample of integral action: no more than the moves that follow.
    sent, _ = play([*rows[:60], *[(1, r + 0.2, y, manual)] * 200, *[(0, r + 0.2, y, U0)] * 2])
    first, second = np.diff([manual, *sent[-2:]], axis=0)
    assert 0 < first[0] < 0.04
    np.testing.assert_allclose(first, second, rtol=0.3, atol=1e-9)


@pytest.mark.parametrize("language", ["c", "python"])
def test_a_manual_input_beyond_the_surface_fades_into_its_reach(bench, language):
    (_, r, y, _), *_ = bench.simulated("narrow")[0]
    rows = [(0, r, y, U0), (1, r, y, LOW), *[(0, r, y, U0)] * 300]
    sent, _ = bench.player("narrow", language)(rows)
    np.testing.assert_allclose(sent[1], LOW, atol=1e-9)
    assert abs(np.diff(sent, axis=0)).max() < 0.12
    np.testing.assert_allclose(sent[-1], U0 + 0.1 + 0.5 * standard_pi()(0, -1), atol=1e-3)


@pytest.mark.parametrize(("name", "language"), CASES)
def test_an_unusable_value_holds_the_inputs_and_leaves_no_mark(bench, name, language):
    rows, expected = bench.simulated(name)
    # At the second sample the plant is still at rest, so a gap there should change nothing that follows.
    _, r, y, u = rows[1]
    bad = [(0, r, y * np.nan, u), (0, r, y + np.eye(len(y))[-1] * 1e300, u), (0, r - np.inf, y, u)]
    sent, good = bench.player(name, language)([*rows[:2], *bad, *rows[2:30], *bad])
    assert good.tolist() == [True] + [False] * 3 + [True] * 28 + [False] * 3
    np.testing.assert_allclose(sent, expected[[0, 0, 0, *range(29), 28, 28, 28]], atol=1e-9)


@pytest.mark.parametrize("language", PLAYERS)
def test_a_change_during_a_gap_gives_no_derivative_kick(bench, language):
    (_, r, y, u), *_ = bench.simulated("pid-full")[0]
    moved = y + np.array([0, 0.1])
    sent, _ = bench.player("pid-full", language)([(0, r, y, u)] * 2 + [(0, r, y * np.nan, u), (0, r, moved, u)])
    pid = CONTROLLERS["pid-full"]
    np.testing.assert_allclose(sent[-1], U0 + (pid.kp + pid.ki * T / 2) @ (r - moved))
