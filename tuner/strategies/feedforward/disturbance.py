"""The feedforward from measured disturbances, whose knobs join those of any strategy's search."""

from dataclasses import dataclass
from itertools import product
from math import ceil
from typing import NamedTuple

import numpy as np

from tuner.arrays import Complexes, Floats
from tuner.controllers import Controller, DisturbanceFeedforward
from tuner.controllers.disturbance_feedforward import MOST_STAGES
from tuner.judge.problem import Problem
from tuner.strategies.search import Knob, Settings

_FREQUENCIES = 40
_NEARLY_STEADY = 0.01
"""In radians over the longest scenario: the frequency at which a path's steady gain is taken."""
_HIGHEST_ANGLE = 1.0
"""In radians a sample."""
_NO_PATH = 1e-9
"""An ideal path below this share of the largest, in scaled units, is left out."""
_LEAST_IN_PHASE = 0.1
_MOST_LEAD_OVER_LAG = 10.0
"""As for a derivative's N. It bounds the kick, and the gain for noise in the disturbance's reading."""
_LEAD_RATIOS = np.array([0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, _MOST_LEAD_OVER_LAG])
_LAGS = 16
_DELAYS = 13
_ROOM_IN_THE_LINE = 1.3
"""The delay line is this much longer than the dead time that is expected."""
_GAIN_STEP = 0.05
"""As a share of the gain."""
_RATIO_STEP = 0.2


class _LeadLag(NamedTuple):
    gain: float
    lag: float
    """This and the delay are in samples."""
    ratio: float
    """The lead over the lag."""
    delay: float


def _fitted(ideal: Complexes, weights: Floats, angles: Floats, longest_delay: float) -> _LeadLag:
    """The lead-lag and dead time nearest to an ideal response. The first frequency gives the steady gain."""
    lags = np.geomspace(0.5, 1 / angles[1], _LAGS)
    grid = np.array(list(product(lags, _LEAD_RATIOS, np.linspace(0, longest_delay, _DELAYS))))
    lag, ratio, delay = grid.T[..., None]
    s = 1j * angles
    gain = ideal[0].real
    errors = (gain * (ratio * lag * s + 1) / (lag * s + 1) * np.exp(-delay * s) - ideal) * weights
    return _LeadLag(gain, *grid[np.abs(errors).sum(axis=1).argmin()])


@dataclass(frozen=True)
class DisturbancePaths:
    """From each measured disturbance that a tuning scenario moves, to each input that can answer it."""

    disturbances: tuple[str, ...]
    sources: tuple[int, ...]
    inputs: tuple[int, ...]
    longest_delay: float
    """In samples."""
    knobs: dict[str, Knob]
    notes: list[str]

    @classmethod
    def of(cls, problem: Problem) -> "DisturbancePaths":
        plant = problem.plant
        wired = problem.wired_plant()
        step = problem.sample_time
        angles = np.geomspace(1 / wired.horizon, _HIGHEST_ANGLE, _FREQUENCIES)
        angles = np.concatenate([[_NEARLY_STEADY / wired.horizon], angles])
        from_inputs = np.moveaxis(wired.sampled.response(angles)[0][0], -1, 0)
        from_disturbances = np.moveaxis(wired.sampled.disturbance_response(angles)[0], -1, 0)
        ideals = -np.linalg.pinv(from_inputs) @ from_disturbances  # (angles, inputs, disturbances), scaled
        loaded = np.any([experiment.loads[0].any(axis=0) for experiment in wired.experiments], axis=0)

        used: list[str] = []
        notes = []
        paths: dict[tuple[int, int], _LeadLag] = {}
        for column, signal in enumerate(plant.signals.disturbances):
            if signal.name not in problem.spec.plant.measured_disturbances:
                continue
            near_rest = ideals[0, :, column]
            # With a zero at the origin, a path is a quarter of a turn ahead there, and has no steady gain.
            steady = np.abs(near_rest.real) * (np.abs(near_rest.real) > _LEAST_IN_PHASE * np.abs(near_rest.imag))
            if not loaded[signal.position]:
                notes.append(f"No tuning scenario moves {signal.name}, so it is not fed forward; add a load on it.")
            elif not steady.max() > _NO_PATH * np.abs(ideals).max():
                notes.append(f"{signal.name} calls for no lasting move of the inputs, so it is not fed forward.")
            else:
                weights = np.linalg.norm(from_disturbances[:, :, column], axis=1)
                own_delays = plant.delays[0][0, np.equal(plant.equations.input_sources, signal.position)]
                for target in np.flatnonzero(steady > _NO_PATH * steady.max()).tolist():
                    ideal = ideals[:, target, column] * plant.input_scales[target] / signal.scale
                    lateness = -np.angle(ideal[0] / ideal[0].real) / angles[0]
                    longest = max(lateness, own_delays.max(initial=0.0) / step)
                    paths[len(used), target] = _fitted(ideal, weights, angles, longest)
                used.append(signal.name)
        if not paths:
            return cls((), (), (), 0.0, {}, notes)

        sources, inputs = zip(*paths, strict=True)
        gain, lag, ratio, delay = np.array(list(paths.values())).T
        longest_delay = _ROOM_IN_THE_LINE * float(delay.max())
        axes = [[f"{used[source]}.{plant.inputs[target]}" for source, target in paths]]
        knobs = {
            "feedforward_gain": Knob(gain, axes, _GAIN_STEP),
            "feedforward_lag": Knob(lag * step, axes, low=step / 10, high=wired.horizon * step),
            "feedforward_lead_over_lag": Knob(
                ratio, axes, _RATIO_STEP * np.maximum(ratio, 1.0), log=False, low=0.0, high=_MOST_LEAD_OVER_LAG
            ),
        }
        if longest_delay:
            reach = longest_delay * step
            knobs["feedforward_delay"] = Knob(delay * step, axes, reach / _DELAYS, log=False, low=0.0, high=reach)
        return cls(tuple(used), sources, inputs, longest_delay, knobs, notes)

    def around(self, main: Controller, settings: Settings) -> Controller:
        """`settings` has a value, or a batch of them, for each of the knobs."""
        if not self.knobs:
            return main
        stages = min(ceil(self.longest_delay), MOST_STAGES)
        lag = settings["feedforward_lag"]
        return DisturbanceFeedforward(
            main,
            self.disturbances,
            self.sources,
            self.inputs,
            stages,
            samples_per_stage=max(self.longest_delay / MOST_STAGES, 1.0),
            gain=settings["feedforward_gain"],
            lead=settings["feedforward_lead_over_lag"] * lag,
            lag=lag,
            delay=settings.get("feedforward_delay", 0 * lag),
        )
