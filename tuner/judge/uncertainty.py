"""A controller on the sampled plants. Every candidate meets the same ones, each starting from its own steady state."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from tuner.arrays import Bools, Floats
from tuner.controllers.base import Controller
from tuner.judge.document import Envelope, UncertaintyFigures
from tuner.judge.frequency.nyquist import sweep
from tuner.judge.outcomes.runs import Tally
from tuner.judge.places import OtherPlants, sampled_wired_plants, some_samples
from tuner.judge.problem import Problem
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.continuation import rests_anywhere
from tuner.plants.linear.frequency_response import Triangular
from tuner.plants.spec.schema import Event
from tuner.simulation.accuracy import ROUGH
from tuner.simulation.experiment import Experiment, lay_out

_ENVELOPE_PLANTS = 64
"""The first so many of the sampled plants make the envelope."""
_ENVELOPE_BINS = 120
"""Stretches of time in each scenario's envelope."""


@lru_cache(maxsize=2)
def _binned(wired: WiredPlant) -> list[Experiment]:
    """The tuning scenarios cut into short epochs, whose error ranges then draw an envelope without any trajectory."""
    experiments = []
    for scenario in (item for item in wired.spec.scenario if item.use == "tune"):
        cuts = [Event(at=at) for at in np.linspace(0, scenario.duration, _ENVELOPE_BINS, endpoint=False).tolist()]
        experiments.append(lay_out(scenario.model_copy(update={"events": scenario.events + cuts}), wired.plant, ""))
    return experiments


def _stable(wired: WiredPlant, controller: Controller) -> Bools:
    law = Triangular(wired.feedback(controller)).response(np.exp(1j * wired.coarse_angles))
    count = sweep(wired.coarse_response, law)
    stable = count.stable[0]
    unsure = np.flatnonzero(count.unsure)
    stable[unsure] = wired.stable(controller, unsure)
    return np.asarray(stable)


def _influence(values: Floats, costs: Floats) -> float:
    """The share of the variance of the costs' ranks that one parameter explains by itself, monotonically or not."""
    ordered = np.sort(costs)
    ranks = np.searchsorted(ordered, costs) + np.searchsorted(ordered, costs, side="right")
    groups = np.array_split(ranks[np.argsort(values)], max(1, min(8, len(ranks) // 8)))
    between = sum(len(group) * (group.mean() - ranks.mean()) ** 2 for group in groups) / len(ranks)
    by_chance = (len(groups) - 1) / len(ranks)
    return float(max(between / ranks.var() - by_chance, 0.0) / (1 - by_chance)) if ranks.var() else 0.0


def _envelope(wired: WiredPlant, controller: Controller, experiment: Experiment, sound: Bools) -> Envelope:
    """Over the `sound` plants. The kernel's errors are r − y, so their highest make the low side of y − r."""
    highest, lowest = (errors[sound] for errors in wired.simulator.ranges(controller, experiment)[:2])
    low = -np.percentile(highest, 95, axis=0)
    high = -np.percentile(lowest, 5, axis=0)
    return Envelope(
        time=(experiment.starts * wired.plant.sample_time).tolist(),
        low=dict(zip(wired.plant.outputs, low.T.tolist(), strict=True)),
        high=dict(zip(wired.plant.outputs, high.T.tolist(), strict=True)),
    )


def _costs(wired: WiredPlant, controller: Controller) -> Floats:
    stable = _stable(wired, controller)
    if not stable.any():
        return np.full(len(stable), np.inf)
    return np.where(stable, wired.totals(controller, ROUGH, stable).cost, np.inf)


@lru_cache(maxsize=4)
def _restless(wired: WiredPlant) -> int:
    return int((~rests_anywhere(wired.plant)).sum())


def assess_uncertainty(
    problem: Problem, controller: Controller, tallies: Iterable[Tally], envelope: bool
) -> UncertaintyFigures:
    """An unstable plant counts as an infinite cost, so a percentile that reaches those plants is infinite too.

    A loop that is unstable at the start has no `tallies`, and fails on every plant on which it is unstable too.
    """
    assert problem.spec.uncertainty
    samples = problem.spec.uncertainty.samples
    nominal = problem.wired_plant(controller)
    parts = []
    without_steady_state = off_their_branch = 0
    for wired in sampled_wired_plants(problem, nominal):
        parts.append(_costs(wired, controller))
        without_steady_state += _restless(wired)
        off_their_branch += int((~wired.plant.at_rest).sum())
    costs = np.concatenate(parts)
    wrong = [tally.wrong for tally in tallies if tally.kind == OtherPlants.SAMPLES]
    failed = np.isinf(costs) | (np.concatenate(wrong) if wrong else False)
    influence = {name: _influence(values, costs) for name, values in problem.draw(samples).items()}
    figures = UncertaintyFigures(
        samples=samples,
        unstable_fraction=float(np.isinf(costs).mean()),
        failed_fraction=float(failed.mean()),
        cost_median=float(np.percentile(costs, 50, method="higher")),
        cost_p95=float(np.percentile(costs, 95, method="higher")),
        cost_mean=float(costs.mean()),
        without_steady_state=without_steady_state,
        on_another_branch=off_their_branch - without_steady_state,
        influence=influence,
        most_influential=max(influence, key=influence.__getitem__) if any(influence.values()) else None,
    )
    if envelope:
        few = some_samples(problem, nominal, 0, _ENVELOPE_PLANTS)
        sound = np.isfinite(costs[:_ENVELOPE_PLANTS])
        experiments = _binned(few) if sound.any() else []
        figures.envelope = {
            experiment.name: _envelope(few, controller, experiment, sound) for experiment in experiments
        }
    return figures
