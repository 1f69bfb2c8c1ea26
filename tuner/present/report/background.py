"""What the comparison rests on, and what to do with it."""

import shlex
from collections.abc import Iterator

from tuner.judge.document import PlantAnalysis
from tuner.judge.limits.bounds import bounds_in_words
from tuner.plants.spec.plant import IMPERFECTIONS, PlantSpec, StateSpace
from tuner.present.report.blocks import Block, Code, DataTable, Fold, Points, Text
from tuner.present.report.view import NOTHING, View, number, with_unit

_LARGEST_SHOWN = 12
"""Rows or columns of a matrix."""


def _roots(roots: list[tuple[float, float]]) -> str:
    texts = (number(real) + (f" ± {number(imag)}j" if imag else "") for real, imag in roots if imag >= 0)
    return ", ".join(texts) or "none"


def _signals(model: PlantSpec, analysis: PlantAnalysis) -> DataTable:
    time = model.time_unit
    rows = []

    def add(name: str, kind: str, unit: str, at_rest: float | None, *entries: str | float | None) -> None:
        cells = [entry if isinstance(entry, str) else number(entry) for entry in entries]
        rows.append([name, kind, unit or NOTHING, number(at_rest, 5), *cells])

    for name, value in (analysis.steady_outputs | analysis.steady_sensors).items():
        y = model.outputs[name]
        kind = "sensor" if y.role == "sensor" else "output"
        add(name, kind, y.unit, value, None, None, None, y.lag, y.delay, y.noise, y.scale)
    for name, u in model.inputs.items():
        kind = "input" if u.role == "manipulated" else "measured disturbance" if u.measured else "disturbance"
        add(name, kind, u.unit, u.nominal, u.min, u.max, u.rate_limit, u.lag, u.delay, None, u.scale)
    for name, value in analysis.steady_state.items():
        x = model.states[name]
        add(name, "state", x.unit, value, x.min, x.max, None, None, None, None, x.scale)
    header = ["Signal", "Kind", "Unit", "At rest", "Min", "Max", f"Rate limit (per {time})"]
    header += [with_unit("Lag", time), with_unit("Delay", time), "Noise", "Scale"]
    return DataTable(header, rows, "Signals", words=(0, 1, 2))


def _matrices(system: StateSpace, period: float | None) -> list[str]:
    lines = [f"{'next x' if period else 'dx/dt'} = A·x + B·u", "y = C·x + D·u" if system.d else "y = C·x"]
    for name, rows in (("A", system.a), ("B", system.b), ("C", system.c), ("D", system.d)):
        if rows and max(len(rows), len(rows[0])) > _LARGEST_SHOWN:
            lines.append(f"{name} is {len(rows)} × {len(rows[0])}; results.json holds it.")
        elif rows:
            text = "; ".join(", ".join(f"{value:.10g}" for value in row) for row in rows)
            lines.append(f"{name} = [{text}]")
    return lines


def _equations(model: PlantSpec) -> list[str]:
    lines = _matrices(model.state_space, model.period) if model.state_space else []
    lines += [f"d{name}/dt = {state.rate}" for name, state in model.states.items() if state.rate is not None]
    lines += [f"{name} = {output.value}" for name, output in model.outputs.items() if output.value not in (None, name)]
    lines += [f"{y} / {u} = {path}" for y, row in model.transfer.items() for u, path in row.items()]
    if model.period:
        lines.append(f"It steps once every {model.period:.10g} {model.time_unit}".strip())
    for name, item in [*model.inputs.items(), *model.outputs.items()]:
        if widths := [f"{key} = {getattr(item, key)}" for key in IMPERFECTIONS if getattr(item, key, None)]:
            lines.append(f"{name} has {', '.join(widths)}")
    if model.parameters:
        lines.append(", ".join(f"{name} = {value:.10g}" for name, value in model.parameters.items()))
    return lines


def plant_blocks(model: PlantSpec, analysis: PlantAnalysis) -> Iterator[Block]:
    time = model.time_unit

    def matrix(title: str, values: list[list[float | None]]) -> DataTable:
        rows = zip(analysis.outputs, values, strict=True)
        cells = [[name, *(number(value, missing="integrates") for value in row)] for name, row in rows]
        return DataTable(["Output", *analysis.inputs], cells, title)

    facts = [
        f"Poles (rad/{time}): {_roots(analysis.poles)}.",
        f"Zeros (rad/{time}): {_roots(analysis.zeros)}.",
    ]
    if model.title:
        yield Text(model.title)
    yield _signals(model, analysis)
    yield matrix("Steady-state gain (output's unit per input's unit)", analysis.dc_gain)
    if analysis.rga and len(analysis.inputs) > 1:
        rounded = [[None if value is None else round(value, 4) for value in row] for row in analysis.rga]
        yield matrix("Relative gains", rounded)
        pairs = ", ".join(f"{output} ← {source}" for output, source in analysis.pairing.items())
        facts.append(f"Pairing: {pairs} (Niederlinski index {number(analysis.niederlinski, 3)}).")
    yield Points(facts + analysis.notes)
    yield Fold("The model", [Code(_equations(model))])


def plant(view: View) -> Iterator[Block]:
    yield from plant_blocks(view.plant, view.document.analysis)


def assumptions(view: View) -> Iterator[Block]:
    objective = view.study.objective
    weights = ", ".join(f"{name} {number(objective.weights.get(name, 1))}" for name in view.plant.controlled)
    effort = f", plus {number(objective.effort)} × the input movement" if objective.effort else ""
    effort += f", plus {number(objective.rate)} × the inputs' peak rates" if objective.rate else ""
    items = [
        *view.plant.assumptions,
        *view.plant.warnings,
        "Every figure comes from the model, not from the rig.",
        f"The controller runs every {number(view.study.sample_time)} {view.time}, and inputs are held in between.",
        f"The cost is the {objective.metric.upper()} of each output's error divided by its scale, summed over the "
        f"tuning scenarios and the outputs (weights: {weights}){effort}.",
        "Ms, Mt, the noise gain and the linear margins are those of the loop linearised at the start, unless they "
        "name another place.",
    ]
    rows = [
        [
            criterion.heading,
            "default" if criterion.allowed(view.study.limits) is None else "the study",
            f"{criterion.relation} {number(limit)}",
        ]
        for criterion, limit in view.limits_in_force
    ]
    rows += [["Bounds", "the study", words] for words in bounds_in_words(view.limits)]
    yield Points(items)
    yield DataTable(["Limit on", "Set by", "Limit"], rows, "Limits", words=(0, 1))


def next_steps(view: View) -> Iterator[Block]:
    document = view.document
    if view.designs:
        name = shlex.quote(view.best.name) if view.best else "NAME"
        yield Text("To export a design, with DIR the folder of this report:")
        yield Code([f"tuner export DIR {name} --format settings"])
        yield Text("The formats are settings, c, python, st (Structured Text) and, for a fuzzy design, fis.", "note")
    if document.command:
        yield Text("To reproduce this run:")
        yield Code([document.command])
    else:
        yield Text(f"This run was made from Python with seed {document.seed}; results.json holds the whole study.")
    versions = ", ".join(f"{name} {version}" for name, version in document.versions.items())
    yield Text("To draw this report again without tuning:")
    yield Code(["tuner report DIR"])
    yield Text(f"Made with {versions}.", "note")
