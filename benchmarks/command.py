"""The whole `tuner` command on two cores: cold and warm, with uncertainty, and a sweep on one and two workers."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import perf_counter, sleep

import psutil

from benchmarks import peers
from benchmarks.timing import fastest
from tuner.spec.reading import shipped

UNCERTAIN = """
[uncertainty]
samples = 1000
parameters = { a1 = "10%", a2 = "10%", k1 = "10%", k2 = "10%", gamma1 = "5%", gamma2 = "5%" }
"""


def measure(folder: str, *words: str) -> tuple[float, float]:
    """Seconds, and the peak memory in GB of the command and its workers together."""
    environment = os.environ | {"LOOPTUNER_CACHE": str(Path(folder, "cache"))}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    start, peak = perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "tuner", *words], cwd=folder, env=environment, **quiet)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        sleep(0.1)
    assert process.returncode == 0
    return perf_counter() - start, peak / 1e9


def main() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        text = shipped("studies")["tank-minimum-phase"].read_text(encoding="utf-8")
        Path(folder, "uncertain.toml").write_text(text + UNCERTAIN, encoding="utf-8")
        cold, memory = measure(folder, "run", "tank-minimum-phase", "--workers", "2")
        pairs = [
            [measure(folder, "run", name, "--workers", "2")[0] for name in ("tank-minimum-phase", "uncertain.toml")]
            for _ in range(3)
        ]
        warm, uncertain = map(min, zip(*pairs, strict=True))
        sweep = ["run", "tank-minimum-phase", "--sweep", "gamma1=0.6:0.9:8", "--workers"]
        one, two = map(
            min, zip(*([measure(folder, *sweep, count)[0] for count in "12"] for _ in range(2)), strict=True)
        )
    default, quickest = (
        fastest(partial(make(), peers.JOHANSSON)) for make in (peers.python_control_default, peers.python_control)
    )
    helping, importing = (
        fastest(lambda words=words: subprocess.run([sys.executable, *words], capture_output=True, check=True), 10)
        for words in (["-m", "tuner", "--help"], ["-c", "import numpy, typer"])
    )
    print(f"cold: {cold:.1f} s, {memory:.2f} GB")
    print(f"warm: {warm:.1f} s, or {warm / default:.0f} python-control simulations ({warm / quickest:.0f} with LSODA)")
    print(f"1,000 sampled plants for every candidate: {uncertain / warm - 1:+.0%}")
    print(f"a sweep of 8 values: {one:.0f} s on one worker, {one / two:.2f} times as fast on two")
    print(f"--help: {helping / importing:.2f} times as long as importing NumPy and Typer")
    return {"warm": warm / default, "uncertainty": uncertain / warm, "sweep": one / two, "help": helping / importing}
