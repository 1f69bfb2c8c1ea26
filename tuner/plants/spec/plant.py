"""The `[plant]` table of a study file. Every time is in its `time_unit`."""

import re
from collections import Counter
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from tuner import caps
from tuner.errors import unknown
from tuner.plants.spec.fields import Formula, Identifier, Label, NonNegative, Number, Positive, Table, Text

IMPERFECTIONS = ("resolution", "dead_zone", "backlash", "stiction")
"""The keys of a real actuator, in the order in which they act."""
_ACTUATOR_KEYS = ("rate_limit", *IMPERFECTIONS)
_MOST_FREQUENCIES = 400


class _Ranged(Table):
    min: Number | None = None
    """The lower limit."""
    max: Number | None = None
    """The upper limit."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.bounds[0] >= self.bounds[1]:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g}); are they swapped?")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        low = -float("inf") if self.min is None else self.min
        high = float("inf") if self.max is None else self.max
        return low, high


class State(_Ranged):
    rate: Formula | None = None
    """The expression for this state's time derivative. Required, unless `state_space` gives it."""
    initial: Number = 0.0
    """A guess at the steady state."""
    scale: Positive = 1.0
    """A typical change; it counts only in the noise gain of a controller that measures this state."""
    unit: Text = ""


class Input(_Ranged):
    role: Literal["manipulated", "disturbance"] = "manipulated"
    """No controller moves a disturbance; `load` events do, within its min and max."""
    measured: StrictBool = False
    """Whether controllers may read this disturbance."""
    nominal: Number = 0.0
    """The value at rest."""
    rate_limit: Positive | None = None
    """The largest change in one time unit."""
    lag: Formula = 0.0
    """The actuator's time constant: a number, or an expression in the parameters."""
    delay: Formula = 0.0
    """The actuator's dead time: a number, or an expression in the parameters."""
    resolution: Formula | None = None
    """The command is rounded to the nearest multiple of this."""
    dead_zone: Formula | None = None
    """A command within this of 0 does nothing, and a larger one acts as this much less."""
    backlash: Formula | None = None
    """The actuator stays within half of this either side of the command, and starts centred."""
    stiction: Formula | None = None
    """The actuator stays until the command is more than this away, and then jumps to it."""
    scale: Positive = 1.0
    """A typical change, by which the signal is divided in the noise gain and the input movement."""
    unit: Text = ""

    @model_validator(mode="after")
    def _inside(self) -> Self:
        if not self.bounds[0] <= self.nominal <= self.bounds[1]:
            raise ValueError(f"nominal ({self.nominal:g}) lies outside min and max; set it to the value at rest")
        return self

    @model_validator(mode="after")
    def _keys_fit_the_role(self) -> Self:
        if self.role == "manipulated" and self.measured:
            raise ValueError('`measured` is for a disturbance; add role = "disturbance", or remove `measured`')
        for key in _ACTUATOR_KEYS:
            if self.role == "disturbance" and getattr(self, key) is not None:
                raise ValueError(f"`{key}` is for an actuator, and no controller moves a disturbance; remove it")
        return self


class Output(Table):
    role: Literal["controlled", "sensor"] = "controlled"
    """Controllers may read a sensor, but it has no set point and no cost."""
    value: Formula | None = None
    """The expression for this output, in a plant with states."""
    nominal: Number | None = None
    """The value at rest, in a transfer plant (default 0)."""
    lag: Formula = 0.0
    """The sensor's time constant: a number, or an expression in the parameters."""
    delay: Formula = 0.0
    """The sensor's dead time: a number, or an expression in the parameters."""
    noise: NonNegative = 0.0
    """The standard deviation of the sensor's noise."""
    resolution: Formula | None = None
    """The reading is rounded to the nearest multiple of this."""
    scale: Positive = 1.0
    """A typical change, by which the signal is divided in the cost and the robustness figures."""
    unit: Text = ""


def _rows(value: Any) -> Any:
    """A matrix from Python may be an array."""
    rows = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(rows, list | tuple) or not rows or not all(isinstance(row, list | tuple) for row in rows):
        raise ValueError("write a matrix as a list of rows, as in [[0, 1], [-2, -3]]; a column is [[0], [1]]")
    if max(len(rows), *map(len, rows)) > caps.STATES:
        raise ValueError(f"it has more rows or columns than the limit of {caps.STATES} states; reduce the model")
    for number, row in enumerate(rows, 1):
        if not row:
            raise ValueError(f"row {number} is empty; give it its numbers")
        if len(row) != len(rows[0]):
            raise ValueError(f"row {number} has {len(row)} number(s) and row 1 has {len(rows[0])}; make them equal")
    return rows


Matrix = Annotated[list[list[Number]], BeforeValidator(_rows)]


