"""The decoupling strategy: four kinds of decoupler, each with a few knobs a loop, and the choice among them."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from tuner.arrays import Floats
from tuner.controllers import PID
from tuner.errors import NotApplicableError
from tuner.judge.problem import Problem
from tuner.plants.spec.fields import Positive
from tuner.strategies.base import Design, Paired, Strategy, Terms, position, require_controllable
from tuner.strategies.pid.decoupling_dynamic import DynamicDecoupler
from tuner.strategies.pid.decoupling_matrices import CrossoverDecoupler, integral_decoupler, static_decoupler
from tuner.strategies.search import Found, Knob, Search, Settings
from tuner.strategies.starting import LoopSearch, loop_knobs
from tuner.text import listed, quantity

Mode = Literal["static", "integral", "crossover", "dynamic"]

_MEANINGS: dict[Mode, str] = {
    "static": "G(0)⁻¹ acts on every term",
    "integral": "G(0)⁻¹ acts on the integral terms alone",
    "crossover": "G(0)⁻¹ acts on the integral terms, and a real approximation of G⁻¹ at the crossover on the others",
    "dynamic": "G⁻¹ is shaped so that each loop answers as a lag",
}
"""From the simplest kind to the most involved."""
_SAME_COST = 0.005
"""A kind must save more than this share of the cost to be preferred to a simpler one."""
_TIME_FACTORS = np.geomspace(0.03, 300, 32)
"""On the textbook time constants, to find where the search starts."""


class DecouplingOptions(Paired):
    mode: Literal["best", "static", "integral", "crossover", "dynamic"] = "best"
    """`best` tries every kind and keeps the one with the lowest cost. Only `integral` pairs outputs with inputs."""
    terms: Terms = "pi"
    time_constants: dict[str, Positive] = {}
    """By output, the closed loops' time constants in the textbook dynamic design."""

    def check(self, problem: Problem) -> None:
        super().check(problem)
        for name in self.time_constants:
            position(name, problem.plant.outputs, "output", "time_constants")


def _textbook_times(problem: Problem, options: DecouplingOptions, dynamic: DynamicDecoupler) -> Floats:
    defaults = zip(problem.plant.outputs, dynamic.textbook_times, strict=True)
    return np.array([options.time_constants.get(name, default) for name, default in defaults])


def _tune_dynamic(problem: Problem, search: Search, dynamic: DynamicDecoupler, times: Floats) -> Found:
    start = search.best_of({"time_constant": _TIME_FACTORS[:, None] * times}, dynamic)
    return search.optimise({"time_constant": Knob(start.settings["time_constant"], [problem.plant.outputs])}, dynamic)


def _tune_crossover(problem: Problem, search: Search, terms: Terms) -> Found:
    decoupler = CrossoverDecoupler(problem)

    def scanned(settings: Settings) -> PID:
        return decoupler(settings, np.sign(settings["kc"]))

    start = LoopSearch(search, decoupler.inverse_gain, scanned).scan(derivative=terms == "pid").settings
    knobs = loop_knobs(problem, start)
    del knobs["kc"]
    knobs["crossover"] = Knob(start["crossover"], [problem.plant.outputs], high=np.pi / problem.sample_time)
    return search.optimise(knobs, lambda settings: decoupler(settings, np.sign(start["kc"])))


def _tune_matrices(problem: Problem, options: DecouplingOptions, search: Search, mode: Mode) -> Found:
    if mode == "crossover":
        return _tune_crossover(problem, search, options.terms)
    loops = integral_decoupler(search, options.inputs(problem)) if mode == "integral" else static_decoupler(search)
    start = loops.scan(derivative=options.terms == "pid").settings
    return search.optimise(loop_knobs(problem, start), loops.assemble)


def _modes(problem: Problem, options: DecouplingOptions) -> list[Mode]:
    if options.mode != "best":
        return [options.mode]
    # A single loop has nothing to be decoupled from, so the three kinds of matrix are alike.
    return list(_MEANINGS) if len(problem.plant.outputs) > 1 else ["static", "dynamic"]


def _cost(found: Found) -> float | None:
    return found.merit.cost if found.within_limits else None


def _why(chosen: Mode, costs: dict[Mode, float | None]) -> str:
    what = f"This is {chosen} decoupling: {_MEANINGS[chosen]}."
    sound = [f"{mode} {quantity(cost, '', 3)}" for mode, cost in costs.items() if cost is not None]
    unsound = [mode for mode, cost in costs.items() if cost is None]
    if not sound:
        return f"{what} No kind was found within the limits, and this one came nearest."
    why = f"No other kind did notably better. The costs in the search: {', '.join(sound)}"
    return f"{what} {why}; {listed(unsound)} did not keep the limits." if unsound else f"{what} {why}."


def _design(problem: Problem, options: DecouplingOptions, search: Search) -> Iterator[Design]:
    require_controllable(problem)
    modes = _modes(problem, options)
    tuned: dict[Mode, Found] = {}
    notes = []
    refusal = None
    if "dynamic" in modes:
        modes.remove("dynamic")
        try:
            dynamic = DynamicDecoupler(problem, options.terms)
        except NotApplicableError as reason:
            refusal = str(reason)
            modes = modes or ["static"]
        else:
            times = _textbook_times(problem, options, dynamic)
            textbook = dynamic({"time_constant": times[None]}).take(0)
            details = {"mode": "dynamic", "knobs": {"time_constant": times.tolist()}}
            yield Design(textbook, textbook=True, details=details, notes=dynamic.notes)
            tuned["dynamic"] = _tune_dynamic(problem, search, dynamic, times)
    for mode in modes:
        tuned[mode] = _tune_matrices(problem, options, search, mode)

    costs = {mode: _cost(tuned[mode]) for mode in _MEANINGS if mode in tuned}
    lowest = min(tuned.values())
    chosen = next(mode for mode in costs if lowest.lead_over(tuned[mode]) <= _SAME_COST)
    if refusal:
        notes.append(f"{refusal} This is {chosen} decoupling instead.")
    if len(tuned) > 1:
        notes.append(_why(chosen, costs))
    if chosen == "dynamic":
        notes += dynamic.notes
    yield Design.of(tuned[chosen], notes, mode=chosen, mode_costs=costs)


DECOUPLING = Strategy(
    "Decoupling: static, on the integral terms, at the crossover, or dynamic",
    "pid",
    DecouplingOptions,
    _design,
    effort=3,
)
