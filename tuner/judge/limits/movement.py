"""The limit on how far the inputs travel in the tuning scenarios."""

from tuner.arrays import Floats
from tuner.judge.limits.base import Limit, Subject


class Movement(Limit):
    key = "movement"
    words = "input movement"

    def measure(self, subject: Subject) -> Floats:
        return subject.totals.movement


MOVEMENT = Movement()
