"""A first stable set of loops for any plant, stable or not, from which the searches start."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from tuner.arrays import Floats
from tuner.controllers import PID
from tuner.judge.places import visited_plants
from tuner.judge.problem import Problem
from tuner.strategies.search import Found, Knob, Search, Settings

Assemble = Callable[[Settings], PID]
"""From `kc`, `ti` and perhaps `td` and `n`, each (batch, outputs), to controllers."""
ROUGHLY = 5e-3
"""The tolerance of a stage that only gives the next its start."""
_QUICK_TOLERANCE = 4 * ROUGHLY
_QUICK_GENERATIONS = 30
"""Enough to tell which of two starts is the better."""

_SCAN_FREQUENCIES = 16
_HIGHEST_CROSSOVER = 1.5
"""In radians per sample: about half the Nyquist frequency, beyond which sampling leaves no phase margin."""
# Ti and Td, times the crossover frequency: from a term that dominates there to one that hardly shows.
_SCAN_TI = (0.3, 1.5, 5.0, 25.0)
_SCAN_TD = (0.1, 0.5, 2.0)
_SCAN_N = 5.0
"""A moderate filter, so that noise gain does not rule out every derivative."""
_FEW_LOOPS = 3
"""Up to this many, every combination of the loops' signs is tried."""
_FIRST_TD = 0.15
"""Td times the crossover frequency, for a derivative that hardly disturbs the PI that it is added to."""

_LONGEST_TI_HORIZONS = 10
_LONGEST_TI_OVER_TD = 40
"""This keeps Td within a quarter of the horizon."""
# From a derivative that is filtered away to one that is hardly filtered.
_LOWEST_N = 0.1
_HIGHEST_N = 100.0


def _scan_grid(problem: Problem, routing: Floats, derivative: bool) -> Settings:
    """Settings (batch, outputs), with `kc` positive, that give each loop a gain of 1 at a `crossover` frequency."""
    plant = problem.plant
    scaled_routing = routing / plant.input_scales[:, None] * plant.output_scales
    angles = np.geomspace(1 / problem.wired_plant().horizon, _HIGHEST_CROSSOVER, _SCAN_FREQUENCIES)
    # Where the plant's gain moves, a loop must be made for the highest gain that it will meet.
    responses = visited_plants(problem, PID(routing, routing)).sampled.response(angles)[0]
    loop_responses = np.einsum("pijw,ji->pwi", responses, scaled_routing)  # (plants, angles, outputs)
    plant_gains = np.abs(loop_responses).max(axis=0)

    grid = np.array(list(product(range(len(angles)), _SCAN_TI, _SCAN_TD if derivative else (0.0,))))
    angle_index = grid[:, 0].astype(int)
    relative_ti = grid[:, 1, None]
    relative_td = grid[:, 2, None]
    frequencies = angles[angle_index, None] / problem.sample_time
    crossover = np.tile(frequencies, len(plant.outputs))
    pid_gain_over_kc = np.hypot(1, relative_td - 1 / relative_ti)
    settings = {
        "kc": 1 / (plant_gains[angle_index] * pid_gain_over_kc),
        "ti": relative_ti / crossover,
        "crossover": crossover,
    }
    if derivative:
        settings["td"] = relative_td / crossover
        settings["n"] = np.full_like(crossover, _SCAN_N)
    return settings


def longest_reset(problem: Problem) -> float:
    """The longest Ti. A loop needs its integral to hold a set point, even where no scenario lasts to show it."""
    return _LONGEST_TI_HORIZONS * problem.wired_plant().horizon * problem.sample_time


def loop_knobs(problem: Problem, settings: Settings) -> dict[str, Knob]:
    """A knob (outputs,) for each of `kc`, `ti`, `td` and `n` that is among the settings."""
    longest_ti = longest_reset(problem)
    ranges = {
        "kc": (None, None),
        "ti": (None, longest_ti),
        "td": (None, longest_ti / _LONGEST_TI_OVER_TD),
        "n": (_LOWEST_N, _HIGHEST_N),
    }
    return {
        name: Knob(settings[name], [problem.plant.outputs], low=low, high=high)
        for name, (low, high) in ranges.items()
        if name in settings
    }


