"""Steady states, for many parameter sets at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tuner.arrays import Bools, Floats
from tuner.errors import InputError
from tuner.plants.equations import Equations
from tuner.plants.signals import positions_of, scales_of
from tuner.symbolic.numeric import Values, differentiate, evaluate
from tuner.symbolic.tree import Expr, walk

_ITERATIONS = 60
_HALVINGS = 12
"""Of a Newton step that makes the rates no smaller."""
_AIM, _ENOUGH = 1e-11, 1e-8
"""A rate, as a share of the terms that it adds up: where Newton's method stops, and what counts as at rest."""
_SMALLEST_INPUT = 1e-3
"""The size that an input at 0 is given, as a share of its scale."""
_SMALLEST_STATE = 1e-6
"""The size that a state at 0 is given, as a share of the largest."""
_SINGULAR = 1e-14
"""Singular values below this share of the largest count as zero."""
_RUN_LENGTHS = (1.0, 1e2, 1e4, 1e6, 1e8)
"""How long `settle` lets the plant run between attempts, in multiples of its time scale."""
_STEPS_OF_A_RUN = 400
_RUNAWAY, _DRIFTED = 1e30, 1e15
"""The sizes of a state at which a run is stopped, and beyond which it is not believed to be at rest."""
_SMOOTH = "smooth the term: x/sqrt(sqrt(x^2 + band^2)) for sign(x)*sqrt(abs(x))."


@dataclass(frozen=True)
class Balance:
    """The equations rates(x) = 0 at fixed inputs. States have the shape (plants, states)."""

    equations: Equations
    parameters: Values
    inputs: Floats
    """With the disturbances: (inputs,); or (plants, inputs), where no steady state is to be searched for."""

    @property
    def bounds(self) -> Floats:
        """(2, states): the lower limits, and the upper."""
        return np.reshape(self.equations.bounds, (-1, 2)).T

    def values(self, x: Floats) -> dict[Expr, Any]:
        """What every symbol of the equations stands for."""
        values = dict(self.parameters)
        values.update(zip(self.equations.states, x.T, strict=True))
        delayed = self.inputs[..., self.equations.input_sources]
        values.update(zip(self.equations.delayed_inputs, delayed.T, strict=True))
        return values

    def readings(self, x: Floats) -> Floats:
        """What the controller is given, (plants, readings)."""
        sensed = evaluate(self.equations.sensed, self.values(x), len(x))
        positions = positions_of(self.equations.signals.read_disturbances)
        disturbances = np.broadcast_to(self.inputs[..., positions], (len(x), len(positions)))
        return np.hstack([sensed, disturbances])

    def linearised(self, x: Floats) -> tuple[Floats, Floats]:
        """The rates and then the sensed signals, and their Jacobian by the states and then the delayed inputs."""
        equations = self.equations
        return differentiate(equations.rates + equations.sensed, self.values(x), equations.variables, len(x))

    def with_lags_settled(self, x: Floats) -> Floats:
        x = x.copy()
        for index, signal in self.equations.lags.items():
            x[:, index] = evaluate([signal], self.values(x), len(x))[:, 0]
        return x

    def held(self, x: Floats, rates: Floats) -> Bools:
        """The states that press against one of their limits."""
        low, high = self.bounds
        return np.asarray(((x <= low) & (rates < 0)) | ((x >= high) & (rates > 0)))

    def rates(self, x: Floats) -> Floats:
        rates = evaluate(self.equations.rates, self.values(x), len(x))
        return np.where(self.held(x, rates), 0.0, rates)

    def newton(self, x: Floats) -> tuple[Floats, Bools]:
        """The nearest steady states, stable or not, and which of them were found.

        Steps have the least norm, so an integrating state stays at its guess.
        """
        equations = self.equations
        n = x.shape[1]
        input_sizes = np.maximum(np.abs(self.inputs), _SMALLEST_INPUT * scales_of(equations.signals.inputs))
        delayed_sizes = input_sizes[equations.input_sources]
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                rates, slopes = differentiate(equations.rates, self.values(x), equations.variables, len(x))
                held = self.held(x, rates)
                rates = np.where(held, 0.0, rates)
                slopes = np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0)
                by_state, by_input = slopes[..., :n], slopes[..., n:]
                largest_state = np.abs(x).max(initial=0.0) or 1.0
                sizes = np.where(x == 0, _SMALLEST_STATE * largest_state, np.abs(x))
                terms = (np.abs(by_state) * sizes[:, None]).sum(-1) + np.abs(by_input) @ delayed_sizes
                found = np.asarray((np.abs(rates) <= _AIM * terms).all(axis=1))
                if found.all():
                    break
                terms = np.where(terms > 0, terms, 1.0)
                matrix = np.where(held[..., None], np.eye(n), by_state * sizes[:, None] / terms[..., None])
                residual = np.nan_to_num(rates / terms, posinf=0.0, neginf=0.0)
                inverse = np.linalg.pinv(np.nan_to_num(matrix), rcond=_SINGULAR)
                step = -sizes * (inverse @ residual[..., None])[..., 0]
                x, stuck = self._line_search(x, step, ~found, terms, residual)
                if (stuck | found).all():
                    break
            return x, np.asarray((np.abs(rates) <= _ENOUGH * terms).all(axis=1))

    def _line_search(
        self, start: Floats, step: Floats, waiting: Bools, terms: Floats, residual: Floats
    ) -> tuple[Floats, Bools]:
        """Halve the `waiting` plants' steps until rates/terms is below `residual`; and say for which it never was."""
        x = start
        for halving in range(_HALVINGS):
            trial = np.clip(start + step / 2**halving, *self.bounds)
            new_residual = self.rates(trial) / terms
            better = waiting & ((new_residual**2).sum(1) < (residual**2).sum(1))
            x = np.where(better[:, None], trial, x)
            waiting = waiting & ~better
            if not waiting.any():
                break
        return x, waiting

    def settle(self, x: Floats, time_scale: float) -> tuple[Floats, Bools]:
        """For one plant whose guess is too poor for Newton's method: let it run, then polish."""
        from scipy.integrate import LSODA

        def rates(time: float, states: Floats) -> Any:
            limited = np.clip(states[None], *self.bounds)
            return np.nan_to_num(self.rates(limited)[0])

        for length in _RUN_LENGTHS:
            solver = LSODA(rates, 0.0, x[0], time_scale * length, rtol=1e-5, atol=1e-10)
            for _ in range(_STEPS_OF_A_RUN):
                if solver.status == "running" and np.abs(solver.y).max() < _RUNAWAY:
                    solver.step()
            x = np.clip(np.nan_to_num(solver.y)[None], *self.bounds)
            polished, found = self.newton(x)
            # A state that has run far enough makes any rate look small beside it, so the drift must have stopped.
            if found[0] and np.abs(polished).max() < _DRIFTED:
                return polished, found
        return x, np.array([False])


