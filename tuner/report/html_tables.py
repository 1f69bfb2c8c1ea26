"""A table as HTML. It is not a template, as a report has thousands of cells."""

from functools import lru_cache

from markupsafe import Markup, escape

from tuner.report.blocks import Cell, DataTable, Pen


@lru_cache(maxsize=256)
def swatch(pen: Pen) -> Markup:
    """A short sample of its line."""
    dashes = "".join(f"{round(dash * pen.width, 1)} " for dash in pen.dashes) or "none"
    line = f'<path d="M0 3h22" stroke="{pen.colour}" stroke-dasharray="{dashes}"/>'
    return Markup(f'<svg class="swatch" viewBox="0 0 22 6" aria-hidden="true">{line}</svg>')


def _cell(cell: Cell, words: bool, sortable: bool) -> str:
    classes = f"{cell.mark} words" if words else cell.mark
    attributes = f' class="{classes}"' if classes else ""
    if sortable and cell.order is not None:
        attributes += f' data-order="{cell.order}"'
    content = str(escape(cell.text))
    if cell.link:
        content = f'<a href="#{cell.link}">{content}</a>'
    if sortable and cell.pen:
        content = f"{swatch(cell.pen)}{content}"
    if cell.note:
        content += f" <small>{escape(cell.note)}</small>"
    if cell.bar is not None:
        content += f'<span class="bar" style="width:{100 * cell.bar:.1f}%"></span>'
    return f"<td{attributes}>{content}</td>"


def html_table(table: DataTable) -> Markup:
    headings = []
    for column, name in enumerate(table.header):
        attributes = ' class="words"' if column in table.words else ""
        headings.append(f'<th scope="col"{attributes}>{escape(name)}</th>')
    lines = ['<table class="sortable">' if table.sortable else "<table>"]
    lines += [f"<thead><tr>{''.join(headings)}</tr></thead>", "<tbody>"]
    for row in table.cells:
        cells = [_cell(cell, column in table.words, table.sortable) for column, cell in enumerate(row)]
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return Markup("\n".join([*lines, "</tbody></table>"]))
