"""Nine kinds of logged test. A seed decides the kind, the rig, the moves and the noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.signal import chirp, lfilter

from benchmarks.rigs.rig import Rig

_READING_AT_REST = 60.0


@dataclass(frozen=True)
class RigTest:
    """A rig and what was logged on it. Times are in samples of the rig's clock."""

    rig: Rig
    story: str
    settling: float
    """A time in which a tuned loop comes to rest."""
    moves: np.ndarray
    readings: np.ndarray
    swing: float
    """How far the true output moved."""
    setpoints: np.ndarray | None = None
    every: int = 1
    """The samples from one logged row to the next."""
    sets_sample_time: bool = False
    """Whether the user puts the rig's own sample time into the written study."""
    clock: float = 1.0
    """The seconds in a sample."""

    @property
    def tested(self) -> tuple[float, float]:
        return float(self.moves.min()), float(self.moves.max())

    def write(self, path: Path) -> None:
        columns = {"time (s)": self.clock * np.arange(len(self.moves)), "OP (%)": self.moves, "PV": self.readings}
        if self.setpoints is not None:
            columns["SP"] = self.setpoints
        rows = np.column_stack(list(columns.values()))[:: self.every]
        np.savetxt(path, rows, fmt="%.4f", delimiter=",", header=",".join(columns), comments="")


