"""The tables of a study file. Every time is in the plant's `time_unit`."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from math import copysign, inf
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    field_validator,
    model_validator,
)

from tuner import caps
from tuner.plants.spec.block import BlockSpec
from tuner.plants.spec.fields import FileLabel, Formula, NonNegative, Number, Positive, Table, Text
from tuner.plants.spec.plant import PlantSpec as PlantSpec
from tuner.plants.spec.sampler_options import SearchSpec


def require_distinct(what: str, names: Iterable[str]) -> None:
    """Names that become file names must differ by more than letter case."""
    for name, count in Counter(name.casefold() for name in names).items():
        if count > 1:
            raise ValueError(f"{count} {what} have the name {name!r}; give each its own `name`")


def per_cent(value: Any) -> Any:
    """The number in a text such as "10%"; anything else as it is."""
    match = isinstance(value, str) and re.fullmatch(r"\s*±?\s*([0-9]+\.?[0-9]*)\s*%\s*", value[:50])
    return float(match[1]) if match else value


def _share(value: Any) -> Any:
    """A text such as "10%" as 0.1. A plain number is the share itself."""
    number = per_cent(value)
    share = value if number is value else number / 100
    if isinstance(share, str) or (isinstance(share, int | float) and not 0 <= share < 1):
        raise ValueError(f'give a share below 100 %, such as "10%" or 0.1, or 0 to leave it out; not {value!r:.40}')
    return share


Share = Annotated[Number, BeforeValidator(_share)]


class Event(Table):
    at: NonNegative
    setpoint: dict[str, Number] = {}
    """New set points, by output."""
    step: dict[str, Number] = {}
    """Added to the set points, by output."""
    load: dict[str, Number] = {}
    """Added to inputs after their limits, by input."""
    offset: dict[str, Number] = {}
    """Sensor bias, by output."""
    parameter: dict[str, Number] = {}
    """New values, by parameter."""
    over: NonNegative = 0.0
    """The time over which `setpoint`, `step` and `load` change, in a straight line."""

    @model_validator(mode="after")
    def _something_ramps(self) -> Self:
        if self.over and (self.offset or self.parameter):
            raise ValueError("an `offset` or a `parameter` cannot ramp; move it to an event without `over`")
        if self.over and not (self.setpoint or self.step or self.load):
            raise ValueError("`over` has nothing to ramp; add a `setpoint`, a `step` or a `load` to this event")
        return self


class Scenario(Table):
    name: FileLabel
    duration: Positive
    events: list[Event] = Field([], max_length=caps.EVENTS)
    use: Literal["tune", "validate"] = "tune"
    initial: dict[str, Number] = {}
    """States, and inputs, that do not start at rest."""
    noise: StrictBool = False
    """Add the sensors' noise to the reported run. Tuning never sees it."""

    def with_noise(self) -> Self:
        """A noisy repeat, for validation."""
        return self.model_copy(update={"name": f"{self.name}-noise", "use": "validate", "noise": True})


def cold_scenario(plant: PlantSpec, scenarios: Sequence[Scenario]) -> Scenario | None:
    """The first that starts with an input away from its nominal value. One that is tuned on goes first."""
    for scenario in sorted(scenarios, key=lambda scenario: scenario.use != "tune"):
        if any(scenario.initial.get(name, item.nominal) != item.nominal for name, item in plant.manipulated.items()):
            return scenario
    return None


class Objective(Table):
    metric: Literal["iae", "itae", "ise", "itse"] = "iae"
    weights: dict[str, NonNegative] = {}
    """By output; the default is 1."""
    effort: NonNegative = 0.0
    """The weight on total input movement."""
    rate: NonNegative = 0.0
    """The weight on each input's peak |du/dt|/scale, in each scenario."""


def _above_one(factor: float) -> float:
    if factor <= 1:
        raise ValueError(f"a gain margin is a factor above 1, such as 2 for 6 dB; not {factor:g}")
    return factor


def _finite_ends(ends: Any) -> Any:
    """A bound on one side alone has inf for the other, which JSON cannot hold."""
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError("give [low, high]; an end may be -inf or inf")
    return [copysign(caps.MAGNITUDE, end) if end in (-inf, inf) else end for end in ends]


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("give [low, high], with the lower end first")
    return ends


Bounds = Annotated[tuple[Number, Number], BeforeValidator(_finite_ends), AfterValidator(_rising)]


