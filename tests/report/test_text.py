"""A user's text stays text, whether it comes from a study or from an edited results file."""

import json
import re
import shutil
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from tuner.cli.run import report
from tuner.errors import InputError

TEXTS = [
    "</title></text></svg></pre><script>alert(1)</script><img src=x onerror=alert(1)>",
    '" onload="alert(1)\' &amp; ]]> --> {{ 7 * 7 }} {% x %}',
    "[a](b) ![c](d) *e* _f_ `g` | h ~~i~~ \\",
    "$\\nonsense{$ 温度 \x00\x1b",
    "1. x\n\n# y\n```\n<b>z</b>\n```",
]


def plant_text(document, text):
    plant = document["study"]["plant"]
    document["title"] = document["command"] = plant["title"] = plant["time_unit"] = text
    plant["inputs"]["valve"]["unit"] = plant["outputs"]["level"]["unit"] = text
    plant["transfer"]["level"]["valve"] = text
    plant["assumptions"] = document["analysis"]["notes"] = [text]
    document["versions"] = dict.fromkeys(document["versions"], text)
    document["verdict"] |= {"headline": text, "reasons": [text], "risks": [text], "checks": [text]}
    for record in document["candidates"]:
        record |= {"reason": text, "notes": [text]}
        record["scenarios"]["servo"]["warnings"] = [text]


def with_text(run, text):
    """Reading a study puts each of its texts on one line. Here they are put back, for the templates to cope with."""
    plant_text(run.document, text)
    typed = run.typed()
    study = typed.document.study
    raw = {"title": text, "time_unit": text, "assumptions": [text]}
    raw["inputs"] = {"valve": study.plant.inputs["valve"].model_copy(update={"unit": text})}
    raw["outputs"] = {"level": study.plant.outputs["level"].model_copy(update={"unit": text})}
    typed.document.study = study.model_copy(update={"plant": study.plant.model_copy(update=raw)})
    return typed


def shape(root):
    return [(item.tag, *item.attrib) for item in root.iter() if item.tag not in ("g", "path", "text")]


def markup(markdown):
    tokens = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(markdown)
    return [part.type for token in tokens for part in (token, *(token.children or ())) if part.type != "text"]


@pytest.fixture(scope="module")
def harmless(finished, draw):
    run = type(finished)(json.loads(json.dumps(finished.document)), finished.traces)
    return draw(with_text(run, "plain"))


@pytest.mark.parametrize("text", TEXTS)
def test_text_changes_no_markup(run, draw, harmless, text):
    page = draw(with_text(run, text))
    assert shape(page.root) == shape(harmless.root)
    assert page.root.find(".//h1").text == page.part("assumptions").find(".//li").text == text
    assert [kind for kind in markup(page.markdown) if kind != "text_special"] == markup(harmless.markdown)
    assert list(page.files) == list(harmless.files)
    for name in page.files.keys() - {"report.html", "report.md"}:
        tags = {item.tag.rpartition("}")[2] for item in ElementTree.fromstring(page.files[name]).iter()}
        assert tags <= {"svg", "title", "rect", "g", "path", "text", "defs", "clipPath", "use"}
    assert any(text[:10].replace("\n", " ") in (label.text or "") for label in page.part("responses").iter("text"))


def test_addresses_and_formulas_are_not_left_for_a_markdown_reader_to_find(run, draw):
    run.document["title"] = "https://example.invalid www.example.invalid a@example.invalid $x$"
    assert not re.search(r"(?<!\\)(://|@|\$)|www\.", draw(run).markdown.splitlines()[0])


@pytest.mark.parametrize("key", ["cost", "ms", "status", "family", "name", "margins", "estimated"])
def test_markup_in_place_of_a_figure_or_a_name_is_refused(folder, tmp_path, key):
    copy = shutil.copytree(folder, tmp_path / "copy")
    document = json.loads((copy / "results.json").read_bytes())
    document["candidates"][0][key] = "../<script>alert(1)</script>"
    (copy / "results.json").write_text(json.dumps(document), encoding="utf-8")
    with pytest.raises(InputError, match=r"results\.json"):
        report(copy)
    assert (copy / "report.html").read_bytes() == (folder / "report.html").read_bytes()
