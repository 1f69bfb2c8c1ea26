"""An earlier name of `tuner.api`, for programs that import from it."""

from tuner.api import Candidate, Result, load_result, run

__all__ = ["Candidate", "Result", "load_result", "run"]
