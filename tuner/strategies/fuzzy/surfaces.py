"""Fuzzy strategies: Optuna searches the scaling factors, from those that make the controller equal to a tuned PID."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from tuner.arrays import Floats
from tuner.controllers import FuzzyPI, FuzzyPID, SupervisedPID
from tuner.controllers.fuzzy import FuzzySystem, Surface, gain_supervisor, standard_pd, standard_pi, tabulate
from tuner.controllers.fuzzy_base import FuzzyLoops, Inference
from tuner.controllers.fuzzy_pi import PiForm
from tuner.errors import InputError
from tuner.judge.document.design import TOO_CLOSE
from tuner.judge.operating_points import any_input, operating_points
from tuner.judge.problem import Problem
from tuner.strategies.base import Design, Options, Paired, Strategy, WithFeedforward
from tuner.strategies.search import Form, Found, Knob, Search, Settings
from tuner.strategies.search.knobs import near
from tuner.strategies.starting import loop_knobs, starting_pid

BuildLoops = Callable[[Settings], FuzzyLoops]

# A loop's `reach` is the share of the error's range that a typical error covers.
_LEAST_REACH = 0.003
_LEAST_REACH_OVER_A_PLANE = 0.1
"""Errors that stayed in the middle of a smooth surface would meet a plane, and the controller would be a plain PID."""
_MIDDLE_REACH = 0.05
"""Below this, a note says that the outer rules hardly act."""
_MOST_REACH = 10.0
"""Beyond this, nearly every error is off the end of the range."""
_SPARE_TRAVEL = 1.25
"""The integral form can move an input this many times as far from rest as the tuning scenarios need."""
# The first grid: reaches from the middle rules alone to nearly saturated, and factors about the tuned PID's settings.
_FIRST_REACHES = (0.004, 0.03, 0.2, 0.8)
_FIRST_KC_FACTORS = (0.5, 0.8, 0.9, 0.99)
_FIRST_TI_FACTORS = (1.0, 1.4)
_STEP_SHARE = 0.5
"""Of a PID's steps, since the search starts from one that is tuned."""
_REACH_STEP = 0.7
_TOLERANCE = 1e-3

_SUPERVISED_STEP = 0.15
"""Short, since the search starts from a tuned PID."""
_SUPERVISED_LEAST_REACH = 0.3
_SUPERVISED_MOST_REACH = 30.0
_SUPERVISED_TOLERANCE = 2e-3
_PLAIN_TOLERANCE = 5e-4
"""Tight, since supervision is compared with that PID."""


class WithInference(Options):
    inference: Inference | None = None
    """What will run on the rig: `exact` inference, which is the default, or an even interpolated `table`."""

    @property
    def engine(self) -> Inference:
        return self.inference or "exact"


class WithSystem(WithInference):
    fis: FuzzySystem | None = None
    """Your own fuzzy system: the path of a .fis file, or the system written out. Default: 25 rules."""

    @property
    def system(self) -> FuzzySystem:
        return self.fis or standard_pi()

    @property
    def surface(self) -> Surface:
        return tabulate(self.system, self.engine == "exact")

    @property
    def least_reach(self) -> float:
        """Someone who asks for a table gets its smooth middle too, and is told what exact inference would cost."""
        return _LEAST_REACH if self.engine == "table" or self.surface.keeps_its_corner else _LEAST_REACH_OVER_A_PLANE

    def notes_on(self, found: Found) -> list[str]:
        notes = self.check_system()
        reach = found.settings["reach"].max()
        if self.engine == "exact" and reach < _MIDDLE_REACH:
            notes.append(
                f"A typical error covers at most {100 * reach:.2g} % of the fuzzy system's range, so the middle rules "
                "do nearly all the work. They are not linear, however small the error."
            )
        return notes

    def check(self, problem: Problem) -> None:
        super().check(problem)
        self.check_system()

    def check_system(self) -> list[str]:
        """Refuse a system that cannot act as a controller; return notes on one that can."""
        if self.fis is None:
            return []
        surface = self.surface
        if not surface.slopes[: len(self.fis.inputs)].all():
            raise InputError("fis: its output does not change with one of its inputs alone, so it cannot control.")
        notes = []
        if surface.origin.any():
            notes.append("An input range of the fuzzy system does not surround 0, so its middle stands for zero.")
        if not surface.accurate:
            notes.append("The fuzzy system's output jumps. The simulation and the exported code ramp across each jump.")
        elif self.engine == "exact" and surface.formula is None:
            notes.append(
                "The fuzzy system's inference has no closed form. The simulation and the exported code use a fine "
                "table of it, which is within 0.5 % of its output's range."
            )
        return notes