class StateSpace(Table):
    """dx/dt = a·x + b·u and y = c·x + d·u, as lists of rows. With a `period`, a·x + b·u is the next x."""

    a: Matrix
    """(states, states). The states are named x1, x2, …."""
    b: Matrix
    """(states, inputs)."""
    c: Matrix
    """(outputs, states)."""
    d: Matrix | None = None
    """(outputs, inputs). Default: zeros."""

    @property
    def state_names(self) -> list[str]:
        return _state_names(len(self.a))

    @property
    def input_count(self) -> int:
        return len(self.b[0])

    @property
    def output_count(self) -> int:
        return len(self.c)

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        states = len(self.a)
        needs = [
            ("a", self.a, states, states, "a row and a column for each state"),
            ("b", self.b, states, self.input_count, "a row for each state, a column for each input"),
            ("c", self.c, self.output_count, states, "a row for each output, a column for each state"),
            ("d", self.d, self.output_count, self.input_count, "a row for each output, a column for each input"),
        ]
        for name, matrix, rows, columns, meaning in needs:
            if matrix is not None and (len(matrix), len(matrix[0])) != (rows, columns):
                raise ValueError(
                    f"{name} is {len(matrix)} × {len(matrix[0])}, but must be {rows} × {columns}: {meaning}"
                )
        if max(self.input_count, self.output_count) > caps.SIGNALS:
            raise ValueError(f"it has more than the limit of {caps.SIGNALS} inputs or outputs; leave some out")
        return self


def _state_names(count: int) -> list[str]:
    return [f"x{number}" for number in range(1, count + 1)]


def default_names(prefix: str, count: int) -> list[str]:
    """u for a single signal, or else u1, u2, …."""
    if count == 1:
        return [prefix]
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def _completed(given: Any, names: list[str]) -> Any:
    """The tables of some signals, with an empty one for each of the other names."""
    # Where a declared signal is not among the names, the undeclared one is more likely its misspelling.
    if isinstance(given, dict) and given.keys() < set(names):
        return {name: given.get(name, {}) for name in names}
    return given


def _with_signals_of_transfer(data: dict[str, Any]) -> dict[str, Any]:
    rows = data["transfer"]
    if not isinstance(rows, dict) or not all(isinstance(row, dict) for row in rows.values()):
        return data
    inputs = [name for row in rows.values() for name in row]
    return data | {
        "inputs": _completed(data.get("inputs", {}), inputs),
        "outputs": _completed(data.get("outputs", {}), list(rows)),
    }


def _with_signals_of_matrices(data: dict[str, Any]) -> dict[str, Any]:
    given = data["state_space"]
    matrices = dict(given) if isinstance(given, StateSpace) else given
    try:
        a, b, c = (_rows(matrices[name]) for name in "abc")
    except (KeyError, TypeError, ValueError, IndexError):
        return data  # Validating `state_space` then says what is wrong.
    states = data.get("states", {})
    if isinstance(states, dict):
        states = {name: {} for name in _state_names(len(a))} | states
    return data | {
        "states": states,
        "inputs": _completed(data.get("inputs", {}), default_names("u", len(b[0]))),
        "outputs": _completed(data.get("outputs", {}), default_names("y", len(c))),
    }


class ErrorBoundSpec(Table):
    """How wrong the model may be at each frequency. It runs straight against log frequency, and is flat beyond."""

    frequencies: list[Positive] = Field(min_length=1, max_length=_MOST_FREQUENCIES)
    """Rising, in radians per time unit."""
    size: dict[Label, dict[Label, list[NonNegative]]] = Field(min_length=1)
    """`output.input`: the most that |G_true − G_model| may be at each frequency, in the output's unit per input's."""

    @model_validator(mode="after")
    def _one_size_a_frequency(self) -> Self:
        if any(later <= earlier for earlier, later in pairwise(self.frequencies)):
            raise ValueError("`frequencies` must rise")
        for output, row in self.size.items():
            for source, sizes in row.items():
                if len(sizes) != len(self.frequencies):
                    raise ValueError(
                        f"size.{output}.{source} has {len(sizes)} number(s); give one for each of the "
                        f"{len(self.frequencies)} frequencies"
                    )
        return self


