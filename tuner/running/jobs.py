"""The unit of work: one strategy on one study. A job is plain text, so any process on any machine can do it."""

import hashlib
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

from tuner.arrays import Floats
from tuner.assessment.judge import judge, summarise
from tuner.assessment.problem import Problem
from tuner.assessment.status import Status, check
from tuner.controllers import Controller, from_json
from tuner.errors import NotApplicableError
from tuner.results.document import blank_candidate, plain
from tuner.running.plan import TEXTBOOK, options_of
from tuner.search import Search
from tuner.spec.schema import StrategySpec, StudySpec
from tuner.strategies import STRATEGIES


@dataclass(frozen=True)
class Job:
    study: str
    """As JSON, without its strategies."""
    strategy: str
    brief: bool = False
    """Only the optimised design's headline figures are wanted."""

    @classmethod
    def of(cls, study: StudySpec, strategy: StrategySpec, brief: bool = False) -> "Job":
        text = study.model_dump_json(exclude_defaults=True, exclude={"strategy", "tradeoff", "sweep"})
        return cls(text, strategy.model_dump_json(exclude_defaults=True), brief)

    @property
    def spec(self) -> StrategySpec:
        return StrategySpec.model_validate_json(self.strategy)

    @property
    def effort(self) -> float:
        return STRATEGIES[self.spec.kind].effort * options_of(self.spec).workload

    @property
    def key(self) -> str:
        return hashlib.sha256(f"{self.study}\n{self.strategy}\n{self.brief}".encode()).hexdigest()[:24]


@dataclass
class Outcome:
    candidates: list[dict[str, Any]] = field(default_factory=list)
    """Their records, as plain JSON values."""
    traces: dict[str, dict[str, Floats]] = field(default_factory=dict)
    """By candidate and scenario."""
    trials: list[dict[str, Any]] = field(default_factory=list)


def without_design(job: Job, status: Status, reason: str) -> dict[str, Any]:
    spec = job.spec
    return blank_candidate(spec.label, spec.kind, STRATEGIES[spec.kind].family) | {
        "status": str(status),
        "reason": reason,
    }


@lru_cache(maxsize=2)
def _problem(study: str) -> Problem:
    return Problem(StudySpec.model_validate_json(study))


@lru_cache(maxsize=1)
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def _judged(job: Job, problem: Problem, name: str, controller: Controller, outcome: Outcome) -> dict[str, Any]:
    """A candidate's record. Its traces go to the outcome."""
    record = blank_candidate(name, job.spec.kind, controller.family)
    verdict = check(problem, controller)
    if job.brief:
        return record | summarise(problem, controller, verdict)
    figures, outcome.traces[name] = judge(problem, controller, verdict)
    return record | figures


def _design_all(job: Job, outcome: Outcome) -> None:
    spec, problem = job.spec, _problem(job.study)
    search, to_beat = Search(problem), None
    for design in STRATEGIES[spec.kind].design(problem, options_of(spec), search):
        verdict = check(problem, design.controller)
        # The textbook design is a setting of the same knobs, and may sit closer to a limit than a search goes.
        if design.textbook:
            to_beat = (design, verdict) if verdict.status == Status.OK and not problem.tunes_for_samples else None
        elif to_beat and (verdict.status != Status.OK or verdict.figures["cost"] > to_beat[1].figures["cost"]):
            design = replace(to_beat[0], textbook=False)
        if job.brief and design.textbook:
            continue
        record = _judged(job, problem, spec.label + TEXTBOOK * design.textbook, design.controller, outcome)
        record |= {"textbook": design.textbook, "design": design.details, "notes": design.notes + record["notes"]}
        if search.log.evaluations and not check(problem, design.controller).stable_at_start:
            record["reason"] += " The search found no stable setting of this form; try PID terms or state feedback."
        if search.log.evaluations and not design.textbook and not job.brief:
            record["search"] = {"evaluations": search.log.evaluations, "history": search.log.history}
            outcome.trials = plain(search.log.trials)
            if design.found and record["status"] == Status.OK:
                record["loosening"] = [asdict(item) for item in search.loosenings(design.found)]
        outcome.candidates.append(plain(record))


def judge_again(job: Job, earlier: Outcome) -> Outcome:
    """The designs that an earlier release found, as they stand under today's judge. None is tuned again."""
    outcome = Outcome(trials=earlier.trials)
    for old in earlier.candidates:
        record = blank_candidate(old["name"], old["kind"], old["family"]) | old
        if old["controller"]:
            with _threads().limit(limits=1):
                record = _judged(job, _problem(job.study), old["name"], from_json(old["controller"]), outcome)
            record |= {key: old[key] for key in ("textbook", "design", "search", "notes")}
            if old["search"] and old["status"] == Status.OK and record["status"] != Status.OK:
                record["reason"] += " An earlier release tuned it; run again without --resume to retune it."
        outcome.candidates.append(plain(record))
    return outcome


def work(job: Job) -> Outcome:
    """It raises nothing but an interrupt: a strategy that fails becomes a candidate that says so."""
    outcome = Outcome()
    try:
        # The matrices are small, so threads only slow them; and their number could change the rounding.
        with _threads().limit(limits=1):
            _design_all(job, outcome)
    except NotApplicableError as reason:
        outcome.candidates.append(without_design(job, Status.NOT_APPLICABLE, str(reason)))
    except Exception as error:
        outcome.candidates.append(without_design(job, Status.FAILED, f"{type(error).__name__}: {error}"))
    return outcome
