"""The limits that a study leaves out, chosen as an engineer would."""

from dataclasses import dataclass

import numpy as np

from tuner.arrays import Floats
from tuner.judge.operating_points import any_input, operating_points
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.analysis import Analysis, loop_modes
from tuner.plants.plant import Plant
from tuner.plants.spec.schema import Limits

DEFAULT_MS, DEFAULT_MS_UNSTABLE = 1.7, 2.5
WORST_CASE_FACTOR = 1.5
"""Under 10 % of model error a sound design's Ms grows by less than this, and a fragile one's by far more."""

_JITTER = 0.02
"""The share of its range by which noise may move an input."""
_NOISE_IN_A_STEP = 0.005
"""A sensor's noise, where none is declared, as a share of the set-point steps asked of it."""
_ROUNDING_NOISE = 12**-0.5
"""The standard deviation of a rounding error, as a share of the resolution."""
_HIGH_FREQUENCY_FACTOR = 20.0
"""How many times the gain that moves the plant a controller may have at its peak."""
_RANGE_IN_MOVES = 5.0
"""An input without limits is taken to have this many times the travel that the scenarios need."""
_BOUNDLESS = 1000.0
"""An output that the inputs could take this many steps away might as well integrate."""
_ROOM_FOR_INTEGRAL, _ROOM_TO_STABILISE = 2.0, 4.0
"""No default is below this many times the gain that integral action demands, or that an unstable pole does."""


def weakest_gain(wired: WiredPlant, angle: float) -> float:
    """The scaled plant's smallest singular value, at a frequency in radians a sample; of a batch, the lowest."""
    responses = wired.sampled.response(np.array([angle]))[0][..., 0]
    return float(np.linalg.svd(responses, compute_uv=False).min())


def _load_worth(wired: WiredPlant) -> Floats:
    """For each input and disturbance, the scaled move of the inputs that cancels a scaled load of 1 on it."""
    angle = np.array([1 / wired.horizon])
    from_inputs = wired.sampled.response(angle)[0][0, ..., 0]
    moves = np.linalg.pinv(from_inputs) @ wired.sampled.disturbance_response(angle)[0, ..., 0]
    return np.concatenate([np.ones(len(wired.plant.inputs)), np.abs(moves).max(axis=0)])


@dataclass(frozen=True)
class _Demands:
    """The largest of each in the tuning scenarios, divided by the signals' scales."""

    step: float
    load: float

    @classmethod
    def of(cls, wired: WiredPlant) -> "_Demands":
        steps = [np.abs(experiment.steps / wired.plant.output_scales).max() for experiment in wired.experiments]
        worth = _load_worth(wired) / wired.plant.load_scales
        loads = [np.abs(experiment.loads * worth).max() for experiment in wired.experiments]
        return cls(max(steps, default=0.0), max(loads, default=0.0))


def _narrowest_range(wired: WiredPlant) -> float:
    """Of the scaled inputs; inf where none has both limits."""
    low, high = wired.plant.input_bounds
    return float(((high - low) / wired.plant.input_scales).min())


def _lateness(wired: WiredPlant, decays: Floats) -> float:
    """In samples: the slowest of these modes' time constants, the dead time, and a few samples."""
    slowest = decays[decays > 1e-9 * decays.max(initial=0.0)].min(initial=np.inf)
    dead_time = wired.plant.loop_dead_time / wired.plant.sample_time
    return float(1 / slowest + dead_time + 5)


def _tuning_steady_states(wired: WiredPlant) -> WiredPlant:
    points = operating_points(wired, any_input(wired))
    return wired.on(Plant.together([wired.plant, *(point.linear for point in points if point.tuning and point.linear)]))


def _growth(wired: WiredPlant, analysis: Analysis) -> float:
    """Of the quickest unstable pole, in 1/samples; 0 if there is none."""
    return float(max(analysis.poles.real.max(initial=0.0), 0.0) * wired.plant.sample_time)


def _settles(analysis: Analysis) -> bool:
    return not analysis.unstable and not (analysis.poles == 0).any()


def moving_angle(wired: WiredPlant, analysis: Analysis) -> float:
    """The frequency of the gain that moves the plant: near rest if it settles, else where a loop would cross over."""
    modes = loop_modes(wired.plant)
    near_rest = 0.1 / _lateness(wired, np.abs(modes))
    if _settles(analysis):
        return near_rest
    lags = np.abs(modes[modes.real < -1e-6 * np.abs(modes).max()])
    crossover = min(max(0.5 / _lateness(wired, lags), 2 * _growth(wired, analysis)), 1.0)
    return min(near_rest, crossover, key=lambda angle: weakest_gain(wired, angle))


def tolerable_jitter(wired: WiredPlant, gain: float) -> float:
    """How far noise may move a scaled input, given the `gain` that moves the plant."""
    travel = _narrowest_range(wired)
    if travel == np.inf:
        demands = _Demands.of(wired)
        travel = _RANGE_IN_MOVES * (max(demands.load, demands.step / gain) or 1.0)
    return _JITTER * travel


def _noise_gain(wired: WiredPlant, analysis: Analysis) -> float | None:
    if analysis.obstacle:
        return None
    gain = weakest_gain(wired, moving_angle(wired, analysis))
    if not gain > 0:
        return None
    lateness = _lateness(wired, np.abs(loop_modes(wired.plant)))
    least = _ROOM_FOR_INTEGRAL / weakest_gain(_tuning_steady_states(wired), 1e-4 / lateness)
    if growth := _growth(wired, analysis):
        least = max(least, _ROOM_TO_STABILISE / weakest_gain(wired, min(2 * growth, 1.0)))

    noises = np.array([output.noise for output in wired.plant.spec.controlled.values()]) / wired.plant.output_scales
    if noises.any():
        return float(max(tolerable_jitter(wired, gain) / noises.max(), least))
    demands, travel = _Demands.of(wired), _narrowest_range(wired)
    limit = _HIGH_FREQUENCY_FACTOR / gain
    if demands.step and travel < np.inf and (not _settles(analysis) or gain * travel > _BOUNDLESS * demands.step):
        limit = max(limit, _JITTER * travel / (_NOISE_IN_A_STEP * demands.step))
    quanta = wired.plant.evaluate(wired.plant.equations.resolutions)[0] / wired.plant.output_scales
    if quanta.any():
        limit = min(limit, _JITTER * travel / (_ROUNDING_NOISE * quanta.max()))
    return float(max(limit, least))


def with_defaults(given: Limits, wired: WiredPlant, analysis: Analysis) -> Limits:
    usual = DEFAULT_MS_UNSTABLE if analysis.unstable else DEFAULT_MS
    ms = given.ms or min(usual, given.ms_worst or usual)
    filled = {
        "ms": ms,
        "ms_worst": given.ms_worst or round(WORST_CASE_FACTOR * ms, 12),
        "noise_gain": given.noise_gain or _noise_gain(wired, analysis),
    }
    return given.model_copy(update=filled)


def changed_limits(given: Limits, filled: Limits, **changes: float) -> Limits:
    """The study's limits, `filled` with their defaults, after a change. A default `ms_worst` follows `ms`."""
    if "ms" in changes and "ms_worst" not in changes:
        changes["ms_worst"] = max(given.ms_worst or round(WORST_CASE_FACTOR * changes["ms"], 12), changes["ms"])
    return filled.with_values(**changes)
