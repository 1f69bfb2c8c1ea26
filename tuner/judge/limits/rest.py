"""The limit that every study has: its runs must come to rest."""

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.judge.limits.base import Breach, Examination, Judgement, Limit, Screening
from tuner.judge.outcomes.aftermath import Aftermath
from tuner.judge.outcomes.runs import FaultyRun
from tuner.judge.places import Places
from tuner.judge.problem import Problem
from tuner.plants.spec.schema import Limits

_ANY_FAULT = 2.0
"""The least usage of a run that goes wrong."""
_LARGEST_LOG_ERROR = 700.0


def _unstable_place(fault: FaultyRun, controller: Controller) -> Places | None:
    """The steady state asked for, if the loop is unstable there. A search can watch that without simulating."""
    aftermath, hold = fault.aftermath, fault.aftermath.hold
    words = f"{aftermath.where}, {aftermath.plants.words(0)}" if aftermath.plants else aftermath.where
    place = Places(aftermath.ground, hold.as_asked(controller), [words].__getitem__, levels=hold.levels())
    return place if hold.within_reach[0] and place.wired.grows(place.law(controller.feedback))[0] else None


class ComesToRest(Limit):
    key = "rest"
    words = "the runs' outcomes"

    def applies(self, problem: Problem, limits: Limits) -> bool:
        return True

    def estimate(self, screening: Screening) -> Floats:
        """Only the runs that have gone wrong before. A smaller error at the end shows the way out of a fault."""
        controller, usage = screening.controller, np.zeros(1)
        typical = (screening.problem.typical_errors / screening.problem.plant.output_scales).max()
        lessons = (lesson for lesson in screening.lessons if isinstance(lesson, Aftermath))
        for lesson in (lesson for lesson in lessons if lesson.hold.wired.simulator is screening.wired.simulator):
            for hold in lesson.hold.on_either_side:
                ending = hold.end(controller, thorough=False).ending
                size = np.nan_to_num(np.log1p(2 * ending.distance / typical), nan=_LARGEST_LOG_ERROR)
                usage = np.maximum(usage, np.where(lesson.faulty(ending), _ANY_FAULT + size, 0.0))
        return usage

    def check(self, examination: Examination) -> Judgement:
        runs = examination.runs
        faults = runs.faults[:1]
        if not faults and examination.limits.at == "everywhere":
            faults = next((tally.faults for tally in runs.tallies if tally.faults), [])
        breaches = []
        for fault in faults:
            place = _unstable_place(fault, examination.controller)
            ground = fault.aftermath.ground
            breaches.append(Breach(self, fault.sentence, ground=ground, place=place, lesson=fault.aftermath))
        return Judgement(None, breaches)
