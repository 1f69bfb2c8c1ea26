"""Testing a record for an actuator that does not follow its command: backlash and stiction."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import product

import numpy as np

from tuner.estimate.identification.form_search import FIRST_DRIFT, refit, with_drift
from tuner.estimate.identification.model import Estimate
from tuner.estimate.identification.model_forms import InitialState, ModelForm, Moves, Shape
from tuner.estimate.identification.regression import Regression, best, evidence

_FEWEST_MOVES = 4
_FEWEST_LEVELS = 3
"""Between two levels, lost motion looks like a lower gain."""
_WIDTHS = np.geomspace(0.015, 0.95, 40)
"""The grid, as shares of the command's whole swing."""
_FINE_WIDTHS = np.geomspace(0.04, 0.7, 120)
"""Each jump of a sticking valve starts from the last, so only a width within a few per cent fits at all."""
_OFFSETS = {"backlash": (0.0, -0.5, 0.5), "stiction": (0.0, -0.25, 0.25, -0.5, 0.5, -0.75, 0.75)}
"""Where the actuator may start against its command, as shares of the width."""
_NEUTRAL_LAGS = 20
"""A plain model's lag goes this many times into the record."""
_WORTH_A_SEARCH = 6.0
_CLEAR_EVIDENCE = 30.0
"""That a fault needs over the better of a sound actuator and a gain that changes with the level."""
_IN_RANGE = 5.0
"""A width is in the 95 % range while the evidence against it is below this."""
_STICTION_MARGIN = 0.1
"""The least, as a share. The misfit jumps about with the width, so a dip beside the deepest can be taken for it."""
_JITTER_SIGMAS = 8
"""Backlash within this many deviations of a measured input's jitter only filters that."""
_ZOOMS = (0.25, 0.1, 0.03)
"""How far each closer look reaches, as a share of the width."""
_ZOOM_WIDTHS = 9
_ZOOM_OFFSETS = 15
_HALVINGS = 5
_QUICK_STEPS = 5


class ValveFault(StrEnum):
    """Named and defined as the study file's keys are."""

    BACKLASH = "backlash"
    """The actuator stays within half the width of the command."""
    STICTION = "stiction"
    """The actuator stays until the command is more than the width away, and then jumps to it."""


@dataclass(frozen=True)
class Valve:
    """A fault of an actuator. The width is in the input's unit."""

    fault: ValveFault
    width: Estimate
    offset: float
    """Where it started against its command, as a share of the width."""

    def position(self, command: Moves, width: float | None = None) -> Moves:
        """What the actuator did, at its own width or another."""
        return _position(command, self.fault, self.width.value if width is None else width, self.offset)


def _position(command: Moves, fault: ValveFault, width: float, offset: float) -> Moves:
    start = position = offset * width
    positions = []
    for level in command.level.tolist():
        if fault is ValveFault.BACKLASH:
            position = min(max(position, level - width / 2), level + width / 2)
        elif abs(level - position) > width:
            position = level
        positions.append(position)
    moved = np.array(positions) - start
    kept = np.r_[True, np.diff(moved) != 0]
    return Moves(command.time[kept], moved[kept]) if kept.sum() > 1 else Moves(command.time[:2], np.zeros(2))


def _could_show(command: Moves) -> bool:
    directions = np.sign(command.jumps[1:])
    reverses = bool(np.any(directions[1:] != directions[:-1]))
    return reverses and len(directions) >= _FEWEST_MOVES and len(np.unique(command.level)) >= _FEWEST_LEVELS


def _edge(in_range: Callable[[float], bool], inside: float, direction: int, limit: float) -> float:
    """Where the widths that are in range end, going one way from one that is."""
    step = inside / 100
    while 0 < inside + direction * step < limit and in_range(inside + direction * step):
        inside += direction * step
        step *= 2
    outside = float(np.clip(inside + direction * step, 0, limit))
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if in_range(middle) else (inside, middle)
    return outside


