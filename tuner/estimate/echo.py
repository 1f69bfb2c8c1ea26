"""Telling that a controller moved an input, by the sensor's noise in its moves."""

import numpy as np

from tuner.arrays import Floats, Ints
from tuner.estimate.residuals import solve

_FEWEST_MOVES = 25
"""Fewer moves of an input cannot show a control law."""
_BUSY_SHARE = 0.02
_BUSY_LEVELS = 4
"""A modulated input moves on more than that share of the rows, among more than this many levels."""
_OWN_PAST = 3
"""How many of an input's earlier moves are used to foretell the next."""
_CALM_SHARE = 0.95
"""The share of the moves that is put down to the law. The largest are kicks from set-point changes."""
_ROWS_AHEAD = range(2, 9)
_OVER_WAVE = 1.5
_ECHO_SIGMAS = 5.0
_LEAST_ECHO = 0.15
"""The least correlation between an input's moves and the sensor's noise that counts, however long the record."""


def moves_by_row(held: Floats) -> tuple[Ints, Floats] | None:
    """For an input that is always on the move: the readings at which it had moved, and by how much."""
    rows = np.flatnonzero(np.diff(held)) + 1
    if len(rows) < max(_FEWEST_MOVES, _BUSY_SHARE * len(held)) or len(np.unique(held)) <= _BUSY_LEVELS:
        return None
    return rows, held[rows] - held[rows - 1]


def earlier(values: Floats, count: int) -> list[Floats]:
    return [np.r_[np.zeros(lag), values[:-lag]] for lag in range(1, count + 1)]


def calm_moves(sizes: Floats) -> Floats:
    """1 for the moves that neither are kicks nor closely follow one, and 0 for the others."""
    kicks = (np.abs(sizes) > np.quantile(np.abs(sizes), _CALM_SHARE)).astype(float)
    kicks[0] = 1
    return np.asarray(kicks + sum(earlier(kicks, _OWN_PAST)) == 0, dtype=float)


def echo(held: Floats, errors: Floats, lag: int) -> float:
    """The correlation of an input's moves with the noise `lag` readings before; 0 where chance explains it.

    A controller passes on the sensor's noise, which nothing in open loop could know of. `held` is the input at each
    reading, and `errors` the fresh noise in it.
    """
    found = moves_by_row(held)
    if found is None:
        return 0.0
    rows, sizes = found
    calm = calm_moves(sizes)
    known = [calm * column for column in (np.ones(len(rows)), *earlier(sizes, _OWN_PAST))]
    _, unforeseen = solve(known, calm * sizes)
    if np.linalg.norm(unforeseen) <= 1e-6 * np.linalg.norm(sizes):
        return 0.0

    def with_noise(rows_before: int) -> float:
        noise = errors.take(rows - rows_before, mode="clip")
        limit = np.quantile(np.abs(noise), _CALM_SHARE)
        _, fresh = solve(known, calm * np.clip(noise, -limit, limit))
        return float(unforeseen @ fresh / (np.linalg.norm(unforeseen) * np.linalg.norm(fresh) or 1))

    correlation = with_noise(lag)
    sigmas = np.arctanh(min(abs(correlation), 0.999)) * np.sqrt(max(calm.sum() - len(known), 0))
    # A wave that the model misses goes with the input's moves too, but as much with those before it.
    least = max(_LEAST_ECHO, *(_OVER_WAVE * abs(with_noise(-ahead)) for ahead in _ROWS_AHEAD))
    return correlation if sigmas > _ECHO_SIGMAS and abs(correlation) > least else 0.0
