"""Two controllers that drive the same inputs."""

from dataclasses import dataclass
from math import inf
from typing import Annotated, ClassVar

import numpy as np

from objectives.robustness import integrators
from tuner.controllers.base import Controller
from tuner.controllers.composite import Composite
from tuner.controllers.law import LawWriter, filled
from tuner.controllers.layout import Part


@dataclass(frozen=True, eq=False)
class Sum(Composite):
    """u = main + added. `main` gets the room that `added` leaves within the limits, so its anti-windup serves both.

    `added`, such as a feedforward, sees no limits and takes no part in a transfer. It must have no integral action.
    """

    main: Annotated[Controller, Part]
    added: Annotated[Controller, Part]

    type: ClassVar[str] = "sum"

    def validate(self) -> None:
        if self.main.shape != self.added.shape:
            raise ValueError(f"its parts are for plants of the shapes {self.main.shape} and {self.added.shape}")
        if {self.main.extra_sensors, self.added.extra_sensors} - {(), self.extra_sensors}:
            raise ValueError("its parts read different states")

    @property
    def defect(self) -> str | None:
        # An integrator's pole is at 1 whatever the sample time.
        poles = np.linalg.eigvals(self.added.batched().linear(sample_time=1.0).a)
        if integrators(poles):
            return "The added part of the sum has integral action, which would wind up; give it to the main part."
        return super().defect

    def define(self, law: LawWriter) -> None:
        law.explain("u = main + added. The main part works within the room that the added part leaves.")
        inputs = law.last.axis
        last_added = law.memory("last_added", inputs, "the added part's share of the inputs a sample ago")
        no_limits = {"low": filled(inputs, -inf), "high": filled(inputs, inf)}
        added = law.include("added", follows_manual=False, last=last_added, **no_limits)
        with law.after_manual():
            law.set(last_added, added, "Bumpless: the main part takes up all but the added part's present share.")
        main = law.include("main", last=law.last - last_added, low=law.low - added, high=law.high - added)
        law.set(last_added, added)
        law.send(main + added)
