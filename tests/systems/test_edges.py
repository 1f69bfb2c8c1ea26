"""Dry and spilling tanks, equal levels, a singular plant and unreachable set points, against SciPy's solver."""

import json

import numpy as np
import pytest
from pytest import approx
from reference import pid_law
from scipy.integrate import solve_ivp

import tuner


def root(value):
    return np.sqrt(np.maximum(value, 0))


def four_tanks(h, flows, gamma, areas, outlets, g, cross=0.0):
    out = outlets * root(2 * g * h)
    net = np.array([out[2] - cross, out[3] + cross, 0, 0]) - out
    return (net + np.append(gamma * flows, ((1 - gamma) * flows)[::-1])) / areas


def quadruple(h, v, gamma=(0.7, 0.6)):
    return four_tanks(h, v * [3.33, 3.35], np.array(gamma), [28, 32, 28, 32], np.tile([0.071, 0.057], 2), 981)


def small(h, v):
    outlet = np.pi * 0.25**2
    return four_tanks(h, 500 * outlet * v, np.array([0.9, 0.5]), np.pi * 3.5**2, outlet, 980)


def cross_coupled(h, v, band=0.02):
    """With a `band` of 0, the cross flow is the paper's."""
    d = h[0] - h[1]
    cross = 0.2 * 0.071 * np.sqrt(2 * 981) * (d / np.hypot(d, band) ** 0.5 if d else 0)
    return four_tanks(h, v * [3.33, 3.35], np.array([0.7, 0.6]), 30, 0.071 * np.array([1, 0.6, 1, 1]), 981, cross)


def level_temperature(x, u):
    heat = u[0] * (27 - x[1]) + (u[1] - (x[1] - 27) / 0.0054) / 4186800
    return np.array([u[0] - 1.0196e-4 * root(x[0]), heat / max(x[0], 0.01)]) / 0.041


def heated(x, u):
    inflows = 0.6 * u[:2] + 1.96146e-4 * root(2 * 9.8 * x[2:4])
    warming = (inflows * (303 - x[4:]) + u[2:] / 4.2e6) / (0.0314286 * np.maximum(x[:2], 0.02))
    return np.append(four_tanks(x[:4], u[:2], np.full(2, 0.6), 0.0314286, 1.96146e-4, 9.8), warming)


def loops(outputs, inputs, gains, ti):
    return [{"output": y, "input": u, "kc": kc, "ti": ti} for y, u, kc in zip(outputs, inputs, gains, strict=True)]


LEVELS = ["h1", "h2"], ["v1", "v2"]
BARE = {"inputs": {"v1": {"lag": 0}, "v2": {"lag": 0}}, "outputs": {"h1": {"delay": 0}, "h2": {"delay": 0}}}
PLANTS = {
    "quadruple-tank": (quadruple, 2, loops(*LEVELS, [1.5, 1.35], 30), BARE),
    "small-quadruple-tank": (small, 0.5, loops(*LEVELS, [0.3, 0.3], 30), {}),
    "cross-coupled-tank": (cross_coupled, 2, loops(*LEVELS, [3, 3], 20), {}),
    "level-temperature-tank": (level_temperature, 4, loops(["H", "Theta"], ["Qi", "Phi"], [1e-3, 200], 80), {}),
    "heated-quadruple-tank": (
        heated,
        2,
        loops(["h1", "h2", "T9", "T10"], ["u1", "u2", "Q1", "Q2"], [5e-3, 5e-3, 300, 300], 30),
        {},
    ),
}


def run(name, setpoint, initial=None, strategies=(), **overrides):
    _, step, given, bare = PLANTS[name]
    scenario = {"name": "edge", "duration": 200 * step, "events": [{"at": 0, "setpoint": setpoint}]}
    tables = {
        "sample_time": step,
        "plant": {"builtin": name, **bare, **overrides},
        "scenario": [scenario | {"initial": initial or {}}],
        "strategy": [{"kind": "fixed", "loops": given}, *({"kind": kind} for kind in strategies)],
    }
    return tuner.run(tuner.load_study(tables), workers=1)


def assert_matches_scipy(result, rates, initial=None):
    """Closes the same loop around SciPy's solver, and returns the run's trace and warnings."""
    candidate, plant = result["fixed"], result.document["study"]["plant"]
    trace, record = candidate.trace("edge"), candidate.record["controller"]
    assert all(np.isfinite(column).all() for column in trace.values())
    ours = np.column_stack([trace[f"x.{name}"] for name in plant["states"]])
    low, high = (
        np.array([default if state[key] is None else state[key] for state in plant["states"].values()])
        for key, default in (("min", -np.inf), ("max", np.inf))
    )
    seen = [list(plant["states"]).index(name) for name in plant["outputs"]]
    target, step = np.array([trace[f"r.{name}"][0] for name in plant["outputs"]]), record["sample_time"]
    u0 = np.array([(initial or {}).get(name, item["nominal"]) for name, item in plant["inputs"].items()])
    limits = {"low": np.array(record["u_min"]), "high": np.array(record["u_max"])}
    law = pid_law(np.array(record["kp"]), np.array(record["ki"]), step=step, u0=u0, y0=0, **limits)

    def slope(_, z, u):
        x = np.clip(z[: len(low)], low, high)
        rate = rates(x, u)
        return np.append(np.where((x >= high) & (rate > 0), 0, rate), np.abs(target - x[seen]))

    states, iae = [ours[0]], np.zeros(len(seen))
    for _ in ours[1:]:
        u, start = law(target, states[-1][seen]), np.append(states[-1], iae)
        end = solve_ivp(slope, (0, step), start, args=(u,), rtol=1e-7, atol=1e-8).y[:, -1]
        states.append(np.clip(end[: len(low)], low, high))
        iae = end[len(low) :]
    figures = candidate.record["scenarios"]["edge"]
    assert list(figures["iae"].values()) == approx(iae, rel=3e-3, abs=1e-7)
    assert (np.abs(ours - states).max(axis=0) <= 5e-3 * np.ptp(states, axis=0) + 1e-9).all()
    return trace, " ".join(figures["warnings"])


