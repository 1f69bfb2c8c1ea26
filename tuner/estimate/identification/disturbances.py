"""Finding, among the columns that have no role, those that move an output."""

from dataclasses import replace

import numpy as np

from tuner.estimate.identification.abridging import abridged
from tuner.estimate.identification.form_search import refit, with_drift
from tuner.estimate.identification.model_forms import InitialState, ModelForm, Moves, Shape
from tuner.estimate.identification.model_ranges import describe
from tuner.estimate.identification.regression import FitData, Regression, evidence
from tuner.estimate.logs import Signal
from tuner.estimate.logs.timeline import interval
from tuner.estimate.residuals import is_white

_CLEAR_EVIDENCE = 40.0
_LEAST_EFFECT = 0.05
"""As a share of the output's range."""
_FOLLOWS = 0.3
"""A column only follows the loop if the evidence for that is over this share of the evidence that it leads."""
_FEWEST_READINGS = 20


def _with_input(trial: Regression, moves: Moves) -> Regression:
    """The best fit with one more input, of first order."""
    record = replace(trial.record, inputs=(*trial.record.inputs, moves))
    shapes = (*trial.shapes, Shape(ModelForm.FOPDT, 0.0, record.span / 10))
    return refit(replace(trial, record=record, shapes=shapes), len(trial.shapes), ModelForm.FOPDT)


def _evidence_of_following(column: Signal, leaders: list[Moves]) -> float:
    """How much better a column is foretold from one of `leaders` than from its own past."""
    if len(column.time) < _FEWEST_READINGS:
        return 0.0
    record = FitData(column.time, column.values - column.values.mean(), (), interval(column.time))
    found = []
    for moves in leaders:
        short = abridged(replace(record, inputs=(moves,)))
        alone = with_drift(Regression(replace(short, inputs=()), ())).refined()
        found.append(evidence(_with_input(alone, short.inputs[0]), alone))
    return max(found)


def moves_output(trial: Regression, output: Signal, column: Signal) -> bool:
    """Whether a column moves the output, and is itself moved neither by the output nor by the inputs.

    A second sensor, or a flow that the valve sets, also helps to foretell the output, but is no disturbance.
    """
    moves = Moves.of(column)
    if is_white(trial.residual) or moves.first >= trial.record.span:
        return False
    short = abridged(replace(trial.record, inputs=(*trial.record.inputs, moves)))
    # A column that wanders was doing so before the record began.
    start = InitialState.MOVING if moves.varied else trial.start
    without = with_drift(Regression(replace(short, inputs=short.inputs[:-1]), trial.shapes, start)).refined()
    wider = _with_input(without, short.inputs[-1])
    leads = evidence(wider, without)
    if leads < _CLEAR_EVIDENCE or wider.effect(len(trial.shapes)) < _LEAST_EFFECT * np.ptp(short.output):
        return False
    if not describe(wider)[-1].usable:
        return False
    return _evidence_of_following(column, [Moves.of(output), *trial.record.inputs]) < _FOLLOWS * leads
