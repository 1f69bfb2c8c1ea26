"""The operators that combine degrees of membership, and the ways of turning a fuzzy set into a number."""

from collections.abc import Callable

import numpy as np

from tuner.arrays import Bools, Floats

Operator = Callable[[Floats, Floats], Floats]

_TINY = np.finfo(np.float64).tiny
_ROUNDING = 1e-12
"""Areas or heights that differ by less than this share are equal."""


def _hamacher_product(a: Floats, b: Floats) -> Floats:
    return a * b / np.maximum(a + b - a * b, _TINY)


CONJUNCTIONS: dict[str, Operator] = {
    "min": np.minimum,
    "prod": np.multiply,
    "bounded_difference": lambda a, b: np.maximum(a + b - 1, 0.0),
    "einstein_product": lambda a, b: a * b / (2 - (a + b - a * b)),
    "hamacher_product": _hamacher_product,
    "drastic_product": lambda a, b: np.where(np.maximum(a, b) == 1, np.minimum(a, b), 0.0),
}

DISJUNCTIONS: dict[str, Operator] = {
    "max": np.maximum,
    "probor": lambda a, b: a + b - a * b,
    "sum": np.add,
    "bounded_sum": lambda a, b: np.minimum(a + b, 1.0),
    "einstein_sum": lambda a, b: (a + b) / (1 + a * b),
    "hamacher_sum": lambda a, b: 1 - _hamacher_product(1 - a, 1 - b),
    "drastic_sum": lambda a, b: np.where(np.minimum(a, b) == 0, np.maximum(a, b), 1.0),
}

SPELLINGS = {
    "minimum": "min",
    "maximum": "max",
    "product": "prod",
    "algebraic_product": "prod",
    "algebraic_sum": "probor",
    "unbounded_sum": "sum",
    "hamasher_product": "hamacher_product",  # as jfuzzylite writes it
}


def midpoints(edges: Floats) -> Floats:
    """The centres of the cells between `edges`."""
    return (edges[:-1] + edges[1:]) / 2


def _centroid(edges: Floats, sets: Floats) -> Floats:
    widths = np.diff(edges)
    return (sets @ (widths * midpoints(edges))) / (sets @ widths)


def _bisector(edges: Floats, sets: Floats) -> Floats:
    areas = sets * np.diff(edges)
    running = np.cumsum(areas, axis=1)
    rows = np.arange(len(sets))

    def reaching(share: float) -> Floats:
        target = share * running[:, -1]
        cell = np.argmax(running >= target[:, None], axis=1)
        return np.asarray(edges[cell + 1] - (running[rows, cell] - target) / sets[rows, cell])

    # Any point in a gap between two equal areas halves the set; its middle keeps a symmetric system symmetric.
    return (reaching(0.5 - _ROUNDING) + reaching(0.5 + _ROUNDING)) / 2


def _highest(sets: Floats) -> Bools:
    return np.asarray(sets > sets.max(axis=1, keepdims=True) * (1 - _ROUNDING))


def _mean_of_maximum(edges: Floats, sets: Floats) -> Floats:
    top = _highest(sets)
    plateaus = top[:, :-1] & top[:, 1:]
    middle_of_plateaus = _centroid(edges, plateaus.astype(np.float64))
    mean_of_peaks = top @ edges / top.sum(axis=1)
    return np.where(plateaus.any(axis=1), middle_of_plateaus, mean_of_peaks)


# Each takes cell edges and one set a row: sampled at the cells' centres for an area, at their edges for a maximum.
# An empty set gives nan.
BY_AREA: dict[str, Operator] = {"centroid": _centroid, "bisector": _bisector}
BY_MAXIMUM: dict[str, Operator] = {
    "mom": _mean_of_maximum,
    "som": lambda edges, sets: np.fmin.reduce(np.where(_highest(sets), edges, np.nan), axis=1),
    "lom": lambda edges, sets: np.fmax.reduce(np.where(_highest(sets), edges, np.nan), axis=1),
}

DEFUZZIFIERS = {"mamdani": (*BY_AREA, *BY_MAXIMUM), "sugeno": ("wtaver", "wtsum")}
