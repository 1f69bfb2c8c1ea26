"""To and from scikit-fuzzy, whose own inference is the truth here."""

import numpy as np
import pytest
import skfuzzy
from skfuzzy import control
from studies import fixed, run, single

import tuner
from tuner.controllers.fuzzy import FuzzySystem, format_fis, gain_supervisor, standard_pi, to_skfuzzy

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

T = 0.5
PLANT = single("2*exp(-s)/((5*s + 1)*(s + 1))", sample_time=T, search={"trials": 120})


def inferred(system, **inputs):
    simulation = control.ControlSystemSimulation(system)
    simulation.inputs({name: np.asarray(values, dtype=float) for name, values in inputs.items()})
    simulation.compute()
    return next(iter(simulation.output.values()))


def variables(points=201):
    e = control.Antecedent(np.linspace(-2, 2, points), "e")
    de = control.Antecedent(np.linspace(-1, 1, points), "de")
    u = control.Consequent(np.linspace(-5, 5, points), "u")
    for variable in (e, de, u):
        variable.automf(names=["n", "z", "p"])
    return e, de, u


def nine_rules(e, de, u, **options):
    return control.ControlSystem(
        [control.Rule(e["nzp"[i]] & de["nzp"[j]], u["nnzpp"[i + j]], **options) for i, j in np.ndindex(3, 3)]
    )


def replayed(design):
    """The inputs that scikit-fuzzy gives for the errors of the design's run."""
    trace, factors, system = design.trace("test"), design.scaling_factors["y"], design.to_skfuzzy()
    first, second = (variable.label for variable in system.antecedents)
    ge, gi, gu = factors["ge"], factors["gi"], factors["gu"]
    e = trace["r.y"] - trace["y.y"]
    integral = np.cumsum(e) * T - e * T / 2
    if design.kind == "fuzzy-pid":
        slope = [0.0]
        for change in np.diff(trace["y.y"]):
            slope.append((factors["tf"] * slope[-1] + change) / (factors["tf"] + T))
        return gu * (inferred(system, **{first: ge * e, second: -factors["gd"] * np.array(slope)}) + gi * integral)
    if design.record["controller"]["form"] == "integral":
        return gu * inferred(system, **{first: ge * e, second: gi * integral})
    return np.cumsum(gu * T * inferred(system, **{first: gi * e, second: ge * np.diff(e, prepend=0) / T}))


@pytest.mark.parametrize(
    "strategy",
    [
        {"kind": "fuzzy-pi", "form": "integral"},
        {"kind": "fuzzy-pi", "form": "incremental"},
        {"kind": "fuzzy-pid"},
        {"kind": "fuzzy-pid", "fis": nine_rules(*variables())},
    ],
    ids=["integral", "incremental", "pid", "own"],
)
def test_scikit_fuzzy_gives_a_tuned_designs_inputs_to_half_a_per_cent(strategy):
    design = run(PLANT, strategy).best
    sent = design.trace("test")["u.u"][:-1]
    error = np.abs(replayed(design)[:-1] - sent).max() / np.ptp(sent)
    assert error < 0.005


def test_a_design_with_feedforward_gives_its_fuzzy_part():
    design = run(PLANT | {"search": {"trials": 10}}, {"kind": "fuzzy-pid", "setpoint_feedforward": True}).best
    assert design.scaling_factors["y"]["gd"] == design.record["controller"]["gd"][0]
    assert inferred(design.to_skfuzzy(), error=[0.1], rate=[0]) == pytest.approx(0.1207, abs=5e-5)


def test_a_pid_has_no_fuzzy_system():
    with pytest.raises(tuner.InputError, match="choose a fuzzy candidate"):
        run(PLANT, fixed(kc=0.5))["given"].to_skfuzzy()


def mixed():
    """Every way of writing a rule, and terms that are Gaussian, off the grid, and of no named shape."""
    e, de, u = variables(401)
    e["bell"] = skfuzzy.gaussmf(e.universe, 0.3, 0.8)
    de["odd"] = skfuzzy.trimf(de.universe, [-0.7013, 0.1234, 0.9])
    u["curve"] = skfuzzy.smf(u.universe, 0, 4)
    u["flat"] = skfuzzy.trapmf(u.universe, [-5, -5, -3, 1])
    return control.ControlSystem(
        [
            control.Rule(e["bell"] | ~de["odd"], u["curve"] % 0.6),
            control.Rule((e["n"] | e["z"]) & de["n"], u["flat"]),
            control.Rule(~(e["p"] & de["z"]), [u["z"] % 0.5, u["n"] % 0.2]),
            control.Rule(e["p"] | e["n"], u["p"]),
        ]
    )