class PlantSpec(Table):
    title: Text = ""
    time_unit: Text = "s"
    assumptions: list[Text] = Field([], max_length=100)
    """Sentences that the report repeats."""
    warnings: list[Text] = Field([], max_length=100)
    """Doubts about the model, such as those of the fit behind it. The verdict repeats each as a risk."""
    supported: StrictBool = True
    """False where the log behind the model is not enough to tune on. No design is then ok, or can be exported."""
    error_bound: ErrorBoundSpec | None = None
    """Every ok design is stable for every error of the model within it."""
    parameters: dict[Identifier, Number] = Field({}, max_length=caps.OPERATIONS)
    states: dict[Identifier, State] = Field({}, max_length=caps.STATES)
    transfer: dict[Label, dict[Label, Formula]] = {}
    """Instead of states: `output.input` is a function of s, with exp(-L*s) for dead time."""
    state_space: StateSpace | None = None
    """Instead of the states' rates: matrices. Inputs and outputs are in the order of their tables."""
    period: Positive | None = None
    """The plant is discrete: its `transfer` is in z, or its `state_space` steps once in this time."""
    inputs: dict[Label, Input] = Field(min_length=1, max_length=caps.SIGNALS)
    outputs: dict[Label, Output] = Field(min_length=1, max_length=caps.SIGNALS)

    @property
    def manipulated(self) -> dict[str, Input]:
        return {name: item for name, item in self.inputs.items() if item.role == "manipulated"}

    @property
    def disturbances(self) -> dict[str, Input]:
        return {name: item for name, item in self.inputs.items() if item.role == "disturbance"}

    @property
    def measured_disturbances(self) -> dict[str, Input]:
        return {name: item for name, item in self.inputs.items() if item.measured}

    @property
    def controlled(self) -> dict[str, Output]:
        return {name: item for name, item in self.outputs.items() if item.role == "controlled"}

    @property
    def sensors(self) -> dict[str, Output]:
        """The outputs that are only read."""
        return {name: item for name, item in self.outputs.items() if item.role == "sensor"}

    @property
    def noisy(self) -> bool:
        return any(output.noise for output in self.outputs.values())

    @property
    def readable(self) -> dict[str, Output | State | Input]:
        """All that a controller may read after the controlled outputs, in the order of its readings.

        A state that shares its name with a sensor is read through that sensor.
        """
        sensors = self.sensors
        states = {name: item for name, item in self.states.items() if name not in sensors}
        return {**sensors, **states, **self.measured_disturbances}

    @model_validator(mode="before")
    @classmethod
    def _implied_tables(cls, data: Any) -> Any:
        """A transfer matrix names its signals, and a state space numbers them, so their tables may be left out."""
        if isinstance(data, dict) and data.get("state_space") is not None:
            return _with_signals_of_matrices(data)
        if isinstance(data, dict) and data.get("transfer"):
            return _with_signals_of_transfer(data)
        return data

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if bool(self.states) == bool(self.transfer):
            raise ValueError(
                "give either `states` or `transfer` (or `state_space`, `builtin`, or `file`), and only one of them"
            )
        for name, count in Counter([*self.parameters, *self.states, *self.inputs]).items():
            if count > 1:
                raise ValueError(f"the name {name!r} is used twice among parameters, states and inputs; rename one")
        return self

    @model_validator(mode="after")
    def _roles_make_a_loop(self) -> Self:
        if not self.manipulated:
            raise ValueError("every input is a disturbance, so a controller has nothing to move; remove one's `role`")
        if not self.controlled:
            raise ValueError("every output is a sensor, so there is nothing to control; remove one's `role`")
        for name, sensor in self.sensors.items():
            reads = str(sensor.value or ("" if self.state_space else name)).strip()
            if name in self.measured_disturbances or (name in self.states and reads != name):
                other = "state" if name in self.states else "measured disturbance"
                raise ValueError(f"the sensor {name!r} has the name of a {other} that it does not read; rename it")
        return self

    @model_validator(mode="after")
    def _bounded_paths_exist(self) -> Self:
        for output, row in self.error_bound.size.items() if self.error_bound else ():
            if output not in self.outputs:
                raise ValueError(f"error_bound.size: {unknown('output', output, self.outputs)}")
            for source in row.keys() - self.inputs.keys():
                raise ValueError(f"error_bound.size.{output}: {unknown('input', source, self.inputs)}")
        return self

    @model_validator(mode="after")
    def _tables_fit_the_matrices(self) -> Self:
        """The matrices take the first tables. Any further one must belong to an expression."""
        if self.state_space is None:
            return self
        formulas = [state.rate for state in self.states.values()] + [output.value for output in self.outputs.values()]
        words = {word for formula in formulas for word in re.findall(r"[^\W\d]\w*", str(formula or ""))}
        columns = self.state_space.input_count
        if len(self.inputs) < columns or not words.issuperset(list(self.inputs)[columns:]):
            raise ValueError(
                f"state_space.b has {columns} column(s), but `inputs` has {len(self.inputs)} table(s); "
                "give one for each column, in order"
            )
        rows = self.state_space.output_count
        further_outputs = list(self.outputs.values())[rows:]
        if len(self.outputs) < rows or any(output.value is None for output in further_outputs):
            raise ValueError(
                f"state_space.c has {rows} row(s), but `outputs` has {len(self.outputs)} table(s); "
                "give one for each row, in order"
            )
        names = self.state_space.state_names
        for name, state in self.states.items():
            if name not in names and state.rate is None:
                raise ValueError(f"the states of `state_space` are named x1 to {names[-1]}, not {name!r}; rename it")
        return self
