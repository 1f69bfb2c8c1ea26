"""Small studies for the tests."""

import sys
from dataclasses import dataclass, field

import tuner
from tuner.cli import main
from tuner.judge.document.consistency import checked_document
from tuner.runs.results.folder import read_folder
from tuner.runs.results.run import Run


def single(transfer, *, sample_time=0.25, duration=60, events=None, plant=None, **keys):
    """The tables of a study of one loop, from u to y."""
    events = events or [{"at": 0, "step": {"y": 1}}, {"at": duration / 2, "load": {"u": 0.5}}]
    return {
        "sample_time": sample_time,
        "plant": {"transfer": {"y": {"u": transfer}}, **(plant or {})},
        "scenario": [{"name": "test", "duration": duration, "events": events}],
        **keys,
    }


def fixed(name="given", **loop):
    return {"kind": "fixed", "name": name, "loops": [loop]}


def run(tables, *strategies, **overrides):
    overrides |= {"strategy": list(strategies)} if strategies else {}
    return tuner.run(tuner.load_study(tables, **overrides), workers=1)


def each_kind_once(study):
    """Its strategies without the standard comparison's second forms of a method, which would double a test's time."""
    names = ("-feedforward", "-feedback-only", "full-pid", "fuzzy-pid")
    strategies = tuner.load_study(study)._problem.spec.strategy
    return [item.model_dump(exclude_none=True) for item in strategies if not item.label.endswith(names)]


@dataclass
class JsonRun:
    """A run with its document as results.json holds it, to compare with or to edit."""

    document: dict
    traces: dict = field(default_factory=dict)

    @classmethod
    def read(cls, folder):
        run = read_folder(folder)
        return cls(run.document.to_json(), run.traces)

    def candidate(self, name):
        return next(record for record in self.document["candidates"] if record["name"] == name)

    def typed(self):
        return Run(checked_document(self.document), self.traces)


def command(capsys, monkeypatch, *words):
    """The exit status, standard output and standard error of `tuner WORDS`."""
    monkeypatch.setattr(sys, "argv", ["tuner", *map(str, words)])
    try:
        main()
    except SystemExit as stop:
        return stop.code or 0, *capsys.readouterr()
    raise AssertionError("the command returned without an exit status")


SMALL = """\
title = "Öfen at 20 °C"
sample_time = 0.5

[plant]
time_unit = "s"
parameters = { K = 2.0, T = 10.0 }
transfer.y.u = "K*exp(-1.5*s)/(T*s + 1)"
inputs.u = { nominal = 1.0, min = 0, max = 5, unit = "µW" }
outputs.y = { nominal = 20, unit = "°C" }

[[scenario]]
name = "servo"
duration = 80
events = [{ at = 1, step = { y = 1 } }, { at = 40, load = { u = 0.5 } }]

[[strategy]]
kind = "fixed"
name = "today"
loops = [{ output = "y", input = "u", kc = 0.5, ti = 10 }]

[[strategy]]
kind = "simc"
"""
