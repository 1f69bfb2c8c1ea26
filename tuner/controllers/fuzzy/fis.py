"""Reading and writing MATLAB's .fis files."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from pydantic import ValidationError

from tuner.controllers.fuzzy.fis_numbers import format_numbers, read_list, read_number
from tuner.controllers.fuzzy.membership import SHAPES
from tuner.controllers.fuzzy.operators import DEFUZZIFIERS
from tuner.controllers.fuzzy.parts import ANY, MAX_RULES, MAX_TERMS, MAX_VARIABLES, FuzzyTerm, Rule, Variable
from tuner.controllers.fuzzy.system import FuzzySystem, method_name
from tuner.errors import InputError, unknown
from tuner.files import read_text
from tuner.text import visible

_MAX_BYTES = 2_000_000
_MAX_LINE = 2000
_LARGEST_HEDGE = 0.99
"""A rule writes a hedge as the decimals of a term's number."""

_METHODS = {
    "AndMethod": "and_method",
    "OrMethod": "or_method",
    "ImpMethod": "implication",
    "AggMethod": "aggregation",
    "DefuzzMethod": "defuzzifier",
}
# fuzzylite's own settings, with the values at which they change nothing.
_NEUTRAL = {
    "Enabled": ("1", "true"),
    "Default": ("nan",),
    **dict.fromkeys(("LockPrevious", "LockRange", "LockValid"), ("0", "false")),
}

_HEADING = re.compile(r"\[\s*(system|rules|(?:input|output)\s*[0-9]{1,6})\s*\]", re.IGNORECASE | re.ASCII)
_TERM = re.compile(r"""(.*):\s*['"]?(\w+)['"]?\s*,\s*(\[[^\[\]]*\])""")
_SAMPLED_TERM = re.compile(r"MF[0-9]{1,4}='[^']{0,200}':'discretemf',\[(?:[-+.e0-9]{1,30}+[ \]])++")
"""As `format_fis` writes it. This alone may be longer than the limit."""
_RULE = re.compile(r"([^():]*)\(([^()]*)\)\s*:(.*)")
_UP_TO_COMMENT = re.compile(r"""(?:'.*'|".*"|[^#%])*""")


class _LineError(Exception):
    """A line number and what is wrong there."""


@contextmanager
def _at(line: int) -> Iterator[None]:
    """Report any ValueError in the block at this line."""
    try:
        yield
    except ValidationError as error:
        raise _LineError(line, error.errors()[0]["msg"].removeprefix("Value error, ")) from None
    except ValueError as error:
        raise _LineError(line, str(error)) from None


@dataclass
class _FisSection:
    title: str
    line: int
    rows: list[tuple[int, str]] = field(default_factory=list)


class _Keys:
    """A section's Key=value lines, in any letter case."""

    def __init__(self, section: _FisSection) -> None:
        self.section = section
        self.values: dict[str, tuple[int, str]] = {}
        self.asked: list[str] = []
        for line, text in section.rows:
            key, equals, value = (part.strip() for part in text.partition("="))
            if not equals:
                raise _LineError(line, f"cannot read {text[:40]!r}; write Key=value, or start a comment with %")
            if key.lower() in self.values:
                raise _LineError(line, f"{key[:40]!r} is given twice in {section.title}; remove one")
            self.values[key.lower()] = (line, value)

    @contextmanager
    def take(self, key: str, default: str | None = None) -> Iterator[str]:
        """The value of `key`, without quotes. A ValueError in the block is reported at its line."""
        self.asked.append(key)
        line, value = self.values.pop(key.lower(), (self.section.line, default))
        with _at(line):
            if value is None:
                raise ValueError(f"{self.section.title} has no {key}; add a line {key}=...")
            yield _unquote(value)

    def count(self, key: str, found: int, limit: int, least: int = 1) -> int:
        """`found`, once it agrees with the count that the file states: a file cut short must not pass as whole."""
        with self.take(key) as text:
            stated = read_number(text)
            if not least <= stated <= limit:
                raise ValueError(f"{key} is {stated:g}; the limits are {least} and {limit}, so keep it within them")
            if stated != found:
                raise ValueError(f"{key} is {stated:g}, but {found} are given; correct it, or complete the file")
        return found

    def finish(self) -> None:
        """Refuse whatever has not been taken, since it might change the result."""
        if self.values:
            key = next(iter(self.values))
            line, _ = self.values[key]
            raise _LineError(line, unknown("setting", key, self.asked))


