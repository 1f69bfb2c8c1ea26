"""Exported code and pasted settings, with nothing added, on an oven that is simulated here from cold."""

import re
import runpy

import numpy as np
import pytest
from exported import DRIVER, STRICT, call
from function_block import FunctionBlock
from studies import command

import tuner
from tuner.export import FORMATS, export, save

ROOM, GAIN, LAG, TARGET, SAMPLES = 22.0, 1.4, 60.0, 120.0, 200
OVEN = {
    "sample_time": 1,
    "plant": {
        "states": {"temp": {"rate": f"({ROOM} + {GAIN}*pwm - temp)/{LAG}", "initial": 176}},
        "inputs": {"pwm": {"nominal": 110, "min": 0, "max": 255}},
        "outputs": {"temp": {}},
    },
    "scenario": [
        {"name": "load", "duration": SAMPLES, "events": [{"at": 0, "load": {"pwm": 10}}]},
        {
            "name": "cold",
            "duration": SAMPLES,
            "initial": {"pwm": 0, "temp": ROOM},
            "events": [{"at": 0, "setpoint": {"temp": TARGET}}],
        },
    ],
}


def saved_run(folder, b=1.0, **keys):
    strategy = {"kind": "fixed", "name": "pid", "loops": [{"kc": 0.8, "ti": 50, "td": 3, "b": b}]}
    result = tuner.run(tuner.load_study(OVEN, strategy=[strategy], **keys), workers=1)
    result.save(folder, report=False)
    return result


def tuned(folder, **keys):
    """The inputs that the run's own simulation sent from cold."""
    return saved_run(folder, **keys)["pid"].trace("cold")["u.pwm"][:SAMPLES]


def from_cold(step):
    """The inputs that `step(y)` sends to the exact sampled oven, and its readings."""
    pole, sent, readings = np.exp(-1 / LAG), [], [ROOM]
    for _ in range(SAMPLES):
        sent.append(step(readings[-1]))
        readings.append(pole * readings[-1] + (1 - pole) * (ROOM + GAIN * sent[-1]))
    return np.array(sent), readings[:-1]


@pytest.fixture(scope="module", params=[1, 0.7])
def oven(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("oven")
    simulated = tuned(folder, b=request.param)
    for language in ("c", "python", "st"):
        save(export(folder, "pid", language, name="loop").files, folder)
    return folder, simulated


def test_python_starts_cold_by_default(oven):
    folder, simulated = oven
    controller = runpy.run_path(str(folder / "loop_controller.py"))["Controller"]()
    np.testing.assert_allclose(from_cold(lambda y: controller.step([TARGET], [y])[0])[0], simulated, atol=1e-3)


def test_the_function_block_starts_cold(oven):
    folder, simulated = oven
    block = FunctionBlock((folder / "loop_controller.st").read_text(encoding="ascii"))
    np.testing.assert_allclose(from_cold(lambda y: block(0, [TARGET], [y], [0])[0][0])[0], simulated, atol=1e-3)


def test_c_starts_cold_when_used_as_its_header_says(oven):
    folder, simulated = oven
    usage = re.search(r"double u\[\] = \w+;", (folder / "loop_controller.h").read_text(encoding="ascii"))[0]
    pole = float(np.exp(-1 / LAG))
    main = f"""{DRIVER[: DRIVER.index("static")]}
        int main(void) {{
            loop_state state;
            double r[] = {{{TARGET}}}, y[] = {{{ROOM}}};
            {usage}
            loop_init(&state, y, u);
            for (int k = 0; k < {SAMPLES}; k++) {{
                loop_step(&state, r, y, u);
                printf("%.17g ", u[0]);
                y[0] = {pole} * y[0] + {1 - pole} * ({ROOM} + {GAIN} * u[0]);
            }}
            return 0;
        }}
    """
    (folder / "main.c").write_text(main, encoding="ascii")
    call("gcc", *STRICT, "main.c", "loop_controller.c", "-o", "main.exe", folder=folder)
    sent = np.array(call(str(folder / "main.exe"), folder=folder).split(), float)
    np.testing.assert_allclose(sent, simulated, atol=1e-3)


def test_the_settings_say_how_to_start(oven):
    assert "The scenario 'cold' starts from pwm = 0. To start as it does" in export(oven[0], "pid").text


@pytest.mark.parametrize("b", [1, 0])
def test_pasted_simple_pid_starts_as_simulated(tmp_path, b):
    names = {"simple_pid": pytest.importorskip("simple_pid")}
    simulated = tuned(tmp_path, b=b, block="simple-pid")
    exec("pid1 = " + export(tmp_path, "pid").text.split("\npid1 = ")[1], names)
    assert names["pid1"].components[1] == 0, "its integral starts empty"
    names["pid1"].setpoint = TARGET
    np.testing.assert_allclose(from_cold(lambda y: names["pid1"](y, dt=1))[0], simulated, atol=1e-2)


def test_pasted_simulink_settings_start_as_simulated(tmp_path):
    """The block works on absolute signals, so its two initial conditions depend on the first reading."""
    simulated = tuned(tmp_path, b=0.7, block="simulink")
    s = {name: float(value) for name, value in re.findall(r"'(\w+)', '([-\d.e]+)'", export(tmp_path, "pid").text)}
    held, filtered = s["InitialConditionForIntegrator"], s["InitialConditionForFilter"]

    def step(y):
        nonlocal held, filtered
        derivative = s["N"] * (-s["D"] * y - filtered)
        u = s["P"] * (s["b"] * TARGET - y) + held + derivative
        held += s["I"] * (TARGET - y)
        filtered += derivative
        return u

    np.testing.assert_allclose(from_cold(step)[0], simulated, atol=1e-2)


@pytest.mark.parametrize("seed", [0, 110])
def test_given_settings_start_where_they_say(seed):
    strategy = {"kind": "fixed", "loops": [{"settings": {"Kp": 0.5, "Ki": 0.01, "starting_output": seed}}]}
    result = tuner.run(tuner.load_study(OVEN, block="simple-pid", strategy=[strategy]), workers=1)
    assert result["fixed"].trace("cold")["u.pwm"][0] == pytest.approx(seed + 0.51 * (TARGET - ROOM))


def test_a_model_that_its_log_does_not_support_is_never_exported(tmp_path, capsys, monkeypatch):
    saved_run(tmp_path, plant={"supported": False})
    for options in (*({"format": format} for format in FORMATS), {"block": "simple-pid"}):
        for candidate in (None, "pid"):
            with pytest.raises(tuner.InputError, match=r"not enough to tune on.*`supported = false`"):
                export(tmp_path, candidate, **options)
    status, out, error = command(capsys, monkeypatch, "export", tmp_path, "pid", "--format", "c")
    assert (status, out) == (2, "")
    assert "not enough to tune on" in error
    assert not (tmp_path / "export").exists()
