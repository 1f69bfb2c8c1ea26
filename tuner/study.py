"""A study: a plant, its scenarios and limits, and the strategies to compare on it."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tuner.controllers import Controller
from tuner.errors import InputError, naming
from tuner.judge.document import JsonObject, PlantAnalysis
from tuner.judge.problem import Problem
from tuner.kernel.jit.vector import LANES
from tuner.plants.analysis import rational
from tuner.plants.spec.python_values import overridden, plain_values, require_label_order
from tuner.plants.spec.reading import locate, merge, read_toml
from tuner.runs.plan import check_study, resolve
from tuner.simulation.accuracy import EXACT
from tuner.spelling import for_printing

_BATCH = 64 * LANES
"""Candidates simulated at once, so that memory does not grow with a batch."""


class Study:
    """Made by `load_study` or `from_control`, and not changed afterwards."""

    def __init__(self, data: Mapping[str, Any], folder: Path, source: str) -> None:
        self._source = source
        with naming(source):
            spec = resolve(dict(data), folder)
            require_label_order(data, [spec.plant.inputs, spec.plant.outputs, spec.plant.states])
            self._problem = Problem(spec)
            check_study(self._problem)

    def __repr__(self) -> str:
        signals = f"{', '.join(self.inputs)} → {', '.join(self.outputs)}"
        return for_printing(f"<Study {self.title or self._source!r}: {signals}>")

    def _repr_html_(self) -> str:
        from tuner.present.notebook.cells import study_html

        return study_html(self._problem.spec, self._analysis())

    @property
    def title(self) -> str:
        return self._problem.spec.title

    @property
    def inputs(self) -> list[str]:
        """The names, in the order of a gain matrix's rows."""
        return self._problem.plant.inputs

    @property
    def outputs(self) -> list[str]:
        """The names, in the order of a gain matrix's columns."""
        return self._problem.plant.outputs

    def cost(self, controller: Controller) -> Any:
        """The cost of the tuning scenarios, to 0.1 %: a float, or an array for a batch. It runs on one thread.

        A candidate that diverges costs inf. A finite cost does not show that a loop is stable: `run` judges that.
        """
        if not isinstance(controller, Controller):
            raise InputError("cost: give a controller, such as tuner.PID(kp=..., ki=...).")
        problem = self._problem
        batch = controller.batched()
        wanted = len(self.inputs), len(self.outputs)
        if tuple(controller.shape) != wanted:
            raise InputError(
                f"cost: this plant needs gains of shape (inputs, outputs) = {wanted}, not {controller.shape}."
            )
        with naming(self._source), np.errstate(all="ignore"):
            problem.require_tuning_scenario()
            parts = (batch.take(slice(i, i + _BATCH)) for i in range(0, batch.batch_shape[0], _BATCH))
            costs = np.concatenate(
                [np.zeros(0), *(problem.wired_plant(part).totals(part, EXACT).cost for part in parts)]
            )
        return costs if controller.batch_shape else float(costs[0])

    def analyze(self) -> JsonObject:
        """What `tuner analyze --json` prints: steady state, gains, poles, zeros, relative gains and pairing."""
        return self._analysis().to_json()

    def _analysis(self) -> PlantAnalysis:
        with naming(self._source):
            return PlantAnalysis.of(self._problem.analysis)

    def linearise(self, *, sampled: bool = False, pade_order: int = 4) -> Any:
        """The plant at its steady state as a python-control system, in deviations, with its actuators and sensors.

        `sampled` gives the exact model that the controller sees, at the study's sample time. Otherwise it is
        continuous, with Padé approximants for its dead times; a `pade_order` of 0 leaves them out, and then
        the first states are the plant's own, in its units. A discrete plant's continuous form is only an estimate.
        """
        import control

        plant = self._problem.plant
        step = self._problem.sample_time
        system = (
            self._problem.wired_plant().sampled.system() if sampled else rational(plant, pade_order, own_states=True)
        )
        a, b, c, d = system.scaled(1 / plant.input_scales, 1 / plant.output_scales)
        names = {"inputs": signal_names(self.inputs), "outputs": signal_names(self.outputs)}
        return control.ss(a, b, c, d, step, **names) if sampled else control.ss(a / step, b / step, c, d, **names)


def signal_names(names: list[str], prefix: str = "") -> list[str]:
    """As python-control takes them: it keeps the dot for itself."""
    return [prefix + name.replace(".", "_") for name in names]


def load_study(study: str | Path | Mapping[str, Any], **overrides: Any) -> Study:
    """Read and check a study: a TOML file, the name of a shipped study, or the same tables as a dictionary.

    `overrides` replace its keys, table by table: `load_study("tank.toml", seed=3, limits={"ms": 1.4})`.
    NumPy arrays, NumPy numbers and DataFrames may stand wherever a file has lists and numbers.
    """
    if isinstance(study, Mapping):
        return Study(overridden(study, overrides), Path(), "study")
    if not isinstance(study, str | PathLike):
        raise InputError(
            f"load_study: give a path, a shipped name or a dictionary, not a {type(study).__name__}. For a model use "
            "tuner.from_control, and for a log tuner.identify.identify(log).to_study()."
        )
    path = locate(study)
    return Study(merge(read_toml(path), plain_values(overrides)), path.parent, str(study))
