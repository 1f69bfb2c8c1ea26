"""Any plant, with its actuators and sensors, as one set of differential equations driven by delayed inputs."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tuner import caps
from tuner.arrays import Floats
from tuner.errors import InputError, unknown
from tuner.kernel.symbolic.numeric import evaluate
from tuner.kernel.symbolic.parser import parse
from tuner.kernel.symbolic.tree import ZERO, Expr, apply, array, is_affine, matrix_symbol, number, product, symbol, walk
from tuner.plants import discrete, transfer
from tuner.plants.imperfections import Actuator
from tuner.plants.signals import PlantSignals, names_of
from tuner.plants.spec.plant import IMPERFECTIONS, PlantSpec, StateSpace

_FREE = (-float("inf"), float("inf"))
_WRITTEN_OUT_STATES = 6
"""Up to this many states, a state space is written out term by term without its zeros, which runs quicker."""
_NAME = re.compile(r"[^\W\d]\w*")
_EXPONENTIAL_WITHOUT_S = re.compile(r"(exp|\be\s*\^)\s*[({]\s*-\s*[0-9.]+\s*[)}]")


def state(index: int) -> Expr:
    return symbol("state", index)


def parameter(name: str) -> Expr:
    return symbol("parameter", name)


@dataclass(eq=False)
class Equations:
    """dx/dt = rates(x, delayed inputs). The user's states come first.

    A *delayed input* is one input after one dead time. An input has several where its paths have different ones.
    """

    signals: PlantSignals
    parameters: dict[str, float]
    """Nominal values: the user's; INPUT.gain and INPUT.extra_delay; SIGNAL.lag and its kin where plain numbers."""
    period: float | None = None
    """Of a discrete plant, whose rates are the changes in one period divided by it."""
    matrices: dict[Expr, Floats] = field(default_factory=dict)
    """The value (1, rows, columns) of each matrix in the expressions."""
    names: list[str] = field(default_factory=list)
    """Where each state comes from in the study file."""
    rates: list[Expr] = field(default_factory=list)
    guesses: list[float] = field(default_factory=list)
    bounds: list[tuple[float, float]] = field(default_factory=list)
    input_sources: list[int] = field(default_factory=list)
    """For each delayed input, the position of its input."""
    input_delays: list[Expr] = field(default_factory=list)
    """For each delayed input, its dead time."""
    outputs: list[Expr] = field(default_factory=list)
    """The true controlled outputs."""
    extra_outputs: list[Expr] = field(default_factory=list)
    """The true values of the outputs that are only sensors, whether or not the controller uses them."""
    sensed: list[Expr] = field(default_factory=list)
    """What each of `signals.sensors` reads, before its dead time."""
    sensor_delays: list[Expr] = field(default_factory=list)
    resolutions: list[Expr] = field(default_factory=list)
    """For each of `signals.sensors`; ZERO for none."""
    unused_settings: list[Expr] = field(default_factory=list)
    """The dead times and resolutions of the sensors that this controller does not use. Another may."""
    actuators: list[Actuator] = field(default_factory=list)
    """For each manipulated input."""
    lags: dict[int, Expr] = field(default_factory=dict)
    """For each state that is an actuator's or a sensor's lag, the signal that it follows."""
    time_constants: list[Expr] = field(default_factory=list)
    assumed_zero: list[Expr] = field(default_factory=list)
    """Such as a time constant that is nominally zero, and so has no state. No parameter may change that."""

    @property
    def states(self) -> list[Expr]:
        return [state(i) for i in range(len(self.rates))]

    @property
    def delayed_inputs(self) -> list[Expr]:
        return [symbol("delayed input", i) for i in range(len(self.input_sources))]

    @property
    def variables(self) -> list[Expr]:
        return self.states + self.delayed_inputs

    @property
    def nominal(self) -> dict[Expr, float]:
        return {parameter(name): value for name, value in self.parameters.items()}

    @cached_property
    def linear(self) -> bool:
        return set(self.bounds) <= {_FREE} and is_affine(self.rates, self.variables)

    @cached_property
    def wholly_linear(self) -> bool:
        """Whether the sensors are linear too, so that every steady state has the same linear model."""
        return self.linear and is_affine(self.sensed, self.variables)

    @property
    def actuator_widths(self) -> list[Expr]:
        return [width for actuator in self.actuators for width in actuator.widths if width is not ZERO]

    @property
    def widths(self) -> list[Expr]:
        """Of all the imperfections that the actuators, and the sensors in use, have."""
        return self.actuator_widths + [width for width in self.resolutions if width is not ZERO]

    @cached_property
    def imperfect(self) -> bool:
        return bool(self.widths)

    def require_parameter(self, name: str, place: str) -> None:
        """Varying a parameter that nothing uses would change nothing, and look like robustness."""
        signal, _, key = name.rpartition(".")
        if name not in self.parameters and key in IMPERFECTIONS:
            raise InputError(
                f"{place}: {signal!r:.70} has no `{key}` that is a number; give it one in its table, even 0."
            )
        if name not in self.parameters:
            raise InputError(f"{place}: {unknown('parameter', name, self.parameters)}")
        if parameter(name) not in self._used:
            raise InputError(f"{place}: no expression of the plant uses {name!r}; write it in place of its number.")

    @cached_property
    def _used(self) -> set[Expr]:
        settings = [*self.input_delays, *self.sensor_delays, *self.widths, *self.unused_settings]
        return set(walk([*self.rates, *self.sensed, *self.extra_outputs, *settings, *self.assumed_zero]))

    def add_state(self, name: str, rate: Expr, guess: float = 0.0, bounds: tuple[float, float] = _FREE) -> None:
        if len(self.rates) == caps.STATES:
            raise InputError(f"{name}: with this the plant passes the limit of {caps.STATES} states; reduce the model.")
        self.names.append(name)
        self.rates.append(rate)
        self.guesses.append(guess)
        self.bounds.append(bounds)


