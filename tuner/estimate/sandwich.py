"""The 95 % ranges of a least-squares fit whose noise is correlated in time."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.estimate.noise import score_covariance, shared_noise

STANDARD_ERRORS = 1.96
"""Either side, for a range of 95 %."""
_WEAKEST_DIRECTION = 1e-14
"""A floor on the normalised curvature's eigenvalues, so that an undetermined direction is wide but finite."""


class Linearised(NamedTuple):
    """One signal of one log at the best fit, in units of its RMS error."""

    time: Floats
    errors: Floats
    slopes: Floats
    """(readings, unknowns)."""
    whitened: bool = False
    """Whether the fit has a model of the slow noise, and has filtered that out."""


class Sandwich:
    """The covariance A⁻¹·B·A⁻¹: A is the fit's curvature, and B the covariance of its gradient."""

    def __init__(self, logs: Iterable[Sequence[Linearised]], prior: Floats) -> None:
        """`prior` (unknowns,) is what is known of each beforehand, as one over a variance."""
        self.curvature = np.diag(prior + 1e-200)
        self.scores = np.diag(prior + 1e-200)
        for signals in logs:
            shared = shared_noise([each.time for each in signals], [each.errors for each in signals])
            for time, errors, slopes, whitened in signals:
                curvature = slopes.T @ slopes
                self.curvature += curvature
                self.scores += shared * (curvature if whitened else score_covariance(time, errors, slopes))

    def covariance(self, held: Collection[int] = ()) -> Floats:
        """Zero in the rows and columns of the unknowns that are held."""
        free = [index for index in range(len(self.curvature)) if index not in held]
        block = np.ix_(free, free)
        norms = np.sqrt(self.curvature.diagonal()[free])
        scales = np.outer(norms, norms)
        strengths, directions = np.linalg.eigh(self.curvature[block] / scales)
        inverse = directions / np.maximum(strengths, _WEAKEST_DIRECTION) @ directions.T
        covariance = np.zeros_like(self.curvature)
        scores = self.scores[block] / scales + _WEAKEST_DIRECTION * np.eye(len(free))
        covariance[block] = inverse @ scores @ inverse / scales
        return covariance

    def half_widths(self, held: Collection[int] = ()) -> Floats:
        return np.asarray(STANDARD_ERRORS * np.sqrt(np.abs(np.diag(self.covariance(held)))))

    def correlation(self, held: Collection[int] = ()) -> Floats:
        covariance = self.covariance(held)
        sizes = np.sqrt(np.abs(np.diag(covariance))) + np.finfo(float).eps
        return np.asarray(covariance / sizes / sizes[:, None])

    @property
    def inflation(self) -> float:
        """The mean factor by which correlated noise raises the variances."""
        return max(1.0, float(np.trace(self.covariance() @ self.curvature)) / len(self.curvature))
