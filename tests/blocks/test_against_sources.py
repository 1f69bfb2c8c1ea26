"""Blocks with a fixed scale or unit, with limits on their reading, or with a law that is not confirmed."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from block_studies import heater, simulated
from studies import fixed, run, single

import tuner
from tuner.controllers import PID, BlockFitter
from tuner.controllers.block_sheet import paste_lines
from tuner.export import export
from tuner.plants.spec.block import read_block

CASES = Path(__file__).parent / "cases"
SURE = {
    "like": "codesys",
    "law": {"derivative": "difference"},
    "other_laws": {"integral": [], "derivative": [], "anti_windup": []},
}


def case(name):
    return tomllib.loads((CASES / f"{name}.toml").read_text(encoding="utf-8"))


def in_block(block, pid, tables):
    study = tuner.load_study(tables)
    problem = study._problem
    spec = problem.spec
    fitter = BlockFitter(read_block(block, Path()), spec.plant, spec.sample_time, problem.plant.rest[0], spec.scenario)
    return study, fitter, fitter(pid)


def oven(block, source, unit="°C", rest=100, kc=0.04):
    tables = case("klipper-power-cap")
    tables["plant"]["inputs"]["heater"] = source
    tables["plant"]["outputs"]["temp"] = {"nominal": rest, "unit": unit}
    return in_block(block, PID(kc, kc / 40), tables)[2]


@pytest.mark.parametrize("name", ["klipper-power-cap", "klipper-fahrenheit"])
def test_the_cases(name):
    (design,) = tuner.run(tuner.load_study(CASES / f"{name}.toml"), workers=1).candidates
    (settings,) = design.controller.block_settings
    assert (settings["pid_Kp"], settings["pid_Ki"], settings["max_power"]) == pytest.approx((10.2, 0.255, 0.6), 1e-4)
    assert design.ms == pytest.approx(1.69, abs=0.01)
    assert design.controller.cautions == []


@pytest.mark.parametrize(
    ("unit", "degree"),
    [("°C", 1), ("", 1), ("K", 1), ("°F", 1.8), ("deg. F", 1.8), ("Fahrenheit", 1.8), ("℉", 1.8), ("°R", 1.8)],
)
def test_firmware_computes_in_celsius(unit, degree):
    source = {"nominal": 0.3, "min": 0, "max": 1}
    assert oven("klipper", source, unit).block_settings[0]["pid_Kp"] == pytest.approx(255 * 0.04 * degree)
    esphome = oven("esphome", source, unit)
    assert (esphome.block_settings[0]["kp"], esphome.cautions) == (pytest.approx(0.04 * degree), [])
    assert oven("arduino-pid", source, unit).block_settings[0]["Kp"] == pytest.approx(0.04)


def test_a_reading_at_rest_is_in_celsius_too():
    block = {"like": "klipper", "settings": {"target": "reading_at_rest"}}
    controller = oven(block, {"nominal": 0.3, "min": 0, "max": 1}, "°F", rest=212)
    assert controller.block_settings[0]["target"] == pytest.approx(100)


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ("klipper", {"pid_Kp": 10.2, "max_power": 0.6}),
        ("esphome", {"kp": 0.04, "max_integral": 0.6, "starting_integral_term": 0.3}),
        ("siemens-pid-compact", {"Gain": 4, "OutputLowerLimit": 10, "OutputUpperLimit": 60}),
        ("logix-pide", {"PGain": 8, "CVLLimit": 10, "CVHLimit": 60}),
        ("logix-pid", {"KP": 8, "MAXO": 60}),
        ("deltav", {"GAIN": 8, "OUT_HI_LIM": 60}),
    ],
)
@pytest.mark.parametrize(("unit", "full"), [("", 1), ("%", 100)])
def test_limits_on_a_share_only_clip_it(block, expected, unit, full):
    source = {"nominal": 0.3 * full, "min": 0.1 * full, "max": 0.6 * full, "unit": unit}
    (settings,) = oven({"like": block, "spans": {"temp": [0, 200]}}, source, kc=0.04 * full).block_settings
    assert {name: settings[name] for name in expected} == pytest.approx(expected)


def test_what_had_to_be_assumed_is_said():
    watts = {"nominal": 12, "min": 0, "max": 24, "unit": "W"}
    assert "at full power at 24 W" in oven("klipper", watts).cautions[0]
    declared = oven({"like": "klipper", "spans": {"heater": [0, 40]}}, watts, kc=1.6)
    assert (declared.cautions, declared.block_settings[0]["pid_Kp"]) == ([], pytest.approx(10.2))
    assert oven("klipper", {"nominal": 75, "min": 0, "max": 255}).cautions == []
    assert "1 mV was taken as 1 °C" in oven("klipper", {"min": 0, "max": 1}, "mV").cautions[0]
    assert "no setting for the max of heater" in oven("esphome", {"min": 0, "max": 0.6}).cautions[0]


def test_klipper_stays_off_until_the_demand_reaches_a_twentieth_of_max_power():
    tables = case("klipper-power-cap")
    tables["plant"]["inputs"]["heater"]["nominal"] = 0
    tables["scenario"][0]["events"] = [{"at": 0, "step": {"temp": 0.5}}]
    study, _, controller = in_block("klipper", PID(0.04, 0.001), tables)
    sent = simulated(study, controller).u[:, 0]
    demands = 0.5 * (0.04 + 0.001 * 0.3 * np.arange(1, len(sent)))
    first = np.argmax(demands >= 0.05 * 0.6)
    assert first > 10 and not sent[:first].any()
    assert sent[first] == pytest.approx(demands[first])
    turned_on_at = sent[1:][(sent[:-1] == 0) & (sent[1:] > 0)]
    assert sent[sent > 0].min() < 0.05 * 0.6 <= turned_on_at.min()  # Once it is on, it goes as low as it is asked to.
    assert not controller.estimated


@pytest.mark.parametrize(("rest", "step"), [(180, 60), (-20, -15), (0, 1), (100, 100), (50, 5)])
def test_siemens_is_set_to_trust_every_reading_of_the_study(rest, step):
    tables = case("klipper-power-cap")
    tables["plant"]["outputs"]["temp"]["nominal"] = rest
    tables["scenario"][0]["events"][0]["step"]["temp"] = step
    study, _, controller = in_block("siemens-pid-compact", PID(0.04, 0.001), tables)
    low, high = (controller.block_settings[0][f"Input{end}Limit"] for end in ("Lower", "Upper"))
    readings = simulated(study, controller).measured
    assert low < readings.min() and readings.max() < high
    assert low <= 0 and high >= 120 and (rest != 50 or (low, high) == (0, 120))
    assert f'"PID_Compact_1".Config.InputUpperLimit := {high};' in paste_lines(controller)


def test_the_users_own_limits_on_the_reading_are_kept_and_must_allow_the_set_points():
    tables, pid = case("klipper-power-cap"), PID(0.04, 0.001)
    _, fitter, controller = in_block({"like": "siemens-pid-compact", "spans": {"temp": [-50, 400]}}, pid, tables)
    assert controller.block_settings[0].items() >= {"InputLowerLimit": -50, "InputUpperLimit": 400}.items()
    given = fitter.given({(0, 0): {"Gain": 4, "Ti": 40, "InputUpperLimit": 110}}, ["loop"])
    assert given.block_settings[0]["InputUpperLimit"] == 110
    with pytest.raises(tuner.InputError, match="takes it to 105"):
        fitter.given({(0, 0): {"Gain": 4, "Ti": 40, "InputUpperLimit": 102}}, ["loop"])
    with pytest.raises(tuner.InputError, match="stops controlling where temp is outside 0 to 104"):
        in_block({"like": "siemens-pid-compact", "spans": {"temp": [0, 104]}}, pid, tables)


def codesys(settings, errors, condition):
    later, two_samples, set_back = (words in condition for words in ("later", "two samples", "back at a limit"))
    integral, e = 0.0, [0.0] * 3
    for error in errors:
        e.append(error)
        slope = e[-1] - e[-2] if two_samples else (3 * (e[-1] - e[-4]) + e[-2] - e[-3]) / 10
        change = settings["KP"] * error / settings["TN"]
        wanted = (
            settings["Y_OFFSET"] + settings["KP"] * (error + settings["TV"] * slope) + integral + change * (not later)
        )
        sent = np.clip(wanted, settings["Y_MIN"], settings["Y_MAX"])
        integral += change + sent - wanted if set_back else change * (sent == wanted)
        yield sent


def test_each_likely_law_is_simulated_with_the_same_settings():
    study, fitter, controller = in_block("codesys", PID(2.0, 0.05, 6.0), heater(1.5, strategy=[{"kind": "simc"}]))
    laws = {"": controller, **controller.variants()}
    assert len(laws) == 8 and "if the block sets its integral back at a limit" in laws
    for condition, law in laws.items():
        trace = simulated(study, law)
        assert law.block_settings == controller.block_settings and fitter(law) is law
        assert bool(law.variants()) == (not condition)
        expected = list(codesys(law.block_settings[0], (trace.r - trace.measured)[:, 0], condition))
        np.testing.assert_allclose(trace.u[:, 0], expected, rtol=0, atol=1e-7)
        closed, derived = (form(1.0).item(0) for form in (law.batched().linear, law.batched().derived_linear))
        np.testing.assert_allclose(closed.at(np.exp(0.7j)), derived.at(np.exp(0.7j)), rtol=1e-8)


def test_only_a_law_that_would_change_the_design_is_tried():
    tables = heater(1.5, strategy=[{"kind": "simc"}])
    assert in_block("simple-pid", PID(2.0, 0.05, 6.0), tables)[2].variants() == {}
    tables["plant"]["inputs"]["u"] = {}
    batch = in_block("codesys", PID(np.ones((5, 1, 1)), 0.05), tables)[2]
    shapes = {condition: variant.batch_shape for condition, variant in batch.variants().items()}
    assert shapes == {"if the block integrates each error a sample later": (5,)}


def test_the_sheet_names_the_other_laws_and_a_conversion_gives_their_cost(tmp_path):
    run(heater(1.5), fixed(kc=1.2, ti=50)).save(tmp_path, report=False)
    text = " ".join(export(tmp_path, block="siemens-pid-compact").text.split())
    assert "That law is not confirmed" in text and "or sets its integral back at a limit" in text
    assert "The cost rises by" in text
    assert "not confirmed" not in export(tmp_path, block="simple-pid").text


def test_a_design_for_an_earlier_description_of_a_block_says_so():
    earlier = read_block("klipper", Path()).model_dump(exclude_defaults=True)
    del earlier["units"]["celsius"]
    assert "earlier description of klipper" in oven(earlier, {"min": 0, "max": 1}).cautions[0]


def test_a_run_sets_the_limits_on_the_reading_from_its_scenarios():
    tables = heater(1.5, block="siemens-pid-compact")
    (design,) = run(tables, fixed(kc=1.2, ti=50)).candidates
    assert design.controller.block_settings[0]["InputUpperLimit"] > 65 + 120


def test_a_design_for_codesys_keeps_its_limit_under_each_likely_law():
    """By the closed forms of a sampled lag with a dead time of three samples, and of each law."""
    tables = single("exp(-3*s)/(20*s + 1)", sample_time=1, block="codesys", limits={"ms": 1.7, "noise_gain": 100})
    result = run(tables, {"kind": "optimal-pid"}, {"kind": "optimal-pid", "name": "sure", "block": SURE})
    z, pole = np.exp(1j * np.linspace(1e-3, np.pi, 4000)), np.exp(-1 / 20)
    plant = (1 - pole) / (z - pole) / z**3

    def worst_ms(design):
        (s,) = design.controller.block_settings
        slopes = 1 - 1 / z, (3 * (1 - z**-3) + 1 / z - z**-2) / 10
        laws = [1 + sums / (z - 1) / s["TN"] + s["TV"] * slope for sums in (z, 1) for slope in slopes]
        return np.abs(1 / (1 + plant * s["KP"] * np.array(laws))).max()

    assert result["optimal-pid"].status == "ok"
    assert 1.68 < worst_ms(result["optimal-pid"]) < 1.701 < 1.8 < worst_ms(result["sure"])


def test_settings_that_fail_under_another_likely_law_are_not_ok():
    """At the Nyquist frequency alone, the two-sample derivative has a gain of 2·(1 + 2·1) = 6."""
    tables = single("exp(-3*s)/(20*s + 1)", sample_time=1, block="codesys", limits={"noise_gain": 5})
    (design,) = run(tables, fixed(kc=2, ti=16, td=1)).candidates
    assert design.noise_gain < 5 and design.status == "violates-limits"
    assert design.reason.startswith("If the block takes its derivative from two samples")
