"""The output of a notebook's cell: the report's own blocks, as a piece of HTML that takes the page's colours."""

from collections.abc import Sequence
from dataclasses import replace

from tuner.judge.document import PlantAnalysis, Status
from tuner.plants.spec.schema import StudySpec
from tuner.present.report import background, comparison, designs, opening
from tuner.present.report.blocks import Block, DataTable, Fold, Text, points
from tuner.present.report.templating import asset, template
from tuner.present.report.view import STATUS_WORDS, View, number
from tuner.runs.results.run import Run
from tuner.text import Grid

_BRIEF_COLUMNS = ("Design", "Status", "Cost", "Ms", "Noise gain", "Worst case")
"""Of the ranking, where it is plain text."""


def _without_links(block: Block) -> Block:
    """The report's links and samples of lines lead to parts that a cell does not have."""
    if isinstance(block, Fold):
        return replace(block, blocks=list(map(_without_links, block.blocks)))
    if isinstance(block, DataTable):
        rows = [[replace(cell, link="", pen=None) for cell in row] for row in block.cells]
        return replace(block, rows=rows, sortable=False)
    return block


def cell_html(headline: str, blocks: Sequence[Block], title: str = "") -> str:
    """Every text is escaped."""
    shown = list(map(_without_links, blocks))
    return template("notebook.html.j2").render(
        title=title, headline=headline, blocks=shown, style=asset("notebook.css")
    )


def log_fit_html(headline: str, findings: Sequence[Block], warnings: Sequence[str], notes: Sequence[str]) -> str:
    guessed = [Fold("What was guessed", points(notes))] if notes else []
    return cell_html(headline, [*points(warnings, "Warnings", "risk"), *findings, *guessed])


def result_html(run: Run) -> str:
    view = View(run)
    verdict = view.verdict
    lead, *ranking = comparison.ranking(view)
    blocks = [*points(verdict.risks, "Risks", "risk"), lead]
    # With nothing to recommend, the reasons are what the reader needs.
    explain = view.best is None
    blocks += [replace(block, open=explain) if isinstance(block, Fold) else block for block in ranking]
    if verdict.reasons:
        blocks.append(Fold("The reasons for this verdict", points(verdict.reasons), open=explain))
    if settings := opening.opening(view).settings:
        blocks.append(Fold(f"The settings of {verdict.recommended}", settings))
    if verdict.checks:
        blocks.append(Fold("Checks", points(verdict.checks)))
    return cell_html(verdict.headline, blocks, view.title)


def result_text(run: Run) -> str:
    view = View(run)
    table = comparison.ranking_table(view, view.candidates)
    kept = [column for column, heading in enumerate(table.header) if heading in _BRIEF_COLUMNS]
    rows = [[row[column].text for column in kept] for row in table.cells]
    ranking = Grid("", [table.header[column] for column in kept], rows)
    return "\n".join([view.verdict.headline, *(f"Risk: {risk}" for risk in view.verdict.risks), str(ranking)])


def candidate_html(run: Run, name: str) -> str:
    view = View(run)
    candidate = run.document.candidate(name)
    blocks: list[Block] = [Text(candidate.reason, "" if candidate.status == Status.OK else "risk")]
    if candidate is view.best:
        blocks += points(view.verdict.risks, "Risks", "risk")
    else:
        warnings = [f"In {key}: {text}" for key, figures in candidate.scenarios.items() for text in figures.warnings]
        blocks += points([*candidate.cautions, *warnings], "Warnings", "risk")
    if candidate.controller:
        blocks += [comparison.ranking_table(view, [candidate]), *designs.settings_blocks(view, candidate)]
    blocks += points(candidate.notes, "Notes")
    return cell_html(f"{name}: {STATUS_WORDS[candidate.status]}", blocks)


def study_html(spec: StudySpec, analysis: PlantAnalysis) -> str:
    plant = spec.plant
    rows = [
        [item.name, "tuning" if item.use == "tune" else "validation", number(item.duration), str(len(item.events))]
        for item in spec.scenario
    ]
    scenarios = DataTable(["Scenario", "Use", f"Duration ({plant.time_unit})", "Events"], rows, words=(0, 1))
    blocks = [
        *points(plant.warnings, "Warnings", "risk"),
        *background.plant_blocks(plant, analysis),
        scenarios,
        Text(f"The controller runs every {number(spec.sample_time)} {plant.time_unit}."),
        Text(f"Strategies: {', '.join(strategy.label for strategy in spec.strategy)}."),
    ]
    return cell_html(spec.title or "A study", blocks)
