"""Source code from the templates. They see a user's text only as `comment` or `symbols` has left it."""

from functools import cache
from textwrap import wrap
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from tuner.controllers import Controller, Deployment
from tuner.controllers.fuzzy import Surface
from tuner.controllers.law.steps import Law, Step
from tuner.controllers.sheet import Channel, names
from tuner.errors import InputError
from tuner.present.export.chosen import ChosenCandidate
from tuner.present.export.languages import LINE_WIDTH, C, Language, Python, running_sum
from tuner.present.export.loops import code_lines, scalar_steps
from tuner.present.export.structured_text import StructuredText, array_type, identifiers, inference_steps, real
from tuner.present.export.text import comment, literal, symbols

_FAR_FROM_THE_SETPOINT = (
    "A bumpless transfer cancels the first push towards a set point that is far away, so the approach is slower than "
    "in the report. To avoid that, keep the set points at the readings until the first automatic sample has run."
)
_START_COLD = (
    ", and so does this code. To get that scenario's response, go straight to automatic, with no manual sample and "
    "with the set points at their targets."
)


class _Declaration(NamedTuple):
    """A named constant. The languages share them, and so share their names."""

    name: str
    axes: list[str]
    value: Any
    meaning: str = ""

    @property
    def whole_numbers(self) -> bool:
        return np.asarray(self.value).dtype.kind == "i"


class _BlockVariable(NamedTuple):
    """A line of a function block's declarations."""

    name: str
    type: str
    meaning: str
    value: str = ""


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("tuner.present.export"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "comment": comment,
        "literal": literal,
        "described": _described,
        "c_value": C().initialiser,
        "python_value": Python().initialiser,
        "st_real": real,
    }
    return environment


def _described(channel: Channel) -> str:
    unit = f" in {channel.unit}" if channel.unit else ""
    return comment(f"{channel.name}{unit}, {channel.rest:.6g} at rest")


def _heading(chosen: ChosenCandidate) -> list[str]:
    paragraphs = [
        f"{chosen.name}: {chosen.sheet.form}.",
        chosen.warning,
        f"Written by looptuner for: {chosen.study_title}" if chosen.study_title else "Written by looptuner.",
        f"Signals are absolute, in the units below. The unit of time is: {chosen.channels.time_unit}.",
        f"{chosen.cold_start}{_START_COLD}" if chosen.cold_start else "",
        _FAR_FROM_THE_SETPOINT,
        chosen.controller.takeover_advice,
    ]
    return [line for paragraph in paragraphs for line in wrap(comment(paragraph), LINE_WIDTH)]


def _render(template: str, chosen: ChosenCandidate, **values: Any) -> str:
    channels = chosen.channels
    cold = chosen.cold_start
    values |= {
        "cold": cold is not None,
        "first_inputs": list(cold.inputs.values()) if cold else chosen.deployment.u0.tolist(),
        "first_readings": list(cold.readings.values()) if cold else chosen.deployment.y0.tolist(),
        "name": chosen.symbol,
        "heading": _heading(chosen),
        "every": comment(f"{channels.sample_time:.12g} {channels.time_unit}"),
        "sample_time": channels.sample_time,
        "inputs": channels.inputs,
        "outputs": channels.outputs,
        "sensors": channels.sensors,
        "law": chosen.controller.written_law,
    }
    return _environment().get_template(f"{template}.j2").render(values)


def _declarations(deployment: Deployment) -> list[_Declaration]:
    declarations = [
        _Declaration("DT", [], deployment.sample_time, "The sample time."),
        _Declaration("U0", ["NU"], deployment.u0, "The operating point."),
        _Declaration("Y0", ["NS"], deployment.y0),
        _Declaration("U_MIN", ["NU"], deployment.u_min, "The inputs' limits, and their largest moves in one sample."),
        _Declaration("U_MAX", ["NU"], deployment.u_max),
        _Declaration("MAX_MOVE", ["NU"], deployment.rate_limit * deployment.sample_time),
    ]
    law = deployment.controller.written_law
    used = set(law.terms)
    for name, constant in law.constants.items():
        if constant.term in used and constant.term.axes:
            axes = [axis.name for axis in constant.term.axes]
            value = constant.get(deployment.controller, deployment.sample_time)
            declarations.append(_Declaration(name, axes, value, comment(constant.meaning)))
    return declarations


