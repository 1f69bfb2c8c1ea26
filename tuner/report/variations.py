"""What retuning showed: the trade-off curves and the sweep."""

from dataclasses import replace

from tuner.report.blocks import Block, Cell, Figure, Fold, Line, Panel, Pen, Section, Table
from tuner.report.view import FAMILIES, NOTHING, STATUSES, View, figure, floats, is_stable, number
from tuner.results.document import Record

_AXES = {"ms": ("Ms", "Ms (ratio)"), "movement": ("input movement", "Input movement (Σ|Δu|/scale)")}


def _marks(pen: Pen, x: list[float], points: list[Record]) -> list[Line]:
    """A line through the designs within the limits, with a ring for each that breaks one."""
    within, beyond = (
        floats(point["cost"] if point["status"] == status else None for point in points)
        for status in ("ok", "violates-limits")
    )
    return [Line(pen, floats(x), within), Line(pen, floats(x), within, "dots"), Line(pen, floats(x), beyond, "rings")]


def _figures(point: Record) -> list[Cell]:
    status = Cell(STATUSES[point["status"]], mark=point["status"])
    if not is_stable(point):
        return [status, *[Cell(NOTHING)] * 4]
    peaks = (figure(point[key], 3, estimated=point["family"] == "fuzzy") for key in ("ms", "noise_gain"))
    return [status, figure(point["cost"]), *peaks, figure(point["movement"], 3)]


_HEADER = ["Status", "Cost", "Ms", "Noise gain", "Input movement"]


def trade_off(view: View) -> Section:
    panels = []
    rows: list[list[Cell | str]] = []
    for axis, families in (view.document["tradeoff"] or {}).items():
        lines = []
        for family, points in families.items():
            leader = view.run.candidate(points[0]["name"])
            pen = view.fixed_pen(leader, f"{FAMILIES[family]}: {leader['name']}")
            lines += _marks(pen, [point[axis] for point in points], points)
            for point in points:
                rows.append([pen.label, f"{_AXES[axis][0]} ≤ {number(point['limit'], 3)}", *_figures(point)])
        if lines and view.current and is_stable(view.current):
            x, y = (floats([view.current[key]]) for key in (axis, "cost"))
            lines.append(Line(view.fixed_pen(view.current), x, y, "crosses"))
        if lines:
            panels.append(Panel(_AXES[axis][1], view.cost_label, lines))
    caption = (
        "The best strategy of each family, retuned at each limit and drawn at the figure that it reached. "
        "Lower and further left is better. A ring is a design that breaks a limit."
    )
    blocks: list[Block] = [
        Figure("What speed costs", panels, caption),
        Fold("Every point", [Table(["Family", "Limit", *_HEADER], rows, words=(0, 1, 2))]),
    ]
    return Section("trade-off", "Trade-off", blocks if panels else [])


def _winner(point: Record) -> list[Cell | str]:
    sound = [item for item in point["candidates"] if item["status"] == "ok"]
    best = min(sound, key=lambda item: item["cost"], default=None)
    zeros = [abs(complex(*zero)) for zero in (point["analysis"] or {}).get("zeros", []) if zero[0] > 0]
    return [
        number(point["value"]),
        ", ".join(f"{name} = {number(value)}" for name, value in point["parameters"].items()),
        best["name"] if best else point["obstacle"] or "none is within the limits",
        figure(best and best["cost"]),
        figure(min(zeros, default=None), 3),
    ]


def sweep(view: View) -> Section:
    swept = view.document["sweep"]
    if not swept:
        return Section("sweep", "Sweep", [])
    label, points = swept["label"], sorted(swept["points"], key=lambda point: point["value"])
    found = [{item["name"]: item for item in point["candidates"]} for point in points]
    lines = []
    for name in dict.fromkeys(name for items in found for name in items):
        # A strategy may have a design at other values although it has none for the study's own plant.
        pen = view.pens.get(name) or Pen(name, "#8a929b", (2.5, 2.5))
        pen = replace(pen, label=name)
        lines += _marks(pen, [point["value"] for point in points], [items.get(name, {"status": ""}) for items in found])
    caption = "Every strategy is retuned at each value. A ring breaks a limit; a gap is unstable or has no design."
    header = [label, "Parameters", "Lowest cost within the limits", "Cost", f"Right-half-plane zero (rad/{view.time})"]
    rows = [[number(point["value"]), item["name"], *_figures(item)] for point in points for item in point["candidates"]]
    blocks: list[Block] = [
        Figure(f"Cost against {label}", [Panel(label, view.cost_label, lines, log="y")], caption),
        Table(header, [_winner(point) for point in points], words=(0, 1, 2)),
        Fold("Every point", [Table([label, "Design", *_HEADER], rows, words=(0, 1, 2))]),
    ]
    return Section("sweep", "Sweep", blocks)
