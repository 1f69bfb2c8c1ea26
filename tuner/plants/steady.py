"""Steady states, for many parameter sets at once."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tuner.arrays import Bools, Floats
from tuner.errors import InputError
from tuner.kernel.symbolic.numeric import Values, differentiate, evaluate
from tuner.kernel.symbolic.tree import Expr, walk
from tuner.plants.equations import Equations
from tuner.plants.linear.system import equilibrated
from tuner.plants.signals import positions_of, scales_of

_ITERATIONS = 60
_HALVINGS = 12
"""Of a Newton step that makes the residuals no smaller."""
_CONTRACTION = 0.7
"""Newton's steps shrink by this factor each time, unless they are heading for another branch."""
_AIM, _ENOUGH = 1e-11, 1e-8
"""A residual, as a share of the terms that it adds up: where Newton's method stops, and what counts as at rest."""
_ROUNDING = 1e-12
"""A signal that should be exactly 0 may hold this share of the others' moves."""
_SMALLEST_INPUT = 1e-3
"""The size that an input at 0 is given, as a share of its scale."""
_SMALLEST_STATE = 1e-6
"""The size that a state at 0 is given, as a share of the largest."""
_LARGEST_INVERSE = 1e9
_SINGULAR = 1e-13
"""Singular values below this share of the largest count as zero."""
_RUN_LENGTHS = (1.0, 1e2, 1e4, 1e6, 1e8)
"""How long `settle` lets the plant run between attempts, in multiples of its time scale."""
_STEPS_OF_A_RUN = 400
_RUNAWAY, _DRIFTED = 1e30, 1e15
"""The sizes of a state at which a run is stopped, and beyond which it is not believed to be at rest."""
_SMOOTH = "smooth the term: x/sqrt(sqrt(x^2 + band^2)) for sign(x)*sqrt(abs(x))."


class Goal(NamedTuple):
    """Outputs that a steady state must have, and how the inputs may move to give them."""

    outputs: Floats
    """(plants, outputs)."""
    moves: Floats
    """(inputs, directions)."""
    slack: Floats
    """(plants, outputs): how far each may be missed."""


class Equilibrium(NamedTuple):
    states: Floats
    inputs: Floats
    """(plants, inputs and disturbances)."""
    found: Bools
    held: Bools
    """(plants, states): those that press against a limit."""


def _sizes(x: Floats) -> Floats:
    largest = np.abs(x).max(axis=1, keepdims=True, initial=0.0)
    return np.where(x == 0, _SMALLEST_STATE * np.where(largest > 0, largest, 1.0), np.abs(x))


def _least_solution(matrices: Floats, wanted: Floats) -> Floats:
    """Of each well-scaled system. The pseudo-inverse takes many times as long, so it serves only where it must."""
    try:
        inverses = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:  # One of them is singular, or they are not square.
        inverses = np.full_like(np.swapaxes(matrices, 1, 2), np.inf)
    singular = ~(np.abs(inverses).max(axis=(1, 2)) < _LARGEST_INVERSE)
    inverses[singular] = np.linalg.pinv(matrices[singular], rcond=_SINGULAR)
    return np.asarray((inverses @ wanted[..., None])[..., 0])


