"""State-space systems, and the operations on one of them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from tuner.arrays import Complexes, Floats

_RANK_TOLERANCE = 1e-9
"""A singular value below this share of the largest entry counts as zero."""
_SERIES_REACH, _SERIES_TERMS = 0.25, 10
"""For a matrix of this norm, so many terms of the exponential's series are right to 1e-13."""


class System(NamedTuple):
    """The matrices of a linear system. All four may have a leading axis, for a batch."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats

    @classmethod
    def of_rows(cls, step: Floats, output: Floats) -> System:
        """From the next states and the outputs, each as a matrix over [states; inputs]. See `stacked_signals`."""
        order = step.shape[-2]
        return cls(step[..., :order], step[..., order:], output[..., :order], output[..., order:])

    def item(self, index: Any) -> System:
        return System(*(matrix[index] for matrix in self))

    def scaled(self, inputs: Floats, outputs: Floats) -> System:
        """The system between signals divided by these scales."""
        return System(self.a, self.b * inputs, self.c / outputs[:, None], self.d * inputs / outputs[:, None])

    def in_units(self, states: Floats) -> System:
        """The same system, with each state divided by its unit."""
        return System(self.a * states / states[:, None], self.b / states[:, None], self.c * states, self.d)

    def at(self, s: complex | Complexes) -> Any:
        """The transfer matrix at one point; or of a single system, at each of several (points, 1, 1)."""
        return self.c @ np.linalg.solve(s * np.eye(self.a.shape[-1]) - self.a, self.b) + self.d

    def dual(self) -> System:
        return System(self.a.T, self.c.T, self.b.T, self.d.T)


def stacked_signals(*sizes: int) -> list[Floats]:
    """Signals of these sizes, each as the matrix that picks it out of all of them, one below the other."""
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))


def transpose(matrices: Any) -> Any:
    return np.swapaxes(matrices, -1, -2)


def unit_sizes(matrices: Floats, axis: int) -> Floats:
    """The largest magnitudes along an axis, with 1 in place of 0, to divide by."""
    sizes = np.abs(matrices).max(axis=axis, keepdims=True, initial=0.0)
    return np.where(sizes > 0, sizes, 1.0)


def equilibrated(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """The matrix with rows, then columns, scaled to a largest entry of 1; and the two sets of divisors."""
    rows = unit_sizes(matrix, axis=-1)
    columns = unit_sizes(matrix / rows, axis=-2)
    return matrix / rows / columns, rows, columns


def state_units(system: System) -> Floats:
    """Powers of two by which to divide the states, so that what drives each is as large as what it drives."""
    n = len(system.a)
    links = np.zeros((n + 1, n + 1))
    links[:n, :n] = system.a
    links[:n, n] = np.abs(system.b).sum(1)  # The last row and column stand for all that is outside.
    links[n, :n] = np.abs(system.c).sum(0)
    np.fill_diagonal(links, 0.0)
    _, (units, _) = linalg.matrix_balance(links, permute=False, separate=True)
    return np.asarray(units[:n] / units[n])


def hold(a: Floats, b: Floats, time: Any) -> tuple[Floats, Floats]:
    """The exact step x → Φx + Γu over `time`, with u held. Batches broadcast."""
    n, m = b.shape[-2:]
    top = np.concatenate([a, b], axis=-1) * np.asarray(time)[..., None, None]
    bottom = np.zeros((*top.shape[:-2], m, n + m))
    step = linalg.expm(np.concatenate([top, bottom], axis=-2))
    return step[..., :n, :n], step[..., :n, n:]


def mean_transition(a: Floats) -> Floats:
    """The mean of exp(a·t) over t from 0 to 1, for a batch of well-scaled matrices. `hold` does them one at a time."""
    sizes = np.abs(a).sum(axis=-1).max(axis=-1)
    halvings = np.maximum(np.frexp(sizes / _SERIES_REACH)[1], 0)[..., None, None]
    small = np.ldexp(a, -halvings)
    identity = np.eye(a.shape[-1])
    mean = identity + small / _SERIES_TERMS
    for term in range(_SERIES_TERMS - 1, 1, -1):
        mean = identity + small @ mean / term
    change = small @ mean  # exp(small) − I
    for doubling in range(halvings.max()):
        goes_on = doubling < halvings
        mean = np.where(goes_on, mean + change @ mean / 2, mean)
        change = np.where(goes_on, 2 * change + change @ change, change)
    return np.asarray(mean)


def _reachable(system: System) -> System:
    """The part that the inputs reach, by the orthogonal staircase."""
    basis = np.zeros((len(system.a), 0))
    fresh = system.b
    size = np.abs(fresh).max(initial=0.0)
    while fresh.size and basis.shape[1] < len(system.a):
        for _ in range(2):  # The second pass takes out the rounding errors of the first.
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, values, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, values > _RANK_TOLERANCE * size]
        basis = np.hstack([basis, directions])
        fresh = system.a @ directions
        size = np.abs(system.a).max()
    if basis.shape[1] >= len(system.a):
        return system
    return System(basis.T @ system.a @ basis, basis.T @ system.b, system.c @ basis, system.d)


def minimal(system: System) -> System:
    """Without the states that the inputs cannot move or the outputs cannot show."""
    return _reachable(_reachable(system).dual()).dual()


def _deflate(system: System) -> System:
    """A smaller system with the same finite zeros, whose d has full row rank (Emami-Naeini and Van Dooren)."""
    a, b, c, d = system
    tolerance = _RANK_TOLERANCE * max(np.abs(matrix).max(initial=0.0) for matrix in system)
    while d.shape[0]:
        rotation, values, _ = np.linalg.svd(d)
        rank = int((values > tolerance).sum())
        c, d = rotation.T @ c, rotation.T @ d
        _, values, directions = np.linalg.svd(c[rank:])
        fixed = int((values > tolerance).sum())
        c, d = c[:rank], d[:rank]
        if not fixed:
            break
        forced, free = directions[:fixed], directions[fixed:]
        c = np.vstack([forced @ a @ free.T, c @ free.T])
        d = np.vstack([forced @ b, d])
        a = free @ a @ free.T
        b = free @ b
    return System(a, b, c, d)


def zeros(system: System) -> Complexes:
    """The invariant zeros of a well-scaled system of any shape."""
    a, b, c, d = _deflate(_deflate(system).dual())
    return np.linalg.eigvals(a - b @ np.linalg.pinv(d) @ c).astype(complex)


def pade(delay: float, order: int) -> System:
    """A rational stand-in for a dead time, with one more pole than zeros so that it rolls off."""
    if delay <= 0:
        return System(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1)))
    # The Legendre form of the approximant, which stays well conditioned at high order.
    i, j = np.indices((order, order))
    weights = 2.0 * np.arange(order) + 1
    signs = (-1.0) ** np.arange(order)
    a = weights[:, None] * np.where(i < j, -1.0, (-1.0) ** (i - j + 1))
    return System(a / delay, (weights * signs)[:, None] / delay, np.ones((1, order)), np.zeros((1, 1)))


def series(first: System, second: System) -> System:
    return System(
        np.block([[first.a, np.zeros((len(first.a), len(second.a)))], [second.b @ first.c, second.a]]),
        np.vstack([first.b, second.b @ first.d]),
        np.hstack([second.d @ first.c, second.c]),
        second.d @ first.d,
    )


def side_by_side(systems: list[System]) -> System:
    return System(*(linalg.block_diag(*matrices) for matrices in zip(*systems, strict=True)))


def shift(samples: int) -> System:
    """A delay of whole samples."""
    # The input and then the states move on by one place, to become the states and then the output.
    moves = np.eye(samples + 1)
    return System(a=np.eye(samples, k=-1), b=moves[:-1, :1], c=moves[-1:, 1:], d=moves[-1:, :1])