class WithForm(WithSystem):
    form: Literal["integral", "incremental"] | None = None
    """What two inputs are: the error and its integral; or the error and its rate, with the output a rate too."""

    @property
    def forms(self) -> list[PiForm]:
        if len(self.system.inputs) == 1:
            return ["proportional"]
        return [self.form] if self.form else ["integral", "incremental"]

    def check_system(self) -> list[str]:
        if len(self.system.inputs) == 1 and self.form:
            raise InputError("form: a fuzzy system of one input has no second input to choose; leave `form` out.")
        return super().check_system()


class FuzzyOptions(WithForm, Paired, WithFeedforward):
    pass


class FuzzyPidOptions(WithSystem, Paired, WithFeedforward):
    @property
    def system(self) -> FuzzySystem:
        return self.fis or standard_pd()

    def check_system(self) -> list[str]:
        if len(self.system.inputs) == 1:
            raise InputError(
                'fis: a fuzzy PID needs two inputs, the error and its rate; for one, use kind = "fuzzy-pi".'
            )
        return super().check_system()


class SupervisedOptions(WithInference, Paired, WithFeedforward):
    pass


def _wiring(problem: Problem, inputs: list[int]) -> tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...]]:
    """The controller's shape (inputs, outputs), and the positions of the loops' inputs and of their outputs."""
    shape = len(problem.plant.inputs), len(inputs)
    return shape, tuple(inputs), tuple(range(len(inputs)))


def _per_reach(problem: Problem, surface: Surface) -> Floats:
    """(outputs,): the factor on the error that gives a reach of 1."""
    return np.asarray(min(-surface.low[0], surface.high[0]) / problem.typical_errors)


def _least_output_factors(problem: Problem, surface: Surface, inputs: list[int]) -> Floats:
    """(loops,): the least |gu| with which the integral form can hold the inputs at which tuning runs start and rest.

    That form moves an input by gu·g and no further. A search would use a narrower range to hold an input near rest
    during a start-up, and accept that a set point is then never reached.
    """
    wired = problem.wired_plant()
    points = operating_points(wired, any_input(wired))
    held = [point.steady.commands[0] for point in points if point.tuning and point.steady.reachable[0]]
    held += [experiment.inputs for experiment in wired.experiments]
    needed = np.abs(np.array(held) - problem.plant.nominal_inputs).max(axis=0)
    without_error = surface.values[surface.side]
    travel = min(end for end in (without_error.max(), -without_error.min()) if end > 0)
    return np.asarray(_SPARE_TRAVEL * needed[inputs] / travel)


def _form(knobs: dict[str, Knob], build: BuildLoops) -> Form:
    """The journal shows the scaling factors. The knobs are those in another basis, in which they interact less."""
    return Form(knobs, build, parameters=lambda settings: build(settings).factors)


def _form_near(pid: Settings, problem: Problem, options: WithSystem, search: Search, build: BuildLoops) -> Form:
    """Its knobs are the equivalent PID's and `reach`. They start at the best of a grid about a tuned PID."""
    least_reach = options.least_reach
    axes = np.meshgrid(np.maximum(_FIRST_REACHES, least_reach), _FIRST_KC_FACTORS, _FIRST_TI_FACTORS)
    reach, kc_factor, ti_factor = (axis.reshape(-1, 1) for axis in axes)
    ones = np.ones((len(reach), len(pid["kc"])))
    grid = {name: value * ones for name, value in pid.items()}
    grid |= {"kc": pid["kc"] * kc_factor, "ti": pid["ti"] * ti_factor, "reach": reach * ones}
    with search.aside():
        first = search.best_of(grid, build).settings
    knobs = near(loop_knobs(problem, first), first, _STEP_SHARE)
    knobs["reach"] = Knob(first["reach"], [problem.plant.outputs], _REACH_STEP, low=least_reach, high=_MOST_REACH)
    return _form(knobs, build)


def _design(found: Found, notes: list[str]) -> Design:
    """Its knobs include the scaling factors, which are the journal's parameters."""
    loops = found.controller.feedback
    assert isinstance(loops, FuzzyLoops)
    settings = found.settings | loops.factors
    return Design.of(found, notes, knobs={name: value.tolist() for name, value in settings.items()})


