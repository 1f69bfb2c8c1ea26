"""When no design is ok: which limit or range to change, and by how much, so that one of them would be."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf

from tuner.controllers import Controller
from tuner.errors import InputError
from tuner.judge.document import CandidateResult
from tuner.judge.limits import Breach, limits_in_force
from tuner.judge.limits.peaks import Ms
from tuner.judge.operating_points import why_unreachable
from tuner.judge.places import Ground
from tuner.judge.problem import Problem
from tuner.judge.status import Check, Status, check, worst_of_each
from tuner.plants.spec.schema import Event, Scenario, StudySpec
from tuner.text import listed, percentage, quantity

_SHARES = (0.9, 0.75, 0.6, 0.5, 0.35, 0.25, 0.1, 0.02)
"""To which the ranges are narrowed, in turn."""
_MOST_NARROWED = 3
"""Designs for which that is tried."""
_MOST_NAMED = 6
"""Ranges that one sentence spells out."""
_A_LITTLE = 1.15
"""The factor by which a limit may be loosened along with a narrower range."""
_RECKLESS_PEAK = 4.0
"""An Ms above this is offered only with a warning."""
_NARROWABLE = {Ground.TUNING, Ground.VALIDATION, Ground.MODEL_ERROR, Ground.UNCERTAINTY}


def _shortfall(breaches: list[Breach]) -> float:
    """The largest factor by which a limit is missed."""
    return max((breach.factor for breach in breaches), default=1.0)


@dataclass(frozen=True)
class _Attempt:
    candidate: CandidateResult
    controller: Controller
    check: Check

    @property
    def name(self) -> str:
        return self.candidate.name

    @property
    def shortfall(self) -> float:
        """The largest factor by which it misses a limit; inf if no limit can be loosened enough."""
        if self.check.status == Status.UNSTABLE or not self.check.breaches:
            return inf
        return _shortfall(self.check.breaches)

    @property
    def grounds(self) -> set[Ground]:
        """The kinds of place that it fails at, of those that the study can narrow."""
        return {breach.ground for breach in self.check.breaches if breach.ground in _NARROWABLE}


def _looser_limits(problem: Problem, breaches: list[Breach]) -> list[str]:
    """One change for each key. Where two breaches ask for one, the larger serves both."""
    changes: dict[str, str] = {}
    for breach in sorted(worst_of_each(breaches), key=lambda breach: breach.value):
        changes |= {advice.partition(" = ")[0]: advice for advice in breach.limit.advice(breach, problem)}
    return sorted(changes.values())


def _gentler(problem: Problem, scenario: Scenario, share: float) -> Scenario:
    """With every event, and every `initial` value, a `share` of the way from rest."""
    rest = dict(zip(problem.plant.outputs, problem.plant.rest[0].tolist(), strict=True))
    origins = {"setpoint": rest, "parameter": problem.plant.equations.parameters, "step": {}, "load": {}, "offset": {}}

    def gentler(event: Event) -> Event:
        changes = {}
        for key, origin in origins.items():
            given = getattr(event, key).items()
            changes[key] = {name: (1 - share) * origin.get(name, 0.0) + share * value for name, value in given}
        return event.model_copy(update=changes)

    at_rest = problem.analysis.steady_state | {name: item.nominal for name, item in problem.spec.plant.inputs.items()}
    initial = {name: (1 - share) * at_rest[name] + share * value for name, value in scenario.initial.items()}
    return scenario.model_copy(update={"events": [gentler(event) for event in scenario.events], "initial": initial})


def _narrowed(problem: Problem, grounds: set[Ground], share: float) -> tuple[StudySpec, list[str]]:
    """The study with these kinds of range narrowed, and the changes in words."""
    spec = problem.spec
    limits = problem.limits
    words = []
    if Ground.MODEL_ERROR in grounds:
        errors = {"gain_error": share * limits.gain_error, "time_error": share * limits.time_error}
        limits = limits.model_copy(update=errors)
        words += [f'`limits.{key}` = "{100 * error:.3g}%"' for key, error in errors.items() if error]
    if Ground.UNCERTAINTY in grounds and spec.uncertainty:
        nominal = problem.plant.equations.parameters
        ranges = {
            name: [(1 - share) * nominal[name] + share * end for end in ends] for name, ends in problem.ranges.items()
        }
        spec = spec.model_copy(update={"uncertainty": spec.uncertainty.model_copy(update={"parameters": ranges})})
        named = [f"{name} = [{quantity(low)}, {quantity(high)}]" for name, (low, high) in ranges.items()]
        examples = ", ".join(named[:_MOST_NAMED]) + (", …" if len(named) > _MOST_NAMED else "")
        words.append(f"the ranges of [uncertainty] narrowed to {percentage(share)} of their width ({examples})")
    for ground, use in ((Ground.TUNING, "tune"), (Ground.VALIDATION, "validate")):
        if ground in grounds:
            scenarios = [_gentler(problem, item, share) if item.use == use else item for item in spec.scenario]
            spec = spec.model_copy(update={"scenario": scenarios})
            offset = any(item.initial for item in scenarios if item.use == use)
            what = "events and `initial` offsets" if offset else "events"
            words.append(f"the {what} of the {ground} scenarios at {percentage(share)} of their size")
    return spec.model_copy(update={"limits": limits}), words


def _narrowing(problem: Problem, attempt: _Attempt) -> tuple[float, str] | None:
    """The largest share of the ranges at which only limits at other places are broken, and its sentence."""
    grounds = attempt.grounds
    at_start = [breach for breach in attempt.check.breaches if breach.ground == Ground.START]
    if at_start and attempt.shortfall < inf:
        return None  # No range is to blame for that.
    # Where no looser limit would do by itself, a narrower range may go with one that is a little looser.
    tolerable = _A_LITTLE * _shortfall(at_start) if attempt.shortfall == inf else 0.0
    for share in _SHARES if grounds else ():
        spec, changes = _narrowed(problem, grounds, share)
        try:
            narrowed = _Attempt(attempt.candidate, attempt.controller, check(Problem(spec), attempt.controller))
        except InputError:
            return None
        mendable = narrowed.shortfall < (tolerable if narrowed.grounds else inf)
        if narrowed.check.status == Status.OK or mendable:
            changes += _looser_limits(problem, narrowed.check.breaches)
            return share, f"{attempt.name} would be ok with {listed(changes)}."
    return None


def _conflict(problem: Problem, closest: _Attempt) -> Iterator[str]:
    """The limits that the closest design breaks, and those that it sits at, which hold it back."""
    if closest.shortfall == inf or closest.candidate.search is None:
        return
    broken = {breach.limit.key for breach in closest.check.breaches}
    binding = [
        item.key for item in limits_in_force(problem, problem.limits) if item.holds_back(closest.candidate, problem)
    ]
    in_conflict = list(dict.fromkeys([*sorted(broken), *binding]))
    if len(in_conflict) > 1:
        keys = listed(f"`{key}`" for key in in_conflict)
        yield f"The limits {keys} conflict: no design was found that meets them together."
    else:
        yield f"No design was found that meets `{in_conflict[0]}`, and no other limit held this one back."


def _sentences(problem: Problem, attempts: list[_Attempt], obstacle: Sequence[str]) -> Iterator[str]:
    closest = attempts[0]
    yield f"The closest design is {closest.name}. {closest.check.reason}"
    if not obstacle:
        yield from _conflict(problem, closest)
    if closest.shortfall < inf:
        yield f"{closest.name} would be ok with {listed(_looser_limits(problem, closest.check.breaches))}."
        if any(isinstance(item.limit, Ms) and item.value > _RECKLESS_PEAK for item in closest.check.breaches):
            yield f"But an Ms above {_RECKLESS_PEAK:g} leaves almost no margin: such a loop is not fit for a rig."
    narrowings = [found for attempt in attempts[:_MOST_NARROWED] if (found := _narrowing(problem, attempt))]
    if narrowings:
        yield max(narrowings, key=lambda found: found[0])[1]
    if closest.shortfall < inf or narrowings:
        yield "Make such a change only if it is true of your plant, and then run the study again."


def _attempts(problem: Problem, candidates: list[CandidateResult]) -> Iterator[_Attempt]:
    for candidate in candidates:
        if candidate.controller and candidate.status != Status.FAILED:
            controller = candidate.controller.controller
            found = check(problem, controller)
            if found.stable_at_start and not controller.defect:
                yield _Attempt(candidate, controller, found)


def beyond_any_controller(problem: Problem, candidates: list[CandidateResult]) -> str | None:
    """What in the study is at fault, if it asks of the model what no controller could do."""
    first = next(_attempts(problem, candidates), None)
    for aftermath, _ in first.check.runs.faults if first else ():
        if not aftermath.possible[0]:
            asked = aftermath.hold.asked
            why = "its linear model gets beyond the inputs' pull before any controller can answer"
            if not asked.reachable[0]:
                why = f"it asks for a steady state, but {why_unreachable(asked)}"
            return f"The study is at fault, and no controller could hold this plant: {aftermath.where}, {why}."
    return None


def remedies(problem: Problem, candidates: list[CandidateResult], obstacle: Sequence[str] = ()) -> list[str]:
    """Each change is tried on the design that it names. A known `obstacle` comes first, and clears the limits of blame.

    There is no other sentence where no design is stable even at the start.
    """
    attempts = sorted(
        _attempts(problem, candidates), key=lambda item: (item.shortfall, item.check.surveys[0].worst()[0])
    )
    return [*obstacle, *(_sentences(problem, attempts, obstacle) if attempts else ())]
