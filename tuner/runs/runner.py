"""A whole run: hand out the jobs, then gather the candidates into the results document."""

import platform
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from tuner.judge.document import FORMAT, CandidateResult, Document, PlantAnalysis, Status
from tuner.judge.problem import Problem
from tuner.plants.spec.sampler_options import SearchSpec
from tuner.plants.spec.schema import StrategySpec, StudySpec
from tuner.runs import variations
from tuner.runs.checkpoints import Checkpoints
from tuner.runs.concessions import Concession, concessions, shorter_sample_time
from tuner.runs.jobs import Job, JobResult, without_design, work
from tuner.runs.plan import block_of
from tuner.runs.pool import start_workers
from tuner.runs.remedy import beyond_any_controller, remedies
from tuner.runs.results.run import Run
from tuner.runs.results.verdict import current_of, installable, rank, reach_verdict
from tuner.runs.second_check import check_again, tell_verdict
from tuner.runs.variations import RunJobs
from tuner.runs.workers import MANY_JOBS, RunTasks
from tuner.simulation.experiment import lay_out
from tuner.simulation.integrators import require_integrable
from tuner.strategies.search.samplers import OwnSampler

Progress = Callable[[int, int, str], None]
"""Told the number of jobs done, the number known so far, and the name of the strategy just finished."""

_LIBRARIES = ("looptuner", "numpy", "scipy", "control", "numba", "cvxpy", "clarabel", "optuna", "cmaes", "scikit-fuzzy")


def _lost(job: Job) -> JobResult:
    return JobResult([without_design(job, Status.FAILED, "Its worker died each time; it may have run out of memory.")])


class _Dispatcher:
    """Takes each job's outcome from its checkpoint or from the workers, saves it, and reports the progress."""

    def __init__(
        self, workers: RunTasks, checkpoints: Checkpoints | None, progress: Progress | None, sampler: OwnSampler | None
    ) -> None:
        self._sampler = sampler
        self._workers = workers
        self._checkpoints = checkpoints
        self._progress = progress or (lambda *_: None)
        self._done = 0
        self._total = 0

    def run(self, jobs: list[Job]) -> list[JobResult]:
        jobs = [replace(job, sampler=self._sampler) for job in jobs]
        outcomes = {job: saved for job in jobs if self._checkpoints and (saved := self._checkpoints.load(job))}
        waiting = [job for job in dict.fromkeys(jobs) if job not in outcomes]
        self._done += len(outcomes)
        self._total += len(outcomes) + len(waiting)
        self._progress(self._done, self._total, "")

        longest_first = sorted(waiting, key=lambda job: -job.effort)

        def deliver(position: int, outcome: JobResult | None) -> None:
            job = longest_first[position]
            outcomes[job] = outcome = outcome or _lost(job)
            self._done += 1
            if self._checkpoints:
                self._checkpoints.save(job, outcome)
            self._progress(self._done, self._total, job.spec.label)

        self._workers([partial(work, job) for job in longest_first], deliver)
        return [outcomes[job] for job in jobs]


def _integrates(strategy: StrategySpec) -> bool:
    """Whether its designs are sure to have integral action."""
    return strategy.kind != "fixed" and "i" in (strategy.model_extra or {}).get("terms", "pi")


def preflight(problem: Problem, strategies: list[StrategySpec]) -> None:
    """Whatever would make every job fail is the user's to mend, and is said once, before any work."""
    problem.require_tuning_scenario()
    if any(map(_integrates, strategies)):
        problem.require_reachable_limits()
    if problem.spec.sweep:
        variations.sweep_axis(problem)
    for scenario in problem.spec.scenario:
        require_integrable(lay_out(scenario, problem.plant, ""))


