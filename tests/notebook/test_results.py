"""Results as tables, figures and DataFrames."""

import io
import os
import subprocess
import sys
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from studies import fixed, run, single

import tuner

STORED = Path(__file__).parent.parent / "stored" / "format-1"
HOSTILE = r"<script>alert(1)</script> $\frac{$"
STUDY = single(
    "2*exp(-s)/(10*s + 1)",
    title=HOSTILE,
    plant={"outputs": {"y": {"unit": HOSTILE}}, "warnings": [HOSTILE]},
    limits={"bounds": {"y": [-50, 1.3]}},
)
STUDY["scenario"].append({"name": "other", "use": "validate", "duration": 900, "events": [{"at": 1, "step": {"y": 1}}]})
WILD = fixed("_wild", kc=5000, ti=1)


@pytest.fixture(scope="module")
def result():
    """The slow design lets the load take y past its bound."""
    slow = fixed("slow", kc=0.8, ti=10) | {"current": True}
    return run(STUDY, fixed("good", kc=1.5, ti=10), slow, WILD)


@pytest.fixture
def without_controller(result, tmp_path):
    result.save(tmp_path, report=False)
    edited = tuner.load_result(tmp_path)
    edited["_wild"].record.update(controller=None, scenarios={}, status="not-applicable", reason="It cannot.")
    return edited


def lines(axes):
    return {line.get_label(): line for line in axes.get_lines()}


def drawn(figure):
    assert isinstance(figure, Figure)
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    return figure


def test_a_result_shows_its_verdict_its_risks_and_every_design(result):
    verdict = result.document["verdict"]
    assert verdict["risks"]
    for text in (result._repr_html_(), repr(result)):
        assert verdict["headline"] in text
        assert "alert(1)" in text.partition("Risk")[2]
        assert f"{result.best.cost:.4g}" in text
        assert all(candidate.name in text for candidate in result)
    assert result._repr_html_().count("<tr>") > len(result)


def test_a_users_text_is_escaped_wherever_it_shows(result):
    for shown in (result, result.best, tuner.load_study(STUDY)):
        assert "<script" not in shown._repr_html_()
        assert "&lt;script&gt;" in shown._repr_html_()


def test_a_candidate_shows_its_settings_or_why_it_has_none(result, without_controller):
    assert "1.5 " in result["good"]._repr_html_()
    assert "_wild: unstable" in result["_wild"]._repr_html_()
    assert "It cannot." in without_controller["_wild"]._repr_html_()


def test_the_ranking_frame_has_the_candidates_figures_as_numbers(result):
    frame = result.to_frame()
    assert list(frame.index) == [candidate.name for candidate in result]
    assert list(frame.status) == ["ok", "violates-limits", "unstable"]
    assert list(frame.index[frame.recommended]) == ["good"]
    assert list(frame.index[frame.current]) == ["slow"]
    assert frame.loc["slow", ["cost", "ms"]].tolist() == [result["slow"].cost, result["slow"].ms]
    assert np.isfinite(result["_wild"].ms)
    assert frame.loc["_wild", ["cost", "ms", "ms_worst", "validation_cost"]].isna().all()
    assert frame.phase_margin.dtype == float
    assert frame.phase_margin.isna().all()


def test_a_result_contains_its_candidates_and_their_names(result):
    assert [item in result for item in ("good", result.best, "god", None)] == [True, True, False, False]


def test_a_trace_frame_is_a_copy_of_the_trace(result):
    trace = result.best.trace("test")
    frame = result.best.to_frame("test")
    np.testing.assert_array_equal(frame.index, trace["time"])
    np.testing.assert_array_equal(frame["u.u"], trace["u.u"])
    assert result.best.to_frame().loc["test"].equals(frame)
    frame.iloc[:] = 0
    assert result.best.trace("test")["y.y"].max() > 1


def test_a_plot_draws_the_traces_and_the_bounds(result):
    output, source = drawn(result.plot("test", [result.best, "_wild"])).axes
    trace = result.best.trace("test")
    assert set(lines(output)) == {"good", "_wild, unstable", "set point", "limit"}
    np.testing.assert_array_equal(lines(output)["good"].get_xydata().T, [trace["time"], trace["y.y"]])
    np.testing.assert_array_equal(lines(source)["good"].get_ydata(), trace["u.u"])
    assert list(lines(output)["limit"].get_ydata()) == [1.3, 1.3]
    assert output.get_ylim()[1] < 2
    assert np.isnan(lines(output)["_wild, unstable"].get_ydata()[-1])


