"""Reasons not to trust a fit, in plain words."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from tuner.arrays import Floats
from tuner.identify.model import Model
from tuner.identify.regression import Trial, correlation_length, noise_level, solve
from tuner.logs import Log, Signal

# An input is busy if it changes on more than this share of the samples, among more levels than a step test has.
_BUSY_SHARE = 0.1
_BUSY_LEVELS = 8
_FEWEST_BENDS = 30
"""Fewer second differences of an input cannot show a control law."""
_CALM_SHARE = 0.95
"""The share of those that is put down to the law. The largest are kicks from set-point changes."""
# The share of an input's bends that sensor noise must explain; and, over their number, what chance might explain.
_ECHO_SHARE = 0.2
_ECHO_BY_CHANCE = 25
_EXACT_LAW = 0.02
"""A law that leaves less than this share of the bends unexplained is the one in use."""
_MOVED_TOGETHER = 0.95
"""The correlation above which two inputs' effects cannot be told apart."""
_SINGLE_STEP = 0.2
"""An input that stays within this share of its swing after its first move made just one step."""

# A residual has a pattern if it is this many times the noise, and stays correlated over this many samples.
_PATTERN_OVER_NOISE = 2
_PATTERN_SAMPLES = 5
# A fit is poor if it explains less of the variance than this, or leaves a pattern above this share of its swing.
_LEAST_EXPLAINED = 0.8
_LARGEST_PATTERN = 0.03
# An outlier is this many median errors off, and this share of the swing. They sway a fit by their share of its error.
_OUTLIER_MEDIANS = 10
_OUTLIER_SWING = 0.2
_SWAYING_SHARE = 0.5
# A sensor may be saturated if it sits at an extreme for this share of the record, while the model is this share of the
# swing away. One with few levels sits there anyway.
_STUCK_SHARE = 0.1
_STUCK_MISS = 0.05
_COARSE_LEVELS = 20


def _follows_output(moved: Floats, output: Floats, residual: Floats) -> bool:
    """Whether an input that moves all the time does so in answer to the output."""
    bends = np.diff(moved, 2)
    if len(bends) < _FEWEST_BENDS:
        return False
    calm = np.abs(bends) <= np.quantile(np.abs(bends), _CALM_SHARE)
    calm[:3] = False
    size = float(np.linalg.norm(bends[calm]))
    if size < 1e-9 * np.ptp(moved):
        return False
    # A controller passes on the sensor's noise, which nothing in open loop could know of.
    noise = np.diff(residual, 2)
    _, beyond_noise = solve([np.roll(noise, lag)[calm] for lag in (0, 1, 2)], bends[calm])
    explained_by_noise = 1 - (np.linalg.norm(beyond_noise) / size) ** 2
    if explained_by_noise > max(_ECHO_SHARE, _ECHO_BY_CHANCE / len(bends)):
        return True
    # Without noise, a PID law explains the moves. So would it a single sine wave, which its own past explains too.
    output_steps = np.diff(output)[1:]
    _, beyond_law = solve([np.roll(output_steps, lag)[calm] for lag in (0, 1, 2, 3)], bends[calm])
    _, beyond_sine = solve([moved[1:-1][calm], np.ones(calm.sum())], bends[calm])
    return bool(np.linalg.norm(beyond_law) < _EXACT_LAW * size < np.linalg.norm(beyond_sine))


def _of_inputs(log: Log, output: Signal, trial: Trial) -> Iterator[str]:
    held = [moves.at(output.time) for moves in trial.record.inputs]
    for signal, moved in zip(log.inputs, held, strict=True):
        busy = np.mean(np.diff(moved) != 0) > _BUSY_SHARE and len(np.unique(moved)) > _BUSY_LEVELS
        if busy and (log.set_point_moves or _follows_output(moved, output.values, trial.residual)):
            yield (
                f"This looks like closed-loop data: {signal.name!r} seems to be moved by a controller. Disturbances "
                "then bias the model, even to the wrong sign. Repeat the test with the controller in manual."
            )
    for (first, one), (second, other) in combinations(zip(log.inputs, held, strict=True), 2):
        if np.ptp(one) and np.ptp(other) and abs(np.corrcoef(one, other)[0, 1]) > _MOVED_TOGETHER:
            yield (
                f"{first.name!r} and {second.name!r} moved together, so their effects cannot be told apart. Move "
                "one at a time."
            )


def _of_model(name: str, model: Model, trial: Trial, index: int) -> Iterator[str]:
    record = trial.record
    moves = record.inputs[index]
    watched = record.span - moves.first - model.delay
    if model.doubt:
        yield (
            f"The record does not determine {name}: {model.doubt}. Do not rely on it; test with a larger or "
            "longer move."
        )
    if model.form.integrates:
        after_first_move = moves.at(record.time[record.time >= moves.first])
        if np.ptp(after_first_move) < _SINGLE_STEP * moves.size:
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
    residual = trial.residual
    noise = noise_level(trial.residual)
    explained = 1 - trial.rmse**2 / np.var(output.values)
    swing = float(np.ptp(output.values - residual))
    patterned = trial.rmse > _PATTERN_OVER_NOISE * noise and correlation_length(residual) > _PATTERN_SAMPLES
    if explained < _LEAST_EXPLAINED or (patterned and trial.rmse > _LARGEST_PATTERN * swing):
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
    wild = np.abs(residual) > max(_OUTLIER_MEDIANS * float(np.median(np.abs(residual))), _OUTLIER_SWING * swing)
    if wild.any() and np.sum(residual[wild] ** 2) > _SWAYING_SHARE * np.sum(residual**2):
        worst = int(np.abs(residual).argmax())
        yield (
            f"{wild.sum()} reading(s) of {output.name!r} lie far from the rest and sway the fit, such as "
            f"{output.values[worst]:g} at {output.time[worst]:g} from the start. If they are faults, blank those cells."
        )
    for limit in (output.values.min(), output.values.max()):
        stuck = output.values == limit
        beyond = np.abs(residual[stuck]).max() > _STUCK_MISS * swing
        fine_grained = len(np.unique(output.values)) > _COARSE_LEVELS
        if stuck.mean() > _STUCK_SHARE and beyond and limit != output.values[0] and fine_grained:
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
