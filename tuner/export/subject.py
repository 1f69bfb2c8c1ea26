"""The candidate to export, checked: a results file may be someone else's, or edited by hand."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, get_args

import numpy as np

from tuner import caps
from tuner.arrays import Floats
from tuner.controllers import Controller, FuzzyPI, StateFeedback, from_json
from tuner.controllers.fuzzy import Form, FuzzyLoops, Inference
from tuner.document import JsonObject as Record
from tuner.errors import InputError
from tuner.export.text import symbols
from tuner.results.run import Run
from tuner.results.settings import Settings, settings_of


@dataclass(frozen=True)
class Signal:
    name: str
    symbol: str
    """The name as part of an identifier."""
    unit: str
    rest: float
    low: float = -inf
    high: float = inf
    rate_limit: float = inf


@dataclass(frozen=True)
class Subject:
    name: str
    symbol: str
    """What files, functions and blocks are named after."""
    title: str
    record: Record
    controller: Controller
    settings: Settings
    sample_time: float
    time_unit: str
    inputs: list[Signal]
    outputs: list[Signal]
    sensors: list[Signal]
    """The outputs, then any measured states."""

    @property
    def warning(self) -> str:
        status, reason = self.record["status"], self.record["reason"]
        return "" if status == "ok" else f"WARNING: the status of {self.name} is {status}, not ok. {reason}"

    @property
    def notes(self) -> list[str]:
        return [str(note) for note in self.record["notes"]]


def _require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"bad {what}")


def _numbers(record: Record, key: str, *shape: int, missing: float | None = None) -> Floats:
    """`record[key]` in exactly this shape; a null stands for `missing` where that is given."""
    cells = np.array(record[key], dtype=object)
    given = [cell for cell in cells.flat if cell is not None or missing is None]
    _require(cells.shape == shape and all(type(x) in (int, float) and abs(x) <= caps.MAGNITUDE for x in given), key)
    return np.array([missing if cell is None else cell for cell in cells.flat], dtype=float).reshape(shape)


def _check_loops(controller: FuzzyLoops, inputs: int, outputs: int) -> None:
    for ends, count in ((controller.loop_inputs, inputs), (controller.loop_outputs, outputs)):
        inside = all(type(end) is int and 0 <= end < count for end in ends)
        _require(inside and 0 < len(set(ends)) == len(ends) == len(controller.loop_inputs), "loops")
    _require(controller.plant_shape == (inputs, outputs), "plant_shape")
    _require(controller.inference in get_args(Inference), "inference")
    _require(not isinstance(controller, FuzzyPI) or controller.form in get_args(Form), "form")


def _controller(record: Record, m: int, p: int, sensors: int) -> Controller:
    try:
        controller = from_json(record)
    except InputError:  # Its advice is for someone who is writing Python.
        raise ValueError("bad gains") from None
    shapes: dict[str, Sequence[int]] = {key: (m, p)[-axes:] for key, axes in controller.axes.items()}
    if isinstance(controller, FuzzyLoops):
        _check_loops(controller, m, p)
        shapes = dict.fromkeys(shapes, (len(controller.loop_inputs),))
    elif isinstance(controller, StateFeedback):
        n = len(record["phi"])
        shapes |= {"k": (m, n), "phi": (n, n), "gamma": (n, m), "c": (sensors, n), "correction": (n, sensors)}
    for key, shape in shapes.items():
        values = _numbers(record, key, *shape)
        _require(key not in ("tf", "lag") or (values >= 0).all(), key)
    return controller


def subject_of(run: Run, name: str, symbol: str | None = None) -> Subject:
    """It raises ValueError, LookupError or TypeError for a controller that is not as a run writes it."""
    candidate, plant = run.document.candidate(name).to_json(), run.document.study.plant.model_dump()
    record = candidate["controller"]
    if record is None:
        raise InputError(f"{name} has no controller to export; choose another candidate. {candidate['reason']}")
    measured = record["measured"] if record["type"] == StateFeedback.type else []
    groups = {"inputs": record["inputs"], "outputs": record["outputs"], "states": measured}
    labels = [(key, plant[table][key]["unit"]) for table, keys in groups.items() for key in keys]
    m, p, sensors = len(record["inputs"]), len(record["outputs"]), len(record["outputs"]) + len(measured)
    _require(m and p and all(len(set(keys)) == len(keys) for keys in groups.values()), "names")

    sample_time, u0 = float(_numbers(record, "sample_time")), _numbers(record, "u0", m)
    low, high, rate = (
        _numbers(record, key, m, missing=none) for key, none in (("u_min", -inf), ("u_max", inf), ("rate_limit", inf))
    )
    _require(sample_time >= 1 / caps.MAGNITUDE, "sample_time")
    _require(((low <= u0) & (u0 <= high) & (low < high) & (rate > 0)).all(), "limits")
    values = np.column_stack([u0, low, high, rate]).tolist() + _numbers(record, "y0", sensors)[:, None].tolist()
    words = symbols(key for key, _ in labels)
    signals = [Signal(key, word, unit, *row) for (key, unit), word, row in zip(labels, words, values, strict=True)]
    # Candidates whose names differ only in punctuation must not share a file.
    names = sorted(item.name for item in run.document.candidates)
    return Subject(
        name=name,
        symbol=symbols([symbol])[0] if symbol else symbols(names)[names.index(name)].lower(),
        title=str(run.document.title or ""),
        record=candidate,
        controller=_controller(record, m, p, sensors),
        settings=settings_of(record, plant),
        sample_time=sample_time,
        time_unit=plant["time_unit"],
        inputs=signals[:m],
        outputs=signals[m : m + p],
        sensors=signals[m:],
    )
