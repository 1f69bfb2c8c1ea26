"""A run as the sections read it: who is drawn how, and how figures are written."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from math import inf, isinf

import numpy as np

from tuner.arrays import Floats
from tuner.judge.document import CandidateResult, Status
from tuner.judge.limits import ALWAYS_MEASURED, Limit, measured_on_request
from tuner.present.report.blocks import GREY, INK, Cell, Pen
from tuner.runs.results.run import Run

# Okabe and Ito's colours, less the yellow that white paper hides. Seven colours and five dashes give 35 pens.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b5b95")
_DASHES = ((), (5.0, 1.5), (5.0, 1.5, 1.0, 1.5), (1.2, 1.2), (2.5, 2.5))
_FEWEST_SHOWN = 3
"""Designs that show when the report opens."""
_WRITTEN_OUT = 1e7
"""A large number below this is written without an exponent."""

SET_POINT = Pen("set point", GREY, width=0.9)
LIMIT = Pen("limit", "#a3282b", (12.0, 5.0), 0.7)
NOTHING = "–"

STATUS_WORDS = {
    Status.OK: "ok",
    Status.VIOLATES_LIMITS: "breaks a limit",
    Status.UNSTABLE: "unstable",
    Status.NOT_APPLICABLE: "not applicable",
    Status.FAILED: "failed",
}


def number(value: float | None, digits: int = 4, missing: str = NOTHING) -> str:
    if value is None:
        return missing
    size = float(value) + 0.0  # Turns −0 into 0.
    if isinf(size):
        return "∞"
    text = f"{size:.0f}" if 10**digits - 0.5 <= abs(size) < _WRITTEN_OUT else f"{size:.{digits}g}"
    return text.replace("-", "−")


def number_cell(value: float | None, digits: int = 4, *, missing: str = NOTHING, estimated: bool = False) -> Cell:
    if value is None:
        return Cell(missing, None if missing == NOTHING else inf)
    text = number(value, digits)
    return Cell(f"≈ {text}" if estimated and value != inf else text, float(value))


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def floats(values: Iterable[float | None]) -> Floats:
    """None becomes NaN, which leaves a gap in a line."""
    return np.array(list(values), dtype=float)


def nth_pen(label: str, turn: int) -> Pen:
    return Pen(label, _COLOURS[turn % len(_COLOURS)], _DASHES[turn % len(_DASHES)])


class View:
    def __init__(self, run: Run, only: Collection[str] | None = None) -> None:
        """With `only`, those designs all show, and there are no others."""
        document = run.document
        self.run = run
        self.document = document
        self.study = document.study
        self.plant = document.study.plant
        self.verdict = document.verdict
        self.limits = document.limits
        self.time = self.plant.time_unit
        self.title = document.title or "Controller comparison"
        self.candidates = [item for item in document.candidates if only is None or item.name in only]
        self.designs = [candidate for candidate in self.candidates if candidate.controller]
        self.stable = [design for design in self.designs if design.status.stable]
        self.best = document.candidate(self.verdict.recommended) if self.verdict.recommended else None
        self.current = document.candidate(self.verdict.current) if self.verdict.current else None
        self.scenarios = self.designs[0].scenarios if self.designs else {}
        """By name; `use` and `noise` are the same for every design."""
        self.pens = self._pens(self._shown_at_first() if only is None else set(only))
        self._ranks = {candidate.name: rank for rank, candidate in enumerate(self.candidates, 1)}

    def _shown_at_first(self) -> set[str]:
        """The best of each family and the current design. An unstable loop's swings would hide every other line."""
        leaders = {design.family: design.name for design in reversed(self.stable)}
        if self.best:
            leaders[self.best.family] = self.best.name
        shown = set(leaders.values())
        shown.update(design.name for design in self.stable if design is self.current)
        for design in self.stable or self.designs:
            if len(shown) < _FEWEST_SHOWN:
                shown.add(design.name)
        return shown

    def _pens(self, shown: set[str]) -> dict[str, Pen]:
        # Those that show at first take the colours that differ most.
        coloured = [design.name for design in self.designs if design is not self.current]
        coloured.sort(key=lambda name: name not in shown)
        pens = {}
        for position, design in enumerate(self.designs):
            if design is self.current:
                pen = Pen(f"{design.name} (current)", INK, (3.0, 1.5), width=1.2)
            else:
                pen = nth_pen(design.name, coloured.index(design.name))
            if design.status != Status.OK:
                pen = replace(pen, label=f"{pen.label}, {STATUS_WORDS[design.status]}")
            pens[design.name] = replace(pen, number=position, shown=design.name in shown)
        return pens

    def pen(self, candidate: CandidateResult) -> Pen:
        return self.pens[candidate.name]

    def fixed_pen(self, candidate: CandidateResult, label: str = "") -> Pen:
        """The candidate's pen, for a plot that the reader's choice of designs does not change."""
        pen = self.pen(candidate)
        return replace(pen, label=label or pen.label, number=None, shown=True)

    def anchor(self, candidate: CandidateResult) -> str:
        return f"design-{self._ranks[candidate.name]}"

    def name(self, candidate: CandidateResult) -> Cell:
        """The first cell of its row in a table."""
        roles = [
            word for word, holder in (("recommended", self.best), ("current", self.current)) if candidate is holder
        ]
        return Cell(
            candidate.name,
            self._ranks[candidate.name],
            "best" if candidate is self.best else "",
            self.pens.get(candidate.name),
            self.anchor(candidate) if candidate.controller else "",
            ", ".join(roles),
        )

    @property
    def ranked(self) -> list[Limit]:
        """The figures that have a column in the ranking."""
        return [*ALWAYS_MEASURED, *measured_on_request(self.limits)]

    @property
    def limits_in_force(self) -> list[tuple[Limit, float]]:
        """Of the ranked figures, those that have a limit, each with that limit."""
        return [
            (criterion, limit) for criterion in self.ranked if (limit := criterion.allowed(self.limits)) is not None
        ]

    def trace(self, candidate: CandidateResult, scenario: str) -> dict[str, Floats]:
        """By column; empty where its file is gone."""
        rows = self.run.traces.get(candidate.name, {}).get(scenario)
        return {} if rows is None or not len(rows) else dict(zip(self.run.columns, rows.T, strict=True))

    @property
    def time_label(self) -> str:
        return with_unit("Time", self.time)

    @property
    def cost_label(self) -> str:
        objective = self.study.objective
        text = f"scaled {objective.metric.upper()}"
        if objective.effort:
            text += " + movement"
        if objective.rate:
            text += " + peak rate"
        if self.time:
            weighted_by_time = objective.metric.startswith("it")
            text += f", {self.time}²" if weighted_by_time else f", {self.time}"
        return f"Cost ({text})"
