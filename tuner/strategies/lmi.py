"""Pole placement by linear matrix inequalities: the lowest bound on a quadratic cost with every pole in a region.

A solve costs as much as thousands of simulations. So the weights are searched on the Riccati equation, which gives
the same gain wherever the region does not bind, and only a few regions are then solved for.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from tuner.arrays import Complexes, Floats
from tuner.assessment.problem import Problem
from tuner.document import PoleRegion
from tuner.errors import NotApplicableError
from tuner.search import Found, Search, Settings
from tuner.spec.fields import Number, Positive
from tuner.strategies.base import Design, Strategy
from tuner.strategies.quadratic import Quadratic, QuadraticOptions, single

_MARGIN = 0.01
"""The solver's inequalities are not strict, so it is given a region this much smaller."""
_LARGE = 16
"""States beyond which a solve takes seconds, so that only one region is tried."""
_ROOMS = (0.02, 0.08)
"""The shares of the limits that the regulator leaves free, in turn."""
_CAUTIONS = (1.2, 4.0, 20.0, 100.0)
"""Factors on the inputs' weight, which are tried in turn until a design is within the limits."""
_LEAST_RADIUS = 4
"""In multiples of the decay. A radius that the user did not give leaves the poles this much room."""
_LEAST_SPAN = 10
"""A decay that the user did not give is at most the radius over this."""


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


class LmiOptions(QuadraticOptions):
    decay: Positive | None = None
    """Every pole's real part is below −decay, in radians per time unit. Default: searched."""
    damping: Annotated[Number, Field(gt=0, lt=0.98)] | None = None
    """Every pole's damping ratio is above this. Default: searched."""
    radius: Positive | None = None
    """Every pole's size is below this, in radians per time unit. Default: searched."""

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.decay and self.radius and self.decay >= self.radius:
            raise ValueError("the region is empty; make decay smaller than radius")
        return self


class Region(NamedTuple):
    decay: float
    damping: float
    radius: float

    @classmethod
    def around(cls, poles: Complexes) -> "Region":
        room = 1 + 5 * _MARGIN
        return cls(-poles.real.max() / room, (-poles.real / np.abs(poles)).min() / room, np.abs(poles).max() * room)

    def holds(self, poles: Complexes) -> bool:
        sizes = np.abs(poles)
        return bool(((-poles.real >= np.maximum(self.decay, self.damping * sizes)) & (sizes <= self.radius)).all())


def place(a: Floats, b: Floats, q: Floats, r: Floats, guess: Floats, region: Region) -> Floats | NoGain:
    """K with the poles of a − bK in the region (Chilali and Gahinet's inequalities), or why none was found.

    It is solved for the change from the stabilising `guess`, in that loop's modal coordinates. There the identity
    certifies the guess's own poles exactly, so one Lyapunov matrix for all the inequalities costs nothing.
    """
    import cvxpy as cp

    poles, modes = np.linalg.eig(a - b @ guess)
    modes = np.where(poles.imag >= 0, modes.real, modes.imag)
    # A mode's size is still free: make the inputs reach each equally, and a pair's two halves alike.
    reach = np.linalg.norm(np.linalg.solve(modes, b), axis=1)
    reach = np.sqrt(np.isclose(poles[:, None], poles.conj(), rtol=1e-9, atol=0) @ reach**2 + reach**2)
    modes = modes * np.maximum(reach / np.sqrt(np.abs(poles)), 1e-9)
    closed = np.linalg.solve(modes, (a - b @ guess) @ modes)
    reached = np.linalg.solve(modes, b)
    n, m = b.shape
    root = np.sqrt(r)[:, None]
    outputs = modes.T @ q @ modes
    inputs = root * (guess @ modes)
    size = np.trace(outputs) + (inputs**2).sum()

    x = cp.Variable((n, n), symmetric=True)  # The Lyapunov matrix.
    y = cp.Variable((m, n))  # The change in the gain, times x.
    z = cp.Variable((m, m), symmetric=True)  # A bound on the inputs' part of the cost.
    moved = closed @ x - reached @ y
    effort = (inputs @ x + cp.multiply(root, y)) / np.sqrt(size)
    even = moved + moved.T
    odd = moved - moved.T
    cosine = region.damping * (1 + _MARGIN)
    radius = region.radius * (1 - _MARGIN)
    sine = np.sqrt(1 - cosine**2)
    rates = np.diag(1 / np.sqrt(np.abs(poles)))  # Brings slow and fast modes to one size in each inequality.
    twice = np.kron(np.eye(2), rates)
    constraints = [
        rates @ (even - closed - closed.T) @ rates << 0,
        cp.bmat([[z, effort], [effort.T, x]]) >> 0,
        rates @ (even + 2 * region.decay * (1 + _MARGIN) * x) @ rates << 0,
        twice @ cp.bmat([[sine * even, cosine * odd], [-cosine * odd, sine * even]]) @ twice << 0,
        cp.bmat([[x, moved / radius], [moved.T / radius, x]]) >> 0,
    ]
    programme = cp.Problem(cp.Minimize(cp.trace(outputs @ x) / size + cp.trace(z)), constraints)
    try:
        with warnings.catch_warnings():
            # CVXPY warns of an inaccurate answer. The status says the same, and is read below.
            warnings.simplefilter("ignore", UserWarning)
            programme.solve(solver=cp.CLARABEL, max_threads=1)
    except (cp.SolverError, np.linalg.LinAlgError):
        return NoGain.FAILED
    if programme.status == cp.INFEASIBLE:
        return NoGain.INFEASIBLE
    if x.value is None:
        return NoGain.INACCURATE if programme.status in cp.settings.INACCURATE else NoGain.FAILED
    # The poles decide, whatever the solver thinks of its answer.
    try:
        gain = guess + y.value @ np.linalg.inv(modes @ x.value)
    except np.linalg.LinAlgError:
        return NoGain.INACCURATE
    if np.isfinite(gain).all() and region.holds(np.linalg.eigvals(a - b @ gain)):
        return np.asarray(gain)
    return NoGain.INACCURATE


