"""What each format makes of a candidate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tuner.controllers.fuzzy import Surface, format_fis
from tuner.controllers.pid_sheet import FORMS, Style
from tuner.errors import InputError, unknown
from tuner.judge.document import DamageError
from tuner.present.export.blocks import block_page
from tuner.present.export.chosen import ChosenCandidate, choose
from tuner.present.export.code import c_files, python_files, structured_text_files
from tuner.present.export.settings import STYLE_OPTIONS, page
from tuner.present.export.text import comment, for_terminal
from tuner.runs.results.folder import damaged, read_folder

_ROUNDING = 1e-12
"""A surface's value at rest counts as zero below this share of its largest."""


@dataclass(frozen=True)
class Export:
    files: dict[str, str]
    """Contents by file name."""
    text: str = ""
    """To print."""
    notes: list[str] = field(default_factory=list)
    """For standard error: the warning about a candidate that is not `ok`, and any notes that `text` lacks."""


def _settings(chosen: ChosenCandidate, style: Style) -> Export:
    text = page(chosen, style)
    return Export({f"{chosen.symbol}_settings.txt": text}, text)


def _g_from_f(surface: Surface, argument_count: int) -> str:
    """As in g(a, b) = f(a +0.5, b) -1."""
    arguments = "ab"[:argument_count]
    pairs = zip(arguments, surface.origin, strict=False)
    shifted = [f"{name} {origin:+.10g}" if origin else name for name, origin in pairs]
    equation = f"g({', '.join(arguments)}) = f({', '.join(shifted)})"
    if abs(surface.rest) > _ROUNDING * abs(surface.values).max():
        equation += f" {-surface.rest:+.10g}"
    return equation


def _table_remark(chosen: ChosenCandidate) -> str:
    remark = "This design was judged with an interpolated table of f, as --format c and python give it."
    exact = chosen.cost_exact_inference
    if chosen.cost is None or exact is None:
        return f"{remark} It was not simulated on an exact inference engine."
    return f"{remark} There it costs {chosen.cost:.4g}; on an exact inference engine it costs {exact:.4g}."


def _fis(chosen: ChosenCandidate) -> Export:
    system = chosen.controller.fuzzy_system
    surface = chosen.controller.surface
    if system is None or surface is None:
        raise InputError(f"--format fis is for fuzzy controllers, and {chosen.name} is not one; use c or python.")
    remarks = [
        f"With f the output of {chosen.symbol}.fis, {_g_from_f(surface, len(system.inputs))}.",
        "Hold f's arguments within their ranges. Where no rule fires, f is the middle of its output's range.",
        "The file holds f alone: the factors, the limits and the anti-windup are yours to add.",
    ]
    if not surface.crowded:
        remarks.append(_table_remark(chosen))
    text = page(chosen, Style(), "\n".join(remarks))
    heading = f"% {comment(chosen.warning)}\n" if chosen.warning else ""
    return Export({f"{chosen.symbol}.fis": heading + format_fis(system), f"{chosen.symbol}_scaling.txt": text}, text)


_WRITERS: dict[str, Callable[[ChosenCandidate], Export]] = {
    "c": lambda chosen: Export(c_files(chosen), notes=chosen.notes),
    "python": lambda chosen: Export(python_files(chosen), notes=chosen.notes),
    "st": lambda chosen: Export(structured_text_files(chosen), notes=chosen.notes),
    "fis": _fis,
}
FORMATS = ("settings", *FORMS, *_WRITERS)


def export(
    folder: str | Path,
    candidate: str | None = None,
    format: str = "settings",
    style: Style | None = None,
    name: str | None = None,
    block: str | Path | Mapping[str, Any] | None = None,
) -> Export:
    """One candidate of the run in `folder`, with its files and functions named after `name`. Nothing is written.

    With no `candidate`, it is the one that the run recommends. With `block`, given as in a study, it is put into that
    PID block and judged there; then the default is the candidate that does best in it.
    """
    folder = Path(folder)
    style = style or Style()
    if block is not None and (format != "settings" or style != Style()):
        raise InputError(
            "--block gives settings in the block's own form and units; leave out --format and the other PID options, "
            "apart from --span. For code with the block's law, name the block in the study."
        )
    if format not in FORMATS:
        raise InputError(f"--format: {unknown('format', format, FORMATS)}")
    if format in FORMS:
        if style.form not in (None, format):
            raise InputError(f"--format {format} and --form {style.form} disagree; give one of them.")
        style = replace(style, form=format)
    if format in _WRITERS and style != Style():
        raise InputError(
            f"{STYLE_OPTIONS} are for printed settings; --format {format} keeps the study's units, so leave them out."
        )
    run = read_folder(folder, traces=False)
    if not run.document.study.plant.supported:
        raise InputError(
            f"{folder}: the log behind this run's model is not enough to tune on, so nothing is exported. Make the "
            "test that `tuner identify` asks for; or, to use the model all the same, delete `supported = false` from "
            "the study and run it again."
        )
    try:
        if block is not None:
            symbol, text, notes = block_page(run.document, candidate, name, block)
            return Export({f"{symbol}_settings.txt": text}, text, [for_terminal(note) for note in notes if note])
        chosen = choose(run.document, candidate, name)
    except DamageError as error:
        raise damaged(folder / "results.json", error) from None
    made = _WRITERS[format](chosen) if format in _WRITERS else _settings(chosen, style)
    choice = f"Exporting {chosen.name}, which the run recommends." if candidate is None else ""
    return replace(made, notes=[for_terminal(note) for note in (choice, chosen.warning, *made.notes) if note])
