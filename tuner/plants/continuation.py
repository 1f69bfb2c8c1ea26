"""The steady state that holds given outputs, reached in small steps from a known one so that it stays on its branch."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from tuner.arrays import Bools, Floats, Ints
from tuner.plants.plant import Plant
from tuner.plants.steady import Goal

_LONGEST_STRIDE, _SHORTEST_STRIDE = 0.5, 1e-3
"""As shares of the whole way."""
_SLACK = 1e-6
"""The share of its move by which an output may miss its target."""
_SCATTERS = np.repeat([0.0, 0.03, 0.1, 0.3, 1.0], 4)
"""For each guess at another branch: how far the states are thrown, as a share of their sizes."""
_GUESSES_AT_ONCE = 1024
_FAR = 5.0
"""An input without a limit is tried up to this many times its size from its nominal value."""
RESERVE = 0.05
"""The share of an input's travel that must be left over for a controller to have something to work with."""


@dataclass(frozen=True)
class SteadyStates:
    """A batch of plants, each resting where it was asked to."""

    plant: Plant
    """Its `at_rest` is false where there is no such steady state."""
    outputs: Floats
    """(plants, outputs)."""
    loads: Floats
    """(plants, manipulated inputs and then disturbances)."""

    @classmethod
    def at_start(cls, plant: Plant) -> "SteadyStates":
        return cls(plant, plant.rest[:, : len(plant.outputs)], np.zeros_like(plant.resting_inputs))

    def take(self, which: Ints) -> "SteadyStates":
        return SteadyStates(self.plant.take(which), self.outputs[which], self.loads[which])

    def where(self, chosen: Bools, other: "SteadyStates") -> "SteadyStates":
        """With the chosen plants as they are in `other`."""
        both = Plant.together([self.plant, other.plant])
        joined = SteadyStates(both, np.vstack([self.outputs, other.outputs]), np.vstack([self.loads, other.loads]))
        return joined.take(np.arange(len(chosen)) + len(chosen) * chosen)

    @property
    def commands(self) -> Floats:
        """What the controller must send, (plants, manipulated inputs)."""
        return self.plant.commands((self.plant.resting_inputs - self.loads)[:, : len(self.plant.inputs)])

    def excess(self, share: float = 1.0) -> Floats:
        """(plants, inputs): how far each command is beyond this share of the way from nominal to its limit."""
        nominal = self.plant.nominal_inputs
        low, high = self.plant.input_bounds - nominal
        moves = self.commands - nominal
        excess = moves - np.clip(moves, share * low, share * high)
        terms = np.abs(self.plant.resting_inputs) + np.abs(self.loads) + np.abs(self.plant.nominal_values)
        slack = 1e-7 * terms[:, : len(nominal)]
        return np.where(np.abs(excess) > slack + 1e-12 * self.plant.input_scales, excess, 0.0)

    def within(self, share: float) -> Bools:
        """(plants,): whether each rests with its inputs within this share of their travel."""
        return np.asarray(self.plant.at_rest & ~self.excess(share).any(axis=1))

    @property
    def reachable(self) -> Bools:
        return self.within(1.0)

    @property
    def reachable_with_reserve(self) -> Bools:
        """Whether a sound controller should get there."""
        return self.within(1 - RESERVE) & self.plant.smooth


def _solved(plant: Plant, goal: Goal | None, *, nearby: bool) -> Plant:
    """The plants at steady states, from their present states, with `at_rest` true where one was found."""
    states, inputs, found, held = plant.balance.solve(plant.states, goal, nearby=nearby)
    steep_at_a_limit = plant.pinned & (states[:, None] == plant.balance.bounds).any(axis=1)
    return replace(plant, states=states, resting_inputs=inputs, at_rest=found, pinned=held | steep_at_a_limit)


def _accepted(plant: Plant, trial: Plant, where: Bools) -> Plant:
    """The batch, with some of its plants moved to where the trial's rest."""
    fields = ("states", "resting_inputs", "pinned")
    rows = {name: np.where(where[:, None], getattr(trial, name), getattr(plant, name)) for name in fields}
    return replace(plant, **rows)


def on_all_inputs(plant: Plant, moves: Floats) -> Floats:
    """Moves (manipulated inputs, n), with a row of zeros for each disturbance."""
    return np.pad(moves, ((0, len(plant.signals.disturbances)), (0, 0)))


