"""Evaluating a rule base at many points at once."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats, Ints
from tuner.controllers.fuzzy.operators import BY_AREA, BY_MAXIMUM, DEFUZZIFIERS, Operator, midpoints
from tuner.controllers.fuzzy.parts import ANY, Rule, Variable

# Cells over an output's range. A maximum is placed only to the nearest edge, so it needs more than an area does.
_AREA_CELLS = 400
_MAXIMUM_CELLS = 1000
_CELLS_BETWEEN_LANDMARKS = 8
# Elements in a working array: rule strengths, to bound memory, and output sets, to stay in the processor's cache.
_STRENGTH_BLOCK = 2**19
_SET_BLOCK = 2**16
_ROUNDING = 1e-14
"""As a share of half the output's range."""


def _degrees(variable: Variable, words: set[str], x: Floats) -> dict[str, Floats]:
    """The membership of `x` in each term, or negated term, that `words` names."""
    indices = variable.indices()
    degrees = {}
    for word in words - {ANY}:
        degree = variable.terms[abs(indices[word]) - 1].degree(x)
        degrees[word] = degree if indices[word] > 0 else 1 - degree
    return degrees


def _cell_edges(variable: Variable, cells: int) -> Floats:
    """Cells over the range that meet at every term's corners, so that steep and narrow terms are resolved too."""
    low, high = variable.range
    marks = {x for term in variable.terms for x in term.landmarks if low < x < high}
    pieces = []
    for start, end in pairwise(sorted({low, high, *marks})):
        fair_count = ceil(cells * (end - start) / (high - low) - 1e-9)  # Rounding must not add a cell.
        pieces.append(np.linspace(start, end, max(_CELLS_BETWEEN_LANDMARKS, fair_count), endpoint=False))
    return np.unique(np.concatenate([*pieces, [high]]))


def _distinct(levels: Floats) -> tuple[Floats, Ints]:
    """The distinct columns, which are few on a grid, and where each original went. np.unique is far slower at this."""
    order = np.lexsort(levels)
    ordered = levels[:, order]
    new = np.concatenate([[True], (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)])
    copies = np.empty(len(order), dtype=np.int64)
    copies[order] = np.cumsum(new) - 1
    return np.ascontiguousarray(ordered[:, new]), copies


class _Conclusion(NamedTuple):
    rules: list[int]
    """Those that draw it."""
    support: slice
    """The samples at which it is above zero."""
    degree: Floats
    """Its membership there."""


