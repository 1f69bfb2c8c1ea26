"""Whether the parts of a stored run fit together. Code that draws or exports it relies on all that is checked here."""

from collections.abc import Collection, Iterable

import numpy as np
from pydantic import TypeAdapter, ValidationError

from tuner.judge.document.candidate import FAMILY_WORDS, CandidateResult, Status
from tuner.judge.document.root import Document
from tuner.judge.document.scenarios import ScenarioFigures
from tuner.judge.document.values import DamageError
from tuner.judge.document.variations import RetunedDesign
from tuner.plants.spec.fields import Label
from tuner.plants.spec.schema import PlantSpec, StudySpec

Place = tuple[str | int, ...]
"""The keys and positions that lead to a value."""

_LABEL: TypeAdapter[str] = TypeAdapter(Label)
_BY_OUTPUT = ("iae", "itae", "ise", "itse", "rise_time", "settling_time", "overshoot", "interaction", "offset")
_BY_INPUT = ("movement", "peak", "saturation")
"""The figures of a scenario that every release has given for each signal."""


def _require_known(place: Place, names: Iterable[str], known: Collection[str], what: str) -> None:
    for name in names:
        if name not in known:
            raise DamageError(place, f"there is no {what} {name!r:.70}")


def _require_exactly(place: Place, names: Collection[str], wanted: Collection[str], what: str) -> None:
    for name in wanted:
        if name not in names:
            raise DamageError(place, f"the {what} {name!r:.70} is missing")
    _require_known(place, names, wanted, what)


def _check_scenario(place: Place, figures: ScenarioFigures, plant: PlantSpec) -> None:
    for key in _BY_OUTPUT:
        _require_exactly((*place, key), getattr(figures, key), plant.controlled, "output")
    for key in _BY_INPUT:
        _require_exactly((*place, key), getattr(figures, key), plant.manipulated, "input")
    if figures.kick:
        _require_known((*place, "kick"), [figures.kick.input], plant.manipulated, "input")


def _check_design(place: Place, design: CandidateResult | RetunedDesign, plant: PlantSpec) -> None:
    _require_known((*place, "family"), [design.family], FAMILY_WORDS, "family")
    deployment = design.controller
    if deployment:
        _require_exactly((*place, "controller", "inputs"), deployment.inputs, plant.manipulated, "input")
        _require_exactly((*place, "controller", "outputs"), deployment.outputs, plant.controlled, "output")
        _require_known(
            (*place, "controller"), deployment.controller.extra_sensors, plant.readable, "sensor, disturbance or state"
        )
    elif design.status.stable:
        raise DamageError((*place, "controller"), f"a design whose status is {design.status} should have one")


