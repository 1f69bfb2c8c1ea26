"""A chart as SVG. Matplotlib draws it once, as a sheet of panels under a legend.

That sheet, without the lines that start hidden, is the Markdown's file. The page takes each panel out of it, with every
line, so that the panels can follow the width of the screen.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from io import BytesIO
from math import ceil
from threading import Lock
from typing import Any
from warnings import catch_warnings, filterwarnings
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import matplotlib as mpl
from markupsafe import Markup
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from tuner.present.report.blocks import INK, Chart, Panel, Pen
from tuner.present.report.plots import PEN_ID, draw_legend, draw_panel, legend_columns, legend_order
from tuner.text import visible

# In points. A fixed layout takes half the time of one that Matplotlib works out.
_WIDTH, _HEIGHT = 360, 190
_LEFT, _RIGHT, _TOP, _BOTTOM = 38, 16, 21, 33
_TICK_LETTER, _TICK_ROW = 5.5, 11
_ROOM_FOR_TICKS = 210, 120
"""A panel has this size while its ticks are chosen: less than its own, as each tick takes as long as a line."""
_LEGEND_ROW = 15
_POINTS_AN_INCH = 72
_LONGEST_LABEL = 62
_PANEL_ID = "panel"
_QUIET = "#57606a"
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans"],
    "text.color": INK,
    "axes.edgecolor": "#b6bdc5",
    "axes.labelcolor": _QUIET,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "grid.linewidth": 0.6,
    "xtick.color": _QUIET,
    "ytick.color": _QUIET,
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "lines.solid_capstyle": "butt",
    "path.simplify_threshold": 0.15,
}
_FONTS = b"Helvetica, Arial, sans-serif"
_styling = Lock()


@dataclass(frozen=True)
class Sheet:
    file: str
    panels: list[Markup]
    """Each an `svg` element for the page."""
    pens: list[Pen]
    """For the page's legend."""


@contextmanager
def _own_style(salt: str) -> Iterator[None]:
    """In place of the user's, which is put back. The salt makes a sheet's ids repeatable, and unlike any other's."""
    with _styling, mpl.rc_context(), catch_warnings():
        filterwarnings("ignore", "Glyph .* missing")  # The reader's browser sets the text, in its own fonts.
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE | {"svg.hashsalt": salt})
        yield


def _shortened(label: str) -> str:
    return visible(label if len(label) <= _LONGEST_LABEL else f"{label[:40]}…{label[-20:]}")


def _corner(place: int) -> tuple[int, int]:
    """Of a panel's cell, from the top left of the first."""
    row, column = divmod(place, 2)
    return column * _WIDTH, row * _HEIGHT


def _settled_ticks(axis: Axis) -> list[str]:
    """Their labels. Those beyond the ends are dropped here, or Matplotlib would build them and not draw them."""
    low, high = axis.get_view_interval()
    slack = 1e-9 * (high - low)
    places = [place for place in axis.get_majorticklocs() if low - slack <= place <= high + slack]
    axis.set_major_locator(FixedLocator(places))
    return axis.get_major_formatter().format_ticks(places)


def _lay_out(axes: Axes, place: int, width: float, height: float, top: float) -> None:
    """The y axis has its label above it, where a long one fits."""
    x, y = _corner(place)
    floor = height - top - y - _HEIGHT
    left = max(_LEFT, 8 + _TICK_LETTER * max(map(len, _settled_ticks(axes.yaxis)), default=0))
    bottom = _BOTTOM + _TICK_ROW * any("\n" in label for label in _settled_ticks(axes.xaxis))
    size = (_WIDTH - left - _RIGHT) / width, (_HEIGHT - bottom - _TOP) / height
    axes.set_position(((x + left) / width, (floor + bottom) / height, *size))
    on_sheet = axes.figure.transFigure
    axes.xaxis.set_label_coords((x + (_WIDTH + _LEFT - _RIGHT) / 2) / width, (floor + 13) / height, on_sheet)
    axes.yaxis.set_label_coords((x + 4) / width, (floor + _HEIGHT - 14) / height, on_sheet)
    axes.yaxis.label.set(rotation=0, horizontalalignment="left", color=INK, fontsize=10.5)
    axes.yaxis.get_offset_text().set(x=1, horizontalalignment="right")


