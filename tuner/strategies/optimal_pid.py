"""PID with every gain free: what the family can do at best, and so the yardstick for the rules."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, cast

import numpy as np
from pydantic import StrictBool

from tuner.arrays import Floats
from tuner.assessment.problem import Problem
from tuner.controllers import PID
from tuner.search import Found, Knob, Search, Settings
from tuner.strategies.base import Design, Paired, Strategy, Terms
from tuner.strategies.decoupling import static_decoupler
from tuner.strategies.starting import Assemble, improve_loops, loop_knobs, loop_start, paired

_RESTARTS, _PATIENCE = 12, 6
"""Restarts at the most, and in a row without a gain."""
_MANY_GAINS = 9
"""Entries of a gain matrix beyond which restarts would take too long."""


class OptimalOptions(Paired):
    terms: Terms = "pid"
    structure: Literal["decentralised", "full"] = "decentralised"
    """One input for each output, or every input acting on every output's error."""
    setpoint_weights: StrictBool = False
    """Also search b, the share of a set-point step that the proportional term sees. Otherwise it is 1."""

    @property
    def workload(self) -> float:
        return (2.5 if self.terms == "pid" else 1.0) * (3 if self.structure == "full" else 1)


def _matrix_knobs(problem: Problem, pid: PID, crossover: Floats, derivative: bool, spread: float) -> dict[str, Knob]:
    """Every gain, in steps sized by the largest gains in its row and its column."""
    plant = problem.plant
    scales = plant.input_scales[:, None] / plant.output_scales
    kp = np.maximum(np.abs(pid.kp), 0.3 * np.abs(pid.ki) / crossover)
    sizes = {"kp": kp, "ki": np.maximum(np.abs(pid.ki), 0.02 * kp * crossover)}
    if derivative:
        sizes["kd"] = np.maximum(np.abs(pid.kd), 0.2 * kp / crossover)
    knobs = {}
    for name, size in sizes.items():
        rows = (size / scales).max(axis=1, keepdims=True)
        rows = np.where(rows > 0, rows, rows.max())
        step = 0.2 * spread * rows * (size / scales / rows).max(axis=0) * scales
        knobs[name] = Knob(getattr(pid, name), [plant.inputs, plant.outputs], step, log=False)
    if derivative:
        start = np.where(pid.tf > 0, pid.tf, 0.02 / crossover)
        knobs["tf"] = Knob(start, [plant.outputs], low=1e-3 * problem.sample_time, high=10 / crossover)
    return knobs


def _matrices(settings: Settings) -> PID:
    return PID(**settings)


class _Valleys:
    """Searches of full gain matrices from several starts. The cost often has more than one valley."""

    def __init__(self, problem: Problem, search: Search, crossover: Floats, extra: dict[str, Knob]) -> None:
        self.problem, self.search, self.crossover, self.extra = problem, search, crossover, extra
        self.rugged = bool((problem.analysis.zeros.real > 0).any())

    def knobs(self, start: Found, derivative: bool, spread: float = 1.0) -> dict[str, Knob]:
        return _matrix_knobs(self.problem, cast(PID, start.controller), self.crossover, derivative, spread) | self.extra

    def follow(self, start: Found, derivative: bool, spread: float = 1.0) -> Found:
        return self.search.minimise(self.knobs(start, derivative, spread), _matrices, tolerance=2e-3)

    def lowest(self, starts: list[Found], derivative: bool) -> Found:
        """Where the starts end in different valleys, or the plant is non-minimum phase, it goes on looking."""
        ends = [self.follow(start, derivative) for start in starts]
        self.rugged |= max(ends).merit - min(ends).merit > 0.02
        hopeful = self.rugged and np.size(ends[0].settings["kp"]) <= _MANY_GAINS
        attempt = last_gain = 0
        while hopeful and attempt < min(last_gain + _PATIENCE, _RESTARTS):
            best, attempt = min(ends), attempt + 1
            # Wide searches from the first start find other valleys; narrow ones from the best slide along this one.
            start, spread = (starts[0], 1.0 if derivative else 4.0) if attempt % 3 else (best, 0.5)
            if derivative and start is not best:  # Each choice of fast and slow filters is a valley of its own.
                slow = (attempt - attempt // 3) >> np.argsort(np.argsort(self.problem.plant.outputs)) & 1
                filtered = replace(cast(PID, start.controller), tf=np.where(slow, 0.15, 0.005) / self.crossover)
                start = replace(start, controller=filtered)
            ends.append(self.follow(start, derivative, spread))
            last_gain = attempt if ends[-1].merit < best.merit - 0.01 else last_gain
        return min(ends)


def _design(problem: Problem, options: OptimalOptions, search: Search) -> Iterator[Design]:
    inputs, derivative = options.inputs(problem), options.terms == "pid"
    routing, loops = paired(problem, inputs)
    weights = (
        {"b": Knob(1.0, [problem.plant.outputs], 0.2, log=False, low=0.0, high=2.0)} if options.setpoint_weights else {}
    )

    if options.structure == "decentralised" or len(problem.plant.inputs) == 1:
        knobs = loop_knobs(problem, loop_start(problem, search, routing, loops, derivative)) | weights
        yield Design.of(search.optimise(knobs, lambda settings: replace(loops(settings), b=settings.get("b", 1.0))))
        return

    def best_loops(routing: Floats, loops: Assemble, derivative: bool) -> Found:
        return improve_loops(problem, search, loops, loop_start(problem, search, routing, loops, derivative))

    starts = [best_loops(routing, loops, False), best_loops(*static_decoupler(problem), False)]
    valleys = _Valleys(problem, search, starts[0].settings["crossover"], weights)
    found = valleys.lowest(starts, False)
    if derivative:
        found = valleys.lowest([found, best_loops(routing, loops, True)], True)
    yield Design.of(search.confirm(found, valleys.knobs(found, derivative), _matrices))


OPTIMAL_PID = Strategy("PI or PID with every gain searched", "pid", OptimalOptions, _design)
