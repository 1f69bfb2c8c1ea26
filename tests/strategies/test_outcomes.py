"""What a user is told when a strategy gives no design, and what is kept of one that does."""

from dataclasses import replace

import control
import cvxpy
import numpy as np
import pytest
from studies import SMALL, command, run, single

import tuner
from tuner.controllers import PID
from tuner.strategies import STRATEGIES
from tuner.strategies.base import Design, Options, Strategy
from tuner.strategies.state_feedback.lmi_region import Region
from tuner.strategies.state_feedback.lmi_solver import NoGain, Plants, solve

LAG = single("1/(5*s + 1)")
LMI = {"kind": "lmi-pole-placement"}


def test_a_mode_out_of_reach_makes_the_lmi_infeasible():
    a = np.diag([-1.0, -2.0])
    b = np.array([[0.0], [1.0]])
    plants = Plants(a[None], b[None])
    cost = control.lqr(a, b, np.eye(2), 1)[0], np.ones(1)
    assert solve(plants, Region(decay=3, damping=0.1, radius=50), *cost) is NoGain.INFEASIBLE
    assert isinstance(solve(plants, Region(decay=0.5, damping=0.1, radius=50), *cost).gain, np.ndarray)


def test_a_region_that_is_too_thin_for_any_gain_is_to_be_widened():
    candidate = run(LAG, LMI | {"decay": 1.0, "radius": 1.01}).candidates[0]
    assert candidate.status == "not-applicable"
    assert "infeasible" in candidate.reason and "Widen the region" in candidate.reason


def test_a_solver_that_stops_short_is_inaccurate(monkeypatch):
    solve = cvxpy.Problem.solve
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda self, **options: solve(self, **options, max_iter=0))
    reason = run(LAG, LMI | {"decay": 1.0, "radius": 1.1}).candidates[0].reason
    assert "inaccurate" in reason and "`scale`" in reason and "Widen" not in reason


def test_an_answer_that_the_solver_calls_optimal_is_still_checked(monkeypatch):
    monkeypatch.setattr(Region, "holds", lambda *_: False)
    assert run(LAG, LMI).candidates[0].reason == NoGain.INACCURATE.value


def test_a_solver_that_fails_is_not_blamed_on_the_region(monkeypatch):
    def fail(*_, **__):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    reason = run(LAG, LMI).candidates[0].reason
    assert "solver failed" in reason and "lqi" in reason and "Widen" not in reason


def test_a_failed_strategy_keeps_its_traceback_and_the_user_is_told_where(tmp_path, capsys, monkeypatch):
    def slipping(*_):
        return 1 / 0

    monkeypatch.setitem(STRATEGIES, "simc", replace(STRATEGIES["simc"], design=slipping))
    (tmp_path / "study.toml").write_text(SMALL, encoding="utf-8")
    words = "run", tmp_path / "study.toml", "--out", tmp_path, "--workers", 1, "--sweep", "K=2"
    shown = command(capsys, monkeypatch, *words)[1]
    assert "`traceback` is in results.json" in " ".join(shown.split())
    result = tuner.load_result(tmp_path)
    assert "in slipping\n    return 1 / 0" in result["simc"].record["traceback"]
    assert "in slipping" in result.document["sweep"]["points"][0]["candidates"][-1]["traceback"]
    assert result["today"].record["traceback"] is None


@pytest.mark.parametrize(
    ("details", "stored"),
    [
        ({"rule": "mine", "gains": np.array([1.0, np.inf])}, {"rule": "mine", "gains": [1.0, None]}),
        ({"mode": 3, "poles": "left", "detuning": 0.5}, {"mode": 3, "poles": "left", "detuning": 0.5}),
    ],
    ids=["new names", "known names with other meanings"],
)
def test_the_details_of_a_strategy_of_the_users_are_kept(details, stored, tmp_path, monkeypatch):
    def design(problem, options, search):
        yield Design(PID(kp=[[1.0]], ki=[[0.2]]), details=details)

    monkeypatch.setitem(STRATEGIES, "mine", Strategy("Mine", "pid", Options, design))
    result = run(LAG, {"kind": "mine"})
    result.save(tmp_path)
    assert result["mine"].record["design"] == tuner.load_result(tmp_path)["mine"].record["design"] == stored
