"""Decoupling: static, with G(0)⁻¹ ahead of one PI or PID a loop; or dynamic, with G⁻¹ shaped to a diagonal target."""

from collections.abc import Iterator
from math import factorial
from typing import Any, Literal

import numpy as np

from tuner.arrays import Floats
from tuner.assessment.problem import Problem
from tuner.controllers import PID
from tuner.controllers.pid import DERIVATIVE_RATIO
from tuner.errors import NotApplicableError
from tuner.plants.analysis import rational
from tuner.search import Found, Knob, Search, Settings
from tuner.spec.fields import Positive
from tuner.strategies.base import Design, Options, Strategy, Terms, position, require_controllable
from tuner.strategies.starting import Assemble, loop_knobs, scan_loops

_ORDER = 4
"""Terms kept of each power series in s."""


class DecouplingOptions(Options):
    mode: Literal["best", "static", "dynamic"] = "best"
    """`best` tries both and keeps the one with the lower cost."""
    terms: Terms = "pi"
    time_constants: dict[str, Positive] = {}
    """By output, the closed loops' time constants in the textbook dynamic design."""

    def check(self, problem: Problem) -> None:
        for name in self.time_constants:
            position(name, problem.plant.outputs, "output", "time_constants")


def _product(a: Floats, b: Floats) -> Floats:
    """Of two power series, whose first axis is the power."""
    return np.array([sum(a[i] * b[k - i] for i in range(k + 1)) for k in range(len(a))])


def _reciprocal(series: Floats) -> Floats:
    result = [1 / series[0]]
    for k in range(1, len(series)):
        result.append(-sum(series[i] * result[k - i] for i in range(1, k + 1)) / series[0])
    return np.array(result)


class _Dynamic:
    """C = G⁻¹·diag(q/(1 − q)) for the target closed loops q = (what cannot be inverted)/(Tᵢs + 1).

    C is cut down to its integral, proportional and derivative terms. Nothing is lost by that where every state is
    measured and there is no dead time: then C is a PI matrix.
    """

    def __init__(self, problem: Problem, terms: Terms) -> None:
        analysis, plant = problem.analysis, problem.plant
        if (analysis.poles.real >= 0).any():
            raise NotApplicableError("Dynamic decoupling would cancel a pole that is not stable.")
        self.terms = terms
        a, b, c, d = rational(plant, 3)
        moments: list[Floats] = []
        power: Any = b
        for k in range(_ORDER):
            power = np.linalg.solve(a, power)
            moments.append((d * (k == 0) - c @ power) * plant.sample_time**k)
        inverse = [np.linalg.pinv(moments[0], rcond=1e-14)]
        for k in range(1, _ORDER):
            inverse.append(-inverse[0] @ sum(moments[i] @ inverse[k - i] for i in range(1, k + 1)))
        self.inverse = np.array(inverse) * plant.input_scales[:, None] / plant.output_scales

        # No output can answer sooner than its quickest path allows.
        inputs, sensors = (delays[0] for delays in plant.delays)
        paths = plant.scaled.item(0).at(1 / problem.rig().horizon) != 0
        self.delays = np.where(paths, inputs, np.inf).min(axis=1) + sensors
        self.kept = np.array([(-self.delays) ** k / factorial(k) for k in range(_ORDER)])
        zeros = analysis.zeros[analysis.zeros.real > 0] if np.ptp(inputs) == 0 else analysis.zeros[:0]
        for zero in zeros:
            all_pass = np.array([1.0, *(2 * (-1 / zero) ** np.arange(1, _ORDER))])
            self.kept = _product(self.kept, all_pass[:, None])
        self.kept = self.kept.real
        kinds = ["the dead time"] * bool(self.delays.any()) + ["the right-half-plane zero"] * bool(len(zeros))
        self.notes = [f"Dynamic decoupling keeps {' and '.join(kinds)} in its target response."] if kinds else []
        fastest = np.abs(analysis.poles).max(initial=1 / plant.sample_time)
        self.textbook_times = np.maximum(-2 * self.kept[1], max(1 / fastest, 4 * plant.sample_time))

    def __call__(self, settings: Settings) -> PID:
        times = settings["time_constant"]
        target = _product(self.kept[:, None], np.array([(-times) ** k for k in range(_ORDER)]))
        loops = _product(target[:-1], _reciprocal(-target[1:]))  # s·q/(1 − q)
        ki, kp, kd = _product(self.inverse[:-1, None], loops[:, :, None, :])
        if self.terms == "pi":
            return PID(kp, ki)
        return PID(kp, ki, kd, np.abs(kd).max(axis=1) / np.abs(kp).max(axis=1) / DERIVATIVE_RATIO)


def static_decoupler(problem: Problem) -> tuple[Floats, Assemble]:
    """G(0)⁻¹ (inputs, outputs), and the controllers that have one PI or PID a loop behind it."""
    plant = problem.plant
    scaled = problem.analysis.gain * plant.input_scales / plant.output_scales[:, None]
    rows = np.abs(scaled).max(axis=1)
    routing = np.linalg.pinv(scaled / rows[:, None], rcond=1e-14) / rows
    routing = routing * plant.input_scales[:, None] / plant.output_scales

    def build(settings: Settings) -> PID:
        kc, td = settings["kc"], settings.get("td", 0.0)
        gains = (routing * gain[:, None] for gain in (kc, kc / settings["ti"], kc * td))
        return PID(*gains, tf=td / settings.get("n", 1.0))  # type: ignore[misc]

    return routing, build


def _static(problem: Problem, terms: Terms, search: Search) -> Found:
    routing, build = static_decoupler(problem)
    start = scan_loops(problem, search, routing, build, derivative=terms == "pid")
    return search.optimise(loop_knobs(problem, start.settings), build)


def _design(problem: Problem, options: DecouplingOptions, search: Search) -> Iterator[Design]:
    require_controllable(problem)
    outputs, notes = problem.plant.outputs, []
    results: list[tuple[Found, str]] = []
    if options.mode != "static":
        try:
            dynamic = _Dynamic(problem, options.terms)
        except NotApplicableError as reason:
            notes = [f"{reason} This is static decoupling instead."]
        else:
            times = np.array(
                [options.time_constants.get(*pair) for pair in zip(outputs, dynamic.textbook_times, strict=True)]
            )
            details = {"mode": "dynamic", "knobs": {"time_constant": times.tolist()}}
            yield Design(dynamic({"time_constant": times[None]}).take(0), True, details, dynamic.notes)
            start = search.best_of({"time_constant": np.geomspace(0.03, 300, 32)[:, None] * times}, dynamic)
            knobs = {"time_constant": Knob(start.settings["time_constant"], [outputs])}
            results.append((search.optimise(knobs, dynamic), "dynamic"))
    if options.mode != "dynamic" or not results:
        results.append((_static(problem, options.terms, search), "static"))
    found, mode = min(results, key=lambda result: result[0].merit)
    if len(results) > 1:
        notes = [f"This is {mode} decoupling, which did better here than the other kind."]
    yield Design.of(found, notes + (dynamic.notes if mode == "dynamic" else []), mode=mode)


DECOUPLING = Strategy("Static or dynamic decoupling", "pid", DecouplingOptions, _design, effort=2)
