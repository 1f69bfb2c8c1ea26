"""What every controller is: plain values, a step law and a linear form. All signals are deviations from rest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.linear.system import System, transpose
from tuner.symbolic.tree import Exprs, clip, elementwise

Rows = dict[str, Exprs]


class Signals(NamedTuple):
    """What a step law is given at one sample."""

    r: Exprs
    y: Exprs
    """The outputs' sensors, then any measured states."""
    last: Exprs
    """The inputs sent a sample ago."""
    low: Exprs
    """The inputs' limits at this sample, their rate limits included."""
    high: Exprs


class Equivalent(NamedTuple):
    """What a nonlinear controller amounts to at some size of its signals."""

    controller: Controller
    words: str
    """Where that is, as in "at an end of its gain schedule"."""
    everyday: bool = False
    """Whether it must keep every limit, and not only `ms_worst`."""


@dataclass(frozen=True, eq=False)
class Controller(ABC):
    """One controller, or a batch whose arrays have one more, leading, axis."""

    family: ClassVar[str]
    type: ClassVar[str]
    axes: ClassVar[dict[str, int]]
    """The array fields, and how many axes each has in a single controller."""
    estimated: ClassVar[bool] = False
    """Whether `linear` only approximates the law."""

    def __post_init__(self) -> None:
        arrays = {name: np.asarray(getattr(self, name), dtype=float) for name in self.axes}
        own = {name: value.shape[value.ndim - self.axes[name] :] for name, value in arrays.items()}
        batch = np.broadcast_shapes(*(value.shape[: value.ndim - len(own[name])] for name, value in arrays.items()))
        if len(batch) > 1:
            raise InputError(f"{type(self).__name__}: a batch has one leading axis, not {len(batch)}.")
        for name, value in arrays.items():
            object.__setattr__(self, name, np.broadcast_to(value, batch + own[name]))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        name, axes = next(iter(self.axes.items()))
        return tuple(getattr(self, name).shape[:-axes])

    def take(self, index: Any) -> Self:
        """One of a batch, or a smaller batch; `None` makes a single controller a batch of one."""
        return replace(self, **{name: getattr(self, name)[index] for name in self.axes})

    def batched(self) -> Self:
        return self if self.batch_shape else self.take(None)

    @property
    def shape(self) -> tuple[int, ...]:
        """(inputs, outputs) of the plant that it is for."""
        return tuple(getattr(self, "ki").shape[-2:])  # noqa: B009

    @property
    def measures_states(self) -> bool:
        return False

    @property
    def structure(self) -> Hashable:
        """Whatever, besides the shapes of its arrays, changes the step law."""
        return None

    @property
    def table(self) -> Floats:
        """The table in which the step law looks values up."""
        return np.zeros(1)

    # The next four are called on a batch.

    @abstractmethod
    def gains(self, sample_time: float) -> dict[str, Floats]:
        """The numbers that the step law needs, each with the batch as its first axis."""

    @abstractmethod
    def memory(self, y: Floats, u: Floats) -> dict[str, Floats]:
        """What the law remembers at the start, given the readings y (lanes, sensors) and the inputs u (1, inputs)."""

    @abstractmethod
    def law(self, gain: Rows, memory: Rows, now: Signals) -> tuple[Exprs, Rows]:
        """One step, as expressions: the inputs, within their limits, and the new memory."""

    @abstractmethod
    def linear(self, sample_time: float) -> System:
        """The sampled system from [r; y] to u, without limits."""

    @cached_property
    def equivalents(self) -> list[Equivalent]:
        """Linear controllers that this one becomes away from rest."""
        return []

    @property
    def defect(self) -> str | None:
        """A sentence on why it is unfit for use on any plant, if it is."""
        return None

    @property
    def cautions(self) -> list[str]:
        """Sentences on what else is wrong with its law."""
        return []

    def to_json(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {"type": self.type} | {name: _plain(value) for name, value in values.items()}


def _plain(value: Any) -> Any:
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json")
    return np.asarray(value).tolist() if isinstance(value, np.ndarray | tuple) else value


def admitted(change: Exprs, v: Exprs, low: Exprs, high: Exprs) -> Exprs:
    """As much of an integral's change as takes v up to its limit and no further.

    Freezing the integral instead would make the cost jump with the gains, and a search would settle on that edge.
    """
    return np.asarray(clip(change, elementwise("min", low - v, 0.0), elementwise("max", high - v, 0.0)))


def diagonal(values: Floats) -> Floats:
    """(batch, n) as (batch, n, n)."""
    return values[..., None] * np.eye(values.shape[-1])


def integrator(ki: Floats, sample_time: float) -> System:
    """The trapezoid integral from errors to inputs, with no more states than the rank of ki (batch, inputs, outputs).

    A spare state would be a pole at 1 that no feedback moves, and would make a sound loop look unstable.
    """
    ki = np.nan_to_num(ki)
    columns = np.abs(ki).max(axis=1, keepdims=True)
    columns = np.where(columns > 0, columns, 1.0)
    rows = np.abs(ki / columns).max(axis=2, keepdims=True)
    _, values, directions = np.linalg.svd(ki / columns / np.where(rows > 0, rows, 1.0), full_matrices=False)
    live = values > 1e-12
    rank = int(live.sum(axis=1).max())
    live, directions = live[:, :rank], directions[:, :rank] * live[:, :rank, None]
    b, c = sample_time * directions * columns, (ki / columns) @ transpose(directions)
    return System(diagonal(live.astype(float)), b, c, ki * sample_time / 2)


def parallel(*parts: System) -> System:
    """Batches of systems that share their inputs, with their outputs added."""
    sizes = np.cumsum([0] + [part.a.shape[-1] for part in parts])
    a = np.zeros((len(parts[0].a), sizes[-1], sizes[-1]))
    for part, start, stop in zip(parts, sizes, sizes[1:], strict=False):
        a[:, start:stop, start:stop] = part.a
    return System(
        a,
        np.concatenate([part.b for part in parts], axis=1),
        np.concatenate([part.c for part in parts], axis=2),
        np.sum([part.d for part in parts], axis=0),
    )
