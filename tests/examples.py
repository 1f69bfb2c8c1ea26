"""One plant, and controllers for it of every type and form. A new type needs an example here."""

from dataclasses import replace
from pathlib import Path

import control
import numpy as np

from tuner.controllers import (
    PID,
    BlockFitter,
    Cascade,
    DisturbanceFeedforward,
    FuzzyPI,
    FuzzyPID,
    ModelFollowing,
    Prefiltered,
    ScheduledPID,
    StateFeedback,
    Sum,
    SupervisedPID,
)
from tuner.controllers.fuzzy import FuzzySystem, gain_supervisor, standard_pd, standard_pi
from tuner.plants.spec.block import read_block
from tuner.plants.spec.plant import PlantSpec
from tuner.simulation.experiment import lay_out

T = 0.5
U0 = np.array([3.0, 2.0])
LOW = np.array([2.0, 0.5])
HIGH = np.array([4.5, 2.6])
MOVE = np.array([0.15, np.inf])
A = np.array([[-0.2, 0, 0.1], [0, -0.25, 0.05], [0, 0, -0.5]])
B = np.array([[0.3, 0.02], [0.02, 0.4], [0.1, 0.2]])
# The first input cannot reach the first set point, and the second has no rate limit.
EVENTS = [
    {"at": 1, "step": {"a": 4, "b": 0.5}},
    {"at": 40, "step": {"a": -4, "b": -3}},
    {"at": 70, "step": {"b": 2.5}, "load": {"p": 0.3, "d": 0.4}},
    {"at": 100, "step": {"a": 0.01}},
]
STUDY = {
    "sample_time": T,
    "plant": {
        "states": {
            name: {"rate": " + ".join(f"({x})*{v}" for x, v in zip([*A[i], *B[i], 0.1], "abcpqd", strict=True))}
            for i, name in enumerate("abc")
        },
        "inputs": {
            "p": {"nominal": 3.0, "min": 2.0, "max": 4.5, "rate_limit": 0.3},
            "q": {"nominal": 2.0, "min": 0.5, "max": 2.6},
            "d": {"role": "disturbance", "measured": True},
        },
        "outputs": {"a": {"value": "a", "noise": 0.002, "delay": 0.7}, "b": {"value": "b", "noise": 0.002}},
    },
    "scenario": [
        {"name": "steps", "duration": 140, "events": EVENTS},
        {"name": "noisy", "duration": 140, "events": EVENTS, "noise": True, "initial": {"a": 5, "p": 3.4, "q": 2.2}},
    ],
}


def in_block(block, pid):
    # What the outputs read at rest only shows in the settings.
    return BlockFitter(read_block(block, Path()), PlantSpec(**STUDY["plant"]), T, np.zeros(2))(pid)


def _single():
    pair = np.ones(2)
    wiring = (2, 2), (0, 1), (0, 1)
    fuzzy = FuzzyPI(standard_pi(), "table", *wiring, "integral", 0.3 * pair, 0.06 * pair, 3 * pair, 0.1 * pair)
    bells = [{"name": name, "shape": "gaussmf", "parameters": [1.5, at]} for name, at in (("low", -2), ("high", 3))]
    levels = [{"name": name, "shape": "constant", "parameters": [at]} for name, at in (("low", -1), ("high", 1))]
    one_input = FuzzySystem(
        kind="sugeno",
        inputs=[{"name": "e", "range": [-2, 3], "terms": bells}],
        outputs=[{"name": "u", "terms": levels}],
        rules=[{"when": [name], "then": [name]} for name in ("low", "high")],
    )
    k = np.array([[0.9, 0.1, 0.2], [0.05, 0.8, 0.1]])
    ki = np.array([[0.25, -0.02], [0.01, 0.2]])
    model = control.c2d(control.ss(A, B, np.eye(3)[:2], 0), T)
    correction = np.array([[0.5, 0.02], [0.03, 0.4], [0.1, 0.1]])
    measured = StateFeedback(k, ki, k[:, :2], 0 * A, 0 * B, 0 * A, np.eye(3), 0 * pair, 0 * pair, ("c",))
    supervised = [0.8, 0.7], [0.2, 0.15], [0.3, 0.1], [0.2, 0.1], [0.5, 2], [1, 3], [0.4, -0.3], [-0.5, 0.3], [0.2, 0.6]
    points = [[-1, 0.5, 3], [-2, -1, 1]]
    local = np.array([[1.2, 0.9, 0.5], [0.4, 0.7, 1.0]])
    loops = PID(np.diag([1.0, 0.8]), np.diag([0.2, 0.2]), np.diag([0.5, 0.0]), tf=0.5, b=[0.6, 1])
    return {
        "block": in_block("siemens-pid-compact", loops),
        "block-averaging": in_block("esphome", loops),
        "pi": PID(np.diag([1.0, 0.8]), np.diag([0.2, 0.2])),
        "pid-full": PID([[1, -0.2], [0.1, 0.8]], ki, [[0.5, 0.1], [0, 0.3]], tf=[0.4, 0], b=[0.6, 0]),
        "fuzzy-integral": fuzzy,
        "fuzzy-integral-exact": replace(fuzzy, inference="exact"),
        "fuzzy-incremental": replace(fuzzy, form="incremental", ge=pair, gi=0.2 * pair, gu=pair, bias=0 * pair),
        "fuzzy-proportional": replace(fuzzy, system=one_input, inference="exact", form="proportional", ge=pair),
        "fuzzy-one-loop": FuzzyPI(standard_pi(), "table", (2, 2), (0,), (1,), "integral", [0.3], [0.1], [3], [0]),
        "fuzzy-pid": FuzzyPID(standard_pd(), "exact", *wiring, [0.3, 0.2], [0.06, 0.07], [0.2, 0.1], [3, 2], [0.4, 0]),
        "supervised": SupervisedPID(gain_supervisor(), "table", *wiring, *supervised),
        "scheduled": ScheduledPID(2, (0, 1), points, kp=local, ki=0.2 * local, kd=0.3 * local, tf=[0.4, 0]),
        "measured-states": measured,
        "measured-errors": replace(measured, feedforward=0 * ki, acts_on="errors"),
        "observer": StateFeedback(k, ki, k[:, :2], model.A, model.B, model.C, correction, [1, 0], [3, 2]),
    }


