"""What we chose gives way to what the user stated, and no further than it must: a default limit, or the sample time."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import sqrt

from tuner import caps
from tuner.judge.default_limits import changed_limits
from tuner.judge.document import CandidateResult, Status, or_inf
from tuner.judge.limits import stated_limits
from tuner.judge.problem import Problem
from tuner.judge.status import check
from tuner.plants.spec.schema import StrategySpec, StudySpec
from tuner.runs.jobs import Job
from tuner.runs.variations import RunJobs
from tuner.text import listed, quantity

_LOOSER_MS = (2.0, 2.5, 3.0)
"""Beyond the last, a loop is not fit for a rig, so the limits are said to conflict."""
_ANY_NOISE_GAIN = 1e9
"""Times the default: as good as no limit."""
_CLOSE_ENOUGH = 1.6
"""The least noise gain that will do is found to this factor."""
_ROOM = 1.3
"""The limit is set this far above it, so that other designs can meet it too."""
_SCOUTS = ("optimal-pid", "cascade", "lmi-pole-placement", "lqi")
"""The kinds that are tried to find out how far the defaults must give way, in this order."""
_MOST_SCOUTS = 2
_SHORTER_SAMPLES = (2, 5, 10)
"""The factors by which the sample time is shortened."""
_SAMPLING_MATTERS = 25
"""In samples. Beside a longer dead time, the half sample that sampling adds is under 2 %."""


@dataclass(frozen=True)
class Concession:
    spec: StudySpec
    """The study, with what gave way written out."""
    sentences: list[str]


def _scouts(strategies: list[StrategySpec]) -> list[StrategySpec]:
    """The freest strategy of each kind that the study has; a PID if it has none of them."""

    def restrictions(strategy: StrategySpec) -> tuple[bool, bool]:
        options = strategy.model_extra or {}
        return options.get("terms", "pid") != "pid", options.get("disturbance_feedforward") is False

    by_kind = ([strategy for strategy in strategies if strategy.kind == kind] for kind in _SCOUTS)
    scouts = [min(of_kind, key=restrictions) for of_kind in by_kind if of_kind]
    return scouts[:_MOST_SCOUTS] or [StrategySpec(kind=_SCOUTS[0])]


class _Negotiation:
    def __init__(self, problem: Problem, run_jobs: RunJobs) -> None:
        self._problem = problem
        self._run_jobs = run_jobs

    def study(self, **changes: float) -> StudySpec:
        given = self._problem.spec.limits
        limits = changed_limits(given, self._problem.limits, **changes)
        return self._problem.spec.model_copy(update={"limits": limits})

    def first_sound(self, scouts: list[StrategySpec], **changes: float) -> tuple[StrategySpec, CandidateResult] | None:
        outcomes = self._run_jobs([Job.of(self.study(**changes), scout, brief=True) for scout in scouts])
        designs = zip(scouts, (outcome.candidates[-1] for outcome in outcomes), strict=True)
        return next(((scout, design) for scout, design in designs if design.status == Status.OK), None)

    def noise_gains(self, scout: StrategySpec, enough: float, **changes: float) -> list[float]:
        """The least limit that will do, with room and then without; none where the default will do.

        It is found by bisection, from one that is known to be `enough`.
        """
        too_low = default = or_inf(self._problem.limits.noise_gain)
        if enough <= default or (changes and self.first_sound([scout], **changes)):
            return []
        while enough > _CLOSE_ENOUGH * too_low:
            middle = float(f"{sqrt(too_low * enough):.3g}")
            if self.first_sound([scout], **changes, noise_gain=middle):
                enough = middle
            else:
                too_low = middle
        return [float(f"{_ROOM * enough:.2g}"), enough]


def _ms_to_try(problem: Problem) -> Iterator[dict[str, float]]:
    given = problem.spec.limits
    yield {}
    if given.ms is None and any(limit.outranks_default_ms for limit in stated_limits(given)):
        yield from ({"ms": ms} for ms in _LOOSER_MS if or_inf(problem.limits.ms) < ms <= or_inf(given.ms_worst))


def _sentences(problem: Problem, changes: dict[str, float]) -> Iterator[str]:
    weightiest_first = sorted(stated_limits(problem.spec.limits), key=lambda limit: not limit.outranks_default_ms)
    stated = listed(f"`{limit.key}`" for limit in weightiest_first)
    costs = {
        "ms": ("Ms", "The loop has less margin than usual; set `limits.ms` to forbid that."),
        "noise_gain": (
            "noise gain",
            "Check that the actuators can take that much of the sensors' noise, or set `limits.noise_gain`.",
        ),
    }
    for key, value in changes.items():
        words, advice = costs[key]
        default = quantity(getattr(problem.limits, key), digits=3)
        yield (
            f"The default limit on {words}, {default}, gave way to your {stated}: no design met both, so it was "
            f"raised to {quantity(value)}. {advice}"
        )


def _breaks_only_defaults(problem: Problem, candidate: CandidateResult) -> bool:
    if candidate.status != Status.VIOLATES_LIMITS or candidate.controller is None:
        return False
    breaches = check(problem, candidate.controller.controller).breaches
    return all(problem.spec.limits.value(breach.limit.key) is None for breach in breaches)


def concessions(
    problem: Problem, strategies: list[StrategySpec], candidates: list[CandidateResult], run_jobs: RunJobs
) -> list[Concession]:
    """For a run in which no design was ok. Empty if the defaults are not to blame, or if looser ones would not help.

    They are to be tried in turn: on a rough cost, a search can miss under a looser limit what it found under a tighter.
    """
    given = problem.spec.limits
    default_noise_gain = problem.limits.noise_gain if given.noise_gain is None else None
    if not stated_limits(given) or problem.analysis.obstacle:
        return []
    nothing_was_tuned = all(strategy.kind == "fixed" for strategy in strategies)
    if nothing_was_tuned and not any(_breaks_only_defaults(problem, candidate) for candidate in candidates):
        return []
    attempts = [changes for changes in _ms_to_try(problem) if changes or default_noise_gain]
    negotiation = _Negotiation(problem, run_jobs)
    scouts = _scouts(strategies)
    if not attempts or (scouts[0] not in strategies and negotiation.first_sound(scouts)):
        return []

    any_noise = {"noise_gain": _ANY_NOISE_GAIN * default_noise_gain} if default_noise_gain else {}
    for changes in attempts:
        if sound := negotiation.first_sound(scouts, **changes, **any_noise):
            scout, design = sound
            gains = negotiation.noise_gains(scout, or_inf(design.noise_gain), **changes) if default_noise_gain else []
            offers = [changes | {"noise_gain": gain} for gain in gains] or [changes]
            return [Concession(negotiation.study(**each), list(_sentences(problem, each))) for each in offers if each]
    return []


def shorter_sample_time(
    problem: Problem, strategies: list[StrategySpec], candidates: list[CandidateResult], run_jobs: RunJobs
) -> Concession | None:
    """For a run in which no design was ok: the study at the longest shorter sample time that was found to give one."""
    spec, unit = problem.spec, problem.spec.plant.time_unit
    judged = {
        item.name for item in candidates if item.status in (Status.VIOLATES_LIMITS, Status.UNSTABLE) and item.search
    }
    searched = [strategy for strategy in strategies if strategy.label in judged]
    scouts = [scout for scout in _scouts(searched) if scout in searched] or searched[:1]
    samples = max(scenario.duration for scenario in spec.scenario) / spec.sample_time
    dead_time = problem.plant.loop_dead_time / spec.sample_time
    if not scouts or spec.plant.period or problem.analysis.obstacle or dead_time > _SAMPLING_MATTERS:
        return None

    def shortened(factor: int) -> Concession | None:
        shorter = spec.model_copy(update={"sample_time": float(f"{spec.sample_time / factor:.6g}")})
        if not (sound := _Negotiation(Problem(shorter), run_jobs).first_sound(scouts)):
            return None
        old, new = (quantity(item.sample_time, unit) for item in (spec, shorter))
        if problem.chose_sample_time:
            return Concession(
                shorter, [f"No design kept the limits at a sample time of {old}, so it runs every {new}."]
            )
        advice = f"The sample time is the obstacle: with `sample_time` = {new}, {sound[0].label} keeps every limit."
        return Concession(shorter, [advice])

    factors = [factor for factor in _SHORTER_SAMPLES if factor * samples <= caps.SAMPLES]
    if not factors or not (shortest := shortened(factors[-1])):
        return None
    return next(filter(None, map(shortened, factors[:-1])), shortest)
