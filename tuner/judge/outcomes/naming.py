"""What becomes of a loop that is left alone. This is the one place where a run's outcome is named.

The end of a run is cut into windows of equal length. The size of a signal in successive windows tells a slow response
from a lasting one.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tuner.arrays import Bools, Floats, Ints

WINDOWS = 4

# These are shares of a signal's largest distance from its rest.
_NO_MOVEMENT = 1e-7
_SMALLEST_SWING = 1e-4
_TAIL = 1e-3
"""A swing below this that halves from each window to the next is the tail of a response."""
_SLIGHT = 5e-3
_ARRIVED = 0.02
_FAR = 0.1
_BARELY_MOVES = 1e-3
"""An output is held to at least this share of the largest error, and not to its own rounding errors."""
# These compare a window with the one before it. From the third quarter of a ramp to the fourth is 4/3.
_SHRINKING, _GROWING, _FASTER_THAN_A_RAMP = 0.98, 1.2, 1.4


class Outcome(IntEnum):
    SETTLES = 0
    """Or is on its way there."""
    HUNTS = 1
    """It swings, but no more than imperfect actuators and sensors explain."""
    SWINGS = 2
    RUNS_AWAY = 3
    PARKS = 4
    """It is quiet, but only as a pencil is on its point."""
    STUCK = 5
    STALLS = 6
    CREEPS = 7
    """It is on its way, but there is no rest where it is going."""

    @property
    def words(self) -> str:
        return (
            "settles",
            "hunts",
            "keeps swinging",
            "runs away",
            "ends at an unstable steady state",
            "stays stuck at a limit",
            "stops short of its set point",
            "creeps towards a set point that it cannot hold",
        )[self]


class Course(NamedTuple):
    """Runs, epoch by epoch. The last WINDOWS epochs are the windows. A run that overflows has NaN or inf."""

    highest: Floats
    """(lanes, epochs, outputs): of the error, divided by the output's scale."""
    lowest: Floats
    states: Floats
    """(lanes, epochs + 1, states): between the epochs, less where they should rest, in units that match the errors'."""
    saturated: Bools
    """(lanes, inputs): those that end at their min or max."""


class Expectation(NamedTuple):
    """What may be asked of the runs."""

    within_reach: Bools
    """(lanes,): whether there is a steady state at the set points that the inputs can hold with travel to spare."""
    offset_free: bool
    """Whether the controller integrates every error."""
    hunting: Floats | float = 0.0
    """(lanes, outputs): the widest swing that is no fault."""
    rounding: Floats | float = 1e-12
    """Likewise: an error that is mere rounding."""
    beyond_reach: Bools | bool = False
    """(lanes,): whether there is no such steady state even with all of the inputs' travel."""


class Ending(NamedTuple):
    """One value a lane, apart from `swing`."""

    outcome: Ints
    signal: Ints
    """The one that shows the outcome most: a position among the outputs and then the states."""
    swing: Floats
    """(lanes, outputs): from the lowest to the highest error in the last window."""
    distance: Floats
    """The largest error in that window."""
    slight: Bools
    """Whether the swing is so small that the integration alone might cause it."""
    as_asked: Bools
    """Whether every signal ends where it should rest."""
    quiet: Bools
    """Whether a longer run would show nothing new."""

    @property
    def wrong(self) -> Bools:
        return np.asarray(self.outcome > Outcome.HUNTS)


def _swinging(course: Course, size: Floats) -> Bools:
    """Windows of a swing cover the same values. Those of a drift lie side by side."""
    swings = course.highest - course.lowest
    overlap = course.highest[:, -2:].min(axis=1) - course.lowest[:, -2:].max(axis=1)
    shrinking = (swings[:, -2:] < _SHRINKING * swings[:, -3:-1]).all(axis=1)
    lasting = (overlap > swings[:, -2:].min(axis=1) / 2) & ~shrinking
    return np.asarray(lasting & (swings[:, -1] > _SMALLEST_SWING * size))


def _leaving(distances: Floats, far: Floats, helpless: Bools) -> Bools:
    """A ramp is a runaway only where nothing can stop it. Elsewhere it may be the start of a slow response."""
    growth = np.where(helpless[:, None], _GROWING, _FASTER_THAN_A_RAMP)
    return np.asarray((distances[:, -1] > far) & (distances[:, -1] > growth * distances[:, -2]))


