"""Controllers whose settings the user gives: today's, a paper's, a colleague's."""

from collections.abc import Iterator
from contextlib import suppress
from math import isinf
from typing import Any, Self

import numpy as np
from pydantic import Field, StrictBool, field_validator, model_validator

from tuner.arrays import Floats
from tuner.controllers import PID, BlockFitter, BlockPID, Controller, FuzzyPI, StateFeedback
from tuner.controllers.pid import DERIVATIVE_RATIO
from tuner.errors import InputError, NotApplicableError
from tuner.judge.problem import Problem
from tuner.plants.plant import Plant
from tuner.plants.spec.fields import NonNegative, Number, Positive, Table
from tuner.strategies.base import Design, Options, Strategy, position
from tuner.strategies.fuzzy.surfaces import WithForm
from tuner.strategies.search import Search
from tuner.strategies.state_feedback.design_model import measured, state_reader
from tuner.text import listed

Matrix = list[list[Number]]

_SAME_SETTING = 1e-6
"""Settings that differ by less than this share are one setting, written with rounding."""
_RANK_TOLERANCE = 1e-15
"""Only rounding counts as a lost direction, so that an ill-conditioned gain is still inverted."""


class _Path(Table):
    output: str | None = None
    """May be left out where the plant has one."""
    input: str | None = None

    def ends(self, plant: Plant, place: str) -> tuple[int, int]:
        """The positions of the input and the output."""

        def find(what: str, name: str | None, names: list[str]) -> int:
            if name is None and len(names) > 1:
                raise InputError(f"{place}: the key {what!r} is missing; add it.")
            return position(name or names[0], names, what, place)

        return find("input", self.input, plant.inputs), find("output", self.output, plant.outputs)