class Limits(Table):
    ms: Positive | None = None
    """The largest sensitivity peak. Default: 1.7, or 2.5 for a plant that is unstable by itself."""
    mt: Positive | None = None
    """The largest complementary sensitivity peak."""
    noise_gain: Positive | None = None
    """The largest gain from sensor to input. Default: what keeps the inputs' jitter near 2 % of their range."""
    overshoot: Annotated[NonNegative | None, BeforeValidator(per_cent)] = None
    """The largest overshoot of a set-point step in a tuning scenario, in per cent."""
    movement: Positive | None = None
    """The largest total input movement, Σ|Δu|/scale, over the tuning scenarios."""
    settling_time: Positive | None = None
    """The longest that a set-point step in a tuning scenario may take to stay within 2 % of its size."""
    phase_margin: Annotated[Number, Field(gt=0, lt=180)] | None = None
    """The least, in degrees, of the loop broken at each input."""
    gain_margin: Annotated[Number, AfterValidator(_above_one)] | None = None
    """The least factor by which each input's gain can rise, or fall, before the loop is unstable. Not in decibels."""
    bounds: dict[str, Bounds] | None = None
    """By output or sensor: [low, high], which it must stay within in the tuning scenarios."""
    ms_worst: Positive | None = None
    """The largest sensitivity peak in validation, under model error and over [uncertainty]. Default: 1.5 × ms."""
    gain_error: Share = 0.1
    """How far each actuator's gain may be off, as in "10%"; 0 leaves it out."""
    time_error: Share = 0.1
    """How far the plant's time constants and dead times may be off together, as in "10%"; 0 leaves it out."""
    at: Literal["everywhere", "start"] = "everywhere"
    """Where the limits must hold. `start` holds them at the starting point alone, as a textbook does."""
    added: dict[str, Number] | None = None
    """The values of limits that a program has registered. A study gives each as a key of `[limits]`."""

    def value(self, key: str) -> Any:
        return getattr(self, key) if key in Limits.model_fields else (self.added or {}).get(key)

    def with_values(self, **values: Any) -> Self:
        own = {key: value for key, value in values.items() if key in Limits.model_fields}
        added = (self.added or {}) | {key: value for key, value in values.items() if key not in own}
        return self.model_copy(update=own | {"added": added or None})

    @property
    def bounded(self) -> dict[str, tuple[float, float]]:
        return self.bounds or {}

    @field_validator("ms", "mt", "ms_worst")
    @classmethod
    def _possible(cls, value: float | None) -> float | None:
        if value is not None and value <= 1:
            raise ValueError(f"no loop with integral action has a peak of {value:g} or less; 1.2 to 2 is usual")
        return value

    @model_validator(mode="after")
    def _worst_is_looser(self) -> Self:
        if self.ms and self.ms_worst and self.ms_worst < self.ms:
            raise ValueError(f"ms_worst ({self.ms_worst:g}) covers the model itself too; make it at least ms")
        return self


class Uncertainty(Table):
    samples: StrictInt = Field(200, ge=1, le=caps.UNCERTAINTY_SAMPLES)
    parameters: dict[str, Any] = Field(min_length=1)
    """By parameter, or SIGNAL.gain, SIGNAL.lag, SIGNAL.delay: "10%" either side, or [low, high]. Uniform."""
    tune: StrictBool = False
    """Tune for the mean cost over the sampled plants instead of the nominal cost."""

    @field_validator("parameters")
    @classmethod
    def _ranges(cls, given: dict[str, Any]) -> dict[str, Any]:
        flat: dict[str, Any] = {}
        for name, value in given.items():  # TOML reads the bare key v1.lag as a table.
            if isinstance(value, dict):
                flat |= {f"{name}.{key}": item for key, item in value.items()}
            else:
                flat[name] = value
        for name, value in flat.items():
            ends = value if isinstance(value, list) and len(value) == 2 else []
            numbers = [end for end in ends if type(end) in (int, float) and abs(end) <= caps.MAGNITUDE]
            is_range = len(numbers) == 2 and numbers[0] <= numbers[1]
            is_share = per_cent(value) is not value
            if not (is_range or is_share):
                raise ValueError(f'{name!r:.70} needs a share such as "10%", or [low, high] with the lower end first')
        return flat


class TradeOff(Table):
    ms: list[Annotated[Number, Field(gt=1)]] = Field([1.2, 1.4, 1.6, 1.8, 2.0, 2.4], max_length=30)
    """The limits on Ms at which to retune."""
    movement: list[Positive] = Field([0.35, 0.5, 0.7, 1.0], max_length=30)
    """The limits on input movement at which to retune, as shares of the best design's."""


class SweepSpec(Table):
    parameters: dict[str, Annotated[list[Number], Field(min_length=1, max_length=caps.SWEEP_VALUES)]] = Field(
        min_length=1
    )
    """The values of each swept parameter. Several parameters move together."""
    label: Formula | None = None
    """What to plot against: an expression in the parameters. Default: the first swept one."""

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        if len({len(values) for values in self.parameters.values()}) > 1:
            raise ValueError("the parameters move together, so give each the same number of values")
        return self


class StrategySpec(Table):
    """A strategy; its kind validates the other keys."""

    model_config = ConfigDict(extra="allow")
    kind: str
    name: FileLabel | None = None
    block: BlockSpec | Literal[False] | None = None
    """The PID block that will run it, or false for none. Default: the study's."""

    @property
    def label(self) -> str:
        return self.name or self.kind


class StudySpec(Table):
    title: Text = ""
    seed: StrictInt = Field(0, ge=0, lt=2**32)
    sample_time: Positive
    """The controller runs once each sample time."""
    plant: PlantSpec
    scenario: list[Scenario] = Field([], max_length=caps.SCENARIOS)
    objective: Objective = Field(default_factory=Objective)
    limits: Limits = Field(default_factory=Limits)
    uncertainty: Uncertainty | None = None
    tradeoff: TradeOff | None = None
    sweep: SweepSpec | None = None
    search: SearchSpec | None = None
    block: BlockSpec | None = None
    """The PID block that will run every PID of the study."""
    strategy: list[StrategySpec] = Field([], max_length=caps.STRATEGIES)

    @field_validator("scenario")
    @classmethod
    def _distinct(cls, scenarios: list[Scenario]) -> list[Scenario]:
        require_distinct("scenarios", (scenario.name for scenario in scenarios))
        return scenarios
