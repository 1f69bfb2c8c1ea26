"""What 1,000 sampled plants add to a run, and what a second worker saves in a sweep."""

import tempfile
from pathlib import Path

from benchmarks.usage import run_tuner
from tuner.plants.spec.reading import shipped

UNCERTAIN = """
[uncertainty]
samples = 1000
parameters = { a1 = "10%", a2 = "10%", k1 = "10%", k2 = "10%", gamma1 = "5%", gamma2 = "5%" }
"""
TANK = "tank-minimum-phase"


def quickest(folder: str, *commands: tuple[str, ...], turns: int) -> list[float]:
    """The seconds of each command. They take turns."""
    seconds = [[run_tuner(folder, "run", *words).seconds for words in commands] for _ in range(turns)]
    return [min(times) for times in zip(*seconds, strict=True)]


def main() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        text = shipped("studies")[TANK].read_text(encoding="utf-8")
        Path(folder, "uncertain.toml").write_text(text + UNCERTAIN, encoding="utf-8")
        plain, uncertain = quickest(folder, (TANK, "--workers", "2"), ("uncertain.toml", "--workers", "2"), turns=3)
        sweep = TANK, "--sweep", "gamma1=0.6:0.9:8", "--workers"
        one, two = quickest(folder, (*sweep, "1"), (*sweep, "2"), turns=1)
    print(f"1,000 sampled plants for every candidate: {uncertain / plain - 1:+.0%}")
    print(f"a sweep of 8 values: {one:.0f} s on one worker, {one / two:.2f} times as fast on two")
    return {"uncertainty": uncertain / plain, "sweep": one / two}
