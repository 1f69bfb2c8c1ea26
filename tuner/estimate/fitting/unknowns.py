"""What is fitted, and the coordinates in which it is searched: 0 is the first guess, and 1 is a large change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError, naming
from tuner.plants.plant import Plant

Limits = tuple[float, float]

_WIDEST_FACTOR = 1000
"""Without limits of its own, a parameter that keeps its sign stays within this factor of the study's value."""
_NUDGE = 1e-3
_NOT_IN_A_STUDY = ("gain", "extra_delay")
"""Parameters of each input that only [uncertainty] and sweeps can set."""


@dataclass(frozen=True)
class Unknown:
    """A parameter, or one state at the start of one log."""

    name: str
    guess: float
    low: float = -np.inf
    high: float = np.inf
    scale: float | None = None
    """A large change. None where changes are factors: the coordinate is then the logarithm of value/guess."""
    limits_given: bool = False

    @property
    def may_change_sign(self) -> bool:
        """Whether only the guess holds it to its sign. A signal's setting, such as v1.lag, is never negative."""
        return self.scale is None and not self.limits_given and "." not in self.name

    def value(self, coordinate: Floats) -> Floats:
        value = self.guess * np.exp(coordinate) if self.scale is None else self.guess + self.scale * coordinate
        return np.asarray(np.clip(value, self.low, self.high))

    def coordinate(self, value: Floats) -> Floats:
        return np.asarray(np.log(value / self.guess) if self.scale is None else (value - self.guess) / self.scale)

    @property
    def ends(self) -> Floats:
        """(2,): its lowest and highest coordinates."""
        return np.sort(self.coordinate(np.array([self.low, self.high])))


@dataclass(frozen=True)
class FittedParameter:
    value: float
    range: tuple[float, float]
    """Holds the true value with a probability of 95 %, if the equations are right."""
    determined: bool
    """False where the range is too wide to be an estimate. The value is then a mere choice, near the study's."""
    before: float
    """The study's value."""
    uncertainty: tuple[float, float] | None
    """The range for [uncertainty]. Where some parameters are undetermined, a few get None and stay at their values,
    and the others' ranges are for that case."""


def parse(parameters: str | Sequence[str] | Mapping[str, Limits | None]) -> dict[str, Limits | None]:
    """Each parameter's limits, if it has any. A text is `NAME` or `NAME=LOW:HIGH`, or several with commas between."""
    if isinstance(parameters, Mapping):
        return {name: None if ends is None else _limits(name, ends) for name, ends in parameters.items()}
    texts = [parameters] if isinstance(parameters, str) else parameters
    parsed: dict[str, Limits | None] = {}
    for item in (item for text in texts for item in text.split(",") if item.strip()):
        name, has_limits, ends = (part.strip() for part in item.partition("="))
        if name in parsed:
            raise InputError(f"--parameter {name}: it is given twice; give it once.")
        parsed[name] = _limits(name, ends.split(":")) if has_limits else None
    return parsed


def _limits(name: str, ends: Sequence[str | float]) -> Limits:
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise InputError(f"--parameter {name}: give its limits as two numbers, the lower first, as in {name}=0.1:2.")
    return low, high


def parameter(plant: Plant, name: str, limits: Limits | None) -> Unknown:
    """Where the study's value is 0, the scale is provisional: nothing in the study says what a large change is."""
    signal, _, key = name.rpartition(".")
    if signal and key in _NOT_IN_A_STUDY:
        raise InputError(
            f"--parameter {name}: a study cannot hold its value; fit {signal}.delay, or write a parameter of your own "
            "into the equations."
        )
    if signal and key == "lag" and signal in (*plant.spec.inputs, *plant.spec.outputs) and name not in plant.parameters:
        raise InputError(
            f"--parameter {name}: give {signal} a `lag` in the study that is a number above 0, as a guess."
        )
    if signal in plant.spec.outputs and key == "resolution":
        raise InputError(f"--parameter {name}: a sensor's resolution is not fitted; read it from the log's values.")
    if signal and key == "delay" and plant.spec.period:
        raise InputError(f"--parameter {name}: a discrete plant's dead time is whole periods; try each in the study.")
    plant.equations.require_parameter(name, "--parameter")
    guess = float(plant.equations.parameters[name])
    is_a_setting = bool(signal)  # A lag, a dead time or a width, none of which can be negative.
    with naming(f"--parameter {name}"):
        plant.varied({name: np.array([guess * (1 + _NUDGE) if guess else _NUDGE])}).check()

    if limits is not None:
        low, high = limits
        if not low <= guess <= high:
            guess = (low + high) / 2
        keeps_its_sign = low * high > 0
        return Unknown(name, guess, low, high, None if keeps_its_sign else (high - low) / 2, limits_given=True)
    if guess == 0:
        return Unknown(name, guess, low=0.0 if is_a_setting else -np.inf, scale=1.0)
    low, high = sorted((guess / _WIDEST_FACTOR, guess * _WIDEST_FACTOR))
    return Unknown(name, guess, low, high)
