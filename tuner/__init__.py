"""Tune and compare PID, fuzzy and state-feedback controllers on one plant, under the same robustness limits."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tuner import identify
    from tuner.api import Candidate, Result, load_result, run
    from tuner.controllers import PID
    from tuner.controllers.fuzzy import from_skfuzzy, read_fis
    from tuner.errors import InputError, TunerError
    from tuner.estimate.fitting import fit
    from tuner.models import from_control
    from tuner.study import Study, load_study

__all__ = [
    "PID",
    "Candidate",
    "InputError",
    "Result",
    "Study",
    "TunerError",
    "fit",
    "from_control",
    "from_skfuzzy",
    "identify",
    "load_result",
    "load_study",
    "read_fis",
    "run",
]

# Imported at first use, so that the command starts at once.
_MODULES = {
    "controllers": ("PID",),
    "errors": ("InputError", "TunerError"),
    "estimate.fitting": ("fit",),
    "controllers.fuzzy": ("from_skfuzzy", "read_fis"),
    "models": ("from_control",),
    "api": ("Candidate", "Result", "load_result", "run"),
    "study": ("Study", "load_study"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"tuner.{module}"), name)
    if name == "identify":
        return import_module("tuner.identify")
    if name == "__version__":
        return import_module("importlib.metadata").version("looptuner")
    raise AttributeError(f"module 'tuner' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
