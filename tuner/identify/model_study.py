"""The text of a commented study for fitted models."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tuner.estimate.draft import Draft, rounded
from tuner.identify.fit import Fit
from tuner.identify.model import SYMBOLS, Estimate, Model, meaning
from tuner.identify.tuning_plan import TuningPlan, plan_tuning
from tuner.logs import Log
from tuner.logs.grid import printable, split_unit

# One test at one operating point says nothing of wear, load or weather, however well it fits.
_LEAST_UNCERTAINTY = 0.1
_WIDEST_FACTOR = 3
"""Beyond this the fit is only saying that it does not know, and its warning says that better."""
_LOAD_SHARE = 0.25
"""Of an input's room, so that the controller has the rest to answer with."""
_NO_FILTER = 100
"""The ratio of a derivative time to its filter's that stands for no filter."""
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


def _range(name: str, estimate: Estimate, whole: bool) -> tuple[float, float]:
    """A parameter's range for `[uncertainty]`: the fit's, widened, and unless it is wanted `whole`, cut off."""
    value = estimate.value
    margin = _LEAST_UNCERTAINTY * abs(value)
    low = min(estimate.low, value - margin)
    high = max(estimate.high, value + margin)
    if whole:
        return low, high
    if name == "delay":
        return low, min(high, max(_WIDEST_FACTOR * value, value + (estimate.high - value) / 10))
    least, most = sorted((value / _WIDEST_FACTOR, value * _WIDEST_FACTOR))
    return max(low, least), min(high, most)


@dataclass
class _Plant:
    """The lines of the tables that the models go into."""

    taken: set[str]
    """The signals' names, which a parameter must not have."""
    parameters: list[str] = field(default_factory=list)
    transfers: list[str] = field(default_factory=list)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)

    def add(self, output: str, source: str, model: Model, suffix: str) -> None:
        estimates = dict(model.parameters)
        # Apart, the ranges of K and T would hold slopes that the record rules out.
        by_slope = model.only_slope_known
        if model.slope and by_slope:
            del estimates["time_constant"]
            estimates["slope"] = model.slope
        terms = {}
        for key, estimate in estimates.items():
            symbol = SYMBOLS[key] + suffix
            while symbol in self.taken:
                symbol += "_"
            terms[key] = symbol
            self.parameters.append(
                f"{symbol} = {_number(estimate.value)}  # {meaning(key)}; 95 % range {estimate.low:.4g} to "
                f"{estimate.high:.4g}"
            )
            low, high = (rounded(end, 4) for end in _range(key, estimate, whole=by_slope and key == "gain"))
            if low < high:
                self.ranges[symbol] = low, high
        if by_slope:
            terms["time_constant"] = f"{terms['gain']}/{terms['slope']}"
        self.transfers.append(f'{_key(output)}.{_key(source)} = "{model.formula(terms)}"')


def _signals(plan: TuningPlan, inputs: list[str], disturbances: list[str], outputs: list[str]) -> Iterator[str]:
    for name, u in zip(inputs, plan.inputs, strict=True):
        yield f"\n[plant.inputs.{_key(name)}]  # {u.signal.name!r} in the log"
        yield f"nominal = {_number(u.nominal, 9)}"
        yield f"scale = {_number(u.scale)}  # how far it moved in the test"
        if u.limits:
            yield f"min = {_number(u.limits[0])}  # fully off and on; narrow these if the actuator has less travel"
            yield f"max = {_number(u.limits[1])}"
        else:
            yield "# The log does not show the actuator's limits. These are the ends of the test; put in the true ones."
            yield f"# min = {_number(u.tested[0])}\n# max = {_number(u.tested[1])}"
        if u.valve:
            width = u.valve.width
            yield f"{u.valve.fault} = {_number(width.value, 3)}  # 95 % range {width.low:.3g} to {width.high:.3g}"
        if u.signal.unit:
            yield f"unit = {_quoted(u.signal.unit)}"
    for name, d in zip(disturbances, plan.disturbances, strict=True):
        yield f"\n[plant.inputs.{_key(name)}]  # {d.signal.name!r} in the log"
        yield 'role = "disturbance"'
        yield "measured = true  # false if your controller cannot read it"
        yield f"nominal = {_number(d.signal.before, 9)}"
        yield f"scale = {_number(d.scale)}  # how far it moved in the test"
        if d.signal.unit:
            yield f"unit = {_quoted(d.signal.unit)}"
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


def _scenarios(plan: TuningPlan, inputs: list[str], disturbances: list[str], outputs: list[str]) -> Iterator[str]:
    def change(kind: str, names: list[str], sizes: list[float], factor: float) -> list[str]:
        return [
            f"{kind} = {{ {_key(name)} = {_number(factor * size)} }}" for name, size in zip(names, sizes, strict=True)
        ]

    loads = [rounded(_LOAD_SHARE * u.room) for u in plan.inputs]
    upsets = [d.load for d in plan.disturbances]
    yield "\n# Tuning: a step in each set point and a load on each input, small enough for the inputs to answer."
    for title, changes in (
        ("set-point", change("step", outputs, plan.steps, 1)),
        ("load", change("load", inputs, loads, 1)),
        ("disturbance", change("load", disturbances, upsets, 1)),
    ):
        for number, event in enumerate(changes, 1):
            yield from _scenario(f"{title}-{number}" if len(changes) > 1 else title, plan.duration, [(0, event)])
    noisy = any(y.noise for y in plan.outputs)
    yield "# Not tuned on: the other way, with any noise that the log shows."
    events = [(0.0, event) for event in change("step", outputs, plan.steps, -1 / len(outputs))]
    events += [(plan.duration, event) for event in change("load", inputs, loads, -1)]
    yield from _scenario("check", 2 * plan.duration, events, 'use = "validate"', f"noise = {json.dumps(noisy)}")


