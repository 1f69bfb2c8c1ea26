"""Linear models and figures against python-control and closed forms."""

import control
import numpy as np
import pytest
from reference import delayed, linear_figures
from scipy.linalg import solve_discrete_are
from studies import fixed, run, single

import objectives
import tuner
from tuner.judge.frequency.nyquist import sweep
from tuner.judge.linear_figures import linear_figures as exact_figures
from tuner.plants.linear.frequency_response import Triangular
from tuner.plants.linear.system import System, hold, mean_transition, pade, zeros
from tuner.strategies.state_feedback.riccati import discrete_riccati, riccati

s = control.tf("s")


def sampled_pid(kc, ti, td, step):
    z = control.tf([1, 0], 1, step)
    return kc * (1 + step / 2 / ti * (z + 1) / (z - 1) + td * (z - 1) / ((td / 10 + step) * z - td / 10))


@pytest.mark.parametrize(
    ("text", "system", "settings"),
    [
        ("2/((5s + 1)(s + 1))", 2 / (5 * s + 1) / (s + 1), (0.8, 5, 0.7)),
        ("0.3/s", 0.3 / s, (1, 12, 0)),
        ("1/(8s - 1)", 1 / (8 * s - 1), (3, 12, 0.3)),
        ("-(1 - 2s)/(s^2 + 0.3s + 1)", (2 * s - 1) / (s**2 + 0.3 * s + 1), (-0.02, 1, 0)),
    ],
)
def test_peaks_and_margins_match_python_control(text, system, settings):
    kc, ti, td = settings
    found = run(single(f"e^(-s)*({text})"), fixed(kc=kc, ti=ti, td=td))["given"]
    plant, law = delayed(system, 4, 0.25), sampled_pid(*settings, 0.25)
    stable, *peaks = linear_figures(plant, control.ss(law), 20_000)
    assert stable
    assert [found.ms, found.mt, found.noise_gain] == pytest.approx(peaks, rel=1e-3)

    margins, loop = found.record["margins"]["u"], plant * control.ss(law)
    for factor, holds in ((0.995, True), (1.005, False)):
        assert (np.abs(control.feedback(loop * margins["gain"] * factor).poles()).max() < 1) == holds
        if margins["gain_reduction"] != "inf":
            assert (np.abs(control.feedback(loop / margins["gain_reduction"] / factor).poles()).max() < 1) == holds
    frequencies = np.geomspace(1e-3, 12, 4000)
    _, phase, _, _, crossover, _ = control.stability_margins(
        (abs(loop(z := np.exp(0.25j * frequencies))), np.degrees(np.unwrap(np.angle(loop(z)))), frequencies)
    )
    assert (margins["phase"], margins["delay"]) == pytest.approx((phase, np.radians(phase) / crossover), rel=2e-3)


def test_a_margin_that_cannot_be_used_up_is_infinite():
    margins = run(single("1/(s + 1)"), fixed(kc=0.5))["given"].record["margins"]["u"]
    assert (margins["phase"], margins["delay"], margins["gain_reduction"]) == ("inf",) * 3


def test_each_loops_gain_margin_is_with_the_others_closed():
    study = tuner.load_study("wood-berry")
    found, plant = tuner.run(study, only="luyben-blt", workers=1)["luyben-blt"], study.linearise(sampled=True)
    law = found.to_control(feedback_only=True)
    assert linear_figures(plant, law, 800)[1:] == pytest.approx((found.ms, found.mt, found.noise_gain), rel=1e-3)
    for j, name in enumerate(study.inputs):
        for factor, holds in ((0.99, True), (1.01, False)):
            gains = np.diag(np.where(np.arange(2) == j, found.record["margins"][name]["gain"] * factor, 1))
            assert (np.abs(control.feedback(plant * gains, law).poles()).max() < 1) == holds


def test_a_slowly_unstable_wrong_pairing_is_called_unstable():
    loops = [{"output": f"h{i}", "input": f"v{i}", "kc": 0.3, "ti": 2000} for i in (1, 2)]
    result = run("tank-non-minimum-phase", {"kind": "fixed", "loops": loops})
    assert (result["fixed"].status, result.best) == ("unstable", None)
    assert result["fixed"].ms < 1.6


