"""The frequencies at which a loop is looked at, in radians a sample."""

import numpy as np

from tuner.arrays import Complexes, Floats

_LOWEST_IN_HORIZONS = 0.1
"""Below this many radians in a scenario's length, a sound loop has nothing but its integrators."""
_RIPPLE_PHASE = 8
"""Over the points a decade: how far a dead time may turn the phase from one frequency to the next, in radians."""
_SPARSER = 4
"""How much more sparsely the lowest decades are covered."""
_LIGHT_DAMPING = 0.2
"""A pole is a resonance if its distance from the unit circle is below this share of its imaginary part."""
_LEAST_WIDTH = 1e-3
"""Of a resonance, as a share of its frequency, so that an undamped one has a width too."""
_FLANK = 3
"""A resonance is covered out to sinh of this, about ten, times its width."""
_SAME_FREQUENCY, _SAME_WIDTH = 2, 3
"""A resonance's points serve for another that is within the first many widths, and up to the second times as wide."""
_DIGITS = 9
_FINE_RIPPLE_PHASE = 0.25


def _resonances(poles: Complexes) -> list[tuple[float, float]]:
    """The frequency and the width of each lightly damped pole. Of those that nearly coincide, the sharpest."""
    poles = poles[np.abs(1 - np.abs(poles)) < _LIGHT_DAMPING * poles.imag]
    centres = np.angle(poles)
    widths = np.maximum(np.abs(1 - np.abs(poles)), _LEAST_WIDTH * centres)
    kept: list[tuple[float, float]] = []
    while len(centres):
        centre = centres[widths.argmin()]
        width = widths.min()
        kept.append((centre, width))
        apart = (np.abs(centres - centre) > _SAME_FREQUENCY * width) | (widths > _SAME_WIDTH * width)
        centres = centres[apart]
        widths = widths[apart]
    return kept


def _logarithmic(low: float, high: float, per_decade: int) -> Floats:
    return np.geomspace(low, high, max(2, round(per_decade * np.log10(high / low))))


def frequency_grid(horizon: float, delay: int, poles: Complexes, per_decade: int, extra_decades: int) -> Floats:
    """Up to Nyquist's frequency, and dense where a dead time or a resonance turns the phase.

    `horizon` and `delay` are in samples. The grid reaches `extra_decades` below what a scenario can show.
    """
    lowest = _LOWEST_IN_HORIZONS / horizon
    # Where logarithmic steps would grow longer than a dead time allows, the steps are even for a while.
    even_step = _RIPPLE_PHASE / per_decade / delay
    even_from = min(even_step / (10 ** (1 / per_decade) - 1), np.pi)
    even_to = min(even_step * per_decade**2 / 4, np.pi)
    parts = [
        np.geomspace(lowest / 10**extra_decades, lowest, extra_decades * per_decade // _SPARSER),
        _logarithmic(lowest, even_from, per_decade),
        np.arange(even_from, even_to, even_step),
        _logarithmic(max(even_to, even_from), np.pi, per_decade),
    ]
    flanks = np.sinh(np.linspace(-_FLANK, _FLANK, per_decade // 4 * 2))
    parts += [centre + width * flanks for centre, width in _resonances(poles)]
    angles = np.clip(np.concatenate(parts), parts[0][0], np.pi)
    distinct_logarithms = np.unique(np.round(np.log(angles / np.pi), _DIGITS))
    return np.asarray(np.pi * np.exp(distinct_logarithms))


def with_every_ripple(angles: Floats, delay: int) -> Floats:
    """Dead time ripples the curves all the way up, and a resonance can put the peak on any ripple."""
    spacing = _FINE_RIPPLE_PHASE / delay
    first_gap = angles[:-1][np.diff(angles) > spacing].min(initial=np.pi)
    return np.union1d(angles, np.arange(first_gap + spacing / 2, np.pi, spacing))