def nominal_steady_state(balance: Balance, time_scale: float) -> Floats:
    """(1, states), from the study's guesses; or an InputError."""
    equations = balance.equations
    guess = balance.with_lags_settled(np.clip(np.array([equations.guesses]), *balance.bounds))
    states, found = balance.newton(guess)
    if not found[0]:
        states, found = balance.settle(guess, time_scale)
    if found[0]:
        return states
    rates = balance.rates(guess)[0]
    worst = int(np.argmax(np.nan_to_num(np.abs(rates), nan=np.inf)))
    kinked = any(node.op in ("sign", "abs") for node in walk(equations.rates))
    hint = f" If it rests where sign or abs switches, {_SMOOTH}" if kinked else ""
    raise InputError(
        f"{equations.names[worst]}: the plant has no steady state at the nominal inputs (at the `initial` "
        f"guess this rate is {rates[worst]:.4g}); set the inputs' `nominal` so that the flows balance, or "
        f"give a better `initial`.{hint}"
    )


def pinned_states(balance: Balance, states: Floats) -> Bools:
    """(1, states): those that rest against a limit. An InputError if the others have no linear model."""
    equations = balance.equations
    n = states.shape[1]
    values, slopes = balance.linearised(states)
    steep = ~np.isfinite(slopes[0]).all(axis=0)
    at_limit = (states[0] == balance.bounds).any(axis=0)
    pinned = balance.held(states, values[:, :n])[0] | (steep[:n] & at_limit)
    steep[:n] &= ~pinned
    if steep.any():
        inputs = [f"plant.inputs.{equations.signals.inputs[source].name}" for source in equations.input_sources]
        place = [*equations.names, *inputs][steep.argmax()]
        raise InputError(
            f"{place}: the equations have an infinite slope in this signal at the steady state, as sqrt(x) and "
            f"sign(x) have at 0, so there is no linear model; move the operating point, or {_SMOOTH}"
        )
    if not np.isfinite(values).all():
        raise InputError("plant.outputs: a `value` is undefined at the steady state; check it for log(0) or 1/0.")
    return np.asarray(pinned[None])
