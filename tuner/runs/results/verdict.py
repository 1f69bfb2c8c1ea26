"""The ranking, and the sentences that say which controller to use, why, and at what risk."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import inf

from tuner.controllers.block_pid import BlockPID
from tuner.judge.document import CandidateResult, Rung, Status, Verdict, or_inf
from tuner.judge.document.design import TOO_CLOSE
from tuner.plants.spec.schema import Limits, StudySpec
from tuner.runs.results.evidence import (
    Finding,
    beyond_control,
    first_failure,
    recoveries,
    stress_failures,
    was_stressed,
)
from tuner.runs.results.ladder import Demands, climb, simplest, sources_of_gain
from tuner.runs.results.reasons import (
    Score,
    comparisons,
    cost_of,
    deciding_limits,
    family_leaders,
    mean_cost_of,
    other_families,
    wear,
    with_noise,
)
from tuner.runs.results.risks import design_findings, study_risks
from tuner.text import listed, percentage, quantity

_MOST_REASONS = 3
"""Where no design wins and no remedy is found, the verdict gives this many of the candidates' own reasons."""
_SHAKES = 3.0
"""A design shakes its actuators if it moves them this many times as far as the next simpler one does."""


def _unstable_share(candidate: CandidateResult) -> float:
    return candidate.uncertainty.unstable_fraction if candidate.uncertainty else inf


def _cost_p95(candidate: CandidateResult) -> float:
    return candidate.uncertainty.cost_p95 if candidate.uncertainty else inf


def rank(candidates: list[CandidateResult], by_samples: bool) -> list[CandidateResult]:
    """By status, then by what was tuned for: the nominal cost, or the mean over the sampled plants."""

    def key(candidate: CandidateResult) -> tuple[object, ...]:
        sampled = (_unstable_share(candidate), mean_cost_of(candidate)) if by_samples else ()
        return candidate.status.rank, *sampled, cost_of(candidate), candidate.name

    return sorted(candidates, key=key)


def current_of(study: StudySpec) -> str | None:
    """The fixed controller that is marked as the current one; else the first that is not marked either way."""
    marks = {item.label: (item.model_extra or {}).get("current") for item in study.strategy if item.kind == "fixed"}
    marked = [name for name, mark in marks.items() if mark is True]
    unmarked = [name for name, mark in marks.items() if mark is None]
    return next(iter(marked + unmarked), None)


def installable(candidate: CandidateResult, study: StudySpec) -> bool:
    """Whether the study's PID block, if it names one, runs this design."""
    controller = candidate.controller.controller if candidate.controller else None
    return study.block is None or (isinstance(controller, BlockPID) and controller.block.definition == study.block)


def _overtaken(
    best: CandidateResult, sound: list[CandidateResult], before: Score, after: Score
) -> CandidateResult | None:
    """A rival that was no better by one measure, and is clearly better by the other."""
    leader = min((design for design in sound if before(design) >= before(best)), key=after)
    return leader if after(best) > (1 + TOO_CLOSE) * after(leader) else None


def _tied_for_first(sound: list[CandidateResult], score: Score) -> list[CandidateResult]:
    """Of ranked designs: the first, and those that are too close to it to call."""
    first = sound[0]
    return [first] + [
        candidate
        for candidate in sound[1:]
        if score(candidate) <= (1 + TOO_CLOSE) * score(first) < inf
        if _unstable_share(candidate) <= _unstable_share(first)
    ]


def _best_for_pid_blocks(best: CandidateResult, sound: list[CandidateResult], score: Score) -> CandidateResult | None:
    fitting = [candidate for candidate in sound if candidate.family == "pid" and not Demands.of(candidate).feedforward]
    if any(candidate is best for candidate in fitting):
        return best
    return simplest(_tied_for_first(fitting, score)) if fitting else None


