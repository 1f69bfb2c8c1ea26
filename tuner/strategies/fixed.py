"""Controllers whose settings the user gives: today's, a paper's, a colleague's."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from tuner.arrays import Floats
from tuner.assessment.problem import Problem
from tuner.controllers import PID, Controller, FuzzyPI, StateFeedback
from tuner.controllers.fuzzy import Inference
from tuner.controllers.pid import DERIVATIVE_RATIO
from tuner.errors import InputError
from tuner.plants.plant import Plant
from tuner.search import Search
from tuner.spec.fields import NonNegative, Number, Positive, Table
from tuner.strategies.base import Design, Options, Strategy, position
from tuner.strategies.design_model import measured, state_reader
from tuner.strategies.fuzzy import WithSystem

Matrix = list[list[Number]]


class _Path(Table):
    output: str | None = None
    """May be left out where the plant has one."""
    input: str | None = None

    def ends(self, plant: Plant, place: str) -> tuple[int, int]:
        """The positions of the input and the output."""
        ends = []
        for what, name, names in (("input", self.input, plant.inputs), ("output", self.output, plant.outputs)):
            if name is None and len(names) > 1:
                raise InputError(f"{place}: the key {what!r} is missing; add it.")
            ends.append(position(name or names[0], names, what, place))
        return ends[0], ends[1]


class PidLoop(_Path):
    kc: Number
    """The gain in standard form, in input units per output unit. Negative where more input lowers the output."""
    ti: Positive | None = None
    """The integral time. Leave it out for no integral action."""
    td: NonNegative = 0.0
    n: Positive = DERIVATIVE_RATIO
    """The derivative's filter time is td/n."""
    b: Number = 1.0
    """The set-point weight; 0 gives I-P."""


class FuzzyLoop(_Path):
    ge: Number = 1.0
    """The factor on the error; in the incremental form, on its rate."""
    gi: Number = 0.0
    """The factor on the error's integral; in the incremental form, on the error."""
    gu: Number = 1.0
    """The factor on the output."""


class GivenFuzzy(WithSystem):
    loops: list[FuzzyLoop] = Field(min_length=1)
    absolute: StrictBool = False
    """The system's output, times gu, is the input itself and not its change from `nominal`."""

    @property
    def engine(self) -> Inference:
        return self.inference or "exact"

    def controller(self, plant: Plant) -> FuzzyPI:
        self.check_system()
        inputs, outputs = zip(*(loop.ends(plant, "fuzzy.loops") for loop in self.loops), strict=True)
        if len(set(inputs)) < len(inputs) or len(set(outputs)) < len(outputs):
            raise InputError("fuzzy.loops: give each loop an input and an output of its own.")
        if self.absolute and self.form == "incremental":
            raise InputError("fuzzy.absolute: the incremental form gives a change, not a value; leave it out.")
        ge, gi, gu = np.array([(loop.ge, loop.gi, loop.gu) for loop in self.loops]).T
        bias = self.absolute * (gu * self.surface.rest - plant.nominal_inputs[list(inputs)])
        shape = len(plant.inputs), len(plant.outputs)
        return FuzzyPI(self.system, self.engine, shape, inputs, outputs, self.forms[0], ge, gi, gu, bias)


def _matrix(given: Matrix | None, shape: tuple[int, int], place: str, columns: str) -> Floats:
    if given is None:
        return np.zeros(shape)
    if len(given) != shape[0] or any(len(row) != shape[1] for row in given):
        raise InputError(f"{place}: give {shape[0]} row(s), one for each input, of {shape[1]} number(s), by {columns}.")
    return np.array(given, dtype=float)


