"""What the followed runs showed, as results.json holds it."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from tuner.arrays import Bools, Floats
from tuner.controllers.base import Controller
from tuner.judge.document import Hunting, Opposition, RunOutcomes
from tuner.judge.outcomes.aftermath import Aftermath
from tuner.judge.outcomes.hunting import measure_hunting
from tuner.judge.outcomes.naming import Outcome
from tuner.judge.outcomes.runs import Runs
from tuner.judge.places import Ground, OtherPlants
from tuner.judge.problem import Problem
from tuner.text import quantity

_BY_CHANCE = 0.01
"""A parameter is named if chance is less likely than this to put every failure on one side of a value."""
_NOTABLE_WASTE = 0.05
"""As a share of an input's range, or of its value if it has no range."""
_AT_REST = 1e-6
"""A frequency, in radians over the longest scenario."""


def scenario_outcome(runs: Runs, scenario: str) -> str | None:
    """That of its first fault, or else of its end."""
    own = [(aftermath, followed.ending) for aftermath, followed in runs.on_the_model if aftermath.scenario == scenario]
    counted = (ending for aftermath, ending in own if aftermath.is_last or aftermath.faulty(ending)[0])
    return next((Outcome(ending.outcome[0]).words for ending in counted), None)


def scenario_hunting(runs: Runs, controller: Controller, scenario: str) -> dict[str, Hunting]:
    """By output: the widest after any of its events."""
    widest: dict[str, Hunting] = {}
    for aftermath, followed in runs.on_the_model:
        if aftermath.scenario == scenario and followed.ending.outcome[0] == Outcome.HUNTS:
            for name, hunting in measure_hunting(aftermath.hold.wired, controller, followed.stage).items():
                if name not in widest or hunting.size > widest[name].size:
                    widest[name] = hunting
    return widest


def _onset(values: dict[str, Floats], failed: Bools) -> Iterator[str]:
    for name, value in values.items() if failed.any() else ():
        for side, sign in (("below", 1), ("above", -1)):
            edge = (sign * value[failed]).max()
            beyond = sign * value > edge
            if (1 - beyond.mean()) ** failed.sum() < _BY_CHANCE or (beyond.any() and (beyond | failed).all()):
                yield f"{name} {side} about {quantity(sign * (edge + (sign * value[beyond]).min()) / 2, digits=3)}"


def outcomes_on_other_plants(problem: Problem, runs: Runs) -> list[RunOutcomes]:
    found = []
    for kind, group in groupby(runs.tallies, key=lambda tally: tally.kind):
        parts = list(group)
        wrong, faulty, impossible = np.hstack([(part.wrong, part.faulty, part.impossible) for part in parts])
        sampled = problem.draw(len(wrong)) if kind == OtherPlants.SAMPLES else {}
        ms, ms_place = parts[0].highest_ms or (None, None)
        found.append(
            RunOutcomes(
                plants=kind,
                tried=len(wrong),
                failed=int(wrong.sum()),
                avoidable=int(faulty.sum()),
                impossible=int((impossible & ~faulty).sum()),
                avoidable_example=next((part.faults[0].sentence for part in parts if part.faults), None),
                unavoidable_example=next((part.excused for part in parts if part.excused), None),
                onset=list(_onset(sampled, wrong & ~faulty)),
                ms=ms or None,
                ms_place=ms_place or None,
            )
        )
    return found


def _waste(gain: Floats, efforts: Floats, sizes: Floats) -> Floats:
    """The most of each input's effort that can be taken away with no change in the outputs."""
    from scipy.optimize import linprog

    signed = gain * efforts
    shares = linprog(-np.abs(efforts) / sizes, A_eq=signed, b_eq=np.zeros(len(gain)), bounds=(0, 1)).x
    return np.zeros_like(efforts) if shares is None else np.asarray(shares * efforts)


def _opposition_at(aftermath: Aftermath, controller: Controller, inputs: Floats) -> tuple[float, Opposition]:
    """With the share of an input's range that it wastes, beyond what the study's own nominal values do."""
    wired = aftermath.hold.as_asked(controller)
    plant = wired.plant
    response = wired.sampled.response(np.array([_AT_REST / wired.horizon]))[0][0, : len(plant.outputs), :, 0]
    largest = np.take_along_axis(response, np.abs(response).argmax(axis=1, keepdims=True), axis=1)
    gain = (response / np.where(largest != 0, largest, 1.0)).real / plant.input_scales
    low, high = plant.input_bounds
    off = np.clip(0.0, low, high)
    sizes = np.where(np.isfinite(high - low), high - low, np.maximum(np.abs(inputs), plant.input_scales))
    waste, usual = (_waste(gain, values - off, sizes) for values in (inputs, plant.nominal_inputs))
    named = np.flatnonzero(np.abs(waste) > _NOTABLE_WASTE**2 * sizes)
    return float(((np.abs(waste) - np.abs(usual)) / sizes).max()), Opposition(
        where=aftermath.where,
        inputs={plant.inputs[j]: float(inputs[j]) for j in named},
        enough={
            plant.inputs[j]: float(np.where(np.isclose(waste[j], inputs[j] - off[j]), off[j], inputs[j] - waste[j]))
            for j in named
        },
    )


def opposition(problem: Problem, controller: Controller, runs: Runs) -> Opposition | None:
    """The worst, if it is notable. Without spare inputs, the set points leave no choice."""
    plant = problem.plant
    found = [
        _opposition_at(aftermath, controller, plant.nominal_inputs + followed.ranges.commands[0])
        for aftermath, followed in (runs.on_the_model if len(plant.inputs) > len(plant.outputs) else [])
        if aftermath.ground == Ground.TUNING and not followed.ending.wrong[0]
    ]
    waste, worst = max(found, key=lambda pair: pair[0], default=(0.0, None))
    return worst if waste > _NOTABLE_WASTE else None
