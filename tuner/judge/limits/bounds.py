"""The bounds that outputs and sensors must stay within."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tuner import caps
from tuner.arrays import Floats
from tuner.errors import InputError, unknown
from tuner.judge.document import CandidateResult
from tuner.judge.limits.base import ROOM, Breach, Examination, Judgement, Limit, Screening, rounded
from tuner.judge.outcomes.hold import stages
from tuner.judge.places import Ground
from tuner.judge.problem import Problem
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.spec.schema import Limits
from tuner.simulation.accuracy import converged_trace
from tuner.simulation.experiment import Experiment
from tuner.simulation.simulator import Recording, Trace
from tuner.text import quantity

_SEARCH_MARGIN = 2e-3
"""A search keeps this share of the room between a bound and the nearest value that the scenarios ask for."""
_ROUNDING = 1e-9


class Excursion(NamedTuple):
    """How far one bounded signal goes."""

    name: str
    unit: str
    bounds: tuple[float, float]
    lowest: float
    highest: float

    @property
    def beyond(self) -> float:
        """How far it leaves its bounds, as a share of its own range; 0 if it does not."""
        outside = max(self.bounds[0] - self.lowest, self.highest - self.bounds[1])
        if not np.isfinite(outside):
            return np.inf
        return outside / (self.highest - self.lowest or 1.0) if outside > _ROUNDING * abs(self.highest) else 0.0

    def __str__(self) -> str:
        low, high = self.bounds
        if not np.isfinite(self.highest - self.lowest):
            return f"{self.name} leaves its bounds"
        if self.highest - high > low - self.lowest:
            return f"{self.name} rises to {quantity(self.highest, self.unit, 5)}, above its bound of {quantity(high)}"
        return f"{self.name} falls to {quantity(self.lowest, self.unit, 5)}, below its bound of {quantity(low)}"


def _by_name(wired: WiredPlant, run: Trace | Recording) -> dict[str, Floats]:
    """The true values of every output and sensor, with time as the last axis."""
    names = [*wired.plant.outputs, *wired.plant.spec.sensors]
    return dict(zip(names, np.moveaxis(np.concatenate([run.y, run.extra_outputs], axis=-1), -1, 0), strict=True))


def excursions(wired: WiredPlant, runs: Sequence[Trace | Recording]) -> list[Excursion]:
    """One for each bounded signal, over all these runs."""
    found = []
    for name, bounds in wired.spec.limits.bounded.items():
        values = np.concatenate([_by_name(wired, run)[name].ravel() for run in runs])
        found.append(Excursion(name, wired.plant.spec.outputs[name].unit, bounds, values.min(), values.max()))
    return found


def bounds_in_words(limits: Limits) -> list[str]:
    """As in "30 ≤ level ≤ 70"."""
    words = []
    for name, (low, high) in limits.bounded.items():
        below = f"{low:g} ≤ " if low > -caps.MAGNITUDE else ""
        above = f" ≤ {high:g}" if high < caps.MAGNITUDE else ""
        words.append(f"{below}{name}{above}")
    return words


def _values_asked_of(problem: Problem, output: str) -> Floats:
    """An output's or a sensor's value at rest, and its set points in the tuning scenarios."""
    if output not in problem.plant.outputs:
        return np.array([problem.analysis.steady_sensors[output]])
    column = problem.plant.outputs.index(output)
    setpoints = [experiment.setpoints[0, :, column] for experiment in problem.wired_plant().experiments]
    return np.concatenate([problem.plant.rest[:1, column], *setpoints])


def _first_holds(wired: WiredPlant) -> list[Experiment]:
    return [stages(experiment, len(experiment.regime_of_epoch) - 1)[0] for experiment in wired.experiments]


class _Lesson(NamedTuple):
    """For a search: the runs, held for as long as the design took to come to rest."""

    wired: WiredPlant
    runs: tuple[Experiment, ...]


@dataclass(frozen=True, kw_only=True)
class _OutOfBounds(Breach):
    excursion: Excursion


class Bounds(Limit):
    """They hold until each tuning run is at rest. A search would otherwise let a level drift out after the end."""

    key = "bounds"
    words = "bounds"
    outranks_default_ms = True

    def require_sense(self, problem: Problem) -> None:
        plant = problem.spec.plant
        for name, (low, high) in problem.spec.limits.bounded.items():
            if name in plant.inputs:
                raise InputError(f"limits.bounds.{name}: an input's bounds are plant.inputs.{name}.min and max.")
            if name not in plant.outputs:
                raise InputError(f"limits.bounds: {unknown('output', name, plant.outputs)}")
            for value in _values_asked_of(problem, name):
                if not low <= value <= high:
                    raise InputError(
                        f"limits.bounds.{name}: {name} rests at, or is asked to go to, {value:.6g}, which is outside "
                        "them; bounds are absolute values, so widen them."
                    )

    def estimate(self, screening: Screening) -> Floats:
        """Above 1 if a signal leaves its bounds, by its share of the room that it had."""
        wired = screening.wired
        learnt = [item.runs for item in screening.lessons if isinstance(item, _Lesson) and item.wired is wired]
        worst = np.zeros(1)
        for holds in zip(_first_holds(wired), *learnt, strict=True):
            longest = max(holds, key=lambda hold: hold.samples)
            runs = _by_name(wired, wired.simulator.record(screening.controller, longest))
            for name, (low, high) in screening.limits.bounded.items():
                asked = _values_asked_of(screening.problem, name)
                rooms = asked.min() - low, high - asked.max()
                outside = low - runs[name].min(axis=1), runs[name].max(axis=1) - high
                for room, beyond in zip(rooms, outside, strict=True):
                    # A signal may rest on one bound, as a level rests at zero. Only the other room then gives a size.
                    size = room or min(max(rooms), np.ptp(asked) or np.inf) or np.ptp(asked)
                    usage = 1 + (beyond + _SEARCH_MARGIN * room) / size
                    worst = np.maximum(worst, np.nan_to_num(usage, nan=np.inf))
        return worst

    def margin(self, limits: Limits) -> float:
        return 0.0  # The estimate has its own.

    def check(self, examination: Examination) -> Judgement:
        wired = examination.wired
        ends = tuple(
            followed.stage
            for aftermath, followed in examination.runs.on_the_model
            if aftermath.is_last and aftermath.ground == Ground.TUNING
        )
        traces = [converged_trace(wired.simulator, examination.controller, end)[0] for end in ends]
        breaches: list[Breach] = [
            _OutOfBounds(
                self, str(found), 1 + found.beyond, 1 + found.beyond, lesson=_Lesson(wired, ends), excursion=found
            )
            for found in excursions(wired, traces)
            if found.beyond
        ]
        return Judgement(None, breaches)

    def subject(self, breach: Breach) -> str:
        assert isinstance(breach, _OutOfBounds)
        return breach.excursion.name

    def advice(self, breach: Breach, problem: Problem) -> list[str]:
        assert isinstance(breach, _OutOfBounds)
        name, _, (low, high), lowest, highest = breach.excursion
        width = highest - lowest or abs(highest) or 1.0
        spare = (ROOM - 1) * width
        low = rounded(lowest - spare, up=False, size=width) if lowest < low else low
        high = rounded(highest + spare, up=True, size=width) if highest > high else high
        return [f"`limits.bounds.{name}` = [{quantity(low, digits=9)}, {quantity(high, digits=9)}]"]

    def holds_back(self, design: CandidateResult, problem: Problem) -> bool:
        """Whether a signal is driven close to one. Resting on it, as a level rests at zero, does not count."""
        assert design.controller
        controller = design.controller.controller
        wired = problem.wired_plant(controller)
        for found in excursions(wired, [wired.simulator.record(controller, hold) for hold in _first_holds(wired)]):
            asked = _values_asked_of(problem, found.name)
            near = (1 - self.binding) * (found.highest - found.lowest)
            low, high = found.bounds
            if (found.lowest < low + near and low < asked.min()) or (
                found.highest > high - near and high > asked.max()
            ):
                return True
        return False


BOUNDS = Bounds()