@dataclass(frozen=True)
class LoopSearch:
    """The first stages of a search of one PI or PID a loop.

    Their settings include `crossover`, in radians per time unit.
    """

    search: Search
    routing: Floats
    """(inputs, outputs): loop i acts on the inputs through column i."""
    assemble: Assemble

    @classmethod
    def paired(cls, search: Search, inputs: list[int]) -> Self:
        """Of the decentralised controllers in which output i drives `inputs[i]`."""
        count = len(search.problem.plant.inputs)

        def assemble(loops: Settings) -> PID:
            return PID.of_loops(inputs, count, loops["kc"], loops["ti"], loops.get("td", 0.0), loops.get("n"))

        return cls(search, np.eye(count)[:, inputs], assemble)

    def scan(self, derivative: bool = False) -> Found:
        """Try crossover frequencies and integral times: for all loops together, and then for each by itself."""
        problem = self.search.problem
        outputs = problem.plant.outputs
        count = len(outputs)
        grid = _scan_grid(problem, self.routing, derivative)

        def signed(signs: Floats) -> Settings:
            return grid | {"kc": grid["kc"] * signs}

        signs = np.sign(np.diag(problem.analysis.gain @ self.routing))
        # An unstable pole turns the sign that a loop needs against its steady-state gain.
        flips = (1, -1) if problem.analysis.unstable else (1,)
        patterns = list(product(flips, repeat=count)) if count <= _FEW_LOOPS else [(flip,) for flip in flips]
        best = min(self.search.best_of(signed(signs * pattern), self.assemble) for pattern in patterns)
        if count == 1:
            return best

        for loop in np.argsort(outputs):
            this_loop = np.arange(count) == loop
            for flip in flips:
                varied = signed(signs * flip)
                candidates = {name: np.where(this_loop, varied[name], best.settings[name]) for name in varied}
                best = min(best, self.search.best_of(candidates, self.assemble))
        return best

    def improve(self, start: Settings, tolerance: float = _QUICK_TOLERANCE, generations: int | None = None) -> Found:
        """A search from `start`. Settings that are no knobs, such as `crossover`, are kept."""
        knobs = loop_knobs(self.search.problem, start)
        found = self.search.improve(knobs, self.assemble, tolerance=tolerance, generations=generations)
        return replace(found, settings=start | found.settings)

    def start(self, derivative: bool) -> Settings:
        """Where the search proper starts."""
        scanned_pi = self.scan().settings
        if not derivative:
            return scanned_pi
        # From the best PI, so that a PID never does worse; and afresh, as a ringing plant's PI is all integral.
        best_pi = self.improve(scanned_pi, generations=_QUICK_GENERATIONS).settings
        slight_derivative = {"td": _FIRST_TD / scanned_pi["crossover"], "n": np.ones_like(scanned_pi["kc"])}
        from_pi = self.improve(best_pi | slight_derivative, generations=_QUICK_GENERATIONS)
        afresh = self.improve(self.scan(derivative=True).settings, generations=_QUICK_GENERATIONS)
        return min(from_pi, afresh).settings

    def tuned(self, derivative: bool, tolerance: float = _QUICK_TOLERANCE) -> Found:
        return self.improve(self.start(derivative), tolerance)


def starting_pid(search: Search, inputs: list[int], derivative: bool, tolerance: float = ROUGHLY) -> Found:
    """One PI or PID a loop, for another family to start from. Its search is not counted."""
    with search.aside():
        return LoopSearch.paired(search, inputs).tuned(derivative, tolerance)


def mean_crossover(loops: Found) -> float:
    """The geometric mean over the loops, in radians per time unit."""
    return float(np.exp(np.log(loops.settings["crossover"]).mean()))
