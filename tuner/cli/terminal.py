"""What the commands show in a terminal. Rich's markup is off, so a user's text stays text."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from tuner.judge.document import CandidateResult, Document, PlantAnalysis, Status
from tuner.judge.limits import Limit, measured_on_request, stated_limits
from tuner.judge.limits.bounds import BOUNDS, bounds_in_words
from tuner.plants.spec.schema import PlantSpec
from tuner.runs.results.ladder import ladder_grid
from tuner.text import Grid, visible

if TYPE_CHECKING:
    from tuner.cli.batch.entry import Entry

_STYLES = {
    Status.OK: "",
    Status.VIOLATES_LIMITS: "yellow",
    Status.UNSTABLE: "red",
    Status.NOT_APPLICABLE: "dim",
    Status.FAILED: "red",
}
_PIPE_WIDTH = 120
"""The least width, in characters, of output that does not go to a terminal."""


def _console(**options: Any) -> Console:
    console = Console(markup=False, highlight=False, emoji=False, **options)
    if not console.is_terminal:
        console.width = max(console.width, _PIPE_WIDTH)
    return console


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int, str], None]]:
    """On standard error: a bar in a terminal, and elsewhere a line for each finished strategy."""
    console = _console(stderr=True)
    if not console.is_terminal:

        def write_line(done: int, total: int, name: str) -> None:
            if name:
                console.print(f"[{done}/{total}] {name}")

        yield write_line
        return

    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda done, total, name: bar.update(task, completed=done, total=total, description=name or "tuning")


def _number(value: float | None, digits: int = 4) -> str:
    return "–" if value is None else f"{value:.{digits}g}"


def _peak(candidate: CandidateResult, value: float | None) -> str:
    return f"≈{_number(value, 3)}" if candidate.estimated else _number(value, 3)


def _figure(criterion: Limit, candidate: CandidateResult) -> str:
    return _number(criterion.value(candidate), 3)


def _worst_ms(candidate: CandidateResult) -> str:
    if candidate.worst_case and candidate.ms_worst is None:
        return "unstable"
    return _peak(candidate, candidate.ms_worst)


def _failed_plants(candidate: CandidateResult) -> str:
    return _number(100 * candidate.uncertainty.failures if candidate.uncertainty else None, 3)


def _ranking(document: Document) -> Table:
    candidates = document.candidates
    columns: dict[str, Callable[[CandidateResult], str]] = {
        "Cost": lambda candidate: _number(candidate.cost),
        "Ms": lambda candidate: _peak(candidate, candidate.ms),
        "Noise gain": lambda candidate: _peak(candidate, candidate.noise_gain),
    }
    for criterion in measured_on_request(document.limits):
        if any(criterion.value(candidate) is not None for candidate in candidates):
            columns[criterion.heading] = partial(_figure, criterion)
    if any(candidate.worst_case for candidate in candidates):
        columns["Worst Ms"] = _worst_ms
    if any(candidate.validation_cost is not None for candidate in candidates):
        columns["Validation"] = lambda candidate: _number(candidate.validation_cost)
    if any(candidate.uncertainty for candidate in candidates):
        columns["Fails %"] = _failed_plants
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 0, 0, 1))
    table.add_column("Candidate", overflow="fold")
    table.add_column("Status", no_wrap=True)
    for title in columns:
        table.add_column(title, justify="right", overflow="fold")
    for candidate in candidates:
        # An unstable loop's peaks and cost say nothing about it, and can look good.
        cells = (
            "–" if candidate.status == Status.UNSTABLE and cell is not _failed_plants else cell(candidate)
            for cell in columns.values()
        )
        table.add_row(candidate.name, candidate.status.value, *cells, style=_STYLES[candidate.status])
    return table


def _limits(document: Document) -> str:
    values = {limit: limit.allowed(document.limits) for limit in stated_limits(document.limits) if limit is not BOUNDS}
    parts = [f"{item.key} {item.relation} {value:.4g}" for item, value in values.items() if value is not None]
    text = ", ".join([*parts, *bounds_in_words(document.limits)])
    return f"{text}, at the start alone" if document.limits.at == "start" else text


def _show_settings(console: Console, document: Document, candidate: CandidateResult) -> None:
    assert candidate.controller
    settings = candidate.controller.settings(document.study.plant)
    heading = (
        "Settings of" if candidate.name == document.verdict.recommended else "If your rig has only PID blocks, use"
    )
    console.print(f"\n{heading} {candidate.name}:", style="bold")
    console.print(
        settings.form, *settings.equations, *map(str, settings.grids[: settings.essential]), sep="\n", soft_wrap=True
    )
    for note in candidate.notes:
        console.print(note)
    if len(settings.grids) > settings.essential:
        console.print("The report and `tuner export` have the rest.")


def show_result(document: Document, folder: Path, drawn: bool = True) -> None:
    console = _console()
    verdict = document.verdict
    console.print(document.title or "Ranking", style="bold")
    console.print(f"Cost: {document.study.objective.metric.upper()}. Limits: {_limits(document)}.")
    console.print(_ranking(document))
    for candidate in document.candidates:
        said = any(candidate.reason in sentence for sentence in verdict.reasons + verdict.risks)
        if candidate.status != Status.OK and not candidate.textbook and not said:
            console.print(f"{candidate.name}: {candidate.reason}")
    if ladder := ladder_grid(verdict):
        console.print(f"\n{ladder}\n", soft_wrap=True)
    console.print(verdict.headline, style="bold")
    for sentence in verdict.reasons:
        console.print(f"- {sentence}")
    for sentence in verdict.risks:
        console.print(f"! {sentence}", style="yellow")
    for sentence in verdict.checks:
        console.print(f"- {sentence}")
    for name in dict.fromkeys(filter(None, (verdict.recommended, verdict.best_pid))):
        _show_settings(console, document, document.candidate(name))
    written = f"Report: {folder / 'report.html'}" if drawn else f"Results: {folder / 'results.json'}"
    console.print(f"\n{written}", soft_wrap=True)


def show_summary(entries: list[Entry], folder: Path) -> None:
    from tuner.cli.batch import wording
    from tuner.cli.batch.naming import PAGE, TABLE

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 0, 0, 1))
    for title in ("Study", "Advice", "Today", "Recommended"):
        table.add_column(title, overflow="fold")
    for title in ("Saving", "Risks"):
        table.add_column(title, justify="right")
    for entry in entries:
        outcome = wording.outcome(entry)
        if entry.recommended and entry.failed_strategies:
            outcome += f" ({len(entry.failed_strategies)} failed)"
        saving = wording.saving(entry.improvement)
        risks = str(len(entry.risks) or "")
        cells = entry.study, entry.advice.value, wording.state_today(entry), outcome, saving, risks
        style = "red" if entry.error else _STYLES[entry.current_status or Status.OK]
        table.add_row(*map(visible, cells), style=style)
    console = _console()
    console.print(table)
    console.print(wording.headline(entries), style="bold")
    console.print("The saving is the share of the current controller's cost that the recommended design saves.")
    console.print(f"\nSummary: {folder / PAGE}\nTable: {folder / TABLE}", soft_wrap=True)


def _roots(roots: list[tuple[float, float]]) -> str:
    texts = (_number(real) + (f" ± {_number(imag)}j" if imag else "") for real, imag in roots if imag >= 0)
    return ", ".join(texts) or "none"


def show_analysis(analysis: PlantAnalysis, plant: PlantSpec) -> None:
    def matrix(title: str, values: list[list[float | None]], columns: list[str] = analysis.inputs) -> Grid:
        cells = [["integrates" if value is None else _number(value) for value in row] for row in values]
        rows = [[name, *row] for name, row in zip(analysis.outputs, cells, strict=True)]
        return Grid(title, ["", *columns], rows)

    if analysis.steady_state:
        rows = [[name, _number(value, 6), plant.states[name].unit] for name, value in analysis.steady_state.items()]
    else:
        at_rest = analysis.steady_outputs | analysis.steady_sensors
        rows = [[name, _number(value, 6), plant.outputs[name].unit] for name, value in at_rest.items()]
    parts = [Grid("Steady state", ["", "value", "unit"], rows), matrix("Steady-state gain", analysis.dc_gain)]
    if analysis.disturbance_gain:
        gains = [list(row) for row in zip(*analysis.disturbance_gain.values(), strict=True)]
        parts.append(matrix("Steady-state gain from the disturbances", gains, list(analysis.disturbance_gain)))
    lines = [
        f"Poles (1/{plant.time_unit}): {_roots(analysis.poles)}",
        f"Zeros (1/{plant.time_unit}): {_roots(analysis.zeros)}",
    ]
    if analysis.rga:
        parts.append(matrix("Relative gains", analysis.rga))
        pairs = ", ".join(f"{output} ← {source}" for output, source in analysis.pairing.items())
        lines.append(f"Pairing: {pairs} (Niederlinski index {_number(analysis.niederlinski)})")
    print(*parts, "\n".join(lines + analysis.notes), sep="\n\n")
