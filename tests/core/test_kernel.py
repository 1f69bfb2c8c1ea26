"""The compiled loop against SciPy's adaptive solver."""

import os
import platform
import re
import subprocess
import sys

import numpy as np
import pytest
from reference import linear_law, pid_law, simulate
from scipy.interpolate import RegularGridInterpolator
from studies import fixed, run, single

import tuner
from tuner.controllers.fuzzy import standard_pi
from tuner.simulation.integrators import Exponential

TANK_STEP = {
    "name": "s",
    "duration": 150,
    "events": [{"at": 5, "step": {"h1": 2, "h2": -4}}, {"at": 90, "load": {"v1": 1}}],
}


def tank_reference(law_for):
    rest = list(tuner.load_study("tank-minimum-phase").analyze()["steady_state"].values())

    def rates(t, x, v):
        q = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981 * np.maximum(x[:4], 0))
        one, two = 3.33 * x[4], 3.35 * x[5]
        flows = np.array([q[2] + 0.7 * one, q[3] + 0.6 * two, 0.4 * two, 0.3 * one]) - q
        return [*(flows / [28, 32, 28, 32]), (v[0] - x[4]) / 2, (v[1] - x[5]) / 2]

    y0 = np.array(rest[:2])
    return simulate(
        rates,
        lambda x: x[:2],
        [*rest, 3, 3],
        [3, 3],
        law_for(y0),
        step=1,
        samples=150,
        r=lambda t: y0 + (t >= 5) * np.array([2, -4]),
        load=lambda t: [t >= 90, 0],
        sensor_delays=[2, 2],
    )


@pytest.mark.parametrize(
    "gains",
    [
        {"kp": np.diag([1.5, 1.35]), "ki": np.diag([0.05, 0.03])},
        {"kp": [[4, -1], [0.5, 6]], "ki": [[0.4, 0.1], [-0.05, 0.5]], "kd": np.diag([6, 9]), "tf": 0.7, "b": 0.6},
        {"kp": np.diag([30, 40]), "ki": np.diag([2, 2])},
    ],
    ids=["gentle", "pid-that-drains-a-tank", "limit-cycle"],
)
def test_the_tank_matches_scipy_in_every_metric(gains):
    arrays = {name: np.array(value, float) for name, value in gains.items()}
    expected, _ = tank_reference(lambda y0: pid_law(**arrays, step=1, u0=3, y0=y0, low=0, high=10))
    for metric, values in expected.items():
        study = tuner.load_study("tank-minimum-phase", scenario=[TANK_STEP], objective={"metric": metric})
        assert study.cost(tuner.PID(**gains)) == pytest.approx(values.sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "candidate", "figures"),
    [
        ("tank-minimum-phase", "johansson", (113.06, 1.675, 2.525)),
        ("tank-non-minimum-phase", "johansson", (4194.5, 2.245, 0.865)),
        ("wood-berry", "luyben-blt", (90.285, 2.179, 0.558)),
    ],
)
def test_reference_figures(name, candidate, figures):
    found = tuner.run(tuner.load_study(name), only=[candidate], workers=1)[candidate]
    assert (found.cost, found.ms, found.noise_gain) == pytest.approx(figures, rel=1e-3)
    assert found.status == "violates-limits"


