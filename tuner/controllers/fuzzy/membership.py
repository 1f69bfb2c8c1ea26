"""Membership functions, with MATLAB's names and MATLAB's order of parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, isinf

import numpy as np
from skfuzzy import gaussmf, gbellmf, sigmf, smf

from tuner.arrays import Floats

_LANDMARK_WIDTHS = (-6, -3, -1, 0, 1, 3, 6)
"""Where a smooth term bends, in widths from its centre. Beyond the last it is as good as flat."""
_MOST_POINTS = 20_001
_MOST_LANDMARKS = 16


@dataclass(frozen=True)
class Family:
    """A family of membership functions. Both callables take the parameters one by one, `degree` after x."""

    parameters: str
    degree: Callable[..., Floats]
    landmarks: Callable[..., Sequence[float]]
    """Its corners, or points that bracket its bends: an integral over it needs cells between these."""
    ascending: str = ""
    """Groups of parameters that must not decrease, with commas between groups."""
    nonzero: str = ""
    open_left: str = ""
    """Parameters that may be -Inf. The degree then stays at 1 on that side."""
    open_right: str = ""
    """Likewise for Inf."""

    def check(self, values: Sequence[float]) -> None:
        """Raise ValueError unless `values` define a function of this family."""
        names = self.parameters.split()
        if len(values) != len(names):
            raise ValueError(f"takes {len(names)} parameters, [{self.parameters}], not {len(values)}; correct the list")
        given = dict(zip(names, values, strict=True))
        for name, value in given.items():
            may_be_infinite = self.open_left if value < 0 else self.open_right
            if isinf(value) and name not in may_be_infinite.split():
                raise ValueError(f"[{self.parameters}] cannot have {name} = {value}; give a finite number")
        for group in map(str.split, self.ascending.split(",")):
            if (row := [given[name] for name in group]) != sorted(row):
                raise ValueError(f"[{self.parameters}] needs {' <= '.join(group)}; put them in that order")
        for name in self.nonzero.split():
            if abs(given[name]) < 1e-100:
                raise ValueError(f"[{self.parameters}] has {name} = 0; give it another value")


# scikit-fuzzy's straight-sided terms cannot have an infinite corner, for an open shoulder.
def _ramp(x: Floats, a: float, b: float) -> Floats:
    if a == -inf:
        return np.ones_like(x, dtype=np.float64)
    return np.clip((x - a) / (b - a), 0.0, 1.0) if a < b else (x >= a).astype(np.float64)


def _trapezoid(x: Floats, a: float, b: float, c: float, d: float) -> Floats:
    return np.minimum(_ramp(x, a, b), _ramp(-x, -d, -c))


def _gauss(x: Floats, sigma: float, c: float) -> Floats:
    return np.asarray(gaussmf(x, c, sigma))


def _sigmoid(x: Floats, a: float, c: float) -> Floats:
    return np.asarray(sigmf(x, c, a))


def _s_curve(x: Floats, a: float, b: float) -> Floats:
    return np.asarray(smf(x, a, b)) if -inf < a < b else _ramp(x, a, b)


class _Polyline(Family):
    """Straight lines through any number of points, and level beyond the first and the last."""

    def check(self, values: Sequence[float]) -> None:
        x, degree = np.array(values[::2]), np.array(values[1::2])
        if not 2 <= len(x) == len(degree) <= _MOST_POINTS:
            raise ValueError(f"takes 2 to {_MOST_POINTS} pairs, [{self.parameters}]; correct the list")
        if not (np.isfinite(x).all() and (np.diff(x) > 0).all() and ((degree >= 0) & (degree <= 1)).all()):
            raise ValueError(f"[{self.parameters}] needs each x above the one before, and each y from 0 to 1")


def _some_corners(*pairs: float) -> Sequence[float]:
    """Many corners make a smooth curve, for which a few landmarks do."""
    x = pairs[::2]
    return x[:: 1 + len(x) // _MOST_LANDMARKS]


def _corners(*parameters: float) -> Sequence[float]:
    return parameters


def _around(width: float, centre: float) -> list[float]:
    return [centre + width * step for step in _LANDMARK_WIDTHS]


def _around_sigmoids(*pairs: float) -> list[float]:
    return [x for a, c in zip(pairs[::2], pairs[1::2], strict=True) if a for x in _around(2 / a, c)]


# The two-sided shapes are products of their sides because MATLAB lets the sides overlap, which scikit-fuzzy's
# gauss2mf and pimf refuse. Its dsigmf can go negative, where MATLAB takes the magnitude.
SHAPES = {
    "trimf": Family(
        "a b c",
        lambda x, a, b, c: _trapezoid(x, a, b, b, c),
        _corners,
        ascending="a b c",
        open_left="a",
        open_right="c",
    ),
    "trapmf": Family("a b c d", _trapezoid, _corners, ascending="a b, c d, a d", open_left="a b", open_right="c d"),
    "linsmf": Family("a b", _ramp, _corners, ascending="a b"),
    "linzmf": Family("a b", lambda x, a, b: 1 - _ramp(x, a, b), _corners, ascending="a b"),
    # MATLAB has no such shape. The name is fuzzylite's.
    "discretemf": _Polyline("x1 y1 x2 y2 ...", lambda x, *pairs: np.interp(x, pairs[::2], pairs[1::2]), _some_corners),
    "gaussmf": Family("sigma c", _gauss, _around, nonzero="sigma"),
    "gauss2mf": Family(
        "sigma1 c1 sigma2 c2",
        lambda x, s1, c1, s2, c2: _gauss(np.minimum(x, c1), s1, c1) * _gauss(np.maximum(x, c2), s2, c2),
        lambda s1, c1, s2, c2: _around(s1, c1) + _around(s2, c2),
        nonzero="sigma1 sigma2",
    ),
    "gbellmf": Family("a b c", gbellmf, lambda a, b, c: _around(a, c), nonzero="a"),
    "sigmf": Family("a c", _sigmoid, _around_sigmoids),
    "dsigmf": Family(
        "a1 c1 a2 c2", lambda x, a1, c1, a2, c2: np.abs(_sigmoid(x, a1, c1) - _sigmoid(x, a2, c2)), _around_sigmoids
    ),
    "psigmf": Family(
        "a1 c1 a2 c2", lambda x, a1, c1, a2, c2: _sigmoid(x, a1, c1) * _sigmoid(x, a2, c2), _around_sigmoids
    ),
    "smf": Family("a b", _s_curve, _corners, ascending="a b"),
    "zmf": Family("a b", lambda x, a, b: _s_curve(-x, -b, -a), _corners, ascending="a b"),
    "pimf": Family(
        "a b c d",
        lambda x, a, b, c, d: _s_curve(x, a, b) * _s_curve(-x, -d, -c),
        _corners,
        ascending="a b, c d, a d",
        open_left="a b",
        open_right="c d",
    ),
}

SUGENO_SHAPES = ("constant", "linear")
