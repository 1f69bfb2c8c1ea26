"""Telling from a record whether a controller was moving an input."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from tuner.arrays import Floats, Ints
from tuner.estimate.echo import calm_moves, earlier, echo, moves_by_row
from tuner.estimate.identification.model_forms import Moves
from tuner.estimate.identification.regression import Regression
from tuner.estimate.residuals import solve

# A switched input makes at least this many jumps, each over this share of its swing, and few other moves.
_FEWEST_SWITCHES = 5
_LARGE_JUMP = 0.3
_MOSTLY = 0.8
_STEADIER = 0.5
"""A relay's thresholds explain its switches if they leave less than this share of the scatter."""
_SHARP = 0.2
"""Or, where there are few switches, this share."""
_MANY_SWITCHES = 10
_EARLY_SHARE = 0.15
"""The share of the switches, at either end, that noise may have brought on."""
_LEVEL_SWITCHES = 0.6
"""The output's scatter at the switches up and at those down adds up to less than this share of its swing."""
_LATE_SHARE = 0.35
"""A relay switches within this share of a half cycle after its threshold is crossed."""

_FIRST_ECHO = 0.5
"""A controller takes back its answer to noise a row later, as strongly. The first echo counts from this share up."""
_EXACT_LAW = 0.02
"""A law that leaves less than this share of the moves unexplained is the one in use."""


class Control(StrEnum):
    """How a controller moved an input."""

    SWITCHING = "switching"
    """On/off, or a relay."""
    MODULATING = "modulating"


@dataclass(frozen=True)
class Feedback:
    control: Control
    action: int
    """The sign of the plant's gain that this controller's direction implies; 0 where the record does not show it."""


def _scatter(values: Floats) -> float:
    """A spread that one or two odd values do not sway."""
    return float(np.subtract(*np.quantile(values, [1 - _EARLY_SHARE, _EARLY_SHARE], method="nearest")))


def _switch_rows(moves: Moves, time: Floats) -> tuple[Ints, Floats] | None:
    """For an input that switches to and fro: the last reading before each switch, and the switch's direction."""
    jumps = np.diff(moves.level)
    large = np.abs(jumps) > _LARGE_JUMP * moves.size
    rows = np.searchsorted(time, moves.time[1:][large], "right") - 1
    inside = (rows >= 0) & (rows < len(time) - 1)
    directions = np.sign(jumps[large])[inside]
    if len(directions) < _FEWEST_SWITCHES or np.mean(directions[1:] != directions[:-1]) < _MOSTLY:
        return None
    return rows[inside], directions


def _lateness(time: Floats, overrun: Floats, first: int, last: int, threshold: float) -> float:
    """How long before the reading `last` the threshold was first crossed, since the reading `first`."""
    beyond = np.flatnonzero(overrun[first : last + 1] >= threshold)
    return float(time[last] - time[first + beyond[0]]) if beyond.size else 0.0


def _switches_at_first_chance(output: Floats, every_row: Ints, heading: Floats) -> bool:
    """Whether each switch comes at the first look past a threshold. A relay may look only every few rows.

    `heading` is the way that the output had been going, for each switch after the first.
    """
    rows = every_row[1:]
    lengths = np.diff(every_row)
    period = int(np.gcd.reduce(lengths[1:]))
    sides = (heading > 0, heading < 0)
    # A cycle that locks on to the relay's clock cannot be told from a timer's.
    locked = all(np.ptp(lengths[1:][side[1:]]) == 0 for side in sides)
    if len(rows) < _MANY_SWITCHES or locked:
        return False
    at_switch = heading * output[rows]
    at_look_before = heading * output[np.maximum(rows - period, 0)]
    return all(at_look_before[side].max() < at_switch[side].min() for side in sides)


