"""Reading a logged test, as loggers, historians and spreadsheets really save it."""

from tuner.estimate.logs.by_name import NamedLog, Wanted, read_named
from tuner.estimate.logs.log import Log, read_log
from tuner.estimate.logs.options import LogOptions
from tuner.estimate.logs.table import Signal

__all__ = ["Log", "LogOptions", "NamedLog", "Signal", "Wanted", "read_log", "read_named"]
