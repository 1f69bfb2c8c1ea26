"""The set-point steps within one run: how the outputs follow them, and how hard the inputs are driven."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from objectives import StepFigures, step_figures
from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.judge.document import Kick
from tuner.judge.outcomes.hold import stages
from tuner.judge.wired_plant import WiredPlant
from tuner.simulation.experiment import Experiment
from tuner.simulation.simulator import Trace

CONVINCING = 0.5
"""A response that settles within this share of its window has stayed in the band for as long as it took."""
_MOST_RUN_ON = 3
"""Steps of one output that are followed beyond their windows."""
_CAUGHT_UP = 0.2
"""The error that may be left from earlier events, as a share of a step."""


class SetpointStep(NamedTuple):
    """A step, or a ramp or a staircase as a whole."""

    output: int
    size: float
    begins: int
    """The epoch in which the set point starts to move."""
    first: int
    last: int
    """The epochs that its response lasts for, from the one in which the set point has arrived."""

    def to_end(self, held: Experiment) -> "SetpointStep":
        """In a run that goes on after it, with no further event."""
        return self._replace(last=len(held.regime_of_epoch) - 1)


def steps_of(experiment: Experiment) -> Iterator[SetpointStep]:
    steps, followed = experiment.steps[0], experiment.followed[0]
    begins = {(epoch, output): epoch for epoch, output in np.argwhere(steps).tolist()}
    for output, epochs, arrival in experiment.gradual:
        if arrival < len(steps) and (arrival in epochs or not steps[arrival, output]):
            begins[arrival, output] = epochs.start
    for (first, output), epoch in begins.items():
        if followed[first, output]:
            last = first
            while last + 1 < len(steps) and followed[last + 1, output] and not steps[last + 1, output]:
                last += 1
            yield SetpointStep(output, float(followed[first, output]), epoch, first, last)


def setpoint_moves(experiment: Experiment) -> Floats:
    """(epochs, outputs): the steps that events ask for. An `initial` state away from the set point is none of them."""
    setpoints = experiment.setpoints[0]
    moves = np.diff(setpoints, axis=0, prepend=experiment.regimes[0].rest[:1, : setpoints.shape[1]])
    return np.where(np.abs(moves) > 1e-9 * np.abs(setpoints), moves, 0.0)


def _figures(experiment: Experiment, trace: Trace, step: SetpointStep) -> StepFigures:
    """A gradual change's rise is timed from its beginning; its settling and overshoot, from the set point's arrival."""
    first, last = trace.epoch_steps[[step.first, step.last + 1]]
    error, ends = trace.step_errors[first:last, :, step.output], trace.step_times[first : last + 1]
    times = np.append(np.column_stack([ends[:-1], (ends[:-1] + ends[1:]) / 2]), ends[-1])
    figures = step_figures(times, np.append(error[:, :2], error[-1, 2]), step.size)
    if step.begins == step.first:
        return figures
    whole = slice(experiment.starts[step.begins], experiment.starts[step.last + 1] + 1)
    left = experiment.setpoints[0, step.first, step.output] - trace.y[whole, step.output]
    return figures._replace(rise_time=step_figures(trace.time[whole], left, step.size).rise_time)


def window_of(experiment: Experiment, step: SetpointStep) -> int:
    """In samples."""
    return int(experiment.starts[step.last + 1] - experiment.starts[step.first])


def _settling_alone(wired: WiredPlant, controller: Controller, experiment: Experiment, step: SetpointStep) -> float:
    """The settling time if no later event came and the run went on."""
    for longer in stages(experiment, step.last):
        whole = step.to_end(longer)
        settling = _figures(longer, wired.simulator.trace(controller, longer), whole).settling_time
        if settling < CONVINCING * window_of(longer, whole) * wired.plant.sample_time:
            break
    return settling


def _interaction(experiment: Experiment, trace: Trace) -> Floats:
    steps, largest = experiment.steps[0], np.full(trace.r.shape[1], np.nan)
    underway = experiment.underway
    for epoch, output in product(np.flatnonzero(steps.any(axis=1) | underway.any(axis=1)), range(len(largest))):
        if not (experiment.followed[0, epoch, output] or underway[epoch, output]):
            first, last = trace.epoch_steps[[epoch, epoch + 1]]
            largest[output] = np.fmax(largest[output], np.abs(trace.step_errors[first:last, :, output]).max())
    return largest


class WorstSteps(NamedTuple):
    """By output, the worst over its steps; NaN where there is none."""

    rise_time: Floats
    settling_time: Floats
    overshoot: Floats
    settling_time_alone: Floats
    clear_overshoot: Floats
    interaction: Floats


def describe_steps(
    wired: WiredPlant, controller: Controller | None, experiment: Experiment, trace: Trace
) -> WorstSteps:
    """The figures of the run's steps.

    With a `controller`, a step that settles late in its window, or not within it, is run on by itself. If it leaves
    the band again, it had not settled.
    """
    found = {step: _figures(experiment, trace, step) for step in steps_of(experiment)}
    windows = {step: window_of(experiment, step) * wired.plant.sample_time for step in found}
    worst = np.full((5, trace.r.shape[1]), np.nan)
    run_on = np.zeros(trace.r.shape[1])
    for step in sorted(found, key=lambda step: -found[step].settling_time / windows[step]):
        rise, settling, overshoot = found[step]
        alone: float | None = settling
        if controller and not experiment.noise.any() and settling > CONVINCING * windows[step]:
            run_on[step.output] += 1
            alone = (
                _settling_alone(wired, controller, experiment, step) if run_on[step.output] <= _MOST_RUN_ON else None
            )
            if alone is not None and alone > windows[step]:
                settling = np.inf
        is_clear = step.begins < step.first or _stands_alone(experiment, trace, step.first)
        clear = overshoot if is_clear and (step.begins or _starts_at_rest(wired, experiment, step)) else np.nan
        figures = rise, settling, overshoot, settling if alone is None else alone, clear
        worst[:, step.output] = np.fmax(worst[:, step.output], figures)
    rise_time, settling_time, highest, settling_time_alone, clear_overshoot = worst
    interaction = _interaction(experiment, trace)
    return WorstSteps(rise_time, settling_time, highest, settling_time_alone, clear_overshoot, interaction)


def _starts_at_rest(wired: WiredPlant, experiment: Experiment, step: SetpointStep) -> bool:
    """Whether the output would all but stay where it starts, if left alone. If not, the start moves it too."""
    if np.array_equal(experiment.states, experiment.regimes[0].states):
        return True
    alone = replace(experiment, loads=0 * experiment.loads, regime_of_epoch=0 * experiment.regime_of_epoch, ramps=())
    left_alone = wired.simulator.replay(experiment.inputs[None], alone).y[0, : window_of(experiment, step), step.output]
    return bool(np.ptp(left_alone) < _CAUGHT_UP * abs(step.size))


def _stands_alone(experiment: Experiment, trace: Trace, epoch: int) -> bool:
    """Whether the loop has all but caught up when the step comes. One of a ramp's many small steps does not."""
    stepped = (experiment.steps[0, epoch] != 0) & ~experiment.underway[epoch]
    size = experiment.steps[0, epoch, stepped]
    error = (trace.r - trace.y)[experiment.starts[epoch], stepped]
    return bool(stepped.any() and (np.abs(error - size) < _CAUGHT_UP * np.abs(size)).all())


