"""The two kernels of a closed loop. They are compiled apart, so that no pairing of them needs compiling.

Both share the bank of `Loop` signals. Each also has a bank of its own states and a bank of constants.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller, Signals
from tuner.jit.vector import Bank, compile_kernel
from tuner.plants.equations import Equations
from tuner.simulation.integrators import Integrator, at
from tuner.symbolic.tree import ONE, Expr, apply, array, dependents, elementwise, substitute, symbol, walk


class Loop:
    """The shared rows, in the order that the driver relies on."""

    def __init__(self, inputs: int, outputs: int, sensors: int) -> None:
        bank = Bank(0)
        self.r, self.y, self.u = bank.rows(outputs), bank.rows(sensors), bank.rows(inputs)
        self.movement, self.rest = bank.rows(1), bank.rows(sensors)


LENGTH = symbol("setting", "length")


def output_weight(index: int) -> Expr:
    return symbol("setting", index)


def _hoist(roots: list[Expr], variables: list[Expr]) -> tuple[list[Expr], list[Expr]]:
    """Multiply instead of dividing by a constant; return the roots and the largest constant parts under them."""
    varying, rewritten = dependents(roots, variables), dict[Expr, Expr]()
    for node in walk(roots):
        args = [rewritten[arg] for arg in node.args]
        if node.op == "div" and node in varying and node.args[1] not in varying:
            rewritten[node] = args[0] * (ONE / args[1])
        else:
            rewritten[node] = apply(node.op, *args) if args else node
    roots = [rewritten[root] for root in roots]
    varying = dependents(roots, variables)
    parts = [arg for node in walk(roots) if node in varying for arg in node.args] + roots
    return roots, list(dict.fromkeys(part for part in parts if part not in varying and part.op != "number"))


class PlantKernel:
    """One integration step, and what it adds to the cost by Simpson's rule.

    `constants` are the expressions whose values fill the bank of constants. The bank of states is in the order that
    the driver relies on: cost, roughness, time, the highest and lowest errors, the outputs at the step's start,
    middle and end, the sensed signals, the taps and the states.
    """

    def __init__(self, equations: Equations, integrator: Integrator, metric: str, loop: Loop) -> None:
        bank, p = Bank(1), len(equations.outputs)
        (cost, roughness, time), highest, lowest, outputs = bank.rows(3), bank.rows(p), bank.rows(p), bank.rows(3, p)
        sensed, taps, x = (bank.rows(len(part)) for part in (equations.sensed, equations.taps, equations.states))
        self.size = bank.size

        stages = (array(equations.states), integrator.middle, integrator.end)
        y = np.array([at(equations, equations.outputs, stage) for stage in stages])
        e = loop.r - y
        heights = (e * e if metric in ("ise", "itse") else abs(e)) @ array(map(output_weight, range(p)))
        if metric in ("itae", "itse"):
            heights = heights * array([time, time + LENGTH * 0.5, time + LENGTH])
        ends = heights[0] + heights[2]
        updates = [
            (x, integrator.end),
            (sensed, at(equations, equations.sensed, integrator.end)),
            (outputs, y),
            (cost, cost + (ends + 4 * heights[1]) * (LENGTH / 6)),
            # How far the integrand bends within a step bounds the error of both the quadrature and the states.
            (roughness, roughness + abs(ends - 2 * heights[1]) * LENGTH),
            (time, time + LENGTH),
            (highest, elementwise("max", highest, elementwise("max", e[1], e[2]))),
            (lowest, elementwise("min", lowest, elementwise("min", e[1], e[2]))),
        ]
        targets, values = ([item for pair in updates for item in np.ravel(pair[i])] for i in (0, 1))
        places = dict(zip(equations.states + equations.taps, [*x, *taps], strict=True))
        values, self.constants = _hoist(substitute(values, places), [*targets, *taps, *loop.r])
        places = dict(zip(self.constants, Bank(2).rows(len(self.constants)), strict=True))
        self.compiled = compile_kernel([(targets, substitute(values, places))])


_controller_kernels: dict[Hashable, Any] = {}


def controller_kernel(controller: Controller, gains: dict[str, Floats], memory: dict[str, Floats], loop: Loop) -> Any:
    """One sample of a controller. Its constants are each input's min, max, largest move and 1/scale; then `gains`."""
    shapes = tuple((name, value.shape[1:]) for name, value in [*gains.items(), *memory.items()])
    key = (controller.type, controller.structure, shapes, len(loop.r), len(loop.y), len(loop.u))
    if key not in _controller_kernels:
        states, constants = Bank(1), Bank(2)
        low, high, move, per_scale = constants.rows(4, len(loop.u))
        gain = {name: constants.rows(*value.shape[1:]) for name, value in gains.items()}
        old = {name: states.rows(*value.shape[1:]) for name, value in memory.items()}
        low, high = elementwise("max", low, loop.u - move), elementwise("min", high, loop.u + move)
        now = Signals(loop.r - loop.rest[: len(loop.r)], loop.y - loop.rest, loop.u, low, high)
        u, new = controller.law(gain, old, now)
        movement = loop.movement + abs(u - loop.u) @ per_scale
        updates = [(loop.u, u), (loop.movement, movement), *((old[name], value) for name, value in new.items())]
        _controller_kernels[key] = compile_kernel(updates)
    return _controller_kernels[key]
