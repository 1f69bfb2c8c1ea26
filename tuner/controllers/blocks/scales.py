"""What a block's numbers stand for in the plant's own units."""

import re
from collections.abc import Iterator, Sequence
from math import ceil, floor
from typing import NamedTuple

from tuner.errors import InputError
from tuner.plants.spec.block import BlockSpec
from tuner.plants.spec.plant import PlantSpec
from tuner.plants.spec.schema import Scenario
from tuner.text import quantity

PERCENT = 100.0
_FULL_POWERS = (1.0, PERCENT, 255.0)
"""Of an input without a unit: a share, per cent, and eight bits."""
_CLEARANCE = 0.2
"""A trusted reading may lie beyond the set points by their whole range, and by this share of their size."""


class Scale(NamedTuple):
    zero: float
    """The signal where the block's number is 0."""
    unit: float
    """How much of the signal 1 of the block's number is."""
    guess: str = ""
    """A sentence on what had to be assumed."""


_CELSIUS = {
    spelling: scale
    for scale, spellings in {
        Scale(0.0, 1.0): "c celsius centigrade ℃",
        Scale(273.15, 1.0): "k kelvin",
        Scale(32.0, 1.8): "f fahrenheit ℉",
        Scale(491.67, 1.8): "r rankine",
    }.items()
    for spelling in spellings.split()
}


def _needs_span(block: BlockSpec, name: str) -> InputError:
    return InputError(
        f"{block.name} works in shares of a span, and {name} has none. In a study, write "
        f'block = {{ like = "{block.name}", spans = {{ {name} = [LOW, HIGH] }} }}; with tuner export, add '
        f"--span {name}=LOW:HIGH."
    )


def _declared_span(block: BlockSpec, name: str, unit: str) -> tuple[float, float] | None:
    return block.spans.get(name, (0.0, PERCENT) if unit.lower() in ("%", "percent", "per cent") else None)


def output_scale(block: BlockSpec, plant: PlantSpec, name: str) -> Scale:
    """Of the block's output, which drives the input `name`. Its limits may only be a cap, so they count last."""
    source = plant.inputs[name]
    full = block.units.full_output
    if not full:
        return Scale(source.nominal if block.units.from_rest else 0.0, 1.0)
    if span := _declared_span(block, name, source.unit):
        return Scale(span[0], (span[1] - span[0]) / full)
    if source.min is None or source.max is None:
        raise _needs_span(block, name)
    has_no_unit = source.unit in ("", "-", "1")
    if has_no_unit and source.min >= 0 and source.max <= 1:
        return Scale(0.0, 1 / full)
    if not block.units.duty:
        return Scale(source.min, (source.max - source.min) / full)
    off = min(source.min, 0.0)
    unit = f"{source.unit:.40}"
    guess = (
        f"{block.name} gives a share of full power, and {name} was taken to be off at {quantity(off, unit)} and "
        f"at full power at {quantity(source.max, unit)}. If those are only limits, the gains are wrong: give "
        f'block = {{ like = "{block.name}", spans = {{ {name} = [OFF, FULL] }} }}.'
    )
    is_plain = has_no_unit and off == 0 and source.max in _FULL_POWERS
    return Scale(off, (source.max - off) / full, "" if is_plain else guess)


def reading_scale(block: BlockSpec, plant: PlantSpec, name: str) -> Scale:
    """Of the block's reading of the output `name`."""
    unit = plant.outputs[name].unit or (plant.states[name].unit if name in plant.states else "")
    if block.units.percent_reading:
        if span := _declared_span(block, name, unit):
            return Scale(span[0], (span[1] - span[0]) / PERCENT)
        raise _needs_span(block, name)
    if not block.units.celsius or not unit:
        return Scale(0.0, 1.0)
    guess = f"{block.name} computes in °C, and {name} has no known temperature unit; 1 {unit:.40} was taken as 1 °C."
    return _CELSIUS.get(re.sub(r"deg(rees?)?|[\s°º˚._]|^o", "", unit.lower()), Scale(0.0, 1.0, guess))


def setpoints_of(name: str, at_rest: float, scenarios: Sequence[Scenario]) -> Iterator[float]:
    """Each value that an output is asked to have, or to start from."""
    yield at_rest
    for scenario in scenarios:
        setpoint = at_rest
        yield scenario.initial.get(name, at_rest)
        for event in sorted(scenario.events, key=lambda event: event.at):
            setpoint = event.setpoint.get(name, setpoint) + event.step.get(name, 0.0)
            yield setpoint


def trusted_readings(block: BlockSpec, name: str, scale: Scale, setpoints: Sequence[float]) -> tuple[float, float]:
    """In the block's unit: the span that is given, or else the block's own range, widened to clear the set points."""
    if name in block.spans:
        low, high = ((end - scale.zero) / scale.unit for end in block.spans[name])
        return low, high
    levels = [(setpoint - scale.zero) / scale.unit for setpoint in setpoints]
    clearance = max(levels) - min(levels) + _CLEARANCE * max(map(abs, levels)) or 1.0
    ends: list[float] = [floor(min(levels) - clearance), ceil(max(levels) + clearance)]
    for setting in map(block.setting_for, ("reading_low", "reading_high")):
        ends += [setting.default / setting.factor] if setting and setting.default is not None else []
    return float(min(ends)), float(max(ends))
