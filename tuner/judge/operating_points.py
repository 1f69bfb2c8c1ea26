"""The steady states that the scenarios ask for: one after each event, and some along each ramp."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.continuation import SteadyStates, on_all_inputs, on_any_branch, reach
from tuner.plants.plant import Plant
from tuner.simulation.experiment import Experiment
from tuner.text import listed, quantity

Steering = tuple[tuple[float, ...], ...]
"""The directions in which a controller moves the scaled inputs to hold its set points, as a projection matrix."""

_NEARLY_STEADY = 1e-8
"""A frequency, in radians a sample, at which a controller's integral outweighs its other terms."""
_COLLAPSED = 0.05
"""A gain that falls to this share of the last steady state's may be zero, but for rounding."""
_JUST_SHORT = (0.002, 0.004)
"""As shares of the way from the last steady state."""
_SAME_SLOPE = 0.1
_PLACES_ON_A_RAMP = 16
"""A ramp is cut into this many parts, and the limits hold where they meet."""


@dataclass(frozen=True)
class OperatingPoint:
    scenario: str
    tuning: bool
    epoch: int
    words: str
    """As in "at level 0.5"."""
    steady: SteadyStates
    linear: Plant | None
    """The plant whose linear model is checked; None where there is an `obstacle`."""
    on_the_way: bool = False
    """Whether a ramp only passes through it."""

    @property
    def obstacle(self) -> str | None:
        """Why no limit can be checked here, if that is so."""
        if not self.steady.reachable[0]:
            return why_unreachable(self.steady)
        return None if self.linear else "the plant's gain is zero or its slopes are infinite there"


def why_unreachable(steady: SteadyStates) -> str:
    """Of the first plant."""
    if not steady.plant.at_rest[0]:
        return "none was found on any branch"
    needs = []
    for (name, item), command in zip(steady.plant.spec.manipulated.items(), steady.commands[0], strict=True):
        nearest = np.clip(command, *item.bounds)
        if nearest != command:
            end = "max" if command > nearest else "min"
            needs.append(f"{name} at {quantity(command, item.unit, 3)} (its {end} is {quantity(nearest)})")
    return f"it needs {listed(needs)}"


def any_input(wired: WiredPlant) -> Steering:
    return tuple(map(tuple, np.eye(len(wired.plant.inputs)).tolist()))


def steering(wired: WiredPlant, controller: Controller) -> Steering:
    """With more inputs than outputs, a set point has many steady states, and the controller picks one of them."""
    inputs, outputs = len(wired.plant.inputs), len(wired.plant.outputs)
    projection = np.eye(inputs)
    if inputs > outputs:
        law = wired.feedback(controller).item(0)
        if all(np.isfinite(matrix).all() for matrix in law):
            gain = law.at(np.exp(1j * _NEARLY_STEADY))[:, :outputs]
            columns = gain / np.maximum(np.abs(gain).max(axis=0), 1e-300)
            projection = (columns @ np.linalg.pinv(columns, rcond=1e-9)).real
    # Rounded, so that controllers which are much alike share their steady states.
    return tuple(map(tuple, (np.round(projection, 2) + 0.0).tolist()))


def directions(steering: Steering) -> Floats:
    """As orthonormal columns."""
    values, vectors = np.linalg.eigh(np.array(steering))
    return np.asarray(vectors[:, values > 0.5])


def place_words(nominal: Plant, steady: SteadyStates) -> str:
    spec, outputs, loads = nominal.spec, steady.outputs[0], steady.loads[0]
    moved = ~np.isclose(outputs, nominal.rest[0, : len(outputs)], rtol=1e-9, atol=0)
    levels = [
        f"{name} {quantity(value, item.unit)}"
        for (name, item), value, is_new in zip(spec.controlled.items(), outputs, moved, strict=True)
        if is_new
    ]
    conditions = [
        f"a load of {quantity(load, item.unit)} on {name}"
        for (name, item), load in zip((spec.manipulated | spec.disturbances).items(), loads, strict=True)
        if load
    ]
    conditions += [
        f"{name} = {quantity(np.ravel(value)[0])}"
        for name, value in steady.plant.parameters.items()
        if value != nominal.parameters[name]
    ]
    place = f"at {listed(levels)}" if levels else "at the start"
    return f"{place} with {listed(conditions)}" if conditions else place


def _weakest_gain(plant: Plant, moves: Floats) -> float:
    """Of the scaled plant near rest, along the directions in which the inputs move."""
    by_delayed_input = plant.scaled.item(0).at(1j * _NEARLY_STEADY)[: len(plant.outputs)]
    gain = by_delayed_input @ on_all_inputs(plant, moves)[plant.equations.input_sources]
    return float(np.linalg.svd(gain, compute_uv=False).min(initial=np.inf))


