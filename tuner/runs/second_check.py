"""python-control checks the recommended design a second time, and the verdict says what came of it."""

from collections.abc import Iterator
from math import inf, isclose
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from tuner.arrays import Floats
from tuner.judge.document import BrokenLoop, CandidateResult, LoopMargins, SecondCheck, Verdict, or_inf
from tuner.judge.problem import Problem
from tuner.text import listed, quantity

if TYPE_CHECKING:
    from tuner.runs.peer_loop import PeerLoop

_SAME = 0.01
"""Two figures agree if they differ by less than this share. Each side's frequencies leave an error of about 0.2 %."""
_SAME_DEGREES = 0.5
_LARGEST_FACTOR = 100.0
"""Gain margins above this all count as the same."""
_SLOWEST_DRAWN = 0.3
"""A loop's curve starts at this many radians over the longest tuning scenario, or a decade below its crossover."""
_MOST_DRAWN = 600
"""Frequencies. It takes a long dead time to need more, and they would only add turns to a spiral."""
_DIGITS_DRAWN = 5


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.{_DIGITS_DRAWN}g}") for value in values]


def _broken_loop(problem: Problem, peer: "PeerLoop", source: int) -> BrokenLoop:
    angles, loop = peer.response.angles, peer.response.broken[:, source]
    crossovers = angles[1:][np.diff(np.abs(loop) > 1)]
    slowest = min(_SLOWEST_DRAWN / problem.wired_plant().horizon, crossovers.min(initial=inf) / 10)
    drawn = np.flatnonzero((angles >= slowest) & (loop != 0))[:_MOST_DRAWN]
    angles, loop = angles[drawn], loop[drawn]
    phase = np.unwrap(np.angle(loop, deg=True), period=360)
    # Whole turns are taken off, so that the phase margin is seen against −180°.
    phase -= 360 * np.ceil(phase[np.abs(1 + loop).argmin()] / 360 - 0.25)
    return BrokenLoop(
        margins=peer.margins(source),
        frequency=_rounded(angles / problem.sample_time),
        magnitude=_rounded(np.abs(loop)),
        phase=_rounded(phase),
    )


def _differing(name: str, theirs: float, ours: float, unit: str = "", slack: float = 0.0) -> Iterator[str]:
    def words(value: float) -> str:
        return "unlimited" if value == inf else quantity(value, unit, 3)

    if not isclose(theirs, ours, rel_tol=_SAME, abs_tol=slack):
        yield f"{name} is {words(theirs)}, not {words(ours)}"


def _differing_margins(name: str, theirs: LoopMargins, ours: LoopMargins, time_unit: str) -> Iterator[str]:
    factors = {"gain": (theirs.gain, ours.gain), "gain reduction": (theirs.gain_reduction, ours.gain_reduction)}
    for kind, pair in factors.items():
        if min(map(or_inf, pair)) < _LARGEST_FACTOR:
            yield from _differing(f"the {kind} margin at {name}", or_inf(pair[0]), or_inf(pair[1]))
    yield from _differing(f"the phase margin at {name}", or_inf(theirs.phase), or_inf(ours.phase), "deg", _SAME_DEGREES)
    yield from _differing(f"the delay margin at {name}", or_inf(theirs.delay), or_inf(ours.delay), time_unit)


def _compare(problem: Problem, candidate: CandidateResult) -> SecondCheck:
    from tuner.runs.peer_loop import PeerLoop

    assert candidate.controller
    peer = PeerLoop(problem, candidate.controller.controller)
    stable, ms = peer.stable, peer.ms
    loops = {problem.plant.inputs[source]: _broken_loop(problem, peer, source) for source in peer.driven_inputs}
    disagreements = [*_differing("Ms", ms, or_inf(candidate.ms))]
    for name in problem.plant.inputs:
        theirs = loops[name].margins if name in loops else LoopMargins()
        ours = (candidate.margins or {}).get(name, LoopMargins())
        disagreements += _differing_margins(name, theirs, ours, problem.spec.plant.time_unit)
    return SecondCheck(
        candidate=candidate.name,
        obstacle=None,
        stable=stable,
        ms=ms,
        loops=loops,
        disagreements=disagreements if stable else ["the loop is unstable"],
    )


def check_again(problem: Problem, candidate: CandidateResult) -> SecondCheck:
    """Of a design that the judge found stable. Whatever stops the check is recorded, and does not cost the run."""
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):  # The number of threads could change the rounding.
            return _compare(problem, candidate)
    except Exception as error:
        obstacle = f"{type(error).__name__}: {error}".removesuffix(".")
        return SecondCheck(
            candidate=candidate.name, obstacle=obstacle, stable=None, ms=None, loops={}, disagreements=[]
        )


def tell_verdict(verdict: Verdict, check: SecondCheck) -> None:
    if check.obstacle:
        verdict.risks.append(f"python-control could not check {check.candidate} a second time ({check.obstacle}).")
    elif check.disagreements:
        verdict.risks.insert(
            0,
            f"python-control disagrees about {check.candidate}: it finds that {listed(check.disagreements)}. "
            "Do not install this design until you know which is right.",
        )
    else:
        verdict.checks.append("python-control finds the same stability, Ms and margins at the start.")
