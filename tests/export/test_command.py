"""`tuner export`, as it is typed."""

import ast
import json
import re
import tomllib
from copy import deepcopy

import numpy as np
import pytest
from exported import PLAYERS
from function_block import FunctionBlock
from studies import command, fixed, run

import tuner
from tuner.controllers.fuzzy import standard_pi
from tuner.present.export.text import comment, symbols

STUDY = tomllib.loads("""
title = "Oven"
sample_time = 0.05

[plant]
time_unit = "minutes"
transfer.temp.gas = "-2*exp(-0.1*s)/(5*s + 1)"
inputs.gas = { nominal = 4, min = 0, max = 8, rate_limit = 12, unit = "kg/h" }
outputs.temp = { nominal = 150, unit = "°C" }

[[scenario]]
name = "servo"
duration = 20
events = [{ at = 1, step = { temp = 7 } }, { at = 12, step = { temp = -7 } }]
""")


@pytest.fixture(scope="module")
def result():
    loops = [{"ge": 0.05, "gi": 0.01, "gu": -10}]
    return run(
        STUDY,
        fixed("today", kc=-2, ti=5, td=0.1, n=2, b=0.5),
        fixed("complex", kc=-0.5, ti=1, td=0.5),
        fixed("wild", kc=-80, ti=1),
        {"kind": "fixed", "name": "fuzzy", "fuzzy": {"loops": loops, "inference": "table"}},
    )


@pytest.fixture
def export(result, tmp_path, capsys, monkeypatch):
    """Runs the command on the saved run, after `edit` has changed its results file."""

    def call(*words, edit=lambda document: None):
        document = deepcopy(result.document)
        edit(document)
        (tmp_path / "results.json").write_text(json.dumps(document), encoding="utf-8")
        return command(capsys, monkeypatch, "export", tmp_path, *words)

    return call


def candidate(document, name="today"):
    return next(item for item in document["candidates"] if item["name"] == name)


def changed(name="today", **values):
    return lambda document: candidate(document, name)["controller"].update(values)


def loop_row(text):
    header, row = (re.split(r"\s{2,}", line) for line in text.split("Loops\n")[1].splitlines()[:2])
    return dict(zip(header, row, strict=True))


@pytest.mark.parametrize("language", PLAYERS)
def test_code_from_the_command_reproduces_the_trace_file(result, export, tmp_path, language):
    result.save(tmp_path)
    assert export("today", "--format", language, "--name", "loop")[:2] == (0, "")
    trace = np.loadtxt(tmp_path / "traces" / "today" / "servo.csv", delimiter=",", skiprows=1)
    _, r, y, u = trace.T[:4, :, None]
    assert (u == 0).sum() > 5
    sent, _ = PLAYERS[language](tmp_path / "export")([(0, r[k], y[k], [4.0]) for k in [0, *range(len(r))]])
    np.testing.assert_allclose(sent, u, atol=1e-6)


def test_the_function_block_has_its_released_interface(export, tmp_path):
    # A value at rest may be what rounding left of a zero, which not every compiler can read.
    assert export("today", "--format", "st", edit=changed(y0=[1e-45], u_max=[None], rate_limit=[None]))[0] == 0
    block = FunctionBlock((tmp_path / "export" / "today_controller.st").read_text(encoding="ascii"))
    assert block.name == "FB_TODAY"
    assert block.interface == ["MANUAL", "SP_TEMP", "PV_TEMP", "MAN_GAS", "OUT_GAS", "FAULT"]
    assert [float(block.values[name]) for name in block.interface] == pytest.approx([0, 0, 0, 4, 4, 0])


@pytest.mark.parametrize(
    ("old", "new"),
    [("Fault := NOT Usable", "Fault := NOT (Usable AND Usable)"), ("1.0E30", "1.0E300"), ("c_DT", "DT"), ("2.0", "2")],
)
def test_the_check_of_a_function_block_refuses_what_compilers_do(export, tmp_path, old, new):
    export("today", "--format", "st")
    source = (tmp_path / "export" / "today_controller.st").read_text(encoding="ascii")
    with pytest.raises(AssertionError):
        FunctionBlock(source.replace(old, new))


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("", {"Action": "direct", "Kc": "2 (kg/h)/°C", "Ti": "5 minutes", "Td": "0.1 minutes", "N": "2", "b": "0.5"}),
        ("--time-unit s", {"Kc": "2 (kg/h)/°C", "Ti": "300 s", "Td": "6 s", "Tf": "3 s", "N": "2"}),
        ("--reset-rate --time-unit h", {"Reset": "12 repeats/h"}),
        # 2 kg/h a degree is 25 % of the valve for 0.5 % of the transmitter.
        ("--span temp=50:250", {"Kc": "50 %/%"}),
        ("--band --span temp=50:250 --span gas=0:16", {"PB": "4 %", "Ti": "5 minutes"}),
        ("--format parallel --time-unit s", {"Ki": "0.0066667 (kg/h)/(°C·s)", "Kd": "12 ((kg/h)/°C)·s"}),
        # The zeros' time constants are the roots of x² − 5.05·x + 0.75.
        ("--form series", {"Kc": "1.9587 (kg/h)/°C", "Ti": "4.8968 minutes", "Td": "0.15316 minutes", "b": "0.51053"}),
    ],
)
def test_pid_settings(export, tmp_path, words, expected):
    status, text, _ = export("today", *words.split())
    assert status == 0
    assert loop_row(text).items() >= expected.items()
    assert "u = u0 + σ·" in text and "Direct action (σ = −1): u rises when y rises." in text
    assert not (tmp_path / "export").exists()


