"""One controller of a finished run, as settings to type in or as code to run."""

from tuner.controllers.pid_sheet import Style
from tuner.present.export.formats import FORMATS, Export, export
from tuner.present.export.saving import save

__all__ = ["FORMATS", "Export", "Style", "export", "save"]
