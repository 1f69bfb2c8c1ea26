"""Reasons not to trust a fit, in words."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tuner.estimate.echo import echo
from tuner.estimate.fitting.curves import Comparison, Curve, pooled, rmse
from tuner.estimate.fitting.log_record import Record
from tuner.estimate.fitting.multistart import Finalists
from tuner.estimate.fitting.parameter_ranges import Ranges
from tuner.estimate.residuals import misses, noise_level, poor_fit
from tuner.plants.plant import Plant
from tuner.text import listed

_NEGLIGIBLE = 0.003
"""An RMSE below this share of a signal's range needs no remark."""
_WORSE = 2
"""A validation is worse than the fit if its RMSE is this many times as large."""
_USELESS = 0.1
"""A model that misses a signal by this share of its range cannot be tuned on."""
_OVER_NOISE = 30
_ROUNDING = 1e-6
_AT_A_LIMIT = 1e-6
_TRADING = 0.95
"""A correlation."""
_WIDE = 0.1
"""The half width of a range, in coordinates: about 10 %."""


def _is_poor(curve: Curve) -> bool:
    return misses(curve.logged, curve.residual)


def of_plant(plant: Plant, fitted: Sequence[Comparison]) -> Iterator[str]:
    """`plant` is the study's."""
    growth = np.linalg.eigvals(plant.continuous.a[0]).real.max(initial=0.0)
    if growth > _ROUNDING and any(map(_is_poor, pooled(fitted).values())):
        yield (
            "The study's plant is unstable at rest. Without its controller a simulation of it runs away, so it cannot "
            "be fitted to a long log; fit a short stretch, with --from and --to."
        )


def of_search(outcome: Finalists) -> Iterator[str]:
    if outcome.still_improving or not outcome.points.settled[0]:
        yield "The search was still improving when it stopped. Fit again from these values, or give more --starts."
    if not outcome.accurate:
        yield "The fitted plant is too stiff to simulate accurately. Limit its quickest parameter, as in NAME=LOW:HIGH."


def of_parameters(outcome: Finalists, ranges: Ranges) -> Iterator[str]:
    mismatch = outcome.mismatch
    unknowns = mismatch.unknowns[: mismatch.parameter_count]
    names = [unknown.name for unknown in unknowns]
    for group in ranges.groups:
        if len(group) == 1:
            continue
        held = [names[index] for index in group if index in ranges.held]
        cure = f"Measure {listed(held)}" if held else "Measure one"
        yield (
            f"The logs cannot tell {listed([names[index] for index in group])} apart: other values together fit as "
            f"well. {cure} some other way, and fit only the rest."
        )
    grouped = {index for group in ranges.groups if len(group) > 1 for index in group}
    if faint := [name for index, name in enumerate(names) if not ranges.determined[index] and index not in grouped]:
        yield (f"The logs do not determine {listed(faint)}. Log a test that shows more, or fit fewer parameters.")
    best = outcome.points.coordinates[0]
    for index, unknown in enumerate(unknowns):
        if not unknown.limits_given and unknown.value(best[index]) * unknown.guess < 0:
            yield (
                f"{unknown.name} fits far better with the other sign than the study's. If that cannot be, the "
                f"equations lack something; --parameter {unknown.name}=LOW:HIGH holds it within limits."
            )
        room = min(best[index] - mismatch.low[index], mismatch.high[index] - best[index])
        is_natural_limit = not unknown.limits_given and unknown.scale is not None  # A dead time of 0, say.
        if room < _AT_A_LIMIT and not is_natural_limit:
            yield (
                f"{unknown.name} ends at a limit of its search, {unknown.low:.4g} to {unknown.high:.4g}. If it may lie "
                f"beyond, give wider limits: --parameter {unknown.name}=LOW:HIGH."
            )
    if ranges.rival is not None:
        values = mismatch.values_at(ranges.rival[None])[0]
        shown = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, values, strict=False))
        yield f"Quite different values fit about as well ({shown}). The ranges include them."


