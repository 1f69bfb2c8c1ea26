"""A filter ahead of any controller's set points."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.controllers.composite import Composite
from tuner.controllers.law import LawWriter, lead_lag
from tuner.controllers.layout import Gain, Part


@dataclass(frozen=True, eq=False)
class Prefiltered(Composite):
    """`main` follows each set point after (lead·s + 1)/(lag·s + 1)."""

    main: Annotated[Controller, Part]
    lead: Annotated[Floats, Gain("NY", "The set point passes (LEAD s + 1)/(LAG s + 1).")]
    lag: Annotated[Floats, Gain("NY", nonnegative=True)]

    type: ClassVar[str] = "prefiltered"

    def validate(self) -> None:
        if not self.lead.shape[-1:] == self.lag.shape[-1:] == self.shape[1:]:
            raise ValueError("give one lead and one lag for each output")

    @property
    def takeover_advice(self) -> str:
        own = "To take over away from the operating point, stay in manual until its filters have settled."
        return " ".join(dict.fromkeys(filter(None, (own, super().takeover_advice))))

    def define(self, law: LawWriter) -> None:
        law.explain("The main part follows the set point after its filter.")
        target = lead_lag(law, law.r, law.gain("lead"), law.gain("lag"))
        law.send(law.include("main", r=target))
