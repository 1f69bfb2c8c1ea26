"""The steady states that a scenario asks for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import root

from benchmarks.seeded.model import Demand, Event, Floats, Model, Scenario, Values

CONTINUATION_STEPS = 10
STEADY_RESIDUAL = 1e-8
DIFFERENCE_STEP = 1e-6
SAMPLE_DIGITS = 9
"""A count of samples is rounded to these decimals, so that 0.3/0.1 is 3."""


def column(signals: Sequence[Any], setting: str) -> Floats:
    return np.array([getattr(signal, setting) for signal in signals], dtype=float)


def in_samples(time: float, sample_time: float) -> float:
    return round(time / sample_time, SAMPLE_DIGITS)


@dataclass(frozen=True)
class SteadyState:
    states: Floats
    inputs: Floats
    """With the loads added."""
    parameters: Values


class Equations:
    """A model's rates, with the built-in parameters `<input>.gain` and `<signal>.delay`.

    For runs side by side, each parameter is an array, and the states and inputs have a first axis of runs.
    """

    def __init__(self, model: Model, parameters: Values) -> None:
        self.model = model
        self.parameters = parameters
        self.nominal = column(model.inputs, "nominal")
        self.gains = np.array([parameters[f"{signal.name}.gain"] for signal in model.inputs]).T
        self.input_delays = np.array([parameters[f"{signal.name}.delay"] for signal in model.inputs]).T
        self.output_delays = np.array([parameters[f"{signal.name}.delay"] for signal in model.outputs]).T
        self.input_lags = column(model.inputs, "lag")
        self.output_lags = column(model.outputs, "lag")
        self.lagged_inputs = np.flatnonzero(self.input_lags)
        self.lagged_outputs = np.flatnonzero(self.output_lags)
        self.plant_part = slice(0, len(model.states))
        self.actuator_part = slice(self.plant_part.stop, self.plant_part.stop + len(self.lagged_inputs))
        self.sensor_part = slice(self.actuator_part.stop, None)

    def bare_rates(self, states: Floats, inputs: Floats) -> Floats:
        """Of the plant without its lags."""
        acting = self.nominal + self.gains * (inputs - self.nominal)
        return np.asarray(self.model.rates(states.T, acting.T, self.parameters), dtype=float).T

    def true_outputs(self, states: Floats) -> Floats:
        return np.array(self.model.values(states[..., self.plant_part].T, self.parameters), dtype=float).T

    def with_lags(self, steady: SteadyState) -> Floats:
        """The whole state at rest: the plant's, then the actuators' lags, then the sensors' lags."""
        outputs = self.true_outputs(steady.states)
        return np.concatenate([steady.states, steady.inputs[self.lagged_inputs], outputs[self.lagged_outputs]])

    def rates(self, whole: Floats, inputs: Floats) -> Floats:
        """Of the whole state. The inputs are those that have passed their dead times."""
        acting, lags = inputs, []
        if self.lagged_inputs.size:
            acting = inputs.copy()
            acting[..., self.lagged_inputs] = whole[..., self.actuator_part]
            lags.append((inputs - acting)[..., self.lagged_inputs] / self.input_lags[self.lagged_inputs])
        if self.lagged_outputs.size:
            unread = self.true_outputs(whole)[..., self.lagged_outputs] - whole[..., self.sensor_part]
            lags.append(unread / self.output_lags[self.lagged_outputs])
        return np.concatenate([self.bare_rates(whole[..., self.plant_part], acting), *lags], axis=-1)

    def readings(self, whole: Floats) -> Floats:
        """Ahead of the sensors' dead times."""
        readings = self.true_outputs(whole)
        readings[..., self.lagged_outputs] = whole[..., self.sensor_part]
        return readings


def nominal_parameters(model: Model) -> Values:
    gains = {f"{signal.name}.gain": 1.0 for signal in model.inputs}
    delays = {f"{signal.name}.delay": signal.delay for signal in (*model.inputs, *model.outputs)}
    return {**model.parameters, **gains, **delays}


