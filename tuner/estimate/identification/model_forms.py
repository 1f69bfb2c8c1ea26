"""The model forms, and their exact response to a held input at any instants."""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from tuner.arrays import Floats, Ints
from tuner.estimate.logs import Signal

_JITTER = 0.1
"""A move below this share of an input's whole swing is not yet the test."""
_FEWEST_SWITCHES = 5
_UNSEEN_SHARE = 0.05
"""A dead time below this share of the lag does not limit a loop; the sensor's noise does."""
_DOUBLE_POLE = 1e-9
"""Two poles count as one where ζ² is this near to 1."""
_CLEARLY_RINGS = 0.5
"""As a damping."""
_LONGEST_BRIDGE = 0.05
"""As a share of the record. A longer one would let a false dead time explain the start."""


class InitialState(Enum):
    """What the plant was doing when the record began."""

    AT_REST = auto()
    SWITCHED_ON = auto()
    """At rest, but under other inputs than the first row's."""
    MOVING = auto()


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
    DOUBLE_INTEGRATING = "double-integrating"
    """K / s²"""

    @property
    def integrators(self) -> int:
        if self is ModelForm.DOUBLE_INTEGRATING:
            return 2
        return 1 if self in (ModelForm.INTEGRATING, ModelForm.INTEGRATING_LAG) else 0

    @property
    def integrates(self) -> bool:
        return self.integrators > 0

    @property
    def order(self) -> int:
        """How many lags it has, which is also how many numbers shape it besides its dead time."""
        if self in (ModelForm.INTEGRATING, ModelForm.DOUBLE_INTEGRATING):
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
        return np.concatenate([[0.0], np.cumsum(self.level[:-1] * self.spans)])

    @cached_property
    def second_area(self) -> Floats:
        """The integral of `area` up to each move."""
        return np.concatenate([[0.0], np.cumsum((self.area[:-1] + self.area[1:]) / 2 * self.spans)])

    @cached_property
    def spans(self) -> Floats:
        """The time from each move to the next."""
        return np.diff(self.time)

    @cached_property
    def jumps(self) -> Floats:
        return np.diff(self.level, prepend=0.0)

    @property
    def varied(self) -> bool:
        """Whether it made more than a single step."""
        return len(self.level) > 2

    def steps(self, least: float = _JITTER) -> Floats:
        """The times at which it jumped by more than this share of its swing."""
        return np.asarray(self.time[np.abs(self.jumps) > least * self.size])

    @property
    def is_switched(self) -> bool:
        return len(self.level) > _FEWEST_SWITCHES and len(np.unique(self.level)) == 2

    def latest(self, time: Floats) -> Ints:
        """The index of the move that holds at each time."""
        return np.maximum(np.searchsorted(self.time, time, "right") - 1, 0)

    def at(self, time: Floats) -> Floats:
        return self.level[self.latest(time)]

    def high_passed(self, rate: complex, time: Floats) -> NDArray[Any]:
        """Through s/(s + rate)."""
        last = self.latest(time)
        return np.asarray(self.remainder(rate)[last] * np.exp(-rate * np.maximum(time - self.time[last], 0)))

    def remainder(self, rate: complex) -> NDArray[Any]:
        """Just after each move, how far a lag of time constant 1/rate still has to go."""
        # r[k] = decay[k]·r[k−1] + jump[k] is a bidiagonal system, which LAPACK solves in one pass for uneven times.
        decay = np.exp(-rate * self.spans)
        bands = np.ones((2, len(self.time)), decay.dtype, order="F")
        bands[1, :-1] = -decay
        jumps = self.jumps.astype(decay.dtype)
        solve_banded = get_lapack_funcs("tbtrs", (bands,))
        solution: NDArray[Any] = solve_banded(bands, jumps[:, None], uplo="L", diag="U")[0]
        return solution[:, 0]


_FIRST_ROW_STEP = Moves(np.zeros(2), np.array([0.0, 1.0]))


