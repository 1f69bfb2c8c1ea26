"""The area and the moment of straight-sided output terms that are cut off at a level, as polynomials of that level.

At each height a trapezoid covers one interval, whose ends move linearly. So does the overlap of several.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations, pairwise
from typing import NamedTuple

Corners = tuple[float, float, float, float]
"""Of a trapezoid: it rises from the first to the second, and falls from the third to the fourth."""


class _Edge(NamedTuple):
    """It lies at foot + lean·height. Fractions are exact, so a symmetric set has a moment of exactly zero."""

    foot: Fraction
    lean: Fraction

    def at(self, height: Fraction) -> Fraction:
        return self.foot + self.lean * height


class Band(NamedTuple):
    """A slice of a set, in which both sides are straight. Cut at t above its bottom, it has

    the area t·(area[0] + t·area[1]), and the moment t·(moment[0] + t·(moment[1] + t·moment[2])).
    """

    bottom: float
    top: float
    area: tuple[float, ...]
    moment: tuple[float, ...]
    """About the middle of the output's range."""

    @property
    def whole(self) -> tuple[float, float]:
        """The area and the moment, uncut."""
        depth = self.top - self.bottom
        area = sum(factor * depth**power for power, factor in enumerate(self.area, 1))
        moment = sum(factor * depth**power for power, factor in enumerate(self.moment, 1))
        return area, moment


def _band(bottom: Fraction, top: Fraction, left: _Edge, right: _Edge) -> Band:
    start = left.at(bottom)
    end = right.at(bottom)
    area = end - start, (right.lean - left.lean) / 2
    moment = (end**2 - start**2) / 2, (end * right.lean - start * left.lean) / 2, (right.lean**2 - left.lean**2) / 6
    return Band(float(bottom), float(top), tuple(map(float, area)), tuple(map(float, moment)))


def bands(terms: Sequence[Corners], limits: tuple[float, float]) -> list[Band]:
    """Of the set that all these terms share within the output's `limits`, from the bottom up."""
    low, high = map(Fraction, limits)
    middle = (low + high) / 2
    lefts = [_Edge(low - middle, Fraction(0))]
    rights = [_Edge(high - middle, Fraction(0))]
    for a, b, c, d in terms:
        for edges, foot, shoulder in ((lefts, a, b), (rights, d, c)):
            if abs(foot) < float("inf"):
                edges.append(_Edge(Fraction(foot) - middle, Fraction(shoulder) - Fraction(foot)))

    pairs = combinations(lefts + rights, 2)
    crossings = {(one.foot - other.foot) / (other.lean - one.lean) for one, other in pairs if one.lean != other.lean}
    heights = sorted({Fraction(0), Fraction(1), *(height for height in crossings if 0 < height < 1)})
    slices: dict[tuple[_Edge, _Edge], list[Fraction]] = {}
    for bottom, top in pairwise(heights):
        halfway = (bottom + top) / 2
        left = max(lefts, key=lambda edge: edge.at(halfway))
        right = min(rights, key=lambda edge: edge.at(halfway))
        if left.at(halfway) < right.at(halfway):
            slices.setdefault((left, right), []).extend([bottom, top])
    return [_band(ends[0], ends[-1], left, right) for (left, right), ends in slices.items()]


def overlaps(terms: Sequence[Corners], limits: tuple[float, float]) -> Iterator[tuple[tuple[int, ...], list[Band]]]:
    """Each term, and each group of terms that overlap, with its bands. The smaller groups come first."""
    groups: list[tuple[int, ...]] = [(index,) for index in range(len(terms))]
    for group in groups:
        if shared := bands([terms[index] for index in group], limits):
            yield group, shared
            groups += [(*group, later) for later in range(group[-1] + 1, len(terms))]