@pytest.mark.parametrize(("kc", "status"), [(0.3, "ok"), (1.02, "unstable")])
def test_stability_with_a_dead_time_of_a_thousand_samples(kc, status):
    assert run(single("exp(-100*s)/(s + 1)", sample_time=0.1, duration=900), fixed(kc=kc))["given"].status == status


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (2, 2), (3, 2), (4, 4)])
def test_the_screen_agrees_with_eigenvalues_and_singular_values(inputs, outputs):
    random = np.random.default_rng(inputs)
    rows = {
        f"y{i}": {
            f"u{j}": f"{(i == j) + random.normal(0, 0.3)}*exp(-{random.uniform(0, 2)}*s)/({random.uniform(1, 9)}*s + 1)"
            for j in range(inputs)
        }
        for i in range(outputs)
    }
    wired = tuner.load_study(single("", events=[{"at": 0}]) | {"plant": {"transfer": rows}})._problem.wired_plant()
    kp = (np.eye(inputs, outputs) + random.normal(0, 0.3, (24, inputs, outputs))) * np.geomspace(0.1, 30, 24)[
        :, None, None
    ]
    batch = tuner.PID(kp, kp / 6, kp / 4, 0.2)
    law = Triangular(wired.feedback(batch)).response(np.exp(1j * wired.fine_angles))
    quick = sweep(wired.fine_response, law, outputs, True)
    stable = [wired.stable(batch.take(i))[0] for i in range(24)]
    assert quick.stable[:, 0].tolist() == stable
    assert 3 < sum(stable) < 22
    for i in range(24):
        assert quick.peaks[i, 0, :4] == pytest.approx(
            np.max(exact_figures(wired, batch.take(i)).curves, axis=1), rel=1e-4
        )


@pytest.mark.parametrize("points", [1, 16, 37])
@pytest.mark.parametrize("states", [0, 1, 2, 9])
def test_responses_from_the_schur_form_match_a_direct_solve(states, points):
    random = np.random.default_rng(states)
    systems = System(*(random.normal(size=(5, *shape)) for shape in ((states,) * 2, (states, 3), (2, states), (2, 3))))
    z = np.exp(1j * np.linspace(0.1, np.pi, points))
    form = Triangular(systems)
    assert form.response(z)[0] == pytest.approx(np.stack([systems.at(point) for point in z], axis=-1), rel=1e-8)
    for poles, a in zip(form.poles, systems.a, strict=True):
        assert np.poly(poles) == pytest.approx(np.poly(np.linalg.eigvals(a)), abs=1e-8)


def test_riccati_solutions_match_scipys_and_a_singular_item_spoils_no_other():
    random = np.random.default_rng(0)
    a, b = random.normal(size=(3, 3)), random.normal(size=(3, 2))
    found = discrete_riccati(a, np.array([b @ b.T, -np.eye(3)]), np.eye(3))
    assert found[0] == pytest.approx(solve_discrete_are(a, b, np.eye(3), np.eye(2)), rel=1e-8)
    assert np.isnan(found[1]).all()


def test_the_mean_transition_matches_scipys_exponential():
    random = np.random.default_rng(0)
    a = (random.normal(size=(9, 6, 6)) - 2 * np.eye(6)) * np.geomspace(1e-6, 100, 9)[:, None, None]
    assert mean_transition(a) == pytest.approx(
        hold(a, np.broadcast_to(np.eye(6), a.shape), 1.0)[1], rel=1e-9, abs=1e-13
    )


def test_analysis_of_the_wood_berry_column():
    analysis = tuner.load_study("wood-berry").analyze()
    assert np.array(analysis["dc_gain"]) == pytest.approx(np.array([[12.8, -18.9], [6.6, -19.4]]))
    assert analysis["rga"][0][0] == pytest.approx(1 / (1 - 18.9 * 6.6 / 12.8 / 19.4))
    assert sorted(-1 / pole[0] for pole in analysis["poles"]) == pytest.approx([10.9, 14.4, 16.7, 21])
    assert analysis["pairing"] == {"top": "reflux", "bottom": "steam"}


def test_integrating_paths_have_no_gain_but_are_paired():
    rows = {"a": {"p": "0.1/s", "q": "2*exp(-s)/(s*(s + 1))"}, "b": {"p": "3/(2*s + 1)", "q": "1/(s + 1)"}}
    analysis = tuner.load_study({"sample_time": 0.1, "plant": {"transfer": rows}}).analyze()
    assert analysis["dc_gain"] == [[None, None], pytest.approx([3, 1], rel=1e-4)]
    assert analysis["pairing"] == {"a": "q", "b": "p"}
    assert [pole for pole in analysis["poles"] if pole[0] == 0] == [[0, 0]]