@pytest.mark.parametrize(("dead_time", "input_delay", "sensor_delay"), [(1.0, 0, 0), (0.73, 0.4, 0.31), (0.1, 0, 1.9)])
def test_dead_times_are_exact_in_fractions_of_a_sample(dead_time, input_delay, sensor_delay):
    instruments = {
        "inputs": {"u": {"delay": input_delay, "lag": 0.3}},
        "outputs": {"y": {"delay": sensor_delay, "lag": 0.2}},
    }
    tables = single(f"2*exp(-{dead_time}*s)/(4*s + 1) - 0.5/(s + 1)", sample_time=0.5, duration=30, plant=instruments)
    expected, inputs = simulate(
        lambda t, x, u: [
            (u[0] - x[0]) / 0.3,
            (u[1] - x[1]) / 0.3,
            (2 * x[0] - x[2]) / 4,
            -0.5 * x[1] - x[3],
            (x[2] + x[3] - x[4]) / 0.2,
        ],
        lambda x: x[2:3] + x[3:4],
        np.zeros(5),
        [0],
        pid_law(0.4, 0.1, step=0.5, u0=0, y0=0),
        step=0.5,
        samples=60,
        r=lambda t: [1],
        load=lambda t: 0.5 * (t >= 15),
        sensed=lambda x: x[4:],
        delayed_inputs=[(0, dead_time + input_delay), (0, input_delay)],
        sensor_delays=[sensor_delay],
    )
    found = run(tables, fixed(kc=0.4, ti=4))["given"]
    assert found.trace("test")["u.u"][:-1] == pytest.approx(inputs[:, 0], abs=1e-6)
    for metric, value in expected.items():
        assert found.record["scenarios"]["test"][metric]["y"] == pytest.approx(value[0], rel=3e-4)


REACTOR = {
    "time_unit": "min",
    "parameters": {"E": 8750, "k0": 7.2e10},
    "states": {
        "c": {"rate": "1 - c - k0*exp(-E/T)*c", "initial": 0.5},
        "T": {"rate": "350 - T + 209.2*k0*exp(-E/T)*c + 2.092*(Tc - T)", "initial": 350},
    },
    "inputs": {"Tc": {"nominal": 300, "min": 250, "max": 350}},
    "outputs": {"T": {}},
}


@pytest.mark.parametrize(("kc", "ti"), [(8, 1), (0.8, 3)], ids=["held", "runs-away"])
def test_an_exothermic_reactor_matches_scipy(kc, ti):
    scenario = {"name": "s", "duration": 4, "events": [{"at": 0, "step": {"T": 5}}]}
    study = tuner.load_study({"sample_time": 0.05, "plant": REACTOR, "scenario": [scenario]})
    rest = list(study.analyze()["steady_state"].values())
    assert rest == pytest.approx([0.5, 350], rel=1e-3)

    def rates(t, x, u):
        reaction = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
        return [1 - x[0] - reaction, 350 - x[1] + 209.2 * reaction + 2.092 * (u[0] - x[1])]

    law = pid_law(kc, kc / ti, step=0.05, u0=300, y0=rest[1], low=250, high=350)
    expected, _ = simulate(rates, lambda x: x[1:], rest, [300], law, step=0.05, samples=80, r=lambda t: [rest[1] + 5])
    assert study.cost(tuner.PID(kc, kc / ti)) == pytest.approx(expected["iae"][0], rel=1e-3)


def test_a_stiff_nonlinear_plant_matches_scipy():
    states = {"q": {"rate": "(u + 0.1*u^3 - q)/1e-5", "initial": 1}, "y": {"rate": "(q - sqrt(y))/5", "initial": 1}}
    plant = {"states": states, "inputs": {"u": {"nominal": 1}}, "outputs": {"y": {}}}
    study = tuner.load_study(single("", sample_time=0.5, duration=30) | {"plant": plant})
    assert isinstance(study._problem.wired_plant().simulator.integrator, Exponential)
    expected, _ = simulate(
        lambda t, x, u: [(u[0] + 0.1 * u[0] ** 3 - x[0]) / 1e-5, (x[0] - np.sqrt(x[1])) / 5],
        lambda x: x[1:],
        [1.1, 1.21],
        [1],
        pid_law(1, 0.3, step=0.5, u0=1, y0=1.21),
        step=0.5,
        samples=60,
        r=lambda t: [2.21],
        load=lambda t: 0.5 * (t >= 15),
    )
    assert study.cost(tuner.PID(1, 0.3)) == pytest.approx(expected["iae"][0], rel=1e-3)


def test_a_lightly_damped_plant_sampled_slowly_matches_scipy():
    study = tuner.load_study(single("25/(s^2 + 0.5*s + 25)", sample_time=1, duration=40))
    expected, _ = simulate(
        lambda t, x, u: [x[1], 25 * (u[0] - x[0]) - 0.5 * x[1]],
        lambda x: x[:1],
        [0, 0],
        [0],
        pid_law(0.05, 0.1, step=1, u0=0, y0=0),
        step=1,
        samples=40,
        r=lambda t: [1],
        load=lambda t: 0.5 * (t >= 20),
    )
    assert study.cost(tuner.PID(0.05, 0.1)) == pytest.approx(expected["iae"][0], rel=1e-3)


