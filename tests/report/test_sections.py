import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from studies import JsonRun

from tuner.controllers import Deployment
from tuner.judge.document import CandidateResult, Status
from tuner.judge.limits.peaks import MS, limit_on_ms
from tuner.judge.places import Ground
from tuner.plants.spec.schema import PlantSpec
from tuner.runs.results.verdict import reach_verdict


def value(text):
    return float(text.replace("−", "-").removeprefix("≈"))


def ticks(svg):
    """The numbers along the y axis."""
    return [value(text.text) for text in svg.iter("text") if "text-anchor: end" in text.get("style")]


def rejudged(run, candidates):
    document = run.typed().document
    typed = [CandidateResult.from_json(record) for record in candidates]
    verdict = reach_verdict(typed, None, document.study, document.limits)
    return JsonRun(run.document | {"candidates": candidates, "verdict": verdict.to_json()}, run.traces)


def test_the_first_screen_gives_the_controller_its_settings_the_gain_and_the_risk(page, finished):
    said, best, text = finished.document["verdict"], finished.document["candidates"][0], page.text("verdict")
    for sentence in [said["headline"], *said["reasons"], *said["risks"], *said["checks"]]:
        assert sentence.replace("`", "") in text
    assert f"{100 * (1 - best['cost'] / finished.candidate('installed')['cost']):.0f} % lower" in text
    assert f"Fails on {100 * best['uncertainty']['failed_fraction']:.3g} %" in text
    settings = Deployment.from_json(best["controller"]).settings(PlantSpec(**finished.document["study"]["plant"]))
    assert settings.form in text
    assert all(cell in text for cell in settings.grids[0].rows[0])
    assert said["headline"] in page.markdown.split("## Ranking")[0]


def test_the_ranking_keeps_the_order_and_hides_the_figures_of_an_unstable_design(page, finished):
    rows = page.table("ranking")
    assert list(rows) == [record["name"] for record in finished.document["candidates"]]
    assert value(rows["simc"]["Cost"]) == pytest.approx(finished.candidate("simc")["cost"], rel=1e-3)
    assert rows["brisk"]["Status"] == "breaks a limit"
    assert finished.candidate("brisk")["reason"] in page.text("ranking")
    assert rows["fuzzy-pi"]["Ms"].startswith("≈")
    assert finished.candidate("wild")["ms"] is not None
    assert [rows["wild"][key] for key in ("Status", "Cost", "Ms", "Validation cost")] == ["unstable", "–", "–", "–"]
    assert not any("wild" in page.text(anchor) for anchor in ("errors", "validation", "sensitivity", "margins"))


def test_responses_have_units_and_a_diverging_trace_leaves_the_axis_alone(page, finished):
    assert np.nanmax(np.abs(finished.traces["wild"]["servo"])) > 1e6
    output, source = page.part("responses").findall(".//svg[@role='img']")[:2]
    assert {"Output level (cm)", "Time (min)"} <= set(output.itertext())
    assert "Input valve (%)" in source.itertext()
    assert 49 <= min(ticks(output)) <= 50 < 52 <= max(ticks(output)) <= 54
    assert "At 5 min: set point of level steps by 2 cm." in page.text("responses")


def test_the_best_of_each_family_and_the_current_design_show_at_first(page, finished):
    records = finished.document["candidates"]
    leaders = {next(r["name"] for r in records if r["family"] == name) for name in ("pid", "fuzzy", "state-feedback")}
    wanted = {str(place) for place, record in enumerate(records) if record["name"] in leaders | {"installed"}}
    lines = page.part("responses").find(".//svg[@role='img']").findall(".//g[@data-pen]")
    assert len(lines) == len(records)
    assert {line.get("data-pen") for line in lines if line.get("class") != "off"} == wanted
    sheet = ElementTree.fromstring(page.files["figures/01-servo-tuning.svg"])
    assert {line.get("data-pen") for line in sheet.findall(".//*[@data-pen]")} == wanted


def test_a_design_has_one_pen_of_its_own_in_every_plot(page):
    pens = {
        (line.get("data-pen"), *re.findall(r"stroke(?:-dasharray)?: [^;]+", line.find("path").get("style")))
        for anchor in ("responses", "sensitivity", "methods")
        for line in page.part(anchor).findall(".//g[@data-pen]")
    }
    assert len(pens) == len({pen[0] for pen in pens}) == len({pen[1:] for pen in pens}) > 5


