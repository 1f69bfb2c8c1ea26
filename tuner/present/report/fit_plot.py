"""A model over its logs, for `identify` and `fit`: each signal with the model and the residual, above the inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure, SubFigure

from tuner.arrays import Floats
from tuner.present.report.blocks import Line, Panel, Pen
from tuner.present.report.plots import PLAIN, draw_legend, draw_panel
from tuner.present.report.ranges import thinned
from tuner.present.report.view import SET_POINT, with_unit
from tuner.text import visible

# In inches.
_WIDTH_ALONE, _WIDTH_ABREAST = 10.0, 7.0
_SIGNAL_HEIGHT, _RESIDUAL_HEIGHT, _INPUT_HEIGHT, _TITLE_HEIGHT = 2.8, 1.0, 1.2, 1.0
_LOGS_ABREAST = 2
_CAPTION_LETTERS = 15
"""In an inch."""
_MOST_POINTS = 4000
_FARTHEST = 2
"""In spans of the logged signal. A model that strays further is cut off, so that the log stays in sight."""
_LOGGED = Pen("logged", "#8c8c8c")
_MODEL = Pen("model", "#0072b2")
_DRIFT = Pen("with the slow drift", "#009e73", width=1.2)
_RESIDUAL = Pen("", "#666666", width=0.6)
_INPUT = Pen("", "#d55e00")
_UNSCORED = Pen("gives the starting state", "#8884")


@dataclass(frozen=True)
class HeldSignal:
    """Each value holds until the next time. The last time ends the line."""

    name: str
    unit: str
    time: Floats
    values: Floats


@dataclass(frozen=True)
class FittedSignal:
    name: str
    unit: str
    time: Floats
    logged: Floats
    model: Floats
    """At the same times."""
    rmse: float
    caption: Sequence[str] = ()
    """Lines above its panel, such as the parameters with their ranges."""
    set_point: HeldSignal | None = None
    drift: Floats | None = None
    """A slow disturbance that the fit adds to the model."""


@dataclass(frozen=True)
class FittedLog:
    title: str
    time_unit: str
    signals: Sequence[FittedSignal]
    inputs: Sequence[HeldSignal]
    scored_after: float | None = None
    """The time up to which the log only gives the starting state."""

    @property
    def heights(self) -> list[float]:
        return [_SIGNAL_HEIGHT, _RESIDUAL_HEIGHT] * len(self.signals) + [_INPUT_HEIGHT] * len(self.inputs)


def _label(signal: FittedSignal | HeldSignal) -> str:
    return with_unit(signal.name[:30], signal.unit[:12])


def _signal_panels(signal: FittedSignal) -> tuple[Panel, Panel]:
    time, logged = signal.time, signal.logged
    reach = _FARTHEST * np.ptp(logged) or np.inf
    model = np.where(
        (signal.model > logged.min() - reach) & (signal.model < logged.max() + reach), signal.model, np.nan
    )
    lines = [Line(_LOGGED, time, logged, "samples")]
    residuals = [Line(_RESIDUAL, time, logged - model)]
    if signal.drift is None:
        lines.append(Line(replace(_MODEL, label=f"model, RMSE {signal.rmse:.3g}"), time, model))
    else:
        alone = replace(_MODEL, label=f"model alone, RMSE {signal.rmse:.3g}", width=0.7)
        lines += [Line(_DRIFT, time, model + signal.drift), Line(alone, time, model)]
        residuals.insert(0, Line(_DRIFT, time, signal.drift))
    if signal.set_point:
        lines.append(Line(replace(SET_POINT, dashes=(5, 2)), signal.set_point.time, signal.set_point.values, "steps"))
    return Panel("", _label(signal), lines), Panel("", "residual", residuals, [(replace(_MODEL, width=0.8), 0.0)])


def _draw_log(figure: SubFigure, log: FittedLog, width: float) -> None:
    panels = [panel for signal in log.signals for panel in _signal_panels(signal)]
    panels += [Panel("", _label(item), [Line(_INPUT, item.time, item.values, "steps")]) for item in log.inputs]
    column = list(figure.subplots(len(panels), sharex=True, height_ratios=log.heights, squeeze=False)[:, 0])
    drawn = [draw_panel(axes, thinned(panel, _MOST_POINTS)) for axes, panel in zip(column, panels, strict=True)]
    for signal, axes, pens in zip(log.signals, column[::2], drawn[::2], strict=False):
        if log.scored_after is not None:
            pens[_UNSCORED] = axes.axvspan(0, log.scored_after, color=_UNSCORED.colour, linewidth=0, zorder=0)
        lines = [
            fill(visible(line), int(_CAPTION_LETTERS * width), subsequent_indent="    ") for line in signal.caption
        ]
        axes.set_title("\n".join(lines), loc="left", fontsize=8, **PLAIN)
        draw_legend(axes, pens, len(pens), loc="upper left", bbox_to_anchor=(0, 0), borderaxespad=0.3)
    times = np.concatenate([line.x[[0, -1]] for panel in panels for line in panel.lines])
    column[-1].set_xlim(times.min() - 0.02 * np.ptp(times), times.max() + 0.02 * np.ptp(times))
    column[-1].set_xlabel(visible(with_unit("time from the first row used", log.time_unit[:30])), **PLAIN)
    figure.suptitle(visible(log.title), **PLAIN)


def draw_fitted_logs(logs: Sequence[FittedLog], figure: Figure) -> None:
    """On an empty figure with a constrained layout, whose size it sets."""
    columns = min(len(logs), _LOGS_ABREAST)
    rows = ceil(len(logs) / columns)
    width = _WIDTH_ALONE if columns == 1 else _WIDTH_ABREAST
    figure.set_size_inches(width * columns, rows * (_TITLE_HEIGHT + max(sum(log.heights) for log in logs)))
    for part, log in zip(figure.subfigures(rows, columns, squeeze=False).flat, logs, strict=False):
        _draw_log(part, log, width)
