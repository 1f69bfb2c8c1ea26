"""Running a study, and what comes of it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from itertools import chain
from pathlib import Path
from typing import Any

from tuner.arrays import Floats
from tuner.controllers import Controller, Deployment
from tuner.errors import InputError, naming, unknown
from tuner.results.document import Run
from tuner.results.folder import data_files, read_folder, write_folder
from tuner.results.journal import journal_files
from tuner.running.plan import choose
from tuner.running.runner import Progress, run_problem
from tuner.spec.schema import PlantSpec
from tuner.spelling import for_printing
from tuner.study import Study, signal_names


@dataclass(frozen=True)
class Candidate:
    """One row of the ranking. `str(candidate)` gives its settings, with their form and units."""

    name: str
    kind: str
    family: str
    status: str
    """`ok`, `violates-limits`, `unstable`, `not-applicable` or `failed`; `reason` says why."""
    reason: str
    cost: float | None
    ms: float | None
    mt: float | None
    noise_gain: float | None
    _run: Run = field(repr=False, compare=False)

    @property
    def record(self) -> dict[str, Any]:
        """All that results.json holds on it."""
        return self._run.candidate(self.name)

    @property
    def _deployment(self) -> Deployment:
        if self.record["controller"] is None:
            raise InputError(f"{self.name} has no controller. {self.reason}")
        return Deployment.from_json(self.record["controller"])

    @property
    def controller(self) -> Controller:
        """As `Study.cost` takes it; for the PID family, a `PID`."""
        return self._deployment.controller

    def to_control(self, *, feedback_only: bool = False) -> Any:
        """As a sampled python-control system from [r; y] to u, in deviations from rest and without limits.

        `feedback_only` gives K of u = −K·y instead. For a fuzzy controller this is its linear estimate.
        """
        import control

        deployment = self._deployment
        p = len(deployment.outputs)
        names = signal_names(deployment.outputs, "r_") + signal_names(deployment.sensors)
        a, b, c, d = deployment.linear
        if feedback_only:
            b, d, names = -b[:, p:], -d[:, p:], names[p:]
        return control.ss(a, b, c, d, deployment.sample_time, inputs=names, outputs=signal_names(deployment.inputs))

    def trace(self, scenario: str) -> dict[str, Floats]:
        """The columns of its run through a scenario: `time`, `r.<output>`, `y.<output>`, `u.<input>`, `x.<state>`."""
        runs = self._run.traces.get(self.name, {})
        if scenario not in runs:
            raise InputError(f"{self.name}: {unknown('scenario', scenario, runs)}")
        return dict(zip(self._run.columns, runs[scenario].T, strict=True))

    def __str__(self) -> str:
        head = f"{self.name} ({self.status}): {self.reason}"
        if self.record["controller"] is None:
            return for_printing(head)
        settings = self._deployment.settings(PlantSpec.model_validate(self._run.document["study"]["plant"]))
        return for_printing(f"{head}\n{settings}")

    def __repr__(self) -> str:
        shown = ", ".join(f"{item.name}={getattr(self, item.name)!r}" for item in fields(self) if item.repr)
        return for_printing(f"Candidate({shown})")


class Result:
    """The candidates of a run, best first. `result["name"]` picks one, and `str(result)` gives the verdict."""

    def __init__(self, run: Run, loaded: bool = False) -> None:
        self._run, self._loaded = run, loaded
        keys = ("name", "kind", "family", "status", "reason", "cost", "ms", "mt", "noise_gain")
        records = run.document["candidates"]
        self.candidates = [Candidate(**{key: record[key] for key in keys}, _run=run) for record in records]

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self.candidates)

    def __getitem__(self, name: str) -> Candidate:
        return self.candidates[list(self.document["candidates"]).index(self._run.candidate(name))]

    @property
    def best(self) -> Candidate | None:
        """The recommended candidate; None where no design is stable and within the limits."""
        name = self.document["verdict"]["recommended"]
        return None if name is None else self[name]

    @property
    def document(self) -> dict[str, Any]:
        """All that results.json holds."""
        return self._run.document

    def save(self, folder: str | Path) -> None:
        """Write the report, results.json and the traces. Until all are ready, an earlier report stays as it was."""
        from tuner.report import report_files

        files = chain(journal_files(self._run), report_files(self._run), data_files(self._run))
        write_folder(Path(folder), files, whole_run=not self._loaded)

    def __str__(self) -> str:
        verdict = self.document["verdict"]
        sentences = [verdict["headline"], *verdict["reasons"], *verdict["risks"], *verdict["checks"]]
        return for_printing("\n".join([*sentences, *(["", str(self.best)] if self.best else [])]))


def run(
    study: Study,
    *,
    only: Iterable[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoints: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Tune and judge the study's strategies, or `only` those with these names or kinds.

    `workers` local processes do the work (default: one a core), or the Dask cluster at the `scheduler` address; the
    results are the same. Finished strategies are saved under the folder `checkpoints`, and `resume` goes on from
    there. `progress(done, total, name)` is called as each finishes.
    """
    if not isinstance(study, Study):
        raise InputError("run: give a study, from tuner.load_study(...) or tuner.from_control(...).")
    if workers is not None and workers < 1:
        raise InputError(f"--workers: give 1 or more, not {workers}.")
    if resume and checkpoints is None:
        raise InputError("run: to resume, give the folder of the `checkpoints`.")
    names = [only] if isinstance(only, str) else None if only is None else list(only)
    with naming(study._source):
        finished = run_problem(
            study._problem,
            choose(study._problem.spec, names),
            workers=workers,
            scheduler=scheduler,
            out=None if checkpoints is None else Path(checkpoints),
            resume=resume,
            progress=progress,
        )
    return Result(finished)


def load_result(folder: str | Path) -> Result:
    """A run that was saved."""
    return Result(read_folder(Path(folder)), loaded=True)
