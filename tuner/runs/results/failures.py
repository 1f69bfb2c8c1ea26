"""What to tell the user when the operating system refuses something."""

import errno
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_CURES = {
    **dict.fromkeys(_NO_ROOM, "make room"),
    **dict.fromkeys((errno.EACCES, errno.EPERM), "close any program that has it open, or check its permissions"),
    errno.EBUSY: "close any program that has it open",
    errno.EROFS: "choose a folder that can be written",
    errno.ENAMETOOLONG: "choose a folder with a shorter path",
}


def _path_within(folder: Path, error: OSError) -> Path | None:
    """The file that the error names, if it is in the folder or on the way to it. Of a move, that is the target."""
    name = error.filename2 or error.filename
    if not isinstance(name, str | Path):
        return None
    path = Path(name).absolute()
    whole = folder.absolute()
    return Path(name) if path.is_relative_to(whole) or whole.is_relative_to(path) else None


def explain(error: OSError, folder: Path) -> str:
    """Sentences on an error that arose during work on `folder`. It blames the folder only if the error does."""
    path = _path_within(folder, error)
    # A write to a file that is already open fails without naming it.
    if error.filename is None and error.errno in _NO_ROOM:
        path = folder
    if path is None:
        return f"the system reported an error ({error}). Any earlier report in {folder} is as it was."
    cure = _CURES.get(error.errno or 0, "check the disk, or the connection to it")
    return f"cannot write to {path} ({error.strerror}); {cure}. Any earlier report in {folder} is as it was."
