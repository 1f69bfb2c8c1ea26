"""Which signal drives which, on simulated loops whose actuator is known."""

import numpy as np
import pytest

from tuner.estimate.logs import LogOptions, direction, read_log

ROWS = 300


def simulate(kind, seed):
    """The actuator, the measurement and the set point of a random lag with dead time."""
    random = np.random.default_rng(seed)
    lag = random.uniform(10, 80)
    delay = random.integers(1, 15)
    gain = random.choice([-1, 1]) * random.uniform(0.5, 4)
    noise = random.choice([0, 0.02, 0.1, 0.3]) * random.normal(size=ROWS)
    resolution = random.choice([0.001, 0.01, 0.1, 0.5])
    logged_late = random.integers(2)
    pole = np.exp(-1 / lag)
    kp = lag / (gain * (delay + max(delay, 8)))
    rows = np.arange(ROWS)
    set_point = 30.0 + 10 * (rows > 40) * (kind == "set point")
    load = 5 * (1 - pole ** np.maximum(rows - 70, 0)) * (kind == "load")
    u = 40 + {"step": 10.0 * (rows > 40), "random": random.normal(0, 5, ROWS)}.get(kind, np.zeros(ROWS))
    y = np.zeros(ROWS)
    state = integral = 0.0
    for k in rows:
        y[k] = resolution * round((30 + state + load[k] + noise[k]) / resolution)
        error = set_point[k] - y[max(k - logged_late, 0)]
        integral += kp * error / lag
        if kind in ("set point", "load"):
            u[k] = round(40 + kp * error + integral, 2)
        elif kind == "relay":
            u[k] = 40 + 5 * np.sign(error * gain) if abs(error) > 0.3 else u[k - 1] if k else 45
        state = pole * state + (1 - pole) * gain * (u[k - delay] - 40 if k >= delay else 0)
    return u, y, set_point


@pytest.mark.parametrize("kind", ["step", "random", "set point", "load", "relay"])
def test_the_verdict_is_never_wrong_and_mostly_given(kind):
    decided = 0
    for seed in range(20):
        u, y, set_point = simulate(kind, seed)
        for known in (None, set_point):
            forward = direction.judge(u, y, known, only_plain=False)
            backward = direction.judge(y, u, known, only_plain=False)
            assert (forward is None and backward is None) or (forward.first_drives and not backward.first_drives)
        decided += forward is not None
    assert decided >= 16


def read(tmp_path, header, columns, **options):
    np.savetxt(tmp_path / "log.csv", np.c_[2.0 * np.arange(ROWS), *columns], delimiter=",", header=header)
    log = read_log(tmp_path / "log.csv", LogOptions(**options))
    return log.inputs[0].name, log.outputs[0].name, " ".join(log.warnings)


def test_input_and_output_may_mean_either(tmp_path):
    u, y, set_point = simulate("set point", 1)
    assert read(tmp_path, "time,Input,Output,SP", (y, u, set_point)) == ("Output", "Input", "")
    assert read(tmp_path, "time,Input,Output,SP", (u, y, set_point)) == ("Input", "Output", "")
    assert read(tmp_path, "time,MV,OUT,SP", (y, u, set_point)) == ("OUT", "MV", "")


def test_clear_names_yield_only_to_a_plain_step_and_with_a_warning(tmp_path):
    u, y, _ = simulate("step", 1)
    *names, warning = read(tmp_path, "time,u,y", (y, u))
    assert names == ["y", "u"]
    assert "'y' moves in steps" in warning


def test_the_users_choice_stands_but_is_questioned(tmp_path):
    u, y, set_point = simulate("set point", 1)
    *names, warning = read(tmp_path, "time,Input,Output,SP", (y, u, set_point), inputs=["Input"], outputs=["Output"])
    assert names == ["Input", "Output"]
    assert "wrong way round" in warning


def test_input_and_output_are_not_trusted_where_the_values_cannot_tell(tmp_path):
    y = np.random.default_rng(0).normal(30, 1, ROWS)
    assert "do not show whether" in read(tmp_path, "time,Input,Output", (y, 100 - 2 * y))[2]
