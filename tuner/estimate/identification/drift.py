"""A model of what moves an output besides its inputs, and the filter that turns such motion into white noise.

Under control the input answers every disturbance, so plain least squares takes the one for the effect of the other.
Least squares on the filtered residual does not: it weighs only what each reading adds to those before it. That is the
prediction-error method, and here also the exact likelihood, at even or uneven times.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs

from tuner.arrays import Floats

_SHORTEST_STEP = 0.05
"""In samples. Readings that share a stamp count as this far apart."""
_ROUNDING = 1e-12
"""Added to the covariance, as a share of its diagonal, so that rounding cannot make it indefinite."""


@dataclass(frozen=True)
class Drift:
    """White noise of size 1, plus a lag that is driven both by white noise and by a random walk.

    That covers a random walk, a filtered sensor's noise, and a wandering load ahead of a lag or an integrator.
    """

    wander: float
    """The standard deviation that the white drive adds in one sample."""
    load: float
    """The same for the random walk, ahead of the lag."""
    lag: float
    """In samples."""


class Whitener:
    """The filter for one drift, at readings that are `steps` samples apart."""

    def __init__(self, drift: Drift, steps: Floats) -> None:
        # The lag has been running for one time constant when the record starts.
        steps = np.maximum(np.r_[drift.lag, steps], _SHORTEST_STEP)
        forgotten = -np.expm1(-steps / drift.lag)
        forgotten_in_one = -np.expm1(-1 / drift.lag)
        kept = 1 - forgotten
        weight = forgotten_in_one / forgotten

        # Undoing the lag and then the random walk takes three readings, and leaves a covariance of three bands.
        now = weight
        last = -(weight * kept + _delayed(weight))
        before_last = _delayed(weight * kept)
        last[0] = 0
        before_last[:2] = 0
        wander = (drift.wander * weight) ** 2 * forgotten * (1 + kept) / (forgotten_in_one * (2 - forgotten_in_one))
        load = (drift.load * forgotten_in_one) ** 2 * steps
        bands = np.zeros((3, len(steps)), order="F")
        bands[0] = (now**2 + last**2 + before_last**2 + wander + _delayed(wander) + load) * (1 + _ROUNDING)
        bands[1, :-1] = last[1:] * now[:-1] + before_last[1:] * last[:-1] - wander[:-1]
        bands[2, :-2] = before_last[2:] * now[:-2]

        self._taps = now, last[1:], before_last[2:]
        self._factor = dpbtrf(bands, lower=1)[0]
        level = self(np.ones((1, len(steps))))
        # The second term is the price of not knowing the output's offset. Without it, slow drift is underrated.
        log_determinant = 2 * np.log(self._factor[0] / now).sum() + np.log(np.sum(level**2) / len(steps))
        self.price = float(np.exp(log_determinant / (2 * (len(steps) - 1))))
        """The factor on a filtered residual that makes its least squares the greatest likelihood."""

    def __call__(self, signals: Floats) -> Floats:
        """Filter each row of (signals, readings)."""
        now, last, before_last = self._taps
        undone = now * signals
        undone[:, 1:] += last * signals[:, :-1]
        undone[:, 2:] += before_last * signals[:, :-2]
        return np.asarray(dtbtrs(self._factor, undone.T, uplo="L", overwrite_b=1)[0].T)


def _delayed(values: Floats) -> Floats:
    return np.concatenate([[0.0], values[:-1]])
