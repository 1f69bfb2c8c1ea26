"""The places where the limits hold, against closed forms and python-control."""

from itertools import product

import control
import numpy as np
import pytest
from pytest import approx
from reference import delayed, linear_figures
from studies import fixed, run, single

import tuner

LOOP = single("K*exp(-L*s)/(T*s + 1)", plant={"parameters": {"K": 1.0, "T": 5.0, "L": 1.0}})


def ms_of(candidate, system, samples, step=0.25):
    stable, ms, _, _ = linear_figures(delayed(system, samples, step), candidate.to_control(feedback_only=True))
    return ms if stable else np.inf


def squared(*events, validation=(), **input_keys):
    """The output settles at u², so its gain is 2u, and it starts at u = 1."""
    scenarios = [{"name": "tuning", "duration": 60, "events": list(events)}]
    if validation:
        scenarios.append({"name": "held-out", "use": "validate", "duration": 60, "events": list(validation)})
    plant = {
        "parameters": {"k": 1},
        "states": {"y": {"rate": "(k*u^2 - y)/5", "initial": 1}},
        "inputs": {"u": {"nominal": 1, "min": 0, "delay": 1, **input_keys}},
        "outputs": {"y": {}},
    }
    return {"sample_time": 0.25, "plant": plant, "scenario": scenarios, "limits": {"noise_gain": 50}}


@pytest.mark.parametrize(
    ("event", "gain", "place"),
    [
        ({"setpoint": {"y": 4}}, 4, "at y 4"),
        ({"step": {"y": 3}, "load": {"u": 0.5}}, 4, "at y 4 with a load of 0.5 on u"),
        ({"offset": {"y": -3}}, 4, "at y 4"),
        ({"parameter": {"k": 4}}, 4, "at the start with k = 4"),
        ({"parameter": {"u.gain": 2}}, 4, "at the start with u.gain = 2"),
    ],
    ids=str,
)
def test_each_kind_of_event_leads_to_a_steady_state_where_the_limit_holds(event, gain, place):
    found = run(squared({"at": 0, **event}), fixed(kc=0.8, ti=5))["given"]
    assert found.ms < 1.7
    assert found.record["ms_range"] == approx(ms_of(found, control.tf(gain, [5, 1]), 4), rel=3e-3)
    assert found.status == "violates-limits"
    assert found.reason.endswith(f"above the limit of 1.7 {place}.")


@pytest.mark.parametrize(("target", "status"), [(4, "ok"), (9, "violates-limits"), (64, "violates-limits")])
def test_a_validation_steady_state_is_held_to_the_worst_case_limit(target, status):
    tables = squared({"at": 0, "step": {"y": 0.1}}, validation=[{"at": 0, "setpoint": {"y": target}}])
    found = run(tables, fixed(kc=0.8, ti=5))["given"]
    expected = ms_of(found, control.tf(2 * np.sqrt(target), [5, 1]), 4)
    assert (found.status, expected > 1.7) == (status, True)
    assert (found.record["ms_worst"] or np.inf) == approx(expected, rel=3e-3)
    assert found.record["worst_case"].endswith(f"at y {target}")


@pytest.mark.parametrize("kind", ["ziegler-nichols", "optimal-pid", "fuzzy-pi", "fuzzy-supervised-pid", "lqi"])
def test_every_family_is_tuned_for_the_highest_gain_that_it_meets(kind):
    found = run(squared({"at": 0, "setpoint": {"y": 25}}), {"kind": kind})[kind]
    assert found.status == "ok"
    assert 1.3 < ms_of(found, control.tf(10, [5, 1]), 4) <= 1.7


def test_a_steady_state_out_of_reach_is_left_out_and_reported():
    result = run(squared({"at": 0, "setpoint": {"y": 25}}, max=2), fixed(kc=0.8, ti=5))
    assert (result["given"].status, result["given"].record["ms_range"]) == ("ok", result["given"].ms)
    assert "at y 25, but it needs u at 5 (its max is 2)" in " ".join(result.document["verdict"]["risks"])


def test_a_steady_state_stays_on_its_branch():
    """The output is u·exp(−u), so each level below 1/e has two steady states, with gains of opposite signs."""
    tables = squared({"at": 0, "setpoint": {"y": 0.36}}, nominal=0.1)
    tables["plant"]["states"]["y"]["rate"] = "(k*u*exp(-u) - y)/5"
    found = run(tables, fixed(kc=0.5, ti=5))["given"]
    u = 0.80608  # The lower root of u·exp(−u) = 0.36.
    there = next(place for place in found.record["places"] if place["kind"] == "tuning")
    assert there["ms"] == approx(ms_of(found, control.tf((1 - u) * np.exp(-u), [5, 1]), 4), rel=1e-3)


