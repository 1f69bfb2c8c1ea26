"""`tuner run` and `tuner report`."""

from pathlib import Path
from typing import Annotated

import typer

from tuner.errors import TunerError
from tuner.runs.results.failures import explain

StudyArgument = Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or the name of a shipped study.")]

_NO_DESIGN = 3
"""The exit status under --strict."""


def run(
    studies: Annotated[
        list[str], typer.Argument(metavar="STUDY...", help="Study files, or the names of shipped studies.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where to write; several studies go to DIR/<study>. Default: reports/<study>."
        ),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME,...", help="Run only these strategies. Repeatable.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Instead of the study's seed.")] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes. Default: one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="URL", help="Run on the Dask cluster at this address.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from a run that was stopped.")] = False,
    tradeoff: Annotated[
        bool, typer.Option("--tradeoff", help="Also retune at other limits on Ms and input movement.")
    ] = False,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUES", help="Also retune at each value of a parameter: 1,2,5 or FROM:TO:COUNT."),
    ] = None,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Write the results without drawing. `tuner report DIR` draws later.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the verdict as JSON, and nothing else.")] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with status 3 if a study has no ok design.")] = False,
) -> None:
    """Tune, compare, and write the report. Several studies also get a summary that ranks them."""
    from tuner.cli.batch.naming import expand
    from tuner.cli.batch.options import RunOptions
    from tuner.cli.studies import REPORTS, run_one, run_several

    options = RunOptions(
        only=[name.strip() for name in ",".join(only or []).split(",") if name.strip()],
        seed=seed,
        tradeoff=tradeoff,
        sweep=sweep or [],
        workers=workers,
        scheduler=scheduler,
        resume=resume,
        draw=not no_report,
    )
    sources = expand(studies)
    if len(sources) == 1:
        all_ok = run_one(sources[0], out, options, as_json)
    else:
        all_ok = run_several(sources, out or REPORTS, options, as_json)
    if strict and not all_ok:
        raise typer.Exit(_NO_DESIGN)


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")]) -> None:
    """Draw a finished run's report again, without tuning. For several studies, draw each and their summary."""
    from tuner.cli.batch.naming import RECORD
    from tuner.cli.batch.rerun import listed_in
    from tuner.cli.studies import redraw_several
    from tuner.cli.terminal import show_result
    from tuner.present.report import report_files
    from tuner.runs.results.folder import read_folder, write_folder

    if folder.name == RECORD or ((folder / RECORD).is_file() and not (folder / "results.json").is_file()):
        redraw_several(folder.parent if folder.name == RECORD else folder)
        return
    has_both = bool(listed_in(folder))
    folder = folder.parent if folder.name == "results.json" else folder
    finished = read_folder(folder)
    try:
        write_folder(folder, report_files(finished), whole_run=False)
    except OSError as error:
        raise TunerError(explain(error, folder)) from None
    show_result(finished.document, folder)
    if has_both:  # One study was written to this folder at one time, and several at another.
        redraw_several(folder)
