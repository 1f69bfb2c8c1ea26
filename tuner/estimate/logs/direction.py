"""Which of two signals is the actuator, judged by their values alone.

Each test gives 1 if the first signal is the actuator, −1 if the second is, and 0 if it cannot tell. The signals are
read at the same times, and have no NaN.
"""

from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.estimate.logs import shapes

_MOST_SAMPLES = 5000
_LEAST_SAMPLES = 60
# A measurement follows its set point if their median gap is within this share of the set point's amplitude, or of its
# own spread about a constant one; and if the other signal is this many times as far.
_FOLLOWS = 0.5
_FURTHER = 5
# An answer is traced over this many samples, and is clear at this many standard errors. A lag goes on, in the next
# sample, by at least this share of its first move.
_ANSWER_SAMPLES = 4
_CLEAR_ANSWER = 5
_LAG_GOES_ON = 0.3
_LAW_SAMPLES = 4
"""A PID's move depends on three readings, and may be logged a row later."""
# A control law leaves this share of the moves unexplained at most, and the other way round leaves this many times more.
_EXACT_LAW = 0.1
_WORSE_LAW = 3
_INTEGRAL_SHARE = 0.5
"""In one sample a controller's integral adds less than this share of its proportional move."""
# One signal leads if its past explains the other with an F statistic of this, and this many times the reverse one.
_CLEAR_LEAD = 6
_LEAD_RATIO = 4
_LONGEST_LAG = 0.15
"""As a share of the record."""
# A signal repeats if, shifted by up to this share of the record, it first differs from itself by this many times its
# change in one sample, and later by no more than this many. It plainly does not at this many. All are mean squares.
_LONGEST_PERIOD = 0.7
_FAR_APART = 10
_ALIKE = 1.5
_UNLIKE = 3


class Causality(NamedTuple):
    first_drives: bool
    reason: str
    """With `{actuator}` and `{measurement}` in place of the names."""


def judge(first: Floats, second: Floats, set_point: Floats | None, *, only_plain: bool) -> Causality | None:
    """What the values say, if anything. `only_plain` admits only evidence that is enough to overrule a clear name."""
    if len(first) < _LEAST_SAMPLES or not (np.ptp(first) and np.ptp(second)):
        return None
    side = _by_steps(first, second)
    if side and _by_lead(first, second) == side:
        return Causality(side > 0, "{actuator} moves in steps, and {measurement} follows")
    if only_plain:
        return None
    if side := _by_set_point(first, second, set_point):
        return Causality(side > 0, "{measurement} follows the set point")
    if side := _by_switching(first, second):
        return Causality(side > 0, "{actuator} only switches between two values")
    if side := _by_law(first, second):
        return Causality(side > 0, "{actuator} moves as a PID acting on {measurement} does")
    # The past of a signal that repeats is its future too, so no lead can be told from it.
    mismatches = _mismatch(first), _mismatch(second)
    if any(mismatch < _ALIKE for mismatch in mismatches):
        side = (mismatches[1] > _UNLIKE) - (mismatches[0] > _UNLIKE)
        reason = "{actuator} repeats itself exactly, as a test signal does"
    else:
        side = _by_lead(first, second)
        reason = "the past of {actuator} predicts {measurement}, and not the reverse"
    leader, follower = (first, second) if side > 0 else (second, first)
    # Under control the measurement may be the one that leads.
    if side and not _answers_at_once(follower, leader):
        return Causality(side > 0, reason)
    return None


def _answers_at_once(follower: Floats, leader: Floats) -> bool:
    """Whether it answers each of the leader's moves in one go, within a row. A controller does, and a lag does not."""
    moves = np.lib.stride_tricks.sliding_window_view(np.diff(leader), _ANSWER_SAMPLES)[:, ::-1]
    answers = np.diff(follower)[_ANSWER_SAMPLES - 1 :]
    response = np.linalg.lstsq(moves, answers)[0]
    scatter = np.std(answers - moves @ response)
    peak = int(np.abs(response).argmax())
    if peak > 1 or abs(response[peak]) * np.linalg.norm(moves[:, peak]) <= _CLEAR_ANSWER * scatter:
        return False
    return bool(response[peak + 1] / response[peak] < _LAG_GOES_ON)


def _by_steps(first: Floats, second: Floats) -> int:
    """A coarse sensor moves in steps too, but then its controller answers at once."""

    def steps(signal: Floats, other: Floats) -> bool:
        return bool(shapes.stairs(signal)) and not shapes.stairs(other) and not _answers_at_once(other, signal)

    return steps(first, second) - steps(second, first)


def _by_switching(first: Floats, second: Floats) -> int:
    def switches(signal: Floats, other: Floats) -> bool:
        return len(np.unique(signal)) == 2 < len(np.unique(other)) and not _answers_at_once(other, signal)

    return switches(first, second) - switches(second, first)


