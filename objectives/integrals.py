"""Integrals of the error, and the movement of the inputs."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Simpson's rule: where in a step the error is taken, and the weights there, in sixths.
_SIMPSON_POINTS = np.array([0, 0.5, 1])
_SIMPSON_SIXTHS = np.array([1, 4, 1])


def error_integrals(times: Floats, errors: Floats) -> dict[str, Floats]:
    """`iae`, `itae`, `ise` and `itse` for each output, by Simpson's rule.

    `times` (steps + 1,) bound the steps, and `errors` (steps, 3, outputs) are the values at each step's start, middle
    and end. The error may therefore jump between steps, as it does when a set point moves.
    """
    lengths = np.diff(times)[:, None]
    weights = lengths * _SIMPSON_SIXTHS / 6
    instants = times[:-1, None] + lengths * _SIMPSON_POINTS
    timed = weights * instants
    with np.errstate(all="ignore"):
        absolute = np.abs(errors)
        squared = errors * errors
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
