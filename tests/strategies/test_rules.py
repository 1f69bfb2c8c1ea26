"""Each rule's textbook row against values worked from its formula."""

import numpy as np
import pytest
from studies import run, single

import tuner

K, T, L = -2.0, 10.0, 2.05  # The plant's 2, and half a sample.
A, R = T / (K * L), L / T
FOPDT = single("-2*exp(-2*s)/(10*s + 1)", sample_time=0.1, duration=80)
# Where 2.05·ω + atan(10·ω) = π.
W = 0.824975
KU, PU = np.hypot(1, 10 * W) / K, 2 * np.pi / W


def standard(candidate):
    pid = candidate.controller
    at = np.nonzero(pid.kp.T)[::-1]
    return np.array([pid.kp[at], pid.kp[at] / pid.ki[at], pid.kd[at] / pid.kp[at]]).T


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [
        ({"kind": "ziegler-nichols", "method": "reaction-curve"}, (0.9 * A, 3.33 * L, 0)),
        ({"kind": "ziegler-nichols", "method": "reaction-curve", "terms": "pid"}, (1.2 * A, 2 * L, 0.5 * L)),
        ({"kind": "ziegler-nichols"}, (0.45 * KU, PU / 1.2, 0)),
        ({"kind": "ziegler-nichols", "terms": "pid"}, (0.6 * KU, PU / 2, PU / 8)),
        ({"kind": "cohen-coon"}, (A * (0.9 + R / 12), L * (30 + 3 * R) / (9 + 20 * R), 0)),
        (
            {"kind": "cohen-coon", "terms": "pid"},
            (A * (4 / 3 + R / 4), L * (32 + 6 * R) / (13 + 8 * R), 4 * L / (11 + 2 * R)),
        ),
        ({"kind": "tyreus-luyben"}, (KU / 3.2, 2.2 * PU, 0)),
        ({"kind": "tyreus-luyben", "terms": "pid"}, (KU / 2.2, 2.2 * PU, PU / 6.3)),
        ({"kind": "simc"}, (T / (K * 2 * L), T, 0)),
        ({"kind": "simc", "closed_loop_time": 0.2}, (T / (K * (0.2 + L)), 4 * (0.2 + L), 0)),
        (
            {"kind": "amigo"},
            (
                0.15 / K + (0.35 - L * T / (L + T) ** 2) * A,
                0.35 * L + 13 * L * T**2 / (T**2 + 12 * L * T + 7 * L**2),
                0,
            ),
        ),
        (
            {"kind": "amigo", "terms": "pid"},
            ((0.2 + 0.45 * T / L) / K, L * (0.4 * L + 0.8 * T) / (L + 0.1 * T), 0.5 * L * T / (0.3 * L + T)),
        ),
        ({"kind": "lambda", "closed_loop_time": 6}, (T / (K * (6 + L)), T, 0)),
        ({"kind": "lambda", "terms": "pid"}, ((2 * T + L) / (K * (2 * T + L)), T + L / 2, T * L / (2 * T + L))),
    ],
    ids=lambda value: "-".join(map(str, value.values())) if isinstance(value, dict) else "",
)
def test_a_rule_gives_its_formula(strategy, expected):
    result = run(FOPDT, strategy)
    textbook, optimised = standard(result[f"{strategy['kind']}-textbook"])[0], standard(result[strategy["kind"]])[0]
    assert textbook == pytest.approx(expected, rel=2e-3)
    assert optimised[2] / optimised[1] == pytest.approx(expected[2] / expected[1], rel=2e-3), (
        "the times share one factor"
    )


def test_a_relay_finds_the_ultimate_point():
    found = run(FOPDT, {"kind": "relay"})["relay-textbook"].record["design"]["tests"]["y"]
    assert (found["ultimate_gain"], found["ultimate_period"]) == pytest.approx((KU, PU), rel=0.04)


def test_rules_have_their_limit_on_an_integrating_plant():
    result = run(single("0.2*exp(-2*s)/s", sample_time=0.1, duration=200), {"kind": "simc"})
    assert standard(result["simc-textbook"])[0] == pytest.approx((1 / (0.2 * 2 * L), 8 * L, 0), rel=1e-3)


def test_a_bare_lag_warns_that_sampling_sets_its_dead_time():
    result = run(single("1/(10*s + 1)"), {"kind": "cohen-coon"}, {"kind": "ziegler-nichols"})
    assert result["cohen-coon-textbook"].record["design"]["tests"]["y"]["delay"] == pytest.approx(0.125, rel=1e-3)
    assert all("Sampling alone" in candidate.record["notes"][0] for candidate in result.candidates)


def test_blt_and_mcavoy_on_the_wood_berry_column():
    short = [{"name": "s", "duration": 60, "events": [{"at": 0, "step": {"top": 1}}]}]
    result = run("wood-berry", {"kind": "blt"}, {"kind": "mcavoy"}, sample_time=0.02, scenario=short)
    blt, mcavoy = result["blt-textbook"], result["mcavoy-textbook"]
    assert blt.record["design"]["detuning"] == pytest.approx(2.55, rel=0.01)
    assert standard(blt)[:, :2] == pytest.approx(np.array([[0.375, 8.29], [-0.075, 23.6]]), rel=0.012)
    factor = 2.009 - np.sqrt(2.009**2 - 2.009)
    expected = np.array([[0.45 * 2.099 * factor, 3.907 / 1.2], [0.45 * -0.4221 * factor, 11.13 / 1.2]])
    assert standard(mcavoy)[:, :2] == pytest.approx(expected, rel=0.012)


def test_dynamic_decoupling_inverts_a_plant_whose_states_are_measured():
    a, b = np.array([[-0.1, 0.03], [0.05, -0.2]]), np.array([[1, 0.4], [-0.3, 2]])
    plant = {
        "states": {"x": {"rate": "-0.1x + 0.03y + u + 0.4v"}, "y": {"rate": "0.05x - 0.2y - 0.3u + 2v"}},
        "inputs": {"u": {"scale": 7}, "v": {}},
        "outputs": {"x": {}, "y": {"scale": 3}},
    }
    strategy = {"kind": "decoupling", "mode": "dynamic", "time_constants": {"x": 4, "y": 9}}
    pid = run(single("") | {"plant": plant}, strategy)["decoupling-textbook"].controller
    assert pid.kp == pytest.approx(np.linalg.inv(b) / [4, 9])
    assert pid.ki == pytest.approx(-np.linalg.inv(b) @ a / [4, 9])


def test_static_decoupling_is_the_inverse_gain_times_a_diagonal():
    pid = run("wood-berry", {"kind": "decoupling", "mode": "static"}).best.controller
    for gain in (pid.kp, pid.ki):
        product = np.array([[12.8, -18.9], [6.6, -19.4]]) @ gain
        assert product == pytest.approx(np.diag(np.diag(product)), abs=1e-9)


def test_decoupling_says_what_it_does_not_invert():
    found = tuner.run(tuner.load_study("tank-non-minimum-phase"), only="decoupling", workers=1)["decoupling-textbook"]
    assert "the right-half-plane zero" in found.record["notes"][0]
    assert found.status == "ok"
    assert "static decoupling instead" in run(single("exp(-s)/s"), {"kind": "decoupling"}).best.record["notes"][0]
