"""The PID controller, with gain matrices."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller, Rows, Signals, admitted, diagonal, integrator, parallel
from tuner.errors import InputError
from tuner.linear.system import System
from tuner.symbolic.tree import Exprs, clip

DERIVATIVE_RATIO = 10.0
"""The usual N: the derivative's filter time is Td/N."""


@dataclass(frozen=True, eq=False)
class PID(Controller):
    """u = u0 + kp·(b·r − y) + ki·∫(r − y) − kd·(dy/dt, filtered with time constant tf), in deviations from rest.

    `kp`, `ki` and `kd` have the shape (inputs, outputs), or (batch, inputs, outputs) for many controllers at once.
    `tf` and `b` have one value for each output, or one for all. A single loop may give plain numbers.
    """

    kp: Any
    ki: Any = 0.0
    kd: Any = 0.0
    tf: Any = 0.0
    b: Any = 1.0

    family: ClassVar[str] = "pid"
    type: ClassVar[str] = "pid"
    axes: ClassVar[dict[str, int]] = {"kp": 2, "ki": 2, "kd": 2, "tf": 1, "b": 1}

    def __post_init__(self) -> None:
        try:
            gains = [np.asarray(gain, dtype=float) for gain in (self.kp, self.ki, self.kd)]
            shapes = {gain.shape[-2:] for gain in gains if gain.ndim or gain != 0} - {()}
            spread = any(gain.ndim == 0 and gain != 0 for gain in gains) and shapes - {(1, 1)}
            if spread or len(shapes) > 1 or any(gain.ndim == 1 for gain in gains):
                raise ValueError
            shape = shapes.pop() if shapes else (1, 1)
            for name, axes in self.axes.items():
                value = np.asarray(getattr(self, name), dtype=float)
                object.__setattr__(self, name, np.broadcast_to(value, (*value.shape[:-axes], *shape[-axes:])))
            super().__post_init__()
        except (ValueError, TypeError):
            raise InputError(
                "PID: give kp, ki and kd as numbers in one shape, (inputs, outputs) or (batch, inputs, outputs), "
                "and tf and b with one value for each output."
            ) from None
        if (self.tf < 0).any():
            raise InputError("PID: tf is a filter's time constant; give zero or a positive time.")

    @classmethod
    def of_loops(
        cls, inputs: Sequence[int], input_count: int, kc: Floats, ti: Any, td: Any = 0.0, n: Any = None
    ) -> PID:
        """Decentralised, in standard form: output i drives `inputs[i]`. Settings are (outputs,) or (batch, outputs)."""
        routing = np.eye(input_count)[:, list(inputs)]
        kp, ki, kd = (routing * np.asarray(gain)[..., None, :] for gain in (kc, kc / ti, kc * td))
        return cls(kp + 0.0, ki + 0.0, kd + 0.0, td / (DERIVATIVE_RATIO if n is None else n) + 0 * kc)

    @property
    def structure(self) -> Hashable:
        return bool(self.kd.any())

    def gains(self, sample_time: float) -> dict[str, Floats]:
        return {
            "kp": self.kp,
            "ki": self.ki * sample_time / 2,
            "kd": self.kd,
            "tf": self.tf,
            "smoothing": 1 / (self.tf + sample_time),
            "b": self.b,
        }

    def memory(self, y: Floats, u: Floats) -> dict[str, Floats]:
        return {"integral": u, "e": 0 * y, "y": y, "slope": 0 * y}

    def law(self, gain: Rows, memory: Rows, now: Signals) -> tuple[Exprs, Rows]:
        e = now.r - now.y
        v = gain["kp"] @ (gain["b"] * now.r - now.y) + memory["integral"]
        new = {"e": e}
        if self.structure:
            # The tiny term keeps a slope that dies away from turning subnormal, which is slow on some processors.
            slope = (gain["tf"] * memory["slope"] + (now.y - memory["y"])) * gain["smoothing"] + 1e-200
            v, new = v - gain["kd"] @ slope, new | {"y": now.y, "slope": slope}
        change = admitted(gain["ki"] @ (e + memory["e"]), v, now.low, now.high)
        return clip(v + change, now.low, now.high), new | {"integral": memory["integral"] + change}

    def linear(self, sample_time: float) -> System:
        a, b, c, d = integrator(self.ki, sample_time)
        direct = np.concatenate([d + self.kp * self.b[:, None], -d - self.kp], axis=2)
        used = self.kd.any(axis=(0, 1))
        smoothing = 1 / (self.tf + sample_time)
        pole = self.tf * smoothing
        drive, through = diagonal((pole - 1) * smoothing)[:, used], -self.kd * smoothing[:, None]
        derivative = System(
            diagonal(pole[:, used]),
            np.concatenate([0 * drive, drive], axis=2),
            -self.kd[..., used],
            np.concatenate([0 * through, through], axis=2),
        )
        return parallel(System(a, np.concatenate([b, -b], axis=2), c, direct), derivative)
