"""Paths outside the loop, such as a feedforward, which a search puts around every candidate of any strategy."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np

from tuner.controllers import Controller
from tuner.judge.screen import Equip
from tuner.plants.spec.schema import Limits
from tuner.strategies.search.descent import Build
from tuner.strategies.search.knobs import Knob, Settings


class OuterPaths(Protocol):
    @property
    def knobs(self) -> Mapping[str, Knob]:
        """They stay at their starts while a strategy looks for its own start, and join its last search."""

    def around(self, feedback: Controller, settings: Settings) -> Controller: ...

    def under(self, limits: Limits) -> AbstractContextManager[bool]:
        """Meanwhile, what was tuned beforehand is as it would be under these limits. It says whether that differs."""


def at_their_starts(paths: OuterPaths) -> Equip:
    def equip(controller: Controller) -> Controller:
        if controller.feedback is not controller:
            return controller
        return paths.around(controller, {name: np.asarray(knob.start) for name, knob in paths.knobs.items()})

    return equip


def joined(paths: OuterPaths | None, knobs: Mapping[str, Knob], build: Build) -> tuple[Mapping[str, Knob], Build]:
    """A search of the feedback and the paths together. It is returned as it came if there is nothing to add."""
    if paths is None or paths.knobs.keys() <= knobs.keys():
        return knobs, build
    return {**knobs, **paths.knobs}, lambda settings: paths.around(
        build({name: settings[name] for name in knobs}), settings
    )
