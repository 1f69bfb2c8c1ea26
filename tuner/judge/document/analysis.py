"""The plant before any tuning, as `tuner analyze --json` prints it."""

from typing import Self

import numpy as np
from pydantic import model_validator

from tuner.judge.document.values import Finite, FiniteOrNone, JsonModel, Series
from tuner.plants.analysis import Analysis


class PlantAnalysis(JsonModel):
    """The plant without its actuators and sensors."""

    inputs: list[str]
    outputs: list[str]
    """The order of the matrices' columns, and of their rows."""
    steady_state: dict[str, FiniteOrNone]
    steady_outputs: dict[str, FiniteOrNone]
    dc_gain: list[Series]
    """In the signals' units; None for a path that integrates."""
    rga: list[Series] | None
    """The relative gains; None where the outputs cannot be set independently."""
    poles: list[tuple[Finite, Finite]]
    zeros: list[tuple[Finite, Finite]]
    """As (real, imaginary) in radians per time unit, with dead time left out."""
    pairing: dict[str, str]
    """The input for each output."""
    niederlinski: FiniteOrNone
    notes: list[str]
    steady_sensors: dict[str, FiniteOrNone] = {}
    """The outputs that are only read."""
    disturbance_gain: dict[str, Series] = {}
    """By disturbance: its steady-state gain to each output; None for a path that integrates."""

    @model_validator(mode="after")
    def _matrices_fit(self) -> Self:
        for matrix in (self.dc_gain, self.rga):
            if matrix is not None and [len(row) for row in matrix] != [len(self.inputs)] * len(self.outputs):
                raise ValueError("`dc_gain` and `rga` should have a row for each output and a column for each input")
        return self

    @property
    def slowest_unstable_zero(self) -> float | None:
        """The size of the right-half-plane zero that is nearest to the origin, if there is one."""
        return min((abs(complex(real, imag)) for real, imag in self.zeros if real > 0), default=None)

    @classmethod
    def of(cls, analysis: Analysis) -> Self:
        outputs = list(analysis.spec.controlled)
        found = cls(
            inputs=list(analysis.spec.manipulated),
            outputs=outputs,
            steady_state={**analysis.steady_state},
            steady_outputs=dict(zip(outputs, analysis.steady_outputs.tolist(), strict=True)),
            dc_gain=np.where(analysis.integrating, np.nan, analysis.gain).tolist(),
            rga=None if analysis.rga is None else analysis.rga.tolist(),
            poles=[(pole.real, pole.imag) for pole in analysis.poles.tolist()],
            zeros=[(zero.real, zero.imag) for zero in analysis.zeros.tolist()],
            pairing=analysis.pairing,
            niederlinski=analysis.niederlinski,
            notes=analysis.notes,
        )
        if analysis.steady_sensors:
            found.steady_sensors = {**analysis.steady_sensors}
        if analysis.spec.disturbances:
            gains = analysis.disturbance_gain.T.tolist()
            found.disturbance_gain = dict(zip(analysis.spec.disturbances, gains, strict=True))
        return found