def test_errors_and_validation_give_each_scenario(page, finished):
    record = finished.candidate("installed")
    for name, run in record["scenarios"].items():
        shown = page.table("errors")["installed"][f"{name}: level (cm·min)"]
        assert value(shown) == pytest.approx(run["iae"]["level"], rel=1e-3)
    rows = page.table("validation")
    assert value(rows["installed"]["Validation cost"]) == pytest.approx(record["validation_cost"], rel=1e-3)
    sound = [item for item in finished.document["candidates"] if item["status"] == "ok"]
    assert rows[min(sound, key=lambda item: item["validation_cost"])["name"]]["Place in validation"] == "1"
    assert rows["brisk"]["Place in validation"] == "–"


def test_warnings_notes_and_missing_times_are_spelt_out(run, draw):
    record = run.candidate("installed")
    record["scenarios"]["servo"]["settling_time"]["level"] = None
    record["scenarios"]["upset"]["warnings"] = ["level runs dry."]
    record["notes"] = ["Mind the valve."]
    run.candidate("fuzzy-pi")["margins"]["valve"]["simulated"]["gain"] = "inf"
    page = draw(run)
    assert page.table("errors", 1)["installed"]["Settling time (min)"] == "not reached"
    assert page.table("errors", 3)["installed"]["Settling time (min)"] == "–"
    assert page.table("margins")["fuzzy-pi"]["Simulated gain (×)"] == "none found"
    assert "installed: level runs dry." in page.text("responses")
    assert "Mind the valve." in page.text("settings")


def test_uncertainty_shows_infinite_percentiles_and_an_envelope_around_the_set_point(page, finished):
    share, row = finished.candidate("brisk")["uncertainty"]["unstable_fraction"], page.table("uncertainty")["brisk"]
    assert share > 0.05
    assert (value(row["Unstable (%)"]), row["95th percentile"]) == (pytest.approx(100 * share), "∞")
    assert page.table("uncertainty")["installed"]["Matters most"].startswith("K")
    levels = ticks(page.part("uncertainty").find(".//svg[@role='img']"))
    assert 48 <= min(levels) <= 50 < 52 <= max(levels) <= 56


def test_margins_sensitivity_and_methods(page, finished):
    row, margins = page.table("margins")["installed"], finished.candidate("installed")["margins"]["valve"]
    assert value(row["Phase (°)"]) == pytest.approx(margins["phase"], rel=5e-3)
    assert row["Gain may fall (÷)"] == "∞"
    assert "Frequency (rad/min)" in page.text("sensitivity")
    design = finished.candidate("lmi-pole-placement")["design"]
    for words in ("LMI region", f"decay ≥ {design['region']['decay']:.3g}", "Fuzzy surface of fuzzy-pi", "Convergence"):
        assert words in page.text("methods")
    assert len(page.part("methods").find("figure").findall(".//use")) == len(design["poles"])


def test_the_trade_off_has_a_curve_for_each_family(page, finished):
    curves = finished.document["tradeoff"]["ms"]
    costs = [value(row[3].text) for row in page.part("trade-off").findall(".//tbody/tr")]
    assert costs == pytest.approx([point["cost"] for curve in curves.values() for point in curve], rel=1e-3)
    assert all(word in page.text("trade-off") for word in ("PID: simc", "fuzzy: fuzzy-pi", "state feedback: lmi"))
    assert page.part("sweep") is None


def test_a_sweep_names_a_winner_only_where_one_is_within_the_limits(swept, draw):
    page = draw(swept)
    winners = [row["Lowest cost within the limits"] for row in page.table("sweep").values()]
    assert winners == ["installed", "none is within the limits", "none is within the limits"]
    points = page.table("sweep", 1)
    assert (points["4"]["Status"], points["40"]["Status"], points["40"]["Cost"]) == ("breaks a limit", "unstable", "–")
    assert page.part("uncertainty") is page.part("trade-off") is None


def test_plant_assumptions_and_commands(page, run, draw):
    assert page.table("plant", 1)["level"]["valve"] == "2"
    assert "Poles (rad/min): −0.1." in page.text("plant")
    assert "The valve is linear." in page.text("assumptions")
    assert {name: row["Set by"] for name, row in page.table("assumptions").items()} == {
        "Ms": "the study",
        "Noise": "default",
    }
    assert f"tuner export DIR {run.document['verdict']['recommended']} --format" in page.text("export")
    assert "made from Python" in page.text("export")
    run.document["command"] = "tuner run rig.toml --seed 0"
    assert "tuner run rig.toml --seed 0" in draw(run).text("export")


