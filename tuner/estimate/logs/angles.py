"""An angle, or an encoder's count, that starts again after each turn."""

import re

import numpy as np

from tuner.arrays import Bools, Floats

_USUAL_TURNS = (2 * np.pi, 360.0, *(2.0**bits for bits in range(8, 33)))
_ANGLE_UNIT = re.compile(r"|°|deg(rees?)?|grad|rad(ians?)?|c(ou)?nts?|ticks?|steps?|inc|raw", re.IGNORECASE)
_ROUNDING = 0.001
"""The share of a turn by which a reading may pass its end, as 3.142 passes π."""
_LARGE_STEP = 0.995
"""The quantile of a signal's steps that counts as large. The very largest may be faults."""
_IN_LINE = 2
"""Two steps belong to one motion if neither is more than this many times the other."""
_TURN_ERROR = 0.125
"""Of a turn that is worked out from the speed, in steps."""
_LEAST_TRAVEL = 4
"""In large steps. A signal that leaps between two levels is left with nothing but its noise when it is unwrapped."""


def full_turn(values: Floats, unit: str) -> float | None:
    """The size of a turn, if the readings leap from one end of it to the other and are smooth without those leaps."""
    steps = np.diff(values)
    leaps = np.abs(steps) > np.ptp(values) / 2
    if not 0 < leaps.mean() < 0.5:
        return None
    large_step = np.quantile(np.abs(steps[~leaps]), _LARGE_STEP)

    def explains_the_leaps(turn: float) -> bool:
        slack = _ROUNDING * turn
        is_within = any(low - slack <= values.min() and values.max() <= low + turn + slack for low in (0, -turn / 2))
        if not is_within or np.median(turn - np.abs(steps[leaps])) > _IN_LINE * large_step:
            return False
        return bool(np.ptp(np.unwrap(values, period=turn)) > _LEAST_TRAVEL * large_step)

    usual = _USUAL_TURNS if _ANGLE_UNIT.fullmatch(unit) else ()
    return next(filter(explains_the_leaps, (*_turn_by_speed(steps, leaps), *usual)), None)


def _turn_by_speed(steps: Floats, leaps: Bools) -> list[float]:
    """A turn of any size shows where the signal keeps its speed through most of the leaps."""
    at = 1 + np.flatnonzero(leaps[1:-1])
    onward = -np.sign(steps[at])
    before, after = onward * steps[at - 1], onward * steps[at + 1]
    steady = (before < _IN_LINE * after) & (after < _IN_LINE * before)
    if 2 * steady.sum() <= len(at):
        return []
    speeds = (before + after)[steady] / 2
    turn = np.median(np.abs(steps[at][steady]) + speeds)
    roundest_first = (*_USUAL_TURNS, *(float(f"{turn:.{digits}g}") for digits in range(1, 18)))
    return [next(value for value in roundest_first if abs(value - turn) <= _TURN_ERROR * np.median(speeds))]
