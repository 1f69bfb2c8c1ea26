"""What the searched designs reach, and that they are what they claim to be."""

import control
import numpy as np
import pytest
from reference import delayed, linear_figures
from studies import each_kind_once, fixed, run, single

import tuner
from tuner.strategies import STRATEGIES
from tuner.strategies.state_feedback.lmi_region import Region
from tuner.strategies.state_feedback.lmi_solver import Plants, solve

# A schedule needs a nonlinear plant, and a cascade a second sensor. They have tests of their own.
TUNED = [kind for kind in STRATEGIES if kind not in ("fixed", "fuzzy-scheduled-pid", "cascade")]


@pytest.mark.parametrize(
    ("name", "at", "lowest"),
    [
        ("tank-minimum-phase", "start", (113.91, 99.97, 60.78)),
        ("tank-minimum-phase", "everywhere", (119.37, 103.07, 61.12)),
        ("tank-non-minimum-phase", "start", (890.4, 741.4, 666.2)),
        ("tank-non-minimum-phase", "everywhere", (928.9, 769.9, 679.2)),
        ("wood-berry", "everywhere", (52.60, 35.95, 23.41)),
    ],
)
@pytest.mark.long
def test_the_lowest_known_costs_are_reached(name, at, lowest):
    study = tuner.load_study(name, limits={"at": at})
    result = tuner.run(study, workers=1)
    assert all(c.status == "ok" for c in result.candidates if c.kind != "fixed" and not c.record["textbook"])
    for candidate, cost in zip(("decentralised-pi", "full-pi", "full-pid"), lowest, strict=True):
        assert result[candidate].cost <= 1.02 * cost
    assert result["lmi-pole-placement"].cost <= 1.05 * lowest[1]
    fuzzy = result["fuzzy-pi"]
    best_trial = min(trial.cost for trial in result._run.trials["fuzzy-pi"] if not trial.excess)
    assert (fuzzy.record["controller"]["inference"], fuzzy.cost) == ("exact", pytest.approx(best_trial, rel=1e-3))
    stable, ms, _, noise_gain = linear_figures(
        study.linearise(sampled=True), result.best.to_control(feedback_only=True), 1000
    )
    assert stable
    assert (ms, noise_gain) == pytest.approx((result.best.ms, result.best.noise_gain), rel=2e-3)


def test_the_optimal_pi_for_a_load_is_the_published_one():
    tables = single(
        "1/(s + 1)^3", sample_time=0.02, duration=40, events=[{"at": 0, "load": {"u": 1}}], limits={"ms": 1.4}
    )
    pid = run(tables, {"kind": "optimal-pid", "terms": "pi"}).best.controller
    assert (pid.kp.item(), (pid.kp / pid.ki).item()) == pytest.approx((0.63, 1.95), rel=0.04)


@pytest.mark.parametrize("kind", TUNED)
def test_every_strategy_keeps_every_limit_and_repeats_itself(kind):
    limits = {"ms": 1.5, "mt": 1.2, "noise_gain": 4, "overshoot": 8}
    tables = single("1.5*exp(-s)/((6*s + 1)*(s + 1))", sample_time=0.5, duration=100, limits=limits, seed=5)
    found = run(tables, {"kind": kind})[kind]
    assert (found.status, found.family) == ("ok", STRATEGIES[kind].family)
    stable, *peaks = linear_figures(
        delayed(control.tf(1.5, [6, 7, 1]), 2, 0.5), found.to_control(feedback_only=True), 1000
    )
    assert stable
    assert (np.array(peaks) <= [1.5, 1.2, 4]).all()
    assert found.trace("test")["y.y"][:100].max() <= 1.0801
    assert tuner.load_study(tables).cost(found.controller) == pytest.approx(found.cost, rel=1e-3)
    assert run(tables, {"kind": kind})[kind].record == found.record


@pytest.mark.parametrize("region", [Region(0.5, 0.7, 4), Region(1.5, 0.2, 30), Region(0.1, 0.95, 2)])
def test_the_lmi_puts_the_poles_in_its_region(region):
    random = np.random.default_rng(2)
    a, b = random.normal(size=(4, 4)), random.normal(size=(4, 2))
    gain = solve(Plants(a[None], b[None]), region, control.lqr(a, b, np.eye(4), np.eye(2))[0], np.ones(2)).gain
    sizes, dampings, poles = control.damp(control.ss(a - b @ gain, b, np.eye(4), 0), doprint=False)
    assert (poles.real.max() <= -region.decay, dampings.min() >= region.damping, sizes.max() <= region.radius) == (
        True,
    ) * 3


