"""Finished jobs, saved as they come, so that a stopped run can go on."""

import hashlib
import io
import json
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.files import write_atomic
from tuner.judge.document import FORMAT, CandidateResult, DamageError, JsonModel, Status, Trial
from tuner.judge.document.consistency import check_candidate
from tuner.plants.spec.schema import StudySpec
from tuner.runs.jobs import Job, JobResult, judge_again
from tuner.runs.migrations import as_first_released, with_blocks_as_saved
from tuner.runs.results.folder import PRIVATE

_JUDGE = 4
"""Raised whenever the judge's rules or figures change. Designs saved under another judge are judged again."""
_UNREADABLE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


class StudyChangedError(InputError):
    """The checkpoints are of another study, or of another seed."""


class _Head(JsonModel):
    """All of a checkpoint but its traces, which follow as numbered arrays."""

    format: int
    judge: int = 1
    candidates: list[CandidateResult]
    trials: list[Trial]
    traces: list[tuple[str, str]]
    """The candidate and the scenario of each array."""


def _text(spec: StudySpec) -> str:
    """Keys left at their defaults stay out, so that a later release with more keys finds the same fingerprint."""
    return spec.model_dump_json(exclude_defaults=True, exclude={"tradeoff", "sweep"})


def fingerprint(spec: StudySpec) -> str:
    """It changes with anything in the study, and with the judge."""
    return hashlib.sha256(f"{_JUDGE} {spec.model_dump_json(exclude_defaults=True)}".encode()).hexdigest()


def _folder(out: Path, spec: StudySpec) -> Path:
    return out / PRIVATE / f"resume-{hashlib.sha256(_text(spec).encode()).hexdigest()[:16]}"


def _is_of_first_release(folder: Path) -> bool:
    """Its checkpoints do not say which judge they met."""
    for path in folder.glob("*.npz"):
        with suppress(*_UNREADABLE), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if "judge" not in json.loads(archive["head"].tobytes()):
                return True
    return False


def _holds_part_of(folder: Path, spec: StudySpec) -> bool:
    """Whether its run was of this study, perhaps with fewer strategies, as an earlier standard comparison had."""
    wanted = json.loads(_text(spec))
    try:
        saved = dict(json.loads((folder / "study.json").read_bytes()))
        has_no_others = all(strategy in wanted["strategy"] for strategy in saved["strategy"])
        return has_no_others and saved | {"strategy": wanted["strategy"]} == wanted
    except (*_UNREADABLE, TypeError):
        return False


class Checkpoints:
    """One folder for each version of the study, and in it one NumPy archive for each job. Nothing is pickled."""

    def __init__(self, out: Path, spec: StudySpec, resume: bool) -> None:
        self.folder = _folder(out, spec)
        self._spec = spec
        self._resume = resume
        self._others = [folder for folder in self.folder.parent.glob("resume-*") if folder != self.folder]
        self._earlier = list(self._earlier_runs()) if resume else []
        if resume and self._others and not self.folder.is_dir() and not self._earlier:
            raise StudyChangedError(
                f"--resume: the study or its seed has changed since the run in {out}; undo the change, or leave out "
                "--resume to start again."
            )
        try:
            write_atomic(self.folder / "study.json", _text(spec))
        except OSError as error:
            if isinstance(error, PermissionError | NotADirectoryError | FileExistsError):
                raise InputError(f"--out: cannot write in {out} ({error.strerror}); choose another folder.") from None
            raise
        (self.folder / "finished").unlink(missing_ok=True)

    def _earlier_runs(self) -> Iterator[tuple[Path, StudySpec]]:
        """Other folders with jobs of this study, each with the study as it was written then."""
        as_first = as_first_released(self._spec)
        for folder in sorted(self._others):
            spec = self._spec
            with suppress(*_UNREADABLE):
                spec = with_blocks_as_saved(spec, StudySpec.model_validate_json((folder / "study.json").read_bytes()))
            if _holds_part_of(folder, spec):
                yield folder, spec
            elif _holds_part_of(folder, as_first) and _is_of_first_release(folder):
                yield folder, as_first

    def _path(self, job: Job) -> Path:
        """Where it was saved: by this run, or else by an earlier one."""
        own = self.folder / f"{job.key}.npz"
        paths = [own]
        for folder, spec in self._earlier:
            strategy = next((item for item in spec.strategy if item.label == job.spec.label), job.spec)
            as_saved = job if job.brief else Job.of(spec, strategy)
            paths.append(folder / f"{as_saved.key}.npz")
        return next((path for path in paths if path.exists()), own)

    def _read(self, path: Path) -> tuple[_Head, list[Floats]]:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            head = _Head.from_json(json.loads(archive["head"].tobytes()))
            traces = [archive[f"arr_{number}"] for number in range(len(head.traces))]
        for position, candidate in enumerate(head.candidates):
            check_candidate(("candidates", position), candidate, self._spec)
        runs = [(candidate.name, scenario) for candidate in head.candidates for scenario in candidate.scenarios]
        if not head.candidates or sorted(head.traces) != sorted(runs):
            raise DamageError(["traces"], "there should be one for each candidate in each scenario")
        return head, traces

    def load(self, job: Job) -> JobResult | None:
        """None where the job must be done: it was not saved, it failed, or its file is damaged."""
        if not self._resume:
            return None
        path = self._path(job)
        try:
            head, traces = self._read(path)
        except _UNREADABLE:
            return None
        if head.format > FORMAT or any(candidate.status == Status.FAILED for candidate in head.candidates):
            return None
        outcome = JobResult(head.candidates, trials=head.trials)
        for (name, scenario), trace in zip(head.traces, traces, strict=True):
            outcome.traces.setdefault(name, {})[scenario] = trace
        if head.judge != _JUDGE:
            outcome = judge_again(job, outcome)
        if head.judge != _JUDGE or path.parent != self.folder:
            self.save(job, outcome)
        return outcome

    def save(self, job: Job, outcome: JobResult) -> None:
        traces = {(name, scenario): trace for name, runs in outcome.traces.items() for scenario, trace in runs.items()}
        head = _Head(
            format=FORMAT, judge=_JUDGE, candidates=outcome.candidates, trials=outcome.trials, traces=list(traces)
        )
        text = json.dumps(head.to_json())
        archive = io.BytesIO()
        np.savez(archive, *traces.values(), head=np.frombuffer(text.encode(), np.uint8))
        write_atomic(self.folder / f"{job.key}.npz", archive.getvalue())

    def finish(self) -> None:
        """Drop what earlier runs here saved, if they finished. One that was stopped can still be resumed."""
        write_atomic(self.folder / "finished", "")
        for folder in self._others:
            with suppress(OSError):
                if (folder / "finished").is_file() and not folder.is_symlink():
                    for path in folder.iterdir():
                        if re.fullmatch(r"[0-9a-f]{24}\.npz|study\.json|finished", path.name):
                            path.unlink()
                    folder.rmdir()