def test_markdown_shows_exactly_the_figures_that_are_written(page):
    linked = re.findall(r"!\[.*\]\((.*)\)", page.markdown)
    assert set(linked) == set(page.files) - {"report.html", "report.md"}
    for path in linked:
        assert re.fullmatch(r"figures/[a-z0-9-]+\.svg", path)
        ids = {item.get("id") for item in ElementTree.fromstring(page.files[path]).iter()}
        assert set(re.findall(r'(?:href="|url\()#(\w+)', page.files[path])) <= ids


def test_the_page_defines_each_id_once_and_all_that_its_figures_use(page):
    ids = [item.get("id") for item in page.root.iter() if item.get("id")]
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#([\w-]+)', page.html)) <= set(ids)


def test_it_is_the_same_each_time_whatever_the_settings_of_matplotlib(page, finished, draw):
    with matplotlib.rc_context({"text.usetex": True, "lines.marker": "x", "svg.fonttype": "path"}):
        assert draw(finished).files == page.files
        assert matplotlib.rcParams["svg.fonttype"] == "path"


def test_without_traces_it_says_so(finished, draw):
    page = draw(JsonRun(finished.document))
    assert "its traces are missing" in page.text("responses")
    assert "level less its set point (cm)" in page.text("uncertainty")
    assert "traces are missing: installed" in draw(
        JsonRun(finished.document, {name: runs for name, runs in finished.traces.items() if name != "installed"})
    ).text("responses")


def test_with_only_an_unstable_design_nothing_is_recommended(run, draw):
    run.traces["wild"]["servo"][60:, 2:] = [[1e308, np.nan]]
    run.document["tradeoff"] = None
    page = draw(rejudged(run, [run.candidate("wild")]))
    assert "none is recommended" in page.text("verdict")
    assert "Its settings" not in page.text("verdict")
    assert "tuner export DIR NAME" in page.text("export")
    assert max(ticks(page.part("responses").find(".//svg[@role='img']"))) < 1e3


def test_with_no_controller_at_all_it_gives_the_reasons(run, draw):
    run.document["tradeoff"] = None
    failed = CandidateResult.blank("relay", "relay", "pid", Status.FAILED, "It never swung.").to_json()
    page = draw(rejudged(run, [failed]))
    assert "It never swung." in page.text("verdict")
    assert set(page.files) == {"report.html", "report.md"}
    assert "tuner export" not in page.text("export")


def test_many_long_noisy_traces_fit_in_five_megabytes(run, draw):
    noise = np.column_stack([np.arange(20_000.0), np.random.default_rng(0).normal(size=(20_000, 3))])
    copies = [run.candidate("simc") | {"name": f"copy-{n}"} for n in range(200)]
    run.document["candidates"] += copies
    run.traces.update({record["name"]: dict.fromkeys(record["scenarios"], noise) for record in copies})
    assert len(draw(run).html.encode()) < 5_000_000


def test_the_second_check_shows_both_sets_of_figures_and_the_stored_curves(page, run, draw):
    check = run.document["second_check"]
    assert "the same Ms and margins" in page.text("second-check")
    assert len(page.part("second-check").findall(".//svg[@role='img']")) == 3
    assert f"Bode and Nyquist plots of {check['candidate']}" in page.markdown
    check |= {"ms": 9.0, "disagreements": ["Ms is 9, not 1.6"]}
    disputed = draw(run)
    assert "Ms is 9, not 1.6" in disputed.text("second-check")
    assert "the same" not in disputed.text("second-check")
    assert disputed.table("second-check")["Ms"]["python-control"] == "9"


def test_a_second_check_that_was_not_made_shows_no_agreement(run, draw):
    run.traces.clear()
    run.document["second_check"] |= {"obstacle": "too large", "stable": None, "ms": None, "loops": {}}
    text = draw(run).text("second-check")
    assert "could not check" in text
    assert "the same" not in text


@pytest.mark.parametrize("ground", Ground)
def test_the_report_shows_the_limit_that_the_judge_holds_at_each_place(ground):
    assert (limit_on_ms(ground.value) is MS) == ground.everyday
