"""Whether a controller is stable and within the limits."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from tuner.arrays import Floats
from tuner.assessment.frequency import LinearFigures, linear_figures
from tuner.assessment.problem import Problem
from tuner.assessment.trials import keeps_swinging
from tuner.controllers.base import Controller
from tuner.controllers.fuzzy import FuzzyLoops
from tuner.simulation.accuracy import EXACT

_WORDS = {
    "ms": "Ms",
    "mt": "Mt",
    "noise_gain": "noise gain",
    "overshoot": "overshoot (%)",
    "movement": "input movement",
}


class Status(StrEnum):
    """In the order of the ranking."""

    OK = "ok"
    VIOLATES_LIMITS = "violates-limits"
    UNSTABLE = "unstable"
    NOT_APPLICABLE = "not-applicable"
    FAILED = "failed"


@dataclass(frozen=True)
class Check:
    status: Status
    reason: str
    linear: LinearFigures
    figures: dict[str, float]
    """The peaks, and the cost, overshoot and movement of the tuning scenarios."""
    peak_angles: Floats


def _breaches(problem: Problem, figures: dict[str, float]) -> list[str]:
    breaches = []
    for name, word in _WORDS.items():
        limit, value = getattr(problem.limits, name), figures.get(name, 0.0)
        # The last term lets a response that only touches its set point meet an overshoot limit of zero.
        if limit is not None and not value <= limit + 1e-6 * (name == "overshoot"):
            digits = next((n for n in range(3, 9) if f"{value:.{n}g}" != f"{limit:.{n}g}"), 9)
            breaches.append(f"{word} {value:.{digits}g} is above the limit of {limit:.{digits}g}")
    return breaches


def check(problem: Problem, controller: Controller) -> Check:
    rig = problem.rig(controller)
    linear, totals = linear_figures(rig, controller), rig.totals(controller, EXACT)
    figures = linear.peaks | {name: float(getattr(totals, name)[0]) for name in ("cost", "overshoot", "movement")}
    breaches, angles = _breaches(problem, figures), [linear.peak_angles]
    for extreme in controller.extremes():
        scheduled = linear_figures(rig, extreme)
        angles.append(scheduled.peak_angles)
        found = _breaches(problem, scheduled.peaks) if rig.stable(extreme)[0] else ["the loop is unstable"]
        breaches += [f"at an end of its gain schedule {breach}" for breach in found]

    if not rig.stable(controller)[0]:
        status, reason = Status.UNSTABLE, "The linearised loop has a pole on or outside the unit circle."
    elif not np.isfinite(figures["cost"]):
        status, reason = Status.UNSTABLE, "It is stable at the operating point, but a tuning scenario diverges."
    elif isinstance(controller, FuzzyLoops) and keeps_swinging(problem, controller, problem.plant)[0]:
        status, reason = Status.UNSTABLE, "Its linear estimate is stable, but in simulation it keeps swinging."
    elif breaches:
        text = "; ".join(breaches)
        status, reason = Status.VIOLATES_LIMITS, f"{text[0].upper()}{text[1:]}."
    else:
        status, reason = Status.OK, "Stable and within the limits."
    return Check(status, reason, linear, figures, np.concatenate(angles))
