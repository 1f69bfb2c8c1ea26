"""Designs for seeded plants, with every `ok` and what is said of it checked by SciPy and python-control.

    python -m benchmarks.safety 20 39                the seeds from 20 to 39
    python -m benchmarks.safety 20 39 --log FILE     the same, adding a line of JSON for each; it skips those it has
    python -m benchmarks.safety 27 --study FILE      writes that seed's study, for `tuner run`

The exit status is 1 if there is a false `ok` or a false claim.
"""

import json
import sys
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import product
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import tomlkit

import tuner
from benchmarks.seeded import claims
from benchmarks.seeded.checker import Checker, Fault
from benchmarks.seeded.model import Plant, Table
from benchmarks.seeded.outcomes import Outcome, outcomes_of
from benchmarks.seeded.plants import KINDS, plant
from benchmarks.seeded.simulation import Run, Task, exported

Strategies = Sequence[Mapping[str, Any]]
PLANTS = 100
STRATEGIES = ({"kind": "optimal-pid", "name": "pi", "terms": "pi"}, {"kind": "optimal-pid"}, {"kind": "lqi"})
DETUNINGS = tuple(product((1, 0.5, 0.2), (1, 3, 10)))
"""Factors on a PI's gain and integral time. They are tried where no design is `ok`."""


@dataclass
class Findings:
    """On one plant."""

    seed: int
    kind: str
    title: str
    ok: list[str] = field(default_factory=list)
    false_oks: dict[str, dict[str, str]] = field(default_factory=dict)
    """By design and fault, the gravest first."""
    claims: list[str] = field(default_factory=list)
    """The kind of each that was checked."""
    false_claims: list[tuple[str, str]] = field(default_factory=list)
    runs: int = 0
    undecided: int = 0
    """The runs that had neither settled nor gone wrong when they were given up."""
    hopeless: bool = False
    """No controller can hold the model itself."""
    missed: str | None = None
    """Where none is `ok`, a design that passes every check."""
    crashes: list[str] = field(default_factory=list)
    seconds: float = 0.0
    """Of the processor."""

    def __str__(self) -> str:
        summary = f"{len(self.ok)} ok" if self.ok else "no design" + ", and none can be" * self.hopeless
        lines = [f"{self.seed:4} {self.kind} ({self.title}), {self.seconds:.1f} s: {summary}"]
        for name, faults in self.false_oks.items():
            lines += [f"FALSE OK {name}, {fault}: {instance}" for fault, instance in faults.items()]
        lines += [f"FALSE CLAIM {objection}" for _, objection in self.false_claims]
        lines += [f"FAILED {crash}" for crash in self.crashes]
        if self.missed:
            lines.append(f"MISSED: {self.missed} is safe")
        return "\n       ".join(lines)

    @property
    def counts(self) -> Counter[str]:
        counts = Counter({"plants": 1, "ok designs": len(self.ok), "false oks": len(self.false_oks)})
        counts.update(f"  {next(iter(faults))}" for faults in self.false_oks.values())
        counts["plants with a false ok"] = int(bool(self.false_oks))
        counts.update({"claims checked": len(self.claims), "false claims": len(self.false_claims)})
        counts.update(f"  {claim}" for claim, _ in self.false_claims)
        counts["plants with no design"] = int(not self.ok)
        counts.update(
            {"  none can be": int(self.hopeless and not self.ok), "  a safe one exists": int(bool(self.missed))}
        )
        counts.update({"strategies that failed": len(self.crashes), "runs": self.runs, "  undecided": self.undecided})
        return counts


def study_tables(seeded: Plant, strategies: Strategies) -> Table:
    """In Python's own types."""
    return json.loads(json.dumps(seeded.tables | {"strategy": list(strategies)}))


def simulated(
    result: tuner.Result, candidates: Sequence[tuner.Candidate], checker: Checker
) -> dict[str, dict[Task, Outcome]]:
    """By design."""
    model = checker.plant.model
    runs = [
        Run(design, task)
        for design in exported(result, candidates)
        for task in checker.tasks + claims.stress_tasks(result, design.candidate, model)
    ]
    outcomes: dict[str, dict[Task, Outcome]] = {candidate.name: {} for candidate in candidates}
    for run, outcome in outcomes_of(model, runs).items():
        outcomes[run.design.candidate.name][run.task] = outcome
    return outcomes


def safe_design(result: tuner.Result, checker: Checker) -> str | None:
    """One of the result's designs that passes every check, or else a gentler copy of its PI that does."""

    def first_safe(judged: tuner.Result) -> str | None:
        within = [item for item in judged if item.record["controller"] and not checker.breaches(item)]
        for name, outcomes in simulated(judged, within, checker).items():
            unsettled = [task for task in checker.tasks if outcomes[task] is not Outcome.SETTLES]
            if not any(checker.blame(task, told=True) for task in unsettled):
                return name
        return None

    model = checker.plant.model
    pi = next((item.record["controller"] for item in result if item.name == "pi"), None)
    if (found := first_safe(result)) or not pi or len(model.inputs) > 1:
        return found
    kp, ki = np.ravel([pi["kp"], pi["ki"]])
    loops = [{"kc": gain * kp, "ti": time * kp / ki} for gain, time in DETUNINGS]
    gentler = [{"kind": "fixed", "name": f"kc {loop['kc']:.4g} ti {loop['ti']:.4g}", "loops": [loop]} for loop in loops]
    return first_safe(tuner.run(tuner.load_study(study_tables(checker.plant, gentler)), workers=1))