def _design(problem: Problem, options: LmiOptions, search: Search) -> Iterator[Design]:
    family = Quadratic(problem, options, search)
    unit = family.model.frequency
    asked = {
        "decay": options.decay and options.decay / unit,
        "damping": options.damping,
        "radius": options.radius and options.radius / unit,
    }
    given = {name: value for name, value in asked.items() if value}
    shift = given.get("decay", 0.0) / 2  # The optimal poles end up about twice as far left as the shift.
    failures: set[NoGain] = set()

    def solve(settings: Settings, faster: float = 1.0, damping: float = 0.0) -> tuple[Floats, Region] | None:
        guess = family.optimal_gain(single(settings), shift)[0]
        q, r = family.weights(single(settings))
        natural = Region.around(np.linalg.eigvals(family.a - family.b @ guess))
        region = natural._replace(decay=natural.decay * faster, damping=max(natural.damping, damping))
        region = region._replace(**given)
        if "radius" not in given:
            region = region._replace(radius=max(region.radius, _LEAST_RADIUS * region.decay))
        if "decay" not in given:
            region = region._replace(decay=min(region.decay, region.radius / _LEAST_SPAN))
        gain = place(family.a, family.b, q[0], r[0], guess, region)
        if isinstance(gain, NoGain):
            failures.add(gain)
            return None
        return gain, region

    def details(gain: Floats, region: Region) -> dict[str, object]:
        edges = PoleRegion(decay=region.decay * unit, damping=region.damping, radius=region.radius * unit)
        return {"region": edges, "poles": family.poles(gain)}

    if given:
        plain = family.uniform(np.ones(1), np.ones(1), np.full(1, 100.0))
        if placed := solve({name: value[0] for name, value in plain.items()}):
            yield Design(family.controller(placed[0][None], plain).take(0), True, details(*placed), family.notes)

    regulator = family.tune(shift)
    start = regulator.settings
    results: list[tuple[Found, Floats, Region]] = []

    def attempt(settings: Settings, generations: int, **tighter: float) -> None:
        if placed := solve(settings, **tighter):
            results.append((family.retune(placed[0], settings, generations), *placed))

    attempt(start, 40 if given else 12)
    if not given and len(family.a) <= _LARGE:
        attempt(start, 8, faster=1.5, damping=0.6)
    # The solver's gain is not quite the regulator's, so a regulator that sits on a limit may need a little room.
    for room in _ROOMS:
        if regulator.within_limits and not any(found.within_limits for found, _, _ in results):
            attempt(search.with_room(regulator, room).settings, 20)
    for caution in _CAUTIONS:
        if not any(found.within_limits for found, _, _ in results):
            attempt(start | {"input_weight": start["input_weight"] * caution}, 30)
    if not results:
        raise NotApplicableError(next(outcome.value for outcome in NoGain if outcome in failures))
    found, gain, region = min(results, key=lambda result: result[0].merit)
    design = Design.of(found, family.notes, **details(gain, region))
    # Without a region of the user's, the gain is the regulator's or better, so a limit costs both the same.
    yield design if given else replace(design, found=regulator)


LMI = Strategy(
    "State feedback with its poles in an LMI region, an observer and integral action",
    "state-feedback",
    LmiOptions,
    _design,
    effort=10,
)
