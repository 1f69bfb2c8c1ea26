"""Disturbances and extra sensors, in the simulator and in the sampled linear plant."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import control
import numpy as np
import pytest
from reference import simulate

from tuner.arrays import Floats
from tuner.controllers import Gain
from tuner.controllers.base import Controller
from tuner.errors import InputError
from tuner.plants.plant import Plant
from tuner.plants.sampled import SampledPlant
from tuner.plants.spec.schema import PlantSpec, Scenario
from tuner.simulation.experiment import lay_out
from tuner.simulation.simulator import Simulator

STEP = 0.5
# The disturbance and the extra sensors come first, so that the study's order is not the arrays'.
SIGNALS = {
    "inputs": {
        "feed": {"role": "disturbance", "measured": True, "nominal": 2, "scale": 4, "delay": 1.0, "unit": "kg/s"},
        "draught": {"role": "disturbance"},
        "valve": {"nominal": 1, "scale": 0.5, "delay": 0.5},
    },
    "outputs": {
        "spare": {"role": "sensor", "value": "3*T", "lag": 1},
        "flow": {"role": "sensor", "value": "q", "scale": 2, "delay": 0.5},
        "T": {},
    },
}
STATES = {"q": {"rate": "(valve - q)/2"}, "T": {"rate": "(3*q - feed + 0.5*draught - T)/5"}}
SPEC = PlantSpec.model_validate({"states": STATES, **SIGNALS})


@dataclass(frozen=True, eq=False)
class Static(Controller):
    """u = n·r − k·readings."""

    n: Annotated[Floats, Gain("NU NY")]
    k: Annotated[Floats, Gain("NU NS")]
    family: ClassVar[str] = "static"
    type: ClassVar[str] = "static"

    @property
    def extra_sensors(self):
        return ("flow", "feed")

    def define(self, law):
        law.send(law.gain("n") @ law.r - law.gain("k") @ law.sensors)


def wired(*uses):
    return Plant.from_spec(SPEC, STEP, uses=uses)


def test_readings_are_the_outputs_then_the_used_sensors_then_the_used_disturbances():
    plant = wired("feed", "flow")
    assert (plant.inputs, plant.outputs) == (["valve"], ["T"])
    assert [(item.name, item.scale) for item in plant.signals.readings] == [("T", 1), ("flow", 2), ("feed", 4)]
    assert plant.rest[0] == pytest.approx([1, 1, 2])
    assert [item.name for item in wired().signals.readings] == ["T"]
    assert [item.name for item in wired("feed", "q").signals.readings] == ["T", "q", "feed"]


def test_a_disturbance_that_is_not_measured_cannot_be_read():
    with pytest.raises(InputError, match="unknown sensor or measured disturbance 'draught'"):
        wired("draught")


def test_a_loop_with_feedforward_and_an_inner_sensor_matches_scipy():
    events = [
        {"at": 0, "step": {"T": 0.5}},
        {"at": 8, "load": {"feed": 1.0}},
        {"at": 16, "load": {"draught": 2.0, "valve": 0.2}, "offset": {"flow": 0.1, "spare": 9}},
    ]
    plant, k = wired("flow", "feed"), np.array([[0.6, 0.4, -0.3]])
    experiment = lay_out(Scenario(name="s", duration=30, events=events), plant, "")
    simulator = Simulator(plant, "iae", np.ones(1))
    times = iter(STEP * np.arange(60))

    def law(r, y):
        now = next(times)
        readings = [y[0] - 1, y[1] - 1 + 0.1 * (now >= 16), 1.0 * (now >= 8)]
        return np.array([2, 0, 1 + (r[0] - 1) - k[0] @ readings])

    expected, inputs = simulate(
        lambda t, x, u: [(u[2] - x[0]) / 2, (3 * x[0] - u[0] + 0.5 * u[1] - x[1]) / 5],
        lambda x: x[1:],
        [1, 1],
        [2, 0, 1],
        law,
        step=STEP,
        samples=60,
        r=lambda t: [1.5],
        load=lambda t: np.array([1.0 * (t >= 8), 2.0 * (t >= 16), 0.2 * (t >= 16)]),
        sensed=lambda x: x[::-1],
        delayed_inputs=[(0, 1.0), (1, 0.0), (2, 0.5)],
        sensor_delays=[0, 0.5],
    )
    assert simulator.trace(Static(np.eye(1), k), experiment).u[:-1] == pytest.approx(inputs[:, 2:], abs=1e-6)
    assert simulator.run(Static(np.eye(1), k), experiment, level=2).cost == pytest.approx(expected["iae"], rel=1e-3)


def test_the_sampled_plant_keeps_the_disturbances_out_of_the_loop():
    sampled, angles = SampledPlant(wired("flow", "feed")), np.array([0.05, 0.7, 2.0])
    z = np.exp(1j * angles)
    # From the valve, the feed and the draught, to T and the flow.
    continuous = control.ss([[-0.5, 0], [0.6, -0.2]], [[0.5, 0, 0], [0, -0.2, 0.1]], [[0, 1], [1, 0]], 0)
    lateness = np.array([[1], [2]]) - 1 + np.array([1, 2, 0])
    sensors = control.c2d(continuous, STEP)(z) * z ** -lateness[..., None]
    feed_reading = np.array([[0, 1, 0]])[..., None] * np.ones(3)
    scales = np.array([0.5, 4, 1]) / np.array([[1], [2], [4]])
    expected = np.vstack([sensors, feed_reading]) * scales[..., None]

    assert sampled.response(angles)[0][0] == pytest.approx(expected[:, :1], abs=1e-10)
    assert sampled.disturbance_response(angles)[0] == pytest.approx(expected[:, 1:], abs=1e-10)
    assert sampled.system().at(z[1]) == pytest.approx(expected[:, :1, 1], abs=1e-10)
    assert sampled.order() == len(sampled.system().a)
