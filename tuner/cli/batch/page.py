"""The summary as one HTML file, in the style of the reports that it links to."""

from functools import cache
from importlib.resources import files
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from tuner.cli.batch import wording
from tuner.cli.batch.entry import Advice, Entry
from tuner.cli.batch.naming import TABLE
from tuner.text import quantity, visible


def _figure(value: float | None, digits: int = 4) -> str:
    return "–" if value is None else quantity(value, digits=digits)


def _link(entry: Entry) -> str | None:
    if entry.folder is None:
        return None
    return f"{quote(entry.study)}/{'report.html' if entry.report else 'results.json'}"


def _printable(value: object) -> object:
    return visible(value, keep="\n") if type(value) is str else value


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("tuner.cli.batch"),
        autoescape=True,
        finalize=_printable,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": _figure, "link": _link}
    style = files("tuner.present").joinpath("report", "templates", "report.css").read_text(encoding="utf-8")
    shared = {"style": Markup(style), "words": wording, "Advice": Advice, "table": TABLE}
    return environment.get_template("summary.html.j2", globals=shared)


def page(entries: list[Entry]) -> str:
    """The entries are ranked."""
    return _template().render(entries=entries, groups=wording.grouped(entries))
