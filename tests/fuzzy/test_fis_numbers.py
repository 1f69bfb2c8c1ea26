"""Arithmetic and infinities in a .fis file."""

import json
import runpy
from math import inf, pi

import jsonschema
import numpy as np
import pytest
from studies import run, single

import tuner
from tuner.controllers.fuzzy import format_fis, read_fis
from tuner.controllers.fuzzy.fis_numbers import read_list
from tuner.controllers.fuzzy.parts import FuzzyTerm
from tuner.export import export, save
from tuner.runs.json_schema import study_schema

OPEN = """\
[System]
Name='angle'
Type='mamdani'
NumInputs=1
NumOutputs=1
NumRules=3
AndMethod='min'
OrMethod='max'
ImpMethod='min'
AggMethod='max'
DefuzzMethod='centroid'

[Input1]
Name='error'
Range=[-pi/2 pi/2]
NumMFs=3
MF1='low':'trapmf',[-Inf -Inf -pi/4 0]
MF2='none':'trimf',[-pi/4 0 pi/4]
MF3='high':'trapmf',[0 pi/4 Inf Inf]

[Output1]
Name='push'
Range=[-1 1]
NumMFs=3
MF1='down':'trimf',[-inf -1/2 0]
MF2='none':'trimf',[-1/2 0 1/2]
MF3='up':'trimf',[0 1/2 inf]

[Rules]
1, 1 (1) : 1
2, 2 (1) : 1
3, 3 (1) : 1
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "a.fis").write_text(text, encoding="utf-8")
        return read_fis(tmp_path / "a.fis")

    return read


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("[-pi/4 0 3*pi/4]", [-pi / 4, 0, 3 * pi / 4]),
        ("[-pi / 4, pi / 4]", [-pi / 4, pi / 4]),
        ("[1 -2]", [1, -2]),
        ("[1 - 2 1- 2 1-2]", [-1, -1, -1]),
        ("[( 1 -2 )/4 (3)]", [-0.25, 3]),
        ("[-2^2 2^-1 1e-3*2]", [-4, 0.5, 0.002]),
        ("[-Inf, inf, +INF]", [-inf, inf, inf]),
    ],
)
def test_lists_are_read_as_matlab_reads_them(text, values):
    assert read_list(text) == values


@pytest.mark.parametrize("text", ["NaN", "1/0", "0/0", "pi/", "(1", "(1 2)", "2^3^2", "sqrt(2)", "1.2.3", "Inf-Inf"])
def test_other_text_is_refused(text):
    with pytest.raises(ValueError, match="write"):
        read_list(f"[0 {text}]")


@pytest.mark.parametrize(
    ("shape", "parameters", "degrees"),
    [
        ("trapmf", (-inf, -inf, 0, 2), [1, 1, 0.5, 0]),
        ("trapmf", (-inf, -1, 0, 2), [1, 1, 0.5, 0]),
        ("trapmf", (0, 2, inf, inf), [0, 0, 0.5, 1]),
        ("trimf", (0, 2, inf), [0, 0, 0.5, 1]),
        ("pimf", (-inf, -1, 0, 2), [1, 1, 0.5, 0]),
        ("pimf", (0, 2, inf, inf), [0, 0, 0.5, 1]),
    ],
)
def test_an_open_shoulder_never_falls(shape, parameters, degrees):
    term = FuzzyTerm(name="open", shape=shape, parameters=parameters)
    assert term.degree(np.array([-1e9, 0, 1, 1e9])).tolist() == degrees


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[-pi/2 pi/2]", "[-Inf Inf]", "line 15: .*finite"),
        ("'trimf',[-pi/4 0 pi/4]", "'gaussmf',[Inf 0]", "line 18: .*sigma = inf"),
        ("[-pi/4 0 pi/4]", "[-Inf -Inf 0]", "line 18: .*b = -inf"),
        ("'trimf',[-1/2 0 1/2]", "'constant',[Inf]", "line 26: .*infinite"),
    ],
)
def test_an_infinity_with_no_meaning_is_refused(read, old, new, message):
    with pytest.raises(tuner.InputError, match=message):
        read(OPEN.replace(old, new))


def test_open_shoulders_act_as_wide_ones(read):
    wide = OPEN.replace("Inf", "9").replace("-inf", "-9 -1").replace("inf", "1 9")
    wide = wide.replace("'down':'trimf'", "'down':'trapmf'").replace("'up':'trimf'", "'up':'trapmf'")
    errors = np.linspace(-2, 2, 41)
    assert read(OPEN)(errors) == pytest.approx(read(wide)(errors), abs=1e-12)
    assert "[-Inf -Inf -0.785" in format_fis(read(OPEN))


@pytest.mark.parametrize("given_as", ["file", "table"])
def test_such_a_study_runs_saves_loads_and_exports(given_as, read, tmp_path):
    system = read(OPEN)
    table = json.loads(system.model_dump_json().replace('"-Inf"', "-Infinity").replace('"Inf"', "Infinity"))
    strategy = {"kind": "fuzzy-pi", "fis": str(tmp_path / "a.fis") if given_as == "file" else table}
    folder = tmp_path / "run"
    run(single("exp(-s)/(5*s + 1)"), strategy).save(folder)

    document = json.loads((folder / "results.json").read_bytes(), parse_constant=pytest.fail)
    candidate = tuner.load_result(folder)["fuzzy-pi"]
    assert candidate.status == "ok"
    assert tuner.load_study(document["study"]).cost(candidate.controller) == pytest.approx(candidate.cost, rel=1e-3)
    assert read(export(folder, "fuzzy-pi", "fis").files["fuzzy_pi.fis"]) == system
    (code,) = save(export(folder, "fuzzy-pi", "python").files, tmp_path / "code")
    controller = runpy.run_path(str(code))["Controller"]()
    assert controller.step(r=[1.0], y=[0.0]) == pytest.approx([candidate.trace("test")["u.u"][0]])


def test_the_schema_allows_a_stored_infinity(read):
    strategy = {"kind": "fuzzy-pi", "fis": read(OPEN).model_dump(mode="json")}
    jsonschema.validate(single("1/(s + 1)", strategy=[strategy]), study_schema())
