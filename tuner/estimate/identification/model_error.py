"""Up to which frequency does the log vouch for a model, and how closely?

The residual is the model's error acting on the input, plus noise. So the input is passed through a resonator, a
*probe*, at each frequency in turn, and the residual is fitted to what comes out. That gives the error there, with a
confidence band. A probe answers only after the input has moved, so feedback does not mislead it.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len, rfft
from scipy.optimize import minimize

from tuner.arrays import Floats
from tuner.estimate.identification.regression import Regression
from tuner.estimate.sandwich import STANDARD_ERRORS

# The probes' dampings. A broad one measures the error over about an octave, and a sharp one looks for a resonance.
_BROAD = 0.5
_SHARP = 0.04
_LEAST_DAMPING = 0.004
_OVER_MEAN = 1.6
"""A broad probe gives the mean error over its octave, and the error peaks at about this many times that."""
_RINGS = 0.2
_BROAD_SPACING = 0.25
_SHARP_SPACING = 0.06
"""From one probe to the next, in the logarithm of the frequency."""
_SHARP_SPAN = 300
"""Sharp probes reach from this factor below the frequency at which a loop would cross over, to as far above."""
_HIGHEST_ANGLE = 2.6
"""In radians a row. Nearer to π, the rows cannot tell a probe's two parts apart."""
_FEWEST_CYCLES = 3
# The square of a probe's coefficients, in standard errors: to look closer, to allow for a resonance, and to name it.
_WORTH_A_SEARCH = 12.0
_SUSPECTED = 18.0
_CLEAR_EVIDENCE = 30.0
_MOST_RESONANCES = 3
_REACHED = 0.98
"""The input reaches up to the frequency below which this share of its changes' power lies."""
_FADE = 0.15
_BEYOND_REACH = 4
"""Further up, a probe sees only the flank of a resonance, so a sharper one may be this many times as high."""
_PEAK_MARGIN = 1.6
"""A loop that only just stays stable at a resonance would ring there."""
_KNOWN = 0.6
"""The log vouches for a frequency if the error there is below this share of the model's gain."""
_HIDDEN_PEAK = 15
"""Where it does not, a resonance that it could not have shown may raise the model's gain by this factor."""
_MOST_ROUNDING = 10
"""As a multiple of the mean squared error. Levels that lie further apart are the plant's, and not its sensor's."""
_BAND = 2.0
_FEWEST_BINS = 12
"""The noise at a frequency is the median over that factor either side, and over this many bins at the least."""


@dataclass(frozen=True)
class ModelError:
    """The most that |G_true − G_model| may be. Frequencies are in radians per unit of time."""

    frequencies: Floats
    size: Floats
    known_up_to: float | None
    """The top of the band that the log vouches for; None if there is no such band."""
    resonance: float | None
    """The frequency at which the plant rings, if the model does not."""

    def on(self, grid: Floats) -> Floats:
        """At other frequencies, without cutting off a peak between two of them."""
        size = np.interp(np.log(grid), np.log(self.frequencies), self.size)
        peaks = np.flatnonzero((self.size[1:-1] > self.size[:-2]) & (self.size[1:-1] >= self.size[2:])) + 1
        above = np.searchsorted(grid, self.frequencies[peaks])
        for side in (above - 1, above):
            np.maximum.at(size, np.clip(side, 0, len(grid) - 1), self.size[peaks])
        return np.asarray(size)


class _Probe(NamedTuple):
    """The real and imaginary parts of s/(s + rate), fitted to the residual."""

    rate: complex
    coefficients: Floats
    covariance: Floats
    explained: Floats

    def _parts(self, frequencies: Floats | float) -> NDArray[Any]:
        s = 1j * np.asarray(frequencies)
        one, other = s / (s + self.rate), s / (s + np.conj(self.rate))
        return np.array([(one + other) / 2, (one - other) / 2j])

    def size(self, frequencies: Floats | float) -> Floats:
        return np.asarray(np.abs(self.coefficients @ self._parts(frequencies)))

    @property
    def frequency(self) -> float:
        return abs(self.rate)

    @property
    def rings(self) -> bool:
        return self.rate.real < _RINGS * self.frequency

    @property
    def peak(self) -> float:
        return float(self.size(self.frequency))

    @property
    def margin(self) -> float:
        parts = self._parts(self.frequency)
        return STANDARD_ERRORS * float(np.sqrt(np.abs(parts @ self.covariance @ parts.conj())))

    @property
    def evidence(self) -> float:
        return float(self.coefficients @ np.linalg.pinv(self.covariance) @ self.coefficients)


