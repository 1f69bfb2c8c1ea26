"""The searches as an Optuna journal: one study for each strategy, for `optuna studies` or a dashboard to open."""

import json
from collections.abc import Iterator
from math import inf
from typing import Any

from tuner.document import JsonObject, Trial
from tuner.search.optuna_log import create_study_quietly


def _log(trials_by_study: dict[str, list[Trial]]) -> list[JsonObject]:
    import optuna
    from optuna.storages.journal import BaseJournalBackend, JournalStorage

    entries: list[JsonObject] = []

    class InMemory(BaseJournalBackend):
        """Optuna's own file backend locks and syncs for every entry, which would take longer than the searches."""

        def read_logs(self, log_number_from: int) -> Any:
            return entries[log_number_from:]

        def append_logs(self, logs: list[JsonObject]) -> None:
            entries.extend(logs)

    storage = JournalStorage(InMemory())
    states = optuna.trial.TrialState
    for name, trials in trials_by_study.items():
        study = create_study_quietly(storage=storage, study_name=name)
        seen: dict[str, list[float]] = {}
        for trial in trials:
            for knob, value in trial.settings.items():
                seen.setdefault(knob, []).append(value)
        ranges: Any = {knob: optuna.distributions.FloatDistribution(min(v), max(v)) for knob, v in seen.items()}
        # A trial outside the limits counts as pruned, so that Optuna's best trial is always one that may be used.
        study.add_trials(
            optuna.create_trial(
                state=states.COMPLETE if trial.excess == 0 and trial.cost < inf else states.PRUNED,
                value=trial.cost if trial.cost < inf else None,
                params=trial.settings,
                distributions={knob: ranges[knob] for knob in trial.settings},
                user_attrs={"excess": trial.excess if trial.excess < inf else None},
            )
            for trial in trials
        )
    return entries


def journal_files(trials: dict[str, list[Trial]]) -> Iterator[tuple[str, str]]:
    if trials:
        yield "optuna.log", "".join(json.dumps(entry, separators=(",", ":")) + "\n" for entry in _log(trials))
