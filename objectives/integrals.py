"""Integrals of the error, and the movement of the inputs."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def error_integrals(times: Floats, errors: Floats) -> dict[str, Floats]:
    """`iae`, `itae`, `ise` and `itse` for each output, by Simpson's rule.

    `times` (steps + 1,) bound the steps, and `errors` (steps, 3, outputs) are the values at each step's start, middle
    and end. The error may therefore jump between steps, as it does when a set point moves.
    """
    weights = np.diff(times)[:, None] * np.array([1, 4, 1]) / 6
    timed = weights * (times[:-1, None] + np.diff(times)[:, None] * np.array([0, 0.5, 1]))
    with np.errstate(all="ignore"):
        absolute, squared = np.abs(errors), errors * errors
        return {
            "iae": np.tensordot(weights, absolute),
            "itae": np.tensordot(timed, absolute),
            "ise": np.tensordot(weights, squared),
            "itse": np.tensordot(timed, squared),
        }


def input_movement(inputs: Floats, before: Floats) -> Floats:
    """Σ|Δu| for each input, from its value `before` through `inputs` (samples, inputs): a measure of actuator wear."""
    with np.errstate(all="ignore"):
        return np.asarray(np.abs(np.diff(inputs, axis=0, prepend=before[None])).sum(axis=0))
