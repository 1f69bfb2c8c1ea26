"""The searches as an Optuna journal: one study for each strategy, for `optuna studies` or a dashboard to open."""

from collections.abc import Iterator
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
from optuna.storages.journal import BaseJournalBackend, JournalFileBackend, JournalFileOpenLock, JournalStorage
from optuna.trial import FrozenTrial, TrialState

from tuner.judge.document import Trial
from tuner.strategies.search.optuna_log import create_study_quietly

_FILE = "optuna.log"


class _InMemory(BaseJournalBackend):
    """Optuna's file backend would lock the file and wait for the disk at every trial."""

    def __init__(self) -> None:
        self.logs: list[dict[str, Any]] = []

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.logs += logs

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        return self.logs[log_number_from:]


def _by_study(trials_by_strategy: dict[str, list[Trial]]) -> dict[str, list[Trial]]:
    studies: dict[str, list[Trial]] = {}
    for strategy, trials in trials_by_strategy.items():
        for trial in trials:
            name = f"{strategy}/other-{trial.search}" if trial.search else strategy
            studies.setdefault(name, []).append(trial)
    return studies


def _distribution(values: list[Any]) -> BaseDistribution:
    """Just wide enough for the values, and logarithmic where it can be."""
    if isinstance(values[0], str):
        return CategoricalDistribution(sorted(set(values)))
    return FloatDistribution(min(values), max(values), log=min(values) > 0)


def _as_optunas(trials: list[Trial]) -> Iterator[FrozenTrial]:
    seen: dict[str, list[Any]] = {}
    for trial in trials:
        for knob, value in trial.settings.items():
            seen.setdefault(knob, []).append(value)
    distributions = {knob: _distribution(values) for knob, values in seen.items()}
    for trial in trials:
        yield optuna.create_trial(
            # A trial outside the limits counts as pruned, so that Optuna's best trial is always one that may be used.
            state=TrialState.COMPLETE if trial.excess == 0 and trial.cost < inf else TrialState.PRUNED,
            value=trial.cost if trial.cost < inf else None,
            params=trial.settings,
            distributions={knob: distributions[knob] for knob in trial.settings},
            user_attrs={"excess": trial.excess if trial.excess < inf else None},
        )


def journal_files(trials: dict[str, list[Trial]]) -> Iterator[tuple[str, str]]:
    if not trials:
        return
    journal = _InMemory()
    storage = JournalStorage(journal)
    for name, tried in _by_study(trials).items():
        create_study_quietly(storage=storage, study_name=name).add_trials(_as_optunas(tried))
    with TemporaryDirectory() as folder:
        path = str(Path(folder, _FILE))
        JournalFileBackend(path, JournalFileOpenLock(path)).append_logs(journal.logs)
        text = Path(path).read_text(encoding="utf-8")
    yield _FILE, text