def _relay(trial: Regression, index: int) -> Feedback | None:
    """A relay switches when the output reaches a threshold. A timer or a hand switches when it is time."""
    time = trial.record.time
    output = trial.record.output
    switches = _switch_rows(trial.record.inputs[index], time)
    if switches is None:
        return None
    # The first switch may be the start of the test, so the cycle is judged by the others.
    every_row, every_direction = switches
    rows = every_row[1:]
    directions = every_direction[1:]
    up = directions > 0
    if min(up.sum(), (~up).sum()) < 2:
        return None
    if np.median(np.abs(output[rows] - output[rows - 1])) > _LARGE_JUMP * np.ptp(output):
        return None  # The output has answered the switch within the same row.
    halfway = (every_row[:-1] + rows) // 2
    lengths = np.maximum(np.diff(time[every_row]), trial.record.interval)

    def scatter(at_switches: Floats) -> float:
        return _scatter(at_switches[up]) + _scatter(at_switches[~up])

    # With a positive gain, the output has been falling when a relay switches up.
    action = 1 if np.sum(directions * (output[rows] - output[halfway])) < 0 else -1
    if _switches_at_first_chance(output, every_row, -action * directions):
        return Feedback(Control.SWITCHING, action)
    lateness = np.zeros(len(rows))
    for side, sign in ((up, -action), (~up, action)):
        overrun = sign * output
        threshold = float(np.quantile(overrun[rows[side]], _EARLY_SHARE, method="lower"))
        for number in np.flatnonzero(side):
            lateness[number] = _lateness(time, overrun, halfway[number], rows[number], threshold)

    swing = float(np.ptp(output[halfway[0] :]))
    if np.median(lateness / lengths) > _LATE_SHARE or scatter(output[rows]) > _LEVEL_SWITCHES * swing:
        return None
    # A square wave in open loop passes those tests too. Any one of these tells a relay from it.
    share = _STEADIER if len(rows) >= _MANY_SWITCHES else _SHARP
    timed_by_output = scatter(lateness) < share * scatter(lengths)
    cancels_drift = scatter(output[rows]) < share * scatter(trial.residual[rows])
    at_first_switch = output[every_row[0]]
    first_miss = abs(at_first_switch - np.median(output[rows[directions == every_direction[0]]]))
    warmed_up_to_threshold = abs(at_first_switch - output[0]) > 2 * swing and first_miss < _SHARP * swing
    if timed_by_output or cancels_drift or warmed_up_to_threshold:
        return Feedback(Control.SWITCHING, action)
    return None


def _obeys_law(trial: Regression, index: int) -> bool:
    """Whether a PID law gives the moves exactly. Without noise there is no echo to go by."""
    moved = trial.record.inputs[index].at(trial.record.time)
    bends = np.diff(moved, 2)
    calm = calm_moves(bends)
    steps = np.diff(trial.record.output)[1:]
    size = float(np.linalg.norm(calm * bends))
    _, beyond_law = solve([calm * column for column in (steps, *earlier(steps, 3))], calm * bends)
    # A law would give a single sine wave too, but so does its own past.
    _, beyond_sine = solve([calm * moved[1:-1], calm], calm * bends)
    exact = np.linalg.norm(beyond_law) < _EXACT_LAW * size < np.linalg.norm(beyond_sine)
    return bool(exact and size > 1e-9 * np.ptp(moved))


def could_be_controlled(moves: Moves, time: Floats) -> bool:
    """Whether an input moves often enough for `detect` to have anything to go by."""
    return _switch_rows(moves, time) is not None or moves_by_row(moves.at(time)) is not None


def detect(trial: Regression, index: int, set_point_moves: bool) -> Feedback | None:
    """The controller that moved an input, if one did. `trial` has a drift, so that its errors are fresh noise."""
    if relay := _relay(trial, index):
        return relay
    held = trial.record.inputs[index].at(trial.record.time)
    if moves_by_row(held) is None:
        return None
    # The input may be logged before or after the controller has answered that row's reading.
    at_once, a_row_later = (echo(held, trial.errors, lag) for lag in (0, 1))
    answer = at_once if abs(at_once) > _FIRST_ECHO * abs(a_row_later) else a_row_later
    if answer or set_point_moves or _obeys_law(trial, index):
        return Feedback(Control.MODULATING, -int(np.sign(answer)))
    return None
