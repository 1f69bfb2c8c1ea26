"""Fuzzy controllers: one fuzzy system for every loop, with scaling factors of each loop's own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller, Equivalent, Rows, Signals, admitted
from tuner.controllers.pid import PID
from tuner.fuzzy import FuzzySystem, Surface, tabulate
from tuner.fuzzy.gains import extreme_gains
from tuner.linear.system import System
from tuner.symbolic.tree import Exprs, clip, elementwise

Form = Literal["integral", "incremental", "proportional"]
Inference = Literal["table", "exact"]


@dataclass(frozen=True, eq=False)
class FuzzyLoops(Controller):
    """Loop i runs from output `loop_outputs[i]` to input `loop_inputs[i]`; other inputs stay at rest."""

    system: FuzzySystem
    inference: Inference
    """Whether the controller is an even table of the system, or the system itself; see `Surface`."""
    plant_shape: tuple[int, ...]
    """(inputs, outputs) of the plant."""
    loop_inputs: tuple[int, ...]
    loop_outputs: tuple[int, ...]

    family: ClassVar[str] = "fuzzy"
    estimated: ClassVar[bool] = True

    @property
    def shape(self) -> tuple[int, ...]:
        return self.plant_shape

    @property
    def surface(self) -> Surface:
        return tabulate(self.system, self.inference == "exact")

    @property
    def table(self) -> Floats:
        return self.surface.values.ravel()

    @property
    def structure(self) -> Hashable:
        return self.loop_inputs, self.loop_outputs, self.surface.side, self.inference

    @property
    def defect(self) -> str | None:
        return self.surface.hole if self.surface.hole_at_rest else None

    @property
    def cautions(self) -> list[str]:
        return [self.surface.hole] if self.surface.hole else []

    def linear(self, sample_time: float) -> System:
        return self.equivalent().linear(sample_time)

    @abstractmethod
    def equivalent(self) -> PID:
        """The PID that this controller is for small errors."""

    @abstractmethod
    def amplified(self, factors: Floats) -> Self:
        """A batch with each loop's output multiplied by `factors` (batch, loops)."""

    def _pid(self, kp: Floats, ki: Floats, kd: Any = 0.0, tf: Any = 0.0) -> PID:
        to_inputs, from_outputs = (
            np.eye(self.shape[0])[:, self.loop_inputs],
            np.eye(self.shape[1])[self.loop_outputs, :],
        )
        gains = ((to_inputs * (gain + 0 * kp)[..., None, :]) @ from_outputs for gain in (kp, ki, kd))
        return PID(*gains, tf=(tf + 0 * kp) @ from_outputs)  # type: ignore[misc]

    def _table_rows(self) -> dict[str, Floats]:
        surface = self.surface
        to_nodes = surface.side ** (1 + surface.crowded) / surface.extent
        rows = {"lowest": surface.low, "highest": surface.high, "to_nodes": to_nodes}
        return {name: row[None] for name, row in rows.items()}

    def _lookup(self, gain: Rows, a: Exprs, b: Exprs) -> Any:
        """g(a, b). In units of `to_nodes`, node k lies at k, or on a crowded table at k·|k|."""
        side, cells, shares = self.surface.side, [], []
        for i, value in enumerate((a, b)):
            at = clip(value, gain["lowest"][i], gain["highest"][i]) * gain["to_nodes"][i]
            node = elementwise("sign", at) * elementwise("sqrt", abs(at)) if self.surface.crowded else at
            cell = clip(elementwise("floor", node), -side, side - 1)
            cells.append(cell)
            shares.append((at - cell * abs(cell)) / abs(2 * cell + 1) if self.surface.crowded else at - cell)
        size = 2 * side + 1
        position = cells[0] * size + cells[1] + (side * size + side)
        corners = [elementwise("lookup", position, shift) for shift in (0, 1, size, size + 1)]
        near, far = (corners[i] + shares[1] * (corners[i + 1] - corners[i]) for i in (0, 2))
        return near + shares[0] * (far - near)

    def _by_loop(self, now: Signals) -> Signals:
        return Signals(*(s[list(self.loop_outputs)] for s in now[:2]), *(s[list(self.loop_inputs)] for s in now[2:]))

    def _by_input(self, u: Exprs, now: Signals) -> Exprs:
        return np.asarray(clip(np.eye(self.shape[0])[:, self.loop_inputs] @ u, now.low, now.high))


