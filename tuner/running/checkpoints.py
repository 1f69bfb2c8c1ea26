"""Finished jobs, saved as they come, so that a stopped run can go on."""

import hashlib
import io
import json
import re
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from tuner.errors import InputError
from tuner.files import write_atomic
from tuner.results.document import FORMAT
from tuner.results.folder import PRIVATE
from tuner.running.jobs import Job, Outcome, judge_again
from tuner.spec.schema import StudySpec

_JUDGE = 2
"""Raised whenever the rules for a design's status change. Designs saved under other rules are judged again."""


class Checkpoints:
    """One folder for each version of the study, and in it one NumPy archive for each job. Nothing is pickled."""

    def __init__(self, out: Path, spec: StudySpec, resume: bool) -> None:
        # Keys left at their defaults stay out, so that a later release with more keys finds the same fingerprint.
        text = spec.model_dump_json(exclude_defaults=True, exclude={"tradeoff", "sweep"})
        self.folder = out / PRIVATE / f"resume-{hashlib.sha256(text.encode()).hexdigest()[:16]}"
        self._resume = resume
        self._others = [folder for folder in self.folder.parent.glob("resume-*") if folder != self.folder]
        if resume and self._others and not self.folder.is_dir():
            raise InputError(
                f"--resume: the study or its seed has changed since the run in {out}; undo the change, or leave out "
                "--resume to start again."
            )
        try:
            write_atomic(self.folder / "study.json", text)
        except OSError as error:
            if isinstance(error, PermissionError | NotADirectoryError | FileExistsError):
                raise InputError(f"--out: cannot write in {out} ({error.strerror}); choose another folder.") from None
            raise
        (self.folder / "finished").unlink(missing_ok=True)

    def load(self, job: Job) -> Outcome | None:
        """None where the job must be done: it was not saved, it failed, or its file is damaged."""
        if self._resume:
            with (
                suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
                (self.folder / f"{job.key}.npz").open("rb") as file,
                np.load(file, allow_pickle=False) as archive,
            ):
                head = json.loads(archive["head"].tobytes())
                outcome = Outcome(head["candidates"], trials=head["trials"])
                for i, (candidate, scenario) in enumerate(head["traces"]):
                    outcome.traces.setdefault(candidate, {})[scenario] = archive[f"arr_{i}"]
                if head["format"] <= FORMAT and all(item["status"] != "failed" for item in outcome.candidates):
                    return outcome if head.get("judge") == _JUDGE else judge_again(job, outcome)
        return None

    def save(self, job: Job, outcome: Outcome) -> None:
        traces = {(name, key): trace for name, runs in outcome.traces.items() for key, trace in runs.items()}
        head: dict[str, object] = {"format": FORMAT, "judge": _JUDGE}
        head |= {"candidates": outcome.candidates, "trials": outcome.trials, "traces": list(traces)}
        archive = io.BytesIO()
        np.savez(archive, *traces.values(), head=np.frombuffer(json.dumps(head).encode(), np.uint8))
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
