"""One PID loop in the three forms that controllers take. Each conversion keeps both transfer functions exactly:
from the set point and from the measurement. `ti` is infinite where there is no integral action."""

from math import inf, sqrt
from typing import NamedTuple

from tuner.errors import InputError

_ROUNDING = 1e-12
"""A discriminant this far below zero is a double zero that rounding has split."""


class Parallel(NamedTuple):
    """u = kp·(b·r − y) + ki/s·(r − y) − kd·s/(tf·s + 1)·y"""

    kp: float
    ki: float
    kd: float
    tf: float
    b: float


class Standard(NamedTuple):
    """u = kc·(b·r − y + (r − y)/(ti·s) − td·s/(tf·s + 1)·y)"""

    kc: float
    ti: float
    td: float
    tf: float
    b: float

    @classmethod
    def of(cls, pid: Parallel) -> "Standard":
        kp, ki, kd, tf, b = pid
        if kp == 0:
            raise InputError("it has no proportional gain, which this form multiplies by; use --form parallel.")
        if min(ki / kp, kd / kp) < 0:
            raise InputError("its gains differ in sign, so Ti or Td would be negative; use --form parallel.")
        return cls(kc=kp, ti=kp / ki if ki else inf, td=kd / kp + 0.0, tf=tf if kd else 0.0, b=b)


class Series(NamedTuple):
    """u = kc·((b + 1/(ti·s))·r − (1 + 1/(ti·s))·(td·s + 1)/(tf·s + 1)·y)"""

    kc: float
    ti: float
    td: float
    tf: float
    b: float

    @classmethod
    def of(cls, pid: Parallel) -> "Series":
        kc, ti, td, tf, b = Standard.of(pid)
        if ti == inf:
            return cls(kc, ti, td + tf, tf, b)
        # The zeros' time constants have the sum ti + tf and the product ti·(td + tf). Without a filter they are
        # real where ti ≥ 4·td.
        discriminant = (1 - tf / ti) ** 2 - 4 * td / ti
        if discriminant < -_ROUNDING:
            raise InputError(
                f"its zeros are complex, and the series form has only real ones. With Ti/Td = {ti / td:.4g} it needs "
                f"Ti ≥ 4·Td, and with its filter Ti/Td ≥ {(1 + sqrt(1 + tf / td)) ** 2:.4g}. "
                'Use --form standard, or tune again with terms = "pi".'
            )
        share = (1 + tf / ti + sqrt(max(discriminant, 0.0))) / 2
        return cls(kc * share, ti * share, (td + tf) / share, tf, b / share)
