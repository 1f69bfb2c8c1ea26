"""Retuning on variations of a study: other limits for the trade-off curves, other parameters for a sweep."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tuner.errors import InputError, unknown
from tuner.judge.default_limits import changed_limits
from tuner.judge.document import (
    CandidateResult,
    PlantAnalysis,
    RetunedDesign,
    Status,
    SweepPoint,
    SweepResult,
    TradeOffCurves,
    TradeOffPoint,
    or_inf,
)
from tuner.judge.problem import Problem
from tuner.kernel.symbolic.numeric import evaluate
from tuner.kernel.symbolic.parser import parse
from tuner.plants.equations import parameter
from tuner.plants.spec.schema import StrategySpec, StudySpec
from tuner.runs.jobs import Job, JobResult

RunJobs = Callable[[list[Job]], list[JobResult]]


def _optimised(outcome: JobResult) -> RetunedDesign:
    return RetunedDesign.of(outcome.candidates[-1])


def _with_limits(problem: Problem, **limits: float) -> StudySpec:
    """Defaults are written out, so that every variation is held to the limits of the study itself."""
    return problem.spec.model_copy(update={"limits": changed_limits(problem.spec.limits, problem.limits, **limits)})


def _curve(limits: list[float], outcomes: Iterator[JobResult]) -> list[TradeOffPoint]:
    """It takes one of the outcomes for each of the rising limits."""
    curve = []
    tighter = None
    for limit in limits:
        design = _optimised(next(outcomes))
        # A design that met a tighter limit meets this one too.
        if tighter and (design.status != Status.OK or or_inf(tighter.cost) < or_inf(design.cost)):
            design = tighter
        if design.status == Status.OK:
            tighter = design
        curve.append(TradeOffPoint.at(limit, design))
    return curve


def trade_off(problem: Problem, candidates: list[CandidateResult], run_jobs: RunJobs) -> TradeOffCurves:
    """For the strategy that did best in each family, the cost at each limit on Ms and on input movement."""
    assert problem.spec.tradeoff
    strategies = {item.label: item for item in problem.spec.strategy if item.kind != "fixed"}
    tuned = [item for item in candidates if item.name in strategies and item.cost is not None]
    leaders = {item.family: strategies[item.name] for item in reversed(tuned)}
    families = sorted(leaders)
    ms_limits = sorted(problem.spec.tradeoff.ms)
    movement_limits = []
    if tuned and tuned[0].movement is not None:
        movement_limits = [share * tuned[0].movement for share in sorted(problem.spec.tradeoff.movement)]

    at_ms = [_with_limits(problem, ms=limit) for limit in ms_limits]
    at_movement = [_with_limits(problem, movement=limit) for limit in movement_limits]
    jobs = [Job.of(study, leaders[family], brief=True) for family in families for study in at_ms]
    jobs += [Job.of(study, leaders[family], brief=True) for family in families for study in at_movement]
    outcomes = iter(run_jobs(jobs))
    return TradeOffCurves(
        ms={family: _curve(ms_limits, outcomes) for family in families if ms_limits},
        movement={family: _curve(movement_limits, outcomes) for family in families if movement_limits},
    )


def _set(plant: dict[str, Any], name: str, value: float) -> None:
    if name in plant["parameters"]:
        plant["parameters"][name] = value
        return
    signal, key = name.rsplit(".", 1)
    table = "inputs" if signal in plant["inputs"] else "outputs"
    plant[table][signal.removeprefix("outputs.")][key] = value


def sweep_axis(problem: Problem) -> tuple[str, list[float]]:
    """What a sweep is plotted against, and its values. It raises InputError for a sweep that does not fit the plant."""
    assert problem.spec.sweep
    sweep = problem.spec.sweep
    nominal = problem.plant.equations.parameters
    known = [name for name in nominal if not name.endswith((".gain", ".extra_delay"))]
    for name in sweep.parameters:
        if name not in known:
            raise InputError(f"sweep.parameters: {unknown('parameter', name, known)}")
    for name in sweep.parameters:
        problem.plant.equations.require_parameter(name, "sweep.parameters")
    first, values = next(iter(sweep.parameters.items()))
    if sweep.label is None:
        return first, values
    tree = parse(sweep.label, {name: parameter(name) for name in problem.spec.plant.parameters}, "sweep.label")
    given = {parameter(name): np.array(value) for name, value in {**nominal, **sweep.parameters}.items()}
    return str(sweep.label), evaluate([tree], given, len(values))[:, 0].tolist()


def sweep(problem: Problem, strategies: list[StrategySpec], run_jobs: RunJobs) -> SweepResult:
    """Every strategy, retuned at each of the sweep's values."""
    assert problem.spec.sweep
    label, axis = sweep_axis(problem)
    base = _with_limits(problem)
    points = []
    jobs = []
    for i, value in enumerate(axis):
        changes = {name: values[i] for name, values in problem.spec.sweep.parameters.items()}
        plant = base.plant.model_dump()
        for name, number in changes.items():
            _set(plant, name, number)
        spec = base.model_copy(update={"plant": type(base.plant).model_validate(plant)})
        point = SweepPoint(value=value, parameters=changes, analysis=None, obstacle=None, candidates=[])
        try:
            analysis = Problem(spec).analysis
        except InputError as error:
            point.obstacle = str(error)
        else:
            point.analysis = PlantAnalysis.of(analysis)
            point.obstacle = analysis.obstacle
            jobs += [(point, Job.of(spec, strategy, brief=True)) for strategy in strategies]
        points.append(point)
    outcomes = run_jobs([job for _, job in jobs])
    for (point, _), outcome in zip(jobs, outcomes, strict=True):
        point.candidates.append(_optimised(outcome))
    return SweepResult(label=label, points=points)
