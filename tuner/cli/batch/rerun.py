"""One study of a batch that is run again by itself. Its row of the summary must follow its folder."""

from pathlib import Path

from tuner.cli.batch.entry import Entry
from tuner.cli.batch.naming import study_file
from tuner.cli.batch.summary import Summary
from tuner.errors import InputError
from tuner.judge.document import Document
from tuner.runs.results.folder import PRIVATE
from tuner.runs.results.locking import taking_turns


def listed_in(folder: Path) -> list[Entry]:
    """Nothing where the folder has no summary, or has a file of the user's own by that name."""
    try:
        return Summary.read(folder).studies
    except InputError:
        return []


def own_folder(source: str, batch_folder: Path) -> Path | None:
    """Where the batch put this study, if it had it."""
    file = study_file(source)
    folders = (batch_folder / entry.study for entry in listed_in(batch_folder) if study_file(entry.source) == file)
    return next(folders, None)


def update_summary(source: str, folder: Path, document: Document) -> bool:
    """Whether the summary beside the folder has a row for it."""
    batch_folder = folder.parent
    if not any(entry.study == folder.name for entry in listed_in(batch_folder)):
        return False
    lock = batch_folder / PRIVATE / "summary"  # Writing the files takes the folder's own lock.
    lock.mkdir(parents=True, exist_ok=True)
    with taking_turns(lock):
        others = [entry for entry in listed_in(batch_folder) if entry.study != folder.name]
        Summary.of([*others, Entry.of_run(folder.name, source, document, folder)]).save(batch_folder)
    return True
