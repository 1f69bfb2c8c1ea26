"""How a design came about: what its strategy worked out, and how its search went."""

from typing import Annotated, Any, Self

from pydantic import Field, StrictInt, ValidationError, model_validator
from pydantic.functional_validators import ModelWrapValidatorHandler

from tuner.judge.document.values import Finite, FiniteOrNone, JsonModel, Unbounded

TOO_CLOSE = 0.02
"""Costs within this share are too close to call: it is about what the searches can promise."""


class StepTest(JsonModel):
    """K·exp(−Ls)/(Ts + 1), read from one loop's step response. K and T are inf for a path that integrates."""

    gain: Unbounded
    time_constant: Unbounded
    delay: Unbounded


class UltimateTest(JsonModel):
    """The proportional gain at which one loop keeps swinging, and the period of that swing."""

    ultimate_gain: Unbounded
    ultimate_period: Unbounded


class PoleRegion(JsonModel):
    """Where an LMI puts the poles. `decay` and `radius` are in radians per time unit."""

    decay: Finite
    damping: Finite
    radius: Annotated[Finite, Field(gt=0)]


class PointPoles(JsonModel):
    """The design model's closed loop at one operating point, under an LMI's gain."""

    where: str
    """As in "at level 0.5"."""
    poles: list[tuple[Finite, Finite]]
    placed: bool
    """Whether the LMI put these poles in its region. If not, they are only reported."""


class DesignDetails(JsonModel):
    """Those that the shipped strategies give. A user's own strategy may give any others, and they are kept."""

    knobs: dict[str, object] = {}
    """The settings that the search ended at: each a number, or nested lists of numbers."""
    tests: dict[str, StepTest] | dict[str, UltimateTest] = {}
    """By output: the test that a tuning rule starts from."""
    detuning: FiniteOrNone = None
    """The factor by which a rule allows for the loops' interaction."""
    mode: str | None = None
    """Of a decoupler."""
    mode_costs: dict[str, FiniteOrNone] = {}
    """The search's lowest cost for each kind of decoupler that was tried; None for one that broke the limits."""
    region: PoleRegion | None = None
    poles: list[tuple[Finite, Finite]] = []
    """Of the design model's closed loop, as (real, imaginary) in radians per time unit."""
    operating_points: list[PointPoles] = []
    """The same at the design model's own point, and then at the others that the tuning scenarios visit."""

    @model_validator(mode="wrap")
    @classmethod
    def _keep_other_meanings(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """A user's strategy may mean something else by one of these names. That detail is kept, and not drawn."""
        try:
            return validate(data)
        except ValidationError as failure:
            if not isinstance(data, dict):
                raise
            foreign = {error["loc"][0] for error in failure.errors()}
        details = validate({key: value for key, value in data.items() if key not in foreign})
        assert details.model_extra is not None
        details.model_extra.update({key: value for key, value in data.items() if key in foreign})
        return details


class Convergence(JsonModel):
    evaluations: StrictInt
    """How many designs the search tried."""
    history: list[tuple[StrictInt, FiniteOrNone]]
    """The lowest cost within the limits, against the number of evaluations."""
    sampler: str | None = None
    """The class of the Optuna sampler that made the search, if one did."""


class Trial(JsonModel):
    """One design that a search tried, for the Optuna journal."""

    settings: dict[str, Finite | str]
    cost: Unbounded
    excess: Unbounded
    """How far it is outside the limits; 0 within them."""
    search: StrictInt = 0
    """Where a strategy makes several Optuna searches: 0 for the one that gave its design, and the others from 1."""


class Loosening(JsonModel):
    """What one limit costs a design."""

    limit: str
    """The key of `[limits]`."""
    to: Finite
    saving: Finite
    """The share of the cost that a short search saved with the limit there. A whole run may save more."""
