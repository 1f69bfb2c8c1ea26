"""Gain and delay margins of a nonlinear controller, found by raising each until the simulated loop keeps swinging."""

from collections.abc import Callable

import numpy as np

from tuner import caps
from tuner.arrays import Bools, Floats
from tuner.assessment.problem import Problem
from tuner.controllers.fuzzy import FuzzyLoops
from tuner.jit.vector import LANES
from tuner.plants.plant import Plant
from tuner.simulation.course import lay_out
from tuner.spec.schema import Event, Scenario

_LARGEST_GAIN = 100.0


def keeps_swinging(problem: Problem, controller: FuzzyLoops, plant: Plant) -> Bools:
    """After a set-point pulse on every output: whether the error has failed to die away."""
    rig = problem.rig()
    duration = min(4 * rig.horizon, 50_000) * problem.sample_time
    pulse = problem.typical_errors / 2
    events = [
        Event(at=0, step=dict(zip(plant.outputs, pulse.tolist(), strict=True))),
        Event(at=duration / 50, step=dict(zip(plant.outputs, (-pulse).tolist(), strict=True))),
        Event(at=duration / 2),
        Event(at=duration * 3 / 4),
    ]
    course = lay_out(Scenario(name="pulse", duration=duration, events=events), plant, "pulse")
    highest, lowest, _ = rig.simulator.error_ranges(controller, course, level=1)
    before, last = ((highest - lowest) / pulse).max(axis=2).T[-2:]
    stuck = (np.abs(highest[:, -1]) > 100 * pulse).any(axis=1)  # It has run away, as far as a limit.
    return np.asarray(stuck | ~((last < 0.005) | (last < 0.9 * before)))


def _threshold(fails: Callable[[Floats], Bools], low: float, high: float) -> float:
    """The largest value before the first that fails, to about 1 %; inf if none fails, 0 if the first does."""
    for _ in range(2):
        values = np.geomspace(low, high, LANES)
        failed = fails(values)
        if not failed.any() or failed[0]:
            return 0.0 if failed[0] else np.inf
        low, high = values[failed.argmax() - 1], values[failed.argmax()]
    return float(low)


def simulated_margins(problem: Problem, controller: FuzzyLoops) -> dict[str, dict[str, float]]:
    """By input. A margin is inf where nothing tried, up to 100 times the gain, upsets the loop."""
    plant, margins = problem.plant, {}
    longest = min(problem.rig().horizon / 2, caps.DELAY_SAMPLES - 1 - problem.rig().sampled.longest_delay)
    for loop, source in enumerate(controller.loop_inputs):
        mine, name = np.arange(len(controller.loop_inputs)) == loop, plant.inputs[source]

        def amplified(factors: Floats, mine: Bools = mine) -> Bools:
            return keeps_swinging(problem, controller.amplified(np.where(mine, factors[:, None], 1.0)), plant)

        def delayed(times: Floats, name: str = name) -> Bools:
            return keeps_swinging(problem, controller, plant.varied({f"{name}.extra_delay": times}))

        margins[name] = {
            "gain": _threshold(amplified, 1.0, _LARGEST_GAIN),
            "delay": _threshold(delayed, problem.sample_time / 20, max(longest, 1.0) * problem.sample_time),
        }
    return margins
