"""A plant's signals: what each one is for, and where it stands in the arrays."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError, unknown
from tuner.plants.spec.plant import Input, Output, PlantSpec, State


@dataclass(frozen=True)
class WiredSignal:
    name: str
    scale: float
    """A typical change, in its unit."""
    position: int
    """An input's among `PlantSignals.inputs`; any other's among `PlantSignals.sensors`."""


@dataclass(frozen=True)
class PlantSignals:
    """As one kind of controller is wired to them. Each group is in the study's order."""

    manipulated: tuple[WiredSignal, ...]
    disturbances: tuple[WiredSignal, ...]
    controlled: tuple[WiredSignal, ...]
    measured_outputs: tuple[WiredSignal, ...]
    """The extra sensors that the controller uses."""
    measured_states: tuple[WiredSignal, ...]
    """The states that it reads directly."""
    read_disturbances: tuple[WiredSignal, ...]
    """The disturbances that it uses. It reads each at once: with the sample's load, and before any dead time."""

    @property
    def inputs(self) -> tuple[WiredSignal, ...]:
        """All that drives the plant. A load can act on any of them."""
        return self.manipulated + self.disturbances

    @property
    def sensors(self) -> tuple[WiredSignal, ...]:
        """All that is read from the plant's response."""
        return self.controlled + self.measured_outputs + self.measured_states

    @property
    def readings(self) -> tuple[WiredSignal, ...]:
        """All that the controller is given, in that order."""
        return self.sensors + self.read_disturbances


def names_of(signals: Iterable[WiredSignal]) -> list[str]:
    return [signal.name for signal in signals]


def scales_of(signals: Iterable[WiredSignal]) -> Floats:
    return np.array([signal.scale for signal in signals])


def positions_of(signals: Iterable[WiredSignal]) -> list[int]:
    return [signal.position for signal in signals]


def sensed_names(spec: PlantSpec, outputs: Iterable[str]) -> list[str]:
    """What each sensor reads where states are measured: the outputs' values, then the states that none of them is."""
    values = []
    for name in outputs:
        default = "" if spec.state_space else name  # A row of the matrix c is not the state that shares its name.
        values.append(str(spec.outputs[name].value or default).strip())
    return values + [name for name in spec.readable if name in spec.states and name not in values]


def _group(
    names: Iterable[str], table: Mapping[str, Input | Output | State], first: int = 0
) -> tuple[WiredSignal, ...]:
    return tuple(WiredSignal(name, table[name].scale, position) for position, name in enumerate(names, first))


def signals_of(spec: PlantSpec, uses: Collection[str]) -> PlantSignals:
    """For a controller that `uses` these extra sensors, states and measured disturbances."""
    for name in uses:
        if name not in spec.readable:
            raise InputError(f"plant: {unknown('sensor or measured disturbance', name, spec.readable)}")
    disturbances = _group(spec.disturbances, spec.inputs, first=len(spec.manipulated))
    sensors = [name for name in spec.sensors if name in uses]
    states = [name for name in spec.states if name in uses and name not in sensors]
    return PlantSignals(
        manipulated=_group(spec.manipulated, spec.inputs),
        disturbances=disturbances,
        controlled=_group(spec.controlled, spec.outputs),
        measured_outputs=_group(sensors, spec.outputs, first=len(spec.controlled)),
        measured_states=_group(states, spec.states, first=len(spec.controlled) + len(sensors)),
        read_disturbances=tuple(item for item in disturbances if item.name in uses and spec.inputs[item.name].measured),
    )
