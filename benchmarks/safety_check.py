"""A second opinion on `ok` designs, by SciPy and python-control. It reads only the public result.

A nonlinear controller is checked by its linear estimate at rest and by its traces, not over all amplitudes.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from itertools import pairwise, product
from math import ceil, floor
from typing import Any

import control
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import odeint
from scipy.linalg import expm, schur
from scipy.optimize import root

from benchmarks.seeded_plants import Event, Floats, Input, Model, Output, Plant, Scenario, Values
from tuner import Candidate

Complexes = NDArray[np.complex128]

ALLOWANCE = 1.005
"""A figure may be this many times its limit."""
DEFAULT_MS_WORST_FACTOR = 1.5
DEFAULT_MODEL_ERROR = 0.1

CONTINUATION_STEPS = 10
STEADY_RESIDUAL = 1e-8
DIFFERENCE_STEP = 1e-6
SAMPLE_DIGITS = 9
"""A count of samples is rounded to these decimals, so that 0.3/0.1 is 3."""

ANGLES = np.union1d(np.geomspace(1e-6, np.pi, 400), np.linspace(0.01, np.pi, 200))
"""Frequencies, in radians a sample."""
LIGHT_DAMPING = 0.1
AROUND_A_POLE = np.linspace(-3, 3, 13)
"""Frequencies added around a lightly damped pole, in multiples of its distance from the unit circle."""
ZOOM_POINTS = 21

SWING_SIZE = 0.02
"""The smallest swing that counts, from peak to peak, as a share of the output's scale."""
SWING_KEPT = 0.95
"""A swing lasts if it keeps this share of its size from one window to the next."""
SWING_CROSSINGS = 3
"""A swing crosses its middle at least this often in each window. A drift does not."""
SIMULATED_DURATIONS = 2
"""A simulation goes on past the scenario's end, to this multiple of its duration."""


class Group(Enum):
    """Why a linear plant is checked."""

    START = "start"
    TUNING = "tuning"
    VALIDATION = "validation"
    MODEL_ERROR = "model error"
    UNCERTAINTY = "uncertainty"


@dataclass(frozen=True)
class Limits:
    """A limit that is not set is infinite."""

    ms: float
    mt: float
    noise_gain: float
    ms_worst: float
    gain_error: float
    time_error: float

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> "Limits":
        """From a result's `document["limits"]`."""

        def number(key: str, default: float) -> float:
            value = table.get(key)
            if isinstance(value, str):
                return float(value.removesuffix("%")) / 100
            return default if value is None else float(value)

        return cls(
            ms=table["ms"],
            mt=number("mt", np.inf),
            noise_gain=number("noise_gain", np.inf),
            ms_worst=number("ms_worst", DEFAULT_MS_WORST_FACTOR * table["ms"]),
            gain_error=number("gain_error", DEFAULT_MODEL_ERROR),
            time_error=number("time_error", DEFAULT_MODEL_ERROR),
        )

    def on(self, group: Group) -> dict[str, float]:
        """The limits that hold for a group, by the name of the peak."""
        if group not in (Group.START, Group.TUNING):
            return {"ms": self.ms_worst}
        limits = {"ms": self.ms, "mt": self.mt, "noise_gain": self.noise_gain}
        return {name: limit for name, limit in limits.items() if np.isfinite(limit)}


def column(signals: Sequence[Any], setting: str) -> Floats:
    return np.array([getattr(signal, setting) for signal in signals], dtype=float)


def in_samples(time: float, sample_time: float) -> float:
    return round(time / sample_time, SAMPLE_DIGITS)


# Steady states.


@dataclass(frozen=True)
class Demand:
    """What the events so far ask of the loop."""

    setpoints: Floats
    loads: Floats
    offsets: Floats
    parameters: Values

    def after(self, event: Event, model: Model) -> "Demand":
        def updated(values: Floats, signals: Sequence[Input | Output], changes: Values) -> Floats:
            return np.array([changes.get(signal.name, value) for signal, value in zip(signals, values, strict=True)])

        steps = updated(np.zeros(len(model.outputs)), model.outputs, event.step)
        return Demand(
            setpoints=self.setpoints + steps,
            loads=updated(self.loads, model.inputs, event.load),
            offsets=updated(self.offsets, model.outputs, event.offset),
            parameters={**self.parameters, **event.parameter},
        )


