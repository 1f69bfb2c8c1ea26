"""A run's folder: writing it without ever losing the last good one, and reading it back."""

import hashlib
import io
import json
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.files import read_text, write_atomic
from tuner.judge.document import FORMAT, DamageError, Document
from tuner.judge.document.consistency import checked_document
from tuner.runs.results.locking import taking_turns
from tuner.runs.results.run import Run

PRIVATE = ".looptuner"
"""The subfolder for checkpoints, the lock and the list of files that a run wrote."""
_REPORTS = ("report.html", "report.md")
_LARGEST_DOCUMENT = 500_000_000
_LARGEST_TRACE = 5_000_000_000
"""Both in bytes. A larger file is refused unread."""

Files = Iterable[tuple[str, str | bytes]]
"""Contents by relative path, with / between its parts."""

_NUMBERS = {int, float, type(None)}
_on_one_line = json.JSONEncoder(allow_nan=False).encode


def _readable_json(value: object, indent: str = "\n") -> str:
    """Indented, but with each list of numbers on one line."""
    deeper = indent + " "
    if isinstance(value, dict) and value:
        items = [f"{deeper}{_on_one_line(key)}: {_readable_json(item, deeper)}" for key, item in value.items()]
        return f"{{{','.join(items)}{indent}}}"
    if isinstance(value, list) and not _NUMBERS.issuperset(map(type, value)):
        items = [deeper + _readable_json(item, deeper) for item in value]
        return f"[{','.join(items)}{indent}]"
    return _on_one_line(value)


def data_files(run: Run) -> Iterator[tuple[str, str]]:
    for candidate, runs in run.traces.items():
        for scenario, trace in runs.items():
            row = ",".join(["%.12g"] * trace.shape[1]) + "\n"
            body = (row * len(trace)) % tuple(trace.ravel().tolist())
            if not np.isfinite(trace).all():  # A run that diverged has empty cells from there on.
                body = re.sub(r"-?inf|nan", "", body)
            yield f"traces/{candidate}/{scenario}.csv", ",".join(run.columns) + "\n" + body
    yield "results.json", _readable_json(run.document.to_json()) + "\n"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@contextmanager
def _draft_folder(parent: Path) -> Iterator[Path]:
    """Not from `tempfile`: its folders are for their owner alone, and on Windows a file moved out of one stays so."""
    folder = parent / f"draft-{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_folder(folder: Path, files: Files, whole_run: bool = True) -> None:
    """Write all the files aside, and only then move them into place, in the order given: all of them or none.

    A file in the way that no run wrote, or that was edited since, is kept as NAME.N.bak. After a `whole_run`,
    unedited files of an earlier run that this one has not replaced are removed. So is a report that would
    describe other results than those beside it; an edited one becomes NAME.N.bak.
    """
    private = folder / PRIVATE
    private.mkdir(parents=True, exist_ok=True)
    with _draft_folder(private) as scratch:
        drafts = {}
        written = {}
        for number, (name, content) in enumerate(files):
            data = content.encode("utf-8") if isinstance(content, str) else content
            written[name] = _digest(data)
            drafts[folder / name] = scratch / str(number)
            drafts[folder / name].write_bytes(data)
        with taking_turns(private):
            manifest = private / "written.json"
            earlier: dict[str, str] = {}
            with suppress(OSError, ValueError, TypeError):
                earlier = dict(json.loads(manifest.read_bytes()))
            outdated = _outdated_reports(folder, earlier, written, whole_run)
            for name, digest in written.items():
                _make_way(folder / name, [digest, *earlier.values()])
            for report in outdated:
                _make_way(report, list(earlier.values()))
            drafts[manifest] = scratch / "manifest"
            drafts[manifest].write_bytes(json.dumps(written if whole_run else earlier | written).encode())
            _replace_all(drafts, outdated)
            if whole_run:
                for name in earlier.keys() - written.keys():
                    _remove_own(folder, str(name), earlier[name], list(drafts))


