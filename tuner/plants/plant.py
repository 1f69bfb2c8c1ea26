"""A plant at rest, or a batch of them that differ in their parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tuner import caps
from tuner.arrays import Bools, Floats, Ints
from tuner.errors import InputError
from tuner.linear.system import System, state_units
from tuner.plants.equations import Equations, build, parameter, unsensed_states
from tuner.plants.steady import Balance
from tuner.spec.schema import PlantSpec
from tuner.symbolic.numeric import differentiate, evaluate
from tuner.symbolic.tree import Expr, walk

_SMOOTH = "smooth the term: x/sqrt(sqrt(x^2 + band^2)) for sign(x)*sqrt(abs(x))."
_BY_PLANT = ("states", "at_rest", "pinned", "resting_inputs", "slowness")
"""The fields of a `Plant` that have a row for each plant of a batch."""


class Timing(NamedTuple):
    """How one sample interval splits into segments, so that no delayed signal changes or is read inside one."""

    lengths: Floats
    """(plants, segments), as shares of the sample time."""
    tap_ages: Ints
    """(plants, segments, taps): how many samples ago the tap's value was sent."""
    read_after: Ints
    """(plants, sensors): the segment at whose end the sensor is read."""
    read_ages: Ints
    """(plants, sensors): how many samples later that reading reaches the controller; at least 1."""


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
    """(plants, inputs): the inputs that hold the steady states, with any load added."""
    slowness: Floats
    """(plants,): a factor on every time constant and dead time of the linear model. Simulations take it as 1."""
    origin: Plant | None = None
    """For a batch, the nominal plant that it varies."""

    @classmethod
    def from_spec(
        cls, spec: PlantSpec, sample_time: float, *, instruments: bool = True, measure_states: bool = False
    ) -> Plant:
        equations = build(spec, instruments=instruments, measure_states=measure_states)
        free = np.zeros(len(equations.rates), dtype=bool)
        plant = cls(
            spec,
            equations,
            sample_time,
            equations.parameters,
            states=np.zeros((1, len(free))),
            at_rest=np.array([True]),
            pinned=free[None],
            resting_inputs=np.array([[item.nominal for item in spec.inputs.values()]]),
            slowness=np.ones(1),
        )
        balance = plant.balance
        guess = balance.with_lags_settled(np.clip(np.array([equations.guesses]), *balance.bounds))
        states, found = balance.newton(guess)
        if not found[0]:
            states, found = balance.settle(guess, sample_time)
        if not found[0]:
            rates = balance.rates(guess)[0]
            worst = int(np.argmax(np.nan_to_num(np.abs(rates), nan=np.inf)))
            kinked = any(node.op in ("sign", "abs") for node in walk(equations.rates))
            raise InputError(
                f"{equations.names[worst]}: the plant has no steady state at the nominal inputs (at the `initial` "
                f"guess this rate is {rates[worst]:.4g}); set the inputs' `nominal` so that the flows balance, or "
                f"give a better `initial`.{f' If it rests where sign or abs switches, {_SMOOTH}' if kinked else ''}"
            )
        plant = replace(plant, states=states)
        rates, slopes = plant._jacobian
        n = len(free)
        steep = ~np.isfinite(slopes[0]).all(axis=0)
        at_limit = (states[0] == balance.bounds).any(axis=0)
        pinned = balance.held(states, rates[:, :n])[0] | (steep[:n] & at_limit)
        for index in np.flatnonzero(steep & ~np.pad(pinned, (0, len(steep) - n))):
            place = (
                equations.names[index] if index < n else f"plant.inputs.{plant.inputs[equations.tap_inputs[index - n]]}"
            )
            raise InputError(
                f"{place}: the equations have an infinite slope in this signal at the steady state, as sqrt(x) and "
                f"sign(x) have at 0, so there is no linear model; move the operating point, or {_SMOOTH}"
            )
        if not np.isfinite(rates).all():
            raise InputError("plant.outputs: a `value` is undefined at the steady state; check it for log(0) or 1/0.")
        return replace(plant, pinned=pinned[None])

    def varied(self, changes: Mapping[str, Floats]) -> Plant:
        """A batch of plants with other values of some parameters, each at its own steady state."""
        count = len(next(iter(changes.values())))
        batch = replace(self.repeated(count), parameters={**self.parameters, **changes})
        states, found = batch.balance.newton(batch.states)
        return replace(batch, states=np.where(found[:, None], states, batch.states), at_rest=found)

    def take(self, which: Ints | slice) -> Plant:
        """Some of the plants of a batch."""
        chosen = {name: v[which] if isinstance(v, np.ndarray) else v for name, v in self.parameters.items()}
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
        """The same plants, read as `other` is: with or without sensors on the states."""
        return replace(self, equations=other.equations, origin=other)

    def without_instruments(self) -> Plant:
        """A plant written as states, at the same steady state, less its actuators' and sensors' lags and delays."""
        equations, own = build(self.spec, instruments=False), len(self.spec.states)
        parameters = {name: self.parameters[name] for name in equations.parameters}
        return replace(
            self, equations=equations, parameters=parameters, states=self.states[:, :own], pinned=self.pinned[:, :own]
        )

    def __len__(self) -> int:
        return len(self.states)

    @property
    def inputs(self) -> list[str]:
        return list(self.spec.inputs)

    @property
    def outputs(self) -> list[str]:
        return list(self.spec.outputs)

    @cached_property
    def nominal_inputs(self) -> Floats:
        return np.array([item.nominal for item in self.spec.inputs.values()])

    @cached_property
    def input_scales(self) -> Floats:
        return np.array([item.scale for item in self.spec.inputs.values()])

    @cached_property
    def sensor_scales(self) -> Floats:
        """The outputs' scales, then those of any measured states."""
        scales = [item.scale for item in self.spec.outputs.values()]
        scales += [self.spec.states[name].scale for name in unsensed_states(self.spec)]
        return np.array(scales[: len(self.equations.sensed)])

    @property
    def output_scales(self) -> Floats:
        return self.sensor_scales[: len(self.spec.outputs)]

    @cached_property
    def balance(self) -> Balance:
        values = {parameter(name): value for name, value in self.parameters.items()}
        shared = (self.resting_inputs == self.resting_inputs[0]).all()
        inputs = self.resting_inputs[0] if shared else self.resting_inputs
        return Balance(self.equations, values, inputs, self.input_scales)

    def evaluate(self, expressions: Sequence[Expr]) -> Floats:
        """(plants, expressions), at rest."""
        return evaluate(expressions, self.balance.values(self.states), len(self))

    @cached_property
    def rest(self) -> Floats:
        """What the sensors read at rest, (plants, sensors)."""
        return self.evaluate(self.equations.sensed)

    @cached_property
    def _jacobian(self) -> tuple[Floats, Floats]:
        e = self.equations
        return differentiate(e.rates + e.sensed, self.balance.values(self.states), e.states + e.taps, len(self))

    @cached_property
    def smooth(self) -> Bools:
        """(plants,): whether every slope is finite, apart from those in pinned states, so that `slopes` is true."""
        steep = np.asarray(~np.isfinite(self._jacobian[1]).all(axis=1))
        steep[:, : self.pinned.shape[1]] &= ~self.pinned
        return np.asarray(~steep.any(axis=1))

    @cached_property
    def slopes(self) -> System:
        """The linearisations from the taps to the sensed signals, with a leading axis over the plants."""
        n = self.pinned.shape[1]
        matrix = self._jacobian[1].copy()
        plants, pinned = np.nonzero(self.pinned | ~np.isfinite(matrix[..., :n]).all(axis=1))
        matrix[plants, pinned, :] = matrix[plants, :, pinned] = 0.0
        matrix[plants, pinned, pinned] = -1 / self.sample_time
        matrix = np.nan_to_num(matrix, posinf=0.0, neginf=0.0)
        matrix[:, :n] /= self.slowness[:, None, None]
        return System(matrix[:, :n, :n], matrix[:, :n, n:], matrix[:, n:, :n], matrix[:, n:, n:])

    @cached_property
    def state_units(self) -> Floats:
        """Sizes of the states that make the first plant's matrices well scaled, whatever the user's units."""
        return state_units(self._between_scales.item(0))

    @property
    def _between_scales(self) -> System:
        a, b, c, d = self.slopes.scaled(self.input_scales[self.equations.tap_inputs], self.sensor_scales)
        return System(a * self.sample_time, b * self.sample_time, c, d)

    @cached_property
    def scaled(self) -> System:
        """`slopes` without units: signals divided by their scales, states by `state_units`, time in samples."""
        return self._between_scales.in_units(self.state_units)

    @cached_property
    def delays(self) -> tuple[Floats, Floats]:
        """The dead times of the taps (plants, taps) and of the sensors (plants, sensors)."""
        taps, sensors = self.evaluate(self.equations.tap_delays), self.evaluate(self.equations.sensor_delays)
        return taps * self.slowness[:, None], sensors * self.slowness[:, None]

    def check(self) -> None:
        """Raise InputError where the parameters' values do not fit the form of the equations."""
        equations, delays = self.equations, np.hstack(self.delays) / self.slowness[:, None] / self.sample_time
        if not (delays >= 0).all() or not (self.evaluate(equations.time_constants) > 0).all():
            raise InputError("plant: a parameter's value makes a dead time negative or a lag zero; keep them positive.")
        if self.evaluate(equations.assumed_zero).any():
            raise InputError(
                "plant: a parameter's value changes the plant's order; give a time constant that varies a small "
                "positive value instead of 0, and keep powers of s fixed."
            )
        if not np.isfinite(self.evaluate(equations.rates)).all():
            raise InputError("plant: a parameter's value makes a rate undefined; look for a division by zero.")
        if delays.max() > caps.DELAY_SAMPLES:
            raise InputError(
                f"sample_time: a dead time of {delays.max():.6g} samples is longer than the limit of "
                f"{caps.DELAY_SAMPLES}; use a longer sample time."
            )

    @cached_property
    def timing(self) -> Timing:
        self.check()
        taps, sensors = (np.round(delays / self.sample_time, 9) for delays in self.delays)
        switches, reads = np.round(taps % 1, 9), np.round(1 - sensors % 1, 9)
        cuts = np.sort(np.hstack([np.zeros((len(self), 1)), switches, reads, np.ones((len(self), 1))]), axis=1)
        ends = cuts[:, 1:][:, (np.diff(cuts, axis=1) > 0).any(axis=0)]
        return Timing(
            lengths=np.diff(ends, axis=1, prepend=0.0),
            tap_ages=taps.astype(np.int64)[:, None] + (ends[..., None] <= switches[:, None]),
            read_after=(ends[..., None] < reads[:, None]).sum(axis=1),
            read_ages=sensors.astype(np.int64) + 1,
        )
