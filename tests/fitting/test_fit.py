"""Known parameters are recovered from logs that SciPy or a closed form gave, and doubtful fits say so."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.signal import lfilter
from studies import command
from tank_rig import TRUTH, save, simulate, with_noise

import tuner
from tuner.estimate.noise import score_covariance

SIGNALS = {"inputs": {"u": {}}, "outputs": {"y": {"value": "x"}}}


def lag(rate="(K*u - x)/T", **parameters):
    plant = {"parameters": {"K": 1, "T": 10} | parameters, "states": {"x": {"rate": rate}}, **SIGNALS}
    return {"sample_time": 1, "plant": plant}


def lag_log(gain=2.0, time_constant=25.0, rows=300, noise=0.02, seed=0):
    random = np.random.default_rng(seed)
    u = np.repeat(random.uniform(-1, 1, 10), rows // 10)
    pole = np.exp(-1 / time_constant)
    y = lfilter([0, gain * (1 - pole)], [1, -pole], u) + 0.5 * pole ** np.arange(rows)
    return {"time": np.arange(rows), "u": u, "y": y + random.normal(0, noise, rows)}


def assert_recovered(result, truth, within):
    for name, value in truth.items():
        found = result.parameters[name]
        assert found.value == pytest.approx(value, rel=within), name
        assert found.range[0] <= value <= found.range[1], name
        assert found.determined, name


def test_the_quadruple_tank_from_two_logs(tmp_path):
    starts = [(9, 14, 3, 1), (13, 8, 1, 4), (6, 6, 5, 5)]
    first, second, unseen = (
        save(tmp_path / f"{seed}.csv", with_noise(simulate(seed, start), seed)) for seed, start in enumerate(starts)
    )
    result = tuner.fit("quadruple-tank", [first, second], list(TRUTH), validate=unseen, starts=8)
    assert_recovered(result, TRUTH, within=0.02)
    assert all(high / low < 1.06 for low, high in (each.range for each in result.parameters.values()))
    assert result.rmse == pytest.approx({"h1": 0.03, "h2": 0.03}, rel=0.1)
    assert result.validation_rmse == pytest.approx({"h1": 0.03, "h2": 0.03}, rel=0.2)
    for comparison, start in zip(result.fitted + result.validations, starts, strict=True):
        assert list(comparison.start.values()) == pytest.approx(start, abs=0.2)
    assert not result.warnings


def test_a_log_without_noise_gives_the_exact_values_and_a_logged_state_is_used(tmp_path):
    log = save(tmp_path / "log.csv", simulate(0))
    result = tuner.fit("quadruple-tank", log, [*TRUTH, "v1.lag"], columns={"h3": "upper"}, starts=1)
    assert {name: each.value for name, each in result.parameters.items()} == pytest.approx(TRUTH | {"v1.lag": 2}, 1e-3)
    assert list(result.rmse) == ["h1", "h2", "h3"]


def test_a_section_and_its_flows_cannot_be_told_apart(tmp_path):
    """The levels stay the same if every section, every outlet and both pumps are scaled alike."""
    log = save(tmp_path / "log.csv", with_noise(simulate(0), 0))
    scaled = ["A1", "A2", "A3", "A4", "a1", "a2", "a3", "a4", "k1", "k2"]
    result = tuner.fit("quadruple-tank", log, [*scaled, "gamma1", "gamma2"], starts=1)
    assert set(scaled) <= {name for group in result.inseparable for name in group}
    assert not any(result.parameters[name].determined for name in scaled)


def test_only_a_product_is_known(tmp_path):
    study = lag("(K*c*u - x)/T + 1e-9*idle", c=4, idle=1)
    result = tuner.fit(study, save(tmp_path / "log.csv", lag_log()), "K,c,T,idle", starts=8)
    found = result.parameters
    assert result.inseparable == [["K", "c"]]
    assert "cannot tell K and c apart" in result.warnings[0]
    assert "do not determine idle" in result.warnings[1]
    assert_recovered(result, {"T": 25}, within=0.02)
    assert found["c"].value / found["K"].value == pytest.approx(4, rel=0.05)  # As near the study's as can be.
    held, free = sorted((found["K"], found["c"]), key=lambda each: each.uncertainty is not None)
    assert held.uncertainty is None
    assert 1.9 < held.value * free.uncertainty[0] < 2 < held.value * free.uncertainty[1] < 2.1


def test_a_parameter_changes_its_sign_only_for_a_far_better_fit_and_with_a_warning(tmp_path):
    study = lag("(K*u + bias - x)/T", bias=0.1)
    columns = lag_log()
    unbiased = tuner.fit(study, save(tmp_path / "log.csv", columns), "K,T,bias", starts=8)
    assert unbiased.parameters["bias"].value > 0
    log = save(tmp_path / "log.csv", columns | {"y": -columns["y"] - 0.5})
    result = tuner.fit(study, log, "K,T,bias", starts=8)
    assert_recovered(result, {"K": -2, "T": 25, "bias": -0.5}, within=0.02)
    assert [warning.split()[0] for warning in result.warnings if "other sign" in warning] == ["K", "bias"]
    assert tuner.fit(study, log, "K=0.1:9,T,bias", starts=8).parameters["K"].value > 0


def test_many_starts_find_what_one_misses(tmp_path):
    time = np.arange(400) / 4
    u = 1.0 * (time >= 5)
    elapsed = np.maximum(time - 5, 0)
    y = 1 - np.exp(-0.02 * elapsed) * (np.cos(1.1 * elapsed) + 0.02 / 1.1 * np.sin(1.1 * elapsed))
    log = save(tmp_path / "log.csv", {"time": time, "u": u, "y": y + np.random.default_rng(0).normal(0, 0.02, 400)})
    study = {
        "sample_time": 1,
        "plant": {"transfer": {"y": {"u": "w^2/(s^2 + 0.04*s + w^2)"}}, "parameters": {"w": 0.4}},
    }
    assert "Poor fit" in tuner.fit(study, log, "w", starts=1).warnings[0]
    assert_recovered(tuner.fit(study, log, "w"), {"w": np.hypot(1.1, 0.02)}, within=0.001)


def test_dead_time_and_a_disturbance_in_minutes_at_uneven_times(tmp_path):
    random = np.random.default_rng(0)
    seconds = np.sort(np.r_[0, 600, 1800, random.uniform(0, 3600, 400)])
    u = 5 + 1.0 * (seconds >= 600)
    feed = 21 + 2.0 * (seconds >= 1800)  # It starts away from its nominal value.
    y = 50 - 3 * (1 - np.exp(-np.maximum(seconds - 600 - 75, 0) / 240))
    y += 0.5 + 1 - np.exp(-np.maximum(seconds - 1800 - 120, 0) / 120)
    columns = {"time (s)": seconds, "valve": u, "FEED": feed, "y": y + random.normal(0, 0.01, len(y))}
    plant = {
        "time_unit": "min",
        "parameters": {"K": -1, "T": 10, "L": 0, "Kd": 1},
        "transfer": {"y": {"u": "K*exp(-L*s)/(T*s + 1)", "feed": "Kd*exp(-2*s)/(2*s + 1)"}},
        "inputs": {"u": {"nominal": 5}, "feed": {"nominal": 20, "role": "disturbance"}},
        "outputs": {"y": {"nominal": 50}},
    }
    log = save(tmp_path / "log.csv", columns)
    result = tuner.fit({"sample_time": 1, "plant": plant}, log, "K,T,L,Kd", columns={"u": 2}, starts=8)
    assert_recovered(result, {"K": -3, "T": 4, "L": 1.25, "Kd": 0.5}, within=0.02)


def test_the_steps_are_shortened_for_a_plant_that_turns_out_quicker(tmp_path):
    u = np.random.default_rng(0).uniform(1, 3, 100)
    y = [1.0]
    for held in u[:-1]:
        y.append(odeint(lambda x, _, held=held: (held - x**3) / 1.2, y[-1], [0, 1], rtol=1e-10)[1, 0])
    study = lag("(K*u - x^3)/T")
    study["plant"] |= {"inputs": {"u": {"nominal": 1}}, "states": {"x": {"rate": "(K*u - x^3)/T", "initial": 1}}}
    result = tuner.fit(study, save(tmp_path / "log.csv", {"time": np.arange(100), "u": u, "y": y}), "K,T", starts=8)
    assert result.parameters["T"].value == pytest.approx(1.2, rel=1e-3)


def test_a_discrete_plant(tmp_path):
    plant = {"period": 0.5, "parameters": {"b": 0.1, "pole": 0.9}, "transfer": {"y": {"u": "b/(z - pole)"}}}
    result = tuner.fit({"sample_time": 0.5, "plant": plant}, save(tmp_path / "log.csv", lag_log()), "b,pole", starts=8)
    pole = np.exp(-0.5 / 25)
    assert_recovered(result, {"b": 2 * (1 - pole), "pole": pole}, within=0.01)


def test_a_long_log_is_fitted_as_means(tmp_path):
    log = save(tmp_path / "log.csv", lag_log(time_constant=2500, rows=30_000, noise=0.2))
    result = tuner.fit(lag(T=1000), log, "K,T", starts=1)
    assert_recovered(result, {"K": 2, "T": 2500}, within=0.02)
    assert result.rmse["y"] == pytest.approx(0.2, rel=0.02)


@pytest.mark.parametrize("correlation", [0.0, 0.9, 0.99])
def test_ranges_hold_the_truth_under_correlated_noise(correlation):
    """On a straight line, whose least-squares fit is known exactly."""
    random = np.random.default_rng(0)
    time = np.arange(40.0) if correlation == 0 else np.arange(0.0, 400, 10)
    slopes = np.c_[np.ones(len(time)), time]
    inverse = np.linalg.inv(slopes.T @ slopes)
    hits = []
    for _ in range(100):
        noise = lfilter([1], [1, -correlation], random.normal(size=900))[500:][time.astype(int)]
        estimate = inverse @ slopes.T @ noise
        covariance = inverse @ score_covariance(time, noise - slopes @ estimate, slopes) @ inverse
        hits.append(abs(estimate[1]) < 1.96 * np.sqrt(covariance[1, 1]))
    assert np.mean(hits) >= 0.9


def test_slow_noise_widens_the_ranges(tmp_path):
    widths = []
    for correlation in (0.0, 0.97):
        log = save(tmp_path / "log.csv", with_noise(simulate(0), 0, correlation=correlation))
        result = tuner.fit("quadruple-tank", log, list(TRUTH), starts=1)
        assert_recovered(result, TRUTH, within=0.1)
        widths.append(np.ptp(result.parameters["a1"].range))
    assert 2 < widths[1] / widths[0] < 10


def test_validation_uses_only_the_opening_for_its_start(tmp_path):
    log = save(tmp_path / "log.csv", lag_log())
    unseen = lag_log(seed=1)
    plain = tuner.fit(lag(), log, "K,T", validate=save(tmp_path / "a.csv", unseen), starts=1)
    unseen["y"][100:200] = unseen["y"][100:200][::-1]
    spoilt = tuner.fit(lag(), log, "K,T", validate=save(tmp_path / "b.csv", unseen), starts=1)
    assert spoilt.parameters == plain.parameters
    assert spoilt.validations[0].start == pytest.approx(plain.validations[0].start)
    curve = spoilt.validations[0].curves["y"]
    assert spoilt.validation_rmse["y"] == pytest.approx(np.sqrt(np.mean((curve.simulated - curve.logged)[15:] ** 2)))
    assert "in validation" in spoilt.warnings[0]
    assert not plain.warnings


def under_control():
    noise = np.random.default_rng(0).normal(0, 0.05, 300)
    u = np.zeros(300)
    y = np.zeros(300)
    x = 0.0
    for k in range(300):
        y[k] = x + noise[k]
        u[k] = 2 * ((k > 50) - y[k])
        x += (1 - np.exp(-1 / 25)) * (2 * u[k] - x)
    return {"time": np.arange(300), "u": u, "y": y}


@pytest.mark.parametrize(
    ("study", "columns", "parameters", "expected"),
    [
        (lag(), lag_log(), "K=0.5:1.5,T", "K ends at a limit"),
        (lag("(K^2*u - x)/T"), lag_log(), "K=-3:3,T", "Quite different values"),
        (lag("(K*u + x)/T"), lag_log(), "K,T", "unstable at rest"),
        (lag(), under_control(), "K,T", "a controller was running"),
        (lag(), lag_log() | {"u": np.ones(300)}, "K,T", "Poor fit"),
    ],
)
def test_warning(tmp_path, study, columns, parameters, expected):
    result = tuner.fit(study, save(tmp_path / "log.csv", columns), parameters, starts=8)
    assert any(expected in warning for warning in result.warnings), result.warnings


def test_units_and_a_validation_that_tests_nothing_are_questioned(tmp_path):
    columns = with_noise(simulate(0), 0)
    columns["h1 (mm)"] = columns.pop("h1")
    log = save(tmp_path / "log.csv", columns)
    warnings = " ".join(tuner.fit("quadruple-tank", log, list(TRUTH), validate=log, starts=1).warnings)
    assert "is in mm, and the study has h1 in cm" in warnings
    assert "test nothing" in warnings


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        ([], {}, "--parameter; the plant has K, T"),
        ("Kk", {}, "did you mean 'K'"),
        ("K,K", {}, "twice"),
        ("K=2:1", {}, "the lower first"),
        ("spare", {}, "no expression of the plant uses"),
        ("u.gain", {}, "cannot hold its value"),
        ("u.lag", {}, "give u a `lag`"),
        ("K", {"columns": {"v": "u"}}, "--column: unknown signal 'v'"),
        ("K", {"columns": {"u": "pump"}}, "--column u: unknown column"),
        ("K", {"columns": {"y": "u"}}, "--column u=COLUMN"),
        ("K", {"end": 7}, "too few"),
        ("K", {"starts": 0}, "--starts"),
    ],
)
def test_refusal(tmp_path, parameters, options, message):
    if "end" in options:
        parameters = "K,T"
    with pytest.raises(tuner.InputError, match=message):
        tuner.fit(lag(spare=1), save(tmp_path / "log.csv", lag_log()), parameters, **options)


CASCADED_TANKS = Path(__file__).resolve().parents[3] / "shared" / "data" / "cascaded_tanks.csv"


@pytest.mark.skipif(not CASCADED_TANKS.is_file(), reason="The benchmark's data are not here.")
def test_the_command_on_the_cascaded_tanks(tmp_path, capsys, monkeypatch):
    data = CASCADED_TANKS
    monkeypatch.chdir(tmp_path)
    columns = "--column u=uEst --column y=yEst --validate-column u=uVal --validate-column y=yVal"
    words = f"--parameter pump drain feed spill root linear {columns} --json --no-plot"
    status, text, _ = command(capsys, monkeypatch, "fit", "cascaded-tanks", data, *words.split())
    assert status == 0
    assert json.loads(text)["validation_rmse"]["y"] <= 0.27


def test_a_fit_that_cannot_follow_its_log_is_not_supported_until_a_better_one_replaces_it(tmp_path):
    poor = tuner.fit(lag(), lag_log() | {"u": np.ones(300)}, "K,T", starts=1)
    assert poor.as_dict()["supported"] is False
    assert "until the plot follows y" in poor.next_test
    poor.write_study(tmp_path / "study.toml")
    assert "supported = false" in (tmp_path / "study.toml").read_text(encoding="utf-8")
    good = tuner.fit(tmp_path / "study.toml", lag_log(), "K=0.1:9,T=1:100", starts=8)
    good.write_study(tmp_path / "study.toml", overwrite=True)
    assert (good.supported, good.next_test) == (True, None)
    assert "supported" not in (tmp_path / "study.toml").read_text(encoding="utf-8")
