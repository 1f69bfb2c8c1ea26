"""What became of one study: the JSON that `--json` prints, and a row of the summary."""

import traceback
from enum import StrEnum
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from tuner.errors import InputError, TunerError
from tuner.judge.document import CandidateResult, Document, JsonObject, Rung, Status
from tuner.judge.document.design import TOO_CLOSE
from tuner.runs.results.verdict import current_of


class Finish(StrEnum):
    OK = "ok"
    NO_DESIGN = "no-design"
    """It ran, and no design is stable and within the limits."""
    FAILED = "failed"
    INVALID = "invalid"
    """The study is wrong, or cannot be read."""
    UNFINISHED = "unfinished"
    SKIPPED = "skipped"
    """It has none of the strategies that `--only` names."""


class Advice(StrEnum):
    """In the order of the summary."""

    AT_RISK = "at-risk"
    """The current controller is unstable, or breaks a limit."""
    RETUNE = "retune"
    KEEP = "keep"
    NOT_COMPARED = "not-compared"
    """There is a design, but the study has no current controller, or no strategy that tunes."""
    NEEDS_TEST = "needs-test"
    """The log behind the study's model is not enough to tune on, or to judge the current controller by."""
    NO_ANSWER = "no-answer"


def _saving(design: CandidateResult | None, current: CandidateResult | None) -> float | None:
    if design is None or design.cost is None or current is None or not current.status.stable or not current.cost:
        return None
    return 1 - design.cost / current.cost


def _advice(document: Document, current: CandidateResult | None) -> tuple[Advice, str]:
    """With the reason in a sentence, where the figures do not give it."""
    verdict = document.verdict
    if current and current.status in (Status.UNSTABLE, Status.VIOLATES_LIMITS):
        return Advice.AT_RISK, current.reason
    if verdict.recommended is None:
        return Advice.NO_ANSWER, verdict.headline
    if current is None:
        left_out = current_of(document.study)
        why = f"--only left out the current controller, {left_out}." if left_out else ""
        return Advice.NOT_COMPARED, why
    if current.status != Status.OK:
        return Advice.NOT_COMPARED, f"The current controller could not be judged. {current.reason}"
    if verdict.recommended != current.name and current.name not in verdict.too_close:
        # A study may be tuned for its sampled plants, and the saving is on the nominal one.
        saves_little = (verdict.improvement or 0.0) <= TOO_CLOSE
        return Advice.RETUNE, f"{verdict.recommended}: {verdict.reasons[0]}" if saves_little else ""
    if not any(item.kind != "fixed" and item.controller for item in document.candidates):
        return Advice.NOT_COMPARED, "The current controller is within the limits, but nothing was tuned."
    return Advice.KEEP, ""


class Entry(BaseModel):
    """docs/running.md describes each key. It has all of the verdict's, and every key is always written."""

    study: str
    """The name of its folder, in a batch."""
    source: str
    title: str | None = None
    status: Finish
    advice: Advice = Advice.NO_ANSWER
    note: str = ""
    error: str | None = None
    traceback: str | None = None
    folder: str | None = None
    """None where this run wrote no results."""
    report: str | None = None

    headline: str | None = None
    recommended: str | None = None
    cost: float | None = None
    ms: float | None = None
    ms_worst: float | None = None
    settings: str | None = None
    controller: JsonObject | None = None

    current: str | None = None
    current_status: Status | None = None
    current_cost: float | None = None
    current_ms_worst: float | None = None
    improvement: float | None = None
    best_pid: str | None = None
    best_pid_improvement: float | None = None

    too_close: list[str] = []
    ladder: list[Rung] = []
    reasons: list[str] = []
    risks: list[str] = []
    checks: list[str] = []
    failed_strategies: dict[str, str] = {}
    """The reason, by name."""

    @classmethod
    def of_error(cls, study: str, source: str, error: BaseException) -> Self:
        if isinstance(error, TunerError):
            status = Finish.INVALID if isinstance(error, InputError) else Finish.FAILED
            return cls(study=study, source=source, status=status, error=str(error))
        trace = "".join(traceback.format_exception(error))
        text = f"{type(error).__name__}: {error}"
        return cls(study=study, source=source, status=Finish.FAILED, error=text, traceback=trace)

    @classmethod
    def of_run(cls, study: str, source: str, document: Document, folder: Path) -> Self:
        report = folder / "report.html"
        entry = cls(
            study=study,
            source=source,
            title=document.title or None,
            status=Finish.NO_DESIGN,
            folder=str(folder),
            report=str(report) if report.is_file() else None,
        )
        if document.study.plant.supported:
            entry._add_verdict(document)
        else:
            entry.advice = Advice.NEEDS_TEST
            entry.headline = entry.note = "The log is not enough to tune on."
            entry.risks = list(document.study.plant.warnings)
        return entry

    def _add_verdict(self, document: Document) -> None:
        verdict = document.verdict
        best, current, pid = (
            document.candidate(name) if name else None
            for name in (verdict.recommended, verdict.current, verdict.best_pid)
        )
        self.status = Finish.OK if best else Finish.NO_DESIGN
        self.advice, self.note = _advice(document, current)
        self.headline = verdict.headline
        self.recommended = verdict.recommended
        self.current = verdict.current
        self.best_pid = verdict.best_pid
        self.too_close = verdict.too_close
        self.ladder = verdict.ladder
        self.reasons = verdict.reasons
        self.risks = verdict.risks
        self.checks = verdict.checks
        if self.advice != Advice.NOT_COMPARED:
            self.improvement = verdict.improvement
            self.best_pid_improvement = _saving(pid, current)
        if best and best.controller:
            self.cost = best.cost
            self.ms = best.ms
            self.ms_worst = best.ms_worst
            self.settings = str(best.controller.settings(document.study.plant))
            self.controller = {key: value for key, value in best.controller.to_json().items() if key != "linear"}
        if current:
            self.current_status = current.status
        if current and current.status.stable:  # An unstable loop's figures say nothing about it, and can look good.
            self.current_cost = current.cost
            self.current_ms_worst = current.ms_worst
        candidates = document.candidates
        self.failed_strategies = {item.name: item.reason for item in candidates if item.status == Status.FAILED}
        if len(self.failed_strategies) == len(candidates):
            self.status = Finish.FAILED
            self.note = ""
            self.error = f"Every strategy failed. {candidates[0].reason}"