def _between(random: Generator, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _lags(random: Generator, lags: list[float], delay: float) -> Rig:
    gain = random.choice([-1, 1, 1]) * _between(random, 0.4, 3)
    return Rig(float(gain), np.ones(1), reduce(np.polymul, ([lag, 1] for lag in lags), np.ones(1)), delay)


def _ordinary_rig(random: Generator) -> Rig:
    """One or two lags, and a dead time."""
    lag = random.uniform(12, 35)
    second = [lag * random.uniform(0.1, 0.6)] if random.random() < 0.5 else []
    return _lags(random, [lag, *second], lag * _between(random, 0.1, 1))


def _residence(rig: Rig) -> float:
    """The lags and the dead time together."""
    return float(rig.denominator[-2]) + rig.delay


def _steps(random: Generator, levels: list[float], hold: float) -> np.ndarray:
    """A short rest at the first level, then each of the others for about `hold`."""
    lengths = hold * np.r_[random.uniform(0.2, 0.4), random.uniform(0.9, 1.2, len(levels) - 1)]
    return np.repeat(levels, np.ceil(lengths).astype(int))


def _bumps(random: Generator, hold: float, fewest: int = 1) -> np.ndarray:
    """Up to three steps: away, back, and to the other side."""
    rest = round(random.uniform(35, 60))
    size = random.choice([-1, 1]) * round(random.uniform(5, 15))
    levels = [rest, rest + size, rest, rest - size]
    return _steps(random, levels[: random.integers(fewest, 4) + 1], hold).astype(float)


def _in_manual(random: Generator, rig: Rig, story: str, moves: np.ndarray, rest: float | None = None) -> RigTest:
    """The sensor's noise is 0.2 to 2 % of the output's swing."""
    quiet = np.zeros(len(moves))
    _, output = rig.run(lambda sample, _: moves[sample], moves[0] if rest is None else rest, quiet, quiet)
    swing = float(np.ptp(output))
    noise = random.normal(0, swing * _between(random, 0.002, 0.02), len(moves))
    return RigTest(rig, story, 10 * _residence(rig), moves, _READING_AT_REST + output + noise, swing)


def _under_pi(random: Generator, rig: Rig, story: str, slowness: float, setpoints: np.ndarray, load: float) -> RigTest:
    """The closed loop is `slowness` times as slow as the rig. `load` is the spread of a wandering load, in per cent."""
    lag = float(rig.denominator[-2])
    kc = lag / (rig.gain * (slowness * _residence(rig) + rig.delay))
    rest = random.uniform(40, 60)
    integral = 0.0

    def pi(sample: int, reading: float) -> float:
        nonlocal integral
        error = setpoints[sample] - reading
        integral += error / lag
        return float(np.clip(rest + kc * (error + integral), 0, 100))

    memory = np.exp(-1 / (_residence(rig) * _between(random, 1, 10)))
    loads = lfilter([load * np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=len(setpoints)))
    noise = random.normal(0, abs(rig.gain) * _between(random, 0.02, 0.15), len(setpoints))
    moves, output = rig.run(pi, rest, noise, loads)
    readings = _READING_AT_REST + output + noise
    return RigTest(rig, story, 10 * _residence(rig), moves, readings, np.ptp(output), _READING_AT_REST + setpoints)


def clean_steps(random: Generator) -> RigTest:
    rig = _ordinary_rig(random)
    if random.random() < 0.8:
        return _in_manual(random, rig, "lags", _bumps(random, 4 * _residence(rig)))
    lag = random.uniform(2, 8)
    level = replace(rig, gain=rig.gain / 50, denominator=np.array([lag, 1, 0]), delay=random.uniform(2, 10))
    test = _in_manual(random, level, "an integrator", _bumps(random, 8 * (lag + level.delay), fewest=2))
    return replace(test, settling=40 * (lag + level.delay))


def higher_order(random: Generator) -> RigTest:
    count = int(random.integers(3, 7))
    lags = random.uniform(8, 20) * random.uniform(0.4, 1) ** np.arange(count)
    rig = _lags(random, list(lags), random.uniform(0, 8))
    story = f"{count} lags"
    if random.random() < 0.3:
        rig = replace(rig, numerator=np.array([-lags[0] * random.uniform(0.2, 1), 1]))
        story += " and an inverse response"
    return _in_manual(random, rig, story, _bumps(random, 3.5 * _residence(rig)))


def resonant(random: Generator) -> RigTest:
    """Two masses on a shaft, measured at the load or at the motor."""
    lag = random.uniform(30, 80)
    frequency = _between(random, 0.15, 1.2)
    damping = _between(random, 0.01, 0.1)
    rig = _lags(random, [lag], random.uniform(0.5, 2))
    rig = replace(rig, denominator=np.polymul(rig.denominator, [frequency**-2, 2 * damping / frequency, 1]))
    side = random.choice(["load", "load", "motor"])
    if side == "motor":
        notch = frequency / random.uniform(1.2, 2)
        rig = replace(rig, numerator=np.array([notch**-2, 2 * damping / frequency, 1]))
    story = f"at the {side}, {frequency:.2f} rad a sample, damping {damping:.3f}"
    if random.random() < 0.5:
        test = _in_manual(random, rig, f"steps, {story}", _bumps(random, 4 * lag))
    else:
        reach = _between(random, 0.3, 2)
        top = reach * frequency / (2 * np.pi)
        sweep = chirp(np.arange(800), 1 / 600, 800, top, method="logarithmic", phi=-90)
        moves = 50 + 10 * np.r_[np.zeros(30), sweep]
        test = _in_manual(random, rig, f"a chirp to {reach:.1f} times the resonance, {story}", moves)
    return replace(test, sets_sample_time=True)


def valve_curve(random: Generator) -> RigTest:
    """The valve's slope changes by a factor of 1.5 to 4 over the test."""
    ratio = _between(random, 1.5, 4)
    growth = np.log(ratio) / 40
    curves = {
        "equal percentage": lambda u: np.exp(growth * (u - 50)) / growth,
        "quick opening": lambda u: -np.exp(-growth * (u - 50)) / growth,
        "heats faster than it cools": lambda u: (u - 50) * (1 if u > 50 else 1 / ratio),
    }
    name = str(random.choice(list(curves)))
    rig = replace(_ordinary_rig(random), valve=curves[name])
    levels = [[30, 40, 50, 60, 70], [70, 60, 50, 40, 30], [50, 70, 50, 30, 50]][random.integers(3)]
    moves = _steps(random, levels, 4 * _residence(rig)).astype(float)
    return _in_manual(random, rig, f"{name}, slopes {ratio:.1f} to 1", moves)


def sluggish_loop(random: Generator) -> RigTest:
    rig = _ordinary_rig(random)
    slowness = _between(random, 2, 10)
    size = random.choice([-1, 1]) * random.uniform(2, 6) * rig.gain
    setpoints = _steps(random, [0.0, size, 0.0][: random.integers(2, 4)], random.uniform(4, 8) * _residence(rig))
    load = _between(random, 0.2, 2)
    return _under_pi(random, rig, f"{slowness:.1f} times as slow, load {load:.1f}", slowness, setpoints, load)


def one_set_point(random: Generator) -> RigTest:
    rig = _ordinary_rig(random)
    load = _between(random, 0.3, 3)
    test = _under_pi(random, rig, f"load {load:.1f}", _between(random, 0.3, 2), np.zeros(700), load)
    return test if random.random() < 0.7 else replace(test, setpoints=None)


def slowly_logged(random: Generator) -> RigTest:
    """The input moves between rows, and the controller runs at every sample."""
    lag = random.uniform(5, 15)
    rig = _lags(random, [lag, lag * random.uniform(0.1, 0.4)], lag * _between(random, 0.1, 0.8))
    every = round(lag * _between(random, 0.7, 6))
    levels = 50.0 + np.r_[0, random.choice([-1, 1]) * (-1) ** np.arange(6) * random.integers(2, 10, 6)]
    moves = _steps(random, list(levels), max(12 * every, 5 * _residence(rig)))
    test = _in_manual(random, rig, f"a row every {every / lag:.1f} lags", moves)
    return replace(test, every=every, sets_sample_time=True)


def restarted(random: Generator) -> RigTest:
    """A heater that is not at rest when its log starts."""
    lag = random.uniform(60, 150)
    rig = _lags(random, [lag, lag * random.uniform(0.05, 0.3)], random.uniform(1, 8))
    rig = replace(rig, gain=random.uniform(0.4, 1.2))
    power = float(round(random.uniform(40, 100)))
    heating = np.full(round(lag * random.uniform(2.5, 5)), power)
    if random.random() < 0.6:
        pause = int(random.integers(1, 30))
        heating[pause : pause + random.integers(3, 12)] = 0
        return _in_manual(random, rig, "on at the first row, then briefly off", heating, rest=0)
    cooling = np.zeros(round(lag * random.uniform(0.3, 1.5)))
    test = _in_manual(random, rig, "still cooling from an earlier run", np.r_[cooling, heating], rest=power)
    unlogged = round(len(cooling) * random.uniform(0.3, 0.9))
    return replace(test, moves=test.moves[unlogged:], readings=test.readings[unlogged:])


def faulty_readings(random: Generator) -> RigTest:
    rig = _ordinary_rig(random)
    test = _in_manual(random, rig, "", _bumps(random, 4 * _residence(rig)))
    readings = test.readings.copy()
    some = random.choice(len(readings), random.integers(2, 7), replace=False)
    fault = str(random.choice(["a wrong first reading", "spikes", "drop-outs", "a frozen stretch"]))
    if fault == "a wrong first reading":
        readings[0] += random.choice([-1, 1]) * test.swing * _between(random, 0.5, 5)
    elif fault == "spikes":
        readings[some] += random.choice([-1, 1], len(some)) * test.swing * _between(random, 0.5, 5)
    elif fault == "drop-outs":
        readings[some] = 0
    else:
        readings[some[0] : some[0] + round(_residence(rig) * random.uniform(0.3, 1.5))] = readings[some[0]]
    return replace(test, story=fault, readings=readings)


KINDS: dict[str, Callable[[Generator], RigTest]] = {
    "clean steps": clean_steps,
    "higher order": higher_order,
    "resonant": resonant,
    "valve curve": valve_curve,
    "sluggish loop": sluggish_loop,
    "one set point": one_set_point,
    "slowly logged": slowly_logged,
    "restarted": restarted,
    "faulty readings": faulty_readings,
}
CLEAN = ("clean steps", "higher order")
"""Step tests in manual, of a linear rig, with nothing wrong in the log."""


def kind_of(seed: int) -> str:
    """By the seed's last digit: 0 and 9 are both clean steps."""
    return [*KINDS, CLEAN[0]][seed % 10]


def rig_test(seed: int) -> RigTest:
    random = np.random.default_rng(seed)
    kind = kind_of(seed)
    clock = random.choice([0.0005, 0.001, 0.002] if kind == "resonant" else [0.1, 0.5, 1, 2, 5])
    return replace(KINDS[kind](random), clock=float(clock))
