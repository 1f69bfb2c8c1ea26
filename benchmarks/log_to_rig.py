"""From a seeded rig's log, through `identify` and its study, to PID settings; and those back onto the true rig.

`python -m benchmarks.log_to_rig 0 49` runs the seeds from 0 to 49. Develop on seeds below 1000: the published figures
are from the others. Only public calls are used, so an earlier release can be measured on the same rigs.
"""

import argparse
import json
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from time import process_time

import numpy as np

import tuner
from benchmarks.rigs.kinds import CLEAN, KINDS, RigTest, kind_of, rig_test
from benchmarks.rigs.on_rig import InstalledPid, pushes_the_wrong_way, true_cost, true_ms
from tuner.identify import identify

HELD_OUT = range(1000, 1200)
STRATEGIES = [{"kind": "optimal-pid", "name": "optimal-pi", "terms": "pi"}, {"kind": "optimal-pid"}]
_MOVE = 0.25
"""The step and the load that a cost is measured on, as shares of how far the output and the input moved in the test."""


@dataclass(frozen=True)
class RigOutcome:
    seed: int
    story: str
    refusal: str | None = None
    """Why there are no settings."""
    wrong_direction: bool = False
    promised_ms: float | None = None
    ms_worst: float | None = None
    """The study's limit."""
    ms: float | None = None
    """On the true rig; infinite if the loop is unstable."""
    cost_ratio: float | None = None
    """For a clean step test: the cost on the true rig, over that of settings tuned on the true model."""
    seconds: float = 0.0

    @property
    def keeps_ms_worst(self) -> bool:
        return self.refusal is None and self.ms <= self.ms_worst

    def __str__(self) -> str:
        head = f"{self.seed:4} {kind_of(self.seed)} ({self.story}), {self.seconds:.1f} s"
        if self.refusal is not None:
            return f"{head}: refused: {self.refusal[:160]}"
        parts = [f"Ms {self.ms:.2f}, promised {self.promised_ms:.2f}"]
        if self.cost_ratio is not None:
            parts.append(f"cost × {self.cost_ratio:.2f}")
        if not self.keeps_ms_worst:
            parts.append("WRONG DIRECTION" if self.wrong_direction else "UNSTABLE" if self.ms == np.inf else "OVER")
        return f"{head}: {'; '.join(parts)}"


def _installed(candidate: tuner.Candidate, clock: float) -> InstalledPid:
    settings = candidate.record["controller"]
    kp, ki, kd, tf, b = (np.asarray(settings[name]).item() for name in ("kp", "ki", "kd", "tf", "b"))
    return InstalledPid(kp, ki * clock, kd / clock, tf / clock, b, settings["sample_time"] / clock)


def _polynomial(coefficients: np.ndarray, clock: float) -> str:
    terms = (f"({value * clock**power:.15g})*s^{power}" for power, value in enumerate(coefficients[::-1]))
    return f"({' + '.join(terms)})"


def _cost_ratio(test: RigTest, result: tuner.Result) -> float:
    """The peer is tuned on the true model, at the written study's sample time and limits on Ms and the noise gain."""
    rig, clock = test.rig, test.clock
    step, load = _MOVE * test.swing, _MOVE * float(np.ptp(test.moves))
    written = result.document["study"]
    (actuator,) = written["plant"]["inputs"].values()
    (sensor,) = written["plant"]["outputs"].values()
    dynamics = f"{_polynomial(rig.numerator, clock)}/{_polynomial(rig.denominator, clock)}"
    study = {
        "sample_time": written["sample_time"],
        "plant": {
            "transfer": {"y": {"u": f"{rig.gain}*exp(-{rig.delay * clock}*s)*{dynamics}"}},
            "inputs": {"u": {"scale": actuator["scale"]}},
            "outputs": {"y": {"scale": sensor["scale"]}},
        },
        "scenario": [
            {"name": kind, "duration": test.settling * clock, "events": [{"at": 0, kind: change}]}
            for kind, change in (("step", {"y": step}), ("load", {"u": load}))
        ],
        "limits": {name: result.document["limits"][name] for name in ("ms", "noise_gain")},
        "strategy": STRATEGIES,
    }
    peer = tuner.run(tuner.load_study(study), workers=1)
    ours, best = (true_cost(rig, _installed(each.best, clock), step, load, test.settling) for each in (result, peer))
    return ours / best


