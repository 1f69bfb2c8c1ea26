"""A block's settings, by its own names and in its own units, with the text to paste."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import isinf
from typing import TYPE_CHECKING

from tuner.controllers.blocks import Loop, Value
from tuner.controllers.blocks.quantities import QUANTITIES
from tuner.controllers.blocks.scales import PERCENT
from tuner.controllers.sheet import Channels, SettingsSheet
from tuner.plants.spec.block import FILTERS, PLACEHOLDER, VERIFIED, BlockSpec, Setting
from tuner.text import Grid, listed, quantity

if TYPE_CHECKING:
    from tuner.controllers.block_pid import BlockPID

_DIGITS = 7
_ANTI_WINDUP = {
    "none": [],
    "freeze": ["stops while the output is at a limit"],
    "conditional": ["stops while it would drive the output further past a limit"],
    "back-calculation": ["is pulled back while the output is at a limit"],
    "incremental": ["gives up whatever would take the output past a limit"],
}
OTHER_FORMS = {
    "backward": "integrates each error at once",
    "forward": "integrates each error a sample later",
    "trapezoid": "integrates by trapezoids",
    "difference": "takes its derivative from two samples",
    "four-point": "takes its derivative from four samples",
    "none": "lets its integral run on at a limit",
    "freeze": "stops its integral at a limit",
    "conditional": "stops its integral from pushing past a limit",
    "back-calculation": "pulls its integral back at a limit",
    "incremental": "sets its integral back at a limit",
}
"""What a block does, for each form that a part of its law may have."""
_MEANINGS = {
    "kp": "gain",
    "ki": "integral gain",
    "ti": "integral time",
    "kd": "derivative gain",
    "td": "derivative time",
    **dict.fromkeys(FILTERS, "derivative filter"),
    "b": "set-point weight",
    **dict.fromkeys(("low", "high"), "output limit"),
    "limits": "output limits",
    **dict.fromkeys(("integral_low", "integral_high"), "integral limit"),
    **dict.fromkeys(("reading_low", "reading_high"), "limit on the reading"),
    "period": "sample time",
    "tracking_time": "anti-windup",
}


def _written(value: Value, block: BlockSpec) -> str:
    if isinstance(value, list):
        return ", ".join(_written(item, block) for item in value)
    if isinstance(value, bool):
        return block.spelling.true if value else block.spelling.false
    if not isinstance(value, float):
        return str(value)
    if isinf(value):
        return block.spelling.infinity if value > 0 else f"-{block.spelling.infinity}"
    # With a decimal point, which YAML and Structured Text need to see a real number.
    digits, mark, exponent = f"{value:.{_DIGITS}g}".partition("e")
    return f"{digits}{'' if '.' in digits else '.0'}{mark}{exponent}"


def _meaning(setting: Setting) -> str:
    if setting.quantity is None:
        return "direction" if setting.direction else "set-point weight" if setting.weights else "must be so"
    words = _MEANINGS.get(setting.quantity, "at rest")
    power = QUANTITIES[setting.quantity].time_power if setting.quantity in QUANTITIES else 0
    return {1: f"{words}, in {setting.time}", -1: f"{words}, per {setting.time}"}.get(power, words)


def _law(controller: BlockPID) -> str:
    block = controller.block.definition
    law = block.law
    windup = (["is clamped"] if law.clamps_integral else []) + _ANTI_WINDUP[law.anti_windup]
    text = f"Its integral {listed(windup)}." if windup else "It has no anti-windup."
    if controller.has_derivative:
        unfiltered = "over four samples" if law.derivative == "four-point" else "with no filter"
        smoothing = "through a filter" if block.setting_for(*FILTERS) else unfiltered
        text += f" Its derivative acts on the {law.derivative_on}, {smoothing}."
    if others := [OTHER_FORMS[form] for forms in controller.doubts.values() for form in forms]:
        text += (
            f" That law is not confirmed. So the design is ok only if it also keeps the limits where the block "
            f"{', or '.join(others)}. Its cost is for the first law, and may be higher under another."
        )
    return text


def _scales(block: BlockSpec, loop: Loop, channels: Channels) -> Iterator[str]:
    """What the settings take for granted about the loop's signals."""
    source = channels.inputs[loop.row]
    output = channels.outputs[loop.column]
    if full := block.units.full_output:
        ends = (quantity(value, source.unit, _DIGITS) for value in (loop.zero, loop.zero + full * loop.input_scale))
        yield f"An output of 0 to {full:g} must give {source.name} {' to '.join(ends)}."
    else:
        units = [f"{signal.name} in {signal.unit}" for signal in (output, source) if signal.unit]
        yield f"It must be given {listed(units) or 'both signals in the units of the study'}, unscaled."
    if block.units.percent_reading:
        yield f"The span of {output.name} must be {quantity(PERCENT * loop.reading_scale, output.unit, _DIGITS)}."
    elif block.units.celsius:
        yield f"It reads {output.name} in °C, and its gains are for that."
    elif full and output.unit:
        yield f"It must read {output.name} in {output.unit}."
    if block.law.start == "zero" and loop.zero != loop.input_at_rest:
        yield f"The scenarios begin once its integral has risen to hold {source.name}."


def paste_lines(controller: BlockPID) -> list[str]:
    block = controller.block.definition
    lines: list[str] = []
    for number, (loop, settings) in enumerate(zip(controller.block.loops, controller.block_settings, strict=True), 1):
        texts = {"output": loop.output, "input": loop.input, "loop": str(number)}
        texts |= {name: _written(value, block) for name, value in settings.items()}
        text = PLACEHOLDER.sub(lambda found: texts[found[1]], block.paste)  # noqa: B023
        lines += ["", *text.strip("\n").splitlines()] if text else []
    return lines


def sheet_without_paste(controller: BlockPID, channels: Channels) -> SettingsSheet:
    installation = controller.block
    block = installation.definition
    lines = [f"Verified: {VERIFIED[block.verified]}. {block.basis}".strip(), _law(controller), *block.notes]
    lines += dict.fromkeys(" ".join(_scales(block, loop, channels)) for loop in installation.loops)
    columns = controller.block_settings
    rows = [
        [name, *(_written(settings[name], block) for settings in columns), _meaning(setting)]
        for name, setting in block.settings.items()
    ]
    header = ["Setting", *(loop.name for loop in installation.loops), "What it is"]
    form = f"{block.title or block.name}, run every {quantity(installation.period, 's', _DIGITS)}"
    return SettingsSheet(form, lines + controller.cautions, [Grid("Settings", header, rows)])


def block_sheet(controller: BlockPID, channels: Channels) -> SettingsSheet:
    sheet = sheet_without_paste(controller, channels)
    paste = paste_lines(controller)
    return replace(sheet, equations=[*sheet.equations, *paste, ""]) if paste else sheet
