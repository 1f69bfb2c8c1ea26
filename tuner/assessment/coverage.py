"""What the check found away from the start, as results.json holds it."""

from typing import Any

import numpy as np

from tuner.assessment.operating_points import operating_points, steering
from tuner.assessment.places import Ground
from tuner.assessment.problem import Problem
from tuner.assessment.status import Check
from tuner.assessment.survey import MS, Survey
from tuner.controllers.base import Controller

_STEADY = (Ground.START, Ground.TUNING, Ground.VALIDATION)
_MOST_LISTED = 24
"""Steady states of one kind in a record. Of more, those with the highest Ms are listed."""


def _worst(surveys: list[Survey], *grounds: Ground) -> tuple[float | None, str | None]:
    """The highest Ms at places of these kinds, and where it is."""
    chosen = [survey for survey in surveys if survey.places.ground in grounds]
    if not chosen:
        return None, None
    survey = max(chosen, key=lambda survey: survey.worst()[0])
    value, index = survey.worst()
    return value, survey.places.words(index)


def headline_figures(check: Check) -> dict[str, Any]:
    """A loop that is unstable at some place has an infinite Ms there."""
    ms_worst, worst_case = _worst(check.surveys, *Ground)
    return {
        "ms_range": _worst(check.surveys, Ground.START, Ground.TUNING)[0],
        "ms_error": _worst(check.surveys, Ground.MODEL_ERROR)[0],
        "ms_worst": ms_worst,
        "worst_case": f"unstable {worst_case}" if ms_worst == np.inf else worst_case,
    }


def _places(surveys: list[Survey]) -> list[dict[str, Any]]:
    """Each steady state, and the worst place of each other kind."""
    found = []
    for survey in (survey for survey in surveys if survey.places.ground in _STEADY):
        heights = survey.peaks[:, MS]
        for index in np.sort(np.argsort(-heights)[:_MOST_LISTED]).tolist():
            found.append({"kind": survey.places.ground, "place": survey.places.words(index), "ms": heights[index]})
    for ground in (ground for ground in Ground if ground not in _STEADY):
        ms, place = _worst(surveys, ground)
        if place:
            found.append({"kind": ground, "place": place, "ms": ms})
    return found


def _gain_spread(check: Check) -> dict[str, Any] | None:
    """How far the plant's gain moves over the tuning steady states, at the frequency of the start's Ms."""
    gains, words = list[float](), list[str]()
    for places in (survey.places for survey in check.surveys if survey.places.ground in _STEADY[:2]):
        response = places.rig.sampled.response(check.linear.peak_angles[[MS]])[0]
        gains += np.linalg.norm(response[:, : len(places.rig.plant.outputs), :, 0], 2, axis=(1, 2)).tolist()
        words += map(places.words, range(len(places)))
    if len(gains) < 2 or not min(gains) > 0:
        return None
    return {"ratio": max(gains) / min(gains), "highest": words[np.argmax(gains)], "lowest": words[np.argmin(gains)]}


def describe_coverage(problem: Problem, controller: Controller, check: Check) -> dict[str, Any]:
    points = operating_points(problem.rig(), steering(problem.rig(controller), controller))
    left_out = {point.words: point for point in reversed(points) if point.obstacle}
    return {
        "places": _places(check.surveys),
        "left_out": [
            {"scenario": point.scenario, "place": point.words, "why": point.obstacle}
            for point in reversed(left_out.values())
        ][:_MOST_LISTED],
        "gain_spread": _gain_spread(check),
    }