def _check_robustness(place: Place, candidate: CandidateResult, study: StudySpec) -> None:
    plant = study.plant
    _require_known((*place, "margins"), candidate.margins or {}, plant.manipulated, "input")
    limits = [*type(study.limits).model_fields, *(study.limits.added or {})]
    _require_known((*place, "loosening"), (item.limit for item in candidate.loosening), limits, "limit")
    if opposition := candidate.opposition:
        _require_known((*place, "opposition"), [*opposition.inputs, *opposition.enough], plant.manipulated, "input")
    tests = candidate.stress or []
    if [test.reversed for test in tests] != [False, True] * (len(tests) // 2):
        raise DamageError((*place, "stress"), "each step or load should be followed by its reverse")
    for position, test in enumerate(tests):
        signals = plant.outputs if test.kind == "step" else plant.inputs
        _require_known((*place, "stress", position, "sizes"), test.sizes, signals, "signal")
    if candidate.uncertainty:
        if study.uncertainty is None:
            raise DamageError((*place, "uncertainty"), "the study has no sampled plants")
        for name, envelope in candidate.uncertainty.envelope.items():
            for side in (envelope.low, envelope.high):
                _require_exactly((*place, "uncertainty", "envelope", name), side, plant.controlled, "output")


def check_candidate(place: Place, candidate: CandidateResult, study: StudySpec) -> None:
    """Its name and those of its scenarios become paths, so none of them may lead out of the folder."""
    try:
        _LABEL.validate_python(candidate.name.removesuffix("-textbook"))
    except ValidationError:
        raise DamageError((*place, "name"), f"{candidate.name!r:.70} cannot be a name") from None
    _check_design(place, candidate, study.plant)
    scenarios = [name for scenario in study.scenario for name in (scenario.name, f"{scenario.name}-noise")]
    _require_known((*place, "scenarios"), candidate.scenarios, scenarios, "scenario")
    for name, figures in candidate.scenarios.items():
        _check_scenario((*place, "scenarios", name), figures, study.plant)
    _check_robustness(place, candidate, study)
    if candidate.design:
        _require_known((*place, "design", "tests"), candidate.design.tests, study.plant.outputs, "output")


def _check_study(study: StudySpec) -> None:
    for number, scenario in enumerate(study.scenario):
        for position, event in enumerate(scenario.events):
            place = ("study", "scenario", number, "events", position)
            _require_known(place, [*event.setpoint, *event.step, *event.offset], study.plant.outputs, "output")
            _require_known(place, event.load, study.plant.inputs, "input")


def _check_candidates(document: Document) -> None:
    first_design = next((candidate for candidate in document.candidates if candidate.controller), None)
    for position, candidate in enumerate(document.candidates):
        place = ("candidates", position)
        check_candidate(place, candidate, document.study)
        if candidate.controller and candidate.status in (Status.OK, Status.VIOLATES_LIMITS):
            gains = candidate.controller.controller.all_gains()
            if not all(np.isfinite(gain).all() for gain in gains):
                raise DamageError((*place, "controller"), "a stable design has finite gains")
        if first_design and candidate.controller:
            _require_exactly((*place, "scenarios"), candidate.scenarios, first_design.scenarios, "scenario")


def _check_verdict(document: Document) -> None:
    verdict = document.verdict
    by_name = {candidate.name: candidate for candidate in document.candidates}
    named = {"recommended": verdict.recommended, "current": verdict.current, "best_pid": verdict.best_pid}
    for key, name in named.items():
        if name is not None:
            _require_known(("verdict", key), [name], by_name, "candidate")
            if key != "current" and by_name[name].status != Status.OK:
                raise DamageError(("verdict", key), f"the status of {name!r} is not ok")
    _require_known(("verdict", "too_close"), verdict.too_close, by_name, "candidate")


def _check_variations(document: Document) -> None:
    plant = document.study.plant
    if document.tradeoff:
        designs = [candidate.name for candidate in document.candidates if candidate.controller]
        for key, curves in (("ms", document.tradeoff.ms), ("movement", document.tradeoff.movement)):
            _require_known(("tradeoff", key), curves, FAMILY_WORDS, "family")
            for family, curve in curves.items():
                _require_known(("tradeoff", key, family), (point.name for point in curve), designs, "design")
                for position, point in enumerate(curve):
                    _check_design(("tradeoff", key, family, position), point, plant)
    if document.sweep:
        for number, swept in enumerate(document.sweep.points):
            for position, design in enumerate(swept.candidates):
                _check_design(("sweep", "points", number, "candidates", position), design, plant)


def checked_document(data: object) -> Document:
    """From JSON. It raises DamageError at the first fault, also where sound parts do not fit together."""
    document = Document.from_json(data)
    plant = document.study.plant
    _check_study(document.study)
    _require_known(("analysis", "steady_state"), document.analysis.steady_state, plant.states, "state")
    _require_exactly(("analysis", "steady_outputs"), document.analysis.steady_outputs, plant.controlled, "output")
    _check_candidates(document)
    _check_verdict(document)
    _check_variations(document)
    return document
