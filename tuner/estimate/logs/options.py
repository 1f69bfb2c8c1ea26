"""What the user may say about a log. Whatever is left out is guessed where that is safe."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class LogOptions:
    """The flags of `tuner identify` that concern the file. A column is a header name or a number from 1."""

    time: str | int | None = None
    sample_time: float | None = None
    inputs: Sequence[str | int] = ()
    outputs: Sequence[str | int] = ()
    start: str | float | None = None
    end: str | float | None = None
    step: float | None = None
    step_at: str | float | None = None
    time_unit: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    encoding: str | None = None
    disturbances: Sequence[str | int] = ()
    """Measured signals that move the outputs, and that no controller moves."""
    setpoints: Sequence[str | int] = ()
    """One for each output, in their order."""

    @property
    def signals(self) -> tuple[str | int, ...]:
        """Every column that was given a role other than the time."""
        return (*self.inputs, *self.outputs, *self.disturbances, *self.setpoints)
