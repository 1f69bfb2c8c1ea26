"""This checkout beside release 2, which is taken from the git history. They take turns, and the quickest runs count."""

import io
import subprocess
import tempfile
import zipfile
from pathlib import Path

from benchmarks.usage import run_python, run_tuner

RELEASE_2 = "e1769f5"
ROOT = Path(__file__).parent.parent
TURNS = 5
COST = """
from pathlib import Path
from timeit import repeat
import numpy as np
import tuner

study = tuner.load_study("tank-minimum-phase")
gains = [3.0, 2.7, 0.1, 0.0675] * np.random.default_rng(0).uniform(0.5, 1.5, (2048, 4))
batch = tuner.PID(gains[:, :2, None] * np.eye(2), gains[:, 2:, None] * np.eye(2))
one = batch.take(0)
alone = min(repeat(lambda: study.cost(one), number=1, repeat=500))
in_a_batch = min(repeat(lambda: study.cost(batch), number=1, repeat=40)) / len(gains)
Path("seconds.txt").write_text(f"{alone} {in_a_batch}", encoding="utf-8")
"""


def seconds(scratch: Path, code: Path) -> dict[str, float]:
    run = run_tuner(scratch, "run", "quadruple-tank", "--workers", "2", "--out", f"{code.name}-out", code=code)
    run_python(scratch, "-c", COST, code=code)
    alone, in_a_batch = map(float, (scratch / "seconds.txt").read_text(encoding="utf-8").split())
    return {
        "tuner run quadruple-tank, warm": run.seconds,
        "study.cost, one controller": alone,
        "study.cost, each of a batch": in_a_batch,
    }


def main() -> dict[str, float]:
    archive = subprocess.run(["git", "archive", "--format=zip", RELEASE_2], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(scratch / RELEASE_2)
        # The first turn fills the caches.
        _, *turns = [[seconds(scratch, code) for code in (scratch / RELEASE_2, ROOT)] for _ in range(1 + TURNS)]
    ratios = {}
    for task in turns[0][0]:
        then, now = (min(turn[task] for turn in side) for side in zip(*turns, strict=True))
        ratios[task] = now / then
        print(f"{task}: {now:.3g} s against {then:.3g} s, {ratios[task]:.2f} times as long")
    return ratios
