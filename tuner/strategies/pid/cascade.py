"""An outer PID that sets the set point of an inner PI, with both tuned together."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from tuner.arrays import Complexes, Floats
from tuner.controllers import PID, Cascade
from tuner.controllers.cascade import UNLIMITED
from tuner.errors import InputError, NotApplicableError
from tuner.judge.problem import Problem
from tuner.judge.wired_plant import WiredPlant
from tuner.strategies.base import Design, Paired, Strategy, Terms, WithFeedforward, position
from tuner.strategies.search import Knob, Search, Settings
from tuner.strategies.starting import ROUGHLY, loop_knobs

_SCAN_FREQUENCIES = 12
_HIGHEST_CROSSOVER = 1.0
"""In radians a sample."""
# Ti and Td, times each loop's own crossover frequency.
_INNER_TI = (1.0, 5.0)
_OUTER_TI = (1.5, 5.0, 25.0)
_FIRST_TD = (0.05, 0.4, 1.5)
_FIRST_N = 5.0
_ROUGH_GENERATIONS = 30
_INNER = "inner_"
"""Ahead of the names of the inner loop's settings."""


class CascadeOptions(Paired, WithFeedforward):
    inner: str | None = None
    """The sensor that the inner loop controls. It may be left out where there is only one."""
    terms: Terms = "pid"
    """Of the outer loop. The inner loop is a PI."""

    def check(self, problem: Problem) -> None:
        super().check(problem)
        sensors = list(problem.spec.plant.sensors)
        if self.inner:
            position(self.inner, sensors, "sensor", "inner")
        elif not sensors:
            raise InputError('kind: a cascade needs a sensor for its inner loop; give an output role = "sensor".')
        elif len(sensors) > 1:
            raise InputError(f"inner: name the sensor for the inner loop, from {', '.join(sensors)}.")


def _pi_at(angles: Floats, crossover: Floats, relative_ti: Floats) -> Complexes:
    """The response of a PI with a gain of 1, whose Ti is given times its crossover frequency."""
    return np.asarray(1 + crossover / (relative_ti * 1j * angles))


def _first_grid(problem: Problem, wired: WiredPlant, source: int) -> Settings:
    """Each loop has a gain of 1 at a crossover frequency, the outer's below the inner's, and with either sign."""
    plant = wired.plant
    angles = np.geomspace(1 / wired.horizon, _HIGHEST_CROSSOVER, _SCAN_FREQUENCIES)
    scaled = wired.sampled.response(angles)[0][0, :, source]
    to_output, to_sensor = scaled * plant.sensor_scales[:, None] / plant.input_scales[source]

    pairs = [(inner, outer) for inner, outer in product(range(len(angles)), repeat=2) if outer < inner]
    grid = np.array([(*pair, *rest) for pair in pairs for rest in product(_INNER_TI, _OUTER_TI, (1, -1), (1, -1))])
    inner, outer = grid[:, :2].T.astype(int)
    inner_ti, outer_ti, inner_sign, outer_sign = grid[:, 2:].T
    inner_kc = inner_sign / np.abs(to_sensor[inner] * _pi_at(angles[inner], angles[inner], inner_ti))
    inner_pi = inner_kc * _pi_at(angles[outer], angles[inner], inner_ti)
    seen_by_outer = to_output[outer] * inner_pi / (1 + inner_pi * to_sensor[outer])
    settings = {
        f"{_INNER}kc": inner_kc,
        f"{_INNER}ti": inner_ti / angles[inner] * problem.sample_time,
        "kc": outer_sign / np.abs(seen_by_outer * _pi_at(angles[outer], angles[outer], outer_ti)),
        "ti": outer_ti / angles[outer] * problem.sample_time,
        "crossover": angles[outer] / problem.sample_time,
    }
    return {name: value[:, None] for name, value in settings.items()}


def _cascade(problem: Problem, sensor: str, source: int, settings: Settings) -> Cascade:
    """Its inner loop runs from this sensor to the input at the position `source`."""
    outer = PID.of_loops([0], 1, settings["kc"], settings["ti"], settings.get("td", 0.0), settings.get("n"))
    inner = PID.of_loops([source], len(problem.plant.inputs), settings[f"{_INNER}kc"], settings[f"{_INNER}ti"])
    bounds = np.array(problem.limits.bounded.get(sensor, (-np.inf, np.inf))) - problem.analysis.steady_sensors[sensor]
    low, high = np.clip(bounds, -UNLIMITED, UNLIMITED)[:, None]
    return Cascade(outer, inner, (1,), low, high, measured=(sensor,))


def _source(problem: Problem, options: CascadeOptions, sensor: str, wired: WiredPlant) -> int:
    """The paired input; or, where the study gives no pairing, a spare one if only that moves the sensor."""
    paired = options.inputs(problem)[0]
    gains = np.abs(wired.coarse_response[0][0, 1]).max(axis=-1)
    if gains[paired]:
        return paired
    spare = gains * (problem.analysis.gain[0] != 0)
    if options.pairing or not spare.any():
        raise NotApplicableError(
            f"{problem.plant.inputs[paired]} does not move {sensor}, so no inner loop can control it; choose another "
            "`inner` or `pairing`."
        )
    return int(spare.argmax())


def _design(problem: Problem, options: CascadeOptions, search: Search) -> Iterator[Design]:
    if len(problem.plant.outputs) > 1:
        raise NotApplicableError("A cascade is for one controlled output. State feedback uses every sensor.")
    sensor = options.inner or next(iter(problem.spec.plant.sensors))
    wired = WiredPlant(problem.spec, problem.plant_reading((sensor,)))
    source = _source(problem, options, sensor, wired)
    build = partial(_cascade, problem, sensor, source)

    def knobs(start: Settings) -> dict[str, Knob]:
        inner = loop_knobs(problem, {name: start[_INNER + name] for name in ("kc", "ti")})
        return loop_knobs(problem, start) | {
            _INNER + name: replace(knob, axes=[[sensor]]) for name, knob in inner.items()
        }

    start = search.best_of(_first_grid(problem, wired, source), build).settings
    start |= search.improve(knobs(start), build, tolerance=ROUGHLY, generations=_ROUGH_GENERATIONS).settings
    if options.terms == "pid":
        with_derivative = {name: np.tile(value, (len(_FIRST_TD), 1)) for name, value in start.items()}
        with_derivative["td"] = np.array(_FIRST_TD)[:, None] / start["crossover"]
        with_derivative["n"] = np.full_like(with_derivative["td"], _FIRST_N)
        start = search.best_of(with_derivative, build).settings
    yield Design.of(search.optimise(knobs(start), build))


CASCADE = Strategy("An outer PID that sets an inner PI's set point", "pid", CascadeOptions, _design, effort=3)
