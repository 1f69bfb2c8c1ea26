"""A finished run: its document, with the traces and the trials beside it."""

from dataclasses import dataclass, field

from tuner.arrays import Floats
from tuner.judge.document import Document, Trial


@dataclass(frozen=True)
class Run:
    document: Document
    traces: dict[str, dict[str, Floats]] = field(default_factory=dict)
    """By candidate and scenario: a row a sample, in the order of `columns`."""
    trials: dict[str, list[Trial]] = field(default_factory=dict)
    """By strategy, for the Optuna journal."""

    @property
    def columns(self) -> list[str]:
        plant = self.document.study.plant
        return [
            "time",
            *(f"r.{name}" for name in plant.controlled),
            *(f"y.{name}" for name in plant.controlled),
            *(f"u.{name}" for name in plant.manipulated),
            *(f"x.{name}" for name in plant.states),
            *(f"y.{name}" for name in plant.sensors),
            *(f"u.{name}" for name in plant.disturbances),
        ]
