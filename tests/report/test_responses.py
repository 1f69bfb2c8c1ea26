"""The response plots open on the stretches in which something happens, and hide nothing that moves."""

import re
from itertools import pairwise
from math import inf

import numpy as np
import pytest
from matplotlib.figure import Figure
from studies import JsonRun

import tuner
from tuner.present.report.activity import active_stretches
from tuner.present.report.blocks import Line, Panel, Pen
from tuner.present.report.plots import draw_panel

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


def found(events, *designs):
    return active_stretches(TIME, [np.array(designs)], events)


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
    return np.array(re.findall(r"-?[\d.]+", path.get("d")), dtype=float).reshape(-1, 2)


def bands(svg):
    """Where each grey band starts and ends."""
    grey = [corners(path)[:, 0] for path in svg.iter("path") if "fill: #808080" in path.get("style", "")]
    return [(edges.min(), edges.max()) for edges in grey]


@pytest.mark.parametrize("events", [[0], [10], [450], [10.4], [10, 300], [10, 200, 400], [10, 30]])
def test_each_transient_shows_and_little_else(events):
    stretches = found(events, sum(map(step, events)))
    assert all(covers(stretches, max(at - 2, 0), at + 38) for at in events)
    assert kept(stretches) <= 65 * len(events)


def test_the_slowest_design_decides():
    assert covers(found([10], step(10), step(10, lag=40)), 10, 165)


def test_an_input_that_still_moves_counts():
    signals = [np.array([step(10)]), np.array([1e-3 * step(10, lag=40)])]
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
    assert active_stretches(TIME[:3], [np.array([[0.0, 1.0, 1.0]])], [0]) == []


def test_a_noisy_run_is_not_squeezed(loop_page):
    assert not bands(figure(loop_page, "noisy"))
    assert "squeezed" not in figure(loop_page, "noisy").findtext(".//p")


@pytest.mark.parametrize("count", [2, 5, 8, 12, 20])
def test_many_events_get_few_breaks_and_legible_ticks(count):
    time = np.arange(100_000.0)
    events = np.sort(np.random.default_rng(count).choice(time[:-500], count, replace=False))
    stretches = active_stretches(time, [np.array([sum(step(at, time=time) for at in events)])], events)
    assert 1 <= len(stretches) <= 8
    assert all(covers(stretches, at, at + 20) for at in events)
    axes = Figure(figsize=(5, 3)).add_axes((0.1, 0.1, 0.85, 0.8))
    draw_panel(axes, Panel("", "", [Line(Pen("", "black"), time, time)], stretches=stretches))
    labels = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert len(labels) >= min(len(stretches), 4)
    assert not any(one.overlaps(other) for one, other in pairwise(labels))


def test_a_run_that_is_full_of_events_shows_whole():
    events = list(range(10, 600, 50))
    assert found(events, sum(map(step, events))) == []


def test_a_short_transient_fills_its_plot_and_the_rest_of_the_run_is_squeezed(loop_page):
    for name, start, quiet_times in (("one", 10, 1), ("late", 450, 2)):
        for svg in figure(loop_page, name).findall(".//svg[@role='img']"):
            places = times(svg)
            assert places[start + 20] - places[start] > 100
            assert len(bands(svg)) == quiet_times
            assert all(end - begin < 30 for begin, end in bands(svg))
    assert max(times(figure(loop_page, "one").find(".//svg[@role='img']"))) == 600


def test_a_squeezed_axis_is_marked_and_its_ticks_are_true(loop_page):
    shown = figure(loop_page, "two")
    svg = shown.find(".//svg[@role='img']")
    assert len(bands(svg)) == 2
    assert "Time is squeezed in a grey band" in shown.findtext(".//p")
    set_point = corners(next(path for path in svg.iter("path") if "#8a929b" in path.get("style", "")))
    first_step, second_step = set_point[1:][np.diff(set_point[:, 1]) != 0, 0]
    places = times(svg)
    early = sorted(time for time in places if time < 100)[:2]
    assert first_step == pytest.approx(np.interp(10, early, [places[time] for time in early]), abs=0.15)
    assert second_step == pytest.approx(places[300], abs=0.15)


def test_the_markdown_has_the_same_figures(loop_page):
    assert "](figures/02-two-tuning.svg)" in loop_page.markdown
    assert loop_page.files["figures/02-two-tuning.svg"].count("fill: #808080") == 4
    assert "Time is squeezed" in loop_page.markdown


def test_an_unstable_design_that_shows_is_never_squeezed(loop, draw):
    unstable = [record | {"status": "unstable"} for record in loop.document["candidates"]]
    verdict = loop.document["verdict"] | {"recommended": None, "best_pid": None}
    page = draw(JsonRun(loop.document | {"candidates": unstable, "verdict": verdict}, loop.traces))
    assert "squeezed" not in page.text("responses")
    assert not bands(page.part("responses"))


def test_a_design_that_does_not_show_at_first_decides_nothing(run, draw):
    assert "squeezed" not in draw(JsonRun(run.document, {"wild": run.traces["wild"]})).text("responses")
