"""The text of a commented study for fitted models."""

import json
import re
import unicodedata
from collections.abc import Iterator, Sequence

from tuner.identify.fit import Fit
from tuner.identify.model import SYMBOLS, Estimate
from tuner.identify.tuning_plan import TuningPlan, plan_tuning, rounded
from tuner.logs import Log
from tuner.logs.grid import printable, split_unit

# One test at one operating point says nothing of wear, load or weather, however well it fits.
_LEAST_UNCERTAINTY = 0.1
_WIDEST_FACTOR = 3
"""Beyond this the fit is only saying that it does not know, and its warning says that better."""
_LOAD_SHARE = 0.25
"""Of an input's room, so that the controller has the rest to answer with."""
_LONGEST_NAME = 24
_RESERVED = ("s", "t", "pi", "time", "exp", "e")


def _quoted(text: str) -> str:
    """A TOML string. With no control characters left, JSON's escapes are TOML's."""
    return json.dumps(printable(text, 500), ensure_ascii=False)


def _key(name: str) -> str:
    return name if name.isascii() else _quoted(name)


def _number(value: float, digits: int = 6) -> str:
    return repr(rounded(value, digits)).removesuffix(".0")


class _Names:
    """Hands out identifiers, none twice in any letter case."""

    def __init__(self) -> None:
        self._taken = set(_RESERVED)

    def new(self, header: str, role: str) -> str:
        text = unicodedata.normalize("NFKC", split_unit(header)[0])
        spaced = "".join(c if c.isalpha() or c in "0123456789" else " " for c in text)
        stem = "_".join(spaced.split())[:_LONGEST_NAME].rstrip("_")
        if not stem.isidentifier() or stem.casefold() in _RESERVED:
            stem = f"{role}_{stem}" if f"_{stem}".isidentifier() and stem else role
        name = stem
        count = 1
        while name.casefold() in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name.casefold())
        return name


def _range(name: str, estimate: Estimate) -> tuple[float, float]:
    value = estimate.value
    margin = _LEAST_UNCERTAINTY * abs(value)
    low = min(estimate.low, value - margin)
    high = max(estimate.high, value + margin)
    if name == "delay":
        return low, min(high, max(_WIDEST_FACTOR * value, value + (estimate.high - value) / 10))
    least, most = sorted((value / _WIDEST_FACTOR, value * _WIDEST_FACTOR))
    return max(low, least), min(high, most)


def _signals(plan: TuningPlan, inputs: list[str], outputs: list[str]) -> Iterator[str]:
    for name, u in zip(inputs, plan.inputs, strict=True):
        yield f"\n[plant.inputs.{_key(name)}]  # {u.signal.name!r} in the log"
        yield f"nominal = {_number(u.nominal, 9)}"
        yield f"scale = {_number(u.scale)}  # how far it moved in the test"
        if u.limits:
            yield f"min = {_number(u.limits[0])}  # it is in per cent; narrow these if the actuator has less travel"
            yield f"max = {_number(u.limits[1])}"
        else:
            yield "# The log does not show the actuator's limits. These are the ends of the test; put in the true ones."
            yield f"# min = {_number(u.tested[0])}\n# max = {_number(u.tested[1])}"
        if u.signal.unit:
            yield f"unit = {_quoted(u.signal.unit)}"
    for name, y in zip(outputs, plan.outputs, strict=True):
        yield f"\n[plant.outputs.{_key(name)}]  # {y.fit.output.name!r} in the log; the fit's RMSE is {y.fit.rmse:.3g}"
        yield f"nominal = {_number(y.nominal, 7)}  # where the model rests with the inputs at nominal"
        yield f"scale = {_number(y.scale)}  # how far it moved in the test"
        yield f"noise = {_number(y.noise)}  # standard deviation"
        if y.fit.output.unit:
            yield f"unit = {_quoted(y.fit.output.unit)}"


def _scenario(name: str, duration: float, events: list[tuple[float, str]], *settings: str) -> Iterator[str]:
    yield from ("[[scenario]]", f'name = "{name}"', *settings, f"duration = {_number(duration, 9)}", "events = [")
    yield from (f"  {{ at = {_number(at, 9)}, {change} }}," for at, change in events)
    yield "]\n"


