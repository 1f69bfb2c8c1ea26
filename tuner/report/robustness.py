"""How far each design is from trouble: sampled plants, sensitivity curves and margins."""

from collections.abc import Iterator
from math import inf

import numpy as np

from tuner.report.blocks import Block, Cell, Figure, Fold, Line, Panel, Section, Table, Text
from tuner.report.view import LIMIT, NOTHING, SET_POINT, View, figure, floats, is_stable, number, with_unit
from tuner.results.document import Record

_MOST_ENVELOPES = 24


def _envelope(view: View, scenario: str, output: str) -> Panel:
    trace = next(filter(None, (view.trace(record, scenario) for record in view.designs)), None)
    lines = []
    for record in view.stable:
        if band := (record["uncertainty"] or {}).get("envelope", {}).get(scenario):
            edges = floats(band["time"])
            low, high = (floats(band[side][output]) for side in ("low", "high"))
            if trace:
                # A set point changes only at a bin's edge, so the bin's first sample has it.
                first = np.searchsorted(trace["time"], edges[:-1] - view.study["sample_time"] / 2)
                wanted = trace[f"r.{output}"].take(first, mode="clip")
                low, high = low + wanted, high + wanted
            middles = (edges[:-1] + edges[1:]) / 2
            lines.append(Line(view.pen(record), np.r_[middles, middles[::-1]], np.r_[low, high[::-1]], "area"))
    if trace:
        lines.append(Line(SET_POINT, trace["time"], trace[f"r.{output}"], "steps"))
    label = f"Output {output}" if trace else f"{output} less its set point"
    return Panel(view.time_label, with_unit(label, view.unit("outputs", output)), lines)


def _spread(view: View, record: Record) -> list[Cell | str]:
    spread = record["uncertainty"]
    cells: list[Cell | str] = [view.name(record), figure(100 * spread["unstable_fraction"], 3)]
    if not is_stable(record):
        return cells + [NOTHING] * 5
    cells += [figure(record["cost"])]
    cells += [figure(spread[key], missing="∞") for key in ("cost_median", "cost_p95", "cost_mean")]
    name = spread["most_influential"]
    return [*cells, NOTHING if name is None else f"{name} ({100 * spread['influence'][name]:.0f} %)"]


def uncertainty(view: View) -> Section:
    sampled = [record for record in view.designs if record["uncertainty"]]
    if not sampled:
        return Section("uncertainty", "Uncertainty", [])
    given = view.study["uncertainty"]
    ranges = "; ".join(
        f"{name} ± {span.strip(' ±')}" if isinstance(span, str) else f"{name} from {' to '.join(map(number, span))}"
        for name, span in given["parameters"].items()
    )
    header = ["Design", "Unstable (%)", "Nominal cost", "Median cost", "95th percentile", "Mean cost", "Matters most"]
    blocks: list[Block] = [
        Text(f"Every design meets the same {number(given['samples'])} plants, drawn uniformly: {ranges}."),
        Table(header, [_spread(view, record) for record in sampled], sortable=True, words=(0, 6)),
        Text(
            "An unstable plant has an infinite cost, so ∞ is a figure that reaches those plants. Beside the parameter "
            "that matters most is the share of the variation in the costs' ranks that it explains by itself.",
            "note",
        ),
    ]
    if restless := sampled[0]["uncertainty"]["without_steady_state"]:
        blocks.append(Text(f"{restless} sampled plants have no steady state, and start from the nominal one.", "risk"))
    caption = (
        "The 5th to 95th percentile of the error on some of the sampled plants, drawn around the nominal set point. "
        "Plants on which a design is unstable are left out of its band, so read it with the unstable share."
    )
    scenarios = dict.fromkeys(name for record in view.stable for name in record["uncertainty"].get("envelope", {}))
    room = max(_MOST_ENVELOPES // len(view.plant["outputs"]), 1)
    for name in list(scenarios)[:room]:
        panels = [_envelope(view, name, output) for output in view.plant["outputs"]]
        blocks.append(Figure(f"Envelope in {name}", panels, caption))
    if len(scenarios) > room:
        blocks.append(Text("The envelopes of the other scenarios are in results.json.", "note"))
    return Section("uncertainty", "Uncertainty", blocks)


def sensitivity(view: View) -> Section:
    curves = [(view.pen(record), record["curves"]) for record in view.stable if record["curves"]]
    if not curves:
        return Section("sensitivity", "Sensitivity", [])
    kinds = [
        ("s", "ms", "Sensitivity S (ratio)"),
        ("t", "mt", "Complementary sensitivity T (ratio)"),
        ("ks", "noise_gain", "Noise gain KS (scaled input/output)"),
    ]
    if len(view.plant["inputs"]) > 1:
        kinds.append(("s_input", "ms_input", "Sensitivity at the plant input (ratio)"))
    panels = [
        Panel(
            f"Frequency (rad/{view.time})",
            label,
            [Line(pen, floats(curve["frequency"]), floats(curve[key])) for pen, curve in curves],
            [] if view.limits.get(limit) is None else [(LIMIT, view.limits[limit])],
            log="xy",
            floor=0.04 * min(1.0, *(np.nanmax(floats(curve[key])) for _, curve in curves)),
        )
        for key, limit, label in kinds
    ]
    caption = (
        "The largest singular value of the sampled loop, linearised at rest, with signals divided by their scales. "
        "The peaks are Ms, Mt and the noise gain."
    )
    caption += " A fuzzy design's curves are estimates." * any(record["estimated"] for record in view.stable)
    return Section("sensitivity", "Sensitivity", [Figure("Sensitivity curves", panels, caption)])


def _simulated(value: float | str | None) -> Cell:
    return Cell("none found", inf) if value == "inf" else figure(value, 3)


def _margin_rows(view: View, record: Record, simulated: bool) -> Iterator[list[Cell | str]]:
    about = record["estimated"]
    for name, loop in (record["margins"] or {}).items():
        cells = [figure(loop.get(key), 3, estimated=about) for key in ("gain", "gain_reduction", "phase", "delay")]
        cells += [_simulated(loop.get("simulated", {}).get(key)) for key in ("gain", "delay") if simulated]
        yield [view.name(record), name, *cells, figure(record["ms_input"], 3, estimated=about)]


def margins(view: View) -> Section:
    simulated = any("simulated" in loop for record in view.stable for loop in (record["margins"] or {}).values())
    header = ["Design", "Loop at", "Gain may rise (×)", "Gain may fall (÷)", "Phase (°)", with_unit("Delay", view.time)]
    header += [*["Simulated gain (×)", with_unit("Simulated delay", view.time)] * simulated, "Ms at the input"]
    groups = [
        [
            row
            for record in view.stable
            if view.pen(record).shown == shown
            for row in _margin_rows(view, record, simulated)
        ]
        for shown in (True, False)
    ]
    if not any(groups):
        return Section("margins", "Margins", [])
    lead = "Each loop is broken at its input, with the others closed. ∞ is a margin that no change uses up."
    if simulated:
        lead += (
            " A fuzzy design's linear margins (≈) are estimates; its simulated ones come from raising the gain or the "
            "delay until the loop keeps swinging. “None found” holds only as far as was tried: 100 times the gain."
        )
    blocks: list[Block] = [Text(lead), Table(header, groups[0], words=(0, 1))]
    if groups[1]:
        blocks.append(Fold("The other designs", [Table(header, groups[1], words=(0, 1))]))
    return Section("margins", "Margins", blocks)
