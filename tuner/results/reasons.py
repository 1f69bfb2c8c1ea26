"""Why the winner wins, what it costs the actuators, and which limits decide the answer."""

from collections.abc import Callable, Iterator
from math import inf

from tuner.results.document import Record
from tuner.text import listed, percentage, quantity

TOO_CLOSE = 0.02
"""Costs within this share are too close to call: it is about what the searches can promise."""
FAMILY_WORDS = {"pid": "PID", "fuzzy": "fuzzy", "state-feedback": "state-feedback"}
_LIMIT_WORDS = {
    "ms": "Ms",
    "mt": "Mt",
    "noise_gain": "noise gain",
    "ms_worst": "the worst-case Ms",
    "overshoot": "overshoot",
    "movement": "input movement",
}
_BINDING = 0.97
_MUCH_FURTHER = 1.25

Figure = Callable[[Record], float]


def figure_at(*path: str) -> Figure:
    """A missing figure stands for an infinite one."""

    def read(record: Record) -> float:
        for key in path[:-1]:
            record = record[key] or {}
        return inf if record.get(path[-1]) is None else float(record[path[-1]])

    return read


cost_of, mean_cost_of = figure_at("cost"), figure_at("uncertainty", "cost_mean")


def family_leaders(sound: list[Record]) -> dict[str, Record]:
    """The best of each family, from ranked designs."""
    leaders = {record["family"]: record for record in reversed(sound)}
    return {family: leaders[family] for family in FAMILY_WORDS if family in leaders}


def _compared(cost: float, other: float) -> str:
    change = cost / other - 1 if other > 0 else 0.0
    if abs(change) < 0.005:
        return "the same as"
    if change > 2:
        return f"{change + 1:.3g} times"
    return f"{abs(change):.0%} {'above' if change > 0 else 'below'}".replace("100%", "over 99%").replace("%", " %")


def comparisons(best: Record, sound: list[Record], current: Record | None, by_samples: bool) -> Iterator[str]:
    figure, what = (mean_cost_of, "mean cost on the sampled plants") if by_samples else (cost_of, "cost")
    if len(sound) == 1:
        yield f"It is the only design that is stable and within the limits; its cost is {cost_of(best):.4g}."
    elif figure(best) == inf:
        yield f"Of the {len(sound)} designs within the limits, it is unstable on the fewest sampled plants."
    else:
        yield (
            f"It has the lowest {what}, {figure(best):.4g}, of the {len(sound)} designs that are stable and "
            "within the limits."
        )
    if current is best:
        yield "It is your current controller: nothing tuned here does better within the limits."
    elif current and current["status"] == "unstable":
        yield f"Your current controller, {current['name']}, is unstable. {current['reason']}"
    elif current and current["cost"] is not None:
        breach = f", which breaks a limit. {current['reason']}" if current["status"] == "violates-limits" else "."
        yield (
            f"Its cost is {_compared(cost_of(best), cost_of(current))} that of your current controller, "
            f"{current['name']} ({cost_of(current):.4g}){breach}"
        )
    for family, rival in family_leaders(sound).items():
        if rival is not best:
            yield (
                f"The best {FAMILY_WORDS[family]} design, {rival['name']}, has a cost of {cost_of(rival):.4g}: "
                f"{_compared(cost_of(rival), cost_of(best))} the winner's."
            )
    if best["family"] == "state-feedback" and "pid" in family_leaders(sound):
        yield (
            "State feedback also feeds the set point forward; `setpoint_weights = true` gives optimal-pid a like "
            "freedom."
        )


def _noisy_movement(record: Record, scenario: str, study: Record) -> str:
    moves = record["scenarios"][scenario]["movement"]
    inputs = study["plant"]["inputs"]
    return listed(f"{name} by {quantity(moves[name] or 0.0, item['unit'], 3)}" for name, item in inputs.items())


def wear(best: Record, usual: Record | None, study: Record) -> Iterator[str]:
    """How far it moves the inputs, beside the `usual` controller; with the sensors' noise where any is declared."""
    usual = None if usual is best else usual
    noisy = [name for name, run in best["scenarios"].items() if run["noise"] and run["cost"] is not None]
    if noisy:
        text = f"With the declared noise, in {noisy[0]}, it moves {_noisy_movement(best, noisy[0], study)} in all"
        if usual and usual["scenarios"][noisy[0]]["cost"] is not None:
            text += f"; {usual['name']} moves {_noisy_movement(usual, noisy[0], study)}"
        yield f"{text}."
    elif usual and best["movement"] > _MUCH_FURTHER * usual["movement"] > 0:
        ratio = best["movement"] / usual["movement"]
        yield f"The price: it moves the inputs {ratio:.1f} times as far as {usual['name']}, even without noise."


def deciding_limits(best: Record, candidates: list[Record], document: Record) -> Iterator[str]:
    given, limits = document["study"]["limits"], document["limits"]
    searched = {item["limit"]: item for item in best["loosening"]}
    # A design from an earlier release, or a textbook one, has not been searched on.
    tuned = ("ms", "noise_gain") if best["search"] else ()
    reached = [name for name in tuned if best[name] > _BINDING * (limits[name] or inf)]
    for name in sorted({*searched, *reached}, key=lambda name: (given[name] is not None, name)):
        limit = f"{'default ' if given[name] is None else ''}limit on {_LIMIT_WORDS[name]}, {quantity(limits[name])}"
        text = f"It sits at the {limit}."
        if name in searched:
            looser, saving = f"`limits.{name}` = {quantity(searched[name]['to'])}", searched[name]["saving"]
            text = f"It sits at the {limit}, but a short search with {looser} saved under {percentage(TOO_CLOSE)}."
            if saving >= TOO_CLOSE:
                text = f"The {limit}, holds it back: with {looser} it would cost {100 * saving:.0f} % less, or more."
        if name == "noise_gain" and given[name] is None:
            noisy = any(output["noise"] for output in document["study"]["plant"]["outputs"].values())
            text += " The default comes from the declared noise." if noisy else " Declare the sensors' `noise`."
        yield text
    barred = [
        record
        for record in candidates
        if record["status"] == "violates-limits" and not record["textbook"]
        if cost_of(record) < (1 - TOO_CLOSE) * cost_of(best)
    ]
    if barred:
        cheapest = min(barred, key=cost_of)
        yield f"{cheapest['name']} costs less, {cost_of(cheapest):.4g}, but is ruled out. {cheapest['reason']}"
