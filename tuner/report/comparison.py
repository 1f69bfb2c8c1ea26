"""The designs side by side on the model: ranking, errors and validation."""

from dataclasses import replace
from math import inf

from tuner.report.blocks import Block, Cell, Fold, Points, Section, Table, Text
from tuner.report.view import (
    FAMILIES,
    LIMIT_WORDS,
    NOTHING,
    STATUSES,
    View,
    figure,
    is_stable,
    number,
    with_unit,
)
from tuner.results.document import Record
from tuner.results.verdict import STATUS_ORDER

_MOST_CELLS = 6_000


def _limited(view: View, record: Record, key: str) -> Cell:
    value, limit = record[key], view.limits.get(key)
    cell = figure(value, 3, estimated=record["estimated"] and key in ("ms", "mt", "noise_gain"))
    broken = record["status"] != "ok" and None not in (value, limit) and value > limit
    return replace(cell, mark="over") if broken else cell


def _worst_ms(view: View, record: Record) -> Cell:
    if record["ms_worst"] is None:
        return Cell("unstable", inf, "over")
    cell = figure(record["ms_worst"], 3, estimated=record["estimated"])
    return replace(cell, mark="over") if record["ms_worst"] > view.limits["ms_worst"] else cell


def ranking(view: View) -> Section:
    held_out = any(run["use"] == "validate" for run in view.scenarios.values())
    sampled = any(record["uncertainty"] for record in view.candidates)
    elsewhere = any(record.get("worst_case") for record in view.candidates)
    longest = max((record["cost"] or 0 for record in view.stable), default=0)
    rows = []
    for record in view.candidates:
        figures = [Cell(NOTHING)] * (1 + held_out + len(LIMIT_WORDS))
        if is_stable(record):
            figures = [replace(figure(record["cost"]), bar=(record["cost"] or 0) / longest if longest else None)]
            figures += [figure(record["validation_cost"], missing="diverges")] * held_out
            figures += [_limited(view, record, key) for key in LIMIT_WORDS]
        if elsewhere:
            figures.append(_worst_ms(view, record) if is_stable(record) else Cell(NOTHING))
        spread = record["uncertainty"]
        figures += [figure(spread and 100 * spread["unstable_fraction"], 3)] * sampled
        status = Cell(STATUSES[record["status"]], STATUS_ORDER.index(record["status"]), record["status"])
        family = Cell(FAMILIES[record["family"]], list(FAMILIES).index(record["family"]))
        rows.append([view.name(record), status, *figures, family])
    header = ["Design", "Status", "Cost", *["Validation cost"] * held_out, *LIMIT_WORDS.values()]
    header += [*["Worst Ms"] * elsewhere, *["Unstable plants (%)"] * sampled, "Family"]
    limits = ", ".join(
        f"{word} ≤ {number(view.limits[key])}" for key, word in LIMIT_WORDS.items() if view.limits.get(key) is not None
    )
    by = "mean cost on the sampled plants" if (view.study["uncertainty"] or {}).get("tune") else "cost"
    metric = view.study["objective"]["metric"].upper()
    blocks: list[Block] = [
        Text(f"By status, then by {by}; lower is better. The cost is the scaled {metric} over the tuning scenarios. "
             f"Every design is held to the same limits: {limits}."),
        Table(header, rows, sortable=True, words=(0, 1, len(header) - 1)),
    ]  # fmt: skip
    footnotes = {
        "≈ marks an estimate, from the slope of a fuzzy surface.": any(record["estimated"] for record in view.stable),
        "An unstable design's cost and peaks mean nothing, so they are left out.": len(view.stable) < len(view.designs),
        "A textbook row is the rule as published, before its gains are searched.": any(
            record["textbook"] for record in view.candidates
        ),
    }
    if any(footnotes.values()):
        blocks.append(Text(" ".join(text for text, wanted in footnotes.items() if wanted), "note"))
    if reasons := [f"{item['name']}: {item['reason']}" for item in view.candidates if item["status"] != "ok"]:
        title = f"Why {len(reasons)} of the {len(view.candidates)} cannot be recommended"
        blocks.append(Fold(title, [Points(reasons)], open=len(reasons) <= 12))
    return Section("ranking", "Ranking", blocks)


