"""Panels as SVG. Making axes is most of what a plot costs, so one pair is drawn on again and again."""

import io
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator

from tuner.arrays import Floats
from tuner.report.blocks import Line, Panel, Pen
from tuner.report.ranges import axis_range, stairs, thinned
from tuner.text import visible

WIDTH, HEIGHT = 360, 190
"""Of a panel, in points."""
_INK, _QUIET = "#1c2128", "#57606a"
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.edgecolor": "#b6bdc5",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebee",
    "grid.linewidth": 0.6,
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.pad": 1,
    "ytick.major.pad": 1,
    "xtick.color": _QUIET,
    "ytick.color": _QUIET,
}
_MARKERS = {"dots": "o", "rings": "o", "crosses": "x"}
# Matplotlib reads its SVG options from its global settings alone, so they are borrowed by one report at a time.
_BORROWED = threading.Lock()


def _label(text: str) -> str:
    text = visible(text)
    return text if len(text) <= 62 else f"{text[:40]}…{text[-20:]}"


def _ticks(low: float, high: float, log: bool, most: int) -> tuple[list[float], list[str]]:
    """As positions along the axis, with their labels."""
    if log and high > 4 * low:
        first, last = int(np.floor(np.log10(low))), int(np.ceil(np.log10(high)))
        steps = (1, 2, 5) if high < 300 * low else (1,)
        values = [step * 10.0**power for power in range(first, last + 1, 1 + (last - first) // 8) for step in steps]
    else:
        values = list(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
    slack = 1e-9 * (0 if log else high - low)
    values = [value * (abs(value) > slack) + 0.0 for value in values if low - slack <= value <= high + slack]
    digits = next((n for n in range(6, 12) if len({f"{value:.{n}g}" for value in values}) == len(values)), 12)
    return list(np.log10(values)) if log else values, [f"{value:.{digits}g}".replace("-", "−") for value in values]


def _positions(values: Floats, ends: tuple[float, float], log: bool) -> Floats:
    """Along the axis, and held near enough to it that a diverging trace overflows nothing."""
    low, high = np.log10(ends) if log else ends
    with np.errstate(all="ignore"):
        return np.asarray(np.clip(np.log10(values) if log else values, 50 * low - 49 * high, 50 * high - 49 * low))


def _artist(line: Line, x: Floats, y: Floats) -> Artist:
    pen = line.pen
    dashes: Any = (0, pen.dashes) if pen.dashes else "-"
    if line.style == "area":
        return Polygon(np.column_stack([x, y]), facecolor=f"{pen.colour}26", edgecolor=pen.colour, lw=0.9, ls=dashes)
    if marker := _MARKERS.get(line.style):
        fill, size = "white" if line.style == "rings" else pen.colour, 6 if marker == "x" else 4.5
        return Line2D(x, y, ls="", color=pen.colour, marker=marker, mfc=fill, ms=size, mew=1.3, zorder=3)
    return Line2D(x, y, linewidth=pen.width, linestyle=dashes, color=pen.colour, solid_capstyle="butt")


class Painter:
    def __init__(self, points: int) -> None:
        """A line is thinned to about `points`."""
        self._points, self._count = points, 0
        self._figure = Figure((WIDTH / 72, HEIGHT / 72), dpi=72, frameon=False)
        self._canvas = FigureCanvasSVG(self._figure)
        self._axes = self._figure.add_axes((0, 0, 1, 1), frameon=True)
        self._axes.set_title("", y=1.0)  # With its place given, no layout is worked out.
        self._axes.xaxis.set_label_coords(0, 0)
        self._axes.yaxis.set_label_coords(0, 0)
        self._y_label = self._figure.text(0.01, 1 - 12 / HEIGHT, "", color=_INK, size=10.5)
        self._x_label = self._figure.text(0.54, 5 / HEIGHT, "", color=_QUIET, ha="center")

    def _frame(self, panel: Panel) -> list[tuple[float, float]]:
        ranges, widest = [axis_range(panel, axis) for axis in "xy"], 0
        for name, axis, ends in zip("xy", (self._axes.xaxis, self._axes.yaxis), ranges, strict=True):
            places, labels = _ticks(*ends, name in panel.log, 7)
            axis.set_major_locator(FixedLocator(places))
            axis.set_major_formatter(FixedFormatter(labels))
            self._axes.set(**{f"{name}lim": np.log10(ends) if name in panel.log else ends})
            widest = max(map(len, labels), default=0)
        left = max(38, 8 + 6 * widest)
        self._axes.set_position((left / WIDTH, 33 / HEIGHT, 1 - (left + 14) / WIDTH, 1 - 54 / HEIGHT))
        self._x_label.set_text(_label(panel.x_label))
        self._y_label.set_text(_label(panel.y_label))
        return ranges

    def _lines(self, panel: Panel, ranges: list[tuple[float, float]]) -> Iterator[tuple[Pen, Artist]]:
        levels = [Line(pen, np.array(ranges[0]), np.full(2, float(level))) for pen, level in panel.levels]
        # The best design is drawn last, on top.
        for line in [*levels, *reversed(panel.lines)]:
            x, y = line.x, line.y
            if line.style == "steps":
                x, y = stairs(x, y, self._points)
            elif line.style == "line":
                x, y = thinned(x, y, self._points)
            x, y = _positions(x, ranges[0], "x" in panel.log), _positions(y, ranges[1], "y" in panel.log)
            yield line.pen, self._axes.add_artist(_artist(line, x, y))

    def _contours(self, x: Floats, y: Floats, heights: Floats) -> list[Artist]:
        finite = heights[np.isfinite(heights)]
        if not len(finite) or not np.ptp(finite):
            return []
        levels = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(finite.min(), finite.max())
        filled = self._axes.contourf(x, y, heights, levels, cmap="PuOr_r", alpha=0.55)
        outlines = self._axes.contour(filled, colors=_QUIET, linewidths=0.4, linestyles="solid")
        drawn: list[Artist] = [filled, outlines]
        middle, span = np.array([x.mean(), y.mean()]), np.array([np.ptp(x), np.ptp(y)])
        for level, path in zip(levels, outlines.get_paths(), strict=True):
            # Each contour is labelled where it comes nearest to the middle, clear of the edges.
            if len(points := np.asarray(path.vertices)):
                across, up = points[np.hypot(*((points - middle) / span).T).argmin()]
                label = f"{round(level, 12) + 0.0:.3g}".replace("-", "−")
                drawn.append(self._axes.text(across, up, label, size=8, color=_INK, ha="center", va="center"))
        return drawn

    def paint(self, panel: Panel) -> tuple[str, str]:
        """The inside of an SVG element: with every line, and with only those that show at first."""
        self._count += 1
        drawn = list(self._lines(panel, self._frame(panel)))
        for place, (_, artist) in enumerate(drawn):
            artist.set_gid(f"pen{place}")
        others = self._contours(*panel.surface) if panel.surface else []
        text = io.StringIO()
        # The salt keeps ids the same from run to run, and different from panel to panel.
        matplotlib.rcParams["svg.hashsalt"] = str(self._count)
        self._canvas.print_svg(text, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))  # type: ignore[no-untyped-call]
        for artist in [*others, *(artist for _, artist in drawn)]:
            artist.remove()
        return _tidied(text.getvalue(), {f"pen{place}": pen for place, (pen, _) in enumerate(drawn)})


def _tidied(svg: str, pens: dict[str, Pen]) -> tuple[str, str]:
    """Without what would clash inside a page or only take room, and with each candidate's lines marked."""
    root = ElementTree.fromstring(svg)
    hidden = []
    for parent in list(root.iter()):
        parent.tag = parent.tag.rpartition("}")[2]
        for child in list(parent):
            if child.tag.endswith("}style"):
                parent.remove(child)
            elif child.tag.endswith("}g") and (pen := pens.get(child.attrib.pop("id", ""))) and pen.number is not None:
                child.set("data-pen", str(pen.number))
                if not pen.shown:
                    child.set("class", "off")
                    hidden.append((parent, child))
        parent.tail = None
        if link := parent.attrib.pop("{http://www.w3.org/1999/xlink}href", None):
            parent.set("href", link)
        if parent.tag == "text":
            parent.set("style", re.sub(r"font-family:[^;]*;?", "", parent.get("style", "")))
        else:
            parent.text = None
        if outline := parent.get("d"):
            parent.set("d", re.sub(r"(?<=\.\d)\d+", "", outline).replace("  L", ""))
    # Lines share their markers, so those are defined outside any line that may be taken away.
    for parent in root.findall(".//g[defs]"):
        for definitions in parent.findall("defs"):
            parent.remove(definitions)
            root.append(definitions)

    def inside() -> str:
        return "".join(ElementTree.tostring(child, encoding="unicode") for child in root)

    whole = inside()
    for parent, child in hidden:
        parent.remove(child)
    return whole, inside() if hidden else whole


@contextmanager
def painter(points: int) -> Iterator[Painter]:
    """The user's own Matplotlib settings neither change the report nor are changed by it."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if not key.startswith("backend")}
    with _BORROWED, matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        # Text stays text, so the reader's fonts draw it and not Matplotlib's.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield Painter(points)