def build(spec: PlantSpec, signals: PlantSignals, *, instruments: bool = True) -> Equations:
    """The plant's equations, with or without the lags and dead times of its actuators and sensors."""
    builder = _Builder(spec, signals, instruments)
    builder.add_actuators()
    outputs = builder.add_states() if spec.states else builder.add_transfer()
    builder.add_sensors(outputs)
    return builder.equations


class _Builder:
    def __init__(self, spec: PlantSpec, signals: PlantSignals, instruments: bool) -> None:
        self.spec = spec
        self.instruments = instruments
        self.equations = Equations(signals, dict(spec.parameters), spec.period)
        self.parameters = {name: parameter(name) for name in spec.parameters}
        self.input_positions = {signal.name: signal.position for signal in signals.inputs}
        self.actuated_inputs: dict[tuple[str, Expr], Expr] = {}
        self.operations = 0

    def parse(self, text: str | float, names: dict[str, Expr], place: str) -> Expr:
        tree = parse(text, names, place)
        self.operations += len(walk([tree]))
        if self.operations > caps.OPERATIONS:
            raise InputError(f"{place}: the plant passes the limit of {caps.OPERATIONS} operations; simplify it.")
        return tree

    def setting(self, table: str, signal: str, key: str) -> Expr:
        """A lag, a delay or a width. A plain number becomes a parameter, so that it too can be uncertain or swept."""
        given = getattr(getattr(self.spec, table)[signal], key)
        if given is None:
            return ZERO
        is_time = key not in IMPERFECTIONS
        place = f"plant.{table}.{signal}.{key}"
        tree = self.parse(given, self.parameters, place)
        value = float(evaluate([tree], self.equations.nominal)[0, 0])
        if not 0 <= value < float("inf"):
            raise InputError(f"{place}: must be zero or a positive {'time' if is_time else 'width'}, not {value:g}.")
        period = self.spec.period
        if key == "delay" and period and not discrete.is_whole(value / period):
            raise InputError(
                f"{place}: a discrete plant's dead times are whole periods of {period:g}; round {value:g} to one."
            )
        if is_time and not self.instruments:
            return ZERO
        if key == "lag" and value == 0:
            self.equations.assumed_zero.append(tree)
            return ZERO
        if tree.op != "number":
            return tree
        name = f"{signal}.{key}"
        if table == "outputs" and signal in self.spec.inputs:
            name = f"outputs.{name}"
        self.equations.parameters[name] = value
        return parameter(name)

    def add_actuators(self) -> None:
        for name, item in self.spec.manipulated.items():
            actuator = Actuator(item.nominal, *(self.setting("inputs", name, key) for key in IMPERFECTIONS))
            self.equations.actuators.append(actuator)
            low, high = item.bounds
            widths = evaluate(actuator.widths, self.equations.nominal)[0]
            for key, width in zip(IMPERFECTIONS, widths, strict=True):
                if width >= (max(-low, high) if key == "dead_zone" else high - low):
                    raise InputError(
                        f"plant.inputs.{name}.{key}: {width:g} takes up all the range from min to max; give it in the "
                        "input's own unit."
                    )

    def lost_at_rest(self, name: str) -> Expr:
        """What an input's dead zone takes of its nominal value."""
        position = self.input_positions[name]
        actuators = self.equations.actuators
        return actuators[position].lost_at_rest if position < len(actuators) else ZERO

    def felt_at_rest(self, name: str) -> float:
        return self.spec.inputs[name].nominal - float(evaluate([self.lost_at_rest(name)], self.equations.nominal)[0, 0])

    def lagged(self, table: str, name: str, signal: Expr) -> Expr:
        lag = self.setting(table, name, "lag")
        if lag is ZERO:
            return signal
        index = len(self.equations.rates)
        period = self.spec.period
        # In a discrete plant, the exact answer of the lag to a signal that is held for one period.
        time_constant = period / (1 - apply("exp", -period / lag)) if period else lag
        self.equations.add_state(f"plant.{table}.{name}.lag", (signal - state(index)) / time_constant)
        self.equations.lags[index] = signal
        self.equations.time_constants.append(lag)
        return state(index)

    def actuated(self, name: str, dead_time: Expr = ZERO) -> Expr:
        """An input as the plant feels it. A transfer function's dead time is moved ahead of the lag: they commute."""
        equations = self.equations
        if (name, dead_time) not in self.actuated_inputs:
            delay = self.setting("inputs", name, "delay") + dead_time + parameter(f"{name}.extra_delay")
            equations.input_sources.append(self.input_positions[name])
            equations.input_delays.append(delay)
            equations.parameters |= {f"{name}.gain": 1.0, f"{name}.extra_delay": 0.0}
            gain = parameter(f"{name}.gain")
            signal = gain * equations.delayed_inputs[-1] + (1 - gain) * self.spec.inputs[name].nominal
            self.actuated_inputs[name, dead_time] = self.lagged("inputs", name, signal - self.lost_at_rest(name))
        return self.actuated_inputs[name, dead_time]

    def times_matrix(self, name: str, matrix: Floats, vector: list[Expr]) -> list[Expr]:
        if len(self.spec.states) <= _WRITTEN_OUT_STATES:
            return list(matrix.astype(object) @ array(vector))
        stand_in = matrix_symbol(name, len(matrix), len(vector))
        self.equations.matrices[stand_in] = matrix[None]
        return list(product(stand_in, vector))

    def matrix_rows(self, system: StateSpace, names: dict[str, Expr]) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """The rates by state, and the values by output, that the matrices give."""
        x = [names[name] for name in system.state_names]
        u = [names[name] for name in self.spec.inputs][: system.input_count]
        slopes = np.hstack([system.a, system.b])
        if self.spec.period:
            slopes = (slopes - np.eye(*slopes.shape)) / self.spec.period
        rates = self.times_matrix("a b", slopes, x + u)
        if system.d is not None and np.any(system.d):
            values = self.times_matrix("c d", np.hstack([system.c, system.d]), x + u)
        else:
            values = self.times_matrix("c", np.array(system.c), x)
        return dict(zip(system.state_names, rates, strict=True)), dict(zip(self.spec.outputs, values, strict=False))

    def add_states(self) -> dict[str, Expr]:
        """Returns the true outputs by name. An expression takes the place of a matrix's row."""
        spec = self.spec
        names = self.parameters | {name: state(i) for i, name in enumerate(spec.states)}
        for name, item in spec.states.items():
            self.equations.add_state(f"plant.states.{name}", ZERO, item.initial, item.bounds)
        names |= {name: self.actuated(name) for name in spec.inputs}
        rates, outputs = self.matrix_rows(spec.state_space, names) if spec.state_space else ({}, {})
        for i, (name, item) in enumerate(spec.states.items()):
            if item.rate is not None and spec.period:
                raise InputError(
                    f"plant.states.{name}.rate: a rate is in continuous time; remove `period`, or give the discrete "
                    "plant as `transfer` or `state_space` alone."
                )
            if item.rate is not None:
                rates[name] = self.parse(item.rate, names, f"plant.states.{name}.rate")
            elif name not in rates:
                raise InputError(f"plant.states.{name}: the key 'rate' is missing; add it.")
            self.equations.rates[i] = rates[name]
        for name, output in spec.outputs.items():
            place = f"plant.outputs.{name}"
            if output.nominal is not None:
                source = "`state_space`" if spec.state_space else "`value`"
                raise InputError(f"{place}: `nominal` is for transfer plants; here {source} gives the output.")
            if output.value is not None:
                outputs[name] = self.parse(output.value, names, f"{place}.value")
            elif name not in outputs:
                if name not in spec.states:
                    raise InputError(f"{place}: the key 'value' is missing; add it, as in value = \"h1\".")
                outputs[name] = names[name]
        return outputs

    def terms(self, text: str | float, place: str) -> list[tuple[Expr, transfer.Ratio]]:
        """One transfer function, as ratios with their dead times."""
        period = self.spec.period
        variable, other = "zs" if period else "sz"
        if other not in self.parameters and other in _NAME.findall(str(text)):
            cure = "a plant with a `period` is written in z" if period else "a plant in z needs plant.period"
            raise InputError(f"{place}: it has {other} in it, but {cure}.")
        if not period and _EXPONENTIAL_WITHOUT_S.search(str(text)):
            raise InputError(f"{place}: this exponential has no s in it; write a dead time as exp(-3*s).")
        tree = self.parse(text, self.parameters | {variable: transfer.S}, place)
        terms = transfer.expand(tree, self.equations.nominal, place, self.equations.assumed_zero, period)
        if not period:
            return list(terms.items())
        split = [(delay, *discrete.split_dead_time(ratio)) for delay, ratio in terms.items()]
        return [(delay + periods * period, rest) for delay, periods, rest in split]

    def add_transfer(self) -> dict[str, Expr]:
        """Returns the true outputs by name."""
        spec = self.spec
        equations = self.equations
        outputs = {}
        if spec.period and "z" in spec.parameters:
            raise InputError("plant.parameters.z: in a discrete transfer plant z is the variable; rename it.")
        if not spec.period and "s" in spec.parameters:
            raise InputError("plant.parameters.s: in a transfer plant s is the Laplace variable; rename it.")
        for name in spec.transfer.keys() - spec.outputs.keys():
            raise InputError(f"plant.transfer: {unknown('output', name, spec.outputs)}")
        for name, output in spec.outputs.items():
            if output.value is not None:
                raise InputError(f"plant.outputs.{name}: `value` is for plants with states; here give `nominal`.")
            row = []
            for source, text in spec.transfer.get(name, {}).items():
                place = f"plant.transfer.{name}.{source}"
                if source not in spec.inputs:
                    raise InputError(f"plant.transfer.{name}: {unknown('input', source, spec.inputs)}")
                for delay, ratio in self.terms(text, place):
                    row.append((self.actuated(source, delay) - self.felt_at_rest(source), ratio))
            try:
                if spec.period:
                    rates, value = discrete.realise(row, equations.nominal, len(equations.rates), state, spec.period)
                else:
                    rates, value = transfer.realise(row, equations.nominal, len(equations.rates), state)
            except ValueError as error:
                raise InputError(f"plant.transfer.{name}: {error}.") from None
            for rate in rates:
                equations.add_state(f"plant.transfer.{name}", rate)
            outputs[name] = value + number(output.nominal or 0.0)
        for name in spec.inputs:
            if self.input_positions[name] not in equations.input_sources:
                self.actuated(name)
        return outputs

    def add_sensors(self, outputs: dict[str, Expr]) -> None:
        """A sensor that the controller does not use keeps its lag, so that all wirings have the same states."""
        equations = self.equations
        signals = equations.signals
        sensed, delays, resolutions = {}, {}, {}
        for name in self.spec.outputs:
            sensed[name] = self.lagged("outputs", name, outputs[name])
            delays[name] = self.setting("outputs", name, "delay")
            resolutions[name] = self.setting("outputs", name, "resolution")
        equations.outputs = [outputs[name] for name in self.spec.controlled]
        equations.extra_outputs = [outputs[name] for name in self.spec.sensors]
        for name in names_of(signals.controlled + signals.measured_outputs):
            equations.sensed.append(sensed[name])
            equations.sensor_delays.append(delays.pop(name))
            equations.resolutions.append(resolutions.pop(name))
        equations.unused_settings = [*delays.values(), *resolutions.values()]
        for name in names_of(signals.measured_states):
            equations.sensed.append(state(list(self.spec.states).index(name)))
            equations.sensor_delays.append(ZERO)
            equations.resolutions.append(ZERO)
