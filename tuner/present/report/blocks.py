"""What a report is made of. Every text here is plain: the templates escape it for HTML or for Markdown."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from tuner.arrays import Floats

INK, GREY = "#1c2128", "#8a929b"
Stretch = tuple[float, float]
"""From one time to another."""


@dataclass(frozen=True)
class Pen:
    """How one candidate is drawn, in every plot."""

    label: str
    colour: str
    dashes: tuple[float, ...] = ()
    width: float = 1.4
    number: int | None = None
    """By which the reader switches its lines on and off; None for lines that always show."""
    shown: bool = True


@dataclass(frozen=True)
class Line:
    pen: Pen
    x: Floats
    y: Floats
    style: Literal["line", "steps", "dots", "rings", "crosses", "samples", "area"] = "line"
    sets_range: bool = True
    """False for one that may diverge. It is then cut off where it leaves the panel far behind."""


@dataclass(frozen=True)
class Panel:
    """One pair of axes."""

    x_label: str
    y_label: str
    lines: list[Line] = field(default_factory=list)
    levels: Sequence[tuple[Pen, float]] = ()
    """Horizontal lines, drawn where they fall within the range."""
    log: str = ""
    """The axes that are logarithmic: any of x and y."""
    floor: float | None = None
    """Nothing below this value widens the range."""
    surface: tuple[Floats, Floats, Floats] | None = None
    """x, y and the heights [y, x] of a contour plot."""
    x_names: Sequence[str] = ()
    """Labels for x = 0, 1, 2 and so on, in place of numbers; up to about 12 short ones."""
    stretches: Sequence[Stretch] = ()
    """The times in which something happens. The rest of the x axis is squeezed into grey bands."""
    window: tuple[tuple[float, float], tuple[float, float]] | None = None
    """For a curve in a plane: the ranges of x and y, which are then drawn to the same scale."""


@dataclass(frozen=True, eq=False)
class Chart:
    """Panels that share one legend."""

    title: str
    panels: list[Panel]
    caption: str = ""


@dataclass(frozen=True)
class Cell:
    text: str
    order: float | None = None
    """What it sorts by; a cell without it sorts last."""
    mark: str = ""
    """A class of the style sheet."""
    pen: Pen | None = None
    link: str = ""
    note: str = ""
    bar: float | None = None
    """The length of a bar under it, from 0 to 1."""


@dataclass(frozen=True)
class DataTable:
    header: list[str]
    rows: Sequence[Sequence[Cell | str]]
    title: str = ""
    sortable: bool = False
    words: tuple[int, ...] = (0,)
    """The columns that hold words, and not figures."""

    @property
    def cells(self) -> list[list[Cell]]:
        return [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in self.rows]


@dataclass(frozen=True)
class Text:
    text: str
    mark: str = ""


@dataclass(frozen=True)
class Points:
    items: list[str]
    title: str = ""
    mark: str = ""


@dataclass(frozen=True)
class Code:
    lines: list[str]


@dataclass(frozen=True)
class Fold:
    """A part that the reader opens on demand."""

    title: str
    blocks: "list[Block]"
    open: bool = False
    anchor: str = ""


Block = Text | Points | Code | DataTable | Chart | Fold


def points(items: Sequence[str], title: str = "", mark: str = "") -> list[Block]:
    """A list of messages, without their backticks; or nothing if it is empty."""
    return [Points([item.replace("`", "") for item in items], title, mark)] if items else []


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: list[Block]


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    label: str
    value: str
    detail: str
    mark: str = ""


@dataclass(frozen=True)
class Opening:
    headline: str
    mark: str
    tiles: list[Tile]
    verdict: list[Block]
    settings: list[Block]
