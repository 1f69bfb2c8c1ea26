"""The limits of a study, and why each linear plant is checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

DEFAULT_MS_WORST_FACTOR = 1.5
DEFAULT_MODEL_ERROR = 0.1


class Group(Enum):
    """Why a linear plant is checked."""

    START = "start"
    TUNING = "tuning"
    VALIDATION = "validation"
    MODEL_ERROR = "model error"
    UNCERTAINTY = "uncertainty"


@dataclass(frozen=True)
class Limits:
    """A limit that is not set is infinite."""

    ms: float
    mt: float
    noise_gain: float
    ms_worst: float
    gain_error: float
    time_error: float

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> "Limits":
        """From a result's `document["limits"]`."""

        def number(key: str, default: float) -> float:
            value = table.get(key)
            if isinstance(value, str):
                return float(value.removesuffix("%")) / 100
            return default if value is None else float(value)

        return cls(
            ms=table["ms"],
            mt=number("mt", np.inf),
            noise_gain=number("noise_gain", np.inf),
            ms_worst=number("ms_worst", DEFAULT_MS_WORST_FACTOR * table["ms"]),
            gain_error=number("gain_error", DEFAULT_MODEL_ERROR),
            time_error=number("time_error", DEFAULT_MODEL_ERROR),
        )

    def on(self, group: Group) -> dict[str, float]:
        """The limits that hold for a group, by the name of the peak."""
        if group not in (Group.START, Group.TUNING):
            return {"ms": self.ms_worst}
        limits = {"ms": self.ms, "mt": self.mt, "noise_gain": self.noise_gain}
        return {name: limit for name, limit in limits.items() if np.isfinite(limit)}