def _unequal_terms(best: CandidateResult, sound: list[CandidateResult], study: StudySpec) -> Iterator[str]:
    """Where the study gave the winner a feedforward that another family was denied."""
    if not Demands.of(best).feedforward:
        return
    asked = {item.label for item in study.strategy if (item.model_extra or {}).get("setpoint_feedforward")}
    equal = {item.family for item in sound if Demands.of(item).feedforward or item.name in asked}
    denied = [rival for family, rival in family_leaders(sound).items() if family not in equal]
    if not denied:
        return
    text = f"The terms are not equal: it has set-point feedforward, which {listed(item.name for item in denied)} "
    text += f"{'lack' if len(denied) > 1 else 'lacks'}; `setpoint_feedforward = true` gives any family the same."
    rival = min(denied, key=cost_of)
    if best.disturbance_cost is not None and rival.disturbance_cost is not None:
        text += f" On upsets alone it costs {best.disturbance_cost:.3g}, and {rival.name} {rival.disturbance_cost:.3g}."
    yield text


def _loads(best: CandidateResult, study: StudySpec) -> Iterator[Finding]:
    tuning = [scenario for scenario in study.scenario if scenario.use == "tune"]
    if not any(event.load or event.parameter for scenario in tuning for event in scenario.events):
        risky = Demands.of(best).feedforward  # Its low cost then says nothing of its feedback.
        yield Finding(risky, "No tuning scenario has a load, so nothing made it good at rejecting upsets; add one.")


def _sensor_scales(study: StudySpec) -> Iterator[str]:
    """Under a stated limit on noise gain, a sensor without a `scale` goes back to 1."""
    scales = [f"{name} by {quantity(item.scale)}" for name, item in study.plant.sensors.items() if item.scale != 1]
    if scales and study.limits.noise_gain is None:
        yield (
            f"The noise gain divides {listed(scales)}. If you set `limits.noise_gain`, make sure that the study gives "
            f"{'those' if len(scales) > 1 else 'that'} as `scale`."
        )


def _validation(best: CandidateResult, sound: list[CandidateResult], study: StudySpec) -> Finding:
    """Only the study's own validation scenarios count. A noisy repeat of one tuning scenario is no such test."""
    names = [scenario.name for scenario in study.scenario if scenario.use == "validate"]

    def cost(candidate: CandidateResult) -> float:
        return sum(or_inf(candidate.scenarios[name].cost) for name in names)

    if not names:
        return Finding(False, 'It was not tried outside the tuning scenarios; add one with use = "validate".')
    if cost(best) == inf:
        return Finding(True, "It diverges in a validation scenario.")
    if rival := _overtaken(best, sound, cost_of, cost):
        costs = f"{rival.name} costs {cost(rival):.4g} against its {cost(best):.4g}"
        return Finding(True, f"The ranking changes in validation: there {costs}.")
    outcomes = listed(dict.fromkeys(best.scenarios[name].outcome or "was run" for name in names))
    rivals = f", and no design overtakes it by more than {percentage(TOO_CLOSE)}" if len(sound) > 1 else ""
    return Finding(False, f"In validation it {outcomes}{rivals}.")


def _noisy_cost(candidate: CandidateResult) -> float:
    return or_inf(candidate.noisy_cost)


def _noise_and_effort(
    best: CandidateResult, sound: list[CandidateResult], simpler: CandidateResult | None
) -> Iterator[Finding]:
    if best.noisy_cost is not None and (rival := _overtaken(best, sound, cost_of, _noisy_cost)):
        costs = f"{rival.name} costs {_noisy_cost(rival):.4g} against its {best.noisy_cost:.4g}"
        yield Finding(True, f"The ranking changes with the declared noise: {costs}.")
    if simpler:
        noisy = best.noisy_movement is not None
        own, usual = ((item.noisy_movement if noisy else item.movement) or 0.0 for item in (best, simpler))
        if own > _SHAKES * usual > 0:
            text = (
                f"It shakes its actuators: {'with the declared noise' if noisy else 'even without noise'} it moves them"
            )
            yield Finding(True, f"{text} {own / usual:.2g} times as far as the next simpler design, {simpler.name}.")


def _next_simpler(best: CandidateResult, ladder: list[Rung], sound: list[CandidateResult]) -> CandidateResult | None:
    """The cheapest of the ladder's designs that ask less of the rig."""
    by_name = {design.name: design for design in sound}
    simpler = [rung for rung in ladder if Demands.of(by_name[rung.candidate]) < Demands.of(best)]
    return by_name[min(simpler, key=lambda rung: rung.cost).candidate] if simpler else None


