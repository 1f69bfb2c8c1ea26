"""Linear plants, as transfer matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.signal import tf2ss

from benchmarks.seeded.model import Input, Model, Output, Process, State

FRACTIONAL_DELAY_CHANCE = 0.25


def dead_time(random: Generator, sample_time: float, most: int = 6) -> float:
    """From one sample to `most` samples, and sometimes a fraction more."""
    samples = float(random.integers(1, most + 1))
    if random.random() < FRACTIONAL_DELAY_CHANCE:
        samples += random.uniform(0.2, 0.8)
    return samples * sample_time


def either_sign(random: Generator, low: float, high: float) -> float:
    return float(random.choice([-1, 1])) * random.uniform(low, high)


@dataclass(frozen=True)
class Element:
    """One strictly proper path of a transfer matrix. Coefficients start at the highest power of s."""

    output: int
    input: int
    numerator: ArrayLike
    denominator: ArrayLike


def polynomial_text(coefficients: ArrayLike) -> str:
    rising = np.atleast_1d(coefficients)[::-1]
    terms = [f"({float(value)!r})" + "*s" * power for power, value in enumerate(rising) if value]
    return f"({' + '.join(terms)})"


def transfer_model(
    elements: Sequence[Element], inputs: Sequence[Input], outputs: Sequence[Output], sample_time: float
) -> Model:
    transfer: dict[str, dict[str, str]] = {output.name: {} for output in outputs}
    blocks, drives, readings = [], [], []
    for element in elements:
        text = f"{polynomial_text(element.numerator)}/{polynomial_text(element.denominator)}"
        transfer[outputs[element.output].name][inputs[element.input].name] = text
        block, drive, reading, _ = tf2ss(element.numerator, element.denominator)
        blocks.append(block)
        drives.append(drive * np.eye(len(inputs))[element.input])
        readings.append(reading * np.eye(len(outputs))[:, [element.output]])
    a, b, c = block_diag(*blocks), np.vstack(drives), np.hstack(readings)
    states = [State(f"x{index}", rate="") for index in range(len(a))]
    return Model(states, inputs, outputs, lambda x, u, p: a @ x + b @ u, lambda x, p: c @ x, sample_time, {}, transfer)


def single_loop(numerator: ArrayLike, denominator: ArrayLike, sample_time: float, delay: float, load: float) -> Process:
    """A unit step, on a plant whose input can move by ten times the load."""
    inputs = [Input("u", min=-10 * load, max=10 * load, delay=delay, scale=2 * load)]
    model = transfer_model([Element(0, 0, numerator, denominator)], inputs, [Output("y")], sample_time)
    return Process(model, steps=[1.0], loads=[load], drifting="u.gain")


def two_loops(random: Generator, elements: Sequence[Element], sample_time: float) -> Process:
    inputs = [Input(name, min=-8, max=8, delay=dead_time(random, sample_time, 3)) for name in ("u1", "u2")]
    model = transfer_model(elements, inputs, [Output("y1"), Output("y2")], sample_time)
    return Process(model, steps=[1.0, -0.7], loads=[0.3, -0.3], drifting="u1.gain")
