"""All that is reported about one controller."""

from functools import lru_cache

import numpy as np

from objectives.robustness import outside
from tuner.arrays import Floats
from tuner.controllers import Controller, Deployment
from tuner.judge.coverage import gain_spread, left_out_points, place_peaks, worst_ms
from tuner.judge.document import CandidateResult, Curves, LoopMargins, or_inf, plain
from tuner.judge.gain_error import under_gain_error
from tuner.judge.linear_figures import LinearFigures
from tuner.judge.outcomes.records import opposition, outcomes_on_other_plants, scenario_outcome
from tuner.judge.places import Ground
from tuner.judge.problem import Problem
from tuner.judge.purposes import split_cost
from tuner.judge.scenario_run import describe_run
from tuner.judge.simulated_margins import simulated_margins
from tuner.judge.status import Check, Status
from tuner.judge.stress import stress_test
from tuner.judge.uncertainty import assess_uncertainty
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.linear.frequency_response import Triangular
from tuner.simulation.accuracy import EXACT, converged_trace
from tuner.simulation.experiment import Experiment, lay_out

_CURVE_POINTS = 160
_SLOWEST_SHOWN = 0.3
"""The curves start at the frequency that turns through this many radians in the longest tuning scenario."""
_NOTABLE_CHANGE = 0.02
"""A fuzzy table gets a note if exact inference would change its cost by more than this share."""


def summarise(problem: Problem, controller: Controller, check: Check, name: str, kind: str) -> CandidateResult:
    """The status and the headline figures: enough for a point of a sweep or a trade-off."""
    candidate = CandidateResult.blank(name, kind, controller.family, check.status, check.reason)
    for key, figure in check.figures.items():
        setattr(candidate, key, plain(figure))
    candidate.ms_range = worst_ms(check.surveys, Ground.START, Ground.TUNING)[0]
    candidate.ms_error = worst_ms(check.surveys, Ground.MODEL_ERROR)[0]
    highest, place = worst_ms(check.surveys, *Ground)
    candidate.ms_worst = highest
    candidate.worst_case = f"unstable {place}" if highest == np.inf else place
    candidate.controller = deploy(problem, controller)
    return candidate


def deploy(problem: Problem, controller: Controller) -> Deployment:
    plant = problem.wired_plant(controller).plant
    return Deployment.on(plant.spec, controller, problem.sample_time, plant.rest[0])


def _curves(problem: Problem, linear: LinearFigures) -> Curves:
    """Thinned for drawing, with each curve's peak kept."""
    shown = np.flatnonzero(linear.angles > _SLOWEST_SHOWN / problem.wired_plant().horizon)
    wanted = np.searchsorted(linear.angles, np.geomspace(linear.angles[shown[0]], linear.angles[-1], _CURVE_POINTS))
    peaks = [shown[curve[shown].argmax()] for curve in linear.curves]
    keep = np.unique([*np.minimum(wanted, shown[-1]), *peaks])
    return Curves(
        frequency=(linear.angles[keep] / problem.sample_time).tolist(),
        s=linear.curves.s[keep].tolist(),
        t=linear.curves.t[keep].tolist(),
        ks=linear.curves.ks[keep].tolist(),
        s_input=linear.curves.s_input[keep].tolist(),
    )


def _margins(problem: Problem, controller: Controller, linear: LinearFigures) -> dict[str, LoopMargins]:
    margins = {
        problem.plant.inputs[source]: LoopMargins(**loop._asdict())
        for source, loop in linear.margins(problem.sample_time).items()
    }
    for name in margins if controller.feedback.estimated else ():
        margins[name].simulated = simulated_margins(problem, controller, name)
    return margins


@lru_cache(maxsize=2)
def _reported_experiments(problem: Problem, wired: WiredPlant) -> list[Experiment]:
    quiet = {experiment.name: experiment for experiment in wired.all_experiments}
    return [
        lay_out(scenario, wired.plant, "", problem.spec.seed) if scenario.noise else quiet[scenario.name]
        for scenario in problem.reported_scenarios
    ]


