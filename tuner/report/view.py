"""A run as the sections read it: who is drawn how, and how figures are written."""

from collections.abc import Iterable
from dataclasses import replace
from math import inf, isinf

import numpy as np

from tuner.arrays import Floats
from tuner.report.blocks import Cell, Pen
from tuner.results.document import Record, Run

# Okabe and Ito's colours, less the yellow that white paper hides. Seven colours and five dashes give 35 pens.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b5b95")
_DASHES = ((), (5.0, 1.5), (5.0, 1.5, 1.0, 1.5), (1.2, 1.2), (2.5, 2.5))
_FEWEST_SHOWN = 3

SET_POINT = Pen("set point", "#8a929b", width=0.9)
LIMIT = Pen("limit", "#a3282b", (12.0, 5.0), 0.7)
NOTHING = "–"
LIMIT_WORDS = {
    "ms": "Ms",
    "mt": "Mt",
    "noise_gain": "Noise gain",
    "overshoot": "Overshoot (%)",
    "movement": "Input movement",
}
FAMILIES = {"pid": "PID", "fuzzy": "fuzzy", "state-feedback": "state feedback"}
STATUSES = {
    "ok": "ok",
    "violates-limits": "breaks a limit",
    "unstable": "unstable",
    "not-applicable": "not applicable",
    "failed": "failed",
}


def number(value: float | str | None, digits: int = 4, missing: str = NOTHING) -> str:
    """results.json spells an infinite margin "inf"."""
    if value is None:
        return missing
    size = float(value) + 0.0
    if isinf(size):
        return "∞"
    text = f"{size:.0f}" if 10**digits - 0.5 <= abs(size) < 1e7 else f"{size:.{digits}g}"
    return text.replace("-", "−")


def figure(value: float | str | None, digits: int = 4, *, missing: str = NOTHING, estimated: bool = False) -> Cell:
    if value is None:
        return Cell(missing, None if missing == NOTHING else inf)
    return Cell("≈ " * (estimated and value != "inf") + number(value, digits), float(value))


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def floats(values: Iterable[object]) -> Floats:
    """null becomes NaN, which leaves a gap in a line."""
    return np.array(list(values), dtype=float)


def is_stable(record: Record) -> bool:
    """Whether its figures mean anything."""
    return record["status"] in ("ok", "violates-limits")


class View:
    def __init__(self, run: Run) -> None:
        self.run, self.document = run, run.document
        self.study: Record = self.document["study"]
        self.plant: Record = self.study["plant"]
        self.verdict: Record = self.document["verdict"]
        self.limits: Record = self.document["limits"]
        self.time: str = self.plant["time_unit"]
        self.title: str = self.document["title"] or "Controller comparison"
        self.candidates: list[Record] = self.document["candidates"]
        self.designs = [record for record in self.candidates if record["controller"]]
        self.stable = [record for record in self.designs if is_stable(record)]
        self.best, self.current = (
            None if self.verdict[key] is None else run.candidate(self.verdict[key])
            for key in ("recommended", "current")
        )
        self.scenarios: Record = self.designs[0]["scenarios"] if self.designs else {}
        """By name; `use` and `noise` are the same for every design."""
        self.pens = self._pens()
        self._places = {record["name"]: place for place, record in enumerate(self.candidates, 1)}

    def _pens(self) -> dict[str, Pen]:
        numbers = {record["name"]: place for place, record in enumerate(self.designs)}
        current = [name for name in numbers if name == self.verdict["current"]]
        leaders = {record["family"]: record["name"] for record in reversed(self.stable)}
        # An unstable loop's swings would hide every other line, so it waits to be asked for.
        steady = [record["name"] for record in self.stable if record["name"] in current]
        shown = dict.fromkeys([*leaders.values(), *steady])
        for record in self.stable or self.designs:
            if len(shown) < _FEWEST_SHOWN:
                shown[record["name"]] = None
        # Those that show at first take the colours that differ most.
        others = sorted((name for name in numbers if name not in current), key=lambda name: name not in shown)
        pens = {
            name: Pen(name, _COLOURS[i % len(_COLOURS)], _DASHES[i % len(_DASHES)], 1.4, numbers[name], name in shown)
            for i, name in enumerate(others)
        } | {
            name: Pen(f"{name} (current)", "#1c2128", (3.0, 1.5), 1.2, numbers[name], name in shown) for name in current
        }
        for record in self.designs:
            if record["status"] != "ok":
                pen = pens[record["name"]]
                pens[record["name"]] = replace(pen, label=f"{pen.label}, {STATUSES[record['status']]}")
        return {name: pens[name] for name in numbers}

    def pen(self, record: Record) -> Pen:
        return self.pens[record["name"]]

    def fixed_pen(self, record: Record, label: str = "") -> Pen:
        """The candidate's pen, for a plot that the reader's choice of designs does not change."""
        pen = self.pen(record)
        return replace(pen, label=label or pen.label, number=None, shown=True)

    def anchor(self, record: Record) -> str:
        return f"design-{self._places[record['name']]}"

    def name(self, record: Record) -> Cell:
        """The first cell of its row in a table."""
        roles = [word for word, holder in (("recommended", self.best), ("current", self.current)) if record is holder]
        return Cell(
            record["name"],
            self._places[record["name"]],
            "best" if record is self.best else "",
            self.pens.get(record["name"]),
            self.anchor(record) if record["controller"] else "",
            ", ".join(roles),
        )

    def unit(self, table: str, name: str) -> str:
        return str(self.plant[table][name]["unit"])

    def trace(self, record: Record, scenario: str) -> dict[str, Floats]:
        """By column; empty where its file is gone."""
        table = self.run.traces.get(record["name"], {}).get(scenario)
        return {} if table is None or not len(table) else dict(zip(self.run.columns, table.T, strict=True))

    @property
    def time_label(self) -> str:
        return with_unit("Time", self.time)

    @property
    def cost_label(self) -> str:
        metric, effort = self.study["objective"]["metric"], self.study["objective"]["effort"]
        unit = self.time and f", {self.time}{'²' * metric.startswith('it')}"
        return f"Cost (scaled {metric.upper()}{' + movement' * bool(effort)}{unit})"
