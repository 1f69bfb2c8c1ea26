"""A controller's settings as people read them: its equation, and tables with units."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.law.notation import Notation
from tuner.controllers.law.steps import Law
from tuner.controllers.law.terms import Axis
from tuner.text import Grid

_MEANINGS = {
    "clip": "clip(x, low, high) is x, held between low and high.",
    "admitted": "admitted(change, v, low, high) is as much of the change as takes v up to a limit, and no further.",
    "if_less": "if_less(a, b, x, y) is x where a < b, and y elsewhere.",
    "g": "g is the output of the fuzzy system, less its value at rest.",
}


@dataclass(frozen=True)
class SettingsSheet:
    form: str
    """What kind of controller it is, and how often it runs."""
    equations: list[str]
    grids: list[Grid]
    essential: int = 1
    """How many of the grids, from the first, to show where there is little room."""

    def __str__(self) -> str:
        return "\n".join([self.form, *(f"  {line}" for line in self.equations), *(f"\n{grid}" for grid in self.grids)])


@dataclass(frozen=True)
class Channel:
    """One signal between the plant and the controller. Only an input has limits."""

    name: str
    unit: str
    rest: float
    low: float = -inf
    high: float = inf
    rate_limit: float = inf


@dataclass(frozen=True)
class Channels:
    """What a controller is wired to, with names and units."""

    sample_time: float
    time_unit: str
    inputs: list[Channel]
    outputs: list[Channel]
    sensors: list[Channel]
    """The outputs, then any measured states."""
    states: list[str]
    """The names of all the plant's states."""

    @property
    def schedule(self) -> str:
        return f"run every {setting(self.sample_time, self.time_unit)}"

    def loop_name(self, output: int, source: int) -> str:
        return f"{self.outputs[output].name} → {self.inputs[source].name}"


def setting(value: float, unit: str = "", digits: int = 4) -> str:
    return f"{value + 0.0:.{digits}g} {unit}".strip()


def names(channels: list[Channel]) -> list[str]:
    return [channel.name for channel in channels]


def matrix_grid(title: str, matrix: Floats, rows: Sequence[str], columns: Sequence[str]) -> Grid:
    cells = [[name, *(setting(value, digits=6) for value in row)] for name, row in zip(rows, matrix, strict=True)]
    return Grid(title, ["", *columns], cells)


def lead_lag_grid(title: str, lead: Floats, lag: Floats, channels: Channels) -> Grid:
    rows = [
        [output.name, setting(lead[i], channels.time_unit), setting(lag[i], channels.time_unit)]
        for i, output in enumerate(channels.outputs)
    ]
    return Grid(title, ["Output", "lead", "lag"], rows)


def law_sheet(type_name: str, law: Law, controller: Any, channels: Channels) -> SettingsSheet:
    """The sheet that any type has: the steps of its law, and a grid for each of their constants."""
    labels = {law.inputs: channels.inputs, law.outputs: channels.outputs, law.sensors: channels.sensors}

    def along(axis: Axis) -> list[str]:
        return names(labels[axis]) if axis in labels else [str(position) for position in range(axis.size)]

    steps = [step for step in law.steps if not step.clauses]
    terms = [term for step in steps for term in step.terms]
    grids = []
    for name, constant in law.constants.items():
        axes = constant.term.axes
        if axes and constant.term in terms:
            title = f"{name}: {constant.meaning.removesuffix('.')}" if constant.meaning else name
            rows = along(axes[0]) if len(axes) == 2 else [name]
            values = np.atleast_2d(constant.get(controller, channels.sample_time))
            grids.append(matrix_grid(title, values, rows, along(axes[-1])))

    equations = ["At each sample, in this order, with every signal counted from its value at rest:"]
    equations += [Notation().equation(step) for step in steps]
    equations.append("DT is the sample time, last is u a sample ago, and low and high are u's limits at this sample.")
    if law.memories:
        equations.append(f"Kept from one sample to the next: {', '.join(law.memories)}.")
    equations += [meaning for op, meaning in _MEANINGS.items() if any(term.op == op for term in terms)]
    return SettingsSheet(f"Controller of type {type_name}, {channels.schedule}", equations, grids)
