"""The rigs of the benchmark `log_to_rig`, against closed forms."""

import numpy as np
import pytest

from benchmarks.rigs.on_rig import InstalledPid, pushes_the_wrong_way, true_cost, true_ms
from benchmarks.rigs.rig import Rig

LAG = Rig(2.0, np.ones(1), np.array([20.0, 1]), delay=4.3)


def test_a_step_through_a_valve_and_a_fractional_dead_time_is_exact():
    rig = Rig(2.0, np.ones(1), np.array([20.0, 1]), delay=4.3, valve=np.square)
    _, output = rig.run(lambda *_: 3.0, 1.0, np.zeros(50), np.zeros(50))
    assert output == pytest.approx(-16 * np.expm1(-np.maximum(np.arange(50) - 4.3, 0) / 20))


def test_a_pi_that_cancels_the_lag_has_the_known_peak_and_stability_limit():
    def pi(loop_gain):
        """The loop is loop_gain·e^(−Ls)/(Ls), with half a sample in L."""
        ki = loop_gain / (2 * 4.35)
        return InstalledPid(20 * ki, ki, 0, 0, 1, period=0.1)

    assert true_ms(LAG, pi(0.5), (0, 1)) == pytest.approx(1.59, abs=0.005)
    assert true_ms(LAG, pi(0.98 * np.pi / 2), (0, 1)) < np.inf
    assert true_ms(LAG, pi(1.02 * np.pi / 2), (0, 1)) == np.inf
    assert pushes_the_wrong_way(LAG, pi(-0.5)) and not pushes_the_wrong_way(LAG, pi(0.5))


def test_the_cost_of_a_loop_that_does_not_overshoot_follows_from_its_integral_gain():
    pid = InstalledPid(0.4, 0.02, 0, 0, 1, period=1)
    sum_of_errors = 3 / (2 * 0.02) + 5 / 0.02
    half_of_the_first = 3 / 2
    assert true_cost(LAG, pid, step=3, load=5, duration=600) == pytest.approx(sum_of_errors - half_of_the_first)
