"""How much the residuals' noise moves a fit, where that noise is correlated in time.

The noise is taken as white, plus a slow part whose correlation decays exponentially. A fit absorbs much of the slow
part, so the residuals' own autocorrelation would understate it. The restricted likelihood (REML) allows for that: it
uses only the directions that no change in the unknowns can explain. Every pair of size and decay time then counts by
its posterior probability, which widens the ranges where a log is too short to tell.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.special import softmax

from tuner.arrays import Floats, Ints

_BLOCKS = 150
"""The readings are averaged into this many. A correlation that is shorter than a block shows as more white noise."""
_DECAY_TIMES = 10
"""How many are tried, from a block's length to the log's."""
_SLOW_SHARES = np.logspace(-2, 6, 25)
"""The slow part's variance over the white part's, in a block's mean."""
_WHITE_ODDS = 1.0
"""Beforehand, purely white noise is as likely as all the other kinds together."""
_RANK = 1e-7
_LEAST_FREEDOM = 3


def _block_starts(count: int) -> Ints:
    return np.linspace(0, count, min(count, _BLOCKS), endpoint=False).astype(np.int64)


def score_covariance(time: Floats, errors: Floats, slopes: Floats) -> Floats:
    """Jᵀ·Σ·J, for one series' slopes J (readings, unknowns) and the covariance Σ of its noise."""
    starts = _block_starts(len(time))
    sizes = np.diff(starts, append=len(time))
    block_times = np.add.reduceat(time, starts) / sizes
    block_slopes = np.add.reduceat(slopes, starts)
    # Scaled so that white noise has the same variance in every block as in one reading.
    root_sizes = np.sqrt(sizes)
    explained = block_slopes / root_sizes[:, None] / (np.linalg.norm(slopes, axis=0) + 1e-100)
    unexplained = null_space(explained.T, rcond=_RANK)
    contrasts = unexplained.T @ (np.add.reduceat(errors, starts) / root_sizes)
    freedom = len(contrasts)
    white = slopes.T @ slopes
    if freedom < _LEAST_FREEDOM or not contrasts.any():
        return np.asarray(white)  # The errors are in units of their RMS.

    def weigh(values: Floats, variances: Floats) -> tuple[float, float]:
        """The log likelihood, and the white part's expected variance, of contrasts with these relative variances."""
        squares = np.sum(values**2 / variances)
        return -(np.log(variances).sum() + freedom * np.log(squares)) / 2, squares / (freedom - 2)

    likelihood, variance = weigh(contrasts, np.ones(freedom))
    likelihoods = [likelihood + np.log(_WHITE_ODDS * _DECAY_TIMES * len(_SLOW_SHARES))]
    covariances = [variance * white]
    scaled = unexplained * root_sizes[:, None]
    gaps = np.abs(block_times[:, None] - block_times)
    for decay_time in np.geomspace(np.ptp(time) / len(starts), np.ptp(time), _DECAY_TIMES):
        correlation = np.exp(-gaps / decay_time) / sizes.mean()
        slow = block_slopes.T @ correlation @ block_slopes
        eigenvalues, vectors = np.linalg.eigh(scaled.T @ correlation @ scaled)
        rotated = vectors.T @ contrasts
        for share in _SLOW_SHARES:
            likelihood, variance = weigh(rotated, 1 + share * np.maximum(eigenvalues, 0))
            likelihoods.append(likelihood)
            covariances.append(variance * (white + share * slow))
    mean = np.tensordot(softmax(likelihoods), covariances, axes=1)
    # The fit has absorbed some of the slow noise, which is no reason to be surer than in white noise.
    return np.asarray(white if np.all(mean.diagonal() <= white.diagonal()) else mean)


def shared_noise(times: list[Floats], errors: list[Floats]) -> float:
    """The most by which the noise that several series have in common can raise a variance: from 1 to their number."""
    grid = np.linspace(0, max(time[-1] for time in times), _BLOCKS)
    means = []
    for time, error in zip(times, errors, strict=True):
        starts = _block_starts(len(time))
        sizes = np.diff(starts, append=len(time))
        means.append(np.interp(grid, np.add.reduceat(time, starts) / sizes, np.add.reduceat(error, starts) / sizes))
    varying = [mean for mean in means if np.ptp(mean) > 0]
    return float(np.linalg.eigvalsh(np.corrcoef(varying)).max()) if len(varying) > 1 else 1.0
