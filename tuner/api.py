"""Running a study, and what comes of it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tuner.arrays import Floats
from tuner.controllers import Controller, Deployment
from tuner.controllers.fuzzy import to_skfuzzy
from tuner.controllers.fuzzy_base import fuzzy_loops
from tuner.errors import InputError, naming, unknown
from tuner.judge.document import DamageError, JsonObject, plain
from tuner.judge.document.consistency import checked_document
from tuner.runs.plan import choose
from tuner.runs.results.folder import Files, data_files, read_folder, write_folder
from tuner.runs.results.journal import journal_files
from tuner.runs.results.ladder import ladder_grid
from tuner.runs.results.run import Run
from tuner.runs.runner import Progress, run_problem
from tuner.spelling import for_printing
from tuner.strategies.search.samplers import OwnSampler
from tuner.study import Study, signal_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def _names(given: object) -> list[str] | None:
    """From one name or candidate, or from several."""
    if given is None:
        return None
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return list(dict.fromkeys(item.name if isinstance(item, Candidate) else str(item) for item in items))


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
    _result: Result = field(repr=False, compare=False)

    @property
    def record(self) -> JsonObject:
        """All that results.json holds on it."""
        records: dict[str, JsonObject] = {record["name"]: record for record in self._result.document["candidates"]}
        return records[self.name]

    @property
    def _run(self) -> Run:
        return self._result._run

    @property
    def _deployment(self) -> Deployment:
        deployment = self._run.document.candidate(self.name).controller
        if deployment is None:
            raise InputError(f"{self.name} has no controller. {self.reason}")
        return deployment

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
        names = signal_names(deployment.sensors)
        a, b, c, d = deployment.linear
        if feedback_only:
            set_points = len(deployment.outputs)
            b = -b[:, set_points:]
            d = -d[:, set_points:]
        else:
            names = signal_names(deployment.outputs, "r_") + names
        return control.ss(a, b, c, d, deployment.sample_time, inputs=names, outputs=signal_names(deployment.inputs))

    @property
    def scaling_factors(self) -> dict[str, dict[str, float]]:
        """Of a fuzzy design, by output: `ge`, `gi`, `gu` and so on. `str(candidate)` gives their equation and units."""
        loops = fuzzy_loops(self.controller)
        if loops is None:
            raise InputError(f"{self.name} has no fuzzy scaling factors; print the candidate to see its settings.")
        outputs = self._deployment.outputs
        return {
            outputs[output]: {name: float(values[loop]) for name, values in loops.factors.items()}
            for loop, output in enumerate(loops.loop_outputs)
        }

    def to_skfuzzy(self) -> Any:
        """A fuzzy design's system, which all its loops share, as a new `skfuzzy.control.ControlSystem`.

        As in a .fis file, the `scaling_factors`, the integral and the limits are outside it.
        """
        system = self.controller.fuzzy_system
        if system is None:
            raise InputError(f"{self.name} has no Mamdani or Sugeno system to convert; choose a fuzzy candidate.")
        return to_skfuzzy(system)

    @property
    def _traces(self) -> dict[str, Floats]:
        runs = self._run.traces.get(self.name)
        if not runs:
            has_controller = self._run.document.candidate(self.name).controller is not None
            cause = "They were not saved; run the study again." if has_controller else self.reason
            raise InputError(f"{self.name} has no traces. {cause}")
        return runs

    def trace(self, scenario: str) -> dict[str, Floats]:
        """The columns of its run through a scenario: `time`, `r.<output>`, `y.<output>`, `u.<input>`, `x.<state>`."""
        runs = self._traces
        if scenario not in runs:
            raise InputError(f"{self.name}: {unknown('scenario', str(scenario), runs)}")
        return dict(zip(self._run.columns, runs[scenario].T, strict=True))

    def to_frame(self, scenario: str | None = None) -> DataFrame:
        """Its `trace` through a scenario, indexed by time. With none named, every trace, by scenario and time."""
        from tuner.present.notebook.frames import trace_frame, traces_frame

        if scenario is None:
            return traces_frame({name: self.trace(name) for name in self._traces})
        return trace_frame(self.trace(scenario))

    def plot(self, scenario: str | Iterable[str] | None = None) -> Figure:
        """Its outputs and inputs as a Matplotlib figure: in these scenarios, or in as many as fit."""
        return self._result.plot(scenario, self.name)

    def _repr_html_(self) -> str:
        from tuner.present.notebook.cells import candidate_html

        return candidate_html(self._run, self.name)

    def __str__(self) -> str:
        head = f"{self.name} ({self.status}): {self.reason}"
        if self._run.document.candidate(self.name).controller is None:
            return for_printing(head)
        settings = self._deployment.settings(self._run.document.study.plant)
        return for_printing(f"{head}\n{settings}")

    def __repr__(self) -> str:
        shown = ", ".join(f"{item.name}={getattr(self, item.name)!r}" for item in fields(self) if item.repr)
        return for_printing(f"Candidate({shown})")


def run_files(run: Run, *, report: bool) -> Files:
    """All that goes into a run's folder."""
    drawn: Files = ()
    if report:
        from tuner.present.report import report_files

        drawn = report_files(run)
    return chain(journal_files(run.trials), drawn, data_files(run))


