"""A wrapper that changes nothing hides nothing: the judge finds the same status and figures."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from examples import EXAMPLES, STUDY

import tuner
from tuner.controllers import PID, TYPES, Cascade, Prefiltered, ScheduledPID, Sum
from tuner.judge.candidate import judge
from tuner.judge.status import check

FIRST_OF_TYPE = {controller.type: controller for controller in reversed(EXAMPLES.values())}
FIGURES = (
    *("status", "family", "cost", "ms", "mt", "noise_gain", "ms_input", "ms_inner", "ms_range", "ms_error", "ms_worst"),
    *("overshoot", "estimated", "cost_exact_inference", "unstable_alone"),
)


def prefiltered(controller):
    return Prefiltered(controller, np.zeros(controller.shape[1]), np.zeros(controller.shape[1]))


def summed(controller):
    return Sum(controller, PID(np.zeros(controller.shape)))


@cache
def problem_of(study=None):
    return tuner.load_study(study or STUDY | {"scenario": STUDY["scenario"][:1]})._problem


def figures(problem, controller):
    found = judge(problem, controller, check(problem, controller), "design", "fixed")[0]
    simulated = [bool(margins.simulated) for margins in (found.margins or {}).values()]
    kinds = sorted(place.kind for place in found.places)
    traits = controller.feeds_setpoint_forward, controller.disturbances_read, list(controller.variants())
    numbers = {key: value for key in FIGURES if isinstance(value := getattr(found, key), float)}
    others = [getattr(found, key) for key in FIGURES if key not in numbers]
    return numbers, (others, simulated, kinds, traits, bool(found.under_gain_error))


def assert_the_same(problem, controller, wrapper):
    (numbers, others), (wrapped_numbers, wrapped_others) = (figures(problem, item) for item in (controller, wrapper))
    assert wrapped_others == others
    assert wrapped_numbers == pytest.approx(numbers, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("kind", TYPES)
def test_every_type_is_judged_the_same_behind_a_filter_of_one(kind):
    assert_the_same(problem_of(), FIRST_OF_TYPE[kind], prefiltered(FIRST_OF_TYPE[kind]))


HOT_AT_ONE_END = ScheduledPID(1, (0,), [[-0.5, 0]], kp=[[1.6, 0.5]], ki=[[0.5, 0.15]], kd=[[0, 0]], tf=[0])


@pytest.mark.parametrize("wrap", [prefiltered, summed, lambda part: prefiltered(summed(part))])
def test_a_schedule_that_breaks_the_limit_at_one_level_does_so_inside_any_wrapper(wrap):
    problem = problem_of(Path(__file__).parents[1] / "safety" / "cases" / "conical-tank.toml")
    assert check(problem, HOT_AT_ONE_END.at(np.zeros(1))).status == "ok"
    assert check(problem, HOT_AT_ONE_END).status == "violates-limits"
    assert_the_same(problem, HOT_AT_ONE_END, wrap(HOT_AT_ONE_END))


def test_each_gain_of_a_scheduled_inner_loop_is_checked():
    outer = PID([[0.5]], [[0.1]])
    cascade = Cascade(outer, replace(HOT_AT_ONE_END, kp=[[9.0, 0.5]]), (1,), [-1], [1], ("flow",))
    assert cascade.schedule is None
    assert [form.controller.inner.kp.item() for form in cascade.equivalents] == [9.0, 0.5]
