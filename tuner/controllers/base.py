"""What every controller is: plain values and a law. All signals are deviations from rest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BaseModel

from tuner.arrays import Floats
from tuner.controllers.fuzzy import FuzzySystem, Surface
from tuner.controllers.law.kernel import KernelLaw, Rows, Signals
from tuner.controllers.law.linear import linearise
from tuner.controllers.law.steps import Law
from tuner.controllers.law.writer import LawWriter, write_law
from tuner.controllers.layout import TypeFields, layout_of
from tuner.controllers.sheet import Channels, SettingsSheet, law_sheet
from tuner.errors import InputError
from tuner.kernel.symbolic.tree import Exprs
from tuner.plants.linear.system import System


class Equivalent(NamedTuple):
    """What a nonlinear controller amounts to at some size of its signals."""

    controller: Controller
    words: str
    """Where that is, as in "at an end of its gain schedule"."""
    everyday: bool = False
    """Whether it must keep every limit, and not only `ms_worst`."""


class InnerLoops(NamedTuple):
    """The part of a controller that goes on running while its outer loops are in manual."""

    controller: Controller
    sensors: tuple[int, ...]
    """What it controls, as positions among the whole controller's readings."""


_laws: dict[Hashable, KernelLaw] = {}


@dataclass(frozen=True, eq=False)
class Controller(ABC):
    """One controller, or a batch whose arrays have one more, leading, axis.

    A type declares its fields (see `Gain`), `type` and `family`, and writes `define`. All else has a default.
    """

    type: ClassVar[str]
    """Its name in results.json."""

    @property
    @abstractmethod
    def family(self) -> str:
        """The one that it is ranked in: `pid`, `fuzzy` or `state-feedback`."""

    @abstractmethod
    def define(self, law: LawWriter) -> None:
        """Write one sample of the law. It is called once for each `structure`, so take the gains from `law.gain`."""

    @property
    def structure(self) -> Hashable:
        """Whatever, besides the shapes of its arrays, changes the steps that `define` writes."""
        return tuple(getattr(self, name) for name in self.layout().options)

    @property
    def extra_sensors(self) -> tuple[str, ...]:
        """What it reads after the outputs: sensors, states and disturbances, in the order of `PlantSpec.readable`."""
        return ()

    def validate(self) -> None:
        """Raise ValueError if stored fields do not fit together. Their types and shapes are already checked."""
        return

    # Batches.

    @classmethod
    def layout(cls) -> TypeFields:
        return layout_of(cls)

    def __post_init__(self) -> None:
        layout = self.layout()
        arrays = {name: np.asarray(getattr(self, name), dtype=float) for name in layout.gains}
        batches = {value.shape[: -layout.ranks[name]] for name, value in arrays.items()}
        batches |= {getattr(self, name).batch_shape for name in layout.parts}
        batch = batches.pop() if len(batches) == 1 else np.broadcast_shapes(*batches)
        if len(batch) > 1:
            raise InputError(f"{type(self).__name__}: a batch has one leading axis, not {len(batch)}.")
        for name, value in arrays.items():
            shape = batch + value.shape[-layout.ranks[name] :]
            object.__setattr__(self, name, _read_only(value, shape))
        for name in layout.parts:
            part = getattr(self, name)
            if part.batch_shape != batch:
                object.__setattr__(self, name, part.batched().take(np.zeros(batch, dtype=int)))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        layout = self.layout()
        for name, rank in layout.ranks.items():
            return tuple(getattr(self, name).shape[:-rank])
        return tuple(getattr(self, layout.parts[0]).batch_shape)

    def take(self, index: Any) -> Self:
        """One of a batch, or a smaller batch; `None` makes a single controller a batch of one."""
        layout = self.layout()
        arrays = {name: getattr(self, name)[index] for name in layout.gains}
        parts = {name: getattr(self, name).take(index) for name in layout.parts}
        return replace(self, **arrays, **parts)

    def all_gains(self) -> list[Floats]:
        """Its own, and those of its parts."""
        layout = self.layout()
        own = [getattr(self, name) for name in layout.gains]
        return own + [gain for name in layout.parts for gain in getattr(self, name).all_gains()]

    def batched(self) -> Self:
        return self if self.batch_shape else self.take(None)

    @property
    def shape(self) -> tuple[int, ...]:
        """(inputs, outputs) of the plant that it is for."""
        sizes: dict[str, int] = {}
        for name, gain in self.layout().gains.items():
            axes = gain.axes.split()
            sizes.update(zip(axes, getattr(self, name).shape[-len(axes) :], strict=True))
        return sizes["NU"], sizes["NY"]

    # What is derived from the law. `gains`, `memory`, `law` and `linear` are called on a batch.

    @cached_property
    def law_key(self) -> Hashable:
        """Equal for controllers whose laws have the same steps."""
        shapes = [getattr(self, name).shape[-rank:] for name, rank in self.layout().ranks.items()]
        return type(self), self.structure, *shapes

    @property
    def _kernel_law(self) -> KernelLaw:
        law = _laws.get(self.law_key)
        if law is None:
            inputs, outputs = self.shape
            written = write_law(self, inputs, outputs, outputs + len(self.extra_sensors))
            law = _laws[self.law_key] = KernelLaw(written)
        return law

    @property
    def written_law(self) -> Law:
        return self._kernel_law.law

    def gains(self, sample_time: float) -> dict[str, Floats]:
        """The numbers that the step law needs, each with the batch, or 1, as its first axis."""
        return self._kernel_law.gains(self, sample_time, self.surface)

    def memory(self, y: Floats, u: Floats) -> dict[str, Floats]:
        """What the law remembers at the start, given the readings y (lanes, sensors) and the inputs u (1, inputs)."""
        return self._kernel_law.memory(self, y, u)

    def law(self, gain: Rows, memory: Rows, now: Signals) -> tuple[Exprs, Rows]:
        """One step, as expressions: the inputs, within their limits, and the new memory."""
        return self._kernel_law.step(gain, memory, now, self.surface)

    @property
    def table(self) -> Floats:
        """The table in which the step law looks values up."""
        return self.surface.values.ravel() if self.surface else np.zeros(1)

    def linear(self, sample_time: float) -> System:
        """The sampled system from [r; y] to u, without limits. A type may give a closed form, which is faster."""
        return self.derived_linear(sample_time)

    def derived_linear(self, sample_time: float) -> System:
        return linearise(self.written_law, self._kernel_law.flow, self, sample_time)

    @property
    def estimated(self) -> bool:
        """Whether `linear` only approximates the law. Its margins are then also found by simulation."""
        return self._kernel_law.flow.nonlinear

    @property
    def feedback(self) -> Controller:
        """Itself, without any path that lies outside the loop."""
        return self

    @property
    def feeds_setpoint_forward(self) -> bool:
        """Whether the set points reach the inputs through a model of the plant, and not only through the errors."""
        return False

    @property
    def disturbances_read(self) -> tuple[str, ...]:
        """The measured disturbances that it feeds forward."""
        return ()

    @property
    def inner_loops(self) -> InnerLoops | None:
        """They must keep the limit on Ms by themselves."""
        return None

    @property
    def measures_states(self) -> bool:
        return bool(self.extra_sensors)

    def settings(self, channels: Channels) -> SettingsSheet:
        return law_sheet(self.type, self.written_law, self, channels)

    def channels_of(self, part: str, channels: Channels) -> Channels:
        """The signals that one of its parts is wired to."""
        readings = self.shape[1] + len(getattr(self, part).extra_sensors)
        return replace(channels, sensors=channels.sensors[:readings])

    def to_json(self) -> dict[str, Any]:
        return {"type": self.type} | {field.name: _plain(getattr(self, field.name)) for field in fields(self)}

    # What a type can offer to the judge, the report and the export. `Composite` derives each from its parts.

    @cached_property
    def equivalents(self) -> list[Equivalent]:
        """Linear controllers that this one becomes away from rest."""
        return []

    @property
    def schedule(self) -> Floats | None:
        """If its gains follow its readings: the rising levels (outputs, points), from rest, that have gains given."""
        return None

    def at(self, levels: Floats) -> Controller:
        """What it is at a steady state where the outputs read `levels` (outputs,), from rest."""
        return self

    @property
    def defect(self) -> str | None:
        """A sentence on why it is unfit for use on any plant, if it is."""
        return None

    @property
    def cautions(self) -> list[str]:
        """Sentences on what else is wrong with its law."""
        return []

    @property
    def takeover_advice(self) -> str:
        """A sentence for the top of exported code."""
        return ""

    @property
    def surface(self) -> Surface | None:
        """The table behind `law.surface`."""
        return None

    @property
    def fuzzy_system(self) -> FuzzySystem | None:
        """The system behind `surface`, for the report to draw and for a .fis file."""
        return None

    @property
    def with_exact_inference(self) -> Controller | None:
        """For one that is tuned as a smoothed table: itself on an exact inference engine, whose cost is reported."""
        return None

    def variants(self) -> Mapping[str, Controller]:
        """Where the law that the rig will run is not known for sure: the same settings under each other likely one.

        Each key is the condition, as in "if the block sets its integral back at a limit".
        """
        return {}


def _read_only(value: Floats, shape: tuple[int, ...]) -> Floats:
    """A view in this shape. Broadcasting is slow, and a search makes batches at every generation."""
    if value.shape != shape:
        return np.broadcast_to(value, shape)
    view = value.view()
    view.setflags(write=False)
    return view


def _plain(value: Any) -> Any:
    if isinstance(value, Controller):
        return value.to_json()
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    return np.asarray(value).tolist() if isinstance(value, np.ndarray | tuple) else value
