"""Evaluating a rule base at many points at once."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import pairwise
from math import ceil

import numpy as np

from tuner.arrays import Floats, Ints
from tuner.fuzzy.membership import SHAPES
from tuner.fuzzy.operators import BY_AREA, BY_MAXIMUM, DEFUZZIFIERS, Operator, midpoints
from tuner.fuzzy.parts import ANY, Rule, Variable

_AREA_CELLS = 400
_MAXIMUM_CELLS = 1000
_CELLS_BETWEEN_LANDMARKS = 8
# Elements in a working array: rule strengths, to bound memory, and output sets, to stay in the processor's cache.
_STRENGTH_BLOCK = 2**19
_SET_BLOCK = 2**16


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
    marks = {x for term in variable.terms for x in SHAPES[term.shape].landmarks(*term.parameters) if low < x < high}
    pieces = [
        np.linspace(a, b, max(_CELLS_BETWEEN_LANDMARKS, ceil(cells * (b - a) / (high - low) - 1e-9)), endpoint=False)
        for a, b in pairwise(sorted({low, high, *marks}))
    ]
    return np.unique(np.concatenate([*pieces, [high]]))


def _distinct(levels: Floats) -> tuple[Floats, Ints]:
    """The distinct columns, which are few on a grid, and where each original went. np.unique is far slower at this."""
    order = np.lexsort(levels)
    ordered = levels[:, order]
    new = np.concatenate([[True], (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)])
    copies = np.empty(len(order), dtype=np.int64)
    copies[order] = np.cumsum(new) - 1
    return np.ascontiguousarray(ordered[:, new]), copies


class _MamdaniOutput:
    def __init__(
        self, variable: Variable, words: Sequence[str], implication: Operator, aggregation: Operator, defuzzifier: str
    ) -> None:
        self.implication, self.aggregation = implication, aggregation
        self.defuzzify = (BY_AREA | BY_MAXIMUM)[defuzzifier]
        self.middle = sum(variable.range) / 2
        edges = _cell_edges(variable, _AREA_CELLS if defuzzifier in BY_AREA else _MAXIMUM_CELLS)
        samples = midpoints(edges) if defuzzifier in BY_AREA else edges
        self.edges, self.samples = edges - self.middle, len(samples)
        # Each conclusion: the rules that draw it, where it is above zero, and its membership there.
        self.conclusions: list[tuple[list[int], slice, Floats]] = []
        for word, degree in sorted(_degrees(variable, set(words), samples).items()):
            if (inside := np.flatnonzero(degree)).size:
                support = slice(inside[0], inside[-1] + 1)
                rules = [number for number, other in enumerate(words) if other == word]
                # Under max, only the strongest of the rules that share a term shows.
                groups = [rules] if aggregation is np.maximum else [[number] for number in rules]
                self.conclusions += [(group, support, degree[support]) for group in groups]

    def __call__(self, strengths: Floats, points: Floats) -> Floats:
        if not self.conclusions:
            return np.full(strengths.shape[1], np.nan)
        levels, copies = _distinct(np.array([strengths[rules].max(axis=0) for rules, _, _ in self.conclusions]))
        offset = np.empty(levels.shape[1])
        step = max(1, _SET_BLOCK // self.samples)
        for start in range(0, len(offset), step):
            block = slice(start, start + step)
            sets = np.zeros((self.samples, len(offset[block])))
            for level, (_, support, degree) in zip(levels, self.conclusions, strict=True):
                if level[block].any():
                    sets[support] = self.aggregation(sets[support], self.implication(level[block], degree[:, None]))
            offset[block] = self.defuzzify(self.edges, sets.T)
        # A symmetric set must give the middle exactly, or a controller at rest would drift on the rounding error.
        offset[np.abs(offset) < 1e-14 * self.edges[-1]] = 0.0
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
        self.inputs, self.rules, self.connectives = inputs, rules, connectives
        with np.errstate(all="ignore"):
            self.outputs = [
                _SugenoOutput(variable, words, len(inputs), defuzzifier)
                if defuzzifier in DEFUZZIFIERS["sugeno"]
                else _MamdaniOutput(variable, words, implication, aggregation, defuzzifier)
                for variable, words in zip(outputs, zip(*(rule.then for rule in rules), strict=True), strict=True)
            ]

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
