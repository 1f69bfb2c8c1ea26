"""The ranking, and the sentences that say which controller to use, why, and at what risk."""

from collections.abc import Callable, Iterator
from math import inf

from tuner.assessment.status import Status
from tuner.results.document import Record

STATUS_ORDER = tuple(Status)
TOO_CLOSE = 0.02
"""Costs within this share are too close to call: it is about what the searches can promise."""
FAMILY_WORDS = {"pid": "PID", "fuzzy": "fuzzy", "state-feedback": "state-feedback"}

Figure = Callable[[Record], float]


def _figure(*path: str) -> Figure:
    """A missing figure stands for an infinite one."""

    def read(record: Record) -> float:
        for key in path[:-1]:
            record = record[key] or {}
        return inf if record.get(path[-1]) is None else float(record[path[-1]])

    return read


_cost, _held_out = _figure("cost"), _figure("validation_cost")
_unstable, _bad_case = _figure("uncertainty", "unstable_fraction"), _figure("uncertainty", "cost_p95")
_mean = _figure("uncertainty", "cost_mean")


def rank(candidates: list[Record], by_samples: bool) -> list[Record]:
    """By status, then by what was tuned for: the nominal cost, or the mean over the sampled plants."""

    def key(record: Record) -> tuple[object, ...]:
        sampled = (_unstable(record), _mean(record)) if by_samples else ()
        return STATUS_ORDER.index(record["status"]), *sampled, _cost(record), record["name"]

    return sorted(candidates, key=key)


def _compared(cost: float, other: float) -> str:
    change = cost / other - 1 if other > 0 else 0.0
    if abs(change) < 0.005:
        return "the same as"
    if change > 2:
        return f"{change + 1:.3g} times"
    return f"{abs(change):.0%} {'above' if change > 0 else 'below'}".replace("100%", "over 99%").replace("%", " %")


def _share(fraction: float) -> str:
    return f"{100 * fraction:.3g} %"


def _reasons(best: Record, sound: list[Record], current: Record | None, by_samples: bool) -> Iterator[str]:
    figure, what = (_mean, "mean cost on the sampled plants") if by_samples else (_cost, "cost")
    if len(sound) == 1:
        yield f"It is the only design that is stable and within the limits; its cost is {_cost(best):.4g}."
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
        yield f"Your current controller, {current['name']}, is unstable."
    elif current and current["cost"] is not None:
        breach = ", which breaks a limit" if current["status"] == "violates-limits" else ""
        yield (
            f"Its cost is {_compared(_cost(best), _cost(current))} that of your current controller, "
            f"{current['name']} ({_cost(current):.4g}){breach}."
        )
    for family, word in FAMILY_WORDS.items():
        rival = next((record for record in sound if record["family"] == family), best)
        if rival is not best:
            yield (
                f"The best {word} design, {rival['name']}, has a cost of {_cost(rival):.4g}: "
                f"{_compared(_cost(rival), _cost(best))} the winner's."
            )
    pid = next((record for record in sound if record["family"] == "pid"), None)
    usual = current if current and current["status"] in STATUS_ORDER[:2] else pid
    if usual and best["movement"] > 1.25 * usual["movement"] > 0:
        ratio = best["movement"] / usual["movement"]
        yield f"The price: it moves the inputs {ratio:.1f} times as far as {usual['name']}."
    if best["family"] == "state-feedback" and pid:
        yield (
            "State feedback also feeds the set point forward; `setpoint_weights = true` gives optimal-pid a like "
            "freedom."
        )


def _overtaken(best: Record, sound: list[Record], figure: Figure) -> Record | None:
    leader = min(sound, key=figure)
    return leader if figure(best) > (1 + TOO_CLOSE) * figure(leader) else None


def _coverage(best: Record, study: Record, limits: Record) -> Iterator[tuple[bool, str]]:
    """Each finding with whether it is a risk."""
    if study["limits"]["noise_gain"] is None and best["noise_gain"] > 0.95 * (limits["noise_gain"] or inf):
        yield (
            False,
            "The default limit on noise gain holds it back; set `limits.noise_gain` to what your sensors allow.",
        )
    for name, item in study["plant"]["inputs"].items():
        peak = max(run["peak"][name] or 0.0 for run in best["scenarios"].values())
        # A scale of 1 is the default, and says nothing of what the actuator can do.
        if item["min"] is None and item["max"] is None and item["scale"] != 1 and peak > 2 * item["scale"]:
            move = f"{peak:.3g} {item['unit']}".strip()
            yield True, f"It moves {name} by {move}, far beyond its scale, and nothing limits that; set min and max."
    tuning = [scenario for scenario in study["scenario"] if scenario["use"] == "tune"]
    if not any(event["load"] or event["parameter"] for scenario in tuning for event in scenario["events"]):
        # A design with feedforward can follow set points with hardly any feedback at all.
        risky = best["family"] == "state-feedback"
        yield risky, "No tuning scenario has a load, so nothing made it good at rejecting upsets; add one."


