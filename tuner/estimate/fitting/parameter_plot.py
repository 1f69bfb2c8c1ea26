"""The picture of a fit. For each log: every logged signal with the model and the residual, above the inputs."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from tuner.estimate.fitting.curves import Comparison, rmse
from tuner.estimate.logs.grid import printable
from tuner.plants.spec.plant import PlantSpec
from tuner.present.report.fit_plot import FittedLog, FittedSignal, HeldSignal, draw_fitted_logs


def _fitted_log(spec: PlantSpec, comparison: Comparison, use: str) -> FittedLog:
    record = comparison.record
    signals = []
    for name, curve in comparison.curves.items():
        unit = (spec.outputs.get(name) or spec.states[name]).unit
        signals.append(
            FittedSignal(name, unit, curve.time, curve.logged, curve.simulated, rmse(comparison.scored(name)))
        )
    edges = record.sample_time * np.arange(len(record.inputs) + 1, dtype=np.float64)
    inputs = [
        HeldSignal(name, item.unit, edges, np.r_[values, values[-1]])
        for (name, item), values in zip(spec.inputs.items(), record.inputs.T, strict=True)
    ]
    scored_after = comparison.scored_after if np.isfinite(comparison.scored_after) else None
    return FittedLog(f"{use}: {printable(record.source.name, 60)}", spec.time_unit, signals, inputs, scored_after)


def draw(spec: PlantSpec, fitted: Sequence[Comparison], validations: Sequence[Comparison], figure: Figure) -> None:
    logs = [_fitted_log(spec, each, "Fitted") for each in fitted]
    draw_fitted_logs(logs + [_fitted_log(spec, each, "Validation") for each in validations], figure)
