"""Local PIDs, blended over the operating range."""

from pathlib import Path

import control
import numpy as np
import pytest
from rig import Model, exported, play
from studies import run, single

import tuner
from tuner.controllers import ScheduledPID
from tuner.judge.status import check

CASES = Path(__file__).parents[1] / "safety" / "cases"
PAIR = {"kind": "fuzzy-scheduled-pid", "name": "scheduled"}, {"kind": "optimal-pid", "name": "fixed"}
STEP = 0.05


@pytest.fixture(scope="module")
def conical():
    return run(CASES / "conical-tank.toml", *PAIR)


def conical_ms(record, level):
    """From the tank's own linearisation, and the gains that the schedule's table gives at this level."""
    area = 0.05 + level**2
    tank = control.c2d(control.tf([1], [area, 0.5 / np.sqrt(level)]), STEP)
    kp, ki, kd = (np.interp(level - 1, record["points"][0], record[gain][0]) for gain in ("kp", "ki", "kd"))
    z = np.exp(1j * np.geomspace(1e-3, np.pi, 3000))
    pid = kp + ki * STEP / 2 * (z + 1) / (z - 1) + kd * (z - 1) / ((record["tf"][0] + STEP) * z - record["tf"][0])
    return np.abs(1 / (1 + pid * tank(z) / z**4)).max()


def test_it_beats_the_best_fixed_pid_within_the_limit_at_every_level(conical):
    found = conical["scheduled"]
    assert (found.status, found.family) == ("ok", "fuzzy")
    assert found.cost <= 0.8 * conical["fixed"].cost
    peaks = [conical_ms(found.record["controller"], level) for level in np.linspace(0.5, 1, 41)]
    assert max(peaks) <= 1.7 * 1.003
    assert found.record["ms_range"] == pytest.approx(max(peaks[0], peaks[-1]), rel=3e-3)


def test_no_level_is_left_without_integral_action(conical):
    record = conical["scheduled"].record["controller"]
    resets = np.divide(record["kp"][0], record["ki"][0])
    assert resets.max() <= max(resets[0], resets[-1])


def test_its_exported_code_gives_the_reported_cost_on_scipy(conical, tmp_path):
    tables = conical.document["study"] | {"plant": {"inputs": {"inflow": {"nominal": 1}}}}
    tables["plant"]["outputs"] = {"level": {"delay": 0.2}}
    tank = Model([1.0], lambda x, u: [(u["inflow"] - np.sqrt(x[0])) / (0.05 + x[0] ** 2)], lambda x: {"level": x[0]})
    cost, _ = play(tables, tank, exported(conical, "scheduled", tmp_path), ["level"])
    assert cost == pytest.approx(conical["scheduled"].record["scenarios"]["servo"]["cost"], rel=0.01)


def test_it_brings_the_ph_to_7_sooner():
    result = run(CASES / "ph-startup.toml", *PAIR)
    scheduled, fixed = (result[name].trace("acid upset") for name in ("scheduled", "fixed"))
    assert result["scheduled"].status == "ok"
    assert np.abs(scheduled["y.pH"][scheduled["time"] > 400] - 7).max() < 0.1
    assert abs(fixed["y.pH"][-1] - 7) > 1


def test_a_breach_between_the_scenarios_set_points_is_found():
    problem = tuner.load_study(CASES / "conical-tank.toml")._problem
    kp = np.array([[0.5, 3.0, 0.5]])
    bulging = ScheduledPID(1, (0,), [[-0.5, -0.25, 0.0]], kp, kp / 2, 0 * kp, [0.0])
    checked = check(problem, bulging)
    peaks = [conical_ms(bulging.to_json(), level) for level in np.linspace(0.5, 1, 9)]
    assert max(peaks[0], peaks[-1]) < 1.7
    assert checked.status == "violates-limits"
    assert max(breach.value for breach in checked.breaches) == pytest.approx(max(peaks), rel=3e-3)


def test_with_the_same_gains_everywhere_it_is_a_pid():
    study = tuner.load_study(CASES / "conical-tank.toml")
    ones = np.ones((1, 3))
    flat = ScheduledPID(1, (0,), [[-0.3, -0.1, 0.2]], 2.2 * ones, 1.1 * ones, 0.1 * ones, [0.02])
    assert study.cost(flat) == pytest.approx(study.cost(tuner.PID(2.2, 1.1, 0.1, 0.02)), rel=1e-9)


def test_it_joins_the_standard_comparison_only_where_the_gain_moves():
    def kinds(study):
        return {item.kind for item in tuner.load_study(study, strategy=[])._problem.spec.strategy}

    studies = CASES / "conical-tank.toml", CASES / "ph-startup.toml", "tank-minimum-phase", "wood-berry"
    assert ["fuzzy-scheduled-pid" in kinds(study) for study in studies] == [True, True, False, False]
    assert run(single("exp(-s)/(5*s + 1)"), PAIR[0])["scheduled"].status == "not-applicable"