def test_with_no_arguments_it_draws_every_scenario_and_changes_no_setting(result):
    before = dict.copy(mpl.rcParams)
    figure = drawn(result.plot())
    assert [axes.get_title() for axes in figure.axes] == ["test (tuning)", "other (validation)", "", ""]
    assert set(lines(figure.axes[-1])) == {"good", "slow (current), breaks a limit"}
    assert dict.copy(mpl.rcParams) | {"backend": None} == before | {"backend": None}


@pytest.mark.filterwarnings("error")
def test_a_run_whose_only_design_diverges_is_shown_and_drawn():
    result = run(STUDY, WILD)
    assert result.best is None
    assert result.document["verdict"]["headline"] in result._repr_html_()
    figure = drawn(result.plot())
    assert "_wild" in figure.legends[0].get_texts()[0].get_text()
    assert np.isfinite([axes.get_ylim() for axes in figure.axes]).all()


def test_a_run_of_the_first_release_is_shown_and_drawn():
    stored = tuner.load_result(STORED)
    assert stored.best.name in stored._repr_html_()
    assert stored.to_frame().ms_worst.isna().all()
    assert lines(drawn(stored.best.plot()).axes[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.plot("tset"), "did you mean 'test'"),
        (lambda result: result.plot(candidates="god"), "did you mean 'good'"),
        (lambda result: result.plot(candidates=[]), "at least one candidate"),
        (lambda result: result.plot([]), "at least one scenario"),
        (lambda result: result["_wild"].plot(), "_wild has no controller to plot. It cannot."),
        (lambda result: result["good"].to_frame("tset"), "did you mean 'test'"),
        (lambda result: result[0], "unknown candidate '0'"),
    ],
)
def test_what_cannot_be_drawn_gets_a_clear_error(without_controller, call, message):
    with pytest.raises(tuner.InputError, match=message):
        call(without_controller)


def test_missing_traces_are_said_to_be_missing(result, tmp_path):
    result.save(tmp_path, report=False)
    for path in (tmp_path / "traces" / "good").iterdir():
        path.unlink()
    best = tuner.load_result(tmp_path).best
    for call in (best.plot, best.to_frame):
        with pytest.raises(tuner.InputError, match="not saved"):
            call()


SCRIPT = """
import sys, tuner
best = tuner.load_result(sys.argv[1]).best
assert best.plot()._repr_png_().startswith(b"\\x89PNG")

import matplotlib.pyplot as plt
assert not plt.get_fignums()

plt.switch_backend("module://window")
figure = best.plot()
figure._repr_mimebundle_()
assert plt.gcf() is figure

plt.close("all")
plt.switch_backend("module://inline_window")
best.plot()._repr_mimebundle_()
assert not plt.get_fignums()
"""


WINDOW = """
from matplotlib.backend_bases import FigureManagerBase
from matplotlib.backends.backend_agg import FigureCanvasAgg

class Manager(FigureManagerBase):
    def show(self):
        print("shown", len(self.canvas.figure.axes))

class FigureCanvas(FigureCanvasAgg):
    manager_class = Manager
"""
LATE_IMPORT = """
import sys, tuner
tuner.load_result(sys.argv[1]).best.plot("step")
import matplotlib.pyplot as plt
plt.show()
"""


def test_show_finds_a_figure_that_was_drawn_before_pyplot_was_imported(tmp_path):
    (tmp_path / "window.py").write_text(WINDOW, encoding="utf-8")
    (tmp_path / "script.py").write_text(LATE_IMPORT, encoding="utf-8")
    environment = os.environ | {"MPLBACKEND": "module://window"}
    printed = subprocess.check_output([sys.executable, tmp_path / "script.py", STORED], env=environment, text=True)
    assert printed.strip() == "shown 2"


def test_pyplot_holds_a_figure_only_while_it_has_yet_to_show_it(tmp_path):
    for name in ("window", "inline_window"):
        backend = "from matplotlib.backends.backend_agg import FigureCanvas"
        (tmp_path / f"{name}.py").write_text(backend, encoding="utf-8")
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    subprocess.run([sys.executable, tmp_path / "script.py", STORED], env=os.environ | {"MPLBACKEND": "agg"}, check=True)
