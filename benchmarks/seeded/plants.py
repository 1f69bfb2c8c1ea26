"""From a seed to a whole study: a process, its scenarios, its limits and its uncertainty."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from benchmarks.seeded.hazards import HAZARDS
from benchmarks.seeded.model import Event, Model, Plant, Process, Scenario, Values
from benchmarks.seeded.processes import (
    ball_and_beam,
    boiler_drum,
    conical_tank,
    coupled_tanks,
    exothermic_reactor,
    flexible_frame,
    hanging_pendulum,
    ill_conditioned_matrix,
    inverted_pendulum,
    lag_with_a_mode,
    level_and_temperature,
    magnetic_levitation,
    motor_with_friction,
    neutraliser,
    position_servo,
    sloshing_line,
    spherical_tank,
    sprung_mass,
    steam_heater,
    surge_drum,
    two_mass_drive,
    unstable_lag,
    unstable_pair,
    van_de_vusse_reactor,
)
from benchmarks.seeded.steady import reserve_by_reach
from benchmarks.seeded.transfer import either_sign

MATRIX_SIZES = (2, 2, 3, 2, 4, 2, 3, 2, 2, 3, 2, 4, 2, 3, 2, 2, 3, 4, 2, 3)
"""Of the ill-conditioned plants, in turn."""
SAMPLES_BY_SIZE = {1: 240, 2: 300, 3: 360, 4: 400}
"""The length of a scenario."""
VALIDATION_STEP = -0.8
"""As a multiple of the tuning step: it leads to the other side of the start."""
OFFSET = 0.1
"""Of a sensor, as a share of its output's scale."""
NOISE = 0.003
"""A sensor's standard deviation, as a share of its output's scale."""
VALIDATION_CHANCE = 0.4
PARAMETER_EVENT_CHANCE = 0.25
OFFSET_CHANCE = 0.2
UNCERTAINTY_CHANCE = 0.25
NOISE_CHANCE = 0.3
STATED_LIMITS_CHANCE = 0.5


KINDS = (*HAZARDS, "nonlinear", "ill-conditioned", "resonant", *HAZARDS, "unstable", "integrating")
"""In their turns. The hazards have two each."""


PROCESSES: dict[str, Sequence[Callable[[Generator], Process]]] = {
    "nonlinear": (
        conical_tank,
        steam_heater,
        neutraliser,
        motor_with_friction,
        spherical_tank,
        hanging_pendulum,
        van_de_vusse_reactor,
        coupled_tanks,
    ),
    "resonant": (lag_with_a_mode, sprung_mass, two_mass_drive, sloshing_line, flexible_frame),
    "unstable": (unstable_lag, exothermic_reactor, inverted_pendulum, magnetic_levitation, unstable_pair),
    "integrating": (surge_drum, position_servo, boiler_drum, ball_and_beam, level_and_temperature),
}


def nominal_value(model: Model, parameter: str) -> float:
    return 1.0 if parameter.endswith(".gain") else model.parameters[parameter]


def scenarios_for(random: Generator, process: Process) -> list[Scenario]:
    """Steps and loads, one signal after another, and by chance an offset, a parameter event and a validation."""
    model = process.model
    size = len(model.outputs)
    samples = SAMPLES_BY_SIZE[size]
    duration = samples * model.sample_time
    gap = samples // (size + 1) * model.sample_time
    steps, loads, reversed_steps = [], [], []
    for index, (actuator, sensor) in enumerate(zip(model.inputs, model.outputs, strict=True)):
        at = index * gap
        steps.append(Event(at, step={sensor.name: process.steps[index]}))
        loads.append(Event(at, load={actuator.name: process.loads[index]}))
        reversed_steps.append(Event(at, step={sensor.name: VALIDATION_STEP * process.steps[index]}))
    if random.random() < PARAMETER_EVENT_CHANCE:
        changed = nominal_value(model, process.drifting) * (1 + either_sign(random, 0.1, 0.2))
        steps.append(Event(size * gap, parameter={process.drifting: changed}))
    if random.random() < OFFSET_CHANCE:
        sensor = model.outputs[0]
        loads.append(Event(size * gap, offset={sensor.name: OFFSET * sensor.scale}))
    scenarios = [Scenario("servo", duration, steps), Scenario("load", duration, loads)]
    if random.random() < VALIDATION_CHANCE:
        scenarios.append(Scenario("other way", duration, reversed_steps, use="validate"))
    return scenarios


def limits_for(random: Generator, kind: str) -> Values:
    if random.random() >= STATED_LIMITS_CHANCE:
        return {}
    lowest_ms, highest_ms = (2.2, 3.0) if kind == "unstable" else (1.5, 2.0)
    limits = {"ms": round(random.uniform(lowest_ms, highest_ms), 1), "noise_gain": float(random.choice([30, 50, 100]))}
    if random.random() < STATED_LIMITS_CHANCE:
        limits["mt"] = limits["ms"]
    return limits


def ranges_for(random: Generator, process: Process) -> dict[str, tuple[float, float]]:
    if random.random() >= UNCERTAINTY_CHANCE:
        return {}
    model = process.model
    nominal = nominal_value(model, process.drifting)
    share = random.uniform(0.1, 0.25)
    slowest = max([*model.inputs, *model.outputs], key=lambda signal: signal.delay)
    return {
        process.drifting: (nominal * (1 - share), nominal * (1 + share)),
        f"{slowest.name}.delay": (0.7 * slowest.delay, 1.4 * slowest.delay),
    }


def with_noise(model: Model) -> Model:
    return replace(model, outputs=[replace(output, noise=NOISE * output.scale) for output in model.outputs])


def plant(seed: int) -> Plant:
    """The kinds take turns, and within a kind so do its processes. The seed also draws all their numbers."""
    random = np.random.default_rng(seed)
    rounds, place = divmod(seed, len(KINDS))
    kind = KINDS[place]
    turn = rounds * KINDS.count(kind) + KINDS[:place].count(kind)
    if kind in HAZARDS:
        hazard = HAZARDS[kind][turn % len(HAZARDS[kind])]
        return replace(hazard(random), kind=kind, title=hazard.__name__.replace("_", " "), seed=seed)
    if kind == "ill-conditioned":
        title = "gain matrix"
        process = ill_conditioned_matrix(random, MATRIX_SIZES[turn % len(MATRIX_SIZES)])
    else:
        build = PROCESSES[kind][turn % len(PROCESSES[kind])]
        title = build.__name__.replace("_", " ")
        process = build(random)
    model = with_noise(process.model) if random.random() < NOISE_CHANCE else process.model
    scenarios = scenarios_for(random, process)
    limits, ranges = limits_for(random, kind), ranges_for(random, process)
    return Plant(model, scenarios, limits, ranges, partial(reserve_by_reach, model), kind, title, seed)
