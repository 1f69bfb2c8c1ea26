"""What a limit is, what it looks at, and how it says that a design breaks it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor, inf, log10
from typing import NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.judge.document import CandidateResult
from tuner.judge.outcomes.runs import Runs
from tuner.judge.places import Ground, Places
from tuner.judge.problem import Problem
from tuner.judge.survey import Survey
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.spec.schema import Limits
from tuner.simulation.accuracy import Accuracy
from tuner.simulation.simulator import Recording, Totals
from tuner.text import quantity

MARGIN = 1e-3
"""Searches stay this share inside a limit, since their figures are coarser than the judge's."""
ROOM = 1.005
"""A limit is offered this far beyond a design's figure, so that a search can stay a little inside it."""
_LEAST_FIGURE = 1e-3
"""Stands for a limit or a figure of 0 in a ratio."""


@dataclass(frozen=True, eq=False)
class Subject:
    """What a limit looks at: a batch of controllers on the study's problem."""

    problem: Problem
    controller: Controller
    limits: Limits
    accuracy: Accuracy

    @cached_property
    def wired(self) -> WiredPlant:
        return self.problem.wired_plant(self.controller)

    @cached_property
    def totals(self) -> Totals:
        return self.wired.totals(self.controller, self.accuracy)

    @cached_property
    def recordings(self) -> list[Recording]:
        """Of each tuning scenario. Its `y` and `u` are (controllers, samples + 1, signals), in the study's units."""
        return [self.wired.simulator.record(self.controller, experiment) for experiment in self.wired.experiments]


class QuickPeaks(NamedTuple):
    grounds: tuple[Ground, ...]
    peaks: Floats
    """(controllers, places, PEAKS); 0 where the loop is unstable."""


@dataclass(frozen=True, eq=False)
class Screening(Subject):
    """A search's batch."""

    peaks: Sequence[QuickPeaks]
    """At the places that the search watches."""
    lessons: Sequence[Hashable]
    """Those of the breaches that the exact check has found."""


@dataclass(frozen=True, eq=False)
class Examination(Subject):
    """One controller before the judge."""

    surveys: Sequence[Survey]
    """At every place."""
    runs: Runs


@dataclass(frozen=True)
class Breach:
    limit: "Limit"
    words: str
    """A clause, with no capital and no full stop."""
    value: float = inf
    """The figure; inf where the loop is unstable, or no figure tells how far it is from the limit."""
    factor: float = inf
    """By which the limit is missed."""
    ground: Ground | None = None
    place: Places | None = None
    """A single one, for a search to watch."""
    peak: str = "ms"
    """Which of the PEAKS is too high there."""
    lesson: Hashable = None
    """What else a search must look at to see this breach. It comes back in `Screening.lessons`."""

    @property
    def loses_the_model(self) -> bool:
        """Whether the loop does not hold its own tuning scenarios."""
        return self.ground == Ground.TUNING and self.value == inf


class Judgement(NamedTuple):
    figure: float | None
    """For the results, under the limit's `figure`."""
    breaches: list[Breach]


def rounded(value: float, up: bool, size: float | None = None) -> float:
    """To three digits of `size`, which is by default its own."""
    unit = 10.0 ** (floor(log10(size or value)) - 2)
    return (ceil if up else floor)(value / unit) * unit


