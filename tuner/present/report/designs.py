"""Each design by itself: its settings, and how its method arrived at them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from tuner.judge.document import CandidateResult, Convergence, DesignDetails, Status, StepTest, UltimateTest
from tuner.present.report.blocks import GREY, Block, Chart, Code, DataTable, Fold, Line, Panel, Pen, Points, Text
from tuner.present.report.view import STATUS_WORDS, View, floats, number
from tuner.text import quotient

if TYPE_CHECKING:
    from tuner.controllers.sampled_system import SampledSystem

_LARGEST_GRID = 1_000
"""Cells of one table of settings."""
_COLUMNS = 8
"""Of figures in one table: as many as fit across a sheet of paper."""
_REGION = Pen("LMI region", GREY, width=0.8)


def settings_blocks(view: View, candidate: CandidateResult, brief: bool = False) -> Iterator[Block]:
    assert candidate.controller
    found = candidate.controller.settings(view.plant)
    yield Text(f"{found.form}.")
    yield Code(found.equations)
    for grid in found.grids[: found.essential if brief else None]:
        if len(grid.rows) * len(grid.header) > _LARGEST_GRID:
            yield Text(f"{grid.title} is too large to print; tuner export writes it.", "note")
        else:
            for start in range(1, len(grid.header), _COLUMNS):
                header, *rows = ([row[0], *row[start : start + _COLUMNS]] for row in (grid.header, *grid.rows))
                yield DataTable(header, rows, f"{grid.title}, continued" if start > 1 else grid.title)
    if brief and (others := found.grids[found.essential :]):
        yield Text(f"It also needs {', '.join(grid.title for grid in others)}: see Settings.", "note")


def _test_cells(view: View, test: StepTest | UltimateTest, output: str, source: str) -> dict[str, str]:
    """By heading."""
    y = view.plant.outputs[output].unit
    u = view.plant.inputs[source].unit
    if isinstance(test, StepTest):
        figures = [
            ("Gain", test.gain, quotient(y, u)),
            ("Time constant", test.time_constant, view.time),
            ("Delay", test.delay, view.time),
        ]
    else:
        figures = [
            ("Ultimate gain", test.ultimate_gain, quotient(u, y)),
            ("Ultimate period", test.ultimate_period, view.time),
        ]
    return {heading: f"{number(value)} {unit}".strip() for heading, value, unit in figures}


def _tests(view: View, candidate: CandidateResult) -> Iterator[Block]:
    details = candidate.design or DesignDetails()
    deployment = candidate.controller
    if details.tests and deployment:
        rows = []
        for output, test in details.tests.items():
            cells = _test_cells(view, test, output, deployment.paired_input(output))
            rows.append([output, *cells.values()])
        yield DataTable(["Output", *cells], rows, "The test that the rule starts from")
    if details.detuning is not None:
        yield Text(f"The rule's detuning factor is {number(details.detuning, 3)}.")


def settings(view: View) -> Iterator[Block]:
    for candidate in view.designs:
        inside: list[Block] = [] if candidate.status == Status.OK else [Text(candidate.reason, "risk")]
        inside += [*settings_blocks(view, candidate), *_tests(view, candidate)]
        if candidate.notes:
            inside.append(Points(candidate.notes, "Notes"))
        role = view.name(candidate).note
        title = f"{candidate.name}: {', '.join(filter(None, (role, STATUS_WORDS[candidate.status])))}"
        yield Fold(title, inside, bool(role), view.anchor(candidate))


def _poles(view: View, candidate: CandidateResult, details: DesignDetails) -> Panel:
    real, imag = np.array(details.poles).T
    lines = [Line(view.fixed_pen(candidate), real, imag, "crosses")]
    if region := details.region:
        decay = region.decay
        radius = region.radius
        # The arc ends where the cone of damping or the line of decay meets it.
        angle = np.arccos(np.clip(max(region.damping, decay / radius), 0, 1))
        arc = -radius * np.exp(1j * np.linspace(-angle, angle, 60))
        corner = -decay * (1 + 1j * np.tan(angle))
        if decay / radius > region.damping:
            corner = arc[-1]
        outline = np.r_[arc, corner, np.conj(corner), arc[0]]
        lines.append(Line(_REGION, outline.real, outline.imag, "area"))
    lines.append(Line(Pen("", GREY, width=0), floats([0]), floats([0])))  # It brings the origin into range.
    return Panel(f"Real part (rad/{view.time})", f"Imaginary part (rad/{view.time}): {candidate.name}", lines)


def _surface(system: "SampledSystem", names: list[str], pen: Pen) -> Chart:
    axes, heights = system.axes, system.heights
    labels = [f"{name} (scaled)" for name in system.labels]
    if len(axes) == 1:
        panel = Panel(labels[0], labels[1], [Line(pen, axes[0], heights)])
    else:
        panel = Panel(labels[0], labels[1], surface=(axes[0], axes[1], heights))
    caption = (
        f"The output of the fuzzy system {system.name!r}, before the scaling factors. "
        f"A linear law would give {'a straight line' if len(axes) == 1 else 'straight, evenly spaced contours'}."
    )
    return Chart(f"Fuzzy surface of {', '.join(names)}", [panel], caption)


def _convergence(pen: Pen, search: Convergence) -> Line:
    """The last cost holds to the end of the search."""
    evaluations = [count for count, _ in search.history]
    costs = [cost for _, cost in search.history]
    return Line(pen, floats([*evaluations, search.evaluations]), floats([*costs, costs[-1]]), "steps")


def methods(view: View) -> Iterator[Block]:
    if placed := [(item, item.design) for item in view.designs if item.design and item.design.poles]:
        caption = "The closed-loop poles of the design model, not of the sampled loop with its observer."
        for candidate, details in placed:
            if region := details.region:
                caption += (
                    f" {candidate.name}: decay ≥ {number(region.decay, 3)}, damping ≥ {number(region.damping, 3)}"
                    f", radius ≤ {number(region.radius, 3)}."
                )
        panels = [_poles(view, candidate, details) for candidate, details in placed]
        yield Chart("Poles of the state feedback", panels, caption)
    users = defaultdict(list)
    for candidate in view.designs:
        if candidate.controller and (system := candidate.controller.fuzzy_surface):
            users[system].append(candidate)
    for system, designs in users.items():
        names = [candidate.name for candidate in designs]
        yield _surface(system, names, view.fixed_pen(designs[0]))
    lines = [_convergence(view.pen(item), item.search) for item in view.stable if item.search and item.search.history]
    if lines:
        panel = Panel("Designs tried (count)", view.cost_label, lines, log="xy")
        caption = (
            "The lowest cost within the limits so far. A line that ends flat has settled, perhaps on a local best."
        )
        yield Chart("Convergence of the searches", [panel], caption)