def _scenarios(plan: TuningPlan, inputs: list[str], outputs: list[str]) -> Iterator[str]:
    def change(kind: str, names: list[str], sizes: list[float], factor: float) -> list[str]:
        return [
            f"{kind} = {{ {_key(name)} = {_number(factor * size)} }}" for name, size in zip(names, sizes, strict=True)
        ]

    loads = [rounded(_LOAD_SHARE * u.room) for u in plan.inputs]
    yield "\n# Tuning: a step in each set point and a load on each input, small enough for the inputs to answer."
    for title, changes in (
        ("set-point", change("step", outputs, plan.steps, 1)),
        ("load", change("load", inputs, loads, 1)),
    ):
        for number, event in enumerate(changes, 1):
            yield from _scenario(f"{title}-{number}" if len(changes) > 1 else title, plan.duration, [(0, event)])
    noisy = any(y.noise for y in plan.outputs)
    yield "# Not tuned on: the other way, with any noise that the log shows."
    events = [(0.0, event) for event in change("step", outputs, plan.steps, -1 / len(outputs))]
    events += [(plan.duration, event) for event in change("load", inputs, loads, -1)]
    yield from _scenario("check", 2 * plan.duration, events, 'use = "validate"', f"noise = {json.dumps(noisy)}")


def study_text(log: Log, fits: Sequence[Fit], warnings: Sequence[str]) -> str:
    """A study of the fitted plant, with the fit's warnings."""
    plan = plan_tuning(log, fits)
    names = _Names()
    inputs = [names.new(re.sub(r"^column \d+$", "u", u.signal.name), "u") for u in plan.inputs]
    outputs = [names.new(re.sub(r"^column \d+$", "y", y.fit.output.name), "y") for y in plan.outputs]
    parameters = []
    transfers = []
    ranges = []
    taken = {*inputs, *outputs}
    for row, (output, y) in enumerate(zip(outputs, plan.outputs, strict=True), 1):
        for column, (name, u) in enumerate(zip(inputs, plan.inputs, strict=True), 1):
            if (model := y.models.get(u.signal.name)) is None:
                continue
            terms = {}
            for key, estimate in model.parameters.items():
                symbol = SYMBOLS[key] + (f"_{row}{column}" if len(inputs) > 1 else "")
                while symbol in taken:
                    symbol += "_"
                terms[key] = symbol
                meaning = "dead time" if key == "delay" else key.replace("_", " ")
                parameters.append(
                    f"{symbol} = {_number(estimate.value)}  # {meaning}; 95 % range {estimate.low:.4g} to "
                    f"{estimate.high:.4g}"
                )
                low, high = (rounded(end, 4) for end in _range(key, estimate))
                if low < high:
                    ranges.append(f"{symbol} = [{_number(low)}, {_number(high)}]")
            transfers.append(f'{_key(output)}.{_key(name)} = "{model.formula(terms)}"')
    assumption = f"A linear model fitted to {log.path.name}; it holds over the range of that test."
    lines = [
        "# Written by `tuner identify`. `tuner run` takes it as it is; check the lines that ask for it first.",
        f"title = {_quoted(f'Fitted to {log.path.name}')}",
        f"sample_time = {_number(plan.sample_time)}  # set it to your controller's; the log's is "
        f"{fits[0].interval:.3g}",
        f'\n[plant]\ntime_unit = "s"\nassumptions = [{_quoted(assumption)}]',
        "warnings = [  # The verdict repeats each as a risk.",
        *(f"  {_quoted(sentence)}," for sentence in (*warnings, *plan.assumptions)),
        "]\n\n[plant.parameters]",
        *parameters,
        "\n[plant.transfer]  # output.input",
        *transfers,
        *_signals(plan, inputs, outputs),
        *_scenarios(plan, inputs, outputs),
        '[objective]\nmetric = "iae"\n\n[limits]',
        "ms = 1.6  # peak sensitivity: 1.4 is cautious, 2 is aggressive",
        f"noise_gain = {_number(plan.noise_gain)}  # scaled; lower it for a quieter actuator and a slower loop",
        "\n# The fit's 95 % ranges, widened to at least 10 % and cut off at a factor of 3.",
        "[uncertainty]\nsamples = 100\n\n[uncertainty.parameters]",
        *ranges,
        "\n# No [[strategy]] is listed, so the standard comparison runs.\n",
    ]
    return "\n".join(lines)