def _strategies(study: str, plan: TuningPlan, inputs: list[str], outputs: list[str]) -> Iterator[str]:
    """The controller that was in use, if the log shows it for every output, and the standard comparison for `study`."""
    names = {u.signal.name: name for u, name in zip(plan.inputs, inputs, strict=True)}
    laws = [pid for y in plan.outputs if (pid := y.fit.present_pid) and pid.input in names]
    if len(laws) < len(outputs):
        yield "\n# No [[strategy]] is listed, so the standard comparison runs.\n"
        return
    from tuner.running.plan import resolve  # It brings in every strategy, which takes a while.

    yield "\n# The settings in use during the test, estimated from the log."
    if any(pid.derivative_on_error for pid in laws):
        yield "# Their derivative also acted on the set point. Here it acts on the measurement alone."
    yield from ("[[strategy]]", 'kind = "fixed"', 'name = "current"', "current = true", "loops = [")
    for output, pid in zip(outputs, laws, strict=True):
        settings = {"kc": pid.kc, "ti": pid.ti, "td": pid.td or None, "b": None if pid.b == 1 else pid.b}
        if pid.td:
            settings["n"] = pid.td / max(pid.filter_time, pid.td / _NO_FILTER)
        written = ", ".join(f"{key} = {_number(value, 4)}" for key, value in settings.items() if value is not None)
        yield f"  {{ output = {_quoted(output)}, input = {_quoted(names[pid.input])}, {written} }},"
    yield "]\n\n# The standard comparison."
    for strategy in resolve(tomllib.loads(study), Path()).strategy:
        table = strategy.model_dump(exclude_unset=True, exclude_none=True)
        yield "[[strategy]]"
        yield from (f"{key} = {json.dumps(value)}" for key, value in table.items())
        yield ""


def study_text(log: Log, fits: Sequence[Fit], warnings: Sequence[str]) -> str:
    """A study of the fitted plant, with the fit's warnings."""
    plan = plan_tuning(log, fits)
    names = _Names()
    inputs = [names.new(re.sub(r"^column \d+$", "u", u.signal.name), "u") for u in plan.inputs]
    outputs = [names.new(re.sub(r"^column \d+$", "y", y.fit.output.name), "y") for y in plan.outputs]
    disturbances = [names.new(re.sub(r"^column \d+$", "d", d.signal.name), "d") for d in plan.disturbances]
    sources = [*inputs, *disturbances]
    logged_names = [each.signal.name for each in plan.inputs] + [each.signal.name for each in plan.disturbances]
    plant = _Plant(taken={*sources, *outputs})
    for row, (output, y) in enumerate(zip(outputs, plan.outputs, strict=True), 1):
        for column, (source, logged_name) in enumerate(zip(sources, logged_names, strict=True), 1):
            if model := y.models.get(logged_name):
                plant.add(output, source, model, suffix=f"_{row}{column}" if len(sources) > 1 else "")
    assumption = f"A linear model fitted to {log.source.name}; it holds over the range of that test."
    lines = [
        "# Written by `tuner identify`. `tuner run` takes it as it is; check the lines that ask for it first.",
        f"title = {_quoted(f'Fitted to {log.source.name}')}",
        f"sample_time = {_number(plan.sample_time)}  # set it to your controller's; the log's is "
        f"{fits[0].interval:.3g}",
        f'\n[plant]\ntime_unit = "s"\nassumptions = [{_quoted(assumption)}]',
        "warnings = []  # The verdict repeats each as a risk.\n\n[plant.parameters]",
        *plant.parameters,
        "\n[plant.transfer]  # output.input",
        *plant.transfers,
        *_signals(plan, inputs, disturbances, outputs),
        *_scenarios(plan, inputs, disturbances, outputs),
        '[objective]\nmetric = "iae"\n\n[limits]',
        "ms = 1.6  # peak sensitivity: 1.4 is cautious, 2 is aggressive",
        f"noise_gain = {_number(plan.noise_gain)}  # scaled; lower it for a quieter actuator and a slower loop",
        '\n# The fit\'s 95 % ranges, widened to at least 10 %. Those that say only "not known" stop at a factor of 3.',
        "[uncertainty]\nsamples = 100\n\n[uncertainty.parameters]",
    ]
    draft = Draft("\n".join(lines))
    draft.set_warnings([*warnings, *plan.assumptions])
    for name, ends in plant.ranges.items():
        draft.set_uncertainty(name, ends)
    study = draft.text()
    return "\n".join([study, *_strategies(study, plan, inputs, outputs)])
