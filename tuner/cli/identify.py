"""`tuner identify`."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from tuner.cli import logs


def identify(
    data: Annotated[Path, typer.Argument(help="The log: a table as text, `name: value` lines, JSON, .xlsx or .mat.")],
    time: Annotated[str | None, typer.Option(metavar="C", help="The time column: a name, or a number from 1.")] = None,
    sample_time: Annotated[
        float | None, typer.Option(metavar="T", help="Seconds between rows, instead of --time.")
    ] = None,
    inputs: Annotated[
        list[str] | None, typer.Option("--input", metavar="C", help="What was moved. Repeatable.")
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option("--output", metavar="C", help="What was measured. Repeatable.")
    ] = None,
    disturbances: Annotated[
        list[str] | None,
        typer.Option("--disturbance", metavar="C", help="What moves the output, but is only measured. Repeatable."),
    ] = None,
    setpoints: Annotated[
        list[str] | None,
        typer.Option("--setpoint", metavar="C", help="An output's set point, to estimate the present PID. One each."),
    ] = None,
    model: Annotated[
        str, typer.Option(help="auto, fopdt, sopdt, sopdt-zero, integrating, integrating-lag or double-integrating.")
    ] = "auto",
    start: Annotated[
        str | None, typer.Option("--from", metavar="T", help="The first time to use, as the log writes it.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="T", help="The last time to use.")] = None,
    step: Annotated[float | None, typer.Option(metavar="SIZE", help="The size of a step that was not logged.")] = None,
    step_at: Annotated[str | None, typer.Option(metavar="T", help="When it was made, if not at the first row.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    write_study: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a study for `tuner run`.")] = None,
    plot: logs.Plot = None,
    no_plot: logs.NoPlot = False,
    force: logs.Force = False,
    time_unit: logs.TimeUnit = None,
    decimal: logs.Decimal = None,
    day_first: logs.DayFirst = None,
    sheet: logs.Sheet = None,
    encoding: logs.Encoding = None,
) -> None:
    """Fit a model to a logged test, and write a study to tune it."""
    from tuner.estimate.identification import identify as fit
    from tuner.estimate.log_fit import study_written

    result = fit(
        data,
        time=time,
        sample_time=sample_time,
        inputs=inputs or (),
        outputs=outputs or (),
        disturbances=disturbances or (),
        setpoints=setpoints or (),
        model=model,
        start=start,
        end=end,
        step=step,
        step_at=step_at,
        time_unit=time_unit,
        decimal=decimal,
        day_first=day_first,
        sheet=sheet,
        encoding=encoding,
    )
    for note in result.notes:
        typer.echo(f"Note: {note}", err=True)
    if write_study is not None:
        result.write_study(write_study, overwrite=force)
    typer.echo(json.dumps(result.as_dict(), indent=2, allow_nan=False) if as_json else result.summary())
    for warning in result.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    if not no_plot:
        logs.draw_plot(partial(result.write_plot, overwrite=force), plot, write_study, data)
    if write_study is not None:
        typer.echo(study_written(write_study, result.supported), err=True)