def blend(old: Values, new: Values, share: float) -> Values:
    return {name: value + share * (new[name] - value) for name, value in old.items()}


def jacobian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """By central differences."""
    nudges = np.diag(DIFFERENCE_STEP * np.maximum(np.abs(point), 1))
    slopes = [(function(point + nudge) - function(point - nudge)) / (2 * nudge.sum()) for nudge in nudges]
    return np.transpose(slopes)


def follow(residual: Callable[[Floats, float], Floats], unknowns: Floats) -> Floats | None:
    """Follow a root of `residual(unknowns, share)` as the share goes from 0 to 1. None if the branch ends."""

    # SciPy's own differences shrink with the unknown, and so fail where it passes close to 0.
    def slopes(point: Floats, share: float) -> Floats:
        return jacobian(lambda nudged: residual(nudged, share), point)

    for share in np.linspace(0, 1, CONTINUATION_STEPS + 1):
        # An integrating state has no single root, and must stay where it is.
        if np.abs(residual(unknowns, share)).max() > STEADY_RESIDUAL:
            unknowns = root(residual, unknowns, args=(share,), method="lm", jac=slopes, tol=1e-13).x
        if not np.abs(residual(unknowns, share)).max() <= STEADY_RESIDUAL:
            return None
    return unknowns


def resting_state(model: Model, changes: Values) -> SteadyState:
    """With the inputs at nominal, and these parameters changed."""
    inputs = column(model.inputs, "nominal")
    nominal = nominal_parameters(model)
    parameters = {**nominal, **changes}

    def residual(states: Floats, share: float) -> Floats:
        return Equations(model, blend(nominal, parameters, share)).bare_rates(states, inputs)

    states = follow(residual, column(model.states, "initial"))
    if states is None:
        raise ValueError(f"The plant has no steady state with {changes}.")
    return SteadyState(states, inputs, parameters)


def resting_demand(model: Model, start: SteadyState) -> Demand:
    outputs = np.array(model.values(start.states, start.parameters), dtype=float)
    return Demand(outputs, np.zeros(len(model.inputs)), np.zeros(len(model.outputs)), start.parameters)


def demanded_state(model: Model, before: SteadyState, demand: Demand) -> SteadyState | None:
    """Where every sensor reads its set point, on the branch of `before`. None if it is out of reach."""
    order = len(model.states)
    old_outputs = np.asarray(model.values(before.states, before.parameters))
    new_outputs = demand.setpoints - demand.offsets

    def residual(unknowns: Floats, share: float) -> Floats:
        equations = Equations(model, blend(before.parameters, demand.parameters, share))
        states, inputs = unknowns[:order], unknowns[order:]
        wanted = old_outputs + share * (new_outputs - old_outputs)
        return np.concatenate([equations.bare_rates(states, inputs), equations.true_outputs(states) - wanted])

    def within(values: Floats, signals: Sequence[Any]) -> bool:
        return bool(np.all((column(signals, "min") <= values) & (values <= column(signals, "max"))))

    unknowns = follow(residual, np.concatenate([before.states, before.inputs]))
    if unknowns is None:
        return None
    states, inputs = unknowns[:order], unknowns[order:]
    if not within(states, model.states) or not within(inputs - demand.loads, model.inputs):
        return None
    return SteadyState(states, inputs, demand.parameters)


def reserve_by_reach(model: Model, demand: Demand) -> float:
    """For a plant that can be held wherever it has a steady state within its limits: 1 if it has, and otherwise −1."""
    return -1.0 if demanded_state(model, resting_state(model, {}), demand) is None else 1.0


def steady_states(model: Model, start: SteadyState, scenario: Scenario) -> Iterator[tuple[Event, SteadyState]]:
    """The one after each event, if the inputs can reach it."""
    steady = start
    demand = resting_demand(model, start)
    for event in scenario.events:
        demand = demand.after(event, model)
        reached = demanded_state(model, steady, demand)
        if reached is not None:
            steady = reached
            yield event, steady
