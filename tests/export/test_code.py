"""Exported code against the simulator, sample by sample."""

import numpy as np
import pytest
from examples import EXAMPLES, HIGH, LOW, MOVE, U0, T
from exported import PLAYERS
from rig import exported
from studies import fixed, run, single

from tuner.controllers.fuzzy import standard_pi

CASES = [
    (name, language)
    for name, controller in EXAMPLES.items()
    for language in PLAYERS
    if language != "st" or not controller.surface or controller.surface.formula
]


@pytest.mark.parametrize(("name", "language"), CASES)
def test_code_reproduces_the_simulated_controller(bench, name, language):
    # The function block has no call to start it elsewhere than at the operating point.
    for scenario in range(1 if language == "st" else 2):
        rows, expected = bench.simulated(name, scenario)
        assert np.isclose(expected[:, 0], [[LOW[0]], [HIGH[0]]]).sum() > 10, "it should saturate"
        assert np.isclose(abs(np.diff(expected[:, 0])), MOVE[0]).sum() > 3, "it should meet the rate limit"
        sent, good = bench.player(name, language)(rows)
        np.testing.assert_allclose(sent, expected, rtol=0, atol=1e-9)
        assert good.all()


@pytest.mark.parametrize("name", [name for name, language in CASES if language == "st"])
def test_a_function_block_follows_the_python_through_manual_and_bad_values(bench, name):
    random = np.random.default_rng(0)
    rows = []
    for k, (_, r, y, _) in enumerate(bench.simulated(name, scenario=1)[0][1:]):
        signals = r.copy(), y.copy(), U0 + random.normal(size=2)
        if k % 7 == 3:
            signals[k % 3][-1] = random.choice([np.nan, np.inf, -1e30])
        rows.append((k % 60 > 50, *signals))
    # The block starts from its first usable readings, with its outputs at rest.
    _, r, y, _ = rows[0]
    expected, expected_good = bench.player(name, "python")([(0, r, y, U0), *rows])
    sent, good = bench.player(name, "st")([(0, r, y, U0), (0, r, y * np.nan, U0), *rows])
    automatic = [not manual for manual, *_ in rows]
    np.testing.assert_array_equal(sent[0], U0)
    np.testing.assert_allclose(sent[1:][automatic], expected[automatic], rtol=0, atol=1e-9)
    assert good.tolist() == [False, *expected_good]
    assert ((sent >= LOW) & (sent <= HIGH)).all()


@pytest.mark.parametrize("name", [name for name, language in CASES if language == "st"])
def test_a_function_block_starts_from_the_inputs_of_a_cold_scenario(bench, name):
    (_, r, _, inputs), *rows = bench.simulated(name, scenario=1)[0][:20]
    # The simulation starts from readings without noise. The block has only its first, noisy ones.
    expected, _ = bench.player(name, "python")([(0, r, rows[0][2], inputs), *rows])
    sent, _ = bench.player(name, "st", cold=True)([None, *rows])
    np.testing.assert_allclose(sent, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("name", "language"), CASES)
def test_manual_to_automatic_is_bumpless(bench, name, language):
    rows, _ = bench.simulated(name)
    _, r, y, _ = rows[0]
    play = bench.player(name, language)
    manual = np.array([3.7, 1.1])
    # After a spell in saturation, with no error, the operator's value is simply kept.
    sent, _ = play([*rows[:60], *[(1, r + 0.5, y + 0.5, manual)] * 200, *[(0, r + 0.5, y + 0.5, U0)] * 20])
    np.testing.assert_allclose(sent[-20:], np.tile(manual, (20, 1)), atol=1e-7)

    # With an error, the first move is one sample of integral action: no more than the moves that follow.
    sent, _ = play([*rows[:60], *[(1, r + 0.2, y, manual)] * 200, *[(0, r + 0.2, y, U0)] * 2])
    first, second = np.diff([manual, *sent[-2:]], axis=0)
    assert 0 < first[0] < 0.04
    if name == "cascade":  # The inner loops' proportional action on the outer integral starts a sample later.
        assert (first > 0).all() and (first < second).all() and (second < 0.04).all()
    else:
        np.testing.assert_allclose(first, second, rtol=0.3, atol=1e-9)


@pytest.mark.parametrize("language", ["c", "python"])
def test_a_manual_input_beyond_the_surface_fades_into_its_reach(bench, language):
    (_, r, y, _), *_ = bench.simulated("narrow")[0]
    rows = [(0, r, y, U0), (1, r, y, LOW), *[(0, r, y, U0)] * 300]
    sent, _ = bench.player("narrow", language)(rows)
    np.testing.assert_allclose(sent[1], LOW, atol=1e-9)
    assert abs(np.diff(sent, axis=0)).max() < 0.12
    np.testing.assert_allclose(sent[-1], U0 + 0.1 + 0.5 * standard_pi()(0, -1), atol=1e-3)


@pytest.mark.parametrize(("name", "language"), CASES)
def test_an_unusable_value_holds_the_inputs_and_leaves_no_mark(bench, name, language):
    rows, expected = bench.simulated(name)
    # At the second sample the plant is still at rest, so a gap there should change nothing that follows.
    _, r, y, u = rows[1]
    bad = [(0, r, y * np.nan, u), (0, r, y + np.eye(len(y))[-1] * 1e300, u), (0, r - np.inf, y, u)]
    sent, good = bench.player(name, language)([*rows[:2], *bad, *rows[2:30], *bad])
    assert good.tolist() == [True] + [False] * 3 + [True] * 28 + [False] * 3
    np.testing.assert_allclose(sent, expected[[0, 0, 0, *range(29), 28, 28, 28]], atol=1e-9)


@pytest.mark.parametrize("language", PLAYERS)
def test_a_change_during_a_gap_gives_no_derivative_kick(bench, language):
    (_, r, y, u), *_ = bench.simulated("pid-full")[0]
    moved = y + np.array([0, 0.1])
    sent, _ = bench.player("pid-full", language)([(0, r, y, u)] * 2 + [(0, r, y * np.nan, u), (0, r, moved, u)])
    pid = EXAMPLES["pid-full"]
    np.testing.assert_allclose(sent[-1], U0 + (pid.kp + pid.ki * T / 2) @ (r - moved))


def test_what_going_to_automatic_far_from_the_set_point_costs(tmp_path):
    """The oven of docs/export.md: 5/(600·s + 1), from 20 to 300 degrees."""
    plant = {"inputs": {"u": {"min": 0, "max": 100}}, "outputs": {"y": {"nominal": 20}}}
    result = run(single("5/(600*s + 1)", sample_time=1, plant=plant), fixed(kc=0.5, ti=600))
    kind = exported(result, "given", tmp_path)

    def seconds_to_290(setpoint_at_the_transfer):
        controller, y, pole = kind(), 20.0, np.exp(-1 / 600)
        controller.manual([setpoint_at_the_transfer], [y], [0.0])
        controller.step([setpoint_at_the_transfer], [y])
        for second in range(10_000):
            if y >= 290:
                return second
            y = 20 + pole * (y - 20) + (1 - pole) * 5 * controller.step([300], [y])[0]

    assert (round(seconds_to_290(300) / 60), round(seconds_to_290(20) / 60)) == (38, 20)
    assert "keep the set points at the readings until" in " ".join(
        (tmp_path / "loop_controller.py").read_text("ascii").split()
    )
