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

from tuner.errors import InputError
from tuner.files import read_text, write_atomic
from tuner.results.document import FORMAT, Run
from tuner.results.locking import taking_turns
from tuner.spec.fields import Label, Table, validate
from tuner.spec.schema import StudySpec

PRIVATE = ".looptuner"
"""The subfolder for checkpoints, the lock and the list of files that a run wrote."""
_LARGEST_DOCUMENT = 500_000_000

Files = Iterable[tuple[str, str | bytes]]
"""Contents by relative path, with / between its parts."""


def data_files(run: Run) -> Iterator[tuple[str, str]]:
    for candidate, runs in run.traces.items():
        for scenario, trace in runs.items():
            row = ",".join(["%.12g"] * trace.shape[1]) + "\n"
            # A run that diverged has empty cells from there on.
            body = re.sub(r"-?inf|nan", "", (row * len(trace)) % tuple(trace.ravel().tolist()))
            yield f"traces/{candidate}/{scenario}.csv", ",".join(run.columns) + "\n" + body
    text = json.dumps(run.document, indent=1, allow_nan=False)
    # Lists of numbers on one line each keep the file readable.
    yield (
        "results.json",
        re.sub(r"\[\n[-+.\deE,\snul]+\]", lambda match: "[" + " ".join(match[0][1:-1].split()) + "]", text) + "\n",
    )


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
    unedited files of an earlier run that this one has not replaced are removed.
    """
    private = folder / PRIVATE
    private.mkdir(parents=True, exist_ok=True)
    with _draft_folder(private) as scratch:
        drafts, written = {}, {}
        for number, (name, content) in enumerate(files):
            data = content.encode("utf-8") if isinstance(content, str) else content
            drafts[folder / name], written[name] = scratch / str(number), _digest(data)
            drafts[folder / name].write_bytes(data)
        with taking_turns(private):
            manifest, earlier = private / "written.json", dict[str, str]()
            with suppress(OSError, ValueError, TypeError):
                earlier = dict(json.loads(manifest.read_bytes()))
            for name, digest in written.items():
                _make_way(folder / name, [digest, *earlier.values()])
            drafts[manifest] = scratch / "manifest"
            drafts[manifest].write_bytes(json.dumps(written if whole_run else earlier | written).encode())
            _replace_all(drafts)
            for name in earlier.keys() - written.keys() if whole_run else ():
                _remove_own(folder, str(name), earlier[name], list(drafts))


def _make_way(path: Path, ours: list[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_dir():
        raise InputError(f"{path}: a folder is in the way of this file; move it or use --out.")
    if path.exists() and _digest(data := path.read_bytes()) not in ours:
        spares = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
        write_atomic(next(spare for spare in spares if not spare.exists()), data)


def _replace_all(drafts: dict[Path, Path]) -> None:
    """On Windows a file that is open elsewhere cannot be replaced. Those already replaced are then put back."""
    copies = {path: shutil.copy2(path, draft.with_suffix(".old")) for path, draft in drafts.items() if path.exists()}
    done = []
    try:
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


class _Names(Table):
    """The names in a results file that become paths."""

    names: list[Label]


@contextmanager
def damage_reported(folder: Path) -> Iterator[None]:
    """Around code that reads a stored document: a missing or mistyped field is the file's fault."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(
            f"{folder / 'results.json'}: damaged, or not a looptuner results file ({error!r:.80}); run the study again."
        ) from None


def read_folder(folder: Path, traces: bool = True) -> Run:
    """A finished run. Traces whose files are gone are left out."""
    path = folder if folder.name == "results.json" else folder / "results.json"
    if not path.is_file():
        raise InputError(f"{folder}: there is no results.json here; give the folder that `tuner run` wrote.")
    with damage_reported(path.parent):
        document = json.loads(read_text(path, _LARGEST_DOCUMENT))
        if document["format"] > FORMAT:
            raise InputError(
                f"{path}: it is in format {document['format']}, from a later looptuner; upgrade to read it."
            )
        validate(StudySpec, document["study"], f"{path}: study")
        runs = {record["name"]: list(record["scenarios"]) for record in document["candidates"]}
        stems = [name.removesuffix("-textbook").removesuffix("-noise") for key in runs for name in (key, *runs[key])]
        validate(_Names, {"names": stems}, f"{path}: candidates")
    run = Run(document)
    for candidate, scenarios in runs.items() if traces else ():
        for scenario in scenarios:
            file = path.parent / "traces" / candidate / f"{scenario}.csv"
            if file.is_file():
                try:
                    text = re.sub(r",(?=,|$)", ",nan", read_text(file, 10 * _LARGEST_DOCUMENT), flags=re.MULTILINE)
                    table = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, ndmin=2)
                    run.traces.setdefault(candidate, {})[scenario] = table.reshape(len(table), len(run.columns))
                except ValueError:
                    raise InputError(
                        f"{file}: no longer as the run wrote it; remove it, or run the study again."
                    ) from None
    return run
