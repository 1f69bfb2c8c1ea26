"""Whether a controller is stable and within the limits, wherever the plant will run."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain

import numpy as np

from tuner.controllers.base import Controller
from tuner.judge.document import Status as Status
from tuner.judge.frequency.nyquist import CURVES
from tuner.judge.limits import Breach, limits_in_force
from tuner.judge.limits.base import Examination
from tuner.judge.limits.peaks import ceilings
from tuner.judge.linear_figures import LinearFigures, linear_figures
from tuner.judge.outcomes.aftermath import resting_place
from tuner.judge.outcomes.runs import Runs, follow_runs
from tuner.judge.places import other_places, start_of
from tuner.judge.problem import Problem
from tuner.judge.survey import Survey, exact_survey, surveys
from tuner.simulation.accuracy import EXACT
from tuner.text import sentence


@dataclass(frozen=True)
class Check:
    status: Status
    reason: str
    linear: LinearFigures
    """At the start."""
    figures: dict[str, float]
    """By their keys in the results: the peaks at the start, the totals of the tuning scenarios, and each limit's."""
    surveys: list[Survey]
    """The start's comes first. It is the only one if the loop is unstable there, and no run is then followed."""
    runs: Runs
    breaches: list[Breach] = field(default_factory=list)

    @property
    def stable_at_start(self) -> bool:
        return self.surveys[0].worst()[0] < np.inf


def worst_of_each(breaches: list[Breach]) -> list[Breach]:
    """One about each thing, so that a reason stays short."""
    worst: dict[str, Breach] = {}
    for breach in breaches:
        subject = breach.limit.subject(breach)
        if subject not in worst or breach.factor > worst[subject].factor:
            worst[subject] = breach
    return list(worst.values())


def _status(problem: Problem, controller: Controller, cost: float, breaches: list[Breach]) -> tuple[Status, str]:
    """Of a loop that is stable at the start."""
    if controller.defect:
        return Status.VIOLATES_LIMITS, controller.defect
    for breach in breaches:
        if breach.loses_the_model and breach.limit.on_the_loop:
            return Status.UNSTABLE, f"It is stable at the start, but {breach.words}."
    lost = any(breach.loses_the_model for breach in breaches)
    if not lost and not np.isfinite(cost):
        return Status.UNSTABLE, "It is stable at the operating point, but a tuning scenario diverges."
    if not breaches:
        return Status.OK, "Stable and within the limits."
    # Where the linear loop is unstable, it is no news that a run goes wrong there.
    unstable = {breach.ground for breach in breaches if breach.limit.on_the_loop and breach.value == np.inf}
    news = [item for item in breaches if item.limit.on_the_loop or not item.ground or item.ground not in unstable]
    text = "; ".join(breach.words for breach in worst_of_each(news))
    opens_with_a_name = any(text.startswith(f"{name} ") for name in problem.spec.plant.outputs)
    return Status.UNSTABLE if lost else Status.VIOLATES_LIMITS, f"{text}." if opens_with_a_name else sentence(text)


def _check(problem: Problem, controller: Controller) -> Check:
    loop, limits = controller.feedback, problem.limits
    linear = linear_figures(problem.wired_plant(loop), loop)
    totals = problem.wired_plant(controller).totals(controller, EXACT)
    figures = {name: linear.peaks[name] for name in CURVES}
    figures |= {name: float(getattr(totals, name)[0]) for name in ("cost", "overshoot", "movement")}
    found = [exact_survey(start_of(problem, loop), loop, linear)]
    if found[0].worst()[0] == np.inf:
        reason = controller.defect or "The linearised loop has a pole on or outside the unit circle."
        return Check(Status.UNSTABLE, reason, linear, figures, found, Runs())

    runs = follow_runs(problem, controller)
    rests = (resting_place(aftermath, controller, followed) for aftermath, followed in runs.on_the_model)
    for places in chain(other_places(problem, loop, thorough=True), filter(None, rests)):
        [allowed] = ceilings((places.ground,), loop, limits)
        found += [survey.of_the_worst() for survey in surveys(places, loop, allowed)]
    examination = Examination(problem, controller, limits, EXACT, found, runs)
    breaches = []
    for limit in limits_in_force(problem, limits):
        figure, broken = limit.check(examination)
        figures |= {} if figure is None else {limit.figure: figure}
        breaches += broken
    return Check(*_status(problem, controller, figures["cost"], breaches), linear, figures, found, runs, breaches)


@lru_cache(maxsize=4)
def check(problem: Problem, controller: Controller) -> Check:
    """It uses nothing that a search has worked out. Where the rig may run another law, that must pass too."""
    found = _check(problem, controller)
    for condition, variant in controller.variants().items() if found.status == Status.OK else ():
        if (other := _check(problem, variant)).status != Status.OK:
            reason = f"{sentence(condition)[:-1]}: {other.reason}"
            return replace(found, status=Status.VIOLATES_LIMITS, reason=reason, breaches=other.breaches)
    return found
