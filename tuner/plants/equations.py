"""Any plant, with its actuators and sensors, as one set of differential equations driven by delayed inputs."""

import re
from dataclasses import dataclass, field
from functools import cached_property

from tuner import caps
from tuner.errors import InputError, unknown
from tuner.plants import transfer
from tuner.spec.schema import PlantSpec
from tuner.symbolic.numeric import evaluate
from tuner.symbolic.parser import parse
from tuner.symbolic.tree import ZERO, Expr, is_affine, number, symbol, walk

_FREE = (-float("inf"), float("inf"))


def state(index: int) -> Expr:
    return symbol("state", index)


def parameter(name: str) -> Expr:
    return symbol("parameter", name)


@dataclass(eq=False)
class Equations:
    """dx/dt = rates(x, taps), where a tap is one input after one dead time. The user's states come first."""

    parameters: dict[str, float]
    """Nominal values: the user's; INPUT.gain and INPUT.extra_delay; SIGNAL.lag and SIGNAL.delay where plain numbers."""
    names: list[str] = field(default_factory=list)
    """Where each state comes from in the study file."""
    rates: list[Expr] = field(default_factory=list)
    guesses: list[float] = field(default_factory=list)
    bounds: list[tuple[float, float]] = field(default_factory=list)
    tap_inputs: list[int] = field(default_factory=list)
    tap_delays: list[Expr] = field(default_factory=list)
    outputs: list[Expr] = field(default_factory=list)
    """The true outputs."""
    sensed: list[Expr] = field(default_factory=list)
    """What each sensor reads before its dead time: the outputs, then any measured states."""
    sensor_delays: list[Expr] = field(default_factory=list)
    lags: dict[int, Expr] = field(default_factory=dict)
    """For each state that is an actuator's or a sensor's lag, the signal that it follows."""
    time_constants: list[Expr] = field(default_factory=list)
    assumed_zero: list[Expr] = field(default_factory=list)
    """Such as a time constant that is nominally zero, and so has no state. No parameter may change that."""

    @property
    def states(self) -> list[Expr]:
        return [state(i) for i in range(len(self.rates))]

    @property
    def taps(self) -> list[Expr]:
        return [symbol("tap", i) for i in range(len(self.tap_inputs))]

    @property
    def nominal(self) -> dict[Expr, float]:
        return {parameter(name): value for name, value in self.parameters.items()}

    @cached_property
    def linear(self) -> bool:
        return set(self.bounds) <= {_FREE} and is_affine(self.rates, self.states + self.taps)

    def require_parameter(self, name: str, place: str) -> None:
        """Varying a parameter that nothing uses would change nothing, and look like robustness."""
        if name not in self.parameters:
            raise InputError(f"{place}: {unknown('parameter', name, self.parameters)}")
        if parameter(name) not in self._used:
            raise InputError(f"{place}: no expression of the plant uses {name!r}; write it in place of its number.")

    @cached_property
    def _used(self) -> set[Expr]:
        return set(walk([*self.rates, *self.sensed, *self.tap_delays, *self.sensor_delays, *self.assumed_zero]))

    def add_state(self, name: str, rate: Expr, guess: float = 0.0, bounds: tuple[float, float] = _FREE) -> None:
        if len(self.rates) == caps.STATES:
            raise InputError(f"{name}: with this the plant passes the limit of {caps.STATES} states; reduce the model.")
        self.names.append(name)
        self.rates.append(rate)
        self.guesses.append(guess)
        self.bounds.append(bounds)


def sensed_names(spec: PlantSpec) -> list[str]:
    """What each sensor reads where states are measured: the outputs' values, then the states that none of them is."""
    values = [str(output.value or name).strip() for name, output in spec.outputs.items()]
    return values + [name for name in spec.states if name not in values]


def unsensed_states(spec: PlantSpec) -> list[str]:
    return sensed_names(spec)[len(spec.outputs) :]


def build(spec: PlantSpec, *, instruments: bool = True, measure_states: bool = False) -> Equations:
    """The plant's equations: with or without its actuators and sensors, and with ideal sensors on its states."""
    builder = _Builder(spec, instruments)
    equations = builder.equations
    if spec.states:
        builder.add_states()
    else:
        builder.add_transfer()
    builder.add_sensors()
    if measure_states:
        for name in unsensed_states(spec):
            equations.sensed.append(state(list(spec.states).index(name)))
            equations.sensor_delays.append(ZERO)
    return equations


