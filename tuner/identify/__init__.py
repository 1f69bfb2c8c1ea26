"""From a logged test to a model with dead time, and on to a study."""

from tuner.identify.result import identify

__all__ = ["identify"]
