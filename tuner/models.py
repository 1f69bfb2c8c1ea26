"""A study made from a python-control model, with scenarios and a sample time that suit it."""

import re
from math import floor, log10
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError, naming
from tuner.plants.analysis import rational
from tuner.plants.plant import Plant
from tuner.spec.fields import validate
from tuner.spec.reading import merge
from tuner.spec.schema import PlantSpec
from tuner.study import Study, load_study


def _names(labels: list[str], prefix: str) -> list[str]:
    if all(re.fullmatch(r"[^\W\d]\w*", label) for label in labels):
        return labels
    return [prefix] if len(labels) == 1 else [f"{prefix}{i + 1}" for i in range(len(labels))]


def _sum(coefficients: Any, terms: list[str]) -> str:
    return " + ".join(f"({float(c)!r})*{term}" for c, term in zip(coefficients, terms, strict=True) if c) or "0"


def _polynomial(coefficients: Any) -> str:
    return _sum(coefficients[::-1], [f"s^{power}" for power in range(len(coefficients))])


def _plant(system: Any, delay: Any) -> dict[str, Any]:
    import control

    if not isinstance(system, control.TransferFunction | control.StateSpace) or system.isdtime(strict=True):
        raise InputError("give a continuous-time python-control TransferFunction or StateSpace.")
    inputs, outputs = _names(system.input_labels, "u"), _names(system.output_labels, "y")
    try:
        delays = np.broadcast_to(np.asarray(delay, dtype=float), (len(outputs), len(inputs)))
    except (ValueError, TypeError):
        raise InputError("delay: give one number, one for each input, or a matrix (outputs, inputs).") from None
    if not (delays >= 0).all():
        raise InputError("delay: dead times must be zero or positive.")
    at_inputs = delays.min(axis=0)
    plant: dict[str, Any] = {"outputs": {name: {} for name in outputs}, "inputs": {name: {} for name in inputs}}
    if isinstance(system, control.StateSpace) and system.nstates and not (delays - at_inputs).any():
        states = [f"x{i + 1}" for i in range(system.nstates)]
        rates, values = np.hstack([system.A, system.B]), np.hstack([system.C, system.D])
        return {
            "states": {name: {"rate": _sum(row, states + inputs)} for name, row in zip(states, rates, strict=True)},
            "inputs": {name: {"delay": time} for name, time in zip(inputs, at_inputs.tolist(), strict=True)},
            "outputs": {name: {"value": _sum(row, states + inputs)} for name, row in zip(outputs, values, strict=True)},
        }
    ratio = control.tf(system) if isinstance(system, control.TransferFunction) else control.tf(system).minreal()
    plant["transfer"] = {
        output: {
            source: f"({_polynomial(ratio.num[i][j])})/({_polynomial(ratio.den[i][j])})*exp(-{float(delays[i, j])!r}*s)"
            for j, source in enumerate(inputs)
        }
        for i, output in enumerate(outputs)
    }
    return plant


def _round(value: float) -> float:
    """Down to 1, 2 or 5 times a power of ten."""
    power = floor(log10(value) + 1e-9)
    return float(f"{max(digit for digit in (1, 2, 5) if digit * 10.0**power <= value * (1 + 1e-8))}e{power}")


def _time_scales(poles: Any, delay: float) -> tuple[float, float]:
    """How long the plant takes to answer, and a sample time short enough not to matter."""
    moving = poles[np.abs(poles) > 1e-9 * np.abs(poles).max(initial=0.0)]
    lags: Floats = np.sort(1 / np.maximum(np.abs(moving.real), np.abs(moving) / 5))
    integrating = len(moving) < len(poles)
    lateness = delay + (lags.sum() if integrating else lags[:-1].sum())
    response = (5 * lateness if integrating else delay + lags.sum()) or 1.0
    ringing = np.abs(moving.imag).max(initial=0.0)
    step = min(lateness / 10 or np.inf, response / 50, 0.1 / ringing if ringing else np.inf)
    return float(response), _round(max(step, response / 200))


def from_control(system: Any, delay: Any = 0.0, **overrides: Any) -> Study:
    """A study of a continuous python-control transfer function or state space.

    `delay` is its dead time: one number, one for each input, or a matrix (outputs, inputs). The scenarios are a unit
    step in each set point, and a load on each input that would move the outputs about as far. `overrides` are keys of
    a study file: `from_control(g, 2, sample_time=0.1, limits={"ms": 1.4}, plant={"inputs": {"u": {"max": 5}}})`.
    """
    with naming("from_control"):
        table = merge(_plant(system, delay), overrides.pop("plant", {}))
        plant = Plant.from_spec(validate(PlantSpec, table, "plant"), 1.0)
    poles = np.linalg.eigvals(plant.slopes.a[0])
    response, step = _time_scales(poles, float(sum(times.max() for times in plant.delays)))
    phase = 20 * _round(response * 0.7)
    gains = np.abs(rational(plant, 0).at((0.1 + 0.3j) / response)) * plant.output_scales[:, None] / plant.input_scales
    loads = {name: _round(1.5 / gain) for name, gain in zip(plant.inputs, gains.max(axis=0), strict=True) if gain > 0}
    scenarios = [
        {
            "name": name,
            "duration": phase * len(sizes),
            "events": [{"at": phase * i, key: {signal: size}} for i, (signal, size) in enumerate(sizes.items())],
        }
        for name, key, sizes in (("servo", "step", dict.fromkeys(plant.outputs, 1.0)), ("regulatory", "load", loads))
        if sizes
    ]
    return load_study(
        {"title": "A python-control model", "sample_time": step, "plant": table, "scenario": scenarios}, **overrides
    )
