"""What a block's setting can stand for. Everything here is in the block's own units, and in seconds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Tuning(NamedTuple):
    """One loop in parallel form, with numbers or with a batch of each. An absent limit is infinite."""

    kp: Any
    ki: Any
    kd: Any
    tf: Any
    """The derivative's filter, by backward differences. For a moving average: the mean delay that it adds."""
    b: Any
    low: Any
    high: Any
    integral_low: Any
    integral_high: Any


class Rest(NamedTuple):
    """What the study fixes."""

    period: float
    input: float
    reading: float
    bias: float
    """What is added to the block's output, in the input's own unit."""
    trusted_readings: tuple[float, float]
    first_input: float
    """Its output before the first sample. It differs from `input` where the study starts cold."""


class Quantity(NamedTuple):
    time_power: int
    """1 for a time, and -1 for a rate."""
    get: Callable[[Tuning, Rest], Any]
    field: str | None = None
    """The one of `Tuning` that it sets. Without one, it follows from the others."""
    solve: Callable[[Any, Tuning, Rest], Any] = lambda value, tuning, rest: value
    """That field, from this quantity and the fields before it."""


def ratio(top: Any, bottom: Any, otherwise: float = 0.0) -> Any:
    """top/bottom, and `otherwise` where bottom is zero."""
    with np.errstate(all="ignore"):
        return np.where(bottom == 0, otherwise, np.divide(top, bottom))


def tracking_time(kp: Any, ki: Any, period: float) -> Any:
    """Of back-calculation: Ti, but at least a sample, below which the correction would overshoot."""
    return np.maximum(np.abs(ratio(kp, ki)), period)


def samples_averaged(tf: Any, period: float) -> Any:
    """The moving average that has the same mean delay as this filter, and the same highest gain."""
    return 1 + 2 * tf / period


def _td(tuning: Tuning) -> Any:
    return ratio(tuning.kd, tuning.kp)


def _seed(tuning: Tuning, rest: Rest) -> Any:
    """The integral's first value. Without integral action it is a bias, which must hold the input at rest."""
    return np.where(tuning.ki == 0, rest.input, rest.first_input)


QUANTITIES = {
    "kp": Quantity(0, lambda t, _: t.kp, "kp"),
    "ki": Quantity(-1, lambda t, _: t.ki, "ki"),
    "ti": Quantity(1, lambda t, _: ratio(t.kp, t.ki, np.inf), "ki", lambda ti, t, _: ratio(t.kp, ti)),
    "kd": Quantity(1, lambda t, _: t.kd, "kd"),
    "td": Quantity(1, lambda t, _: _td(t), "kd", lambda td, t, _: t.kp * td),
    "tf": Quantity(1, lambda t, _: t.tf, "tf"),
    "filter_ratio": Quantity(0, lambda t, _: ratio(t.tf, _td(t)), "tf", lambda share, t, _: share * _td(t)),
    "n": Quantity(0, lambda t, _: ratio(_td(t), t.tf, np.inf), "tf", lambda n, t, _: ratio(_td(t), n)),
    "smoothing_time": Quantity(
        1, lambda t, rest: t.tf + rest.period, "tf", lambda time, _, rest: np.maximum(time - rest.period, 0.0)
    ),
    "filter_rate": Quantity(
        -1, lambda t, rest: 1 / (t.tf + rest.period), "tf", lambda rate, _, rest: ratio(1, rate, np.inf) - rest.period
    ),
    "samples": Quantity(
        0, lambda t, rest: samples_averaged(t.tf, rest.period), "tf", lambda n, _, rest: (n - 1) * rest.period / 2
    ),
    "b": Quantity(0, lambda t, _: t.b, "b"),
    "low": Quantity(0, lambda t, _: t.low, "low"),
    "high": Quantity(0, lambda t, _: t.high, "high"),
    "integral_low": Quantity(0, lambda t, _: t.integral_low, "integral_low"),
    "integral_high": Quantity(0, lambda t, _: t.integral_high, "integral_high"),
    "period": Quantity(1, lambda _, rest: rest.period),
    "tracking_time": Quantity(1, lambda t, rest: tracking_time(t.kp, t.ki, rest.period)),
    "bias": Quantity(0, lambda _, rest: rest.bias),
    "input_at_rest": Quantity(0, _seed),
    "reading_at_rest": Quantity(0, lambda _, rest: rest.reading),
    "reading_low": Quantity(0, lambda _, rest: rest.trusted_readings[0]),
    "reading_high": Quantity(0, lambda _, rest: rest.trusted_readings[1]),
    # These two are for a block that works out b·r − y and its derivative from the absolute signals.
    "integral_at_rest": Quantity(0, lambda t, rest: _seed(t, rest) + (1 - t.b) * t.kp * rest.reading),
    "filter_at_rest": Quantity(0, lambda t, rest: -t.kd * rest.reading),
}
"""In an order in which each can be solved from those before it. `limits` is `low` and `high` as a pair."""
