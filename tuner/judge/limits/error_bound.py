"""The limit that a fitted model brings: the loop must be stable for every error of the model within its bound."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tuner.arrays import Complexes, Floats
from tuner.controllers.base import Controller
from tuner.judge.document import CandidateResult
from tuner.judge.limits.base import MARGIN, Breach, Examination, Judgement, Limit, Screening
from tuner.judge.places import Places, amplitude_places, start_of, steady_states
from tuner.judge.problem import Problem
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.linear.frequency_response import Triangular
from tuner.plants.spec.schema import Limits
from tuner.text import quantity


class _Grid(NamedTuple):
    angles: Floats
    response: Complexes
    """(plants, angles, readings, inputs)."""
    bound: Floats
    """(angles, readings, inputs), scaled as the response is."""


@lru_cache(maxsize=32)
def _grid(wired: WiredPlant, exact: bool) -> _Grid:
    plant, given = wired.plant, wired.spec.plant.error_bound
    assert given
    corners = np.array(given.frequencies) * plant.sample_time
    angles = np.union1d(wired.fine_angles if exact else wired.coarse_angles, corners[corners < np.pi])
    signals = plant.signals
    bound = np.zeros((len(angles), len(signals.readings), len(signals.manipulated)))
    for output in signals.controlled + signals.measured_outputs:
        for source in signals.manipulated:
            if sizes := given.size.get(output.name, {}).get(source.name):
                scaled = np.interp(np.log(angles), np.log(corners), sizes) * source.scale / output.scale
                bound[:, output.position, source.position] = scaled
    return _Grid(angles, np.moveaxis(wired.sampled.response(angles)[0], -1, 1), bound)


def _loop_gains(places: Places, loop: Controller, grid: _Grid) -> Floats:
    """(controllers, plants, angles): the spectral radius of |K·S|·bound. Below 1, no such error closes a loop."""
    law = Triangular(places.wired.feedback(places.law(loop))).response(np.exp(1j * grid.angles))[0]
    k = np.moveaxis(np.nan_to_num(law), -1, 1)[:, None]
    if k.shape[-2] == 1:
        return np.asarray((np.abs(k / (1 - k @ grid.response)) @ grid.bound)[..., 0, 0])
    ks = np.linalg.solve(np.eye(k.shape[-2]) - k @ grid.response, k + 0 * grid.response[..., :1, :1])
    return np.asarray(np.abs(np.linalg.eigvals(np.nan_to_num(np.abs(ks) @ grid.bound))).max(axis=-1))


def _places(problem: Problem, loop: Controller) -> Iterator[Places]:
    """The bound is on the model, so it is not added to the other errors of the model."""
    single = loop.batched().take(0)
    every = start_of(problem, loop), *steady_states(problem, single), *amplitude_places(problem, single)
    return (places for places in every if places.ground.enforced(problem.limits.at))


class ErrorBound(Limit):
    key = "error_bound"
    words = "the model's error bound"
    on_the_loop = True

    def applies(self, problem: Problem, limits: Limits) -> bool:
        return problem.spec.plant.error_bound is not None and limits.ms is not None

    def estimate(self, screening: Screening) -> Floats:
        loop = screening.controller
        gains = [_loop_gains(item, loop, _grid(item.wired, False)) for item in _places(screening.problem, loop)]
        return np.asarray(np.max([gain.max(axis=(1, 2)) for gain in gains], axis=0))

    def margin(self, limits: Limits) -> float:
        return 20 * MARGIN  # Its peak can lie between two frequencies, and 1 is the very edge of stability.

    def check(self, examination: Examination) -> Judgement:
        problem, loop = examination.problem, examination.controller.feedback
        worst, words = 0.0, ""
        for places in _places(problem, loop):
            grid = _grid(places.wired, True)
            [gains] = _loop_gains(places, loop, grid)
            plant, angle = np.unravel_index(gains.argmax(), gains.shape)
            if gains.max() > worst:
                frequency = quantity(
                    float(grid.angles[angle]) / problem.sample_time, f"rad/{problem.spec.plant.time_unit}", 3
                )
                worst, words = float(gains.max()), f"at {frequency}, {places.words(int(plant))}"
        words = f"an error of the model within `plant.error_bound` could make it unstable: {words}, the bound is "
        words += f"{worst:.3g} times what the loop can bear"
        return Judgement(worst, [Breach(self, words, worst, worst)] if worst >= 1 else [])

    def advice(self, breach: Breach, problem: Problem) -> list[str]:
        return [f"a test that narrows `plant.error_bound` by a factor of {quantity(self.met_by(breach))}"]

    def holds_back(self, design: CandidateResult, problem: Problem) -> bool:
        return (self.value(design) or 0.0) > self.binding - self.margin(problem.limits)
