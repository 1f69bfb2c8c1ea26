"""A cascade's inner loops by themselves, as they run while the outer loop is in manual."""

from functools import lru_cache

import numpy as np

from objectives.robustness import inside, outside
from tuner.arrays import Complexes, Floats
from tuner.controllers.base import Controller
from tuner.judge.frequency.nyquist import PEAKS, sweep
from tuner.judge.limits.base import Breach, Examination, Judgement, Screening
from tuner.judge.limits.peaks import Ms
from tuner.judge.operating_range import visited_stations
from tuner.judge.problem import Problem
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.linear.frequency_response import Triangular
from tuner.plants.linear.system import System, minimal
from tuner.plants.plant import Plant

_SAME_COUNT = 0.25


def _unstable_poles(system: System) -> float:
    """As `sweep` counts them: one on the unit circle is a half."""
    poles = np.linalg.eigvals(system.a).astype(complex)
    return float(outside(poles).sum() + (~inside(poles)).sum()) / 2


@lru_cache(maxsize=4)
def _inner_plants(
    problem: Problem, wired: WiredPlant, sensors: tuple[int, ...]
) -> tuple[tuple[Complexes, Complexes], Floats]:
    """The responses of these sensors wherever `ms` holds, and for each plant the unstable poles that they cannot see.

    Those, such as a level's integrator behind a flow loop, are the outer loop's to move.
    """
    stations = visited_stations(problem) if problem.limits.at == "everywhere" else []
    moved = [] if wired.plant.equations.linear else [station.plant for station in stations if station.tuning]
    sampled = wired.on(Plant.together([wired.plant, *moved])).sampled
    response, winding = sampled.response(wired.fine_angles)
    hidden = []
    for index in range(len(response)):
        a, b, c, d = whole = sampled.core.item(index)
        seen = minimal(System(a, b, c[list(sensors)], d[list(sensors)]))
        hidden.append(_unstable_poles(whole) - _unstable_poles(seen))
    return (response[:, list(sensors)], winding), np.array(hidden)


def _inner_peaks(problem: Problem, controller: Controller) -> Floats | None:
    """For each of a batch, the highest Ms of its inner loops; inf if they are unstable, and None if there are none."""
    loops = controller.feedback.inner_loops
    if loops is None:
        return None
    wired = problem.wired_plant(controller.feedback)
    count = len(loops.sensors)
    plants, hidden = _inner_plants(problem, wired, loops.sensors)
    a, b, c, d = loops.controller.batched().linear(problem.sample_time)
    scales = wired.plant.sensor_scales[list(loops.sensors)]
    law = System(a, b[..., count:], c, d[..., count:]).scaled(scales, wired.plant.input_scales)
    found = sweep(plants, Triangular(law).response(np.exp(1j * wired.fine_angles)), count, np.equal(PEAKS, "ms"))
    stable = np.abs(found.unstable_poles - hidden) < _SAME_COUNT
    return np.asarray(np.where(stable, found.peaks[..., PEAKS.index("ms")], np.inf).max(axis=1))


class InnerLoopMs(Ms):
    """The limit on Ms, for the inner loops."""

    words = "the inner loop's own Ms"
    figure = "ms_inner"

    def estimate(self, screening: Screening) -> Floats:
        peaks = _inner_peaks(screening.problem, screening.controller)
        return np.zeros(1) if peaks is None else self._usage(peaks, screening.limits)

    def check(self, examination: Examination) -> Judgement:
        peaks = _inner_peaks(examination.problem, examination.controller)
        if peaks is None:
            return Judgement(None, [])
        peak = float(peaks[0])
        if peak == np.inf:
            return Judgement(peak, [Breach(self, "the inner loop is unstable by itself")])
        broken = self.breaks(peak, self.allowed(examination.limits))
        return Judgement(peak, [self.breach(peak, examination.limits)] if broken else [])
