"""A finished run's files, made by two workers at once: Optuna takes about as long as the figures do."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from tuner.api import run_files
from tuner.judge.document import Trial
from tuner.runs.results.folder import Files, write_folder
from tuner.runs.results.journal import journal_files
from tuner.runs.results.run import Run
from tuner.runs.workers import RunTasks


def all_files(run: Run, draw: bool) -> Files:
    return list(run_files(run, report=draw))


def _journal(trials: dict[str, list[Trial]]) -> Files:
    return list(journal_files(trials))


def save_run(run: Run, folder: Path, draw: bool, workers: RunTasks) -> None:
    """A part that kills its worker is made here."""
    tasks = [partial(all_files, replace(run, trials={}), draw), partial(_journal, run.trials)]
    made: dict[int, Files | None] = {}
    workers(tasks, made.__setitem__)
    others, journal = (made[position] or task() for position, task in enumerate(tasks))
    write_folder(folder, [*journal, *others])
