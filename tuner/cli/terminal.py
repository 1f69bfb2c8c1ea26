"""What the commands show in a terminal. Rich's markup is off, so a user's text stays text."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from tuner.controllers import Deployment
from tuner.results.document import Record
from tuner.spec.schema import PlantSpec
from tuner.text import Grid

_CEILINGS = ("ms", "mt", "noise_gain", "ms_worst", "overshoot", "movement")
_STYLES = {"ok": "", "violates-limits": "yellow", "unstable": "red", "not-applicable": "dim", "failed": "red"}


def _console(**options: Any) -> Console:
    console = Console(markup=False, highlight=False, emoji=False, **options)
    if not console.is_terminal:
        console.width = max(console.width, 120)
    return console


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int, str], None]]:
    """On standard error: a bar in a terminal, and elsewhere a line for each finished strategy."""
    console = _console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=4, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", total=None)

        def update(done: int, total: int, name: str) -> None:
            bar.update(task, completed=done, total=total, description=name or "tuning")
            if name and not console.is_terminal:
                console.print(f"[{done}/{total}] {name}")

        yield update


def _number(value: float | None, digits: int = 4) -> str:
    return "–" if value is None else f"{value:.{digits}g}"


def _worst_ms(record: Record) -> str:
    if record["worst_case"] and record["ms_worst"] is None:
        return "unstable"
    return str("≈" * record["estimated"] + _number(record["ms_worst"], 3))


def _ranking(candidates: list[Record]) -> Table:
    columns: dict[str, Callable[[Record], str]] = {
        "Cost": lambda record: _number(record["cost"]),
        "Ms": lambda record: "≈" * record["estimated"] + _number(record["ms"], 3),
        "Noise gain": lambda record: "≈" * record["estimated"] + _number(record["noise_gain"], 3),
    }
    if any(record.get("worst_case") for record in candidates):
        columns["Worst Ms"] = _worst_ms
    if any(record["validation_cost"] is not None for record in candidates):
        columns["Validation"] = lambda record: _number(record["validation_cost"])
    if any(record["uncertainty"] for record in candidates):
        columns["Unstable %"] = lambda r: _number(r["uncertainty"] and 100 * r["uncertainty"]["unstable_fraction"], 3)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 0, 0, 1))
    table.add_column("Candidate", overflow="fold")
    table.add_column("Status", no_wrap=True)
    for title in columns:
        table.add_column(title, justify="right", overflow="fold")
    for record in candidates:
        # An unstable loop's peaks and cost say nothing about it, and can look good.
        cells = (
            "–" if record["status"] == "unstable" and title != "Unstable %" else cell(record)
            for title, cell in columns.items()
        )
        table.add_row(record["name"], record["status"], *cells, style=_STYLES[record["status"]])
    return table


def show_result(document: Record, folder: Path) -> None:
    console, verdict, candidates = _console(), document["verdict"], document["candidates"]
    ceilings = {name: document["limits"].get(name) for name in _CEILINGS}
    limits = ", ".join(f"{name} ≤ {value:.4g}" for name, value in ceilings.items() if value is not None)
    limits += ", at the start alone" if document["limits"].get("at", "start") == "start" else ""
    console.print(document["title"] or "Ranking", style="bold")
    console.print(f"Cost: {document['study']['objective']['metric'].upper()}. Limits: {limits}.")
    console.print(_ranking(candidates))
    for record in candidates:
        said = any(record["reason"] in sentence for sentence in verdict["reasons"] + verdict["risks"])
        if record["status"] != "ok" and not record["textbook"] and not said:
            console.print(f"{record['name']}: {record['reason']}")
    console.print(verdict["headline"], style="bold")
    for key, mark, style in (("reasons", "-", ""), ("risks", "!", "yellow"), ("checks", "-", "")):
        for sentence in verdict[key]:
            console.print(f"{mark} {sentence}", style=style)
    for record in candidates:
        if record["name"] in (verdict["recommended"], verdict["best_pid"]):
            plant = PlantSpec.model_validate(document["study"]["plant"])
            settings = Deployment.from_json(record["controller"]).settings(plant)
            heading = "Settings of" if record is candidates[0] else "If your rig has only PID blocks, use"
            console.print(f"\n{heading} {record['name']}:", style="bold")
            console.print(settings.form, *settings.equations, str(settings.grids[0]), sep="\n", soft_wrap=True)
            for note in record["notes"] + ["The report and `tuner export` have the rest."] * (len(settings.grids) > 1):
                console.print(note)
    console.print(f"\nReport: {folder / 'report.html'}", soft_wrap=True)


def show_analysis(analysis: Record, plant: Record) -> None:
    def matrix(title: str, rows: list[list[float | None]]) -> Grid:
        cells = [["integrates" if value is None else _number(value) for value in row] for row in rows]
        return Grid(
            title,
            ["", *analysis["inputs"]],
            [[name, *row] for name, row in zip(analysis["outputs"], cells, strict=True)],
        )

    def roots(key: str) -> str:
        texts = (_number(real) + (f" ± {_number(imag)}j" if imag else "") for real, imag in analysis[key] if imag >= 0)
        return f"{key.capitalize()} (1/{plant['time_unit']}): {', '.join(texts) or 'none'}"

    table = "states" if analysis["steady_state"] else "outputs"
    values = analysis["steady_state"] or analysis["steady_outputs"]
    rows = [[name, _number(value, 6), plant[table][name]["unit"]] for name, value in values.items()]
    parts = [Grid("Steady state", ["", "value", "unit"], rows), matrix("Steady-state gain", analysis["dc_gain"])]
    lines = [roots("poles"), roots("zeros")]
    if analysis["rga"]:
        parts.append(matrix("Relative gains", analysis["rga"]))
        pairs = ", ".join(f"{output} ← {source}" for output, source in analysis["pairing"].items())
        lines.append(f"Pairing: {pairs} (Niederlinski index {_number(analysis['niederlinski'])})")
    print(*parts, "\n".join(lines + analysis["notes"]), sep="\n\n")