def test_where_the_region_does_not_bind_the_lmi_keeps_the_regulator():
    a, b = np.array([[0.0, 1], [1, -0.3]]), np.array([[0.0], [1]])
    regulator = control.lqr(a, b, np.eye(2), 0.5)[0]
    gain = solve(Plants(a[None], b[None]), Region(0.01, 0.01, 100), regulator, np.array([0.5])).gain
    assert gain == pytest.approx(regulator, rel=2e-3)


def test_the_sampled_loop_has_its_poles_in_the_region_asked_for():
    system = control.tf(1, [1, 0.4, 1])
    study = tuner.from_control(
        system,
        sample_time=0.02,
        limits={"ms": 2, "noise_gain": 200},
        strategy=[{"kind": "lmi-pole-placement", "measure": "outputs", "decay": 0.8, "damping": 0.75, "radius": 6}],
    )
    found = tuner.run(study, workers=1)["lmi-pole-placement"]
    design = np.array(found.record["design"]["poles"]) @ [1, 1j]
    assert Region(0.8, 0.75, 6).holds(design)
    actual = (
        np.log(control.feedback(delayed(system, 0, 0.02), found.to_control(feedback_only=True)).poles() + 0j) / 0.02
    )
    assert np.abs(design[:, None] - actual).min(axis=1).max() < 0.05 * np.abs(design).max()


@pytest.mark.long
def test_an_unstable_plant_is_tuned_or_the_method_says_why_not():
    result = tuner.run(tuner.from_control(control.tf(1, [1, -1]), 0.1), workers=1)
    for candidate in result.candidates:
        rule = candidate.kind in ("ziegler-nichols", "cohen-coon", "simc")
        assert candidate.status == ("not-applicable" if rule else "ok")
        assert ("unstable by itself" in candidate.reason) == rule


def test_set_point_weights_lower_the_cost():
    tables = single("exp(-s)/s", duration=120)
    result = run(tables, {"kind": "optimal-pid", "name": "plain"}, {"kind": "optimal-pid", "setpoint_weights": True})
    assert result["optimal-pid"].cost < 0.95 * result["plain"].cost
    assert (result["plain"].controller.b.item(), result["optimal-pid"].controller.b.item() < 0.9) == (1, True)


def test_a_fuzzy_pi_has_the_range_to_start_from_the_given_inputs_and_to_reach_its_set_points():
    strategy = [{"kind": "fuzzy-pi", "form": "integral"}]
    study = tuner.load_study("level-temperature-tank-paper", strategy=strategy, search={"trials": 32})
    found = tuner.run(study, workers=1)["fuzzy-pi"]
    most = found.controller.fuzzy_system(np.zeros(1), np.ones(1)).item()
    # The start-up begins with the valve and the heater off, and they rest at 0.16 m³/h and 1,485 W.
    assert found.scaling_factors["H"]["gu"] * most > 0.16 / 3600
    assert found.scaling_factors["Theta"]["gu"] * most > 1485


def test_a_users_fuzzy_system_is_tuned_for_an_exact_engine(tmp_path):
    terms = "MF1='n':'trimf',[-20 -10 10]\nMF2='p':'trimf',[-10 10 20]\n"
    (tmp_path / "mine.fis").write_text(
        "[System]\nName='mine'\nType='sugeno'\nNumInputs=1\nNumOutputs=1\nNumRules=2\nAndMethod='prod'\nOrMethod='max'\n"
        f"ImpMethod='prod'\nAggMethod='sum'\nDefuzzMethod='wtaver'\n"
        f"[Input1]\nName='e'\nRange=[-10 10]\nNumMFs=2\n{terms}"
        "[Output1]\nName='u'\nRange=[0 8]\nNumMFs=2\nMF1='a':'constant',[8]\nMF2='b':'constant',[0]\n"
        "[Rules]\n1, 1 (1) : 1\n2, 2 (1) : 1\n",
        encoding="utf-8",
    )
    mine = {"kind": "fuzzy-pi", "fis": str(tmp_path / "mine.fis")}
    result = run(single("exp(-s)/(4*s + 1)"), mine, {"kind": "optimal-pid", "terms": "pi"})
    assert result["fuzzy-pi"].record["controller"]["inference"] == "exact"
    assert result["fuzzy-pi"].cost == pytest.approx(result["optimal-pid"].cost, rel=0.03), "its surface is a line"


