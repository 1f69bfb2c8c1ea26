"""The tuning scenarios with the actuators' gains off. A feedforward is outside the loop, so no Ms shows its faults."""

from functools import lru_cache

from tuner.controllers.base import Controller
from tuner.judge.document import GainErrorFigures
from tuner.judge.limits.bounds import excursions
from tuner.judge.places import model_errors
from tuner.judge.problem import Problem
from tuner.judge.status import Status, check
from tuner.judge.wired_plant import WiredPlant
from tuner.simulation.accuracy import ROUGH

_NOTABLY_BEYOND = 0.02
"""As a share of a signal's range."""


@lru_cache(maxsize=2)
def _corners(wired: WiredPlant, gain_error: float) -> WiredPlant:
    return model_errors(wired, gain_error, time_error=0.0).wired


def under_gain_error(problem: Problem, controller: Controller) -> GainErrorFigures | None:
    """The worst figures over the combinations of gain errors; None for a controller without feedforward."""
    if controller.feedback is controller or not problem.limits.gain_error:
        return None
    corners = _corners(problem.wired_plant(controller), problem.limits.gain_error)
    totals = corners.totals(controller, ROUGH)
    feedback = controller.feedback
    without = _corners(problem.wired_plant(feedback), problem.limits.gain_error).totals(feedback, ROUGH)
    cost, cost_without = float(totals.cost.max()), float(without.cost.max())
    runs = [corners.simulator.record(controller, item) for item in corners.experiments if problem.limits.bounded]
    return GainErrorFigures(
        cost=cost,
        overshoot=float(totals.overshoot.max()),
        cost_without=cost_without,
        needed_for_limits=cost_without < cost and check(problem, feedback).status != Status.OK,
        out_of_bounds=[str(item) for item in excursions(corners, runs) if item.beyond > _NOTABLY_BEYOND],
    )