def _table_note(problem: Problem, with_exact_inference: Controller, cost: float) -> tuple[float, list[str]]:
    exact = float(problem.wired_plant().totals(with_exact_inference, EXACT).cost[0])
    if abs(exact - cost) <= _NOTABLE_CHANGE * cost:
        return exact, []
    return exact, [
        "It is tuned as an interpolated table, which smooths the surface's corner at the origin: to small errors it "
        "is nearly a PI. The exported C and Python use that table. An exact inference engine, given the .fis "
        f"and these factors, would cost {exact:.4g} ({exact / cost - 1:+.0%}); "
        'to tune for one, set inference = "exact".'
    ]


def _run_scenarios(
    problem: Problem, controller: Controller, check: Check, candidate: CandidateResult
) -> dict[str, Floats]:
    """Give the candidate its figures in each scenario, and return the traces."""
    wired = problem.wired_plant(controller)
    stable = candidate.status != Status.UNSTABLE
    traces = {}
    for scenario, experiment in zip(problem.reported_scenarios, _reported_experiments(problem, wired), strict=True):
        if stable:
            trace, converged = converged_trace(wired.simulator, controller, experiment)
        else:
            trace = wired.simulator.trace(controller, experiment)
            converged = True
        figures = describe_run(wired, controller, scenario, experiment, trace, check.runs if stable else None)
        figures.outcome = scenario_outcome(check.runs, scenario.name)
        candidate.scenarios[scenario.name] = figures
        traces[scenario.name] = trace.table
        if not converged and figures.cost is not None:
            figures.warnings.append("Its figures did not settle to 0.1 % as the integration steps were shortened.")
            if figures.use == "tune" and candidate.status == Status.OK:
                candidate.status = Status.FAILED
                candidate.reason = (
                    f"Scenario {scenario.name} cannot be integrated to 0.1 %; smooth the plant's switching terms."
                )
    return traces


def _total_cost(candidate: CandidateResult, use: str) -> float | None:
    """Over the scenarios of one use; None if there are none."""
    costs = [or_inf(figures.cost) for figures in candidate.scenarios.values() if figures.use == use]
    return sum(costs) if costs else None


def judge(
    problem: Problem, controller: Controller, check: Check, name: str, kind: str
) -> tuple[CandidateResult, dict[str, Floats]]:
    """The candidate, and for each scenario its trace as a table."""
    candidate = summarise(problem, controller, check, name, kind)
    stable = check.status != Status.UNSTABLE
    traces = _run_scenarios(problem, controller, check, candidate)
    if not any(scenario.noise and scenario.use == "tune" for scenario in problem.reported_scenarios):
        # From the reported runs, so that the parts add up.
        candidate.cost = _total_cost(candidate, "tune")
    candidate.validation_cost = _total_cost(candidate, "validate")
    if stable and (exact := controller.with_exact_inference):
        candidate.cost_exact_inference, candidate.notes = _table_note(problem, exact, or_inf(candidate.cost))

    candidate.places = place_peaks(check.surveys)
    candidate.left_out = left_out_points(problem, controller)
    candidate.gain_spread = gain_spread(check)
    candidate.cautions = controller.cautions
    candidate.estimated = controller.estimated
    poles = Triangular(problem.wired_plant(controller.feedback).feedback(controller.feedback)).poles
    candidate.unstable_alone = bool(outside(poles).any())
    candidate.outcomes = outcomes_on_other_plants(problem, check.runs)
    if stable and problem.spec.plant.noisy:
        noisy = problem.wired_plant(controller).totals(controller, EXACT, noisy=True)
        candidate.noisy_cost, candidate.noisy_movement = float(noisy.cost[0]), float(noisy.movement[0])
    if stable:
        candidate.opposition = opposition(problem, controller, check.runs)
        candidate.setpoint_cost, candidate.disturbance_cost = split_cost(problem, controller, or_inf(candidate.cost))
        candidate.under_gain_error = under_gain_error(problem, controller)
        candidate.stress = stress_test(problem, controller)
        candidate.margins = _margins(problem, controller, check.linear)
        candidate.curves = _curves(problem, check.linear)
    if problem.spec.uncertainty:
        candidate.uncertainty = assess_uncertainty(problem, controller, check.runs.tallies, envelope=stable)
    return candidate, traces
