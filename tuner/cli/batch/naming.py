"""From the words of a command to a list of studies, each with a folder of its own."""

import glob
import os
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path

from tuner.errors import InputError
from tuner.plants.spec.reading import locate

PAGE = "summary.html"
TABLE = "summary.csv"
RECORD = "summary.json"

_TAKEN = {PAGE, TABLE, RECORD, ".looptuner", "results.json", "report.html", "report.md", "optuna.log"}
_TAKEN |= {"traces", "figures", "export"}
"""What a batch writes in its folder, and what a single run there would."""
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?")
_LONGEST_NAME = 60
"""Characters. At four bytes each, a file system still takes it with a number added."""


def require_one_file(word: str) -> None:
    """Of a word that `expand` gave: it is neither a pattern that matched nothing, nor a folder."""
    if re.search(r"[*?]", word) and not os.path.lexists(word):
        raise InputError(f"{word}: no file matches this pattern; check the path.")
    if os.path.isdir(study_file(word)):  # noqa: PTH112 (Path.is_dir raises for a name that is too long.)
        raise InputError(f"{word}: this is a folder; to run the studies in it, give {Path(word, '*.toml')}.")


def _matches(word: str) -> list[str]:
    """A bracket may be part of a name, as in `unit [2]/*.toml`. Only where no such name is found does it open a set."""
    if os.path.lexists(word) or not re.search(r"[*?[]", word):
        return []
    folder = next((folder for folder in Path(word).parents if os.path.lexists(folder)), Path())
    within_folder = Path(glob.escape(str(folder)), *Path(word).parts[len(folder.parts) :])
    for pattern in (word.replace("[", "[[]"), str(within_folder)):
        if found := glob.glob(pattern, recursive=True):  # noqa: PTH207 (Path.glob takes no absolute pattern.)
            return sorted(found)
    return []


def expand(words: list[str]) -> list[str]:
    """With wildcards replaced by the files that they match, which the shell has not always done."""
    return [source for word in words for source in _matches(word) or [word]]


def study_file(source: str) -> Path:
    """A link is not followed, since the files that a study names are looked for beside the link."""
    path = Path(source)
    with suppress(InputError, OSError, ValueError, RuntimeError):
        path = locate(source)
        return path.parent.resolve() / path.name
    return path


def _folded(name: str) -> str:
    """Windows and macOS take names that differ only in case, or in how an accent is written, for the same."""
    return unicodedata.normalize("NFC", name).casefold()


def _portable(name: str) -> str:
    printable = "".join(c if c.isprintable() else "_" for c in name[-_LONGEST_NAME:])
    name = re.sub(r'[<>:"/\\|?*]', "_", printable).rstrip(". ") or "study"
    reserved = _folded(name) in _TAKEN or _WINDOWS_DEVICE.fullmatch(_folded(name))
    return f"study-{name}" if reserved else name


def _told_apart(namesakes: list[Path]) -> list[str]:
    """Each with the folders on its path that not all of them share."""
    folders = [path.parent.parts for path in namesakes]
    shared = len(list(takewhile(lambda parts: len(set(parts)) == 1, zip(*folders, strict=False))))
    return ["-".join([*folder[shared:], path.stem]) for folder, path in zip(folders, namesakes, strict=True)]


def folder_names(sources: list[str]) -> dict[str, str]:
    """Each distinct study's source, by the name of its folder. The order of the sources does not change the names."""
    files: dict[Path, str] = {}
    for source in sources:
        files.setdefault(study_file(source), source)
    by_stem: dict[str, list[Path]] = {}
    for path in sorted(files):
        by_stem.setdefault(_folded(_portable(path.stem)), []).append(path)
    wanted: dict[Path, str] = {}
    for namesakes in sorted(by_stem.values(), key=len):  # A study with a name of its own keeps it.
        wanted |= dict(zip(namesakes, map(_portable, _told_apart(namesakes)), strict=True))

    names = {}
    claims = Counter(map(_folded, wanted.values()))
    given = set()
    for path, name in wanted.items():
        if _folded(name) in given:
            name = next(spare for number in count(2) if not claims[_folded(spare := f"{name}-{number}")])
            claims[_folded(name)] += 1
        given.add(_folded(name))
        names[path] = name
    return {names[path]: source for path, source in files.items()}