@dataclass(frozen=True, eq=False)
class FuzzyPI(FuzzyLoops):
    """With g the system's `Surface`, and ge, gi, gu the three scaling factors, each loop is one of:

    integral      u = bias + gu·g(ge·e, gi·∫e)
    incremental   u = u(k−1) + T·gu·g(gi·e, ge·Δe/T)
    proportional  u = bias + gu·g(ge·e) + gu·gi·∫e          for a system of one input

    In each, gu·ge sets the proportional gain and gu·gi the integral gain. Integrals are trapezoidal, and stop at an
    input's limit as a PID's do; the first form judges that by the previous sample's unlimited output.
    """

    form: Form
    ge: Floats
    gi: Floats
    gu: Floats
    bias: Floats

    type: ClassVar[str] = "fuzzy-pi"
    axes: ClassVar[dict[str, int]] = dict.fromkeys(("ge", "gi", "gu", "bias"), 1)

    @property
    def structure(self) -> Hashable:
        return super().structure, self.form

    @property
    def slopes(self) -> tuple[float, float]:
        """The surface's share in the proportional and the integral gain."""
        return self._shares(*self.surface.slopes)

    def _shares(self, first: float, second: float) -> tuple[float, float]:
        return {"integral": (first, second), "incremental": (second, first), "proportional": (first, 1.0)}[self.form]

    def equivalent(self) -> PID:
        return self._pid(self.gu * self.ge * self.slopes[0], self.gu * self.gi * self.slopes[1])

    @cached_property
    def equivalents(self) -> list[Equivalent]:
        found = []
        for gains in extreme_gains(self.surface):
            proportional, integral = np.divide(self._shares(*gains.slopes), self.slopes)
            found.append(Equivalent(replace(self, ge=self.ge * proportional, gi=self.gi * integral), gains.words))
        return found

    def linear(self, sample_time: float) -> System:
        pid = self.equivalent()
        if self.form == "incremental":  # It sums rectangles, which is a trapezoid and half a sample of each error.
            pid = replace(pid, kp=pid.kp + pid.ki * sample_time / 2)
        return pid.linear(sample_time)

    def amplified(self, factors: Floats) -> Self:
        return replace(self, gu=self.gu * factors)

    def gains(self, sample_time: float) -> dict[str, Floats]:
        rows = self._table_rows()
        if self.form == "incremental":
            return rows | {"gi": self.gi, "ge": self.ge / sample_time, "gu": self.gu * sample_time}
        # The integral is kept in the input's units, so that the PID's anti-windup applies to it as it is.
        worth = self.gu * self.slopes[1]
        ends = np.multiply.outer([self.surface.low[1], self.surface.high[1]], worth)
        return rows | {
            "ge": self.ge,
            "gu": self.gu,
            "bias": self.bias,
            "ki": worth * self.gi * sample_time / 2,
            "to_second": np.divide(1.0, worth, out=np.zeros_like(worth), where=worth != 0),
            "least": ends.min(axis=0),
            "most": ends.max(axis=0),
        }

    def memory(self, y: Floats, u: Floats) -> dict[str, Floats]:
        u = u[:, list(self.loop_inputs)]
        return {"integral": (u - self.bias) * (self.gi != 0), "e": 0 * u, "v": u}

    def law(self, gain: Rows, memory: Rows, now: Signals) -> tuple[Exprs, Rows]:
        r, y, last, low, high = self._by_loop(now)
        e = r - y
        new = {"e": e}
        if self.form == "incremental":
            v = last + gain["gu"] * self._lookup(gain, gain["gi"] * e, gain["ge"] * (e - memory["e"]))
        elif self.form == "integral":
            change = admitted(gain["ki"] * (e + memory["e"]), memory["v"], low, high)
            integral = clip(memory["integral"] + change, gain["least"], gain["most"])
            v = gain["bias"] + gain["gu"] * self._lookup(gain, gain["ge"] * e, gain["to_second"] * integral)
            new |= {"integral": integral, "v": v}
        else:
            v = gain["bias"] + gain["gu"] * self._lookup(gain, gain["ge"] * e, 0 * e) + memory["integral"]
            change = admitted(gain["ki"] * (e + memory["e"]), v, low, high)
            v, new["integral"] = v + change, memory["integral"] + change
        return self._by_input(v, now), new