class _Builder:
    def __init__(self, spec: PlantSpec, instruments: bool) -> None:
        self.spec, self.instruments = spec, instruments
        self.equations = Equations(dict(spec.parameters))
        self.parameters = {name: parameter(name) for name in spec.parameters}
        self.signals: dict[tuple[str, Expr], Expr] = {}
        self.operations = 0

    def parse(self, text: str | float, names: dict[str, Expr], place: str) -> Expr:
        tree = parse(text, names, place)
        self.operations += len(walk([tree]))
        if self.operations > caps.OPERATIONS:
            raise InputError(f"{place}: the plant passes the limit of {caps.OPERATIONS} operations; simplify it.")
        return tree

    def setting(self, table: str, signal: str, key: str) -> Expr:
        """A lag or a delay. A plain number becomes a parameter, so that it too can be uncertain or swept."""
        given, place = getattr(getattr(self.spec, table)[signal], key), f"plant.{table}.{signal}.{key}"
        tree = self.parse(given, self.parameters, place)
        value = float(evaluate([tree], self.equations.nominal)[0, 0])
        if not 0 <= value < float("inf"):
            raise InputError(f"{place}: must be zero or a positive time, not {value:g}.")
        if not self.instruments:
            return ZERO
        if key == "lag" and value == 0:
            self.equations.assumed_zero.append(tree)
            return ZERO
        if tree.op != "number":
            return tree
        twin = table == "outputs" and signal in self.spec.inputs
        name = f"{'outputs.' if twin else ''}{signal}.{key}"
        self.equations.parameters[name] = value
        return parameter(name)

    def lagged(self, table: str, name: str, signal: Expr) -> Expr:
        lag = self.setting(table, name, "lag")
        if lag is ZERO:
            return signal
        index = len(self.equations.rates)
        self.equations.add_state(f"plant.{table}.{name}.lag", (signal - state(index)) / lag)
        self.equations.lags[index] = signal
        self.equations.time_constants.append(lag)
        return state(index)

    def actuated(self, name: str, dead_time: Expr = ZERO) -> Expr:
        """An input as the plant feels it. A transfer function's dead time is moved ahead of the lag: they commute."""
        equations = self.equations
        if (name, dead_time) not in self.signals:
            equations.tap_inputs.append(list(self.spec.inputs).index(name))
            equations.tap_delays.append(
                self.setting("inputs", name, "delay") + dead_time + parameter(f"{name}.extra_delay")
            )
            equations.parameters |= {f"{name}.gain": 1.0, f"{name}.extra_delay": 0.0}
            gain = parameter(f"{name}.gain")
            signal = gain * equations.taps[-1] + (1 - gain) * self.spec.inputs[name].nominal
            self.signals[name, dead_time] = self.lagged("inputs", name, signal)
        return self.signals[name, dead_time]

    def add_states(self) -> None:
        names = self.parameters | {name: state(i) for i, name in enumerate(self.spec.states)}
        for name, item in self.spec.states.items():
            self.equations.add_state(f"plant.states.{name}", ZERO, item.initial, item.bounds)
        names |= {name: self.actuated(name) for name in self.spec.inputs}
        for i, (name, item) in enumerate(self.spec.states.items()):
            self.equations.rates[i] = self.parse(item.rate, names, f"plant.states.{name}.rate")
        for name, output in self.spec.outputs.items():
            place = f"plant.outputs.{name}"
            if output.nominal is not None:
                raise InputError(f"{place}: `nominal` is for transfer plants; here `value` gives the output.")
            if output.value is None and name not in self.spec.states:
                raise InputError(f"{place}: the key 'value' is missing; add it, as in value = \"h1\".")
            text = name if output.value is None else output.value
            self.equations.outputs.append(self.parse(text, names, f"{place}.value"))

    def add_transfer(self) -> None:
        spec, equations = self.spec, self.equations
        if "s" in spec.parameters:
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
                if re.search(r"(exp|\be\s*\^)\s*[({]\s*-\s*[0-9.]+\s*[)}]", str(text)):
                    raise InputError(f"{place}: this exponential has no s in it; write a dead time as exp(-3*s).")
                tree = self.parse(text, self.parameters | {"s": transfer.S}, place)
                for delay, ratio in transfer.expand(tree, equations.nominal, place, equations.assumed_zero).items():
                    row.append((self.actuated(source, delay) - spec.inputs[source].nominal, ratio))
            try:
                rates, value = transfer.realise(row, equations.nominal, len(equations.rates), state)
            except ValueError as error:
                raise InputError(f"plant.transfer.{name}: {error}.") from None
            for rate in rates:
                equations.add_state(f"plant.transfer.{name}", rate)
            equations.outputs.append(value + number(output.nominal or 0.0))
        for index, name in enumerate(spec.inputs):
            if index not in equations.tap_inputs:
                self.actuated(name)

    def add_sensors(self) -> None:
        for name, output in zip(self.spec.outputs, self.equations.outputs, strict=True):
            self.equations.sensed.append(self.lagged("outputs", name, output))
            self.equations.sensor_delays.append(self.setting("outputs", name, "delay"))