@pytest.mark.parametrize("seed", range(6))
def test_zeros_match_python_control(seed):
    random = np.random.default_rng(seed)
    system = System(*(random.normal(size=shape) for shape in ((5, 5), (5, 2), (2, 5))), np.eye(2) * (seed % 2))
    expected = control.ss(*system).zeros()
    assert np.poly(zeros(system)) == pytest.approx(np.poly(expected[np.abs(expected) < 1e6]), rel=1e-6)


def test_pade_matches_python_control():
    assert pade(1.7, 4).at(0.9j)[0, 0] == pytest.approx(control.tf(*control.pade(1.7, 4, 3))(0.9j))


def test_the_batched_riccati_solver_matches_python_control():
    random = np.random.default_rng(1)
    a, b, weights = random.normal(size=(5, 5)), random.normal(size=(5, 2)), np.geomspace(1e-3, 1e3, 5)
    for weight, solution in zip(
        weights, riccati(a, b @ b.T / weights[:, None, None], np.tile(np.eye(5), (5, 1, 1))), strict=True
    ):
        assert solution == pytest.approx(control.lqr(a, b, np.eye(5), weight * np.eye(2))[1], rel=1e-5)


def test_linearise_gives_the_model_that_went_in():
    system = control.tf([2, 1], [6, 5, 1])
    study = tuner.from_control(system, 0.6, sample_time=0.2)
    assert study.linearise(pade_order=0)(0.4j) == pytest.approx(system(0.4j))
    assert study.linearise()(0.4j) == pytest.approx(system(0.4j) * np.exp(-0.24j))
    assert study.linearise(sampled=True)(np.exp(0.3j)) == pytest.approx(delayed(system, 3, 0.2)(np.exp(0.3j)))


@pytest.mark.parametrize("delay", [[0.2, 0.4], [[0.2, 0.4], [0, 1]]])
def test_a_state_space_with_dead_times_is_a_plant(delay):
    system = control.ss([[-1, 0.3], [0.2, -0.5]], [[1, 0.2], [0, 1]], np.eye(2), 0, inputs=["fuel", "air"])
    study = tuner.from_control(system, delay)
    assert study.inputs == ["fuel", "air"]
    assert study.linearise()(0.5j) == pytest.approx(system(0.5j) * np.exp(-0.5j * np.array(delay)))


def test_step_figures_and_integrals_match_closed_forms():
    times = np.linspace(0, 40, 4001)
    assert objectives.step_figures(times, -3 * np.exp(-times / 2), -3) == pytest.approx(
        (2 * np.log(9), 2 * np.log(50), 0), rel=1e-4
    )
    ringing = 1 - control.step_response(1 / (s**2 + 0.8 * s + 1), times).outputs
    assert objectives.step_figures(times, ringing, 1).overshoot == pytest.approx(
        100 * np.exp(-0.4 * np.pi / 0.84**0.5), rel=1e-4
    )
    assert objectives.step_figures(times, 0.5 + 0 * times, 1)[:2] == (np.inf, np.inf)
    errors = np.exp(-(times[:-1, None] + [0, 0.005, 0.01]) / 2)[..., None]
    integrals = objectives.error_integrals(times, errors)
    assert [integrals[name][0] for name in ("iae", "itae", "ise", "itse")] == pytest.approx([2, 4, 1, 1], rel=1e-6)


def test_the_peak_is_found_among_the_ripples_of_a_long_dead_time():
    tables = single("exp(-400*s)/(0.25*s^2 + 0.25*s + 1)", sample_time=0.2, duration=4000)
    z = np.exp(1j * np.linspace(1e-4, 1, 400_000))
    loop = delayed(1 / (0.25 * s**2 + 0.25 * s + 1), 0, 0.2)
    response = control.tf(loop)(z) * z**-2000 * sampled_pid(0.3, 400, 0, 0.2)(z)
    assert run(tables, fixed(kc=0.3, ti=400))["given"].ms == pytest.approx(np.abs(1 / (1 + response)).max(), rel=2e-3)
