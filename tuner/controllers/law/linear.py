"""A law's linear form: its slopes at rest, with the limits far away."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.fuzzy import Surface
from tuner.controllers.law.flow import Flow
from tuner.controllers.law.numeric import placed, value_of
from tuner.controllers.law.steps import Law
from tuner.controllers.law.terms import Term
from tuner.plants.linear.system import System, stacked_signals, transpose, unit_sizes

RANK_TOLERANCE = 1e-12
"""Below this, a singular value of a matrix whose rows and columns are scaled to 1 counts as zero."""

# The partial derivatives of each operation, from its operands' values.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda a, b: (1.0, 1.0),
    "sub": lambda a, b: (1.0, -1.0),
    "mul": lambda a, b: (b, a),
    "div": lambda a, b: (1 / b, -a / b**2),
    "neg": lambda a: (-1.0,),
    "abs": lambda a: (np.sign(a),),
    "sign": lambda a: (0.0,),
    "min": lambda a, b: (a <= b, a > b),
    "max": lambda a, b: (a >= b, a < b),
    "clip": lambda x, low, high: ((low <= x) & (x <= high), x < low, x > high),
    "if_less": lambda a, b, then, otherwise: (0.0, 0.0, a < b, a >= b),
    "admitted": lambda change, v, low, high: (1.0, 0.0, 0.0, 0.0),
}


def _slope(term: Term, values: list[Any], slopes: list[Any], surface: Surface | None) -> Any:
    """(batch or 1, elements, variables), from those of the operands. None stands for that of a constant."""
    match term.op:
        case "product":
            return values[0] @ slopes[1]
        case "pick":
            return slopes[0][:, values[1]]
        case "place":
            width = next(slope for slope in slopes if slope is not None).shape[-1]
            base = np.zeros((1, term.axis.size, width)) if slopes[0] is None else slopes[0]
            return placed(base, values[1], np.zeros((1, 1, 1)) if slopes[2] is None else slopes[2])
    partials = surface.slopes if term.op == "g" and surface else _PARTIALS[term.op](*values)
    pairs = zip(partials, slopes, strict=False)
    return sum(np.asarray(partial, dtype=float)[..., None] * slope for partial, slope in pairs if slope is not None)


def _without_unreached_integrators(a: Floats, b: Floats) -> Floats:
    """`a` with each pole at 1 that the inputs cannot move put at 0. The response from the inputs stays the same."""
    order = a.shape[-1]
    for _ in range(order):
        pencil = np.nan_to_num(np.concatenate([a - np.eye(order), b], axis=2))
        pencil = pencil / unit_sizes(pencil, axis=1)
        rows = unit_sizes(pencil, axis=2)
        directions, values, _ = np.linalg.svd(pencil / rows, full_matrices=False)
        unreached = directions * (values < RANK_TOLERANCE)[:, None, :]
        if not unreached.any():
            break
        a = a - rows * (unreached @ transpose(unreached)) / transpose(rows)
    return a


def _without_spare_states(system: System) -> System:
    """A spare integrator would be a pole at 1 that no feedback moves, and would make a sound loop look unstable."""
    a, b, c, d = system
    read = a.any(axis=(0, 1)) | c.any(axis=(0, 1))
    a, b, c = a[:, read][:, :, read], b[:, read], c[:, :, read]
    a = _without_unreached_integrators(a, b)
    a = transpose(_without_unreached_integrators(transpose(a), transpose(c)))
    return System(a, b, c, d)


def linearise(law: Law, flow: Flow, batch: Any, sample_time: float) -> System:
    """For a batch of controllers: the sampled systems from [r; y] to u."""
    states = {name: term.axis.size for name, term in flow.updates.items()} | {"last": law.inputs.size}
    sizes = states | {"r": law.outputs.size, "y": law.sensors.size}
    width = sum(sizes.values())
    own_slopes = dict(zip(sizes, stacked_signals(*sizes.values()), strict=True))

    leaves = {name: constant.get(batch, sample_time) for name, constant in law.constants.items()}
    leaves |= {name: np.zeros((1, size)) for name, size in sizes.items()}
    leaves |= {"low": np.full((1, law.inputs.size), -np.inf), "high": np.full((1, law.inputs.size), np.inf)}
    values: dict[Term, Any] = {}
    slopes: dict[Term, Any] = {}
    with np.errstate(all="ignore"):
        for term in flow.terms:
            args = [values[arg] for arg in term.args]
            values[term] = 0 * args[0] if term.op == "g" else value_of(term, args, leaves)
            if term.op in ("signal", "memory") and term.name in own_slopes:
                slopes[term] = own_slopes[term.name][None, : term.axis.size]
            elif any(arg in slopes for arg in term.args):
                slopes[term] = _slope(term, args, [slopes.get(arg) for arg in term.args], batch.surface)

    def rows(term: Term) -> Floats:
        return np.broadcast_to(slopes.get(term, 0.0), (*batch.batch_shape, term.axis.size, width))

    u = rows(flow.u)
    step = np.concatenate([*map(rows, flow.updates.values()), u], axis=1)
    return _without_spare_states(System.of_rows(step, u))
