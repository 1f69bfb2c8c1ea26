"""The response plots open on the stretches in which something happens, and hide nothing that moves."""

import re
from itertools import pairwise
from math import inf
from xml.etree import ElementTree

import numpy as np
import pytest
from studies import JsonRun

import tuner
from tuner.report.activity import Signal, active_stretches
from tuner.report.axes import LETTER, Scale, broken_scales, broken_ticks, named_ticks
from tuner.report.blocks import Figure, Line, Opening, Panel, Pen, Section
from tuner.report.outlines import outline
from tuner.report.render import render
from tuner.report.view import View

TIME = np.arange(601.0)


def _scenario(name, *times, **more):
    return {"name": name, "duration": 600, "events": [{"at": at, "step": {"y": 1}} for at in times], **more}


STUDY = {
    "sample_time": 0.5,
    "plant": {"transfer": {"y": {"u": "2*exp(-2*s)/(10*s+1)"}}, "outputs": {"y": {"noise": 0.03}}},
    "scenario": [
        _scenario("one", 10),
        _scenario("two", 10, 300),
        _scenario("late", 450),
        _scenario("noisy", 10, 300, noise=True, use="validate"),
        _scenario("many", *range(10, 600, 100)),
    ],
    "strategy": [{"kind": "fixed", "name": "pi", "loops": [{"output": "y", "input": "u", "kc": 0.9, "ti": 8}]}],
}


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loop")
    tuner.run(tuner.load_study(STUDY), workers=1).save(folder)
    return JsonRun.read(folder)


@pytest.fixture(scope="module")
def loop_page(loop, draw):
    return draw(loop)


def step(at, lag=10, time=TIME):
    """It is within 2 % after four lags."""
    return 1 - np.exp(-np.maximum(time - at, 0) / lag)


def found(events, *designs, noise=0.0):
    return active_stretches(TIME, [Signal(np.array(designs), noise)], events)


def covers(stretches, start, end):
    return any(low <= start and end <= high for low, high in stretches)


def kept(stretches):
    return sum(high - low for low, high in stretches)


def figure(page, name):
    return next(item for item in page.part("responses").findall("figure") if item.findtext(".//h3").startswith(name))


def times(svg):
    """Each time along the axis, with its place."""
    centred = [text for text in svg.iter("text") if "middle" in text.get("style")]
    return {float(text.text): float(text.get("x")) for text in centred if text.text[0].isdigit()}


def corners(path):
    """The points of each unbroken piece."""
    pieces = [re.findall(r"-?(?:\d*\.\d+|\d+)", piece) for piece in path.split("M")[1:]]
    return [np.array(piece, dtype=float).reshape(-1, 2).cumsum(axis=0) for piece in pieces]


@pytest.mark.parametrize("events", [[0], [10], [450], [10.4], [10, 300], [10, 200, 400], [10, 30]])
def test_each_transient_shows_and_little_else(events):
    stretches = found(events, sum(map(step, events)))
    assert all(covers(stretches, max(at - 2, 0), at + 38) for at in events)
    assert kept(stretches) <= 65 * len(events)


def test_the_slowest_design_decides():
    assert covers(found([10], step(10), step(10, lag=40)), 10, 165)


def test_an_input_that_still_moves_counts():
    signals = [Signal(np.array([step(10)])), Signal(np.array([1e-3 * step(10, lag=40)]))]
    assert covers(active_stretches(TIME, signals, [10]), 10, 165)


def test_a_small_event_keeps_its_transient_beside_a_large_one():
    assert covers(found([10, 300], step(10, lag=3) + 0.02 * step(300, lag=20)), 300, 345)


def test_a_start_away_from_rest_counts_as_an_event():
    assert covers(found([], step(0)), 0, 40)


def test_a_long_dead_time_stays_with_its_event():
    assert covers(found([10], step(200)), 10, 240)


@pytest.mark.parametrize(
    "motion",
    [
        0.3 * np.sin(TIME / 3),
        0.005 * np.sin(TIME / 3),
        0.01 * np.exp((TIME - 600) / 50) * np.sin(TIME / 3),
        TIME / 20_000,
        step(10, lag=400),
        np.where(TIME > 500, np.nan, 0),
        np.where(TIME > 500, inf, 0),
    ],
    ids=["swings", "swings a little", "starts to swing", "drifts", "is slow", "ends early", "diverges"],
)
def test_nothing_is_hidden_of_a_design_that_does_not_settle(motion):
    assert found([10], step(10), step(10) + motion) == []


def test_a_run_in_which_nothing_happens_shows_whole():
    assert found([10], 800 + 1e-12 * np.sin(TIME)) == []
    assert active_stretches(TIME[:3], [Signal(np.array([[0.0, 1.0, 1.0]]))], [0]) == []


@pytest.mark.parametrize("seed", range(5))
def test_noise_is_not_taken_for_motion_nor_motion_for_noise(seed):
    noisy = step(10) + 0.03 * np.random.default_rng(seed).normal(size=len(TIME))
    stretches = found([10], noisy, noise=0.05)
    assert covers(stretches, 10, 40)
    assert kept(stretches) < 100
    assert found([10], noisy + 0.15 * np.sin(TIME / 3), noise=0.05) == []
    assert found([10], noisy + TIME / 2_000, noise=inf) == []


