"""The results of a run, as the plain values of results.json, with the traces beside them."""

from dataclasses import dataclass, field
from math import isfinite
from typing import Any

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError, unknown

FORMAT = 1

Record = dict[str, Any]


@dataclass(frozen=True)
class Run:
    document: Record
    """What results.json holds; docs/results.md describes it."""
    traces: dict[str, dict[str, Floats]] = field(default_factory=dict)
    """By candidate and scenario: a row a sample, in the order of `columns`."""
    trials: dict[str, list[Record]] = field(default_factory=dict)
    """By strategy, for the Optuna journal."""

    @property
    def columns(self) -> list[str]:
        plant = self.document["study"]["plant"]
        groups = (("r", "outputs"), ("y", "outputs"), ("u", "inputs"), ("x", "states"))
        return ["time", *(f"{prefix}.{name}" for prefix, table in groups for name in plant[table])]

    def candidate(self, name: str) -> Record:
        records: dict[str, Record] = {record["name"]: record for record in self.document["candidates"]}
        if name not in records:
            raise InputError(unknown("candidate", name, records))
        return records[name]


def blank_candidate(name: str, kind: str, family: str) -> Record:
    """Every candidate has all of these keys, whatever became of it."""
    figures = ("cost", "ms", "mt", "noise_gain", "ms_input", "overshoot", "movement", "validation_cost")
    elsewhere = ("ms_range", "ms_error", "ms_worst", "worst_case", "gain_spread", "stress")
    return {
        "name": name,
        "kind": kind,
        "family": family,
        "textbook": False,
        **dict.fromkeys(("status", "reason", *figures, *elsewhere)),
        "estimated": False,
        "unstable_alone": False,
        **{key: [] for key in ("notes", "cautions", "places", "left_out", "loosening")},
        "scenarios": {},
        **dict.fromkeys(("controller", "margins", "uncertainty", "design", "search", "curves")),
    }


def plain(value: Any) -> Any:
    """As strict JSON values: arrays become lists, and NaN and infinities None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if isfinite(value) else None
    return str(value) if isinstance(value, str) else value
