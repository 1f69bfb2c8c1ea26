"""The manual's examples run, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path

import pytest

import tuner
from tuner.strategies import STRATEGIES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(STRATEGIES, "gentle", None)  # So that the example's strategy is removed again.
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)


STUDIES = [text for page in PAGES for text in blocks(page, "toml") if "[plant" in text and "sample_time" in text]


@pytest.mark.parametrize("text", STUDIES, ids=range(len(STUDIES)))
def test_example_studies_give_a_design(text):
    tables = tomllib.loads(text)
    study = tuner.load_study(tables, tradeoff=None, sweep=None)
    assert tuner.load_study(tables).outputs == study.outputs
    assert tuner.run(study, only="optimal-pid", workers=1).best


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_names_every_strategy_and_public_name():
    methods, python = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("methods.md", "python.md"))
    assert [kind for kind in STRATEGIES if f"`{kind}`" not in methods] == []
    assert [name for name in tuner.__all__ if name not in python] == []
