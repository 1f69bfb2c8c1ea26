"""The text of a commented study for fitted models."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tuner.arrays import Floats
from tuner.estimate.draft import Draft, rounded
from tuner.estimate.identification.model_plant import ModelPlant, number
from tuner.estimate.identification.output_fit import Fit
from tuner.estimate.identification.tuning_plan import TuningPlan, plan_tuning
from tuner.estimate.logs import Log
from tuner.estimate.logs.grid import printable, split_unit

_LOWEST_RISE = 0.1
"""As a share of the logged one. A small rise can overshoot where a large one, which saturates, does not."""
_LOAD_SHARE = 0.25
"""Of an input's room, so that the controller has the rest to answer with."""
_NO_FILTER = 100
"""The ratio of a derivative time to its filter's that stands for no filter."""
_BOUND_FREQUENCIES = 72
_NUMBERS_A_LINE = 12
_LONGEST_NAME = 24
_RESERVED = ("s", "t", "pi", "time", "exp", "e", "min", "max")


def _quoted(text: str) -> str:
    """A TOML string. With no control characters left, JSON's escapes are TOML's."""
    return json.dumps(printable(text, 500), ensure_ascii=False)


def _key(name: str) -> str:
    return name if name.isascii() else _quoted(name)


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


def _plant(plan: TuningPlan, sources: list[str], outputs: list[str]) -> ModelPlant:
    plant = ModelPlant(taken={*sources, *outputs})
    nominal = {u.signal.name: u.nominal for u in plan.inputs} | {
        d.signal.name: d.signal.before for d in plan.disturbances
    }
    for row, (output, y) in enumerate(zip(outputs, plan.outputs, strict=True), 1):
        for column, (source, logged_name) in enumerate(zip(sources, nominal, strict=True), 1):
            suffix = f"_{row}{column}" if len(sources) > 1 else ""
            if (model := y.models.get(logged_name)) and plan.needs_states:
                plant.add_states(source, nominal[logged_name], model, suffix)
            elif model:
                plant.add_transfer(output, source, model, suffix)
    return plant


def _dynamics(plan: TuningPlan, plant: ModelPlant) -> Iterator[str]:
    if plant.transfers:
        yield "\n[plant.transfer]  # output.input"
        yield from (f'{_key(y)}.{_key(u)} = "{formula}"' for (y, u), formula in plant.transfers.items())
    else:
        yield "\n[plant.states]  # in the output's unit, and 0 with the inputs at nominal"
        scale = number(plan.outputs[0].scale)
        yield from (f'{_key(name)} = {{ rate = "{rate}", scale = {scale} }}' for name, rate in plant.rates.items())


def _error_bound(plan: TuningPlan, inputs: list[str], outputs: list[str]) -> Iterator[str]:
    def listed(values: Floats, digits: int) -> str:
        texts = [number(value, digits) for value in values.tolist()]
        rows = (texts[first : first + _NUMBERS_A_LINE] for first in range(0, len(texts), _NUMBERS_A_LINE))
        return "[\n" + "".join(f"  {', '.join(row)},\n" for row in rows) + "]"

    errors = {
        f"{_key(output)}.{_key(source)}": y.fit.errors[u.signal.name]
        for output, y in zip(outputs, plan.outputs, strict=True)
        for source, u in zip(inputs, plan.inputs, strict=True)
        if u.signal.name in y.fit.errors
    }
    every = np.concatenate([error.frequencies for error in errors.values()])
    grid = np.geomspace(every.min(), every.max(), _BOUND_FREQUENCIES)
    yield "\n# How wrong the log allows the model to be, at each frequency in rad/s. Every design is stable for that."
    yield f"[plant.error_bound]\nfrequencies = {listed(grid, 4)}"
    yield from (f"size.{path} = {listed(error.on(grid), 3)}" for path, error in errors.items())


