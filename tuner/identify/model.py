"""A fit in an engineer's terms: gains, time constants and dead times, each with its 95 % range."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.stats import t as student

from tuner.arrays import Floats
from tuner.identify.model_forms import ModelForm, Shape
from tuner.identify.regression import FitData, Trial, correlation_length

SYMBOLS = {"gain": "K", "time_constant": "T", "time_constant_2": "T2", "damping": "zeta", "lead": "Tz", "delay": "L"}
# A range stops at this factor either way, which already means "not known".
_WIDEST = 100.0
# Steps for finite differences: a central one of the prediction, and a forward one of the parameters.
_PREDICTION_NUDGE = 1e-3
_PARAMETER_NUDGE = 1e-6
_WEAKEST_DIRECTION = 1e-14
"""A floor on the normalised Gram matrix's eigenvalues, so that an undetermined direction is wide but finite."""
_NEARLY_CRITICAL_DAMPING = 1.05
"""Near a double pole two time constants cannot be told apart, but their mean and damping can."""
_NO_DELAY = 1e-3
"""In samples: a shorter dead time is the optimiser resting on its bound."""
_AT_LONGEST_DELAY = 0.99
"""Likewise at the other bound, as a share of it."""
_UNSEEN_LAG_RECORDS = 10
"""A lag this many times as long as the record shows only its first slope."""


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Model:
    """One input's effect on one output.

    `gain` is output per input, and per unit of time if the form integrates. A second-order form has two time
    constants, the longer first, or if it rings, `time_constant` (1/ω) and `damping`.
    """

    form: ModelForm
    parameters: dict[str, Estimate]
    doubt: str | None
    """Why the record does not determine this model, if it does not."""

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
            factors.insert(0, "s")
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
        return complex(above / below / (s if self.form.integrates else 1))


def _named(shape: Shape, coefficients: Floats, rings: bool) -> dict[str, float]:
    values = {"gain": float(coefficients[0])}
    if rings:
        values |= {"time_constant": shape.lag, "damping": shape.damping}
    else:
        values |= {
            name: 1 / abs(rate) for name, rate in zip(("time_constant", "time_constant_2"), shape.rates(), strict=False)
        }
    if shape.form.terms == 2:
        values["lead"] = float(coefficients[1] / (coefficients[0] or 1))
    return values | {"delay": shape.delay}


def _covariance(trial: Trial) -> Floats:
    """The covariance of [nonlinear unknowns, coefficients], widened to 95 %.

    Residuals of a real plant are correlated, and the textbook formula would be many times too sure of itself. This is
    the sandwich estimate for first-order autoregressive errors that stay correlated as long as the residual does.
    """
    coefficients = trial.coefficients
    nonlinear = trial.nonlinear()
    columns = trial.columns()
    forced = trial.term(len(trial.shapes))

    def prediction(values: Floats) -> Floats:
        terms = trial.with_nonlinear(values).columns()
        # A damping nudged across 1 changes how many free terms there are; they are then held as they were.
        terms = terms if len(terms) == len(columns) else terms[:forced] + columns[forced:]
        return np.asarray(coefficients @ np.array(terms))

    nudges = _PREDICTION_NUDGE * np.eye(len(nonlinear))
    changes = [prediction(nonlinear + nudge) - prediction(nonlinear - nudge) for nudge in nudges]
    slopes = [change / (2 * _PREDICTION_NUDGE) for change in changes]
    jacobian = np.array([*slopes, *columns])
    gram = jacobian @ jacobian.T
    norms = np.sqrt(np.diag(gram)) + 1e-100
    strengths, directions = np.linalg.eigh(gram / np.outer(norms, norms))
    inverse = (directions / np.maximum(strengths, _WEAKEST_DIRECTION)) @ directions.T / np.outer(norms, norms)
    count = len(trial.residual)
    length = correlation_length(trial.residual)
    # The fit has itself absorbed the slowest part of the disturbance, so what is left understates it.
    freedom = max(count / length - len(norms), 2.0)
    absorbed = max(1.0, count / length / freedom)
    pole = (length * absorbed - 1) / (length * absorbed + 1)
    influence = inverse @ jacobian
    behind = lfilter([1.0], [1.0, -pole], influence) @ influence.T
    width = student.ppf(0.975, freedom) * trial.rmse
    return np.asarray(width**2 * absorbed * (behind + behind.T - influence @ influence.T))


def describe(trial: Trial) -> list[Model]:
    """Each input's model."""
    covariance = _covariance(trial)
    return [_model(trial, index, covariance) for index in range(len(trial.shapes))]


def _estimate(name: str, value: float, margin: float, record: FitData) -> Estimate:
    if name == "delay":
        # The log does not show when, between two samples, the input moved.
        margin = float(np.hypot(margin, record.interval / 2))
        value = value if value > _NO_DELAY * record.interval else 0.0
        return Estimate(value, max(0.0, value - margin), min(value + margin, record.span))
    if name in ("gain", "lead"):
        margin = min(margin, _WIDEST * abs(value))
        return Estimate(value, value - margin, value + margin)
    factor = float(np.exp(min(margin / value, np.log(_WIDEST))))
    return Estimate(value, value / factor, value * factor)


def _model(trial: Trial, index: int, covariance: Floats) -> Model:
    shape = trial.shapes[index]
    record = trial.record
    rings = shape.form.order == 2 and shape.damping < _NEARLY_CRITICAL_DAMPING
    point = np.r_[trial.nonlinear(), trial.coefficients]
    split = len(trial.nonlinear())

    def named(at: Floats) -> dict[str, float]:
        shape_there = trial.with_nonlinear(at[:split]).shapes[index]
        return _named(shape_there, at[split + trial.term(index) :], rings)

    def vector(at: Floats) -> Floats:
        return np.array(list(named(at).values()))

    values = named(point)
    is_nonlinear = np.arange(len(point)) < split
    sizes = np.where(is_nonlinear, 1.0, np.abs(point) + 1e-100)
    nudges = np.diag(_PARAMETER_NUDGE * sizes)
    centre = vector(point)
    slopes = np.array([(vector(point + nudge) - centre) / nudge.sum() for nudge in nudges])
    margins = np.sqrt(np.abs(np.diag(slopes.T @ covariance @ slopes))).tolist()
    parameters = {
        name: _estimate(name, values[name], margin, record) for name, margin in zip(values, margins, strict=True)
    }
    gain = parameters["gain"]
    doubt = None
    if values.get("time_constant", 0) > _UNSEEN_LAG_RECORDS * record.span:
        doubt = "its time constant is far longer than the record"
    elif shape.delay > _AT_LONGEST_DELAY * record.longest_delay(index):
        doubt = "its dead time is as long as the record allows"
    elif gain.low <= 0 <= gain.high:
        doubt = "its gain could be zero, or of either sign"
    elif gain.high - gain.low > abs(gain.value):
        doubt = "its gain is uncertain by more than 50 %"
    return Model(shape.form, parameters, doubt)
