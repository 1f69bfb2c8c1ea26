"""`tuner fit`."""

import json
import re
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from tuner.cli import logs
from tuner.errors import InputError


def _pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    pairs = {}
    for text in texts or ():
        signal, _, column = (part.strip() for part in text.partition("="))
        if not signal or not column or signal in pairs:
            raise InputError(f"{flag} {text!r}: give each signal once, as SIGNAL=COLUMN, such as {flag} h1=level.")
        pairs[signal] = column
    return pairs


def fit(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or a shipped name.")],
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="The logs to fit.")],
    parameters: Annotated[
        list[str] | None,
        typer.Option("--parameter", metavar="NAME", help="What to fit: NAME, NAME=LOW:HIGH or A,B,C. Repeatable."),
    ] = None,
    validate: Annotated[
        list[Path] | None, typer.Option(metavar="DATA", help="A log to test the fit on. Repeatable.")
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="SIGNAL=C", help="A signal's column, if its name differs. Repeatable."),
    ] = None,
    validate_columns: Annotated[
        list[str] | None,
        typer.Option(
            "--validate-column",
            metavar="SIGNAL=C",
            help="The same for validation. Without --validate, they are columns of the first log.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    write_study: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the study with the fitted values and their ranges.")
    ] = None,
    plot: logs.Plot = None,
    no_plot: logs.NoPlot = False,
    force: logs.Force = False,
    starts: Annotated[int, typer.Option(metavar="N", help="How many points the search starts from.")] = 64,
    seed: Annotated[int | None, typer.Option(metavar="N", help="For those points. Default: the study's.")] = None,
    time: Annotated[
        str | None,
        typer.Option(metavar="C", help="The time column: a name, or a number from 1.", rich_help_panel=logs.PANEL),
    ] = None,
    sample_time: Annotated[
        float | None,
        typer.Option(metavar="T", help="Seconds between rows, instead of --time.", rich_help_panel=logs.PANEL),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="T", help="The first time to use, in every log.", rich_help_panel=logs.PANEL),
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="T", help="The last time to use.", rich_help_panel=logs.PANEL)
    ] = None,
    time_unit: logs.TimeUnit = None,
    decimal: logs.Decimal = None,
    day_first: logs.DayFirst = None,
    sheet: logs.Sheet = None,
    encoding: logs.Encoding = None,
) -> None:
    """Fit the parameters of a study's own equations to logs."""
    from tuner.estimate.fitting import fit as fit_plant
    from tuner.estimate.log_fit import require_free, study_written
    from tuner.estimate.logs.picture import picture_format

    # Before the search, so that its time is not lost.
    if write_study is not None:
        require_free(write_study, force, [*data, *(validate or ())])
    if plot is not None:
        picture_format(plot)
    # In `--parameter a b`, the second name arrives among the logs.
    names = [str(path) for path in data[1:] if parameters and _is_a_name(path)]
    result = fit_plant(
        study,
        [path for path in data if str(path) not in names],
        [*(parameters or ()), *names],
        validate=validate or (),
        columns=_pairs("--column", columns),
        validate_columns=_pairs("--validate-column", validate_columns),
        starts=starts,
        seed=seed,
        time=time,
        sample_time=sample_time,
        start=start,
        end=end,
        time_unit=time_unit,
        decimal=decimal,
        day_first=day_first,
        sheet=sheet,
        encoding=encoding,
    )
    for note in result.notes:
        typer.echo(f"Note: {note}", err=True)
    typer.echo(json.dumps(result.as_dict(), indent=2, allow_nan=False) if as_json else result.summary())
    for warning in result.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    if write_study is not None:
        for warning in result.write_study(write_study, overwrite=force):
            typer.echo(f"Warning: {warning}", err=True)
    if not no_plot:
        logs.draw_plot(partial(result.write_plot, overwrite=force), plot, write_study, Path(study))
    if write_study is not None:
        typer.echo(study_written(write_study, result.supported), err=True)


def _is_a_name(path: Path) -> bool:
    """Whether a word is no file, and is written as a parameter is: `a1`, `v1.lag` or `a1=0:1`."""
    pattern = r"[^\W\d]\w*(\.(lag|delay|resolution|dead_zone|backlash|stiction))?(=.*)?"
    return bool(re.fullmatch(pattern, str(path))) and not path.is_file()
