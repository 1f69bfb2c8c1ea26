"""Points as the outline of an SVG path, in few bytes."""

import numpy as np

from tuner.arrays import Floats

_GRID = 10
"""Places are rounded to a tenth of a point."""


def _unbroken(points: Floats) -> str:
    """The first of the points (n, 2), and then each move that changes the direction."""
    points = np.rint(points * _GRID)
    moved = np.r_[True, np.diff(points, axis=0).any(axis=1)]
    points = points[moved]
    if len(points) < 2:
        return ""
    moves = np.diff(points, axis=0)
    before, after = moves[:-1], moves[1:]
    turns = before[:, 0] * after[:, 1] != before[:, 1] * after[:, 0]
    reverses = (before * after).sum(axis=1) < 0
    corners = points[np.r_[True, turns | reverses, True]]
    across, down = corners[0] / _GRID
    steps = np.diff(corners, axis=0).ravel() / _GRID
    text = (" %g" * len(steps)) % tuple(steps.tolist())
    # SVG needs no zero before a decimal point, and no space before a minus.
    text = text.replace(" 0.", " .").replace(" -0.", "-.").replace(" -", "-")
    return f"M{across:g} {down:g}l{text}"


def outline(x: Floats, y: Floats) -> str:
    """A line through the points, with a gap wherever one is NaN."""
    points = np.column_stack([x, y])
    drawable = np.isfinite(points).all(axis=1)
    edges = np.flatnonzero(np.diff(np.r_[False, drawable, False]))
    return "".join(_unbroken(points[start:end]) for start, end in edges.reshape(-1, 2))
