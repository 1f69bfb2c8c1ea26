"""PID with every gain free: what the family can do at best, and so the yardstick for the rules."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import StrictBool

from tuner.assessment.problem import Problem
from tuner.controllers import PID
from tuner.search import Found, Knob, Search, Settings
from tuner.search.search import Build
from tuner.strategies.base import Design, Paired, Strategy, Terms
from tuner.strategies.starting import decentralised, loop_knobs, scan_paired

_ROUGHLY = 5e-3
"""The tolerance of a stage that only gives the next its start."""


class OptimalOptions(Paired):
    terms: Terms = "pid"
    structure: Literal["decentralised", "full"] = "decentralised"
    """One input for each output, or every input acting on every output's error."""
    setpoint_weights: StrictBool = False
    """Also search b, the share of a set-point step that the proportional term sees. Otherwise it is 1."""


def _with_derivative(settings: Settings, crossover: Settings) -> Settings:
    return settings | {"td": 0.15 / crossover["crossover"], "n": 1 + 0 * settings["kc"]}


def _matrix_knobs(problem: Problem, pid: PID, inputs: list[int], scan: Found, derivative: bool) -> dict[str, Knob]:
    """Every gain, in steps sized by the loops' own gains."""
    plant, crossover = problem.plant, scan.settings["crossover"]
    axes, loops = [plant.inputs, plant.outputs], (inputs, range(len(inputs)))

    def steps(per_loop: Settings) -> Settings:
        sizes = {}
        for name, values in per_loop.items():
            moves = values * plant.output_scales / plant.input_scales[inputs]
            per_input = np.full(len(plant.inputs), moves.mean())
            per_input[inputs] = moves
            sizes[name] = 0.2 * (per_input * plant.input_scales)[:, None] / plant.output_scales
        return sizes

    kp, ki, kd = (np.abs(gain[loops]) for gain in (pid.kp, pid.ki, pid.kd))
    kp = np.maximum(kp, 0.3 * ki / crossover)
    step = steps({"kp": kp, "ki": np.maximum(ki, 0.02 * kp * crossover), "kd": np.maximum(kd, 0.2 * kp / crossover)})
    knobs = {name: Knob(getattr(pid, name), axes, step[name], log=False) for name in ("kp", "ki", "kd")[: 2 + derivative]}
    if derivative:
        knobs["tf"] = Knob(np.maximum(pid.tf, 0.05 / crossover), [plant.outputs], low=1e-3 * problem.sample_time)
    return knobs


def _design(problem: Problem, options: OptimalOptions, search: Search) -> Iterator[Design]:
    inputs, derivative = options.inputs(problem), options.terms == "pid"
    full = options.structure == "full" and len(problem.plant.inputs) > 1
    loops = decentralised(problem, inputs)

    # Each stage starts from the last one's result, so that more freedom never ends in a worse design.
    scan = scan_paired(problem, search, inputs)
    knobs = loop_knobs(problem, scan.settings)
    build: Build = loops
    if derivative:
        pi = search.minimise(knobs, loops, tolerance=_ROUGHLY)
        start = _with_derivative(pi.settings, scan.settings)
        if not pi.within_limits:
            scan = scan_paired(problem, search, inputs, derivative=True)
            start = scan.settings
        knobs = loop_knobs(problem, start)
    if full:
        pid = search.minimise(knobs, loops, tolerance=_ROUGHLY).controller
        assert isinstance(pid, PID)
        knobs = _matrix_knobs(problem, pid, inputs, scan, derivative)
        build = lambda s: PID(s["kp"], s["ki"], s.get("kd", 0.0), s.get("tf", 0.0))  # noqa: E731
    if options.setpoint_weights:
        knobs["b"] = Knob(1.0, [problem.plant.outputs], 0.2, log=False, low=0.0, high=2.0)

    def weighted(settings: Settings) -> PID:
        pid = build(settings)
        assert isinstance(pid, PID)
        return replace(pid, b=settings["b"]) if "b" in settings else pid

    yield Design.of(search.optimise(knobs, weighted))


OPTIMAL_PID = Strategy("PI or PID with every gain searched", "pid", OptimalOptions, _design, effort=4)
