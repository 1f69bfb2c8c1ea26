"""How far each design is from trouble: sampled plants, sensitivity curves and margins."""

from collections.abc import Callable, Iterator
from math import inf

import numpy as np

from tuner.judge.document import CandidateResult, Curves, UncertaintyFigures
from tuner.judge.limits import Limit
from tuner.judge.limits.peaks import MS, MT, NOISE_GAIN
from tuner.present.report.blocks import Block, Cell, Chart, DataTable, Fold, Line, Panel, Text
from tuner.present.report.view import LIMIT, NOTHING, SET_POINT, View, floats, number, number_cell, with_unit

_MOST_ENVELOPES = 24
"""Panels. The other scenarios' envelopes are left to results.json."""
_CURVE_FLOOR = 0.04
"""A sensitivity plot goes down to this share of its lowest peak, or of 1 if that is less."""


def _envelope(view: View, scenario: str, output: str) -> Panel:
    trace = next(filter(None, (view.trace(candidate, scenario) for candidate in view.designs)), None)
    lines = []
    for candidate in view.stable:
        if candidate.uncertainty and (band := candidate.uncertainty.envelope.get(scenario)):
            edges = floats(band.time)
            low = floats(band.low[output])
            high = floats(band.high[output])
            if trace:
                # A set point changes only at a bin's edge, so the bin's first sample has it.
                first = np.searchsorted(trace["time"], edges[:-1] - view.study.sample_time / 2)
                wanted = trace[f"r.{output}"].take(first, mode="clip")
                low += wanted
                high += wanted
            middles = (edges[:-1] + edges[1:]) / 2
            lines.append(Line(view.pen(candidate), np.r_[middles, middles[::-1]], np.r_[low, high[::-1]], "area"))
    if trace:
        lines.append(Line(SET_POINT, trace["time"], trace[f"r.{output}"], "steps"))
    label = f"Output {output}" if trace else f"{output} less its set point"
    return Panel(view.time_label, with_unit(label, view.plant.outputs[output].unit), lines)


def _spread(view: View, candidate: CandidateResult, spread: UncertaintyFigures) -> list[Cell | str]:
    cells: list[Cell | str] = [view.name(candidate), number_cell(100 * spread.unstable_fraction, 3)]
    cells.append(NOTHING if spread.failed_fraction is None else number_cell(100 * spread.failed_fraction, 3))
    if not candidate.status.stable:
        return cells + [NOTHING] * 5
    cells += [number_cell(cost) for cost in (candidate.cost, spread.cost_median, spread.cost_p95, spread.cost_mean)]
    name = spread.most_influential
    return [*cells, NOTHING if name is None else f"{name} ({100 * spread.influence[name]:.0f} %)"]