class Result:
    """The candidates of a run, best first. `result["name"]` picks one, and `str(result)` gives the verdict."""

    def __init__(self, run: Run, loaded: bool = False) -> None:
        self._typed = run
        self._loaded = loaded
        self._json: JsonObject | None = None
        """Made when `document` is first asked for. The caller may then change it."""
        self._unchanged: JsonObject | None = None
        """A copy of it that matches `_typed`."""
        self.candidates = [
            Candidate(
                name=item.name,
                kind=item.kind,
                family=item.family,
                status=item.status.value,
                reason=item.reason,
                cost=item.cost,
                ms=item.ms,
                mt=item.mt,
                noise_gain=item.noise_gain,
                _result=self,
            )
            for item in run.document.candidates
        ]

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self.candidates)

    def __len__(self) -> int:
        return len(self.candidates)

    def __contains__(self, item: object) -> bool:
        """Of a candidate, or of its name."""
        return any(item in (candidate.name, candidate) for candidate in self.candidates)

    def _ipython_key_completions_(self) -> list[str]:
        return [candidate.name for candidate in self.candidates]

    def __getitem__(self, name: str) -> Candidate:
        by_name = {candidate.name: candidate for candidate in self.candidates}
        if name not in by_name:
            raise InputError(unknown("candidate", str(name), by_name))
        return by_name[name]

    @property
    def best(self) -> Candidate | None:
        """The recommended candidate; None where no design is stable and within the limits."""
        name = self._run.document.verdict.recommended
        return None if name is None else self[name]

    @property
    def document(self) -> JsonObject:
        """All that results.json holds. Changes to it, such as another `title`, are printed and saved."""
        if self._json is None:
            self._json = self._typed.document.to_json()
            self._unchanged = self._typed.document.to_json()
        return self._json

    @property
    def _run(self) -> Run:
        """With whatever the caller has changed in `document`."""
        with suppress(ValueError):  # An array that was put in cannot be compared.
            if self._json == self._unchanged:
                return self._typed
        try:
            document = checked_document(plain(self._json))
        except DamageError as error:
            raise InputError(f"document: it cannot be used as it was changed ({error}); undo that change.") from None
        self._typed = replace(self._typed, document=document)
        self._unchanged = document.to_json()
        return self._typed

    def save(self, folder: str | Path, *, report: bool = True) -> None:
        """Write results.json, the traces and, if asked, the report. Until all are ready, earlier ones stay."""
        write_folder(Path(folder), run_files(self._run, report=report), whole_run=not self._loaded)

    def to_frame(self) -> DataFrame:
        """The ranking, best first and indexed by name. An unstable design's figures are NaN, as are unknown ones."""
        from tuner.present.notebook.frames import ranking_frame

        return ranking_frame(self._run.document)

    def plot(
        self,
        scenario: str | Iterable[str] | None = None,
        candidates: str | Candidate | Iterable[str | Candidate] | None = None,
    ) -> Figure:
        """The outputs and inputs as a Matplotlib figure, with a column of panels for each scenario.

        By default it has as many scenarios as fit, and the designs that the report opens with: the best of each
        family, and the current one. Unstable designs are left out, unless none is stable.
        """
        from tuner.present.notebook.responses import plot_responses

        return plot_responses(self._run, _names(scenario), _names(candidates))

    def _repr_html_(self) -> str:
        from tuner.present.notebook.cells import result_html

        return result_html(self._run)

    def __repr__(self) -> str:
        from tuner.present.notebook.cells import result_text

        return for_printing(result_text(self._run))

    def __str__(self) -> str:
        verdict = self._run.document.verdict
        lines = [verdict.headline, *verdict.reasons, *verdict.risks, *verdict.checks]
        if ladder := ladder_grid(verdict):
            lines += ["", str(ladder)]
        if self.best:
            lines += ["", str(self.best)]
        return for_printing("\n".join(lines))


def run(
    study: Study,
    *,
    only: Iterable[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoints: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
    sampler: Any = None,
) -> Result:
    """Tune and judge the study's strategies, or `only` those with these names or kinds.

    `workers` local processes do the work (default: one a core), or the Dask cluster at the `scheduler` address; the
    results are the same. Finished strategies are saved under the folder `checkpoints`, and `resume` goes on from
    there. `progress(done, total, name)` is called as each finishes.

    `sampler` is an Optuna sampler object, in place of the one in the study's `[search]` table. Each search works on
    a copy of it. Give it a seed for a run that repeats.
    """
    if not isinstance(study, Study):
        raise InputError("run: give a study, from tuner.load_study, tuner.from_control or a fit's to_study.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers: give 1 or more, not {workers}.")
    if resume and checkpoints is None:
        raise InputError("run: to resume, give the folder of the `checkpoints`.")
    if isinstance(only, str):
        only = [only]
    names = None if only is None else list(only)
    own_sampler = None if sampler is None else OwnSampler.of(sampler)
    with naming(study._source):
        finished = run_problem(
            study._problem,
            choose(study._problem.spec, names),
            workers=workers,
            scheduler=scheduler,
            out=None if checkpoints is None else Path(checkpoints),
            resume=resume,
            progress=progress,
            sampler=own_sampler,
        )
    return Result(finished)


def load_result(folder: str | Path) -> Result:
    """A run that was saved."""
    return Result(read_folder(Path(folder)), loaded=True)
