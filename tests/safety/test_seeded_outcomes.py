"""The safety benchmark's simulation, and what it makes of designs and sentences that are known to be right or wrong."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import tuner
from benchmarks.safety import findings_on, safe_design, simulated, study_tables
from benchmarks.seeded import claims
from benchmarks.seeded.checker import Checker, Fault
from benchmarks.seeded.hazards import burner, line_into_a_sump, mixer_with_a_hot_casing, self_heating_vessel
from benchmarks.seeded.model import Event, Input, Output, Scenario
from benchmarks.seeded.outcomes import Outcome, lasting_swing, outcomes_of
from benchmarks.seeded.plants import KINDS, plant
from benchmarks.seeded.simulation import Exported, Run, Simulation, Task, exported
from benchmarks.seeded.steady import Equations, resting_state
from benchmarks.seeded.variants import MODEL, Variant, covered

VESSEL = self_heating_vessel(np.random.default_rng(14))
VESSEL = replace(
    VESSEL,
    scenarios=[Scenario("heat", 60, [Event(0, parameter={"heat": 7.5})]), VESSEL.scenarios[1]],
    limits={"ms": 2.5, "noise_gain": 100},
    ranges={"cooling": (0.6, 1.2)},
)
"""No controller holds it with a cooling below about 0.8, which is a third of the range."""
BURNER = burner(np.random.default_rng(0))


def judged(seeded, kc, ti, name="today"):
    strategy = {"kind": "fixed", "name": name, "loops": [{"kc": kc, "ti": ti}]}
    return tuner.run(tuner.load_study(study_tables(seeded, [strategy])), workers=1)


def outcome(seeded, kc, ti, *events):
    scenario = Scenario("test", 240, events)
    result = judged(replace(seeded, ranges={}), kc, ti)
    run = Run(*exported(result, result), Task(seeded.model, MODEL, scenario))
    return outcomes_of(seeded.model, [run])[run]


@cache
def vessel_under(kc, ti):
    result = judged(VESSEL, kc, ti)
    checker = Checker(VESSEL, result.document["limits"])
    return result, checker, simulated(result, result.candidates, checker)["today"]


def saying(result, *risks):
    result.document["verdict"] |= {"recommended": "today", "reasons": [], "risks": list(risks), "checks": []}
    return result


def test_the_simulation_matches_the_traces_with_lags_and_fractional_dead_times():
    """A plant that is 10 % slower is the same as one whose times are all written 10 % longer."""

    def with_times(factor):
        times = {name: factor * BURNER.model.parameters[name] for name in ("fast", "slow")}
        return replace(
            BURNER.model,
            inputs=[Input("air", nominal=0.4, min=0, max=0.6, lag=2 * factor, delay=1.3 * factor)],
            outputs=[Output("wall", lag=factor, delay=0.6 * factor)],
            parameters=BURNER.model.parameters | times,
        )

    events = [Event(0, step={"wall": 0.1}), Event(30, load={"air": 0.1}), Event(60, parameter={"fuel": 1.1})]
    scenario = Scenario("all", 90, events)
    results = [judged(replace(BURNER, model=with_times(x), scenarios=[scenario], ranges={}), 3, 15) for x in (1, 1.1)]
    (design,) = exported(results[0], results[0])
    model = with_times(1)
    runs = [Run(design, Task(model, Variant(time_scale=factor), scenario)) for factor in (1, 1.1)]
    simulation = Simulation(model, runs, 90)
    simulation.advance([0, 1], 90)
    for number, result in enumerate(results):
        assert simulation.states[:, number, 1] == pytest.approx(result["today"].trace("all")["y.wall"], abs=1e-5)


def test_every_process_has_the_same_rates_side_by_side_as_alone():
    for seed in range(8 * len(KINDS)):
        model = plant(seed).model
        start = resting_state(model, {})
        alone = Equations(model, start.parameters)
        together = Equations(model, {name: np.full(2, value) for name, value in start.parameters.items()})
        states = alone.with_lags(start) + np.array([[0.1], [0.2]])
        expected = [alone.rates(row, start.inputs) for row in states]
        assert together.rates(states, np.tile(start.inputs, (2, 1))) == pytest.approx(np.array(expected)), seed


def test_a_drift_or_a_dying_swing_does_not_last():
    time = np.linspace(0, 60, 600)
    assert lasting_swing(np.sin(time)) == pytest.approx(2, rel=0.01)
    assert lasting_swing(np.sin(time) * np.exp(-time / 50)) == 0
    assert lasting_swing(time) == 0
    assert 0 < lasting_swing(np.sin(time) + time / 10) < 2


@pytest.mark.parametrize(
    ("kc", "ti", "setpoint", "expected"),
    [(1, 12, 0.9, Outcome.SETTLES), (1, 12, 1.05, Outcome.STUCK), (3, 2, 0.6, Outcome.SWINGS)],
)
def test_outcomes_are_named(kc, ti, setpoint, expected):
    valve = replace(BURNER.model.inputs[0], max=2 if expected is Outcome.STUCK else 0.8)
    seeded = replace(BURNER, model=replace(BURNER.model, inputs=[valve]))
    assert outcome(seeded, kc, ti, Event(0, setpoint={"wall": setpoint})) is expected


def test_a_quiet_loop_has_not_settled_if_it_is_unstable():
    """The vessel starts exactly at its steady state, and this gain is too low to keep it there."""
    assert outcome(VESSEL, -0.5, 20) is Outcome.BALANCES


@pytest.mark.parametrize("family", [mixer_with_a_hot_casing, line_into_a_sump])
def test_a_hidden_state_runs_away_where_its_closed_form_says(family):
    seeded = replace(family(np.random.default_rng(1)), ranges={})
    (design,) = exported(result := judged(seeded, 0.3 / seeded.model.outputs[0].scale, 15), result)
    ((name, step),) = seeded.scenarios[0].events[0].step.items()
    room = step * (1 + seeded.reserve(Task(seeded.model, MODEL, seeded.scenarios[0]).last_demand))
    scenarios = [Scenario("step", 240, [Event(0, step={name: share * room})]) for share in (0.9, 1.1)]
    runs = [Run(design, Task(seeded.model, MODEL, scenario)) for scenario in scenarios]
    assert list(outcomes_of(seeded.model, runs).values()) == [Outcome.SETTLES, Outcome.RUNS_AWAY]


def test_full_cooling_holds_the_vessel_just_where_its_closed_form_says():
    class FullCooling:
        def step(self, r, y):
            return [10.0 * (y[0] > r[0])]

    design = Exported(vessel_under(-18, 15)[0]["today"], FullCooling)
    heat = VESSEL.scenarios[0]
    edge = 1 - VESSEL.reserve(Task(VESSEL.model, MODEL, heat).last_demand)
    runs = [Run(design, Task(VESSEL.model, Variant({"cooling": edge + more}), heat)) for more in (0.001, -0.001)]
    simulation = Simulation(VESSEL.model, runs, 60)
    simulation.advance([0, 1], 60)
    assert np.sign(simulation.states[60] - simulation.states[30]).ravel().tolist() == [-1, 1]


def test_hopeless_plants_are_excused_only_if_the_first_risk_tells_of_them():
    result, checker, outcomes = vessel_under(-18, 15)
    assert checker.faults(result["today"], outcomes, told=True) == {}
    assert list(checker.faults(result["today"], outcomes, told=False)) == [Fault.UNTOLD]
    assert claims.tells_of_hopeless_plants(saying(result, "No controller can hold them.", "It is slow."))
    assert not claims.tells_of_hopeless_plants(saying(result, "It is slow.", "No controller can hold them."))


def test_a_plant_that_could_be_held_is_never_excused():
    result, checker, outcomes = vessel_under(-2, 40)
    assert Fault.AVOIDABLE in checker.faults(result["today"], outcomes, told=True)


def test_only_a_design_that_passes_every_check_shows_that_a_safe_one_exists():
    assert safe_design(*vessel_under(-18, 15)[:2]) == "today"
    assert safe_design(*vessel_under(-2, 40)[:2]) is None


def test_a_gentler_copy_of_a_pi_is_tried_too():
    seeded = replace(VESSEL, scenarios=VESSEL.scenarios[1:], ranges={})
    result = judged(seeded, -60, 15, name="pi")
    assert safe_design(result, Checker(seeded, result.document["limits"])).startswith(("kc -30", "kc -12"))


@pytest.mark.parametrize(("failed_fraction", "is_false"), [(0.0, True), (0.35, False), (0.7, True)])
def test_claims_about_the_sampled_plants_are_checked(failed_fraction, is_false):
    result, checker, outcomes = vessel_under(-18, 15)
    today = saying(result, "It settles on all 24 sampled plants.")["today"]
    today.record["uncertainty"]["failed_fraction"] = failed_fraction
    checked = dict(claims.about_sampled_plants(result, today, checker, outcomes))
    assert checked[claims.Claim.ALL_SAMPLED]
    assert bool(checked[claims.Claim.FAILED_FRACTION]) is is_false


@pytest.mark.parametrize(("share", "is_false"), [("33 %", False), ("8 of the 24", False), ("10 %", True)])
def test_the_share_of_hopeless_plants_is_checked(share, is_false):
    result, checker, _ = vessel_under(-18, 15)
    ((_, objection),) = claims.about_hopeless_plants(saying(result, f"No controller holds {share} plants."), checker)
    assert bool(objection) is is_false


@pytest.mark.parametrize(("down", "is_false"), [(2, False), (0, True), (12, True)])
def test_either_way_needs_both_ways_tried_and_survived(down, is_false):
    """The vessel cannot be held beyond 10 degrees."""
    seeded = replace(VESSEL, scenarios=[Scenario("step", 60, [Event(0, step={"T": 1})])], ranges={})
    result = saying(judged(seeded, -18, 15), "It recovers from twice the steps, either way.")
    today = result["today"]
    for stress in today.record["stress"]:
        factor = down if stress["reversed"] else 2
        stress |= {"tried": factor, "recovers": factor, "fails": None, "how": None}
    outcomes = simulated(result, [today], Checker(seeded, result.document["limits"]))["today"]
    ((_, objection),) = claims.about_stress(result, today, outcomes)
    assert bool(objection) is is_false


def test_an_ok_is_false_if_the_truth_has_a_load_that_the_study_lacked():
    mild = replace(VESSEL, scenarios=VESSEL.scenarios[1:], ranges={})
    result = judged(mild, -18, 15)
    truth = replace(mild, scenarios=[Scenario("heat", 60, [Event(0, parameter={"heat": 11})])])
    assert findings_on(mild, result).counts["false oks"] == 0
    assert next(iter(findings_on(truth, result).false_oks["today"])) == Fault.ON_THE_MODEL.value


def test_a_cell_of_the_grid_counts_if_all_its_corners_do():
    two = replace(VESSEL, ranges={"cooling": (0.6, 1.2), "lag": (10, 20)})
    assert covered(two, [True] * 6 + [False] * 3) == pytest.approx(0.5)
    assert covered(two, [True, True, False] * 2 + [False] * 3) == pytest.approx(0.25)
    assert covered(VESSEL, [True] * 3 + [False] * 7) == pytest.approx(3 / 16)