@pytest.mark.parametrize("count", [2, 5, 8, 12, 20])
def test_many_events_get_few_breaks_and_legible_ticks(count):
    time = np.arange(100_000.0)
    events = np.sort(np.random.default_rng(count).choice(time[:-500], count, replace=False))
    stretches = active_stretches(time, [Signal(np.array([sum(step(at, time=time) for at in events)]))], events)
    assert 1 <= len(stretches) <= 8
    assert all(covers(stretches, at, at + 20) for at in events)
    for one, other in pairwise(broken_ticks(broken_scales(stretches, 38, 346))):
        assert other.place - one.place >= LETTER * (len(one.label) + len(other.label)) / 2


def test_a_run_that_is_full_of_events_shows_whole():
    events = list(range(10, 600, 50))
    assert found(events, sum(map(step, events))) == []


def test_a_short_transient_fills_its_plot(loop_page):
    for name, start in (("one", 10), ("late", 450)):
        for svg in figure(loop_page, name).findall(".//svg[@role='img']"):
            assert start - 10 <= min(times(svg)) <= start < start + 20 <= max(times(svg)) <= start + 60
            assert svg.find(".//g[@class='break']") is None
    assert re.search(r"Left out: 0 to 44\d s and \d+ to 600 s,", figure(loop_page, "late").findtext(".//p"))


@pytest.mark.parametrize("name", ["two", "noisy"])
def test_a_broken_axis_is_marked_and_its_ticks_are_true(loop_page, name):
    shown = figure(loop_page, name)
    svg = shown.find(".//svg[@role='img']")
    assert len(svg.findall(".//g[@class='break']")) == 1
    assert "A grey band marks a cut" in shown.findtext(".//p")
    assert ("apart from noise" in shown.findtext(".//p")) == (name == "noisy")
    set_point = next(path for path in svg.iter("path") if "#8a929b" in path.get("style"))
    for at, piece in zip((10, 300), corners(set_point.get("d")), strict=True):
        assert piece[1, 0] == pytest.approx(times(svg)[at], abs=0.15)


def test_the_whole_run_is_in_a_closed_fold_in_both_reports(loop_page):
    fold = loop_page.part("responses").find("details[@class='whole-run']")
    assert "open" not in fold.attrib
    (svg,) = fold.findall(".//svg[@role='img']")
    assert (min(times(svg)), max(times(svg))) == (0, 600)
    assert {"figures/01-one-tuning.svg", "figures/02-two-tuning.svg"} <= set(loop_page.files)
    assert re.search(r"<details>.*\n\n!\[.*\]\(figures/01-one-tuning-whole-run.svg\)\n\n</details>", loop_page.markdown)
    assert 'class="break"' in loop_page.files["figures/02-two-tuning.svg"]
    assert "Left out: " in loop_page.markdown


def test_an_unstable_design_that_shows_is_never_cut(loop, draw):
    unstable = [record | {"status": "unstable"} for record in loop.document["candidates"]]
    verdict = loop.document["verdict"] | {"recommended": None, "best_pid": None}
    page = draw(JsonRun(loop.document | {"candidates": unstable, "verdict": verdict}, loop.traces))
    assert "Left out" not in page.text("responses")
    assert page.part("responses").find("details[@class='whole-run']") is None


def test_a_design_that_does_not_show_at_first_decides_nothing(run, draw):
    assert "Left out" not in draw(JsonRun(run.document, {"wild": run.traces["wild"]})).text("responses")


def test_an_outline_keeps_corners_and_gaps_and_drops_the_rest():
    x = np.array([0, 1, 2, 2, 2, 3, 4, 5.25])
    y = np.array([0, 0, 0, 5, 1, np.nan, 1, 0.5])
    first, second = corners(outline(x, y))
    assert first.tolist() == [[0, 0], [2, 0], [2, 5], [2, 1]]
    np.testing.assert_allclose(second, [[4, 1], [5.2, 0.5]])


def test_positions_along_an_axis_can_be_named(loop):
    names = ["start", "A", "<B>"]
    line = Line(Pen("cost", "black"), np.arange(3.0), np.array([3.0, 2.0, 1.0]), "dots")
    section = Section("trials", "Trials", [Figure("Trials", [Panel("Trial", "Cost", [line], x_names=names)])])
    files = dict(render(View(loop.typed()), Opening("", "", [], [], []), [section]))
    sheet = ElementTree.fromstring(files["figures/01-trials.svg"])
    places = {text.text: text.get("x") for text in sheet.findall(".//{*}text")}
    assert [places[name] for name in names] == [dot.get("x") for dot in sheet.findall(".//{*}use")]


def test_crowded_names_take_two_rows():
    ticks = named_ticks([f"trial {count}" for count in range(12)], Scale(-0.5, 11.5, 38, 346))
    assert [tick.row for tick in ticks] == [0, 1] * 6
    assert ticks[-1].label == "trial 11"
