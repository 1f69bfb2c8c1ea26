"""PID with every gain free: what the family can do at best, and so the yardstick for the rules."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Literal, cast

import numpy as np
from pydantic import StrictBool

from tuner.arrays import Bools, Floats
from tuner.controllers import PID
from tuner.judge.problem import Problem
from tuner.strategies.base import Design, Paired, Strategy, WithFeedforward
from tuner.strategies.pid.decoupling_matrices import static_decoupler
from tuner.strategies.search import Found, Knob, Search, Settings
from tuner.strategies.search.knobs import near
from tuner.strategies.starting import Assemble, LoopSearch, loop_knobs

_PID_WORKLOAD = 2.5
"""How much longer a PID takes to search than a PI."""
_FULL_WORKLOAD = 3
"""How much longer full gain matrices take than one loop an output."""

# A gain at or near zero still needs a step that moves it. These floors compare the terms at the crossover frequency.
_LEAST_P_OVER_I = 0.3
_LEAST_I_OVER_P = 0.02
_LEAST_D_OVER_P = 0.2
_GAIN_STEP = 0.2
"""A search's first move, as a share of a gain's size."""

# The derivative's filter time, times the crossover frequency.
_FAST_FILTER = 0.005
_FIRST_FILTER = 0.02
_SLOW_FILTER = 0.15
_SLOWEST_FILTER = 10
_FASTEST_FILTER_SAMPLES = 1e-3
"""So short a filter is as good as none."""

_TOLERANCE = 2e-3
"""Looser than a single search's, since there are many."""
_OTHER_VALLEY = 0.02
"""Searches whose costs differ by more than this share ended in different valleys."""
_NOTABLE_SAVING = 0.01
"""The share of the cost that a restart must save to count as progress."""
_RESTARTS = 12
"""At the most."""
_PATIENCE = 6
"""Restarts in a row without progress, after which the search gives up."""
_MANY_GAINS = 9
"""Entries of a gain matrix beyond which restarts would take too long."""
_NARROW_EVERY = 3
"""Every third restart is narrow, and slides along the best valley. The rest are wide, and look for other valleys."""
# Factors on a restart's steps. A PID needs no longer ones, since each of its wide restarts has other filters.
_NARROW_SPREAD = 0.5
_WIDE_PI_SPREAD = 4.0


class OptimalOptions(Paired, WithFeedforward):
    terms: Literal["pid", "pi", "pd", "p", "i"] = "pid"
    structure: Literal["decentralised", "full"] = "decentralised"
    """One input for each output, or every input acting on every output's error."""
    setpoint_weights: StrictBool = False
    """Also search b, the share of a set-point step that the proportional term sees. Otherwise it is 1."""

    @property
    def workload(self) -> float:
        for_terms = _PID_WORKLOAD if self.terms == "pid" else 1.0
        for_structure = _FULL_WORKLOAD if self.structure == "full" else 1
        return for_terms * for_structure


def _matrix_knobs(problem: Problem, pid: PID, crossover: Floats, derivative: bool, spread: float) -> dict[str, Knob]:
    """Every gain, in steps sized by the largest gains in its row and its column.

    `crossover` (outputs,) is in radians per time unit. `spread` is a factor on the steps.
    """
    plant = problem.plant
    scales = plant.input_scales[:, None] / plant.output_scales
    kp_size = np.maximum(np.abs(pid.kp), _LEAST_P_OVER_I * np.abs(pid.ki) / crossover)
    ki_size = np.maximum(np.abs(pid.ki), _LEAST_I_OVER_P * kp_size * crossover)
    sizes = {"kp": kp_size, "ki": ki_size}
    if derivative:
        sizes["kd"] = np.maximum(np.abs(pid.kd), _LEAST_D_OVER_P * kp_size / crossover)
    knobs = {}
    for name, size in sizes.items():
        scaled = size / scales
        row_sizes = scaled.max(axis=1, keepdims=True)
        row_sizes = np.where(row_sizes > 0, row_sizes, row_sizes.max())  # An unused input must be able to join in.
        column_shares = (scaled / row_sizes).max(axis=0)
        step = _GAIN_STEP * spread * row_sizes * column_shares * scales
        knobs[name] = Knob(getattr(pid, name), [plant.inputs, plant.outputs], step, log=False)
    if derivative:
        start = np.where(pid.tf > 0, pid.tf, _FIRST_FILTER / crossover)
        fastest = _FASTEST_FILTER_SAMPLES * problem.sample_time
        knobs["tf"] = Knob(start, [plant.outputs], low=fastest, high=_SLOWEST_FILTER / crossover)
    return knobs


def _matrices(settings: Settings) -> PID:
    return PID(**settings)


def _slow_filters(outputs: list[str], turn: int) -> Bools:
    """Which outputs get a slow filter (outputs,). Successive turns go through every combination.

    The output that is first by name alternates fastest, so the order of the plant's signals does not matter.
    """
    combinations = list(product((False, True), repeat=len(outputs)))
    combination = combinations[turn % len(combinations)]
    is_slow = dict(zip(sorted(outputs, reverse=True), combination, strict=True))
    return np.array([is_slow[name] for name in outputs])


