"""A fit in an engineer's terms: gains, time constants and dead times, each with its 95 % range."""

from dataclasses import dataclass

import numpy as np

from tuner.estimate.identification.model_forms import ModelForm

SYMBOLS = {
    "gain": "K",
    "time_constant": "T",
    "time_constant_2": "T2",
    "damping": "zeta",
    "lead": "Tz",
    "delay": "L",
    "slope": "R",
}
_KNOWN_SLOPE = 0.7
"""A slope is known if its range is narrower than this share of it."""
_LOOSE_GAIN = 2
"""A gain's range is loose if, for its size, it is this many times as wide as the slope's."""
_WIDE_GAIN = 0.4
"""And only if it is wider than this share of the gain."""


def meaning(name: str) -> str:
    """A parameter's name in words."""
    return {"delay": "dead time", "slope": "slope K/T"}.get(name, name.replace("_", " "))


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float

    @property
    def vagueness(self) -> float:
        """The width of the range, as a share of the value."""
        return (self.high - self.low) / (abs(self.value) or 1e-300)

    def holding(self, other: "Estimate") -> "Estimate":
        """The same value, with a range that takes in the other's."""
        return Estimate(self.value, min(self.low, other.low), max(self.high, other.high))


@dataclass(frozen=True)
class Model:
    """One input's effect on one output.

    `gain` is output per input, and per unit of time for each integrator. A second-order form has two time
    constants, the longer first, or if it rings, `time_constant` (1/ω) and `damping`.
    """

    form: ModelForm
    parameters: dict[str, Estimate]
    doubt: str | None
    """Why the record does not determine this model, if it does not."""
    slope: Estimate | None = None
    """K/T, or K for one integrator: the rate at which a unit step starts the output off. None for the other forms."""
    levels: tuple[float, ...] = ()
    gains: tuple[Estimate, ...] = ()
    """Where the gain follows the input's level: the gain between each two `levels`. `gain` is then their mean."""

    def effect(self, start: float, end: float) -> float:
        """How far the output moves in the end, or its slope if it integrates, as the input goes from start to end."""
        if not self.gains:
            return self.gain * (end - start)
        corners = np.array([-np.inf, *self.levels[1:-1], np.inf])
        travel = np.clip(end, corners[:-1], corners[1:]) - np.clip(start, corners[:-1], corners[1:])
        return float(travel @ [each.value for each in self.gains])

    @property
    def only_slope_known(self) -> bool:
        """Whether the record fixes K/T well, and K and T much less. A short cycle or a short step does."""
        if self.gains or self.slope is None or self.slope.vagueness > _KNOWN_SLOPE:
            return False
        return self.parameters["gain"].vagueness > max(_WIDE_GAIN, _LOOSE_GAIN * self.slope.vagueness)

    @property
    def usable(self) -> bool:
        """Whether a controller can be tuned on it."""
        return self.doubt is None or self.only_slope_known

    @property
    def title(self) -> str:
        """The form, and how far the record fixes it."""
        if self.only_slope_known:
            return f"{self.form}, K and T known only as K/T"
        if self.gains:
            return f"{self.form}, with a gain that follows the level"
        return f"{self.form}, not determined" if self.doubt else str(self.form)

    def value(self, name: str) -> float:
        """A parameter's value; 0 where the form has none."""
        return self.parameters[name].value if name in self.parameters else 0.0

    @property
    def gain(self) -> float:
        return self.value("gain")

    @property
    def time_constant(self) -> float:
        return self.value("time_constant")

    @property
    def delay(self) -> float:
        return self.value("delay")

    @property
    def settling(self) -> float:
        """About how long the lags take to cover 95 % of a step, after the dead time."""
        return 3 * self.time_constant / (self.value("damping") or 1) + 1.7 * self.value("time_constant_2")

    def formula(self, terms: dict[str, str] | None = None) -> str:
        """The transfer function as a study writes it, with `terms` in place of the parameters' values."""
        text = terms or {name: f"{estimate.value:.4g}" for name, estimate in self.parameters.items()}
        if "damping" in text:
            factors = [f"({text['time_constant']}^2*s^2 + 2*{text['damping']}*{text['time_constant']}*s + 1)"]
        else:
            factors = [f"({text[name]}*s + 1)" for name in ("time_constant", "time_constant_2") if name in text]
        if self.form.integrates:
            factors.insert(0, "s" if self.form.integrators == 1 else "s^2")
        lead = f"*({text['lead']}*s + 1)" if "lead" in text else ""
        below = factors[0] if len(factors) == 1 else f"({'*'.join(factors)})"
        return f"{text['gain']}{lead}*exp(-{text['delay']}*s)/{below}"

    def at(self, s: complex) -> complex:
        """The transfer function's value."""
        lag = self.time_constant
        if "damping" in self.parameters:
            below = (lag * s) ** 2 + 2 * self.value("damping") * lag * s + 1
        else:
            below = (lag * s + 1) * (self.value("time_constant_2") * s + 1)
        above = self.gain * (self.value("lead") * s + 1) * np.exp(-self.delay * s)
        return complex(above / below / s**self.form.integrators)
