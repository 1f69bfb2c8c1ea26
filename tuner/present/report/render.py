"""The blocks of a report as files."""

import base64
import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from markupsafe import Markup

from tuner.present.report.blocks import Block, Chart, Fold, Opening, Panel, Section
from tuner.present.report.ranges import thinned
from tuner.present.report.templating import asset, template
from tuner.present.report.view import View

_POINTS = 150_000
"""In all lines together; each takes about 12 bytes."""
_FEWEST_IN_A_LINE = 40
_MOST_IN_A_LINE = 1_000
"""The bounds on one line's share of those points."""
_MOST_LINES = 2_500
"""Past this, only the designs that show at first are drawn."""


def _charts(blocks: Iterable[Block]) -> Iterator[Chart]:
    for block in blocks:
        if isinstance(block, Chart):
            yield block
        elif isinstance(block, Fold):
            yield from _charts(block.blocks)


def _path(place: int, chart: Chart) -> str:
    words = "-".join(re.findall("[a-z0-9]+", chart.title.lower()))[:40].strip("-")
    return f"figures/{place:02}-{words}.svg"


def render(view: View, opening: Opening, sections: list[Section]) -> Iterator[tuple[str, str]]:
    from tuner.present.report.sheets import draw_sheet

    charts = list(_charts(block for section in sections for block in section.blocks))
    lines = [line for chart in charts for panel in chart.panels for line in panel.lines]
    crowded = len(lines) > _MOST_LINES
    share = _POINTS // max(sum(line.pen.shown or not crowded for line in lines), 1)

    def to_draw(panel: Panel) -> Panel:
        kept = [line for line in panel.lines if line.pen.shown or not crowded]
        return thinned(replace(panel, lines=kept), min(max(share, _FEWEST_IN_A_LINE), _MOST_IN_A_LINE))

    paths, sheets = {}, {}
    for place, chart in enumerate(charts, 1):
        paths[chart] = _path(place, chart)
        sheets[chart] = draw_sheet(replace(chart, panels=list(map(to_draw, chart.panels))), paths[chart])
        yield paths[chart], sheets[chart].file
    shared = {"title": view.title, "opening": opening, "sections": sections, "paths": paths, "sheets": sheets}
    yield "report.md", template("report.md.j2").render(shared)
    script = asset("report.js")
    yield (
        "report.html",
        template("report.html.j2").render(
            shared,
            pens=[pen for pen in view.pens.values() if charts and (pen.shown or not crowded)],
            crowded=crowded,
            style=asset("report.css"),
            script=script,
            script_digest=Markup(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
        ),
    )