def largest_kick(wired: WiredPlant, experiment: Experiment, trace: Trace) -> Kick | None:
    """Among steps that need a lasting move of the inputs; those of an integrating output need none."""
    plant, kicks = wired.plant, []
    # An integrator's gain grows tenfold as the frequency falls tenfold.
    gains = np.abs(wired.sampled.response(np.array([1e-9, 1e-8]))[0][0, : len(plant.outputs)]).max(axis=1)
    integrating = gains[:, 0] > 5 * gains[:, 1]
    for epoch in np.flatnonzero(setpoint_moves(experiment).any(axis=1) & experiment.steps[0].any(axis=1)):
        first, last = experiment.starts[[epoch, epoch + 1]]
        is_gradual = any(epoch in change.steps for change in experiment.gradual)
        if is_gradual or not _stands_alone(experiment, trace, int(epoch)):
            continue
        moves = trace.u[first:last] - (trace.u[first - 1] if first else experiment.inputs)
        peaks, finals = np.abs(moves).max(axis=0), np.abs(moves[-1])
        hardest = int((peaks / plant.input_scales).argmax())
        # With several inputs, one may need no lasting move of its own, so the largest of them is the measure.
        needed = (finals / plant.input_scales).max() * plant.input_scales[hardest]
        if needed > 0 and not integrating[experiment.steps[0, epoch] != 0].any():
            peak = peaks[hardest]
            kicks.append(Kick(input=plant.inputs[hardest], peak=peak, final=finals[hardest], ratio=peak / needed))
    return max(kicks, key=lambda kick: kick.ratio, default=None)
