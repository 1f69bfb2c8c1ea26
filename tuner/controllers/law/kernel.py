"""A law as the compiled loop takes it: rows of gains, rows of memory, and expressions in their elements."""

from typing import Any, NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.fuzzy import Surface
from tuner.controllers.law.flow import flow_of
from tuner.controllers.law.folding import fold
from tuner.controllers.law.numeric import values_of
from tuner.controllers.law.steps import Law
from tuner.controllers.law.terms import Term, varies
from tuner.kernel.symbolic.tree import ZERO, Exprs, array, clip, elementwise, number, walk

Rows = dict[str, Exprs]


class Signals(NamedTuple):
    """What a step law is given at one sample."""

    r: Exprs
    y: Exprs
    """The outputs' sensors, then any measured states."""
    last: Exprs
    """The inputs sent a sample ago."""
    low: Exprs
    """The inputs' limits at this sample, their rate limits included."""
    high: Exprs


def _surface_rows(surface: Surface) -> dict[str, Floats]:
    to_nodes = surface.side ** (1 + surface.crowded) / surface.extent
    return {"lowest": surface.low[None], "highest": surface.high[None], "to_nodes": to_nodes[None]}


def _locate(surface: Surface, gain: Rows, axis: int, value: Any) -> tuple[Any, Any]:
    """The table's cell that holds a value, and how far across the cell it lies.

    In units of `to_nodes`, node k lies at k, or on a crowded table at k·|k|.
    """
    at = clip(value, gain["lowest"][axis], gain["highest"][axis]) * gain["to_nodes"][axis]
    node = elementwise("sign", at) * elementwise("sqrt", abs(at)) if surface.crowded else at
    cell = clip(elementwise("floor", node), -surface.side, surface.side - 1)
    if surface.crowded:
        return cell, (at - cell * abs(cell)) / abs(2 * cell + 1)
    return cell, at - cell


def _interpolate(surface: Surface, gain: Rows, first: Any, second: Any = ZERO) -> Any:
    row, down = _locate(surface, gain, 0, first)
    column, across = _locate(surface, gain, 1, second)
    width = 2 * surface.side + 1
    centre = surface.side * width + surface.side
    position = row * width + column + centre

    def along_row(shift: int) -> Any:
        left = elementwise("lookup", position, shift)
        right = elementwise("lookup", position, shift + 1)
        return left + across * (right - left)

    upper = along_row(0)
    return upper + down * (along_row(width) - upper)


def _infer(surface: Surface, *arguments: Any) -> Any:
    assert surface.formula
    ranges = zip(arguments, surface.low, surface.high, surface.origin, strict=False)
    inputs = [clip(argument, low, high) + origin for argument, low, high, origin in ranges]
    return np.frompyfunc(surface.formula.of, len(inputs), 1)(*inputs) - surface.rest


def _operate(term: Term, args: list[Any]) -> Any:
    match term.op:
        case "number" | "spread":
            value = args[0] if args else number(term.value)
            return np.broadcast_to(np.asarray(value, dtype=object), term.axis.size) if term.axes else value
        case "indices":
            return list(term.indices)
        case "product":
            return args[0] @ args[1]
        case "pick":
            return args[0][args[1]]
        case "place":
            result = array(args[0])
            result[args[1]] = args[2]
            return result
        case "clip":
            return clip(*args)
        case "admitted":
            change, v, low, high = args
            return clip(change, elementwise("min", low - v, 0.0), elementwise("max", high - v, 0.0))
        case "if_less":
            first, second, then, otherwise = args
            holds = elementwise("max", elementwise("sign", second - first), 0.0)
            return holds * then + (1 - holds) * otherwise
    return elementwise(term.op, *args)


class KernelLaw:
    """Made once for each structure of controller. Whatever is the same at every sample becomes a row of gains."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self.flow = flow_of(law)
        self._u, *updates = fold([self.flow.u, *self.flow.updates.values()])
        self._updates = dict(zip(self.flow.updates, updates, strict=True))

        roots = [self._u, *updates]
        operands = [arg for term in walk(roots) if varies(term) for arg in term.args]
        fixed = [term for term in dict.fromkeys(operands + roots) if not varies(term)]
        gains = [term for term in fixed if any(part.op in ("constant", "identity") for part in walk([term]))]
        self._gain_names = {term: f"gain {position}" for position, term in enumerate(gains)}
        self._gain_terms = walk(gains)
        self._start_terms = walk(self.flow.start.values())

    def _values(self, terms: list[Term], controller: Any, sample_time: float, **signals: Floats) -> dict[Term, Any]:
        needed = [term.name for term in terms if term.op == "constant"]
        constants = {name: self.law.constants[name].get(controller, sample_time) for name in needed}
        return values_of(terms, constants | signals)

    def gains(self, controller: Any, sample_time: float, surface: Surface | None) -> dict[str, Floats]:
        values = self._values(self._gain_terms, controller, sample_time)
        rows = {}
        for term, name in self._gain_names.items():
            rows[name] = values[term] if term.axes else np.full((1, 1), values[term])
        return rows | _surface_rows(surface) if surface else rows

    def memory(self, controller: Any, y: Floats, u: Floats) -> dict[str, Floats]:
        candidates = controller.batch_shape[0]
        if 1 < len(y) < candidates:  # The lanes go through the plants again and again.
            y = np.resize(y, (candidates, y.shape[1]))
        # A starting value does not depend on the sample time, which the kernel does not give here.
        values = self._values(self._start_terms, controller, np.nan, y=y, last=u)
        return {name: values[term] for name, term in self.flow.start.items()}

    def step(self, gain: Rows, memory: Rows, now: Signals, surface: Surface | None) -> tuple[Exprs, Rows]:
        known: dict[Term, Any] = {term: gain[name] for term, name in self._gain_names.items()}

        def expression(term: Term) -> Any:
            if term in known:
                return known[term]
            args = [expression(arg) for arg in term.args]
            if term.op == "signal":
                known[term] = getattr(now, term.name)[: term.axis.size]
            elif term.op == "memory":
                known[term] = memory[term.name]
            elif term.op == "g" and surface:
                known[term] = _infer(surface, *args) if surface.formula else _interpolate(surface, gain, *args)
            else:
                known[term] = _operate(term, args)
            return known[term]

        return expression(self._u), {name: expression(term) for name, term in self._updates.items()}
