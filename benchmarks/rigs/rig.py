"""A rig with one input and one output: a valve's curve, then linear dynamics with a dead time."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm
from scipy.signal import tf2ss

Operator = Callable[[int, float], float]
"""Gives the input, from the sample's number and the sensor's reading."""


@dataclass(frozen=True)
class SampledRig:
    """x(k+1) = phi·x(k) + newer·v(k − whole) + older·v(k − whole − 1) and y = c·x, where v is the valve's flow."""

    phi: np.ndarray
    newer: np.ndarray
    older: np.ndarray
    c: np.ndarray
    whole: int

    def response(self, z: np.ndarray) -> np.ndarray:
        drive = self.newer + self.older / z[:, None]
        states = np.linalg.solve(z[:, None, None] * np.eye(len(self.c)) - self.phi, drive[..., None])
        return states[..., 0] @ self.c * z**-self.whole

    def matrices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """a, b and c, with a state for each past flow that is still on its way."""
        order = len(self.c)
        size = order + self.whole + 1
        both = np.zeros((size, size + 1))  # Its columns are x, v(k), v(k − 1) and so on.
        both[:order, :order] = self.phi
        both[:order, -2] = self.newer
        both[:order, -1] = self.older
        both[order:, order:-1] = np.eye(self.whole + 1)
        return np.delete(both, order, axis=1), both[:, [order]], np.r_[self.c, np.zeros(self.whole + 1)][None]


@dataclass(frozen=True)
class Rig:
    """y = gain · numerator(s)/denominator(s) · e^(−delay·s) · valve(u). Times are in samples of the rig's clock."""

    gain: float
    numerator: np.ndarray
    denominator: np.ndarray
    delay: float
    valve: Callable[[float], float] = float

    def sampled(self, period: float) -> SampledRig:
        """Exact, for an input that is held between samples."""
        a, b, c, _ = tf2ss(self.numerator, self.denominator)
        order = len(a)
        generator = np.block([[a, b], [np.zeros((1, order + 1))]])
        whole, rest = divmod(self.delay, period)
        early = expm(generator * rest)[:order]
        late = expm(generator * (period - rest))[:order]
        carried = late[:, :order]
        return SampledRig(carried @ early[:, :order], late[:, -1], carried @ early[:, -1], self.gain * c[0], int(whole))

    def slopes(self, low: float, high: float) -> tuple[float, float]:
        """The least and the greatest slope of the valve's curve between two inputs."""
        inputs = np.linspace(low, high, 101)
        slopes = np.diff([self.valve(u) for u in inputs]) / np.diff(inputs)
        return float(slopes.min()), float(slopes.max())

    def run(self, operator: Operator, rest: float, noise: np.ndarray, load: np.ndarray) -> np.ndarray:
        """The input and the true output, (2, samples), from rest at the input `rest` and an output of 0."""
        sampled = self.sampled(1)
        state = np.zeros(len(sampled.c))
        flows = deque([0.0] * (sampled.whole + 2), maxlen=sampled.whole + 2)
        record = np.zeros((2, len(noise)))
        for sample in range(len(noise)):
            output = sampled.c @ state
            move = operator(sample, output + noise[sample])
            record[:, sample] = move, output
            flows.append(self.valve(move) - self.valve(rest) + load[sample])
            state = sampled.phi @ state + sampled.newer * flows[1] + sampled.older * flows[0]
        return record
