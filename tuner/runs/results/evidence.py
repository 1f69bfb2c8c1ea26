"""What the verdict says of the other plants and the stress test. Each sentence is made from the record of the runs."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from tuner.judge.document import CandidateResult, RunOutcomes, Stress
from tuner.judge.document.robustness import move_words
from tuner.judge.outcomes.naming import Outcome
from tuner.judge.places import OtherPlants
from tuner.judge.stress import FACTORS
from tuner.plants.continuation import RESERVE
from tuner.plants.spec.schema import StudySpec
from tuner.text import listed, percentage, sentence

_PLANTS = {
    OtherPlants.SAMPLES: "sampled plants",
    OtherPlants.CORNERS: "corners of [uncertainty]",
    OtherPlants.MODEL_ERROR: "corners of model error",
}
"""In the order in which they are named."""
_MOST_NAMED = 3


class Finding(NamedTuple):
    risky: bool
    text: str


# The other plants.


def _records(candidate: CandidateResult) -> list[tuple[RunOutcomes, str]]:
    return [(item, words) for kind, words in _PLANTS.items() for item in candidate.outcomes if item.plants == kind]


def _all(count: int) -> str:
    return "both" if count == 2 else f"all {count}"


def _share(count: int, record: RunOutcomes, words: str) -> str:
    share = percentage(count / record.tried) if record.plants == OtherPlants.SAMPLES else count
    return f"{share} of the {record.tried} {words}"


def beyond_control(candidate: CandidateResult) -> Iterator[Finding]:
    """The plants that no controller could hold. Where the model is one of them, its own warning says so."""
    out_of_reach = Outcome.STUCK.words, Outcome.STALLS.words, Outcome.CREEPS.words
    if any(run.use == "tune" and run.outcome in out_of_reach for run in candidate.scenarios.values()):
        return
    lost = [(record, words) for record, words in _records(candidate) if record.unavoidable]
    if len(lost) > 1 and lost[1][0].plants == OtherPlants.CORNERS:
        del lost[1]  # The samples say the same, and more closely.
    for record, words in lost:
        text = f"On {_share(record.unavoidable, record, words)} a tuning run goes wrong"
        text += f", only with {listed(record.onset)}. " if record.onset else ". "
        at_the_edge = f"more than {percentage(1 - RESERVE)} of an input's travel"
        if record.impossible == record.unavoidable:
            text += "No controller could hold those."
        elif record.impossible:
            text += f"No controller could hold {record.impossible} of those {record.unavoidable}, "
            text += f"and the rest need {at_the_edge}."
        else:
            text += f"No controller could hold those without {at_the_edge}."
        yield Finding(True, f"{text} For example, {record.unavoidable_example}.")


def other_plants(candidate: CandidateResult) -> Iterator[Finding]:
    """Its own failures, which are only risks under `at = "start"`; and the sets of plants on which nothing failed."""
    records = _records(candidate)
    for record, words in records:
        if record.avoidable:
            text = f"It fails on {_share(record.avoidable, record, words)}, where another controller need not"
            yield Finding(True, f"{text}: {record.avoidable_example}.")
    unstable = candidate.uncertainty and candidate.uncertainty.unstable_fraction
    sound = [f"{_all(record.tried)} {words}" for record, words in records if not record.failed and not unstable]
    if sound:
        hunts = any(run.hunting for run in candidate.scenarios.values())
        yield Finding(False, f"Every tuning run settles{', or only hunts,' if hunts else ''} on {listed(sound)}.")


# The stress test.


def first_failure(candidate: CandidateResult) -> float:
    """The smallest factor on a tuning step or load at which the design fails; inf if there is none."""
    return min((stress.fails or inf for stress in candidate.stress or []), default=inf)


def was_stressed(candidate: CandidateResult) -> bool:
    return any(stress.tried for stress in candidate.stress or [])


def _move(stress: Stress, factor: float, study: StudySpec) -> str:
    how_large = f"{factor:g} times the tuning {stress.kind}{', reversed' if stress.reversed else ''}"
    return f"{move_words(stress, factor, study)} ({how_large})"


def stress_failures(candidate: CandidateResult, study: StudySpec) -> Iterator[str]:
    """The smallest step and load that it loses, and then those that break a limit. Each sentence lacks its subject."""
    by_kind = [[stress for stress in candidate.stress or [] if stress.kind == kind] for kind in ("step", "load")]
    for tests in by_kind:
        if losses := [(stress.loss, stress) for stress in tests if stress.loss]:
            (factor, how), stress = min(losses, key=lambda loss: loss[0][0])
            text = f"does not recover from {_move(stress, factor, study)}: the loop {how}."
            yield f"{text} It recovers from {move_words(stress, stress.recovers, study)}." if stress.recovers else text
    for tests in by_kind:
        if breaches := [(stress.fails, stress) for stress in tests if stress.fails and stress.only_breaks_a_limit]:
            factor, stress = min(breaches, key=lambda breach: breach[0])
            yield f"breaks a limit after {_move(stress, factor, study)}: it {stress.how}."


def recoveries(candidate: CandidateResult, study: StudySpec) -> Iterator[Finding]:
    if not was_stressed(candidate):
        yield Finding(
            False, "It had no stress test: the tuning scenarios have no step or load within the actuators' reach."
        )
        return
    parts, passed = [], []
    for kind in ("step", "load"):
        tests = [stress for stress in candidate.stress or [] if stress.kind == kind]
        factors = [stress.recovers for stress in tests if stress.tried]
        if factors and not any(stress.fails for stress in tests):
            span = f"{min(factors):g} to {max(factors):g}" if min(factors) < max(factors) else f"{factors[0]:g}"
            parts.append(f"{span} times the tuning {kind}s")
            passed += tests
    if not parts:
        return
    untried = [move_words(stress, FACTORS[0], study) for stress in passed if not stress.tried]
    text = f"in the stress test{'' if untried else ', either way,'} it recovers from {listed(parts)}"
    if untried:
        text += f"; it was not tried one way, as even {listed(untried[:_MOST_NAMED])} cannot be held or asked for"
    elif any(stress.tried < FACTORS[-1] for stress in passed):
        text += ", as far as the actuators could follow"
    inputs = study.plant.manipulated.values()
    if all(item.min is None and item.max is None and item.rate_limit is None for item in inputs):
        text += "; but no input has a limit, so windup was not tried"
    yield Finding(False, sentence(text))