def _validation(best: Record, sound: list[Record]) -> Iterator[tuple[bool, str]]:
    if all(run["use"] == "tune" for run in best["scenarios"].values()):
        yield False, 'It was not tried outside the tuning scenarios; add one with use = "validate".'
    elif best["validation_cost"] is None:
        yield True, "It diverges in a validation scenario."
    elif rival := _overtaken(best, sound, _held_out):
        yield (
            True,
            f"The ranking changes in validation: there {rival['name']} costs {_held_out(rival):.4g} against "
            f"its {_held_out(best):.4g}.",
        )
    else:
        yield False, f"It stays first, or within {_share(TOO_CLOSE)} of it, in the validation scenarios."
    for name, run in best["scenarios"].items():
        for warning in run["warnings"]:
            yield True, f"In {name}: {warning}"


def _robustness(best: Record, sound: list[Record]) -> Iterator[tuple[bool, str]]:
    spread = best["uncertainty"]
    if spread is None:
        yield False, "It was not tried on other plants than the model; add an [uncertainty] table."
    else:
        safest = min(sound, key=lambda record: (_unstable(record), _bad_case(record)))
        if _unstable(best) > 0:
            better = (
                f"; {safest['name']} is on {_share(_unstable(safest))}" if _unstable(safest) < _unstable(best) else ""
            )
            yield (
                True,
                f"It is unstable on {_share(_unstable(best))} of the {spread['samples']} sampled plants{better}.",
            )
        elif rival := _overtaken(best, sound, _bad_case):
            yield (
                True,
                f"The ranking changes on the sampled plants: at the 95th percentile {rival['name']} costs "
                f"{_bad_case(rival):.4g} against its {_bad_case(best):.4g}.",
            )
        else:
            yield (
                False,
                f"It is stable on all {spread['samples']} sampled plants, and still first, or within "
                f"{_share(TOO_CLOSE)} of it, at the 95th percentile.",
            )
        if spread["without_steady_state"]:
            yield (
                True,
                f"{spread['without_steady_state']} sampled plants have no steady state, and start from the "
                "nominal one.",
            )
    if best["ms_input"] > max(1.5 * best["ms"], 2.5):
        yield (
            True,
            f"Its sensitivity peak at the plant input is {best['ms_input']:.3g}, so errors in the actuators' "
            "gains matter more than its Ms suggests.",
        )
    if best["unstable_alone"]:
        yield True, "The controller is unstable by itself: if a sensor fails, it drives the inputs to their limits."
    if best["estimated"]:
        yield False, "Its Ms and noise gain are estimates from the slope of its surface; see its simulated margins."


def _no_winner(candidates: list[Record]) -> list[str]:
    first = candidates[0]
    if first["status"] != "violates-limits":
        return list(dict.fromkeys(record["reason"] for record in candidates))[:3]
    stable = [record for record in candidates if record["status"] == "violates-limits"]
    calmest = min(stable, key=_figure("ms"))
    return [
        f"The stable design with the lowest Ms is {calmest['name']}. {calmest['reason']}",
        "Loosen the limits, add strategies, or check that the signals' scales are typical changes.",
    ]


def verdict(candidates: list[Record], current_name: str | None, document: Record) -> Record:
    """`candidates` are ranked. Only one whose status is ok is ever recommended."""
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
        headline = "No design is stable and within the limits, so none is recommended."
        return found | {"headline": headline, "reasons": _no_winner(candidates), "risks": [], "checks": []}
    best, by_samples = sound[0], bool((document["study"]["uncertainty"] or {}).get("tune"))
    figure = _mean if by_samples else _cost
    close = [record["name"] for record in sound[1:] if figure(record) <= (1 + TOO_CLOSE) * figure(best) < inf]
    reasons = list(_reasons(best, sound, current, by_samples))
    if close:
        reasons.insert(
            1,
            f"It is too close to call against {', '.join(close)} (within {_share(TOO_CLOSE)}); take whichever "
            "is simplest to put on the rig.",
        )
    findings = [
        *_coverage(best, document["study"], document["limits"]),
        *_validation(best, sound),
        *_robustness(best, sound),
    ]
    risks = [text for risky, text in findings if risky]
    if current and current["status"] != "unstable" and current["cost"]:
        found["improvement"] = 1 - best["cost"] / current["cost"]
    return found | {
        "recommended": best["name"],
        "too_close": close,
        "best_pid": next((record["name"] for record in sound if record["family"] == "pid"), None),
        "headline": f"Use {best['name']}{', but read the risks first' if risks else ''}.",
        "reasons": reasons,
        "risks": risks,
        "checks": [text for risky, text in findings if not risky],
    }
