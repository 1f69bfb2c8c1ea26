"""A run's ranking and its traces as DataFrames."""

from collections.abc import Mapping

import pandas as pd

from tuner.arrays import Floats
from tuner.judge.document import CandidateResult, Document, or_inf


def _figures(design: CandidateResult) -> dict[str, float | None]:
    """results.json has null for a figure that is infinite, and for one that was not worked out. These differ here."""

    def figure(value: float | None, worked_out: bool) -> float | None:
        return or_inf(value) if worked_out else value

    uses = {run.use for run in design.scenarios.values()}
    surveyed = design.worst_case is not None
    figures = {
        "cost": figure(design.cost, "tune" in uses),
        "ms": design.ms,
        "mt": design.mt,
        "noise_gain": design.noise_gain,
        "ms_range": figure(design.ms_range, surveyed),
        "ms_worst": figure(design.ms_worst, surveyed),
        "overshoot": design.overshoot,
        "movement": design.movement,
        "validation_cost": figure(design.validation_cost, "validate" in uses),
        "setpoint_cost": design.setpoint_cost,
        "disturbance_cost": design.disturbance_cost,
        "settling_time": design.settling_time,
        "phase_margin": design.phase_margin,
        "gain_margin": design.gain_margin,
    }
    if not design.status.stable:  # An unstable loop's figures say nothing about it, and can look good.
        figures = dict.fromkeys(figures)
    spread = design.uncertainty
    return figures | {
        "unstable_fraction": spread.unstable_fraction if spread else None,
        "failed_fraction": spread.failed_fraction if spread else None,
    }


def ranking_frame(document: Document) -> pd.DataFrame:
    candidates = document.candidates
    names = pd.Index([candidate.name for candidate in candidates], name="name")
    frame = pd.DataFrame([_figures(candidate) for candidate in candidates], index=names, dtype=float)
    frame.insert(0, "status", [candidate.status.value for candidate in candidates])
    return frame.assign(
        recommended=names == document.verdict.recommended,
        current=names == document.verdict.current,
        kind=[candidate.kind for candidate in candidates],
        family=[candidate.family for candidate in candidates],
        reason=[candidate.reason for candidate in candidates],
    )


def trace_frame(columns: Mapping[str, Floats]) -> pd.DataFrame:
    return pd.DataFrame(columns, copy=True).set_index("time")


def traces_frame(by_scenario: Mapping[str, Mapping[str, Floats]]) -> pd.DataFrame:
    return pd.concat({name: trace_frame(columns) for name, columns in by_scenario.items()}, names=["scenario"])
