"""A system's output as a controller gets it: from its formula, or from a table."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.fuzzy.formula import Formula, formula_of
from tuner.controllers.fuzzy.operators import midpoints
from tuner.controllers.fuzzy.system import FuzzySystem
from tuner.errors import InputError
from tuner.text import listed, quantity

# Cells on each side of the origin. The first count that is accurate is taken.
_EVEN_SIDES = (64, 128, 256)
_CROWDED_SIDES = (144, 256)
_TOLERANCE = 0.005
"""Of interpolation, as a share of the output's span."""
_FLAT = 0.1
"""A slope at the origin below this share of the steepest chord is a dead zone, and says nothing of the gain."""
_TINY_STEP = 1e-5
_CORNER = 0.1
"""At a corner, both inputs together give this share more or less than the sum of what each gives alone."""
_HOLE_GRID = 21
"""Even points along each input, besides the terms' corners."""


@dataclass(frozen=True, eq=False)
class Surface:
    """g(a, b) = f(origin + (a, b)) − f(origin), with the inputs held within their ranges.

    With a `formula`, the controller runs that, and the table only serves to find its gains. Without one, the
    controller interpolates the table bilinearly.

    With n cells on each side, node k = −n … n of an input lies at extent·k/n on an even table, and at extent·k·|k|/n²
    on a `crowded` one. A settling loop lives near the origin, where a min-max surface has a corner at every scale.
    An even table smooths that corner into a plane, so it is a controller in its own right; a crowded table follows
    the corner down, and stands for the inference of a system that has no formula.
    """

    values: Floats
    """g at the nodes, [first input, second input]; constant along the second axis for a system of one input."""
    low: Floats
    """(2,): the inputs' ranges, relative to the origin."""
    high: Floats
    origin: Floats
    """(2,): 0 where an input's range has 0 inside it, else the middle of the range."""
    rest: float
    """f(origin)."""
    slopes: Floats
    """(2,): of g along each input at the origin, on the steeper side; or its steepest chord where it is flat there."""
    crowded: bool
    formula: Formula | None
    accurate: bool
    """Whether the controller's g is within 0.5 % of the output's span. Across a jump, a table cannot be."""
    hole: str | None
    """A sentence on where no rule fires, if there is such a place."""
    hole_at_rest: bool
    """Whether no rule fires at the origin, where a settled loop stays."""

    @property
    def side(self) -> int:
        return len(self.values) // 2

    @property
    def extent(self) -> Floats:
        return np.maximum(-self.low, self.high)

    @property
    def keeps_its_corner(self) -> bool:
        """Whether the controller's g is far from any plane, however small its arguments. No table's is."""
        if self.formula is None or self.formula.inputs == 1:
            return False
        steps = _TINY_STEP * self.extent * np.array([[1, 0], [0, 1], [1, 1], [1, -1]])
        first, second, together, opposed = self.formula(*(self.origin + steps).T) - self.rest
        bend = max(abs(together - first - second), abs(opposed - first + second))
        return bool(bend > _CORNER * (abs(first) + abs(second)))


def _slope(axis: Floats, cut: Floats) -> float:
    chords = cut[axis != 0] / axis[axis != 0]
    middle = len(chords) // 2
    nearest = float(max(chords[middle - 1 : middle + 1], key=abs))
    steepest = float(max(chords, key=abs))
    return nearest if abs(nearest) > _FLAT * abs(steepest) else steepest


def _hole(system: FuzzySystem, origin: Floats, low: Floats, high: Floats) -> tuple[str | None, bool]:
    """Holes are looked for on a grid, and at each term's corners: there a missing rule leaves a single point."""
    axes = []
    for variable, centre, first, last in zip(system.inputs, origin, low, high, strict=False):
        corners = [x for term in variable.terms for x in term.landmarks]
        axes.append(np.unique(np.clip([centre, *corners, *np.linspace(first, last, _HOLE_GRID)], first, last)))
    points = np.array(np.meshgrid(*axes)).reshape(len(axes), -1)
    holes = points[:, np.isnan(system(*points))].T
    if not len(holes):
        return None, False
    distances = np.abs((holes - origin[: len(axes)]) / (high - low)[: len(axes)]).sum(axis=1)
    nearest = holes[distances.argmin()]
    place = listed(f"{variable.name} = {quantity(x)}" for variable, x in zip(system.inputs, nearest, strict=True))
    if distances.min() == 0:
        return f"The rule base has a hole at rest: no rule fires at {place}, where the loop must settle; add one.", True
    return f"The rule base has a hole: no rule fires at {place}, so the output falls to mid-range there.", False


@lru_cache(maxsize=16)
def tabulate(system: FuzzySystem, crowded: bool) -> Surface:
    """`crowded` is for exact inference. Where no rule fires the output is the middle of its range, as in MATLAB."""
    count = len(system.inputs)
    if count > 2 or len(system.outputs) > 1:
        raise InputError(
            f"the fuzzy system {system.name!r} has {count} input(s) and {len(system.outputs)} output(s); "
            "for a controller, give one with one or two inputs and one output."
        )
    bottom, top = system.outputs[0].range
    ranges = [variable.range for variable in system.inputs]
    if count == 1:
        ranges.append((-1.0, 1.0))  # A second input that changes nothing.
    low, high = np.array(ranges).T
    origin = np.where((low < 0) & (high > 0), 0.0, (low + high) / 2)
    formula = formula_of(system) if crowded else None

    def sample(axes: Floats) -> Floats:
        inside = np.clip(axes + origin[:, None], low[:, None], high[:, None])
        values = (formula or system)(*np.meshgrid(*inside, indexing="ij", sparse=True)[:count])
        filled = np.where(np.isnan(values), (bottom + top) / 2, values)
        return np.broadcast_to(filled, (axes.shape[1], axes.shape[1]))

    extent = np.maximum(origin - low, high - origin)
    for side in _CROWDED_SIDES if crowded else _EVEN_SIDES:
        nodes = np.linspace(-1, 1, 2 * side + 1)
        axes = extent[:, None] * nodes
        if crowded:
            axes = axes * np.abs(nodes)
        table = sample(axes)
        error = 0.0
        if formula is None:
            error = np.abs(midpoints(midpoints(table).T).T - sample(midpoints(axes.T).T)).max()
        accurate = bool(error <= _TOLERANCE * (top - bottom))
        if accurate:
            break
    rest = float(table[side, side])
    values = table - rest
    values.flags.writeable = False
    slopes = np.array([_slope(axes[0], values[:, side]), _slope(axes[1], values[side])])
    hole, hole_at_rest = _hole(system, origin, low, high)
    return Surface(
        values, low - origin, high - origin, origin, rest, slopes, crowded, formula, accurate, hole, hole_at_rest
    )
