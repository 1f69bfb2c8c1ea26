"""Saving the picture of a fit to a log."""

import warnings
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from tuner.errors import InputError

_AUTHOR_KEYS = {"png": "Software", "svg": "Creator", "pdf": "Creator"}
_DOTS_PER_INCH = 110
_MOST_DOTS = 30_000
"""Along a picture's height."""
# Names are a stranger's text, never mathematics or TeX.
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 9,
}


def picture_format(path: Path) -> str:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _AUTHOR_KEYS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    return kind


def draw_plainly(draw: Callable[[Figure], None], figure: Figure) -> None:
    with mpl.rc_context(_STYLE), np.errstate(all="ignore"):
        draw(figure)


def picture(draw: Callable[[Figure], None], path: Path, mark: str) -> bytes:
    """What `draw` draws, in the format that `path` ends with, and with `mark` in its metadata."""
    kind = picture_format(path)
    buffer = BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(layout="constrained")
        draw_plainly(draw, figure)
        resolution = min(_DOTS_PER_INCH, _MOST_DOTS / figure.get_figheight())
        figure.savefig(buffer, format=kind, dpi=resolution, metadata={_AUTHOR_KEYS[kind]: mark})
    return buffer.getvalue()
