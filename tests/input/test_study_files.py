"""Study files as people write them: each gives the right run, or one message with the place and the cure."""

import json
import random
from pathlib import Path

import pytest
from studies import SMALL, command, run, single

import tuner
from tuner.plants.spec.reading import read_toml, shipped


@pytest.fixture
def ask(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: command(capsys, monkeypatch, *words)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_line_ends_and_folders_change_nothing(encoding, tmp_path):
    folder = tmp_path / "Mes études (2)"
    folder.mkdir()
    (folder / "clean.toml").write_bytes(SMALL.encode())
    (folder / "étude 1.toml").write_bytes(SMALL.replace("\n", "\r\n").encode(encoding))
    clean, other = (tuner.load_study(folder / name)._problem.spec for name in ("clean.toml", "étude 1.toml"))
    assert (other, other.title) == (clean, "Öfen at 20 °C")


TRANSFER = "K*exp(-1.5*s)/(T*s + 1)"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sample_time", "sampletime", "unknown key 'sampletime'; did you mean 'sample_time'?"),
        ("sample_time = 0.5", "sample_time = 0,5", "decimals with a point"),
        ("sample_time = 0.5", 'sample_time = "0,5"', "sample_time: expected a number"),
        ("sample_time = 0.5", "sample_time = 0", "sample_time: must be greater than 0"),
        ("sample_time = 0.5", "sample_time = 1e-7", "limit of 5000"),
        ("K = 2.0", "K = nan", "plant.parameters.K: expected a finite number"),
        ("K = 2.0", "K = 2.0, K = 3.0", "duplicate"),
        ("K = 2.0", "K = 2.0, u = 1", "'u' is used twice"),
        ("min = 0, max = 5", "min = 5, max = 0", "plant.inputs.u: min (5) must be below max (0)"),
        ("nominal = 1.0", "nominal = 7", "nominal (7) lies outside"),
        ("nominal = 1.0", "nominl = 1", "plant.inputs.u: unknown key 'nominl'; did you mean 'nominal'?"),
        ("nominal = 1.0", "delay = -1, nominal = 1", "plant.inputs.u.delay: must be zero or a positive time"),
        ("transfer.y.u", "transfer.y.U", "unknown input 'U'; did you mean 'u'?"),
        (
            TRANSFER,
            "k/(T*s + 1)",
            "plant.transfer.y.u: at character 1, near 'k/(T*s + 1)': unknown name 'k'; did you mean 'K'?",
        ),
        (TRANSFER, "K/(Ts + 1)", "write T*s"),
        (TRANSFER, "2/(16,7*s + 1)", "decimals with a point"),
        (TRANSFER, "1/s(s + 1)", "two readings"),
        (TRANSFER, "e^-3s/(s + 1)", "e^(-3s)"),
        (TRANSFER, "s^2/(s + 1)", "improper"),
        (TRANSFER, "exp(2*s)/(s + 1)", "dead time is negative"),
        (TRANSFER, "1/(1 + exp(-s))", "dead time stands inside a denominator"),
        (TRANSFER, "1/(s + 1)^999999999", "whole exponent up to the limit"),
        (TRANSFER, "1/sqrt(s + 1)", "s cannot stand inside sqrt"),
        (TRANSFER, "1/(s - s)", "divides by zero"),
        (TRANSFER, "9^9^9^9", "infinite or undefined"),
        (TRANSFER, "(" * 500 + "1" + ")" * 500, "nested deeper"),
        (TRANSFER, "1+" * 6000 + "1", "longer than the limit"),
        (TRANSFER, "__import__('os').mkdir('x')", "unknown name '__import__'"),
        (TRANSFER, "1e10/(s^2 + 1e-3*s + 1e10)", "too fast (stiff)"),
        (TRANSFER, "exp(-3)/(s + 1)", "has no s in it"),
        ("[[scenario]]", "[scenario]", "write [[scenario]]"),
        ("duration = 80", "duration = 80\nseed = 1", "move it to the top"),
        ("duration = 80", "duration = 1e12", "scenario[1].duration"),
        ("at = 40", "at = 400", "scenario[1].events[2].at: 400 is not before the end"),
        ("step = { y", "step = { Y", "scenario[1].events[1].step: unknown output 'Y'"),
        ("duration = 80", 'duration = 80\nuse = "validate"', "none to tune on"),
        ("duration = 80", "duration = 80\nnoise = true", "no sensor has any"),
        ('name = "servo"', 'name = "../../up"', "scenario[1].name: '../../up' cannot be a name"),
        ('name = "servo"', 'name = "NUL"', "Windows cannot"),
        ('name = "today"', 'name = "=1+1"', "cannot be a name"),
        ('name = "today"', 'name = "SIMC"', "2 strategies have the name 'simc'"),
        ('name = "today"', 'name = "simc-textbook"', "2 candidates have the name"),
        ('"simc"', '"ziegler"', "strategy[2].kind: unknown kind 'ziegler'; did you mean 'ziegler-nichols'?"),
        ('"simc"', '"optimal-pid"\nterm = "pi"', "strategy[2]: unknown key 'term'; did you mean 'terms'?"),
        ('"simc"', '"fuzzy-pi"\nfis = "gone.fis"', "gone.fis: cannot be read"),
        ('output = "y"', 'output = "z"', "strategy[1].loops[1]: unknown output 'z'"),
        ("kc = 0.5", "kp = 0.5", "strategy[1].loops[1]: unknown key 'kp'"),
        ('"simc"', '"simc"\n[limits]\nms = 0.9', "limits.ms: no loop"),
        ('"simc"', '"simc"\n[limits]\nnoise_gain = 0.1', "can be below 0.5 on this plant"),
        ('"simc"', '"simc"\n[uncertainty]\nparameters = { K = [3, 1] }', "lower end first"),
        ('"simc"', '"simc"\n[uncertainty]\nparameters = { k = "5%" }', "did you mean 'K'?"),
        ('"simc"', '"simc"\n[uncertainty]\nparameters = { y.delay = [-1, 1] }', "dead time negative"),
        ('"simc"', '"simc"\n[uncertainty]\nsamples = 1000000000\nparameters = { K = "5%" }', "uncertainty.samples"),
        ("title", "x = " + "[" * 5000 + "\ntitle", "nested too deeply"),
        ("title", "# " + "x" * 3_000_000 + "\ntitle", "larger than the limit"),
    ],
    ids=lambda text: text[:24].strip(),
)
def test_a_fault_gets_one_message(ask, old, new, message):
    assert old in SMALL
    Path("study.toml").write_text(SMALL.replace(old, new, 1), encoding="utf-8")
    status, output, error = ask("run", "study.toml", "--workers", 1)
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert error.startswith("Error: study.toml: ")
    assert message in error
    assert [path.name for path in Path().iterdir()] == ["study.toml"]


