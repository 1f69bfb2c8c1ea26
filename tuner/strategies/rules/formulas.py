"""The classical PID rules. Each gives Kc, Ti and Td in standard form.

They are written in K/T, T and L, so that each has its proper limit for an integrating plant, where T is infinite.
The numbers are the published ones. As in the literature, `a` is T/(K·L) and `r` is L/T.
"""

from math import inf

from tuner.strategies.base import Terms
from tuner.strategies.rules.loop_tests import StepModel, Ultimate

LoopSettings = tuple[float, float, float]
"""Kc, in input units per output unit; Ti and Td, in time units."""


def ziegler_nichols_curve(model: StepModel, terms: Terms) -> LoopSettings:
    delay = model.delay
    a = 1 / (model.slope * delay)
    if terms == "pi":
        return 0.9 * a, 3.33 * delay, 0.0
    return 1.2 * a, 2 * delay, 0.5 * delay


def ziegler_nichols_ultimate(point: Ultimate, terms: Terms) -> LoopSettings:
    gain, period = point
    if terms == "pi":
        return 0.45 * gain, period / 1.2, 0.0
    return 0.6 * gain, period / 2, period / 8


def tyreus_luyben(point: Ultimate, terms: Terms) -> LoopSettings:
    gain, period = point
    if terms == "pi":
        return gain / 3.2, 2.2 * period, 0.0
    return gain / 2.2, 2.2 * period, period / 6.3


def cohen_coon(model: StepModel, terms: Terms) -> LoopSettings:
    delay = model.delay
    a = 1 / (model.slope * delay)
    r = delay / model.lag
    if terms == "pi":
        return a * (0.9 + r / 12), delay * (30 + 3 * r) / (9 + 20 * r), 0.0
    return a * (4 / 3 + r / 4), delay * (32 + 6 * r) / (13 + 8 * r), 4 * delay / (11 + 2 * r)


def amigo(model: StepModel, terms: Terms) -> LoopSettings:
    delay = model.delay
    a = 1 / (model.slope * delay)
    r = delay / model.lag
    if terms == "pi":
        return a * (0.15 * r + 0.35 - r / (1 + r) ** 2), delay * (0.35 + 13 / (1 + 12 * r + 7 * r * r)), 0.0
    return a * (0.2 * r + 0.45), delay * (0.4 * r + 0.8) / (r + 0.1), 0.5 * delay / (0.3 * r + 1)


def simc(model: StepModel, closed_loop_time: float | None) -> LoopSettings:
    """PI. The closed loop's time constant is L unless given."""
    total = (closed_loop_time or model.delay) + model.delay
    return 1 / (model.slope * total), min(model.lag, 4 * total), 0.0


def lambda_imc(model: StepModel, terms: Terms, closed_loop_time: float | None) -> LoopSettings:
    """The closed loop's time constant is the larger of T and L unless given; for an integrating plant, 3L."""
    slope, lag, delay = model
    wanted = closed_loop_time or (3 * delay if lag == inf else max(lag, delay))
    if lag == inf:
        reset = 2 * wanted + delay
        if terms == "pi":
            return reset / (slope * (wanted + delay) ** 2), reset, 0.0
        return reset / (slope * (wanted + delay / 2) ** 2), reset, delay * (wanted + delay / 4) / reset
    if terms == "pi":
        return 1 / (slope * (wanted + delay)), lag, 0.0
    return (2 + delay / lag) / (slope * (2 * wanted + delay)), lag + delay / 2, lag * delay / (2 * lag + delay)
