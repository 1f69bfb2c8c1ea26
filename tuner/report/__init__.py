"""The report."""

from collections.abc import Iterator

from tuner.results.document import Run


def report_files(run: Run) -> Iterator[tuple[str, str | bytes]]:
    yield "report.md", run.document["verdict"]["headline"]
