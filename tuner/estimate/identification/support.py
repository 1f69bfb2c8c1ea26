"""Logs that cannot decide a model, however well one fits them."""

import numpy as np
from scipy.signal import correlate

from tuner.estimate.identification.estimation import Estimation
from tuner.estimate.identification.feedback import Control
from tuner.estimate.identification.model import Model
from tuner.estimate.identification.model_error import ModelError
from tuner.estimate.identification.present_pid import PresentPid, only_regulates
from tuner.estimate.logs import Log, Signal

_ROWS_TO_RESOLVE = 2
_FLAT = 0.02
"""A gain, as a share of the steepest."""
_FEWEST_CYCLES = 4
_REGULAR_CYCLE = 0.5
"""The correlation of an error with itself one cycle later, and less that half a cycle later."""


def _hunts(output: Signal, set_point: Signal) -> bool:
    """Whether the output swings steadily during the longest spell at one set point."""
    changes = np.r_[0, set_point.time[1:][np.diff(set_point.values) != 0], output.time[-1]]
    longest = int(np.argmax(np.diff(changes)))
    error = output.values[(output.time > changes[longest]) & (output.time <= changes[longest + 1])]
    if len(error) < 4 * _FEWEST_CYCLES:
        return False
    error = error[len(error) // 4 :] - error[len(error) // 4 :].mean()
    likeness = correlate(error, error, method="fft")[len(error) - 1 :][: len(error) // _FEWEST_CYCLES + 1]
    trough = int(np.argmin(likeness))
    return bool(min(-likeness[trough], likeness[trough:].max()) > _REGULAR_CYCLE * likeness[0])


def objection(
    log: Log, output: Signal, found: Estimation, index: int, model: Model, pid: PresentPid | None, error: ModelError
) -> str | None:
    """Why the log does not decide the model of one input; None if it does, or if the ranges say all."""
    record = found.trial.record
    feedback = found.feedback.get(index)
    set_point = log.setpoints.get(output.name)
    modulated = pid is not None and pid.input == log.inputs[index].name
    modulated |= feedback is not None and feedback.control is Control.MODULATING
    tested_by_others = len(log.outputs) > 1 and log.set_point_moves
    if modulated and not tested_by_others and only_regulates(log.inputs[index], output, set_point):
        return "the set point never moves, so the controller only answers disturbances"
    response = model.delay + model.time_constant + model.value("time_constant_2")
    if feedback and pid is None and not model.form.integrates and response < _ROWS_TO_RESOLVE * record.interval:
        return "it is logged too slowly: plant and controller answer each other between one row and the next"
    if modulated and set_point and index not in found.valves and _hunts(output, set_point):
        return "the loop swings by itself at a fixed set point, which hides the plant's own response"
    if feedback and feedback.action * model.gain < 0 and model.value("lead") >= 0:
        return "its sign is not the one that the controller acts on, so disturbances outweigh the test"
    moves = record.inputs[index]
    if not moves.varied and record.time[0] > moves.first + model.delay - record.interval / 2:
        return "the output is already moving at the first row, so the log does not show where it started"
    if (curve := found.curves.get(index)) and np.any(curve.slopes - curve.margins < _FLAT * curve.slopes.max()):
        flattest = int(np.argmin(curve.slopes - curve.margins))
        low, high = log.inputs[index].before + curve.levels[flattest : flattest + 2]
        return f"its gain vanishes or changes sign with the input between {low:.4g} and {high:.4g}"
    doubt = found.objections.get(index) or (None if model.usable else model.doubt)
    if doubt is None and error.known_up_to is None:
        doubt = "at every frequency, noise and disturbances outweigh the test"
    if doubt and error.resonance:
        return "a resonance dominates it, which no form of model can follow"
    if doubt and modulated:
        return f"{doubt}. The controller moves the input too gently, beside the disturbances"
    return None if doubt == model.doubt else doubt
