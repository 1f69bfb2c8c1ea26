"""Reasons not to trust a fit, in plain words."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from tuner.arrays import Floats
from tuner.identify.model import Model
from tuner.identify.regression import Trial, correlation_length, noise_level, solve
from tuner.logs import Log, Signal


def _follows_output(moved: Floats, output: Floats, residual: Floats) -> bool:
    """Whether an input that moves all the time does so in answer to the output."""
    bends = np.diff(moved, 2)
    if len(bends) < 30:
        return False
    # Set-point changes kick the input; the rest of the time a controller is a fixed law.
    calm = np.abs(bends) <= np.quantile(np.abs(bends), 0.95)
    calm[:3] = False
    size = float(np.linalg.norm(bends[calm]))
    if size < 1e-9 * np.ptp(moved):
        return False
    # A controller passes on the sensor's noise, which nothing in open loop could know of.
    noise = np.diff(residual, 2)
    echo = solve([np.roll(noise, lag)[calm] for lag in (0, 1, 2)], bends[calm])[1]
    if 1 - (np.linalg.norm(echo) / size) ** 2 > max(0.2, 25 / len(bends)):
        return True
    # Without noise, a PID law explains the moves. So would it a single sine wave, which its own past explains too.
    law = solve([np.roll(np.diff(output)[1:], lag)[calm] for lag in (0, 1, 2, 3)], bends[calm])[1]
    sine = solve([moved[1:-1][calm], np.ones(calm.sum())], bends[calm])[1]
    return bool(np.linalg.norm(law) < 0.02 * size < np.linalg.norm(sine))


def _of_inputs(log: Log, output: Signal, trial: Trial) -> Iterator[str]:
    held = [moves.at(output.time) for moves in trial.record.inputs]
    for signal, moved in zip(log.inputs, held, strict=True):
        busy = np.mean(np.diff(moved) != 0) > 0.1 and len(np.unique(moved)) > 8
        if busy and (log.set_point_moves or _follows_output(moved, output.values, trial.residual)):
            yield (
                f"This looks like closed-loop data: {signal.name!r} seems to be moved by a controller. Disturbances "
                "then bias the model, even to the wrong sign. Repeat the test with the controller in manual."
            )
    for (first, one), (second, other) in combinations(zip(log.inputs, held, strict=True), 2):
        if np.ptp(one) and np.ptp(other) and abs(np.corrcoef(one, other)[0, 1]) > 0.95:
            yield (
                f"{first.name!r} and {second.name!r} moved together, so their effects cannot be told apart. Move "
                "one at a time."
            )


def _of_model(name: str, model: Model, trial: Trial, index: int) -> Iterator[str]:
    record = trial.record
    watched = record.span - record.inputs[index].first - model.delay
    if model.doubt:
        yield (
            f"The record does not determine {name}: {model.doubt}. Do not rely on it; test with a larger or "
            "longer move."
        )
    if model.form.integrates:
        if (
            np.ptp(record.inputs[index].at(record.time[record.time >= record.inputs[index].first]))
            < 0.2 * record.inputs[index].size
        ):
            yield (
                f"{name} is still ramping when the record ends, and is fitted as integrating. If the process does "
                "level off in the end, the record is too short to settle: the slope holds, the final value is unknown."
            )
    elif watched < model.settling:
        yield (
            f"The record is too short for {name} to settle: it covers {max(watched, 0) / model.settling:.0%} of the "
            "settling time, so the gain and time constant are extrapolated. Log for longer."
        )
    elif model.time_constant < record.interval:
        yield f"{name} responds within one sample, so its time constant is not resolved. Log faster."


def _of_residual(output: Signal, trial: Trial) -> Iterator[str]:
    residual, noise = trial.residual, noise_level(trial.residual)
    explained = 1 - trial.rmse**2 / np.var(output.values)
    swing = float(np.ptp(output.values - residual))
    patterned = trial.rmse > 2 * noise and correlation_length(residual) > 5
    if explained < 0.8 or (patterned and trial.rmse > 0.03 * swing):
        cause = (
            "A disturbance, a nonlinearity or a missing input"
            if patterned
            else "Noise, a wrong column or the wrong model"
        )
        yield (
            f"Poor fit: the model misses {output.name!r} by {trial.rmse / np.ptp(output.values):.0%} of its range "
            "(RMS), and "
            f"explains {explained:.0%} of its variance. {cause} may be the cause; look at the plot."
        )
    wild = np.abs(residual) > max(10 * float(np.median(np.abs(residual))), 0.2 * swing)
    if wild.any() and np.sum(residual[wild] ** 2) > 0.5 * np.sum(residual**2):
        worst = int(np.abs(residual).argmax())
        yield (
            f"{wild.sum()} reading(s) of {output.name!r} lie far from the rest and sway the fit, such as "
            f"{output.values[worst]:g} at {output.time[worst]:g} from the start. If they are faults, blank those cells."
        )
    for limit in (output.values.min(), output.values.max()):
        stuck = output.values == limit
        beyond = np.abs(residual[stuck]).max() > 0.05 * swing
        if stuck.mean() > 0.1 and beyond and limit != output.values[0] and len(np.unique(output.values)) > 20:
            yield (
                f"{output.name!r} sits at {limit:g} for {stuck.mean():.0%} of the record. If it is at the end of "
                "its range, the gain is wrong."
            )


def concerns(log: Log, output: Signal, trial: Trial, models: list[Model]) -> Iterator[str]:
    """The warnings about one output's fit."""
    yield from _of_inputs(log, output, trial)
    for index, (signal, model) in enumerate(zip(log.inputs, models, strict=True)):
        yield from _of_model(f"{signal.name!r} → {output.name!r}", model, trial, index)
    yield from _of_residual(output, trial)