def _sampled_plants(best: CandidateResult, sound: list[CandidateResult]) -> Iterator[Finding]:
    def failed_share(candidate: CandidateResult) -> float:
        return candidate.uncertainty.failures if candidate.uncertainty else inf

    spread = best.uncertainty
    if spread is None:
        yield Finding(False, "No parameter of the plant was varied by itself; add an [uncertainty] table.")
        return
    safest = min(sound, key=lambda candidate: (failed_share(candidate), _cost_p95(candidate)))
    if failed_share(safest) < failed_share(best):
        shares = f"{percentage(failed_share(safest))} of the sampled plants, and it on {percentage(failed_share(best))}"
        yield Finding(True, f"{safest.name} is safer: that fails on {shares}.")
    elif failed_share(best):
        pass  # Costs that include lost plants rank nothing.
    elif rival := _overtaken(best, sound, cost_of, _cost_p95):
        yield Finding(
            True,
            f"The ranking changes on the sampled plants: at the 95th percentile {rival.name} costs "
            f"{_cost_p95(rival):.4g} against its {_cost_p95(best):.4g}.",
        )
    elif len(sound) > 1:
        text = (
            f"No design overtakes it by more than {percentage(TOO_CLOSE)} at the 95th percentile of the sampled plants."
        )
        yield Finding(False, text)
    if restless := spread.without_steady_state:
        text = f"For {restless} sampled plants no steady state was found at the nominal inputs"
        yield Finding(True, f"{text}; they start where the model does.")
    if elsewhere := spread.on_another_branch:
        text = f"At the nominal inputs {elsewhere} sampled plants rest only on another branch"
        yield Finding(False, f"{text}; they start where the model does.")


def _sturdier(best: CandidateResult, sound: list[CandidateResult]) -> Iterator[Finding]:
    sturdiest = max(filter(was_stressed, sound), key=first_failure, default=best)
    factor = first_failure(sturdiest)
    if factor > first_failure(best):
        how = "passes the whole stress test" if factor == inf else f"first fails the stress test at {factor:g} times"
        yield Finding(True, f"{sturdiest.name} {how}, at a cost of {cost_of(sturdiest):.4g}.")


def _beyond_the_block(
    best: CandidateResult, sound: list[CandidateResult], study: StudySpec, score: Score
) -> Iterator[str]:
    if study.block and not installable(sound[0], study) and score(sound[0]) < (1 - TOO_CLOSE) * score(best):
        saving = f"{100 * (1 - score(sound[0]) / score(best)):.0f} %"
        yield f"{sound[0].name} would cost {saving} less, but {study.block.name} cannot run it."


def _fallback(pid: CandidateResult, study: StudySpec, limits: Limits) -> Iterator[Finding]:
    """The best PID's own risks, and how far it recovers, where the winner needs more than PID blocks."""
    risks = [finding for finding in design_findings(pid, study, limits) if finding.risky]
    for finding in (*risks, *recoveries(pid, study)):
        yield Finding(finding.risky, f"{pid.name} (the PID fallback): {finding.text}")


def _others(named: list[CandidateResult], candidates: list[CandidateResult], study: StudySpec) -> Iterator[Finding]:
    """The stress test of the other designs that the verdict names, and any hole in a rule base."""
    affected = defaultdict(list)
    for candidate in named:
        for failure in stress_failures(candidate, study):
            affected[failure].append(candidate.name)
    for failure, names in affected.items():
        yield Finding(True, f"{listed(names)}{': each' if len(names) > 1 else ''} {failure}")
    if passed := [candidate.name for candidate in named if was_stressed(candidate) and first_failure(candidate) == inf]:
        yield Finding(False, f"The stress test finds no fault in {listed(passed)}.")
    for candidate in candidates:
        yield from (Finding(True, f"{candidate.name}: {caution}") for caution in candidate.cautions)


