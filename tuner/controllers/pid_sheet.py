"""PID settings in the form and the units of the controller that they will be typed into."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import copysign, inf, isfinite
from typing import Protocol

from tuner.controllers.pid_forms import Parallel, Series, Standard
from tuner.controllers.sheet import Channel, Channels, SettingsSheet, names, setting
from tuner.errors import InputError, unknown
from tuner.plants.spec.time_units import seconds_in
from tuner.text import Grid, quotient

FORMS = {"standard": "standard (ISA) form", "parallel": "parallel form", "series": "series (interacting) form"}

_NOTABLE = 1.02
"""A filter time that a faster block must lengthen by less than this factor is the same there."""
_ESSENTIAL = 1.5
"""A filter is essential if the noise would grow by this factor without it."""
_FAST_TF, _FAST_N = "Fast Tf", "Fast N"
_ANTI_WINDUP = "Anti-windup: the integral stops where u meets a limit. A block that only clamps it may overshoot more."
_ACTION = [
    "Reverse action (σ = +1): the controller's output u falls when the measurement y rises.",
    "Direct action (σ = −1): u rises when y rises.",
    "Some blocks, such as Arduino's, name the process's action instead, which swaps the words: check your manual.",
]


class HasLoops(Protocol):
    def loop(self, output: int, source: int) -> Parallel: ...


@dataclass(frozen=True)
class Style:
    form: str | None = None
    """Default: standard where every loop has one, else parallel."""
    time_unit: str | None = None
    band: bool = False
    reset_rate: bool = False
    percent: bool = False
    spans: dict[str, float] = field(default_factory=dict)
    """By signal: the width of its range, in its own unit."""

    @property
    def of_span(self) -> bool:
        return self.percent or self.band or bool(self.spans)


def _time_factor(source: str, target: str) -> float:
    """What a time in the `source` unit is multiplied by."""
    if source == target:
        return 1.0
    old, new = (seconds_in(unit) for unit in (source, target))
    if new is None:
        raise InputError(f"--time-unit: cannot convert to {target!r:.60}; choose from ms, s, min, h.")
    if old is None:
        raise InputError(
            f"--time-unit: the plant's time_unit is {source!r:.60}, whose length is not known. Leave the flag out, "
            "or set time_unit in the study to ms, s, min or h and run it again."
        )
    return old / new


def _span(channel: Channel, style: Style) -> float:
    return style.spans.get(channel.name, channel.high - channel.low)


def _required_span(channel: Channel, style: Style) -> float:
    span = _span(channel, style)
    if not 0 < span < inf:
        raise InputError(
            f"per cent and proportional band need the span of {channel.name}; "
            f"give its instrument's range as --span {channel.name}=LOW:HIGH."
        )
    return span


def _show(value: float, unit: str = "") -> str:
    return setting(value, unit, digits=5) if isfinite(value) else "none"


@dataclass(frozen=True)
class _SheetLoop:
    output: Channel
    input: Channel
    reverse: bool
    gains: Parallel
    """In the units asked for, and with the action's sign taken out."""
    sample_time: float

    @property
    def fast_tf(self) -> float:
        """The continuous filter with the same lag and the same highest gain. Differencing lags by half a sample."""
        return self.gains.tf + self.sample_time / 2 if self.gains.kd else 0.0

    @property
    def noise_without_filter(self) -> float:
        """The factor by which the highest gain would grow, at the same sample time."""
        kp, _, kd, _, _ = map(abs, self.gains)
        return (kp + 2 * kd / self.sample_time) / (kp + kd / self.fast_tf) if kd else 1.0

    @property
    def name(self) -> str:
        return f"{self.output.name} → {self.input.name}"

    def cells(self, form: str, style: Style, time: str) -> dict[str, str]:
        """By column heading."""
        u_unit = "%" if style.of_span else self.input.unit
        y_unit = "%" if style.of_span else self.output.unit
        gain_unit = quotient(u_unit, y_unit)
        cells = {"Loop": self.name, "Action": "reverse" if self.reverse else "direct"}
        if form == "parallel":
            kd_factors = f"({gain_unit})" if y_unit else u_unit, time
            return cells | {
                "Kp": _show(self.gains.kp, gain_unit),
                "Ki": _show(self.gains.ki, quotient(u_unit, y_unit, time)),
                "Kd": _show(self.gains.kd, "·".join(factor for factor in kd_factors if factor)),
                "Tf": _show(self.gains.tf, time),
                _FAST_TF: _show(self.fast_tf, time),
                "b": _show(self.gains.b),
            }
        try:
            kc, ti, td, tf, b = Series.of(self.gains) if form == "series" else Standard.of(self.gains)
        except InputError as error:
            raise InputError(f"the loop {self.name} has no {form} form: {error}") from None
        if style.band:
            cells["PB"] = _show(100 / kc, "%")
        else:
            cells["Kc"] = _show(kc, gain_unit)
        if style.reset_rate:
            cells["Reset"] = _show(1 / ti, quotient("repeats", time))
        else:
            cells["Ti"] = _show(ti, time)
        # The series form's derivative action is Td − Tf, so its Td grows with its filter.
        fast_td = td + self.fast_tf - tf if form == "series" else td
        return cells | {
            "Td": _show(td, time),
            "Tf": _show(tf, time),
            "N": _show(td / tf if tf else inf),
            _FAST_TF: _show(self.fast_tf, time),
            _FAST_N: _show(fast_td / self.fast_tf if self.fast_tf else inf),
            "b": _show(b),
        }


