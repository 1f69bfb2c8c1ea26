"""The model forms, and their exact response to a held input at any instants."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from tuner.arrays import Floats, Ints
from tuner.logs import Signal

_JITTER = 0.1
"""A move below this share of an input's whole swing is not yet the test."""
_DOUBLE_POLE = 1e-9
"""Two poles count as one where ζ² is this near to 1."""


class ModelForm(StrEnum):
    """The shape of one input's effect on one output. Each also has a dead time."""

    FOPDT = "fopdt"
    """K / (T·s + 1)"""
    SOPDT = "sopdt"
    """K / (T²·s² + 2·ζ·T·s + 1)"""
    SOPDT_ZERO = "sopdt-zero"
    """K·(Tz·s + 1) / (T²·s² + 2·ζ·T·s + 1)"""
    INTEGRATING = "integrating"
    """K / s"""
    INTEGRATING_LAG = "integrating-lag"
    """K / (s·(T·s + 1))"""

    @property
    def integrates(self) -> bool:
        return self in (ModelForm.INTEGRATING, ModelForm.INTEGRATING_LAG)

    @property
    def order(self) -> int:
        """How many lags it has, which is also how many numbers shape it besides its dead time."""
        if self is ModelForm.INTEGRATING:
            return 0
        return 1 if self in (ModelForm.FOPDT, ModelForm.INTEGRATING_LAG) else 2

    @property
    def terms(self) -> int:
        """How many coefficients its response is linear in: K, and K·Tz."""
        return 2 if self is ModelForm.SOPDT_ZERO else 1


@dataclass(frozen=True)
class Moves:
    """An input as its deviation from where it began: `level[k]` holds from `time[k]` on, and `level[0]` is 0."""

    time: Floats
    level: Floats

    @classmethod
    def of(cls, signal: Signal) -> "Moves":
        level = signal.values - signal.before
        changed = np.diff(level, prepend=0.0) != 0
        time = signal.time[changed]
        return cls(np.r_[time[0], time], np.r_[0.0, level[changed]])

    @cached_property
    def size(self) -> float:
        return float(np.ptp(self.level))

    @cached_property
    def first(self) -> float:
        """When it first moved by more than jitter."""
        return float(self.time[np.argmax(np.abs(self.level) > _JITTER * self.size)])

    @cached_property
    def area(self) -> Floats:
        """The integral up to each move."""
        return np.concatenate([[0.0], np.cumsum(self.level[:-1] * np.diff(self.time))])

    def latest(self, time: Floats) -> Ints:
        """The index of the move that holds at each time."""
        return np.maximum(np.searchsorted(self.time, time, "right") - 1, 0)

    def at(self, time: Floats) -> Floats:
        return self.level[self.latest(time)]

    def remainder(self, rate: complex) -> NDArray[Any]:
        """Just after each move, how far a lag of time constant 1/rate still has to go."""
        # r[k] = decay[k]·r[k−1] + jump[k] is a bidiagonal system, which LAPACK solves in one pass for uneven times.
        decay = np.exp(-rate * np.diff(self.time))
        bands = np.ones((2, len(self.time)), decay.dtype, order="F")
        bands[1, :-1] = -decay
        jumps = np.diff(self.level, prepend=0.0).astype(decay.dtype)
        solve_banded = get_lapack_funcs("tbtrs", (bands,))
        solution: NDArray[Any] = solve_banded(bands, jumps[:, None], uplo="L", diag="U")[0]
        return solution[:, 0]


@dataclass(frozen=True)
class Shape:
    """A form with the numbers that its response is not linear in."""

    form: ModelForm
    delay: float
    lag: float = 1.0
    damping: float = 1.0

    def rates(self) -> tuple[complex, ...]:
        """Minus the poles of the lags, the slowest first. A double pole is parted by a hair, for partial fractions."""
        if self.form.order == 0:
            return ()
        if self.form.order == 1:
            return (1 / self.lag,)
        root = max(abs(self.damping**2 - 1), _DOUBLE_POLE) ** 0.5
        if self._rings:
            return (self.damping - 1j * root) / self.lag, (self.damping + 1j * root) / self.lag
        return 1 / ((self.damping + root) * self.lag), (self.damping + root) / self.lag

    def forced(self, moves: Moves, time: Floats) -> list[Floats]:
        """The response from rest with a gain of 1; for a form with a zero, its rate of change too."""
        shifted = time - self.delay
        last = moves.latest(shifted)
        since = np.maximum(shifted - moves.time[last], 0)
        level = moves.level[last]
        rates = self.rates()

        def still_to_go(rate: complex) -> NDArray[Any]:
            return np.asarray(moves.remainder(rate)[last] * np.exp(-rate * since))

        if self.form.integrates:
            ramp = moves.area[last] + level * since
            if self.form.order == 0:
                return [ramp]
            return [ramp - self.lag * (level - still_to_go(rates[0]))]
        if self.form.order == 1:
            return [level - still_to_go(rates[0])]
        slow, fast = rates
        first = still_to_go(slow)
        second = first.conj() if self._rings else still_to_go(fast)
        response = [level - np.real((fast * first - slow * second) / (fast - slow))]
        if self.form.terms == 2:
            response.append(np.real(slow * fast * (first - second) / (fast - slow)))
        return response

    def free(self, time: Floats) -> list[Floats]:
        """The motion left over from before the record: a drift for an integrator, else the slowest mode."""
        if self.form.integrates:
            return [time]
        mode = np.exp(-self.rates()[0] * time)
        return [np.real(mode), np.imag(mode)] if self._rings else [np.real(mode)]

    @property
    def _rings(self) -> bool:
        return self.form.order == 2 and self.damping**2 - 1 < -_DOUBLE_POLE