@pytest.mark.parametrize(
    "text",
    [
        "12.8e^(-3s)/(16.7s+1)",
        "12.8 exp(−3 s) / [16.7·s + 1]",
        "12.8e^{-3s}(16.7s + 1)^-1",
        "(25.6/2)*e**(-s*3)/(1 + 16.7*s)",
    ],
)
def test_textbook_spellings(text):
    plain, spelt = (tuner.load_study(single(item)).linearise()(0.2j) for item in ("12.8*exp(-3*s)/(16.7*s + 1)", text))
    assert spelt == pytest.approx(plain)


def states(rate, initial=1.0, **parameters):
    plant = {
        "parameters": parameters,
        "states": {"y": {"rate": rate, "initial": initial}},
        "inputs": {"u": {"nominal": 1}},
        "outputs": {"y": {}},
    }
    return single("") | {"plant": plant}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("sqrt(-4)", 0),
        ("max(1, 5, 3) + sign(-2)", 4),
        ("E*S*I + gamma + lambda + pi + e", 38),
        ("2e1 + 2e", 24),
    ],
)
def test_expressions_and_the_users_own_names(text, value):
    names = {"E": 2, "S": 3, "I": 4, "gamma": 5, "lambda": 4, "pi": 3, "e": 2}
    assert tuner.load_study(states(f"({text})*u - y", **names)).analyze()["steady_state"]["y"] == pytest.approx(
        value, abs=1e-9
    )