def findings_on(seeded: Plant, result: tuner.Result) -> Findings:
    checker = Checker(seeded, result.document["limits"])
    accepted = [candidate for candidate in result if candidate.status == "ok"]
    findings = Findings(seeded.seed, seeded.kind, seeded.title, [candidate.name for candidate in accepted])
    findings.crashes = [f"{item.name}: {item.reason}" for item in result if item.status == "failed"]
    findings.hopeless = any(seeded.reserve(task.last_demand) < 0 for task in checker.tasks[: len(seeded.scenarios)])
    checked = list(claims.about_hopeless_plants(result, checker))
    for name, outcomes in simulated(result, accepted, checker).items():
        if faults := checker.faults(result[name], outcomes, claims.tells_of_hopeless_plants(result)):
            findings.false_oks[name] = {fault.value: instance for fault, instance in faults.items()}
        checked += claims.about_sampled_plants(result, result[name], checker, outcomes)
        checked += claims.about_stress(result, result[name], outcomes)
        findings.runs += len(outcomes)
        findings.undecided += list(outcomes.values()).count(Outcome.UNDECIDED)
    findings.claims = [claim.value for claim, _ in checked]
    findings.false_claims = [(claim.value, objection) for claim, objection in checked if objection]
    if not accepted and not findings.hopeless:
        findings.missed = safe_design(result, checker)
    return findings


def examine(seed: int, strategies: Strategies = STRATEGIES) -> Findings:
    """With no strategies, under the standard comparison."""
    began = process_time()
    seeded = plant(seed)
    findings = findings_on(seeded, tuner.run(tuner.load_study(study_tables(seeded, strategies)), workers=1))
    findings.seconds = process_time() - began
    return findings


def table(every: Sequence[Findings]) -> str:
    """The counts by kind of plant. A false `ok` counts under its gravest fault."""
    rows = ["plants", "ok designs", "false oks", *(f"  {fault.value}" for fault in Fault), "plants with a false ok"]
    rows += ["claims checked", "false claims", *(f"  {claim.value}" for claim in claims.Claim)]
    rows += ["plants with no design", "  none can be", "  a safe one exists", "strategies that failed"]
    rows += ["runs", "  undecided"]
    columns = {kind: sum((item.counts for item in every if item.kind == kind), Counter()) for kind in KINDS}
    columns["all"] = sum(columns.values(), Counter())
    width = max(map(len, rows))
    lines = ["  ".join([" " * width, *(f"{kind:>5}" for kind in columns)])]
    for row in rows:
        cells = [f"{counts[row]:{max(len(kind), 5)}}" for kind, counts in columns.items()]
        lines.append("  ".join([row.ljust(width), *cells]))
    return "\n".join(lines)


def main(first: int = 0, last: int = PLANTS - 1, log: Path | None = None, strategies: Strategies = STRATEGIES) -> int:
    """Returns the number of false `ok`s and false claims."""
    lines = log.read_text(encoding="utf-8").splitlines() if log and log.exists() else []
    logged = {findings.seed: findings for findings in (Findings(**json.loads(line)) for line in lines)}
    print(f"Checking the tuner in {Path(tuner.__file__).parent}")
    every = []
    for seed in range(first, last + 1):
        findings = logged.get(seed) or examine(seed, strategies)
        if log and seed not in logged:
            with log.open("a", encoding="utf-8") as file:
                print(json.dumps(asdict(findings)), file=file)
        print(findings, flush=True)
        every.append(findings)
    print(table(every))
    return sum(len(findings.false_oks) + len(findings.false_claims) for findings in every)


if __name__ == "__main__":
    parser = ArgumentParser(prog="python -m benchmarks.safety")
    parser.add_argument("seeds", type=int, nargs="*", default=[0, PLANTS - 1], help="one, or the first and the last")
    parser.add_argument("--log", type=Path, help="add each seed's findings to this file, and skip the seeds in it")
    parser.add_argument("--study", type=Path, help="only write the first seed's study to this file")
    parser.add_argument("--standard", action="store_true", help="run the standard comparison, not a PI, a PID and lqi")
    options = parser.parse_args()
    chosen = () if options.standard else STRATEGIES
    if options.study:
        options.study.write_text(tomlkit.dumps(study_tables(plant(options.seeds[0]), chosen)), encoding="utf-8")
    else:
        sys.exit(1 if main(options.seeds[0], options.seeds[-1], options.log, chosen) else 0)
