"""What an LMI design's notes say: where its region came from, where it holds, and what it gains."""

import numpy as np

from tuner.arrays import Complexes
from tuner.judge.document.design import TOO_CLOSE
from tuner.strategies.search import Found
from tuner.strategies.state_feedback.lmi_points import Point
from tuner.strategies.state_feedback.lmi_region import Edges, Region
from tuner.strategies.state_feedback.lmi_search import Placed
from tuner.strategies.state_feedback.lmi_solver import NoGain
from tuner.text import listed, quantity

_DIGITS = 3
_NOTABLY_OUTSIDE = 0.1
"""The share by which the whole loop's poles may pass an edge before a note says so."""


def _figure(value: float) -> str:
    return quantity(value, digits=_DIGITS)


def _dearer(found: Found, other: Found) -> str:
    return f"{100 * (found.merit.cost / other.merit.cost - 1):.0f} % more"


def _why_not(refused: Placed | NoGain, chosen: Placed | NoGain) -> str:
    if isinstance(refused, NoGain):
        return "the LMI is infeasible" if refused is NoGain.INFEASIBLE else "the solver found no gain"
    if refused.found.within_limits and isinstance(chosen, Placed):
        return f"the best design found cost {_dearer(refused.found, chosen.found)}"
    return "no design was found within the limits"


def _edge_words(edges: Edges) -> str:
    words = []
    if edges.damping:
        words.append(f"a damping of {_figure(edges.damping)} for the limit on overshoot")
    if edges.decay:
        words.append(f"a decay of {_figure(edges.decay)} for the settling time")
    return listed(words)


def specification(asked: Edges, kept: Edges, in_full: Placed | NoGain, chosen: Placed) -> list[str]:
    """`in_full` is what came of asking for every edge that the specification gives."""
    notes = [f"The region has {_edge_words(kept)}."] if any(kept) else []
    dropped = asked.without(kept)
    if any(dropped):
        note = f"The region goes without {_edge_words(dropped)}: with it, {_why_not(in_full, chosen)}."
        if dropped.decay:
            note += " A slow pole does no harm where a zero cancels it."
        notes.append(f"{note} The response itself is still held to the limits.")
    return notes


def placed_everywhere(points: list[Point], observer: bool) -> str:
    note = f"One gain, with one Lyapunov matrix, places the poles at all {len(points)} operating points"
    if not observer:
        return f"{note}."
    return (
        f"{note}, as if the states were known. The observer's model is the one {points[0].words}, so only there are "
        "they also poles of the loop with its observer."
    )


def placed_at_one(points: list[Point], refused: Placed | NoGain | None, chosen: Placed | NoGain) -> str:
    """`refused` is what came of asking for every point; None if that could not be asked."""
    why = "the design model's states cannot describe them all" if refused is None else _why_not(refused, chosen)
    return f"The poles are placed {points[0].words} only, and not at all {len(points)} operating points: {why}."


def whole_loop(region: Region, points: list[Point], loops: list[Complexes | None]) -> list[str]:
    """Where the real loop's poles leave the region. Dead time has poles beyond any radius, so those are left out."""
    poles = []
    places = []
    for point, loop in zip(points, loops, strict=True):
        if loop is not None:
            within_radius = loop[np.abs(loop) <= region.radius]
            poles += within_radius.tolist()
            places += [point.words] * len(within_radius)
    decays = -np.real(poles)
    findings = []
    for name, values, edge in (("decay", decays, region.decay), ("damping", decays / np.abs(poles), region.damping)):
        if values.min(initial=np.inf) < edge * (1 - _NOTABLY_OUTSIDE):
            where = f" {places[values.argmin()]}" if len(points) > 1 else ""
            findings.append(f"a {name} of {_figure(values.min())}{where}, against the region's {_figure(edge)}")
    if not findings:
        return []
    return [
        "The region is for the design model's poles. With sampling and every lag, dead time and observer, "
        f"the whole loop's poles within that radius have {'; and '.join(findings)}."
    ]


def beside_lqi(found: Found, lqi: Found) -> list[str]:
    """`lqi` is that strategy's design for the same options, found on the way."""
    if not lqi.within_limits:
        return ["It keeps the limits, which the search for lqi did not."] if found.within_limits else []
    if not found.within_limits:
        return ["It gives no more than lqi, which keeps the limits."]
    costs = f"{_figure(found.merit.cost)} against {_figure(lqi.merit.cost)} in the search"
    ratio = found.merit.cost / lqi.merit.cost
    if ratio < 1 - TOO_CLOSE:
        return [f"It costs less than lqi: {costs}."]
    if ratio > 1 + TOO_CLOSE:
        return [f"It gives no more than lqi in cost, and its region costs {_dearer(found, lqi)}: {costs}."]
    return [f"It gives no more than lqi: their costs are within {100 * TOO_CLOSE:.0f} %, {costs}."]
