"""What the check found away from the start, as results.json holds it."""

import numpy as np

from tuner.controllers.base import Controller
from tuner.judge.document import GainSpread, LeftOutPoint, PlacePeak
from tuner.judge.operating_points import operating_points, steering
from tuner.judge.places import Ground
from tuner.judge.problem import Problem
from tuner.judge.status import Check
from tuner.judge.survey import MS, Survey

_STEADY = (Ground.START, Ground.TUNING, Ground.VALIDATION)
_MOST_LISTED = 24
"""Steady states of one kind for a candidate. Of more, those with the highest Ms are listed."""


def worst_ms(surveys: list[Survey], *grounds: Ground) -> tuple[float | None, str | None]:
    """The highest Ms at places of these kinds, and where it is."""
    chosen = [survey for survey in surveys if survey.places.ground in grounds]
    if not chosen:
        return None, None
    survey = max(chosen, key=lambda survey: survey.worst()[0])
    value, index = survey.worst()
    return value, survey.places.words(index)


def place_peaks(surveys: list[Survey]) -> list[PlacePeak]:
    """Each steady state, and the worst place of each other kind."""
    found = []
    for survey in (survey for survey in surveys if survey.places.ground in _STEADY):
        heights = survey.peaks[:, MS]
        for index in np.sort(np.argsort(-heights)[:_MOST_LISTED]).tolist():
            found.append(PlacePeak(kind=survey.places.ground, place=survey.places.words(index), ms=heights[index]))
    for ground in (ground for ground in Ground if ground not in _STEADY):
        ms, place = worst_ms(surveys, ground)
        if place and ms is not None:
            found.append(PlacePeak(kind=ground, place=place, ms=ms))
    return found


def gain_spread(check: Check) -> GainSpread | None:
    """How far the plant's gain moves over the tuning steady states, at the frequency of the start's Ms."""
    gains: list[float] = []
    words: list[str] = []
    for places in (survey.places for survey in check.surveys if survey.places.ground in _STEADY[:2]):
        response = places.wired.sampled.response(check.linear.peak_angles[[MS]])[0]
        gains += np.linalg.norm(response[:, : len(places.wired.plant.outputs), :, 0], 2, axis=(1, 2)).tolist()
        words += map(places.words, range(len(places)))
    if len(gains) < 2 or not min(gains) > 0:
        return None
    return GainSpread(ratio=max(gains) / min(gains), highest=words[np.argmax(gains)], lowest=words[np.argmin(gains)])


def left_out_points(problem: Problem, controller: Controller) -> list[LeftOutPoint]:
    """The steady states at which no limit could be checked, each once."""
    points = operating_points(problem.wired_plant(), steering(problem.wired_plant(controller), controller))
    distinct = {
        point.words: LeftOutPoint(scenario=point.scenario, place=point.words, why=point.obstacle)
        for point in reversed(points)
        if point.obstacle
    }
    return list(reversed(distinct.values()))[:_MOST_LISTED]