@dataclass(frozen=True)
class Shape:
    """A form with the numbers that its response is not linear in."""

    form: ModelForm
    delay: float
    lag: float = 1.0
    damping: float = 1.0
    third_lag: float = 0.0
    """Of a second-order form. It is no part of any form: a model is given `without_third_lag`."""

    @property
    def hides_ringing(self) -> bool:
        """Whether it rings behind a longer lag, which no second-order form can show."""
        return self.third_lag > self.lag and self.damping < _CLEARLY_RINGS

    def without_third_lag(self) -> "Shape":
        """Two lags and a longer dead time, with the same series in s up to s³ where there are such."""
        if not self.third_lag:
            return self
        # In units of `lag`, the denominator is 1 + first·s + second·s² + third·s³.
        third = self.third_lag / self.lag
        first = 2 * self.damping + third
        second = 1 + 2 * self.damping * third
        # Times exp(−added·s), it must lose its s³.
        roots = np.roots([-1 / 6, first / 2, -second, third])
        added = float(roots[np.isreal(roots)].real.min())
        if added < first and self.damping >= _CLEARLY_RINGS:
            lag = (second - first * added + added**2 / 2) ** 0.5
            return Shape(self.form, self.delay + added * self.lag, lag * self.lag, (first - added) / (2 * lag))
        if third <= 1:
            return Shape(self.form, self.delay + self.third_lag, self.lag, self.damping)
        # The ringing pair is the quick part. A lag and a dead time take its place, with its phase at its own frequency.
        short = self.damping * self.lag
        added = float(np.pi / 2 - np.arctan(self.damping))
        lag = (short * self.third_lag) ** 0.5
        return Shape(self.form, self.delay + added * self.lag, lag, (short + self.third_lag) / (2 * lag))

    def quick_part(self, interval: float) -> float:
        """The dead time and all but the longest lag, which no controller undoes. A loop crosses over near 1/this."""
        lags = [1 / abs(rate) for rate in self.rates()]
        longest = 0.0 if self.form.integrates else lags.pop(0)
        return self.delay + self.third_lag + sum(lags) + max(interval, _UNSEEN_SHARE * min(longest, 1000 * interval))

    def at(self, s: NDArray[Any] | complex) -> NDArray[Any]:
        """The transfer function's values, with a gain of 1 and no zero."""
        lags = np.prod([1 + s / rate for rate in self.rates()], axis=0) * (1 + self.third_lag * s)
        return np.asarray(np.exp(-self.delay * s) / lags / s**self.form.integrators)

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

        if self.form.integrators == 2:
            return [moves.second_area[last] + (moves.area[last] + level * since / 2) * since]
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
        if self.third_lag:
            third = 1 / self.third_lag
            last_term = slow * fast / ((slow - third) * (fast - third)) * still_to_go(third)
            both = fast * first / (third - slow) - slow * second / (third - fast)
            return [level - np.real(third * both / (fast - slow) + last_term)]
        response = [level - np.real((fast * first - slow * second) / (fast - slow))]
        if self.form.terms == 2:
            response.append(np.real(slow * fast * (first - second) / (fast - slow)))
        return response

    def left_over(self, start: InitialState, time: Floats, varied: bool) -> list[Floats]:
        """The terms of the motion left from before the record, without an integrator's ramp."""
        if start is InitialState.AT_REST:
            return []
        if not varied:
            # A single step leaves too little to tell more than the lags' own modes from the response.
            if self.form.integrates:
                return []
            slow, *fast = (np.exp(-rate * time) for rate in self.rates())
            if self._rings:
                return [np.real(slow), np.imag(slow)]
            return [slow, *fast] if start is InitialState.MOVING else [slow]
        modes = []
        if self.form.order:
            form = ModelForm.FOPDT if self.form.order == 1 else ModelForm.SOPDT_ZERO
            step, *rate = Shape(form, self.delay, self.lag, self.damping).forced(_FIRST_ROW_STEP, time)
            modes = [1 - step, *rate]
        if self.third_lag:
            modes.insert(0, 1 - self.forced(_FIRST_ROW_STEP, time)[0])
        # Moves made just before the record arrive during its first dead time, which a parabola bridges.
        to_come = np.maximum(min(self.delay, _LONGEST_BRIDGE * time[-1]) - time, 0)
        if start is InitialState.MOVING:
            return [*modes, to_come, to_come**2]
        return [*modes, to_come] if self.form.integrates else modes[:1]

    @property
    def _rings(self) -> bool:
        return self.form.order == 2 and self.damping**2 - 1 < -_DOUBLE_POLE
