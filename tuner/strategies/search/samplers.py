"""Which Optuna sampler searches, and for how many trials."""

import hashlib
import pickle
import secrets
import warnings
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from tuner.errors import InputError
from tuner.plants.spec.sampler_options import SAMPLERS, SearchSpec

_POPULATION = 16
_SMALLEST_POPULATION = 6
_LEAST_GENERATIONS = 20
"""With few trials, CMA-ES gains more from many small generations than from a few large ones."""
_BATCH = 8
"""For the other samplers, which learn from every trial, but not from those of the same batch."""
_TRIALS_A_KNOB, _FEWEST_TRIALS, _MOST_TRIALS = 160, 480, 1280
_TRIALS_OF_OTHER_SAMPLERS = 300
"""TPE's work for a trial grows with the number before it."""


@dataclass(frozen=True)
class OwnSampler:
    """A sampler object of the user's. Each search takes a copy, so no search depends on another, or on its worker."""

    fingerprint: str
    """Equal only for samplers in the same state."""
    sampler: Any = field(compare=False)

    @classmethod
    def of(cls, sampler: Any) -> "OwnSampler":
        import optuna

        if not isinstance(sampler, optuna.samplers.BaseSampler):
            raise InputError(
                "run: sampler must be a sampler object, such as optuna.samplers.TPESampler(seed=0), "
                f"not {sampler!r:.60}. "
                'To give a name, load the study with search={"sampler": "tpe"}.'
            )
        try:
            copy = deepcopy(sampler)
        except Exception as error:
            raise InputError(
                f"run: each search needs its own copy of the sampler, and it cannot be copied ({error}); "
                "keep files and locks outside it."
            ) from None
        try:
            state = pickle.dumps(copy)
        except Exception:  # It cannot be told from another, so no checkpoint may pass for its work.
            state = secrets.token_bytes()
        return cls(hashlib.sha256(state).hexdigest(), copy)


@dataclass(frozen=True)
class Sampling:
    """By default CMA-ES, which stops once the cost has settled."""

    spec: SearchSpec = field(default_factory=SearchSpec)
    own: OwnSampler | None = None
    """It takes the place of the sampler that `spec` names."""

    @property
    def name(self) -> str:
        """Of the sampler's class."""
        return type(self.own.sampler).__name__ if self.own else SAMPLERS[self.spec.sampler]

    @property
    def evolves(self) -> bool:
        """Whether it is CMA-ES, which starts in the middle of its box and compares only trials of one generation."""
        return self.name == SAMPLERS["cmaes"]

    def budget(self, knobs: int) -> int:
        """The most trials for this many knobs."""
        by_size = min(max(_TRIALS_A_KNOB * knobs, _FEWEST_TRIALS), _MOST_TRIALS)
        return self.spec.trials or (by_size if self.evolves else _TRIALS_OF_OTHER_SAMPLERS)

    def batch(self, budget: int) -> int:
        """How many trials are asked for at once."""
        population = min(max(budget // _LEAST_GENERATIONS, _SMALLEST_POPULATION), _POPULATION)
        return population if self.evolves and not self.own else _BATCH

    def sampler(self, batch: int, seed: int) -> Any:
        import optuna

        if self.own:
            return deepcopy(self.own.sampler)
        by_name: dict[str, dict[str, Any]] = {
            "cmaes": {"popsize": batch},
            "qmc": {"scramble": True},
            "nsgaii": {"population_size": 2 * batch},
        }
        with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
            return getattr(optuna.samplers, self.name)(seed=seed, **by_name.get(self.spec.sampler, {}))
