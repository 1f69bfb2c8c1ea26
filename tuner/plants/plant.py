"""A plant at rest, or a batch of them that differ in their parameters."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tuner import caps
from tuner.arrays import Bools, Floats, Ints
from tuner.errors import InputError
from tuner.kernel.symbolic.numeric import evaluate
from tuner.kernel.symbolic.tree import Expr, number
from tuner.plants import discrete
from tuner.plants.equations import Equations, build, parameter
from tuner.plants.linear.system import System, state_units
from tuner.plants.signals import PlantSignals, names_of, positions_of, scales_of, signals_of
from tuner.plants.spec.plant import PlantSpec
from tuner.plants.steady import Balance, nominal_steady_state, pinned_states
from tuner.plants.timing import Timing, split_into_periods, split_sample

_BY_PLANT = ("states", "at_rest", "pinned", "resting_inputs", "slowness")
"""The fields of a `Plant` that have a row for each plant of a batch."""
_NO_MOVE = 1e-9
"""A move below this share of an input's size is a rounding error."""


@dataclass(frozen=True, eq=False)
class Plant:
    spec: PlantSpec
    equations: Equations
    sample_time: float
    parameters: Mapping[str, float | Floats]
    states: Floats
    """The steady states, (plants, states)."""
    at_rest: Bools
    """False for a plant of a batch that has no steady state; it starts from the nominal one."""
    pinned: Bools
    """(plants, states): those that rest against a limit. They take no part in the linear model."""
    resting_inputs: Floats
    """(plants, inputs and disturbances): the values that hold the steady states, with any load added."""
    slowness: Floats
    """(plants,): a factor on every time constant and dead time. A discrete plant is simulated only with 1."""
    origin: Plant | None = None
    """For a batch, the nominal plant that it varies."""

    @classmethod
    def from_spec(
        cls, spec: PlantSpec, sample_time: float, *, instruments: bool = True, uses: Collection[str] = ()
    ) -> Plant:
        """At its nominal inputs, wired for a controller that `uses` these sensors, states and disturbances."""
        signals = signals_of(spec, uses)
        equations = build(spec, signals, instruments=instruments)
        state_count = len(equations.rates)
        plant = cls(
            spec,
            equations,
            sample_time,
            equations.parameters,
            states=np.zeros((1, state_count)),
            at_rest=np.array([True]),
            pinned=np.zeros((1, state_count), dtype=bool),
            resting_inputs=np.array([[spec.inputs[name].nominal for name in names_of(signals.inputs)]]),
            slowness=np.ones(1),
        )
        states = nominal_steady_state(plant.balance, sample_time)
        return replace(plant, states=states, pinned=pinned_states(plant.balance, states))

    def varied(self, changes: Mapping[str, Floats]) -> Plant:
        """A batch of plants with other values of some parameters, each at its own steady state."""
        count = len(next(iter(changes.values())))
        batch = replace(self.repeated(count), parameters={**self.parameters, **changes})
        states, found = batch.balance.newton(batch.states)
        return replace(batch, states=np.where(found[:, None], states, batch.states), at_rest=found)

    def take(self, which: Ints | slice) -> Plant:
        """Some of the plants of a batch."""
        chosen = {
            name: value[which] if isinstance(value, np.ndarray) else value for name, value in self.parameters.items()
        }
        rows = {name: getattr(self, name)[which] for name in _BY_PLANT}
        return replace(self, parameters=chosen, **rows)

    def repeated(self, count: int) -> Plant:
        """A batch of copies of this one plant."""
        return replace(self.take(np.zeros(count, dtype=np.int64)), origin=self.origin or self)

    @staticmethod
    def together(plants: Sequence[Plant]) -> Plant:
        """Plants with the same equations, as one batch."""
        parameters = {
            name: np.concatenate([np.broadcast_to(plant.parameters[name], len(plant)) for plant in plants])
            for name in plants[0].parameters
        }
        rows: dict[str, Any] = {name: np.concatenate([getattr(plant, name) for plant in plants]) for name in _BY_PLANT}
        return replace(plants[0], parameters=parameters, **rows)

    def with_sensors_of(self, other: Plant) -> Plant:
        """The same plants, with the readings that `other` gives its controller."""
        return replace(self, equations=other.equations, origin=other)

    def without_instruments(self) -> Plant:
        """A plant written as states, at the same steady state, less its actuators' and sensors' lags and delays."""
        equations = build(self.spec, self.signals, instruments=False)
        own = len(self.spec.states)
        parameters = {name: self.parameters[name] for name in equations.parameters}
        return replace(
            self, equations=equations, parameters=parameters, states=self.states[:, :own], pinned=self.pinned[:, :own]
        )

    def __len__(self) -> int:
        return len(self.states)

    @property
    def signals(self) -> PlantSignals:
        return self.equations.signals

    @property
    def inputs(self) -> list[str]:
        """The names of the manipulated inputs."""
        return names_of(self.signals.manipulated)

    @property
    def outputs(self) -> list[str]:
        """The names of the controlled outputs."""
        return names_of(self.signals.controlled)

    @cached_property
    def nominal_values(self) -> Floats:
        """Of the manipulated inputs, then of the disturbances."""
        return np.array([self.spec.inputs[name].nominal for name in names_of(self.signals.inputs)])

    @cached_property
    def nominal_inputs(self) -> Floats:
        """Of the manipulated inputs."""
        return self.nominal_values[positions_of(self.signals.manipulated)]

    @cached_property
    def nominal_disturbances(self) -> Floats:
        return self.nominal_values[positions_of(self.signals.disturbances)]

    @cached_property
    def input_scales(self) -> Floats:
        """Of the manipulated inputs."""
        return scales_of(self.signals.manipulated)

    @cached_property
    def load_scales(self) -> Floats:
        """Of the manipulated inputs, then of the disturbances."""
        return scales_of(self.signals.inputs)

    @cached_property
    def input_bounds(self) -> Floats:
        """(2, manipulated inputs): the lower limits, and the upper."""
        return np.array([self.spec.inputs[name].bounds for name in self.inputs]).T

    @cached_property
    def sensor_scales(self) -> Floats:
        """Of all the controller's readings."""
        return scales_of(self.signals.readings)

    @cached_property
    def output_scales(self) -> Floats:
        return scales_of(self.signals.controlled)

    @cached_property
    def balance(self) -> Balance:
        values = {parameter(name): value for name, value in self.parameters.items()}
        shared = (self.resting_inputs == self.resting_inputs[0]).all()
        inputs = self.resting_inputs[0] if shared else self.resting_inputs
        return Balance(self.equations, values | self.equations.matrices, inputs)

    def evaluate(self, expressions: Sequence[Expr]) -> Floats:
        """(plants, expressions), at rest."""
        return evaluate(expressions, self.balance.values(self.states), len(self))

    def positions(self, commands: Floats) -> Floats:
        """(plants, manipulated inputs): where the actuators rest, centred, under these commands."""
        pairs = zip(self.equations.actuators, commands.tolist(), strict=True)
        return self.evaluate([actuator.past_dead_zone(number(command)) for actuator, command in pairs])

    def commands(self, positions: Floats) -> Floats:
        """(plants, manipulated inputs): what brings the actuators from rest to these positions."""
        actuators = self.equations.actuators
        if not self.equations.actuator_widths:
            return positions
        moves = positions - self.nominal_inputs
        moved = np.abs(moves) > _NO_MOVE * (np.abs(self.nominal_inputs) + self.input_scales)
        felt = positions + np.sign(moves) * self.evaluate([item.backlash for item in actuators]) / 2
        felt -= self.evaluate([item.lost_at_rest for item in actuators])
        return np.where(moved, felt + np.sign(felt) * self.evaluate([item.dead_zone for item in actuators]), positions)

    @cached_property
    def rest(self) -> Floats:
        """The controller's readings at rest, (plants, readings)."""
        return self.balance.readings(self.states)

    @cached_property
    def _jacobian(self) -> Floats:
        return self.balance.linearised(self.states)[1]

    @cached_property
    def smooth(self) -> Bools:
        """(plants,): whether every slope is finite, apart from those in pinned states, so that `slopes` is true."""
        steep = np.asarray(~np.isfinite(self._jacobian).all(axis=1))
        steep[:, : self.pinned.shape[1]] &= ~self.pinned
        return np.asarray(~steep.any(axis=1))

    @cached_property
    def slopes(self) -> System:
        """The linearisations from the delayed inputs to the sensed signals, with a leading axis over the plants.

        Those of a discrete plant are in delta form.
        """
        n = self.pinned.shape[1]
        matrix = self._jacobian.copy()
        steep = ~np.isfinite(matrix[..., :n]).all(axis=1)
        # A state that takes no part is cut off from the others, and left to decay.
        plants, left_out = np.nonzero(self.pinned | steep)
        matrix[plants, left_out, :] = 0.0
        matrix[plants, :, left_out] = 0.0
        matrix[plants, left_out, left_out] = -1 / self.sample_time
        matrix = np.nan_to_num(matrix, posinf=0.0, neginf=0.0)
        if self.equations.period:
            matrix[:, :n] = discrete.slowed(matrix[:, :n], self.equations.period, self.slowness)
        else:
            matrix[:, :n] /= self.slowness[:, None, None]
        return System(matrix[:, :n, :n], matrix[:, :n, n:], matrix[:, n:, :n], matrix[:, n:, n:])

    @cached_property
    def state_units(self) -> Floats:
        """Sizes of the states that make the first plant's matrices well scaled, whatever the user's units."""
        return state_units(self._between_scales.item(0))

    @property
    def _between_scales(self) -> System:
        delayed_input_scales = scales_of(self.signals.inputs)[self.equations.input_sources]
        a, b, c, d = self.slopes.scaled(delayed_input_scales, scales_of(self.signals.sensors))
        return System(a * self.sample_time, b * self.sample_time, c, d)

    @cached_property
    def scaled(self) -> System:
        """`slopes` without units: signals divided by their scales, states by `state_units`, time in samples."""
        return self._between_scales.in_units(self.state_units)

    @cached_property
    def continuous(self) -> System:
        """`scaled`; for a discrete plant, a continuous stand-in for it."""
        return discrete.continuous(self.scaled, 1 / self.periods) if self.periods else self.scaled

    @property
    def periods(self) -> int:
        """How often a discrete plant steps in one sample; 0 for a continuous one."""
        period = self.equations.period
        return discrete.periods_in_a_sample(period, self.sample_time) if period else 0

    @cached_property
    def delays(self) -> tuple[Floats, Floats]:
        """The dead times (plants, delayed inputs) and (plants, sensors), in the plant's time unit."""
        inputs = self.evaluate(self.equations.input_delays)
        sensors = self.evaluate(self.equations.sensor_delays)
        if period := self.equations.period:
            inputs, sensors = discrete.whole_periods(inputs, period), discrete.whole_periods(sensors, period)
        return inputs * self.slowness[:, None], sensors * self.slowness[:, None]

    @property
    def in_loop(self) -> Bools:
        """(delayed inputs,): those that come from a manipulated input."""
        return np.array(self.equations.input_sources) < len(self.inputs)

    @property
    def loop_dead_time(self) -> float:
        """The longest from a manipulated input to a sensor, in the plant's time unit."""
        inputs, sensors = self.delays
        return float(inputs[:, self.in_loop].max() + sensors.max())

    def _conditions(self) -> Iterator[tuple[Bools, str]]:
        """What the parameters' values must meet: whether each plant does, (plants, items), and what to say if not."""
        equations = self.equations
        delays = np.hstack(self.delays) / self.slowness[:, None] / self.sample_time
        yield (
            np.hstack([delays >= 0, self.evaluate(equations.time_constants) > 0]),
            "plant: a parameter's value makes a dead time negative or a lag zero; keep them positive.",
        )
        yield (
            self.evaluate(equations.widths) >= 0,
            "plant: a resolution, dead zone, backlash or stiction becomes negative; keep it at 0 or more.",
        )
        yield (
            self.evaluate(equations.assumed_zero) == 0,
            "plant: a parameter's value changes the plant's order; give a time constant that varies a small "
            "positive value instead of 0, and keep powers of s fixed.",
        )
        yield (
            np.isfinite(self.evaluate(equations.rates)),
            "plant: a parameter's value makes a rate undefined; look for a division by zero.",
        )
        yield (
            delays <= caps.DELAY_SAMPLES,
            f"sample_time: a dead time of {delays.max():.6g} samples is longer than the limit of "
            f"{caps.DELAY_SAMPLES}; use a longer sample time.",
        )

    @property
    def sound(self) -> Bools:
        """(plants,): whether the parameters' values fit the form of the equations."""
        return np.asarray(np.hstack([met for met, _ in self._conditions()]).all(axis=1))

    def check(self) -> None:
        """Raise InputError unless every plant is `sound`."""
        for met, message in self._conditions():
            if not met.all():
                raise InputError(message)
        if self.periods:
            self._check_direct_terms()

    def _check_direct_terms(self) -> None:
        """A sensor is read just before the inputs change. Behind a dead time, that would be a period too early."""
        inputs, sensors = (delays[0] for delays in (self.origin or self).delays)
        for sensor, _ in np.argwhere((self.slopes.d[0] != 0) & (sensors[:, None] + inputs > 0)):
            raise InputError(
                f"plant.outputs.{self.signals.sensors[sensor].name}: a discrete plant cannot have a direct term "
                "behind a `delay`; write the dead time into the model, as z^-n or as further states."
            )

    @cached_property
    def timing(self) -> Timing:
        self.check()
        inputs, sensors = self.delays
        if self.periods:
            return split_into_periods(inputs / self.sample_time, sensors / self.sample_time, self.periods)
        return split_sample(inputs / self.sample_time, sensors / self.sample_time)