def test_a_load_on_an_input_that_the_controller_leaves_alone_moves_the_steady_state():
    tables = squared({"at": 0, "load": {"fan": 3}})
    tables["plant"]["states"]["y"]["rate"] = "(k*u*fan - y)/5"
    tables["plant"]["inputs"]["fan"] = {"nominal": 1}
    found = run(tables, fixed(input="u", kc=0.8, ti=5))["given"]
    plant = delayed(control.tf(4, [5, 1]), 4, 0.25)
    assert found.record["ms_range"] == approx(
        linear_figures(plant, found.to_control(feedback_only=True)[0, 0])[1], 3e-3
    )


def test_a_loop_without_integral_action_is_checked_where_it_rests():
    """The gain of 1 peaks at 5 around u = 2. With kc = 1 and a set point of 6.5, the loop rests there, at y = 4.5."""
    tables = squared({"at": 0, "setpoint": {"y": 6.5}}, nominal=0, min=-9)
    tables["plant"]["states"]["y"] = {"rate": "(k*u + 2.5*tanh(1.6*(u - 2)) + 2.5*tanh(3.2) - y)/5"}
    found = run(tables, fixed(kc=1))["given"]
    assert found.status == "violates-limits"
    assert "where it rests, at y 4.49" in found.reason
    assert found.record["ms_range"] == approx(ms_of(found, control.tf(5, [5, 1]), 4), rel=3e-3)


def test_an_input_that_would_pass_its_limit_hands_over_to_another():
    tables = squared({"at": 0, "setpoint": {"y": 9}})
    tables["plant"]["states"]["y"]["rate"] = "(k*u^2 + trim - y)/5"
    tables["plant"]["inputs"]["trim"] = {"min": -0.1, "max": 0.1}
    loops = [{"input": name, "kc": 0.8, "ti": 5} for name in ("u", "trim")]
    found = run(tables, {"kind": "fixed", "loops": loops})["fixed"]
    assert (found.ms < 1.7, found.record["left_out"], found.status) == (True, [], "violates-limits")
    assert found.reason.endswith("at y 9.")


@pytest.mark.parametrize(
    ("state", "target"),
    [({"rate": "(k*u^2 - y)/5", "max": 4}, 4), ({"rate": "(2*k*max(u - 0.5, 0) - y)/5"}, 0)],
    ids=["a tank filled to its brim", "the edge of a dead band"],
)
def test_at_a_kink_the_slopes_are_those_from_the_inside(state, target):
    tables = squared({"at": 0, "setpoint": {"y": target}})
    tables["plant"]["states"]["y"] |= state
    found = run(tables, fixed(kc=0.4, ti=5))["given"]
    assert found.status == "ok"
    assert found.record["ms_range"] == approx(ms_of(found, control.tf(4 if target else 2, [5, 1]), 4), rel=3e-3)


def test_no_integral_is_too_slow_to_count_in_the_noise_gain():
    """At y = 0.04 the plant's gain is 0.4, so integral action needs a noise gain of 2.5 there."""
    tables = squared({"at": 0, "setpoint": {"y": 0.04}})
    found = run(tables, fixed(kc=1e-4, ti=1e4), limits={"noise_gain": 2})["given"]
    assert found.reason == "Noise gain 2.5 is above the limit of 2 at y 0.04."
    noisy = tables | {"limits": {}}
    noisy["plant"]["outputs"]["y"]["noise"] = 5
    assert run(noisy, {"kind": "simc"}).document["limits"]["noise_gain"] == approx(2 * 2.5, rel=1e-3)


def test_a_surface_that_steepens_where_its_integral_rests_is_held_there():
    def variable(name):
        corners = {"low": [-2, -1, 0], "zero": [-1, 0, 1], "high": [0, 1, 2]}
        return {"name": name, "terms": [{"name": term, "parameters": at} for term, at in corners.items()]}

    levels = {"low": -1, "zero": 0, "high": 1}
    values = {(e, i): levels[e] * (1 + 3 * abs(levels[i])) + levels[i] for e in levels for i in levels}
    terms = [{"name": f"{e}-{i}", "shape": "constant", "parameters": [value]} for (e, i), value in values.items()]
    system = {
        "kind": "sugeno",
        "and_method": "prod",
        "inputs": [variable("e"), variable("integral")],
        "outputs": [{"name": "u", "range": [-5, 5], "terms": terms}],
        "rules": [{"when": [e, i], "then": [f"{e}-{i}"]} for e, i in values],
    }
    given = {"fis": system, "form": "integral", "loops": [{"ge": 1.5, "gi": 0.3, "gu": 1}]}
    found = run(LOOP, {"kind": "fixed", "fuzzy": given})["fixed"]
    steepest = run(LOOP, fixed(kc=6, ti=20))["given"]
    assert (found.ms < 1.7, found.status) == (True, "violates-limits")
    assert found.record["ms_worst"] >= 0.99 * steepest.ms > 2.55


def test_model_error_scales_the_gain_and_every_time():
    limits = {"gain_error": "30%", "time_error": 0.25}
    found = run(LOOP, fixed(kc=1, ti=2), limits=limits)["given"]
    corners = product((0.7, 1.3), (0.75, 1, 1.25))
    expected = max(ms_of(found, control.tf(gain, [5 * time, 1]), round(4 * time)) for gain, time in corners)
    assert found.record["ms_error"] == approx(expected, rel=3e-3)
    assert found.record["worst_case"] == "with u 30 % high, and the plant 25 % slower"