def _draw(panels: list[Panel]) -> tuple[bytes, list[Pen], int]:
    """The SVG, the pens in it, and the height of its legend."""
    width, rows = min(len(panels), 2) * _WIDTH, ceil(len(panels) / 2)
    figure = Figure((width / _POINTS_AN_INCH, rows * _HEIGHT / _POINTS_AN_INCH), dpi=_POINTS_AN_INCH)
    drawn: dict[Pen, Artist] = {}
    for panel in panels:
        axes = figure.add_axes((0, 0, _ROOM_FOR_TICKS[0] / width, _ROOM_FOR_TICKS[1] / _HEIGHT / rows), gid=_PANEL_ID)
        axes.patch.set_visible(False)
        drawn |= draw_panel(axes, replace(panel, x_label=_shortened(panel.x_label), y_label=_shortened(panel.y_label)))
    top = 0
    if shown := {pen: artist for pen, artist in drawn.items() if pen.shown and pen.label}:
        columns = legend_columns(list(shown), width)
        draw_legend(figure, shown, columns, loc="upper left", borderaxespad=0)
        top = _LEGEND_ROW * ceil(len(shown) / columns) + 6
    height = top + rows * _HEIGHT
    figure.set_figheight(height / _POINTS_AN_INCH)
    for place, axes in enumerate(figure.axes):
        _lay_out(axes, place, width, height, top)
    buffer = BytesIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return buffer.getvalue(), legend_order(drawn), top


def _tidied(svg: bytes) -> Element:
    """Smaller, and fit to stand in a page beside others: no ids that repeat, no style sheet and no namespaces."""
    root = fromstring(svg.replace(b"'DejaVu Sans', sans-serif", _FONTS))
    definitions = Element("defs")
    for parent in list(root.iter()):
        parent.tag = parent.tag.rpartition("}")[2]
        parent.attrib = {key.rpartition("}")[2]: value for key, value in parent.attrib.items()}
        parent.tail = None
        if parent.tag != "text":
            parent.text = None
        if parent.tag == "path":  # Places to a tenth of a point.
            parent.set("d", " ".join(re.sub(r"(?<=\.\d)\d+", "", parent.get("d", "")).split()).replace(" L ", "L"))
        # A marker is defined within its first line, which may be hidden or left out.
        for child in parent.findall("{*}defs"):
            parent.remove(child)
            definitions.extend(item for item in child if not item.tag.endswith("style"))
    root.insert(0, definitions)
    root.attrib |= {"stroke-linejoin": "round"}
    return root


def draw_sheet(chart: Chart, name: str) -> Sheet:
    """`name` must differ from those of the page's other sheets."""
    with _own_style(name):
        svg, pens, top = _draw(chart.panels)
    root = _tidied(svg)
    groups = root.findall(f".//g[@id='{_PANEL_ID}']")
    hidden = {str(pen.number) for pen in pens if not pen.shown}
    for group in root.iter("g"):
        if (gid := group.attrib.pop("id", "")).startswith(PEN_ID):
            number = gid.removeprefix(PEN_ID)
            group.attrib |= {"data-pen": number} | ({"class": "off"} if number in hidden else {})
    panels = []
    for place, (panel, group) in enumerate(zip(chart.panels, groups, strict=True)):
        x, y = _corner(place)
        words = visible(f"{panel.y_label} against {panel.x_label}")
        cell = Element("svg", {"viewBox": f"{x} {top + y} {_WIDTH} {_HEIGHT}", "role": "img", "aria-label": words})
        cell.extend([group] if place else [root[0], group])
        panels.append(Markup(tostring(cell, encoding="unicode")))
        group[:] = [item for item in group if item.get("class") != "off"]
    root.set("xmlns", "http://www.w3.org/2000/svg")
    SubElement(root, "title").text = visible(chart.title)
    return Sheet(tostring(root, encoding="unicode") + "\n", panels, pens)