def _fuzzy_pi(problem: Problem, options: FuzzyOptions, search: Search) -> Iterator[Design]:
    inputs = options.inputs(problem)
    pi = starting_pid(search, inputs, derivative=False).settings
    system = options.system
    engine = options.engine
    wiring = _wiring(problem, inputs)
    per_reach = _per_reach(problem, options.surface)

    def builder(form: PiForm) -> BuildLoops:
        one = np.ones(1)
        slopes = FuzzyPI(system, engine, *wiring, form, ge=one, gi=one, gu=one, bias=one).slopes
        least_gu = _least_output_factors(problem, options.surface, inputs) if form == "integral" else 0.0

        def build(settings: Settings) -> FuzzyPI:
            kp = settings["kc"] / slopes[0]
            ki = settings["kc"] / settings["ti"] / slopes[1]
            error_factor = settings["reach"] * per_reach
            gu = (ki if form == "incremental" else kp) / error_factor
            gu = np.copysign(np.maximum(np.abs(gu), least_gu), gu)  # It lowers the reach, and keeps the gains.
            return FuzzyPI(system, engine, *wiring, form, ge=kp / gu, gi=ki / gu, gu=gu, bias=0 * gu)

        return build

    forms = {str(form): _form_near(pi, problem, options, search, builder(form)) for form in options.forms}
    found = search.sample(forms, _TOLERANCE)
    yield _design(found, options.notes_on(found))


def _fuzzy_pid(problem: Problem, options: FuzzyPidOptions, search: Search) -> Iterator[Design]:
    inputs = options.inputs(problem)
    pid = starting_pid(search, inputs, derivative=True).settings
    system = options.system
    along_error, along_rate = options.surface.slopes
    wiring = _wiring(problem, inputs)
    per_reach = _per_reach(problem, options.surface)

    def build(settings: Settings) -> FuzzyPID:
        kc = settings["kc"]
        ge = settings["reach"] * per_reach
        gu = kc / along_error / ge
        gi = kc / settings["ti"] / gu
        gd = kc * settings["td"] / along_rate / gu
        return FuzzyPID(system, options.engine, *wiring, ge, gi, gd, gu, tf=settings["td"] / settings["n"])

    found = search.sample({"": _form_near(pid, problem, options, search, build)}, _TOLERANCE)
    yield _design(found, options.notes_on(found))


def _supervised(problem: Problem, options: SupervisedOptions, search: Search) -> Iterator[Design]:
    inputs = options.inputs(problem)
    outputs = problem.plant.outputs
    plain = starting_pid(search, inputs, derivative=True, tolerance=_PLAIN_TOLERANCE)
    wiring = _wiring(problem, inputs)

    def build(settings: Settings) -> SupervisedPID:
        kc = settings["kc"]
        ge = settings["reach"] / problem.typical_errors
        return SupervisedPID(
            gain_supervisor(),
            options.engine,
            *wiring,
            kp=kc,
            ki=kc / settings["ti"],
            kd=kc * settings["td"],
            tf=settings["td"] / settings["n"],
            ge=ge,
            gd=ge * settings["foresight"],
            depth_p=settings["depth_p"],
            depth_i=settings["depth_i"],
            depth_d=settings["depth_d"],
        )

    knobs = {name: replace(knob, step=_SUPERVISED_STEP) for name, knob in loop_knobs(problem, plain.settings).items()}
    knobs["reach"] = Knob(1.0, [outputs], low=_SUPERVISED_LEAST_REACH, high=_SUPERVISED_MOST_REACH)
    knobs["foresight"] = Knob(1 / plain.settings["crossover"], [outputs])
    for name in ("depth_p", "depth_i", "depth_d"):
        knobs[name] = Knob(0.0, [outputs], _SUPERVISED_STEP, log=False, low=-1.0, high=1.0)
    found = search.sample({"": _form(knobs, build)}, _SUPERVISED_TOLERANCE)
    notes = []
    if found.lead_over(plain) < TOO_CLOSE:
        notes.append(
            f"Within the limits, supervision gains under {100 * TOO_CLOSE:g} % here: a plain PID with these "
            "settings does as well."
        )
    yield _design(found, notes)


FUZZY_PI = Strategy(
    "Mamdani fuzzy PI, or your own .fis, with its scaling searched", "fuzzy", FuzzyOptions, _fuzzy_pi, effort=5
)
FUZZY_PID = Strategy("Mamdani fuzzy PID, with its scaling searched", "fuzzy", FuzzyPidOptions, _fuzzy_pid, effort=6)
FUZZY_SUPERVISED = Strategy(
    "PID whose gains a fuzzy system supervises", "fuzzy", SupervisedOptions, _supervised, effort=6
)
