"""How far the plant is from the records, at many points side by side. A *point* has a coordinate for each unknown."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tuner.arrays import Floats
from tuner.estimate.fitting.replay import Replay
from tuner.estimate.fitting.unknowns import Unknown

_READINGS_AT_ONCE = 4_000_000
"""Over all the lanes of a batch. This bounds the memory."""
_TRIAL_CHANGES = np.logspace(-12, 9, 22)
"""From which the scale of an unknown without a natural size is found."""
_NOTICEABLE = 0.01
"""The share of a signal's spread by which a trial change must move it."""
_LEAST_NOISE = 1e-5
"""As a share of a signal's spread. No fit counts as closer than this, so that a log without noise has weights too."""


class Mismatch:
    """The unknowns are the parameters, and then the starting states of each record in turn."""

    def __init__(
        self, replays: Sequence[Replay], parameters: Sequence[Unknown], fixed: Mapping[str, float] | None = None
    ) -> None:
        """`fixed` has the values of other parameters, where they differ from the study's."""
        self.replays = replays
        self.parameter_count = len(parameters)
        self._fixed = fixed or {}
        self.series = [series for replay in replays for series in replay.record.series]
        self.values = np.concatenate([series.values for series in self.series])
        """(readings,): those of each series in turn."""
        edges = np.cumsum([0, *(len(series.values) for series in self.series)])
        self.parts = [slice(start, end) for start, end in pairwise(edges)]
        """Where each series lies among the readings."""
        self.signals = list(dict.fromkeys(series.name for series in self.series))
        self.signal_of_reading = np.repeat([self.signals.index(series.name) for series in self.series], np.diff(edges))
        self.membership = np.eye(len(self.signals))[self.signal_of_reading]
        """(readings, signals): 1 where the reading is the signal's."""
        self.counts = self.membership.sum(axis=0)
        self.spreads = np.array([self._spread(name) for name in self.signals])

        self.unknowns = list(parameters)
        guesses = self._parameters(np.array([[each.guess for each in parameters]]))
        for replay in replays:
            self.unknowns += _starting_states(replay, guesses)
        self.unknowns = [self._scaled(index) for index in range(len(self.unknowns))]
        self.low, self.high = np.array([unknown.ends for unknown in self.unknowns]).reshape(-1, 2).T

    def _spread(self, name: str) -> float:
        """How much a signal moves in the whole of its logs; for one that stays still, its size."""
        logged = [series.values for replay in self.replays for series in replay.record.logged if series.name == name]
        values = np.concatenate(logged)
        return float(values.std() or np.abs(values).max() or 1.0)

    def _scaled(self, index: int) -> Unknown:
        """An unknown without a natural size gets as its scale the change that moves a signal by its spread."""
        unknown = self.unknowns[index]
        if unknown.scale is None or unknown.limits_given:
            return unknown
        has_more_room_above = unknown.high - unknown.guess >= unknown.guess - unknown.low
        changes = np.r_[0, _TRIAL_CHANGES if has_more_room_above else -_TRIAL_CHANGES]
        values = np.tile([each.guess for each in self.unknowns], (len(changes), 1))
        values[:, index] = np.clip(unknown.guess + changes, unknown.low, unknown.high)
        predicted = self._predicted(values)
        # Only the first readings count for a plant that runs away.
        moves = np.nan_to_num(np.abs(predicted[1:] - predicted[0]), posinf=0.0) / self.spreads[self.signal_of_reading]
        effects = moves.max(axis=1)
        noticed = np.flatnonzero(effects > _NOTICEABLE)
        scale = (
            _TRIAL_CHANGES[noticed[0]] / min(effects[noticed[0]], 1.0) if noticed.size else abs(unknown.guess) or 1.0
        )
        return replace(unknown, scale=float(min(scale, unknown.high - unknown.low)))

    def values_at(self, points: Floats) -> Floats:
        """(lanes, unknowns), in the study's units."""
        return np.column_stack([unknown.value(column) for unknown, column in zip(self.unknowns, points.T, strict=True)])

    def _parameters(self, values: Floats) -> dict[str, Floats]:
        fitted = {each.name: values[:, index] for index, each in enumerate(self.unknowns[: self.parameter_count])}
        return {name: np.full(len(values), value) for name, value in self._fixed.items()} | fitted

    def _with_their_states(self) -> Iterator[tuple[Replay, range]]:
        """Each replay, and where its starting states lie among the unknowns."""
        first = self.parameter_count
        for replay in self.replays:
            yield replay, range(first, first + len(replay.free_states))
            first += len(replay.free_states)

    def at_rest(self, points: Floats) -> Floats:
        """The points, with each record starting at rest under their parameters."""
        points = points.copy()
        parameters = self._parameters(self.values_at(points))
        for replay, columns in self._with_their_states():
            for column, states in zip(columns, replay.resting_states(parameters, len(points)).T, strict=True):
                points[:, column] = self.unknowns[column].coordinate(states)
        return np.asarray(np.clip(points, self.low, self.high))

    def starting_states(self, point: Floats) -> list[Floats]:
        """For each record, (free states,)."""
        values = self.values_at(point[None])[0]
        return [values[columns] for _, columns in self._with_their_states()]

    def _predicted(self, values: Floats) -> Floats:
        parts = []
        for replay, columns in self._with_their_states():
            # Lanes that differ only in another record's starting states are simulated once.
            own = values[:, [*range(self.parameter_count), *columns]]
            distinct, lane_of = np.unique(own, axis=0, return_inverse=True)
            readings = replay.readings(self._parameters(distinct), distinct[:, self.parameter_count :])
            parts += [replay.at(readings[name], time)[lane_of.ravel()] for name, time, _ in replay.record.series]
        return np.hstack(parts)

    @property
    def lanes_at_once(self) -> int:
        samples = sum(len(replay.record.inputs) for replay in self.replays)
        return max(1, _READINGS_AT_ONCE // max(samples, len(self.values)))

    def errors(self, points: Floats) -> Floats:
        """(lanes, readings): the plant's readings less the logged ones. They are not finite where it diverges."""
        values = self.values_at(points)
        step = self.lanes_at_once
        return np.vstack([self._predicted(values[i : i + step]) for i in range(0, len(values), step)]) - self.values

    def variances(self, errors: Floats) -> Floats:
        """(lanes, signals): the mean squared errors."""
        return np.asarray(errors**2 @ self.membership / self.counts + (_LEAST_NOISE * self.spreads) ** 2)

    def deviance(self, errors: Floats) -> Floats:
        """(lanes,): −2·log likelihood, for white noise of an unknown size on each signal; inf where it diverges.

        With one signal its least value is that of the squared error. With several, their units do not matter.
        """
        deviance = np.log(self.variances(errors) / self.spreads**2) @ self.counts
        return np.where(np.isfinite(deviance), deviance, np.inf)

    def weights(self, errors: Floats) -> Floats:
        """(lanes, readings): what brings each signal's errors to a mean square of 1."""
        return np.asarray(self.variances(errors)[:, self.signal_of_reading] ** -0.5)


def _starting_states(replay: Replay, parameters: Mapping[str, Floats]) -> list[Unknown]:
    equations = replay.plant.equations
    guesses = replay.resting_states(parameters, 1)[0]
    return [
        Unknown(equations.names[index].removeprefix("plant.states."), float(guess), *equations.bounds[index], scale=1.0)
        for index, guess in zip(replay.free_states, guesses, strict=True)
    ]
