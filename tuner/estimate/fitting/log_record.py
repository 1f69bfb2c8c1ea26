"""A log laid out for simulation: its inputs on an even grid, and its readings at their own times."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError, unknown
from tuner.estimate.logs import LogOptions, NamedLog, Signal, Wanted, read_named
from tuner.estimate.logs.clock import unit_in_seconds
from tuner.estimate.logs.sources import Source
from tuner.estimate.logs.timeline import interval
from tuner.plants.discrete import MOST_PERIODS
from tuner.plants.spec.plant import PlantSpec

_MOST_SAMPLES = 10_000
"""In the simulation of one log. A longer one gets longer samples."""
_SEVERAL = 1.5
"""With this many readings to a sample, they are averaged."""
_BLURRED = 0.2
"""An input is blurred if averaging it over each sample takes away this share of its variance."""
_ROUNDING = 1e-6
"""In samples."""


class LoggedSeries(NamedTuple):
    """The readings of one output or state."""

    name: str
    time: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Record:
    """One log. Times are in the plant's unit, from 0."""

    source: Source
    sample_time: float
    inputs: Floats
    """(samples, inputs), in the study's order and with the disturbances: each one's mean over each sample."""
    earlier_inputs: Floats
    """(inputs,): before the first sample."""
    logged: tuple[LoggedSeries, ...]
    """Every reading."""
    series: tuple[LoggedSeries, ...]
    """What is fitted: `logged`, or its means where several readings fall in one sample."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def duration(self) -> float:
        return len(self.inputs) * self.sample_time

    def until(self, time: float) -> "Record":
        """Its first part, for fitting. A signal without a reading by then is left out."""
        cut = [LoggedSeries(name, times[times <= time], values[times <= time]) for name, times, values in self.series]
        samples = max(2, ceil(time / self.sample_time))
        return replace(self, inputs=self.inputs[:samples], series=tuple(each for each in cut if each.time.size))


def measurable(spec: PlantSpec) -> list[str]:
    """The outputs, and then the states that no output is named after."""
    return list(dict.fromkeys([*spec.outputs, *spec.states]))


def read_record(
    source: Source, spec: PlantSpec, options: LogOptions, columns: Mapping[str, str | int], flag: str
) -> Record:
    """`columns` has the column of each signal that the log calls something else, and `flag` is what gave them."""
    for name in columns:
        if name not in spec.inputs and name not in measurable(spec):
            raise InputError(f"{flag}: {unknown('signal', name, [*spec.inputs, *measurable(spec)])}")
    wanted = Wanted(list(spec.manipulated), list(spec.disturbances), measurable(spec), columns, flag)
    log = read_named(source, options, wanted)
    notes = [note for note in log.notes if "--time-unit states it" not in note]
    warnings = [*log.warnings, *_unit_clashes(log, spec)]
    unit = _time_unit(log, spec, source, notes)
    held = {name: replace(signal, time=signal.time / unit) for name, signal in log.held.items()}
    logged = tuple(LoggedSeries(name, signal.time / unit, signal.values) for name, signal in log.measured.items())
    for name in spec.disturbances:
        if name not in held:
            nominal = spec.inputs[name].nominal
            held[name] = Signal(name, "", np.zeros(1), np.array([nominal]), nominal)
            notes.append(f"No column is called {name!r}, so that disturbance is taken to stay at {nominal:g}.")
    notes += [
        f"No column is called {name!r}, so it is not fitted." for name in spec.outputs if name not in log.measured
    ]

    duration = max(series.time[-1] for series in logged)
    intervals = [interval(each.time) for each in logged] + [interval(each.time) for each in held.values()]
    finest = min(filter(None, intervals))
    sample_time = finest * ceil(duration / finest / _MOST_SAMPLES)
    if spec.period:
        sample_time = spec.period * min(max(round(sample_time / spec.period), 1), MOST_PERIODS)
    edges = sample_time * np.arange(max(2, ceil(duration / sample_time - _ROUNDING)) + 1)
    inputs = np.column_stack([_means(held[name], edges) for name in spec.inputs])
    series = logged
    if sample_time > _SEVERAL * finest:
        series = tuple(_thinned(each, sample_time) for each in logged)
        notes.append(f"The log is fitted as means over {sample_time:.4g} {spec.time_unit}.")
    for name, means in zip(spec.inputs, inputs.T, strict=True):
        warnings += _doubts_about_input(name, held[name], means, edges, spec)
    return Record(
        source,
        sample_time,
        inputs,
        earlier_inputs=np.array([held[name].before for name in spec.inputs]),
        logged=logged,
        series=series,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _time_unit(log: NamedLog, spec: PlantSpec, source: Source, notes: list[str]) -> float:
    """The plant's unit of time, in the log's."""
    if not log.in_seconds:
        notes.append(f"Times are taken to be in the plant's unit, {spec.time_unit}; --time-unit states another.")
        return 1.0
    seconds = unit_in_seconds(spec.time_unit)
    if seconds is None:
        raise InputError(
            f"{source}: its times are in seconds, and plant.time_unit is {spec.time_unit!r}, whose length is not "
            'known; write it as "ms", "s", "min", "h" or "d".'
        )
    return seconds


def _unit_clashes(log: NamedLog, spec: PlantSpec) -> list[str]:
    def plain(unit: str) -> str:
        return unit.casefold().replace("deg", "").replace("°", "").replace(" ", "")

    units = {name: item.unit for table in (spec.states, spec.outputs, spec.inputs) for name, item in table.items()}
    return [
        f"{signal.name!r} is in {signal.unit}, and the study has {name} in {units[name]}. Values are not converted."
        for name, signal in (log.held | log.measured).items()
        if signal.unit and units[name] and plain(signal.unit) != plain(units[name])
    ]


def _means(signal: Signal, edges: Floats) -> Floats:
    """The mean of a held signal between each edge and the next, so that a move between two keeps its full effect."""
    inside = signal.time < edges[-1]
    corners = np.r_[0, signal.time[inside], edges[-1]]
    levels = np.r_[signal.before, signal.values[inside]]
    integral = np.r_[0, np.cumsum((levels - signal.before) * np.diff(corners))]
    means = signal.before + np.diff(np.interp(edges, corners, integral)) / np.diff(edges)
    return np.asarray(np.clip(means, levels.min(), levels.max()))  # Rounding must not take it below 0, under a root.


def _thinned(series: LoggedSeries, sample_time: float) -> LoggedSeries:
    _, sample, counts = np.unique(series.time // sample_time, return_inverse=True, return_counts=True)
    return LoggedSeries(
        series.name, np.bincount(sample, series.time) / counts, np.bincount(sample, series.values) / counts
    )


def _doubts_about_input(name: str, signal: Signal, means: Floats, edges: Floats, spec: PlantSpec) -> list[str]:
    doubts = []
    low, high = spec.inputs[name].bounds
    if means.min() < low or means.max() > high:
        doubts.append(
            f"{name} runs from {means.min():.4g} to {means.max():.4g}, past its min or max in the study. "
            "It acts as it was logged; check its unit."
        )
    squares = replace(signal, values=(signal.values - means.mean()) ** 2, before=(signal.before - means.mean()) ** 2)
    if np.ptp(means) > 0 and means.var() < (1 - _BLURRED) * _means(squares, edges).mean():
        doubts.append(
            f"{name} moves faster than the samples of {edges[1]:.4g} {spec.time_unit} that the fit works in. If the "
            "plant is as quick, fit a shorter part with --from and --to."
        )
    return doubts
