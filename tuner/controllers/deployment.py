"""A controller with all that puts it to work on one plant."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.controllers.registry import from_json, read_numbers
from tuner.controllers.sampled_system import SampledSystem, sampled
from tuner.controllers.sheet import Channel, Channels, SettingsSheet
from tuner.plants.linear.system import System
from tuner.plants.spec.schema import PlantSpec


@dataclass(frozen=True, eq=False)
class Deployment:
    """It is a candidate's `controller` in results.json. Values are absolute, in the plant's units."""

    controller: Controller
    sample_time: float
    inputs: list[str]
    outputs: list[str]
    u0: Floats
    """(inputs,), at rest."""
    y0: Floats
    """(sensors,), at rest."""
    u_min: Floats
    """(inputs,). This and the next two are infinite where there is no limit."""
    u_max: Floats
    rate_limit: Floats
    linear: System
    """The sampled system from deviations [r; y] to u."""

    @classmethod
    def on(cls, plant: PlantSpec, controller: Controller, sample_time: float, y0: Floats) -> Deployment:
        """One controller on a plant whose sensors read `y0` at rest."""
        inputs = plant.manipulated.values()
        return cls(
            controller=controller,
            sample_time=sample_time,
            inputs=list(plant.manipulated),
            outputs=list(plant.controlled),
            u0=np.array([item.nominal for item in inputs], dtype=float),
            y0=y0,
            u_min=np.array([item.bounds[0] for item in inputs], dtype=float),
            u_max=np.array([item.bounds[1] for item in inputs], dtype=float),
            rate_limit=np.array([item.rate_limit or inf for item in inputs], dtype=float),
            linear=controller.batched().linear(sample_time).item(0),
        )

    @property
    def sensors(self) -> list[str]:
        """The names of y: the outputs, then any extra sensors, states and disturbances that it reads."""
        return [*self.outputs, *self.controller.extra_sensors]

    def channels(self, plant: PlantSpec) -> Channels:
        """Its signals, with the plant's units. Raises KeyError for one that the plant lacks."""
        by_input = np.column_stack([self.u0, self.u_min, self.u_max, self.rate_limit]).tolist()
        inputs = [
            Channel(name, plant.inputs[name].unit, *values) for name, values in zip(self.inputs, by_input, strict=True)
        ]
        units = [plant.outputs[name].unit for name in self.outputs]
        units += [plant.readable[name].unit for name in self.controller.extra_sensors]
        sensors = [Channel(*values) for values in zip(self.sensors, units, self.y0.tolist(), strict=True)]
        outputs = sensors[: len(self.outputs)]
        return Channels(self.sample_time, plant.time_unit, inputs, outputs, sensors, list(plant.states))

    def settings(self, plant: PlantSpec) -> SettingsSheet:
        return self.controller.settings(self.channels(plant))

    @property
    def fuzzy_surface(self) -> SampledSystem | None:
        system = self.controller.fuzzy_system
        return None if system is None else sampled(system)

    def paired_input(self, output: str) -> str:
        """Of a controller with one loop for each output: the input that this output's reading moves."""
        reading = len(self.outputs) + self.outputs.index(output)
        return self.inputs[np.abs(self.linear.d[:, reading]).argmax()]

    def to_json(self) -> dict[str, Any]:
        return self.controller.to_json() | {
            "sample_time": self.sample_time,
            "inputs": list(self.inputs),
            "outputs": list(self.outputs),
            "u0": _listed(self.u0),
            "y0": _listed(self.y0),
            "u_min": _listed(self.u_min),
            "u_max": _listed(self.u_max),
            "rate_limit": _listed(self.rate_limit),
            "linear": {name: _listed(matrix) for name, matrix in self.linear._asdict().items()},
        }

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Deployment:
        """Damage raises ValueError, KeyError or TypeError."""
        controller = from_json(record)
        inputs = _read_names(record, "inputs")
        outputs = _read_names(record, "outputs")
        columns = 2 * len(outputs) + len(controller.extra_sensors)
        deployment = cls(
            controller=controller,
            sample_time=float(read_numbers(record, "sample_time", 0)),
            inputs=inputs,
            outputs=outputs,
            u0=read_numbers(record, "u0", 1),
            y0=read_numbers(record, "y0", 1),
            u_min=read_numbers(record, "u_min", 1, null=-inf),
            u_max=read_numbers(record, "u_max", 1, null=inf),
            rate_limit=read_numbers(record, "rate_limit", 1, null=inf),
            linear=_read_system(record["linear"], len(inputs), columns),
        )
        deployment._validate()
        return deployment

    def _validate(self) -> None:
        if tuple(self.controller.shape) != (len(self.inputs), len(self.outputs)):
            raise ValueError("bad shape of the gains")
        states = self.controller.extra_sensors
        if len(set(states)) < len(states) or len(self.y0) != len(self.sensors):
            raise ValueError("bad sensors")
        if self.sample_time <= 0:
            raise ValueError("bad sample_time")
        if any(len(values) != len(self.inputs) for values in (self.u0, self.u_min, self.u_max, self.rate_limit)):
            raise ValueError("bad number of limits")
        at_rest_within = (self.u_min <= self.u0) & (self.u0 <= self.u_max)
        if not (at_rest_within & (self.u_min < self.u_max) & (self.rate_limit > 0)).all():
            raise ValueError("bad limits")


def _listed(values: Floats) -> Any:
    """As strict JSON, with null for what is not finite."""
    cells = values.astype(object)
    cells[~np.isfinite(values)] = None
    return cells.tolist()


def _read_names(record: dict[str, Any], key: str) -> list[str]:
    names = record[key]
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"bad {key}")
    if not names or len(set(names)) < len(names):
        raise ValueError(f"bad {key}")
    return list(names)


def _read_system(record: dict[str, Any], rows: int, columns: int) -> System:
    order = len(record["a"])
    shapes = {"a": (order, order), "b": (order, columns), "c": (rows, order), "d": (rows, columns)}
    matrices = []
    for key, shape in shapes.items():
        # JSON does not keep the width of a matrix with no rows.
        matrix = np.zeros((0, shape[1])) if record[key] == [] else read_numbers(record, key, 2, null=nan)
        if matrix.shape != shape:
            raise ValueError(f"bad shape of linear.{key}")
        matrices.append(matrix)
    return System(*matrices)
