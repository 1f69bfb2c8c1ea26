"""The five source systems in full: the figures of docs/papers.md, and a check of what that page claims.

    python -m benchmarks.papers [STUDY ...]

It takes a few minutes. The exit status is 1 if a claim fails. The edge cases are in tests/systems.
"""

import sys
from collections.abc import Iterator, Sequence

import tuner
from objectives import step_figures
from tuner.api import Candidate, Result

STANDARD = (
    "quadruple-tank",
    "quadruple-tank-non-minimum-phase",
    "small-quadruple-tank",
    "cross-coupled-tank",
    "cross-coupled-tank-non-minimum-phase",
    "level-temperature-tank",
    "heated-quadruple-tank",
    "heated-quadruple-tank-non-minimum-phase",
)
REPLAYS = (
    "quadruple-tank-paper",
    "small-quadruple-tank-paper",
    "cross-coupled-tank-paper",
    "cross-coupled-tank-non-minimum-phase-paper",
    "level-temperature-tank-paper",
    "heated-quadruple-tank-paper",
)
SWEEP = "quadruple-tank-sweep"

Claims = Iterator[tuple[str, bool]]


def families(result: Result) -> Claims:
    for family in ("pid", "fuzzy", "state-feedback"):
        best = next((c for c in result.candidates if c.family == family and c.status == "ok"), None)
        yield f"a {family} design is ok" + (f": {best.name}, {best.cost:.4g}" if best else ""), best is not None


def _figure(value: float | None) -> str:
    return "none" if value is None else f"{value:.4g}"


def _show(candidate: Candidate) -> None:
    figures = map(_figure, (candidate.cost, candidate.ms, candidate.noise_gain))
    print("  {:26}{:17}cost {}, Ms {}, noise gain {}".format(candidate.name, candidate.status, *figures))
    for name, run in (candidate.record["scenarios"] or {}).items():
        print(f"      {name:18}IAE", ", ".join(f"{output} {_figure(iae)}" for output, iae in run["iae"].items()))


def _show_filling(candidate: Candidate) -> None:
    trace = candidate.trace("case-1")
    first = trace["time"] < 250
    for output in ("h1", "h2"):
        target = trace[f"r.{output}"][0]
        errors = target - trace[f"y.{output}"][first]
        rise, settling, _ = step_figures(trace["time"][first], errors, target)
        print(f"      filling {output}: rise {rise:.1f} s, settling {settling:.1f} s, offset {errors[-1]:.3f} cm")


def _refusal(name: str, paper: Candidate) -> str:
    """Why nothing can be tuned to this controller's figures; empty if something can."""
    try:
        tuner.run(tuner.load_study(name, limits={"noise_gain": paper.noise_gain}), only="optimal-pi", workers=1)
    except tuner.InputError as error:
        return str(error)
    return ""


def replay(name: str, result: Result) -> Claims:
    for candidate in result.candidates:
        _show(candidate)
        if name == "small-quadruple-tank-paper":
            _show_filling(candidate)
    tuned = [c for c in result.candidates if c.kind != "fixed" and c.status == "ok"]
    for paper in (c for c in result.candidates if c.kind == "fixed"):
        if paper.status == "unstable":
            print(f"  {paper.name} is unstable, so it sets no figures to meet.")
            continue
        rivals = [c for c in tuned if c.ms <= paper.ms and c.noise_gain <= paper.noise_gain and c.cost < paper.cost]
        if rivals:
            yield f"{rivals[0].name} has {rivals[0].cost / paper.cost:.2f} of {paper.name}'s IAE, at no more risk", True
        elif reason := _refusal(name, paper):
            print(f"  {paper.name} is not matched: {reason}")
        else:
            yield f"a tuned design beats {paper.name} at no higher Ms and noise gain", False


def _show_exact_inference(name: str, result: Result) -> None:
    study = tuner.load_study(name, strategy=[{"kind": "fuzzy-pi", "inference": "exact"}])
    exact, table, pi = tuner.run(study, workers=1)["fuzzy-pi"], result["fuzzy-pi"], result["optimal-pi"]
    print(f"  over the best PI's cost: exact inference {exact.cost / pi.cost:.2f}, table {table.cost / pi.cost:.2f}")


def sweep(result: Result) -> Claims:
    for point in result.document["sweep"]["points"]:
        wanted = "not-applicable" if abs(point["value"] - 1) < 1e-9 else "ok"
        costs = ", ".join(f"{item['name']} {_figure(item['cost'])}" for item in point["candidates"])
        statuses = {item["status"] for item in point["candidates"]}
        yield f"at a sum of {point['value']:.3g} every design is {wanted}: {costs}", statuses == {wanted}


def main(names: Sequence[str] = ()) -> None:
    failures = 0
    for name in names or (*STANDARD, *REPLAYS, SWEEP):
        print(name, flush=True)
        result = tuner.run(tuner.load_study(name), workers=1)
        if name == "quadruple-tank":
            _show_exact_inference(name, result)
        claims = sweep(result) if name == SWEEP else replay(name, result) if name in REPLAYS else families(result)
        for claim, holds in claims:
            print(f"  {'yes' if holds else 'NO '} {claim}", flush=True)
            failures += not holds
    if failures:
        sys.exit(f"{failures} claim(s) do not hold.")


if __name__ == "__main__":
    main(sys.argv[1:])
