"""Each design away from the start: Ms at the other places where the limits hold, and the stress test."""

from collections.abc import Iterator
from math import inf
from string import ascii_uppercase

from tuner.judge.document import CandidateResult, Stress, or_inf
from tuner.judge.document.robustness import move_words
from tuner.judge.limits.peaks import limit_on_ms
from tuner.present.report.blocks import Block, Cell, Chart, DataTable, Fold, Line, Panel, Pen, Points, Text
from tuner.present.report.view import LIMIT, NOTHING, View, floats, number, number_cell
from tuner.text import listed, percentage

_LIMIT_BAR = Pen("the limit at that place", LIMIT.colour, width=1.2)
_BAR = floats([-0.35, 0.35])
"""The ends of a limit's bar, around its position."""
_KINDS = {
    "start": "Start",
    "tuning": "Tuning",
    "schedule": "Schedule",
    "validation": "Validation",
    "model-error": "Model error",
    "uncertainty": "Uncertainty",
    "amplitude": "Amplitudes",
}
_STEADY = ("tuning", "validation")
_MOST_POINTS = 11
"""Operating points in the plot, beside the start."""
_MOST_CELLS = 2_000
"""Of the other designs' stress tests. More are left to results.json."""


def _ms_cell(view: View, candidate: CandidateResult, kind: str) -> Cell:
    ms = candidate.highest_ms(kind)
    if ms is None:
        return Cell(NOTHING)
    cell = Cell("unstable", inf) if ms == inf else number_cell(ms, 3, estimated=candidate.estimated)
    over = limit_on_ms(kind).breaks(ms, _limit(view, kind))
    return Cell(cell.text, cell.order, "over" if over else "")


def _ms_table(view: View, designs: list[CandidateResult], kinds: list[str]) -> DataTable:
    rows: list[list[Cell | str]] = [
        [
            view.name(candidate),
            *(_ms_cell(view, candidate, kind) for kind in kinds),
            Cell(candidate.worst_case or NOTHING, mark="prose"),
        ]
        for candidate in designs
    ]
    header = ["Design", *(_KINDS[kind] for kind in kinds), "Worst case"]
    return DataTable(header, rows, "The highest Ms at each kind of place", sortable=True, words=(0, len(header) - 1))


def _limit(view: View, kind: str) -> float:
    return or_inf(limit_on_ms(kind).allowed(view.limits))


def _panel(
    view: View, label: str, kinds: dict[str, str], heights: list[tuple[CandidateResult, list[float | None]]]
) -> Panel:
    """`kinds` has the kind of place at each position, by its name. The limit that holds there is a short bar."""
    x = floats(range(len(kinds)))
    lines = []
    for candidate, values in heights:
        y = floats(None if value == inf else value for value in values)
        lines += [Line(view.pen(candidate), x, y), Line(view.pen(candidate), x, y, "dots")]
    for position, kind in zip(x, kinds.values(), strict=True):
        lines.append(Line(_LIMIT_BAR, position + _BAR, floats([_limit(view, kind)] * 2)))
    return Panel(label, "Ms (ratio)", lines, x_names=list(kinds))


def _operating_points(designs: list[CandidateResult]) -> dict[str, str]:
    """The kind of each, by its words, in the scenarios' order. Of many, those where the best design's Ms is highest."""
    places = [place for place in designs[0].places if place.kind in _STEADY]
    highest = sorted(places, key=lambda place: place.ms)[-_MOST_POINTS:]
    return {place.place: place.kind for place in places if place in highest}


