"""The function that names a run's outcome, on made-up signals."""

import numpy as np
import pytest

from tuner.judge.outcomes.naming import WINDOWS, Course, Expectation, Outcome, name_outcome

TIME = np.linspace(0, 100, 4000, endpoint=False)
DECAY = np.exp(-TIME)


def named(error, state=None, *, saturated=False, within_reach=True, offset_free=True, **expected):
    windows = error.reshape(1, WINDOWS, -1, 1)
    between = [*range(0, len(TIME), len(TIME) // WINDOWS), -1]
    states = (DECAY if state is None else state)[between].reshape(1, -1, 1)
    course = Course(windows.max(axis=2), windows.min(axis=2), states, np.array([[saturated]]))
    return name_outcome(course, Expectation(np.array([within_reach]), offset_free, **expected))


@pytest.mark.parametrize(
    ("error", "options", "outcome", "quiet"),
    [
        (DECAY, {}, Outcome.SETTLES, True),
        (np.exp(-TIME / 200) * np.cos(TIME), {}, Outcome.SETTLES, False),
        (1 - TIME / 1e4, {"saturated": True}, Outcome.SETTLES, False),
        (0.3 + 0.7 * DECAY, {"offset_free": False}, Outcome.SETTLES, True),
        (np.cos(TIME), {}, Outcome.SWINGS, False),
        (DECAY + 1e-3 * np.cos(TIME), {}, Outcome.SWINGS, False),
        (5 + np.sign(np.cos(TIME)), {}, Outcome.SWINGS, False),
        (DECAY + 0.02 * np.cos(TIME), {"hunting": 0.05}, Outcome.HUNTS, False),
        (DECAY + 0.04 * np.cos(TIME), {"hunting": 0.05}, Outcome.SWINGS, False),
        (np.exp(TIME / 20), {}, Outcome.RUNS_AWAY, False),
        (np.exp(TIME / 20) * np.cos(TIME), {}, Outcome.RUNS_AWAY, False),
        (TIME, {"saturated": True}, Outcome.RUNS_AWAY, False),
        (np.where(TIME < 60, DECAY, np.nan), {}, Outcome.RUNS_AWAY, True),
        (0.05 + DECAY, {"saturated": True}, Outcome.STUCK, False),
        (0.05 + DECAY, {"saturated": True, "within_reach": False}, Outcome.STUCK, True),
        (0.3 + DECAY, {"saturated": True, "offset_free": False}, Outcome.STUCK, False),
        (0.3 + DECAY, {}, Outcome.STALLS, False),
    ],
)
@pytest.mark.parametrize("scale", [1e-4, -1e5])
def test_an_error_is_named_whatever_its_size_and_sign(error, options, outcome, quiet, scale):
    options = options | {"hunting": abs(scale) * options.get("hunting", 0.0)}
    ending = named(scale * error, scale * DECAY, **options)
    assert (Outcome(ending.outcome[0]), ending.quiet[0]) == (outcome, quiet)


@pytest.mark.parametrize(
    ("state", "within_reach"),
    [(np.exp(TIME / 20), True), (TIME, False), (np.where(TIME < 90, 1.0, np.inf), True)],
    ids=["grows", "ramps with no steady state to reach", "overflows"],
)
def test_a_state_runs_away_behind_a_quiet_error(state, within_reach):
    ending = named(DECAY, state, within_reach=within_reach)
    assert (ending.outcome[0], ending.signal[0]) == (Outcome.RUNS_AWAY, 1)


def test_a_loop_is_not_on_its_way_to_a_rest_that_does_not_exist():
    slow = 1 - TIME / 1e4
    outcomes = [named(slow, within_reach=reach, beyond_reach=not reach).outcome[0] for reach in (True, False)]
    assert outcomes == [Outcome.SETTLES, Outcome.CREEPS]


def test_a_state_that_still_creeps_keeps_the_run_going():
    ending = named(DECAY, 1 - TIME / 1000)
    assert (ending.outcome[0], ending.quiet[0]) == (Outcome.SETTLES, False)


def test_a_rest_with_other_states_is_not_the_one_asked_for():
    assert [named(DECAY, state).as_asked[0] for state in (DECAY, 1 + 0 * TIME)] == [True, False]
