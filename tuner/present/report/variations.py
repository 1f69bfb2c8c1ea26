"""What retuning showed: the trade-off curves and the sweep."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from tuner.judge.document import FAMILY_WORDS, RetunedDesign, Status, SweepPoint, TradeOffPoint, or_inf
from tuner.judge.limits import Limit
from tuner.judge.limits.movement import MOVEMENT
from tuner.judge.limits.peaks import MS
from tuner.present.report.blocks import GREY, Block, Cell, Chart, DataTable, Fold, Line, Panel, Pen
from tuner.present.report.view import NOTHING, STATUS_WORDS, View, floats, number, number_cell

_HEADER = ["Status", "Cost", "Ms", "Noise gain", "Input movement"]


class _Axis(NamedTuple):
    """One of the limits that a trade-off varies."""

    criterion: Limit
    label: str
    reached: Callable[[RetunedDesign], float | None]
    curves: dict[str, list[TradeOffPoint]]


def _marks(pen: Pen, positions: list[float | None], designs: Sequence[RetunedDesign | None]) -> list[Line]:
    """A line through the designs within the limits, with a ring for each that breaks one."""
    x = floats(positions)
    within = floats(design.cost if design and design.status == Status.OK else None for design in designs)
    beyond = floats(design.cost if design and design.status == Status.VIOLATES_LIMITS else None for design in designs)
    return [Line(pen, x, within), Line(pen, x, within, "dots"), Line(pen, x, beyond, "rings")]


def _figures(point: RetunedDesign) -> list[Cell]:
    status = Cell(STATUS_WORDS[point.status], mark=point.status.value)
    if not point.status.stable:
        return [status, *[Cell(NOTHING)] * 4]
    peaks = (number_cell(peak, 3, estimated=point.family == "fuzzy") for peak in (point.ms, point.noise_gain))
    return [status, number_cell(point.cost), *peaks, number_cell(point.movement, 3)]


def trade_off(view: View) -> Iterator[Block]:
    tradeoff = view.document.tradeoff
    if tradeoff is None:
        return
    axes = [
        _Axis(MS, "Ms (ratio)", lambda design: design.ms, tradeoff.ms),
        _Axis(MOVEMENT, "Input movement (Σ|Δu|/scale)", lambda design: design.movement, tradeoff.movement),
    ]
    panels = []
    rows: list[list[Cell | str]] = []
    for axis in axes:
        lines = []
        for family, points in axis.curves.items():
            leader = view.document.candidate(points[0].name)
            pen = view.fixed_pen(leader, f"{FAMILY_WORDS[family]}: {leader.name}")
            lines += _marks(pen, [axis.reached(point) for point in points], points)
            for point in points:
                rows.append([pen.label, f"{axis.criterion.words} ≤ {number(point.limit, 3)}", *_figures(point)])
        if lines and view.current and view.current.status.stable:
            x = floats([axis.criterion.value(view.current)])
            lines.append(Line(view.fixed_pen(view.current), x, floats([view.current.cost]), "crosses"))
        if lines:
            panels.append(Panel(axis.label, view.cost_label, lines))
    if not panels:
        return
    caption = (
        "The best strategy of each family, retuned at each limit and drawn at the figure that it reached. "
        "Lower and further left is better. A ring is a design that breaks a limit."
    )
    yield Chart("What speed costs", panels, caption)
    yield Fold("Every point", [DataTable(["Family", "Limit", *_HEADER], rows, words=(0, 1, 2))])


def _winner(point: SweepPoint) -> list[Cell | str]:
    best = point.best
    return [
        number(point.value),
        ", ".join(f"{name} = {number(value)}" for name, value in point.parameters.items()),
        best.name if best else point.obstacle or "none is within the limits",
        number_cell(best.cost if best else None),
        number_cell(point.analysis.slowest_unstable_zero if point.analysis else None, 3),
    ]


def sweep(view: View) -> Iterator[Block]:
    swept = view.document.sweep
    if not swept:
        return
    label = swept.label
    points = sorted(swept.points, key=lambda point: or_inf(point.value))
    found = [{item.name: item for item in point.candidates} for point in points]
    lines = []
    for name in dict.fromkeys(name for items in found for name in items):
        # A strategy may have a design at other values although it has none for the study's own plant.
        pen = view.pens.get(name) or Pen(name, GREY, (2.5, 2.5))
        pen = replace(pen, label=name)
        lines += _marks(pen, [point.value for point in points], [items.get(name) for items in found])
    caption = "Every strategy is retuned at each value. A ring breaks a limit; a gap is unstable or has no design."
    header = [label, "Parameters", "Lowest cost within the limits", "Cost", f"Right-half-plane zero (rad/{view.time})"]
    rows: list[list[Cell | str]] = [
        [number(point.value), item.name, *_figures(item)] for point in points for item in point.candidates
    ]
    yield Chart(f"Cost against {label}", [Panel(label, view.cost_label, lines, log="y")], caption)
    yield DataTable(header, [_winner(point) for point in points], words=(0, 1, 2))
    yield Fold("Every point", [DataTable([label, "Design", *_HEADER], rows, words=(0, 1, 2))])
