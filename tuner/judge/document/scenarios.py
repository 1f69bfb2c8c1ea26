"""The figures of one controller's run through one scenario."""

from typing import Literal

from pydantic import StrictBool

from tuner.judge.document.values import Finite, FiniteOrNone, JsonModel, Unbounded

BySignal = dict[str, FiniteOrNone]


class Kick(JsonModel):
    """How far a set-point step throws an input, beside the move that it needs in the end."""

    input: str
    peak: Unbounded
    final: Unbounded
    """Both from the input's value before the step, in its unit."""
    ratio: Unbounded


class Hunting(JsonModel):
    """An output's lasting swing under imperfect actuators and sensors, once the response to an event is over."""

    size: Finite
    """From peak to peak, in its unit."""
    period: Finite
    """The mean, in the plant's time unit."""


class ScenarioFigures(JsonModel):
    """Apart from the cost, they are unweighted, and in the units of the signals and the plant's time unit."""

    use: Literal["tune", "validate"]
    noise: StrictBool
    cost: FiniteOrNone
    """None where the run diverges."""
    outcome: str | None = None
    """What the loop does if it is left to run on, without noise; None if it is unstable at the start."""

    # By output. A step's figure is the worst over that output's steps, and None where it has none.
    iae: BySignal
    itae: BySignal
    ise: BySignal
    itse: BySignal
    rise_time: BySignal
    settling_time: BySignal
    """Also None where a step has not settled when its time is up."""
    settling_time_alone: BySignal = {}
    """If no later event came, and the run went on."""
    overshoot: BySignal
    """In per cent of the step."""
    clear_overshoot: BySignal = {}
    """Of the steps that come when the loop has caught up, and of whole ramps."""
    interaction: BySignal
    """The largest error while another output steps."""
    offset: BySignal
    """The error at the end."""

    # By input.
    movement: BySignal
    """Σ|Δu|."""
    peak_rate: BySignal = {}
    """The largest |du/dt|."""
    peak: BySignal
    """The farthest from its nominal value."""
    saturation: BySignal
    """The share of the samples that it spends at a limit."""

    kick: Kick | None = None
    hunting: dict[str, Hunting] = {}
    """By output."""
    unfinished: list[str] = []
    """The outputs that end far from their set points."""
    warnings: list[str]
