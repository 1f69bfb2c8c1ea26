"""What the comparison rests on, and what to do with it."""

import shlex

from tuner.report.blocks import Block, Code, Fold, Points, Section, Table, Text
from tuner.report.view import LIMIT_WORDS, NOTHING, View, number, with_unit

_LARGEST_SHOWN = 12
"""Rows or columns of a matrix."""


def _roots(roots: list[list[float]]) -> str:
    texts = (number(real) + (f" ± {number(imag)}j" if imag else "") for real, imag in roots if imag >= 0)
    return ", ".join(texts) or "none"


def _signals(view: View) -> Table:
    analysis, rows = view.document["analysis"], []
    at_rest = {
        "outputs": analysis["steady_outputs"],
        "inputs": {name: item["nominal"] for name, item in view.plant["inputs"].items()},
        "states": analysis["steady_state"],
    }
    columns = {
        "min": "Min",
        "max": "Max",
        "rate_limit": f"Rate limit (per {view.time})",
        "lag": with_unit("Lag", view.time),
        "delay": with_unit("Delay", view.time),
        "noise": "Noise",
        "scale": "Scale",
    }
    for table, values in at_rest.items():
        for name, value in values.items():
            item = view.plant[table][name]
            given = (item.get(key) for key in columns)
            cells = (entry if isinstance(entry, str) else number(entry) for entry in given)
            rows.append([name, table.removesuffix("s"), item["unit"] or NOTHING, number(value, 5), *cells])
    return Table(["Signal", "Kind", "Unit", "At rest", *columns.values()], rows, "Signals", words=(0, 1, 2))


def _state_space(matrices: dict[str, list[list[float]] | None] | None) -> list[str]:
    if not matrices:
        return []
    lines = ["dx/dt = A·x + B·u", "y = C·x + D·u" if matrices["d"] else "y = C·x"]
    for name, rows in matrices.items():
        if rows and max(len(rows), len(rows[0])) > _LARGEST_SHOWN:
            lines.append(f"{name.upper()} is {len(rows)} × {len(rows[0])}; results.json holds it.")
        elif rows:
            text = "; ".join(", ".join(f"{value:.10g}" for value in row) for row in rows)
            lines.append(f"{name.upper()} = [{text}]")
    return lines


def plant(view: View) -> Section:
    analysis, model = view.document["analysis"], view.plant

    def matrix(title: str, values: list[list[float]]) -> Table:
        rows = zip(analysis["outputs"], values, strict=True)
        cells = [[name, *(number(value, missing="integrates") for value in row)] for name, row in rows]
        return Table(["Output", *analysis["inputs"]], cells, title)

    facts = [f"{key.capitalize()} (rad/{view.time}): {_roots(analysis[key])}." for key in ("poles", "zeros")]
    blocks: list[Block] = [Text(model["title"])] if model["title"] else []
    blocks += [_signals(view), matrix("Steady-state gain (output's unit per input's unit)", analysis["dc_gain"])]
    if analysis["rga"] and len(analysis["inputs"]) > 1:
        blocks.append(matrix("Relative gains", [[round(value, 4) for value in row] for row in analysis["rga"]]))
        pairs = ", ".join(f"{output} ← {source}" for output, source in analysis["pairing"].items())
        facts.append(f"Pairing: {pairs} (Niederlinski index {number(analysis['niederlinski'], 3)}).")
    equations = _state_space(model.get("state_space"))
    equations += [f"d{name}/dt = {x['rate']}" for name, x in model["states"].items() if x["rate"] is not None]
    equations += [f"{name} = {y['value']}" for name, y in model["outputs"].items() if y["value"] not in (None, name)]
    equations += [f"{y} / {u} = {path}" for y, row in model["transfer"].items() for u, path in row.items()]
    equations += filter(None, [", ".join(f"{name} = {value:.10g}" for name, value in model["parameters"].items())])
    return Section("plant", "Plant", [*blocks, Points(facts + analysis["notes"]), Fold("The model", [Code(equations)])])


def assumptions(view: View) -> Section:
    objective = view.study["objective"]
    weights = ", ".join(f"{name} {number(objective['weights'].get(name, 1))}" for name in view.plant["outputs"])
    effort = f", plus {number(objective['effort'])} × the input movement" if objective["effort"] else ""
    items = [
        *view.plant["assumptions"],
        *view.plant.get("warnings", []),
        "Every figure comes from the model, not from the rig.",
        f"The controller runs every {number(view.study['sample_time'])} {view.time}, and inputs are held in between.",
        f"The cost is the {objective['metric'].upper()} of each output's error divided by its scale, summed over the "
        f"tuning scenarios and the outputs (weights: {weights}){effort}.",
        "Ms, Mt, the noise gain and the linear margins are those of the loop linearised at the start, unless they "
        "name another place.",
    ]
    rows = [
        [word, "default" if view.study["limits"].get(key) is None else "the study", number(view.limits[key])]
        for key, word in LIMIT_WORDS.items()
        if view.limits.get(key) is not None
    ]
    limits = Table(["Limit on", "Set by", "At most"], rows, "Limits", words=(0, 1))
    return Section("assumptions", "Assumptions", [Points(items), limits])


def next_steps(view: View) -> Section:
    document = view.document
    blocks: list[Block] = []
    if view.designs:
        name = shlex.quote(view.best["name"]) if view.best else "NAME"
        blocks += [
            Text("To export a design, with DIR the folder of this report:"),
            Code([f"tuner export DIR {name} --format settings"]),
            Text("The formats are settings, c, python, st (Structured Text) and, for a fuzzy design, fis.", "note"),
        ]
    if document["command"]:
        blocks += [Text("To reproduce this run:"), Code([str(document["command"])])]
    else:
        again = f"This run was made from Python with seed {document['seed']}; results.json holds the whole study."
        blocks.append(Text(again))
    versions = ", ".join(f"{name} {version}" for name, version in document["versions"].items())
    blocks += [Text("To draw this report again without tuning:"), Code(["tuner report DIR"])]
    return Section("export", "Export and reproduce", [*blocks, Text(f"Made with {versions}.", "note")])