def _noise_spectrum(errors: Floats, length: int) -> Floats:
    """The variance that each bin of an FFT of this length stands for. A median, so that a resonance is not noise."""
    power = np.abs(rfft(errors, length)) ** 2 / len(errors)
    centres = np.unique(np.geomspace(1, len(power), 30).astype(int))
    bands = (power[int(centre / _BAND) : max(int(centre * _BAND), _FEWEST_BINS)] for centre in centres)
    levels = np.array([np.median(band) for band in bands]) / np.log(2)
    return np.asarray(np.exp(np.interp(np.arange(len(power)), centres, np.log(levels + 1e-200))))


def _reach(held: Floats) -> float:
    """In radians a row. The input is faded out, or the end of the record would pass for a jump."""
    fading = np.minimum(np.linspace(1 / _FADE, 0, len(held)), 1)
    length = next_fast_len(len(held), real=True)
    power = np.cumsum(np.abs(rfft(np.diff(held, prepend=0) * fading, length)) ** 2)
    return float(2 * np.pi * np.searchsorted(power, _REACHED * power[-1]) / length)


class _Residual:
    """One fit's errors, to be probed with one of its inputs."""

    def __init__(self, trial: Regression, index: int) -> None:
        self.trial = trial
        self.index = index
        self.errors = trial.errors
        self._others = np.linalg.qr(trial.weighed(np.array(trial.columns()[len(trial.gains) :])).T)[0]
        self._length = next_fast_len(len(self.errors), real=True)
        self.reach = _reach(trial.record.inputs[index].at(trial.record.time)) / trial.record.interval
        # Without other noise, a sensor's steps beat with a ramp, and that looks like ringing.
        resolution = float(np.diff(np.unique(trial.record.output)).min(initial=np.inf))
        self._rounding = min(resolution**2 / 12, _MOST_ROUNDING * trial.misfit**2)
        self._noise = _noise_spectrum(self.errors, self._length)

    def probe(self, frequency: float, damping: float) -> _Probe:
        record = self.trial.record
        rate = frequency * complex(damping, -((1 - damping**2) ** 0.5))
        delay = max(self.trial.shapes[self.index].delay - 1 / frequency, record.interval / 2)
        rung = record.inputs[self.index].high_passed(rate, record.time - delay)
        columns = self.trial.weighed(np.array([rung.real, rung.imag]))
        columns -= columns @ self._others @ self._others.T
        gram = columns @ columns.T
        inverse = np.linalg.inv(gram + (1e-12 * np.trace(gram) + 1e-60) * np.eye(2))
        coefficients = inverse @ columns @ self.errors
        spectra = rfft(columns, self._length)
        scores = 2 * np.real(spectra * np.maximum(self._noise, self._rounding) @ spectra.conj().T) / self._length
        return _Probe(rate, coefficients, inverse @ scores @ inverse, coefficients @ columns)

    def sharpened(self, start: _Probe) -> _Probe:
        def at(point: Floats) -> _Probe:
            return self.probe(start.frequency * np.exp(_SHARP * point[0]), _SHARP * np.exp(point[1]))

        scale = float(np.sum(start.explained**2))
        found = minimize(
            lambda point: -np.sum(at(point).explained ** 2) / scale,
            np.zeros(2),
            method="Nelder-Mead",
            bounds=[(-10, 10), np.log(np.array([_LEAST_DAMPING, _BROAD]) / _SHARP)],
            options={"initial_simplex": [[0, 0], [0.7, 0], [0, -0.7]], "xatol": 0.05, "fatol": 1e-3, "maxfev": 60},
        )
        return at(found.x)

    def is_hum(self, probe: _Probe) -> bool:
        """Whether a steady wave, which owes nothing to the input, explains as much."""
        wave = np.exp(1j * probe.rate.imag * self.trial.record.time)
        columns = self.trial.weighed(np.array([wave.real, wave.imag])).T
        explained = columns @ np.linalg.lstsq(columns, self.errors)[0]
        return bool(np.sum(explained**2) > np.sum(probe.explained**2))

    def take_out_resonances(self, frequencies: Floats) -> tuple[list[_Probe], Floats, Floats]:
        """Those that stand out; and at each frequency, the peak of one that shows, and of one that could be hiding."""
        found: list[_Probe] = []
        while True:
            scan = [self.probe(frequency, _SHARP)._replace(explained=np.zeros(0)) for frequency in frequencies]
            leader = max(scan, key=lambda probe: probe.evidence)
            if leader.evidence < _WORTH_A_SEARCH or len(found) == _MOST_RESONANCES:
                break
            leader = self.sharpened(self.probe(leader.frequency, _SHARP))
            if leader.evidence < _SUSPECTED or not leader.rings or leader.frequency > self.reach or self.is_hum(leader):
                break
            found.append(leader)
            self.errors = self.errors - leader.explained
            self._noise = _noise_spectrum(self.errors, self._length)
        highest = _HIDDEN_PEAK * np.abs(self.trial.response(self.index, 1j * frequencies))
        peaks, margins = np.array([(probe.peak, probe.margin) for probe in scan]).T
        caution = np.where(frequencies > self.reach, _BEYOND_REACH, 1)
        return found, np.minimum(peaks - margins, highest), caution * np.minimum(np.maximum(peaks, margins), highest)


