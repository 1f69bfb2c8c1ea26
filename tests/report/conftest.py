import copy
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import pytest
from studies import JsonRun

import tuner
from tuner.present.report import report_files


def _fixed(name, kc, ti, **more):
    return {"kind": "fixed", "name": name, "loops": [{"output": "level", "input": "valve", "kc": kc, "ti": ti}], **more}


STUDY = {
    "title": "Level rig",
    "sample_time": 1,
    "plant": {
        "time_unit": "min",
        "assumptions": ["The valve is linear."],
        "parameters": {"K": 2},
        "transfer": {"level": {"valve": "K*exp(-3*s)/(10*s+1)"}},
        "inputs": {"valve": {"unit": "%"}},
        "outputs": {"level": {"unit": "cm", "nominal": 50}},
    },
    "scenario": [
        {"name": "servo", "duration": 120, "events": [{"at": 5, "step": {"level": 2}}]},
        {"name": "upset", "duration": 120, "use": "validate", "events": [{"at": 5, "load": {"valve": 1}}]},
    ],
    "limits": {"ms": 1.6},
    "uncertainty": {"samples": 40, "parameters": {"K": [1, 3.5]}},
    "tradeoff": {"ms": [1.4, 2.0], "movement": []},
    "strategy": [
        _fixed("installed", 0.2, 10, current=True),
        _fixed("brisk", 1.9, 10),
        _fixed("wild", 30, 10),
        {"kind": "simc"},
        {"kind": "lmi-pole-placement"},
        {"kind": "fuzzy-pi"},
    ],
}
SWEEP = {key: value for key, value in STUDY.items() if key not in ("uncertainty", "tradeoff")} | {
    "sweep": {"parameters": {"K": [2, 4, 40]}},
    "strategy": [_fixed("installed", 0.5, 10)],
}


class Page(HTMLParser):
    """A report's files, with its HTML as a tree."""

    def __init__(self, run):
        super().__init__()
        self.files = dict(report_files(run.typed() if isinstance(run, JsonRun) else run))
        self._tree = TreeBuilder()
        self.html, self.markdown = self.files["report.html"], self.files["report.md"]
        self.feed(self.html)
        self.root = self._tree.close()

    def handle_starttag(self, tag, attributes):
        self._tree.start(tag, dict(attributes))
        if tag in ("meta", "link", "input"):
            self._tree.end(tag)

    def handle_endtag(self, tag):
        self._tree.end(tag)

    def handle_data(self, data):
        self._tree.data(data)

    def part(self, anchor):
        return self.root.find(f".//*[@id='{anchor}']")

    def text(self, anchor):
        return " ".join(" ".join(self.part(anchor).itertext()).split())

    def table(self, anchor, place=0):
        """Its rows by their first word, each by the columns' headings."""
        rows = self.part(anchor).findall(".//table")[place].iter("tr")
        header, *body = (["".join(cell.itertext()).strip() for cell in row] for row in rows)
        return {row[0].split()[0]: dict(zip(header, row, strict=True)) for row in body}


def _saved(study, folder):
    tuner.run(tuner.load_study(study), workers=1).save(folder)
    return folder


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return _saved(STUDY, tmp_path_factory.mktemp("report"))


@pytest.fixture(scope="session")
def finished(folder):
    return JsonRun.read(folder)


@pytest.fixture(scope="session")
def swept(tmp_path_factory):
    return JsonRun.read(_saved(SWEEP, tmp_path_factory.mktemp("sweep")))


@pytest.fixture
def run(finished):
    """A copy to edit."""
    return copy.deepcopy(finished)


@pytest.fixture(scope="session")
def page(finished):
    return Page(finished)


@pytest.fixture(scope="session")
def draw():
    return Page