def _loops(pid: HasLoops, channels: Channels, style: Style, time_factor: float) -> list[_SheetLoop]:
    loops = []
    for i, output in enumerate(channels.outputs):
        for j, source in enumerate(channels.inputs):
            kp, ki, kd, tf, b = pid.loop(i, j)
            if not (kp or ki or kd):
                continue
            sign = copysign(1.0, ki or kp or kd)
            factor = sign
            if style.of_span:
                factor *= _required_span(output, style) / _required_span(source, style)
            gains = Parallel(
                kp=kp * factor,
                ki=ki * factor / time_factor,
                kd=kd * factor * time_factor,
                tf=tf * time_factor if kd else 0.0,
                b=b,
            )
            loops.append(_SheetLoop(output, source, sign > 0, gains, channels.sample_time * time_factor))
    return loops


def _form(loops: list[_SheetLoop], style: Style) -> str:
    if style.form and style.form not in FORMS:
        raise InputError(f"--form: {unknown('form', style.form, FORMS)}")
    needs_one_gain = style.band or style.reset_rate
    if style.form == "parallel" and needs_one_gain:
        option = "--band" if style.band else "--reset-rate"
        raise InputError(f"{option}: the parallel form has three gains; leave it out, or use --form standard.")
    if style.form:
        return style.form
    all_standard = all(loop.gains.kp > 0 and loop.gains.kd >= 0 for loop in loops)
    return "standard" if all_standard or needs_one_gain else "parallel"


def _formula(form: str, style: Style, terms: str, weighted: bool) -> str:
    error = "(b·r − y)" if weighted else "e"
    if form == "parallel":
        parts = {"P": f" + Kp·{error}", "I": " + Ki/s·e", "D": " − Kd·s/(Tf·s + 1)·y"}
        return f"({''.join(parts[term] for term in terms).removeprefix(' + ').strip()})"
    gain = "(100/PB)" if style.band else "Kc"
    reset = "Reset/s" if style.reset_rate else "1/(Ti·s)"
    if form == "series" and "D" in terms:
        weight = "b" if weighted else "1"
        if "I" not in terms:
            return f"{gain}·({'b·' if weighted else ''}r − (Td·s + 1)/(Tf·s + 1)·y)"
        return f"{gain}·(({weight} + {reset})·r − (1 + {reset})·(Td·s + 1)/(Tf·s + 1)·y)"
    integral = f" + {reset}·e" if "I" in terms else ""
    rate = " − Td·s/(Tf·s + 1)·y" if "D" in terms else ""
    return f"{gain}·({error}{integral}{rate})"


def _equations(form: str, style: Style, terms: str, weighted: bool) -> list[str]:
    lines = [
        f"u = u0 + σ·{_formula(form, style, terms, weighted)}",
        "e = r − y; the set point r and the measurement y count from y's value at rest.",
    ]
    if "D" in terms:
        ratio = "" if form == "parallel" else " N = Td/Tf."
        lines.append(f"The derivative acts on the measurement only.{ratio}")
    if weighted:
        lines.append("Without a set-point weight b, loads and margins are the same, but set-point responses are not.")
    if style.of_span:
        lines.append("In this equation u, r and y are in per cent of their spans.")
    return lines


