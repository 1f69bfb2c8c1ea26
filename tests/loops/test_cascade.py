"""An outer PID around an inner PI."""

import tomllib
from pathlib import Path

import control
import numpy as np
import pytest
from rig import Model, exported, replayed
from studies import run, single

import tuner
from tuner.controllers import PID, Cascade
from tuner.judge.status import check

STEAM = tomllib.loads((Path(__file__).parent / "cases" / "cascade.toml").read_text(encoding="utf-8"))
MOTOR = {
    "sample_time": 0.004,
    "plant": {
        "states": {"w": {"rate": "(20*V - w)/0.15"}, "angle": {"rate": "w"}},
        "inputs": {"V": {"min": -12, "max": 12, "delay": 0.008}},
        "outputs": {"angle": {}, "w": {"role": "sensor"}},
    },
    "scenario": [
        {"name": "a", "duration": 2, "events": [{"at": 0, "step": {"angle": 20}}, {"at": 1, "load": {"V": 2}}]}
    ],
}


@pytest.fixture(scope="module")
def steam():
    return run(STEAM)


def test_it_costs_under_half_of_the_single_loop(steam):
    assert [candidate.status for candidate in steam] == ["ok", "ok"]
    assert steam["cascade"].cost < steam["optimal-pid"].cost / 2
    assert steam.document["verdict"]["ladder"][-1]["step"] == "A cascade"
    assert "temperature → flow" in str(steam.best) and "flow → valve" in str(steam.best)


def test_the_inner_loop_keeps_the_limit_by_itself(steam):
    inner = steam["cascade"].record["controller"]["inner"]
    z = np.exp(1j * np.geomspace(1e-4, np.pi, 4000))
    flow = control.c2d(control.tf([1], np.polymul([2, 1], [0.5, 1])), 0.25)(z) / z**2
    pi = inner["kp"][0][0] + inner["ki"][0][0] * 0.25 / 2 * (z + 1) / (z - 1)
    peak = np.abs(1 / (1 + pi * flow)).max()
    assert steam["cascade"].record["ms_inner"] == pytest.approx(peak, rel=2e-3)
    assert peak <= 1.7


def test_its_exported_code_gives_the_reported_cost_on_scipy(steam, tmp_path):
    def rates(x, u):
        return [(u["valve"] - x[0]) / 2, (1.5 * x[0] - x[1]) / 12, (x[1] - x[2]) / 45, (x[0] - x[3]) / 0.5]

    model = Model([50, 75, 75, 50], rates, lambda x: {"temperature": x[2], "flow": x[0]}, lambda x: {"flow": x[3]})
    cost, _ = replayed(STEAM, model, steam, "cascade", tmp_path)
    assert cost == pytest.approx(steam["cascade"].cost, rel=0.01)


def test_the_outer_integral_stops_while_the_valve_is_at_its_limit(steam, tmp_path):
    """However long the set point was out of reach, the valve leaves its limit as soon after it comes back."""
    kind = exported(steam, "cascade", tmp_path)

    def after(samples):
        controller = kind([75, 50], [50])
        for _ in range(samples):
            [sent] = controller.step([200], [150, 100])
        assert sent == 100
        return [controller.step([140], [150, 100])[0] for _ in range(5)]

    assert after(20_000) == pytest.approx(after(400))
    assert after(20_000)[-1] < 100


@pytest.mark.parametrize(("kp", "words"), [(0.05, None), (0.55, "inner loop's own Ms"), (2.0, "unit circle")])
def test_an_integrator_behind_the_inner_sensor_is_the_outer_loops_business(kp, words):
    problem = tuner.load_study(MOTOR, limits={"at": "start", "ms": 2, "noise_gain": 100})._problem
    cascade = Cascade(PID(1.0, 0.1), PID(kp, kp / 0.15), (1,), [-1e3], [1e3], ("w",))
    checked = check(problem, cascade)
    assert (checked.status == "ok") == (words is None)
    assert (words or "") in checked.reason


def test_it_joins_the_standard_comparison_where_there_is_a_sensor():
    def kinds(tables):
        return [item.kind for item in tuner.load_study(tables, strategy=[])._problem.spec.strategy]

    assert ("cascade" in kinds(STEAM), "cascade" in kinds(single("1/(s + 1)"))) == (True, False)


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        (single("1/(s + 1)"), {}, 'strategy.1..kind: .* role = "sensor"'),
        (STEAM, {"inner": "flw"}, "strategy.1..inner: .*flow"),
        (STEAM, {"inner": "temperature"}, "strategy.1..inner: .*flow"),
    ],
)
def test_a_cascade_without_its_sensor_is_refused(tables, options, message):
    with pytest.raises(tuner.InputError, match=message):
        tuner.load_study(tables, strategy=[{"kind": "cascade", **options}])


def test_of_several_sensors_one_must_be_named():
    with pytest.raises(tuner.InputError, match=r"inner: name the sensor .* flow, wall"):
        tuner.load_study(STEAM, plant={"outputs": {"wall": {"role": "sensor"}}})
