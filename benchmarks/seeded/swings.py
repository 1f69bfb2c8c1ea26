"""A PID simulated on the nonlinear plant, and whether a response keeps swinging."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.integrate import odeint

from benchmarks.seeded.model import Floats, Model, Scenario
from benchmarks.seeded.steady import Equations, column, in_samples, resting_demand, resting_state

SWING_KEPT = 0.95
"""A swing lasts if it keeps this share of its size from one window to the next."""
SWING_CROSSINGS = 3
"""A swing crosses its middle at least this often in each window. A drift does not."""


class Pid:
    """The PID law of docs/judging.md, from a candidate's `record["controller"]`."""

    def __init__(self, settings: Mapping[str, Any], model: Model, resting_outputs: Floats) -> None:
        self.kp, self.ki, self.kd, self.tf, self.b = (np.array(settings[key]) for key in ("kp", "ki", "kd", "tf", "b"))
        self.sample_time = model.sample_time
        self.low = column(model.inputs, "min")
        self.high = column(model.inputs, "max")
        self.y0 = resting_outputs
        self.integral = column(model.inputs, "nominal")
        self.last_reading = resting_outputs
        self.last_error = np.zeros_like(resting_outputs)
        self.slope = np.zeros_like(resting_outputs)

    def __call__(self, setpoint: Floats, reading: Floats) -> Floats:
        error = setpoint - reading
        self.slope = (self.tf * self.slope + reading - self.last_reading) / (self.tf + self.sample_time)
        proportional = self.kp @ (self.b * (setpoint - self.y0) - (reading - self.y0))
        wanted = proportional + self.integral - self.kd @ self.slope
        change = self.ki @ (error + self.last_error) * self.sample_time / 2
        change = np.clip(change, np.minimum(0, self.low - wanted), np.maximum(0, self.high - wanted))
        self.integral = self.integral + change
        self.last_error = error
        self.last_reading = reading
        return np.clip(wanted + change, self.low, self.high)


def has_whole_delays(model: Model) -> bool:
    signals = (*model.inputs, *model.outputs)
    return all(in_samples(signal.delay, model.sample_time).is_integer() for signal in signals)


def simulate_pid(model: Model, scenario: Scenario, settings: Mapping[str, Any], samples: int) -> Floats:
    """The true outputs of the nonlinear loop, (samples, outputs). The dead times must be whole samples."""
    start = resting_state(model, {})
    demand = resting_demand(model, start)
    equations = Equations(model, start.parameters)
    law = Pid(settings, model, demand.setpoints)
    events = {round(event.at / model.sample_time): event for event in scenario.events}
    lowest, highest = column(model.states, "min"), column(model.states, "max")
    whole = equations.with_lags(start)
    sent, read, outputs = [start.inputs], [demand.setpoints], []

    def delayed(history: list[Floats], delays: Floats) -> Floats:
        rows = [max(len(history) - 1 - round(delay / model.sample_time), 0) for delay in delays]
        return np.array([history[row][signal] for signal, row in enumerate(rows)])

    def stopped(whole: Floats) -> Floats:
        part = equations.plant_part
        return np.concatenate([np.minimum(np.maximum(whole[part], lowest), highest), whole[part.stop :]])

    def rates(whole: Floats, _time: float, inputs: Floats) -> Floats:
        return equations.rates(stopped(whole), inputs)

    for now in range(samples):
        if now in events:
            demand = demand.after(events[now], model)
            equations = Equations(model, demand.parameters)
        outputs.append(equations.true_outputs(whole))
        read.append(equations.readings(whole))
        reading = delayed(read, equations.output_delays) + demand.offsets
        sent.append(law(demand.setpoints, reading) + demand.loads)
        inputs = delayed(sent, equations.input_delays)
        whole = stopped(odeint(rates, whole, [0, model.sample_time], args=(inputs,), rtol=1e-6, atol=1e-6)[-1])
    return np.array(outputs)


def lasting_swing(values: Floats) -> float:
    """The size of a swing that does not shrink over the last two thirds of these values, or 0."""
    if not np.isfinite(values).all():
        return np.inf
    _, earlier, later = np.array_split(values, 3)
    for window in (earlier, later):
        above = window > (window.max() + window.min()) / 2
        if np.count_nonzero(np.diff(above)) < SWING_CROSSINGS:
            return 0.0
    size = float(np.ptp(later))
    return size if size >= SWING_KEPT * np.ptp(earlier) else 0.0
