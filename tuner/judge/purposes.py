"""What the tuning scenarios ask of a controller: to follow set points, or to reject upsets."""

from functools import lru_cache

from tuner.controllers.base import Controller
from tuner.judge.problem import Problem
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.spec.schema import Scenario, StudySpec
from tuner.simulation.accuracy import EXACT

_UPSETS = ("load", "offset", "parameter")
"""The keys of an event that a controller is not told of."""


def _tuning(spec: StudySpec) -> list[Scenario]:
    return [scenario for scenario in spec.scenario if scenario.use == "tune"]


def _moves_setpoints(scenario: Scenario) -> bool:
    return any(event.setpoint or event.step for event in scenario.events)


def _has_upsets(scenario: Scenario) -> bool:
    return bool(scenario.initial) or any(getattr(event, key) for event in scenario.events for key in _UPSETS)


def _without_upsets(scenario: Scenario) -> Scenario:
    events = [event.model_copy(update={key: {} for key in _UPSETS}) for event in scenario.events]
    return scenario.model_copy(update={"events": events, "initial": {}})


def moves_setpoints(spec: StudySpec) -> bool:
    return any(map(_moves_setpoints, _tuning(spec)))


def setpoints_alone(spec: StudySpec) -> StudySpec:
    """With only the tuning scenarios' set-point changes."""
    scenarios = [_without_upsets(scenario) for scenario in _tuning(spec) if _moves_setpoints(scenario)]
    return spec.model_copy(update={"scenario": scenarios})


@lru_cache(maxsize=2)
def _wired_for_setpoints(wired: WiredPlant) -> WiredPlant:
    return WiredPlant(setpoints_alone(wired.spec), wired.plant, nominal=wired)


def split_cost(problem: Problem, controller: Controller, cost: float) -> tuple[float | None, float | None]:
    """The cost of the set-point changes by themselves, and what the upsets add. Each is None where there are none."""
    if not moves_setpoints(problem.spec):
        return None, cost
    if not any(map(_has_upsets, _tuning(problem.spec))):
        return cost, None
    alone = float(_wired_for_setpoints(problem.wired_plant(controller)).totals(controller, EXACT).cost[0])
    setpoints = min(alone, cost)  # A load can happen to help a step along.
    return setpoints, cost - setpoints


def leaves_feedback_idle(problem: Problem, controller: Controller) -> bool:
    """Whether it has a feedforward, and the tuning scenarios have fewer upsets that it cannot see than there are loops.

    Some loop's feedback may then have nothing to do, so that any gain would cost the same.
    """
    upsets = {
        (key, name)
        for scenario in _tuning(problem.spec)
        for event in scenario.events
        for key in _UPSETS
        for name, size in getattr(event, key).items()
        if (size or key == "parameter") and name not in controller.disturbances_read
    }
    return controller.feedback is not controller and len(upsets) < len(problem.plant.outputs)
