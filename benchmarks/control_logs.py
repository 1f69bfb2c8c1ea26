"""How well logs taken under control are fitted: `python benchmarks/control_logs.py [COUNT [FIRST_SEED]]`.

Each log has a first-order plant with dead time, a controller, noise and a drift of its own, all drawn from its seed.
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tuner.identify import identify

CONTROLLERS = ("on/off", "relay", "PI")
DRIFTS = ("none", "walk", "load", "wave")
"""A random walk on the output; one ahead of the plant; a slow sine wave ahead of the plant."""
FLAWS = ("none", "slow controller", "rounded input", "rounded output", "slow sensor")
ROWS = 1200
WITHIN = 0.15
_STEPS = 5
"""Of the simulation, in a row. The dead time is a whole number of them."""


@dataclass(frozen=True)
class Case:
    """Times are in rows."""

    controller: str
    drift: str
    flaw: str
    gain: float
    lag: float
    delay: float
    """With half the hold of a slow sensor, which the loop feels as dead time."""


def write_log(seed: int, path: Path) -> Case:
    random = np.random.default_rng(seed)
    controller = CONTROLLERS[seed % 3]
    drift = DRIFTS[seed // 3 % 4]
    flaw = FLAWS[seed // 12 % 5]
    gain = random.choice([-1, 1]) * 10 ** random.uniform(-0.5, 1)
    lag = random.uniform(30, 120)
    delay_steps = round(random.uniform(6, 20) * _STEPS)
    delay = delay_steps / _STEPS

    # The input's moves are sized so that the output swings by about 4, against noise of 0.04 to 0.15.
    noise = random.uniform(0.04, 0.15)
    hysteresis = random.uniform(0.3, 1)
    amplitude = random.uniform(1, 1.6) * (lag / delay + 1) / abs(gain)
    duty = random.uniform(0.35, 0.65)
    kc = lag / (gain * delay * random.uniform(2.5, 4))
    ti = min(lag, 8 * delay)
    period = int(random.integers(3, 11)) if flaw == "slow controller" else 1
    hold = int(random.integers(2, 5)) if flaw == "slow sensor" else 1
    resolution = random.uniform(0.1, 0.3)

    # Half of the switching logs start in mid-cycle.
    unlogged = int(random.integers(200, 400)) if controller != "PI" and random.random() < 0.5 else 0
    total = unlogged + ROWS
    walk = np.cumsum(random.normal(0, random.uniform(0.01, 0.04), total))
    wave = random.uniform(0.3, 1) * np.sin(2 * np.pi * np.arange(total) / random.uniform(600, 3000))
    load = {"load": walk, "wave": wave}.get(drift, 0 * walk)
    offset = walk if drift == "walk" else 0 * walk

    on_the_way = [0.0] * delay_steps
    state = integral = move = reading = 0.0
    heating = random.random() < 0.5
    rows = []
    for row in range(total):
        if row % hold == 0:
            reading = state + offset[row] + random.normal(0, noise)
            reading = resolution * round(reading / resolution) if flaw == "rounded output" else reading
        target = 5.0 if controller == "PI" and 100 <= row < 650 else 0.0
        error = target - reading
        if row % period == 0:
            heating = error > 0 if abs(error) > hysteresis else heating
            if controller == "PI":
                integral += error * period / ti
                move = kc * (error + integral)
                move = round(move * gain / resolution) * resolution / gain if flaw == "rounded input" else move
            elif controller == "on/off":
                move = 2 * amplitude * np.sign(gain) * (heating - duty)
            elif row >= 50:
                move = amplitude * np.sign(gain) * (2 * heating - 1)
        rows.append((row, 50 + move, 50 + reading, 50 + target))
        for _ in range(_STEPS):
            on_the_way.append(move)
            state += -np.expm1(-1 / (_STEPS * lag)) * (gain * on_the_way.pop(0) + load[row] - state)

    # Half of the logs lack the set point.
    columns = 3 + int(random.integers(2))
    header = ",".join(("time (s)", "OP", "PV", "SP")[:columns])
    np.savetxt(path, np.array(rows)[unlogged:, :columns], fmt="%.4f", delimiter=",", header=header, comments="")
    return Case(controller, drift, flaw, gain, lag, delay + (hold - 1) / 2)


def judge(case: Case, path: Path) -> dict[str, bool]:
    result = identify(path)
    model = result.models["PV"]["OP"]
    truth = {"gain": case.gain, "time_constant": case.lag, "delay": case.delay}
    ranges = {name: model.parameters.get(name) for name in truth} | {"slope": model.slope}
    truth["slope"] = case.gain / case.lag
    # A range that the fitted form lacks counts as a miss.
    held = {name: each is not None and each.low <= truth[name] <= each.high for name, each in ranges.items()}
    near = {
        name: (each := ranges[name]) is not None and abs(each.value / truth[name] - 1) <= WITHIN
        for name in ("slope", "delay")
    }
    return {
        "K/T and the dead time both within 15 %": all(near.values()),
        "K/T within 15 %": near["slope"],
        "dead time within 15 %": near["delay"],
        **{f"range holds the true {name.replace('_', ' ')}": value for name, value in held.items()},
        "supported": result.supported,
        "no gain curve claimed": not model.gains,
        "right sign": model.gain * case.gain > 0,
        "feedback seen": any("closed-loop" in warning for warning in result.warnings),
        "no backlash or stiction claimed": not result.valves,
    }


def main(count: int = 240, first_seed: int = 10_000) -> dict[str, float]:
    """Print the share of the logs that pass each check, and return them."""
    verdicts = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for seed in range(first_seed, first_seed + count):
            case = write_log(seed, path)
            verdicts.append(judge(case, path))
            if missed := [name for name, passed in verdicts[-1].items() if not passed]:
                print(f"seed {seed}, {case}: fails {missed}", file=sys.stderr)
    shares = {name: float(np.mean([verdict[name] for verdict in verdicts])) for name in verdicts[0]}
    for name, share in shares.items():
        print(f"{name}: {share:.3f}")
    return shares


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