def uncertainty(view: View) -> Iterator[Block]:
    sampled = [(design, design.uncertainty) for design in view.designs if design.uncertainty]
    given = view.study.uncertainty
    if not sampled or given is None:
        return
    ranges = "; ".join(
        f"{name} ± {span.strip(' ±')}" if isinstance(span, str) else f"{name} from {' to '.join(map(number, span))}"
        for name, span in given.parameters.items()
    )
    header = [
        "Design",
        "Unstable (%)",
        "A run fails (%)",
        "Nominal cost",
        "Median cost",
        "95th percentile",
        "Mean cost",
        "Matters most",
    ]
    yield Text(f"Every design meets the same {number(given.samples)} plants, drawn uniformly: {ranges}.")
    yield DataTable(header, [_spread(view, design, spread) for design, spread in sampled], sortable=True, words=(0, 7))
    yield Text(
        "A run fails if it keeps swinging, runs away or sticks at a limit, whether or not any controller could "
        "do better. A plant that is unstable at the start has an infinite cost, shown as ∞. Beside the parameter "
        "that matters most is the share of the variation in the costs' ranks that it explains by itself.",
        "note",
    )
    caption = (
        "The 5th to 95th percentile of the error on some of the sampled plants, drawn around the nominal set point. "
        "Plants on which a design is unstable are left out of its band, so read it with the unstable share."
    )
    scenarios = dict.fromkeys(name for design, spread in sampled if design.status.stable for name in spread.envelope)
    room = max(_MOST_ENVELOPES // len(view.plant.controlled), 1)
    for name in list(scenarios)[:room]:
        panels = [_envelope(view, name, output) for output in view.plant.controlled]
        yield Chart(f"Envelope in {name}", panels, caption)
    if len(scenarios) > room:
        yield Text("The envelopes of the other scenarios are in results.json.", "note")


def sensitivity(view: View) -> Iterator[Block]:
    curves = [(view.pen(candidate), candidate.curves) for candidate in view.stable if candidate.curves]
    if not curves:
        return

    def panel(label: str, peak: Limit | None, heights: Callable[[Curves], list[float | None]]) -> Panel:
        lines = [Line(pen, floats(curve.frequency), floats(heights(curve))) for pen, curve in curves]
        limit = peak.allowed(view.limits) if peak else None
        levels = [] if limit is None else [(LIMIT, limit)]
        floor = _CURVE_FLOOR * min(1.0, *(np.nanmax(line.y) for line in lines))
        return Panel(f"Frequency (rad/{view.time})", label, lines, levels, log="xy", floor=floor)

    panels = [
        panel("Sensitivity S (ratio)", MS, lambda curve: curve.s),
        panel("Complementary sensitivity T (ratio)", MT, lambda curve: curve.t),
        panel("Noise gain KS (scaled input/output)", NOISE_GAIN, lambda curve: curve.ks),
    ]
    if len(view.plant.manipulated) > 1:
        panels.append(panel("Sensitivity at the plant input (ratio)", None, lambda curve: curve.s_input))
    caption = (
        "The largest singular value of the sampled loop, linearised at rest, with signals divided by their scales. "
        "The peaks are Ms, Mt and the noise gain."
    )
    if any(design.estimated for design in view.stable):
        caption += " A fuzzy design's curves are estimates."
    yield Chart("Sensitivity curves", panels, caption)


def _simulated(value: float | None) -> Cell:
    return Cell("none found", inf) if value == inf else number_cell(value, 3)


def _margin_rows(view: View, candidate: CandidateResult, simulated: bool) -> Iterator[list[Cell | str]]:
    for name, loop in (candidate.margins or {}).items():
        linear = (loop.gain, loop.gain_reduction, loop.phase, loop.delay)
        cells = [number_cell(margin, 3, estimated=candidate.estimated) for margin in linear]
        if loop.simulated:
            cells += [_simulated(loop.simulated.gain), _simulated(loop.simulated.delay)]
        elif simulated:
            cells += [Cell(NOTHING), Cell(NOTHING)]
        yield [view.name(candidate), name, *cells, number_cell(candidate.ms_input, 3, estimated=candidate.estimated)]


def margins(view: View) -> Iterator[Block]:
    simulated = any(loop.simulated for design in view.stable for loop in (design.margins or {}).values())
    header = ["Design", "Loop at", "Gain may rise (×)", "Gain may fall (÷)", "Phase (°)", with_unit("Delay", view.time)]
    if simulated:
        header += ["Simulated gain (×)", with_unit("Simulated delay", view.time)]
    header.append("Ms at the input")
    shown: list[list[Cell | str]] = []
    others: list[list[Cell | str]] = []
    for design in view.stable:
        rows = shown if view.pen(design).shown else others
        rows += _margin_rows(view, design, simulated)
    if not shown and not others:
        return
    lead = "Each loop is broken at its input, with the others closed. ∞ is a margin that no change uses up."
    if simulated:
        lead += (
            " A fuzzy design's linear margins (≈) are estimates; its simulated ones come from raising the gain or the "
            "delay until the loop keeps swinging. “None found” holds only as far as was tried: 100 times the gain."
        )
    yield Text(lead)
    yield DataTable(header, shown, words=(0, 1))
    if others:
        yield Fold("The other designs", [DataTable(header, others, words=(0, 1))])
