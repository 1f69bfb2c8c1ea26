import random
import re
from pathlib import Path

import numpy as np
import pytest

from tuner.controllers.fuzzy import FuzzySystem, format_fis, gain_supervisor, read_fis, standard_pi
from tuner.errors import InputError

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public test files are absent")

VALVE = """\
[System]
Name='Vanne é'
Type='sugeno'
Version=2.0
NumInputs=2
NumOutputs=1
NumRules=2
AndMethod='prod'
OrMethod='probor'
ImpMethod='prod'
AggMethod='sum'
DefuzzMethod='wtaver'

[Input1]
Name='level (%)'
Range=[0 10]
NumMFs=2
MF1='low':'trimf',[-10 0 10]
MF2='high':'gaussmf',[2.5 10]

[Input2]
Name='flow'
Range=[0 1]
NumMFs=1
MF1='big':'trapmf',[0 1 2 3]

[Output1]
Name='valve'
Range=[0 100]
NumMFs=2
MF1='shut':'constant',[5]
MF2='open':'linear',[2 10 50]

[Rules]
1 0, 1 (0.5) : 1
-1 1, 2 (1) : 2
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.fis").write_bytes(text.encode(encoding))
        return read_fis(tmp_path / "a.fis")

    return read


@needs_data
def test_fuzzylite_dimmer():
    ambient, power = np.loadtxt(DATA / "SimpleDimmer.fld", skiprows=1).T
    np.testing.assert_allclose(read_fis(DATA / "SimpleDimmer.fis")(ambient), power, atol=1e-3, rtol=0)


@needs_data
def test_octave_tip_calculator():
    tip = read_fis(str(DATA / "linear_tip_calculator.fis"))
    assert tip([1, 5, 10, 4, 6, 7], [1, 5, 10, 6, 4, 4]) == pytest.approx([10, 15, 20, 15, 15, 16.25])


def test_rules_mean_what_they_say(read):
    shut, opened = 0.5 * 0.8, 0.2 + 0.5 - 0.2 * 0.5
    assert read(VALVE)(2, 0.5) == pytest.approx(shut * 5 + opened * 59)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, encoding):
    assert read(VALVE.replace("\n", "\r\n"), encoding) == read(VALVE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[2.5 10]", "[2.5 10 0 0]"),
        ("[-10 0 10]", " [ -1e1, 0., +10 ]  % a comment"),
        ("NumMFs=", "  nummfs = "),
        ("'probor'", "'algebraic_sum'"),
        ("'", '"'),
        ("1 0, 1 (0.5)", "# a comment\n1.000 0.000 , 1.000 (0.500)"),
        ("[Output1]", "[output1]\nEnabled=1\nDefault=nan"),
    ],
)
def test_other_spellings(read, old, new):
    assert read(VALVE.replace(old, new)) == read(VALVE)


@pytest.mark.parametrize("name", ["low", "not low", "*"])
def test_clashing_term_names_keep_their_meaning(read, name):
    text = VALVE.replace("1 0, 1", "2 0, 1")
    assert read(text.replace("'high'", f"'{name}'"))(6, 0.5) == read(text)(6, 0.5)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("NumRules=2", "NumRules=3", 7, "but 2 are given"),
        ("NumInputs=2", "NumInputs=1e12", 5, "limits"),
        ("'probor'", "'system(1)'", 9, "unknown Sugeno or method"),
        ("'wtaver'", "'centroid'", 12, "wtaver"),
        ("[0 10]", "[10 0]", 16, "reversed"),
        ("Range=[0 10]\n", "", 14, "no Range"),
        ("'trimf'", "'trimff'", 18, "did you mean 'trimf'"),
        ("[-10 0 10]", "[0,5 1]", 18, "decimal point"),
        ("[-10 0 10]", "[0 5 1]", 18, "order"),
        ("[-10 0 10]", "[0 1 2*tau]", 18, "not a finite number"),
        ("[2.5 10]", "[0 10]", 19, "sigma = 0"),
        ("[Input2]", "[Input1]", 21, "twice"),
        ("Name='valve'", "Default=3", 28, "not supported"),
        ("Name='valve'", "Nme='valve'", 28, "did you mean 'Name'"),
        ("[2 10 50]", "[2 50]", 32, "give this linear term 3"),
        ("1 0, 1", "3 0, 1", 35, "no term 3"),
        ("1 0, 1", "1.2 0, 1", 35, "hedge"),
        ("1 0, 1", "1, 0 1", 35, "cannot read this rule"),
        ("1 0, 1", "0 0, 1", 35, "tests no input"),
        ("1 0, 1", "1 0, -1", 35, "negated"),
        ("(0.5)", "(2)", 35, "weight"),
        ("(0.5)", "(0.5)" + " " * 3000, 35, "limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_errors_name_the_line(read, old, new, line, message):
    with pytest.raises(InputError, match=rf"a\.fis, line {line}: .*{message}"):
        read(VALVE.replace(old, new))


def test_a_large_file_is_refused(read):
    with pytest.raises(InputError, match="2 MB"):
        read(VALVE + "\n" * 2_000_000)


def test_round_trips(read):
    assert format_fis(read(VALVE)) == VALVE
    for system in (standard_pi(), gain_supervisor()):
        assert read(format_fis(system)) == system


@pytest.mark.parametrize("name", ["x'); system('ls", "a':'trimf',[0 1 2] %", '"[Rules]" # = : , \\', " ", "温度"])
def test_names_stay_names(read, name):
    def named(name):
        data = read(VALVE).model_dump(mode="json")
        data["name"] = data["inputs"][0]["name"] = data["inputs"][0]["terms"][1]["name"] = name
        return FuzzySystem.model_validate(data)

    text = format_fis(named(name))
    assert text.count("'") == VALVE.count("'")
    assert read(text) == named(name.replace("'", "’"))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_fuzzed_files_are_read_or_refused(read):
    rng = random.Random(0)
    sources = [re.findall(r"\w+|\W", text) for text in (VALVE, format_fis(gain_supervisor()))]
    odd = ["", "0", "-1", "1e999", "1e-320", "1e100", "nan", "9" * 400, "\0", "\n", "²", "٣", "İ", "\x85", "[Rules]"]
    accepted = 0
    for _ in range(2500):
        tokens = list(rng.choice(sources))
        for _ in range(rng.randint(1, 2)):
            start = rng.randrange(len(tokens))
            tokens[start : start + rng.choice([0, 1, 1, 1, 30])] = [rng.choice(rng.choice([odd, tokens]))]
        try:
            system = read("".join(tokens))
        except InputError:
            continue
        accepted += 1
        again = read(format_fis(system))
        np.testing.assert_array_equal(again(0.3, 0.4), system(0.3, 0.4))
    assert 50 < accepted < 1250