def _terms(loops: list[_SheetLoop]) -> str:
    """As in PI."""
    used = (term for position, term in enumerate("PID") if any(loop.gains[position] for loop in loops))
    return "".join(used) or "PI"


def _hidden_columns(loops: list[_SheetLoop], terms: str, weighted: bool) -> list[str]:
    by_term = {"P": ["Kp"], "I": ["Ki", "Ti", "Reset"], "D": ["Kd", "Td", "Tf", "N"]}
    hidden = [column for term, columns in by_term.items() if term not in terms for column in columns]
    if not weighted:
        hidden.append("b")
    filtered = [loop for loop in loops if loop.gains.kd]
    if all(loop.fast_tf < _NOTABLE * loop.gains.tf for loop in filtered):
        hidden += [_FAST_TF, _FAST_N]
    if all(loop.gains.tf < loop.sample_time / 2 for loop in filtered):
        hidden.append("N")  # The sampling does most of the filtering, so this N would mislead in any other block.
    return hidden


def _filter_advice(loops: list[_SheetLoop], form: str, header: list[str], time: str) -> Iterator[str]:
    if _FAST_TF in header:
        fast = " or ".join(column for column in (_FAST_TF, _FAST_N) if column in header)
        half_sample = _show(loops[0].sample_time / 2, time)
        lengthened = f"add {half_sample} to Td, and " if form == "series" else ""
        if any(loop.gains.kd and loop.gains.tf < loop.sample_time for loop in loops):
            lengthened += f"add {half_sample} to Tf: "
        yield f"The sampling helps to filter. In a faster or continuous block, {lengthened}use {fast}."
    growth = max((loop.noise_without_filter for loop in loops), default=1.0)
    if growth > _ESSENTIAL:
        yield f"The derivative's filter is essential: a block without one passes up to {growth:.3g} times the noise."
    elif any(loop.gains.kd for loop in loops):
        more = f"{100 * (growth - 1):.0f} %"
        yield f"With no filter it passes {more} more noise. In a much faster block, the filter is essential."


def signal_grid(channels: Channels, style: Style) -> Grid:
    """The operating point and the limits, which belong with any controller's settings."""
    time = style.time_unit or channels.time_unit
    time_factor = _time_factor(channels.time_unit, time)
    rows = []
    for source in channels.inputs:
        levels = [_show(value, source.unit) for value in (source.rest, source.low, source.high)]
        rows.append([source.name, *levels, _show(source.rate_limit / time_factor, quotient(source.unit, time))])
    rows += [[sensor.name, _show(sensor.rest, sensor.unit), "", "", ""] for sensor in channels.sensors]
    header = ["", "At rest", "Min", "Max", "Rate limit"]
    if style.of_span:
        header.append("Span")
        for row, channel in zip(rows, channels.inputs + channels.sensors, strict=True):
            row.append(_show(_span(channel, style), channel.unit))
    return Grid("Signals", header, rows)


def pid_sheet(pid: HasLoops, channels: Channels, style: Style) -> SettingsSheet:
    known = names(channels.inputs + channels.outputs)
    for name in style.spans:
        if name not in known:
            raise InputError(f"--span: {unknown('signal', name, known)}")
    time = style.time_unit or channels.time_unit
    time_factor = _time_factor(channels.time_unit, time)
    sample_time = channels.sample_time * time_factor
    loops = _loops(pid, channels, style, time_factor)
    form = _form(loops, style)
    rows = [loop.cells(form, style, time) for loop in loops]
    weighted = any(row["b"] != "1" for row in rows)
    terms = _terms(loops)
    hidden = _hidden_columns(loops, terms, weighted)
    header = [column for column in rows[0] if column not in hidden] if rows else ["Loop"]

    lines = [*_equations(form, style, terms, weighted), *_filter_advice(loops, form, header, time)]
    if "I" in terms:
        lines.append(_ANTI_WINDUP)
    if len({loop.input for loop in loops}) < len(loops):
        lines.append("An input with several rows is u0 plus their sum, with one integral and one anti-windup.")
    return SettingsSheet(
        f"{terms} in {FORMS[form]}, run every {_show(sample_time, time)}",
        lines + _ACTION,
        [Grid("Loops", header, [[row[column] for column in header] for row in rows])],
    )
