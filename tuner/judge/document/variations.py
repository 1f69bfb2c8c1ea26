"""What retuning gave: at other limits for the trade-off, and at other parameters for a sweep."""

from typing import Annotated, Self

from pydantic import Field

from tuner.judge.document.analysis import PlantAnalysis
from tuner.judge.document.candidate import CandidateResult, Status
from tuner.judge.document.controller import DeploymentField
from tuner.judge.document.values import Finite, FiniteOrNone, JsonModel, or_inf


class RetunedDesign(JsonModel):
    """The headline figures of a candidate. They mean the same as there."""

    name: str
    family: str
    status: Status
    reason: str
    traceback: str | None = None
    cost: FiniteOrNone
    ms: FiniteOrNone
    ms_range: FiniteOrNone = None
    ms_worst: FiniteOrNone = None
    noise_gain: FiniteOrNone
    movement: FiniteOrNone
    controller: DeploymentField | None

    @classmethod
    def of(cls, candidate: CandidateResult) -> Self:
        design = cls(**{name: getattr(candidate, name) for name in cls.model_fields if name != "traceback"})
        if candidate.traceback:
            design.traceback = candidate.traceback
        return design


class TradeOffPoint(RetunedDesign):
    limit: Finite
    """The value of the limit that was varied."""

    @classmethod
    def at(cls, limit: float, design: RetunedDesign) -> Self:
        given = {name: value for name, value in design if name in design.model_fields_set}
        return cls(**given, limit=limit)


Curve = Annotated[list[TradeOffPoint], Field(min_length=1)]
"""One strategy's designs, from the tightest limit to the loosest."""


class TradeOffCurves(JsonModel):
    """For the limit on Ms and for that on input movement, a curve for each family."""

    ms: dict[str, Curve]
    movement: dict[str, Curve]


class SweepPoint(JsonModel):
    value: FiniteOrNone
    """Of the sweep's label."""
    parameters: dict[str, Finite]
    analysis: PlantAnalysis | None
    """None where these parameters give no valid plant."""
    obstacle: str | None
    """Why no controller can work here, if that is so."""
    candidates: list[RetunedDesign]

    @property
    def best(self) -> RetunedDesign | None:
        """The lowest cost within the limits."""
        sound = [design for design in self.candidates if design.status == Status.OK]
        return min(sound, key=lambda design: or_inf(design.cost), default=None)


class SweepResult(JsonModel):
    label: str
    """What the sweep is plotted against."""
    points: list[SweepPoint]
