"""Searching a strategy's knobs for the lowest cost within the limits."""

from tuner.search.descent import Form, Found
from tuner.search.knobs import Knob, Settings
from tuner.search.search import Search

__all__ = ["Form", "Found", "Knob", "Search", "Settings"]
