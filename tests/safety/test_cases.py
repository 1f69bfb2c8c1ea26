"""Studies on which a judge of the start alone recommends a controller that is not fit for a rig."""

from functools import cache
from pathlib import Path

import control
import numpy as np
import pytest
from pytest import approx
from reference import delayed, linear_figures, pid_law, simulate
from studies import each_kind_once, run

import tuner
from benchmarks.seeded.linear import scheduled_pid

CASES = Path(__file__).parent / "cases"


@cache
def case(name):
    study = CASES / f"{name}.toml"
    return run(study, *each_kind_once(study)) if name.startswith(("friction", "ph")) else run(study)


def said(result, *keys):
    verdict = result.document["verdict"]
    return " ".join(sentence for key in keys or ("reasons", "risks", "checks") for sentence in verdict[key])


def sound(result):
    found = [candidate for candidate in result if candidate.status == "ok"]
    assert found
    return found


def worst_ms(plants, candidate):
    """By python-control; inf if any loop is unstable."""
    figures = [linear_figures(plant, candidate.to_control(feedback_only=True), 1500) for plant in plants]
    return max(ms if stable else np.inf for stable, ms, _, _ in figures)


@pytest.mark.parametrize(
    ("study", "name", "expected"),
    [
        ("tank-minimum-phase", "johansson", (113.06, 1.675, 2.525, 1.693, 1.769)),
        ("tank-non-minimum-phase", "johansson", (4194.5, 2.245, 0.865, 2.290, 2.415)),
        ("wood-berry", "luyben-blt", (90.285, 2.179, 0.558, 2.179)),
        (CASES / "conical-tank.toml", "today", (1.0881, 1.550, 3.426, 9.916, 1.628)),
        (CASES / "ill-conditioned-column.toml", "today", (227.59, 1.633, 0.943, 1.633, 1.726)),
    ],
    ids=lambda value: Path(value).stem if isinstance(value, str | Path) else "",
)
def test_fixed_controllers_have_the_figures_of_a_separate_implementation(study, name, expected):
    record = tuner.run(tuner.load_study(study), only=name, workers=1)[name].record
    figures = [record[key] for key in ("cost", "ms", "noise_gain", "ms_range", "ms_error")]
    assert figures[: len(expected)] == approx(expected, rel=3e-3)


def test_the_conical_tank_keeps_its_limit_where_it_is_nearly_empty():
    result = case("conical-tank")
    assert result["today"].status == "violates-limits"
    assert "at level 0.5" in result["today"].reason
    assert result["today"].record["worst_case"] == "at level 0.5"
    assert [result[name].status for name in ("pi", "pid", "lmi-pole-placement")] == ["ok"] * 3
    assert (result["pi"].cost, result["pid"].cost) == approx((1.229, 1.037), rel=0.03)
    plants = [delayed(control.tf(1, [0.05 + h**2, 0.5 / np.sqrt(h)]), 4, 0.05) for h in (1, 0.5)]
    for candidate in sound(result):
        assert worst_ms(plants, candidate) <= 1.7


def test_judged_at_the_start_alone_the_conical_tanks_controller_passes_but_the_risk_is_named():
    study = tuner.load_study(CASES / "conical-tank.toml", limits={"at": "start"})
    result = tuner.run(study, only="today", workers=1)
    assert result["today"].status == "ok"
    assert "its Ms is 9.92 at level 0.5" in said(result, "risks")


def column(first, second):
    lag = delayed(control.tf(1, [75, 1]), 2, 0.5)
    gains = np.array([[87.8, -86.4], [108.2, -109.6]]) * [first, second]
    return control.append(lag, lag) * control.ss([], [], [], gains, 0.5)


