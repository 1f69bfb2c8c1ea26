"""Each design by itself: its settings, and how its method arrived at them."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from tuner.controllers import Deployment
from tuner.fuzzy import FuzzySystem
from tuner.report.blocks import Block, Code, Figure, Fold, Line, Panel, Pen, Points, Section, Table, Text
from tuner.report.view import STATUSES, View, floats, number
from tuner.results.document import Record
from tuner.spec.schema import PlantSpec
from tuner.text import quotient

_LARGEST_GRID = 1_000
_COLUMNS = 8
"""Of figures in one table: as many as fit across a sheet of paper."""
_REGION = Pen("LMI region", "#8a929b", width=0.8)
_SURFACE_POINTS = 41


def _deployment(record: Record) -> Deployment:
    return Deployment.from_json(record["controller"])


def settings_blocks(view: View, record: Record, brief: bool = False) -> list[Block]:
    found = _deployment(record).settings(PlantSpec.model_validate(view.plant))
    blocks: list[Block] = [Text(f"{found.form}."), Code(found.equations)]
    for grid in found.grids[: 1 if brief else None]:
        if len(grid.rows) * len(grid.header) > _LARGEST_GRID:
            blocks.append(Text(f"{grid.title} is too large to print; tuner export writes it.", "note"))
        else:
            for start in range(1, len(grid.header), _COLUMNS):
                header, *rows = ([row[0], *row[start : start + _COLUMNS]] for row in (grid.header, *grid.rows))
                blocks.append(Table(header, rows, f"{grid.title}, continued" if start > 1 else grid.title))
    if brief and len(found.grids) > 1:
        blocks.append(Text(f"It also needs {', '.join(grid.title for grid in found.grids[1:])}: see Settings.", "note"))
    return blocks


def _tests(view: View, record: Record) -> Iterator[Block]:
    design = record["design"] or {}
    if tests := design.get("tests"):
        deployment = _deployment(record)
        rows = []
        for output, test in tests.items():
            # A rule makes one loop for each output, so its input is the one with a gain.
            reading = len(deployment.outputs) + deployment.outputs.index(output)
            source = deployment.inputs[np.abs(deployment.linear.d[:, reading]).argmax()]
            y, u = view.unit("outputs", output), view.unit("inputs", source)
            units = {"gain": quotient(y, u), "ultimate_gain": quotient(u, y)}
            cells = (f"{number(value, missing='∞')} {units.get(key, view.time)}".strip() for key, value in test.items())
            rows.append([output, *cells])
        words = [key.replace("_", " ").capitalize() for key in next(iter(tests.values()))]
        yield Table(["Output", *words], rows, "The test that the rule starts from")
    if design.get("detuning") is not None:
        yield Text(f"The rule's detuning factor is {number(design['detuning'], 3)}.")


def settings(view: View) -> Section:
    blocks: list[Block] = []
    for record in view.designs:
        inside: list[Block] = [] if record["status"] == "ok" else [Text(record["reason"], "risk")]
        inside += [*settings_blocks(view, record), *_tests(view, record)]
        inside += [Points(record["notes"], "Notes")] if record["notes"] else []
        role = view.name(record).note
        title = f"{record['name']}: {', '.join(filter(None, (role, STATUSES[record['status']])))}"
        blocks.append(Fold(title, inside, bool(role), view.anchor(record)))
    return Section("settings", "Settings", blocks)


def _poles(view: View, record: Record) -> Panel:
    real, imag = floats(record["design"]["poles"]).reshape(-1, 2).T
    lines = [Line(view.fixed_pen(record), real, imag, "crosses")]
    if region := record["design"].get("region"):
        decay, radius = region["decay"], region["radius"]
        # The arc ends where the cone of damping or the line of decay meets it.
        angle = np.arccos(np.clip(max(region["damping"], decay / radius), 0, 1))
        arc = -radius * np.exp(1j * np.linspace(-angle, angle, 60))
        corner = -decay * (1 + 1j * np.tan(angle))
        if decay / radius > region["damping"]:
            corner = arc[-1]
        outline = np.r_[arc, corner, np.conj(corner), arc[0]]
        lines.append(Line(_REGION, outline.real, outline.imag, "area"))
    lines.append(Line(Pen("", "#8a929b", width=0), floats([0]), floats([0])))  # It brings the origin into range.
    return Panel(f"Real part (rad/{view.time})", f"Imaginary part (rad/{view.time}): {record['name']}", lines)


def _surface(system: FuzzySystem, names: list[str], pen: Pen) -> Figure:
    axes = [np.linspace(*variable.range, _SURFACE_POINTS) for variable in system.inputs]
    labels = [f"{variable.name} (scaled)" for variable in (*system.inputs, *system.outputs)]
    heights = system(*np.meshgrid(*axes))
    if len(axes) == 1:
        panel = Panel(labels[0], labels[1], [Line(pen, axes[0], heights)])
    else:
        panel = Panel(labels[0], labels[1], surface=(axes[0], axes[1], heights))
    caption = (
        f"The output of the fuzzy system {system.name!r}, before the scaling factors. "
        f"A linear law would give {'a straight line' if len(axes) == 1 else 'straight, evenly spaced contours'}."
    )
    return Figure(f"Fuzzy surface of {', '.join(names)}", [panel], caption)


def _convergence(view: View, record: Record) -> Line:
    search = record["search"]
    history = floats([*search["history"], [search["evaluations"], search["history"][-1][1]]])
    return Line(view.pen(record), history[:, 0], history[:, 1], "steps")


def methods(view: View) -> Section:
    blocks: list[Block] = []
    if placed := [record for record in view.designs if (record["design"] or {}).get("poles")]:
        caption = "The closed-loop poles of the design model, not of the sampled loop with its observer."
        for record in placed:
            if region := record["design"].get("region"):
                caption += (
                    f" {record['name']}: decay ≥ {number(region['decay'], 3)}, damping ≥ {number(region['damping'], 3)}"
                    f", radius ≤ {number(region['radius'], 3)}."
                )
        blocks.append(Figure("Poles of the state feedback", [_poles(view, record) for record in placed], caption))
    users = defaultdict(list)
    for record in view.designs:
        if system := _deployment(record).controller.fuzzy_system:
            users[system].append(record)
    for system, records in users.items():
        names = [record["name"] for record in records]
        blocks.append(_surface(system, names, view.fixed_pen(records[0])))
    if lines := [_convergence(view, record) for record in view.stable if (record["search"] or {}).get("history")]:
        panel = Panel("Designs tried (count)", view.cost_label, lines, log="xy")
        caption = (
            "The lowest cost within the limits so far. A line that ends flat has settled, perhaps on a local best."
        )
        blocks.append(Figure("Convergence of the searches", [panel], caption))
    return Section("methods", "Methods", blocks)
