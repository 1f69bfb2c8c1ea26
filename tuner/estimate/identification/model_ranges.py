"""From a fit to named parameters with their 95 % ranges."""

from dataclasses import replace
from functools import reduce
from math import hypot

import numpy as np

from tuner.arrays import Floats
from tuner.estimate.identification.gain_curve import GainCurve
from tuner.estimate.identification.model import Estimate, Model
from tuner.estimate.identification.model_forms import Shape
from tuner.estimate.identification.regression import FitData, Regression
from tuner.estimate.residuals import is_white
from tuner.estimate.sandwich import STANDARD_ERRORS, Linearised, Sandwich

_WIDEST = 100.0
"""A range stops at this factor either way, which already means "not known"."""
# Steps for finite differences: a central one of the errors, and a forward one of the parameters.
_ERROR_NUDGE = 1e-3
_PARAMETER_NUDGE = 1e-6
_DRIFT_UNKNOWNS = 3
_DRIFT_SPREAD = 2.0
"""The most by which the logarithm of a drift's number is in doubt. A part that is next to nothing stays small."""
_FOR_UNKNOWN_DRIFT = 1.6
"""One record shows the slow part of a drift only a few times over, and no real drift is just of the modelled kind."""
_LEAST_MARGIN = 0.005
_LEAST_SLOPE_MARGIN = 0.01
"""As a share. Many cycles average the noise away, but not the small faults of sampling."""
_NEARLY_CRITICAL_DAMPING = 1.05
"""Near a double pole two time constants cannot be told apart, but their mean and damping can."""
_NO_DELAY = 1e-3
"""In samples: a shorter dead time is the optimiser resting on its bound."""
_AT_LONGEST_DELAY = 0.99
"""Likewise at the other bound, as a share of it."""
_UNSEEN_LAG_RECORDS = 10
"""A lag this many times as long as the record shows only its first slope."""


def _jacobian(trial: Regression) -> Floats:
    """(unknowns, readings): how the errors fall as each of [nonlinear unknowns, coefficients] rises."""
    nonlinear = trial.nonlinear()
    columns = trial.columns()
    forced = trial.term(len(trial.shapes))

    def errors(values: Floats) -> Floats:
        nudged = trial.with_nonlinear(values)
        terms = nudged.columns()
        # A damping nudged across 1 changes how many free terms there are; they are then held as they were.
        terms = terms if len(terms) == len(columns) else terms[:forced] + columns[forced:]
        residual = trial.record.output - trial.coefficients @ np.array(terms)
        return np.asarray(nudged.weighed(residual[None])[0])

    nudges = _ERROR_NUDGE * np.eye(len(nonlinear))
    slopes = [(errors(nonlinear - nudge) - errors(nonlinear + nudge)) / (2 * _ERROR_NUDGE) for nudge in nudges]
    return np.array([*slopes, *trial.weighed(np.array(columns))])


def _covariance(trial: Regression) -> Floats:
    """The covariance of [nonlinear unknowns, coefficients], widened to 95 %."""
    misfit = max(trial.misfit, 1e-100)
    prior = np.zeros(trial.unknowns)
    width = STANDARD_ERRORS
    if trial.drift is not None:
        prior[len(trial.nonlinear()) - 1 - np.arange(_DRIFT_UNKNOWNS)] = _DRIFT_SPREAD**-2
        width *= _FOR_UNKNOWN_DRIFT
    whitened = trial.drift is not None and is_white(trial.errors)
    signal = Linearised(trial.record.time, trial.errors / misfit, _jacobian(trial).T / misfit, whitened)
    return width**2 * Sandwich([[signal]], prior).covariance()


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