class _Valleys:
    """Searches of full gain matrices from several starts. The cost often has more than one valley."""

    def __init__(self, problem: Problem, search: Search, crossover: Floats, extra_knobs: dict[str, Knob]) -> None:
        self.problem = problem
        self.search = search
        self.crossover = crossover
        self.extra_knobs = extra_knobs
        non_minimum_phase = bool((problem.analysis.zeros.real > 0).any())
        self.expects_several = non_minimum_phase

    def knobs(self, start: Found, derivative: bool, spread: float = 1.0) -> dict[str, Knob]:
        pid = cast(PID, start.controller)
        return _matrix_knobs(self.problem, pid, self.crossover, derivative, spread) | self.extra_knobs

    def follow(self, start: Found, derivative: bool, spread: float = 1.0) -> Found:
        return self.search.improve(self.knobs(start, derivative, spread), _matrices, tolerance=_TOLERANCE)

    def lowest(self, starts: list[Found], derivative: bool) -> Found:
        """Where the starts end in different valleys, or the plant is non-minimum phase, it goes on looking."""
        ends = [self.follow(start, derivative) for start in starts]
        best = min(ends)
        if best.lead_over(max(ends)) > _OTHER_VALLEY:
            self.expects_several = True
        if not self.expects_several or np.size(best.settings["kp"]) > _MANY_GAINS:
            return best

        wide_restarts = 0
        last_progress = 0
        for restart in range(1, _RESTARTS + 1):
            if restart % _NARROW_EVERY == 0:
                end = self.follow(best, derivative, _NARROW_SPREAD)
            else:
                wide_restarts += 1
                end = self._look_elsewhere(starts[0], derivative, wide_restarts)
            if end.lead_over(best) > _NOTABLE_SAVING:
                last_progress = restart
            best = min(best, end)
            if restart - last_progress >= _PATIENCE:
                break
        return best

    def _look_elsewhere(self, start: Found, derivative: bool, turn: int) -> Found:
        if not derivative:
            return self.follow(start, derivative, _WIDE_PI_SPREAD)
        # Each choice of fast and slow filters is a valley of its own.
        slow = _slow_filters(self.problem.plant.outputs, turn)
        filter_times = np.where(slow, _SLOW_FILTER, _FAST_FILTER) / self.crossover
        filtered = replace(cast(PID, start.controller), tf=filter_times)
        return self.follow(replace(start, controller=filtered), derivative)


def _with_only(terms: str, loops: Assemble) -> Assemble:
    """Without a proportional term, `kc` is the integral gain."""

    def assemble(settings: Settings) -> PID:
        if "i" not in terms:
            return loops(settings | {"ti": np.full_like(settings["kc"], np.inf)})
        if "p" not in terms:
            return replace(loops({"kc": settings["kc"], "ti": np.ones_like(settings["kc"])}), kp=0.0)
        return loops(settings)

    return assemble


def _fewer_terms(problem: Problem, options: OptimalOptions, search: Search) -> Found:
    """A P, a PD or an I controller."""
    terms = options.terms
    every_term = LoopSearch.paired(search, options.inputs(problem))
    loops = replace(every_term, assemble=_with_only(terms, every_term.assemble))
    if terms == "i":  # The scan gives a gain and a reset time, of which only the ratio counts.
        scan = replace(loops, assemble=lambda both: loops.assemble({"kc": both["kc"] / both["ti"]})).scan().settings
        start = {"kc": scan["kc"] / scan["ti"]}
    else:
        scan = loops.scan(derivative="d" in terms).settings
        start = {name: value for name, value in scan.items() if name != "ti"}
    if options.structure == "decentralised" or len(problem.plant.inputs) == 1:
        return _optimal_loops(loops, start, options)

    pid = cast(PID, loops.improve(start).controller)
    knobs = _matrix_knobs(problem, pid, scan["crossover"], "d" in terms, spread=1.0)
    del knobs["kp" if terms == "i" else "ki"]
    return search.optimise(knobs | _weight_knobs(problem, options), lambda settings: PID(**{"kp": 0.0, **settings}))


def _weight_knobs(problem: Problem, options: OptimalOptions) -> dict[str, Knob]:
    if not options.setpoint_weights:
        return {}
    return {"b": Knob(1.0, [problem.plant.outputs], step=0.2, log=False, low=0.0, high=2.0)}


def _optimal_loops(loops: LoopSearch, start: Settings, options: OptimalOptions) -> Found:
    problem = loops.search.problem
    knobs = loop_knobs(problem, start) | _weight_knobs(problem, options)
    return loops.search.optimise(knobs, lambda settings: replace(loops.assemble(settings), b=settings.get("b", 1.0)))


def _pi_or_pid(problem: Problem, options: OptimalOptions, search: Search) -> Found:
    derivative = options.terms == "pid"
    loops = LoopSearch.paired(search, options.inputs(problem))
    if options.structure == "decentralised" or len(problem.plant.inputs) == 1:
        return _optimal_loops(loops, loops.start(derivative), options)

    paired_pi = loops.tuned(derivative=False)
    decoupled_pi = static_decoupler(search).tuned(derivative=False)
    valleys = _Valleys(problem, search, paired_pi.settings["crossover"], _weight_knobs(problem, options))
    found = valleys.lowest([paired_pi, decoupled_pi], derivative=False)
    if derivative:
        found = valleys.lowest([found, loops.tuned(derivative=True)], derivative=True)
    knobs = near(valleys.knobs(found, derivative), found.settings, reach=1.0)
    return search.optimise(knobs, _matrices, generations=0)


def _design(problem: Problem, options: OptimalOptions, search: Search) -> Iterator[Design]:
    tune = _pi_or_pid if options.terms in ("pi", "pid") else _fewer_terms
    yield Design.of(tune(problem, options, search))


OPTIMAL_PID = Strategy("P, I, PD, PI or PID with every gain searched", "pid", OptimalOptions, _design)
