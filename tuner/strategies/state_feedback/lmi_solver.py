"""Chilali and Gahinet's inequalities for poles in a region, for several plants with one Lyapunov matrix."""

import warnings
from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from tuner.arrays import Complexes, Floats
from tuner.strategies.state_feedback.lmi_region import Region

_MARGIN = 0.01
"""The solver's inequalities are not strict, so it is given a region at least this much smaller."""
_FIRST_PLANTS = 3
"""A solve starts with this many of the plants."""
_MOST_JOINING = 4
"""Of the inequalities that an answer breaks, this many join the next solve."""
_VIOLATION = 1e-7
_SMALL_LYAPUNOV = 1e-6
"""The weight on the Lyapunov matrix's size. It keeps that finite where the regulator itself is a solution."""


class NoGain(Enum):
    """Why a solve gave no gain, with the cure. The outcome that tells the most comes first."""

    INFEASIBLE = "The LMI is infeasible: no gain puts every pole in the region. Widen the region, or use lqi."
    INACCURATE = (
        "The LMI solver's answer is too inaccurate to put every pole in the region, though such a gain may exist. "
        "Give the signals a `scale`, or bring `decay` and `radius` nearer to the plant's own speed."
    )
    FAILED = (
        "The LMI solver failed without an answer, so it is not known whether a gain puts every pole in the region. "
        "Use lqi, which needs no such solver, or leave the plant's fastest lags out."
    )


class Plants(NamedTuple):
    """dx/dt = a·x + b·u for several plants in the same state coordinates. The cost is that of the first."""

    a: Floats
    """(plants, states, states)."""
    b: Floats
    """(plants, states, inputs)."""

    def poles(self, gain: Floats) -> Complexes:
        """(plants, states), under u = −gain·x. A batch of gains adds a leading axis."""
        return np.linalg.eigvals(self.a - self.b @ gain[..., None, :, :]).astype(complex)


class Solution(NamedTuple):
    gain: Floats
    """(inputs, states)."""
    lyapunov: Floats
    """The one matrix with which the inequalities hold for every plant."""


def blend(solutions: Sequence[Solution], shares: Floats) -> Floats:
    """Gains (batch, inputs, states) between solutions for one region, from `shares` (batch, solutions) of 0 or more.

    The inequalities are linear in the Lyapunov matrix and in the gain times it. So a mixture of those solves them too.
    """
    first = solutions[0].lyapunov
    alike = [item.lyapunov * len(first) / np.trace(np.linalg.solve(first, item.lyapunov)) for item in solutions]
    lyapunov = np.tensordot(shares, np.array(alike), 1)
    products = np.tensordot(shares, np.array([x @ item.gain.T for x, item in zip(alike, solutions, strict=True)]), 1)
    return np.linalg.solve(lyapunov, products).swapaxes(-1, -2)


def _modal_coordinates(closed: Floats, b: Floats) -> tuple[Floats, Floats]:
    """A real basis of a stable loop's modes, as columns; and the size of each one's pole."""
    poles, modes = np.linalg.eig(closed)
    modes = np.where(poles.imag >= 0, modes.real, modes.imag)
    # A mode's size is still free: make the inputs reach each equally, and a pair's two halves alike.
    reach = np.linalg.norm(np.linalg.solve(modes, b), axis=1)
    reach = np.sqrt(np.isclose(poles[:, None], poles.conj(), rtol=1e-9, atol=0) @ reach**2 + reach**2)
    return modes * np.maximum(reach / np.sqrt(np.abs(poles)), 1e-9), np.abs(poles)


def _in_region(moved: Any, x: Any, region: Region, rates: Floats) -> list[Any]:
    """For one plant's decay, cone and radius. `moved` is its closed loop's matrix times the Lyapunov matrix `x`."""
    import cvxpy as cp

    even = moved + moved.T
    odd = moved - moved.T
    cosine = region.damping
    sine = np.sqrt(1 - cosine**2)
    twice = np.kron(np.eye(2), rates)
    return [
        rates @ (even + 2 * region.decay * x) @ rates << 0,
        twice @ cp.bmat([[sine * even, cosine * odd], [-cosine * odd, sine * even]]) @ twice << 0,
        cp.bmat([[x, moved / region.radius], [moved.T / region.radius, x]]) >> 0,
    ]