@dataclass(frozen=True)
class SteadyState:
    states: Floats
    inputs: Floats
    """With the loads added."""
    parameters: Values


class Equations:
    """A model's rates, with the built-in parameters `<input>.gain` and `<signal>.delay`."""

    def __init__(self, model: Model, parameters: Values) -> None:
        self.model = model
        self.parameters = parameters
        self.nominal = column(model.inputs, "nominal")
        self.gains = np.array([parameters[f"{signal.name}.gain"] for signal in model.inputs])
        self.input_delays = np.array([parameters[f"{signal.name}.delay"] for signal in model.inputs])
        self.output_delays = np.array([parameters[f"{signal.name}.delay"] for signal in model.outputs])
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
        return np.asarray(self.model.rates(states, acting, self.parameters), dtype=float)

    def true_outputs(self, states: Floats) -> Floats:
        return np.array(self.model.values(states[self.plant_part]), dtype=float)

    def with_lags(self, steady: SteadyState) -> Floats:
        """The whole state at rest: the plant's, then the actuators' lags, then the sensors' lags."""
        outputs = self.true_outputs(steady.states)
        return np.concatenate([steady.states, steady.inputs[self.lagged_inputs], outputs[self.lagged_outputs]])

    def rates(self, whole: Floats, inputs: Floats) -> Floats:
        """Of the whole state. The inputs are those that have passed their dead times."""
        acting = inputs.copy()
        acting[self.lagged_inputs] = whole[self.actuator_part]
        actuators = (inputs - acting)[self.lagged_inputs] / self.input_lags[self.lagged_inputs]
        unread = self.true_outputs(whole)[self.lagged_outputs] - whole[self.sensor_part]
        sensors = unread / self.output_lags[self.lagged_outputs]
        return np.concatenate([self.bare_rates(whole[self.plant_part], acting), actuators, sensors])

    def readings(self, whole: Floats) -> Floats:
        """Ahead of the sensors' dead times."""
        readings = self.true_outputs(whole)
        readings[self.lagged_outputs] = whole[self.sensor_part]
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
    outputs = np.array(model.values(start.states), dtype=float)
    return Demand(outputs, np.zeros(len(model.inputs)), np.zeros(len(model.outputs)), start.parameters)


def demanded_state(model: Model, before: SteadyState, demand: Demand) -> SteadyState | None:
    """Where every sensor reads its set point, on the branch of `before`. None if it is out of reach."""
    order = len(model.states)
    old_outputs = np.asarray(model.values(before.states))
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


# Linear plants.


@dataclass(frozen=True)
class Linear:
    """A continuous plant in deviations, with its lags, and with its signals divided by their scales."""

    a: Floats
    b: Floats
    c: Floats
    input_delays: Floats
    output_delays: Floats

    def with_error(self, gains: Sequence[float], time_scale: float) -> "Linear":
        """G(s) becomes G(time_scale·s)·diag(gains)."""
        return replace(
            self,
            a=self.a / time_scale,
            b=self.b * np.array(gains) / time_scale,
            input_delays=self.input_delays * time_scale,
            output_delays=self.output_delays * time_scale,
        )


def linearise(model: Model, steady: SteadyState) -> Linear:
    equations = Equations(model, steady.parameters)
    whole = equations.with_lags(steady)
    a = jacobian(lambda states: equations.rates(states, steady.inputs), whole)
    b = jacobian(lambda inputs: equations.rates(whole, inputs), steady.inputs)
    c = jacobian(equations.readings, whole)
    scaled_b = b * column(model.inputs, "scale")
    scaled_c = c / column(model.outputs, "scale")[:, None]
    return Linear(a, scaled_b, scaled_c, equations.input_delays, equations.output_delays)