def _unquote(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _split(text: str) -> dict[str, _FisSection]:
    sections: dict[str, _FisSection] = {}
    current = None
    for line, raw in enumerate(text.split("\n"), 1):
        row = raw.strip()
        if not row or row.startswith(("#", "%", "//")):
            continue
        if len(row) > _MAX_LINE and not _SAMPLED_TERM.fullmatch(row):
            raise _LineError(line, f"longer than the limit of {_MAX_LINE} characters; is it the right file?")
        if code := _UP_TO_COMMENT.match(row):
            row = code[0].rstrip()
        if heading := _HEADING.fullmatch(row):
            key = "".join(heading[1].lower().split())
            if key in sections:
                raise _LineError(line, f"[{key.title()}] is given twice; remove or renumber one")
            current = sections[key] = _FisSection(f"[{key.title()}]", line)
        elif current is None or row.startswith("["):
            raise _LineError(
                line, f"cannot read {row[:40]!r}; a .fis file has [System], [Input1], ..., [Output1], ... and [Rules]"
            )
        else:
            current.rows.append((line, row))
    return sections


def _term(text: str, taken: set[str]) -> FuzzyTerm:
    if not (match := _TERM.fullmatch(text)):
        raise ValueError("cannot read this term; write it as MF1='name':'trimf',[0 1 2] (type-2 terms are not read)")
    name = _unquote(match[1].strip())
    shape = match[2].lower()
    parameters = read_list(match[3])
    # Early versions of MATLAB padded every list to four numbers with zeros.
    if shape in SHAPES and shape != "discretemf" and len(parameters) == 4:
        needed = len(SHAPES[shape].parameters.split())
        if not any(parameters[needed:]):
            parameters = parameters[:needed]
    # The file's rules go by number, so its names can repeat; ours go by name.
    unique = name
    copy = 1
    while unique in taken or f"not {unique}" in taken:
        copy += 1
        unique = f"{name[:190]}_{copy}"
    taken.update((unique, f"not {unique}"))
    return FuzzyTerm(name=unique, shape=shape, parameters=tuple(parameters))


def _variable(section: _FisSection, inputs: int, defuzzifier: str | None) -> Variable:
    settings = _Keys(section)
    with settings.take("Name", section.title[1:-1].lower()) as name:
        Variable(name=name, terms=())
    with settings.take("Range") as text:
        if len(limits := read_list(text)) != 2:
            raise ValueError("a range is two numbers; write Range=[low high]")
        bounds = Variable(name=name, range=(limits[0], limits[1]), terms=()).range
    found = sum(key.startswith("mf") for key in settings.values)
    limit = MAX_RULES if defuzzifier in DEFUZZIFIERS["sugeno"] else MAX_TERMS
    terms = []
    taken = {ANY}
    for number in range(1, settings.count("NumMFs", found, limit, least=0) + 1):
        with settings.take(f"MF{number}") as text:
            terms.append(_term(text, taken))
            terms[-1].check_role(inputs, defuzzifier)
    for key, neutral in _NEUTRAL.items():
        with settings.take(key, neutral[0]) as text:
            if text.lower() not in neutral:
                raise ValueError(f"fuzzylite's {key} is not supported; remove the line, or write {key}={neutral[0]}")
    settings.finish()
    return Variable(name=name, range=bounds, terms=tuple(terms))


def _rule(text: str, inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Rule:
    match = _RULE.fullmatch(text)
    sides = [side.split() for side in match[1].split(",")] if match else []
    if not match or [len(side) for side in sides] not in ([len(inputs), len(outputs)], [len(inputs) + len(outputs)]):
        example = f"{' '.join('1' * len(inputs))}, {' '.join('1' * len(outputs))} (1) : 1"
        raise ValueError(f"cannot read this rule; give a term's number for each input and output, as in {example}")
    words = []
    for entry, variable in zip((entry for side in sides for entry in side), (*inputs, *outputs), strict=True):
        index = read_number(entry)
        if abs(index) > len(variable.terms) + _LARGEST_HEDGE:
            raise ValueError(f"{variable.name!r} has no term {abs(index):g}; use a number up to {len(variable.terms)}")
        if not index.is_integer():
            raise ValueError(f"{index:g} has a hedge (such as 'very'), which is not supported; define it as a term")
        if index == 0:
            words.append(ANY)
        else:
            name = variable.terms[int(abs(index)) - 1].name
            words.append(name if index > 0 else f"not {name}")
    if (connective := read_number(match[3])) not in (1, 2):
        raise ValueError(f"the rule ends in {connective:g}; write 1 for AND or 2 for OR")
    return Rule(
        when=tuple(words[: len(inputs)]),
        then=tuple(words[len(inputs) :]),
        weight=read_number(match[2]),
        connective="and" if connective == 1 else "or",
    )


def _parse(text: str) -> FuzzySystem:
    sections = _split(text)

    def section(key: str) -> _FisSection:
        if key not in sections:
            last = text.rstrip().count("\n") + 1
            raise _LineError(last, f"the file ends without a [{key.title()}] section; add it, or save the file again")
        return sections[key]

    settings = _Keys(section("system"))
    with settings.take("Name", "fuzzy") as name:
        Variable(name=name, terms=())
    with settings.take("Type") as spelling:
        kind = {"takagi-sugeno": "sugeno", "tsk": "sugeno"}.get(spelling.lower(), spelling.lower())
        if kind not in DEFUZZIFIERS:
            raise ValueError(unknown("type of system", spelling, DEFUZZIFIERS))
    settings.values.pop("version", None)
    methods = {}
    for key, method in _METHODS.items():
        with settings.take(key) as spelling:
            # fuzzylite leaves an operator that the rules never use empty.
            if spelling or method == "defuzzifier":
                methods[method] = method_name(method, spelling, kind)
    input_count = settings.count("NumInputs", sum(key.startswith("input") for key in sections), MAX_VARIABLES)
    output_count = settings.count("NumOutputs", sum(key.startswith("output") for key in sections), MAX_VARIABLES)
    settings.count("NumRules", len(section("rules").rows), MAX_RULES)
    settings.finish()

    inputs = [_variable(section(f"input{n + 1}"), input_count, None) for n in range(input_count)]
    outputs = [_variable(section(f"output{n + 1}"), input_count, methods["defuzzifier"]) for n in range(output_count)]
    input_words = [variable.indices() for variable in inputs]
    output_words = [variable.indices() for variable in outputs]
    rules = []
    for line, row in section("rules").rows:
        with _at(line):
            rules.append(_rule(row, inputs, outputs))
            rules[-1].check_words(input_words, output_words, kind)
    return FuzzySystem.model_validate(
        {"name": name, "kind": kind, "inputs": inputs, "outputs": outputs, "rules": rules, **methods}
    )


def read_fis(path: str | PathLike[str]) -> FuzzySystem:
    """The type-1 Mamdani or Sugeno system in a .fis file from MATLAB, Octave's fuzzy logic toolkit or fuzzylite.

    A range or a term's parameters may hold arithmetic on numbers and pi, and a shoulder may be open: [-Inf -Inf 0 1].
    Nothing in the file is run: hedges and functions are refused with an InputError that names the line. Terms that
    share a name are numbered (`low`, `low_2`). The limits are 2 MB and 2,000 characters a line, besides those of
    FuzzySystem.
    """
    text = read_text(Path(path), _MAX_BYTES)
    try:
        return _parse(text)
    except _LineError as error:
        line, message = error.args
        raise InputError(f"{path}, line {line}: {message}{'' if message.endswith(('.', '?')) else '.'}") from None


def _quote(name: str) -> str:
    # The format has no escape for a quote, and some readers evaluate what follows one.
    return "'" + visible(name.replace("'", "’")) + "'"


def format_fis(system: FuzzySystem) -> str:
    """The text of a .fis file that `read_fis` reads back as an equal system, but that a ' in a name becomes ’."""
    lines = ["[System]", f"Name={_quote(system.name)}", f"Type='{system.kind}'", "Version=2.0"]
    lines += [f"NumInputs={len(system.inputs)}", f"NumOutputs={len(system.outputs)}", f"NumRules={len(system.rules)}"]
    lines += [f"{key}='{getattr(system, method)}'" for key, method in _METHODS.items()]
    for side, variables in (("Input", system.inputs), ("Output", system.outputs)):
        for number, variable in enumerate(variables, 1):
            lines += ["", f"[{side}{number}]", f"Name={_quote(variable.name)}"]
            lines += [f"Range=[{format_numbers(*variable.range)}]", f"NumMFs={len(variable.terms)}"]
            lines += [
                f"MF{index}={_quote(term.name)}:'{term.shape}',[{format_numbers(*term.parameters)}]"
                for index, term in enumerate(variable.terms, 1)
            ]
    lines += ["", "[Rules]"]
    indices = [variable.indices() for variable in (*system.inputs, *system.outputs)]
    for rule in system.rules:
        numbers = [known[word] for known, word in zip(indices, rule.when + rule.then, strict=True)]
        when = format_numbers(*numbers[: len(rule.when)])
        then = format_numbers(*numbers[len(rule.when) :])
        lines.append(f"{when}, {then} ({format_numbers(rule.weight)}) : {1 if rule.connective == 'and' else 2}")
    return "\n".join(lines) + "\n"