def _chart(view: View, designs: list[CandidateResult], kinds: list[str]) -> Iterator[Block]:
    panels = []
    key = []
    if points := _operating_points(designs):
        heights: list[tuple[CandidateResult, list[float | None]]] = []
        for candidate in designs:
            known = {place.place: place.ms for place in candidate.places}
            heights.append((candidate, [candidate.highest_ms("start"), *map(known.get, points)]))
        letters = list(ascii_uppercase[: len(points)])
        lettered = {"start": "start"} | dict(zip(letters, points.values(), strict=True))
        panels.append(_panel(view, "Operating point", lettered, heights))
        key = [f"{letter}: {place} ({points[place]})" for letter, place in zip(letters, points, strict=True)]
    wrong = [kind for kind in kinds if kind in ("model-error", "uncertainty")]
    if wrong:
        heights = [(candidate, [candidate.highest_ms(kind) for kind in ("start", *wrong)]) for candidate in designs]
        names = {"as it is": "start"} | {_KINDS[kind].lower(): kind for kind in wrong}
        panels.append(_panel(view, "The model at the start, and its worst variations", names, heights))
    if not panels:
        return
    caption = "A missing point is an unstable loop."
    if not points:
        caption += " The scenarios lead to no steady state whose linear model differs from the start's."
    yield Chart("Ms away from the start", panels, caption)
    if key:
        yield Points(key)


def _lead(view: View) -> str:
    limits = view.limits
    errors = [f"each actuator's gain off by {percentage(limits.gain_error)}"] if limits.gain_error else []
    if limits.time_error:
        errors.append(f"the plant {percentage(limits.time_error)} faster or slower")
    if limits.at == "start":
        text = 'This study holds the limits at the start alone (at = "start"). The other figures decide nothing.'
    else:
        text = (
            f"Every limit, with Ms ≤ {number(limits.ms)}, must hold at the start and at each steady state of the "
            f"tuning scenarios. At every other place the loop must be stable, with Ms ≤ {number(limits.ms_worst)}."
        )
    return f"{text} Model error is {listed(errors)}." if errors else text


def everywhere(view: View) -> Iterator[Block]:
    designs = [candidate for candidate in view.designs if len(candidate.places) > 1]
    if not designs:
        return
    kinds = [kind for kind in _KINDS if any(candidate.highest_ms(kind) for candidate in designs)]
    yield Text(_lead(view))
    yield from _chart(view, designs, kinds)
    yield _ms_table(view, designs, kinds)
    if left_out := [f"{point.scenario}, {point.place}: {point.why}." for point in designs[0].left_out]:
        yield Points(left_out, "Steady states that were left out", "risk")


def _stress_cell(stress: Stress) -> Cell:
    if not stress.tried:
        return Cell("out of reach")
    if stress.fails:
        later = f"; at × {stress.lost_at:g} it {stress.lost_how}" if stress.lost_at else ""
        return Cell(f"× {stress.recovers:g}; at × {stress.fails:g} it {stress.how}{later}", stress.recovers, "over")
    return Cell(f"× {stress.recovers:g}", stress.recovers)


def _stress_table(view: View, designs: list[CandidateResult]) -> DataTable:
    rows: list[list[Cell | str]] = []
    for candidate in designs:
        tests = candidate.stress or []
        for forward, reverse in zip(tests[::2], tests[1::2], strict=True):
            move = move_words(forward, 1.0, view.study).removeprefix("a ")
            rows.append([view.name(candidate), move, _stress_cell(forward), _stress_cell(reverse)])
    return DataTable(["Design", "Tuning step or load", "Recovers up to", "Reversed"], rows, words=(0, 1, 2, 3))


def stress(view: View) -> Iterator[Block]:
    designs = [candidate for candidate in view.stable if candidate.stress]
    if not designs:
        return
    lead = (
        "Each tuning step and load is simulated by itself from rest, in both directions, at up to ten times its size. "
        "It must settle, and keep any limits on overshoot and bounds. "
        "A size that the actuators could not hold is not tried, so a plain factor below 10 is no fault of the design."
    )
    shown = [candidate for candidate in designs if view.pen(candidate).shown]
    others = [candidate for candidate in designs if not view.pen(candidate).shown]
    yield Text(lead)
    yield _stress_table(view, shown)
    if others and 2 * len(others) * len(others[0].stress or []) <= _MOST_CELLS:
        yield Fold("The other designs", [_stress_table(view, others)])
    elif others:
        yield Text("The other designs' stress tests are in results.json.", "note")
