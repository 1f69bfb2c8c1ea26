"""Fuzzy strategies: Optuna searches the scaling factors, from those that make the controller equal to a tuned PI."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from tuner.assessment.problem import Problem
from tuner.controllers import FuzzyPI, SupervisedPID
from tuner.controllers.fuzzy import Inference
from tuner.controllers.fuzzy_pi import Form
from tuner.errors import InputError
from tuner.fuzzy import FuzzySystem, Surface, gain_supervisor, standard_pi, tabulate
from tuner.search import Knob, Search, Settings
from tuner.strategies.base import Design, Options, Paired, Strategy
from tuner.strategies.starting import ROUGHLY, loop_knobs, loop_start, paired

_LEAST_REACH = 0.003
"""A typical error covers at least this share of the error's range: several cells, on a crowded table."""


class WithSystem(Options):
    fis: FuzzySystem | None = None
    """A fuzzy system of one or two inputs: the path of a .fis file, or the system written out. Default: 25 rules."""
    form: Literal["integral", "incremental"] | None = None
    """What two inputs are: the error and its integral; or the error and its rate, with the output a rate too."""
    inference: Inference | None = None
    """What will run on the rig: the exported interpolated `table`, or an `exact` inference engine that reads the .fis.
    Default: `table` when tuning the built-in rules, else `exact`."""

    @property
    def engine(self) -> Inference:
        return self.inference or ("exact" if self.fis else "table")

    @property
    def surface(self) -> Surface:
        return tabulate(self.system, self.engine == "exact")

    @property
    def system(self) -> FuzzySystem:
        return self.fis or standard_pi()

    @property
    def forms(self) -> list[Form]:
        if len(self.system.inputs) == 1:
            return ["proportional"]
        return [self.form] if self.form else ["integral", "incremental"]

    def check_system(self) -> list[str]:
        """Refuse a system that cannot act as a controller; return notes on one that can."""
        if self.fis is None:
            return []
        shape, count = self.surface, len(self.fis.inputs)
        if count == 1 and self.form:
            raise InputError("form: a fuzzy system of one input has no second input to choose; leave `form` out.")
        if not shape.slopes[:count].all():
            raise InputError("fis: its output does not change with one of its inputs alone, so it cannot control.")
        notes = []
        if shape.origin.any():
            notes.append("An input range of the fuzzy system does not surround 0, so its middle stands for zero.")
        if not shape.accurate:
            notes.append("The fuzzy system's output jumps. The simulation and the exported code ramp across each jump.")
        return notes


class FuzzyOptions(WithSystem, Paired):
    def check(self, problem: Problem) -> None:
        super().check(problem)
        self.check_system()


def _wiring(problem: Problem, inputs: list[int]) -> tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...]]:
    return (len(problem.plant.inputs), len(inputs)), tuple(inputs), tuple(range(len(inputs)))


def _fuzzy_pi(problem: Problem, options: FuzzyOptions, search: Search) -> Iterator[Design]:
    inputs, outputs = options.inputs(problem), problem.plant.outputs
    routing, loops = paired(problem, inputs)
    start = loop_start(problem, search, routing, loops, derivative=False)
    pi = search.minimise(loop_knobs(problem, start), loops, tolerance=ROUGHLY).settings
    shape = options.surface
    wiring = options.system, options.engine, *_wiring(problem, inputs)
    # `reach` is how much of the error's range a typical error covers.
    per_reach = min(-shape.low[0], shape.high[0]) / problem.typical_errors

    def builder(form: Form) -> Callable[[Settings], FuzzyPI]:
        slopes = FuzzyPI(*wiring, form, *np.ones((4, 1))).slopes

        def build(settings: Settings) -> FuzzyPI:
            """The knobs are the three factors in another basis: the equivalent PI, and how far errors reach."""
            kp, ki, on_error = (
                settings["kc"] / slopes[0],
                settings["kc"] / settings["ti"] / slopes[1],
                settings["reach"] * per_reach,
            )
            gu = (ki if form == "incremental" else kp) / on_error
            return FuzzyPI(*wiring, form, kp / gu, ki / gu, gu, 0 * gu)

        return build

    reach, gain, time = (
        axis.ravel()[:, None] for axis in np.meshgrid([0.004, 0.03, 0.2, 0.8], [0.5, 0.8, 0.9, 0.99], [1.0, 1.4])
    )
    trials = {"kc": pi["kc"] * gain, "ti": pi["ti"] * time, "reach": reach + 0 * pi["kc"]}
    results = []
    for form in options.forms:
        first = search.best_of(trials, builder(form)).settings
        knobs = loop_knobs(problem, first) | {
            "reach": Knob(first["reach"], [outputs], 1.0, low=_LEAST_REACH, high=10.0)
        }
        rough = search.minimise(knobs, builder(form), tolerance=1e-2, generations=15)
        results.append((rough, form, knobs))
    # In a near tie take the incremental form, which loses far less when it is moved to an exact engine.
    rough, form, knobs = min(results, key=lambda result: result[0].merit + 0.03 * (result[1] == "integral"))
    knobs = {name: replace(knob, start=rough.settings[name], step=knob.step / 2) for name, knob in knobs.items()}
    yield Design.of(search.optimise(knobs, builder(form), optuna=True), options.check_system())


def _supervised(problem: Problem, options: Paired, search: Search) -> Iterator[Design]:
    inputs, outputs = options.inputs(problem), problem.plant.outputs
    routing, loops = paired(problem, inputs)
    start = loop_start(problem, search, routing, loops, derivative=True)
    plain = search.minimise(loop_knobs(problem, start), loops)
    wiring = _wiring(problem, inputs)

    def build(s: Settings) -> SupervisedPID:
        ge = s["reach"] / problem.typical_errors
        gains = s["kc"], s["kc"] / s["ti"], s["kc"] * s["td"], s["td"] / s["n"]
        return SupervisedPID(
            gain_supervisor(),
            "table",
            *wiring,
            *gains,
            ge,
            ge * s["foresight"],
            s["depth_p"],
            s["depth_i"],
            s["depth_d"],
        )

    knobs = {name: replace(knob, step=0.15) for name, knob in loop_knobs(problem, plain.settings).items()}
    knobs["reach"] = Knob(1.0, [outputs], low=0.3, high=30.0)
    knobs["foresight"] = Knob(1 / start["crossover"], [outputs])
    knobs |= {f"depth_{term}": Knob(0.0, [outputs], 0.15, log=False, low=-1.0, high=1.0) for term in "pid"}
    found = search.optimise(knobs, build, optuna=True, tolerance=2e-3)
    idle = "Within the limits, supervision gains under 2 % here: a plain PID with these settings does as well."
    yield Design.of(found, [idle] if found.merit > plain.merit - 0.02 else [])


FUZZY_PI = Strategy(
    "Mamdani fuzzy PI, or your own .fis, with its scaling searched", "fuzzy", FuzzyOptions, _fuzzy_pi, 5
)
FUZZY_SUPERVISED = Strategy("PID whose gains a fuzzy system supervises", "fuzzy", Paired, _supervised, effort=6)
