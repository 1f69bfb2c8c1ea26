"""A scenario laid out in samples, for one plant or a batch."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from tuner import caps
from tuner.arrays import Bools, Floats, Ints
from tuner.errors import InputError, unknown
from tuner.kernel.symbolic.numeric import evaluate
from tuner.plants.plant import Plant
from tuner.plants.signals import names_of, positions_of
from tuner.plants.spec.schema import Event, Scenario
from tuner.plants.timing import SAMPLE_DIGITS
from tuner.simulation.ramps import GradualChange, Ramp, ramp_profile, ramped_changes, staircases

_NO_STEP = 1e-9
"""A change in a set point below this share of its size is a rounding error."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """An *epoch* runs from one sample with events, or a ramp's end, to the next.

    A *regime* is the plant with one set of parameters. During a ramp, the arrays by epoch already hold its final value.
    """

    name: str
    starts: Ints
    """(epochs + 1,): each epoch's first sample, then the number of samples."""
    setpoints: Floats
    """(plants, epochs, outputs)."""
    steps: Floats
    """(plants, epochs, outputs): how far each set point moves as the epoch starts; at first, from the output."""
    followed: Floats
    """Likewise: the step, or the whole gradual change, whose response the epoch belongs to, or 0."""
    loads: Floats
    """(1 or plants, epochs, manipulated inputs and then disturbances)."""
    offsets: Floats
    """(epochs, sensors)."""
    regimes: list[Plant]
    regime_of_epoch: Ints
    states: Floats
    """(plants, states), at the start."""
    inputs: Floats
    """(manipulated inputs,), before the start."""
    readings: Floats
    """(plants, readings), before the start."""
    noise: Floats
    """(samples + 1, sensors), or one row of zeros."""
    ramps: tuple[Ramp, ...] = ()
    gradual: tuple[GradualChange, ...] = ()
    ideal: bool = False
    """Whether resolution, dead zone, backlash and stiction are left out."""
    substeps: int | None = None
    """The integration steps a sample at level 0, if they are not to follow from the plants' quickest mode."""
    prepared: dict[Any, Any] = field(default_factory=dict, init=False)
    """What the simulator has worked out for this experiment."""

    @property
    def samples(self) -> int:
        return int(self.starts[-1])

    @property
    def imperfect(self) -> bool:
        return self.regimes[0].equations.imperfect and not self.ideal

    @cached_property
    def idealised(self) -> "Experiment":
        """With ideal actuators and sensors."""
        return replace(self, ideal=True) if self.imperfect else self

    @cached_property
    def added_setpoints(self) -> Floats | None:
        """The profile by which the ramps differ from the epochs' set points, if there are any."""
        return ramp_profile([ramp for ramp in self.ramps if ramp.kind == "step"], self.setpoints.shape[2])

    @cached_property
    def added_loads(self) -> Floats | None:
        return ramp_profile([ramp for ramp in self.ramps if ramp.kind == "load"], self.loads.shape[2])

    def ramps_in(self, epoch: int) -> list[Ramp]:
        return [ramp for ramp in self.ramps if ramp.first <= self.starts[epoch] < ramp.end]

    @property
    def underway(self) -> Bools:
        """(epochs, outputs): whether a gradual change has begun, and its set point has not yet arrived."""
        return _underway(self.gradual, self.offsets.shape[0], self.setpoints.shape[2])

    def as_profile(self, values: Floats, signals: int) -> Floats:
        """A *profile* has a value for every sample: (samples, signals), or (plants, samples, signals).

        Each value is held until the next sample, and the last until the end. The result has three axes.
        """
        profile = np.asarray(values, dtype=float)
        if profile.ndim == 2:
            profile = profile[None]
        plants = len(self.states)
        if profile.ndim != 3 or len(profile) not in (1, plants) or not profile.shape[1] or profile.shape[2] != signals:
            raise ValueError(
                f"a profile needs the shape (samples, {signals}) or ({plants}, samples, {signals}), "
                f"not {np.shape(values)}"
            )
        return profile

    def held(self, epoch: int, samples: int, windows: int = 1) -> "Experiment":
        """The experiment without noise or any event after this epoch, which instead lasts for `samples`.

        That time is cut into `windows` epochs of equal length. A ramp that has begun runs its course.
        """
        epochs = np.minimum(np.arange(epoch + windows), epoch)
        cuts = self.starts[epoch] + np.arange(1, windows + 1) * (samples // windows)
        steps = self.steps[:, epochs]
        steps[:, epoch + 1 :] = 0.0
        return replace(
            self,
            starts=np.concatenate([self.starts[: epoch + 1], cuts]),
            setpoints=self.setpoints[:, epochs],
            steps=steps,
            followed=self.followed[:, epochs],
            loads=self.loads[:, epochs],
            offsets=self.offsets[epochs],
            regime_of_epoch=self.regime_of_epoch[epochs],
            noise=np.zeros_like(self.noise[:1]),
            ramps=tuple(ramp for ramp in self.ramps if ramp.first < self.starts[epoch + 1]),
        )


def _sample(time: float, sample_time: float) -> int:
    """The first sample at or after a time."""
    return ceil(round(time / sample_time, SAMPLE_DIGITS))


def _check_roles(event: Event, plant: Plant, place: str) -> None:
    for key in ("setpoint", "step"):
        for name in getattr(event, key).keys() & plant.spec.sensors.keys():
            raise InputError(
                f"{place}.{key}: {name} is a sensor, and has no set point; name a controlled output, or remove "
                f"plant.outputs.{name}.role."
            )
    for name in event.load.keys() & plant.spec.disturbances.keys():
        item = plant.spec.inputs[name]
        value = item.nominal + event.load[name]
        if not item.bounds[0] <= value <= item.bounds[1] and not np.isclose(value, item.bounds, atol=0).any():
            raise InputError(
                f"{place}.load.{name}: added to `nominal`, this makes {value:g}, which lies outside the "
                "disturbance's min and max; give the change from `nominal`."
            )


def _check_ramps(scenario: Scenario, sample_time: float, place: str) -> None:
    """Each ramp ends within the scenario, and before the next change of its signal."""
    ends: dict[tuple[str, str], float] = {}
    for number, event in sorted(enumerate(scenario.events, 1), key=lambda pair: pair[1].at):
        end = event.at + event.over
        if _sample(end, sample_time) > _sample(scenario.duration, sample_time):
            raise InputError(
                f"{place}.events[{number}].over: the ramp would end at {end:g}, after the scenario does at "
                f"{scenario.duration:g}; shorten `over` or lengthen `duration`."
            )
        changed = [("set point of", name) for name in {**event.setpoint, **event.step}]
        changed += [("load on", name) for name in event.load]
        for signal in changed:
            if _sample(event.at, sample_time) < _sample(ends.get(signal, 0.0), sample_time):
                raise InputError(
                    f"{place}.events[{number}].at: the {' '.join(signal)} is on a ramp until {ends[signal]:g}; move "
                    "this event to that time or later, or shorten the ramp's `over`."
                )
            ends[signal] = end


def _check(scenario: Scenario, plant: Plant, place: str) -> None:
    samples = _sample(scenario.duration, plant.sample_time)
    if not 2 <= samples <= caps.SAMPLES:
        raise InputError(
            f"{place}.duration: that is {samples:.6g} sample(s), and the limits are 2 and {caps.SAMPLES}; "
            "change `duration` or `sample_time` (both are in the plant's time_unit)."
        )
    known = {
        "setpoint": ("output", plant.outputs),
        "step": ("output", plant.outputs),
        "offset": ("output", [*plant.outputs, *plant.spec.sensors]),
        "load": ("input", names_of(plant.signals.inputs)),
    }
    for number, event in enumerate(scenario.events, 1):
        if event.at >= scenario.duration:
            raise InputError(
                f"{place}.events[{number}].at: {event.at:g} is not before the end at {scenario.duration:g}; "
                "move the event or lengthen `duration`."
            )
        for name in event.parameter:
            plant.equations.require_parameter(name, f"{place}.events[{number}].parameter")
        _check_roles(event, plant, f"{place}.events[{number}]")
        for key, (what, names) in known.items():
            for name in getattr(event, key).keys() - set(names):
                raise InputError(f"{place}.events[{number}].{key}: {unknown(what, name, names)}")
    _check_ramps(scenario, plant.sample_time, place)
    items = plant.spec.states | plant.spec.manipulated
    for name, value in scenario.initial.items():
        if name in plant.spec.disturbances:
            raise InputError(f"{place}.initial.{name}: a disturbance starts at its `nominal`; move it with a `load`.")
        if name not in items:
            raise InputError(f"{place}.initial: {unknown('state or input', name, items)}")
        if not items[name].bounds[0] <= value <= items[name].bounds[1]:
            raise InputError(f"{place}.initial.{name}: {value:g} lies outside its min and max; start within them.")


class _Start(NamedTuple):
    """The plants before the first sample. The first three are as in `Experiment`."""

    states: Floats
    inputs: Floats
    readings: Floats
    outputs: Floats
    """(plants, outputs): the true ones."""


def earlier_inputs(plant: Plant, commands: Floats) -> Floats:
    """What has driven the plant before the start, under these commands: the actuators, then the disturbances."""
    positions = (plant.origin or plant).positions(commands)[0] if plant.equations.imperfect else commands
    return np.concatenate([positions, plant.nominal_disturbances])


def _start(scenario: Scenario, plant: Plant) -> _Start:
    inputs = np.array([scenario.initial.get(name, plant.spec.inputs[name].nominal) for name in plant.inputs])
    states = plant.states.copy()
    for index, name in enumerate(plant.spec.states):
        if name in scenario.initial:
            states[:, index] = scenario.initial[name]
    balance = replace(plant.balance, inputs=earlier_inputs(plant, inputs))
    if scenario.initial:
        states = balance.with_lags_settled(states)
    outputs = evaluate(plant.equations.outputs, balance.values(states), len(plant))
    return _Start(states, inputs, balance.readings(states), outputs)


def _underway(gradual: Sequence[GradualChange], epochs: int, outputs: int) -> Bools:
    underway = np.zeros((epochs, outputs), dtype=bool)
    for change in gradual:
        underway[change.steps.start : change.arrival, change.output] = True
    return underway


def _followed(steps: Floats, starts: Ints, eventful: Bools, gradual: Sequence[GradualChange]) -> Floats:
    """A response lasts until the output's next step, or the next event that is not hard on its heels.

    Otherwise a load just after a step would hide its overshoot, and one long after would count as overshoot.
    A gradual change counts as one step of its whole size, made when its set point arrives.
    """
    moves = steps.copy()
    for output, epochs, arrival in gradual:
        # A step that comes just as a ramp ends takes its place.
        if arrival in epochs or (arrival < len(steps) and not steps[arrival, :, output].any()):
            moves[arrival, :, output] = steps[epochs, :, output].sum(axis=0)
    underway = _underway(gradual, len(steps), steps.shape[2])
    half_a_mean_epoch = starts[-1] / eventful.sum() / 2
    followed = np.where(underway[:, None], 0.0, moves)
    last_step_start = np.zeros(steps.shape[1:])
    for epoch in range(1, len(steps)):
        stepped = (moves[epoch] != 0) | underway[epoch]
        last_step_start = np.where(stepped, starts[epoch], last_step_start)
        goes_on = (starts[epoch] - last_step_start < half_a_mean_epoch) | ~eventful[epoch]
        followed[epoch] = np.where(stepped, followed[epoch], np.where(goes_on, followed[epoch - 1], 0.0))
    return followed


class _Epoch(NamedTuple):
    setpoints: Floats
    """(plants, outputs)."""
    loads: Floats
    offsets: Floats
    regime: int


def _ramps(event: Event, sample_time: float, steps: Floats, loads: Floats) -> list[Ramp]:
    """Those of an event that changes the set points by `steps` (plants, outputs), and the loads by `loads`."""
    first, end = _sample(event.at, sample_time), _sample(event.at + event.over, sample_time)
    if first == end:
        return []
    times = event.at / sample_time, event.over / sample_time, first, end
    ramps = [Ramp("step", output, sizes, *times) for output, sizes in enumerate(steps.T) if sizes.any()]
    return ramps + [Ramp("load", source, np.array([size]), *times) for source, size in enumerate(loads) if size]


def _epochs(events_by_epoch: Iterable[list[Event]], plant: Plant) -> tuple[list[_Epoch], list[Plant], list[Ramp]]:
    """What holds in each epoch, the regimes, and the ramps."""
    signals = plant.signals
    inputs = {signal.name: signal.position for signal in signals.inputs}
    outputs = {signal.name: signal.position for signal in signals.controlled + signals.measured_outputs}
    setpoints = plant.rest[:, positions_of(signals.controlled)]
    loads = np.zeros(len(signals.inputs))
    offsets = np.zeros(len(signals.sensors))
    regimes = [plant]
    epochs = []
    ramps: list[Ramp] = []
    for events in events_by_epoch:
        for event in events:
            setpoints_before, loads_before = setpoints.copy(), loads.copy()
            for name, value in event.setpoint.items():
                setpoints[:, outputs[name]] = value
            for name, value in event.step.items():
                setpoints[:, outputs[name]] += value
            for name, value in event.load.items():
                loads[inputs[name]] = value
            ramps += _ramps(event, plant.sample_time, setpoints - setpoints_before, loads - loads_before)
            for name, value in event.offset.items():
                if name in outputs:  # Otherwise the controller does not use that sensor.
                    offsets[outputs[name]] = value
            if event.parameter:
                regimes.append(replace(regimes[-1], parameters={**regimes[-1].parameters, **event.parameter}))
        epochs.append(_Epoch(setpoints.copy(), loads.copy(), offsets.copy(), len(regimes) - 1))
    return epochs, regimes, ramps


def _noise(scenario: Scenario, plant: Plant, samples: int, seed: int | None) -> Floats:
    signals = plant.signals
    if not scenario.noise or seed is None:
        return np.zeros((1, len(signals.sensors)))
    noise = np.zeros((samples + 1, len(signals.sensors)))
    for signal in signals.controlled + signals.measured_outputs:
        random = np.random.default_rng([seed, crc32(f"{scenario.name}/{signal.name}".encode())])
        noise[:, signal.position] = plant.spec.outputs[signal.name].noise * random.standard_normal(samples + 1)
    return noise


def lay_out(scenario: Scenario, plant: Plant, place: str, noise_seed: int | None = None) -> Experiment:
    """With a `noise_seed`, the sensors are noisy if the scenario asks for it. Every candidate meets the same noise."""
    _check(scenario, plant, place)
    samples = _sample(scenario.duration, plant.sample_time)
    by_sample: dict[int, list[Event]] = {0: []}
    for event in sorted(scenario.events, key=lambda event: event.at):
        by_sample.setdefault(_sample(event.at, plant.sample_time), []).append(event)
        by_sample.setdefault(_sample(event.at + event.over, plant.sample_time), [])
    by_sample.pop(samples, None)
    by_sample = dict(sorted(by_sample.items()))
    starts = np.array([*by_sample, samples])
    epochs, regimes, ramps = _epochs(by_sample.values(), plant)

    start = _start(scenario, plant)
    setpoints = np.array([epoch.setpoints for epoch in epochs])
    steps = np.diff(setpoints, axis=0, prepend=start.outputs[None])
    steps[np.abs(steps) <= _NO_STEP * np.abs(setpoints)] = 0.0
    gradual = list(ramped_changes(ramps, starts))
    sudden = np.where(_underway(gradual, len(steps), steps.shape[2]), 0.0, steps[:, 0])
    gradual += staircases(sudden, starts, plant)
    eventful = np.array([sample == 0 or bool(events) for sample, events in by_sample.items()])
    return Experiment(
        name=scenario.name,
        starts=starts,
        setpoints=setpoints.swapaxes(0, 1),
        steps=steps.swapaxes(0, 1),
        followed=_followed(steps, starts, eventful, gradual).swapaxes(0, 1),
        loads=np.array([[epoch.loads for epoch in epochs]]),
        offsets=np.array([epoch.offsets for epoch in epochs]),
        regimes=regimes,
        regime_of_epoch=np.array([epoch.regime for epoch in epochs]),
        states=start.states,
        inputs=start.inputs,
        readings=start.readings,
        noise=_noise(scenario, plant, samples, noise_seed),
        ramps=tuple(ramps),
        gradual=tuple(gradual),
    )