@dataclass(frozen=True)
class Balance:
    """The equations rates(x) = 0. States have the shape (plants, states)."""

    equations: Equations
    parameters: Values
    inputs: Floats
    """With the disturbances: (inputs,) or (plants, inputs)."""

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
        """The nearest steady states at these inputs, stable or not, and which of them were found."""
        solved = self.solve(x)
        return solved.states, solved.found

    def solve(self, x: Floats, goal: Goal | None = None, *, nearby: bool = False) -> Equilibrium:
        """Newton's method, on the states and, with a `goal`, on the inputs. A `nearby` solution stays on x's branch.

        Steps have the least norm, so an integrating state stays at its guess.
        """
        plants, n = x.shape
        goal = goal or Goal(np.zeros((plants, 0)), np.zeros((self.inputs.shape[-1], 0)), np.zeros((plants, 0)))
        now = replace(self, inputs=self.inputs + np.zeros((plants, 1)))
        stopped = np.zeros(plants, dtype=bool)
        last_length, longest = np.full(plants, np.inf), np.zeros(plants)
        with np.errstate(all="ignore"):
            for iteration in range(_ITERATIONS + 1):
                residuals, jacobian, terms, held = now._linearised_residuals(x, goal)
                matrix, rows, columns = equilibrated(jacobian)
                rows, columns = rows[..., 0], columns[:, 0]
                slack = np.pad(goal.slack, ((0, 0), (n, 0))) + _ROUNDING * rows * longest[:, None]
                misses = np.abs(residuals) - slack
                going = ~(stopped | (misses <= _AIM * terms).all(axis=1)) & np.isfinite(residuals).all(axis=1)
                if not going.any() or iteration == _ITERATIONS:
                    break
                if not iteration:
                    weights = columns
                if not goal.outputs.size:  # A guess may be far off, so each state moves in proportion to its size.
                    rows, columns = np.where(terms > 0, terms, 1.0), 1 / _sizes(x)
                    matrix = np.nan_to_num(jacobian / rows[..., None] / columns[:, None])
                step = np.zeros_like(columns)
                step[going] = _least_solution(matrix[going], -(residuals / rows)[going]) / columns[going]
                length = np.abs(step * weights).max(axis=1)
                if nearby:
                    moves_on = going & (length <= _CONTRACTION * last_length)
                else:
                    step, moves_on = now._shortened(x, goal, step, going, rows)
                stopped |= going & ~moves_on
                last_length, longest = length, np.where(moves_on & nearby, np.maximum(longest, length), longest)
                now, x = now._moved(x, goal, np.where(moves_on[:, None], step, 0.0))
            return Equilibrium(x, now.inputs, np.asarray((misses <= _ENOUGH * terms).all(axis=1)), held)

    def _linearised_residuals(self, x: Floats, goal: Goal) -> tuple[Floats, Floats, Floats, Bools]:
        """The rates and the outputs' errors; their Jacobian; the size of the terms in each; and the held states."""
        equations, n = self.equations, x.shape[1]
        roots = equations.rates + equations.outputs[: goal.outputs.shape[1]]
        values, slopes = differentiate(roots, self.values(x), equations.variables, len(x))
        slopes = np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0)
        held = self.held(x, values[:, :n])
        input_sizes = np.maximum(np.abs(self.inputs), _SMALLEST_INPUT * scales_of(equations.signals.inputs))
        sizes = np.hstack([_sizes(x), input_sizes[:, equations.input_sources]])
        terms = (np.abs(slopes) * sizes[:, None]).sum(axis=2)
        terms[:, n:] += np.abs(goal.outputs)
        residuals = np.hstack([np.where(held, 0.0, values[:, :n]), values[:, n:] - goal.outputs])
        jacobian = np.concatenate([slopes[..., :n], slopes[..., n:] @ goal.moves[equations.input_sources]], axis=2)
        jacobian[:, :n] = np.where(held[..., None], np.eye(n, jacobian.shape[2]), jacobian[:, :n])
        return residuals, jacobian, terms, held

    def _moved(self, x: Floats, goal: Goal, step: Floats) -> tuple["Balance", Floats]:
        n = x.shape[1]
        return replace(self, inputs=self.inputs + step[:, n:] @ goal.moves.T), np.clip(x + step[:, :n], *self.bounds)

    def _shortened(self, x: Floats, goal: Goal, step: Floats, going: Bools, rows: Floats) -> tuple[Floats, Bools]:
        """The steps, each halved until it lowers the residuals over `rows`; and those for which that worked."""

        def misfit(step: Floats) -> Floats:
            there, states = self._moved(x, goal, step)
            outputs = evaluate(self.equations.outputs[: goal.outputs.shape[1]], there.values(states), len(x))
            return np.asarray(((np.hstack([there.rates(states), outputs - goal.outputs]) / rows) ** 2).sum(axis=1))

        before, waiting = misfit(0 * step), going
        for _ in range(_HALVINGS):
            waiting = waiting & ~(misfit(step) < before)
            if not waiting.any():
                break
            step = np.where(waiting[:, None], step / 2, step)
        return step, going & ~waiting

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