def _surface_declarations(surface: Surface) -> list[_Declaration]:
    ranges = "The ranges of the fuzzy system's arguments, from their values at rest."
    declarations = [_Declaration("LOWEST", ["2"], surface.low, ranges), _Declaration("HIGHEST", ["2"], surface.high)]
    if not surface.formula:
        declarations.append(_Declaration("EXTENT", ["2"], surface.extent, "Where the table's outermost nodes lie."))
    return declarations


def _used_surface(controller: Controller) -> Surface | None:
    return controller.surface if any(term.op == "g" for term in controller.written_law.terms) else None


def _surface_arguments(law: Law) -> str:
    """A letter for each argument that the law gives to g."""
    return "ab"[: max((len(term.args) for term in law.terms if term.op == "g"), default=0)]


def _signals_read(steps: list[Step]) -> set[str]:
    return {term.name for step in steps for term in step.terms if term.op == "signal"}


def _render_law(template: str, chosen: ChosenCandidate, language: Language) -> str:
    law = chosen.controller.written_law
    operations = {term.op for term in law.terms}
    sizes = {axis.name: axis.size for axis in law.axes}
    surface = _used_surface(chosen.controller)
    arguments = _surface_arguments(law)
    table = None
    if surface and not surface.formula:
        table = surface.values[:, surface.side] if len(arguments) == 1 else surface.values
        sizes |= {"SIDE": surface.side, "NODES": len(table)}
    return _render(
        template,
        chosen,
        sizes=sizes,
        declarations=_declarations(chosen.deployment) + (_surface_declarations(surface) if surface else []),
        operations=operations,
        uses_sample_time=law.constants["DT"].term in law.terms,
        needs_math=surface is not None or not operations.isdisjoint(C.math_functions),
        surface=surface,
        arguments=arguments,
        table=table,
        running_sums={step.target.name for step in law.steps if running_sum(step)},
        start_lines=code_lines(law.start, language),
        step_lines=code_lines(law.steps, language),
        read_at_start=_signals_read(law.start),
        read_in_steps=_signals_read(law.steps),
    )


def _file_name(chosen: ChosenCandidate, suffix: str) -> str:
    # The ending keeps a candidate called "math" from hiding math.h or the module.
    return f"{chosen.symbol}_controller.{suffix}"


def c_files(chosen: ChosenCandidate) -> dict[str, str]:
    return {_file_name(chosen, suffix): _render_law(f"controller.{suffix}", chosen, C()) for suffix in ("h", "c")}


def python_files(chosen: ChosenCandidate) -> dict[str, str]:
    return {_file_name(chosen, "py"): _render_law("controller.py", chosen, Python())}


def _block_constants(deployment: Deployment, language: StructuredText) -> list[_BlockVariable]:
    constants = []
    for item in _declarations(deployment):
        kind = array_type(np.shape(item.value), "INT" if item.whole_numbers else "LREAL")
        name = language.names.get(item.name, item.name)
        constants.append(_BlockVariable(name, kind, item.meaning, language.initialiser(item.value)))
    return constants


def _block_variables(law: Law, language: StructuredText) -> list[_BlockVariable]:
    scalars = scalar_steps(law.start) | scalar_steps(law.steps)
    meanings = {memory.term: comment(memory.meaning) for memory in law.memories.values()}
    variables = []
    for term in dict.fromkeys([*meanings, *(step.target for step in law.start + law.steps)]):
        shape = () if term.name in scalars else (term.axis.size,)
        variables.append(_BlockVariable(language.name(term), array_type(shape), meanings.get(term, "")))
    return variables


def structured_text_files(chosen: ChosenCandidate) -> dict[str, str]:
    """The block has an input or an output for each signal, as PLC programs do."""
    surface = _used_surface(chosen.controller)
    if surface and not surface.formula:
        raise InputError(f"--format st cannot hold the fuzzy table of {chosen.name}; use c or python.")
    law = chosen.controller.written_law
    language = StructuredText(names=identifiers(law), surface_function=f"FN_{chosen.symbol}_g")
    inputs = names(chosen.channels.inputs)
    words = symbols(inputs + names(chosen.channels.sensors))
    text = _render(
        "controller.st",
        chosen,
        surface=surface,
        function=language.surface_function,
        arguments=_surface_arguments(law),
        inference=inference_steps(surface.formula) if surface and surface.formula else [],
        u_words=words[: len(inputs)],
        y_words=words[len(inputs) :],
        constants=_block_constants(chosen.deployment, language),
        variables=_block_variables(law, language),
        start_lines=code_lines(law.start, language),
        step_lines=code_lines(law.steps, language),
    )
    return {_file_name(chosen, "st"): text}
