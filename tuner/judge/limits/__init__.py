"""The limits. Each is one object with its quick estimate, its exact check, how it loosens, and its words."""

from tuner.errors import InputError, unknown
from tuner.judge.limits.base import Breach, Limit
from tuner.judge.limits.bounds import BOUNDS
from tuner.judge.limits.error_bound import ErrorBound
from tuner.judge.limits.inner_loop import InnerLoopMs
from tuner.judge.limits.movement import MOVEMENT
from tuner.judge.limits.overshoot import OVERSHOOT
from tuner.judge.limits.peaks import GAIN_MARGIN, MS, MS_WORST, MT, NOISE_GAIN, PHASE_MARGIN
from tuner.judge.limits.rest import ComesToRest
from tuner.judge.limits.settling import SettlingTime
from tuner.judge.problem import Problem
from tuner.plants.spec.schema import Limits

__all__ = ["LIMITS", "Breach", "Limit"]

LIMITS: dict[str, Limit] = {
    limit.figure: limit
    for limit in (
        ComesToRest(),
        MS,
        MT,
        NOISE_GAIN,
        MS_WORST,
        OVERSHOOT,
        MOVEMENT,
        SettlingTime(),
        PHASE_MARGIN,
        GAIN_MARGIN,
        BOUNDS,
        InnerLoopMs(),
        ErrorBound(),
    )
}
"""By the name of the figure, in the order in which a reason names them."""
SHIPPED_LIMITS = frozenset(LIMITS)
ALWAYS_MEASURED = (MS, MT, NOISE_GAIN, OVERSHOOT, MOVEMENT)
"""Every design has their figures, whether or not the study limits them."""


def limits_in_force(problem: Problem, limits: Limits) -> list[Limit]:
    for key in (limits.added or {}).keys() - LIMITS.keys():
        raise InputError(
            f"limits: {unknown('limit', key, LIMITS)} A limit of your own holds only where it is registered."
        )
    return [limit for limit in LIMITS.values() if limit.applies(problem, limits)]


def stated_limits(limits: Limits) -> list[Limit]:
    """Those that have a value here, each key once."""
    return [limit for name, limit in LIMITS.items() if name == limit.key and limits.value(name) not in (None, {})]


def measured_on_request(limits: Limits) -> list[Limit]:
    """The stated limits whose figures a ranking has only because they are stated."""
    return [limit for limit in stated_limits(limits) if limit not in (*ALWAYS_MEASURED, MS_WORST, BOUNDS)]