def of_fit(fitted: Sequence[Comparison], validations: Sequence[Comparison], inputs: Sequence[str]) -> Iterator[str]:
    curves = pooled(fitted)
    for name, curve in curves.items():
        if _is_poor(curve):
            yield poor_fit(name, curve.logged, curve.residual)
    for name, curve in pooled(validations).items():
        error = rmse(curve)
        if not np.isfinite(error):
            yield f"The fitted plant diverges on the validation log, so {name} has no RMSE there. Do not rely on it."
        elif name in curves and error > _WORSE * rmse(curves[name]):
            if misses(curve.logged, curve.residual, _NEGLIGIBLE):
                yield (
                    f"The model misses {name} by {error:.3g} (RMS) in validation, against {rmse(curves[name]):.3g} "
                    "in the fit. It does not hold there, so trust neither it nor the ranges beyond the fitted logs."
                )
        elif _is_poor(curve):
            yield f"Poor validation: the model misses {name} by {error:.3g} (RMS). Look at the plot."
    for comparison in fitted:
        if pair := _feedback(comparison, inputs):
            yield (
                f"In {comparison.record.source.name}, {pair[0]} answers the noise of {pair[1]}, so a controller was "
                "running. Disturbances then bias the fit beyond its ranges, unless large set-point moves outweigh them."
            )


def next_test(outcome: Finalists, ranges: Ranges, logs: Sequence[Comparison], inputs: Sequence[str]) -> str | None:
    """None if the logs support the fit: it follows them all, they tell something, and no rival has another sign."""
    missed = [name for name, curve in pooled(logs).items() if misses(curve.logged, curve.residual, _USELESS)]
    mismatch = outcome.mismatch
    best = outcome.points.coordinates[0]
    values = mismatch.values_at(np.array([best, best if ranges.rival is None else ranges.rival]))
    signs_differ = np.any(values.prod(axis=0)[: mismatch.parameter_count] < 0)
    if not (missed or signs_differ or len(ranges.held) == mismatch.parameter_count):
        return None
    record = logs[0].record
    swings = np.ptp(record.inputs, axis=0)
    steps = [f"{name} by {2 * swing:.2g}" if swing else name for name, swing in zip(inputs, swings, strict=False)]
    moves = [f"{name} by {_OVER_NOISE * noise_level(curve.residual):.2g}" for name, curve in logs[0].curves.items()]
    mend = f"Mend the equations or the columns until the plot follows {listed(missed)}. " if missed else ""
    return (
        f"{mend}In manual and from rest, step {listed(steps)}, one at a time, or enough to move {listed(moves)}. Hold "
        f"each step for {record.duration / 2:.2g}, or until the plant settles, and step back for as long."
    )


def of_validation_logs(fitted: Sequence[Record], validations: Sequence[Record]) -> Iterator[str]:
    seen = [series.values for record in fitted for series in record.logged]
    for record in validations:
        if any(np.array_equal(series.values, values) for series in record.logged for values in seen):
            yield f"The validation readings in {record.source.name} are also fitted, so they test nothing."


def _feedback(comparison: Comparison, inputs: Sequence[str]) -> tuple[str, str] | None:
    """An input that moves with a signal's residual, at once or a sample later. A plant's own answer comes after."""
    record = comparison.record
    for name, curve in comparison.curves.items():
        times = record.sample_time * np.arange(len(record.inputs))
        noise = np.diff(np.interp(times, curve.time, curve.residual), prepend=curve.residual[0])
        for input_name, held in zip(inputs, record.inputs.T, strict=True):
            if echo(held, noise, lag=0) or echo(held, noise, lag=1):
                return input_name, name
    return None


def remarks(names: Sequence[str], ranges: Ranges, curves: Mapping[str, Curve]) -> Iterator[str]:
    """What is worth knowing, and is no reason for doubt."""
    for name, curve in curves.items():
        if misses(curve.logged, curve.residual, _NEGLIGIBLE) and not _is_poor(curve):
            yield (
                f"The misfit of {name} is slow: a disturbance, or something that the equations lack. The ranges are "
                "widened as for a disturbance."
            )
    wide = np.diff(ranges.ends_when_held, axis=1)[:, 0] / 2 > _WIDE
    trading = np.triu(np.abs(ranges.correlation) > _TRADING, 1) & (wide | wide[:, None])
    if trading.any():
        pairs = "; ".join(f"{names[first]} and {names[second]}" for first, second in np.argwhere(trading)[:10])
        yield (
            f"These are known better together than alone: {pairs}. [uncertainty] varies each by itself, so it also "
            "tries plants that the logs rule out."
        )
