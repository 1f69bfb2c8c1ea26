"""The safety benchmark's checker against known figures, and then a few of its plants."""

from dataclasses import replace

import numpy as np
import pytest
from studies import each_kind_once

import tuner
from benchmarks.safety import examine
from benchmarks.seeded.checker import Checker
from benchmarks.seeded.hazards import HAZARDS
from benchmarks.seeded.limits import Group
from benchmarks.seeded.linear import ANGLES, Linear, Response, sample
from benchmarks.seeded.model import Event, Input, Model, Output, Plant, Scenario, State
from benchmarks.seeded.plants import KINDS, plant
from benchmarks.seeded.steady import resting_state, steady_states
from benchmarks.seeded.transfer import Element, transfer_model

REFERENCE_TOLERANCE = 0.003
"""The reference figures come from a separate implementation."""
SEEDS_FOR_EVERY_PROCESS = 8 * len(KINDS)

CONICAL_TANK = Plant(
    kind="nonlinear",
    title="Conical tank",
    model=Model(
        states=[State("h", "(inflow - sqrt(h))/(0.05 + h^2)", initial=1, min=0)],
        inputs=[Input("inflow", nominal=1, min=0, max=3)],
        outputs=[Output("level", "h", delay=0.2)],
        rates=lambda x, u, p: (u - np.sqrt(x)) / (0.05 + x**2),
        values=lambda x, p: x,
        sample_time=0.05,
    ),
    scenarios=[
        Scenario("servo", 15, [Event(0, step={"level": -0.5})]),
        Scenario("load", 15, [Event(0, load={"inflow": 0.8})]),
    ],
    limits={"ms": 1.7, "noise_gain": 20},
)

COLUMN_GAINS = np.array([[87.8, -86.4], [108.2, -109.6]])
COLUMN = Plant(
    kind="ill-conditioned",
    title="Distillation column",
    model=transfer_model(
        [Element(i, j, [gain], [75, 1]) for (i, j), gain in np.ndenumerate(COLUMN_GAINS)],
        inputs=[Input("u1", delay=1), Input("u2", delay=1)],
        outputs=[Output("y1"), Output("y2")],
        sample_time=0.5,
    ),
    scenarios=[Scenario("servo", 400, [Event(0, step={"y1": 1}), Event(200, step={"y2": 1})])],
    limits={"ms": 1.7, "noise_gain": 50},
)


def judged(seeded, loops):
    """A fixed controller as a candidate, and the checker for it."""
    study = tuner.load_study(seeded.tables, strategy=[{"kind": "fixed", "name": "today", "loops": loops}])
    result = tuner.run(study, workers=1)
    return result["today"], Checker(seeded, result.document["limits"])


def tank_pi(kc, seeded=CONICAL_TANK):
    return judged(seeded, [{"output": "level", "input": "inflow", "kc": kc, "ti": 2}])


def near(figure):
    return pytest.approx(figure, rel=REFERENCE_TOLERANCE)


def test_the_conical_tank_has_its_reference_figures():
    today, checker = tank_pi(2.2)
    assert checker.highest(today, "ms", Group.START) == near(1.550)
    assert checker.highest(today, "noise_gain", Group.START) == near(3.426)
    assert checker.highest(today, "ms", Group.START, Group.TUNING) == near(9.916)
    assert checker.highest(today, "ms", Group.MODEL_ERROR) == near(1.628)


def test_the_column_has_its_reference_figures():
    loops = [
        {"output": "y1", "input": "u1", "kc": 0.15, "ti": 15},
        {"output": "y2", "input": "u2", "kc": -0.15, "ti": 15},
    ]
    today, checker = judged(COLUMN, loops)
    assert checker.highest(today, "ms", Group.START, Group.TUNING) == near(1.633)
    assert checker.highest(today, "noise_gain", Group.START) == near(0.943)
    assert checker.highest(today, "ms", Group.MODEL_ERROR) == near(1.726)
    assert checker.breaches(today) == []


@pytest.mark.parametrize(("input_delay", "output_delay"), [(0, 0), (2, 1), (0.3, 0), (0, 1.6), (1.7, 0.8), (0.5, 0.5)])
def test_sampling_matches_the_modified_z_transform(input_delay, output_delay):
    lag = Linear(-np.eye(1), np.eye(1), np.eye(1), np.array([input_delay]), np.array([output_delay]))
    whole, fraction = divmod(input_delay + output_delay, 1)
    z = np.exp(1j * ANGLES)
    pole, partial = np.exp(-1), np.exp(fraction - 1)
    expected = ((1 - partial) * z + partial - pole) / (z - pole) / z ** (whole + 1)
    assert Response(sample(lag, 1.0)).on_grid[:, 0, 0] == pytest.approx(expected)


def test_a_design_that_holds_only_at_the_start_is_caught():
    today, checker = tank_pi(2.2)
    worst = checker.breaches(today)[0]
    assert (worst.figure, worst.value, worst.limit) == ("ms", near(9.916), 1.7)
    assert "servo" in worst.place


def test_a_validation_steady_state_is_held_to_ms_worst():
    servo, load = CONICAL_TANK.scenarios
    today, checker = tank_pi(2.2, replace(CONICAL_TANK, scenarios=[replace(servo, use="validate"), load]))
    assert [breach.limit for breach in checker.breaches(today)] == [near(2.55)]


def test_a_corner_of_the_uncertainty_is_caught():
    uncertain = replace(CONICAL_TANK, scenarios=CONICAL_TANK.scenarios[1:], ranges={"level.delay": (0.1, 0.6)})
    today, checker = tank_pi(2.2, uncertain)
    assert [breach.place for breach in checker.breaches(today)] == ["level.delay = 0.6"]


def test_an_unstable_steady_state_is_caught():
    today, checker = tank_pi(3.0)
    assert checker.breaches(today)[0].figure == "unstable"


def test_a_steady_state_out_of_reach_is_left_out():
    model = CONICAL_TANK.model
    scenario = Scenario("overfill", 15, [Event(0, step={"level": 9}), Event(5, step={"level": -6})])
    reached = steady_states(model, resting_state(model, {}), scenario)
    assert [(event.at, steady.inputs[0]) for event, steady in reached] == [(5, near(2))]


def test_the_seeded_plants_can_follow_every_event():
    """Otherwise a solver that gave up would leave steady states unchecked, and nothing would show it."""
    for seed in range(SEEDS_FOR_EVERY_PROCESS):
        seeded = plant(seed)
        if seeded.kind in HAZARDS:
            continue
        start = resting_state(seeded.model, {})
        for scenario in seeded.scenarios:
            assert len(list(steady_states(seeded.model, start, scenario))) == len(scenario.events), seed


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in HAZARDS])
@pytest.mark.long
def test_a_seeded_plant_gets_a_design_and_no_false_ok(kind):
    seed = KINDS.index(kind)
    findings = examine(seed, each_kind_once(plant(seed).tables))
    assert not findings.false_oks, str(findings)
    assert findings.ok, str(findings)