def sample(plant: Linear, sample_time: float) -> control.StateSpace:
    """The exact sampled plant, with held inputs and any dead times.

    Its state is the plant's, then each input's past values, then each output's readings that are still on their way.
    Every signal below is a matrix over [that state; the inputs now].
    """
    order, input_count = plant.b.shape
    input_delays = [in_samples(delay, sample_time) for delay in plant.input_delays]
    output_delays = [in_samples(delay, sample_time) for delay in plant.output_delays]
    sizes = [order, *(ceil(delay) for delay in input_delays + output_delays)]
    states, *queues, inputs = np.split(np.eye(sum(sizes) + input_count), np.cumsum(sizes))
    histories = [np.vstack([inputs[j], queues[j]]) for j in range(input_count)]
    generator = sample_time * np.block([[plant.a, plant.b], [np.zeros((input_count, order + input_count))]])

    def states_after(share: float) -> Floats:
        """The plant's state, this share of a sample from now."""
        switches = {delay % 1 for delay in input_delays if delay % 1 < share}
        moved = states
        for begin, end in pairwise(sorted({0.0, share, *switches})):
            ages = [-floor((begin + end) / 2 - delay) for delay in input_delays]
            held = [history[age] for history, age in zip(histories, ages, strict=True)]
            moved = expm(generator * (end - begin))[:order] @ np.vstack([moved, *held])
        return moved

    updates = [states_after(1.0), *(history[:-1] for history in histories)]
    readings = []
    for row, delay, queue in zip(plant.c, output_delays, queues[input_count:], strict=True):
        # A reading that is 2.3 samples old was taken 0.7 of a sample after the instant 3 samples ago.
        line = np.vstack([row @ states_after(ceil(delay) - delay), queue])
        updates.append(line[:-1])
        readings.append(line[-1])
    a, b = np.hsplit(np.vstack(updates), [sum(sizes)])
    c, d = np.hsplit(np.vstack(readings), [sum(sizes)])
    return control.ss(a, b, c, d, sample_time)


class Response:
    """A sampled system and its frequency response. python-control's own solves for one frequency at a time."""

    def __init__(self, system: control.StateSpace) -> None:
        self.system = system
        self.triangle, basis = schur(system.A, output="complex")
        self.b = basis.conj().T @ system.B
        self.c = system.C @ basis
        self.on_grid = self.at(ANGLES)

    def at(self, angles: Floats) -> Complexes:
        """(angles, outputs, inputs)."""
        z = np.exp(1j * angles)[:, None]
        order, input_count = self.b.shape
        states = np.zeros((order, len(angles) * input_count), dtype=complex)
        for row in reversed(range(order)):
            coupled = (self.triangle[row, row + 1 :] @ states[row + 1 :]).reshape(len(angles), input_count)
            states[row] = ((self.b[row] + coupled) / (z - self.triangle[row, row])).ravel()
        outputs = (self.c @ states).reshape(len(self.c), len(angles), input_count)
        return outputs.transpose(1, 0, 2) + self.system.D


@dataclass(frozen=True)
class Place:
    """A linear plant on which a design must hold."""

    group: Group
    name: str
    plant: Response


def error_factors(error: float) -> tuple[float, ...]:
    return (1 - error, 1 + error) if error else (1.0,)


def places_of(plant: Plant, limits: Limits) -> list[Place]:
    model = plant.model
    start = resting_state(model, {})
    at_start = linearise(model, start)
    places = []

    def add(group: Group, name: str, linear: Linear) -> None:
        places.append(Place(group, name, Response(sample(linear, model.sample_time))))

    add(Group.START, "the start", at_start)
    for scenario in plant.scenarios:
        group = Group.TUNING if scenario.use == "tune" else Group.VALIDATION
        for event, steady in steady_states(model, start, scenario):
            add(group, f"the steady state of '{scenario.name}' after t = {event.at:g}", linearise(model, steady))
    for time_scale in sorted({1.0, *error_factors(limits.time_error)}):
        for gains in product(error_factors(limits.gain_error), repeat=len(model.inputs)):
            name = f"gains × {'/'.join(f'{gain:g}' for gain in gains)} and times × {time_scale:g}"
            add(Group.MODEL_ERROR, name, at_start.with_error(gains, time_scale))
    if plant.ranges:
        for corner in product(*plant.ranges.values()):
            changes = dict(zip(plant.ranges, corner, strict=True))
            name = " and ".join(f"{parameter} = {value:.4g}" for parameter, value in changes.items())
            add(Group.UNCERTAINTY, name, linearise(model, resting_state(model, changes)))
    return places


# The linear loop.


def feedback_of(candidate: Candidate, model: Model) -> Response:
    """K of u = −K·y, with the signals divided by their scales."""
    law = candidate.to_control(feedback_only=True)
    inputs = column(model.inputs, "scale")[:, None]
    outputs = column(model.outputs, "scale")
    return Response(control.ss(law.A, law.B * outputs, law.C / inputs, law.D * outputs / inputs, model.sample_time))


