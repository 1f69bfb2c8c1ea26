"""Where the gain comes from: the best design at each step, from the simplest to install to the best."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from tuner.controllers import PID, Controller
from tuner.judge.document import FAMILY_WORDS, CandidateResult, Rung, Verdict, or_inf
from tuner.judge.document.design import TOO_CLOSE
from tuner.runs.results.reasons import Score
from tuner.text import Grid, listed, percentage, quantity, sentence


class Demands(NamedTuple):
    """What a design asks of the rig. The heaviest come first, so that the simpler of two designs compares as less."""

    other_family: bool
    feedforward: bool
    disturbance_feedforward: bool
    extra_sensors: bool
    cross_terms: bool
    derivative: bool

    @classmethod
    def of(cls, candidate: CandidateResult) -> "Demands":
        assert candidate.controller
        controller = candidate.controller.controller
        pids = list(_pids(controller))
        return cls(
            other_family=candidate.family != "pid",
            feedforward=controller.feeds_setpoint_forward,
            disturbance_feedforward=bool(controller.disturbances_read),
            extra_sensors=bool(controller.feedback.extra_sensors),
            cross_terms=candidate.family == "state-feedback" or any(pid.has_cross_terms for pid in pids),
            derivative=any(pid.has_derivative for pid in pids),
        )

    @property
    def heaviest(self) -> str | None:
        return next((name for name, asked in self._asdict().items() if asked), None)


class _Step(NamedTuple):
    title: str
    needs: str


_PLAIN = _Step("PI", "Any PID block.")
_STEPS = {
    "derivative": _Step("Derivative action", "Clean or filtered readings."),
    "cross_terms": _Step("Cross terms", "Several blocks that add up on each input."),
    "extra_sensors": _Step("A cascade", "The inner sensor, and a second block."),
    "disturbance_feedforward": _Step("Disturbance feedforward", "Its reading, and a lead-lag block."),
    "feedforward": _Step("Set-point feedforward", "A true model, run as exported code."),
}
"""From the lightest demand to the heaviest."""
_NEEDS_OF_FAMILY = {
    "fuzzy": "Exported code, or a fuzzy engine.",
    "state-feedback": "A true model, run as exported code.",
}


def _pids(controller: Controller) -> Iterator[PID]:
    if isinstance(controller, PID):
        yield controller
    for part in controller.layout().parts:
        yield from _pids(getattr(controller, part))


def simplest(designs: list[CandidateResult]) -> CandidateResult:
    """Of ranked designs. Between equally simple ones, the rank decides."""
    return min(designs, key=Demands.of)


def _steps(sound: list[CandidateResult]) -> Iterator[tuple[_Step, list[CandidateResult]]]:
    """Each step, with the ranked designs that need it and nothing heavier."""
    heaviest = {design.name: Demands.of(design).heaviest for design in sound}
    for demand, step in [(None, _PLAIN), *_STEPS.items()]:
        yield step, [design for design in sound if heaviest[design.name] == demand]
    for family, needs in _NEEDS_OF_FAMILY.items():
        yield _Step(FAMILY_WORDS[family].capitalize(), needs), [item for item in sound if item.family == family]


def _untried_with(designs: list[CandidateResult], leader: CandidateResult) -> list[str]:
    """The steps that the best simpler design takes, and none of these does. Their comparison is then not equal."""
    shared = _STEPS if designs[0].family == "pid" else ("disturbance_feedforward", "feedforward")
    taken = Demands.of(leader)
    others = [Demands.of(design) for design in designs]
    return [
        _STEPS[demand].title.lower()
        for demand in shared
        if getattr(taken, demand) and not any(getattr(other, demand) for other in others)
    ]


def climb(sound: list[CandidateResult], score: Score) -> list[Rung]:
    """`sound` is ranked. A step that no design takes is left out."""
    rungs = []
    lowest = lowest_noisy = inf
    leader: CandidateResult | None = None
    for step, designs in _steps(sound):
        if not designs or score(designs[0]) == inf:
            continue
        best = simplest([design for design in designs if score(design) <= (1 + TOO_CLOSE) * score(designs[0])])
        noisy = best.noisy_cost
        rungs.append(
            Rung(
                step=step.title,
                candidate=best.name,
                cost=score(best),
                setpoint_cost=best.setpoint_cost,
                disturbance_cost=best.disturbance_cost,
                saving=1 - score(best) / lowest if 0 < lowest < inf else None,
                noisy_cost=noisy,
                noisy_saving=1 - noisy / lowest_noisy if noisy is not None and 0 < lowest_noisy < inf else None,
                needs=step.needs,
                untried_with=_untried_with(designs, leader) if leader else [],
            )
        )
        lowest_noisy = min(lowest_noisy, or_inf(noisy))
        if score(best) < lowest:
            lowest, leader = score(best), best
    return rungs


def _also_new(rung: Rung, rungs: list[Rung], sound: list[CandidateResult]) -> list[str]:
    """The lighter steps that a PID's rung is the first to take as well, since they share the credit."""
    demands = {design.name: Demands.of(design) for design in sound}
    own = demands[rung.candidate]
    earlier = [demands[other.candidate] for other in rungs[: rungs.index(rung)]]
    return [
        step.title.lower()
        for demand, step in reversed(_STEPS.items())
        if not own.other_family and demand != own.heaviest and getattr(own, demand)
        if not any(getattr(other, demand) for other in earlier)
    ]


