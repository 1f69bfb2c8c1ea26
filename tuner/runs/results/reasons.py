"""Why the winner wins, what it costs the actuators, and which limits decide the answer."""

from collections.abc import Callable, Iterator
from math import inf

from tuner.judge.document import FAMILY_WORDS, CandidateResult, Status, or_inf
from tuner.judge.document.design import TOO_CLOSE
from tuner.judge.limits import LIMITS, Limit
from tuner.judge.limits.peaks import MS, NOISE_GAIN
from tuner.plants.spec.schema import Limits, StudySpec
from tuner.text import listed, percentage, quantity

THE_SAME = 0.005
"""A change in cost below this share rounds to 0 %."""
_MUCH_FURTHER = 1.25
"""Input movement above this multiple of the usual controller's is worth a sentence."""

Score = Callable[[CandidateResult], float]
"""Lower is better, and a figure that is missing counts as inf."""


def cost_of(candidate: CandidateResult) -> float:
    return or_inf(candidate.cost)


def mean_cost_of(candidate: CandidateResult) -> float:
    return candidate.uncertainty.cost_mean if candidate.uncertainty else inf


def family_leaders(sound: list[CandidateResult]) -> dict[str, CandidateResult]:
    """The best of each family, from ranked designs."""
    leaders = {candidate.family: candidate for candidate in reversed(sound)}
    return {family: leaders[family] for family in FAMILY_WORDS if family in leaders}


def _compared(cost: float, other: float) -> str:
    change = cost / other - 1 if other > 0 else 0.0
    if abs(change) < THE_SAME:
        return "the same as"
    if change > 2:
        return f"{change + 1:.3g} times"
    share = f"{100 * abs(change):.0f}"
    if share == "100":
        share = "over 99"
    return f"{share} % {'above' if change > 0 else 'below'}"


def comparisons(
    best: CandidateResult, sound: list[CandidateResult], current: CandidateResult | None, by_samples: bool, block: str
) -> Iterator[str]:
    """With the `sound` designs that can be installed. `block` is the name of the study's, if it has one."""
    in_block = f" in {block}" if block else ""
    score = mean_cost_of if by_samples else cost_of
    what = "mean cost on the sampled plants" if by_samples else "cost"
    if len(sound) == 1:
        yield f"It is the only design that is stable and within the limits{in_block}; its cost is {cost_of(best):.4g}."
    elif score(best) == inf:
        yield f"Of the {len(sound)} designs within the limits, it is unstable on the fewest sampled plants."
    elif best is not sound[0]:
        yield (
            f"Its {what}, {score(best):.4g}, is within {percentage(TOO_CLOSE)} of the lowest{in_block}, "
            f"{sound[0].name}'s {score(sound[0]):.4g}, and it is simpler to install."
        )
    else:
        yield (
            f"It has the lowest {what}, {score(best):.4g}, of the {len(sound)} designs that are stable and "
            f"within the limits{in_block}."
        )
    if current is best:
        rivals = f": nothing tuned here does notably better within the limits{in_block}" if len(sound) > 1 else ""
        yield f"It is your current controller{rivals}."
    elif current and current.status == Status.UNSTABLE:
        yield f"Your current controller, {current.name}, is unstable. {current.reason}"
    elif current and current.cost is not None:
        breach = f", which breaks a limit. {current.reason}" if current.status == Status.VIOLATES_LIMITS else "."
        yield (
            f"Its cost is {_compared(cost_of(best), cost_of(current))} that of your current controller, "
            f"{current.name} ({cost_of(current):.4g}){breach}"
        )


def other_families(best: CandidateResult, sound: list[CandidateResult]) -> Iterator[str]:
    for family, rival in family_leaders(sound).items():
        if family != best.family:
            adjective = FAMILY_WORDS[family].replace(" ", "-")
            yield (
                f"The best {adjective} design, {rival.name}, has a cost of {cost_of(rival):.4g}: "
                f"{_compared(cost_of(rival), cost_of(best))} the winner's."
            )


