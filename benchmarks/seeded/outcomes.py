"""What becomes of a run that is followed on past its scenario's end."""

from collections.abc import Sequence
from enum import Enum

import control
import numpy as np

from benchmarks.seeded.linear import feedback_of, linearise, sample
from benchmarks.seeded.model import Floats, Model
from benchmarks.seeded.simulation import Run, Simulation
from benchmarks.seeded.steady import SteadyState, column

WINDOW = 60
"""Samples between two looks at a run."""
LONGEST = 60 * WINDOW
SHORTEST_SPAN = 6 * WINDOW
"""The time since the last event is cut into three spans, and a swing is compared over the last two."""
SWING_KEPT = 0.98
"""A swing lasts if it keeps this share of its size from one span to the next."""
SWING_CROSSINGS = 3
"""A swing crosses its middle at least this often in each span. A drift does not."""
ARRIVED = 0.01
"""An error or a swing below this share of its output's scale does not count."""
CLEAR_SWING = 0.1
"""A smaller swing may be a ripple that grows before it dies away, so it is judged only at the very end."""
QUIET = 0.005
"""In a quiet window, no state or input moves by more than this share of its range so far."""
STILL = 1e-4
"""Likewise, for a run that is stuck. It takes more to show that than to show that a stable loop has arrived."""
ROUNDING = 1e-9


class Outcome(Enum):
    SETTLES = "settles"
    SWINGS = "keeps swinging"
    RUNS_AWAY = "runs away"
    STUCK = "stays stuck at a limit"
    BALANCES = "rests at an unstable steady state"
    UNDECIDED = "is still on its way"

    @property
    def is_bad(self) -> bool:
        return self not in (Outcome.SETTLES, Outcome.UNDECIDED)


def swing_size(values: Floats) -> float:
    """How far they both rise and fall. A ripple on a drift has only the ripple's size."""
    rise = (values - np.minimum.accumulate(values)).max()
    fall = (np.maximum.accumulate(values) - values).max()
    return float(min(rise, fall))


def lasting_swing(values: Floats) -> float:
    """The size of a swing that does not shrink from the first half of these values to the second, or 0."""
    earlier, later = np.array_split(values, 2)
    for span in (earlier, later):
        above = span > (span.max() + span.min()) / 2
        if np.count_nonzero(np.diff(above)) < SWING_CROSSINGS:
            return 0.0
    size = swing_size(later)
    return size if size >= SWING_KEPT * swing_size(earlier) else 0.0


def is_stable_at(model: Model, run: Run, states: Floats, commands: Floats) -> bool:
    """By the poles of the loop, linearised where the run has come to."""
    demand = run.task.last_demand
    reached = SteadyState(states[: len(model.states)], commands + demand.loads, demand.parameters)
    linear = linearise(model, reached).with_error(np.ones(len(commands)), run.task.variant.time_scale)
    levels = demand.setpoints - np.asarray(model.values(run.task.start.states, run.task.start.parameters))
    loop = control.feedback(sample(linear, model.sample_time), feedback_of(run.design.candidate, model, levels))
    return bool(np.abs(np.linalg.eigvals(loop.A)).max() < 1)


def outcome_so_far(simulation: Simulation, number: int) -> Outcome:
    model, now, run = simulation.model, simulation.now, simulation.runs[number]
    states, commands = simulation.states[:now, number], simulation.commands[:now, number]
    if (np.abs(states[-1] - states[0]) >= simulation.far).any():
        return Outcome.RUNS_AWAY
    since_event = now - max(run.task.demands)
    if since_event < 2 * WINDOW:
        return Outcome.UNDECIDED

    errors = simulation.errors[:now, number] / column(model.outputs, "scale")
    signals = np.hstack([states, commands])
    movement = (np.ptp(signals[-WINDOW:], axis=0) / (np.ptp(signals, axis=0) + ROUNDING)).max()
    if np.abs(errors[-WINDOW:]).max() < ARRIVED and movement < QUIET:
        return Outcome.SETTLES if is_stable_at(model, run, states[-1], commands[-1]) else Outcome.BALANCES
    recent = commands[-2 * WINDOW :]
    room = np.minimum(recent - column(model.inputs, "min"), column(model.inputs, "max") - recent)
    if movement < STILL and (room < ROUNDING).all(axis=0).any():
        return Outcome.STUCK
    span = since_event // 3
    smallest = CLEAR_SWING if now < LONGEST else ARRIVED
    if span >= SHORTEST_SPAN and max(map(lasting_swing, errors[-2 * span :].T)) > smallest:
        return Outcome.SWINGS
    return Outcome.UNDECIDED


def outcomes_of(model: Model, runs: Sequence[Run]) -> dict[Run, Outcome]:
    """A run that balances is followed on too, since it may yet fall towards a stable steady state."""
    outcomes = dict.fromkeys(runs, Outcome.UNDECIDED)
    if not runs:
        return outcomes
    simulation = Simulation(model, runs, LONGEST)
    live = list(range(len(runs)))
    while live and simulation.now < LONGEST:
        simulation.advance(live, WINDOW)
        outcomes |= {runs[number]: outcome_so_far(simulation, number) for number in live}
        live = [number for number in live if outcomes[runs[number]] in (Outcome.UNDECIDED, Outcome.BALANCES)]
    return outcomes
