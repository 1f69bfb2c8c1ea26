"""A scenario laid out in samples, for one plant or a batch."""

from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any
from zlib import crc32

import numpy as np

from tuner import caps
from tuner.arrays import Floats, Ints
from tuner.errors import InputError, unknown
from tuner.plants.plant import Plant
from tuner.spec.schema import Event, Scenario
from tuner.symbolic.numeric import evaluate


@dataclass(frozen=True, eq=False)
class Course:
    """An *epoch* runs from one sample with events to the next. A *regime* is the plant with one set of parameters."""

    name: str
    starts: Ints
    """(epochs + 1,): each epoch's first sample, then the number of samples."""
    setpoints: Floats
    """(plants, epochs, outputs)."""
    steps: Floats
    """(plants, epochs, outputs): how far each set point moves as the epoch starts; at first, from the output."""
    followed: Floats
    """Likewise: the step whose response the epoch belongs to, or 0."""
    loads: Floats
    """(1 or plants, epochs, inputs)."""
    offsets: Floats
    """(epochs, sensors)."""
    regimes: list[Plant]
    regime_of_epoch: Ints
    states: Floats
    """(plants, states), at the start."""
    inputs: Floats
    """(inputs,), before the start."""
    readings: Floats
    """(plants, sensors), before the start."""
    noise: Floats
    """(samples + 1, sensors), or one row of zeros."""
    prepared: dict[Any, Any] = field(default_factory=dict)
    """What the simulator has worked out for this course."""

    @property
    def samples(self) -> int:
        return int(self.starts[-1])

    def held(self, epoch: int, samples: int, windows: int = 1) -> "Course":
        """The course without noise or any event after this epoch, which instead lasts for `samples`.

        That time is cut into `windows` epochs of equal length.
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
            prepared={},
        )


def _sample(time: float, sample_time: float) -> int:
    """The first sample at or after a time."""
    return ceil(round(time / sample_time, 9))


def _check(scenario: Scenario, plant: Plant, place: str) -> None:
    samples = _sample(scenario.duration, plant.sample_time)
    if not 2 <= samples <= caps.SAMPLES:
        raise InputError(
            f"{place}.duration: that is {samples:.6g} sample(s), and the limits are 2 and {caps.SAMPLES}; "
            "change `duration` or `sample_time` (both are in the plant's time_unit)."
        )
    known = {
        **dict.fromkeys(("setpoint", "step", "offset"), ("output", plant.outputs)),
        "load": ("input", plant.inputs),
    }
    for number, event in enumerate(scenario.events, 1):
        if event.at >= scenario.duration:
            raise InputError(
                f"{place}.events[{number}].at: {event.at:g} is not before the end at {scenario.duration:g}; "
                "move the event or lengthen `duration`."
            )
        for name in event.parameter:
            plant.equations.require_parameter(name, f"{place}.events[{number}].parameter")
        for key, (what, names) in known.items():
            for name in getattr(event, key).keys() - set(names):
                raise InputError(f"{place}.events[{number}].{key}: {unknown(what, name, names)}")
    items = {**plant.spec.states, **plant.spec.inputs}
    for name, value in scenario.initial.items():
        if name not in items:
            raise InputError(f"{place}.initial: {unknown('state or input', name, items)}")
        if not items[name].bounds[0] <= value <= items[name].bounds[1]:
            raise InputError(f"{place}.initial.{name}: {value:g} lies outside its min and max; start within them.")


def _start(scenario: Scenario, plant: Plant) -> tuple[Floats, Floats, Floats]:
    """The states, inputs and sensed signals (then true outputs) before the first sample."""
    inputs = np.array([scenario.initial.get(name, item.nominal) for name, item in plant.spec.inputs.items()])
    states = plant.states.copy()
    for index, name in enumerate(plant.spec.states):
        states[:, index] = scenario.initial.get(name, states[:, index])
    balance = replace(plant.balance, inputs=inputs)
    if scenario.initial:
        states = balance.with_lags_settled(states)
    signals = evaluate(plant.equations.sensed + plant.equations.outputs, balance.values(states), len(plant))
    return states, inputs, signals


def _followed(steps: Floats, starts: Ints) -> Floats:
    """A response lasts until the output's next step, or the next event that is not hard on its heels.

    Otherwise a load just after a step would hide its overshoot, and one long after would count as overshoot.
    """
    soon = starts[-1] / len(steps) / 2
    followed, since = steps.copy(), np.zeros(steps.shape[1:])
    for epoch in range(1, len(steps)):
        since = np.where(steps[epoch] != 0, starts[epoch], since)
        followed[epoch] = np.where(
            steps[epoch] != 0, steps[epoch], followed[epoch - 1] * (starts[epoch] - since < soon)
        )
    return followed


def lay_out(scenario: Scenario, plant: Plant, place: str, noise_seed: int | None = None) -> Course:
    """With a `noise_seed`, the sensors are noisy if the scenario asks for it. Every candidate meets the same noise."""
    _check(scenario, plant, place)
    samples, sensors, p = _sample(scenario.duration, plant.sample_time), plant.rest.shape[1], len(plant.outputs)
    by_sample: dict[int, list[Event]] = {0: []}
    for event in sorted(scenario.events, key=lambda event: event.at):
        by_sample.setdefault(_sample(event.at, plant.sample_time), []).append(event)
    by_sample.pop(samples, None)

    setpoint, load, offset = plant.rest[:, :p].copy(), np.zeros(len(plant.inputs)), np.zeros(sensors)
    regimes, epochs = [plant], []
    for events in by_sample.values():
        for event in events:
            for name, value in event.setpoint.items():
                setpoint[:, plant.outputs.index(name)] = value
            for name, value in event.step.items():
                setpoint[:, plant.outputs.index(name)] += value
            for name, value in event.load.items():
                load[plant.inputs.index(name)] = value
            for name, value in event.offset.items():
                offset[plant.outputs.index(name)] = value
            if event.parameter:
                regimes.append(replace(regimes[-1], parameters={**regimes[-1].parameters, **event.parameter}))
        epochs.append((setpoint.copy(), load.copy(), offset.copy(), len(regimes) - 1))
    setpoints, loads, offsets, regime_of_epoch = map(np.array, zip(*epochs, strict=True))

    states, inputs, signals = _start(scenario, plant)
    noise = np.zeros((1, sensors))
    if scenario.noise and noise_seed is not None:
        noise = np.zeros((samples + 1, sensors))
        for i, (name, output) in enumerate(plant.spec.outputs.items()):
            random = np.random.default_rng([noise_seed, crc32(f"{scenario.name}/{name}".encode())])
            noise[:, i] = output.noise * random.standard_normal(samples + 1)
    steps = np.diff(setpoints, axis=0, prepend=signals[None, :, sensors:])
    steps[np.abs(steps) <= 1e-9 * np.abs(setpoints)] = 0.0
    starts = np.array([*by_sample, samples])
    return Course(
        scenario.name,
        starts,
        setpoints.swapaxes(0, 1),
        steps.swapaxes(0, 1),
        _followed(steps, starts).swapaxes(0, 1),
        loads[None],
        offsets,
        regimes,
        regime_of_epoch,
        states,
        inputs,
        signals[:, :sensors],
        noise,
    )
