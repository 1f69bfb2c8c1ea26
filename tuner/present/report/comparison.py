"""The designs side by side on the model: ranking, errors and validation."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import inf

from tuner.judge.document import FAMILY_WORDS, CandidateResult, ScenarioFigures, Status, or_inf
from tuner.judge.limits import Limit
from tuner.judge.limits.bounds import bounds_in_words
from tuner.judge.limits.peaks import MS, MS_WORST, MT, NOISE_GAIN
from tuner.present.report.blocks import Block, Cell, DataTable, Fold, Points, Text
from tuner.present.report.view import NOTHING, STATUS_WORDS, View, number, number_cell, with_unit
from tuner.runs.results.ladder import ladder_grid

_MOST_CELLS = 6_000
"""Of step figures. More are left to results.json."""
_STEP_FIGURES = 5
"""For each output in each scenario."""
_MOST_COLUMNS = 8
"""Of errors in one table. With more, each scenario has a table of its own."""
_MOST_REASONS_OPEN = 12
"""With more designs that cannot be recommended, the fold with their reasons starts closed."""


def _limited(view: View, design: CandidateResult, criterion: Limit) -> Cell:
    value = criterion.value(design)
    limit = criterion.allowed(view.limits)
    cell = number_cell(value, 3, estimated=design.estimated and criterion in (MS, MT, NOISE_GAIN))
    broken = design.status != Status.OK and criterion.breaks(value, limit)
    return replace(cell, mark="over") if broken else cell


def _worst_ms(view: View, design: CandidateResult) -> Cell:
    if design.ms_worst is None:
        return Cell("unstable", inf, "over")
    cell = number_cell(design.ms_worst, 3, estimated=design.estimated)
    return replace(cell, mark="over") if MS_WORST.breaks(design.ms_worst, view.limits.ms_worst) else cell


def _lost_plants(candidate: CandidateResult) -> Cell:
    if candidate.uncertainty is None:
        return Cell(NOTHING)
    return number_cell(100 * candidate.uncertainty.failures, 3)


def _figure_columns(view: View) -> dict[str, Callable[[CandidateResult], Cell]]:
    """By heading: the ranking's columns that mean something only for a stable design."""
    highest = max((design.cost or 0 for design in view.stable), default=0)

    def cost(design: CandidateResult) -> Cell:
        return replace(number_cell(design.cost), bar=(design.cost or 0) / highest if highest else None)

    columns: dict[str, Callable[[CandidateResult], Cell]] = {"Cost": cost}
    if any(run.use == "validate" for run in view.scenarios.values()):
        columns["Validation cost"] = lambda design: number_cell(design.validation_cost, missing="diverges")
    for criterion in view.ranked:
        columns[criterion.heading] = partial(_limited, view, criterion=criterion)
    if any(candidate.worst_case for candidate in view.candidates):
        columns["Worst case"] = partial(_worst_ms, view)
    return columns


def ranking_table(view: View, candidates: list[CandidateResult]) -> DataTable:
    columns = _figure_columns(view)
    sampled = any(candidate.uncertainty for candidate in view.candidates)
    rows = []
    for candidate in candidates:
        status = candidate.status
        row = [view.name(candidate), Cell(STATUS_WORDS[status], status.rank, status.value)]
        row += [cell(candidate) if status.stable else Cell(NOTHING) for cell in columns.values()]
        if sampled:
            row.append(_lost_plants(candidate))
        row.append(Cell(FAMILY_WORDS[candidate.family], list(FAMILY_WORDS).index(candidate.family)))
        rows.append(row)
    header = ["Design", "Status", *columns]
    if sampled:
        header.append("Fails on plants (%)")
    header.append("Family")
    return DataTable(header, rows, sortable=True, words=(0, 1, len(header) - 1))


def _footnotes(view: View) -> Iterator[str]:
    if any(candidate.worst_case for candidate in view.candidates):
        yield "Ms, Mt and the noise gain are at the start. The worst case is the highest Ms anywhere."
    if any(design.estimated for design in view.stable):
        yield "≈ marks an estimate, from the slopes of a fuzzy law."
    if len(view.stable) < len(view.designs):
        yield "An unstable design's cost and peaks mean nothing, so they are left out."
    if any(candidate.textbook for candidate in view.candidates):
        yield "A textbook row is the rule as published, before its gains are searched."


def ladder(view: View) -> Iterator[Block]:
    if grid := ladder_grid(view.verdict):
        lead = "Each step asks more of the rig. It shows its best design, and what that saves over all the steps above."
        yield Text(lead)
        yield DataTable(grid.header, grid.rows, words=(0, 1, len(grid.header) - 1))
    if split := [design for design in view.stable if None not in (design.setpoint_cost, design.disturbance_cost)]:
        rows = [
            [view.name(design), *map(number_cell, (design.cost, design.setpoint_cost, design.disturbance_cost))]
            for design in split
        ]
        key = Text("The cost of the set-point changes by themselves, and what loads and other upsets add.", "note")
        table = DataTable(["Design", "Cost", "Set points", "Upsets"], rows, sortable=True)
        yield Fold("Every design's cost by its cause", [key, table], open=not grid)


