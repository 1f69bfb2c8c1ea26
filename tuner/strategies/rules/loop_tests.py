"""The tests that an engineer would run on the rig, one loop at a time with the others open."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from objectives import phase_crossings
from tuner import caps
from tuner.arrays import Floats
from tuner.controllers import PID, Controller, Gain
from tuner.controllers.law import LawWriter, terms
from tuner.errors import InputError, NotApplicableError
from tuner.judge.problem import Problem
from tuner.plants.analysis import loop_modes
from tuner.plants.discrete import MOST_PERIODS
from tuner.plants.plant import Plant
from tuner.plants.spec.schema import Event, Scenario
from tuner.simulation.accuracy import converged_trace
from tuner.simulation.experiment import lay_out
from tuner.simulation.simulator import Simulator, Trace

_STEP_TEST_SAMPLES = 3000
_RELAY_HEIGHT = 10
"""In sizes of the step test."""
_RELAY_PERIODS = 40
"""How long a relay test runs. Its first half is left for the swing to settle."""
_FEWEST_RISES = 4
_NUDGE = 1e-3
"""The set-point step that starts a relay's swing, as a share of the swing that is expected."""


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
        return converged_trace(simulator, controller, lay_out(scenario, plant, "test").idealised)[0]
    except InputError as error:
        raise NotApplicableError(f"The plant's test cannot be simulated ({error})") from None


def step_model(problem: Problem, output: int, source: int) -> StepModel:
    """From a small step on the nonlinear plant: L where the steepest tangent starts, and T from there to 63 %."""
    _require_settling(problem, "reaction curve")
    plant = problem.plant
    decays = -loop_modes(plant).real / plant.sample_time
    lags = 1 / decays[decays > 1e-9 * decays.max(initial=0.0)]
    longest = plant.loop_dead_time
    duration = 9 * lags.max(initial=0.0) + 2 * lags.sum() + 2 * longest + 4 * plant.sample_time
    interval, size = duration / _STEP_TEST_SAMPLES, _test_size(plant, source)
    samples = _STEP_TEST_SAMPLES
    if period := plant.equations.period:
        interval = min(ceil(interval / period), MOST_PERIODS) * period
        samples = min(ceil(duration / interval), caps.SAMPLES)
    idle = PID(np.zeros((len(plant.inputs), len(plant.outputs))))
    event = Event(at=0, load={plant.inputs[source]: size})
    trace = _run(replace(plant, sample_time=interval), idle, samples, event)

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
    wired, plant = problem.wired_plant(), problem.plant
    sign = np.sign(problem.analysis.gain[output, source])
    loop = sign * wired.fine_response[0][0, output, source] * plant.output_scales[output] / plant.input_scales[source]
    angles, sizes = phase_crossings(wired.fine_angles, loop)
    if not len(sizes) or loop[0].real < -0.9 * abs(loop[0]):
        raise NotApplicableError(
            f"The loop on {plant.outputs[output]} has no ultimate gain: no proportional gain takes it from stable "
            "to oscillating; use optimal-pid or LMI."
        )
    return Ultimate(float(sign / sizes.max()), float(2 * np.pi * plant.sample_time / angles[sizes.argmax()]))


@dataclass(frozen=True, eq=False)
class _Relay(Controller):
    """It is only simulated, so it is not in the registry."""

    heights: Annotated[Floats, Gain("NU NY")]

    family: ClassVar[str] = "relay"
    type: ClassVar[str] = "relay"

    def define(self, law: LawWriter) -> None:
        law.send(law.gain("heights") @ terms.sign(law.r - law.y))


def relay_point(problem: Problem, output: int, source: int) -> Ultimate:
    """From a relay's oscillation on the nonlinear plant: its period, and the ratio of the signals' first harmonics."""
    plant = problem.plant
    expected = ultimate_point(problem, output, source)
    direction = np.sign(expected.gain)
    heights = np.zeros((len(plant.inputs), len(plant.outputs)))
    heights[source, output] = direction * _RELAY_HEIGHT * abs(_test_size(plant, source))
    nudge = Event(at=0, step={plant.outputs[output]: _NUDGE * heights[source, output] / expected.gain})
    samples = min(round(_RELAY_PERIODS * expected.period / plant.sample_time), caps.SAMPLES)
    trace = _run(plant, _Relay(heights), samples, nudge)
    u = trace.u[:, source]
    y = trace.measured[:, output]
    above = y > trace.r[:, output]
    rises = np.flatnonzero(above[1:] & ~above[:-1])
    rises = rises[len(rises) // 2 :]
    if len(rises) < _FEWEST_RISES:
        raise NotApplicableError(
            f"A relay on {plant.inputs[source]} does not make {plant.outputs[output]} oscillate; "
            "the input needs room to move both ways from `nominal`."
        )
    length = rises[-1] - rises[0]
    period = length / (len(rises) - 1)
    window = slice(rises[0], rises[-1])
    wave = np.exp(-2j * np.pi * np.arange(length) / period)
    ratio = abs((wave @ u[window]) / (wave @ y[window]))
    return Ultimate(float(direction * ratio), period * plant.sample_time)