def gain_curve(name: str, plant: Complexes, feedback: Complexes) -> Floats:
    """The largest singular value of S for "ms", of I − S for "mt", or of KS for "noise_gain"."""
    identity = np.eye(plant.shape[1])
    matrices = np.linalg.inv(identity + plant @ feedback)
    if name == "mt":
        matrices = identity - matrices
    elif name == "noise_gain":
        matrices = feedback @ matrices
    return np.linalg.norm(matrices, 2, axis=(1, 2))


class Loop:
    def __init__(self, plant: Response, feedback: Response) -> None:
        self.plant = plant
        self.feedback = feedback
        self.poles = control.feedback(plant.system, feedback.system).poles()
        self.stable = bool(np.abs(self.poles).max() < 1)

    def resonant_angles(self) -> Floats:
        """A peak beside a lightly damped pole can be narrower than the grid's spacing."""
        centres = np.angle(self.poles)
        widths = 1 - np.abs(self.poles)
        light = (centres > 0) & (widths < LIGHT_DAMPING * centres)
        angles = centres[light, None] + widths[light, None] * AROUND_A_POLE
        return np.clip(angles.ravel(), ANGLES[0], np.pi)

    def peak(self, name: str) -> float:
        """Of "ms", "mt" or "noise_gain". It is infinite if the loop is unstable."""
        if not self.stable:
            return np.inf

        def curve(angles: Floats) -> Floats:
            return gain_curve(name, self.plant.at(angles), self.feedback.at(angles))

        angles = ANGLES
        heights = gain_curve(name, self.plant.on_grid, self.feedback.on_grid)
        resonant = self.resonant_angles()
        if resonant.size:
            angles, kept = np.unique(np.concatenate([angles, resonant]), return_index=True)
            heights = np.concatenate([heights, curve(resonant)])[kept]
        top = heights.argmax()
        below = angles[max(top - 1, 0)]
        above = angles[min(top + 1, len(angles) - 1)]
        return float(max(heights[top], curve(np.linspace(below, above, ZOOM_POINTS)).max()))


# Swings.


class Pid:
    """The PID law of docs/judging.md, from a candidate's `record["controller"]`."""

    def __init__(self, settings: Mapping[str, Any], model: Model, resting_outputs: Floats) -> None:
        self.kp, self.ki, self.kd, self.tf, self.b = (np.array(settings[key]) for key in ("kp", "ki", "kd", "tf", "b"))
        self.sample_time = model.sample_time
        self.low = column(model.inputs, "min")
        self.high = column(model.inputs, "max")
        self.y0 = resting_outputs
        self.integral = column(model.inputs, "nominal")
        self.last_reading = resting_outputs
        self.last_error = np.zeros_like(resting_outputs)
        self.slope = np.zeros_like(resting_outputs)

    def __call__(self, setpoint: Floats, reading: Floats) -> Floats:
        error = setpoint - reading
        self.slope = (self.tf * self.slope + reading - self.last_reading) / (self.tf + self.sample_time)
        proportional = self.kp @ (self.b * (setpoint - self.y0) - (reading - self.y0))
        wanted = proportional + self.integral - self.kd @ self.slope
        change = self.ki @ (error + self.last_error) * self.sample_time / 2
        change = np.clip(change, np.minimum(0, self.low - wanted), np.maximum(0, self.high - wanted))
        self.integral = self.integral + change
        self.last_error = error
        self.last_reading = reading
        return np.clip(wanted + change, self.low, self.high)


def has_whole_delays(model: Model) -> bool:
    signals = (*model.inputs, *model.outputs)
    return all(in_samples(signal.delay, model.sample_time).is_integer() for signal in signals)