def _named_with_covariance(trial: Regression, index: int, covariance: Floats) -> tuple[dict[str, float], Floats]:
    """One input's parameters by name, and their covariance in that order."""
    shape = trial.shapes[index].without_third_lag()
    rings = shape.form.order == 2 and shape.damping < _NEARLY_CRITICAL_DAMPING
    point = np.r_[trial.nonlinear(), trial.coefficients]
    split = len(trial.nonlinear())

    def named(at: Floats) -> dict[str, float]:
        shape_there = trial.with_nonlinear(at[:split]).shapes[index].without_third_lag()
        return _named(shape_there, at[split + trial.term(index) :], rings)

    def vector(at: Floats) -> Floats:
        return np.array(list(named(at).values()))

    is_nonlinear = np.arange(len(point)) < split
    sizes = np.where(is_nonlinear, 1.0, np.abs(point) + 1e-100)
    nudges = np.diag(_PARAMETER_NUDGE * sizes)
    centre = vector(point)
    slopes = np.array([(vector(point + nudge) - centre) / nudge.sum() for nudge in nudges])
    return named(point), slopes.T @ covariance @ slopes


def _estimate(name: str, value: float, margin: float, record: FitData) -> Estimate:
    if name == "delay":
        # The log does not show when, between two samples, the input moved.
        margin = float(np.hypot(margin, record.interval / 2))
        value = value if value > _NO_DELAY * record.interval else 0.0
        return Estimate(value, max(0.0, value - margin), min(value + margin, record.span))
    margin = max(margin, _LEAST_MARGIN * abs(value))
    if name in ("gain", "lead"):
        margin = min(margin, _WIDEST * abs(value))
        return Estimate(value, value - margin, value + margin)
    factor = float(np.exp(min(margin / value, np.log(_WIDEST))))
    return Estimate(value, value / factor, value * factor)


def _scaled(value: float, low: float, high: float) -> Estimate:
    """A value with a range from `low` to `high` times it."""
    ends = sorted((value * low, value * high))
    return Estimate(value, *ends)


def _with_slope(parameters: dict[str, Estimate], covariance: Floats) -> tuple[dict[str, Estimate], Estimate]:
    """K/T, from the (2, 2) covariance of K and T; and where it is known better than K, their ranges from it.

    Such a record measures K/T and 1/T, each with an even margin. Where 1/T may be 0, T and K have no upper end.
    """
    gain = parameters["gain"].value
    lag = parameters["time_constant"].value
    # Everything below is a share of its own value.
    (of_gain, shared), (_, of_rate) = (covariance / np.outer([gain or 1, lag], [gain or 1, lag])).tolist()
    of_slope = abs(of_gain - 2 * shared + of_rate)
    margin = min(float(np.hypot(of_slope**0.5, _LEAST_SLOPE_MARGIN)), _WIDEST)
    slope = _scaled(gain / lag, 1 - margin, 1 + margin)
    if of_slope >= min(of_gain, 1):
        return parameters, slope
    # Fieller's range for a ratio: every k for which (1 − k)² is within the variance of slope − k·rate.
    middle = 1 - (of_rate - shared)
    root = abs(middle**2 - (1 - of_rate) * (1 - of_slope)) ** 0.5
    least_gain = (1 - of_slope) / (middle + root)
    most_gain = min((middle + root) / (1 - of_rate), _WIDEST) if of_rate < 1 else _WIDEST
    longest = 1 / max(1 - of_rate**0.5, 1 / _WIDEST)
    return parameters | {
        "gain": _scaled(gain, least_gain, most_gain),
        "time_constant": _scaled(lag, 1 / (1 + of_rate**0.5), longest),
    }, slope


def _doubt(parameters: dict[str, Estimate], record: FitData, index: int) -> str | None:
    gain = parameters["gain"]
    if "time_constant" in parameters and parameters["time_constant"].value > _UNSEEN_LAG_RECORDS * record.span:
        return "its time constant is far longer than the record"
    if parameters["delay"].value > _AT_LONGEST_DELAY * record.longest_delay(index):
        return "its dead time is as long as the record allows"
    if gain.low <= 0 <= gain.high:
        return "its gain could be zero, or of either sign"
    if gain.vagueness > 1:
        return "its gain is uncertain by more than 50 %"
    return None


