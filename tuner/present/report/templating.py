"""The templates, and how each kind of file escapes its text."""

import re
from functools import cache, lru_cache
from importlib.resources import files

import jinja2
from markupsafe import Markup

from tuner.present.report.blocks import Cell

_MARKUP = re.compile(r"[\\`*\[\]|~#$@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?i:(?<=www))\.|^[-+=](?!\d)")
_NUMBERED_ITEM = re.compile(r"^(\d+)([.)])(?=\s|$)")


@lru_cache(maxsize=4096)
def _without_markup(text: str) -> str:
    """As text that no Markdown reader takes for markup, a link or a formula."""
    text = _MARKUP.sub(lambda found: f"\\{found[0]}", " ".join(text.split()))
    text = _NUMBERED_ITEM.sub(lambda found: f"{found[1]}\\{found[2]}", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _markdown(value: object) -> str:
    return value if isinstance(value, Markup) else _without_markup(str(value))


def _markdown_row(cells: list[Cell]) -> Markup:
    texts = []
    for cell in cells:
        text = _without_markup(cell.text)
        if cell.mark in ("best", "over"):
            text = f"**{text}**"
        texts.append(f"{text} ({_without_markup(cell.note)})" if cell.note else text)
    return Markup(f"| {' | '.join(texts)} |")


def _fenced(lines: list[str]) -> Markup:
    text = "\n".join(" ".join(line.splitlines()) for line in lines)
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return Markup(f"{fence}text\n{text}\n{fence}")


@cache
def _environment(markdown: bool) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tuner.present.report"),
        autoescape=not markdown,
        finalize=_markdown if markdown else None,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "kind": lambda block: type(block).__name__,
        "fenced": _fenced,
        "markdown_row": _markdown_row,
    }
    return environment


def template(name: str) -> jinja2.Template:
    """One from the `templates` folder. It escapes what it is given: for Markdown if it is a .md.j2, else for HTML."""
    return _environment(name.endswith(".md.j2")).get_template(name)


def asset(name: str) -> Markup:
    """A style sheet or a script from that folder."""
    return Markup(files("tuner.present.report").joinpath("templates", name).read_text(encoding="utf-8"))
