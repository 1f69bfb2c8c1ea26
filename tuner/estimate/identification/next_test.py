"""The test that would settle what a log leaves open, sized from its noise and its rough dynamics."""

import numpy as np

from tuner.estimate.draft import rounded
from tuner.estimate.identification.model import Model
from tuner.estimate.identification.output_fit import Fit
from tuner.estimate.identification.present_pid import PresentPid
from tuner.estimate.logs import Signal
from tuner.text import quantity

_OVER_NOISE = 30
_OVER_WANDER = 6
"""How far a step should move the output, against the noise, and against its own wander while the step is held."""
_ROWS_A_HOLD = 100
_SETTLING_LAGS = 5
_HOLDS_A_RECORD = 4


def _hold(output: Signal, model: Model, pid: PresentPid | None) -> float:
    """A PID's integral time is a fair guess at the lag; a doubtful model's lag, only if the record could show it."""
    span = float(output.time[-1])
    if pid and pid.ti:
        return _SETTLING_LAGS * pid.ti
    settling = model.delay + model.settling * _SETTLING_LAGS / 3
    if model.form.integrates or settling > _HOLDS_A_RECORD * span or model.delay > span / _HOLDS_A_RECORD:
        return span / _HOLDS_A_RECORD
    return settling


def next_test(actuator: Signal, fit: Fit, time_unit: str) -> str:
    output = fit.output
    model = fit.models[actuator.name]
    pid = fit.present_pid
    residual = output.values - fit.predicted
    interval = fit.interval
    hold = max(_hold(output, model, pid), _SETTLING_LAGS * interval)
    rows = int(np.clip(hold / interval, 1, len(residual) // 2))
    wander = float(np.median(np.abs(residual[rows:] - residual[:-rows])))
    moved = float(np.ptp(np.quantile(output.values, [0.05, 0.95])))
    # A model that is far off leaves more than the noise and the wander.
    noise = min(fit.noise, float(np.quantile(np.abs(np.diff(output.values)), 0.75)) or fit.noise)
    wanted = max(_OVER_NOISE * noise, _OVER_WANDER * min(wander, moved / 2))
    # A PID's gain, or the ratio of the two signals' swings, gives the order of size where the model does not.
    swing = float(np.ptp(np.r_[actuator.before, actuator.values]))
    step = max(wanted * (abs(pid.kc) if pid else swing / (max(moved, noise) or 1)), swing / 2)

    def about(value: float, unit: str) -> str:
        return quantity(rounded(value), unit)

    text = (
        f"In manual, with the process at rest, log for {about(hold / 2, time_unit)}. Then step {actuator.name!r} by "
        f"about {about(step, actuator.unit)}, or whatever moves {output.name!r} by "
        f"{about(wanted, output.unit)} or more. Hold it for {about(hold, time_unit)}, or until it settles, and step "
        f"back for as long. Log a row every {about(min(hold / _ROWS_A_HOLD, interval), time_unit)} or faster."
    )
    if pid:
        text += (
            f" If the loop must stay in automatic, make four set-point steps of {about(2 * wanted, output.unit)}, up "
            f"and down, and hold each for {about(2 * hold, time_unit)}."
        )
    return text
