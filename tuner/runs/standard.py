"""The standard comparison: what runs when a study lists no strategy."""

from typing import Any

from tuner.judge.operating_range import gain_ratio
from tuner.judge.problem import Problem
from tuner.judge.purposes import moves_setpoints
from tuner.plants.spec.schema import StrategySpec, StudySpec

_MOVING_GAIN = 1.5
"""A plant whose gain moves by this factor with its set points is worth a schedule."""
_MOST_CASCADES = 3
"""Each has one of the sensors for its inner loop."""
_MOST_GAINS_OF_A_FULL_PID = 9
"""Inputs times outputs. Beyond this, its search would take minutes."""


def _with_feedforward(strategy: StrategySpec) -> StrategySpec:
    changes = {"name": f"{strategy.label}-feedforward", "setpoint_feedforward": True}
    return StrategySpec.model_validate(strategy.model_dump() | changes)


def _strategy(kind: str, name: str | None = None, **options: Any) -> StrategySpec:
    return StrategySpec(kind=kind, name=name, **options)


def standard_comparison(spec: StudySpec) -> list[StrategySpec]:
    """The rules, and each family's best: with set-point feedforward and without, if a set point moves."""
    inputs = len(spec.plant.manipulated)
    outputs = len(spec.plant.controlled)
    kinds = ["ziegler-nichols", "cohen-coon", "simc"]
    if outputs > 1:
        kinds += ["mcavoy", "decoupling"]
    strategies = [_strategy(kind) for kind in (*kinds, "lmi-pole-placement", "fuzzy-pi")]
    strategies.append(_strategy("optimal-pid", "optimal-pi", terms="pi"))
    if inputs > 1:
        strategies.append(_strategy("optimal-pid", "full-pi", terms="pi", structure="full"))

    leaders = [_strategy("optimal-pid"), _strategy("fuzzy-pid")]
    if inputs > 1 and inputs * outputs <= _MOST_GAINS_OF_A_FULL_PID:
        leaders.append(_strategy("optimal-pid", "full-pid", structure="full"))
    if outputs == 1:
        sensors = list(spec.plant.sensors)
        for number, sensor in enumerate(sensors[:_MOST_CASCADES], 1):
            leaders.append(_strategy("cascade", f"cascade-{number}" if len(sensors) > 1 else None, inner=sensor))
    if spec.plant.measured_disturbances:
        strategies.append(_strategy("optimal-pid", "optimal-pid-feedback-only", disturbance_feedforward=False))
    if not moves_setpoints(spec):
        return strategies + leaders
    if spec.plant.states and gain_ratio(Problem(spec)) > _MOVING_GAIN:
        leaders.append(_strategy("fuzzy-scheduled-pid"))
    other_way = [_strategy("lmi-pole-placement", "lmi-feedback-only", setpoint_feedforward=False)]
    return [*strategies, *leaders, *map(_with_feedforward, leaders), *other_way]