def _outdated_reports(folder: Path, earlier: dict[str, str], written: dict[str, str], whole_run: bool) -> list[Path]:
    """Those of an earlier run, where new results come without a report. A user's own file of that name is not one."""
    if "results.json" not in written or (not whole_run and written["results.json"] == earlier.get("results.json")):
        return []
    unlisted_run = "results.json" not in earlier and (folder / "results.json").is_file()
    names = [name for name in _REPORTS if name not in written and (name in earlier or unlisted_run)]
    return [folder / name for name in names if (folder / name).is_file()]


def _make_way(path: Path, ours: list[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_dir():
        raise InputError(f"{path}: a folder is in the way of this file; move it or use --out.")
    if path.exists() and _digest(data := path.read_bytes()) not in ours:
        spares = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
        write_atomic(next(spare for spare in spares if not spare.exists()), data)


def _replace_all(drafts: dict[Path, Path], removed: list[Path]) -> None:
    """On Windows a file that is open elsewhere cannot be replaced. Those already replaced are then put back."""
    copies = {path: shutil.copy2(path, draft.with_suffix(".old")) for path, draft in drafts.items() if path.exists()}
    scratch = next(iter(drafts.values())).parent
    done = []
    try:
        for path in removed:
            copies[path] = path.replace(scratch / path.name)
            done.append(path)
        for path, draft in drafts.items():
            draft.replace(path)
            done.append(path)
    except BaseException:
        for path in done:
            if path in copies:
                Path(copies[path]).replace(path)
            else:
                path.unlink()
        raise


def _remove_own(folder: Path, name: str, digest: str, fresh: list[Path]) -> None:
    path = folder / name
    with suppress(OSError):
        ours = name.startswith(("traces/", "figures/", "optuna.")) and folder.resolve() in path.resolve().parents
        # On a disk that ignores letter case, an old name can be a fresh file.
        renamed = any(str(other).casefold() == str(path).casefold() and other.samefile(path) for other in fresh)
        if ours and not renamed and ".." not in name.split("/") and _digest(path.read_bytes()) == digest:
            path.unlink()
            path.parent.rmdir()


def damaged(path: Path, error: Exception) -> InputError:
    """What to tell the user about a results file in which this fault was found."""
    return InputError(f"{path}: damaged, or not a looptuner results file ({error!s:.300}); run the study again.")


def _read_document(path: Path) -> Document:
    """All damage to the file is found here. Whatever fails later is a fault of the program, and shows as one."""
    text = read_text(path, _LARGEST_DOCUMENT)
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise damaged(path, error) from None
    written_in = stored.get("format") if isinstance(stored, dict) else None
    if isinstance(written_in, int) and written_in > FORMAT:
        raise InputError(f"{path}: it is in format {written_in}, from a later looptuner; upgrade to read it.")
    try:
        return checked_document(stored)
    except DamageError as error:
        raise damaged(path, error) from None


def _read_trace(path: Path, columns: int) -> Floats:
    try:
        text = read_text(path, _LARGEST_TRACE)
        filled = re.sub(r",(?=,|$)", ",nan", text, flags=re.MULTILINE)
        rows = np.loadtxt(io.StringIO(filled), delimiter=",", skiprows=1, ndmin=2)
        return rows.reshape(len(rows), columns)
    except ValueError:
        raise InputError(f"{path}: no longer as the run wrote it; remove it, or run the study again.") from None


def read_folder(folder: Path, traces: bool = True) -> Run:
    """A finished run. Traces whose files are gone are left out."""
    path = folder if folder.name == "results.json" else folder / "results.json"
    if not path.is_file():
        inner = min(folder.glob("*/results.json"), default=None)
        wanted = f"one study's folder, such as {inner.parent}" if inner else "the folder that `tuner run` wrote"
        raise InputError(f"{folder}: there is no results.json here; give {wanted}.")
    run = Run(_read_document(path))
    if not traces:
        return run
    for candidate in run.document.candidates:
        for scenario in candidate.scenarios:
            file = path.parent / "traces" / candidate.name / f"{scenario}.csv"
            if file.is_file():
                run.traces.setdefault(candidate.name, {})[scenario] = _read_trace(file, len(run.columns))
    return run
