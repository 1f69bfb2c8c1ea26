"""The controller families."""

from dataclasses import fields
from typing import Any

from tuner.controllers.base import Controller
from tuner.controllers.fuzzy import FuzzyPI, SupervisedPID
from tuner.controllers.pid import PID
from tuner.controllers.state_feedback import StateFeedback
from tuner.fuzzy import FuzzySystem

__all__ = ["PID", "Controller", "FuzzyPI", "StateFeedback", "SupervisedPID", "from_json"]

_TYPES: dict[str, Any] = {kind.type: kind for kind in (PID, StateFeedback, FuzzyPI, SupervisedPID)}


def from_json(record: dict[str, Any]) -> Controller:
    """The inverse of `Controller.to_json`. Other keys are ignored."""
    kind = _TYPES[record["type"]]
    values = {field.name: record[field.name] for field in fields(kind)}
    for name, value in values.items():
        if name == "system":
            values[name] = FuzzySystem.model_validate(value)
        elif isinstance(value, list) and name not in kind.axes:
            values[name] = tuple(value)
    controller: Controller = kind(**values)
    return controller