def _spaced(low: float, high: float, spacing: float) -> Floats:
    return np.geomspace(low, high, 2 + int(abs(np.log(high / low)) / spacing))


def model_error(trial: Regression, index: int, slopes: tuple[float, float]) -> ModelError:
    """For one input, whose curve has these least and greatest `slopes`, and against the model that is written."""
    record = trial.record
    shape = trial.shapes[index]
    crossover = 1 / shape.quick_part(record.interval)
    top = min(_HIGHEST_ANGLE / record.interval, _SHARP_SPAN * crossover)
    bottom = min(max(2 * np.pi * _FEWEST_CYCLES / record.span, crossover / _SHARP_SPAN), top / 2)
    sharp = _spaced(bottom, top, _SHARP_SPACING)
    broad = _spaced(min(1 / record.span, bottom), top, _BROAD_SPACING)
    residual = _Residual(trial, index)
    resonances, showing, hidden = residual.take_out_resonances(sharp)
    probes = [residual.probe(frequency, _BROAD)._replace(explained=np.zeros(0)) for frequency in broad]
    frequencies = np.unique(np.r_[broad[broad < bottom], sharp, [each.frequency for each in resonances]])

    def spread(values: list[float] | Floats, known_at: Floats) -> Floats:
        return np.asarray(np.interp(np.log(frequencies), np.log(known_at), values))

    seen = spread([probe.peak for probe in probes], broad)
    margin = spread([probe.margin for probe in probes], broad)
    measured = np.hypot(_OVER_MEAN * seen, margin)
    response = trial.response(index, 1j * frequencies)
    gain = np.abs(response) + 1e-300
    best = int(np.argmin(measured / gain))
    known = measured < _KNOWN * gain
    edge = best + int(np.argmin(np.r_[(known & (frequencies <= residual.reach))[best:], False]))
    last = max(edge - 1, best)

    # Below the band, a slow drift hides what the ranges of the gain and the lags tell better.
    size = np.minimum(measured, np.maximum(_KNOWN * gain * slopes[0] / slopes[1], seen - margin))
    # Above it, the plant's gain is taken not to rise, unless it is seen to or a resonance could be hiding.
    level = np.maximum(np.minimum(measured, gain[last] + gain), seen - margin)
    size[best:] = np.maximum(measured, spread(showing, sharp))[best:]
    size[edge:] = np.maximum(level, spread(hidden, sharp))[edge:]
    for each in resonances:
        size += each.size(frequencies) * (_PEAK_MARGIN + each.margin / each.peak)
    written = replace(trial.changed(index, shape.without_third_lag()), held=tuple(trial.gains))
    size += np.abs(written.response(index, 1j * frequencies) - response)
    # The log does not show when, between two rows, the input moved.
    size += gain * np.abs(1 - np.exp(0.5j * frequencies * record.interval))

    ringing = [
        each.frequency
        for each in resonances
        if each.evidence > _CLEAR_EVIDENCE and each.peak > _KNOWN * abs(trial.response(index, 1j * each.frequency))
    ]
    known_up_to = float(frequencies[last]) if known[best] else None
    return ModelError(frequencies, slopes[1] * size, known_up_to, ringing[0] if ringing else None)
