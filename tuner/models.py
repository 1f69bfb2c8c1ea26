"""A study made from a python-control model, with scenarios and a sample time that suit it."""

import re
from math import floor, log10
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError, naming
from tuner.plants.analysis import rational
from tuner.plants.discrete import is_whole
from tuner.plants.plant import Plant
from tuner.plants.signals import names_of
from tuner.plants.spec.fields import validate
from tuner.plants.spec.plant import PlantSpec, default_names
from tuner.plants.spec.python_values import plain_values
from tuner.plants.spec.reading import merge
from tuner.study import Study, load_study

_AT_ORIGIN = 1e-9
"""A pole below this share of the largest is an integrator."""
_LONGEST_RINGING = 5
"""In radians: a lightly damped pole has answered after this much ringing, even if that has not died out."""
_INTEGRATOR_RESPONSE = 5
"""An integrating plant's response time, in multiples of its lags and dead time."""
_SAMPLES_IN_LATENESS = 10
_FEWEST_SAMPLES, _MOST_SAMPLES = 50, 200
"""In a response time."""
_RADIANS_A_SAMPLE = 0.1
"""Of the fastest ringing."""
_PHASE_IN_RESPONSES = 20
"""The time from one event to the next, in multiples of a round number near the response time."""
_ROUND_TO_NEAREST = 0.7
"""`_round` goes down; this factor sets which round number a response time becomes."""
_LOAD_POINT = 0.1 + 0.3j
"""The s, times the response time, at which a load's effect is judged. It is off the axis, to miss undamped poles."""
_LOAD_EFFECT = 1.5
"""How far a load moves the outputs before it is rounded down, so that it is about 1 afterwards."""


def _names(labels: list[str], prefix: str) -> list[str]:
    if all(re.fullmatch(r"[^\W\d]\w*", label) for label in labels):
        return labels
    return default_names(prefix, len(labels))


def _polynomial(coefficients: Any, variable: str) -> str:
    """From coefficients with the highest power first."""
    terms = [f"({float(value)!r})*{variable}^{power}" for power, value in enumerate(coefficients[::-1]) if value]
    return " + ".join(terms) or "0"


def _path(numerator: Any, denominator: Any, delay: float, period: float | None) -> str:
    if not period:
        return f"({_polynomial(numerator, 's')})/({_polynomial(denominator, 's')})*exp(-{delay!r}*s)"
    # Poles at z = 0 are written as one power, which may be far above the limit on a transfer function's order.
    others = np.trim_zeros(np.asarray(denominator), "b")
    periods = len(denominator) - len(others) + round(delay / period)
    return f"({_polynomial(numerator, 'z')})/({_polynomial(others, 'z')})*z^-{periods}"


def _plant(system: Any, delay: Any, unstated_period: Any) -> dict[str, Any]:
    import control

    if not isinstance(system, control.TransferFunction | control.StateSpace):
        raise InputError("give a python-control TransferFunction or StateSpace.")
    inputs, outputs = _names(system.input_labels, "u"), _names(system.output_labels, "y")
    try:
        delays = np.broadcast_to(np.asarray(delay, dtype=float), (len(outputs), len(inputs)))
    except (ValueError, TypeError):
        raise InputError("delay: give one number, one for each input, or a matrix (outputs, inputs).") from None
    if not (delays >= 0).all():
        raise InputError("delay: dead times must be zero or positive.")
    period = None
    if system.isdtime(strict=True):
        period = unstated_period if system.dt is True else float(system.dt)
        if not isinstance(period, int | float) or not period > 0:
            raise InputError("the system's dt is True, which says nothing of its period; give sample_time, or a dt.")
        if not all(is_whole(time / period) for time in delays.flat):
            raise InputError(f"delay: a discrete system's dead times are whole periods of {period:g}; round them.")
    at_inputs = delays.min(axis=0)
    plant: dict[str, Any] = {"outputs": {name: {} for name in outputs}, "inputs": {name: {} for name in inputs}}
    if period:
        plant["period"] = period
    if isinstance(system, control.StateSpace) and system.nstates and not (delays - at_inputs).any():
        matrices = {"a": system.A, "b": system.B, "c": system.C, "d": system.D}
        plant["state_space"] = {name: matrix.tolist() for name, matrix in matrices.items()}
        plant["inputs"] = {name: {"delay": time} for name, time in zip(inputs, at_inputs.tolist(), strict=True)}
        return plant
    ratio = control.tf(system) if isinstance(system, control.TransferFunction) else control.tf(system).minreal()
    plant["transfer"] = {
        output: {
            source: _path(ratio.num[i][j], ratio.den[i][j], float(delays[i, j]), period)
            for j, source in enumerate(inputs)
        }
        for i, output in enumerate(outputs)
    }
    return plant


