"""What `tuner run` does with one study, and with several. Workers start first, and import while this process does."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from tuner.cli.batch.naming import PAGE, RECORD, require_one_file
from tuner.cli.batch.options import RunOptions
from tuner.errors import InputError, TunerError
from tuner.plants.spec.reading import locate, read_toml
from tuner.runs.pool import start_workers
from tuner.runs.processes import started_early, worker_count
from tuner.runs.results.failures import explain
from tuner.runs.workers import MANY_JOBS

if TYPE_CHECKING:
    from tuner.cli.batch.entry import Entry
    from tuner.judge.document import Document

REPORTS = Path("reports")
"""Holds each study's folder, unless `--out` is given."""
_FEWEST_STANDARD_JOBS = 7
"""In the comparison that runs when a study lists no strategy."""


def _expected_jobs(source: str, options: RunOptions) -> int:
    """A guess from the file alone, made before the libraries that check it are imported."""
    only = options.only
    try:
        tables = read_toml(locate(source)) | options.overrides
        if "sweep" in tables or "tradeoff" in tables:
            return MANY_JOBS
        if "strategy" not in tables:
            return len(only) or _FEWEST_STANDARD_JOBS
        return sum(not only or item.get("name") in only or item.get("kind") in only for item in tables["strategy"])
    except (InputError, OSError, TypeError, AttributeError):
        return 1


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise TunerError("stopped. What had finished is saved; add --resume to go on.") from None
    except OSError as error:
        raise TunerError(f"{explain(error, folder)} Add --resume to go on.") from None


def _tune_and_save(source: str, folder: Path, options: RunOptions) -> Document:
    require_one_file(source)
    helpers = 0 if options.scheduler else worker_count(options.workers, _expected_jobs(source, options)) - 1
    with started_early(helpers):
        import tuner
        from tuner.cli.batch.saving import save_run
        from tuner.cli.terminal import progress_bar

        study = tuner.load_study(source, **options.overrides)
        with _resumable(folder), progress_bar() as progress:
            result = tuner.run(
                study,
                only=options.only or None,
                workers=options.workers,
                scheduler=options.scheduler,
                checkpoints=folder,
                resume=options.resume,
                progress=progress,
            )
            document: Document = result._run.document
            document.command = options.command(source, document.seed)
            progress(1, 1, "writing the report" if options.draw else "writing the results")
            with start_workers(1 + helpers, None, tasks=2) as workers:
                save_run(result._run, folder, options.draw, workers)
    return document


def _print_verdict(source: str, folder: Path, outcome: Document | Exception) -> None:
    from tuner.cli.batch.entry import Entry

    name = Path(source).stem
    if isinstance(outcome, Exception):
        entry = Entry.of_error(name, source, outcome)
    else:
        entry = Entry.of_run(name, source, outcome, folder)
    print(json.dumps(entry.model_dump(), indent=1, allow_nan=False))


def _has_summary(folder: Path) -> bool:
    """Asked first, so that a run of one study seldom imports what reads a summary."""
    return os.path.isfile(folder / RECORD)  # noqa: PTH113 (Path.is_file raises for a folder that cannot be read.)


def _folder_of(source: str, out: Path | None) -> Path:
    """A study that was run among others goes back to the folder that it had then."""
    batch_folder = out or REPORTS
    if _has_summary(batch_folder):
        from tuner.cli.batch.rerun import own_folder

        if folder := own_folder(source, batch_folder):
            return folder
    return out or REPORTS / Path(source).stem


def _update_summary(source: str, folder: Path, document: Document) -> None:
    """The study's own results are saved by now, so a summary that cannot be written does not fail the run."""
    from tuner.cli.batch.rerun import update_summary

    page = folder.parent / PAGE
    try:
        if update_summary(source, folder, document):
            print(f"Updated its row in {page}.", file=sys.stderr)
    except (OSError, InputError) as error:
        print(f"Warning: {page} is out of date ({error}); run `tuner report {folder.parent}`.", file=sys.stderr)


def run_one(source: str, out: Path | None, options: RunOptions, as_json: bool) -> bool:
    """Whether it has an ok design."""
    folder = _folder_of(source, out)
    try:
        document = _tune_and_save(source, folder, options)
    except Exception as error:
        if as_json:
            _print_verdict(source, folder, error)
        raise
    if _has_summary(folder.parent):
        _update_summary(source, folder, document)
    if as_json:
        _print_verdict(source, folder, document)
    else:
        from tuner.cli.terminal import show_result

        show_result(document, folder, drawn=options.draw)
    if all(candidate.status == "failed" for candidate in document.candidates):
        raise TunerError("every strategy failed; the reasons are above.")
    return document.verdict.recommended is not None


def _require_sound(entries: list[Entry]) -> None:
    """A failure outranks a wrong study, since mending the studies would not cure it."""
    bad = [entry for entry in entries if entry.error]
    if bad:
        kind = InputError if all(entry.status == "invalid" for entry in bad) else TunerError
        lines = (f"{entry.study}: {entry.error}" if entry.status != "invalid" else f"{entry.error}" for entry in bad)
        raise kind("\n  ".join([f"{len(bad)} of {len(entries)} studies gave no result:", *lines]))


def run_several(sources: list[str], folder: Path, options: RunOptions, as_json: bool) -> bool:
    """Whether each has an ok design."""
    # In a long batch, loky replaces a worker that has grown. That loses nothing, but it warns.
    warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while some jobs")
    with started_early(0 if options.scheduler else worker_count(options.workers, len(sources))):
        from tuner.cli.batch.batch import Batch
        from tuner.cli.terminal import progress_bar, show_summary

        batch = Batch.of(sources, folder)
        try:
            with _resumable(folder), progress_bar() as progress:
                batch.run(options, progress)
        except Exception as error:
            if as_json:
                print(batch.summary.model_copy(update={"error": str(error)}).as_json())
            raise
    entries = batch.summary.studies
    if as_json:
        print(batch.summary.as_json())
    else:
        show_summary(entries, folder)
    _require_sound(entries)
    return all(entry.recommended for entry in entries)


def redraw_several(folder: Path) -> None:
    from tuner.cli.batch.batch import Batch
    from tuner.cli.terminal import progress_bar, show_summary

    batch = Batch.read(folder)
    try:
        with progress_bar() as progress:
            batch.redraw(progress)
    except OSError as error:
        raise TunerError(explain(error, folder)) from None
    entries = batch.summary.studies
    show_summary(entries, folder)
    _require_sound([entry for entry in entries if entry.folder])
