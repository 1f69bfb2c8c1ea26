"""A `scale` for each extra sensor that has none, so that the default limit on noise gain is fair to it in any unit."""

import numpy as np

from tuner.judge.default_limits import moving_angle, tolerable_jitter, weakest_gain
from tuner.judge.problem import Problem
from tuner.judge.wired_plant import WiredPlant
from tuner.plants.spec.schema import StudySpec

_FREQUENCIES = 12
_HIGHEST_ANGLE = 1.0
"""In radians a sample."""
_NO_RESPONSE = 1e-12
"""A sensor whose gain is below this share of the outputs' shows only rounding errors."""


def _scales(problem: Problem, limit: float) -> dict[str, float]:
    """With declared noise: such that at the `limit`, that noise moves an input as far as the outputs' noise may.

    Without: the power of ten nearest to how far the sensor moves while the outputs move by their scales.
    """
    sensors = problem.spec.plant.sensors
    angle = moving_angle(problem.wired_plant(), problem.analysis)
    gain = weakest_gain(problem.wired_plant(), angle)
    wired = WiredPlant(problem.spec, problem.plant_reading(tuple(sensors)))
    # A motor's current, say, has next to no gain at rest, so the peak over the higher frequencies is taken.
    responses = wired.sampled.response(np.geomspace(angle, _HIGHEST_ANGLE, _FREQUENCIES))[0][0]
    moves = np.linalg.norm(responses[len(problem.plant.outputs) :], axis=1).max(axis=1) / gain
    scales = {}
    for (name, sensor), move in zip(sensors.items(), moves.tolist(), strict=True):
        if sensor.noise:
            scales[name] = float(f"{sensor.noise * limit / tolerable_jitter(problem.wired_plant(), gain):.2g}")
        elif _NO_RESPONSE < move < np.inf:
            scales[name] = 10.0 ** round(np.log10(move))
    return scales


def with_sensor_scales(spec: StudySpec) -> StudySpec:
    """A stated `scale` stays. So do all of them under a stated `limits.noise_gain`, whose meaning rests on them."""
    unscaled = [name for name, sensor in spec.plant.sensors.items() if "scale" not in sensor.model_fields_set]
    if not unscaled or spec.limits.noise_gain is not None:
        return spec
    problem = Problem(spec)
    if problem.limits.noise_gain is None:
        return spec
    outputs = dict(spec.plant.outputs)
    for name, scale in _scales(problem, problem.limits.noise_gain).items():
        if name in unscaled:
            outputs[name] = outputs[name].model_copy(update={"scale": scale})
    return spec.model_copy(update={"plant": spec.plant.model_copy(update={"outputs": outputs})})
