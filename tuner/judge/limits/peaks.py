"""The limits on the loop's frequency response. One sweep gives the figures of them all."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from math import inf

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.judge.frequency.nyquist import PEAKS
from tuner.judge.limits.base import MARGIN, Breach, Examination, Judgement, Limit, Screening
from tuner.judge.places import Ground, Places
from tuner.judge.problem import Problem
from tuner.plants.spec.schema import Limits
from tuner.text import quantity

MS_INPUT_WORDS = "Ms at the plant input"


class PeakLimit(Limit):
    """It holds one of the PEAKS, at the places where the loop is meant to work."""

    on_the_loop = True

    def holds_at(self, ground: Ground) -> bool:
        return ground.everyday

    def peaks(self, sensors_inside: bool) -> tuple[str, ...]:
        return (self.key,)

    def ceilings(self, grounds: tuple[Ground, ...], controller: Controller, limits: Limits) -> Floats:
        """(grounds, PEAKS); inf where it holds none."""
        sensors_inside = controller.measures_states and limits.at == "everywhere"
        return _ceilings(self, self.allowed(limits), grounds, sensors_inside)

    def estimate(self, screening: Screening) -> Floats:
        loop, limits = screening.controller, screening.limits
        shares = [found.peaks / self.ceilings(found.grounds, loop, limits) for found in screening.peaks]
        return np.asarray(np.fmax.reduce(np.concatenate(shares, axis=1), axis=(1, 2)))

    def _worst(self, examination: Examination) -> Iterator[tuple[float, Breach | None]]:
        """For each kind of place and each of its peaks, the highest."""
        limits = examination.limits
        for ground in (ground for ground in Ground if ground.enforced(limits.at)):
            surveys = [survey for survey in examination.surveys if survey.places.ground == ground]
            [ceilings] = self.ceilings((ground,), examination.controller.feedback, limits)
            for peak in np.flatnonzero(np.isfinite(ceilings)).tolist() if surveys else ():
                survey = max(surveys, key=lambda survey: survey.worst(peak)[0])
                height, index = survey.worst(peak)
                if height <= ceilings[peak]:
                    yield height, None
                    continue
                place = survey.places.one(index)
                if height < inf:
                    label = MS_INPUT_WORDS if PEAKS[peak] == "ms_input" else None
                    breach = self.breach(1 / height if self.at_least else height, limits, place, label)
                    yield height, replace(breach, peak=PEAKS[peak])
                elif PEAKS[peak] == "ms":  # It is said once.
                    yield height, Breach(self, f"the loop is unstable {place.words(0)}", ground=ground, place=place)
                else:
                    yield height, None

    def check(self, examination: Examination) -> Judgement:
        """A peak's own figure is the one at the start, which the results have whether or not it is limited."""
        return Judgement(None, [breach for _, breach in self._worst(examination) if breach])


@lru_cache(maxsize=256)
def _ceilings(limit: PeakLimit, allowed: float | None, grounds: tuple[Ground, ...], sensors_inside: bool) -> Floats:
    held = np.outer([limit.holds_at(ground) for ground in grounds], np.isin(PEAKS, limit.peaks(sensors_inside)))
    return np.where(held, inf if allowed is None else 1 / allowed if limit.at_least else allowed, inf)


class SensitivityLimit(PeakLimit):
    """No such peak is below 1, so it is the part above 1 that counts."""

    def margin(self, limits: Limits) -> float:
        return MARGIN * min(2 * ((self.allowed(limits) or inf) - 1), 1.0)

    def looser(self, limits: Limits) -> float:
        return 1 + float(f"{1.5 * (limits.value(self.key) - 1):.2g}")


class Ms(SensitivityLimit):
    key = "ms"
    words = "Ms"

    def peaks(self, sensors_inside: bool) -> tuple[str, ...]:
        """With sensors inside the loop, the outputs' Ms says nothing of the inner loops; the peak at the input does."""
        return ("ms", "ms_input") if sensors_inside else ("ms",)

    def advice(self, breach: Breach, problem: Problem) -> list[str]:
        changes, stated = super().advice(breach, problem), problem.spec.limits.ms_worst
        if self.key == "ms" and stated and self.met_by(breach) > stated:
            changes.append(f"`limits.ms_worst` = {quantity(self.met_by(breach))} (now {quantity(stated)})")
        return changes


class WorstCaseMs(Ms):
    key = "ms_worst"
    words = "the worst-case Ms"
    limit_words = "worst-case limit"

    def holds_at(self, ground: Ground) -> bool:
        return not ground.everyday

    def breach(self, value: float, limits: Limits, place: Places | None = None, label: str | None = None) -> Breach:
        return super().breach(value, limits, place, label or Ms.words)


class Mt(SensitivityLimit):
    key = "mt"
    words = "Mt"


class NoiseGain(PeakLimit):
    key = "noise_gain"
    words = "noise gain"


class MarginLimit(PeakLimit):
    """Among the PEAKS a margin stands as its reciprocal."""

    at_least = True
    outranks_default_ms = True

    def margin(self, limits: Limits) -> float:
        return 4 * MARGIN  # It is interpolated between two frequencies.

    def check(self, examination: Examination) -> Judgement:
        worst = list(self._worst(examination))
        highest = max(height for height, _ in worst)
        return Judgement(1 / highest if highest else inf, [breach for _, breach in worst if breach])


class PhaseMargin(MarginLimit):
    key = "phase_margin"
    words = "phase margin"
    unit = "°"


class GainMargin(MarginLimit):
    key = "gain_margin"
    words = "gain margin"

    def loosened(self, allowed: float) -> float:
        return 1 + super().loosened(allowed - 1)


MS, MT, NOISE_GAIN, MS_WORST = Ms(), Mt(), NoiseGain(), WorstCaseMs()
GAIN_MARGIN, PHASE_MARGIN = GainMargin(), PhaseMargin()
PEAK_LIMITS = (MS, MT, NOISE_GAIN, MS_WORST, GAIN_MARGIN, PHASE_MARGIN)


def ceilings(grounds: tuple[Ground, ...], controller: Controller, limits: Limits) -> Floats:
    """(grounds, PEAKS): of all these limits together."""
    return np.asarray(np.minimum.reduce([limit.ceilings(grounds, controller, limits) for limit in PEAK_LIMITS]))


def limit_on_ms(ground: str) -> Limit:
    """`ms` where the loop is meant to work, and `ms_worst` elsewhere."""
    return MS if any(item == ground and item.everyday for item in Ground) else MS_WORST