def test_the_column_bears_errors_in_its_actuators_gains():
    result = case("ill-conditioned-column")
    assert result["lmi-pole-placement"].status == "ok"
    assert (result["pi"].cost, result["full-pi"].cost) == approx((179.7, 55.82), rel=0.03)
    assert (result["decoupling"].status, result["decoupling"].record["design"]["mode"]) == ("ok", "integral")
    inverted = run(CASES / "ill-conditioned-column.toml", {"kind": "decoupling", "mode": "static"})["decoupling"]
    assert any(f"with u1 10 % {a} and u2 10 % {b}" in inverted.reason for a, b in (("high", "low"), ("low", "high")))
    for candidate in sound(result):
        assert candidate.record["ms_worst"] <= 2.55
        assert worst_ms([column(1.1, 0.9), column(0.9, 1.1), column(1.1, 1.1)], candidate) <= 2.55


def test_the_column_is_stable_over_its_declared_ranges():
    study = tuner.load_study(
        CASES / "ill-conditioned-column.toml",
        limits={"ms": None, "noise_gain": None},
        uncertainty={"parameters": {"u1.gain": "20%", "u2.gain": "20%"}},
    )
    result = tuner.run(study, only=["full-pi", "lmi-pole-placement"], workers=1)
    assert len(sound(result)) == 2
    for candidate in result:
        assert candidate.record["uncertainty"]["unstable_fraction"] == 0
        assert worst_ms([column(1.2, 0.8), column(0.8, 1.2)], candidate) <= 2.55


def test_the_resonance_may_be_off_in_frequency():
    result = case("resonance")
    assert [candidate.status for candidate in result] == ["ok", "ok"]
    s = control.tf("s")
    # The dead time is left at two samples here, so the peak is only close to that of the full model error.
    plants = [
        delayed((0.24 * p**2 + 0.018 * p + 1) / ((2.27 * p + 1) * (0.265 * p**2 + 0.019 * p + 1)), 2, 0.1)
        for p in (0.9 * s, 1.1 * s)
    ]
    for candidate in result:
        assert candidate.record["ms_error"] <= 2.55
        assert worst_ms(plants, candidate) < 1.1 * 2.55


def test_the_motor_keeps_its_limit_at_speed_where_friction_no_longer_damps_it():
    at_speed = delayed(control.tf(0.05, [0.002, 0.0005]) * control.tf(1, [0.01, 1]), 2, 0.01)
    result = case("friction-speed")
    assert {candidate.family for candidate in sound(result)} == {"pid", "fuzzy", "state-feedback"}
    for candidate in sound(result):
        assert worst_ms([at_speed], candidate) <= 1.7


def positioner_error(candidate, size):
    """By SciPy: the largest error in the last fifth of a step's response."""
    gains = {key: np.array(candidate.record["controller"][key]) for key in ("kp", "ki", "kd", "tf")}
    law, readings = pid_law(**gains, step=0.002, u0=0, y0=0, low=-5, high=5), []

    def recorded(r, y):
        readings.append(y[0])
        return law(r, y)

    def rates(_, x, delayed_inputs):
        return [
            x[1],
            (0.05 * x[2] - 0.0002 * x[1] - 0.01 * np.tanh(x[1] / 0.01)) / 0.0005,
            (delayed_inputs[0] - x[2]) / 0.004,
        ]

    options = {"step": 0.002, "samples": 1000, "r": lambda _: [size], "sensor_delays": [0.002]}
    simulate(rates, lambda x: x[:1], [0, 0, 0], [0], recorded, **options)
    return np.abs(size - np.array(readings[800:])).max()


@pytest.mark.long
def test_the_verdict_names_the_step_from_which_the_positioner_does_not_recover():
    result = case("friction-position")
    assert "It does not recover from a step of" in result.document["verdict"]["risks"][0]
    pid = result[result.document["verdict"]["best_pid"]]
    test = pid.record["stress"][0]
    recovers, fails = 0.01 * test["recovers"], 0.01 * test["fails"]
    assert f"does not recover from a step of {fails:g} in pos" in said(result, "risks")
    assert positioner_error(pid, recovers) < 0.05 * recovers
    assert positioner_error(pid, fails) > 0.01  # The swing is wider than the tuning step, whatever set it off.


