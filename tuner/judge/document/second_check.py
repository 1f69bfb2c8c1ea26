"""What python-control finds for the recommended design, at the start."""

from typing import Self

from pydantic import StrictBool, model_validator

from tuner.judge.document.robustness import LoopMargins
from tuner.judge.document.values import Finite, FiniteOrNone, JsonModel


class BrokenLoop(JsonModel):
    """The loop broken at one input, with the others closed: its margins, and its curve for Bode and Nyquist plots."""

    margins: LoopMargins
    frequency: list[Finite]
    """In radians per time unit."""
    magnitude: list[Finite]
    phase: list[Finite]
    """In degrees, without jumps."""

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if not self.frequency or not len(self.frequency) == len(self.magnitude) == len(self.phase):
            raise ValueError("`magnitude` and `phase` should have a value for each frequency")
        if min(*self.frequency, *self.magnitude) <= 0:
            raise ValueError("`frequency` and `magnitude` should be positive")
        return self


class SecondCheck(JsonModel):
    candidate: str
    obstacle: str | None
    """Why the check could not be made. It then has no figures, and shows neither agreement nor disagreement."""
    stable: StrictBool | None
    ms: FiniteOrNone
    loops: dict[str, BrokenLoop]
    """By input."""
    disagreements: list[str]
    """In words, each figure that differs from the candidate's."""