@cache
def _versions() -> dict[str, str]:
    from importlib.metadata import version

    return {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


class _Tuning(NamedTuple):
    """Every strategy, on one version of the study."""

    problem: Problem
    outcomes: list[JobResult]
    candidates: list[CandidateResult]
    """Ranked."""
    concessions: Sequence[str] = ()
    remedies: Sequence[str] = ()

    @classmethod
    def of(cls, problem: Problem, strategies: list[StrategySpec], run_jobs: RunJobs) -> "_Tuning":
        outcomes = run_jobs([Job.of(problem.spec, strategy) for strategy in strategies])
        candidates = [candidate for outcome in outcomes for candidate in outcome.candidates]
        return cls(problem, outcomes, rank(candidates, problem.tunes_for_samples))

    @property
    def has_a_winner(self) -> bool:
        return any(item.status == Status.OK and installable(item, self.problem.spec) for item in self.candidates)


def _tune_within_reason(problem: Problem, strategies: list[StrategySpec], run_jobs: RunJobs) -> _Tuning:
    """Where no design can be recommended, what we chose gives way; failing that, the user is told what to change."""
    first = _Tuning.of(problem, strategies, run_jobs)
    if first.has_a_winner or not problem.spec.plant.supported:
        return first
    contenders = [item for item in first.candidates if installable(item, problem.spec)]
    if hopeless := beyond_any_controller(problem, contenders):
        return first._replace(remedies=[hopeless, *remedies(problem, contenders)])

    def first_winner(offers: Iterable[Concession]) -> _Tuning | None:
        for offer in offers:
            if (retuned := _Tuning.of(Problem(offer.spec), strategies, run_jobs)).has_a_winner:
                return retuned._replace(concessions=offer.sentences)
        return None

    # With a block, only what that runs can show the way.
    usable = [item for item in strategies if not problem.spec.block or block_of(problem, item)]
    if conceded := first_winner(concessions(problem, usable, contenders, run_jobs)):
        return conceded
    quicker = shorter_sample_time(problem, usable, contenders, run_jobs)
    if quicker and problem.chose_sample_time:
        return first_winner([quicker]) or first._replace(remedies=remedies(problem, contenders))
    return first._replace(remedies=remedies(problem, contenders, quicker.sentences if quicker else ()))


def _as_searched(spec: StudySpec, sampler: OwnSampler | None) -> StudySpec:
    """A sampler object implies a `[search]` table, so that its run cannot resume one that had no sampler."""
    return spec.model_copy(update={"search": SearchSpec()}) if sampler and not spec.search else spec


def run_problem(
    problem: Problem,
    strategies: list[StrategySpec],
    *,
    workers: int | None,
    scheduler: str | None,
    out: Path | None,
    resume: bool,
    progress: Progress | None,
    sampler: OwnSampler | None = None,
) -> Run:
    """One study, on workers of its own."""
    spec = problem.spec
    preflight(problem, strategies)
    checkpoints = Checkpoints(out, _as_searched(spec, sampler), resume) if out else None
    most_jobs = MANY_JOBS if spec.sweep or spec.tradeoff else len(strategies)
    with start_workers(workers, scheduler, most_jobs) as started:
        # python-control takes a second to import. At the end, the other workers would have nothing to do meanwhile.
        started.meanwhile.append(partial(import_module, "tuner.runs.peer_loop"))
        return tune(problem, strategies, started, checkpoints, progress, sampler)


def tune(
    problem: Problem,
    strategies: list[StrategySpec],
    workers: RunTasks,
    checkpoints: Checkpoints | None,
    progress: Progress | None = None,
    sampler: OwnSampler | None = None,
) -> Run:
    """A study that has passed `preflight`, on workers that other studies may share."""
    spec = problem.spec
    analysis = PlantAnalysis.of(problem.analysis)
    dispatcher = _Dispatcher(workers, checkpoints, progress, sampler)
    tuning = _tune_within_reason(problem, strategies, dispatcher.run)
    problem, outcomes, candidates = tuning.problem, tuning.outcomes, tuning.candidates
    spec = spec.model_copy(update={"sample_time": problem.sample_time})
    tradeoff = variations.trade_off(problem, candidates, dispatcher.run) if spec.tradeoff else None
    sweep = variations.sweep(problem, strategies, dispatcher.run) if spec.sweep else None
    if checkpoints:
        checkpoints.finish()
    verdict = reach_verdict(candidates, current_of(spec), spec, problem.limits, tuning.remedies, tuning.concessions)
    recommended = next((candidate for candidate in candidates if candidate.name == verdict.recommended), None)
    second_check = check_again(problem, recommended) if recommended else None
    if second_check:
        tell_verdict(verdict, second_check)
    document = Document(
        format=FORMAT,
        title=spec.title or spec.plant.title,
        seed=spec.seed,
        versions=_versions(),
        command=None,
        study=spec,
        limits=problem.limits,
        analysis=analysis,
        tradeoff=tradeoff,
        sweep=sweep,
        verdict=verdict,
        candidates=candidates,
        second_check=second_check,
    )
    return Run(
        document,
        {name: runs for outcome in outcomes for name, runs in outcome.traces.items()},
        {item.label: outcome.trials for item, outcome in zip(strategies, outcomes, strict=True) if outcome.trials},
    )