def _follow(
    start: SteadyStates,
    outputs: Floats,
    loads: Floats,
    parameters: Mapping[str, float | Floats],
    directions: Floats,
    forced: Floats | None = None,
) -> SteadyStates:
    """From each of `start`, the steady state with these outputs, loads and parameters, whatever the inputs' limits.

    The controller moves the inputs along `directions` (inputs, n) alone: orthonormal columns, in scaled inputs.
    `forced` (plants, inputs) is a move of the other inputs.
    """
    plant, scales = start.plant, start.plant.load_scales
    directions = on_all_inputs(plant, directions)
    # A load along those directions is cancelled in full. The rest of it reaches the plant.
    new_loads = (loads - start.loads) / scales
    uncancelled = (new_loads - new_loads @ directions @ directions.T) * scales
    if forced is not None:
        uncancelled = uncancelled + on_all_inputs(plant, forced.T).T
    moves, slack = directions * scales[:, None], _SLACK * np.abs(outputs - start.outputs)
    changed = {name: value for name, value in parameters.items() if np.any(value != plant.parameters[name])}

    def attempt(plant: Plant, done: Floats, goal: Floats, nearby: bool = True) -> Plant:
        old = start.plant.parameters
        between = {name: (1 - goal) * old[name] + goal * value for name, value in changed.items()}
        inputs = plant.resting_inputs + (goal - done)[:, None] * uncancelled
        guess = replace(plant, parameters={**old, **between}, resting_inputs=inputs)
        targets = start.outputs + goal[:, None] * (outputs - start.outputs)
        return _solved(guess, Goal(targets, moves, slack), nearby=nearby)

    longest = 1.0 if plant.equations.linear else _LONGEST_STRIDE
    done, stride = np.zeros(len(plant)), np.full(len(plant), longest)
    with np.errstate(all="ignore"):
        while (going := (done < 1) & (stride >= _SHORTEST_STRIDE)).any():
            goal = np.where(going, np.minimum(done + stride, 1.0), done)
            trial = attempt(plant, done, goal)
            arrived = going & trial.at_rest
            plant, done = _accepted(plant, trial, arrived), np.where(arrived, goal, done)
            stride = np.where(arrived, np.minimum(2 * stride, longest), stride / 4)
        if (done < 1).any():  # The branch ends on the way. There may be another beyond the gap.
            trial = attempt(plant, done, np.ones_like(done), nearby=False)
            arrived = (done < 1) & trial.at_rest
            plant, done = _accepted(plant, trial, arrived), np.where(arrived, 1.0, done)
    return SteadyStates(replace(plant, parameters=parameters, at_rest=done == 1), outputs, loads)


def reach(
    start: SteadyStates, outputs: Floats, loads: Floats, parameters: Mapping[str, float | Floats], directions: Floats
) -> SteadyStates:
    """From each of `start`, the steady state with these outputs, loads and parameters.

    The controller moves the scaled inputs along `directions` (inputs, n), which are orthonormal columns. Where that
    takes an input past its limit and others can take over, that input stops short of the limit, and they do.
    """
    steady = _follow(start, outputs, loads, parameters, directions)
    stopped = np.zeros((len(loads), len(directions)), dtype=bool)
    for _ in range(len(directions) - outputs.shape[1]):
        excess = steady.excess(1 - RESERVE)
        beyond = steady.plant.at_rest & excess.any(axis=1)
        stopped |= excess != 0
        for pattern in np.unique(stopped[beyond], axis=0):
            others = orth(np.where(pattern[:, None], 0.0, directions), rcond=1e-6)
            if others.shape[1] >= outputs.shape[1]:
                these = beyond & (stopped == pattern).all(axis=1)
                trial = _follow(steady, outputs, loads, parameters, others, -excess * these[:, None])
                steady = replace(steady, plant=_accepted(steady.plant, trial.plant, these & trial.plant.at_rest))
    return steady


def _guesses(plant: Plant, lost: Ints) -> Iterator[tuple[Ints, Plant, Floats]]:
    """Batches of the lost plants, with their states thrown about.

    With each come the plants' positions, and for each a share of every input's range at which to try it.
    """
    random = np.random.default_rng(0)
    throws = _SCATTERS[:, None] * random.standard_normal((len(_SCATTERS), plant.states.shape[1]))
    shares = np.column_stack([random.permutation(len(_SCATTERS)) + 0.5 for _ in plant.inputs]) / len(_SCATTERS)
    count = len(lost) * len(_SCATTERS)
    for first in range(0, count, _GUESSES_AT_ONCE):
        which, guess = np.divmod(np.arange(first, min(first + _GUESSES_AT_ONCE, count)), len(_SCATTERS))
        batch = plant.take(lost[which])
        thrown = np.where(batch.states == 0, throws[guess], batch.states * np.exp(throws[guess]))
        yield lost[which], replace(batch, states=np.clip(thrown, *plant.balance.bounds)), shares[guess]


def rests_anywhere(plant: Plant) -> Bools:
    """(plants,): whether each has a steady state at its inputs, on its own branch or on another."""
    found = plant.at_rest.copy()
    for which, guesses, _ in _guesses(plant, np.flatnonzero(~found)):
        found[which[_solved(guesses, None, nearby=False).at_rest]] = True
    return found


def on_any_branch(steady: SteadyStates, directions: Floats) -> SteadyStates:
    """Where a steady state is missing or out of the inputs' reach, another with the same outputs that is within it."""
    plant = steady.plant
    if plant.equations.wholly_linear or steady.reachable.all():
        return steady
    far = _FAR * np.maximum(np.abs(plant.nominal_inputs), plant.input_scales)
    low, high = np.where(
        np.isfinite(plant.input_bounds), plant.input_bounds, plant.nominal_inputs + np.outer((-1, 1), far)
    )
    moves = on_all_inputs(plant, directions) * plant.load_scales[:, None]
    for which, guesses, shares in _guesses(plant, np.flatnonzero(~steady.reachable)):
        asked = steady.take(which)
        tried = (low + shares * (high - low) - plant.nominal_inputs) / plant.input_scales
        resting = plant.nominal_values + asked.loads + tried @ directions @ moves.T
        at_those_inputs = _solved(replace(guesses, resting_inputs=resting), None, nearby=False)
        goal = Goal(asked.outputs, moves, np.zeros_like(asked.outputs))
        found = replace(asked, plant=_solved(at_those_inputs, goal, nearby=False))
        sound = np.flatnonzero(found.reachable & found.plant.smooth)
        source = np.full(len(plant), -1)
        source[which[sound]] = sound
        steady = steady.where(source >= 0, found.take(source))
    return steady