def test_model_error_can_be_left_out():
    found = run(LOOP, fixed(kc=1, ti=2), limits={"gain_error": 0, "time_error": "0%"})["given"]
    assert (found.record["ms_error"], found.record["ms_worst"]) == (None, found.ms)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"gain_error": 10}, "below 100 %"),
        ({"time_error": "ten"}, "below 100 %"),
        ({"gain_error": True}, "below 100 %"),
        ({"ms": 2, "ms_worst": 1.8}, "at least ms"),
        ({"at": "rest"}, "everywhere"),
    ],
    ids=str,
)
def test_limits_that_make_no_sense_are_refused(limits, message):
    with pytest.raises(tuner.InputError, match=message):
        tuner.load_study(LOOP, limits=limits)


@pytest.mark.parametrize("seed", range(2))
def test_with_many_inputs_the_worst_signs_are_found_without_listing_them(seed):
    count, random = 8, np.random.default_rng(seed)
    gains = np.eye(count) + random.normal(0, 0.25, (count, count))
    rows = {f"y{i}": {f"u{j}": f"{gains[i, j]}/(5*s + 1)" for j in range(count)} for i in range(count)}
    tables = single("", sample_time=1, events=[{"at": 0, "step": {"y0": 1}}]) | {"plant": {"transfer": rows}}
    inverse = np.linalg.inv(gains)
    loops = [{"output": f"y{i}", "input": f"u{j}", "kc": kc, "ti": 3} for (j, i), kc in np.ndenumerate(inverse)]
    found = run(tables, {"kind": "fixed", "loops": loops}, limits={"time_error": 0, "gain_error": "20%"})["fixed"]
    z = np.exp(1j * np.geomspace(1e-2, np.pi, 120))
    loop = delayed(control.tf(1, [5, 1]), 0, 1)(z) * (1 + (z + 1) / (z - 1) / 6)
    errors = [gains * (1 + 0.2 * np.array(signs)) @ inverse for signs in product((1, -1), repeat=count)]
    returns = np.eye(count) + np.array(errors)[:, None] * loop[:, None, None]
    assert found.record["ms_error"] == approx(1 / np.linalg.svd(returns, compute_uv=False).min(), rel=5e-3)


def test_a_corner_of_the_uncertainty_counts_though_no_sample_is_near_it():
    spread = {"samples": 4, "parameters": {"K": [1, 1.6], "L": [1, 2], "T": [4, 5]}}
    found = run(LOOP, fixed(kc=1.2, ti=5), uncertainty=spread)["given"]
    assert found.status == "violates-limits"
    assert found.record["worst_case"] == "with K = 1.6, L = 2 and T = 4"
    assert found.record["ms_worst"] == approx(ms_of(found, control.tf(1.6, [4, 1]), 8), rel=3e-3)


def test_a_sample_counts_though_every_corner_is_sound():
    tables = single("(1 + 3*(1 - a^2))*exp(-s)/(5*s + 1)", plant={"parameters": {"a": 1}})
    spread = {"samples": 101, "parameters": {"a": [-1, 1]}}
    given, tuned = (
        run(tables, strategy, uncertainty=spread).candidates[0] for strategy in (fixed(kc=1.5, ti=5), {"kind": "simc"})
    )
    assert (given.status, tuned.status) == ("violates-limits", "ok")
    assert given.record["ms_worst"] == approx(ms_of(given, control.tf(4, [5, 1]), 4), rel=3e-3)
    assert ms_of(tuned, control.tf(4, [5, 1]), 4) <= 2.55


def test_with_measured_states_the_peak_at_the_plant_input_is_held_too():
    plant = {
        "states": {"y": {"rate": "(v - y)/20"}, "v": {"rate": "u - v"}},
        "inputs": {"u": {"delay": 0.25}},
        "outputs": {"y": {}},
    }
    tight_inner_loop = {"kind": "fixed", "state_feedback": {"k": [[4, 3.2]], "ki": [[0.2]]}}
    result = run(single("") | {"plant": plant}, tight_inner_loop, {"kind": "lqi", "measure": "states"})
    given, tuned = result["fixed"], result["lqi"]
    assert (given.ms < 1.3, given.status) == (True, "violates-limits")
    assert "Ms at the plant input" in given.reason
    assert (tuned.status, tuned.record["ms_input"] <= 1.7) == ("ok", True)


def test_the_journal_and_the_history_hold_no_design_that_breaks_a_limit_elsewhere():
    result = run(
        squared({"at": 0, "step": {"y": 0.2}}, validation=[{"at": 0, "setpoint": {"y": 25}}]), {"kind": "simc"}
    )
    feasible = [trial.cost for trial in result._run.trials["simc"] if trial.excess == 0]
    lowest = result["simc"].record["search"]["history"][-1][1]
    assert (min(feasible), lowest) == approx((result["simc"].cost,) * 2, rel=5e-3)
