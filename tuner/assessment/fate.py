"""What becomes of a loop that is left alone after an event: it settles, keeps swinging, runs away or stalls.

The run goes on for longer and longer until it is quiet. If it never is, the size of the error in successive windows
tells a slow response from a lasting one.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tuner.arrays import Bools, Floats, Ints
from tuner.controllers.base import Controller
from tuner.simulation.course import Course
from tuner.simulation.integrators import can_refine, least_substeps
from tuner.simulation.simulator import Simulator

_WINDOWS = 4
_FIRST_HOLD, _LAST_HOLD, _GROWTH = 2, 32, 4
"""How long a hold lasts, in lengths of its scenario, and the factor from one to the next."""
_SHORTEST_LAST_HOLD = 16_000
"""In samples, so that a scenario which is too short for its plant does not make a slow loop look lost."""
_MOST_STEPS = 250_000
"""Of integration in one hold, unless the scenario itself takes more."""
_REFINEMENTS = 4
# These are shares of the largest error in the run.
_QUIET, _SMALLEST_SWING, _ARRIVED, _FAR = 1e-3, 5e-3, 0.02, 0.1
# These compare a window with the one before it. From the third quarter of a ramp to the fourth is 4/3.
_SHRINKING, _GROWING, _FASTER_THAN_A_RAMP = 0.98, 1.2, 1.4


class Fate(IntEnum):
    SETTLES = 0
    """Or is on its way there."""
    SWINGS = 1
    RUNS_AWAY = 2
    LATCHES = 3
    """It stays far from a set point within reach, with an input at its limit."""
    STALLS = 4
    """The same, with no input at a limit."""

    @property
    def words(self) -> str:
        return (
            "settles",
            "keeps swinging",
            "runs away",
            "runs into an input's limit and stays there",
            "stops short of its set point",
        )[self]


class Fates(NamedTuple):
    fate: Ints
    """(lanes,)."""
    swing: Floats
    """(lanes, outputs): from the lowest to the highest error in the last window."""
    quiet: Bools
    """(lanes,): whether a longer run would show nothing new."""


def integrates_every_error(controller: Controller, sample_time: float) -> bool:
    """Whether it is built to leave no offset; for a batch, whether the first one is."""
    poles = np.linalg.eigvals(np.nan_to_num(controller.batched().linear(sample_time).a[0]))
    return bool((np.abs(poles - 1) < 1e-9).sum() >= controller.shape[1])


@dataclass(frozen=True, eq=False)
class Hold:
    """A course up to one of its epochs, which then goes on."""

    simulator: Simulator
    course: Course
    epoch: int
    within_reach: Bools
    """For each of the course's plants, whether a sound controller could bring it to its set points."""
    _courses: dict[int, Course] = field(default_factory=dict)

    def _stages(self) -> list[Course]:
        course = self.course
        own = int(course.starts[self.epoch + 1] - course.starts[self.epoch])
        longest = min(max(_LAST_HOLD * course.samples, _SHORTEST_LAST_HOLD), _MOST_STEPS // least_substeps(course))
        lengths = [min(_FIRST_HOLD * course.samples, longest)]
        while lengths[-1] < longest:
            lengths.append(min(_GROWTH * lengths[-1], longest))
        lengths = sorted({max(length, own, _WINDOWS) for length in lengths})
        for length in lengths:
            if length not in self._courses:
                self._courses[length] = course.held(self.epoch, length, _WINDOWS)
        return [self._courses[length] for length in lengths]

    def _observe(self, controller: Controller, course: Course, level: int, offset_free: bool) -> Fates:
        highest, lowest, saturated = self.simulator.error_ranges(controller, course, level)
        scales = self.simulator.plant.output_scales
        offsets = course.offsets[:, : len(scales)]  # A sensor's offset is no fault of the controller's.
        highest, lowest = highest - offsets, lowest - offsets
        distances, swings = np.maximum(highest, -lowest), highest - lowest
        # An output that barely moves is held to the size of the others, not to its own rounding errors.
        size = distances.max(axis=1)
        size = np.maximum(size, 1e-3 * scales * (size / scales).max(axis=1, keepdims=True))
        size = np.maximum(size, 1e-6 * np.abs(course.setpoints[:, -1]) + 1e-12 * scales)
        swing, distance, distance_before = swings[:, -1], distances[:, -1], distances[:, -2]
        should_arrive = self.within_reach & offset_free

        # Windows of a swing cover the same values. Those of a drift lie side by side.
        overlap = highest[:, -2:].min(axis=1) - lowest[:, -2:].max(axis=1)
        shrinking = (swings[:, -2:] < _SHRINKING * swings[:, -3:-1]).all(axis=1)
        swinging = (swing > _SMALLEST_SWING * size) & (overlap > swings[:, -2:].min(axis=1) / 2) & ~shrinking
        far = distance > _FAR * size
        helpless = (saturated | ~self.within_reach)[:, None]
        leaving = far & (distance > np.where(helpless, _GROWING, _FASTER_THAN_A_RAMP) * distance_before)
        stuck = (far & (distance > _SHRINKING * distance_before) & ~swinging).any(axis=1) & should_arrive
        diverged = ~np.isfinite(distance).all(axis=1)
        fate = np.select(
            [diverged | leaving.any(axis=1), swinging.any(axis=1), stuck & saturated, stuck],
            [Fate.RUNS_AWAY, Fate.SWINGS, Fate.LATCHES, Fate.STALLS],
            Fate.SETTLES,
        )
        dying = (swing < _SMALLEST_SWING * size) & (swing < swings[:, -2] / 2)
        still = (dying | (swing < _QUIET * size)).all(axis=1)
        arrived = (distance < _ARRIVED * size).all(axis=1)
        return Fates(fate, swing, diverged | (still & (arrived | ~should_arrive)))

    def fates(self, controller: Controller, *, thorough: bool = True) -> Fates:
        """If `thorough`, a bad end must last through the longest hold, and through halved integration steps."""
        offset_free = integrates_every_error(controller, self.simulator.plant.sample_time)
        stages, earlier = self._stages()[: None if thorough else 2], None
        exact = self.simulator.plant.equations.linear
        for level in range(_REFINEMENTS + 1):
            with np.errstate(all="ignore"):
                for course in stages:
                    found = self._observe(controller, course, level, offset_free)
                    if found.quiet.all() or not can_refine(course, level + 2):  # The next is four times as long.
                        break
            failed = found.fate != Fate.SETTLES
            if exact or not (thorough and failed.any() and can_refine(course, level + 1)):
                break
            if earlier is not None and _agree(earlier, found)[failed].all():
                break
            earlier = found
        return found


def _agree(coarse: Fates, fine: Fates) -> Bools:
    """Steps that are too long can make a sound loop chatter or overflow. That changes with the steps."""
    with np.errstate(invalid="ignore"):
        same_swing = np.abs(fine.swing - coarse.swing).max(axis=1) <= 0.2 * fine.swing.max(axis=1)
    finite = np.isfinite(fine.swing).all(axis=1)
    return np.asarray((coarse.fate == fine.fate) & finite & (same_swing | (fine.fate != Fate.SWINGS)))
