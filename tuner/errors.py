"""The exceptions that looptuner raises on purpose."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class TunerError(Exception):
    """Base of every error that looptuner raises on purpose. The command exits with status 1."""


class InputError(TunerError, ValueError):
    """The user's input is wrong. The message names the file, the place and the cure; the command exits with 2."""


class NotApplicableError(TunerError):
    """A tuning method cannot be used on this plant. The message says why."""


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Put a file or a place in front of any message about what is in it."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith((source, "--")) else f"{source}: {error}") from None


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """A sentence for a name that does not exist, with the nearest one that does."""
    names = list(known)
    by_case = {candidate.lower(): candidate for candidate in names}
    nearest = get_close_matches(name[:100].lower(), by_case, n=1)
    if nearest:
        advice = f"did you mean {by_case[nearest[0]]!r}?"
    elif names:
        advice = f"choose from {', '.join(names[:25])}{', …' if len(names) > 25 else ''}."
    else:
        advice = "there are none to choose from."
    return f"unknown {what} {name[:100]!r}; {advice}"
