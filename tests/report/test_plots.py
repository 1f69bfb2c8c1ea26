"""The one set of drawing functions, on made-up panels."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

from tuner.present.report.blocks import Chart, Line, Panel, Pen
from tuner.present.report.fit_plot import FittedLog, FittedSignal, HeldSignal, draw_fitted_logs
from tuner.present.report.plots import draw_panel
from tuner.present.report.ranges import axis_range, thinned
from tuner.present.report.sheets import draw_sheet

PEN = Pen("cost", "black")


def drawn(panel):
    axes = Figure().add_subplot()
    draw_panel(axes, panel)
    return axes


def thinned_line(line, most, **more):
    [thin] = thinned(Panel("", "", [line], **more), most).lines
    return thin


def test_thinning_keeps_the_ends_and_the_extremes():
    x, y = np.arange(100_003.0), np.random.default_rng(1).normal(size=100_003)
    y[[777, 54_321]], y[90_000:] = (40, -40), np.nan
    thin = thinned_line(Line(PEN, x, y), 200)
    assert len(thin.x) <= 202
    assert {0, 777, 54_321, 100_002} <= set(thin.x)
    np.testing.assert_array_equal(thin.y, y[thin.x.astype(int)])


def test_thinning_spends_its_points_where_the_axis_has_room():
    x = np.arange(100_000.0)
    thin = thinned_line(Line(PEN, x, np.sin(x)), 200, stretches=[(500.0, 1500.0)])
    assert len(thin.x) <= 210
    assert ((thin.x >= 500) & (thin.x <= 1500)).sum() > 150


def test_a_held_signal_keeps_its_corners():
    x = np.arange(10_000.0)
    [line] = drawn(thinned(Panel("", "", [Line(PEN, x, 1.0 * (x >= 1234), "steps")]), 40)).get_lines()
    assert line.get_path().vertices.tolist() == [[0, 0], [1234, 0], [1234, 1], [9999, 1], [9999, 1]]


def test_rounding_errors_in_a_still_signal_are_not_magnified():
    still = Line(PEN, np.arange(3.0), 800 + np.array([0, 1e-12, -1e-12]))
    low, high = axis_range(Panel("", "", [still]), "y")
    assert low < 799 < 801 < high


def test_positions_along_an_axis_can_be_named():
    names = ["start", "A", "<B>"]
    line = Line(PEN, np.arange(3.0), np.array([3.0, 2.0, 1.0]), "dots")
    sheet = ElementTree.fromstring(draw_sheet(Chart("", [Panel("Trial", "Cost", [line], x_names=names)]), "a").file)
    places = {text.text: text.get("x") for text in sheet.findall(".//{*}text")}
    assert [places[name] for name in names] == [dot.get("x") for dot in sheet.findall(".//{*}use")][:3]


def test_crowded_names_take_two_rows():
    axes = drawn(Panel("", "", x_names=[f"trial {count}" for count in range(12)]))
    assert [label.get_text().count("\n") for label in axes.get_xticklabels()] == [0, 1] * 6


def test_a_file_keeps_the_markers_that_a_hidden_line_was_first_to_use():
    x = np.arange(3.0)
    shown, hidden = (Line(Pen("a", "black", number=n, shown=not n), x, x + n, "dots") for n in (0, 1))
    sheet = draw_sheet(Chart("", [Panel("", "", [shown, hidden])]), "a")
    assert 'data-pen="1"' in sheet.panels[0]
    assert 'data-pen="1"' not in sheet.file
    assert set() < set(re.findall(r'href="#(\w+)"', sheet.file)) <= set(re.findall(r' id="(\w+)"', sheet.file))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("height", [0.0, np.nan])
def test_a_flat_or_undefined_surface_has_no_contours(height):
    edge = np.linspace(-1, 1, 5)
    assert not drawn(Panel("", "", surface=(edge, edge, np.full((5, 5), height)))).collections


def test_contours_are_labelled_where_the_surface_has_that_height():
    x, y = np.linspace(-1, 1, 21), np.linspace(0, 4, 9)
    labels = drawn(Panel("", "", surface=(x, y, x + 0.5 * y[:, None]))).texts
    assert len(labels) > 4
    for label in labels:
        across, up = label.get_position()
        assert float(label.get_text().replace("−", "-")) == pytest.approx(across + 0.5 * up, abs=1e-9)


def test_a_fit_shows_the_log_the_model_and_their_difference_and_cuts_off_a_model_that_diverges():
    time = np.arange(50.0)
    logged, model = np.sin(time), np.where(time < 40, 0.9 * np.sin(time), 1e9)
    log = FittedLog("$", "s", [FittedSignal("h", "cm", time, logged, model, 0.5)], [HeldSignal("u", "", time, time)], 5)
    figure = Figure(layout="constrained")
    draw_fitted_logs([log, log, log], figure)
    figure.draw_without_rendering()
    signal, residual, source = figure.subfigs[0].axes
    assert len(figure.axes) == 9
    assert signal.get_ylim()[1] < 2
    np.testing.assert_allclose(residual.get_lines()[0].get_ydata()[:40], 0.1 * logged[:40])
    assert (signal.get_ylabel(), source.get_ylabel()) == ("h (cm)", "u")
    legend = [text.get_text() for text in signal.get_legend().get_texts()]
    assert legend == ["logged", "model, RMSE 0.5", "gives the starting state"]
