"""One controller's run through one scenario: its figures, and what happened in it that a reader should know."""

from itertools import product
from typing import Any

import numpy as np

from objectives import error_integrals, input_movement, step_figures
from tuner.arrays import Floats
from tuner.assessment.rig import Rig
from tuner.simulation.course import Course
from tuner.simulation.simulator import Trace


def _by_name(names: list[str], values: Any) -> dict[str, Any]:
    return dict(zip(names, np.asarray(values).tolist(), strict=True))


def _step_figures(course: Course, trace: Trace) -> dict[str, Floats]:
    """The worst over each output's steps; NaN where there is none."""
    figures, steps, followed = np.full((4, trace.r.shape[1]), np.nan), course.steps[0], course.followed[0]
    for epoch, i in product(np.flatnonzero(steps.any(axis=1)), range(steps.shape[1])):
        end = epoch + 1
        while steps[epoch, i] and end < len(steps) and followed[end, i] and not steps[end, i]:
            end += 1
        first, last = trace.epoch_steps[[epoch, end]]
        error, ends = trace.step_errors[first:last, :, i], trace.step_times[first : last + 1]
        if steps[epoch, i]:
            times = np.append(np.column_stack([ends[:-1], (ends[:-1] + ends[1:]) / 2]), ends[-1])
            response = np.append(error[:, :2], error[-1, 2])
            figures[:3, i] = np.fmax(figures[:3, i], step_figures(times, response, steps[epoch, i]))
        elif not followed[epoch, i]:
            figures[3, i] = np.fmax(figures[3, i], np.abs(error).max())
    return dict(zip(("rise_time", "settling_time", "overshoot", "interaction"), figures, strict=True))


def _at_limits(values: Floats, bounds: tuple[float, float]) -> Floats:
    """−1 where a signal is at its min, 1 at its max, else 0."""
    slack = 1e-7 * np.nanmax(np.abs(values), initial=0.0)
    return np.select([values >= bounds[1] - slack, values <= bounds[0] + slack], [1.0, -1.0])


def _warnings(rig: Rig, course: Course, trace: Trace, saturation: Floats) -> list[str]:
    spec, warnings = rig.plant.spec, []
    for (name, state), values in zip(spec.states.items(), trace.x.T, strict=True):
        side = _at_limits(values, state.bounds)
        side[: np.argmax(side != side[0])] = 0  # Starting at a limit is not running into one.
        for sign, words in (
            (-1, "its min (for a level: the tank runs dry)"),
            (1, "its max (for a level: the tank spills)"),
        ):
            if (side == sign).any() and np.ptp(values) > 0:
                when = trace.time[np.argmax(side == sign)]
                warnings.append(f"{name} reaches {words} at {when:g} {spec.time_unit}, and stops there.")
    errors = trace.r - trace.y
    gains = np.abs(rig.sampled.response(np.array([1 / course.samples]))[0][0, : errors.shape[1], :, 0])
    moves = gains > 1e-9 * gains.max(axis=1, keepdims=True)
    for first, last in zip(course.starts, course.starts[1:], strict=False):
        tail = slice(last - max((last - first) // 5, 1), last)
        sides = saturation[tail.start] * (saturation[tail] == saturation[tail.start]).all(axis=0)
        left, peaks = np.abs(errors[last - 1]), np.abs(errors[first:last]).max(axis=0)
        # An error that is still closing at a fair pace is only slow.
        stalled = (
            (left > 0.02 * peaks) & (left > 0.9 * np.abs(errors[tail.start])) & (left > 1e-3 * rig.plant.output_scales)
        )
        # An input at its limit explains nothing about an output that it cannot move.
        blamed = moves & np.outer(stalled, sides != 0)
        if blamed.any() and last - first >= 20:
            missed = " and ".join(np.array(list(spec.outputs))[blamed.any(axis=1)])
            stuck = [
                f"{name} stays at its {'max' if side > 0 else 'min'}"
                for name, side in zip(spec.inputs, sides * blamed.any(axis=0), strict=True)
                if side
            ]
            warnings.append(
                f"By {trace.time[last]:g} {spec.time_unit} the set point of {missed} is not reached while "
                f"{' and '.join(stuck)}: it looks out of the inputs' reach."
            )
            return warnings
    return warnings + _unsettled(rig, trace)


def _unsettled(rig: Rig, trace: Trace) -> list[str]:
    """By the sensors, since a sensor's offset is no fault of the controller's; and by a mean, since they are noisy."""
    errors = trace.r - trace.measured[:, : trace.r.shape[1]]
    left = np.abs(errors[-max(len(errors) // 20, 1) :].mean(axis=0))
    worst = (np.abs(errors) / rig.plant.output_scales).max() * rig.plant.output_scales
    return [
        f"{name} ends {gap:.3g} {output.unit}".rstrip()
        + " from its set point: the loop, or the scenario, needs longer."
        for (name, output), gap, size in zip(rig.plant.spec.outputs.items(), left, worst, strict=True)
        if gap > 0.25 * size and size > 1e-6 * output.scale
    ]


def describe_run(rig: Rig, course: Course, trace: Trace) -> dict[str, Any]:
    plant, objective = rig.plant, rig.spec.objective
    integrals, movement = (
        error_integrals(trace.step_times, trace.step_errors),
        input_movement(trace.u[:-1], course.inputs),
    )
    with np.errstate(all="ignore"):
        cost = integrals[objective.metric] @ rig.weights + objective.effort * (movement / plant.input_scales).sum()
        by_output = integrals | _step_figures(course, trace) | {"offset": trace.step_errors[-1, 2]}
        bounds = [item.bounds for item in plant.spec.inputs.values()]
        saturation = np.column_stack([_at_limits(*pair) for pair in zip(trace.u.T, bounds, strict=True)])
        warnings = _warnings(rig, course, trace, saturation) if np.isfinite(cost) else ["The run diverges."]
    return {
        "cost": float(cost),
        **{name: _by_name(plant.outputs, values) for name, values in by_output.items()},
        "movement": _by_name(plant.inputs, movement),
        "peak": _by_name(plant.inputs, np.abs(trace.u - plant.nominal_inputs).max(axis=0)),
        "saturation": _by_name(plant.inputs, np.abs(saturation).mean(axis=0)),
        "warnings": warnings,
    }
