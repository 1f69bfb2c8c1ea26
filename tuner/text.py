"""Text for people to read."""

from collections.abc import Iterable
from typing import NamedTuple


def visible(text: str, keep: str = "") -> str:
    """With a space for each control or other unprintable character, except those in `keep`."""
    return "".join(c if c.isprintable() or c in keep else " " for c in text)


def listed(items: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = [*items] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def sentence(text: str) -> str:
    """With a capital and a full stop."""
    return f"{text[:1].upper()}{text[1:]}."


def quantity(value: float, unit: str = "", digits: int = 4) -> str:
    """As in "12.5 cm". Whole numbers up to a million are written out."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:.{max(digits, 7)}g} {unit}".strip()


def percentage(share: float) -> str:
    return f"{100 * share:.3g} %"


def quotient(top: str, *bottom: str) -> str:
    """A unit such as V/(cm·s), from parts that may be empty."""

    def enclosed(part: str) -> str:
        return f"({part})" if "/" in part or " " in part else part

    divisors = [enclosed(part) for part in bottom if part]
    if not divisors:
        return top
    below = divisors[0] if len(divisors) == 1 else f"({'·'.join(divisors)})"
    return f"{enclosed(top) or 1}/{below}"


class Grid(NamedTuple):
    """A table of texts, which prints in columns."""

    title: str
    header: list[str]
    rows: list[list[str]]

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (self.header, *self.rows))
        return "\n".join([self.title, *lines])
