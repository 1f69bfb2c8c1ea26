"""The picture of a fit: each output with its model and residual, above the inputs."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from tuner.estimate.identification.model import SYMBOLS
from tuner.estimate.identification.output_fit import Fit
from tuner.estimate.logs import Log, Signal
from tuner.estimate.logs.grid import printable, split_unit
from tuner.present.report.fit_plot import FittedLog, FittedSignal, HeldSignal, draw_fitted_logs


def _caption(fit: Fit) -> list[str]:
    lines = []
    for name, model in fit.models.items():
        estimates = {SYMBOLS[key]: estimate for key, estimate in model.parameters.items()}
        if model.slope and model.only_slope_known:
            estimates["K/T"] = model.slope
        if valve := fit.valves.get(name):
            estimates[valve.fault] = valve.width
        figures = ",  ".join(f"{key} {x.value:.4g} [{x.low:.4g}, {x.high:.4g}]" for key, x in estimates.items())
        lines.append(f"from {name[:30]} ({model.title}):  {figures}")
    return lines


def _held(signal: Signal, end: float) -> HeldSignal:
    time = np.r_[min(0, signal.time[0]), signal.time, max(end, signal.time[-1])]
    return HeldSignal(
        split_unit(signal.name)[0], signal.unit, time, np.r_[signal.before, signal.values, signal.values[-1]]
    )


def _fitted(fit: Fit, set_point: Signal | None) -> FittedSignal:
    output = fit.output
    return FittedSignal(
        name=split_unit(output.name)[0],
        unit=output.unit,
        time=output.time,
        logged=output.values,
        model=fit.predicted,
        rmse=fit.rmse,
        caption=_caption(fit),
        set_point=None if set_point is None else HeldSignal("", "", set_point.time, set_point.values),
        drift=fit.wander,
    )


def draw(log: Log, fits: Sequence[Fit], figure: Figure) -> None:
    sources = {signal.name: signal for fit in fits for signal in (*log.inputs, *fit.disturbances)}
    end = max(fit.output.time[-1] for fit in fits)
    shown = FittedLog(
        title=f"{printable(log.source.name, 80)}: the fit, with 95 % ranges",
        time_unit="s" if log.in_seconds else "unit of the time column",
        signals=[_fitted(fit, log.setpoints.get(fit.output.name)) for fit in fits],
        inputs=[_held(signal, end) for signal in sources.values()],
    )
    draw_fitted_logs([shown], figure)