def _linear_model(last: SteadyStates, steady: SteadyStates, moves: Floats) -> Plant | None:
    """The plant whose linear model stands for a steady state, if any does.

    At a state's limit or the edge of a dead band, the slopes are those of the flat side or are infinite. The model is
    then taken just short of the steady state, provided that it no longer changes there.
    """
    plant = steady.plant
    if not steady.reachable[0]:
        return None
    gain = _weakest_gain(plant, moves) if plant.smooth[0] else 0.0
    if gain > _COLLAPSED * _weakest_gain(last.plant, moves):
        return plant
    near, further = (
        reach(
            last, steady.outputs + share * (last.outputs - steady.outputs), steady.loads, plant.parameters, moves
        ).plant
        for share in _JUST_SHORT
    )
    if not all(item.at_rest[0] and item.smooth[0] for item in (near, further)):
        return plant if gain else None
    if gain > _weakest_gain(near, moves) / 2:  # The gain is low here, but truly so.
        return plant
    steady_slopes = np.isclose(near.slopes.a, further.slopes.a, rtol=_SAME_SLOPE, atol=1e-3 / plant.sample_time).all()
    steady_gain = np.isclose(_weakest_gain(near, moves), _weakest_gain(further, moves), rtol=_SAME_SLOPE, atol=0)
    return near if steady_slopes and steady_gain and _weakest_gain(near, moves) > 0 else None


class _Demand(NamedTuple):
    epoch: int
    on_the_way: bool
    setpoints: Floats
    """(1, outputs)."""
    loads: Floats


def _demands(experiment: Experiment) -> Iterator[_Demand]:
    """In the order of time. A linear plant is the same all along a ramp, so only a nonlinear one is stopped there."""
    linear = experiment.regimes[0].equations.wholly_linear
    for epoch, (first, end) in enumerate(pairwise(experiment.starts.tolist())):
        ramps = [] if linear else experiment.ramps_in(epoch)
        stops = {round(stop) for ramp in ramps for stop in np.linspace(ramp.first, ramp.end, _PLACES_ON_A_RAMP + 1)}
        for sample in sorted(stop for stop in stops if first <= stop < end):
            values = {"step": experiment.setpoints[:, epoch].copy(), "load": experiment.loads[:, epoch].copy()}
            for ramp in ramps:
                values[ramp.kind][:, ramp.position] -= ramp.sizes * ramp.to_come(sample)
            yield _Demand(epoch, True, values["step"], values["load"])
        yield _Demand(epoch, False, experiment.setpoints[:, epoch], experiment.loads[:, epoch])


def _along(experiment: Experiment, plant: Plant, moves: Floats) -> Iterator[tuple[_Demand, SteadyStates, Plant | None]]:
    """Each steady state of an experiment, from the last sound one before it; with its linear model."""
    last = SteadyStates.at_start(plant)
    known: dict[tuple[bytes, bytes, int], tuple[SteadyStates, Plant | None]] = {
        (last.outputs.tobytes(), last.loads.tobytes(), 0): (last, plant)
    }
    for demand in _demands(experiment):
        regime = int(experiment.regime_of_epoch[demand.epoch])
        # The controller holds what the sensor reads, so a sensor's offset moves the true output the other way.
        outputs = demand.setpoints - experiment.offsets[demand.epoch, : len(plant.outputs)]
        key = outputs.tobytes(), demand.loads.tobytes(), regime
        if key not in known:
            steady = reach(last, outputs, demand.loads, experiment.regimes[regime].parameters, moves)
            steady = steady if demand.on_the_way else on_any_branch(steady, moves)
            known[key] = steady, _linear_model(last, steady, moves)
        steady, linear = known[key]
        yield demand, steady, linear
        if linear is steady.plant:
            last = steady


def steady_states_in_turn(experiment: Experiment, moves: Floats) -> Iterator[SteadyStates]:
    """For each epoch of an experiment on a batch of plants, as `operating_points` gives them for the model."""
    last = SteadyStates.at_start(experiment.regimes[0])
    for epoch, regime in enumerate(experiment.regime_of_epoch):
        outputs = experiment.setpoints[:, epoch] - experiment.offsets[epoch, : last.outputs.shape[1]]
        loads = np.broadcast_to(experiment.loads[:, epoch], last.loads.shape)
        steady = on_any_branch(reach(last, outputs, loads, experiment.regimes[regime].parameters, moves), moves)
        yield steady
        last = last.where(steady.reachable & steady.plant.smooth, steady)


@lru_cache(maxsize=16)
def operating_points(wired: WiredPlant, steering: Steering) -> list[OperatingPoint]:
    """In the order of the scenarios and their epochs. The plant is wired with the outputs' sensors alone."""
    points = []
    for scenario, experiment in zip(wired.spec.scenario, wired.all_experiments, strict=True):
        tuning = scenario.use == "tune"
        for demand, steady, linear in _along(experiment, wired.plant, directions(steering)):
            if linear or not demand.on_the_way:
                words = place_words(wired.plant, steady)
                points.append(
                    OperatingPoint(scenario.name, tuning, demand.epoch, words, steady, linear, demand.on_the_way)
                )
    return points
