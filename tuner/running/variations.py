"""Retuning on variations of a study: other limits for the trade-off curves, other parameters for a sweep."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tuner.assessment.default_limits import changed_limits
from tuner.assessment.problem import Problem
from tuner.errors import InputError, unknown
from tuner.plants.equations import parameter
from tuner.running.jobs import Job, Outcome
from tuner.spec.schema import StrategySpec, StudySpec
from tuner.symbolic.numeric import evaluate
from tuner.symbolic.parser import parse

Do = Callable[[list[Job]], list[Outcome]]

_POINT = (
    "name",
    "family",
    "status",
    "reason",
    "cost",
    "ms",
    "ms_range",
    "ms_worst",
    "noise_gain",
    "movement",
    "controller",
)


def _point(outcome: Outcome) -> dict[str, Any]:
    return {key: outcome.candidates[-1][key] for key in _POINT}


def _with_limits(problem: Problem, **limits: float) -> StudySpec:
    """Defaults are written out, so that every variation is held to the limits of the study itself."""
    return problem.spec.model_copy(update={"limits": changed_limits(problem.spec.limits, problem.limits, **limits)})


def trade_off(problem: Problem, candidates: list[dict[str, Any]], do: Do) -> dict[str, Any]:
    """For the strategy that did best in each family, the cost at each limit on Ms and on input movement."""
    assert problem.spec.tradeoff
    strategies = {item.label: item for item in problem.spec.strategy if item.kind != "fixed"}
    tuned = [item for item in candidates if item["name"] in strategies and item["cost"] is not None]
    leaders = {item["family"]: strategies[item["name"]] for item in reversed(tuned)}
    levels = {
        "ms": sorted(problem.spec.tradeoff.ms),
        "movement": [share * tuned[0]["movement"] for share in sorted(problem.spec.tradeoff.movement) if tuned],
    }
    places = [
        (axis, family, limit) for axis, limits in levels.items() for family in sorted(leaders) for limit in limits
    ]
    outcomes = do(
        [Job.of(_with_limits(problem, **{axis: limit}), leaders[family], True) for axis, family, limit in places]
    )
    curves: dict[str, dict[str, list[dict[str, Any]]]] = {axis: {} for axis in levels}
    for (axis, family, limit), outcome in zip(places, outcomes, strict=True):
        curve, point = curves[axis].setdefault(family, []), _point(outcome)
        # A design that met a tighter limit meets this one too.
        if curve and curve[-1]["status"] == "ok" and (point["status"] != "ok" or curve[-1]["cost"] < point["cost"]):
            point = curve[-1]
        curve.append(point | {"limit": limit})
    return curves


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
    sweep, nominal = problem.spec.sweep, problem.plant.equations.parameters
    known = [name for name in nominal if not name.endswith((".gain", ".extra_delay"))]
    for name in sweep.parameters.keys() - set(known):
        raise InputError(f"sweep.parameters: {unknown('parameter', name, known)}")
    for name in sweep.parameters:
        problem.plant.equations.require_parameter(name, "sweep.parameters")
    first, values = next(iter(sweep.parameters.items()))
    if sweep.label is None:
        return first, values
    tree = parse(sweep.label, {name: parameter(name) for name in problem.spec.plant.parameters}, "sweep.label")
    given = {parameter(name): np.array(value) for name, value in {**nominal, **sweep.parameters}.items()}
    return str(sweep.label), evaluate([tree], given, len(values))[:, 0].tolist()


def sweep(problem: Problem, strategies: list[StrategySpec], do: Do) -> dict[str, Any]:
    """Every strategy, retuned at each of the sweep's values."""
    assert problem.spec.sweep
    (label, axis), base = sweep_axis(problem), _with_limits(problem)
    points, jobs = [], []
    for i, value in enumerate(axis):
        changes = {name: values[i] for name, values in problem.spec.sweep.parameters.items()}
        plant = base.plant.model_dump()
        for name, number in changes.items():
            _set(plant, name, number)
        spec = base.model_copy(update={"plant": type(base.plant).model_validate(plant)})
        point: dict[str, Any] = {"value": value, "parameters": changes, "analysis": None, "candidates": []}
        try:
            analysis = Problem(spec).analysis
            point |= {"analysis": analysis.to_json(), "obstacle": analysis.obstacle}
            jobs += [(point, Job.of(spec, strategy, brief=True)) for strategy in strategies]
        except InputError as error:
            point["obstacle"] = str(error)
        points.append(point)
    for (point, _), outcome in zip(jobs, do([job for _, job in jobs]), strict=True):
        point["candidates"].append(_point(outcome))
    return {"label": label, "points": points}
