"""Reading a logged test, as loggers, historians and spreadsheets really save it."""

from tuner.logs.log import Log, Signal, read_log
from tuner.logs.options import LogOptions

__all__ = ["Log", "LogOptions", "Signal", "read_log"]
