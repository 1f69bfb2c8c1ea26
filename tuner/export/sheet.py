"""PID settings in the form and the units of the controller that they will be typed into."""

from dataclasses import dataclass, field
from math import copysign, inf, isfinite

from tuner.controllers import PID
from tuner.errors import InputError, unknown
from tuner.export.forms import Parallel, Series, Standard
from tuner.export.subject import Signal, Subject
from tuner.results.settings import Grid, Settings, quotient

FORMS = {"standard": "standard (ISA) form", "parallel": "parallel form", "series": "series (interacting) form"}

# A bare "m" is left out: it is as often metres or months.
_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-3: "ms msec msecs millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
    }.items()
    for spelling in spellings.split()
}
_ACTION = [
    "Reverse action (σ = +1): the controller's output u falls when the measurement y rises.",
    "Direct action (σ = −1): u rises when y rises.",
    "Some makers name the process's action instead, which swaps the words: check against your manual.",
]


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
    old, new = (_SECONDS.get(unit.strip().lower().removesuffix(".")) for unit in (source, target))
    if new is None:
        raise InputError(f"--time-unit: cannot convert to {target!r:.60}; choose from ms, s, min, h.")
    if old is None:
        raise InputError(
            f"--time-unit: the plant's time_unit is {source!r:.60}, whose length is not known. Leave the flag out, "
            "or set time_unit in the study to ms, s, min or h and run it again."
        )
    return old / new


def _span(signal: Signal, style: Style) -> float:
    span = style.spans.get(signal.name, signal.high - signal.low)
    if not 0 < span < inf:
        raise InputError(
            f"per cent and proportional band need the span of {signal.name}; "
            f"give its instrument's range as --span {signal.name}=LOW:HIGH."
        )
    return span


def _show(value: float, unit: str = "") -> str:
    return f"{value + 0.0:.5g} {unit}".strip() if isfinite(value) else "none"


@dataclass(frozen=True)
class _Loop:
    output: Signal
    input: Signal
    reverse: bool
    pid: Parallel
    """In the units asked for, and with the action's sign taken out."""

    @property
    def name(self) -> str:
        return f"{self.output.name} → {self.input.name}"

    def cells(self, form: str, style: Style, time: str) -> dict[str, str]:
        """By column heading."""
        u, y = ("%", "%") if style.of_span else (self.input.unit, self.output.unit)
        cells = {"Loop": self.name, "Action": "reverse" if self.reverse else "direct"}
        if form == "parallel":
            kp, ki, kd, tf, b = self.pid
            kd_unit = "·".join(filter(None, (f"({quotient(u, y)})" if y else u, time)))
            cells |= {"Kp": _show(kp, quotient(u, y)), "Ki": _show(ki, quotient(u, y, time)), "Kd": _show(kd, kd_unit)}
            return cells | {"Tf": _show(tf, time), "b": _show(b)}
        try:
            kc, ti, td, tf, b = Series.of(self.pid) if form == "series" else Standard.of(self.pid)
        except InputError as error:
            raise InputError(f"the loop {self.name} has no {form} form: {error}") from None
        cells |= {"PB": _show(100 / kc, "%")} if style.band else {"Kc": _show(kc, quotient(u, y))}
        cells |= {"Reset": _show(1 / ti, quotient("repeats", time))} if style.reset_rate else {"Ti": _show(ti, time)}
        return cells | {"Td": _show(td, time), "Tf": _show(tf, time), "N": _show(td / tf if tf else inf), "b": _show(b)}


def _loops(subject: Subject, pid: PID, style: Style, stretch: float) -> list[_Loop]:
    loops = []
    for i, output in enumerate(subject.outputs):
        for j, source in enumerate(subject.inputs):
            kp, ki, kd = (float(gain[j, i]) for gain in (pid.kp, pid.ki, pid.kd))
            if kp or ki or kd:
                sign = copysign(1.0, ki or kp or kd)
                size = sign * (_span(output, style) / _span(source, style) if style.of_span else 1.0)
                gains = kp * size, ki * size / stretch, kd * size * stretch
                tf = float(pid.tf[i]) * stretch if kd else 0.0
                loops.append(_Loop(output, source, sign > 0, Parallel(*gains, tf, float(pid.b[i]))))
    return loops


