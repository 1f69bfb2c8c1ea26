"""From a logged test to a model with dead time, and on to a study."""

from tuner.estimate.identification.result import Identification, identify

__all__ = ["Identification", "identify"]
