"""What a limit of your own needs. docs/architecture.md has an example."""

from tuner.judge.limits import LIMITS, Limit

__all__ = ["LIMITS", "Limit"]
