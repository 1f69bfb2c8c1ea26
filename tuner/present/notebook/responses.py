"""The report's response plots, drawn with Matplotlib."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from textwrap import fill

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from tuner.errors import InputError, unknown
from tuner.present.notebook.figures import new_figure
from tuner.present.report.blocks import Panel, Pen
from tuner.present.report.plots import PLAIN, draw_legend, draw_panel, legend_columns
from tuner.present.report.ranges import axis_range
from tuner.present.report.responses import scenario_title, signal_panels
from tuner.present.report.view import View
from tuner.runs.results.run import Run
from tuner.text import listed

_MOST_ROWS = 6
"""Of panels. A scenario with more takes several columns."""
_MOST_COLUMNS = 4
"""Where no scenarios are chosen, as many are drawn as fit."""
_WIDEST_SWING = 10
"""In heights of its panel: a line that spans more than this is taken to diverge."""
_MARGIN = 0.015
"""The share of the time axis that is added before the start, so that a kick at time 0 shows."""
# In inches.
_PANEL_WIDTH, _PANEL_HEIGHT = 3.7, 1.9
_LEAST_WIDTH = 7.5
_TITLES_HEIGHT = 0.9
_LEGEND_ROW = 0.25
_TITLE_LETTER = 0.1
_POINTS_AN_INCH = 72
_LABEL_LETTERS = 22
"""In a line of a label along a panel's side."""


def _with_bounded_swings(panel: Panel) -> Panel:
    """An unstable design's line shows whole if it only swings. One that diverges is cut off."""
    low, high = axis_range(panel, "y")
    widest = _WIDEST_SWING * (high - low)
    with np.errstate(all="ignore"):
        lines = [replace(line, sets_range=True) if np.ptp(line.y) < widest else line for line in panel.lines]
    return replace(panel, lines=lines)


def _draw_scenario(grid: np.ndarray, title: str, panels: list[Panel]) -> dict[Pen, Artist]:
    """Down each column of a `grid` of axes, and then the next."""
    drawn: dict[Pen, Artist] = {}
    places = list(grid.T.flat)
    for axes, panel in zip(places, panels, strict=False):
        is_lowest = axes in grid[-1] or panel is panels[-1]
        labelled = replace(
            panel, x_label=panel.x_label if is_lowest else "", y_label=fill(panel.y_label, _LABEL_LETTERS)
        )
        drawn |= draw_panel(axes, _with_bounded_swings(labelled))
        axes.tick_params(labelbottom=is_lowest)
        if axes is not places[0]:
            axes.sharex(places[0])
    start, end = places[0].get_xlim()
    places[0].set_xlim(start - _MARGIN * (end - start), end)
    for axes in places[len(panels) :]:
        axes.remove()
    for axes in grid[0]:
        axes.set_title(title, fontsize="medium", **PLAIN)
    return drawn


def _view(run: Run, candidates: Sequence[str] | None) -> View:
    document = run.document
    for name in candidates or ():
        candidate = document.candidate(name)
        if candidate.controller is None:
            raise InputError(f"{name} has no controller to plot. {candidate.reason}")
    view = View(run, only=candidates)
    if not view.designs:
        cause = "give at least one candidate" if candidates is not None else "no strategy gave a controller"
        raise InputError(f"plot: there is nothing to draw; {cause}.")
    return view if candidates else View(run, only=[name for name, pen in view.pens.items() if pen.shown])


def _require_traces(view: View, scenario: str) -> None:
    if scenario not in view.scenarios:
        raise InputError(f"plot: {unknown('scenario', scenario, view.scenarios)}")
    if missing := [design.name for design in view.designs if not view.trace(design, scenario)]:
        raise InputError(f"plot: the traces of {listed(missing)} in {scenario} were not saved; run the study again.")


def plot_responses(run: Run, scenarios: Sequence[str] | None, candidates: Sequence[str] | None) -> Figure:
    """A column of panels for each scenario. None chooses as the report does, within the room that there is."""
    view = _view(run, candidates)
    signals = len(view.plant.outputs) + len(view.plant.inputs)
    columns_each = min(ceil(signals / _MOST_ROWS), _MOST_COLUMNS)
    rows = ceil(signals / columns_each)
    title = view.title
    if scenarios is None:
        scenarios = list(view.scenarios)[: _MOST_COLUMNS // columns_each]
        if len(scenarios) < len(view.scenarios):
            title += f" ({len(scenarios)} of {len(view.scenarios)} scenarios)"
    if not scenarios:
        raise InputError("plot: there is nothing to draw; give at least one scenario.")
    for scenario in scenarios:
        _require_traces(view, scenario)

    columns = columns_each * len(scenarios)
    width = max(_PANEL_WIDTH * columns, _LEAST_WIDTH)
    with new_figure() as figure:
        figure.set_figwidth(width)
        figure.suptitle(fill(title, int(width / _TITLE_LETTER)), **PLAIN)
        grids = np.hsplit(np.asarray(figure.subplots(rows, columns, squeeze=False)), len(scenarios))
        drawn: dict[Pen, Artist] = {}
        for scenario, grid in zip(scenarios, grids, strict=True):
            drawn |= _draw_scenario(grid, scenario_title(view, scenario), list(signal_panels(view, scenario)))
        abreast = legend_columns(list(drawn), width * _POINTS_AN_INCH)
        draw_legend(figure, drawn, abreast, loc="outside lower center")
        figure.set_figheight(_TITLES_HEIGHT + _PANEL_HEIGHT * rows + _LEGEND_ROW * ceil(len(drawn) / abreast))
    return figure