def _by_set_point(first: Floats, second: Floats, set_point: Floats | None) -> int:
    if set_point is None:
        return 0

    def follows(signal: Floats, other: Floats) -> bool:
        is_nearer = _FURTHER * np.median(np.abs(signal - set_point)) < np.median(np.abs(other - set_point))
        return bool(is_nearer and is_at_set_point(signal, set_point))

    return follows(second, first) - follows(first, second)


def is_at_set_point(signal: Floats, set_point: Floats) -> bool:
    """Whether it is centred on the set point, both where that is lowest and where it is highest."""
    allowed = _FOLLOWS * (np.ptp(set_point) / 2 or np.std(signal))
    ends = (set_point == set_point.min(), set_point == set_point.max())
    return all(abs(np.median((signal - set_point)[rows])) < allowed for rows in ends)


def _unexplained_by_law(actuator: Floats, measurement: Floats) -> float:
    """The share of the actuator's usual move that a PID on the measurement does not explain."""
    # Only a noisy measurement tests the law: any two smooth curves fit one.
    if np.median(np.abs(np.diff(measurement, 2))) <= np.median(np.abs(np.diff(measurement))):
        return np.inf
    readings = np.lib.stride_tricks.sliding_window_view(measurement - measurement.mean(), _LAW_SAMPLES)
    terms = np.c_[readings, np.ones(len(readings))]
    moves = np.diff(actuator)[_LAW_SAMPLES - 2 :]
    # The largest moves are left out: they answer the set point, which may not be in the log.
    usual = (np.abs(moves) <= np.quantile(np.abs(moves), 0.95)) & (moves != 0)
    if usual.sum() < _LEAST_SAMPLES / 2:
        return np.inf
    gains = np.linalg.lstsq(terms[usual], moves[usual])[0]
    if abs(gains[:-1].sum()) > _INTEGRAL_SHARE * np.abs(gains[:-1]).max():
        return np.inf  # This is a plant that integrates its input.
    return float(np.median(np.abs(moves - terms @ gains)[usual]) / np.median(np.abs(moves[usual])))


def _by_law(first: Floats, second: Floats) -> int:
    forward = _unexplained_by_law(first[:_MOST_SAMPLES], second[:_MOST_SAMPLES])
    backward = _unexplained_by_law(second[:_MOST_SAMPLES], first[:_MOST_SAMPLES])
    if min(forward, backward) > _EXACT_LAW or np.isinf(max(forward, backward)):
        return 0
    return (_WORSE_LAW * forward < backward) - (_WORSE_LAW * backward < forward)


def _mismatch(signal: Floats) -> float:
    """How far it is from repeating itself, over its change in one sample; NaN if it is too rough to tell."""
    signal = signal[:: 1 + len(signal) // _MOST_SAMPLES]
    shifts = range(1, int(_LONGEST_PERIOD * len(signal)))
    differences = np.array([np.mean((signal[shift:] - signal[:-shift]) ** 2) for shift in shifts])
    has_moved_away = np.maximum.accumulate(differences) > _FAR_APART * differences[0]
    return float(differences[has_moved_away].min() / differences[0]) if has_moved_away.any() else np.nan


def _past(signal: Floats, lags: list[int]) -> Floats:
    """At each sample from the longest lag on, the signal's means between one lag and the next: (samples, lags − 1)."""
    total = np.r_[0, np.cumsum((signal - signal.mean()) / signal.std())]
    now = np.arange(lags[-1], len(signal))
    sums = np.stack([total[now - lag] for lag in lags], axis=1)
    return np.asarray(-np.diff(sums, axis=1) / np.diff(lags))


def _lead(cause: Floats, effect: Floats) -> float:
    """The F statistic of what the past of `cause` adds to that of `effect`, in predicting `effect` (Granger's test)."""
    longest = _LONGEST_LAG * len(effect)
    lags = [0, *sorted({round(lag) for lag in np.geomspace(1, longest, 12)})]
    # Both signals are taken to have been at rest before the record, so that an early move counts too.
    cause = np.r_[np.full(lags[-1], cause[0]), cause]
    effect = np.r_[np.full(lags[-1], effect[0]), effect]
    target = (effect[lags[-1] :] - effect.mean()) / effect.std()
    own = np.c_[_past(effect, lags), np.ones(len(target))]
    both = np.c_[own, _past(cause, lags)]

    def squared_error(terms: Floats) -> float:
        return float(np.sum((target - terms @ np.linalg.lstsq(terms, target)[0]) ** 2)) + 1e-12

    added: int = both.shape[1] - own.shape[1]
    freedom: int = len(target) - both.shape[1]
    return (squared_error(own) / squared_error(both) - 1) * freedom / added


def _by_lead(first: Floats, second: Floats) -> int:
    stride = 1 + len(first) // _MOST_SAMPLES
    first = first[::stride]
    second = second[::stride]
    if not (np.ptp(first) and np.ptp(second)):
        return 0
    forward = _lead(first, second)
    backward = _lead(second, first)
    return (forward > max(_CLEAR_LEAD, _LEAD_RATIO * backward)) - (backward > max(_CLEAR_LEAD, _LEAD_RATIO * forward))