def test_the_steps_converge_at_fourth_order():
    wired = tuner.load_study("tank-minimum-phase")._problem.wired_plant()
    pid = tuner.PID(np.diag([1.0, 1.0]), np.diag([0.02, 0.02]))
    traces = [wired.simulator.trace(pid, wired.experiments[1], level).y for level in (0, 1, 5)]
    coarse, fine = (np.abs(trace - traces[2]).max() for trace in traces[:2])
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.4)


def test_state_feedback_follows_its_linear_form_on_the_nonlinear_plant():
    wide = {"inputs": {name: {"min": -99, "max": 99} for name in ("v1", "v2")}}
    given = {
        "k": [[0.3, 0.05, 0.1, 0], [0, 0.2, 0, 0.1]],
        "ki": [[0.01, 0], [0.002, 0.008]],
        "lead": {"h1": 9},
        "lag": {"h1": 4, "h2": 30},
    }
    found = run("tank-minimum-phase", {"kind": "fixed", "state_feedback": given}, scenario=[TANK_STEP], plant=wide)[
        "fixed"
    ]
    record, trace = found.record["controller"], found.trace("s")
    law = linear_law(record["linear"], 3, np.array(record["y0"]))
    late = [np.append([trace[f"y.{name}"][0]] * 2, trace[f"y.{name}"][:-2]) for name in ("h1", "h2")]
    readings = np.column_stack([*late, trace["x.h3"], trace["x.h4"]])
    inputs = [law(r, y) for r, y in zip(np.column_stack([trace["r.h1"], trace["r.h2"]]), readings, strict=True)]
    assert np.column_stack([trace["u.v1"], trace["u.v2"]]) == pytest.approx(np.array(inputs), abs=1e-9)


def test_a_tuned_observer_has_the_cost_that_scipy_finds():
    found = run(single("2*exp(-1.3*s)/(6*s + 1)", sample_time=0.5), {"kind": "lmi-pole-placement"}).best
    expected, _ = simulate(
        lambda t, x, u: [(2 * u[0] - x[0]) / 6],
        lambda x: x,
        [0],
        [0],
        linear_law(found.record["controller"]["linear"], 0, np.zeros(1)),
        step=0.5,
        samples=120,
        r=lambda t: [1],
        load=lambda t: 0.5 * (t >= 30),
        delayed_inputs=[(0, 1.3)],
    )
    assert found.cost == pytest.approx(expected["iae"][0], rel=1e-3)


@pytest.mark.parametrize("form", ["integral", "incremental"])
@pytest.mark.parametrize("inference", ["exact", "table"])
def test_a_fuzzy_loop_matches_inference_at_every_sample(form, inference):
    surface, grid = standard_pi(), np.linspace(-1, 1, 129)
    if inference == "table":
        table = RegularGridInterpolator((grid, grid), surface(grid[:, None], grid))
        surface = lambda a, b: table((a, b))  # noqa: E731
    ge, gi, gu, state = 0.7, 0.12, 1.1, {"sum": 0.0, "e": 0.0, "u": 0.0}

    def law(r, y):
        e = (r - y)[0]
        total = state["sum"] + 0.25 * (e + state["e"])
        if form == "integral":
            u = gu * surface(*np.clip([ge * e, gi * total], -1, 1))
        else:
            u = state["u"] + 0.5 * gu * surface(*np.clip([gi * e, ge * (e - state["e"]) / 0.5], -1, 1))
        state.update(sum=total, e=e, u=u)
        return np.array([u])

    expected, inputs = simulate(
        lambda t, x, u: [(2 * u[0] - x[0]) / 6],
        lambda x: x,
        [0],
        [0],
        law,
        step=0.5,
        samples=120,
        r=lambda t: [1],
        load=lambda t: 0.5 * (t >= 30),
        delayed_inputs=[(0, 1.0)],
    )
    given = {"form": form, "inference": inference, "loops": [{"ge": ge, "gi": gi, "gu": gu}]}
    found = run(single("2*exp(-s)/(6*s + 1)", sample_time=0.5), {"kind": "fixed", "fuzzy": given})["fixed"]
    assert found.trace("test")["u.u"][:-1] == pytest.approx(
        inputs[:, 0], abs=1e-7 if inference == "table" else 0.005 * 2 * gu
    )
    assert found.cost == pytest.approx(expected["iae"][0], rel=3e-3)


