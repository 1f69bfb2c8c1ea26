"""A whole run: hand out the jobs, then gather the candidates into the results document."""

import platform
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from tuner.assessment.problem import Problem
from tuner.document import FORMAT, CandidateResult, Document, JsonModel, PlantAnalysis, Status
from tuner.results.run import Run
from tuner.results.verdict import current_of, rank, reach_verdict
from tuner.running import variations
from tuner.running.checkpoints import Checkpoints
from tuner.running.concessions import concessions
from tuner.running.jobs import Job, Outcome, without_design, work
from tuner.running.remedy import remedies
from tuner.running.second_check import check_again, tell_verdict
from tuner.running.workers import MANY_JOBS, RunTasks, start_workers
from tuner.search.samplers import OwnSampler
from tuner.simulation.experiment import lay_out
from tuner.simulation.integrators import require_integrable
from tuner.spec.schema import StrategySpec, StudySpec
from tuner.spec.search import SearchSpec

Progress = Callable[[int, int, str], None]
"""Told the number of jobs done, the number known so far, and the name of the strategy just finished."""

_LIBRARIES = ("looptuner", "numpy", "scipy", "control", "numba", "cvxpy", "clarabel", "optuna", "cmaes", "scikit-fuzzy")


def _lost(job: Job) -> Outcome:
    return Outcome([without_design(job, Status.FAILED, "Its worker died each time; it may have run out of memory.")])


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

    def run(self, jobs: list[Job]) -> list[Outcome]:
        jobs = [replace(job, sampler=self._sampler) for job in jobs]
        outcomes = {job: saved for job in jobs if self._checkpoints and (saved := self._checkpoints.load(job))}
        waiting = [job for job in dict.fromkeys(jobs) if job not in outcomes]
        self._done += len(outcomes)
        self._total += len(outcomes) + len(waiting)
        self._progress(self._done, self._total, "")

        longest_first = sorted(waiting, key=lambda job: -job.effort)

        def deliver(position: int, outcome: Outcome | None) -> None:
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


def _ranked(problem: Problem, outcomes: list[Outcome]) -> list[CandidateResult]:
    return rank([candidate for outcome in outcomes for candidate in outcome.candidates], problem.tunes_for_samples)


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
        if scheduler or started.count > 1:
            JsonModel.build_all()  # While the workers start, and before their threads deliver anything.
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
    outcomes = dispatcher.run([Job.of(spec, strategy) for strategy in strategies])
    candidates = _ranked(problem, outcomes)
    none_ok = candidates[0].status != Status.OK
    offers = concessions(problem, strategies, candidates, dispatcher.run) if none_ok else []
    conceded = None
    for offer in offers:
        retuned = dispatcher.run([Job.of(offer.spec, strategy) for strategy in strategies])
        ranked = _ranked(problem, retuned)
        if ranked[0].status == Status.OK:
            conceded, problem, outcomes, candidates = offer, Problem(offer.spec), retuned, ranked
            break
    tradeoff = variations.trade_off(problem, candidates, dispatcher.run) if spec.tradeoff else None
    sweep = variations.sweep(problem, strategies, dispatcher.run) if spec.sweep else None
    if checkpoints:
        checkpoints.finish()
    cures = [] if candidates[0].status == Status.OK else remedies(problem, candidates)
    verdict = reach_verdict(
        candidates, current_of(spec), spec, problem.limits, cures, conceded.sentences if conceded else ()
    )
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
