"""The gains that a fuzzy surface has at each size of its inputs. Its slope at the origin says nothing of them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.fuzzy.surface import Surface

_AMPLITUDES = np.concatenate([np.geomspace(1e-3, 0.1, 7)[:-1], np.linspace(0.1, 1, 10)])
"""As shares of an input's range on one side."""
_PHASES = (np.arange(64) + 0.5) * 2 * np.pi / 64
_STRETCH = 0.25
"""The share of that range over which a slope must last to count. A jump has no finite slope."""
_CUTS = 33
_SMALL_ERROR = 0.01
_SAME = 0.02
"""Gains that differ by less than this share are checked only once."""


class Gains(NamedTuple):
    slopes: tuple[float, float]
    """Along the first input and the second."""
    words: str


def _value(surface: Surface, first: Floats, second: Floats) -> Floats:
    cells, shares = [], []
    nodes = np.linspace(-1, 1, 2 * surface.side + 1)
    for axis, values in enumerate(np.broadcast_arrays(first, second)):
        positions = surface.extent[axis] * nodes * np.abs(nodes) ** surface.crowded
        place = np.interp(np.clip(values, surface.low[axis], surface.high[axis]), positions, np.arange(len(nodes)))
        cells.append(np.minimum(place.astype(int), len(nodes) - 2))
        shares.append(place - cells[-1])
    (i, j), (across, along), table = cells, shares, surface.values
    near = table[i, j] + along * (table[i, j + 1] - table[i, j])
    far = table[i + 1, j] + along * (table[i + 1, j + 1] - table[i + 1, j])
    return np.asarray(near + across * (far - near))


def _describing_function(surface: Surface) -> tuple[Floats, Floats]:
    """Amplitudes (swings, 2) of the two inputs, a quarter of a period apart, and the first harmonic's gain to each."""
    shares = np.array(np.meshgrid(_AMPLITUDES, _AMPLITUDES)).reshape(2, -1).T
    amplitudes = shares * surface.extent
    waves = np.array([np.sin(_PHASES), np.cos(_PHASES)])
    output = _value(surface, amplitudes[:, :1] * waves[0], amplitudes[:, 1:] * waves[1])
    return shares, 2 * output @ waves.T / len(_PHASES) / amplitudes


def _steepest(surface: Surface) -> tuple[float, float]:
    """Along each input, wherever the other is, in the direction of the slope at the origin."""
    ranges = [np.linspace(low, high, _CUTS) for low, high in zip(surface.low, surface.high, strict=True)]
    first, second = np.meshgrid(np.append(ranges[0], 0.0), np.append(ranges[1], 0.0))
    across, along = _STRETCH * surface.extent
    # A loop whose second input is an integral rests anywhere along it, so there the slope of a small error counts too.
    nudge = _SMALL_ERROR * surface.extent[0]
    here = _value(surface, first, second)
    chords = (
        [
            (_value(surface, first + across, second) - here) / across,
            (_value(surface, nudge + 0 * first, second) - _value(surface, -nudge + 0 * first, second)) / (2 * nudge),
        ],
        [(_value(surface, first, second + along) - here) / along],
    )
    signs = np.sign(surface.slopes)
    steepest = [float(sign * (sign * np.array(chord)).max()) for sign, chord in zip(signs, chords, strict=True)]
    return steepest[0], steepest[1]


@lru_cache(maxsize=16)
def extreme_gains(surface: Surface) -> list[Gains]:
    """The gains that differ most from those at the origin, in each way: high or low along each input, or along both."""
    shares, gains = _describing_function(surface)
    units = np.where(surface.slopes != 0, surface.slopes, np.inf)
    first, second = _steepest(surface)
    found = [
        Gains((first, second), "on the steepest slopes of its fuzzy surface"),
        Gains((first, surface.slopes[1]), "where its fuzzy surface is steepest along the first input"),
        Gains((surface.slopes[0], second), "where its fuzzy surface is steepest along the second input"),
    ]
    for way in ((1, 1), (1, 0), (0, 1), (1, -1), (-1, 1), (-1, 0), (0, -1), (-1, -1)):
        swing = int(((gains / units) @ way).argmax())
        words = f"in swings over {100 * shares[swing].max():.2g} % of its fuzzy surface".replace("1e+02", "100")
        found.append(Gains((float(gains[swing, 0]), float(gains[swing, 1])), words))
    distinct: list[Gains] = []
    for candidate in found:
        known = np.array([surface.slopes, *(item.slopes for item in distinct)])
        if (np.abs((known - candidate.slopes) / units).max(axis=1) > _SAME).all():
            distinct.append(candidate)
    return distinct