def _signals(
    plan: TuningPlan, plant: ModelPlant, inputs: list[str], disturbances: list[str], outputs: list[str]
) -> Iterator[str]:
    for name, u in zip(inputs, plan.inputs, strict=True):
        yield f"\n[plant.inputs.{_key(name)}]  # {u.signal.name!r} in the log"
        yield f"nominal = {number(u.nominal, 9)}"
        yield f"scale = {number(u.scale)}  # how far it moved in the test"
        if u.limits:
            yield f"min = {number(u.limits[0])}  # taken as fully off and on; put in the true ones if they differ"
            yield f"max = {number(u.limits[1])}"
        elif plan.cold_start:
            yield f"min = 0\n# max = {number(u.tested[1])}  # the most in the test; put in the true limit"
        else:
            yield "# The log does not show the actuator's limits. These are the ends of the test; put in the true ones."
            yield f"# min = {number(u.tested[0])}\n# max = {number(u.tested[1])}"
        if name in plant.delays:
            yield f'delay = "{plant.delays[name]}"'
        if u.valve:
            width = u.valve.width
            yield f"{u.valve.fault} = {number(width.value, 3)}  # 95 % range {width.low:.3g} to {width.high:.3g}"
        if u.signal.unit:
            yield f"unit = {_quoted(u.signal.unit)}"
    for name, d in zip(disturbances, plan.disturbances, strict=True):
        yield f"\n[plant.inputs.{_key(name)}]  # {d.signal.name!r} in the log"
        yield 'role = "disturbance"'
        yield "measured = true  # false if your controller cannot read it"
        yield f"nominal = {number(d.signal.before, 9)}"
        yield f"scale = {number(d.scale)}  # how far it moved in the test"
        if name in plant.delays:
            yield f'delay = "{plant.delays[name]}"'
        if d.signal.unit:
            yield f"unit = {_quoted(d.signal.unit)}"
    for name, y in zip(outputs, plan.outputs, strict=True):
        yield f"\n[plant.outputs.{_key(name)}]  # {y.fit.output.name!r} in the log; the fit's RMSE is {y.fit.rmse:.3g}"
        if plant.effects:
            yield f'value = "{" + ".join([number(y.nominal, 7), *plant.effects])}"'
        else:
            yield f"nominal = {number(y.nominal, 7)}  # where the model rests with the inputs at nominal"
        yield f"scale = {number(y.scale)}  # how far it moved in the test"
        yield f"noise = {number(y.noise)}  # standard deviation"
        if y.fit.output.unit:
            yield f"unit = {_quoted(y.fit.output.unit)}"


def _scenario(name: str, duration: float, events: list[tuple[float, str]], *settings: str) -> Iterator[str]:
    yield from ("[[scenario]]", f'name = "{name}"', *settings, f"duration = {number(duration, 9)}", "events = [")
    yield from (f"  {{ at = {number(at, 9)}, {change} }}," for at, change in events)
    yield "]\n"


