"""The unit of work: one strategy on one study. A job is plain text, so any process on any machine can do it."""

import hashlib
import traceback
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

from threadpoolctl import ThreadpoolController

from tuner.arrays import Floats
from tuner.controllers import Controller
from tuner.errors import NotApplicableError
from tuner.judge.candidate import judge, summarise
from tuner.judge.document import CandidateResult, Convergence, DesignDetails, Trial, plain
from tuner.judge.problem import Problem
from tuner.judge.status import Check, Status, check
from tuner.plants.spec.sampler_options import SearchSpec
from tuner.plants.spec.schema import StrategySpec, StudySpec
from tuner.runs.plan import TEXTBOOK, block_of, options_of
from tuner.strategies import STRATEGIES
from tuner.strategies.base import Design
from tuner.strategies.feedforward.paths import feedforwards, omitted_by_block
from tuner.strategies.search import Search
from tuner.strategies.search.samplers import OwnSampler, Sampling

UNSUPPORTED = "The log behind this model is not enough to tune on."


@dataclass(frozen=True)
class Job:
    study: str
    """As JSON, without its strategies."""
    strategy: str
    brief: bool = False
    """Only the optimised design's headline figures are wanted."""
    sampler: OwnSampler | None = None
    """The only part that is not text."""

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
        text = f"{self.study}\n{self.strategy}\n{self.brief}"
        if self.sampler:
            text += f"\n{self.sampler.fingerprint}"
        return hashlib.sha256(text.encode()).hexdigest()[:24]


@dataclass
class JobResult:
    candidates: list[CandidateResult] = field(default_factory=list)
    traces: dict[str, dict[str, Floats]] = field(default_factory=dict)
    """By candidate and scenario."""
    trials: list[Trial] = field(default_factory=list)


def without_design(job: Job, status: Status, reason: str) -> CandidateResult:
    spec = job.spec
    return CandidateResult.blank(spec.label, spec.kind, STRATEGIES[spec.kind].family, status, reason)


@lru_cache(maxsize=2)
def _problem(study: str) -> Problem:
    return Problem(StudySpec.model_validate_json(study))


@lru_cache(maxsize=1)
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def _judged(job: Job, problem: Problem, name: str, controller: Controller, outcome: JobResult) -> CandidateResult:
    """Its traces go to the outcome."""
    checked = check(problem, controller)
    if job.brief:
        return summarise(problem, controller, checked, name, job.spec.kind)
    candidate, outcome.traces[name] = judge(problem, controller, checked, name, job.spec.kind)
    return candidate


def _sampling(job: Job, problem: Problem) -> Sampling | None:
    chosen = problem.spec.search or job.sampler
    return Sampling(problem.spec.search or SearchSpec(), job.sampler) if chosen else None


def _designs(job: Job, problem: Problem, search: Search) -> Iterator[Design]:
    """The strategy's designs. Where its textbook design beats the optimised one, it takes that one's place too.

    It is a setting of the same knobs, and may sit closer to a limit than a search goes.
    """
    spec = job.spec
    sound_textbook: tuple[Design, Check] | None = None
    for design in STRATEGIES[spec.kind].design(problem, options_of(spec), search):
        search.adopt(design.controller)
        design = replace(design, controller=search.equipped(design.controller))
        checked = check(problem, design.controller)
        if design.textbook:
            comparable = checked.status == Status.OK and not problem.tunes_for_samples
            sound_textbook = (design, checked) if comparable else None
        elif sound_textbook:
            textbook, to_beat = sound_textbook
            if checked.status != Status.OK or checked.figures["cost"] > to_beat.figures["cost"]:
                design = replace(textbook, textbook=False)
        yield design


def _nothing_passed(search: Search, closest: Controller) -> str:
    passed = "kept the limits" if check(search.problem, closest).stable_at_start else "was stable"
    return (
        f"None of the search's {search.log.evaluations} candidates {passed} in its quick check. This one came closest."
    )


def _design_all(job: Job, outcome: JobResult) -> None:
    problem = _problem(job.study)
    if not problem.spec.plant.supported:
        raise NotApplicableError(UNSUPPORTED)
    block = block_of(problem, job.spec)
    options = options_of(job.spec)
    paths = feedforwards(problem, options, block)
    search = Search(problem, paths, sampling=_sampling(job, problem), block=block)
    proposed = Counter[str]()
    for design in _designs(job, problem, search):
        if job.brief and design.textbook:
            continue
        name = job.spec.label + TEXTBOOK if design.textbook else job.spec.label
        proposed[name] += 1
        if proposed[name] > 1:  # A user's strategy may propose several designs.
            name = f"{name}-{proposed[name]}"
        candidate = _judged(job, problem, name, design.controller, outcome)
        candidate.textbook = design.textbook
        candidate.design = DesignDetails.model_validate(plain(dict(design.details)))
        candidate.notes = [
            *map(str, design.notes),
            *(paths.notes(design.controller) if paths else omitted_by_block(problem, options, block)),
            *candidate.notes,
        ]
        if design.found and not design.found.within_limits:
            candidate.notes.append(_nothing_passed(search, design.controller))
        if search.log.evaluations and not design.textbook and not job.brief:
            candidate.search = Convergence(
                evaluations=search.log.evaluations, history=[*search.log.history], sampler=search.sampler
            )
            outcome.trials = search.trials
            if design.found and candidate.status == Status.OK:
                candidate.loosening = search.loosenings(design.found)
        outcome.candidates.append(candidate)


def judge_again(job: Job, earlier: JobResult) -> JobResult:
    """The designs that an earlier release found, as they stand under today's judge. None is tuned again."""
    outcome = JobResult(trials=earlier.trials)
    for old in earlier.candidates:
        if old.controller is None:
            candidate = CandidateResult.blank(old.name, old.kind, old.family, old.status, old.reason)
        else:
            with _threads().limit(limits=1):
                candidate = _judged(job, _problem(job.study), old.name, old.controller.controller, outcome)
        candidate.textbook = old.textbook
        candidate.design = old.design
        candidate.search = old.search
        candidate.notes = old.notes
        if old.search and old.status == Status.OK and candidate.status != Status.OK:
            candidate.reason += " An earlier release tuned it; run again without --resume to retune it."
        outcome.candidates.append(candidate.model_copy(update=old.model_extra))
    return outcome


def work(job: Job) -> JobResult:
    """It raises nothing but an interrupt: a strategy that fails becomes a candidate that says so."""
    outcome = JobResult()
    try:
        # The matrices are small, so threads only slow them; and their number could change the rounding.
        with _threads().limit(limits=1):
            _design_all(job, outcome)
    except NotApplicableError as reason:
        outcome.candidates.append(without_design(job, Status.NOT_APPLICABLE, str(reason)))
    except Exception as error:
        failed = without_design(job, Status.FAILED, f"{type(error).__name__}: {error}")
        failed.traceback = traceback.format_exc()
        outcome.candidates.append(failed)
    return outcome
