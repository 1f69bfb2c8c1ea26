"""What each format makes of a candidate."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from tuner.controllers import PID
from tuner.controllers.fuzzy import FuzzyLoops
from tuner.errors import InputError, unknown
from tuner.export.code import render
from tuner.export.sheet import FORMS, Style, pid_sheet, signal_grid
from tuner.export.subject import Subject, subject_of
from tuner.export.text import comment, printable
from tuner.fuzzy import format_fis
from tuner.results.folder import read_folder
from tuner.results.settings import Settings


@dataclass(frozen=True)
class Export:
    files: dict[str, str]
    """Contents by file name."""
    text: str = ""
    """To print."""
    notes: list[str] = field(default_factory=list)
    """For standard error: the warning about a candidate that is not `ok`, and any notes that `text` lacks."""


def _page(subject: Subject, settings: Settings, *more: str) -> str:
    parts = [subject.warning, f"{subject.name}: {settings}", *more, *subject.notes]
    return printable("\n\n".join(filter(None, parts))) + "\n"


def _general(subject: Subject) -> Settings:
    return replace(subject.settings, grids=[*subject.settings.grids, signal_grid(subject)])


def _settings(subject: Subject, style: Style) -> Export:
    controller = subject.controller
    text = _page(subject, pid_sheet(subject, controller, style) if isinstance(controller, PID) else _general(subject))
    return Export({f"{subject.symbol}_settings.txt": text}, text)


def _code(subject: Subject, *suffixes: str) -> Export:
    # The ending keeps a candidate called "math" from hiding math.h or the module.
    files = {f"{subject.symbol}_controller.{suffix}": render(f"controller.{suffix}", subject) for suffix in suffixes}
    return Export(files, notes=subject.notes)


def _structured_text(subject: Subject) -> Export:
    if not isinstance(subject.controller, PID):
        raise InputError(f"--format st is for PID controllers, and {subject.name} is not one; use c or python.")
    return _code(subject, "st")


def _fis(subject: Subject) -> Export:
    controller = subject.controller
    if not isinstance(controller, FuzzyLoops):
        raise InputError(f"--format fis is for fuzzy controllers, and {subject.name} is not one; use c or python.")
    surface, system = controller.surface, controller.system
    names, origin = "ab"[: len(system.inputs)], surface.origin
    shifted = ", ".join(f"{name} {origin[i]:+.10g}" if origin[i] else name for i, name in enumerate(names))
    rest = f" {-surface.rest:+.10g}" if abs(surface.rest) > 1e-12 * abs(surface.values).max() else ""
    lines = [
        f"With f the output of {subject.symbol}.fis, g({', '.join(names)}) = f({shifted}){rest}.",
        "Hold f's arguments within their ranges. Where no rule fires, f is the middle of its output's range.",
        "The file holds f alone: the factors, the limits and the anti-windup are yours to add.",
    ]
    if controller.inference == "table":
        cost, exact = subject.record["cost"], subject.record.get("cost_exact_inference")
        lines.append(
            "This design was judged with an interpolated table of f, as --format c and python give it. "
            + (
                "It was not simulated on an exact inference engine."
                if cost is None or exact is None
                else f"There it costs {cost:.4g}; on an exact inference engine it costs {exact:.4g}."
            )
        )
    text = _page(subject, _general(subject), "\n".join(lines))
    heading = f"% {comment(subject.warning)}\n" if subject.warning else ""
    return Export({f"{subject.symbol}.fis": heading + format_fis(system), f"{subject.symbol}_scaling.txt": text}, text)


_WRITERS: dict[str, Callable[[Subject], Export]] = {
    "c": lambda subject: _code(subject, "h", "c"),
    "python": lambda subject: _code(subject, "py"),
    "st": _structured_text,
    "fis": _fis,
}
FORMATS = ("settings", *FORMS, *_WRITERS)


def export(
    folder: Path, candidate: str, format: str = "settings", style: Style | None = None, name: str | None = None
) -> Export:
    """One candidate of the run in `folder`, with its files and functions named after `name`. Nothing is written."""
    style = style or Style()
    if format not in FORMATS:
        raise InputError(f"--format: {unknown('format', format, FORMATS)}")
    if format in FORMS:
        if style.form not in (None, format):
            raise InputError(f"--format {format} and --form {style.form} disagree; give one of them.")
        style = replace(style, form=format)
    styled = "--form, --time-unit, --band, --reset-rate, --percent and --span are for"
    if format in _WRITERS and style != Style():
        raise InputError(f"{styled} printed settings; --format {format} keeps the study's units, so leave them out.")
    run = read_folder(folder, traces=False)
    try:
        subject = subject_of(run, candidate, name)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise InputError(f"{folder / 'results.json'}: damaged ({error!r:.80}); run the study again.") from None
    if style != Style() and not isinstance(subject.controller, PID):
        raise InputError(f"{styled} PID controllers, and {candidate} is not one; leave them out.")
    made = _WRITERS[format](subject) if format in _WRITERS else _settings(subject, style)
    return replace(made, notes=[printable(note) for note in (subject.warning, *made.notes) if note])
