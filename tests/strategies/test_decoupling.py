"""Each kind of decoupling is what its name says, and `best` chooses among them."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize
from studies import run, single

from tuner.strategies.pid.decoupling_matrices import real_inverse_column

GAINS = np.array([[12.8, -18.9], [6.6, -19.4]])
LAGS = np.array([[16.7, 21.0], [10.9, 14.4]])
DELAYS = np.array([[1.0, 3.0], [7.0, 3.0]])


def wood_berry(frequency):
    return GAINS * np.exp(-1j * frequency * DELAYS) / (1j * frequency * LAGS + 1)


def off_diagonal(matrix):
    return matrix - np.diag(np.diag(matrix))


def leak(response, inputs, output):
    """The share of the outputs' squared answer that is not the wanted output's."""
    power = np.abs(response @ inputs) ** 2
    return 1 - power[output] / power.sum()


def test_on_the_tank_decoupling_comes_near_the_best_pi_a_loop():
    found = run("tank-minimum-phase", {"kind": "decoupling"})["decoupling"]
    design = found.record["design"]
    assert found.status == "ok" and found.cost <= 1.15 * 119.37
    assert list(design["mode_costs"]) == ["static", "integral", "crossover", "dynamic"]
    assert design["mode"] == min(design["mode_costs"], key=design["mode_costs"].get) == "integral"
    assert design["mode_costs"]["integral"] == pytest.approx(found.cost, rel=0.01)
    assert design["mode_costs"]["static"] > 1.5 * found.cost
    assert "This is integral decoupling" in found.record["notes"][0] and "static 23" in found.record["notes"][0]


def test_integral_decoupling_leaves_the_other_terms_in_their_loops():
    pid = run("wood-berry", {"kind": "decoupling", "mode": "integral", "terms": "pid"}).best.controller
    assert pid.kd.any() and not off_diagonal(pid.kp).any() and not off_diagonal(pid.kd).any()
    assert off_diagonal(GAINS @ pid.ki) == pytest.approx(0, abs=1e-9)


def test_crossover_decoupling_is_for_the_frequency_at_which_each_loop_crosses_over():
    found = run("wood-berry", {"kind": "decoupling", "mode": "crossover"}).best
    pid = found.controller
    assert found.cost < 52.60  # The best PI a loop.
    assert off_diagonal(GAINS @ pid.ki) == pytest.approx(0, abs=1e-9)
    for loop, frequency in enumerate(found.record["design"]["knobs"]["crossover"]):
        response = wood_berry(frequency)
        assert abs(response[loop] @ (pid.kp + pid.ki / (1j * frequency))[:, loop]) == pytest.approx(1, rel=0.01)
        least = min(leak(response, [np.cos(turn), np.sin(turn)], loop) for turn in np.linspace(0, np.pi, 2000))
        assert leak(response, pid.kp[:, loop], loop) == pytest.approx(least, abs=1e-3)


def test_no_real_inputs_move_one_of_three_outputs_more_nearly_alone():
    random = np.random.default_rng(0)
    response = random.normal(size=(3, 3)) + 1j * random.normal(size=(3, 3))
    for output in range(3):
        least = min(minimize(partial(leak, response, output=output), start).fun for start in np.eye(3))
        assert leak(response, real_inverse_column(response[None], output)[0], output) == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("pole", [-0.2, 0, 0.2], ids=["stable", "integrating", "unstable"])
@pytest.mark.parametrize("mode", ["integral", "crossover"])
def test_decoupling_holds_a_plant_with_a_spare_input(mode, pole):
    gains = {"x": {"u": 2, "v": 0.5, "w": 0.3}, "y": {"u": -0.4, "v": -1, "w": 0.2}}
    drives = {name: " + ".join(f"({gain})*{source}" for source, gain in row.items()) for name, row in gains.items()}
    plant = {
        "states": {name: {"rate": f"{pole}*{name} + {drive}", "initial": 0} for name, drive in drives.items()},
        "inputs": {"u": {}, "v": {}, "w": {}},
        "outputs": {"x": {"delay": 0.4}, "y": {"delay": 0.4}},
    }
    found = run(single("") | {"plant": plant}, {"kind": "decoupling", "mode": mode})["decoupling"]
    assert found.status == "ok"
    assert off_diagonal(np.array([[*row.values()] for row in gains.values()]) @ found.controller.ki) == pytest.approx(
        0, abs=1e-5
    )
