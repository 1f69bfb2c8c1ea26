"""The ranking, and the sentences that say which controller to use, why, and at what risk."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import inf

from tuner.assessment.status import Status
from tuner.results.document import Record
from tuner.results.reasons import (
    TOO_CLOSE,
    Figure,
    comparisons,
    cost_of,
    deciding_limits,
    family_leaders,
    figure_at,
    mean_cost_of,
    wear,
)
from tuner.results.risks import Finding, design_findings, first_failure, recoveries, stress_failures, study_risks
from tuner.text import listed, percentage

STATUS_ORDER = tuple(Status)

_held_out = figure_at("validation_cost")
_unstable, _bad_case = figure_at("uncertainty", "unstable_fraction"), figure_at("uncertainty", "cost_p95")


def rank(candidates: list[Record], by_samples: bool) -> list[Record]:
    """By status, then by what was tuned for: the nominal cost, or the mean over the sampled plants."""

    def key(record: Record) -> tuple[object, ...]:
        sampled = (_unstable(record), mean_cost_of(record)) if by_samples else ()
        return STATUS_ORDER.index(record["status"]), *sampled, cost_of(record), record["name"]

    return sorted(candidates, key=key)


def _overtaken(best: Record, sound: list[Record], figure: Figure) -> Record | None:
    leader = min(sound, key=figure)
    return leader if figure(best) > (1 + TOO_CLOSE) * figure(leader) else None


def _loads(best: Record, study: Record) -> Iterator[Finding]:
    tuning = [scenario for scenario in study["scenario"] if scenario["use"] == "tune"]
    if not any(event["load"] or event["parameter"] for scenario in tuning for event in scenario["events"]):
        # A design with feedforward can follow set points with hardly any feedback at all.
        risky = best["family"] == "state-feedback"
        yield Finding(risky, "No tuning scenario has a load, so nothing made it good at rejecting upsets; add one.")


def _validation(best: Record, sound: list[Record]) -> Finding:
    if all(run["use"] == "tune" for run in best["scenarios"].values()):
        return Finding(False, 'It was not tried outside the tuning scenarios; add one with use = "validate".')
    if best["validation_cost"] is None:
        return Finding(True, "It diverges in a validation scenario.")
    if rival := _overtaken(best, sound, _held_out):
        return Finding(
            True,
            f"The ranking changes in validation: there {rival['name']} costs {_held_out(rival):.4g} against "
            f"its {_held_out(best):.4g}.",
        )
    return Finding(False, f"It stays first, or within {percentage(TOO_CLOSE)} of it, in the validation scenarios.")


def _sampled_plants(best: Record, sound: list[Record]) -> Iterator[Finding]:
    spread = best["uncertainty"]
    if spread is None:
        yield Finding(False, "No parameter of the plant was varied by itself; add an [uncertainty] table.")
        return
    safest = min(sound, key=lambda record: (_unstable(record), _bad_case(record)))
    if _unstable(safest) < _unstable(best):
        yield Finding(True, f"{safest['name']} is safer: it loses {percentage(_unstable(safest))} of those plants.")
    elif rival := _overtaken(best, sound, _bad_case):
        yield Finding(
            True,
            f"The ranking changes on the sampled plants: at the 95th percentile {rival['name']} costs "
            f"{_bad_case(rival):.4g} against its {_bad_case(best):.4g}.",
        )
    elif not _unstable(best):
        yield Finding(
            False,
            f"It is stable on all {spread['samples']} sampled plants, and still first, or within "
            f"{percentage(TOO_CLOSE)} of it, at the 95th percentile.",
        )
    if restless := spread["without_steady_state"]:
        yield Finding(True, f"{restless} sampled plants have no steady state, and start from the nominal one.")


def _sturdier(best: Record, sound: list[Record]) -> Iterator[Finding]:
    sturdiest = max(sound, key=first_failure)
    factor = first_failure(sturdiest)
    if factor > first_failure(best):
        how = "passes the whole stress test" if factor == inf else f"first fails the stress test at {factor:g} times"
        yield Finding(True, f"{sturdiest['name']} {how}, at a cost of {cost_of(sturdiest):.4g}.")


def _fallback(pid: Record, document: Record) -> Iterator[Finding]:
    """The best PID's own risks, and how far it recovers, where another family wins."""
    risks = [finding for finding in design_findings(pid, document) if finding.risky]
    for finding in (*risks, *recoveries(pid, document["study"])):
        yield Finding(finding.risky, f"{pid['name']} (the PID fallback): {finding.text}")