class PidLoop(_Path):
    kc: Number | None = None
    """The gain in standard form, in input units per output unit. Negative where more input lowers the output."""
    ti: Positive | None = None
    """The integral time. Leave it out for no integral action."""
    td: NonNegative = 0.0
    n: Positive = DERIVATIVE_RATIO
    """The derivative's filter time is td/n."""
    b: Number = 1.0
    """The set-point weight; 0 gives I-P."""
    settings: dict[str, Any] | None = None
    """In place of all those: the settings by the names, and in the units, of the `block`."""

    @field_validator("settings")
    @classmethod
    def _limits_as_null(cls, settings: dict[str, Any] | None) -> Any:
        """A study travels as JSON, which has no inf, and only a limit may be infinite."""

        def plain(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [plain(item) for item in value]
            return None if isinstance(value, float) and isinf(value) else value

        return settings and {name: plain(value) for name, value in settings.items()}

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.settings is None and self.kc is None:
            raise ValueError("the key 'kc' is missing; add it, or give a block's `settings`")
        if self.settings is not None and self.model_fields_set - {"output", "input", "settings"}:
            raise ValueError("give either a block's `settings`, or kc, ti, td, n and b")
        return self


class FuzzyLoop(_Path):
    ge: Number = 1.0
    """The factor on the error; in the incremental form, on its rate."""
    gi: Number = 0.0
    """The factor on the error's integral; in the incremental form, on the error."""
    gu: Number = 1.0
    """The factor on the output."""


class GivenFuzzy(WithForm):
    loops: list[FuzzyLoop] = Field(min_length=1)
    absolute: StrictBool = False
    """The system's output, times gu, is the input itself and not its change from `nominal`."""

    def controller(self, plant: Plant) -> FuzzyPI:
        self.check_system()
        ends = [loop.ends(plant, "fuzzy.loops") for loop in self.loops]
        inputs, outputs = zip(*ends, strict=True)
        if len(set(inputs)) < len(inputs) or len(set(outputs)) < len(outputs):
            raise InputError("fuzzy.loops: give each loop an input and an output of its own.")
        if self.absolute and self.form == "incremental":
            raise InputError("fuzzy.absolute: the incremental form gives a change, not a value; leave it out.")
        ge, gi, gu = np.array([(loop.ge, loop.gi, loop.gu) for loop in self.loops]).T
        from_nominal = gu * self.surface.rest - plant.nominal_inputs[list(inputs)]
        bias = from_nominal if self.absolute else 0 * from_nominal
        shape = len(plant.inputs), len(plant.outputs)
        return FuzzyPI(self.system, self.engine, shape, inputs, outputs, self.forms[0], ge, gi, gu, bias)


def _matrix(given: Matrix | None, shape: tuple[int, int], place: str, columns: str) -> Floats:
    if given is None:
        return np.zeros(shape)
    if len(given) != shape[0] or any(len(row) != shape[1] for row in given):
        raise InputError(f"{place}: give {shape[0]} row(s), one for each input, of {shape[1]} number(s), by {columns}.")
    return np.array(given, dtype=float)


def _offset_free_feedforward(plant: Plant, k: Floats) -> Floats:
    """(inputs, outputs): the inverse of the steady-state gain under u = −k·x."""
    bare = Plant.from_spec(plant.spec, plant.sample_time, instruments=False)
    a, b, c, d = bare.slopes.item(0)
    manipulated = np.eye(len(bare.signals.inputs), len(bare.inputs))[bare.equations.input_sources]
    controlled = slice(len(bare.outputs))
    b = b @ manipulated
    c = c[controlled]
    d = d[controlled] @ manipulated
    try:
        gain = d - (c - d @ k) @ np.linalg.solve(a - b @ k, b)
        scaled_inverse = np.linalg.pinv(gain * plant.input_scales, rcond=_RANK_TOLERANCE)
    except np.linalg.LinAlgError:
        raise InputError("state_feedback.k: it leaves a pole at 0; give `feedforward` or `ki`.") from None
    return np.asarray(plant.input_scales[:, None] * scaled_inverse)


def _by_output(given: dict[str, float], plant: Plant, place: str) -> Floats:
    """(outputs,), with zero for those not given."""
    values = np.zeros(len(plant.outputs))
    for name, value in given.items():
        values[position(name, plant.outputs, "output", place)] = value
    return values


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
        inputs = len(plant.inputs)
        states = len(plant.spec.states)
        outputs = len(plant.outputs)
        if not states:
            raise InputError("state_feedback: a transfer plant has no states to measure; write the plant as states.")
        k = _matrix(self.k, (inputs, states), "state_feedback.k", "state")
        ki = _matrix(self.ki, (inputs, outputs), "state_feedback.ki", "output")
        feedforward = _matrix(self.feedforward, (inputs, outputs), "state_feedback.feedforward", "output")
        if self.feedforward is None and self.ki is None:
            feedforward = _offset_free_feedforward(plant, k)
        lead = _by_output(self.lead, plant, "state_feedback.lead")
        lag = _by_output(self.lag, plant, "state_feedback.lag")
        reader = state_reader(plant)
        observer = np.zeros((states, states)), np.zeros((states, inputs)), 0 * reader.T, reader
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

    @property
    def gives_pid(self) -> bool:
        return self.loops is not None

    def check_block(self, problem: Problem, block: BlockFitter | None) -> None:
        with suppress(NotApplicableError):  # That becomes its row in the ranking.
            self.controller(problem.plant, block)

    def controller(self, plant: Plant, block: BlockFitter | None = None) -> Controller:
        if given := self.fuzzy or self.state_feedback:
            return given.controller(plant)
        loops = self.loops or []
        if all(loop.settings is None for loop in loops):
            return _summed_loops(loops, plant)
        return _loops_in_block(loops, plant, block)


def _loops_in_block(loops: list[PidLoop], plant: Plant, block: BlockFitter | None) -> BlockPID:
    if block is None:
        raise InputError('loops: `settings` are those of a block; name it, as in block = "simple-pid".')
    places = [f"loops[{number}]" for number in range(1, len(loops) + 1)]
    settings: dict[tuple[int, int], dict[str, Any]] = {}
    for loop, place in zip(loops, places, strict=True):
        ends = loop.ends(plant, place)
        if loop.settings is None or ends in settings:
            raise InputError(f"{place}: give each loop once, and all of them by the block's `settings`.")
        settings[ends] = loop.settings
    return block.given(settings, [f"{place}.settings" for place in places])


def _block_notes(options: FixedOptions, given: Controller, block: BlockFitter) -> Iterator[str]:
    """Where the design that is judged is not spelt out by the user's own numbers."""
    name = block.block.name
    if isinstance(given, BlockPID):
        named = [loop.settings or {} for loop in options.loops or []]
        if left_out := [key for key in block.block.settings if not all(key in keys for keys in named)]:
            yield f"You gave no {listed(left_out)}. Check that your block has the values shown; they were judged."
    elif isinstance(given, PID) and (changes := block(given).differences(given)):
        yield f"{name} cannot take these settings as they are, so it was judged with {listed(changes)}."


def _summed_loops(loops: list[PidLoop], plant: Plant) -> PID:
    kp, ki, kd = np.zeros((3, len(plant.inputs), len(plant.outputs)))
    weights: dict[int, float] = {}
    filter_times: dict[int, float] = {}

    def share(by_output: dict[int, float], output: int, value: float, key: str, place: str) -> None:
        first = by_output.setdefault(output, value)
        if not np.isclose(first, value, rtol=_SAME_SETTING, atol=0):
            raise InputError(f"{place}: loops on one output share one {key}; give them the same.")

    for number, loop in enumerate(loops, 1):
        place = f"loops[{number}]"
        source, output = loop.ends(plant, place)
        kc = loop.kc or 0.0
        kp[source, output] += kc
        ki[source, output] += kc / (loop.ti or np.inf)
        kd[source, output] += kc * loop.td
        share(weights, output, loop.b, "b", place)
        if loop.td:
            share(filter_times, output, loop.td / loop.n, "td/n", place)
    outputs = range(len(plant.outputs))
    tf = [filter_times.get(output, 0.0) for output in outputs]
    b = [weights.get(output, 1.0) for output in outputs]
    return PID(kp, ki, kd, tf, b)


def _design(problem: Problem, options: FixedOptions, search: Search) -> Iterator[Design]:
    controller = options.controller(problem.plant, search.block)
    notes = options.fuzzy.check_system() if options.fuzzy else []
    if search.block:
        notes += _block_notes(options, controller, search.block)
    yield Design(controller, notes=notes)


FIXED = Strategy("Your own settings, judged like the others", "pid", FixedOptions, _design, effort=0)
