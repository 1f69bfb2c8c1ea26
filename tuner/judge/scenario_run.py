"""One controller's run through one scenario: its figures, and what happened in it that a reader should know."""

from itertools import pairwise

import numpy as np

from objectives import error_integrals, input_movement
from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.judge.document import ScenarioFigures
from tuner.judge.limits.bounds import excursions
from tuner.judge.linear_figures import leaves_no_offset
from tuner.judge.outcomes.hunting import hunting_warnings
from tuner.judge.outcomes.records import scenario_hunting
from tuner.judge.outcomes.runs import Runs
from tuner.judge.steps import describe_steps, largest_kick
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.spec.schema import Scenario
from tuner.simulation.experiment import Experiment
from tuner.simulation.simulator import Trace
from tuner.text import quantity

_FAR = 0.25
"""The share of a run's largest error that is too much to be left at its end."""
_SETTLED = 0.02
"""The share of its peak within which an error counts as gone."""
_STALLED = 0.9
"""An error that keeps this share of its size over the last fifth of an epoch is no longer closing."""
_NEGLIGIBLE = 1e-3
"""An error below this share of its output's scale is not worth a warning."""
_SHORTEST_EPOCH = 20
"""In samples. A shorter one cannot show that a set point is out of reach."""
_NOISE_BAND = 8
"""In standard deviations: the errors that a sensor's noise can explain."""


def _by_name(names: list[str], values: Floats) -> dict[str, float | None]:
    return dict(zip(names, values.tolist(), strict=True))


def _at_limits(values: Floats, bounds: tuple[float, float]) -> Floats:
    """−1 where a signal is at its min, 1 at its max, else 0."""
    slack = 1e-7 * np.nanmax(np.abs(values), initial=0.0)
    return np.select([values >= bounds[1] - slack, values <= bounds[0] + slack], [1.0, -1.0])


def _states_at_limits(wired: WiredPlant, trace: Trace) -> list[str]:
    spec = wired.plant.spec
    warnings = []
    for (name, state), values in zip(spec.states.items(), trace.x.T, strict=True):
        if not np.isfinite(values).all():
            warnings.append(
                f"{name} runs away, and overflows at {trace.time[np.isfinite(values).argmin()]:g} {spec.time_unit}."
            )
            continue
        side = _at_limits(values, state.bounds)
        side[: np.argmax(side != side[0])] = 0  # Starting at a limit is not running into one.
        for sign, words in (
            (-1, "its min (for a level: the tank runs dry)"),
            (1, "its max (for a level: the tank spills)"),
        ):
            if (side == sign).any() and np.ptp(values) > 0:
                when = trace.time[np.argmax(side == sign)]
                warnings.append(f"{name} reaches {words} at {when:g} {spec.time_unit}, and stops there.")
    return warnings


