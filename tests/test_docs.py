"""The manual's examples run, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from examples import simulate
from exported import PLAYERS

import tuner
from tuner.controllers import TYPES
from tuner.export import export, save
from tuner.limits import LIMITS
from tuner.strategies import STRATEGIES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def registries_are_restored():
    with patch.dict(STRATEGIES), patch.dict(TYPES), patch.dict(LIMITS):
        yield


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)


@pytest.mark.parametrize("language", ["c", "python"])
def test_the_example_of_a_controller_type_is_judged_saved_loaded_reported_and_exported(language, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [code] = [code for code in blocks(ROOT / "docs" / "architecture.md", "python") if "TYPES[" in code]
    names = {}
    exec(code, names)
    candidate = tuner.load_result("squared")["error-squared"]
    assert (candidate.status, candidate.record["estimated"]) == ("ok", True)
    assert type(candidate.controller) is names["ErrorSquaredPI"]
    for report in ("report.html", "report.md"):
        assert "abs(e)/WIDTH" in (tmp_path / "squared" / report).read_text(encoding="utf-8")
    save(export(tmp_path / "squared", candidate.name, language, name="loop").files, tmp_path)
    rows, expected = simulate(names["study"]._problem, candidate.controller)
    np.testing.assert_allclose(PLAYERS[language](tmp_path)(rows)[0], expected, rtol=0, atol=1e-9)


STUDIES = [text for page in PAGES for text in blocks(page, "toml") if "[plant" in text and "sample_time" in text]


@pytest.mark.parametrize("text", STUDIES, ids=range(len(STUDIES)))
def test_example_studies_give_a_design(text):
    tables = tomllib.loads(text)
    study = tuner.load_study(tables, tradeoff=None, sweep=None)
    assert tuner.load_study(tables).outputs == study.outputs
    if "strategy" not in tables:  # The whole standard comparison would take too long.
        study = tuner.load_study(tables, tradeoff=None, sweep=None, strategy=[{"kind": "optimal-pid"}])
    result = tuner.run(study, workers=1)
    assert result.best
    for strategy in tables.get("strategy", []):
        design = result[strategy.get("name", strategy["kind"])]
        assert design.status == "ok" or (strategy["kind"] == "fixed" and design.controller), design.reason


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    links = re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page))
    assert [link for link in links if not leads_somewhere(page, link)] == []


def test_the_readme_lists_every_page():
    readme, *pages = PAGES
    assert [page.name for page in pages if f"](docs/{page.name}) |" not in prose(readme)] == []


def test_the_manual_names_every_strategy_and_public_name():
    methods, python = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("methods.md", "python.md"))
    assert [kind for kind in STRATEGIES if f"`{kind}`" not in methods] == []
    assert [name for name in tuner.__all__ if name not in python] == []
