"""The studies of a batch in order of urgency, as JSON, a table and a page."""

import csv
import io
import json
import re
from collections.abc import Iterable
from itertools import count
from math import inf
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from tuner.cli.batch.entry import Advice, Entry, Finish
from tuner.cli.batch.naming import PAGE, RECORD, TABLE
from tuner.cli.batch.page import page
from tuner.errors import InputError
from tuner.files import read_text
from tuner.judge.document import FORMAT, Status
from tuner.runs.results.folder import write_folder
from tuner.text import visible

_LARGEST_RECORD = 500_000_000
"""Bytes. A larger file is refused unread."""
_COLUMNS = (
    *("study", "title", "advice", "status", "improvement", "recommended", "cost", "ms_worst"),
    *("current", "current_status", "current_cost", "current_ms_worst", "best_pid", "best_pid_improvement"),
    *("note", "risks", "failed_strategies", "error", "source", "folder"),
)
_FORMULA_START = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[=+\-@＝＋－＠])""")
"""Where a spreadsheet would start to calculate. In some languages it splits a row at semicolons."""


def _urgency(entry: Entry) -> tuple[object, ...]:
    """Costs of different studies cannot be compared, but the shares of them that are saved can."""
    unstable = entry.current_status == Status.UNSTABLE
    saving = -inf if entry.improvement is None else entry.improvement
    return list(Advice).index(entry.advice), not unstable, -saving, list(Finish).index(entry.status), entry.study


def _cell(value: object) -> object:
    if isinstance(value, list | dict):
        value = (" " if isinstance(value, list) else ", ").join(value)
    return _FORMULA_START.sub("'", visible(value)) if isinstance(value, str) else value


class Summary(BaseModel):
    format: int = FORMAT
    error: str | None = None
    """Why the whole run stopped, if it did. Only standard output has it."""
    studies: list[Entry]

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> Self:
        return cls(studies=sorted(entries, key=_urgency))

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / RECORD
        text = read_text(path, _LARGEST_RECORD)
        try:
            summary = cls.model_validate(json.loads(text))
            if all(entry.study == Path(entry.study).name != ".." for entry in summary.studies):
                return summary
        except (ValueError, RecursionError):
            pass
        raise InputError(f"{path}: damaged, or not a looptuner summary; run the studies again, with --resume.")

    def as_json(self) -> str:
        return json.dumps(self.model_dump(), indent=1, allow_nan=False)

    def as_csv(self) -> str:
        """It starts with a byte-order mark, without which Excel does not read it as UTF-8."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(["rank", *_COLUMNS])
        ranks = count(1)
        for entry in self.studies:
            rank = None if entry.advice == Advice.NEEDS_TEST else next(ranks)
            writer.writerow([rank, *(_cell(getattr(entry, column)) for column in _COLUMNS)])
        return "\ufeff" + text.getvalue()

    def save(self, folder: Path) -> None:
        files = [(PAGE, page(self.studies)), (TABLE, self.as_csv()), (RECORD, self.as_json() + "\n")]
        write_folder(folder, files, whole_run=False)
