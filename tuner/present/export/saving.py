"""Writing exported files without losing anything of the user's."""

import json
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from tuner.errors import InputError
from tuner.files import read_text, write_atomic

_LEDGER = ".looptuner-export.json"
"""The digests of the files that were written here. A file that has been edited since no longer matches its own."""
_LARGEST_FILE = 50_000_000


def _digest(text: str) -> str:
    return sha256(text.encode("utf-8")).hexdigest()


def _replaceable(path: Path, digests: tuple[str, str | None]) -> bool:
    with suppress(InputError):
        if path.is_symlink():
            return False
        return not path.exists() or _digest(read_text(path, _LARGEST_FILE)) in digests
    return False


def save(files: dict[str, str], folder: str | Path) -> list[Path]:
    """Write the files into `folder`; or none of them, if one would replace the user's own work."""
    folder = Path(folder)
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise InputError(f"{folder}: a file is in the way of this folder; give another with --out.")
    ledger: dict[str, str] = {}
    with suppress(ValueError, TypeError, RecursionError):
        ledger = dict(json.loads(read_text(folder / _LEDGER, _LARGEST_FILE)))
    for name, text in files.items():
        if not _replaceable(folder / name, (_digest(text), ledger.get(name))):
            raise InputError(
                f"{folder / name}: this is not as `tuner export` left it, so it is kept; move it, or use --out."
            )
    for name, text in files.items():
        write_atomic(folder / name, text)
        ledger[name] = _digest(text)
        write_atomic(folder / _LEDGER, json.dumps(ledger, indent=1))
    return [folder / name for name in files]