def test_a_table_that_acts_as_a_pi_says_what_exact_inference_would_cost():
    found = run(single("exp(-s)/(4*s + 1)"), {"kind": "fuzzy-pi", "inference": "table"}).best
    assert found.record["cost_exact_inference"] > 1.02 * found.cost
    assert "exact inference engine" in found.record["notes"][0]


def two_by_two(time=1.0, level=1.0, flow=1.0, swap=False):
    """One plant, with its time, its first output and its first input counted in other units."""
    gains = {"a": {"p": 2 * level / flow, "q": 0.8 * level}, "b": {"p": -0.5 / flow, "q": 1.5}}
    lags = {"a": {"p": 6, "q": 9}, "b": {"p": 7, "q": 4}}
    order = (lambda table: dict(reversed(table.items()))) if swap else dict
    rows = {y: order({u: f"{gains[y][u]}*exp(-{time}*s)/({lags[y][u] * time}*s + 1)" for u in "pq"}) for y in "ab"}
    events = [{"at": 0, "step": {"a": level}}, {"at": 30 * time, "load": {"p": 0.3 * flow, "q": 0.4}}]
    signals = {
        "inputs": order({"p": {"scale": flow, "max": 1.5 * flow}, "q": {}}),
        "outputs": order({"a": {"scale": level}, "b": {}}),
    }
    return single("", sample_time=0.5 * time, duration=60 * time, events=events) | {
        "plant": {"transfer": order(rows), **signals}
    }


@pytest.fixture(scope="module")
def plain():
    return run(two_by_two(), *each_kind_once(two_by_two()))


@pytest.mark.parametrize("change", [{"time": 1 / 60}, {"level": 1e-4, "flow": 3e5}, {"swap": True}], ids=str)
def test_units_and_order_do_not_change_the_designs(change, plain):
    other = run(two_by_two(**change), *each_kind_once(two_by_two()))
    for candidate in plain.candidates:
        twin = other[candidate.name]
        assert twin.status == candidate.status
        assert (twin.cost / change.get("time", 1), twin.ms) == pytest.approx(
            (candidate.cost, candidate.ms), rel=5e-3
        ), candidate.name


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.long
def test_every_ok_design_on_a_random_plant_passes_an_independent_check(seed):
    random = np.random.default_rng(seed)
    system = control.tf([random.uniform(-1, 2), 1], np.poly(-random.uniform(0.2, 2, 3))) * random.choice([-3, 0.2])
    samples = int(random.integers(0, 12))
    result = tuner.run(tuner.from_control(system, 0.25 * samples, sample_time=0.25), workers=1)
    limits, sound = result.document["limits"], [c for c in result.candidates if c.status == "ok"]
    assert {c.family for c in sound} == {"pid", "fuzzy", "state-feedback"}
    for candidate in sound:
        stable, ms, _, noise_gain = linear_figures(
            delayed(system, samples, 0.25), candidate.to_control(feedback_only=True), 1000
        )
        assert (stable, ms <= limits["ms"], noise_gain <= limits["noise_gain"]) == (True,) * 3, candidate.name


def test_a_pid_finds_the_damping_that_no_pi_hints_at():
    tables = single("exp(-0.3*s)/(s^2 + 0.1*s + 1)", sample_time=0.05, events=[{"at": 0, "load": {"u": 1}}])
    result = run(tables, {"kind": "optimal-pid"}, fixed(kc=0.45, ti=0.79, td=2.53, n=74))
    assert result["given"].status == "ok"
    assert result["optimal-pid"].cost <= result["given"].cost


@pytest.mark.parametrize("event", [{"step": {"y": 1}}, {"load": {"u": 0.1}}], ids=str)
def test_state_feedback_does_not_kick_on_a_set_point_step(event):
    study = tuner.load_study(
        single("(1 - 3s)*exp(-0.5s)/(2s*(2s + 1))", duration=150, events=[{"at": 0, **event}]),
        limits={"noise_gain": 1.5},
        strategy=[{"kind": "lqi"}],
    )
    z = np.exp(1j * np.geomspace(1e-3, np.pi, 300))
    from_r, from_y = tuner.run(study, workers=1).best.to_control()(z, squeeze=False)[0]
    assert np.abs(from_r / (1 - from_y * study.linearise(sampled=True)(z))).max() < 1.1 * 1.5


def test_the_default_limits_do_not_depend_on_the_scenarios():
    short, long = (run(single("exp(-s)/s", duration=time), fixed(kc=0.3)).document["limits"] for time in (20, 2000))
    assert short == long