def _round(value: float) -> float:
    """Down to 1, 2 or 5 times a power of ten."""
    power = floor(log10(value) + 1e-9)  # The small terms keep a round number from going down to the next.
    digit = max(digit for digit in (1, 2, 5) if digit * 10.0**power <= value * (1 + 1e-8))
    return float(f"{digit}e{power}")


def _time_scales(poles: Any, delay: float) -> tuple[float, float]:
    """How long the plant takes to answer, and a sample time short enough not to matter."""
    moving = poles[np.abs(poles) > _AT_ORIGIN * np.abs(poles).max(initial=0.0)]
    decay_rates = np.maximum(np.abs(moving.real), np.abs(moving) / _LONGEST_RINGING)
    lags: Floats = np.sort(1 / decay_rates)
    # The lateness is what holds a loop back: the dead time, and every lag but the main one.
    if len(moving) < len(poles):
        lateness = delay + lags.sum()
        response = _INTEGRATOR_RESPONSE * lateness or 1.0
    else:
        lateness = delay + lags[:-1].sum()
        response = delay + lags.sum() or 1.0
    step = response / _FEWEST_SAMPLES
    if lateness:
        step = min(step, lateness / _SAMPLES_IN_LATENESS)
    ringing = np.abs(moving.imag).max(initial=0.0)
    if ringing:
        step = min(step, _RADIANS_A_SAMPLE / ringing)
    return float(response), _round(max(step, response / _MOST_SAMPLES))


def _scenario(name: str, key: str, sizes: dict[str, float], phase: float) -> dict[str, Any]:
    """One event of this key for each signal in turn, a `phase` apart."""
    events = [{"at": phase * i, key: {signal: size}} for i, (signal, size) in enumerate(sizes.items())]
    return {"name": name, "duration": phase * len(sizes), "events": events}


def _with_a_column_for_each_input(table: dict[str, Any]) -> dict[str, Any]:
    """An input that the overrides add has no part in the matrices."""
    matrices = table.get("state_space")
    if not isinstance(matrices, dict) or not isinstance(table["inputs"], dict):
        return table
    zeros = [0.0] * (len(table["inputs"]) - len(matrices["b"][0]))
    return merge(table, {"state_space": {name: [[*row, *zeros] for row in matrices[name]] for name in "bd"}})


def from_control(system: Any, delay: Any = 0.0, **overrides: Any) -> Study:
    """A study of a python-control transfer function or state space. A discrete one keeps its dt as the sample time.

    `delay` is its dead time: one number, one for each input, or a matrix (outputs, inputs). The scenarios are a unit
    step in each set point, and a load on each input that would move the outputs about as far. `overrides` are keys of
    a study file: `from_control(g, 2, sample_time=0.1, limits={"ms": 1.4}, plant={"inputs": {"u": {"max": 5}}})`.
    """
    overrides = plain_values(overrides)
    with naming("from_control"):
        table = merge(_plant(system, delay, overrides.get("sample_time")), overrides.pop("plant", {}))
        table = _with_a_column_for_each_input(table)
        spec = validate(PlantSpec, table, "plant")
        plant = Plant.from_spec(spec, spec.period or 1.0)
    poles = np.linalg.eigvals(plant.continuous.a[0]) / plant.sample_time
    response, step = _time_scales(poles, float(sum(times.max() for times in plant.delays)))
    phase = _PHASE_IN_RESPONSES * _round(response * _ROUND_TO_NEAREST)
    scaled_gains = np.abs(rational(plant, 0, with_disturbances=True).at(_LOAD_POINT * plant.sample_time / response))
    gains = (scaled_gains * plant.output_scales[:, None] / plant.load_scales).max(axis=0)
    loads = {
        name: _round(_LOAD_EFFECT / gain)
        for name, gain in zip(names_of(plant.signals.inputs), gains, strict=True)
        if gain > 0
    }
    scenarios = [_scenario("servo", "step", dict.fromkeys(plant.outputs, 1.0), phase)]
    if loads:
        scenarios.append(_scenario("regulatory", "load", loads, phase))
    tables = {"title": "A python-control model", "plant": table, "scenario": scenarios}
    study = load_study(tables | {"sample_time": spec.period or step}, **overrides)
    study._problem.chose_sample_time = "sample_time" not in overrides
    return study
