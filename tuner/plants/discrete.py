"""Plants that step once a period, and hold their outputs in between.

Their equations are in *delta form*: a rate is the state's change in one period, divided by the period. Steady states
and gains at rest then need nothing of their own, and only what concerns time is here.
"""

from collections import Counter
from collections.abc import Callable
from math import comb

import numpy as np

from objectives.robustness import inside
from tuner.arrays import Bools, Complexes, Floats
from tuner.errors import InputError
from tuner.kernel.symbolic.numeric import Values
from tuner.kernel.symbolic.tree import ZERO, Expr
from tuner.plants import transfer
from tuner.plants.linear.system import System
from tuner.plants.transfer import VARIABLE, Polynomial, Ratio

MOST_PERIODS = 100
"""In one sample time."""
_WHOLE = 1e-6
"""A number of periods this close to a whole one is that one."""
_ROUNDING = 1e-14
"""A sum below this share of its terms is zero. That keeps a pole at z = 1 there."""
_AT_ZERO = 1e-6
"""A root this close to z = 0 is a dead time."""
_MOST_SHIFTED_DELAYS = 3
"""Polynomials in z − 1 keep slow poles apart, but blur many poles at z = 0. With more than this, z itself is used."""
_NEARLY_HALF = 0.5 - 1e-5


def is_whole(periods: float) -> bool:
    return abs(periods - round(periods)) <= _WHOLE


def whole_periods(times: Floats, period: float) -> Floats:
    """Dead times, rounded up: the plant looks at its inputs only once a period."""
    return np.where(times > 0, np.ceil(times / period - _WHOLE) * period, times)


def periods_in_a_sample(period: float, sample_time: float) -> int:
    count = sample_time / period
    if not is_whole(count) or not 1 <= round(count) <= MOST_PERIODS:
        nearest = min(max(round(count), 1), MOST_PERIODS) * period
        raise InputError(
            f"sample_time: a discrete plant is known only once a period, so {sample_time:g} must be 1 to "
            f"{MOST_PERIODS} whole times plant.period ({period:g}); make it {nearest:g}, or give a continuous model."
        )
    return round(count)


def split_dead_time(ratio: Ratio) -> tuple[int, Ratio]:
    """The poles at z = 0 that can be a dead time, while the rest still takes a period to answer; and that rest."""
    spare = ratio.order - len(ratio.top)
    count = max(min(ratio.factors[VARIABLE], spare), 0)
    return count, Ratio(ratio.top, ratio.factors - Counter({VARIABLE: count}))


def _about_one(polynomial: Polynomial) -> Polynomial:
    """The same polynomial, in powers of z − 1."""
    shifted = []
    for power in range(len(polynomial)):
        terms = [comb(k, power) * polynomial[k] for k in range(power, len(polynomial))]
        total = sum(terms, ZERO)
        cancels = total.op == "number" and abs(total.value) <= _ROUNDING * sum(abs(term.value) for term in terms)
        shifted.append(ZERO if cancels else total)
    return tuple(shifted)


def _ratio_about_one(ratio: Ratio) -> Ratio:
    return Ratio(_about_one(ratio.top), Counter(map(_about_one, ratio.factors.elements())))


def realise(
    row: list[tuple[Expr, Ratio]], nominal: Values, first_state: int, state: Callable[[int], Expr], period: float
) -> tuple[list[Expr], Expr]:
    """As `transfer.realise`, for ratios in z."""
    shift = all(ratio.factors[VARIABLE] <= _MOST_SHIFTED_DELAYS for _, ratio in row)
    if shift:
        row = [(signal, _ratio_about_one(ratio)) for signal, ratio in row]

    def decays(roots: Complexes) -> Bools:
        return inside(roots + shift)

    values, output = transfer.realise(row, nominal, first_state, state, decays)
    changes = values if shift else [value - state(first_state + k) for k, value in enumerate(values)]
    return [change / period for change in changes], output


def slowed(rates: Floats, period: float, slowness: Floats) -> Floats:
    """[a b] (plants, states, columns), with the time constants multiplied by `slowness` (plants,).

    The poles are scaled in the plane of (z − 1)/(z + 1), so none crosses the unit circle, and gains at rest stay.
    """
    n = rates.shape[1]
    factors = slowness[:, None, None]
    return np.asarray(np.linalg.solve(factors * np.eye(n) + (factors - 1) * period / 2 * rates[..., :n], rates))


def continuous(system: System, period: float) -> System:
    """A continuous stand-in for a batch in delta form, with the same states. Tustin's rule maps its poles.

    Behind a hold it matches the plant well below the Nyquist frequency. It exists for poles at z ≤ 0 too.
    """
    a, b, c, d = system
    identity = np.eye(a.shape[-1])
    at_minus_one = np.isclose(np.linalg.eigvals(a) * period, -2).any()
    mean_of_ends = identity + (_NEARLY_HALF if at_minus_one else 0.5) * period * a
    a, b = (np.asarray(np.linalg.solve(mean_of_ends, matrix), dtype=float) for matrix in (a, b))
    return System(a, b, c, d)


def in_the_s_plane(roots: Complexes, period: float) -> Complexes:
    """ln(z)/period for roots in delta form, without those at z = 0."""
    z = 1 + roots * period
    return np.asarray(np.log(z[np.abs(z) > _AT_ZERO]) / period)