def _minimise(cost: Any, constraints: list[Any]) -> NoGain | None:
    """Leaves the answer in the variables, or says why there is none."""
    import cvxpy as cp

    programme = cp.Problem(cp.Minimize(cost), constraints)
    try:
        with warnings.catch_warnings():
            # CVXPY warns of an inaccurate answer. The status says the same, and is read below.
            warnings.simplefilter("ignore", UserWarning)
            programme.solve(solver=cp.CLARABEL, max_threads=1)
    except (cp.SolverError, np.linalg.LinAlgError):
        return NoGain.FAILED
    if programme.status == cp.INFEASIBLE:
        return NoGain.INFEASIBLE
    if cost.value is None:
        return NoGain.INACCURATE if programme.status in cp.settings.INACCURATE else NoGain.FAILED
    return None


def _minimise_for_all(cost: Any, shared: list[Any], by_plant: list[list[Any]]) -> NoGain | None:
    """Most inequalities hold by themselves, and need no place in the solver. They are checked afterwards.

    It starts with the decay alone, whose inequality takes a twentieth of the time of the cone's or the radius's.
    """
    constraints = shared + [plant[0] for plant in by_plant[:_FIRST_PLANTS]]
    waiting = [item for plant in by_plant[:_FIRST_PLANTS] for item in plant[1:]]
    waiting += [item for plant in by_plant[_FIRST_PLANTS:] for item in plant]
    while not (failure := _minimise(cost, constraints)):
        violations = [float(inequality.violation()) for inequality in waiting]
        worst = [index for index in np.argsort(violations)[::-1][:_MOST_JOINING] if violations[index] > _VIOLATION]
        if not worst:
            break
        constraints += [waiting[index] for index in worst]
        waiting = [item for index, item in enumerate(waiting) if index not in worst]
    return failure


def solve(plants: Plants, region: Region, regulator: Floats, r: Floats, margin: float = _MARGIN) -> Solution | NoGain:
    """The gain with every plant's poles in the region, and the lowest bound on the first plant's quadratic cost.

    `regulator` is that cost's Riccati gain, and `r` (inputs,) its weights on the inputs. Any other gain costs more by
    the weighted square of the difference between their inputs, so that is what is bounded.

    It is solved for the change from the regulator, in that loop's modal coordinates. There the identity certifies the
    regulator's own poles exactly, so the one Lyapunov matrix costs a single plant nothing.
    """
    import cvxpy as cp

    modes, sizes = _modal_coordinates(plants.a[0] - plants.b[0] @ regulator, plants.b[0])
    closed = np.linalg.solve(modes, (plants.a - plants.b @ regulator) @ modes)
    reached = np.linalg.solve(modes, plants.b)
    rates = np.diag(1 / np.sqrt(sizes))  # Brings slow and fast modes to one size in each inequality.
    m, n = regulator.shape

    x = cp.Variable((n, n), symmetric=True)  # The Lyapunov matrix.
    y = cp.Variable((m, n))  # The change in the gain, times x.
    z = cp.Variable((m, m), symmetric=True)  # A bound on the added cost.
    moved = [a @ x - b @ y for a, b in zip(closed, reached, strict=True)]
    roots = np.diag(np.sqrt(r))
    size = np.linalg.norm(roots @ regulator @ modes, 2) or 1.0
    difference = roots @ y / size
    cost_bound = [
        rates @ (moved[0] + moved[0].T - closed[0] - closed[0].T) @ rates << 0,
        cp.bmat([[z, difference], [difference.T, x]]) >> 0,
    ]
    # The plants that differ most from the first are the likeliest to bind.
    distances = np.linalg.norm(rates @ (closed[1:] - closed[0]) @ rates, axis=(1, 2))
    by_plant = [_in_region(moved[i], x, region.shrunk(margin), rates) for i in (0, *1 + np.argsort(-distances))]
    if failure := _minimise_for_all(cp.trace(z) + _SMALL_LYAPUNOV * cp.trace(x) / n, cost_bound, by_plant):
        return failure

    # The poles decide, whatever the solver thinks of its answer.
    try:
        gain = regulator + y.value @ np.linalg.inv(modes @ x.value)
    except np.linalg.LinAlgError:
        return NoGain.INACCURATE
    if np.isfinite(gain).all() and region.holds(plants.poles(gain)):
        return Solution(gain, modes @ x.value @ modes.T)
    return NoGain.INACCURATE
