"""Time to a decentralised PI within 2 % of the lowest known cost on tank-minimum-phase, on one core."""

from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

import tuner
from benchmarks import peers
from benchmarks.timing import fastest

TARGET = 1.02 * 113.91


def evolution_seconds(study: tuner.Study, seed: int) -> float:
    """SciPy's differential evolution on python-control's quickest simulation, stopped as soon as it is there.

    It is handed the pairing and a box of two decades around the answer, and it simulates only designs within Ms.
    """
    simulate, z = peers.python_control(), np.exp(1j * np.geomspace(1e-3, np.pi, 150))
    plant = np.moveaxis(study.linearise(sampled=True)(z), -1, 0)

    def peak(logs: Any) -> float:
        gains = np.exp(logs)
        law = gains[:2] + gains[2:] * ((z + 1) / (z - 1) / 2)[:, None]
        return float(1 / np.linalg.svd(np.eye(2) + plant * law[:, None], compute_uv=False).min())

    start = perf_counter()
    found = differential_evolution(
        lambda logs: simulate(np.exp(logs)),
        np.log([(0.1, 10)] * 2 + [(0.003, 0.3)] * 2),
        constraints=NonlinearConstraint(peak, 0, 1.6),
        callback=lambda intermediate_result: bool(intermediate_result.fun <= TARGET),
        polish=False,
        tol=0,
        rng=seed,
    )
    assert found.fun <= TARGET
    return perf_counter() - start


def main() -> dict[str, float]:
    study = tuner.load_study("tank-minimum-phase", limits={"at": "start"})  # The peer holds Ms at the start alone.
    results: list[tuner.Result] = []
    own = fastest(lambda: results.append(tuner.run(study, only="decentralised-pi", workers=1)), 3)
    cost = results[-1]["decentralised-pi"].cost
    assert cost is not None and cost <= TARGET
    theirs = float(np.median([evolution_seconds(study, seed) for seed in range(3)]))
    print(f"looptuner, to the end of its search and judged: {own:.2f} s, cost {cost:.2f}")
    print(
        f"differential evolution on python-control, median of 3 seeds: {theirs:.1f} s, {theirs / own:.0f} times as long"
    )
    return {"differential evolution": theirs / own}
