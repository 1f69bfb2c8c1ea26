"""The limit on the overshoot of the tuning scenarios' set-point steps."""

from tuner.arrays import Floats
from tuner.judge.limits.base import MARGIN, Limit, Screening, Subject
from tuner.plants.spec.schema import Limits

_TOUCH = 1e-6
"""Lets a response that only touches its set point meet a limit of zero."""


class Overshoot(Limit):
    key = "overshoot"
    words = "overshoot"
    unit = "%"
    binding = 0.995
    """Its share is that of the response's peak, so this is half a per cent of the step."""

    def measure(self, subject: Subject) -> Floats:
        return subject.totals.overshoot

    def estimate(self, screening: Screening) -> Floats:
        """Overshoot can be zero, so the peaks of the responses are compared."""
        return (100 + self.measure(screening)) / (100 + (screening.limits.overshoot or 0.0))

    def margin(self, limits: Limits) -> float:
        return MARGIN * min((limits.overshoot or 0.0) / 10, 1.0)

    def breaks(self, value: float | None, allowed: float | None) -> bool:
        return allowed is not None and super().breaks(value, allowed + _TOUCH)

    def loosened(self, allowed: float) -> float:
        return 2 * allowed + 5


OVERSHOOT = Overshoot()