def test_a_rule_base_with_a_hole_at_rest_is_named_and_not_recommended():
    result = case("fuzzy-hole")
    assert result.best is None
    assert "hole at rest: no rule fires at Input1 = 0 and Input2 = 0" in said(result, "reasons")


def test_a_steep_surface_is_detuned_until_its_outer_slopes_keep_the_limit():
    result = case("fuzzy-steep")
    fuzzy, plant = result["fuzzy-pi"], tuner.load_study(CASES / "fuzzy-steep.toml").linearise(sampled=True)
    assert (fuzzy.status, result.best.name) == ("ok", "pi")
    at_rest = fuzzy.to_control(feedback_only=True)
    kp = np.diag(fuzzy.record["design"]["knobs"]["kc"])
    # The outer slopes are three times the inner one, along either input or along both.
    figures = [linear_figures(plant, steeper) for steeper in (at_rest + 2 * kp, 3 * at_rest - 2 * kp, 3 * at_rest)]
    ms = max(ms if stable else np.inf for stable, ms, _, _ in figures)
    assert ms == approx(fuzzy.record["ms_worst"], rel=5e-3)
    assert ms <= 2.4


@pytest.mark.long
def test_no_neutraliser_design_swings_and_fixed_gains_are_called_too_slow():
    result = case("ph-startup")
    assert "Fixed gains are too slow for this run" in said(result, "risks")
    # At pH 7 the flows balance at q = 0.04, and the pH falls by 1/(2·ln 10·√Kw) for each unit of x.
    gain = 0.5 / 600 / (2 * np.log(10) * 1e-7)
    at_seven = delayed(control.tf(gain, np.poly([-2.04 / 600, -1 / 2, -1 / 5])) / 10, 10, 1)
    for candidate in sound(result):
        settings = candidate.record["controller"]
        if candidate.kind == "fuzzy-scheduled-pid":
            stable, ms, _, _ = linear_figures(at_seven, scheduled_pid(settings, [7 - settings["y0"][0]]), 1500)
            assert stable and ms <= 1.7 * 1.001
        else:
            assert worst_ms([at_seven], candidate) <= 1.7 * 1.001
    pi = result["optimal-pi"].controller
    assert (pi.kp.item(), (pi.kp / pi.ki).item()) == approx((1.4e-5, 65), rel=0.35)


@pytest.mark.parametrize("name", ["quadrotor-roll", "ball-and-beam"])
@pytest.mark.long
def test_the_default_noise_limit_leaves_a_double_integrator_room(name):
    only = ["optimal-pid", "lmi-pole-placement"]
    default, stated = (
        tuner.run(tuner.load_study(CASES / f"{name}.toml", limits=limits), only=only, workers=1)
        for limits in ({}, {"noise_gain": 30})
    )
    for strategy in only:
        assert default[strategy].status == "ok"
        assert default[strategy].cost <= 1.5 * stated[strategy].cost


def test_a_response_that_crosses_the_band_as_the_load_comes_has_not_settled():
    loop = {"kind": "fixed", "loops": [{"kc": 0.035, "ti": 1.6, "td": 0.75}]}
    step = {"at": 0, "step": {"roll": 0.2}}
    alone = run(CASES / "quadrotor-roll.toml", loop, scenario=[{"name": "s", "duration": 30, "events": [step]}])[
        "fixed"
    ]
    trace = alone.trace("s")
    crossing = trace["time"][np.argmax(trace["y.roll"] > 0.2)]
    settling = alone.record["scenarios"]["s"]["settling_time"]["roll"]
    events = [step, {"at": crossing, "load": {"torque": 0.03}}]
    cut = run(
        CASES / "quadrotor-roll.toml", loop, scenario=[{"name": "s", "duration": 2 * crossing, "events": events}]
    )["fixed"]
    figures = cut.record["scenarios"]["s"]
    assert crossing < 0.8 * settling
    assert figures["settling_time"]["roll"] is None
    assert figures["settling_time_alone"]["roll"] == approx(settling, rel=0.01)
