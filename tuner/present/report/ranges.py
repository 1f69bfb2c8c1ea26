"""What part of the data a panel shows: its ranges, its squeezed quiet times, and its lines thinned to fit a file."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import ceil

import numpy as np

from tuner.arrays import Floats, Ints
from tuner.present.report.blocks import Line, Panel, Stretch

_REACH = 0.3
"""The share by which a range grows, at either end, for a limit or for a line that does not show at first."""
_HUGE = 1e100
"""A value beyond this belongs to a run that has diverged, and does not widen a range."""
_FARTHEST = 100
"""In heights of its panel. A line ends once it is this far outside, as its later swings would fill the panel."""
_SQUEEZED, _ALL_SQUEEZED = 0.08, 0.25
"""The width of one quiet time, and the most for all of them, as shares of the stretches' width."""
_FEWEST_POINTS = 8
"""To which a line is thinned in one stretch."""


def squeezed_shares(stretches: Sequence[Stretch], start: float, end: float) -> tuple[Floats, Floats]:
    """The edges of the stretches and of the quiet times around them, and how far along the axis each lies."""
    times = np.unique([start, end, *np.ravel(stretches)])
    lengths = np.diff(times)
    quiet = np.array([pair not in stretches for pair in pairwise(times)])
    squeezed = min(_SQUEEZED, _ALL_SQUEEZED / max(quiet.sum(), 1)) * lengths[~quiet].sum()
    places = np.cumsum([0, *np.where(quiet, np.minimum(lengths, squeezed), lengths)])
    return times, places / places[-1]


def _extremes(y: Floats, most: int) -> Ints:
    """The positions of about `most` points: the two ends, and the lowest and highest of each group."""
    if len(y) <= most:
        return np.arange(len(y))
    size = ceil(2 * len(y) / most)
    groups = np.concatenate([y, y[-1:].repeat(-len(y) % size)]).reshape(-1, size)
    gaps = np.isnan(groups)
    starts = np.arange(0, len(y), size)
    lowest = np.where(gaps, np.inf, groups).argmin(1)
    highest = np.where(gaps, -np.inf, groups).argmax(1)
    return np.unique(np.r_[0, starts + lowest, starts + highest, len(y) - 1])


def _thinned_line(line: Line, most: int, stretches: Sequence[Stretch]) -> Line:
    x, y = line.x, line.y
    if line.style == "steps":
        changes = np.flatnonzero(np.r_[True, y[1:-1] != y[:-2], True][: len(y)])
        if 2 * len(changes) <= most:
            return replace(line, x=x[changes], y=y[changes])
        line = replace(line, style="line")  # Its steps are too small to see.
    if len(x) <= most or line.style not in ("line", "samples"):
        return line
    times, shares = squeezed_shares(stretches or [(x[0], x[-1])], x[0], x[-1])
    edges = [0, *x.searchsorted(times[1:-1]), len(x)]
    kept = [
        start + _extremes(y[start:end], max(round(most * share), _FEWEST_POINTS))
        for (start, end), share in zip(pairwise(edges), np.diff(shares), strict=True)
    ]
    rows = np.concatenate(kept)
    return replace(line, x=x[rows], y=y[rows])


def thinned(panel: Panel, most: int) -> Panel:
    """With about `most` points in each line, spread evenly over the drawn axis, and every peak kept."""
    if panel.window:
        return panel
    return replace(panel, lines=[_thinned_line(line, most, panel.stretches) for line in panel.lines])


def until_lost(y: Floats, low: float, high: float) -> Floats:
    """NaN after the first value that is far outside the range."""
    reach = _FARTHEST * (high - low)
    near = y.clip(low - reach, high + reach)
    if (lost := np.flatnonzero(np.abs(near - y) > 0)).size:
        near[lost[0] + 1 :] = np.nan
    return near


def _ends(values: Floats, log: bool) -> list[float]:
    """The lowest and the highest that can be drawn, as positions along the axis."""
    usable = values[(values > (0 if log else -_HUGE)) & (values < _HUGE)]
    if not len(usable):
        return []
    ends = [usable.min(), usable.max()]
    return list(np.log10(ends) if log else ends)


def _height(panel: Panel, log: bool) -> tuple[float, float]:
    """It fits the stable lines that show at first."""

    def ends(arrays: list[Floats]) -> list[float]:
        return _ends(np.concatenate([[], *arrays]), log)

    counted = [line for line in panel.lines if line.sets_range]
    everything = ends([line.y for line in counted])
    core = ends([line.y for line in counted if line.pen.shown]) or everything
    if not core or (core[0] == core[1] and len(counted) < len(panel.lines)):
        # With nothing stable to go by, show how the trouble starts.
        core = core + ends([line.y[: max(len(line.y) // 10, 2)] for line in panel.lines])
    low, high = min(core, default=0.0), max(core, default=1.0)
    reach = _REACH * (high - low)
    lowest = low - reach
    if panel.floor is not None:
        lowest = low = min(max(low, np.log10(panel.floor) if log else panel.floor), high)
        reach = _REACH * (high - low)
    others = [line.y for line in counted] + [np.array([level]) for _, level in panel.levels]
    near = [end for values in others for end in _ends(values, log) if lowest <= end <= high + reach]
    return min([low, *near]), max([high, *near])


def axis_range(panel: Panel, axis: str) -> tuple[float, float]:
    if panel.window:
        return panel.window["xy".index(axis)]
    if panel.surface:
        edges = panel.surface["xy".index(axis)]
        return float(edges[0]), float(edges[-1])
    if panel.x_names and axis == "x":
        return -0.5, len(panel.x_names) - 0.5
    log = axis in panel.log
    if axis == "y":
        low, high = _height(panel, log)
        margin = 0.05
    else:
        drawn = [line.x[np.isfinite(line.y)] if line.sets_range else line.x for line in panel.lines]
        low, high = _ends(np.concatenate([[], *drawn]), log) or (0.0, 1.0)
        margin = 0.0 if all(line.style in ("line", "steps") for line in panel.lines) else 0.03
    # A signal that never moves still shows its rounding errors, unless the range is given a width.
    still = high - low <= 1e-8 * max(abs(low), abs(high))
    room = (0.05 * abs(high) or 1.0) if still else margin * (high - low)
    low, high = low - room, high + room
    return (10**low, 10**high) if log else (low, high)