def _held_back(
    wired: WiredPlant, experiment: Experiment, trace: Trace, saturation: Floats, runs: Runs | None
) -> str | None:
    """A warning about the first set point that is missed while an input stays at its limit."""
    spec = wired.plant.spec
    errors = trace.r - trace.y
    gains = np.abs(wired.sampled.response(np.array([1 / experiment.samples]))[0][0, : errors.shape[1], :, 0])
    moves = gains > 1e-9 * gains.max(axis=1, keepdims=True)
    followed = [aftermath for aftermath, _ in runs.on_the_model] if runs else []
    beyond_reach = {item.hold.epoch for item in followed if item.scenario == experiment.name and not item.possible[0]}
    for epoch, (first, last) in enumerate(pairwise(experiment.starts)):
        tail = slice(last - max((last - first) // 5, 1), last)
        sides = saturation[tail.start] * (saturation[tail] == saturation[tail.start]).all(axis=0)
        left = np.abs(errors[last - 1])
        peaks = np.abs(errors[first:last]).max(axis=0)
        large = (left > _SETTLED * peaks) & (left > _NEGLIGIBLE * wired.plant.output_scales)
        # An error that is still closing at a fair pace is only slow.
        stalled = large & (left > _STALLED * np.abs(errors[tail.start]))
        # An input at its limit explains nothing about an output that it cannot move.
        blamed = moves & np.outer(stalled, sides != 0)
        if blamed.any() and last - first >= _SHORTEST_EPOCH:
            missed = " and ".join(np.array(wired.plant.outputs)[blamed.any(axis=1)])
            stuck = [
                f"{name} stays at its {'max' if side > 0 else 'min'}"
                for name, side in zip(wired.plant.inputs, sides * blamed.any(axis=0), strict=True)
                if side
            ]
            text = f"By {trace.time[last]:g} {spec.time_unit} the set point of {missed} is not reached while "
            text += " and ".join(stuck)
            if experiment.underway[epoch, blamed.any(axis=1)].all():
                return f"{text}: the ramp is too fast or goes too far for the inputs."
            return f"{text}: it is out of the inputs' reach." if epoch in beyond_reach else f"{text}."
    return None


def _unfinished(wired: WiredPlant, experiment: Experiment, trace: Trace) -> dict[str, float]:
    """The outputs that end far from their set points, and how far. A sensor's offset is no fault of the loop's."""
    epochs = np.searchsorted(experiment.starts[:-1], np.arange(len(trace.time)), side="right") - 1
    errors = np.abs(trace.r - trace.y - experiment.offsets[epochs, : trace.r.shape[1]])
    left = errors[-max(len(errors) // 20, 1) :].mean(axis=0)
    worst = (errors / wired.plant.output_scales).max() * wired.plant.output_scales
    outputs = wired.plant.spec.controlled
    # With noise alone to answer, the error never shrinks, and need not.
    band = _NOISE_BAND if experiment.noise.any() else 0
    floors = [max(1e-6 * item.scale, band * item.noise) for item in outputs.values()]
    return {
        name: float(gap)
        for name, gap, size, floor in zip(outputs, left, worst, floors, strict=True)
        if gap > _FAR * size and size > floor
    }


def _still_on_its_way(wired: WiredPlant, name: str, gap: float, arrival: float, offset_free: bool) -> str:
    spec = wired.plant.spec
    warning = f"{name} ends {quantity(gap, spec.outputs[name].unit, 3)} from its set point: "
    if not offset_free:
        return f"{warning}without integral action, an offset can stay for good."
    warning += "the loop, or the scenario, needs longer."
    if np.isfinite(arrival):
        warning += f" Left to run, its step settles after {quantity(arrival, spec.time_unit, 2)}."
    return warning


def describe_run(
    wired: WiredPlant,
    controller: Controller,
    scenario: Scenario,
    experiment: Experiment,
    trace: Trace,
    runs: Runs | None,
) -> ScenarioFigures:
    """`runs` is None for a design that is unstable."""
    plant = wired.plant
    objective = wired.spec.objective
    integrals = error_integrals(trace.step_times, trace.step_errors)
    movement = input_movement(trace.u[:-1], experiment.inputs)
    with np.errstate(all="ignore"):
        peak_rate = np.abs(np.diff(trace.u[:-1], axis=0, prepend=[experiment.inputs])).max(axis=0) / plant.sample_time
        cost = integrals[objective.metric] @ wired.weights
        cost += ((objective.effort * movement + objective.rate * peak_rate) / plant.input_scales).sum()
        bounds = [item.bounds for item in plant.spec.manipulated.values()]
        saturation = np.column_stack([_at_limits(*pair) for pair in zip(trace.u.T, bounds, strict=True)])
        sound = bool(runs and np.isfinite(cost))
        steps = describe_steps(wired, controller if sound else None, experiment, trace)
        hunting = scenario_hunting(runs, controller, scenario.name) if runs and sound and not scenario.noise else {}
        unfinished = {}
        if not np.isfinite(cost):
            warnings = ["The run diverges."]
        elif held_back := _held_back(wired, experiment, trace, saturation, runs):
            warnings = [*_states_at_limits(wired, trace), held_back]
        else:
            warnings = _states_at_limits(wired, trace)
            unfinished = _unfinished(wired, experiment, trace)
        unfinished = {name: gap for name, gap in unfinished.items() if name not in hunting or gap > hunting[name].size}
        warnings += hunting_warnings(plant, hunting)
        if sound and (scenario.use == "validate" or scenario.noise):
            warnings += [f"{item}." for item in excursions(wired, [trace]) if item.beyond]
        for name, gap in unfinished.items():
            output = plant.outputs.index(name)
            arrival = steps.settling_time_alone[output] if steps.settling_time[output] == np.inf else np.nan
            warnings.append(
                _still_on_its_way(wired, name, gap, arrival, leaves_no_offset(controller, plant.sample_time))
            )
        kick = largest_kick(wired, experiment, trace) if sound and not experiment.noise.any() else None
    return ScenarioFigures(
        use="validate" if scenario.noise else scenario.use,
        noise=scenario.noise,
        cost=float(cost),
        iae=_by_name(plant.outputs, integrals["iae"]),
        itae=_by_name(plant.outputs, integrals["itae"]),
        ise=_by_name(plant.outputs, integrals["ise"]),
        itse=_by_name(plant.outputs, integrals["itse"]),
        rise_time=_by_name(plant.outputs, steps.rise_time),
        settling_time=_by_name(plant.outputs, steps.settling_time),
        settling_time_alone=_by_name(plant.outputs, steps.settling_time_alone),
        overshoot=_by_name(plant.outputs, steps.overshoot),
        clear_overshoot=_by_name(plant.outputs, steps.clear_overshoot),
        interaction=_by_name(plant.outputs, steps.interaction),
        offset=_by_name(plant.outputs, trace.step_errors[-1, 2]),
        movement=_by_name(plant.inputs, movement),
        peak_rate=_by_name(plant.inputs, peak_rate),
        peak=_by_name(plant.inputs, np.abs(trace.u - plant.nominal_inputs).max(axis=0)),
        saturation=_by_name(plant.inputs, np.abs(saturation).mean(axis=0)),
        kick=kick,
        hunting=hunting,
        unfinished=list(unfinished),
        warnings=warnings,
    )