class GivenStateFeedback(Table):
    k: Matrix
    """u = −k·x, on measured states, in deviations from rest: a row for each input, a column for each state."""
    ki: Matrix | None = None
    """On the integral of r − y: a row for each input, a column for each output."""
    feedforward: Matrix | None = None
    """From the set points. Default: zero with `ki`; without it, what leaves the linear plant no offset."""
    lead: dict[str, NonNegative] = {}
    """By output: the set point passes (lead·s + 1)/(lag·s + 1)."""
    lag: dict[str, NonNegative] = {}

    def controller(self, plant: Plant) -> StateFeedback:
        m, n, p = len(plant.inputs), len(plant.spec.states), len(plant.outputs)
        if not n:
            raise InputError("state_feedback: a transfer plant has no states to measure; write the plant as states.")
        k = _matrix(self.k, (m, n), "state_feedback.k", "state")
        ki = _matrix(self.ki, (m, p), "state_feedback.ki", "output")
        feedforward = _matrix(self.feedforward, (m, p), "state_feedback.feedforward", "output")
        if self.feedforward is None and self.ki is None:
            a, b, c, d = Plant.from_spec(plant.spec, plant.sample_time, instruments=False).slopes.item(0)
            try:
                gain = (d - (c - d @ k) @ np.linalg.solve(a - b @ k, b)) * plant.input_scales
                feedforward = plant.input_scales[:, None] * np.linalg.pinv(gain, rcond=1e-15)
            except np.linalg.LinAlgError:
                raise InputError("state_feedback.k: it leaves a pole at 0; give `feedforward` or `ki`.") from None
        lead, lag = np.zeros((2, p))
        for key, times in (("lead", lead), ("lag", lag)):
            for name, time in getattr(self, key).items():
                times[position(name, plant.outputs, "output", f"state_feedback.{key}")] = time
        reader = state_reader(plant)
        observer = np.zeros((n, n)), np.zeros((n, m)), 0 * reader.T, reader
        return StateFeedback(k, ki, feedforward, *observer, lead, lag, measured(plant))


class FixedOptions(Options):
    loops: list[PidLoop] | None = Field(None, min_length=1)
    """PID loops in standard form. Loops on one input add up."""
    fuzzy: GivenFuzzy | None = None
    state_feedback: GivenStateFeedback | None = None
    current: StrictBool | None = None
    """Whether this is the controller in use today, which the report compares with. Default: the first fixed one."""

    @model_validator(mode="after")
    def _one(self) -> Self:
        if sum(given is not None for given in (self.loops, self.fuzzy, self.state_feedback)) != 1:
            raise ValueError("give one of `loops`, `fuzzy` and `state_feedback`, as in loops = [{ kc = 2, ti = 30 }]")
        return self

    def check(self, problem: Problem) -> None:
        self.controller(problem.plant)

    def controller(self, plant: Plant) -> Controller:
        if given := self.fuzzy or self.state_feedback:
            return given.controller(plant)
        kp, ki, kd = np.zeros((3, len(plant.inputs), len(plant.outputs)))
        shared: dict[tuple[str, int], float] = {}
        for number, loop in enumerate(self.loops or [], 1):
            at = loop.ends(plant, f"loops[{number}]")
            kp[at], ki[at], kd[at] = (
                kp[at] + loop.kc,
                ki[at] + loop.kc / (loop.ti or np.inf),
                kd[at] + loop.kc * loop.td,
            )
            for key, value in {"b": loop.b, **({"td/n": loop.td / loop.n} if loop.td else {})}.items():
                if not np.isclose(shared.setdefault((key, at[1]), value), value, rtol=1e-6, atol=0):
                    raise InputError(f"loops[{number}]: loops on one output share one {key}; give them the same.")
        outputs = range(len(plant.outputs))
        tf, b = ([shared.get((key, i), default) for i in outputs] for key, default in (("td/n", 0.0), ("b", 1.0)))
        return PID(kp, ki, kd, tf, b)


def _design(problem: Problem, options: FixedOptions, search: Search) -> Iterator[Design]:
    controller = options.controller(problem.plant)
    notes = options.fuzzy.check_system() if options.fuzzy else []
    yield Design(controller, notes=notes)


FIXED = Strategy("Your own settings, judged like the others", "pid", FixedOptions, _design, effort=0)
