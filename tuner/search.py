"""What a strategy of your own tells a search."""

from tuner.strategies.search import Found, Knob, Search, Settings

__all__ = ["Found", "Knob", "Search", "Settings"]