@pytest.mark.parametrize("make", [mixed, lambda: nine_rules(*variables(), and_func=np.multiply)], ids=["mixed", "prod"])
def test_a_control_system_keeps_its_output_there_and_back(make, tmp_path):
    theirs = make()
    e, de = np.random.default_rng(0).uniform(-1, 1, (2, 30)) * [[2], [1]]
    expected = inferred(theirs, e=e, de=de)
    ours = tuner.from_skfuzzy(theirs)
    assert ours(e, de) == pytest.approx(expected, abs=2e-3)
    assert inferred(to_skfuzzy(ours), e=e, de=de) == pytest.approx(expected, abs=2e-3)
    assert tuner.from_skfuzzy(theirs, inputs=["de", "e"])(de, e) == pytest.approx(expected, abs=2e-3)
    (tmp_path / "own.fis").write_text(format_fis(ours), encoding="utf-8")
    assert tuner.read_fis(tmp_path / "own.fis") == ours


def test_sampled_terms_get_their_shapes_back():
    terms = {term.name: term for term in tuner.from_skfuzzy(mixed()).inputs[0].terms}
    assert (terms["z"].shape, terms["z"].parameters) == ("trimf", (-2, 0, 2))
    assert (terms["bell"].shape, terms["bell"].parameters) == ("gaussmf", pytest.approx((0.8, 0.3)))
    assert tuner.from_skfuzzy(to_skfuzzy(standard_pi())).inputs[0].terms[1:4] == standard_pi().inputs[0].terms[1:4]


def sugeno(shape, *values):
    levels = [{"name": f"u{n}", "shape": shape, "parameters": value} for n, value in enumerate(values)]
    rules = [
        {"when": [a, b], "then": [f"u{n % 3}"]}
        for n, (a, b) in enumerate([("NS", "*"), ("not Z", "Z"), ("*", "PS"), ("not NS", "*")])
    ]
    return FuzzySystem(
        kind="sugeno", inputs=standard_pi().inputs, outputs=[{"name": "u", "terms": levels}], rules=rules
    )


@pytest.mark.parametrize("system", [gain_supervisor(), sugeno("constant", [-3], [0.5], [0.5])], ids=["prod", "sugeno"])
def test_a_weighted_average_goes_to_scikit_fuzzy_too(system):
    points = np.random.default_rng(1).uniform(-1, 1, (2, 30))
    inputs = {variable.name: values for variable, values in zip(system.inputs, points, strict=True)}
    assert inferred(to_skfuzzy(system), **inputs) == pytest.approx(system(*points), abs=1e-4)


def test_what_scikit_fuzzy_cannot_infer_is_refused():
    with pytest.raises(tuner.InputError, match="no linear Sugeno terms"):
        to_skfuzzy(sugeno("linear", [1, 0, 0], [0, 1, 0], [0, 0, 1]))
    with pytest.raises(tuner.InputError, match="cannot infer by prod implication, max aggregation"):
        to_skfuzzy(standard_pi().model_copy(update={"implication": "prod"}))


def faulty():
    e, de, u = variables(11)
    yield [], "it has no rules"
    yield [control.Rule(e["n"] & e["z"], u["n"])], "joins terms of one input by AND"
    yield [control.Rule(e["n"] & de["z"], u["n"], and_func=lambda a, b: (a + b) / 2)], "and_func is none of min, prod"
    both = [control.Rule(e["n"] & de["z"], u["n"]), control.Rule(e["p"] & de["z"], u["p"], and_func=np.multiply)]
    yield both, "differ in their and_func"
    _, _, v = variables(11)
    v.label = "v"
    yield [control.Rule(e["n"], v["n"]), control.Rule(v["n"], u["n"])], "pass through 'v'"
    e, _, u = variables(11)
    u.accumulation_method = control.accumulation_mult
    yield [control.Rule(e["n"], u["n"])], "does not accumulate by the maximum"


@pytest.mark.parametrize(("rules", "words"), list(faulty()), ids=range(6))
def test_what_cannot_be_converted_is_named(rules, words):
    with pytest.raises(tuner.InputError, match=words):
        tuner.from_skfuzzy(control.ControlSystem(rules))


def test_the_order_of_the_inputs_is_checked():
    with pytest.raises(tuner.InputError, match="'de'"):
        tuner.from_skfuzzy(nine_rules(*variables(11)), inputs=["e", "dee"])
    with pytest.raises(tuner.InputError, match=r"give a skfuzzy\.control\.ControlSystem"):
        tuner.from_skfuzzy("valve.fis")