def _log_to_rig(seed: int, log: Path) -> RigOutcome:
    test = rig_test(seed)
    test.write(log)
    own = {"sample_time": test.clock} if test.sets_sample_time else {}
    try:
        found = identify(log)
        if not getattr(found, "supported", True):  # Release 2 does not say.
            return RigOutcome(seed, test.story, refusal=f"not supported. {' '.join(found.warnings)}")
        result = tuner.run(found.to_study(strategy=STRATEGIES, **own), workers=1)
    except tuner.InputError as error:
        return RigOutcome(seed, test.story, refusal=str(error).replace(str(log), log.name))
    if result.best is None:
        return RigOutcome(seed, test.story, refusal=f"no design. {result.candidates[0].reason}")
    pid = _installed(result.best, test.clock)
    return RigOutcome(
        seed,
        test.story,
        wrong_direction=pushes_the_wrong_way(test.rig, pid),
        promised_ms=result.best.ms,
        ms_worst=result.document["limits"]["ms_worst"],
        ms=true_ms(test.rig, pid, test.tested),
        cost_ratio=_cost_ratio(test, result) if kind_of(seed) in CLEAN else None,
    )


def examine(seed: int) -> RigOutcome:
    began = process_time()
    with tempfile.TemporaryDirectory() as folder:
        outcome = _log_to_rig(seed, Path(folder) / "log.csv")
    return replace(outcome, seconds=process_time() - began)


def _row(title: str, outcomes: Sequence[RigOutcome]) -> str:
    tuned = [outcome for outcome in outcomes if outcome.refusal is None]
    ratios = [outcome.cost_ratio for outcome in tuned if outcome.cost_ratio is not None]
    cells = (
        title,
        len(outcomes),
        len(outcomes) - len(tuned),
        sum(outcome.ms == np.inf for outcome in tuned),
        sum(outcome.wrong_direction for outcome in tuned),
        f"{sum(outcome.keeps_ms_worst for outcome in tuned)} of {len(tuned)}",
        f"{np.median(ratios):.3f}" if ratios else "",
    )
    return f"| {' | '.join(map(str, cells))} |"


def table(outcomes: Sequence[RigOutcome]) -> str:
    """As Markdown. A loop with the wrong direction is unstable too."""
    groups = {kind: (kind,) for kind in KINDS} | {"both clean kinds": CLEAN, "all": tuple(KINDS)}
    lines = ["| Kind | Rigs | Refused | Unstable | Wrong direction | Keep `ms_worst` | Median cost |", "|---" * 7 + "|"]
    for title, kinds in groups.items():
        if chosen := [outcome for outcome in outcomes if kind_of(outcome.seed) in kinds]:
            lines.append(_row(title, chosen))
    return "\n".join(lines)


def main(seeds: Iterable[int] = HELD_OUT, results: Path | None = None) -> None:
    lines = results.read_text(encoding="utf-8").splitlines() if results and results.exists() else []
    known = {outcome.seed: outcome for outcome in (RigOutcome(**json.loads(line)) for line in lines)}
    outcomes = []
    for seed in seeds:
        outcomes.append(known.get(seed) or examine(seed))
        print(outcomes[-1], flush=True)
        if results and seed not in known:
            with results.open("a", encoding="utf-8") as file:
                print(json.dumps(asdict(outcomes[-1])), file=file)
    print(table(outcomes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=HELD_OUT[0])
    parser.add_argument("last", type=int, nargs="?", default=HELD_OUT[-1])
    parser.add_argument("--kind", action="append", choices=KINDS, help="only the seeds of this kind; repeatable")
    parser.add_argument("--results", type=Path, help="a file that gets a line for each rig; those in it are not rerun")
    given = parser.parse_args()
    main([seed for seed in range(given.first, given.last + 1) if kind_of(seed) in (given.kind or KINDS)], given.results)
