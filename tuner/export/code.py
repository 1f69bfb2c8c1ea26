"""Source code from the templates. They see a user's text only as `comment` or `symbols` has left it."""

from functools import cache, partial
from math import isfinite, isinf
from textwrap import fill, wrap
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from tuner.controllers import StateFeedback
from tuner.export.constants import law_of
from tuner.export.subject import Signal, Subject
from tuner.export.text import comment, literal

_WIDTH = 110


def _initialiser(value: Any, brackets: str, indent: str = "") -> str:
    """A number or nested lists of them, over as many lines as it needs."""
    array, inner = np.asarray(value), indent + "    "
    if array.ndim == 0:
        if array.dtype.kind == "i":
            return str(array)
        return "-" * bool(array < 0) + "NO_LIMIT" if isinf(array) else literal(float(array))
    items = [_initialiser(item, brackets, inner) for item in array]
    if array.ndim > 1:
        body = ",\n".join(inner + item for item in items)
    elif len(line := ", ".join(items)) < _WIDTH - 30:
        return brackets[0] + line + brackets[1]
    else:
        body = fill(line, _WIDTH, initial_indent=inner, subsequent_indent=inner, break_on_hyphens=False)
    return f"{brackets[0]}\n{body}\n{indent}{brackets[1]}"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("tuner.export"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "comment": comment,
        "literal": literal,
        "c_value": partial(_initialiser, brackets="{}"),
        "python_value": partial(_initialiser, brackets="[]"),
    }
    environment.tests |= {"finite": isfinite}
    return environment


def _described(signal: Signal) -> str:
    return comment(f"{signal.name}{f' in {signal.unit}' if signal.unit else ''}, {signal.rest:.6g} at rest")


def _heading(subject: Subject) -> list[str]:
    paragraphs = [
        f"{subject.name}: {subject.settings.form}.",
        subject.warning,
        f"Written by looptuner{f' for: {subject.title}' if subject.title else '.'}",
        f"Signals are absolute, in the units below. The unit of time is: {subject.time_unit}.",
    ]
    if isinstance(subject.controller, StateFeedback):
        paragraphs.append("To take over away from the operating point, stay in manual until its filters have settled.")
    return [line for paragraph in paragraphs for line in wrap(comment(paragraph), _WIDTH)]


def render(template: str, subject: Subject) -> str:
    return (
        _environment()
        .get_template(f"{template}.j2")
        .render(
            name=subject.symbol,
            heading=_heading(subject),
            every=comment(f"{subject.sample_time:.12g} {subject.time_unit}"),
            sample_time=subject.sample_time,
            inputs=subject.inputs,
            outputs=subject.outputs,
            sensors=subject.sensors,
            described=_described,
            controller=subject.controller,
            law=law_of(subject),
        )
    )
