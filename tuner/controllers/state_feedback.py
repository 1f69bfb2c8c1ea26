"""State feedback with integral action, from an observer or from measured states."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller, Rows, Signals, admitted, diagonal, integrator
from tuner.linear.system import System
from tuner.symbolic.tree import Exprs, clip


@dataclass(frozen=True, eq=False)
class StateFeedback(Controller):
    """At each sample, in deviations from rest, with y the outputs' sensors and then the `measured` states:

        rf = f + (lead + T)·(r − f)/(lag + T),   f ← f + T·(r − f)/(lag + T)     the set point's lead-lag
        x̂  = z + correction·(y − c·z)                                             the estimate
        v  = feedforward·rf − k·x̂ + I,   then I and u as for a PID, with the error rf − y
        z  ← phi·x̂ + gamma·u                                                      with u after its limits

    Where every state is measured, phi and gamma are zero and `correction` picks the states out of y.
    """

    k: Floats
    """(inputs, states)."""
    ki: Floats
    """(inputs, outputs)."""
    feedforward: Floats
    """(inputs, outputs)."""
    phi: Floats
    gamma: Floats
    c: Floats
    correction: Floats
    lead: Floats
    """(outputs,)."""
    lag: Floats
    measured: tuple[str, ...] = ()
    """The states, beyond the outputs, that need a sensor of their own."""

    family: ClassVar[str] = "state-feedback"
    type: ClassVar[str] = "state-feedback"
    axes: ClassVar[dict[str, int]] = {
        **dict.fromkeys(("k", "ki", "feedforward", "phi", "gamma", "c", "correction"), 2),
        "lead": 1,
        "lag": 1,
    }

    @property
    def measures_states(self) -> bool:
        return bool(self.measured)

    @property
    def structure(self) -> Hashable:
        return bool(self.lead.any() or self.lag.any())

    def gains(self, sample_time: float) -> dict[str, Floats]:
        # The law is multiplied out into one bank of products; z and u then feed v and the next z directly.
        keep = np.eye(self.k.shape[-1]) - self.correction @ self.c
        return {
            "z_to_v": -self.k @ keep,
            "y_to_v": -self.k @ self.correction,
            "z_to_z": self.phi @ keep,
            "y_to_z": self.phi @ self.correction,
            "gamma": self.gamma,
            "feedforward": self.feedforward,
            "ki": self.ki * sample_time / 2,
            "ahead": (self.lead + sample_time) / (self.lag + sample_time),
            "follow": sample_time / (self.lag + sample_time),
        }

    def memory(self, y: Floats, u: Floats) -> dict[str, Floats]:
        outputs = np.zeros((1, self.ki.shape[-1]))
        return {"integral": u * self.ki.any(axis=(0, 2)), "e": outputs, "f": outputs, "z": 0 * self.k[:1, 0]}

    def law(self, gain: Rows, memory: Rows, now: Signals) -> tuple[Exprs, Rows]:
        r, new = now.r, {}
        if self.structure:
            gap = r - memory["f"]
            r, new["f"] = memory["f"] + gain["ahead"] * gap, memory["f"] + gain["follow"] * gap
        e = r - now.y[: len(r)]
        v = gain["feedforward"] @ r + gain["z_to_v"] @ memory["z"] + gain["y_to_v"] @ now.y + memory["integral"]
        change = admitted(gain["ki"] @ (e + memory["e"]), v, now.low, now.high)
        u = clip(v + change, now.low, now.high)
        z = gain["z_to_z"] @ memory["z"] + gain["y_to_z"] @ now.y + gain["gamma"] @ u
        return u, new | {"e": e, "z": z, "integral": memory["integral"] + change}

    def linear(self, sample_time: float) -> System:
        gain, sums = self.gains(sample_time), integrator(self.ki, sample_time)
        p, sensors = self.ki.shape[-1], self.c.shape[-2]
        n, q, f = self.k.shape[-1], sums.a.shape[-1], p if self.structure else 0
        # Every signal as a matrix over [z; integrals; lead-lag; r; y].
        z, integrals, filtered, r, y = np.split(np.eye(n + q + f + p + sensors), np.cumsum([n, q, f, p]))
        updates = []
        if f:
            updates = [filtered + diagonal(gain["follow"]) @ (r - filtered)]
            r = filtered + diagonal(gain["ahead"]) @ (r - filtered)
        e = r - y[:p]
        u = self.feedforward @ r + gain["z_to_v"] @ z + gain["y_to_v"] @ y + sums.c @ integrals + sums.d @ e
        estimate = gain["z_to_z"] @ z + gain["y_to_z"] @ y + self.gamma @ u
        step = np.concatenate([estimate, sums.a @ integrals + sums.b @ e, *updates], axis=1)
        order = n + q + f
        return System(step[..., :order], step[..., order:], u[..., :order], u[..., order:])
