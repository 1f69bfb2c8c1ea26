"""From a membership function's samples, which scikit-fuzzy joins by straight lines, to a term."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.fuzzy.operators import midpoints
from tuner.controllers.fuzzy.parts import FuzzyTerm

_ROUNDING = 1e-9
_CLOSE = 1e-3
"""A named shape stands for the samples if its degree is within this of the lines between them."""
_DIGITS = 12
"""A corner is rounded to these, as a share of the range, so that 0.30000000000000004 is 0.3 and 1e-17 is 0."""


def _corners(x: Floats, degree: Floats) -> tuple[Floats, Floats]:
    """The samples without those that lie on a straight line between their neighbours."""
    between = degree[:-2] + (degree[2:] - degree[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    keep = np.concatenate([[True], np.abs(degree[1:-1] - between) > _ROUNDING, [True]])
    return x[keep], degree[keep]


def _side(x: Floats, degree: Floats) -> tuple[float, float]:
    """Where the line along a trapezoid's side is at 0 and at 1. The samples run from its outer end to its top."""
    sloping = np.flatnonzero((degree > _ROUNDING) & (degree < 1 - _ROUNDING))
    if len(sloping) > 1:
        first, last = sloping[0], sloping[-1] - (len(sloping) > 2)
    elif len(x) > 1:
        first, last = -2, -1
    else:
        return x[0], x[0]
    run = (x[last] - x[first]) / (degree[last] - degree[first])
    return x[first] - degree[first] * run, x[first] + (1 - degree[first]) * run


def _guesses(x: Floats, degree: Floats) -> Iterator[tuple[str, list[float]]]:
    top = np.flatnonzero(degree > degree.max() - _ROUNDING)
    a, b = _side(x[: top[0] + 1], degree[: top[0] + 1])
    d, c = _side(x[top[-1] :][::-1], degree[top[-1] :][::-1])
    yield "trimf", [a, b, d]
    yield "trapmf", [a, b, c, d]
    visible = degree > _CLOSE
    if visible.sum() > 2:
        parabola = np.polynomial.Polynomial.fit(x[visible], np.log(degree[visible]), 2)
        slope = parabola.deriv()
        yield "gaussmf", [np.sqrt(-1 / slope.deriv()(0.0)), *slope.roots().real]


def term_through(name: str, x: Floats, degree: Floats) -> FuzzyTerm:
    """A triangle, a trapezoid or a Gaussian where the samples show one; otherwise the lines between the samples."""
    digits = _DIGITS - int(np.ceil(np.log10(x[-1] - x[0])))
    checks = np.concatenate([x, midpoints(x)])
    with np.errstate(all="ignore"):
        for shape, parameters in _guesses(x, degree):
            with suppress(ValueError):  # A guess need not be a valid term.
                rounded = tuple(round(float(value), digits) + 0.0 for value in parameters)
                term = FuzzyTerm(name=name, shape=shape, parameters=rounded)
                inside = np.clip(checks, round(x[0], digits), round(x[-1], digits))
                if np.abs(term.degree(inside) - np.interp(checks, x, degree)).max() < _CLOSE:
                    return term
    pairs = np.column_stack(_corners(x, np.clip(degree, 0, 1)))
    return FuzzyTerm(name=name, shape="discretemf", parameters=tuple(pairs.ravel().tolist()))