@dataclass(frozen=True, eq=False)
class SupervisedPID(FuzzyLoops):
    """PID loops whose gains a fuzzy system moves at each sample. With slope the filtered rate of change of y,

        s = g(ge·e, −gd·slope)

    and kp, ki and kd are multiplied by 1 + depth_p·s, 1 + depth_i·s and 1 + depth_d·s.
    """

    kp: Floats
    ki: Floats
    kd: Floats
    tf: Floats
    ge: Floats
    gd: Floats
    depth_p: Floats
    depth_i: Floats
    depth_d: Floats

    type: ClassVar[str] = "supervised-pid"
    axes: ClassVar[dict[str, int]] = dict.fromkeys(
        ("kp", "ki", "kd", "tf", "ge", "gd", "depth_p", "depth_i", "depth_d"), 1
    )

    def equivalent(self, s: float = 0.0) -> PID:
        kp, ki, kd = (
            self.kp * (1 + self.depth_p * s),
            self.ki * (1 + self.depth_i * s),
            self.kd * (1 + self.depth_d * s),
        )
        return self._pid(kp, ki, kd, self.tf)

    @cached_property
    def equivalents(self) -> list[Equivalent]:
        """Unless it keeps every limit at both ends, a search would break them whenever the error is large."""
        ends = {"low": self.table.min(), "high": self.table.max()}
        return [
            Equivalent(self.equivalent(s), f"at the {end} end of its gain schedule", everyday=True)
            for end, s in ends.items()
        ]

    def amplified(self, factors: Floats) -> Self:
        return replace(self, kp=self.kp * factors, ki=self.ki * factors, kd=self.kd * factors)

    def gains(self, sample_time: float) -> dict[str, Floats]:
        values = {name: getattr(self, name) for name in self.axes} | self._table_rows()
        return values | {"ki": self.ki * sample_time / 2, "smoothing": 1 / (self.tf + sample_time)}

    def memory(self, y: Floats, u: Floats) -> dict[str, Floats]:
        y = y[:, list(self.loop_outputs)]
        return {"integral": u[:, list(self.loop_inputs)], "e": 0 * y, "y": y, "slope": 0 * y}

    def law(self, gain: Rows, memory: Rows, now: Signals) -> tuple[Exprs, Rows]:
        r, y, _, low, high = self._by_loop(now)
        e = r - y
        slope = (gain["tf"] * memory["slope"] + (y - memory["y"])) * gain["smoothing"] + 1e-200
        s = self._lookup(gain, gain["ge"] * e, -gain["gd"] * slope)
        kp, ki, kd = (gain[f"k{term}"] * (1 + gain[f"depth_{term}"] * s) for term in "pid")
        v = kp * e - kd * slope + memory["integral"]
        change = admitted(ki * (e + memory["e"]), v, low, high)
        new = {"e": e, "y": y, "slope": slope, "integral": memory["integral"] + change}
        return self._by_input(v + change, now), new
