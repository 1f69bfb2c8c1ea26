"""A whole run: hand out the jobs, then gather the candidates into the results document."""

import platform
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tuner.assessment.problem import Problem
from tuner.results.document import FORMAT, Run, plain
from tuner.results.verdict import rank, verdict
from tuner.running import variations
from tuner.running.checkpoints import Checkpoints
from tuner.running.jobs import Job, Outcome
from tuner.running.remedy import remedies
from tuner.running.workers import Crew, hire
from tuner.simulation.course import lay_out
from tuner.simulation.integrators import require_integrable
from tuner.spec.schema import StrategySpec

Progress = Callable[[int, int, str], None]
"""Told the number of jobs done, the number known so far, and the name of the strategy just finished."""

_LIBRARIES = ("looptuner", "numpy", "scipy", "numba", "cvxpy", "clarabel", "optuna", "cmaes", "scikit-fuzzy")


class _Foreman:
    def __init__(self, crew: Crew, checkpoints: Checkpoints | None, progress: Progress | None) -> None:
        self.crew, self.checkpoints, self.progress = crew, checkpoints, progress or (lambda *_: None)
        self.done = self.total = 0

    def __call__(self, jobs: list[Job]) -> list[Outcome]:
        outcomes = {job: saved for job in jobs if self.checkpoints and (saved := self.checkpoints.load(job))}
        waiting = [job for job in dict.fromkeys(jobs) if job not in outcomes]
        self.done, self.total = self.done + len(outcomes), self.total + len(outcomes) + len(waiting)
        self.progress(self.done, self.total, "")

        def deliver(job: Job, outcome: Outcome) -> None:
            outcomes[job], self.done = outcome, self.done + 1
            if self.checkpoints:
                self.checkpoints.save(job, outcome)
            self.progress(self.done, self.total, job.spec.label)

        self.crew(sorted(waiting, key=lambda job: -job.effort), deliver)
        return [outcomes[job] for job in jobs]


def _preflight(problem: Problem, strategies: list[StrategySpec]) -> None:
    """Whatever would make every job fail is the user's to mend, and is said once, before any work."""
    problem.require_tuning_scenario()
    if any(strategy.kind != "fixed" for strategy in strategies):
        problem.require_reachable_limits()
    if problem.spec.sweep:
        variations.sweep_axis(problem)
    for scenario in problem.spec.scenario:
        require_integrable(lay_out(scenario, problem.plant, ""))


def _current(strategies: list[StrategySpec]) -> str | None:
    fixed = [(item.label, (item.model_extra or {}).get("current")) for item in strategies if item.kind == "fixed"]
    return next((name for wanted in (True, None) for name, flag in fixed if flag is wanted), None)


def run_problem(
    problem: Problem,
    strategies: list[StrategySpec],
    *,
    workers: int | None,
    scheduler: str | None,
    out: Path | None,
    resume: bool,
    progress: Progress | None,
) -> Run:
    spec = problem.spec
    _preflight(problem, strategies)
    checkpoints = Checkpoints(out, spec, resume) if out else None
    document: dict[str, Any] = {
        "format": FORMAT,
        "title": spec.title or spec.plant.title,
        "seed": spec.seed,
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
        "command": None,
        "study": spec.model_dump(mode="json"),
        "limits": problem.limits.model_dump(),
        "analysis": problem.analysis.to_json(),
        "tradeoff": None,
        "sweep": None,
    }
    most_jobs = len(strategies) + (1000 if spec.sweep or spec.tradeoff else 0)
    with hire(workers, scheduler, most_jobs) as crew:
        do = _Foreman(crew, checkpoints, progress)
        outcomes = do([Job.of(spec, strategy) for strategy in strategies])
        candidates = rank([item for outcome in outcomes for item in outcome.candidates], problem.tunes_for_samples)
        if spec.tradeoff:
            document["tradeoff"] = variations.trade_off(problem, candidates, do)
        if spec.sweep:
            document["sweep"] = variations.sweep(problem, strategies, do)
    if checkpoints:
        checkpoints.finish()
    cures = [] if candidates[0]["status"] == "ok" else remedies(problem, candidates)
    document |= {"verdict": verdict(candidates, _current(spec.strategy), document, cures), "candidates": candidates}
    return Run(
        plain(document),
        {name: runs for outcome in outcomes for name, runs in outcome.traces.items()},
        {item.label: outcome.trials for item, outcome in zip(strategies, outcomes, strict=True) if outcome.trials},
    )
