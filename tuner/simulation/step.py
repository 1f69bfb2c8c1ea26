"""One integration step as expressions: the new states, and what it adds to the cost and to the signs of error."""

from typing import Any

import numpy as np

from tuner.kernel.symbolic.tree import ZERO, Expr, Exprs, array, elementwise, symbol
from tuner.plants.equations import Equations
from tuner.simulation.integrators import Integrator, with_states
from tuner.simulation.layout import Layout

STEP_LENGTH = symbol("setting", "length")
_BEND_OF_A_SQUARE = 1 / 4
"""The square of a wave has twice its frequency, and so bends four times as much. Only this share of it counts."""


def output_weight(index: int) -> Expr:
    return symbol("setting", index)


def _six_means(start: Exprs, middle: Exprs, end: Exprs) -> Any:
    """Six times the mean of the parabola through three values: Simpson's rule."""
    return start + end + 4 * middle


def _six_means_of_size(start: Exprs, middle: Exprs, end: Exprs) -> Any:
    """Likewise of its absolute value, whose corner Simpson's rule would miss. The step is cut where the chord is 0."""
    fall = start - end
    bend = start + end - 2 * middle
    # With 0 as the first operand, a level chord's 0/0 gives 0.
    cut = elementwise("min", elementwise("max", 0.0, start / fall), 1.0)
    before_cut = cut * (start + cut * (cut * bend * (2 / 3) - bend - fall * 0.5))
    return abs(_six_means(start, middle, end) - 12 * before_cut)


def step(
    equations: Equations, integrator: Integrator, metric: str, layout: Layout, recorded: bool
) -> list[tuple[Any, Any]]:
    """The rows that it changes, each with its new value."""
    rows = layout.plant
    states = array(equations.states)
    stages = (states, integrator.middle, integrator.before_end)
    outputs = np.array([with_states(equations, equations.outputs, stage) for stage in stages])
    errors = layout.loop.setpoints.symbols - outputs
    weights = array(map(output_weight, range(len(equations.outputs))))
    highest, lowest = rows.highest_errors.symbols, rows.lowest_errors.symbols
    changes: list[tuple[Any, Any]] = [
        (rows.states.symbols, integrator.end),
        (rows.sensed.symbols, with_states(equations, equations.sensed, integrator.end)),
        (highest, elementwise("max", elementwise("max", errors[1], errors[2]), highest)),
        (lowest, elementwise("min", elementwise("min", errors[1], errors[2]), lowest)),
    ]
    if recorded:
        changes += [(rows.outputs.symbols, outputs), (rows.extra_outputs.symbols, array(equations.extra_outputs))]

    def add(total: Expr, terms: Exprs, factors: Exprs) -> None:
        changes.append((total, sum(terms * factors, start=total)))

    squared = metric in ("ise", "itse")
    integrand = errors * errors if squared else errors
    if metric in ("itae", "itse"):
        time = rows.time.symbols.item()
        integrand = integrand * array([time, time + STEP_LENGTH * 0.5, time + STEP_LENGTH])[:, None]
        changes.append((time, time + STEP_LENGTH))
    start, middle, end = integrand
    six_means = _six_means(start, middle, end) if squared else _six_means_of_size(start, middle, end)
    add(rows.cost.symbols.item(), six_means, weights * (STEP_LENGTH / 6))
    bend_share = STEP_LENGTH * (_BEND_OF_A_SQUARE if squared else 1)
    add(rows.roughness.symbols.item(), abs(start + end - 2 * middle), weights * bend_share)

    inexact = np.flatnonzero([doubt is not ZERO for doubt in integrator.doubt])
    if len(inexact):
        add(rows.error_travel.symbols.item(), abs(errors[0] - errors[2]), weights)
    for sums, sizes in ((rows.squared_doubts, integrator.doubt), (rows.squared_moves, integrator.end - states)):
        changes.append((sums.symbols[inexact], (sums.symbols + sizes * sizes)[inexact]))
    return changes
