"""The tests that an engineer would run on the rig, one loop at a time with the others open."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from objectives import phase_crossings
from tuner import caps
from tuner.arrays import Floats
from tuner.assessment.problem import Problem
from tuner.controllers import PID
from tuner.controllers.base import Controller, Rows, Signals
from tuner.errors import InputError, NotApplicableError
from tuner.linear.system import System
from tuner.plants.plant import Plant
from tuner.simulation.accuracy import converged_trace
from tuner.simulation.course import lay_out
from tuner.simulation.simulator import Simulator, Trace
from tuner.spec.schema import Event, Scenario
from tuner.symbolic.tree import Exprs, clip, elementwise

_STEP_TEST_SAMPLES = 3000


class StepModel(NamedTuple):
    """K·exp(−Ls)/(Ts + 1). For a path that integrates, K and T are infinite and `slope` is still K/T."""

    slope: float
    lag: float
    delay: float
    """L, with half a sample for the hold."""


class Ultimate(NamedTuple):
    gain: float
    period: float


def _require_settling(problem: Problem, test: str) -> None:
    if problem.analysis.unstable:
        raise NotApplicableError(f"The plant is unstable by itself, so it has no {test}; use optimal-pid or LMI.")
    poles = problem.analysis.poles
    if ((poles.real == 0) & (poles.imag != 0)).any():
        raise NotApplicableError(f"The plant oscillates by itself, so it has no {test}; use optimal-pid or LMI.")


def _test_size(plant: Plant, source: int) -> float:
    """A move small enough to leave the plant almost linear, and away from the nearer limit."""
    item = plant.spec.inputs[plant.inputs[source]]
    low, high = item.bounds
    size = 0.005 * min(high - low, abs(item.nominal) or item.scale)
    return size if high - item.nominal >= min(size, item.nominal - low) else -size


def _run(plant: Plant, controller: Controller, samples: int, event: Event) -> Trace:
    scenario = Scenario(name="test", duration=samples * plant.sample_time, events=[event])
    try:
        simulator = Simulator(plant, "iae", 1 / plant.output_scales)
        return converged_trace(simulator, controller, lay_out(scenario, plant, "test"))[0]
    except InputError as error:
        raise NotApplicableError(f"The plant's test cannot be simulated ({error})") from None


def step_model(problem: Problem, output: int, source: int) -> StepModel:
    """From a small step on the nonlinear plant: L where the steepest tangent starts, and T from there to 63 %."""
    _require_settling(problem, "reaction curve")
    plant = problem.plant
    decays = -np.linalg.eigvals(plant.slopes.a[0]).real
    lags = 1 / decays[decays > 1e-9 * decays.max(initial=0.0)]
    longest = sum(delays.max() for delays in plant.delays)
    duration = 9 * lags.max(initial=0.0) + 2 * lags.sum() + 2 * longest + 4 * plant.sample_time
    interval, size = duration / _STEP_TEST_SAMPLES, _test_size(plant, source)
    idle = PID(np.zeros((len(plant.inputs), len(plant.outputs))))
    event = Event(at=0, load={plant.inputs[source]: size})
    trace = _run(replace(plant, sample_time=interval), idle, _STEP_TEST_SAMPLES, event)

    curve = (trace.measured[:, output] - trace.measured[0, output]) / size
    sign, integrating = np.sign(curve[-1]), problem.analysis.integrating[output, source]
    slopes = np.diff(sign * curve) / interval
    steepest = len(slopes) - 1 if integrating else int(slopes.argmax())
    if not slopes[steepest] > 0 or (integrating and not 0.8 < slopes[-1] / slopes[len(slopes) // 2] < 1.25):
        raise NotApplicableError(
            f"The step response of {plant.outputs[output]} neither settles nor becomes a ramp, so no first-order "
            "model fits it; use optimal-pid or LMI."
        )
    start = max(trace.time[steepest] - sign * curve[steepest] / slopes[steepest], 0.0)
    delay = start + plant.sample_time / 2
    if integrating:
        return StepModel(float(sign * slopes[-1]), np.inf, delay)
    share, level = curve / curve[-1], 1 - np.exp(-1)
    after = int(np.argmax(share >= level))
    reached = np.interp(level, share[after - 1 : after + 1], trace.time[after - 1 : after + 1])
    lag = max(reached - start, interval / 2)
    return StepModel(float(curve[-1] / lag), float(lag), delay)


def ultimate_point(problem: Problem, output: int, source: int) -> Ultimate:
    """The proportional gain at which the sampled loop starts to oscillate, and the period of that."""
    _require_settling(problem, "ultimate gain")
    rig, plant = problem.rig(), problem.plant
    sign = np.sign(problem.analysis.gain[output, source])
    loop = sign * rig.fine_response[0][0, output, source] * plant.output_scales[output] / plant.input_scales[source]
    angles, sizes = phase_crossings(rig.fine_angles, loop)
    if not len(sizes) or loop[0].real < -0.9 * abs(loop[0]):
        raise NotApplicableError(
            f"The loop on {plant.outputs[output]} has no ultimate gain: no proportional gain takes it from stable "
            "to oscillating; use optimal-pid or LMI."
        )
    return Ultimate(float(sign / sizes.max()), float(2 * np.pi * plant.sample_time / angles[sizes.argmax()]))


@dataclass(frozen=True, eq=False)
class _Relay(Controller):
    heights: Floats
    """(inputs, outputs)."""

    family: ClassVar[str] = "relay"
    type: ClassVar[str] = "relay"
    axes: ClassVar[dict[str, int]] = {"heights": 2}

    def gains(self, sample_time: float) -> dict[str, Floats]:
        return {"heights": self.heights}

    def memory(self, y: Floats, u: Floats) -> dict[str, Floats]:
        return {}

    def law(self, gain: Rows, memory: Rows, now: Signals) -> tuple[Exprs, Rows]:
        return clip(gain["heights"] @ elementwise("sign", now.r - now.y), now.low, now.high), {}

    def linear(self, sample_time: float) -> System:
        raise NotImplementedError("a relay has no linear form")


def relay_point(problem: Problem, output: int, source: int) -> Ultimate:
    """From a relay's oscillation on the nonlinear plant: its period, and the ratio of the signals' first harmonics."""
    expected, plant = ultimate_point(problem, output, source), problem.plant
    heights = np.zeros((len(plant.inputs), len(plant.outputs)))
    heights[source, output] = np.sign(expected.gain) * 10 * abs(_test_size(plant, source))
    nudge = Event(at=0, step={plant.outputs[output]: 1e-3 * heights[source, output] / expected.gain})
    samples = min(round(40 * expected.period / plant.sample_time), caps.SAMPLES)
    trace = _run(plant, _Relay(heights), samples, nudge)
    u, y = trace.u[:, source], trace.measured[:, output]
    rises = np.flatnonzero(np.diff(1 * (y > trace.r[:, output])) > 0)
    rises = rises[len(rises) // 2 :]
    if len(rises) < 4:
        raise NotApplicableError(
            f"A relay on {plant.inputs[source]} does not make {plant.outputs[output]} oscillate; "
            "the input needs room to move both ways from `nominal`."
        )
    period, window = (rises[-1] - rises[0]) / (len(rises) - 1), slice(rises[0], rises[-1])
    wave = np.exp(-2j * np.pi * np.arange(rises[-1] - rises[0]) / period)
    return Ultimate(
        float(np.sign(expected.gain) * abs((wave @ u[window]) / (wave @ y[window]))), period * plant.sample_time
    )
