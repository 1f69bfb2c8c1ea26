"""The report: a run's results and traces, drawn as one HTML file and as Markdown with figures."""

from collections.abc import Iterator

from tuner.present.report import (
    background,
    comparison,
    designs,
    loop_plots,
    opening,
    responses,
    robustness,
    safety,
    variations,
)
from tuner.present.report.blocks import Section
from tuner.present.report.render import render
from tuner.present.report.view import View
from tuner.runs.results.run import Run

__all__ = ["report_files"]

_SECTIONS = (
    ("ladder", "Where the gain comes from", comparison.ladder),
    ("ranking", "Ranking", comparison.ranking),
    ("responses", "Responses", responses.responses),
    ("everywhere", "Away from the start", safety.everywhere),
    ("stress", "Stress test", safety.stress),
    ("errors", "Errors", comparison.errors),
    ("validation", "Validation", comparison.validation),
    ("uncertainty", "Uncertainty", robustness.uncertainty),
    ("sensitivity", "Sensitivity", robustness.sensitivity),
    ("margins", "Margins", robustness.margins),
    ("second-check", "Second check", loop_plots.second_check),
    ("trade-off", "Trade-off", variations.trade_off),
    ("sweep", "Sweep", variations.sweep),
    ("methods", "Methods", designs.methods),
    ("settings", "Settings", designs.settings),
    ("plant", "Plant", background.plant),
    ("assumptions", "Assumptions", background.assumptions),
    ("export", "Export and reproduce", background.next_steps),
)
"""The anchor and the title of each, and what yields its blocks. One with no blocks is left out."""


def report_files(run: Run) -> Iterator[tuple[str, str | bytes]]:
    """report.html, report.md and the latter's figures, as (relative path, content)."""
    view = View(run)
    sections = [Section(anchor, title, blocks) for anchor, title, build in _SECTIONS if (blocks := list(build(view)))]
    yield from render(view, opening.opening(view), sections)
