"""The response plots: every design's outputs and inputs in each scenario."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tuner.plants.spec.schema import Event, Scenario
from tuner.present.report.activity import active_stretches
from tuner.present.report.blocks import Block, Chart, Fold, Line, Panel, Pen, Points, Stretch, Text
from tuner.present.report.view import LIMIT, SET_POINT, View, number, with_unit

_MOST_PANELS = 160
"""Of responses; further scenarios are left to the traces, so that the file stays small."""
_MOST_EVENTS = 12
"""That a caption spells out."""
_MOST_WARNINGS_OPEN = 6
"""With more, a scenario's fold of warnings starts closed."""


def signal_panels(view: View, scenario: str) -> Iterator[Panel]:
    traces = [(candidate, trace) for candidate in view.designs if (trace := view.trace(candidate, scenario))]
    if not traces:
        return

    def lines(column: str, steps: bool) -> list[Line]:
        return [
            Line(
                view.pen(candidate), trace["time"], trace[column], "steps" if steps else "line", candidate.status.stable
            )
            for candidate, trace in traces
        ]

    def bounds(output: str) -> list[tuple[Pen, float]]:
        return [(LIMIT, end) for end in view.limits.bounded.get(output, ())]

    first = traces[0][1]
    for name, output in view.plant.controlled.items():
        wanted = Line(SET_POINT, first["time"], first[f"r.{name}"], "steps")
        label = with_unit(f"Output {name}", output.unit)
        yield Panel(view.time_label, label, [*lines(f"y.{name}", False), wanted], bounds(name))
    for name, sensor in view.plant.sensors.items():
        yield Panel(view.time_label, with_unit(f"Sensor {name}", sensor.unit), lines(f"y.{name}", False), bounds(name))
    for name, source in view.plant.manipulated.items():
        levels = [(LIMIT, end) for end in (source.min, source.max) if end is not None]
        yield Panel(view.time_label, with_unit(f"Input {name}", source.unit), lines(f"u.{name}", True), levels)
    for name, source in view.plant.disturbances.items():
        course = Line(replace(SET_POINT, label="disturbance"), first["time"], first[f"u.{name}"], "steps")
        yield Panel(view.time_label, with_unit(f"Disturbance {name}", source.unit), [course])


def _scenario(view: View, name: str) -> Scenario:
    """As the study gives it."""
    given = {scenario.name: scenario for scenario in view.study.scenario}
    return given.get(name) or given[name.removesuffix("-noise")]


def _stretches(view: View, scenario: str) -> list[Stretch]:
    """Where the designs that show at first are moving. Noise is there to be seen, so a noisy run has none."""
    shown = [candidate for candidate in view.designs if view.pen(candidate).shown]
    traces = [trace for candidate in shown if (trace := view.trace(candidate, scenario))]
    if not traces or view.scenarios[scenario].noise or not all(design.status.stable for design in shown):
        return []
    time = traces[0]["time"]
    if not all(np.array_equal(trace["time"], time) for trace in traces):
        return []
    columns = [*(f"y.{name}" for name in view.plant.outputs), *(f"u.{name}" for name in view.plant.manipulated)]
    signals = [np.array([trace[column] for trace in traces]) for column in columns]
    return active_stretches(time, signals, [event.at for event in _scenario(view, scenario).events])


def _chart(view: View, scenario: str, title: str, panels: list[Panel]) -> Chart:
    """Most of its width goes to the stretches in which something happens."""
    caption = _events(view, scenario)
    if stretches := _stretches(view, scenario):
        caption += " Time is squeezed in a grey band, where the designs that show at first hardly move."
    return Chart(title, [replace(panel, stretches=stretches) for panel in panels], caption.strip())


def _changes(view: View, event: Event) -> Iterator[str]:
    def of_output(name: str, value: float) -> str:
        return f"{number(value)} {view.plant.outputs[name].unit}".strip()

    for name, value in event.setpoint.items():
        yield f"set point of {name} to {of_output(name, value)}"
    for name, value in event.step.items():
        yield f"set point of {name} steps by {of_output(name, value)}"
    for name, value in event.load.items():
        yield f"load on {name} of {number(value)} {view.plant.inputs[name].unit}".strip()
    for name, value in event.offset.items():
        yield f"sensor offset on {name} of {of_output(name, value)}"
    for name, value in event.parameter.items():
        yield f"{name} becomes {number(value)}"


def _events(view: View, name: str) -> str:
    scenario = _scenario(view, name)
    sentences = []
    if start := ", ".join(f"{signal} = {number(value)}" for signal, value in scenario.initial.items()):
        sentences.append(f"It starts from {start}.")
    for event in scenario.events[:_MOST_EVENTS]:
        if changes := ", ".join(_changes(view, event)):
            when = (
                f"From {number(event.at)} to {number(event.at + event.over)}"
                if event.over
                else f"At {number(event.at)}"
            )
            sentences.append(f"{when} {view.time}: {changes}.")
    if len(scenario.events) > _MOST_EVENTS:
        sentences.append("More events follow.")
    return " ".join(sentences)


def _warnings(view: View, scenario: str) -> list[str]:
    affected = defaultdict(list)
    for candidate in view.designs:
        for warning in candidate.scenarios[scenario].warnings:
            affected[warning].append(candidate.name)
    return [f"{', '.join(names)}: {warning}" for warning, names in affected.items()]


def scenario_title(view: View, name: str) -> str:
    run = view.scenarios[name]
    use = "tuning" if run.use == "tune" else "validation"
    return f"{name} ({use}, with sensor noise)" if run.noise else f"{name} ({use})"


def responses(view: View) -> Iterator[Block]:
    if view.scenarios:
        lead = "True outputs, and inputs after their limits. The axes fit the stable designs that show at first; "
        yield Text(lead + "a line that goes far beyond them is cut off.")
    room = _MOST_PANELS
    for name in view.scenarios:
        title = scenario_title(view, name)
        panels = list(signal_panels(view, name))
        room -= len(panels)
        if not panels:
            yield Text(f"{title}: its traces are missing, so it is not drawn.", "note")
        elif room < 0:
            yield Text(f"{title}: not drawn, to keep this file small; see the traces folder.", "note")
        else:
            yield _chart(view, name, title, panels)
            if missing := [candidate.name for candidate in view.designs if not view.trace(candidate, name)]:
                yield Text(f"Not drawn, as their traces are missing: {', '.join(missing)}.", "note")
        if warnings := _warnings(view, name):
            yield Fold(
                f"Warnings in {name}", [Points(warnings, mark="risk")], open=len(warnings) <= _MOST_WARNINGS_OPEN
            )
