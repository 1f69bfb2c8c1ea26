"""The response plots: every design's outputs and inputs in each scenario."""

from collections import defaultdict
from collections.abc import Iterator

from tuner.report.blocks import Block, Figure, Fold, Line, Panel, Points, Section, Text
from tuner.report.view import (
    LIMIT,
    SET_POINT,
    View,
    is_stable,
    number,
    with_unit,
)

_MOST_PANELS = 160
"""Of responses; further scenarios are left to the traces, so that the file stays small."""


def _signal_panels(view: View, scenario: str) -> Iterator[Panel]:
    traces = [(record, trace) for record in view.designs if (trace := view.trace(record, scenario))]
    if not traces:
        return

    def lines(column: str, steps: bool) -> list[Line]:
        return [
            Line(view.pen(record), trace["time"], trace[column], "steps" if steps else "line", is_stable(record))
            for record, trace in traces
        ]

    first = traces[0][1]
    for name, output in view.plant["outputs"].items():
        wanted = Line(SET_POINT, first["time"], first[f"r.{name}"], "steps")
        yield Panel(view.time_label, with_unit(f"Output {name}", output["unit"]), [*lines(f"y.{name}", False), wanted])
    for name, source in view.plant["inputs"].items():
        levels = [(LIMIT, source[end]) for end in ("min", "max") if source[end] is not None]
        yield Panel(view.time_label, with_unit(f"Input {name}", source["unit"]), lines(f"u.{name}", True), levels)


def _events(view: View, name: str) -> str:
    given = {scenario["name"]: scenario for scenario in view.study["scenario"]}
    scenario = given.get(name) or given[name.removesuffix("-noise")]
    phrases = {
        "setpoint": ("set point of {} to {}", "outputs"),
        "step": ("set point of {} steps by {}", "outputs"),
        "load": ("load on {} of {}", "inputs"),
        "offset": ("sensor offset on {} of {}", "outputs"),
        "parameter": ("{} becomes {}", ""),
    }
    start = ", ".join(f"{key} = {number(value)}" for key, value in scenario["initial"].items())
    sentences = [f"It starts from {start}."] * bool(start)
    for event in scenario["events"][:12]:
        changes = ", ".join(
            phrase.format(key, f"{number(value)} {view.unit(table, key) if table else ''}".strip())
            for kind, (phrase, table) in phrases.items()
            for key, value in event[kind].items()
        )
        sentences += [f"At {number(event['at'])} {view.time}: {changes}."] * bool(changes)
    return " ".join(sentences + ["More events follow."] * (len(scenario["events"]) > 12))


def _warnings(view: View, scenario: str) -> list[str]:
    affected = defaultdict(list)
    for record in view.designs:
        for warning in record["scenarios"][scenario]["warnings"]:
            affected[warning].append(record["name"])
    return [f"{', '.join(names)}: {warning}" for warning, names in affected.items()]


def responses(view: View) -> Section:
    blocks: list[Block] = []
    room = _MOST_PANELS
    for name, run in view.scenarios.items():
        title = f"{name} ({'tuning' if run['use'] == 'tune' else 'validation'}{', with sensor noise' * run['noise']})"
        panels = list(_signal_panels(view, name))
        room -= len(panels)
        if not panels:
            blocks.append(Text(f"{title}: its traces are missing, so it is not drawn.", "note"))
        elif room < 0:
            blocks.append(Text(f"{title}: not drawn, to keep this file small; see the traces folder.", "note"))
        else:
            blocks.append(Figure(title, panels, _events(view, name)))
            if missing := [record["name"] for record in view.designs if not view.trace(record, name)]:
                blocks.append(Text(f"Not drawn, as their traces are missing: {', '.join(missing)}.", "note"))
        if warnings := _warnings(view, name):
            blocks.append(Fold(f"Warnings in {name}", [Points(warnings, mark="risk")], open=len(warnings) <= 6))
    if blocks:
        lead = "True outputs, and inputs after their limits. The axes fit the stable designs that show at first; "
        blocks.insert(0, Text(lead + "a line that goes far beyond them is cut off."))
    return Section("responses", "Responses", blocks)
