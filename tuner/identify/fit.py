"""One output's fit: its models, how well they do, and what to beware of."""

from dataclasses import dataclass

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.identify.checks import concerns
from tuner.identify.model import Model, describe
from tuner.identify.model_forms import ModelForm, Moves
from tuner.identify.regression import FitData, noise_level
from tuner.identify.selection import choose
from tuner.logs import Log, Signal
from tuner.logs.timeline import interval

_FEWEST_RESPONSE_SAMPLES = 4
"""One for each of gain, lag, dead time and offset."""


@dataclass(frozen=True)
class Fit:
    """The models of one output, by input name."""

    output: Signal
    models: dict[str, Model]
    predicted: Floats
    rmse: float
    noise: float
    interval: float
    offset: float
    """Where the output rests with every input at its first value."""
    drift: float
    """The slope of an integrating output with every input at its first value."""
    at_rest: bool
    warnings: tuple[str, ...]


def fit_output(log: Log, output: Signal, form: ModelForm | None) -> Fit:
    """Fit `form`, or with None the forms that suit, from every input to one output."""
    if np.ptp(output.values) == 0:
        raise InputError(
            f"{log.path}: the output {output.name!r} never moved; choose another --output, or test with a larger step."
        )
    inputs = tuple(map(Moves.of, log.inputs))
    for signal, moves in zip(log.inputs, inputs, strict=True):
        if np.count_nonzero(output.time > moves.first) < _FEWEST_RESPONSE_SAMPLES:
            raise InputError(
                f"{log.path}: the record of {output.name!r} ends as {signal.name!r} first moves, so it shows no "
                "response; log for longer, widen --to, or choose another --input."
            )
    centre = float(output.values.mean())
    sample_interval = max(interval(output.time), 1e-9 * output.time[-1])
    record = FitData(output.time, output.values - centre, inputs, sample_interval)
    trial = choose(record, form)
    models = describe(trial)
    offset, *initial_motion = trial.coefficients[trial.term(len(inputs)) :]
    drifts = not trial.at_rest and any(model.form.integrates for model in models)
    return Fit(
        output=output,
        models={signal.name: model for signal, model in zip(log.inputs, models, strict=True)},
        predicted=output.values - trial.residual,
        rmse=trial.rmse,
        noise=noise_level(trial.residual),
        interval=record.interval,
        offset=centre + float(offset),
        drift=float(initial_motion[0]) if drifts else 0.0,
        at_rest=trial.at_rest,
        warnings=tuple(concerns(log, output, trial, models)),
    )