@pytest.mark.parametrize("rate", ["u", "u + y^2", "u + 0*y", "log(-u) - y", "u*exp(-y)"])
def test_a_plant_with_no_steady_state_is_refused(rate):
    with pytest.raises(tuner.InputError, match=r"plant\.states\.y: the plant has no steady state"):
        tuner.load_study(states(rate))


@pytest.mark.parametrize("guess", [0, -5, 1e6])
def test_a_poor_guess_still_finds_the_steady_state(guess):
    assert tuner.load_study(states("u - 0.25*sqrt(y)", guess)).analyze()["steady_state"]["y"] == pytest.approx(16)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"y": {"u": "1/(s + 1)"}, "z": {"u": "2/(s + 3)"}}, "2 outputs cannot be set independently with 1 input"),
        ({"y": {"u": "1/(s + 1)", "v": "2/(2s + 1)"}, "z": {"u": "3/(4s + 1)", "v": "6/(s + 1)"}}, "singular: y and z"),
        ({"y": {"u": "s/(s + 1)^2"}}, "No input has a lasting effect on y"),
        ({"y": {"u": "(s - 1)/((s - 1)*(s + 2))"}}, "no controller can make it stable"),
    ],
)
def test_a_plant_that_cannot_be_controlled_says_why(rows, message):
    result = run(single("") | {"plant": {"transfer": rows}})
    assert (result.best, {candidate.status for candidate in result.candidates}) == (None, {"not-applicable"})
    assert message in str(result)


@pytest.mark.long
def test_a_plant_with_a_spare_input_is_tuned():
    result = run(
        single("", sample_time=0.5) | {"plant": {"transfer": {"y": {"u": "exp(-2s)/(5s + 1)", "v": "0.5/(2s + 1)^2"}}}}
    )
    assert all(candidate.status == "ok" for candidate in result.candidates if not candidate.record["textbook"])
    assert result["full-pi"].cost < result["optimal-pi"].cost


def test_plant_files_operating_points_and_overrides(tmp_path):
    (tmp_path / "plants").mkdir()
    points = "\n[plant.operating_points.hot]\nparameters = { K = 5.0, T = 2.0 }\n"
    (tmp_path / "plants" / "oven.toml").write_text(SMALL + points, encoding="utf-8")
    study = tmp_path / "study.toml"
    study.write_text(
        'sample_time = 1\n[plant]\nfile = "plants/oven.toml"\noperating_point = "hot"\nparameters.T = 4\n',
        encoding="utf-8",
    )
    analysis = tuner.load_study(study).analyze()
    assert (analysis["dc_gain"], analysis["poles"]) == ([[pytest.approx(5)]], [[-0.25, 0]])
    for change, message in [({"parameters": {"k": 1}}, "did you mean 'K'"), ({"operating_point": "hto"}, "mean 'hot'")]:
        with pytest.raises(tuner.InputError, match=message):
            tuner.load_study(study, plant=change)
    study.write_text('sample_time = 1\n[plant]\nfile = "study.toml"\n', encoding="utf-8")
    with pytest.raises(tuner.InputError, match="circle"):
        tuner.load_study(study)


def test_the_commands_that_tune_nothing(ask):
    assert ask("init", "wood-berry")[0] == 0
    assert ask("init", "wood-berry")[0] == 2
    status, output, _ = ask("analyze", "wood-berry.toml", "--json")
    assert (status, json.loads(output)["pairing"]) == (0, {"top": "reflux", "bottom": "steam"})
    assert "top ← reflux" in ask("analyze", "wood-berry")[1]
    listing = ask("list")[1]
    assert all(name in listing for name in ("wood-berry", "non-minimum-phase", "lmi-pole-placement"))
    for words, message in [
        (("run", "wood-bery"), "did you mean 'wood-berry'"),
        (("run", "wood-berry", "--only", "mcavoi"), "did you mean 'mcavoy'"),
        (("run", "wood-berry", "--workers", 0), "1 or more"),
        (("run", "wood-berry", "--sweep", "K"), "NAME=0.2,0.5,0.8"),
        (("run", "wood-berry", "--out", "wood-berry.toml"), "choose another folder"),
        (("report", "."), "no results.json"),
    ]:
        status, _, error = ask(*words)
        assert (status, message in error) == (2, True), words


