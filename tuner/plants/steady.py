"""Steady states, for many parameter sets at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tuner.arrays import Bools, Floats
from tuner.plants.equations import Equations
from tuner.symbolic.numeric import Values, differentiate, evaluate
from tuner.symbolic.tree import Expr


@dataclass(frozen=True)
class Balance:
    """The equations rates(x) = 0 at fixed inputs. States have the shape (plants, states)."""

    equations: Equations
    parameters: Values
    inputs: Floats
    """(inputs,); or (plants, inputs), where no steady state is to be searched for."""
    input_scales: Floats

    @property
    def bounds(self) -> Floats:
        return np.reshape(self.equations.bounds, (-1, 2)).T

    def values(self, x: Floats) -> dict[Expr, Any]:
        taps = zip(self.equations.taps, self.inputs[..., self.equations.tap_inputs].T, strict=True)
        return {**self.parameters, **dict(zip(self.equations.states, x.T, strict=True)), **dict(taps)}

    def with_lags_settled(self, x: Floats) -> Floats:
        x = x.copy()
        for index, signal in self.equations.lags.items():
            x[:, index] = evaluate([signal], self.values(x), len(x))[:, 0]
        return x

    def held(self, x: Floats, rates: Floats) -> Bools:
        """The states that press against one of their limits."""
        return np.asarray(((x <= self.bounds[0]) & (rates < 0)) | ((x >= self.bounds[1]) & (rates > 0)))

    def rates(self, x: Floats) -> Floats:
        rates = evaluate(self.equations.rates, self.values(x), len(x))
        return np.where(self.held(x, rates), 0.0, rates)

    def newton(self, x: Floats) -> tuple[Floats, Bools]:
        """The nearest steady states, stable or not, and which of them were found.

        Steps have the least norm, so an integrating state stays at its guess.
        """
        equations, n = self.equations, x.shape[1]
        tap_sizes = np.maximum(np.abs(self.inputs), 1e-3 * self.input_scales)[equations.tap_inputs]
        with np.errstate(all="ignore"):
            for _ in range(60):
                rates, slopes = differentiate(
                    equations.rates, self.values(x), equations.states + equations.taps, len(x)
                )
                held = self.held(x, rates)
                rates = np.where(held, 0.0, rates)
                slopes = np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0)
                sizes = np.where(x == 0, 1e-6 * (np.abs(x).max(initial=0.0) or 1.0), np.abs(x))
                terms = (np.abs(slopes[..., :n]) * sizes[:, None]).sum(-1) + np.abs(slopes[..., n:]) @ tap_sizes
                found = np.asarray((np.abs(rates) <= 1e-11 * terms).all(axis=1))
                if found.all():
                    break
                terms = np.where(terms > 0, terms, 1.0)
                matrix = np.where(held[..., None], np.eye(n), slopes[..., :n] * sizes[:, None] / terms[..., None])
                residual = np.nan_to_num(rates / terms, posinf=0.0, neginf=0.0)
                step = -sizes * (np.linalg.pinv(np.nan_to_num(matrix), rcond=1e-14) @ residual[..., None])[..., 0]
                start, waiting = x, ~found
                for halving in range(12):
                    trial = np.clip(start + step / 2**halving, *self.bounds)
                    better = waiting & (((self.rates(trial) / terms) ** 2).sum(1) < (residual**2).sum(1))
                    x, waiting = np.where(better[:, None], trial, x), waiting & ~better
                    if not waiting.any():
                        break
                if (waiting | found).all():
                    break
            return x, np.asarray((np.abs(rates) <= 1e-8 * terms).all(axis=1))

    def settle(self, x: Floats, time_scale: float) -> tuple[Floats, Bools]:
        """For one plant whose guess is too poor for Newton's method: let it run, then polish."""
        from scipy.integrate import LSODA

        for decade in range(0, 10, 2):
            solver = LSODA(
                lambda _, y: np.nan_to_num(self.rates(np.clip(y[None], *self.bounds))[0]),
                0.0,
                x[0],
                time_scale * 10.0**decade,
                rtol=1e-5,
                atol=1e-10,
            )
            for _ in range(400):
                if solver.status == "running" and np.abs(solver.y).max() < 1e30:
                    solver.step()
            x = np.clip(np.nan_to_num(solver.y)[None], *self.bounds)
            polished, found = self.newton(x)
            # A state that has run far enough makes any rate look small beside it, so the drift must have stopped.
            if found[0] and np.abs(polished).max() < 1e15:
                return polished, found
        return x, np.array([False])
