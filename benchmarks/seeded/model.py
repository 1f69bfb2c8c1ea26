"""A plant and its study, described apart from the tuner."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Values = Mapping[str, float]
Table = dict[str, Any]
UNCERTAIN_SAMPLES = 24


@dataclass(frozen=True)
class State:
    name: str
    rate: str
    """As the study has it. The check uses `Model.rates` instead."""
    initial: float = 0.0
    min: float = -np.inf
    max: float = np.inf
    far: float = 1e4
    """This far from its start, it has run away. The study does not say so."""


@dataclass(frozen=True)
class Input:
    name: str
    nominal: float = 0.0
    min: float = -np.inf
    max: float = np.inf
    rate_limit: float = np.inf
    lag: float = 0.0
    delay: float = 0.0
    scale: float = 1.0


@dataclass(frozen=True)
class Output:
    name: str
    value: str = ""
    """As the study has it. The check uses `Model.values` instead."""
    lag: float = 0.0
    delay: float = 0.0
    scale: float = 1.0
    noise: float = 0.0


@dataclass(frozen=True)
class Model:
    """A plant with as many inputs as outputs."""

    states: Sequence[State]
    inputs: Sequence[Input]
    outputs: Sequence[Output]
    rates: Callable[[Floats, Floats, Values], ArrayLike]
    """dx/dt, from the states, the inputs and the parameters. Each may be an array, with a last axis of runs."""
    values: Callable[[Floats, Values], ArrayLike]
    """The true outputs, from the states and the parameters."""
    sample_time: float
    parameters: Values = field(default_factory=dict)
    transfer: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By output and input. If there is one, the study has it instead of the states."""


@dataclass(frozen=True)
class Event:
    at: float
    setpoint: Values = field(default_factory=dict)
    step: Values = field(default_factory=dict)
    load: Values = field(default_factory=dict)
    offset: Values = field(default_factory=dict)
    parameter: Values = field(default_factory=dict)


@dataclass(frozen=True)
class Scenario:
    name: str
    duration: float
    events: Sequence[Event]
    """In order, each at its own time, which is a whole number of samples."""
    use: str = "tune"


@dataclass(frozen=True)
class Demand:
    """What the events so far ask of the loop."""

    setpoints: Floats
    loads: Floats
    offsets: Floats
    parameters: Values

    def after(self, event: Event, model: Model) -> "Demand":
        def updated(values: Floats, signals: Sequence[Input | Output], changes: Values) -> Floats:
            return np.array([changes.get(signal.name, value) for signal, value in zip(signals, values, strict=True)])

        steps = updated(np.zeros(len(model.outputs)), model.outputs, event.step)
        return Demand(
            setpoints=updated(self.setpoints, model.outputs, event.setpoint) + steps,
            loads=updated(self.loads, model.inputs, event.load),
            offsets=updated(self.offsets, model.outputs, event.offset),
            parameters={**self.parameters, **event.parameter},
        )


def ample(_demand: Demand) -> float:
    """The reserve of a plant whose events are all well within its actuators' reach."""
    return 1.0


@dataclass(frozen=True)
class Plant:
    """A model, what happens to it, and the limits that its study states."""

    model: Model
    scenarios: Sequence[Scenario]
    limits: Values = field(default_factory=dict)
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The two ends of each uncertain parameter."""
    reserve: Callable[[Demand], float] = ample
    """What the best possible controller has to spare, as a share of the move. Below 0, none can hold the plant."""
    kind: str = ""
    title: str = ""
    seed: int = 0

    @property
    def tables(self) -> Table:
        """For `tuner.load_study`. They name no strategies, so the standard comparison runs."""
        tables = {
            "title": self.title,
            "seed": self.seed,
            "sample_time": self.model.sample_time,
            "plant": plant_table(self.model),
            "scenario": [scenario_table(scenario) for scenario in self.scenarios],
            "limits": dict(self.limits),
        }
        if self.ranges:
            ranges = {name: list(ends) for name, ends in self.ranges.items()}
            tables["uncertainty"] = {"samples": UNCERTAIN_SAMPLES, "parameters": ranges}
        return tables


@dataclass(frozen=True)
class Process:
    """A model, with changes that its actuators can follow."""

    model: Model
    steps: Sequence[float]
    """By output."""
    loads: Sequence[float]
    """By input."""
    drifting: str
    """A parameter that may change in an event, or be uncertain."""


def signal_tables(signals: Sequence[State | Input | Output]) -> Table:
    tables = {}
    for signal in signals:
        settings = asdict(signal)
        name = settings.pop("name")
        settings.pop("far", None)
        tables[name] = {key: value for key, value in settings.items() if value not in ("", np.inf, -np.inf)}
    return tables


def plant_table(model: Model) -> Table:
    table: Table = {"inputs": signal_tables(model.inputs), "outputs": signal_tables(model.outputs)}
    if model.transfer:
        table["transfer"] = model.transfer
    else:
        table["states"] = signal_tables(model.states)
        table["parameters"] = dict(model.parameters)
    return table


def scenario_table(scenario: Scenario) -> Table:
    events = [{key: value for key, value in asdict(event).items() if value != {}} for event in scenario.events]
    return asdict(scenario) | {"events": events}