def test_the_json_schema_accepts_the_shipped_studies_and_no_typo(ask):
    jsonschema = pytest.importorskip("jsonschema")
    validator = jsonschema.Draft202012Validator(json.loads(ask("schema")[1]))
    for path in shipped("studies").values():
        validator.validate(read_toml(path))
    study = read_toml(shipped("studies")["wood-berry"])
    assert not validator.is_valid(study | {"strategy": [{"kind": "optimal-pid", "term": "pi"}]})


def test_fuzzed_expressions_load_or_are_refused():
    text = "s s s y u K 1 2.5 0 1e300 e ( ( ) ) + - * / ^ , exp( sqrt( log( max( sign( abs( [ ] ² é $ . ' \\"
    pieces = text.split()
    chance, loaded = random.Random(0), 0
    for _ in range(1500):
        text = " ".join(chance.choices(pieces, k=chance.randint(1, 6)))
        for tables in (single(f"({text})/(s + 1)^2", plant={"parameters": {"K": 0}}), states(f"{text} - y", K=0)):
            try:
                json.dumps(tuner.load_study(tables).analyze(), allow_nan=False)
                loaded += 1
            except tuner.InputError:
                pass
    assert loaded > 100


def test_fuzzed_tables_load_or_are_refused():
    odd = [0, -1, 1e300, float("nan"), True, "", "x", "10%", [], [1], [[1]], {}, {"a": {}}, {"y": 1}, 10**30, "\0"]
    chance, loaded = random.Random(1), 0
    for _ in range(700):
        tables = read_toml(shipped("studies")[chance.choice(["wood-berry", "tank-minimum-phase", "quadruple-tank"])])
        holder, key = None, None
        inner = tables
        while isinstance(inner, dict | list) and inner and (holder is None or chance.random() < 0.8):
            holder, key = inner, chance.choice(list(inner) if isinstance(inner, dict) else range(len(inner)))
            inner = holder[key]
        holder[key] = chance.choice(odd)
        try:
            tuner.load_study(tables).analyze()
            loaded += 1
        except tuner.InputError:
            pass
    assert 20 < loaded < 400


@pytest.mark.parametrize(
    ("transfer", "lag", "ends", "message"),
    [
        ("1/((9*s + 1)*(t*s + 1)^2)", 0, [0.5, 10], "changes the plant's order"),
        ("1/(9*s + 1)", "t", [0.5, 10], "changes the plant's order"),
        ("1/(9*s + 1)^(1 + t)", 0, [0, 1], "changes the plant's order"),
        ("1/((1 - t)*s + 1)", 0, [0, 1], "makes a rate undefined"),
        ("1/(9*s + 1)", 0, [0, 1], "no expression of the plant uses 't'"),
    ],
)
def test_a_parameter_cannot_vary_where_the_model_has_no_place_for_it(transfer, lag, ends, message):
    plant = {"parameters": {"t": 0}, "inputs": {"u": {"lag": lag}}}
    with pytest.raises(tuner.InputError, match=message):
        tuner.load_study(single(transfer, plant=plant, uncertainty={"parameters": {"t": ends}}))
    with pytest.raises(tuner.InputError, match=message):
        tuner.load_study(single(transfer, plant=plant, events=[{"at": 1, "parameter": {"t": ends[1]}}]))


def test_one_signal_of_a_transfer_matrix_may_be_described_alone():
    plant = {"transfer": {"y": {"u": "1/(s + 1)", "v": "2/(s + 1)"}}, "inputs": {"v": {"max": 1}}}
    assert tuner.load_study({"sample_time": 1, "plant": plant}).inputs == ["u", "v"]


def test_too_many_states_are_refused_at_the_element_that_passes_the_limit():
    rows = {f"y{i}": {f"u{j}": "1/(s + 1)^30" for j in range(20)} for i in range(20)}
    with pytest.raises(tuner.InputError, match=r"plant\.transfer\.y0: .* limit of 200 states"):
        tuner.load_study({"sample_time": 1, "plant": {"transfer": rows}})