def _closing(distances: Floats, size: Floats) -> Bools:
    """An error that falls at a steady pace, however slowly, will get there. One that levels off will not."""
    earlier, later = np.moveaxis(-np.diff(distances[:, -3:], axis=1), 1, 0)
    ramping = (later > _NO_MOVEMENT * size) & (later > earlier / 2)
    return np.asarray(ramping | (distances[:, -1] < _SHRINKING * distances[:, -2]))


def _still(swings: Floats, size: Floats) -> Bools:
    dying = (swings[:, -1] < _TAIL * size) & (swings[:, -2:] < swings[:, -3:-1] / 2).all(axis=1)
    return np.asarray(dying | (swings[:, -1] < _SMALLEST_SWING * size))


def name_outcome(course: Course, expected: Expectation) -> Ending:
    """Of each lane. It never gives PARKS, which no signal shows."""
    with np.errstate(all="ignore"):
        errors, swings = np.maximum(course.highest, -course.lowest), course.highest - course.lowest
        strays = np.abs(course.states)
        largest = errors.max(axis=(1, 2))[:, None]
        size = np.maximum(errors.max(axis=1), np.maximum(_BARELY_MOVES * largest, expected.rounding))
        state_size = np.maximum(strays.max(axis=1), size.max(axis=1, keepdims=True))
        error, swing = errors[:, -1], swings[:, -1]
        far = np.maximum(_FAR * size, expected.hunting)
        near = np.maximum(_ARRIVED * size, expected.hunting)
        saturated = np.asarray(course.saturated.any(axis=1))
        helpless = saturated | ~expected.within_reach

        overflowed = ~np.isfinite(np.hstack([error, strays[:, -1]]))
        # The states are known only between the windows, so a swing could pass for growth. It shows in the outputs.
        calm = (swing < near).all(axis=1, keepdims=True)
        growing = (np.diff(strays[:, -WINDOWS:], axis=1) > 0).all(axis=1) & calm
        leaving = np.hstack([_leaving(errors, far, helpless), _leaving(strays, _FAR * state_size, helpless) & growing])
        lasting = _swinging(course, size)
        swinging = lasting & (swing > expected.hunting)
        closing = _closing(errors, size)
        # Without integral action an offset is no fault, unless no input is left to move.
        must_arrive = np.asarray(expected.offset_free | course.saturated.all(axis=1))
        short = (error > np.where(saturated[:, None], near, far)) & ~closing & ~lasting & must_arrive[:, None]

        no_states = np.zeros_like(strays[:, -1], dtype=bool)
        signs = [
            (Outcome.RUNS_AWAY, overflowed),
            (Outcome.RUNS_AWAY, leaving),
            (Outcome.SWINGS, np.hstack([swinging, no_states])),
            (Outcome.STUCK, np.hstack([short & saturated[:, None], no_states])),
            (Outcome.STALLS, np.hstack([short, no_states])),
            (Outcome.HUNTS, np.hstack([lasting, no_states])),
        ]
        shown = [sign.any(axis=1) for _, sign in signs]
        outcome = np.select(shown, [outcome for outcome, _ in signs], Outcome.SETTLES)
        # An output is named before a state, and of the outputs the one with the largest error.
        prominence = np.hstack([2 + np.nan_to_num(np.tanh(error), nan=1.0), 1 + no_states])
        signals = [(sign * prominence).argmax(axis=1) for _, sign in signs]
        signal = np.select(shown, signals, prominence.argmax(axis=1))

        arrived = (error < near).all(axis=1)
        states_arrived = (strays[:, -1] < _ARRIVED * state_size) & expected.within_reach[:, None]
        states_still = states_arrived | _still(np.abs(np.diff(course.states, axis=1)), state_size)
        still = _still(swings, size).all(axis=1) & states_still.all(axis=1)
        should_arrive = expected.within_reach & must_arrive
        over = arrived | ~(should_arrive | (closing & (error >= near)).any(axis=1))
        quiet = overflowed.any(axis=1) | (still & over)
        creeping = (outcome == Outcome.SETTLES) & ~quiet & expected.beyond_reach & expected.offset_free
        return Ending(
            outcome=np.where(creeping & ~(arrived & saturated), Outcome.CREEPS, outcome),
            signal=signal,
            swing=swing,
            distance=error.max(axis=1),
            slight=np.asarray((swing < _SLIGHT * size).all(axis=1)),
            as_asked=arrived & states_arrived.all(axis=1),
            quiet=quiet,
        )
