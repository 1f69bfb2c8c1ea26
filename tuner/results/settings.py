"""A controller's settings as people read them: its equation, and tables with units."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from tuner.document import JsonObject as Record


class Grid(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (self.header, *self.rows))
        return "\n".join([self.title, *lines])


@dataclass(frozen=True)
class Settings:
    form: str
    """What kind of controller it is, and how often it runs."""
    equations: list[str]
    grids: list[Grid]
    """The first is the one to show where there is room for only one."""

    def __str__(self) -> str:
        return "\n".join([self.form, *(f"  {line}" for line in self.equations), *(f"\n{grid}" for grid in self.grids)])


def _number(value: float, unit: str = "") -> str:
    return f"{value + 0.0:.4g} {unit}".strip()


def quotient(top: str, *bottom: str) -> str:
    """A unit such as V/(cm·s), from parts that may be empty."""
    parts = [f"({part})" if set(part) & set("/ ") else part for part in (top, *bottom)]
    below = "·".join(filter(None, parts[1:]))
    if not below:
        return top
    return f"{parts[0] or 1}/({below})" if sum(map(bool, bottom)) > 1 else f"{parts[0] or 1}/{below}"


class _Writer:
    def __init__(self, record: Record, plant: Record) -> None:
        self.record, self.plant, self.time = record, plant, plant["time_unit"]
        self.inputs, self.outputs = record["inputs"], record["outputs"]
        self.every = f"run every {_number(record['sample_time'], self.time)}"

    def units(self, j: int, i: int) -> tuple[str, str]:
        return self.plant["inputs"][self.inputs[j]]["unit"], self.plant["outputs"][self.outputs[i]]["unit"]

    def gain(self, value: float, j: int, i: int, *more: str) -> str:
        return _number(value, quotient(*self.units(j, i), *more))

    def loop(self, j: int, i: int) -> str:
        return f"{self.outputs[i]} → {self.inputs[j]}"

    def standard(self, j: int, i: int, kp: float, ki: float, kd: float, tf: float) -> list[str]:
        reset, rate = _number(kp / ki, self.time) if ki else "none", _number(kd / kp, self.time)
        return [self.loop(j, i), self.gain(kp, j, i), reset, rate, _number(tf, self.time)]

    def pid(self) -> Settings:
        kp, ki, kd, tf, b = (np.array(self.record[key], dtype=float) for key in ("kp", "ki", "kd", "tf", "b"))
        paths = [(j, i) for i, j in product(*map(range, kp.T.shape)) if kp[j, i] or ki[j, i] or kd[j, i]]
        derivative, weighted = bool(kd.any()), bool((b != 1).any())
        error = "b·r − y" if weighted else "e"
        if all(kp[at] and kp[at] * ki[at] >= 0 and kp[at] * kd[at] >= 0 for at in paths):
            form, header = "standard (ISA) form", ["Kc", "Ti", "Td", "Tf"]
            law = f"Kc·({error} + ∫e dt/Ti{' − Td·dy/dt' * derivative})"
            rows = [self.standard(j, i, kp[j, i], ki[j, i], kd[j, i], tf[i]) for j, i in paths]
        else:
            form, header = "parallel form", ["Kp", "Ki", "Kd", "Tf"]
            law = f"Kp·{f'({error})' if weighted else error} + Ki·∫e dt{' − Kd·dy/dt' * derivative}"
            rows = [
                [
                    self.loop(j, i),
                    self.gain(kp[j, i], j, i),
                    self.gain(ki[j, i], j, i, self.time),
                    _number(
                        kd[j, i],
                        quotient("·".join(filter(None, (self.units(j, i)[0], self.time))), self.units(j, i)[1]),
                    ),
                    _number(tf[i], self.time),
                ]
                for j, i in paths
            ]
        width = 5 if derivative else 3
        rows = [row[:width] + [_number(b[i])] * weighted for row, (_, i) in zip(rows, paths, strict=True)]
        summed = len({j for j, _ in paths}) < len(paths)
        equations = [f"u = u0 + {'Σ ' * summed}{law},  e = r − y"]
        equations += ["dy/dt is the measurement's slope, through a filter 1/(Tf·s + 1)."] * derivative
        if (tf[kd.any(axis=0)] < self.record["sample_time"]).any():
            equations.append("Keep to this sample time: Tf is shorter, so faster sampling would raise the noise gain.")
        equations += ["Each input is the sum of its rows, with one integral and one anti-windup."] * summed
        equations += ["In b·r − y, both are measured from the operating point."] * weighted
        grid = Grid("Loops", ["Loop", *header[: width - 1], *["b"] * weighted], rows)
        return Settings(f"{'PID' if derivative else 'PI'} in {form}, {self.every}", equations, [grid])

    def loops(self, *keys: str) -> list[tuple[int, int, list[float]]]:
        ends = zip(self.record["loop_inputs"], self.record["loop_outputs"], strict=True)
        return [(j, i, [self.record[key][n] for key in keys]) for n, (j, i) in enumerate(ends)]

    def fuzzy_pi(self) -> Settings:
        form, time, rows = self.record["form"], self.time, []
        for j, i, (ge, gi, gu, bias) in self.loops("ge", "gi", "gu", "bias"):
            u, y = self.units(j, i)
            incremental = quotient(time, y), quotient("", y), quotient(u, time)
            units = incremental if form == "incremental" else (quotient("", y), quotient("", y, time), u)
            rows.append([self.loop(j, i), *map(_number, (ge, gi, gu), units), _number(self.record["u0"][j] + bias, u)])
        law = {
            "integral": "u = u0 + Gu·g(Ge·e, Gi·∫e dt)",
            "incremental": "du/dt = Gu·g(Gi·e, Ge·de/dt), starting from u0",
            "proportional": "u = u0 + Gu·(g(Ge·e) + Gi·∫e dt)",
        }[form]
        equations = [f"{law},  e = r − y", self.surface()]
        return Settings(
            f"Fuzzy PI, {form} form, {self.every}",
            equations,
            [Grid("Scaling factors", ["Loop", "Ge", "Gi", "Gu", "u0"], rows)],
        )

    def surface(self) -> str:
        name, rules = self.record["system"]["name"], len(self.record["system"]["rules"])
        how = "interpolated in a table" if self.record["inference"] == "table" else "inferred"
        return f"g is the output of the fuzzy system {name!r} ({rules} rules), {how}, less its value at rest."

    def supervised_pid(self) -> Settings:
        base = [self.standard(j, i, *values) for j, i, values in self.loops("kp", "ki", "kd", "tf")]
        schedule = [
            [self.loop(j, i), *map(_number, v)] for j, i, v in self.loops("ge", "gd", "depth_p", "depth_i", "depth_d")
        ]
        equations = [
            "u = u0 + Kc·((1 + Dp·s)·e + ∫(1 + Di·s)·e dt/Ti − (1 + Dd·s)·Td·dy/dt),  e = r − y",
            "s = g(Ge·e, −Gd·dy/dt), and dy/dt passes a filter 1/(Tf·s + 1).",
            self.surface(),
        ]
        grids = [
            Grid("Loops at rest", ["Loop", "Kc", "Ti", "Td", "Tf"], base),
            Grid("Supervisor", ["Loop", "Ge", "Gd", "Dp", "Di", "Dd"], schedule),
        ]
        return Settings(f"PID in standard form with a fuzzy supervisor, {self.every}", equations, grids)

    def state_feedback(self) -> Settings:
        record, observed = self.record, bool(np.any(self.record["gamma"]))
        states = [f"x{n + 1}" for n in range(len(record["phi"]))] if observed else list(self.plant["states"])

        def matrix(title: str, key: str, rows: list[str], columns: list[str]) -> Grid:
            return Grid(
                title,
                ["", *columns],
                [[name, *(f"{v + 0.0:.6g}" for v in row)] for name, row in zip(rows, record[key], strict=True)],
            )

        def gains(key: str, j: int, *more: str) -> list[str]:
            return [self.gain(value, j, i, *more) for i, value in enumerate(record[key][j])]

        header = ["Input", *(f"{symbol} ({name})" for symbol in ("Ki", "N") for name in self.outputs)]
        rows = [[name, *gains("ki", j, self.time), *gains("feedforward", j)] for j, name in enumerate(self.inputs)]
        grids = [Grid("Integral and feedforward gains", header, rows), matrix("K", "k", self.inputs, states)]
        equations = ["u = u0 + N·r − K·x + Ki·∫(r − y) dt, in deviations from the operating point"]
        if observed:
            equations.append("Observer, at each sample: x = z + L·(y − C·z), and then z = Φ·x + Γ·(u − u0).")
            grids += [
                matrix("L", "correction", states, self.outputs),
                matrix("Φ", "phi", states, states),
                matrix("Γ", "gamma", states, self.inputs),
                matrix("C", "c", self.outputs, states),
            ]
        if any(record["lead"] + record["lag"]):
            equations.append("r first passes (lead·s + 1)/(lag·s + 1).")
            times = zip(self.outputs, record["lead"], record["lag"], strict=True)
            rows = [[name, _number(lead, self.time), _number(lag, self.time)] for name, lead, lag in times]
            grids.append(Grid("Set-point filter", ["Output", "lead", "lag"], rows))
        source = f"an observer of {len(states)} states" if observed else "measured states"
        return Settings(f"State feedback from {source}, {self.every}", equations, grids)


def settings_of(controller: Record, plant: Record) -> Settings:
    """From a candidate's `controller` and the study's `plant`, as results.json holds them."""
    settings: Settings = getattr(_Writer(controller, plant), controller["type"].replace("-", "_"))()
    return settings