def _noisy_movement(candidate: CandidateResult, scenario: str, study: StudySpec) -> str:
    moves = candidate.scenarios[scenario].movement
    inputs = study.plant.manipulated
    return listed(f"{name} by {quantity(moves[name] or 0.0, item.unit, 3)}" for name, item in inputs.items())


def wear(best: CandidateResult, usual: CandidateResult | None, study: StudySpec) -> Iterator[str]:
    """How far it moves the inputs, beside the `usual` controller; with the sensors' noise where any is declared."""
    usual = None if usual is best else usual
    noisy = [name for name, run in best.scenarios.items() if run.noise and run.cost is not None]
    if noisy:
        text = f"With the declared noise, in {noisy[0]}, it moves {_noisy_movement(best, noisy[0], study)} in all"
        if usual and usual.scenarios[noisy[0]].cost is not None:
            text += f"; {usual.name} moves {_noisy_movement(usual, noisy[0], study)}"
        yield f"{text}."
    elif usual and usual.movement and best.movement and best.movement > _MUCH_FURTHER * usual.movement:
        ratio = best.movement / usual.movement
        yield f"The price: it moves the inputs {ratio:.1f} times as far as {usual.name}, even without noise."


def with_noise(best: CandidateResult, simpler: CandidateResult | None) -> Iterator[str]:
    """The search and the ranking leave the declared noise out. This is what it does to the cost and the saving."""
    if best.noisy_cost is None or not best.cost:
        return
    quiet, noisy = (quantity(cost, digits=3) for cost in (best.cost, best.noisy_cost))
    text = f"The declared noise takes its cost from {quiet} to {noisy}"
    if simpler and simpler.noisy_cost:
        text += f". With noise it is {_compared(best.noisy_cost, simpler.noisy_cost)} {simpler.name}'s "
        text += f"{quantity(simpler.noisy_cost, digits=3)}; without, {_compared(best.cost, cost_of(simpler))} it"
    yield f"{text}."


def _at_limit(best: CandidateResult, limit: Limit, study: StudySpec, limits: Limits) -> str:
    by_default = limit.allowed(study.limits) is None
    named = f"{'default ' if by_default else ''}limit on {limit.words}, {quantity(or_inf(limit.allowed(limits)))}"
    text = f"It sits at the {named}."
    if loosening := next((item for item in best.loosening if item.limit == limit.key), None):
        looser = f"`limits.{limit.key}` = {quantity(loosening.to)}"
        if loosening.saving >= TOO_CLOSE:
            text = f"The {named}, holds it back: with {looser} a short search saved {100 * loosening.saving:.0f} %."
        else:
            text = f"It sits at the {named}, but a short search with {looser} saved under {percentage(TOO_CLOSE)}."
    if limit is NOISE_GAIN and by_default:
        if any(output.noise for output in study.plant.controlled.values()):
            text += " The default comes from the declared noise."
        elif study.plant.noisy:
            text += f" Declare the `noise` of {listed(study.plant.controlled)} too."
        else:
            text += " Declare the sensors' `noise`."
    return text


def deciding_limits(
    best: CandidateResult, candidates: list[CandidateResult], study: StudySpec, limits: Limits
) -> Iterator[str]:
    """The default limits come first: the user may not know of them."""
    reached = {LIMITS[item.limit] for item in best.loosening if item.limit in LIMITS}
    # A design from an earlier release has no loosening. One that was not searched is at a limit only by chance.
    by_default: tuple[Limit, ...] = (MS, NOISE_GAIN) if best.search else ()
    for limit in by_default:
        if or_inf(limit.value(best)) > limit.binding * or_inf(limit.allowed(limits)):
            reached.add(limit)
    for limit in sorted(reached, key=lambda limit: (limit.allowed(study.limits) is not None, limit.key)):
        yield _at_limit(best, limit, study, limits)
    barred = [
        candidate
        for candidate in candidates
        if candidate.status == Status.VIOLATES_LIMITS and not candidate.textbook
        if cost_of(candidate) < (1 - TOO_CLOSE) * cost_of(best)
    ]
    if barred:
        cheapest = min(barred, key=cost_of)
        yield f"{cheapest.name} costs less, {cost_of(cheapest):.4g}, but is ruled out. {cheapest.reason}"
