"""The stress test: the tuning scenarios' steps and loads, each from rest, reversed and up to ten times as large.

Friction, windup and saturation hide from every steady state, and show only in such runs. A ramp stays a
ramp, and takes the same time at every size. A run must settle, and keep the limits on overshoot and bounds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from math import ceil
from typing import Literal

import numpy as np

from tuner.arrays import Bools, Floats, Ints
from tuner.controllers.base import Controller
from tuner.judge.document import Stress
from tuner.judge.limits.bounds import excursions
from tuner.judge.limits.overshoot import OVERSHOOT
from tuner.judge.operating_points import Steering, directions, steering
from tuner.judge.outcomes.hold import Hold, stages
from tuner.judge.outcomes.naming import Outcome
from tuner.judge.problem import Problem
from tuner.judge.steps import setpoint_moves
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.continuation import SteadyStates, reach
from tuner.plants.plant import Plant
from tuner.plants.signals import names_of
from tuner.plants.spec.schema import Scenario
from tuner.simulation.experiment import Experiment, lay_out
from tuner.simulation.ramps import Ramp
from tuner.simulation.simulator import Recording
from tuner.text import quantity

FACTORS = np.array([0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9, 10])
_ALWAYS = np.isin(FACTORS, [0.5, 1, 1.5, 2, 3, 5, 7, 10])
"""These are simulated, and of the others the largest that the actuators could follow."""
_MOST_MOVES = 16
"""Of each kind. Where there are more, the largest are tried."""
_ROUNDING = 1e-9

Kind = Literal["step", "load"]


@dataclass(frozen=True)
class _Move:
    kind: Kind
    sizes: Floats
    reversed: bool
    length: float
    """Of its ramp, in samples; 0 for a sudden one."""


def _distinct(changes: Floats, scales: Floats) -> list[int]:
    """Of changes (events, signals) along one line, either way, the largest."""
    lengths = np.linalg.norm(changes / scales, axis=1)
    kept: list[int] = []
    for event in np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]:
        cosines = (changes[kept] / scales) @ (changes[event] / scales) / (lengths[kept] * lengths[event])
        if len(kept) < _MOST_MOVES and not (np.abs(cosines) > 0.999).any():
            kept.append(int(event))
    return sorted(kept)


def _changes(experiment: Experiment, kind: Kind) -> Iterator[tuple[Floats, float]]:
    """Each epoch's sudden change, and each event's ramp, with its length."""
    sudden = setpoint_moves(experiment) if kind == "step" else np.diff(experiment.loads[0], axis=0, prepend=0.0)
    ramped: dict[tuple[int, float], Floats] = {}
    for ramp in (ramp for ramp in experiment.ramps if ramp.kind == kind):
        size = ramp.sizes[0]
        ramped.setdefault((ramp.first, ramp.length), np.zeros(sudden.shape[1]))[ramp.position] = size
        cell = np.searchsorted(experiment.starts, ramp.first), ramp.position
        sudden[cell] = 0.0 if np.isclose(sudden[cell], size, atol=0) else sudden[cell] - size
    yield from ((sizes, 0.0) for sizes in sudden)
    yield from ((sizes, length) for (_, length), sizes in ramped.items())


def _moves(wired: WiredPlant) -> Iterator[_Move]:
    scales: dict[Kind, Floats] = {"step": wired.plant.output_scales, "load": wired.plant.load_scales}
    for kind, ramped in product(scales, (False, True)):
        changes = [change for experiment in wired.experiments for change in _changes(experiment, kind)]
        changes = [(sizes, length) for sizes, length in changes if bool(length) == ramped]
        for index in _distinct(np.reshape([sizes for sizes, _ in changes], (-1, len(scales[kind]))), scales[kind]):
            sizes, length = changes[index]
            yield from (_Move(kind, sizes, False, length), _Move(kind, -sizes, True, length))


def _ramps(moves: list[_Move], lanes: Ints) -> Iterator[Ramp]:
    """`lanes` are flat positions in (moves, FACTORS)."""
    numbers, factors = np.divmod(lanes, len(FACTORS))
    for number, move in enumerate(moves):
        for position in np.flatnonzero(move.sizes).tolist() if move.length else []:
            sizes = np.where(numbers == number, FACTORS[factors] * move.sizes[position], 0.0)
            yield Ramp(move.kind, position, sizes, 0.0, move.length, 0, ceil(move.length))


def _can_happen(plant: Plant, loads: Floats) -> Bools:
    """For each row of loads, whether every disturbance stays within its min and max."""
    bounds = np.reshape([item.bounds for item in plant.spec.disturbances.values()], (-1, 2))
    low, high = (bounds.T - plant.nominal_disturbances) * (1 + _ROUNDING)
    disturbances = loads[:, len(plant.inputs) :]
    return np.asarray(((low <= disturbances) & (disturbances <= high)).all(axis=1))


def _may_be_asked(problem: Problem, setpoints: Floats) -> Bools:
    """For each row of set points, whether all lie within their bounds."""
    low, high = np.transpose([problem.limits.bounded.get(name, (-np.inf, np.inf)) for name in problem.plant.outputs])
    return np.asarray(((low <= setpoints) & (setpoints <= high)).all(axis=1))


@dataclass(frozen=True)
class _Bench:
    moves: list[_Move]
    tried: Bools
    """(moves, FACTORS): each is a lane of the hold."""
    hold: Hold | None


@lru_cache(maxsize=4)
def _bench(problem: Problem, wired: WiredPlant, steering: Steering) -> _Bench:
    plant, moves = problem.plant, list(_moves(wired))
    if not moves:
        return _Bench(moves, np.zeros((0, len(FACTORS)), dtype=bool), None)
    start = SteadyStates.at_start(plant.repeated(len(moves) * len(FACTORS)))
    outputs, loads = start.outputs.copy(), start.loads.copy()
    for number, move in enumerate(moves):
        changed = outputs if move.kind == "step" else loads
        changed[number * len(FACTORS) : (number + 1) * len(FACTORS)] += np.outer(FACTORS, move.sizes)
    steady = reach(start, outputs, loads, plant.parameters, directions(steering))
    possible = steady.reachable_with_reserve & _can_happen(plant, loads) & _may_be_asked(problem, outputs)
    reachable = np.logical_and.accumulate(possible.reshape(len(moves), -1), axis=1)
    largest = np.arange(len(FACTORS)) == reachable.sum(axis=1, keepdims=True) - 1
    tried = reachable & (_ALWAYS | largest)
    lanes = np.flatnonzero(tried)
    if not len(lanes):
        return _Bench(moves, tried, None)
    scenario = Scenario(name="stress", duration=wired.horizon * problem.sample_time, events=[])
    experiment = lay_out(scenario, wired.plant.repeated(len(lanes)), "stress")
    experiment = replace(
        experiment, setpoints=outputs[lanes, None], loads=loads[lanes, None], ramps=tuple(_ramps(moves, lanes))
    )
    return _Bench(moves, tried, Hold(problem, wired, experiment, 0, steady.take(lanes)))


def _broken_limit(hold: Hold, run: Recording, setpoints: Floats) -> str | None:
    """What one run does that the study's limits on overshoot and bounds forbid, in words."""
    plant, limits = hold.wired.plant, hold.problem.limits
    steps = setpoints - plant.rest[0, : len(setpoints)]
    overshoot = 100 * ((run.y - setpoints)[:, steps != 0] / steps[steps != 0]).max(initial=0.0)
    if OVERSHOOT.breaks(overshoot, limits.overshoot):
        return f"overshoots by {quantity(overshoot, '%', 3)}, above the limit of {limits.overshoot:g} %"
    return next((f"leaves a bound: {item}" for item in excursions(hold.wired, [run]) if item.beyond), None)


