"""The report: a run's results and traces, drawn as one HTML file and as Markdown with figures."""

from collections.abc import Iterator

from tuner.report import background, comparison, designs, loop_plots, opening, responses, robustness, safety, variations
from tuner.report.render import render
from tuner.report.view import View
from tuner.results.run import Run

__all__ = ["report_files"]

_SECTIONS = (
    comparison.ladder,
    comparison.ranking,
    responses.responses,
    safety.everywhere,
    safety.stress,
    comparison.errors,
    comparison.validation,
    robustness.uncertainty,
    robustness.sensitivity,
    robustness.margins,
    loop_plots.second_check,
    variations.trade_off,
    variations.sweep,
    designs.methods,
    designs.settings,
    background.plant,
    background.assumptions,
    background.next_steps,
)


def report_files(run: Run) -> Iterator[tuple[str, str | bytes]]:
    """report.html, report.md and the latter's figures, as (relative path, content)."""
    view = View(run)
    sections = [section for build in _SECTIONS if (section := build(view)).blocks]
    yield from render(view, opening.opening(view), sections)
