"""A controller on the sampled plants. Every candidate meets the same ones, each starting from its own steady state."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from tuner.arrays import Bools, Floats
from tuner.assessment.nyquist import sweep
from tuner.assessment.problem import Problem
from tuner.assessment.rig import Rig
from tuner.controllers.base import Controller
from tuner.linear.response import Triangular
from tuner.simulation.accuracy import ROUGH
from tuner.simulation.course import Course, lay_out
from tuner.spec.schema import Event

_CHUNK = 512
"""Plants held in memory at once."""
_ENVELOPE_PLANTS, _ENVELOPE_BINS = 64, 120


@lru_cache(maxsize=4)
def _chunk(problem: Problem, nominal: Rig, start: int, size: int) -> Rig:
    assert problem.spec.uncertainty
    values = problem.draw(problem.spec.uncertainty.samples)
    return nominal.varied({name: column[start : start + size] for name, column in values.items()})


def sampled_rigs(problem: Problem, nominal: Rig) -> Iterator[Rig]:
    """The sampled plants, a part at a time."""
    for start in range(0, problem.spec.uncertainty.samples if problem.spec.uncertainty else 0, _CHUNK):
        yield _chunk(problem, nominal, start, _CHUNK)


@lru_cache(maxsize=2)
def _binned(rig: Rig) -> list[Course]:
    """The tuning scenarios cut into short epochs, whose error ranges then draw an envelope without any trajectory."""
    courses = []
    for scenario in (item for item in rig.spec.scenario if item.use == "tune"):
        cuts = [Event(at=at) for at in np.linspace(0, scenario.duration, _ENVELOPE_BINS, endpoint=False).tolist()]
        courses.append(lay_out(scenario.model_copy(update={"events": scenario.events + cuts}), rig.plant, ""))
    return courses


def _stable(rig: Rig, controller: Controller) -> Bools:
    law = Triangular(rig.feedback(controller)).response(np.exp(1j * rig.coarse_angles))
    count = sweep(rig.coarse_response, law)
    stable, unsure = count.stable[0], np.flatnonzero(count.unsure)
    stable[unsure] = rig.stable(controller, unsure)
    return np.asarray(stable)


def _influence(values: Floats, costs: Floats) -> float:
    """The share of the variance of the costs' ranks that one parameter explains by itself, monotonically or not."""
    ordered = np.sort(costs)
    ranks = np.searchsorted(ordered, costs) + np.searchsorted(ordered, costs, side="right")
    groups = np.array_split(ranks[np.argsort(values)], max(1, min(8, len(ranks) // 8)))
    between = sum(len(group) * (group.mean() - ranks.mean()) ** 2 for group in groups) / len(ranks)
    by_chance = (len(groups) - 1) / len(ranks)
    return float(max(between / ranks.var() - by_chance, 0.0) / (1 - by_chance)) if ranks.var() else 0.0


def _envelopes(rig: Rig, controller: Controller, sound: Bools) -> Iterator[tuple[str, dict[str, Any]]]:
    for course in _binned(rig) if sound.any() else []:
        highest, lowest = (errors[sound] for errors in rig.simulator.error_ranges(controller, course)[:2])
        edges = {"low": -np.percentile(highest, 95, axis=0), "high": -np.percentile(lowest, 5, axis=0)}
        named = {edge: dict(zip(rig.plant.outputs, values.T, strict=True)) for edge, values in edges.items()}
        yield course.name, {"time": course.starts * rig.plant.sample_time, **named}


def assess_uncertainty(problem: Problem, controller: Controller, envelope: bool) -> dict[str, Any]:
    """An unstable plant counts as an infinite cost, so a percentile that reaches those plants is infinite too."""
    assert problem.spec.uncertainty
    samples, nominal = problem.spec.uncertainty.samples, problem.rig(controller)
    parts, restless = [], 0
    for rig in sampled_rigs(problem, nominal):
        stable = _stable(rig, controller)
        parts.append(
            np.where(stable, rig.totals(controller, ROUGH, stable).cost, np.inf)
            if stable.any()
            else np.full(len(stable), np.inf)
        )
        restless += int((~rig.plant.at_rest).sum())
    costs = np.concatenate(parts)
    influence = {name: _influence(values, costs) for name, values in problem.draw(samples).items()}
    figures = {
        "samples": samples,
        "unstable_fraction": float(np.isinf(costs).mean()),
        "cost_median": float(np.percentile(costs, 50, method="higher")),
        "cost_p95": float(np.percentile(costs, 95, method="higher")),
        "cost_mean": float(costs.mean()),
        "without_steady_state": restless,
        "influence": influence,
        "most_influential": max(influence, key=influence.__getitem__) if any(influence.values()) else None,
    }
    if envelope:
        few = _chunk(problem, nominal, 0, _ENVELOPE_PLANTS)
        figures["envelope"] = dict(_envelopes(few, controller, np.isfinite(costs[:_ENVELOPE_PLANTS])))
    return figures
