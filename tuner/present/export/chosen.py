"""The candidate to export."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tuner import caps
from tuner.controllers import PID, Controller, Deployment
from tuner.controllers.sheet import Channels, SettingsSheet
from tuner.errors import InputError
from tuner.judge.document import DamageError, Document, Status
from tuner.present.export.cold_start import ScenarioStart, cold_start
from tuner.present.export.text import symbols


@dataclass(frozen=True)
class ChosenCandidate:
    name: str
    symbol: str
    """What files, functions and blocks are named after."""
    study_title: str
    status: Status
    reason: str
    notes: list[str]
    cost: float | None
    cost_exact_inference: float | None
    deployment: Deployment
    channels: Channels
    """The deployment's signals, with the plant's units."""
    sheet: SettingsSheet
    best_plain_pid: str | None
    """The name of the run's cheapest `ok` candidate that a PID block can run."""
    cold_start: ScenarioStart | None

    @property
    def controller(self) -> Controller:
        return self.deployment.controller

    @property
    def warning(self) -> str:
        if self.status == Status.OK:
            return ""
        return f"WARNING: the status of {self.name} is {self.status}, not ok. {self.reason}"


def _has_sane_sizes(deployment: Deployment) -> bool:
    """Beyond the largest number that a study may hold, the code's arithmetic could overflow."""
    values: list[Any] = deployment.controller.all_gains()
    values += [deployment.sample_time, 1 / deployment.sample_time, deployment.u0, deployment.y0]
    values += [limit[np.isfinite(limit)] for limit in (deployment.u_min, deployment.u_max, deployment.rate_limit)]
    return all((np.abs(value) <= caps.MAGNITUDE).all() for value in values)


def _recommended(document: Document) -> str:
    if document.verdict.recommended is None:
        designs = ", ".join(candidate.name for candidate in document.candidates if candidate.controller)
        cure = f"to export one all the same, name it: {designs}" if designs else "it has no controller to export"
        raise InputError(f"this run recommends no design; {cure}.")
    return document.verdict.recommended


def plain_pid(controller: Controller) -> PID | None:
    """The PID that it is, under our law or a block's."""
    return controller if isinstance(controller, PID) else None


def _best_plain_pid(document: Document) -> str | None:
    costs = {
        candidate.name: candidate.cost
        for candidate in document.candidates
        if candidate.status == Status.OK and candidate.cost is not None
        if candidate.controller and plain_pid(candidate.controller.controller)
    }
    return min(costs, key=costs.__getitem__, default=None)


def choose(document: Document, name: str | None, symbol: str | None = None) -> ChosenCandidate:
    """All that the export reads of a run. It raises DamageError for a number that is too large for code."""
    if name is None:
        name = _recommended(document)
    candidate = document.candidate(name)
    deployment = candidate.controller
    if deployment is None:
        raise InputError(f"{name} has no controller to export; choose another candidate. {candidate.reason}")
    if not _has_sane_sizes(deployment):
        raise DamageError([], f"a number in the controller of {name} is too large")
    plant = document.study.plant
    # Candidates whose names differ only in punctuation must not share a file.
    names = sorted(item.name for item in document.candidates)
    return ChosenCandidate(
        name=name,
        symbol=symbols([symbol])[0] if symbol else symbols(names)[names.index(name)].lower(),
        study_title=document.title or "",
        status=candidate.status,
        reason=candidate.reason,
        notes=candidate.notes,
        cost=candidate.cost,
        cost_exact_inference=candidate.cost_exact_inference,
        deployment=deployment,
        channels=deployment.channels(plant),
        sheet=deployment.settings(plant),
        best_plain_pid=_best_plain_pid(document),
        cold_start=cold_start(document.study, deployment),
    )
