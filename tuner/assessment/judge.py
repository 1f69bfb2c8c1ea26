"""All that is reported about one controller."""

from dataclasses import asdict
from functools import lru_cache
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.assessment.coverage import describe_coverage, headline_figures
from tuner.assessment.frequency import LinearFigures
from tuner.assessment.problem import Problem
from tuner.assessment.response import describe_run
from tuner.assessment.rig import Rig
from tuner.assessment.status import Check, Status
from tuner.assessment.stress import stress_test
from tuner.assessment.trials import simulated_margins
from tuner.assessment.uncertainty import assess_uncertainty
from tuner.controllers import Controller, Deployment
from tuner.linear.response import Triangular
from tuner.simulation.accuracy import EXACT, converged_trace
from tuner.simulation.course import Course, lay_out

_CURVE_POINTS = 160


def summarise(problem: Problem, controller: Controller, verdict: Check) -> dict[str, Any]:
    """The status and the headline figures: enough for a point of a sweep or a trade-off."""
    return {
        "status": verdict.status,
        "reason": verdict.reason,
        **verdict.figures,
        **headline_figures(verdict),
        "controller": deploy(problem, controller).to_json(),
    }


def deploy(problem: Problem, controller: Controller) -> Deployment:
    plant = problem.rig(controller).plant
    return Deployment.on(plant.spec, controller, problem.sample_time, plant.rest[0])


def _curves(problem: Problem, linear: LinearFigures) -> dict[str, Floats]:
    """Thinned for drawing, with each curve's peak kept."""
    shown = np.flatnonzero(linear.angles > 0.3 / problem.rig().horizon)
    wanted = np.searchsorted(linear.angles, np.geomspace(linear.angles[shown[0]], linear.angles[-1], _CURVE_POINTS))
    peaks = [shown[curve[shown].argmax()] for curve in linear.curves]
    keep = np.unique([*np.minimum(wanted, shown[-1]), *peaks])
    return {"frequency": linear.angles[keep] / problem.sample_time} | {
        name: curve[keep] for name, curve in linear.curves._asdict().items()
    }


def _margins(problem: Problem, controller: Controller, linear: LinearFigures) -> dict[str, Any]:
    """Strict JSON has no infinity, and null would read as "not worked out", so an infinite margin is "inf"."""

    def spelt(margins: dict[str, float]) -> dict[str, Any]:
        return {name: "inf" if value == np.inf else value for name, value in margins.items()}

    margins = {problem.plant.inputs[j]: spelt(m._asdict()) for j, m in linear.margins(problem.sample_time).items()}
    for name, simulated in simulated_margins(problem, controller).items():
        margins.setdefault(name, {})["simulated"] = spelt(simulated)
    return margins


@lru_cache(maxsize=2)
def _reported_courses(problem: Problem, rig: Rig) -> list[Course]:
    return [lay_out(scenario, rig.plant, "", problem.spec.seed) for scenario in problem.reported_scenarios]


def _table_note(problem: Problem, with_exact_inference: Controller, cost: float) -> tuple[float, list[str]]:
    exact = float(problem.rig().totals(with_exact_inference, EXACT).cost[0])
    if abs(exact - cost) <= 0.02 * cost:
        return exact, []
    return exact, [
        "It is tuned as an interpolated table, which smooths the surface's corner at the origin: to small errors it "
        "is nearly a PI. The exported C and Python use that table. An exact inference engine, given the .fis "
        f"and these factors, would cost {exact:.4g} ({exact / cost - 1:+.0%}); "
        'to tune for one, set inference = "exact".'
    ]


def judge(problem: Problem, controller: Controller, verdict: Check) -> tuple[dict[str, Any], dict[str, Floats]]:
    """The candidate's record, and for each scenario its trace: the columns time, r, y, u and x."""
    rig = problem.rig(controller)
    status, reason, notes = verdict.status, verdict.reason, list[str]()
    stable = status != Status.UNSTABLE
    scenarios, traces = {}, {}
    for scenario, course in zip(problem.reported_scenarios, _reported_courses(problem, rig), strict=True):
        trace, converged = (
            converged_trace(rig.simulator, controller, course)
            if stable
            else (rig.simulator.trace(controller, course), True)
        )
        use = "validate" if scenario.noise else scenario.use
        run = {"use": use, "noise": scenario.noise, **describe_run(rig, controller, course, trace, stable)}
        scenarios[scenario.name] = run
        traces[scenario.name] = np.column_stack([trace.time, trace.r, trace.y, trace.u, trace.x])
        if not converged and np.isfinite(run["cost"]):
            run["warnings"].append("Its figures did not settle to 0.1 % as the integration steps were shortened.")
            if use == "tune" and status == Status.OK:
                status = Status.FAILED
                reason = f"Scenario {scenario.name} cannot be integrated to 0.1 %; smooth the plant's switching terms."

    figures: dict[str, Any] = dict(verdict.figures)
    if not any(scenario.noise and scenario.use == "tune" for scenario in problem.reported_scenarios):
        # From the reported runs, so that the parts add up.
        figures["cost"] = sum(run["cost"] for run in scenarios.values() if run["use"] == "tune")
    held_out = [run["cost"] for run in scenarios.values() if run["use"] == "validate"]
    if stable and (exact := controller.with_exact_inference):
        figures["cost_exact_inference"], notes = _table_note(problem, exact, figures["cost"])
    record = {
        "status": status,
        "reason": reason,
        **figures,
        **headline_figures(verdict),
        **describe_coverage(problem, controller, verdict),
        "stress": [asdict(item) for item in stress_test(problem, controller)] if stable else None,
        "cautions": controller.cautions,
        "estimated": controller.estimated,
        "unstable_alone": bool((np.abs(Triangular(rig.feedback(controller)).poles) > 1 + 1e-7).any()),
        "validation_cost": sum(held_out) if held_out else None,
        "scenarios": scenarios,
        "margins": _margins(problem, controller, verdict.linear) if stable else None,
        "curves": _curves(problem, verdict.linear) if stable else None,
        "uncertainty": assess_uncertainty(problem, controller, stable) if problem.spec.uncertainty else None,
        "controller": deploy(problem, controller).to_json(),
        "notes": notes,
    }
    return record, traces
