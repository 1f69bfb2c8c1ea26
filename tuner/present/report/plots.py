"""Panels and legends, drawn with Matplotlib: for the report, the notebook and the fits alike.

Labels are a user's text, so none is read as mathematics or TeX. Everything else follows the style in force.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from math import ceil
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from tuner.arrays import Floats
from tuner.present.report.blocks import INK, Line, Panel, Pen
from tuner.present.report.ranges import axis_range, squeezed_shares, until_lost
from tuner.text import visible

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
PEN_ID = "pen-"
"""With the pen's number, the `gid` of each line that the reader can switch on and off."""

_MARKED: dict[str, dict[str, Any]] = {
    "dots": {"marker": "o", "markersize": 4.5},
    "rings": {"marker": "o", "markersize": 5, "markerfacecolor": "white", "markeredgewidth": 1.3},
    "crosses": {"marker": "x", "markersize": 6, "markeredgewidth": 1.3},
    "samples": {"marker": ".", "markersize": 3},
}
_LAYERS = {"area": 1, "samples": 1, "line": 2, "steps": 2, "dots": 3, "rings": 3, "crosses": 3}
_AREA_OPACITY = 0.15
_MOST_STEPS = 7
"""Between the ticks of a logarithmic or a squeezed axis."""
_ROUND_STEPS = [1, 2, 5, 10]
_LETTERS_ACROSS = 50
"""Of tick labels, along a panel's x axis."""
_CONTOURS = 8
_LEGEND_LETTER, _LEGEND_SAMPLE = 0.55, 5.5
"""In font sizes."""


def _ink(pen: Pen) -> dict[str, Any]:
    """A black pen takes the text's colour, so that it shows on a dark style too."""
    return {
        "color": mpl.rcParams["text.color"] if pen.colour == INK else pen.colour,
        "linestyle": (0, pen.dashes) if pen.dashes else "-",
        "linewidth": pen.width,
        "label": visible(pen.label),
        "gid": None if pen.number is None else f"{PEN_ID}{pen.number}",
    }


def _draw_line(axes: Axes, line: Line, y: Floats, rank: int) -> Artist:
    """The first line lies on top of the others of its kind."""
    ink = _ink(line.pen)
    ink["zorder"] = _LAYERS[line.style] + 1 / (2 + rank)
    if line.style == "area":
        colour = ink.pop("color")
        ink |= {"facecolor": (colour, _AREA_OPACITY), "edgecolor": colour, "linewidth": 0.9}
        return axes.add_artist(Polygon(np.column_stack([line.x, y]), **ink))
    if line.style in _MARKED:
        ink |= {"linestyle": "none", **_MARKED[line.style]}
    return axes.add_artist(Line2D(line.x, y, drawstyle="steps-post" if line.style == "steps" else "default", **ink))


def _draw_surface(axes: Axes, x: Floats, y: Floats, heights: Floats) -> None:
    heights = np.ma.masked_invalid(heights)
    if not np.ma.filled(heights.max() > heights.min(), False):
        return
    bands = axes.contourf(x, y, heights, _CONTOURS, cmap="PuOr_r", alpha=0.55)
    edges = axes.contour(x, y, heights, bands.levels, colors="0.4", linewidths=0.4, linestyles="solid")
    # Matplotlib would put labels on the edges, where they are cut off.
    middle, span = np.array([x.mean(), y.mean()]), np.array([np.ptp(x), np.ptp(y)])
    for level, path in zip(edges.levels, edges.get_paths(), strict=True):
        if len(points := np.asarray(path.vertices)):
            across, up = points[np.linalg.norm((points - middle) / span, axis=1).argmin()]
            axes.text(across, up, _tick_label(round(level, 9) + 0.0), color=INK, size="small", ha="center", va="center")


def _tick_label(value: float, _: object = None) -> str:
    return f"{value:.7g}".replace("-", "−")


def _choose_ticks(axis: Axis, low: float, high: float, log: bool) -> None:
    if log:  # Matplotlib's own labels would be mathematics, and it would add minor ticks.
        axis.set_major_formatter(FuncFormatter(_tick_label))
        axis.set_minor_locator(NullLocator())
    if log and high > 8 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=_MOST_STEPS))
    else:
        axis.set_major_locator(MaxNLocator("auto", steps=_ROUND_STEPS))