def _form(loops: list[_Loop], style: Style) -> str:
    standard_only = "--band" if style.band else "--reset-rate" if style.reset_rate else None
    if style.form == "parallel" and standard_only:
        raise InputError(f"{standard_only}: the parallel form has three gains; leave it out, or use --form standard.")
    if style.form and style.form not in FORMS:
        raise InputError(f"--form: {unknown('form', style.form, FORMS)}")
    if style.form or standard_only:
        return style.form or "standard"
    return "standard" if all(loop.pid.kp > 0 and loop.pid.kd >= 0 for loop in loops) else "parallel"


def _equations(form: str, style: Style, derivative: bool, weighted: bool) -> list[str]:
    gain, error = "(100/PB)" if style.band else "Kc", "(b·r − y)" if weighted else "e"
    over = "Reset/s" if style.reset_rate else "1/(Ti·s)"
    if form == "parallel":
        law = f"(Kp·{error} + Ki/s·e{' − Kd·s/(Tf·s + 1)·y' * derivative})"
    elif form == "series" and derivative:
        law = f"{gain}·(({'b' if weighted else 1} + {over})·r − (1 + {over})·(Td·s + 1)/(Tf·s + 1)·y)"
    else:
        law = f"{gain}·({error} + {over}·e{' − Td·s/(Tf·s + 1)·y' * derivative})"
    lines = [f"u = u0 + σ·{law}", "e = r − y; the set point r and the measurement y count from y's value at rest."]
    if derivative:
        lines.append("The derivative acts on the measurement only." + " N = Td/Tf." * (form != "parallel"))
    if weighted:
        lines.append("Without a set-point weight b, loads and margins are the same, but set-point responses are not.")
    return lines


def signal_grid(subject: Subject, style: Style | None = None) -> Grid:
    """The operating point and the limits, which belong with any controller's settings."""
    time = (style and style.time_unit) or subject.time_unit
    stretch, rows = _time_factor(subject.time_unit, time), []
    for signal in subject.inputs + subject.sensors:
        values = [_show(value, signal.unit) for value in (signal.rest, signal.low, signal.high)]
        values.append(_show(signal.rate_limit / stretch, quotient(signal.unit, time)))
        row = [signal.name, values[0], *(values[1:] if signal in subject.inputs else [""] * 3)]
        if style and style.of_span:
            row.append(_show(style.spans.get(signal.name, signal.high - signal.low), signal.unit))
        rows.append(row)
    header = ["", "At rest", "Min", "Max", "Rate limit", "Span"]
    return Grid("Signals", header[: len(rows[0])], rows)


def pid_sheet(subject: Subject, pid: PID, style: Style) -> Settings:
    names = [signal.name for signal in subject.inputs + subject.outputs]
    for name in style.spans:
        if name not in names:
            raise InputError(f"--span: {unknown('signal', name, names)}")
    time = style.time_unit or subject.time_unit
    stretch = _time_factor(subject.time_unit, time)
    loops = _loops(subject, pid, style, stretch)
    if not loops:
        raise InputError(f"every gain of {subject.name} is zero, so it has no settings; choose another candidate.")
    form = _form(loops, style)
    rows = [loop.cells(form, style, time) for loop in loops]
    derivative, weighted = bool(pid.kd.any()), any(row["b"] != "1" for row in rows)
    hidden = ["Kd", "Td", "Tf", "N"] * (not derivative) + ["b"] * (not weighted)
    header = [column for column in rows[0] if column not in hidden]

    lines = _equations(form, style, derivative, weighted)
    lines += ["In this equation u, r and y are in per cent of their spans."] * style.of_span
    sample_time = subject.sample_time * stretch
    if any(loop.pid.kd and loop.pid.tf < sample_time for loop in loops):
        lines.append(
            "Tf is below the sample time, so it is the sampling that limits the derivative's noise. "
            f"On a controller that runs much faster, add {_show(sample_time / 2, time)} to Tf."
        )
    if len({loop.input for loop in loops}) < len(loops):
        lines.append("An input with several rows is u0 plus their sum, with one integral and one anti-windup.")
    return Settings(
        f"{'PID' if derivative else 'PI'} in {FORMS[form]}, run every {_show(sample_time, time)}",
        lines + _ACTION,
        [Grid("Loops", header, [[row[column] for column in header] for row in rows]), signal_grid(subject, style)],
    )
