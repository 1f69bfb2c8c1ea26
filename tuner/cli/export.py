"""`tuner export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tuner.errors import InputError


def _span(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.partition("=")
    try:
        low, high = map(float, ends.split(":"))
        if 1e-60 <= high - low <= 1e60:
            return name.strip(), (low, high)
    except ValueError:
        pass
    raise InputError(f"--span: cannot use {text!r:.80}; write NAME=LOW:HIGH with LOW below HIGH, as in level=0:2.5.")


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    candidate: Annotated[
        str | None, typer.Argument(metavar="CANDIDATE", help="Its name in the ranking. Default: the recommended one.")
    ] = None,
    format: Annotated[
        str, typer.Option(metavar="F", help="settings, c, python, st or fis (fuzzy only); or a FORM.")
    ] = "settings",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. Default: the run's export folder.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(metavar="WORD", help="Name files and functions after this, not the candidate.")
    ] = None,
    block: Annotated[
        str | None,
        typer.Option("--block", metavar="NAME", help="Settings for this PID block, judged in it. See `tuner list`."),
    ] = None,
    form: Annotated[
        str | None, typer.Option("--form", metavar="FORM", help="PID settings: standard, parallel or series.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="PID times in ms, s, min or h. Default: the plant's unit.")
    ] = None,
    band: Annotated[bool, typer.Option("--band", help="Proportional band instead of gain. Needs spans.")] = False,
    reset_rate: Annotated[
        bool, typer.Option("--reset-rate", help="Repeats in a unit of time instead of a reset time.")
    ] = False,
    percent: Annotated[bool, typer.Option("--percent", help="Gains in per cent of span. Needs spans.")] = False,
    span: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW:HIGH", help="A signal's range; implies --percent. Default: an input's limits."),
    ] = None,
) -> None:
    """Settings or code for one controller of a finished run."""
    from tuner import export as exporting

    folder = folder.parent if folder.name == "results.json" else folder
    spans = dict(map(_span, span or []))
    if len(spans) < len(span or []):
        raise InputError("--span: a signal is named twice; give each one range.")
    widths = {} if block is not None else {signal: high - low for signal, (low, high) in spans.items()}
    style = exporting.Style(form, time_unit, band, reset_rate, percent, widths)
    with_spans = None if block is None else {"like": block, "spans": spans}
    made = exporting.export(folder, candidate, format.lower(), style, name, with_spans)
    for note in made.notes:
        print(note, file=sys.stderr)
    # Settings are only printed, unless a folder is asked for.
    only_printed = out is None and list(made.files.values()) == [made.text]
    paths = [] if only_printed else exporting.save(made.files, out or folder / "export")
    print(made.text, end="")
    for path in paths:
        print(f"Wrote {path}", file=sys.stderr)
