"""The first screen: which controller, with what settings, how much better, and at what risk."""

from collections.abc import Iterator
from math import inf

from tuner.judge.document import CandidateResult, LoopMargins, Status
from tuner.present.report.blocks import Opening, Text, Tile, points
from tuner.present.report.designs import settings_blocks
from tuner.present.report.view import View, number
from tuner.runs.results.reasons import THE_SAME

_LARGEST_SIMULATED_GAIN = 100
"""No higher factor on the gain is tried in simulation."""


def _gain(view: View, best: CandidateResult) -> Tile:
    current = view.current
    improvement = view.verdict.improvement
    cost = number(best.cost)
    if current is best:
        return Tile("Against your current one", "Keep it", f"its cost is {cost}")
    if current and current.status == Status.UNSTABLE:
        return Tile("Against your current one", "Stable", f"cost {cost}; {current.name} is unstable")
    if not current or improvement is None:
        return Tile("Cost", cost, "no current controller was given")
    share = "over 99" if 1 - THE_SAME <= improvement <= 1 else f"{100 * abs(improvement):.0f}"
    change = "The same" if abs(improvement) < THE_SAME else f"{share} % {'lower' if improvement > 0 else 'higher'}"
    detail = f"{cost} against {number(current.cost)}"
    return Tile("Cost against your current one", change, detail, "risk" if improvement <= -THE_SAME else "")


def _peak(view: View, best: CandidateResult) -> Tile:
    value = number(best.ms, 3)
    detail = f"the limit is {number(view.limits.ms, 3)}"
    if best.estimated:
        value = f"≈ {value}"
        detail += "; an estimate"
    if best.worst_case:
        detail += f"; {number(best.ms_worst, 3, missing='unstable')} in the worst case"
    return Tile("Sensitivity peak, Ms", value, detail)


def _margin(view: View, best: CandidateResult, loops: list[LoopMargins]) -> Tile:
    gain, delay = best.least_margins
    value = number(gain, 3)
    detail = f"delay margin {number(delay, 3)} {view.time}"
    if any(loop.simulated for loop in loops):
        if gain > _LARGEST_SIMULATED_GAIN:
            value = f"over {_LARGEST_SIMULATED_GAIN}"
        if delay == inf:
            detail = "no delay tried upsets it"
        detail += "; by simulation"
    return Tile("Smallest gain margin" if len(loops) > 1 else "Gain margin", f"× {value}", detail)


def _tiles(view: View, best: CandidateResult) -> Iterator[Tile]:
    yield _gain(view, best)
    yield _peak(view, best)
    if best.margins:
        yield _margin(view, best, list(best.margins.values()))
    if spread := best.uncertainty:
        share = spread.failures
        detail = f"of {number(spread.samples)} sampled plants"
        title = "Unstable on" if spread.failed_fraction is None else "Fails on"
        yield Tile(title, f"{number(100 * share, 3)} %", detail, "risk" if share > 0 else "")
    else:
        yield Tile("On sampled plants", "Not tried", "the study gives no uncertainty", "quiet")


def opening(view: View) -> Opening:
    verdict = view.verdict
    best = view.best
    sentences = [
        *points(verdict.risks, "Risks", "risk"),
        *points(verdict.reasons, "Why"),
        *points(verdict.checks, "Checks"),
    ]
    if best is None:
        return Opening(verdict.headline, "bad", [], sentences, [])
    settings = list(settings_blocks(view, best, brief=True))
    settings += [Text(note, "note") for note in best.notes]
    if verdict.best_pid and verdict.best_pid != best.name:
        settings.append(Text(f"If your rig has only PID blocks, use {verdict.best_pid}:"))
        settings += settings_blocks(view, view.document.candidate(verdict.best_pid), brief=True)
    mark = "risk" if verdict.risks else ""
    return Opening(verdict.headline, mark, list(_tiles(view, best)), sentences, settings)