def _scenarios(
    plan: TuningPlan, plant: ModelPlant, inputs: list[str], disturbances: list[str], outputs: list[str]
) -> Iterator[str]:
    def change(kind: str, names: list[str], sizes: list[float], factor: float) -> list[str]:
        return [
            f"{kind} = {{ {_key(name)} = {number(factor * size)} }}" for name, size in zip(names, sizes, strict=True)
        ]

    def set_point(value: float) -> str:
        return f"setpoint = {{ {_key(outputs[0])} = {number(value, 5)} }}"

    loads = [rounded(_LOAD_SHARE * u.room) for u in plan.inputs]
    upsets = [d.load for d in plan.disturbances]
    yield "\n# Tuning: a step in each set point and a load on each input, small enough for the inputs to answer."
    for title, changes in (
        ("set-point", change("step", outputs, plan.steps, 1)),
        ("load", change("load", inputs, loads, 1)),
        ("disturbance", change("load", disturbances, upsets, 1)),
    ):
        for place, event in enumerate(changes, 1):
            yield from _scenario(f"{title}-{place}" if len(changes) > 1 else title, plan.duration, [(0, event)])
    if plan.tour:
        yield "# The gain follows the level, so the limits are held over the whole range of the test."
        tour = [(place * plan.duration, set_point(value)) for place, value in enumerate(plan.tour)]
        yield from _scenario("range", len(tour) * plan.duration, tour)
    if cold := plan.cold_start:
        yield "# From cold, as in the log. Put in the highest set point that you will use, and then the lowest."
        below = number(cold.output - plan.outputs[0].nominal, 7)
        states = "".join(f", {_key(state)} = {below}" for state in plant.settling_states[inputs[0]])
        initial = f"initial = {{ {_key(inputs[0])} = 0{states} }}  # off, with the output at {cold.output:.4g}"
        lowest = cold.output + _LOWEST_RISE * (cold.set_point - cold.output)
        for title, value in (("cold-start", cold.set_point), ("cold-start-low", lowest)):
            yield from _scenario(title, plan.duration, [(0, set_point(value))], initial)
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
    from tuner.runs.plan import resolve

    yield "\n# The settings in use during the test, estimated from the log."
    if any(pid.derivative_on_error for pid in laws):
        yield "# Their derivative also acted on the set point. Here it acts on the measurement alone."
    yield from ("[[strategy]]", 'kind = "fixed"', 'name = "current"', "current = true", "loops = [")
    for output, pid in zip(outputs, laws, strict=True):
        settings = {"kc": pid.kc, "ti": pid.ti, "td": pid.td or None, "b": None if pid.b == 1 else pid.b}
        if pid.td:
            settings["n"] = pid.td / max(pid.filter_time, pid.td / _NO_FILTER)
        written = ", ".join(f"{key} = {number(value, 4)}" for key, value in settings.items() if value is not None)
        yield f"  {{ output = {_quoted(output)}, input = {_quoted(names[pid.input])}, {written} }},"
    yield "]\n\n# The standard comparison."
    for strategy in resolve(tomllib.loads(study), Path()).strategy:
        table = strategy.model_dump(exclude_unset=True, exclude_none=True)
        yield "[[strategy]]"
        yield from (f"{key} = {json.dumps(value)}" for key, value in table.items())
        yield ""


def study_text(log: Log, fits: Sequence[Fit], warnings: Sequence[str], supported: bool) -> str:
    """A study of the fitted plant, with the fit's warnings. If the log does not support it, it claims nothing more."""
    plan = plan_tuning(log, fits)
    names = _Names()
    inputs = [names.new(re.sub(r"^column \d+$", "u", u.signal.name), "u") for u in plan.inputs]
    outputs = [names.new(re.sub(r"^column \d+$", "y", y.fit.output.name), "y") for y in plan.outputs]
    disturbances = [names.new(re.sub(r"^column \d+$", "d", d.signal.name), "d") for d in plan.disturbances]
    plant = _plant(plan, [*inputs, *disturbances], outputs)
    kind = "model" if any(model.gains for model in fits[0].models.values()) and plan.needs_states else "linear model"
    assumption = f"A {kind} fitted to {log.source.name}; it holds over the range of that test."
    lines = [
        "# Written by `tuner identify`. `tuner run` takes it as it is; check the lines that ask for it first.",
        f"title = {_quoted(f'Fitted to {log.source.name}')}",
        f"sample_time = {number(plan.sample_time)}  # set it to your controller's; the log's is {fits[0].interval:.3g}",
        f'\n[plant]\ntime_unit = "s"\nassumptions = [{_quoted(assumption)}]',
        "warnings = []  # The verdict repeats each as a risk.\n\n[plant.parameters]",
        *plant.parameters,
        *_dynamics(plan, plant),
        *_signals(plan, plant, inputs, disturbances, outputs),
        *(_error_bound(plan, inputs, outputs) if supported else ()),
        *_scenarios(plan, plant, inputs, disturbances, outputs),
        '[objective]\nmetric = "iae"\n\n[limits]',
        "ms = 1.6  # peak sensitivity: 1.4 is cautious, 2 is aggressive",
        f"noise_gain = {number(plan.noise_gain)}  # scaled; lower it for a quieter actuator and a slower loop",
    ]
    if supported:
        lines += ["\n# The fit's 95 % ranges.", "[uncertainty]\nsamples = 100\n\n[uncertainty.parameters]"]
    draft = Draft("\n".join(lines))
    draft.set_warnings([*warnings, *plan.assumptions])
    if not supported:
        draft.set_supported(False)
        return draft.text()
    for name, ends in plant.ranges.items():
        draft.set_uncertainty(name, ends)
    study = draft.text()
    return "\n".join([study, *_strategies(study, plan, inputs, outputs)])