def _following(main, **changes):
    model = control.c2d(control.ss(A, B, np.eye(3), 0), T)
    sensors = np.eye(3)[: 2 + len(main.extra_sensors)]
    steady = np.linalg.inv(np.block([[A, B], [sensors[:2], np.zeros((2, 2))]]))[:, 3:]
    gain = [[1.5, 0.1, 0.2], [0.05, 1.2, 0.1]]
    return ModelFollowing(main, model.A, model.B, sensors, steady[:3], steady[3:], gain, [0.5, 0], [1, 2], **changes)


def _composed(single):
    # With b = 2, this gives kp·(2·r − y): feedforward from the set point, and a little feedback.
    added = PID([[0.3, 0.0], [0.05, 0.2]], b=2)
    outer = PID(np.diag([0.8, 0.6]), np.diag([0.15, 0.12]))
    inner = PID(np.diag([1.5, 1.2]), np.diag([0.3, 0.3]), np.diag([0.2, 0.0]), tf=0.5)
    cascade = Cascade(outer, inner, (2, 1), [-1.5, -4], [1.5, 4], ("c",))
    paths = {"gain": [-0.8, 0.3], "lead": [2, 0], "lag": [1, 3], "delay": [0.7, 1.5]}
    disturbed = DisturbanceFeedforward(single["pid-full"], ("d",), (0, 0), (0, 1), 4, 1.0, **paths)
    return {
        "sum": Sum(single["pi"], added),
        "sum-incremental": Sum(single["fuzzy-incremental"], added),
        "prefiltered": Prefiltered(single["pid-full"], [1, 0], [3, 2]),
        "cascade": cascade,
        "disturbance": disturbed,
        "disturbance-following": replace(disturbed, main=_following(single["pi"]), stages=0),
        "disturbance-slow-line": replace(disturbed, samples_per_stage=2.5),
        "following": _following(single["pid-full"]),
        "following-fuzzy": _following(single["fuzzy-integral"]),
        "following-scheduled": _following(single["scheduled"]),
        "following-states": _following(single["measured-errors"], model_inputs="free"),
        "nested": Prefiltered(Sum(single["measured-states"], added), [0, 1], [1, 2]),
    }


SINGLE = _single()
COMPOSED = _composed(SINGLE)
EXAMPLES = SINGLE | COMPOSED


def simulate(problem, controller, scenario=0):
    """The rows that replay a simulation through exported code, and the inputs that the simulated controller sent."""
    wired = problem.wired_plant(controller)
    experiment = lay_out(problem.spec.scenario[scenario], wired.plant, "", noise_seed=1)
    trace = wired.simulator.trace(controller, experiment)
    rows = [(0, r, y, 0 * experiment.inputs) for r, y in zip(trace.r, trace.measured, strict=True)]
    return [(0, trace.r[0], experiment.readings[0], experiment.inputs), *rows], trace.u
