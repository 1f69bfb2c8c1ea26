"""One controller's peaks and stability at every place where the limits must hold."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.judge.frequency.nyquist import PEAKS, sweep
from tuner.judge.linear_figures import LinearFigures, linear_figures, resting_noise_gain
from tuner.judge.places import Ground, Places
from tuner.plants.linear.frequency_response import Triangular

_ACCURACY = 1.002
"""A peak is looked at closely if the grid may have missed more of it than this, or if that decides a limit."""
_LARGEST_TURN = 3.1
_LONGEST_CLIMB = 40
MS = PEAKS.index("ms")
_NOISE_GAIN = PEAKS.index("noise_gain")


@dataclass(frozen=True)
class Survey:
    places: Places
    peaks: Floats
    """(plants, PEAKS); inf where the loop is unstable, and 0 for a peak that nothing limits."""

    def worst(self, peak: int = MS) -> tuple[float, int]:
        """The highest value of one of the PEAKS, and the plant that has it."""
        return float(self.peaks[:, peak].max()), int(self.peaks[:, peak].argmax())

    def of_the_worst(self) -> "Survey":
        """Of many sampled plants, only those that have a highest peak, so that the others can leave the memory."""
        if self.places.ground != Ground.UNCERTAINTY:
            return self
        kept = np.unique(self.peaks.argmax(axis=0))
        return Survey(self.places.some(kept), self.peaks[kept])


def exact_survey(place: Places, controller: Controller, figures: LinearFigures) -> Survey:
    """Of a single plant, whose figures are at hand."""
    peaks = np.array([[figures.peaks[name] for name in PEAKS]])
    return Survey(place, np.where(place.wired.stable(controller)[0], peaks, np.inf))


def _survey(places: Places, controller: Controller, allowed: Floats) -> Survey:
    wired, law = places.wired, places.law(controller)
    response = Triangular(wired.feedback(law)).response(np.exp(1j * wired.survey_angles))
    plants = wired.survey_response
    found = sweep(plants, response, len(wired.plant.outputs), np.isfinite(allowed))
    stable, unsure = found.stable[0], np.flatnonzero(found.unsure)
    stable[unsure] = wired.stable(law, unsure)
    peaks = np.where(stable[:, None], found.peaks[0], np.inf)
    if np.isfinite(allowed[_NOISE_GAIN]):
        peaks[:, _NOISE_GAIN] = np.maximum(peaks[:, _NOISE_GAIN], resting_noise_gain(wired, law, plants[0]))

    # Between two frequencies the Nyquist curve can pass closer to −1, the more so the further it turns around it.
    bounds = peaks / np.cos(np.minimum(found.sharpest_turn[0], _LARGEST_TURN) / 2)[:, None]
    for peak in np.flatnonzero(np.isfinite(allowed)):
        while True:
            index, highest = int(bounds[:, peak].argmax()), peaks[:, peak].max()
            bound = bounds[index, peak]
            if not (bound > _ACCURACY * highest or highest <= allowed[peak] < bound):
                break
            exact = linear_figures(places.one(index).wired, law)
            peaks[index] = bounds[index] = np.maximum(peaks[index], [exact.peaks[name] for name in PEAKS])
    return Survey(places, peaks)


def surveys(places: Places, controller: Controller, allowed: Floats) -> Iterator[Survey]:
    """Of these places; and if they are only some of the corners, of those met on a climb from the worst of them.

    `allowed` has the limit on each of the PEAKS, or inf.
    """
    survey = _survey(places, controller, allowed)
    yield survey
    for _ in range(_LONGEST_CLIMB):
        height, index = survey.worst()
        if survey.places.neighbours is None or height == np.inf:
            return
        survey = _survey(survey.places.neighbours(index), controller, allowed)
        if not survey.worst()[0] > height:
            return
        yield survey
