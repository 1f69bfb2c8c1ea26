"""How far a design is from trouble: its margins, its peaks at other places, the stress test and the sampled plants."""

from typing import Literal, Self

from pydantic import StrictBool, StrictInt, model_validator

from tuner.judge.document.values import Finite, FiniteOrNone, JsonModel, Margin, Series, Unbounded
from tuner.plants.spec.schema import StudySpec
from tuner.text import listed, quantity


class SimulatedMargins(JsonModel):
    """Found by raising the gain or the delay until the loop keeps swinging; inf where nothing tried upsets it."""

    gain: Margin
    delay: Margin


class LoopMargins(JsonModel):
    """Of the loop broken at one input, with the others closed. A margin that no change uses up is inf."""

    gain: Margin = None
    """The factor by which the gain may rise."""
    gain_reduction: Margin = None
    """The factor by which it may fall."""
    phase: Margin = None
    """In degrees."""
    delay: Margin = None
    """The dead time that may be added, in the plant's time unit."""
    simulated: SimulatedMargins | None = None
    """Only where the linear margins are estimates."""


class Curves(JsonModel):
    """The largest singular values of the sensitivity functions at the start, on signals divided by their scales."""

    frequency: Series
    """In radians per time unit."""
    s: Series
    t: Series
    ks: Series
    s_input: Series

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        lengths = {len(curve) for curve in (self.s, self.t, self.ks, self.s_input)}
        if not self.frequency or lengths != {len(self.frequency)}:
            raise ValueError("every curve should have a value for each frequency")
        return self


class PlacePeak(JsonModel):
    """Ms at one place where the limits are checked."""

    kind: str
    """Why they are checked there: the value of a `Ground`."""
    place: str
    """In words, such as "at level 0.5"."""
    ms: Unbounded
    """inf where the loop is unstable."""


class LeftOutPoint(JsonModel):
    """A steady state that a scenario asks for, at which no limit could be checked."""

    scenario: str
    place: str
    why: str


class GainErrorFigures(JsonModel):
    """The worst over the tuning scenarios, with each actuator's gain high or low by `limits.gain_error`."""

    cost: FiniteOrNone
    overshoot: FiniteOrNone
    """In per cent of the step."""
    cost_without: FiniteOrNone
    """Of the same feedback without its feedforward."""
    needed_for_limits: bool = False
    """Whether that feedback is cheaper by itself, but then breaks a limit."""
    out_of_bounds: list[str] = []
    """In words, each signal that leaves its `limits.bounds`."""


class GainSpread(JsonModel):
    """How far the plant's gain moves over the tuning steady states."""

    ratio: Unbounded
    highest: str
    lowest: str
    """The two places, in words."""


class Stress(JsonModel):
    """One step or load, in one direction, at growing sizes. Factors are multiples of `sizes`."""

    kind: Literal["step", "load"]
    sizes: dict[str, Finite]
    """By signal: as in the tuning scenario, or its opposite."""
    reversed: StrictBool
    tried: Finite
    """The largest factor that the actuators could follow; 0 if they cannot go this way."""
    recovers: Finite
    """The largest factor up to which the loop comes back every time, within the limits on overshoot and bounds."""
    fails: Finite | None
    """The first factor from which it does not."""
    how: str | None
    """What it then does."""
    over: Finite = 0.0
    """The time that its ramp takes; 0 for a sudden step or load."""
    only_breaks_a_limit: StrictBool = False
    """Whether the loop does come back from the first factor at which it fails."""
    lost_at: Finite | None = None
    """If so, the first factor from which it does not."""
    lost_how: str | None = None

    @property
    def loss(self) -> tuple[float, str] | None:
        """The first factor from which the loop does not come back, and what it then does."""
        factor, how = (self.lost_at, self.lost_how) if self.only_breaks_a_limit else (self.fails, self.how)
        return (factor, how) if factor and how else None


def move_words(stress: Stress, factor: float, study: StudySpec) -> str:
    """As in "a step of 2 cm in h1"."""
    parts = []
    for name, size in stress.sizes.items():
        if stress.kind == "step":
            parts.append(f"{quantity(factor * size, study.plant.outputs[name].unit, 3)} in {name}")
        else:
            parts.append(f"{quantity(factor * size, study.plant.inputs[name].unit, 3)} on {name}")
    ramp = f" over {quantity(stress.over, study.plant.time_unit)}" if stress.over else ""
    return f"a {stress.kind} of {listed(parts)}{ramp}"


class RunOutcomes(JsonModel):
    """What became of the tuning scenarios on one set of other plants. Each number is a count of plants."""

    plants: str
    """`model-error`, `corners` or `samples`."""
    tried: StrictInt
    failed: StrictInt
    """Those on which a run goes wrong."""
    avoidable: StrictInt
    """Of those, the ones that another controller could hold, with 5 % of the inputs' travel to spare."""
    impossible: StrictInt
    """Of the others, the ones that no controller could hold even with all of it."""
    avoidable_example: str | None = None
    unavoidable_example: str | None = None
    """A run of each kind, in words."""
    onset: list[str] = []
    """Among samples: what all the unavoidable failures have in common, as in "K below about 0.88"."""
    ms: FiniteOrNone = None
    """Among corners of a nonlinear plant: the highest at the steady states that the runs reach. No limit holds it."""
    ms_place: str | None = None

    @property
    def unavoidable(self) -> int:
        return self.failed - self.avoidable


class Opposition(JsonModel):
    """Inputs that cancel each other's work where a tuning run comes to rest."""

    where: str
    inputs: dict[str, Finite]
    enough: dict[str, Finite]
    """By input: values that would hold the same outputs without that, by the linear model there."""


class Envelope(JsonModel):
    """The 5th to 95th percentile of y − r over some of the sampled plants, in short bins of time."""

    time: Series
    """The bins' edges."""
    low: dict[str, Series]
    high: dict[str, Series]
    """By output, a value for each bin."""

    @model_validator(mode="after")
    def _one_value_a_bin(self) -> Self:
        if any(len(side) != len(self.time) - 1 for side in (*self.low.values(), *self.high.values())):
            raise ValueError("`low` and `high` should have a value between each two times")
        return self


class UncertaintyFigures(JsonModel):
    """A design on the sampled plants. An unstable plant costs inf, and so does a figure that reaches it."""

    samples: StrictInt
    unstable_fraction: Finite
    failed_fraction: Finite | None = None
    """The share on which a tuning run goes wrong, whether or not any controller could do better."""
    cost_median: Unbounded
    cost_p95: Unbounded
    cost_mean: Unbounded
    without_steady_state: StrictInt
    """How many of the plants have none at the nominal inputs. They start from the model's."""
    on_another_branch: StrictInt = 0
    """How many have one only away from the model's. They start from the model's too."""
    influence: dict[str, Finite]
    """By parameter: the share of the variance of the costs' ranks that it explains by itself."""
    most_influential: str | None
    envelope: dict[str, Envelope] = {}
    """By tuning scenario. An unstable design has none."""

    @property
    def failures(self) -> float:
        """The larger of the two fractions. A run from an earlier release has only the unstable one."""
        return max(self.unstable_fraction, self.failed_fraction or 0.0)

    @model_validator(mode="after")
    def _known_parameter(self) -> Self:
        if self.most_influential is not None and self.most_influential not in self.influence:
            raise ValueError("`most_influential` should be one of the parameters in `influence`")
        return self
