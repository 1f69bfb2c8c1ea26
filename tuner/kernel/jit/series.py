"""The constants of the elementary functions, worked out in exact fractions."""

from collections.abc import Callable
from decimal import Context
from fractions import Fraction
from math import floor, frexp

import numpy as np
from numpy.polynomial import polynomial

LN_2 = Fraction(Context(prec=60).ln(2))
PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494459")
_TAYLOR_TERMS = 16
"""Enough for every series here to be exact in double precision."""


def in_parts(value: Fraction, count: int, bits: int) -> list[float]:
    """Positive numbers that add up to `value`. All but the last have few `bits`, so that their multiples are exact."""
    parts = []
    for _ in range(count - 1):
        unit = Fraction(2) ** (frexp(value)[1] - bits)
        part = floor(value / unit) * unit
        parts.append(float(part))
        value -= part
    return [*parts, float(value)]


def economised(taylor: Callable[[int], Fraction], low: float, high: float, terms: int) -> list[float]:
    """A polynomial close to the best of its length between `low` and `high`, from a series' coefficient of each power.

    Chebyshev's economisation: each high power is cancelled by the polynomial of its degree that stays smallest there.
    """
    start, width = Fraction(low), Fraction(high) - Fraction(low)
    to_unit_range = np.array([-1 - 2 * start / width, 2 / width])
    chebyshev = [np.array([Fraction(1)]), to_unit_range]
    while len(chebyshev) < _TAYLOR_TERMS:
        chebyshev.append(polynomial.polysub(2 * polynomial.polymul(to_unit_range, chebyshev[-1]), chebyshev[-2]))
    coefficients = np.array([taylor(power) for power in range(_TAYLOR_TERMS)])
    for cancelling in reversed(chebyshev[terms:]):
        coefficients = (coefficients - cancelling * (coefficients[-1] / cancelling[-1]))[:-1]
    return [float(coefficient) for coefficient in coefficients]