def simulate_pid(model: Model, scenario: Scenario, settings: Mapping[str, Any], samples: int) -> Floats:
    """The true outputs of the nonlinear loop, (samples, outputs). The dead times must be whole samples."""
    start = resting_state(model, {})
    demand = resting_demand(model, start)
    equations = Equations(model, start.parameters)
    law = Pid(settings, model, demand.setpoints)
    events = {round(event.at / model.sample_time): event for event in scenario.events}
    lowest, highest = column(model.states, "min"), column(model.states, "max")
    whole = equations.with_lags(start)
    sent, read, outputs = [start.inputs], [demand.setpoints], []

    def delayed(history: list[Floats], delays: Floats) -> Floats:
        rows = [max(len(history) - 1 - round(delay / model.sample_time), 0) for delay in delays]
        return np.array([history[row][signal] for signal, row in enumerate(rows)])

    def stopped(whole: Floats) -> Floats:
        part = equations.plant_part
        return np.concatenate([np.minimum(np.maximum(whole[part], lowest), highest), whole[part.stop :]])

    def rates(whole: Floats, _time: float, inputs: Floats) -> Floats:
        return equations.rates(stopped(whole), inputs)

    for now in range(samples):
        if now in events:
            demand = demand.after(events[now], model)
            equations = Equations(model, demand.parameters)
        outputs.append(equations.true_outputs(whole))
        read.append(equations.readings(whole))
        reading = delayed(read, equations.output_delays) + demand.offsets
        sent.append(law(demand.setpoints, reading) + demand.loads)
        inputs = delayed(sent, equations.input_delays)
        whole = stopped(odeint(rates, whole, [0, model.sample_time], args=(inputs,), rtol=1e-6, atol=1e-6)[-1])
    return np.array(outputs)


def lasting_swing(values: Floats) -> float:
    """The size of a swing that does not shrink over the last two thirds of these values, or 0."""
    if not np.isfinite(values).all():
        return np.inf
    _, earlier, later = np.array_split(values, 3)
    for window in (earlier, later):
        above = window > (window.max() + window.min()) / 2
        if np.count_nonzero(np.diff(above)) < SWING_CROSSINGS:
            return 0.0
    size = float(np.ptp(later))
    return size if size >= SWING_KEPT * np.ptp(earlier) else 0.0


# The check.


@dataclass(frozen=True)
class Breach:
    """One reason why a design should not be `ok`."""

    figure: str
    """"ms", "mt", "noise_gain", "unstable" or "swing"."""
    value: float
    limit: float
    place: str

    def __str__(self) -> str:
        if self.figure == "unstable":
            return f"unstable at {self.place}"
        return f"{self.figure} {self.value:.4g} > {self.limit:.4g} at {self.place}"


class Checker:
    """Checks any number of one plant's candidates. The plant's responses are worked out once."""

    def __init__(self, plant: Plant, limits: Mapping[str, Any]) -> None:
        self.plant = plant
        self.limits = Limits.of(limits)
        self.places = places_of(plant, self.limits)

    def highest(self, candidate: Candidate, name: str, *groups: Group) -> float:
        """The highest "ms", "mt" or "noise_gain" over the places of these groups."""
        feedback = feedback_of(candidate, self.plant.model)
        return max(Loop(place.plant, feedback).peak(name) for place in self.places if place.group in groups)

    def breaches(self, candidate: Candidate, *, simulate: bool = False) -> list[Breach]:
        """Worst first. With `simulate`, a PID's swings are looked for in SciPy's simulation, not in its own traces."""
        found = [*self.linear_breaches(candidate), *self.swings(candidate, simulate)]
        return sorted(found, key=lambda breach: breach.value / breach.limit, reverse=True)

    def linear_breaches(self, candidate: Candidate) -> Iterator[Breach]:
        feedback = feedback_of(candidate, self.plant.model)
        for place in self.places:
            loop = Loop(place.plant, feedback)
            if not loop.stable:
                yield Breach("unstable", np.inf, 1.0, place.name)
                continue
            for name, limit in self.limits.on(place.group).items():
                peak = loop.peak(name)
                if not peak <= ALLOWANCE * limit:
                    yield Breach(name, peak, limit, place.name)

    def swings(self, candidate: Candidate, simulate: bool) -> Iterator[Breach]:
        model = self.plant.model
        settings = candidate.record["controller"]
        simulated = simulate and settings["type"] == "pid" and has_whole_delays(model)
        for scenario in self.plant.scenarios:
            if scenario.use != "tune":
                continue
            if simulated:
                samples = SIMULATED_DURATIONS * round(scenario.duration / model.sample_time)
                outputs = simulate_pid(model, scenario, settings, samples)
            else:
                trace = candidate.trace(scenario.name)
                outputs = np.transpose([trace[f"y.{output.name}"] for output in model.outputs])
            last_event = round(scenario.events[-1].at / model.sample_time)
            for output, values in zip(model.outputs, outputs[last_event:].T, strict=True):
                size = lasting_swing(values / output.scale)
                if size > SWING_SIZE:
                    yield Breach("swing", size, SWING_SIZE, f"the end of '{scenario.name}', in {output.name}")
