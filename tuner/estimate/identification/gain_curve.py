"""Is one gain enough? A static curve on an input, in straight pieces, is set against one gain and a drift."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import least_squares

from tuner.arrays import Floats
from tuner.estimate.identification.form_search import with_drift
from tuner.estimate.identification.model_forms import InitialState, Moves
from tuner.estimate.identification.regression import Regression, evidence
from tuner.estimate.sandwich import Linearised, Sandwich

_LEVEL_BINS = 50
_DWELLS = 0.03
"""A level is one of the test's if the input spends this share of the record there."""
_MOST_PIECES = 6
_NARROWEST_PIECE = 0.05
"""As a share of the input's swing."""
_CLEAR_EVIDENCE = 20.0
_EVIDENCE_PER_PIECE = 6.0
_BENT = 1.15
"""Gains within this factor of each other count as one."""
_KNOWN = 0.4
"""Each piece's gain must be known to this share of the steepest's."""
_STEPS = 15


@dataclass(frozen=True)
class GainCurve:
    """What an input does, against its deviation from where it began. The mean slope over the test is 1."""

    levels: Floats
    """(pieces + 1,): rising, from the lowest of the test to the highest."""
    slopes: Floats
    margins: Floats
    """Of the slopes, for a range of 95 %."""

    def at(self, level: Floats | float) -> Floats:
        heights = np.r_[0, np.cumsum(self.slopes * np.diff(self.levels))]
        return np.asarray(np.interp(level, self.levels, heights) - np.interp(0, self.levels, heights))

    def bend(self, moves: Moves) -> Moves:
        return Moves(moves.time, self.at(moves.level))


def _corners(command: Moves, time: Floats) -> Iterator[list[float]]:
    """Where a curve might bend: at the levels that the test held, at the one that it began at, or evenly."""
    held = command.at(time)
    low = float(command.level.min())
    bins = np.round((held - low) / command.size * _LEVEL_BINS).astype(int)
    dwelt = np.flatnonzero(np.bincount(bins) > _DWELLS * len(held))
    choices = [[float(np.median(held[bins == each])) for each in dwelt], [0.0]]
    if len(np.unique(bins)) > 2 * _MOST_PIECES:
        choices.append([low + command.size / 3, low + 2 * command.size / 3])
    gap = _NARROWEST_PIECE * command.size
    inside = (tuple(level for level in each if low + gap < level < low + command.size - gap) for each in choices)
    for levels in dict.fromkeys(inside):
        if 0 < len(levels) < _MOST_PIECES and np.all(np.diff(levels) > gap):
            yield [low, *levels, low + command.size]


def fit_pieces(straight: Regression, index: int, levels: list[float]) -> tuple[GainCurve, Regression]:
    """Each further piece is one more input, with the same shape and a gain of its own."""
    command = straight.record.inputs[index]
    first, *others = (
        Moves(command.time, np.clip(command.level, low, high) - np.clip(0, low, high)) for low, high in pairwise(levels)
    )
    record = straight.driven_by(index, first).record
    record = replace(record, inputs=(*record.inputs, *others))

    def in_pieces(values: Floats) -> Regression:
        trial = straight.with_nonlinear(values)
        return replace(trial, record=record, shapes=(*trial.shapes, *[trial.shapes[index]] * len(others)))

    bounds = straight.bounds()
    scale = max(straight.misfit, 1e-100)
    start = np.clip(straight.nonlinear(), *bounds)
    found = least_squares(lambda values: in_pieces(values).errors / scale, start, bounds=bounds, max_nfev=_STEPS).x
    pieces = in_pieces(found) if straight.drift is None else with_drift(in_pieces(found))
    terms = [pieces.term(each) for each in (index, *range(len(straight.shapes), len(pieces.shapes)))]
    gains = pieces.coefficients[terms]
    misfit = max(pieces.misfit, 1e-100)
    slopes = pieces.weighed(np.array(pieces.columns())).T / misfit
    signal = Linearised(record.time, pieces.errors / misfit, slopes, whitened=pieces.drift is not None)
    margins = Sandwich([[signal]], np.zeros(slopes.shape[1])).half_widths()[terms]
    mean = float(gains @ np.diff(levels)) / command.size or 1.0
    curve = GainCurve(np.array(levels), gains / mean, margins / abs(mean))
    return curve, with_drift(straight.with_nonlinear(found).driven_by(index, curve.bend(command))).refined()


def find_curve(straight: Regression, index: int) -> tuple[GainCurve | None, Regression]:
    """One input's curve, if the record clearly shows one; and the best fit, with any curve. `straight` has a drift."""
    command = straight.record.inputs[index]
    shape = straight.shapes[index]
    starts = [straight]
    if len(gaps := np.diff(command.steps())) and shape.delay > np.median(gaps) / 2:
        # With one gain, a weak step's response may have been put down to the step before.
        prompt = replace(shape, delay=straight.record.interval / 2)
        starts.append(replace(straight, start=InitialState.AT_REST, drift=None).changed(index, prompt))
    fits = [fit_pieces(start, index, each) for each in _corners(command, straight.record.time) for start in starts]

    def support(fit: tuple[GainCurve, Regression]) -> float:
        return evidence(fit[1], straight) - _EVIDENCE_PER_PIECE * (len(fit[0].slopes) - 1)

    for curve, trial in sorted(fits, key=support, reverse=True):
        steepest = curve.slopes.max()
        if support((curve, trial)) > _CLEAR_EVIDENCE and curve.margins.max() < _KNOWN * steepest:
            return curve if steepest > _BENT * curve.slopes.min() else None, trial
    return None, min([straight, *(trial for _, trial in fits)], key=lambda trial: trial.misfit)
