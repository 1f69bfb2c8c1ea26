"""exp, log, sin, cos, tanh and powers as vector instructions, right to a few units in the last place.

Each takes its argument into a short range, where a polynomial serves. They use only what every processor has, and do
not rely on a fused multiply-add. Zeros, infinities and NaN give what C's functions give.
"""

from fractions import Fraction
from math import factorial, inf, nan, sqrt
from sys import float_info

import numpy as np

from tuner.kernel.jit.lanes import Lanes
from tuner.kernel.jit.series import LN_2, PI, economised, in_parts

_FRACTION_BITS = 52
_SIGN_BIT = 63
_EXPONENT_BIAS = 1023
_WHOLE = 2.0**_FRACTION_BITS
"""From here to twice this, neighbouring numbers are 1 apart, and the low bits count them."""
_ROUNDER = 1.5 * _WHOLE
"""Adding it rounds a number of either sign to a whole one, which then stands in the low bits."""
_UPPER_HALF = -1 << 27
"""A mask that leaves 26 significant bits, so that the product of two such numbers is exact."""
_SUBNORMAL_SHIFT = 54

_LN_2_HIGH, _LN_2_LOW = in_parts(LN_2, count=2, bits=32)
_QUARTER_TURN = in_parts(PI / 2, count=4, bits=33)
_LARGEST_ANGLE = 2.0**20
"""Up to here, whole multiples of the parts of a quarter turn are exact. C's functions take over beyond it."""
_LARGEST_EXPONENT = 64.0
"""A power multiplies the error of its logarithm by the exponent. C's function takes over from here."""
_EXP_RANGE = -750.0, 710.0
"""Beyond these, exp is 0 and inf."""
_TANH_IS_ONE = 20.0
_MULTIPLIED_OUT = (-2, -1, 2, 3, 4)
"""The exponents for which a few products are quicker, and as accurate."""

# (exp(r) − 1 − r)/r², for |r| up to ln(2)/2.
_EXP = economised(lambda k: Fraction(1, factorial(k + 2)), -0.347, 0.347, terms=10)
# (log((1 + s)/(1 − s)) − 2s)/s³ in powers of s², for a ratio between 1/√2 and √2.
_LOG = economised(lambda k: Fraction(2, 2 * k + 3), 0, 0.0295, terms=8)
# (sin(r)/r − 1)/r² and (cos(r) − 1)/r² in powers of r², for |r| up to π/4.
_SIN = economised(lambda k: Fraction(-((-1) ** k), factorial(2 * k + 3)), 0, 0.617, terms=6)
_COS = economised(lambda k: Fraction(-((-1) ** k), factorial(2 * k + 2)), 0, 0.617, terms=7)


def _polynomial(x: Lanes, coefficients: list[float]) -> Lanes:
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _upper_half(x: Lanes) -> Lanes:
    return (x.as_bits() & _UPPER_HALF).as_number()


def _power_of_two(biased_exponent: Lanes) -> Lanes:
    """From the low bits of an integer."""
    return (biased_exponent << _FRACTION_BITS).as_number()


def _doublings(x: Lanes, bias: int) -> tuple[Lanes, Lanes]:
    """n + bias in the low bits of an integer, and r, where x = n·ln(2) + r."""
    rounded = x * float(1 / LN_2) + (_ROUNDER + bias)
    n = rounded - (_ROUNDER + bias)
    return rounded.as_bits(), x - n * _LN_2_HIGH - n * _LN_2_LOW


def _exp_less_one(r: Lanes) -> Lanes:
    return r * r * _polynomial(r, _EXP) + r


def exp(x: Lanes, small_addend: Lanes | None = None) -> Lanes:
    lowest, highest = _EXP_RANGE
    exponent, r = _doublings(x.at_least(lowest).at_most(highest), bias=2 * _EXPONENT_BIAS)
    if small_addend is not None:
        r = r + small_addend
    # 2ⁿ comes as two factors, because it may lie out of range when the result does not.
    half = exponent >> 1
    first, second = _power_of_two(half), _power_of_two(exponent - half)
    return (_exp_less_one(r) * first + first) * second


def tanh(x: Lanes) -> Lanes:
    """(e²ˣ − 1)/(e²ˣ + 1), with a numerator that loses no digits near 0."""
    exponent, r = _doublings(abs(x).at_most(_TANH_IS_ONE) * 2, bias=_EXPONENT_BIAS)
    scale = _power_of_two(exponent)
    numerator = _exp_less_one(r) * scale + (scale - 1)
    return (numerator / (numerator + 2)).call("copysign", x)