class _Search:
    """The fits of one fault of one input, at any width."""

    def __init__(self, sound: Regression, index: int, fault: ValveFault) -> None:
        self.index = index
        self.fault = fault
        self.command = sound.record.inputs[index]
        self.width = self.command.size * float(_WIDTHS[0])
        self.offset = 0.0
        self.trial = sound

    def at(self, width: float, offset: float) -> Regression:
        return self.trial.driven_by(self.index, _position(self.command, self.fault, width, offset))

    def scan(self) -> None:
        """Move to the best place on the grid, with the shapes and the drift held."""
        places = [(self.width, self.offset), *product((self.command.size * _WIDTHS).tolist(), _OFFSETS[self.fault])]
        if self.fault is ValveFault.STICTION:
            places += product((self.command.size * _FINE_WIDTHS).tolist(), [self.offset])
        self.width, self.offset = min(places, key=lambda place: self.at(*place).misfit)
        self.trial = self.at(self.width, self.offset).refined(_QUICK_STEPS)

    def settle(self) -> None:
        """Refit the shapes, which the fault had bent, and close in on the width."""
        self.trial = with_drift(self.trial).refined()
        self.trial = best([self.trial, refit(self.trial, self.index, ModelForm.FOPDT)])
        self.scan()
        for reach in _ZOOMS:
            widths = self.width * (1 + reach * np.linspace(-1, 1, _ZOOM_WIDTHS))
            fits = {}
            for width in widths.tolist():
                offset = self._best_offset(width, reach)
                fits[width, offset] = self.at(width, offset).refined(_QUICK_STEPS)
            self.width, self.offset = min(fits, key=lambda place: fits[place].misfit)
            self.trial = with_drift(fits[self.width, self.offset]).refined()

    def _best_offset(self, width: float, reach: float) -> float:
        """Each jump of a sticking valve starts from the last, so its width and its start must be right together."""
        if self.fault is ValveFault.BACKLASH:
            return self.offset
        nearby = np.clip(self.offset + 2 * reach * np.linspace(-1, 1, _ZOOM_OFFSETS), -1, 1)
        offsets: list[float] = [self.offset, *nearby.tolist()]
        return min(offsets, key=lambda offset: self.at(width, offset).misfit)

    def valve(self) -> Valve:
        def in_range(width: float) -> bool:
            return evidence(self.trial, self.at(width, self.offset).refined(_QUICK_STEPS)) < _IN_RANGE

        low, high = (_edge(in_range, self.width, direction, self.command.size) for direction in (-1, 1))
        # A few steps only show that stiction lies between two of their sizes.
        middle = (low + high) / 2
        width = middle if self.fault is ValveFault.STICTION and in_range(middle) else self.width
        if self.fault is ValveFault.STICTION:
            low = min(low, (1 - _STICTION_MARGIN) * width)
            high = max(high, (1 + _STICTION_MARGIN) * width)
        return Valve(self.fault, Estimate(width, low, high), self.offset)


def find_valve(sound: Regression, curved: Regression, index: int, under_control: bool) -> Valve | None:
    """The fault of one input's actuator, if the record clearly shows one. Both fits have a drift.

    `curved` has a gain that changes with the level. That is far more common than a fault, and mimics one.
    """
    command = sound.record.inputs[index]
    if not _could_show(command):
        return None
    searches = [_Search(sound, index, fault) for fault in ValveFault]
    if under_control:
        # A loop that hunts on a sticking valve bends a linear fit beyond use, so a plain one is tried too.
        plain = Shape(ModelForm.FOPDT, 0.0, sound.record.span / _NEUTRAL_LAGS)
        neutral = replace(sound.changed(index, plain), start=InitialState.MOVING, drift=FIRST_DRIFT)
        searches.append(_Search(neutral, index, ValveFault.STICTION))
    for search in searches:
        search.scan()
    searches = [search for search in searches if evidence(search.trial, sound) > _WORTH_A_SEARCH]
    searches.sort(key=lambda search: search.trial.misfit)
    # Only the best start of each fault is followed up, and only if it is not far behind the other's.
    firsts = {search.fault: search for search in reversed(searches)}.values()
    searches = [each for each in firsts if evidence(each.trial, sound) > evidence(searches[0].trial, sound) / 4]
    for search in searches:
        search.settle()
    leader = min(searches, key=lambda search: search.trial.misfit, default=None)
    if leader is None or evidence(leader.trial, sound) < _CLEAR_EVIDENCE:
        return None
    # The jitter of a controller's output is a true command. That of an input in open loop is a sensor's.
    jitter = float(np.median(np.abs(np.diff(command.at(sound.record.time)))))
    if not under_control and leader.width < _JITTER_SIGMAS * jitter:
        return None
    return leader.valve() if evidence(leader.trial, curved) > _CLEAR_EVIDENCE else None