def _broken_limits(hold: Hold, controller: Controller) -> list[str | None]:
    """For each lane."""
    limits, setpoints = hold.problem.limits, hold.experiment.setpoints[:, 0]
    if limits.overshoot is None and not limits.bounded:
        return [None] * len(setpoints)
    runs = hold.wired.simulator.record(controller, stages(hold.experiment, 0)[0])
    return [_broken_limit(hold, Recording(*(part[i] for part in runs)), asked) for i, asked in enumerate(setpoints)]


def stress_test(problem: Problem, controller: Controller) -> list[Stress]:
    bench = _bench(problem, problem.wired_plant(controller), steering(problem.wired_plant(controller), controller))
    losses, breaches = np.full((2, *bench.tried.shape), None)
    if bench.hold:
        ending = bench.hold.end(controller).ending
        losses[bench.tried] = np.where(ending.wrong, [Outcome(item).words for item in ending.outcome], losses.flat[0])
        breaches[bench.tried] = _broken_limits(bench.hold, controller)
    found = []
    for move, tried, lost, broken in zip(bench.moves, bench.tried, losses, breaches, strict=True):
        names = problem.plant.outputs if move.kind == "step" else names_of(problem.plant.signals.inputs)
        failures = [
            (factor, loss, breach)
            for factor, loss, breach in zip(FACTORS.tolist(), lost, broken, strict=True)
            if loss or breach
        ]
        fails, loss, breach = failures[0] if failures else (None, None, None)
        stress = Stress(
            kind=move.kind,
            sizes={name: float(size) for name, size in zip(names, move.sizes, strict=True) if size},
            reversed=move.reversed,
            over=move.length * problem.sample_time,
            tried=float(FACTORS[tried].max(initial=0.0)),
            recovers=float(FACTORS[tried & np.less(FACTORS, fails or np.inf)].max(initial=0.0)),
            fails=fails,
            how=loss or breach,
        )
        if breach and not loss:
            stress.only_breaks_a_limit = True
            stress.lost_at, stress.lost_how, _ = next((item for item in failures if item[1]), (None, None, None))
        found.append(stress)
    return found
