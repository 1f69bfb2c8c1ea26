"""What the results of `identify` and `fit` do alike: print, draw and write themselves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tuner.errors import InputError
from tuner.files import write_atomic
from tuner.spelling import for_printing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKS = ("looptuner identify", "looptuner fit")
"""One stands in each picture's metadata, to tell it from a user's own file."""
_COMPARED_BYTES = 10_000_000
"""How much of an existing file is read to tell whether it is one of ours."""


def refusal(next_test: str) -> str:
    """The warning that follows the causes."""
    return f"Not supported: the log is not enough to tune on, so no settings are given. Next test: {next_test}"


def study_written(path: Path, supported: bool) -> str:
    if supported:
        return f'Study written. Next: tuner run "{path}"'
    return "Study written, but marked as not supported, so it gives no settings. Next: make the test above."


def require_free(
    path: Path, overwrite: bool, logs: Iterable[Path], is_ours: Callable[[bytes], bool] = lambda _: False
) -> None:
    """Refuse to write over a log; and unless `overwrite`, over any other file that is not ours."""
    if not path.exists():
        return
    if not path.is_file() or any(log.exists() and path.samefile(log) for log in logs):
        raise InputError(f"{path}: this is the log itself, or one of the logs, or not a file; give another name.")
    if not overwrite:
        with path.open("rb") as file:
            if not is_ours(file.read(_COMPARED_BYTES)):
                raise InputError(f"{path}: already exists; give another name, or --force to replace it.")


class LogFit(ABC):
    warnings: list[str]
    """Reasons not to trust the fit. Read them before tuning."""
    notes: list[str]
    """What was guessed."""
    next_test: str | None
    """If the log is not enough to tune on: the test that would be."""

    @property
    def supported(self) -> bool:
        """Whether the log is enough to tune on."""
        return self.next_test is None

    def _reservations(self) -> dict[str, Any]:
        return {
            "supported": self.supported,
            "next_test": self.next_test,
            "warnings": self.warnings,
            "notes": self.notes,
        }

    @abstractmethod
    def summary(self) -> str:
        """The fitted values and their ranges as plain text."""

    @abstractmethod
    def _draw(self, figure: "Figure") -> None: ...

    @abstractmethod
    def _log_files(self) -> list[Path]: ...

    def __repr__(self) -> str:
        return for_printing("\n".join([self.summary(), *(f"Warning: {warning}" for warning in self.warnings)]))

    def plot(self) -> "Figure":
        """Each measured signal with the model and the residual, above the inputs, as a Matplotlib figure."""
        from tuner.estimate.logs.picture import draw_plainly
        from tuner.present.notebook.figures import new_figure

        with new_figure() as figure:
            draw_plainly(self._draw, figure)
        return figure

    def write_plot(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Draw the fit as PNG, SVG or PDF, by the file's ending. Only an earlier fit's plot is replaced unasked."""
        from tuner.estimate.logs.picture import picture

        content = picture(self._draw, Path(path), _MARKS[-1])
        self._write(Path(path), content, overwrite, lambda old: any(mark.encode() in old for mark in _MARKS))

    def _write(self, path: Path, content: bytes, overwrite: bool, is_ours: Callable[[bytes], bool]) -> None:
        try:
            require_free(path, overwrite, self._log_files(), is_ours)
            write_atomic(path, content)
        except OSError as error:
            raise unwritable(path, error) from None


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written ({error.strerror or error}); give another path.")