def _no_winner(
    candidates: list[CandidateResult], current: CandidateResult | None, study: StudySpec, remedies: Sequence[str]
) -> Verdict:
    own_reasons = list(dict.fromkeys(candidate.reason for candidate in candidates if candidate.status != Status.OK))
    reasons = list(remedies) or own_reasons[:_MOST_REASONS]
    cautions = [caution for candidate in candidates for caution in candidate.cautions if caution not in reasons]
    headline = "No design is stable and within the limits, so none is recommended."
    sound = [candidate for candidate in candidates if candidate.status == Status.OK]
    if not study.plant.supported:
        headline = "The log does not support this model, so no design is recommended."
        reasons = ["Run the test that the warnings describe. To tune on this model anyway, delete `plant.supported`."]
    elif sound and study.block:
        headline = f"No design in {study.block.name} is stable and within the limits, so none is recommended."
        reasons.append(f"{sound[0].name} keeps the limits, but needs more than that block.")
    return Verdict(
        recommended=None,
        current=current.name if current else None,
        improvement=None,
        too_close=[],
        best_pid=None,
        ladder=[],
        headline=headline,
        reasons=reasons,
        risks=[*study_risks(candidates, study), *dict.fromkeys(cautions)],
        checks=list(_sensor_scales(study)),
    )


def _improvement(best: CandidateResult, current: CandidateResult | None) -> float | None:
    if current and current.status != Status.UNSTABLE and current.cost:
        return 1 - cost_of(best) / current.cost
    return None


def reach_verdict(
    candidates: list[CandidateResult],
    current_name: str | None,
    study: StudySpec,
    limits: Limits,
    remedies: Sequence[str] = (),
    concessions: Sequence[str] = (),
) -> Verdict:
    """`candidates` are ranked. Only one that is ok and can be installed is recommended.

    `remedies` are for when none is, and `concessions` say what gave way.
    """
    every_sound = [candidate for candidate in candidates if candidate.status == Status.OK]
    sound = [candidate for candidate in every_sound if installable(candidate, study)]
    current = next((candidate for candidate in candidates if candidate.name == current_name), None)
    if not sound:
        return _no_winner(candidates, current, study, remedies)
    by_samples = bool(study.uncertainty and study.uncertainty.tune)
    score = mean_cost_of if by_samples else cost_of
    tied = _tied_for_first(sound, score)
    best = simplest(tied)
    close = [candidate for candidate in tied if candidate is not best]
    leaders = family_leaders(every_sound)
    pid = _best_for_pid_blocks(best, sound, score)
    stable_current = current if current and current.status.stable else None
    ladder = climb(every_sound, score)
    simpler = _next_simpler(best, ladder, every_sound)

    lead, *with_current = comparisons(best, sound, current, by_samples, study.block.name if study.block else "")
    reasons = [lead]
    if unnamed := [candidate.name for candidate in close if candidate is not sound[0]]:
        reasons.append(
            f"It is too close to call against {listed(unnamed)} (within {percentage(TOO_CLOSE)}), and no harder to "
            "install."
        )
    reasons += [*_beyond_the_block(best, every_sound, study, score), *sources_of_gain(ladder, every_sound)]
    reasons += [*with_current, *other_families(best, every_sound), *_unequal_terms(best, sound, study)]
    reasons += [*with_noise(best, simpler), *wear(best, stable_current or pid, study)]
    new_designs = [candidate for candidate in candidates if candidate is not current and installable(candidate, study)]
    reasons += deciding_limits(best, new_designs, study, limits)

    findings = [*beyond_control(best), *(Finding(True, sentence) for sentence in concessions)]
    findings += [*design_findings(best, study, limits), *_noise_and_effort(best, sound, simpler)]
    findings += [*_sturdier(best, sound), *_loads(best, study)]
    findings += [_validation(best, sound, study), *_sampled_plants(best, sound)]
    findings += (Finding(False, text) for text in _sensor_scales(study))
    findings += (Finding(True, risk) for risk in study_risks(candidates, study))
    if pid and pid is not best:
        findings += _fallback(pid, study, limits)
    named = {current_name, *(candidate.name for candidate in (*leaders.values(), *close))}
    others = [item for item in every_sound if item.name in named and item is not pid and item is not best]
    findings += _others(others, [candidate for candidate in candidates if candidate is not best], study)

    risks = [finding.text for finding in findings if finding.risky]
    return Verdict(
        recommended=best.name,
        current=current.name if current else None,
        improvement=_improvement(best, current),
        too_close=[candidate.name for candidate in close],
        best_pid=pid.name if pid else None,
        ladder=ladder,
        headline=f"Use {best.name}, but read the risks first." if risks else f"Use {best.name}.",
        reasons=reasons,
        risks=risks,
        checks=[finding.text for finding in findings if not finding.risky],
    )