def sources_of_gain(rungs: list[Rung], sound: list[CandidateResult]) -> Iterator[str]:
    """A sentence on the steps that pay, and one on those that do not."""
    paying = [rung for rung in rungs if rung.saving is not None and rung.saving > TOO_CLOSE]
    idle = [rung for rung in rungs if rung.saving is not None and rung.saving <= TOO_CLOSE]
    unequal = [rung for rung in idle if rung.untried_with]
    idle = [rung for rung in idle if not rung.untried_with]

    def name(rung: Rung) -> str:
        return "fuzzy control" if rung.step == "Fuzzy" else rung.step.lower()

    if paying:
        causes = (" plus ".join([name(rung), *_also_new(rung, rungs, sound)]) for rung in paying)
        costs = (quantity(rung.cost, digits=3) for rung in paying)
        gains = listed(f"to {cost} with {cause}" for cost, cause in zip(costs, causes, strict=True))
        yield f"From {quantity(rungs[0].cost, digits=3)} for {rungs[0].candidate}, the cost falls {gains}."
    if idle:
        verb = "save" if len(idle) > 1 or idle[0].step.endswith("s") else "saves"
        yield sentence(f"{listed(map(name, idle))} {verb} no more than {percentage(TOO_CLOSE)} over simpler designs")
    for rung in unequal:
        yield f"No design within the limits has {name(rung)} with {listed(rung.untried_with)}, which might save more."


def ladder_grid(verdict: Verdict) -> Grid | None:
    """None where there is nothing to compare."""
    rungs = verdict.ladder
    if len(rungs) < 2:
        return None
    split = all(rung.setpoint_cost is not None and rung.disturbance_cost is not None for rung in rungs)
    noisy = all(rung.noisy_cost is not None for rung in rungs)

    def share(saving: float | None) -> str:
        return "" if saving is None else f"{100 * saving:.0f} %" if saving > 0 else "nothing"

    rows = []
    for rung in rungs:
        costs = [rung.cost, rung.setpoint_cost, rung.disturbance_cost] if split else [rung.cost]
        with_noise = [quantity(rung.noisy_cost or 0.0, digits=3), share(rung.noisy_saving)] if noisy else []
        figures = [*(quantity(cost or 0.0, digits=3) for cost in costs), share(rung.saving), *with_noise]
        rows.append([rung.step, rung.candidate, *figures, rung.needs])
    header = ["Step", "Design", "Cost", *(["Set points", "Upsets"] if split else []), "Saves"]
    header += [*(["With noise", "Then saves"] if noisy else []), "Needs"]
    return Grid("From the simplest to install to the best", header, rows)
