"""The whole `tuner` command on two cores, cold and warm; and how long it takes to start. The quickest runs count."""

import tempfile

from benchmarks.usage import run_python, run_tuner

TANK = ("run", "tank-minimum-phase")
TURNS = 5


def whole_run(folder: str) -> float:
    """Warm, in seconds."""
    cold, *runs = (run_tuner(folder, *TANK, "--workers", "2") for _ in range(1 + TURNS))
    print(f"cold: {cold.seconds:.1f} s, {cold.gigabytes:.2f} GB")
    print(f"warm: {min(runs).seconds:.1f} s, {max(run.gigabytes for run in runs):.2f} GB")
    return min(runs).seconds


def beside_import(folder: str, words: tuple[str, ...], modules: str) -> float:
    turns = [(run_tuner(folder, *words), run_python(folder, "-c", f"import {modules}")) for _ in range(TURNS)]
    ours, importing = (min(usages).seconds for usages in zip(*turns, strict=True))
    print(f"tuner {' '.join(words)}: {ours:.2f} s, {ours / importing:.2f} times as long as `import {modules}`")
    return ours / importing


def main() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        return {
            "warm": whole_run(folder),
            "one PI": beside_import(folder, (*TANK, "--only", "decentralised-pi", "--no-report"), "control"),
            "help": beside_import(folder, ("--help",), "numpy, typer"),
        }
