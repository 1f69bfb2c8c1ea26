"""Reading the settings of the PID that was in control off its set point, measurement and output."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from tuner.arrays import Bools, Floats
from tuner.estimate.identification.readings import fresh_rows
from tuner.estimate.logs import Signal
from tuner.estimate.residuals import solve

_MOST_SAMPLES = 100_000
_HORIZON = 10
_ROUNDED_HORIZON = 100
"""The law is fitted to the output's change over this many of its samples; the more, if it is coarsely rounded."""
_FEWEST_WINDOWS = 20
_AT_LIMIT = 3
"""An output is limited at its highest or lowest value if it has that this many times as often as the next."""
_OFTEN_STILL = 0.2
"""A coarsely rounded output stands still on more than this share of the rows, and mostly moves a step or two."""
_FILTER_SAMPLES = (0.0, *np.geomspace(0.1, 50, 28).tolist())
"""The derivative's filter times that are tried."""
_TERM_EARNS = 0.85
_INTEGRAL_EARNS = 0.97
"""A term is kept if it cuts the misfit to this share."""
_EXACT = 1e-3
_LARGEST_MISFIT = 0.25
"""As a share of the output's changes. A law that misses more is not the one in use."""


@dataclass(frozen=True)
class PresentPid:
    """u = kc·(b·r − y + ∫(r − y)/ti − td·dy/dt), as a `fixed` strategy's loop has it."""

    input: str
    kc: float
    ti: float | None
    td: float
    filter_time: float
    b: float
    period: float
    """The time between the controller's samples."""
    misfit: float
    """What the law leaves unexplained, beyond rounding, as a share of its output's changes (RMS)."""
    derivative_on_error: bool

    def __str__(self) -> str:
        terms = [f"Kc {self.kc:.3g}", f"Ti {self.ti:.3g}" if self.ti else "no integral action"]
        if self.td:
            terms.append(f"Td {self.td:.3g}")
        if self.b != 1:
            terms.append(f"set-point weight {self.b:.2g}")
        return f"{', '.join(terms)}, every {self.period:.3g}"


class _Law(NamedTuple):
    """One choice of terms, with the gain that fits each."""

    gains: dict[str, float]
    misfit: float
    filter_samples: float = 0.0


def _held(signal: Signal, time: Floats) -> Floats:
    return signal.values[np.maximum(np.searchsorted(signal.time, time, "right") - 1, 0)]


def _rate(values: Floats, period: float, filter_samples: float) -> Floats:
    pole = filter_samples / (1 + filter_samples)
    return np.asarray(lfilter([1 - pole], [1, -pole], np.diff(values, prepend=values[0]) / period))


def _resolution(moved: Floats) -> float:
    """The step to which an output is rounded, if that is coarse; else 0."""
    moves = np.abs(np.diff(moved))
    least, common = np.quantile(moves[moves > 0], [0, 0.5])
    return float(least) if common < 2.5 * least and np.mean(moves == 0) > _OFTEN_STILL else 0.0


def _free_windows(moved: Floats, horizon: int) -> Bools:
    """The windows in which the law was at work: the output neither touches a limit nor stands still, as in manual."""
    window = np.ones(horizon + 1)
    stopped = np.zeros(len(moved), dtype=bool)
    if not _resolution(moved):
        still = np.convolve(np.diff(moved, prepend=np.nan) != 0, window, "same") == 0
        stopped = np.convolve(still, np.ones(horizon + 3), "same") > 0
    levels, counts = np.unique(moved, return_counts=True)
    for end, next_to_it in ((0, 1), (-1, -2)):
        if counts[end] >= _AT_LIMIT * counts[next_to_it]:
            stopped |= moved == levels[end]
    return np.asarray(np.convolve(stopped, window, "valid") == 0)