def _squeeze_quiet_times(axes: Axes, panel: Panel, start: float, end: float) -> None:
    times, shares = squeezed_shares(panel.stretches, start, end)
    place = partial(np.interp, xp=times, fp=shares)
    axes.set_xscale("function", functions=(place, partial(np.interp, xp=shares, fp=times)))
    for low, high in pairwise(times):
        if (low, high) not in panel.stretches:
            axes.axvspan(low, high, color="0.5", alpha=0.15, linewidth=0, zorder=0)
    wanted = []
    for low, high in panel.stretches:
        steps = ceil(_MOST_STEPS * (place(high) - place(low)))
        round_times = MaxNLocator(steps, steps=_ROUND_STEPS).tick_values(low, high)
        wanted += [time for time in round_times if low <= time <= high]
    room = (len(_tick_label(end)) + 1) / _LETTERS_ACROSS
    ticks: list[float] = []
    for time in (*wanted, start, end):
        if all(abs(place(time) - place(other)) >= room for other in ticks):
            ticks.append(time)
    axes.set_xticks(sorted(ticks))


def _name_positions(axes: Axes, names: Sequence[str]) -> None:
    """Crowded names take turns in two rows."""
    crowded = len(names) * max(map(len, names)) > _LETTERS_ACROSS + len(names)
    labels = [f"\n{name}" if crowded and place % 2 else name for place, name in enumerate(names)]
    axes.set_xticks(range(len(names)), labels, **PLAIN)


def draw_panel(axes: Axes, panel: Panel) -> dict[Pen, Artist]:
    """Gives something drawn with each pen, for the legend."""
    (left, right), (bottom, top) = axis_range(panel, "x"), axis_range(panel, "y")
    if "x" in panel.log:
        axes.set_xscale("log")
    if "y" in panel.log:
        axes.set_yscale("log")
    axes.set_xlim(left, right)
    axes.set_ylim(bottom, top)
    _choose_ticks(axes.xaxis, left, right, "x" in panel.log)
    _choose_ticks(axes.yaxis, bottom, top, "y" in panel.log)
    if panel.stretches:
        _squeeze_quiet_times(axes, panel, left, right)
    if panel.x_names:
        _name_positions(axes, panel.x_names)
    if panel.window:
        axes.set_aspect("equal")
    if panel.surface:
        _draw_surface(axes, *panel.surface)
    axes.set_xlabel(visible(panel.x_label, keep="\n"), **PLAIN)
    axes.set_ylabel(visible(panel.y_label, keep="\n"), **PLAIN)
    axes.grid(True, alpha=0.3)
    axes.set_axisbelow(True)

    across = np.array([left, right])
    levels = [Line(pen, across, np.full(2, level)) for pen, level in panel.levels if bottom <= level <= top]
    drawn: dict[Pen, Artist] = {}
    for rank, line in enumerate([*panel.lines, *levels]):
        y = line.y if line.sets_range else until_lost(line.y, bottom, top)
        drawn.setdefault(line.pen, _draw_line(axes, line, y, rank))
    return drawn


def legend_order(drawn: dict[Pen, Artist]) -> list[Pen]:
    """Those that have a label, with the designs first."""
    return sorted((pen for pen in drawn if pen.label), key=lambda pen: pen.number is None)


def legend_columns(pens: Sequence[Pen], width: float) -> int:
    """As many as fit in this many points."""
    widest = _LEGEND_SAMPLE + _LEGEND_LETTER * max(len(pen.label) for pen in pens)
    return max(min(int(width / widest / mpl.rcParams["font.size"]), len(pens)), 1)


def draw_legend(parent: Figure | Axes, drawn: dict[Pen, Artist], columns: int, **place: Any) -> Legend:
    pens = legend_order(drawn)
    # Matplotlib would leave out a label that starts with an underscore.
    labels = [visible(f" {pen.label}" if pen.label.startswith("_") else pen.label) for pen in pens]
    legend = parent.legend([drawn[pen] for pen in pens], labels, ncols=columns, frameon=False, handlelength=3, **place)
    for text in legend.get_texts():
        text.set(**PLAIN)
    return legend