def test_a_diverging_candidate_harms_no_other():
    study = tuner.load_study(single("exp(-s)/(s + 1)", duration=400))
    kp = np.random.default_rng(0).uniform(0.1, 1.5, (70, 1, 1))
    alone = study.cost(tuner.PID(kp, 0.2))
    kp[[3, 40, 69], 0, 0] = 1e9, np.nan, -np.inf
    mixed = study.cost(tuner.PID(kp, 0.2))
    assert np.flatnonzero(mixed != alone).tolist() == [3, 40, 69]
    assert np.isposinf(mixed[[3, 40, 69]]).all()
    assert study.cost(tuner.PID(kp[17], 0.2)) == alone[17]


def test_events_limits_and_rates_act_as_documented():
    events = [{"at": 0.6, "setpoint": {"y": 13}}, {"at": 20, "offset": {"y": 0.5}}, {"at": 40, "parameter": {"K": 4}}]
    plant = {
        "parameters": {"K": 2},
        "inputs": {"u": {"nominal": 1, "max": 2.6, "rate_limit": 0.8}},
        "outputs": {"y": {"nominal": 10}},
    }
    trace = run(single("K/(2*s + 1)", events=events, plant=plant), fixed(kc=2, ti=2))["given"].trace("test")
    assert trace["time"][trace["r.y"] == 13][0] == 0.75
    assert trace["u.u"].max() == 2.6
    assert np.abs(np.diff(trace["u.u"])).max() == pytest.approx(0.2)
    assert (trace["y.y"][159], trace["u.u"][159], trace["u.u"][-1]) == pytest.approx((12.5, 2.25, 1.625), abs=1e-3)


def test_weights_scales_and_effort_make_up_the_cost():
    tables = single("1/(3*s + 1)", plant={"inputs": {"u": {"scale": 4}}, "outputs": {"y": {"scale": 0.5}}})
    found = run(tables, fixed(kc=1, ti=3), objective={"metric": "ise", "weights": {"y": 3}, "effort": 2})["given"]
    movement = np.abs(np.diff(found.trace("test")["u.u"][:-1], prepend=0)).sum()
    assert found.cost == pytest.approx(3 * found.record["scenarios"]["test"]["ise"]["y"] / 0.25 + 2 * movement / 4)


PROBE = """
import numpy as np, tuner
from tuner.kernel.jit import machine
kernels, optimise = [], machine.optimise
def keep_assembly(module):
    optimise(module)
    kernels.append(machine.target_machine().emit_assembly(module.clone()))
machine.optimise = keep_assembly
study = tuner.load_study("tank-minimum-phase")
print(repr(study.cost(tuner.PID(np.diag([1.5, 1.35]), np.diag([0.05, 0.03])))))
print(*kernels)
"""


@pytest.mark.skipif(not re.search("x86_64|AMD64", platform.machine()), reason="it reads x86 instructions")
def test_the_kernel_is_vectorised_and_right_without_avx(tmp_path):
    old = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "LOOPTUNER_CACHE": str(tmp_path)}
    output = subprocess.run(
        [sys.executable, "-c", PROBE], env=os.environ | old, capture_output=True, text=True, check=True
    )
    cost, assembly = output.stdout.split("\n", 1)
    assert float(cost) == pytest.approx(
        tuner.load_study("tank-minimum-phase").cost(tuner.PID(np.diag([1.5, 1.35]), np.diag([0.05, 0.03]))), rel=1e-11
    )
    assert "sqrtpd" in assembly
    assert not re.search("sqrtsd|mulsd|[yz]mm", assembly)