def _step_table(view: View, scenario: str) -> Table:
    columns = {
        "rise_time": with_unit("Rise time", view.time),
        "settling_time": with_unit("Settling time", view.time),
        "overshoot": "Overshoot (%)",
        "interaction": "Interaction",
        "offset": "Final error",
    }
    rows: list[list[Cell | str]] = []
    for record in view.stable:
        run = record["scenarios"][scenario]
        for name, output in view.plant["outputs"].items():
            # Only a step has an overshoot, so beside one a missing time means that it was never reached.
            never = NOTHING if run["overshoot"][name] is None else "not reached"
            cells = [figure(run[key][name], 3, missing=never if "time" in key else NOTHING) for key in columns]
            figures = [Cell("diverges")] * len(cells) if run["cost"] is None else cells
            rows.append([view.name(record), with_unit(name, output["unit"]), *figures])
    return Table(["Design", "Output", *columns.values()], rows, words=(0, 1))


def _input_table(view: View, scenario: str) -> Table:
    rows: list[list[Cell | str]] = [
        [
            view.name(record),
            with_unit(name, source["unit"]),
            figure(run["movement"][name], 3),
            figure(100 * (run["saturation"][name] or 0), 3),
        ]
        for record in view.stable
        if (run := record["scenarios"][scenario])["cost"] is not None
        for name, source in view.plant["inputs"].items()
    ]
    return Table(["Design", "Input", "Total movement", "Time at a limit (%)"], rows, words=(0, 1))


def errors(view: View) -> Section:
    if not view.stable:
        return Section("errors", "Errors", [])
    outputs = view.plant["outputs"]
    places = [(scenario, output) for scenario in view.scenarios for output in outputs]
    blocks: list[Block] = [
        Text("The integral of absolute error (IAE), unweighted and unscaled, of each stable design.")
    ]
    group = len(places) if len(places) <= 8 else len(outputs)
    for start in range(0, len(places), group):
        part = places[start : start + group]
        header = [with_unit(f"{s}: {y}", "·".join(filter(None, (outputs[y]["unit"], view.time)))) for s, y in part]
        rows = [
            [view.name(record), *(figure(record["scenarios"][s]["iae"][y], missing="diverges") for s, y in part)]
            for record in view.stable
        ]
        blocks.append(Table(["Design", *header], rows, sortable=True))
    if 5 * len(places) * len(view.stable) > _MOST_CELLS:
        blocks.append(Text("Rise and settling times, overshoots and input movements are in results.json.", "note"))
        return Section("errors", "Errors", blocks)
    key = Text(
        "The worst over each output's set-point steps; – where there is none. Interaction is the largest error while "
        "another output steps. It, the final error and the movement are in the signal's unit.",
        "note",
    )
    for name in view.scenarios:
        blocks.append(
            Fold(f"Step figures and inputs in {name}", [key, _step_table(view, name), _input_table(view, name)])
        )
    return Section("errors", "Errors", blocks)


def validation(view: View) -> Section:
    names = [name for name, run in view.scenarios.items() if run["use"] == "validate"]
    if not names or not view.stable:
        return Section("validation", "Validation", [])
    sound = [record for record in view.stable if record["status"] == "ok"]

    def place(record: Record, key: str) -> Cell:
        costs = [inf if item[key] is None else item[key] for item in (record, *sound)]
        return figure(1 + sum(cost < costs[0] for cost in costs) if record["status"] == "ok" else None)

    parts = names if len(names) > 1 else []
    rows = [
        [
            view.name(record),
            figure(record["cost"]),
            place(record, "cost"),
            figure(record["validation_cost"], missing="diverges"),
            place(record, "validation_cost"),
            *(figure(record["scenarios"][name]["cost"], missing="diverges") for name in parts),
        ]
        for record in view.stable
    ]
    header = ["Design", "Tuning cost", "Place in tuning", "Validation cost", "Place in validation", *parts]
    lead = f"Kept out of tuning: {', '.join(names)}. Only a design within the limits is given a place."
    return Section("validation", "Validation", [Text(lead), Table(header, rows, sortable=True)])