def _model(trial: Regression, index: int, of_unknowns: Floats) -> Model:
    form = trial.shapes[index].form
    values, covariance = _named_with_covariance(trial, index, of_unknowns)
    margins = np.sqrt(np.abs(np.diag(covariance))).tolist()
    parameters = {
        name: _estimate(name, values[name], margin, trial.record) for name, margin in zip(values, margins, strict=True)
    }
    slope = parameters["gain"] if form.integrators == 1 else None
    if not form.integrates and "damping" not in values and "lead" not in values:
        parameters, slope = _with_slope(parameters, covariance[:2, :2])
    return Model(form, parameters, _doubt(parameters, trial.record, index), slope)


def describe(
    trial: Regression, rivals: tuple[Regression, ...] = (), extremes: tuple[Regression, ...] = ()
) -> list[Model]:
    """Each input's model. Its ranges take in those of `rivals`, and the values of `extremes`."""
    models = _models(trial, _covariance(trial))
    others = [describe(rival) for rival in rivals]
    others += [_models(extreme, np.zeros((extreme.unknowns, extreme.unknowns))) for extreme in extremes]
    for other in others:
        models = [_holding(model, other[index], trial.record, index) for index, model in enumerate(models)]
    return models


def _models(trial: Regression, covariance: Floats) -> list[Model]:
    return [_model(trial, index, covariance) for index in range(len(trial.shapes))]


def _holding(model: Model, other: Model, record: FitData, index: int) -> Model:
    # A time constant means another thing beside a damping, and a dead time beside one more lag.
    shared = {"gain"}
    if model.form.integrators != other.form.integrators:
        # An integrator's gain is a slope.
        shared = {"gain"} if model.form.integrators == 1 and other.slope else set()
        other = replace(other, parameters={"gain": other.slope} if other.slope else {})
    elif model.parameters.keys() == other.parameters.keys():
        shared = set(model.parameters)
    elif "damping" not in (*model.parameters, *other.parameters):
        shared.add("time_constant")
    parameters = {
        name: estimate.holding(other.parameters[name]) if name in shared else estimate
        for name, estimate in model.parameters.items()
    }
    slope = model.slope.holding(other.slope) if model.slope and other.slope else model.slope
    return replace(model, parameters=parameters, doubt=_doubt(parameters, record, index), slope=slope)


def not_determined(model: Model, doubt: str, span: float) -> Model:
    """A model whose ranges cannot be trusted, with ranges that say so. `span` is the record's length."""
    parameters = {}
    for name, estimate in model.parameters.items():
        widest = Estimate(0, 0, span) if name == "delay" else _scaled(estimate.value, 1 / _WIDEST, _WIDEST)
        parameters[name] = estimate.holding(widest)
    return Model(model.form, parameters, doubt)


def with_curve(model: Model, curve: GainCurve, before: float) -> Model:
    """With a gain for each piece of the curve of an input that began at `before`. K's range holds them all."""
    mean = model.parameters["gain"]
    below, above = (abs(end - mean.value) for end in (mean.low, mean.high))
    gains = []
    for slope, margin in zip(curve.slopes.tolist(), (curve.margins * mean.value).tolist(), strict=True):
        value = slope * mean.value
        gains.append(Estimate(value, value - hypot(slope * below, margin), value + hypot(slope * above, margin)))
    parameters = model.parameters | {"gain": reduce(Estimate.holding, gains, mean)}
    slope_range = model.slope and _scaled(model.slope.value, float(curve.slopes.min()), float(curve.slopes.max()))
    return replace(
        model,
        parameters=parameters,
        slope=model.slope and slope_range and model.slope.holding(slope_range),
        levels=tuple((before + curve.levels).tolist()),
        gains=tuple(gains),
    )