class Limit:
    """A limit on one figure needs only `key`, `words` and `measure`. All else has a default."""

    key: str
    """In `[limits]`."""
    words: str
    """Within a sentence."""
    unit = ""
    at_least = False
    """Whether the figure must be above its limit, and not below."""
    on_the_loop = False
    """Whether it needs no simulation, so that a feedforward cannot change its figure."""
    outranks_default_ms = False
    """Whether the default limit on Ms gives way to it. The default noise gain gives way to every stated limit."""
    binding = 0.97
    """A design that uses this share of the limit may be held back by it."""

    def measure(self, subject: Subject) -> Floats:
        """The figure, for each of the controllers."""
        raise NotImplementedError

    # What the study says.

    def allowed(self, limits: Limits) -> float | None:
        value: float | None = limits.value(self.key)
        return value

    def applies(self, problem: Problem, limits: Limits) -> bool:
        return limits.value(self.key) not in (None, {})

    def require_sense(self, problem: Problem) -> None:
        """Raise InputError where the study states it in a way that cannot be meant."""

    # The quick estimate.

    def estimate(self, screening: Screening) -> Floats:
        """For each of the controllers, the share of the limit that it uses."""
        return self._usage(self.measure(screening), screening.limits)

    def margin(self, limits: Limits) -> float:
        return MARGIN

    def _usage(self, figures: Floats, limits: Limits) -> Floats:
        allowed = limits.value(self.key)
        usage = allowed / np.maximum(figures, _LEAST_FIGURE) if self.at_least else figures / (allowed or _LEAST_FIGURE)
        return np.nan_to_num(usage, nan=inf, posinf=inf)

    # The exact check.

    def check(self, examination: Examination) -> Judgement:
        value = float(self.measure(examination)[0])
        broken = np.isnan(value) or self.breaks(value, self.allowed(examination.limits))
        return Judgement(value, [self.breach(value, examination.limits)] if broken else [])

    def breaks(self, value: float | None, allowed: float | None) -> bool:
        if value is None or allowed is None:
            return False
        return value < allowed if self.at_least else value > allowed

    def breach(self, value: float, limits: Limits, place: Places | None = None, label: str | None = None) -> Breach:
        allowed = limits.value(self.key)
        digits = next((n for n in range(3, 9) if f"{value:.{n}g}" != f"{allowed:.{n}g}"), 9)
        words = f"{label or self.label} {value:.{digits}g} is {'below' if self.at_least else 'above'} "
        words += f"the {self.limit_words} of {allowed:.{digits}g}" + (f" {place.words(0)}" if place else "")
        factor = float(self._usage(np.array(value), limits))
        return Breach(self, words, value, factor, place.ground if place else None, place)

    def subject(self, breach: Breach) -> str:
        """What the breach is about. A reason names only the worst breach about each thing."""
        return self.figure

    # How it loosens.

    def looser(self, limits: Limits) -> float | None:
        """The value at which to try what the limit costs; None if it is not one number."""
        allowed = limits.value(self.key)
        return float(f"{self.loosened(allowed):.3g}") if isinstance(allowed, int | float) else None

    def loosened(self, allowed: float) -> float:
        return 0.75 * allowed if self.at_least else 2 * allowed

    def met_by(self, breach: Breach) -> float:
        """A round limit that the design keeps."""
        if self.at_least:
            return rounded(max(breach.value, _LEAST_FIGURE) / ROOM, up=False)
        return rounded(ROOM * breach.value, up=True)

    def advice(self, breach: Breach, problem: Problem) -> list[str]:
        """The changes to the study with which the design would keep it."""
        source = "the default is" if self.allowed(problem.spec.limits) is None else "now"
        now = quantity(problem.limits.value(self.key))
        return [f"`limits.{self.key}` = {quantity(self.met_by(breach))} ({source} {now})"]

    def holds_back(self, design: CandidateResult, problem: Problem) -> bool:
        """Whether the design sits at it."""
        value = self.value(design)
        return value is not None and abs(float(self._usage(np.array(value), problem.limits)) - 1) < 1 - Limit.binding

    # Its words.

    limit_words = "limit"

    @property
    def figure(self) -> str:
        """The key under which a design's figure stands in the results."""
        return self.key

    def value(self, design: CandidateResult) -> float | None:
        return getattr(design, self.figure, None)

    @property
    def relation(self) -> str:
        return "≥" if self.at_least else "≤"

    @property
    def label(self) -> str:
        """Before a number."""
        return f"{self.words} ({self.unit})" if self.unit else self.words

    @property
    def heading(self) -> str:
        return self.label[0].upper() + self.label[1:]
