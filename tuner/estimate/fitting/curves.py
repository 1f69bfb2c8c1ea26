"""The fitted plant beside a log: one that it was fitted to, or one that tests it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.estimate.fitting.log_record import Record
from tuner.estimate.fitting.marquardt import Marquardt
from tuner.estimate.fitting.mismatch import Mismatch
from tuner.estimate.fitting.replay import Replay
from tuner.estimate.residuals import rms

_OPENING_SHARE = 0.05
"""The part of a validation log from which its starting state is found."""
_LEAST_OPENING_READINGS = 4
_PULL_TO_REST = 1.0
"""Keeps a state that the opening barely shows near its value at rest."""
_ROUNDS = 50


class Curve(NamedTuple):
    """One signal, at the log's own times."""

    time: Floats
    logged: Floats
    simulated: Floats

    @property
    def residual(self) -> Floats:
        return self.logged - self.simulated


@dataclass(frozen=True, eq=False)
class Comparison:
    record: Record
    start: dict[str, float]
    """The states at the first row, by name. A transfer function's have no names, and are left out."""
    curves: dict[str, Curve]
    scored_after: float = -np.inf
    """Of a validation log, the readings up to this time gave the starting state. They do not count in its RMSE."""

    def scored(self, name: str) -> Curve:
        curve = self.curves[name]
        counts = curve.time > self.scored_after
        return Curve(curve.time[counts], curve.logged[counts], curve.simulated[counts])


def pooled(comparisons: Sequence[Comparison]) -> dict[str, Curve]:
    """Each signal's scored readings, from all these logs."""
    parts: dict[str, list[Curve]] = {}
    for comparison in comparisons:
        for name in comparison.curves:
            parts.setdefault(name, []).append(comparison.scored(name))
    joined = {name: Curve(*map(np.concatenate, zip(*curves, strict=True))) for name, curves in parts.items()}
    return {name: curve for name, curve in joined.items() if curve.time.size}


def rmse(curve: Curve) -> float:
    """inf if the plant diverges."""
    return rms(curve.residual)


def compare(
    replay: Replay, parameters: Mapping[str, float], start: Floats, scored_after: float = -np.inf
) -> Comparison:
    """From these values (free states,) at the first row."""
    readings = replay.readings({name: np.array([value]) for name, value in parameters.items()}, start[None])
    curves = {
        name: Curve(time, values, replay.at(readings[name], time)[0]) for name, time, values in replay.record.logged
    }
    named_start = dict(zip(replay.plant.spec.states, start.tolist(), strict=False))
    return Comparison(replay.record, named_start, curves, scored_after)


def compare_unseen(replay: Replay, parameters: Mapping[str, float]) -> Comparison:
    """The parameters stay as they are. Only the log's opening is used to find its starting state."""
    record = replay.record
    enough_readings = min(series.time[:_LEAST_OPENING_READINGS][-1] for series in record.series)
    opening = max(_OPENING_SHARE * record.duration, enough_readings)
    if not replay.free_states:
        return compare(replay, parameters, np.zeros(0))
    first_part = Replay(replay.plant, record.until(opening))
    first_part.substeps = replay.substeps
    mismatch = Mismatch([first_part], [], fixed=parameters)
    descent = Marquardt(mismatch, _PULL_TO_REST)
    found = descent.run(descent.begin(np.zeros((1, len(mismatch.unknowns)))), _ROUNDS)
    return compare(replay, parameters, mismatch.values_at(found.coordinates)[0], scored_after=opening)
