"""Linear least squares, and what a residual says: noise, or a poor fit."""

import numpy as np
from scipy.signal import correlate

from tuner.arrays import Floats

_FEWEST_INDEPENDENT = 10
"""However correlated the residual, it counts as this many independent samples."""
_WHITE = 1.5
"""Errors with a correlation length below this, in samples, are white noise."""
_RIDGE = 1e-12
"""It keeps twin columns solvable."""
_ABOVE_NOISE = 2
"""A misfit is more than noise if its RMSE is this many times the quick part."""
POOR_FIT = 0.03
"""An RMSE, as a share of the signal's range."""
_ROUNDING = 1e-6


def solve(columns: list[Floats] | Floats, target: Floats) -> tuple[Floats, Floats]:
    """The coefficients of the columns that best give `target`, and the residual."""
    basis = np.asarray(columns)
    gram = basis @ basis.T
    norms = np.sqrt(gram.diagonal())
    norms[norms < 1e-100] = 1  # A response that falls wholly outside the record.
    scales = norms[:, None] * norms
    inverse = np.linalg.inv(gram / scales + _RIDGE * np.eye(len(norms))) / scales
    coefficients = inverse @ (basis @ target)
    # A second pass takes out the error of the normal equations.
    coefficients += inverse @ (basis @ (target - coefficients @ basis))
    return coefficients, target - coefficients @ basis


def independent_samples(errors: Floats) -> float:
    return max(len(errors) / correlation_length(errors), min(len(errors), _FEWEST_INDEPENDENT))


def is_white(errors: Floats) -> bool:
    return correlation_length(errors) < _WHITE


def noise_level(residual: Floats, lags: tuple[int, ...] = (1, 2, 4)) -> float:
    """The standard deviation of the quick part of the residual. A filtered sensor shows it only over a few samples."""
    spreads = [float(np.std(residual[lag:] - residual[:-lag])) for lag in lags if lag < len(residual)]
    return max(spreads, default=0.0) / float(np.sqrt(2))


def correlation_length(residual: Floats) -> float:
    """How many samples in a row make one independent one: the autocorrelation, summed until it first turns negative."""
    covariance = correlate(residual, residual, method="fft")[len(residual) - 1 :]
    if covariance[0] <= 0:
        return 1.0
    end = int(np.argmax(covariance <= 0)) or len(covariance)
    return float(2 * covariance[:end].sum() / covariance[0] - 1)


def rms(values: Floats) -> float:
    """inf if they diverge."""
    return float(np.nan_to_num(np.sqrt(np.mean(values**2)), nan=np.inf, posinf=np.inf))


def misses(logged: Floats, residual: Floats, share: float = POOR_FIT) -> bool:
    """Whether a model misses by more than noise, and by more than this share of the signal's range."""
    least = max(
        share * np.ptp(logged), _ABOVE_NOISE * noise_level(residual, lags=(1,)), _ROUNDING * np.abs(logged).max()
    )
    return bool(rms(residual) > least)


def poor_fit(name: str, logged: Floats, residual: Floats) -> str:
    return (
        f"Poor fit: the model misses {name} by {rms(residual):.3g} (RMS), where the log spans {np.ptp(logged):.3g}. "
        "Look in the plot for a disturbance, a wrong column or unit, or something that the model lacks."
    )
