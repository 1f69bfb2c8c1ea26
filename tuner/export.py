"""One controller of a finished run, as settings to type in or as code to run."""

from tuner.present.export import FORMATS, Export, Style, export, save

__all__ = ["FORMATS", "Export", "Style", "export", "save"]
