"""The whole of results.json, and its verdict."""

from copy import deepcopy
from typing import Annotated, Any, Self

from pydantic import (
    PrivateAttr,
    StrictInt,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_serializer,
    field_validator,
)

from tuner.errors import InputError, unknown
from tuner.judge.document.analysis import PlantAnalysis
from tuner.judge.document.candidate import CandidateResult
from tuner.judge.document.second_check import SecondCheck
from tuner.judge.document.values import Finite, FiniteOrNone, JsonModel, JsonObject, plain
from tuner.judge.document.variations import SweepResult, TradeOffCurves
from tuner.plants.spec.schema import Limits, StudySpec

FORMAT = 1


class Rung(JsonModel):
    """The best design that takes one more step in what it asks of the rig."""

    step: str
    candidate: str
    cost: Finite
    setpoint_cost: FiniteOrNone
    disturbance_cost: FiniteOrNone
    saving: FiniteOrNone
    """The share of the lowest cost among the simpler steps; negative where it costs more. None for the first."""
    noisy_cost: FiniteOrNone = None
    noisy_saving: FiniteOrNone = None
    """The same two with the declared noise."""
    needs: str
    untried_with: list[str] = []
    """The earlier steps that the best simpler design takes, and no design of this step does."""


class Verdict(JsonModel):
    """Which controller to use, why, and at what risk. Candidates are given by name."""

    recommended: str | None
    """None where no design is stable and within the limits."""
    current: str | None
    """The controller that is in use today."""
    improvement: FiniteOrNone
    """The share of the current controller's cost that the recommended one saves."""
    too_close: list[str]
    """Those whose cost is too close to the recommended one's to call."""
    best_pid: str | None
    """The best design that PID blocks can run."""
    ladder: list[Rung] = []
    """From the simplest to install to the best."""
    headline: str
    reasons: list[str]
    risks: list[str]
    checks: list[str]
    """What was looked at, and is no risk."""


def _pass_over_unknown_keys(data: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """In a study file an unknown key is a mistake. In a stored run it comes from a later release."""
    try:
        return validate(data)
    except ValidationError as failure:
        places = [error["loc"] for error in failure.errors() if error["type"] == "extra_forbidden"]
    known = deepcopy(data)
    for *parents, key in places:
        table = known
        for parent in parents:
            table = table[parent]
        del table[key]
    return validate(known)


class Document(JsonModel):
    format: StrictInt
    title: str | None
    seed: StrictInt
    versions: dict[str, str]
    """Of Python and of the libraries, by name."""
    command: str | None
    """The command that repeats the run; None for a run from Python."""
    study: Annotated[StudySpec, WrapValidator(_pass_over_unknown_keys)]
    limits: Annotated[Limits, WrapValidator(_pass_over_unknown_keys)]
    """The study's, with the defaults filled in."""
    analysis: PlantAnalysis
    tradeoff: TradeOffCurves | None
    sweep: SweepResult | None
    verdict: Verdict
    candidates: list[CandidateResult]
    """Best first."""
    second_check: SecondCheck | None = None
    """None where nothing is recommended, and in a run of release 1 or 2."""

    # A study's tables fill in their defaults and know no other release's keys. So these two are written as read.
    _stored_study: JsonObject | None = PrivateAttr(None)
    _stored_limits: JsonObject | None = PrivateAttr(None)

    @field_validator("limits", mode="before")
    @classmethod
    def _first_release(cls, limits: Any) -> Any:
        """It had no `at`, and held the limits at the start alone."""
        return {"at": "start", **limits} if isinstance(limits, dict) else limits

    @field_serializer("study")
    def _write_study(self, study: StudySpec) -> JsonObject:
        return dict(plain(self._stored_study or study.model_dump(mode="json")))

    @field_serializer("limits")
    def _write_limits(self, limits: Limits) -> JsonObject:
        return dict(plain(self._stored_limits or limits.model_dump()))

    @classmethod
    def from_json(cls, data: object) -> Self:
        """Each part is checked by itself. `checked_document` also checks that they fit together."""
        document = super().from_json(data)
        assert isinstance(data, dict)
        document._stored_study = deepcopy(data["study"])
        document._stored_limits = deepcopy(data["limits"])
        return document

    def candidate(self, name: str) -> CandidateResult:
        by_name = {candidate.name: candidate for candidate in self.candidates}
        if name not in by_name:
            raise InputError(unknown("candidate", name, by_name))
        return by_name[name]