def test_a_filter_shorter_than_a_sample_is_pointed_out(export):
    assert "add 1.5 s to Tf" in export("today", "--time-unit", "s", edit=changed(tf=[0.001]))[1]
    assert "to Tf" not in export("today")[1]


def test_the_fast_filter_passes_as_much_noise_in_a_continuous_block(export):
    text = export("today", "--time-unit", "s", edit=changed(tf=[0.001]))[1]
    row = loop_row(text)
    # At the Nyquist frequency the sampled derivative has the gain 2·Td/(2·Tf + T), with Td = 6 s and T = 3 s.
    assert "N" not in row and float(row["Fast N"]) == pytest.approx(2 * 6 / (2 * 0.06 + 3), rel=1e-4)
    assert row["Fast Tf"] == "1.56 s" and "passes 3 % more noise" in text and "Anti-windup" in text
    assert "essential: a block without one passes up to 2.14 times" in export("today")[1]


def test_the_sheet_shows_only_the_terms_that_a_design_has(export):
    text = export("today", edit=changed(ki=[[0.0]]))[1]
    assert "PD in standard" in text and "Ti" not in text and "Anti-windup" not in text
    assert "I in parallel form" in export("today", edit=changed(kp=[[0.0]], kd=[[0.0]]))[1]


def test_a_positive_gain_is_reverse_action_and_mixed_signs_fall_back_on_the_parallel_form(export):
    row = loop_row(export("today", edit=changed(kp=[[-1.0]], ki=[[0.5]]))[1])
    assert (row["Action"], row["Kp"].split()[0], row["Ki"].split()[0]) == ("reverse", "-1", "0.5")


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        ("complex --format series", "--form standard"),
        ("today --band", "--span temp=LOW:HIGH"),
        ("today --percent --span tmp=0:1", "did you mean 'temp'"),
        ("today --span temp=0:1 --span temp=0:2", "named twice"),
        ("today --span temp=9:1", "LOW below HIGH"),
        ("today --span temp=0:nan", "LOW below HIGH"),
        ("today --form parallel --reset-rate", "--form standard"),
        ("today --form serial", "did you mean 'series'"),
        ("today --format series --form standard", "give one of them"),
        ("today --time-unit m", "ms, s, min, h"),
        ("today --format c --time-unit s", "leave them out"),
        ("today --format fis", "use c or python"),
        ("today --format pyton", "did you mean 'python'"),
        ("fuzzy --format st", "use c or python"),
        ("fuzzy --form series", "leave them out"),
        ("tody", "did you mean 'today'"),
    ],
)
def test_refusals_name_the_cure(export, tmp_path, words, cure):
    status, text, error = export(*words.split())
    assert (status, text) == (2, "") and cure in error
    assert not (tmp_path / "export").exists()


def test_an_unknown_time_unit_is_printed_but_not_converted(export):
    def edit(document):
        document["study"]["plant"]["time_unit"] = "shifts"

    assert loop_row(export("today", edit=edit)[1])["Ti"] == "5 shifts"
    status, _, error = export("today", "--time-unit", "s", edit=edit)
    assert status == 2 and "'shifts'" in error


def test_with_no_name_it_is_the_recommended_candidate(export):
    status, text, error = export(edit=lambda document: document["verdict"].update(recommended="fuzzy"))
    assert (status, text) == (0, export("fuzzy")[1]) and "Exporting fuzzy" in error
    status, text, error = export(edit=lambda document: document["verdict"].update(recommended=None))
    assert (status, text) == (2, "") and "recommends no design" in error and "today" in error


