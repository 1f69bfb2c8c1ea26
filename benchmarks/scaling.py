"""How time and memory grow: with a scenario's duration, with the sampled plants, and on an 8×8 plant of 40 states."""

import tempfile
import tracemalloc
from time import perf_counter
from typing import Any

import numpy as np

import tuner
from benchmarks import peers
from benchmarks.simulation import as_pid
from benchmarks.timing import fastest


def cascades(loops: int = 8, depth: int = 5) -> dict[str, Any]:
    """Chains of draining tanks. A fifth of each pump's flow goes into the next chain."""
    states = {}
    for i in range(loops):
        for k in range(depth):
            inflow = f"sqrt(h{i}_{k - 1})" if k else f"0.8*u{i} + 0.2*u{(i + 1) % loops}"
            states[f"h{i}_{k}"] = {
                "rate": f"({inflow} - sqrt(h{i}_{k}))/{(8 + i) / 1.6**k:.3f}",
                "initial": 1,
                "min": 0,
            }
    inputs = {f"u{i}": {"nominal": 1, "min": 0, "max": 3} for i in range(loops)}
    outputs = {f"y{i}": {"value": f"h{i}_{depth - 1}"} for i in range(loops)}
    events = [{"at": 100 * i, "step": {f"y{i}": 0.2}, "load": {f"u{(i + 3) % loops}": 0.05}} for i in range(loops)]
    return {
        "title": f"{loops} coupled chains of {depth} tanks",
        "sample_time": 2,
        "plant": {"states": states, "inputs": inputs, "outputs": outputs},
        "scenario": [{"name": "steps", "duration": 100 * loops + 400, "events": events}],
    }


def main() -> dict[str, float]:
    batch, times, memory = as_pid(np.tile(peers.JOHANSSON, (512, 1))), [], []
    for duration in (1200, 12_000):
        events = [{"at": 10, "step": {"h1": 2}}, {"at": 300, "load": {"v2": 1}}]
        study = tuner.load_study(
            "tank-minimum-phase", scenario=[{"name": "long", "duration": duration, "events": events}]
        )
        times.append(fastest(lambda study=study: tuner.run(study, only="decentralised-pi", workers=1), 3))
        tracemalloc.start()
        study.cost(batch)
        study.cost(batch)
        memory.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    for samples in (1000, 10_000):
        spread = {"samples": samples, "parameters": {"a1": "10%", "k2": "10%"}}
        studies = iter([tuner.load_study("tank-minimum-phase", uncertainty=spread, seed=seed) for seed in range(2)])
        times.append(fastest(lambda studies=studies: tuner.run(next(studies), only="johansson", workers=1), 2))
    ratios = {"duration": times[1] / times[0], "memory": memory[1] / memory[0], "samples": times[3] / times[2]}
    print(
        f"ten times the duration: {ratios['duration']:.1f} times as long, {ratios['memory']:.2f} times a batch's memory"
    )
    print(f"ten times the sampled plants: {ratios['samples']:.1f} times as long")

    start = perf_counter()
    result = tuner.run(tuner.load_study(cascades()), workers=2)
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
    tuned = [candidate for candidate in result.candidates if not candidate.record["textbook"]]
    print(f"8×8, 40 states, the standard comparison: {perf_counter() - start:.0f} s")
    print(*(f"  {c.name}: {c.status}, cost {c.cost}" for c in tuned), sep="\n")
    return ratios