def _best_law(moved: Floats, target: Floats, measured: Floats, steps: Floats, free: Bools, horizon: int) -> _Law:
    """The simplest law that gives `moved` from the set point and the measurement, sampled `steps` apart."""
    error = target - measured
    period = float(np.median(steps))

    def change(values: Floats) -> Floats:
        return np.asarray((values[horizon:] - values[:-horizon])[free])

    wanted = change(moved)

    def fitted(terms: dict[str, Floats], filter_samples: float = 0.0) -> _Law:
        columns = np.array([change(term) for term in terms.values()])
        gains, residual = solve(columns, wanted)
        misfit = np.linalg.norm(residual) / np.linalg.norm(wanted)
        return _Law(dict(zip(terms, gains.tolist(), strict=True)), float(misfit), filter_samples)

    def with_terms(names: set[str]) -> _Law:
        terms = {"error": error, "integral": np.cumsum(error * steps), "set point": target}
        terms = {name: term for name, term in terms.items() if name in names}
        if "rate" not in names:
            return fitted(terms)
        laws = []
        for samples in _FILTER_SAMPLES:
            rates = {"rate": -_rate(measured, period, samples), "set-point rate": _rate(target, period, samples)}
            laws.append(fitted(terms | {name: rate for name, rate in rates.items() if name in names}, samples))
        return min(laws, key=lambda law: law.misfit)

    names = {"error", "integral", "set point", "rate", "set-point rate"}
    law = with_terms(names)
    for optional in ({"set-point rate"}, {"rate", "set-point rate"}, {"set point"}, {"integral"}):
        simpler = with_terms(names - optional)
        share = _INTEGRAL_EARNS if "integral" in optional else _TERM_EARNS
        if law.misfit + _EXACT > share * (simpler.misfit + _EXACT):
            law = simpler
            names -= optional
    return law


def present_pid(actuator: Signal, output: Signal, set_point: Signal) -> PresentPid | None:
    """The PID that explains an actuator's moves, if one does."""
    rows = fresh_rows(actuator.values)[:_MOST_SAMPLES]
    if len(rows) < _HORIZON + _FEWEST_WINDOWS or np.ptp(actuator.values[rows]) == 0:
        return None
    time = actuator.time[rows]
    moved = actuator.values[rows]
    horizon = max(_HORIZON, min(len(rows) // 10, _ROUNDED_HORIZON)) if _resolution(moved) else _HORIZON
    free = _free_windows(moved, horizon)
    steps = np.diff(time, prepend=2 * time[0] - time[1])
    if free.sum() < _FEWEST_WINDOWS or np.median(steps) <= 0 or not (moved[horizon:] != moved[:-horizon])[free].any():
        return None
    # A row may show the output from before the controller answered that row's values.
    answered = (time, actuator.time[np.maximum(rows - 1, 0)])
    laws = (
        _best_law(moved, _held(set_point, r), _held(output, y), steps, free, horizon)
        for r, y in product(answered, repeat=2)
    )
    # A row's shift can be written as a derivative too, so of equal laws the one with fewer terms is taken.
    law = min(laws, key=lambda law: (law.misfit + _EXACT) / _TERM_EARNS ** len(law.gains))
    kc = law.gains["error"]
    integral = law.gains.get("integral", 0.0)
    rate = law.gains.get("rate", 0.0)
    changes = (moved[horizon:] - moved[:-horizon])[free]
    by_rounding = _resolution(moved) ** 2 / 6 / float(np.mean(changes**2))
    misfit = max(law.misfit**2 - by_rounding, 0.0) ** 0.5
    if misfit > _LARGEST_MISFIT or kc == 0 or integral / kc < 0 or rate / kc < 0:
        return None
    period = float(np.median(steps))
    return PresentPid(
        input=actuator.name,
        kc=kc,
        ti=kc / integral if integral else None,
        td=rate / kc,
        filter_time=law.filter_samples * period,
        b=1 + law.gains.get("set point", 0.0) / kc,
        period=period,
        misfit=misfit,
        derivative_on_error="set-point rate" in law.gains,
    )


def only_regulates(actuator: Signal, output: Signal, set_point: Signal | None) -> bool:
    """Whether a controller held one set point throughout. Without its column, whether a PID that did fits the log."""
    if set_point is not None:
        return bool(np.ptp(set_point.values) == 0)
    steady = replace(output, values=np.full(len(output.values), output.values.mean()))
    return present_pid(actuator, output, steady) is not None
