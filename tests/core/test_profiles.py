"""Signals that change at every sample, and records of every lane, against SciPy."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from reference import pid_law, simulate
from scipy import signal
from scipy.integrate import solve_ivp

import tuner
from tuner.plants.plant import Plant
from tuner.plants.spec.schema import PlantSpec, Scenario
from tuner.simulation.experiment import lay_out
from tuner.simulation.ramps import Ramp
from tuner.simulation.simulator import Simulator

STEP, SAMPLES = 0.5, 60
TANK = {
    "parameters": {"area": 4.0},
    "states": {"h": {"rate": "(u - sqrt(h))/area", "initial": 1}},
    "inputs": {"u": {"nominal": 1, "min": 0, "max": 1.6, "delay": 0.7}},
    "outputs": {"h": {"delay": 1.0}},
}


def bench(table, changes=None, *, samples=SAMPLES, events=()):
    plant = Plant.from_spec(PlantSpec.model_validate(table), STEP)
    scenario = Scenario(name="s", duration=samples * STEP, events=list(events))
    return Simulator(plant, "iae", np.ones(1)), lay_out(scenario, plant.varied(changes) if changes else plant, "")


def closed_tank(kp, setpoints, loads, area=4.0):
    return simulate(
        lambda t, x, u: [(u[0] - np.sqrt(x[0])) / area],
        lambda x: x,
        [1],
        [1],
        pid_law(kp, 0.1, step=STEP, u0=1, y0=1, low=0, high=1.6),
        step=STEP,
        samples=SAMPLES,
        r=lambda t: [setpoints[round(t / STEP)]],
        load=lambda t: loads[round(t / STEP)],
        delayed_inputs=[(0, 0.7)],
        sensor_delays=[1.0],
    )


def test_ramps_add_to_the_steps_of_later_events():
    ramps = [{"at": 0, "step": {"h": 0.8}, "over": 10}, {"at": 2, "load": {"u": -0.2}, "over": 8}]
    simulator, ramped = bench(TANK, events=[*ramps, {"at": 15, "step": {"h": -0.3}, "load": {"u": 0.1}}])
    k = np.arange(SAMPLES + 1)
    pid = tuner.PID(1.2, 0.1)

    setpoints = np.interp(k, [0, 20], [1, 1.8]) - 0.3 * (k >= 30)
    expected, inputs = closed_tank(1.2, setpoints, np.where(k < 30, np.interp(k, [4, 20], [0, -0.2]), 0.1))
    trace = simulator.trace(pid, ramped, level=2)
    assert simulator.run(pid, ramped, level=2).cost == pytest.approx(expected["iae"], rel=1e-3)
    assert trace.u[:-1] == pytest.approx(inputs, abs=1e-6)
    assert trace.r[:, 0] == pytest.approx(setpoints)


def test_each_plant_has_its_own_profiles_and_every_lane_is_recorded():
    areas, gains, slopes = np.linspace(2, 6, 40), np.linspace(0.5, 1.5, 40), np.linspace(-0.005, 0.01, 40)
    simulator, experiment = bench(TANK, {"area": areas})
    ramps = slopes[:, None, None] * (np.arange(SAMPLES)[:, None] - SAMPLES)  # They end where the plants rest.
    times = {"start": 0, "length": SAMPLES, "first": 0, "end": SAMPLES}
    own = Ramp("step", 0, SAMPLES * slopes, **times), Ramp("load", 0, -SAMPLES * slopes[::-1] / 2, **times)
    experiment = replace(experiment, ramps=own)
    recording = simulator.record(tuner.PID(gains[:, None, None], 0.1), experiment, level=2)
    assert recording.y.shape == (40, SAMPLES + 1, 1)
    for lane in (0, 31, 39):
        _, inputs = closed_tank(gains[lane], 1 + ramps[lane, :, 0], -ramps[39 - lane, :, 0] / 2, areas[lane])
        assert recording.u[lane, :-1] == pytest.approx(inputs, abs=1e-6)
    assert recording.measured[:, 2:] == pytest.approx(recording.y[:, :-2], abs=1e-12)


def test_a_logged_input_is_replayed_on_a_batch_of_parameter_sets():
    areas, extra_delays = np.linspace(2, 6, 70), np.linspace(0, 1.3, 70)
    simulator, experiment = bench(TANK, {"area": areas, "u.extra_delay": extra_delays})
    logged = np.random.default_rng(0).uniform(0.5, 2.0, SAMPLES)  # Beyond the input's max, which must not clip it.
    recording = simulator.replay(logged[:, None], experiment, level=2)
    assert recording.u[69, :-1, 0] == pytest.approx(logged)
    times = STEP * np.arange(SAMPLES + 1)
    for lane in (0, 13, 32, 69):
        switches = times[:-1] + 0.7 + extra_delays[lane]
        levels = {0.0: 1.0}
        for start, stop in zip(cuts := np.union1d(times, switches), cuts[1:], strict=False):
            flow = logged[switches <= start][-1] if start >= switches[0] else 1.0

            def rate(t, h, flow=flow, area=areas[lane]):
                return (flow - np.sqrt(h)) / area

            levels[stop] = solve_ivp(rate, (start, stop), [levels[start]], rtol=1e-10, atol=1e-12).y[0, -1]
        assert recording.y[lane, :, 0] == pytest.approx([levels[time] for time in times], abs=1e-6)


def test_a_direct_path_is_recorded_alike_whatever_dead_times_the_other_lanes_have():
    lead = {"transfer": {"y": {"u": "(3*s + 1)/(2*s + 1)"}}}
    simulator, experiment = bench(lead, {"u.extra_delay": np.array([0.0, 0.2])})
    logged = np.random.default_rng(1).normal(size=(2, SAMPLES + 1, 1))
    _, expected, _ = signal.lsim(([3, 1], [2, 1]), logged[0, :, 0], STEP * np.arange(SAMPLES + 1), interp=False)
    assert simulator.replay(logged, experiment).y[0, :, 0] == pytest.approx(expected, abs=1e-9)


def test_a_held_course_finishes_a_ramp_that_has_begun_and_starts_no_other():
    events = [{"at": 0, "step": {"h": 0.09}, "over": 10}, {"at": 5}, {"at": 12, "step": {"h": 0.5}, "over": 5}]
    simulator, experiment = bench(TANK, events=events)
    assert simulator.trace(tuner.PID(1, 0.1), experiment.held(0, 400)).y[-1, 0] == pytest.approx(1.09, abs=1e-4)


@pytest.mark.parametrize("shape", [(SAMPLES,), (SAMPLES, 2), (0, 1), (3, SAMPLES, 1)])
def test_a_profile_of_the_wrong_shape_never_reaches_the_driver(shape):
    simulator, experiment = bench(TANK)
    with pytest.raises(ValueError, match=r"needs the shape \(samples, 1\)"):
        simulator.replay(np.zeros(shape), experiment)


def test_a_course_with_few_events_takes_no_memory_for_its_samples():
    def peak_bytes(samples):
        tracemalloc.start()
        simulator, experiment = bench(TANK, samples=samples, events=[{"at": 1, "step": {"h": 0.2}}])
        simulator.run(tuner.PID(1, 0.1), experiment)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    simulator, experiment = bench(TANK)
    simulator.run(tuner.PID(1, 0.1), experiment)  # So that compiling is not counted.
    assert peak_bytes(500_000) < 500_000
