"""A surface as coloured bands, with a labelled contour between each two."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import ceil, floor

import numpy as np
from contourpy import contour_generator

from tuner.arrays import Floats
from tuner.report.axes import Scale, round_step
from tuner.report.outlines import outline

_MOST_BANDS = 10
# ColorBrewer's PuOr, from purple for the lowest to orange for the highest.
_SHADES = "2d004b 542788 8073ac b2abd2 d8daeb f7f7f7 fee0b6 fdb863 e08214 b35806 7f3b08"


@dataclass(frozen=True)
class Contours:
    bands: list[tuple[str, str]] = field(default_factory=list)
    """Each one's outline and colour."""
    lines: list[str] = field(default_factory=list)
    labels: list[tuple[float, float, str]] = field(default_factory=list)


def _colour(share: float) -> str:
    shades = np.array([list(bytes.fromhex(shade)) for shade in _SHADES.split()])
    shares = np.linspace(0, 1, len(shades))
    channels = [round(float(np.interp(share, shares, channel))) for channel in shades.T]
    return f"#{bytes(channels).hex()}"


def _levels(low: float, high: float) -> list[float]:
    step = round_step((high - low) / _MOST_BANDS)
    first = floor(round(low / step, 9))
    last = ceil(round(high / step, 9))
    return [count * step for count in range(first, last + 1)]


def contours(surface: tuple[Floats, Floats, Floats], across: Scale, up: Scale) -> Contours:
    x, y, heights = surface
    x = across.places(x)
    y = up.places(y)
    found = Contours()
    finite = heights[np.isfinite(heights)]
    if not len(finite) or not np.ptp(finite):
        return found
    levels = _levels(finite.min(), finite.max())
    tracer = contour_generator(x, y, np.ma.masked_invalid(heights), line_type="Separate", fill_type="OuterOffset")
    # A band leaves out its lower level, so the lowest reaches further down to take in a flat floor.
    for count, (low, high) in enumerate(pairwise([-np.inf, *levels[1:]])):
        rings = []
        for points, starts in zip(*tracer.filled(low, high), strict=True):
            rings += np.split(np.asarray(points), np.asarray(starts)[1:-1])
        colour = _colour((count + 0.5) / (len(levels) - 1))
        found.bands.append(("".join(outline(*ring.T) for ring in rings), colour))
    middle = np.array([x.mean(), y.mean()])
    span = np.array([np.ptp(x), np.ptp(y)])
    for level in levels:
        if pieces := [np.asarray(piece) for piece in tracer.lines(level)]:
            found.lines.append("".join(outline(*piece.T) for piece in pieces))
            # Each contour is labelled where it comes nearest to the middle, clear of the edges.
            points = np.concatenate(pieces)
            nearest = points[np.linalg.norm((points - middle) / span, axis=1).argmin()]
            found.labels.append((nearest[0], nearest[1], f"{level:.3g}".replace("-", "−")))
    return found
