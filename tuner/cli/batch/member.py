"""One study of a batch, from its file to its folder."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from tuner.cli.batch.entry import Entry, Finish
from tuner.cli.batch.naming import require_one_file
from tuner.cli.batch.options import RunOptions
from tuner.cli.batch.saving import all_files
from tuner.errors import InputError, TunerError, naming
from tuner.files import write_atomic
from tuner.judge.document import Document, Status
from tuner.judge.problem import Problem
from tuner.plants.spec.schema import StudySpec
from tuner.runs.checkpoints import Checkpoints, StudyChangedError, fingerprint
from tuner.runs.plan import choose, strategy_names
from tuner.runs.results.failures import explain
from tuner.runs.results.folder import PRIVATE, Files, read_folder, write_folder
from tuner.runs.results.run import Run
from tuner.runs.runner import preflight, tune
from tuner.runs.workers import RunTasks, T, Task, WorkersLostError
from tuner.study import load_study

_RECEIPT = "receipt"
"""A private file that says which study and flags the results beside it are of."""


def _report(run: Run) -> Files:
    from tuner.present.report import report_files

    return list(report_files(run))


def _on_a_worker(workers: RunTasks, task: Task[T]) -> T:
    """Ahead of other studies' jobs, so that this study can be put away."""
    results: list[T | None] = []
    workers([task], lambda _, result: results.append(result), urgent=True)
    if results[0] is None:
        raise TunerError("Its worker died each time that it made the files; it may have run out of memory.")
    return results[0]


@dataclass(frozen=True)
class Member:
    source: str
    folder: Path

    def without_results(self, status: Finish, note: str = "") -> Entry:
        return Entry(study=self.folder.name, source=self.source, status=status, note=note)

    def load(self, options: RunOptions) -> Problem:
        require_one_file(self.source)
        return load_study(self.source, **options.overrides)._problem

    def run(self, options: RunOptions, workers: RunTasks) -> Entry:
        """Whatever goes wrong with this study alone becomes its entry."""
        try:
            return self._run(options, workers)
        except Exception as error:
            return self._failure(error)

    def redraw(self, workers: RunTasks) -> Entry:
        try:
            run = read_folder(self.folder)
            write_folder(self.folder, _on_a_worker(workers, partial(_report, run)), whole_run=False)
            return self._entry(run.document)
        except Exception as error:
            return self._failure(error)

    def _failure(self, error: Exception) -> Entry:
        if isinstance(error, WorkersLostError):
            raise error
        if isinstance(error, OSError):
            error = TunerError(explain(error, self.folder))
        return Entry.of_error(self.folder.name, self.source, error)

    def _entry(self, document: Document) -> Entry:
        return Entry.of_run(self.folder.name, self.source, document, self.folder)

    def _run(self, options: RunOptions, workers: RunTasks) -> Entry:
        problem = self.load(options)
        spec = problem.spec
        only = [name for name in options.only if name in strategy_names(spec)]
        if options.only and not only:
            return self.without_results(Finish.SKIPPED, "It has none of the strategies that --only names.")
        command = replace(options, only=only).command(self.source, spec.seed)
        order = f"{fingerprint(spec)} {command}"
        if options.resume and (finished := self._finished(order, options.draw)):
            return self._entry(finished)

        with naming(self.source):
            strategies = choose(spec, only)
            preflight(problem, strategies)
            run = tune(problem, strategies, workers, self._checkpoints(spec, options.resume))
        run.document.command = command
        write_folder(self.folder, _on_a_worker(workers, partial(all_files, run, options.draw)))
        write_atomic(self.folder / PRIVATE / _RECEIPT, self._receipt(order))
        return self._entry(run.document)

    def _checkpoints(self, spec: StudySpec, resume: bool) -> Checkpoints:
        """A study that has changed starts again."""
        try:
            return Checkpoints(self.folder, spec, resume)
        except StudyChangedError:
            return Checkpoints(self.folder, spec, resume=False)

    def _receipt(self, order: str) -> bytes:
        results = (self.folder / "results.json").read_bytes()
        return hashlib.sha256(ascii(order).encode() + results).hexdigest().encode()

    def _finished(self, order: str, draw: bool) -> Document | None:
        """The results in its folder, if they are all that this run would write. What failed is tried again."""
        if draw and not (self.folder / "report.html").is_file():
            return None
        with suppress(OSError, InputError):
            if (self.folder / PRIVATE / _RECEIPT).read_bytes() == self._receipt(order):
                document = read_folder(self.folder, traces=False).document
                retuned = (
                    [item for point in document.sweep.points for item in point.candidates] if document.sweep else []
                )
                statuses = {item.status for item in document.candidates} | {item.status for item in retuned}
                return None if Status.FAILED in statuses else document
        return None
