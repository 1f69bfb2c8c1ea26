"""The page of settings. It always describes the whole controller, as that is what was judged."""

from collections.abc import Iterator
from dataclasses import replace

from tuner.controllers import PID, BlockPID, Controller
from tuner.controllers.block_sheet import paste_lines, sheet_without_paste
from tuner.controllers.pid_sheet import Style, pid_sheet, signal_grid
from tuner.controllers.sheet import Channels, names
from tuner.errors import InputError, unknown
from tuner.present.export.chosen import ChosenCandidate, plain_pid
from tuner.present.export.text import for_terminal

STYLE_OPTIONS = "--form, --time-unit, --band, --reset-rate, --percent and --span"
_OWN_BLOCK = (
    "For these settings in your own PID block's terms, and judged by its law, add --block NAME; see tuner list."
)


def _under_our_law(controller: Controller) -> PID | None:
    """Only such a PID can be converted to the other forms."""
    return None if isinstance(controller, BlockPID) else plain_pid(controller)


def _pid_parts(controller: Controller, channels: Channels) -> Iterator[tuple[str, PID, Channels]]:
    """Each PID that a controller is made of, at any depth, with its name and its signals."""
    for name in controller.layout().parts:
        part = getattr(controller, name)
        wiring = controller.channels_of(name, channels)
        if pid := _under_our_law(part):
            yield name, pid, wiring
        for inner_name, pid, inner_wiring in _pid_parts(part, wiring):
            yield f"{name}.{inner_name}", pid, inner_wiring


def _converted_parts(chosen: ChosenCandidate, style: Style) -> list[str]:
    known = names(chosen.channels.inputs + chosen.channels.sensors)
    for name in style.spans:
        if name not in known:
            raise InputError(f"--span: {unknown('signal', name, known)}")
    paragraphs = []
    for name, pid, channels in _pid_parts(chosen.controller, chosen.channels):
        own_signals = names(channels.inputs + channels.outputs)
        spans = {signal: span for signal, span in style.spans.items() if signal in own_signals}
        sheet = pid_sheet(pid, channels, replace(style, spans=spans, percent=style.of_span))
        paragraphs.append(f"Its part '{name}' alone, converted: {sheet}")
    return paragraphs


def _more_than_a_pid(chosen: ChosenCandidate, style: Style) -> list[str]:
    """What comes before the sheet of a controller that a reader could take for a plain PID."""
    caution = [
        f"{chosen.name} is not a plain PID. Its cost and its status hold only for the whole controller,",
        "not for a PID's numbers taken out of it. Exported code, such as --format c, runs it whole.",
    ]
    if chosen.best_plain_pid:
        caution.append(f"For a plain PID block, export {chosen.best_plain_pid}.")
    paragraphs = ["\n".join(caution)]
    if style != Style():
        paragraphs += _converted_parts(chosen, style) or ["It has no part that is a plain PID, to convert."]
        paragraphs.append("The whole controller follows. Its settings are NOT converted.")
    return paragraphs


def _how_to_start(chosen: ChosenCandidate) -> str:
    if chosen.cold_start is None:
        return ""
    if not isinstance(chosen.controller, BlockPID):
        advice = "To start as it does, set the integral so that it and the value at rest add up to that."
    elif chosen.controller.block.definition.law.start == "rest":
        advice = "To start as it does, keep the starting values that are given here."
    else:
        advice = "To start as it does, go to automatic there with the set point at the reading, and then move it."
    return f"{chosen.cold_start}. {advice}"


def page(chosen: ChosenCandidate, style: Style, remarks: str = "") -> str:
    channels = chosen.channels
    sheet = chosen.sheet
    preface = []
    closing = ""
    if pid := _under_our_law(chosen.controller):
        sheet = pid_sheet(pid, channels, style)
        if not sheet.grids[0].rows:
            raise InputError(f"every gain of {chosen.name} is zero, so it has no settings; choose another candidate.")
        closing = "" if pid.has_cross_terms else _OWN_BLOCK
    elif isinstance(chosen.controller, BlockPID):
        if style != Style():
            raise InputError(
                f"{chosen.name} is tuned for the block {chosen.controller.block.name}, which fixes its form and units; "
                f"leave out {STYLE_OPTIONS}."
            )
        block = chosen.cold_start.in_block(chosen.controller) if chosen.cold_start else chosen.controller
        sheet = sheet_without_paste(block, channels)
        closing = "\n".join(paste_lines(block)).strip("\n")
    elif chosen.controller.family == PID.family:
        preface = _more_than_a_pid(chosen, style)
    elif style != Style():
        raise InputError(
            f"{STYLE_OPTIONS} are for a PID with fixed gains, and {chosen.name} is not one; "
            "leave them out to get its settings."
        )
    sheet = replace(sheet, grids=[*sheet.grids, signal_grid(channels, style)])
    paragraphs = [
        chosen.warning,
        *preface,
        f"{chosen.name}: {sheet}",
        _how_to_start(chosen),
        remarks,
        *chosen.notes,
        closing,
    ]
    return for_terminal("\n\n".join(paragraph for paragraph in paragraphs if paragraph)) + "\n"
