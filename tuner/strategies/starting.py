"""A first stable set of loops for any plant, stable or not, from which the searches start."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from tuner.arrays import Floats
from tuner.assessment.places import visited_plants
from tuner.assessment.problem import Problem
from tuner.controllers import PID
from tuner.search import Found, Knob, Search, Settings

Assemble = Callable[[Settings], PID]
"""From `kc`, `ti` and perhaps `td` and `n`, each (batch, outputs), to controllers."""
ROUGHLY = 5e-3
"""The tolerance of a stage that only gives the next its start."""


def paired(problem: Problem, inputs: list[int]) -> tuple[Floats, Assemble]:
    """The routing (inputs, outputs) in which output i drives `inputs[i]`, and its decentralised controllers."""
    count = len(problem.plant.inputs)
    return np.eye(count)[:, inputs], lambda s: PID.of_loops(
        inputs, count, s["kc"], s["ti"], s.get("td", 0.0), s.get("n")
    )


def scan_loops(
    problem: Problem, search: Search, routing: Floats, assemble: Assemble, derivative: bool = False
) -> Found:
    """Try crossover frequencies and integral times: for all loops together, and then for each by itself.

    Loop i acts on the inputs through column i of `routing` (inputs, outputs). The settings include `crossover`.
    """
    rig, plant, names = problem.rig(), problem.plant, problem.plant.outputs
    scaled = routing / plant.input_scales[:, None] * plant.output_scales
    angles = np.geomspace(1 / rig.horizon, 1.5, 16)
    # Where the plant's gain moves, a loop must be made for the highest gain that it will meet.
    responses = visited_plants(problem, PID(routing, routing)).sampled.response(angles)[0]
    sizes = np.abs(np.einsum("pijw,ji->pwi", responses, scaled)).max(axis=0)
    shapes = product(range(len(angles)), (0.3, 1.5, 5.0, 25.0), (0.1, 0.5, 2.0) if derivative else (0.0,))
    which, reset, rate = np.array(list(shapes)).T[..., None]
    crossover = angles[which.astype(int)] / problem.sample_time + 0 * sizes[:1]
    menu = {
        "kc": 1 / (sizes[which[:, 0].astype(int)] * np.hypot(1, rate - 1 / reset)),
        "ti": reset / crossover,
        "crossover": crossover,
    }
    if derivative:
        menu |= {"td": rate / crossover, "n": 5 + 0 * crossover}

    def signed(signs: Floats) -> Settings:
        return menu | {"kc": menu["kc"] * signs}

    signs = np.sign(np.diag(problem.analysis.gain @ routing))
    # An unstable pole turns the sign that a loop needs against its steady-state gain.
    flips = (1, -1) if problem.analysis.unstable else (1,)
    patterns = list(product(flips, repeat=len(names))) if len(names) <= 3 else [(flip,) for flip in flips]
    best = min(search.best_of(signed(signs * pattern), assemble) for pattern in patterns)
    for loop, flip in product(np.argsort(names) if len(names) > 1 else [], flips):
        mine = np.arange(len(names)) == loop
        options = {name: np.where(mine, value, best.settings[name]) for name, value in signed(signs * flip).items()}
        best = min(best, search.best_of(options, assemble))
    return best


def longest_reset(problem: Problem) -> float:
    """A loop needs its integral to hold a set point, even where the scenarios are too short to show it."""
    return 10 * problem.rig().horizon * problem.sample_time


def loop_knobs(problem: Problem, settings: Settings) -> dict[str, Knob]:
    longest = longest_reset(problem)
    ranges = {"kc": (None, None), "ti": (None, longest), "td": (None, longest / 40), "n": (0.1, 100.0)}
    return {
        name: Knob(settings[name], [problem.plant.outputs], low=low, high=high)
        for name, (low, high) in ranges.items()
        if name in settings
    }


def improve_loops(
    problem: Problem, search: Search, loops: Assemble, start: Settings, generations: int | None = None
) -> Found:
    """A quick search from `start`. Settings that are no knobs, such as `crossover`, are kept."""
    found = search.minimise(loop_knobs(problem, start), loops, tolerance=4 * ROUGHLY, generations=generations)
    return replace(found, settings=start | found.settings)


def loop_start(problem: Problem, search: Search, routing: Floats, loops: Assemble, derivative: bool) -> Settings:
    """Where a search of one PI or PID a loop starts."""
    start = scan_loops(problem, search, routing, loops).settings
    if not derivative:
        return start

    improved = partial(improve_loops, problem, search, loops, generations=30)
    # From the best PI, so that a PID never does worse; and afresh, since on a ringing plant that PI is all integral.
    from_pi = improved(start).settings | {"td": 0.15 / start["crossover"], "n": np.ones_like(start["kc"])}
    return min(improved(from_pi), improved(scan_loops(problem, search, routing, loops, True).settings)).settings
