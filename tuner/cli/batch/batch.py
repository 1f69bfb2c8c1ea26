"""A batch: its studies, what has become of each so far, and the summary in its folder."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Self

from tuner.cli.batch.entry import Entry, Finish
from tuner.cli.batch.member import Member
from tuner.cli.batch.naming import folder_names
from tuner.cli.batch.options import RunOptions
from tuner.cli.batch.sharing import share
from tuner.cli.batch.summary import Summary
from tuner.errors import InputError, unknown
from tuner.runs.plan import strategy_names
from tuner.runs.pool import start_workers
from tuner.runs.runner import Progress
from tuner.runs.workers import MANY_JOBS

_REFRESH_SECONDS = 15.0
"""During a long run, the summary is written again this often."""


def _require_known(members: list[Member], options: RunOptions) -> None:
    """A name that no study has is a slip. Studies are read only until every name has been found."""
    known: dict[str, None] = {}
    for member in members:
        if all(name in known for name in options.only):
            return
        with suppress(Exception):  # It is reported when the study's turn comes.
            known |= dict.fromkeys(strategy_names(member.load(options).spec))
    for name in options.only:
        if known and name not in known:
            raise InputError(f"--only: in these studies, {unknown('strategy', name, known)}")


class Batch:
    def __init__(self, folder: Path, entries: list[Entry]) -> None:
        self.folder = folder
        self._entries = {entry.study: entry for entry in entries}

    @classmethod
    def of(cls, sources: list[str], folder: Path) -> Self:
        """A study that is given twice is run once."""
        members = [Member(source, folder / name) for name, source in folder_names(sources).items()]
        return cls(folder, [member.without_results(Finish.UNFINISHED) for member in members])

    @classmethod
    def read(cls, folder: Path) -> Self:
        return cls(folder, Summary.read(folder).studies)

    @property
    def summary(self) -> Summary:
        return Summary.of(self._entries.values())

    def _member(self, entry: Entry) -> Member:
        return Member(entry.source, self.folder / entry.study)

    def run(self, options: RunOptions, progress: Progress) -> None:
        """The summary is written before the first study too, so that an earlier one never stands beside new results."""
        members = [self._member(entry) for entry in self._entries.values()]
        _require_known(members, options)
        with start_workers(options.workers, options.scheduler, MANY_JOBS, takes_part=False) as workers:
            self._save_first()
            try:
                errands = [partial(member.run, options) for member in members]
                share(workers, errands, self._recorder(len(members), progress))
            finally:
                self.summary.save(self.folder)

    def redraw(self, progress: Progress) -> None:
        """Each finished study's report, and the summary from the results that are in the folders now."""
        finished = [entry for entry in self._entries.values() if entry.folder is not None]
        with start_workers(None, None, len(finished), takes_part=False) as workers:
            record = self._recorder(len(finished), progress)

            def keep_listed(entry: Entry) -> None:
                """A folder that cannot be read now is looked at again next time."""
                record(entry.model_copy(update={"folder": str(self.folder / entry.study)}))

            share(workers, [self._member(entry).redraw for entry in finished], keep_listed)
        self.summary.save(self.folder)

    def _save_first(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(
                f"--out: cannot write in {self.folder} ({error.strerror}); choose another folder."
            ) from None
        self.summary.save(self.folder)

    def _recorder(self, total: int, progress: Progress) -> Callable[[Entry], None]:
        done = 0
        saved_at = monotonic()
        progress(done, total, "")

        def record(entry: Entry) -> None:
            nonlocal done, saved_at
            self._entries[entry.study] = entry
            done += 1
            progress(done, total, f"{entry.study}: {entry.status}")
            if monotonic() - saved_at > _REFRESH_SECONDS:
                with suppress(OSError):  # As when the table is open in a spreadsheet. The last save reports it.
                    self.summary.save(self.folder)
                saved_at = monotonic()

        return record