def _octaves(x: Lanes) -> tuple[Lanes, Lanes]:
    """n and f, where a positive x = 2ⁿ·(1 + f), and 1 + f lies between 1/√2 and √2."""
    is_subnormal = x < float_info.min
    bits = x.unless(is_subnormal, x * 2.0**_SUBNORMAL_SHIFT).as_bits()
    lowest, one = np.array([sqrt(0.5), 1.0]).view(np.int64).tolist()
    shifted = bits + (one - lowest)
    exponent = ((shifted >> _FRACTION_BITS) | x.like(_WHOLE).as_bits()).as_number()
    offset = x.like(_WHOLE + _EXPONENT_BIAS).unless(is_subnormal, _WHOLE + _EXPONENT_BIAS + _SUBNORMAL_SHIFT)
    mantissa = ((shifted & ((1 << _FRACTION_BITS) - 1)) + lowest).as_number()
    return exponent - offset, mantissa - 1


def _with_ends_of_log(logarithm: Lanes, x: Lanes) -> Lanes:
    """Mended where x is 0, inf or NaN."""
    return logarithm.unless(x.equals(0), -inf).unless(~(x < inf), x)


def log(x: Lanes) -> Lanes:
    n, f = _octaves(x)
    s = f / (f + 2)
    square = s * s
    below_f = s * (f - square * _polynomial(square, _LOG))
    logarithm = n * _LN_2_HIGH + (f - (below_f - n * _LN_2_LOW))
    return _with_ends_of_log(logarithm, x).unless(x < 0, nan)


def _long_log(x: Lanes) -> tuple[Lanes, Lanes]:
    """The logarithm of a positive number to about 60 bits: its upper 26, and the rest."""
    n, f = _octaves(x)
    reciprocal = 1 / (f + 2)
    s_high = _upper_half(f * reciprocal)
    divisor_high = _upper_half(f + 2)
    divisor_low = f - (divisor_high - 2)
    s_low = (f - s_high * divisor_high - s_high * divisor_low) * reciprocal
    s = s_high + s_low
    square = s * s
    tail = s * square * _polynomial(square, _LOG) + (s_low * 2 + n * _LN_2_LOW)
    high = _upper_half(n * _LN_2_HIGH + s_high * 2 + tail)
    return high, n * _LN_2_HIGH - high + s_high * 2 + tail


def _multiplied_out(x: Lanes, exponent: int) -> Lanes:
    if exponent < 0:
        return _multiplied_out(1 / x, -exponent)
    if exponent == 1:
        return x
    half = _multiplied_out(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half


def power(x: Lanes, y: Lanes, known_exponent: float | None = None) -> Lanes:
    """exp(y·log|x|), with that product in two parts: its rounding error would be the result's relative error."""
    if known_exponent is not None and known_exponent in _MULTIPLIED_OUT:
        return _multiplied_out(x, int(known_exponent))
    size = abs(x)
    log_high, log_low = _long_log(size)
    y_high = _upper_half(y)
    # The upper half of a subnormal exponent can be 0, which must not meet an infinite logarithm.
    product = (y_high * log_high).unless(size.equals(0) | ~(size < inf), y * _with_ends_of_log(log_high, size))
    result = exp(product, (y - y_high) * log_high + y * log_low)

    rounded = abs(y) + _WHOLE
    is_whole = (rounded - _WHOLE).equals(abs(y))
    sign = x.as_bits() & (rounded.as_bits() << _SIGN_BIT)
    result = result.unless(is_whole, (result.as_bits() | sign).as_number())
    result = result.unless(~is_whole & (x < 0) & (x > -inf), nan).unless(y.equals(0), 1)
    return result.unless_rarely(~(abs(y) < _LARGEST_EXPONENT), lambda: x.call("pow", y))


def _wave(x: Lanes, name: str, quarters_ahead: int) -> Lanes:
    """The sine, this many quarter turns further on."""
    rounded = x * float(2 / PI) + _ROUNDER
    n = rounded - _ROUNDER
    r = x
    for part in _QUARTER_TURN:
        r = r - n * part
    square = r * r
    sine = r * (square * _polynomial(square, _SIN) + 1)
    cosine = square * _polynomial(square, _COS) + 1
    quarter = rounded.as_bits() + quarters_ahead
    unsigned = sine.unless((quarter & 1).equals(1), cosine)
    result = (unsigned.as_bits() ^ (quarter >> 1 << _SIGN_BIT)).as_number()
    return result.unless_rarely(abs(x) > _LARGEST_ANGLE, lambda: x.call(name))


def sin(x: Lanes) -> Lanes:
    return _wave(x, "sin", quarters_ahead=0)


def cos(x: Lanes) -> Lanes:
    return _wave(x, "cos", quarters_ahead=1)