@pytest.mark.parametrize("name", PLANTS)
def test_the_tanks_run_dry(name):
    levels = ["H"] if name == "level-temperature-tank" else ["h1", "h2"]
    below_the_floor = dict.fromkeys(levels, -1)  # It keeps the pumps off.
    trace, warnings = assert_matches_scipy(run(name, below_the_floor), PLANTS[name][0])
    for level in levels:
        assert trace[f"x.{level}"].min() == trace[f"x.{level}"][-1] == 0
        assert f"{level} reaches its min" in warnings


@pytest.mark.parametrize(
    ("name", "setpoint", "level", "height"),
    [
        ("quadruple-tank", {"h1": 25}, "h1", 20),
        ("small-quadruple-tank", {"h1": 12}, "h1", 10),
        ("level-temperature-tank", {"H": 0.5}, "H", 0.4),
        ("heated-quadruple-tank", {"h1": 0.9, "h2": 0.9}, "h1", 0.8),
    ],
)
def test_a_tank_spills(name, setpoint, level, height):
    trace, warnings = assert_matches_scipy(run(name, setpoint), PLANTS[name][0])
    assert trace[f"x.{level}"].max() == height
    assert f"{level} reaches its max" in warnings


@pytest.mark.parametrize(
    ("name", "setpoint", "initial"),
    [
        ("small-quadruple-tank", {"h1": 7, "h2": 3}, dict.fromkeys(["h1", "h2", "h3", "h4", "v1", "v2"], 0)),
        ("level-temperature-tank", {"H": 0.19, "Theta": 31}, {"H": 0, "Theta": 27, "Qi": 0, "Phi": 0}),
        ("heated-quadruple-tank", {"h1": 0.4}, dict.fromkeys(["h1", "h2", "h3", "h4"], 0)),
    ],
)
def test_a_start_from_empty_tanks(name, setpoint, initial):
    trace, _ = assert_matches_scipy(run(name, setpoint, initial), PLANTS[name][0], initial)
    for output, value in setpoint.items():
        assert trace[f"y.{output}"][-1] == approx(value, rel=0.02)


@pytest.mark.parametrize("setpoint", [{"h1": 13, "h2": 13}, {"h1": 13, "h2": 12.5}])
@pytest.mark.parametrize("band", [0.02, 0])
def test_the_levels_meet_or_cross_at_the_cross_valve(setpoint, band):
    result = run("cross-coupled-tank", setpoint, parameters={"band": band})
    trace, _ = assert_matches_scipy(result, lambda h, v: cross_coupled(h, v, band))
    assert trace["y.h1"][0] < trace["y.h2"][0]
    assert trace["y.h1"][-1] - trace["y.h2"][-1] == approx(setpoint["h1"] - setpoint["h2"], abs=0.05)


def test_a_plant_that_rests_with_equal_levels_can_be_tuned():
    even = {"beta2": 1, "k2": 3.33, "gamma2": 0.7}
    result = run("cross-coupled-tank", {"h1": 9}, strategies=["simc"], parameters=even)
    rest = result.document["analysis"]["steady_state"]
    assert rest["h1"] == approx(rest["h2"]) == approx((3.33 * 2.7 / 0.071) ** 2 / (2 * 981))
    assert result["simc"].status == "ok"


def test_valves_that_sum_to_one_are_explained_and_a_given_controller_still_runs():
    kinds = ["ziegler-nichols", "mcavoy", "decoupling", "optimal-pid", "fuzzy-pi", "lmi-pole-placement"]
    result = run("quadruple-tank", {"h1": 13}, strategies=kinds, parameters={"gamma1": 0.55, "gamma2": 0.45})
    for kind in kinds:
        assert result[kind].status == "not-applicable"
        assert "independently" in result[kind].reason
    assert result.best is None
    json.dumps(result.document, allow_nan=False)
    assert_matches_scipy(result, lambda h, v: quadruple(h, v, (0.55, 0.45)))


@pytest.mark.parametrize(
    ("name", "setpoint", "cause"),
    [
        ("quadruple-tank", {"h1": 18, "h2": 2}, "v2 stays at its min"),
        ("level-temperature-tank", {"Theta": 60}, "Phi stays at its max"),
        ("heated-quadruple-tank", {"T9": 295}, "Q1 stays at its min"),
    ],
)
def test_a_set_point_out_of_reach_is_explained(name, setpoint, cause):
    _, warnings = assert_matches_scipy(run(name, setpoint), PLANTS[name][0])
    assert cause in warnings and "out of the inputs' reach" in warnings