def _others(named: list[Record], candidates: list[Record], study: Record) -> Iterator[Finding]:
    """The stress test of the other designs that the verdict names, and any hole in a rule base."""
    affected = defaultdict(list)
    for record in named:
        for failure in stress_failures(record, study):
            affected[failure].append(record["name"])
    for failure, names in affected.items():
        yield Finding(True, f"{listed(names)}{': each' if len(names) > 1 else ''} {failure}")
    if passed := [record["name"] for record in named if record["stress"] and first_failure(record) == inf]:
        yield Finding(False, f"The stress test finds no fault in {listed(passed)}.")
    for record in candidates[1:]:
        yield from (Finding(True, f"{record['name']}: {caution}") for caution in record["cautions"])


def _no_winner(candidates: list[Record], document: Record, remedies: Sequence[str]) -> Record:
    reasons = list(remedies) or list(dict.fromkeys(record["reason"] for record in candidates))[:3]
    cautions = [caution for record in candidates for caution in record["cautions"] if caution not in reasons]
    return {
        "headline": "No design is stable and within the limits, so none is recommended.",
        "reasons": reasons,
        "risks": [*study_risks(candidates, document["study"]), *dict.fromkeys(cautions)],
        "checks": [],
    }


def verdict(
    candidates: list[Record], current_name: str | None, document: Record, remedies: Sequence[str] = ()
) -> Record:
    """`candidates` are ranked. Only one whose status is ok is ever recommended; `remedies` are for when none is."""
    sound = [record for record in candidates if record["status"] == "ok"]
    current = next((record for record in candidates if record["name"] == current_name), None)
    found: Record = {
        "recommended": None,
        "current": current and current_name,
        "improvement": None,
        "too_close": [],
        "best_pid": None,
    }
    if not sound:
        return found | _no_winner(candidates, document, remedies)
    study, best, leaders = document["study"], sound[0], family_leaders(sound)
    by_samples, pid = bool((study["uncertainty"] or {}).get("tune")), leaders.get("pid")
    figure = mean_cost_of if by_samples else cost_of
    close = [record for record in sound[1:] if figure(record) <= (1 + TOO_CLOSE) * figure(best) < inf]
    stable_current = current if current and current["status"] in STATUS_ORDER[:2] else None

    reasons = list(comparisons(best, sound, current, by_samples))
    if close:
        reasons.insert(
            1,
            f"It is too close to call against {', '.join(record['name'] for record in close)} (within "
            f"{percentage(TOO_CLOSE)}); take whichever is simplest to put on the rig.",
        )
    reasons += wear(best, stable_current or pid, study)
    reasons += deciding_limits(best, [record for record in candidates if record is not current], document)

    findings = [*design_findings(best, document), *_sturdier(best, sound), *_loads(best, study)]
    findings += [_validation(best, sound), *_sampled_plants(best, sound)]
    findings += (Finding(True, risk) for risk in study_risks(candidates, study))
    if pid and pid is not best:
        findings += _fallback(pid, document)
    named = {current_name, *(record["name"] for record in (*leaders.values(), *close))}
    others = [record for record in sound[1:] if record["name"] in named and record is not pid]
    findings += _others(others, candidates, study)

    risks = [finding.text for finding in findings if finding.risky]
    if current and current["status"] != "unstable" and current["cost"]:
        found["improvement"] = 1 - best["cost"] / current["cost"]
    return found | {
        "recommended": best["name"],
        "too_close": [record["name"] for record in close],
        "best_pid": pid and pid["name"],
        "headline": f"Use {best['name']}{', but read the risks first' if risks else ''}.",
        "reasons": reasons,
        "risks": risks,
        "checks": [finding.text for finding in findings if not finding.risky],
    }
