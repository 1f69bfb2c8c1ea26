"""One row of the ranking, with all that was found out about it."""

from enum import StrEnum
from math import inf
from typing import Annotated, Self

from pydantic import BeforeValidator, StrictBool

from tuner.judge.document.controller import DeploymentField
from tuner.judge.document.design import Convergence, DesignDetails, Loosening
from tuner.judge.document.robustness import (
    Curves,
    GainErrorFigures,
    GainSpread,
    LeftOutPoint,
    LoopMargins,
    Opposition,
    PlacePeak,
    RunOutcomes,
    Stress,
    UncertaintyFigures,
)
from tuner.judge.document.scenarios import ScenarioFigures
from tuner.judge.document.values import FiniteOrNone, JsonModel, or_inf

FAMILY_WORDS = {"pid": "PID", "fuzzy": "fuzzy", "state-feedback": "state feedback"}


class Status(StrEnum):
    """In the order of the ranking."""

    OK = "ok"
    VIOLATES_LIMITS = "violates-limits"
    UNSTABLE = "unstable"
    NOT_APPLICABLE = "not-applicable"
    FAILED = "failed"

    @property
    def rank(self) -> int:
        return list(Status).index(self)

    @property
    def stable(self) -> bool:
        """Whether there is a design whose figures mean anything."""
        return self in (Status.OK, Status.VIOLATES_LIMITS)


def _number_as_text(note: object) -> object:
    """A user's strategy may note a bare figure."""
    return str(note) if isinstance(note, int | float) else note


class CandidateResult(JsonModel):
    """A figure is None where it is infinite, or was not worked out. The first release lacks the keys with defaults."""

    name: str
    kind: str
    """Of its strategy."""
    family: str
    textbook: StrictBool
    """Whether it is a rule as published, before its gains are searched."""
    status: Status
    reason: str
    traceback: str | None = None
    """Python's, where the strategy raised an error."""

    cost: FiniteOrNone
    """This and the next two are over the tuning scenarios."""
    overshoot: FiniteOrNone
    """In per cent of the step."""
    movement: FiniteOrNone
    """Σ|Δu|/scale."""
    setpoint_cost: FiniteOrNone = None
    """The part of the cost that the set points cause by themselves."""
    disturbance_cost: FiniteOrNone = None
    """The rest: what loads and other upsets add."""
    settling_time: FiniteOrNone = None
    """This and the next two are the worst that the limit of that name applies to, and only where it is set."""
    phase_margin: FiniteOrNone = None
    gain_margin: FiniteOrNone = None
    error_bound: FiniteOrNone = None
    """Where the plant has one: that bound, over the error that the loop can bear."""
    noisy_cost: FiniteOrNone = None
    """This and the next are over the tuning scenarios with the declared noise, if there is any."""
    noisy_movement: FiniteOrNone = None
    validation_cost: FiniteOrNone
    cost_exact_inference: FiniteOrNone = None
    """Only for a fuzzy table: its cost on an exact inference engine."""

    ms: FiniteOrNone
    """This and the next three are peaks of the loop linearised at the start."""
    mt: FiniteOrNone
    noise_gain: FiniteOrNone
    ms_input: FiniteOrNone
    estimated: StrictBool
    """Whether the peaks are estimates, as they are for a law that is not linear."""

    ms_inner: FiniteOrNone = None
    """Of a cascade's inner loop with the outer one open: the highest over the start and the tuning steady states."""
    ms_range: FiniteOrNone = None
    """The highest Ms over the start and the tuning steady states."""
    ms_error: FiniteOrNone = None
    """The highest under model error."""
    ms_worst: FiniteOrNone = None
    """The highest anywhere."""
    worst_case: str | None = None
    """Where that is, in words."""
    under_gain_error: GainErrorFigures | None = None
    """Only for a design with feedforward."""
    gain_spread: GainSpread | None = None
    places: list[PlacePeak] = []
    """Each steady state with a linear model of its own, and the worst place of each other kind."""
    left_out: list[LeftOutPoint] = []
    outcomes: list[RunOutcomes] = []
    opposition: Opposition | None = None
    stress: list[Stress] | None = None
    """Each tuning step and load, followed by its reverse."""
    loosening: list[Loosening] = []
    """For each limit that it sits at."""

    unstable_alone: StrictBool
    """Whether the controller, with the loop open, has a pole outside the unit circle."""
    notes: list[Annotated[str, BeforeValidator(_number_as_text)]]
    cautions: list[str] = []
    """Faults of the controller's own law, such as a hole in a rule base."""

    scenarios: dict[str, ScenarioFigures]
    controller: DeploymentField | None
    margins: dict[str, LoopMargins] | None
    """By input."""
    uncertainty: UncertaintyFigures | None
    design: DesignDetails | None
    search: Convergence | None
    curves: Curves | None

    def highest_ms(self, kind: str) -> float | None:
        """Over its `places` of one kind; None where it has none."""
        return max((place.ms for place in self.places if place.kind == kind), default=None)

    @property
    def least_margins(self) -> tuple[float, float]:
        """Of gain and of delay, over its loops. Simulated margins count where the linear ones are estimates."""
        counted = [loop.simulated or loop for loop in (self.margins or {}).values()]
        gain = min((or_inf(margins.gain) for margins in counted), default=inf)
        delay = min((or_inf(margins.delay) for margins in counted), default=inf)
        return gain, delay

    @classmethod
    def blank(cls, name: str, kind: str, family: str, status: Status, reason: str) -> Self:
        """Without a design. Every candidate of a new run has all of these keys, whatever became of it."""
        return cls(
            name=name,
            kind=kind,
            family=family,
            textbook=False,
            status=status,
            reason=reason,
            traceback=None,
            cost=None,
            overshoot=None,
            movement=None,
            setpoint_cost=None,
            disturbance_cost=None,
            settling_time=None,
            phase_margin=None,
            gain_margin=None,
            error_bound=None,
            noisy_cost=None,
            noisy_movement=None,
            validation_cost=None,
            ms=None,
            mt=None,
            noise_gain=None,
            ms_input=None,
            estimated=False,
            ms_inner=None,
            ms_range=None,
            ms_error=None,
            ms_worst=None,
            worst_case=None,
            under_gain_error=None,
            gain_spread=None,
            places=[],
            left_out=[],
            outcomes=[],
            opposition=None,
            stress=None,
            loosening=[],
            unstable_alone=False,
            notes=[],
            cautions=[],
            scenarios={},
            controller=None,
            margins=None,
            uncertainty=None,
            design=None,
            search=None,
            curves=None,
        )