def ranking(view: View) -> Iterator[Block]:
    in_force = [
        f"{criterion.heading} {criterion.relation} {number(limit)}" for criterion, limit in view.limits_in_force
    ]
    limits = ", ".join([*in_force, *bounds_in_words(view.limits)])
    by = "mean cost on the sampled plants" if view.study.uncertainty and view.study.uncertainty.tune else "cost"
    objective = view.study.objective
    extras = {"the inputs' movement": objective.effort, "the inputs' peak rates": objective.rate}
    metric = " plus ".join([objective.metric.upper(), *(words for words, weight in extras.items() if weight)])
    lead = (
        f"By status, then by {by}; lower is better. The cost is the scaled {metric} over the tuning scenarios. "
        f"Every design is held to the same limits: {limits}."
    )
    yield Text(lead)
    yield ranking_table(view, view.candidates)
    if footnotes := " ".join(_footnotes(view)):
        yield Text(footnotes, "note")
    if reasons := [f"{item.name}: {item.reason}" for item in view.candidates if item.status != Status.OK]:
        title = f"Why {len(reasons)} of the {len(view.candidates)} cannot be recommended"
        yield Fold(title, [Points(reasons)], open=len(reasons) <= _MOST_REASONS_OPEN)


def _step_cells(run: ScenarioFigures, output: str) -> list[Cell]:
    if run.cost is None:
        return [Cell("diverges")] * _STEP_FIGURES
    # Only a step has an overshoot, so beside one a missing time means that it was never reached.
    never = NOTHING if run.overshoot[output] is None else "not reached"
    return [
        number_cell(run.rise_time[output], 3, missing=never),
        number_cell(run.settling_time[output], 3, missing=never),
        number_cell(run.overshoot[output], 3),
        number_cell(run.interaction[output], 3),
        number_cell(run.offset[output], 3),
    ]


def _step_table(view: View, scenario: str) -> DataTable:
    rows: list[list[Cell | str]] = [
        [view.name(design), with_unit(name, output.unit), *_step_cells(design.scenarios[scenario], name)]
        for design in view.stable
        for name, output in view.plant.controlled.items()
    ]
    header = ["Design", "Output", with_unit("Rise time", view.time), with_unit("Settling time", view.time)]
    header += ["Overshoot (%)", "Interaction", "Final error"]
    return DataTable(header, rows, words=(0, 1))


def _input_table(view: View, scenario: str) -> DataTable:
    rows: list[list[Cell | str]] = [
        [
            view.name(candidate),
            with_unit(name, source.unit),
            number_cell(run.movement[name], 3),
            number_cell(run.peak_rate.get(name), 3),
            number_cell(100 * (run.saturation[name] or 0), 3),
        ]
        for candidate in view.stable
        if (run := candidate.scenarios[scenario]).cost is not None
        for name, source in view.plant.manipulated.items()
    ]
    return DataTable(
        ["Design", "Input", "Total movement", f"Peak rate (per {view.time})", "Time at a limit (%)"], rows, words=(0, 1)
    )


def errors(view: View) -> Iterator[Block]:
    if not view.stable:
        return
    outputs = view.plant.controlled
    places = [(scenario, output) for scenario in view.scenarios for output in outputs]
    yield Text("The integral of absolute error (IAE), unweighted and unscaled, of each stable design.")
    group = len(places) if len(places) <= _MOST_COLUMNS else len(outputs)
    for start in range(0, len(places), group):
        part = places[start : start + group]
        header = [with_unit(f"{s}: {y}", "·".join(filter(None, (outputs[y].unit, view.time)))) for s, y in part]
        rows = [
            [view.name(candidate), *(number_cell(candidate.scenarios[s].iae[y], missing="diverges") for s, y in part)]
            for candidate in view.stable
        ]
        yield DataTable(["Design", *header], rows, sortable=True)
    if _STEP_FIGURES * len(places) * len(view.stable) > _MOST_CELLS:
        yield Text("Rise and settling times, overshoots and input movements are in results.json.", "note")
        return
    key = Text(
        "The worst over each output's set-point steps; – where there is none. Interaction is the largest error while "
        "another output steps. It, the final error and the movement are in the signal's unit.",
        "note",
    )
    for name in view.scenarios:
        yield Fold(f"Step figures and inputs in {name}", [key, _step_table(view, name), _input_table(view, name)])


def validation(view: View) -> Iterator[Block]:
    names = [name for name, run in view.scenarios.items() if run.use == "validate"]
    if not names or not view.stable:
        return
    sound = [candidate for candidate in view.stable if candidate.status == Status.OK]

    def place(design: CandidateResult, cost: Callable[[CandidateResult], float | None]) -> Cell:
        if design.status != Status.OK:
            return Cell(NOTHING)
        ahead = [other for other in sound if or_inf(cost(other)) < or_inf(cost(design))]
        return number_cell(1 + len(ahead))

    parts = names if len(names) > 1 else []
    rows = [
        [
            view.name(candidate),
            number_cell(candidate.cost),
            place(candidate, lambda design: design.cost),
            number_cell(candidate.validation_cost, missing="diverges"),
            place(candidate, lambda design: design.validation_cost),
            *(number_cell(candidate.scenarios[name].cost, missing="diverges") for name in parts),
        ]
        for candidate in view.stable
    ]
    header = ["Design", "Tuning cost", "Place in tuning", "Validation cost", "Place in validation", *parts]
    lead = f"Kept out of tuning: {', '.join(names)}. Only a design within the limits is given a place."
    yield Text(lead)
    yield DataTable(header, rows, sortable=True)
