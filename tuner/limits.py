"""What a limit of your own needs. docs/architecture.md has an example."""

from tuner.assessment.limits import LIMITS, Limit

__all__ = ["LIMITS", "Limit"]
