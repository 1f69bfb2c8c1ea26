"""The `[search]` table."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictInt

from tuner.errors import unknown
from tuner.plants.spec.fields import Table

SAMPLERS = {
    "cmaes": "CmaEsSampler",
    "tpe": "TPESampler",
    "random": "RandomSampler",
    "qmc": "QMCSampler",
    "nsgaii": "NSGAIISampler",
}
"""Optuna's class for each name."""
_OTHER_NAMES = {"cma": "cmaes", "sobol": "qmc", "nsga2": "nsgaii"}
_MOST_TRIALS = 10_000


def _sampler_name(given: Any) -> Any:
    """From "CMA-ES" or "CmaEsSampler" to "cmaes"."""
    if not isinstance(given, str):
        raise ValueError('give a name, such as "tpe"; a sampler object goes to tuner.run(study, sampler=...)')
    name = re.sub(r"[-_ ]", "", given.lower()).removeprefix("optuna.samplers.").removesuffix("sampler")
    name = _OTHER_NAMES.get(name, name)
    if name not in SAMPLERS:
        raise ValueError(unknown("sampler", given, SAMPLERS))
    return name


class SearchSpec(Table):
    sampler: Annotated[Literal["cmaes", "tpe", "random", "qmc", "nsgaii"], BeforeValidator(_sampler_name)] = "cmaes"
    """The Optuna sampler that searches every strategy's knobs. Its class's name, such as "TPESampler", serves too."""
    trials: Annotated[StrictInt, Field(ge=1, le=_MOST_TRIALS)] | None = None
    """How many designs each search tries. Default: 300; for `cmaes`, until the cost settles."""
