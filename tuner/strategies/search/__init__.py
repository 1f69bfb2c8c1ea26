"""Searching a strategy's knobs for the lowest cost within the limits."""

from tuner.strategies.search.descent import Form, Found
from tuner.strategies.search.knobs import Knob, Settings
from tuner.strategies.search.search import Search

__all__ = ["Form", "Found", "Knob", "Search", "Settings"]
