"""Gain and delay margins of a nonlinear controller, found by raising each until the simulated loop keeps swinging."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tuner import caps
from tuner.arrays import Bools, Floats
from tuner.controllers.base import Controller
from tuner.judge.document import SimulatedMargins
from tuner.judge.outcomes.hold import Hold
from tuner.judge.outcomes.naming import Outcome
from tuner.judge.problem import Problem
from tuner.judge.wired_plant import WiredPlant
from tuner.kernel.jit.vector import LANES
from tuner.plants.continuation import SteadyStates
from tuner.plants.plant import Plant
from tuner.plants.spec.schema import Event, Scenario
from tuner.simulation.experiment import lay_out

_LARGEST_GAIN = 100.0
_SHORTEST_DELAY = 20
"""The delays that are tried start at the sample time over this."""
_MOST_SAMPLES = 6_000
"""In the scenario with the pulse, which is otherwise half as long as the longest tuning scenario."""
_PULSE = 0.16
"""Its share of that scenario."""
_REFINEMENTS = 2
"""Each tries a block of lanes. Two find a threshold to about 1 %."""


def _after_a_pulse(problem: Problem, wired: WiredPlant, plant: Plant) -> Hold:
    """Of every set point. The actuators and sensors are ideal, as in the linear margins."""
    duration = min(wired.horizon / 2, _MOST_SAMPLES) * problem.sample_time
    pulse = problem.typical_errors / 2
    events = [
        Event(at=at, step=dict(zip(plant.outputs, (sign * pulse).tolist(), strict=True)))
        for at, sign in ((0.0, 1), (_PULSE * duration, -1))
    ]
    experiment = lay_out(Scenario(name="pulse", duration=duration, events=events), plant, "pulse").idealised
    return Hold(problem, wired, experiment, 1, SteadyStates.at_start(plant))


def _threshold(fails: Callable[[Floats], Bools], low: float, high: float) -> float:
    """The largest value before the first that fails; inf if none fails, 0 if the first does."""
    for _ in range(_REFINEMENTS):
        values = np.geomspace(low, high, LANES)
        failed = fails(values)
        if not failed.any():
            return np.inf
        first = int(failed.argmax())
        if first == 0:
            return 0.0
        low, high = values[first - 1 : first + 1]
    return float(low)


def simulated_margins(problem: Problem, controller: Controller, source: str) -> SimulatedMargins:
    """At one input. A margin is inf where nothing tried, up to 100 times the gain, upsets the loop."""
    wired = problem.wired_plant(controller)

    def fails(setting: str, values: Floats) -> Bools:
        hold = _after_a_pulse(problem, wired, wired.plant.varied({f"{source}.{setting}": values}))
        ending = hold.follow(controller, thorough=False).ending
        return np.asarray(ending.wrong & ~((ending.outcome == Outcome.SWINGS) & ending.slight))

    most_samples = min(wired.horizon / 2, caps.DELAY_SAMPLES - 1 - wired.sampled.longest_delay)
    delays = problem.sample_time / _SHORTEST_DELAY, max(most_samples, 1.0) * problem.sample_time
    return SimulatedMargins(
        gain=_threshold(partial(fails, "gain"), 1.0, _LARGEST_GAIN),
        delay=_threshold(partial(fails, "extra_delay"), *delays),
    )