def test_a_pid_with_a_filter_points_to_the_best_plain_one(export):
    def edit(document):
        for name, cost in (("today", 2.0), ("complex", 1.0), ("fuzzy", 0.5)):
            candidate(document, name).update(status="ok", cost=cost)
        record = candidate(document, "complex")["controller"]
        record.update(type="prefiltered", main=dict(record), lead=[0.0], lag=[1.0])

    assert "For a plain PID block, export today." in export("complex", edit=edit)[1]


def test_a_candidate_without_a_controller(export):
    def edit(document):
        candidate(document).update(controller=None, status="not-applicable", reason="No relay.")
        document["verdict"].update(recommended=None, best_pid=None)

    status, _, error = export("today", edit=edit)
    assert status == 2 and "has no controller" in error and "No relay." in error


@pytest.mark.parametrize("format", ["settings", *PLAYERS])
def test_a_candidate_that_is_not_ok_carries_a_warning(export, tmp_path, format):
    status, _, error = export("wild", "--format", format, "--out", tmp_path / "out")
    assert status == 0 and "WARNING: the status of wild is unstable" in error
    files = list((tmp_path / "out").glob("wild*"))
    assert files and all("status of wild is unstable" in path.read_text(encoding="utf-8")[:300] for path in files)
    assert "WARNING" not in export("today", "--format", format)[2]


def test_fis_reads_back_and_comes_with_its_factors(result, export, tmp_path):
    status, text, _ = export("fuzzy", "--format", "fis", edit=lambda d: candidate(d, "fuzzy").update(status="failed"))
    path = tmp_path / "export" / "fuzzy.fis"
    assert status == 0 and tuner.read_fis(path) == standard_pi()
    assert path.read_text(encoding="utf-8").startswith("% WARNING")
    assert "Gu·g(Ge·e, Gi·∫e dt)" in text and "-10 kg/h" in text and "g(a, b) = f(a, b)." in text
    assert f"exact inference engine it costs {result['fuzzy'].record['cost_exact_inference']:.4g}" in text


def test_only_unedited_exports_are_replaced(export, tmp_path):
    header, source = (tmp_path / "export" / f"today_controller.{suffix}" for suffix in "hc")
    assert export("today", "--format", "c")[0] == 0
    assert export("today", "--format", "c", edit=changed(kp=[[-1.25]]))[0] == 0
    assert "-1.25" in source.read_text(encoding="ascii")
    source.write_text("/* mine */", encoding="ascii")
    header.unlink()
    status, _, error = export("today", "--format", "c")
    assert status == 2 and source.name in error
    assert source.read_text(encoding="ascii") == "/* mine */" and not header.exists()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *(("today", {"kp": [[bad]]}) for bad in ("1", "1; abort()", None, True, float("nan"), 1e200, 10**400)),
        ("today", {"kp": [[1.0, 2.0]]}),
        ("today", {"sample_time": 0}),
        ("today", {"u_min": [9]}),
        ("today", {"y0": []}),
        ("today", {"inputs": ["other"]}),
        ("today", {"type": "../pid"}),
        ("fuzzy", {"loop_inputs": [-1]}),
        ("fuzzy", {"loop_outputs": [0.0]}),
        ("fuzzy", {"form": "other"}),
        ("fuzzy", {"ge": [1.0, 2.0]}),
    ],
)
def test_a_damaged_record_gives_no_code(export, tmp_path, name, values):
    status, _, error = export(name, "--format", "c", edit=changed(name, **values))
    assert status == 2 and "results.json: damaged" in error
    assert not (tmp_path / "export").exists()


@pytest.mark.parametrize("language", PLAYERS)
def test_text_stays_text(export, tmp_path, language):
    text = 'a */ b *) """ (* /* /*/ ??/ {pragma} \\N ＊／ ＂＂＂ \u202e\n#error é\\'

    def edit(document):
        document["title"] = document["study"]["plant"]["time_unit"] = text
        document["study"]["plant"]["inputs"]["gas"]["unit"] = text
        candidate(document).update(status="unstable", reason=text)
        document["verdict"].update(recommended=None, best_pid=None)
        document.update(json.loads(json.dumps(document).replace('"temp"', '"_température__炉"')))

    assert export("today", "--format", language, "--name", "../loop;", edit=edit)[0] == 0
    sent, _ = PLAYERS[language](tmp_path / "export")([(0, [150], [150], [4]), (0, [150], [150], [4])])
    assert sent.tolist() == [[4]]
    assert ast.literal_eval(f'""" {comment(text)} """').strip() == comment(text)


def test_symbols_stay_distinct_where_case_is_ignored():
    assert symbols(["T", "t", "t_2", "炉", "2 a-b"]) == ["T", "t_2", "t_2_2", "x", "x2_a_b"]
