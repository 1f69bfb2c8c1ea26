"""One loop's tuning, to and from the settings of the PID block that runs it. The law is `controllers.BlockPID`."""

from tuner.controllers.blocks.quantities import Tuning
from tuner.controllers.blocks.translation import Translator, Value
from tuner.controllers.blocks.wiring import NO_LIMIT, Installation, Loop

__all__ = ["NO_LIMIT", "Installation", "Loop", "Translator", "Tuning", "Value"]