class _MamdaniOutput:
    def __init__(
        self, variable: Variable, words: Sequence[str], implication: Operator, aggregation: Operator, defuzzifier: str
    ) -> None:
        self.implication = implication
        self.aggregation = aggregation
        self.defuzzify = (BY_AREA | BY_MAXIMUM)[defuzzifier]
        self.middle = sum(variable.range) / 2
        edges = _cell_edges(variable, _AREA_CELLS if defuzzifier in BY_AREA else _MAXIMUM_CELLS)
        samples = midpoints(edges) if defuzzifier in BY_AREA else edges
        self.edges = edges - self.middle
        self.sample_count = len(samples)
        self.conclusions: list[_Conclusion] = []
        for word, degree in sorted(_degrees(variable, set(words), samples).items()):
            if (inside := np.flatnonzero(degree)).size:
                support = slice(inside[0], inside[-1] + 1)
                rules = [number for number, other in enumerate(words) if other == word]
                # Under max, only the strongest of the rules that share a term shows.
                groups = [rules] if aggregation is np.maximum else [[number] for number in rules]
                self.conclusions += [_Conclusion(group, support, degree[support]) for group in groups]

    def __call__(self, strengths: Floats, points: Floats) -> Floats:
        if not self.conclusions:
            return np.full(strengths.shape[1], np.nan)
        all_levels = np.array([strengths[conclusion.rules].max(axis=0) for conclusion in self.conclusions])
        levels, copies = _distinct(all_levels)
        offset = np.empty(levels.shape[1])
        step = max(1, _SET_BLOCK // self.sample_count)
        for start in range(0, len(offset), step):
            block = slice(start, start + step)
            sets = np.zeros((self.sample_count, len(offset[block])))
            for level, (_, support, degree) in zip(levels, self.conclusions, strict=True):
                if level[block].any():
                    sets[support] = self.aggregation(sets[support], self.implication(level[block], degree[:, None]))
            offset[block] = self.defuzzify(self.edges, sets.T)
        # A symmetric set must give the middle exactly, or a controller at rest would drift on the rounding error.
        offset[np.abs(offset) < _ROUNDING * self.edges[-1]] = 0.0
        return self.middle + offset[copies]


class _SugenoOutput:
    def __init__(self, variable: Variable, words: Sequence[str], inputs: int, defuzzifier: str) -> None:
        self.average = defuzzifier == "wtaver"
        self.rules = [number for number, word in enumerate(words) if word != ANY]
        parameters = {term.name: term.parameters for term in variable.terms}
        self.coefficients = np.zeros((len(self.rules), inputs + 1))
        for row, number in zip(self.coefficients, self.rules, strict=True):
            given = parameters[words[number]]
            row[-len(given) :] = given

    def __call__(self, strengths: Floats, points: Floats) -> Floats:
        weights = strengths[self.rules]
        slopes, constants = self.coefficients[:, :-1], self.coefficients[:, -1:]
        total = (weights * (slopes @ points + constants)).sum(axis=0)
        fired = weights.sum(axis=0)
        return np.where(fired > 0, total / fired if self.average else total, np.nan)


class Engine:
    """A validated rule base, with everything that does not depend on the inputs worked out."""

    def __init__(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        rules: Sequence[Rule],
        *,
        connectives: Mapping[str, Operator],
        implication: Operator,
        aggregation: Operator,
        defuzzifier: str,
    ) -> None:
        self.inputs = inputs
        self.rules = rules
        self.connectives = connectives
        self.outputs: list[_SugenoOutput | _MamdaniOutput] = []
        with np.errstate(all="ignore"):
            for position, variable in enumerate(outputs):
                words = [rule.then[position] for rule in rules]
                if defuzzifier in DEFUZZIFIERS["sugeno"]:
                    self.outputs.append(_SugenoOutput(variable, words, len(inputs), defuzzifier))
                else:
                    self.outputs.append(_MamdaniOutput(variable, words, implication, aggregation, defuzzifier))

    def __call__(self, *arrays: Floats) -> list[Floats]:
        """An array for each output, from an array for each input. All have one shape."""
        results = [np.empty(arrays[0].shape) for _ in self.outputs]
        step = _STRENGTH_BLOCK // (len(self.rules) + sum(len(variable.terms) for variable in self.inputs))
        # Exponentials overflow to the right limit, and 0/0 is how "no rule fires" arises.
        with np.errstate(all="ignore"):
            for start in range(0, arrays[0].size, step):
                block = slice(start, start + step)
                points = np.array([array.flat[block] for array in arrays])
                strengths = self._strengths(points)
                for result, output in zip(results, self.outputs, strict=True):
                    result.flat[block] = output(strengths, points)
        return results

    def _strengths(self, points: Floats) -> Floats:
        """How strongly each rule fires: (rules, n) from (inputs, n)."""
        degrees = [
            _degrees(variable, {rule.when[position] for rule in self.rules}, points[position])
            for position, variable in enumerate(self.inputs)
        ]
        strengths = np.empty((len(self.rules), points.shape[1]))
        for row, rule in zip(strengths, self.rules, strict=True):
            conditions = (degree[word] for degree, word in zip(degrees, rule.when, strict=True) if word != ANY)
            row[:] = rule.weight * reduce(self.connectives[rule.connective], conditions)
        strengths[:, np.isnan(points).any(axis=0)] = 0.0
        return strengths
